//! The DWARF sections of a file. Lines only decorate a report, so damage here gives no lines rather than an error.

mod slots;
mod tables;
mod unwinding;

pub(crate) use unwinding::{dwarf_endian, unwound_functions};

use crate::elf::{Elf, ElfSection, Home};
use crate::lines::{ReadRows, Row};
use crate::member::Member;
use crate::relocation::{self, Origin, Value};
use crate::{Image, SectionKind};
use rustc_hash::FxHashMap;
use std::borrow::Cow;
use tables::{Reader, Tables};

const NEEDED: [&str; 7] = [
    ".debug_line",
    ".debug_info",
    ".debug_abbrev",
    ".debug_str",
    ".debug_line_str",
    ".debug_str_offsets",
    ".debug_addr",
];

/// The DWARF sections of a linked ELF file, by name and uncompressed. There are none if one cannot be read.
pub fn debugging_sections(file: &[u8]) -> Option<FxHashMap<String, Vec<u8>>> {
    let elf = Elf::parse(file).ok()?;
    let wanted = elf
        .sections
        .iter()
        .filter(|section| [".debug_", ".zdebug_"].iter().any(|start| section.name.starts_with(start)));
    let read = |section| elf.expanded(section).ok().filter(|bytes| elf.spend(bytes.len()).is_ok()).map(Cow::into_owned);
    wanted.map(|section| Some((section.name.replacen(".zdebug_", ".debug_", 1), read(section)?))).collect()
}

/// What reads the rows of a linked file, or of an object whose sections lie at `addresses`.
pub(crate) fn line_table(file: Member, addresses: Option<Vec<u32>>) -> ReadRows<Image> {
    Box::new(move |image| rows(&file, addresses.as_deref(), image).unwrap_or_default())
}

/// The section's name, if it is needed. The older way to compress a section puts a `z` in its name.
fn needed_name(section: &ElfSection) -> Option<&'static str> {
    let bare = section.name.strip_prefix(".z").or_else(|| section.name.strip_prefix('.'))?;
    NEEDED.into_iter().find(|name| name[1..] == *bare)
}

fn rows(file: &Member, addresses: Option<&[u32]>, image: &Image) -> Option<Vec<Row>> {
    let elf = Elf::parse(file.bytes()).ok()?;
    elf.sections.iter().find(|section| needed_name(section) == Some(NEEDED[0]))?;
    let needed = elf.sections.iter().enumerate().filter_map(|(index, it)| Some((index, it, needed_name(it)?)));
    let mut contents: FxHashMap<usize, Cow<[u8]>> = FxHashMap::default();
    let mut indexes = FxHashMap::default();
    for (index, section, name) in needed {
        // Type units come in sections of the same name, each in a group.
        if !section.has(object::elf::SHF_GROUP) && *indexes.entry(name).or_insert(index) == index {
            contents.insert(index, elf.expanded(section).ok()?);
        }
    }
    if let Some(addresses) = addresses {
        relocate(&elf, addresses, &mut contents)?;
    }
    let endian = dwarf_endian(elf.isa);
    let section = |id: gimli::SectionId| {
        let bytes = indexes.get(id.name()).map_or(&[][..], |index| &contents[index]);
        Ok::<_, ()>(Reader::new(bytes, endian))
    };
    let dwarf = gimli::Dwarf::load(section).ok()?;
    let tables = Tables { dwarf, elf: &elf, file };
    let mut sequences = Vec::new();
    for unit in tables.units() {
        let known = sequences.len();
        tables.read_unit(&unit, &mut sequences);
        if image.isa.has_delay_slots() && (file.assembled_from.is_some() || tables.is_assembly(&unit)) {
            sequences[known..].iter_mut().for_each(|sequence| slots::restore(sequence, image));
        }
    }
    if addresses.is_none() {
        // A linker leaves the lines of the code that it dropped at address 0.
        let is_code_at_0 = |section: &ElfSection| section.address == 0 && section.purpose() == Some(SectionKind::Code);
        let at_0 = |sequence: &Vec<Row>| sequence[0].0 == 0;
        if !elf.sections.iter().any(is_code_at_0) || sequences.iter().filter(|sequence| at_0(sequence)).count() > 1 {
            sequences.retain(|sequence| !at_0(sequence));
        }
    }
    // Of the rows at one address, the last describes the instruction.
    let mut rows = sequences.concat();
    rows.sort_by_key(|(address, line)| (*address, line.is_some()));
    Some(rows)
}

fn relocate(elf: &Elf, addresses: &[u32], contents: &mut FxHashMap<usize, Cow<[u8]>>) -> Option<()> {
    let (symbols, big_endian) = (elf.symbols().ok()?, elf.isa.big_endian());
    for (index, relocations) in relocation::read_object(elf, &symbols, |section| needed_name(section).is_some()).ok()? {
        let Some(bytes) = contents.get_mut(&index).map(Cow::to_mut) else { continue };
        for relocation in relocations {
            let (symbol, Some(rule)) = (&symbols[relocation.symbol as usize], relocation.rule) else { continue };
            let base = if let Home::Section(home) = symbol.home { *addresses.get(home)? } else { 0 };
            let target = base.wrapping_add(symbol.value).wrapping_add(relocation.addend);
            let bytes = bytes.get_mut(relocation.offset as usize..)?;
            let value = match rule.value {
                Value::Target(Origin::Zero) => target,
                Value::Add => rule.field.read(bytes, big_endian)?.wrapping_add(target),
                Value::Subtract => rule.field.read(bytes, big_endian)?.wrapping_sub(target),
                _ => continue,
            };
            rule.field.write(bytes, big_endian, value)?;
        }
    }
    Some(())
}
