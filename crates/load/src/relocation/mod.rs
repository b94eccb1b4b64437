//! Relocations, in one form for every ISA.
//!
//! Each ISA's file turns a relocation's number into a [`Rule`] for the linker or a [`Binding`] for the dynamic
//! loader. A number that has neither is an error wherever it matters.

mod field;
mod millicode;
mod mips;
mod openrisc;
mod riscv;

pub(crate) use field::{Field, Reach};
pub(crate) use millicode::millicode;

use crate::Cause;
use crate::elf::{Elf, ElfSection, ElfSymbol, entries, missing};
use aliasproof_isa::Isa;
use object::read::elf::{Rel, Rela};
use object::{Endianness, elf};

/// How one ISA relocates.
pub(crate) struct Scheme {
    rule: fn(elf::RelocationType) -> Option<Rule>,
    pub binding: fn(elf::RelocationType) -> Option<Binding>,
    /// How many bits of an address the second instruction of a pair supplies.
    pub low_bits: u32,
    /// How far past the start of thread-local data the thread pointer points.
    pub thread_bias: u32,
    /// The same for the pointer to one module's thread-local data.
    pub module_bias: u32,
}

pub(crate) fn scheme(isa: Isa) -> &'static Scheme {
    match isa {
        Isa::Mips(_) | Isa::Paper => &mips::SCHEME,
        Isa::RiscV(_) => &riscv::SCHEME,
        Isa::OpenRisc => &openrisc::SCHEME,
    }
}

/// What the linker does for a relocation.
#[derive(Clone, Copy)]
pub(crate) struct Rule {
    pub value: Value,
    pub field: &'static Field,
    pub purpose: Purpose,
}

/// What goes in the field. The target is the symbol's address plus the addend.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Value {
    /// Nothing: the relocation only allows an optimisation.
    Hint,
    /// The target's distance from an origin.
    Target(Origin),
    /// The distance from an origin of a GOT slot for the target.
    Slot(Slot, Origin),
    /// What the relocation at the symbol's address, a distance from its own place, came to.
    OfUpperPart,
    /// What the field holds, plus the target.
    Add,
    /// What the field holds, less the target.
    Subtract,
}

impl Value {
    /// Whether it is measured from the relocation's own place.
    pub fn is_relative(self) -> bool {
        matches!(self, Value::Target(Origin::Place) | Value::Slot(_, Origin::Place))
    }
}

/// Where a distance is measured from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Origin {
    Zero,
    /// The address of the field's instruction or datum.
    Place,
    GlobalPointer,
    ThreadPointer,
    /// The pointer to the module's thread-local data.
    Module,
}

/// What a GOT slot holds.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Slot {
    Address,
    /// The nearest multiple of 64 KiB.
    Page,
    /// The distance from the thread pointer.
    ThreadOffset,
    /// Two words: the module's number, and the distance in its thread-local data.
    ModuleAndOffset,
    /// Two words: the module's number, and 0.
    Module,
}

/// What the program does with a relocation's target.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Purpose {
    /// It keeps it as a pointer, for all that is known.
    Pointer,
    /// It calls it.
    Call,
    /// The instruction itself jumps there, or `lead` bytes past it.
    Jump { lead: u32 },
    /// Nothing that another relocation does not show: this is a lower part, or one end of a distance.
    Part,
}

impl Rule {
    const HINT: Rule = Rule::part(Value::Hint, &field::WORD);

    const fn pointer(value: Value, field: &'static Field) -> Rule {
        Rule { value, field, purpose: Purpose::Pointer }
    }

    const fn call(value: Value, field: &'static Field) -> Rule {
        Rule { value, field, purpose: Purpose::Call }
    }

    const fn jump(origin: Origin, field: &'static Field, lead: u32) -> Rule {
        Rule { value: Value::Target(origin), field, purpose: Purpose::Jump { lead } }
    }

    const fn part(value: Value, field: &'static Field) -> Rule {
        Rule { value, field, purpose: Purpose::Part }
    }
}

/// What the dynamic loader does for a relocation.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Binding {
    Nothing,
    /// The word becomes the symbol's address, if there is a symbol, plus the addend.
    Address,
    /// The word becomes the symbol's address, whatever it held.
    Slot,
    /// The symbol's initial value is copied here from a library.
    Copy,
    /// The word becomes the result of the function at the addend.
    Chosen,
    ThreadOffset,
    ModuleOffset,
    ModuleNumber,
}

/// An entry of a relocation table.
#[derive(Clone, Copy)]
pub(crate) struct Relocation {
    pub offset: u32,
    pub kind: elf::RelocationType,
    pub symbol: u32,
    pub addend: u32,
    /// None where the kind is not known.
    pub rule: Option<Rule>,
}

impl Relocation {
    pub fn unsupported(&self, place: &str) -> Cause {
        Cause::Unsupported(format!("relocation type {}, at {place},", self.kind.0))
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
