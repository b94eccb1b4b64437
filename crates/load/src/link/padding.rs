//! Alignment in RISC-V objects.
//!
//! Since a linker may shorten code, the assembler pads for the worst case and marks the padding with `R_RISCV_ALIGN`.
//! Every linker deletes what is not needed, even one that relaxes nothing. So does this, in a copy of the object.

use crate::Cause;
use crate::elf::{Elf, ElfSection, Home};
use crate::error::quoted;
use crate::relocation::{self, Relocation};
use aliasproof_isa::Isa;
use object::elf;
use object::read::elf::FileHeader;
use std::collections::BTreeMap;
use std::ops::Range;

const NOP: [u8; 4] = [0x13, 0, 0, 0];
const SHORT_NOP: [u8; 2] = [1, 0];

/// The sizes of a table's entries, and the places of the words in them that change.
const SECTION_BYTES: usize = 40;
const SECTION_SIZE: usize = 20;
const SYMBOL_BYTES: usize = 16;
const SYMBOL_VALUE: usize = 4;
const SYMBOL_SIZE: usize = 8;
const RELOCATION_BYTES: usize = 12;

/// The stretches that one section loses, in order, each with how many bytes it has lost before that.
#[derive(Default)]
struct Cuts(Vec<(Range<u32>, u32)>);

impl Cuts {
    /// Where the byte at `offset` comes to lie.
    fn moved(&self, offset: u32) -> u32 {
        let last = self.0[..self.0.partition_point(|(cut, _)| cut.start < offset)].last();
        offset - last.map_or(0, |(cut, before)| before + cut.end.min(offset) - cut.start)
    }
}

/// The object without its surplus padding, if it is for RISC-V and has marked any.
pub(super) fn trimmed(bytes: &[u8]) -> Result<Option<Vec<u8>>, Cause> {
    let Some(elf) = Elf::parse(bytes).ok().filter(|elf| matches!(elf.isa, Isa::RiscV(_))) else { return Ok(None) };
    let is_code = |index: usize| elf.sections.get(index).is_some_and(|section| section.has(elf::SHF_ALLOC));
    let tables = elf.sections.iter().filter(|table| table.kind == elf::SHT_RELA && is_code(table.info));
    let tables = tables.map(|table| Ok((table, relocation::read_table(&elf, table.bytes, true)?)));
    let tables = tables.collect::<Result<Vec<_>, Cause>>()?;
    let mut paddings = BTreeMap::<usize, Vec<&Relocation>>::new();
    for (table, relocations) in &tables {
        for padding in relocations.iter().filter(|relocation| relocation.kind == elf::R_RISCV_ALIGN) {
            paddings.entry(table.info).or_default().push(padding);
        }
    }
    if paddings.is_empty() {
        return Ok(None);
    }

    let (mut copy, mut all_cuts) = (bytes.to_vec(), BTreeMap::new());
    let place = |section: &ElfSection| section.bytes.as_ptr().addr() - bytes.as_ptr().addr();
    for (index, paddings) in paddings {
        let section = &elf.sections[index];
        let (contents, cuts) = trim(section, paddings)?;
        copy[place(section)..][..contents.len()].copy_from_slice(&contents);
        let header = elf.header.e_shoff(elf.endian) as usize + index * SECTION_BYTES;
        put(&mut copy, header + SECTION_SIZE, contents.len() as u32);
        all_cuts.insert(index, cuts);
    }
    for (table, relocations) in &tables {
        let Some(cuts) = all_cuts.get(&table.info) else { continue };
        for (index, relocation) in relocations.iter().enumerate() {
            put(&mut copy, place(table) + index * RELOCATION_BYTES, cuts.moved(relocation.offset));
        }
    }
    if let Some(table) = elf.section_of_kind(elf::SHT_SYMTAB) {
        for (index, symbol) in elf.symbols()?.iter().enumerate() {
            let Home::Section(home) = symbol.home else { continue };
            let Some(cuts) = all_cuts.get(&home) else { continue };
            let (start, entry) = (cuts.moved(symbol.value), place(table) + index * SYMBOL_BYTES);
            put(&mut copy, entry + SYMBOL_VALUE, start);
            put(&mut copy, entry + SYMBOL_SIZE, cuts.moved(symbol.value.saturating_add(symbol.size)) - start);
        }
    }
    Ok(Some(copy))
}

fn put(bytes: &mut [u8], at: usize, word: u32) {
    bytes[at..at + 4].copy_from_slice(&word.to_le_bytes());
}

/// A padding's addend is its length, and it aligns to the next power of two above that.
fn trim(section: &ElfSection, mut paddings: Vec<&Relocation>) -> Result<(Vec<u8>, Cuts), Cause> {
    let damaged = || Cause::Damaged(format!("the padding in section {} cannot align its code", quoted(&section.name)));
    let (mut contents, mut cuts, mut done) = (Vec::new(), Cuts::default(), 0);
    paddings.sort_by_key(|padding| padding.offset);
    for padding in paddings {
        let (start, length) = (padding.offset as usize, padding.addend as usize);
        contents.extend(section.bytes.get(done..start).ok_or_else(damaged)?);
        done = start.checked_add(length).filter(|end| *end <= section.bytes.len()).ok_or_else(damaged)?;
        let needed = contents.len().next_multiple_of((length + 1).next_power_of_two()) - contents.len();
        if needed > length || needed % 2 == 1 || section.bytes.is_empty() {
            return Err(damaged());
        }
        cuts.0.push(((start + needed) as u32..done as u32, (start - contents.len()) as u32));
        let fresh = [&NOP.repeat(needed / 4), &SHORT_NOP[..needed % 4]].concat();
        contents.extend(if needed == length { &section.bytes[start..done] } else { &fresh });
    }
    contents.extend(&section.bytes[done..]);
    Ok((contents, cuts))
}
