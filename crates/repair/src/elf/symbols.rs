//! The symbols of the new file. A function's symbols move to its new code.

use super::sections::{Section, Sections, add_string};
use super::{Origin, Original};
use aliasproof_load::Image;
use object::elf::{self, Sym32, SymbolInfo, SymbolSection};
use object::{Endianness, U32, bytes_of_slice, pod};
use rustc_hash::{FxHashMap, FxHashSet};
use std::ops::Range;

type Symbol = Sym32<Endianness>;

/// A routine of the new code.
#[derive(Clone, Debug)]
pub(crate) struct NewSymbol {
    /// The entry of the function of the input that it stands for, whose symbols it takes.
    pub original: Option<u32>,
    /// Its name, if it takes no symbol.
    pub name: String,
    pub range: Range<u32>,
}

/// The new code of each named function, for a method that keeps the code in its order. The new code ends at `end`.
pub(crate) fn moved_functions(image: &Image, origins: &[Origin], end: u32) -> Vec<NewSymbol> {
    let is_start = |old: &u32| image.function_starts.binary_search(old).is_ok() || image.entry == Some(*old);
    let (mut moved, mut seen) = (Vec::<NewSymbol>::new(), FxHashSet::default());
    // The old addresses of the function that is being extended.
    let mut within = 0..0;
    let ends = origins.iter().skip(1).map(|(new, _)| *new).chain([end]);
    for (&(new, old), next) in origins.iter().zip(ends) {
        let Some(old) = old else { continue };
        if let Some(name) = Some(old).filter(is_start).and_then(|old| image.name(old)).filter(|_| seen.insert(old)) {
            let later = &image.function_starts[image.function_starts.partition_point(|start| *start <= old)..];
            within = old..later.iter().copied().find(|start| image.name(*start).is_some()).unwrap_or(u32::MAX);
            moved.push(NewSymbol { original: Some(old), name: name.to_owned(), range: new..next });
        } else if let Some(last) = moved.last_mut().filter(|_| within.contains(&old)) {
            last.range.end = next;
        } else {
            within = 0..0;
        }
    }
    moved
}

/// Brings the symbol table up to date, or makes one. `text` is the section of the new code.
pub(super) fn update(original: &Original, sections: &mut Sections, new: &[NewSymbol], text: usize) {
    let found = sections.list.iter().position(|section| section.kind == elf::SHT_SYMTAB && section.contents.is_some());
    let table = found.unwrap_or_else(|| sections.add(Section::new(".symtab", elf::SHT_SYMTAB)));
    let linked = sections.list[table].link as usize;
    let old_strings = sections.list.get(linked).filter(|section| section.kind == elf::SHT_STRTAB);
    let old_strings = old_strings.and_then(|section| section.contents.clone());
    let has_own_strings = old_strings.is_some() && sections.names != Some(linked);
    let names = if has_own_strings { linked } else { sections.add(Section::new(".strtab", elf::SHT_STRTAB)) };

    let mut strings = old_strings.unwrap_or_default();
    strings.push(0);
    let stored = sections.list[table].contents.as_deref().unwrap_or_default();
    let mut symbols: Vec<Symbol> = pod::slice_from_all_bytes(stored).unwrap_or_default().to_vec();
    if symbols.is_empty() {
        symbols.push(Symbol::default());
    }
    move_symbols(original, &mut symbols, &mut strings, new, SymbolSection(text as u16));

    sections.list[names].contents = Some(strings);
    let table = &mut sections.list[table];
    (table.link, table.info) = (names as u32, table.info.max(1));
    (table.alignment, table.entry_size) = (4, size_of::<Symbol>() as u32);
    table.contents = Some(bytes_of_slice(&symbols).to_vec());
}

fn move_symbols(
    original: &Original,
    symbols: &mut Vec<Symbol>,
    strings: &mut Vec<u8>,
    new: &[NewSymbol],
    text: SymbolSection,
) {
    let endian = original.endian;
    let place = |symbol: &mut Symbol, new: &NewSymbol| {
        symbol.st_value.set(endian, new.range.start);
        symbol.st_size.set(endian, new.range.len() as u32);
        symbol.st_shndx.set(endian, text);
        symbol.set_st_info(symbol.st_bind(), elf::STT_FUNC);
    };
    let moved: FxHashMap<u32, &NewSymbol> = new.iter().filter_map(|new| Some((new.original?, new))).collect();
    let mut named = FxHashSet::default();
    for symbol in symbols.iter_mut() {
        let entry = symbol.st_value.get(endian);
        let Some(new) = moved.get(&entry) else { continue };
        let rest = strings.get(symbol.st_name.get(endian) as usize..).unwrap_or_default();
        let after_name = original.image.name(entry).and_then(|name| rest.strip_prefix(name.as_bytes()));
        if symbol.st_type() == elf::STT_FUNC || after_name.is_some_and(|after| after.first() == Some(&0)) {
            place(symbol, new);
            named.insert(entry);
        }
    }
    for new in new.iter().filter(|new| new.original.is_none_or(|entry| !named.contains(&entry))) {
        let st_name = U32::new(endian, add_string(strings, new.name.as_bytes()));
        let st_info = SymbolInfo::new(elf::STB_GLOBAL, elf::STT_FUNC);
        let mut symbol = Symbol { st_name, st_info, ..Symbol::default() };
        place(&mut symbol, new);
        symbols.push(symbol);
    }
}
