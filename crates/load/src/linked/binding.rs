//! What a dynamic loader does before a program starts, done at the file's own addresses.
//!
//! Every symbol is bound at once: to the file's own definition if it has one, and otherwise to an import.

use super::dynamic::Dynamic;
use super::memory;
use crate::elf::{Elf, ElfSymbol, Home};
use crate::error::quoted;
use crate::link::{DATA_DISTANCE, MODULE_NUMBER};
use crate::relocation::{self, Binding, Relocation};
use crate::{Cause, Image, Import};
use object::elf;
use std::ops::Range;

/// The room for all imports, and the most for one.
const IMPORT_ROOM: u32 = 1 << 28;
const LARGEST_STRETCH: u32 = 1 << 17;

struct Binder<'a> {
    image: &'a mut Image,
    /// The free addresses, from which each new import takes a `stretch`.
    free: Range<u32>,
    stretch: u32,
}

pub(super) fn bind(elf: &Elf, dynamic: &Dynamic, image: &mut Image) -> Result<(), Cause> {
    let scheme = relocation::scheme(elf.isa);
    let is_chosen = |relocation: &&Relocation| (scheme.binding)(relocation.kind) == Some(Binding::Chosen);
    let count = dynamic.symbols.iter().filter(|symbol| is_imported(symbol)).count()
        + dynamic.relocations.iter().filter(is_chosen).count();
    let stretch = (IMPORT_ROOM / (count as u32 + 1).next_power_of_two()).min(LARGEST_STRETCH);
    let free = free_addresses(image, stretch * count as u32).filter(|_| stretch >= 64);
    let free = free.ok_or_else(|| Cause::Invalid("its segments leave no addresses for its imports".to_owned()))?;
    let mut binder = Binder { image, free, stretch };
    let address = |symbol: &ElfSymbol| match is_imported(symbol) {
        true => binder.import(&symbol.name, symbol.binding == elf::STB_WEAK && symbol.home == Home::Undefined),
        false => symbol.value,
    };
    let addresses: Vec<u32> = dynamic.symbols.iter().map(address).collect();

    if let Some((local, symbols)) = dynamic.implicit_slots(elf.isa) {
        let mut place = local.end;
        for address in addresses.get(symbols).ok_or_else(|| Cause::Damaged("its GOT has no symbols".to_owned()))? {
            binder.store(place, *address)?;
            place += 4;
        }
        // The rest are pages, to which code adds the lower part of an address.
        let pointers: Vec<u32> =
            binder.image.stored_words(local.start..place).filter(|word| word % (1 << 16) != 0).collect();
        binder.image.code_pointers.extend(pointers);
        memory::make_constant(binder.image, Some(local.start..place));
    }
    let (mut slots, mut copies) = (Vec::new(), Vec::new());
    for relocation in &dynamic.relocations {
        let (place, symbol) = (relocation.offset, &dynamic.symbols[relocation.symbol as usize]);
        let address = addresses[relocation.symbol as usize];
        let target = address.wrapping_add(relocation.addend);
        let binding =
            (scheme.binding)(relocation.kind).ok_or_else(|| relocation.unsupported(&format!("{place:#x}")))?;
        let value = match binding {
            Binding::Nothing => continue,
            Binding::Copy => {
                let range = place..place.saturating_add(symbol.size);
                copies.push(Import { name: symbol.name.to_string(), address: place, range, weak: false });
                continue;
            }
            Binding::Address if is_imported(symbol) && (relocation.addend as i32).unsigned_abs() >= stretch / 4 => {
                return Err(Cause::Unsupported(format!(
                    "so large a distance from the import {}",
                    quoted(&symbol.name)
                )));
            }
            Binding::Address => target,
            Binding::Slot => address,
            Binding::Chosen => {
                binder.image.function_starts.push(target);
                binder.image.code_pointers.push(target);
                binder.import(&format!("the function that {target:#x} chooses"), false)
            }
            Binding::ThreadOffset => target.wrapping_sub(scheme.thread_bias),
            Binding::ModuleOffset => target.wrapping_sub(scheme.module_bias),
            Binding::ModuleNumber => MODULE_NUMBER,
        };
        binder.store(place, value)?;
        match binding {
            Binding::Address => binder.image.code_pointers.push(value),
            Binding::Slot => slots.push(place..place + 4),
            _ => {}
        }
    }
    let pointers: Vec<u32> = dynamic.relative.iter().filter_map(|place| image.word(*place)).collect();
    image.code_pointers.extend(pointers);
    memory::make_constant(image, slots);
    import_copies(image, copies)
}

/// Whether the symbol's address is not known from the file: it is undefined, or a resolver picks it.
fn is_imported(symbol: &ElfSymbol) -> bool {
    (symbol.home == Home::Undefined && !symbol.name.is_empty()) || symbol.kind == elf::STT_GNU_IFUNC
}

/// The first `size` unmapped addresses past those that small numbers could be taken for.
fn free_addresses(image: &Image, size: u32) -> Option<Range<u32>> {
    let mut start = DATA_DISTANCE;
    for segment in &image.segments {
        if segment.start + segment.size > start && segment.start < start.checked_add(size)? {
            start = (segment.start + segment.size).checked_next_multiple_of(1 << 16)?;
        }
    }
    Some(start..start.checked_add(size)?)
}

/// A variable that the loader copies in from a library has contents that the file does not show, and the library's
/// code reaches it too. So it is an import, and its addresses are not mapped.
fn import_copies(image: &mut Image, mut copies: Vec<Import>) -> Result<(), Cause> {
    copies.retain(|copy| !copy.range.is_empty());
    copies.sort_by_key(|copy| copy.address);
    copies.dedup_by(|copy, earlier| copy.range == earlier.range);
    let is_mapped = |copy: &Import| image.segment(copy.address).is_some_and(|it| copy.range.end <= it.start + it.size);
    if !copies.iter().all(is_mapped) || copies.array_windows().any(|[a, b]| a.range.end > b.address) {
        return Err(Cause::Damaged("the variables that it copies from libraries overlap or are not mapped".to_owned()));
    }
    memory::unmap(image, &copies.iter().map(|copy| copy.range.clone()).collect::<Vec<_>>());
    image.imports.extend(copies);
    image.imports.sort_by_key(|import| import.address);
    Ok(())
}

impl Binder<'_> {
    /// The address of a new import. Its lower part is not 0, which would make unlike calculations equal.
    fn import(&mut self, name: &str, weak: bool) -> u32 {
        let range = self.free.start..self.free.start + self.stretch;
        let address = range.start + self.stretch / 2 + 16;
        self.free.start = range.end;
        self.image.imports.push(Import { name: name.to_owned(), address, range, weak });
        address
    }

    fn store(&mut self, place: u32, value: u32) -> Result<(), Cause> {
        let bytes = if self.image.isa.big_endian() { value.to_be_bytes() } else { value.to_le_bytes() };
        let word = self.image.bytes_from_mut(place).first_chunk_mut();
        *word.ok_or_else(|| Cause::Damaged(format!("the relocation at {place:#x} lies outside its contents")))? = bytes;
        Ok(())
    }
}
