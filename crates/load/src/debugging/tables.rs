//! DWARF units and their line tables.
//!
//! Units and file entries point into shared sections, so a small file could ask for the same bytes to be read without
//! end. What is read is charged to the file's allowance, and reading stops when that is spent.

use crate::elf::Elf;
use crate::lines::{Row, SourceLine};
use crate::member::Member;
use gimli::{AttributeValue, DebugAbbrev, DebugAbbrevOffset, EndianSlice, RunTimeEndian, Section};
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub(super) type Reader<'a> = EndianSlice<'a, RunTimeEndian>;
type Unit<'a> = gimli::Unit<Reader<'a>>;

pub(super) struct Tables<'a> {
    pub dwarf: gimli::Dwarf<Reader<'a>>,
    pub elf: &'a Elf<'a>,
    pub file: &'a Member,
}

impl<'a> Tables<'a> {
    /// The units, up to the first that is damaged.
    pub fn units(&self) -> impl Iterator<Item = Unit<'a>> {
        let mut rest = self.dwarf.units();
        let headers: Vec<_> = std::iter::from_fn(|| rest.next().ok()?).collect();
        // Each table of abbreviations is read once, and ends before the next.
        let mut tables: BTreeMap<_, _> = headers.iter().map(|header| (header.debug_abbrev_offset().0, None)).collect();
        let mut section = *self.dwarf.debug_abbrev.reader();
        for (offset, table) in tables.iter_mut().rev() {
            *table = DebugAbbrev::from(section).abbreviations(DebugAbbrevOffset(*offset)).ok().map(Arc::new);
            section = section.range_to(..section.len().min(*offset));
        }
        headers.into_iter().map_while(move |header| {
            let abbreviations = tables[&header.debug_abbrev_offset().0].clone()?;
            let unit = Unit::new_with_abbreviations(&self.dwarf, header, abbreviations).ok()?;
            let names: usize = [unit.name, unit.comp_dir].iter().flatten().map(|name| name.len()).sum();
            let lines = unit.line_program.as_ref().map_or(0, |program| program.header().unit_length());
            let attributes = unit.entries().next_dfs().ok()??.attrs().len();
            self.elf.spend(names + lines + attributes).ok().map(|()| unit)
        })
    }

    pub fn is_assembly(&self, unit: &Unit) -> bool {
        let root = unit.entries().next_dfs().ok().flatten().and_then(|root| root.attr_value(gimli::DW_AT_language));
        root == Some(AttributeValue::Language(gimli::DW_LANG_Mips_Assembler))
    }

    /// Adds each whole sequence of a unit's line table. A sequence's last row has no line.
    pub fn read_unit(&self, unit: &Unit<'a>, sequences: &mut Vec<Vec<Row>>) -> Option<()> {
        let (mut rows, mut paths) = (unit.line_program.clone()?.rows(), FxHashMap::default());
        let mut sequence: Vec<Row> = Vec::new();
        while let Some((header, row)) = rows.next_row().ok()? {
            let address = row.address() as u32;
            if row.end_sequence() {
                while sequence.pop_if(|(last, _)| *last == address).is_some() {}
                sequence.push((address, None));
                sequences.push(std::mem::take(&mut sequence));
                continue;
            }
            let path = paths.entry(row.file_index()).or_insert_with(|| self.path(unit, header, row.file(header)?));
            let line = row.line().and_then(|line| u32::try_from(line.get()).ok());
            sequence.push((address, path.clone().zip(line).map(|(path, line)| SourceLine { path, line })));
        }
        Some(())
    }

    fn path(
        &self,
        unit: &Unit<'a>,
        header: &gimli::LineProgramHeader<Reader<'a>>,
        entry: &gimli::FileEntry<Reader<'a>>,
    ) -> Option<Arc<Path>> {
        self.elf.spend(1).ok()?;
        let text = |value| self.dwarf.attr_string(unit, value).ok();
        let folder = entry.directory(header).filter(|_| entry.directory_index() != 0).and_then(text);
        let parts = [unit.comp_dir, folder, Some(text(entry.path_name())?)];
        let path: PathBuf = parts.iter().flatten().map(|part| part.to_string_lossy().into_owned()).collect();
        self.elf.spend(parts.iter().flatten().map(|part| part.len()).sum()).ok()?;
        let is_copy = self.file.assembled_from.as_ref() == Some(&path);
        Some(if is_copy { self.file.name.clone() } else { path.components().collect() }.into())
    }
}
