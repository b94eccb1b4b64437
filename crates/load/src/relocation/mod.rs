//! Relocations, in one form for every ISA.
//!
//! Each ISA's file turns a relocation's number into a [`Rule`] for the linker or a [`Binding`] for the dynamic
//! loader. A number that has neither is an error wherever it matters.

mod field;
mod millicode;
mod mips;
mod openrisc;
mod riscv;
mod rule;

pub(crate) use field::Reach;
pub(crate) use millicode::millicode;
pub(crate) use rule::{Binding, Origin, Purpose, Relocation, Rule, Scheme, Slot, Value};

use crate::Cause;
use crate::elf::{Elf, ElfSection, ElfSymbol, entries, missing};
use aliasproof_isa::Isa;
use object::read::elf::{Rel, Rela};
use object::{Endianness, elf};

pub(crate) fn scheme(isa: Isa) -> &'static Scheme {
    match isa {
        Isa::Mips(_) | Isa::Paper => &mips::SCHEME,
        Isa::RiscV(_) => &riscv::SCHEME,
        Isa::OpenRisc => &openrisc::SCHEME,
    }
}

/// The entries of a table. Without `explicit` addends, each has the addend 0.
pub(crate) fn read_table(elf: &Elf, table: &[u8], explicit: bool) -> Result<Vec<Relocation>, Cause> {
    let (endian, rule) = (elf.endian, scheme(elf.isa).rule);
    let entry = |offset, kind, symbol, addend| Relocation { offset, kind, symbol, addend, rule: rule(kind) };
    Ok(if explicit {
        let table = entries::<elf::Rela32<Endianness>>(table, "a relocation table")?.iter();
        table.map(|r| entry(r.r_offset(endian), r.r_type(endian), r.r_sym(endian), r.r_addend(endian) as u32)).collect()
    } else {
        let table = entries::<elf::Rel32<Endianness>>(table, "a relocation table")?.iter();
        table.map(|r| entry(r.r_offset(endian), r.r_type(endian), r.r_sym(endian), 0)).collect()
    })
}

/// The relocations of an object with their whole addends, in lists that each name the section that they apply to.
/// Only `wanted` sections are looked at. Every symbol index is valid.
pub(crate) fn read_object(
    elf: &Elf,
    symbols: &[ElfSymbol],
    wanted: impl Fn(&ElfSection) -> bool,
) -> Result<Vec<(usize, Vec<Relocation>)>, Cause> {
    let (mut lists, mut first_global_pointer) = (Vec::new(), None);
    for table in &elf.sections {
        let explicit = match table.kind {
            elf::SHT_REL => false,
            elf::SHT_RELA => true,
            elf::SHT_CREL => return Err(Cause::Unsupported("a compact (CREL) relocation table".to_owned())),
            _ => continue,
        };
        let section = elf.sections.get(table.info).filter(|_| table.info != 0);
        let section = section.ok_or_else(|| missing("the section that a relocation table is for"))?;
        if !wanted(section) {
            continue;
        }
        let mut relocations = read_table(elf, table.bytes, explicit)?;
        if relocations.iter().any(|relocation| relocation.symbol as usize >= symbols.len()) {
            return Err(missing("the symbol of a relocation"));
        }
        if let Isa::Mips(_) = elf.isa {
            let global_pointer = *first_global_pointer.get_or_insert_with(|| mips::assumed_global_pointer(elf));
            if !explicit {
                mips::read_addends(&mut relocations, &elf.expanded(section)?, symbols, elf.isa.big_endian());
            }
            mips::refine(&mut relocations, symbols, global_pointer);
        } else if !explicit {
            return Err(Cause::Damaged("a relocation table has no addends".to_owned()));
        }
        lists.push((table.info, relocations));
    }
    Ok(lists)
}
