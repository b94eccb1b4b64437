//! DWARF line tables. They only decorate a report, so one that is damaged gives no lines rather than an error.

use super::{Row, SourceLine, slots};
use crate::elf::{Elf, ElfSection, Home, dwarf_endian};
use crate::link::Member;
use crate::relocation::{self, Origin, Value};
use crate::{Image, SectionKind};
use gimli::{AttributeValue, EndianSlice, RunTimeEndian};
use rustc_hash::{FxHashMap, FxHashSet};
use std::borrow::Cow;
use std::path::{Path, PathBuf};
use std::sync::Arc;

type Reader<'a> = EndianSlice<'a, RunTimeEndian>;
type Dwarf<'a> = gimli::Dwarf<Reader<'a>>;

const NEEDED: [&str; 7] = [
    ".debug_line",
    ".debug_info",
    ".debug_abbrev",
    ".debug_str",
    ".debug_line_str",
    ".debug_str_offsets",
    ".debug_addr",
];
const LONGEST_PATH: usize = 4096;

/// The rows of a linked file, or of an object whose sections lie at `addresses`, in address order.
pub(super) fn rows(file: &Member, addresses: Option<&[u32]>, image: &Image) -> Option<Vec<Row>> {
    let elf = Elf::parse(file.bytes()).ok()?;
    elf.section_named(NEEDED[0])?;
    let needed = elf.sections.iter().enumerate().filter(|(_, section)| NEEDED.contains(&&*section.name));
    let mut contents: FxHashMap<usize, Cow<[u8]>> = FxHashMap::default();
    let mut indexes = FxHashMap::default();
    for (index, section) in needed {
        // Type units come in sections of the same name, each in a group.
        if !section.has(object::elf::SHF_GROUP) && *indexes.entry(&*section.name).or_insert(index) == index {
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
    let dwarf = Dwarf::load(section).ok()?;
    let mut sequences = Vec::new();
    let (mut headers, mut seen) = (dwarf.units(), FxHashSet::default());
    while let Ok(Some(header)) = headers.next() {
        let Ok(unit) = dwarf.unit(header) else { break };
        // Units that share tables would have each read again and again.
        let program = unit.line_program.as_ref().map(|program| program.header());
        if program.is_some_and(|program| seen.insert(program.offset().0)) {
            let known = sequences.len();
            read_unit(&dwarf, &unit, file, &mut sequences);
            if image.isa.has_delay_slots() && (file.assembled_from.is_some() || is_assembly(&unit)) {
                sequences[known..].iter_mut().for_each(|sequence| slots::restore(sequence, image));
            }
        } else if seen.len() > 1 << 16 {
            break;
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
    for (index, relocations) in
        relocation::read_object(elf, &symbols, |section| NEEDED.contains(&&*section.name)).ok()?
    {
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

fn is_assembly(unit: &gimli::Unit<Reader>) -> bool {
    let language = unit.entries().next_dfs().ok().flatten().and_then(|root| root.attr_value(gimli::DW_AT_language));
    language == Some(AttributeValue::Language(gimli::DW_LANG_Mips_Assembler))
}

/// Adds each whole sequence of a unit's line table. A sequence's last row has no line.
fn read_unit(dwarf: &Dwarf, unit: &gimli::Unit<Reader>, file: &Member, sequences: &mut Vec<Vec<Row>>) {
    let Some(program) = unit.line_program.clone() else { return };
    let (mut rows, mut paths, mut sequence) = (program.rows(), FxHashMap::default(), Vec::<Row>::new());
    while let Ok(Some((header, row))) = rows.next_row() {
        let address = row.address() as u32;
        if row.end_sequence() {
            while sequence.pop_if(|(last, _)| *last == address).is_some() {}
            sequence.push((address, None));
            sequences.push(std::mem::take(&mut sequence));
            continue;
        }
        let path = paths.entry(row.file_index()).or_insert_with(|| {
            let path = path(dwarf, unit, header, row.file(header)?)?;
            Some(Arc::<Path>::from(if file.assembled_from.as_ref() == Some(&path) { &*file.name } else { &*path }))
        });
        let line = path.clone().zip(row.line()).map(|(path, line)| SourceLine { path, line: line.get() as u32 });
        sequence.push((address, line));
    }
}

fn path(
    dwarf: &Dwarf,
    unit: &gimli::Unit<Reader>,
    header: &gimli::LineProgramHeader<Reader>,
    file: &gimli::FileEntry<Reader>,
) -> Option<PathBuf> {
    let text = |value: AttributeValue<Reader>| dwarf.attr_string(unit, value).ok().map(|text| text.slice().to_vec());
    let folder = file.directory(header).filter(|_| file.directory_index() != 0).and_then(text);
    let parts = [unit.comp_dir.map(|folder| folder.slice().to_vec()), folder, Some(text(file.path_name())?)];
    let path: PathBuf = parts.iter().flatten().map(|part| String::from_utf8_lossy(part).into_owned()).collect();
    (path.as_os_str().len() <= LONGEST_PATH).then(|| path.components().collect())
}
