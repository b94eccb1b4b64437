//! Which functions may be called through a pointer. Without relocations, any number that could be one's address is
//! taken to be.

use super::Function;
use aliasproof_isa::{Address, Alu, Op, Operand};
use aliasproof_load::Image;
use aliasproof_rules::Number;
use std::collections::BTreeSet;
use std::ops::Range;

pub(super) fn is_known_start(image: &Image, address: u32) -> bool {
    image.function_starts.binary_search(&address).is_ok()
}

fn is_instruction(image: &Image, address: u32) -> bool {
    image.is_code(address) && image.instruction(address).is_some()
}

/// The addresses after `entry` that a symbol gives to the function there.
pub(super) fn interior(image: &Image, entry: u32) -> Option<Range<u32>> {
    let from = &image.symbols[image.symbols.partition_point(|symbol| symbol.address < entry)..];
    let size = from.iter().take_while(|symbol| symbol.address == entry).map(|symbol| symbol.size).max()?;
    (size > 0).then(|| entry + 1..entry.saturating_add(size))
}

/// Whether a function starts at `address`, or nothing in the file says that none does.
pub(super) fn may_start(image: &Image, address: u32) -> bool {
    let is_named = || {
        let before = &image.symbols[..image.symbols.partition_point(|symbol| symbol.address <= address)];
        before.iter().rfind(|symbol| symbol.size > 0).is_some_and(|symbol| address - symbol.address < symbol.size)
            && before.last().is_none_or(|label| label.address != address || label.size > 0)
    };
    is_known_start(image, address) || !is_named()
}

/// The addresses of instructions that are `bias` more than a word in the initial contents of memory.
pub(super) fn in_data(image: &Image, bias: u32) -> BTreeSet<u32> {
    let number = if image.isa.big_endian() { u32::from_be_bytes } else { u32::from_le_bytes };
    let (mut found, table) = (BTreeSet::new(), offset_table(image).unwrap_or(0..0));
    for segment in &image.segments {
        for (place, bytes) in (segment.start..).zip(segment.bytes.array_windows()) {
            // A packed structure may hold one anywhere.
            let address = number(*bytes).wrapping_add(bias);
            let is_plausible = || place % 4 == 0 || is_known_start(image, address) && !image.is_code(place);
            if is_instruction(image, address)
                && is_plausible()
                && image.section(place).is_some()
                && !table.contains(&place)
            {
                found.insert(address);
            }
        }
    }
    found
}

/// The global offset table, where the ABI reaches it from the global pointer.
pub(super) fn offset_table(image: &Image) -> Option<Range<u32>> {
    image.isa.abi().callee_address?;
    let table = image.sections.iter().find(|section| section.name == ".got")?;
    Some(table.range.clone()).filter(|table| table.len() <= image.isa.immediates().count())
}

/// The global offset table holds nearly every function, and most are only called. Its words count as pointers where
/// they are loaded: as constants, or else by what is noted here.
#[derive(Default)]
pub(super) struct OffsetTable {
    /// What the global pointer is seen to hold.
    bases: BTreeSet<u32>,
    /// The offsets of the loads whose results are not known.
    offsets: BTreeSet<u32>,
}

impl OffsetTable {
    pub fn note(&mut self, image: &Image, function: &Function) {
        for step in function.steps() {
            match (step.op(), step.result) {
                (Op::Load { address: Address { offset: Operand::Imm(offset), .. }, .. }, Number::Unknown) => {
                    self.offsets.insert(offset)
                }
                (op, Number::Known(base)) => {
                    image.isa.abi().global.is_some_and(|global| op.writes().contains(global)) && self.bases.insert(base)
                }
                _ => continue,
            };
        }
    }

    /// The addresses of instructions that those loads may get from the table.
    pub fn loaded(&self, image: &Image) -> impl Iterator<Item = u32> {
        let table = offset_table(image).unwrap_or(0..0);
        let reaches = |base: &&u32| image.isa.immediates().contains(&(table.start.wrapping_sub(**base) as i32));
        let bases: Vec<&u32> = self.bases.iter().filter(reaches).collect();
        let is_loaded = move |place: &u32| {
            bases.is_empty() || bases.iter().any(|base| self.offsets.contains(&place.wrapping_sub(**base)))
        };
        let words = table.step_by(4).filter(is_loaded).filter_map(|place| image.word(place));
        words.filter(|word| is_instruction(image, *word))
    }
}

/// The addresses of instructions that a function calculates.
pub(super) fn in_code(image: &Image, function: &Function) -> Vec<u32> {
    let known = || function.steps().filter_map(|step| step.result.known());
    let mut found: Vec<u32> = known().filter(|number| is_instruction(image, *number)).collect();
    // The analysis may lose the upper half of an address before the lower one is added.
    let uppers: BTreeSet<u32> = known().filter(|number| number.trailing_zeros() >= 12 && *number != 0).collect();
    for step in function.steps().filter(|step| step.result == Number::Unknown) {
        if let Op::Calc { alu: alu @ (Alu::Add | Alu::Or), right: Operand::Imm(lower), .. } = step.op() {
            found.extend(
                uppers.iter().map(|upper| alu.apply(*upper, lower)).filter(|address| is_known_start(image, *address)),
            );
        }
    }
    found
}
