//! The relocations of the o32 ABI.

use super::field::{Field, LOW_16, ROUNDED_HIGH_16, Reach, SIGNED_16, SIGNED_DOUBLEWORD, WORD};
use super::rule::{Binding, Origin, Relocation, Rule, Scheme, Slot, Value};
use crate::elf::{Elf, ElfSymbol};
use object::elf::{self, RelocationType};
use rustc_hash::FxHashMap;

pub(super) static SCHEME: Scheme = Scheme { rule, binding, low_bits: 16, thread_bias: 0x7000, module_bias: 0x8000 };

const JUMP: Field = Field::of(&[(2, 26, 0)]).within(Reach::Region);
const BRANCH: Field = Field::of(&[(2, 16, 0)]).within(Reach::Signed);
const R_MIPS_PC32: RelocationType = RelocationType(248);

fn rule(kind: RelocationType) -> Option<Rule> {
    let slot = |slot| Value::Slot(slot, Origin::GlobalPointer);
    Some(match kind {
        elf::R_MIPS_NONE | elf::R_MIPS_JALR => Rule::HINT,
        elf::R_MIPS_32 => Rule::pointer(Value::Target(Origin::Zero), &WORD),
        elf::R_MIPS_64 => Rule::pointer(Value::Target(Origin::Zero), &SIGNED_DOUBLEWORD),
        R_MIPS_PC32 => Rule::pointer(Value::Target(Origin::Place), &WORD),
        elf::R_MIPS_26 => Rule::jump(Origin::Zero, &JUMP, 0),
        elf::R_MIPS_PC16 => Rule::jump(Origin::Place, &BRANCH, 4),
        elf::R_MIPS_HI16 => Rule::pointer(Value::Target(Origin::Zero), &ROUNDED_HIGH_16),
        elf::R_MIPS_LO16 => Rule::part(Value::Target(Origin::Zero), &LOW_16),
        elf::R_MIPS_GPREL16 | elf::R_MIPS_LITERAL => Rule::pointer(Value::Target(Origin::GlobalPointer), &SIGNED_16),
        elf::R_MIPS_GPREL32 => Rule::pointer(Value::Target(Origin::GlobalPointer), &WORD),
        elf::R_MIPS_GOT16 | elf::R_MIPS_GOT_DISP => Rule::pointer(slot(Slot::Address), &SIGNED_16),
        elf::R_MIPS_CALL16 => Rule::call(slot(Slot::Address), &SIGNED_16),
        elf::R_MIPS_GOT_HI16 => Rule::pointer(slot(Slot::Address), &ROUNDED_HIGH_16),
        elf::R_MIPS_CALL_HI16 => Rule::call(slot(Slot::Address), &ROUNDED_HIGH_16),
        elf::R_MIPS_GOT_LO16 | elf::R_MIPS_CALL_LO16 => Rule::part(slot(Slot::Address), &LOW_16),
        elf::R_MIPS_TLS_GD => Rule::part(slot(Slot::ModuleAndOffset), &SIGNED_16),
        elf::R_MIPS_TLS_LDM => Rule::part(slot(Slot::Module), &SIGNED_16),
        elf::R_MIPS_TLS_GOTTPREL => Rule::part(slot(Slot::ThreadOffset), &SIGNED_16),
        elf::R_MIPS_TLS_DTPREL32 => Rule::part(Value::Target(Origin::Module), &WORD),
        elf::R_MIPS_TLS_DTPREL_HI16 => Rule::part(Value::Target(Origin::Module), &ROUNDED_HIGH_16),
        elf::R_MIPS_TLS_DTPREL_LO16 => Rule::part(Value::Target(Origin::Module), &LOW_16),
        elf::R_MIPS_TLS_TPREL32 => Rule::part(Value::Target(Origin::ThreadPointer), &WORD),
        elf::R_MIPS_TLS_TPREL_HI16 => Rule::part(Value::Target(Origin::ThreadPointer), &ROUNDED_HIGH_16),
        elf::R_MIPS_TLS_TPREL_LO16 => Rule::part(Value::Target(Origin::ThreadPointer), &LOW_16),
        _ => return None,
    })
}

fn binding(kind: RelocationType) -> Option<Binding> {
    Some(match kind {
        elf::R_MIPS_NONE => Binding::Nothing,
        elf::R_MIPS_REL32 | elf::R_MIPS_32 => Binding::Address,
        elf::R_MIPS_GLOB_DAT | elf::R_MIPS_JUMP_SLOT => Binding::Slot,
        elf::R_MIPS_COPY => Binding::Copy,
        elf::R_MIPS_TLS_TPREL32 => Binding::ThreadOffset,
        elf::R_MIPS_TLS_DTPREL32 => Binding::ModuleOffset,
        elf::R_MIPS_TLS_DTPMOD32 => Binding::ModuleNumber,
        _ => return None,
    })
}

/// The global pointer that the addends of an object are measured from; it is not 0 after a partial link.
pub(super) fn assumed_global_pointer(elf: &Elf) -> u32 {
    const GLOBAL_POINTER_FIELD: usize = 20;
    elf.section_named(".reginfo").and_then(|section| elf.word(section.bytes, GLOBAL_POINTER_FIELD)).unwrap_or(0)
}

fn is_local(symbols: &[ElfSymbol], relocation: &Relocation) -> bool {
    symbols[relocation.symbol as usize].binding == elf::STB_LOCAL
}

/// Reads each addend from its field. An upper part has the rest of its addend in the next `LO16` of its symbol.
pub(super) fn read_addends(relocations: &mut [Relocation], bytes: &[u8], symbols: &[ElfSymbol], big_endian: bool) {
    let mut next_low = FxHashMap::default();
    for relocation in relocations.iter_mut().rev() {
        let Some(rule) = relocation.rule else { continue };
        let page = relocation.kind == elf::R_MIPS_GOT16 && is_local(symbols, relocation);
        let upper = page || relocation.kind == elf::R_MIPS_HI16;
        // The parts of a thread-local offset each hold the whole addend.
        let field = if upper || rule.field.rounding == 0 { rule.field } else { &LOW_16 };
        let stored = bytes.get(relocation.offset as usize..).and_then(|bytes| field.read(bytes, big_endian));
        relocation.addend = stored.unwrap_or(0) << if page { 16 } else { 0 };
        if upper {
            relocation.addend = relocation.addend.wrapping_add(*next_low.get(&relocation.symbol).unwrap_or(&0));
        } else if relocation.kind == elf::R_MIPS_LO16 {
            next_low.insert(relocation.symbol, relocation.addend);
        }
    }
}

/// Settles the rules that depend on the symbol.
pub(super) fn refine(relocations: &mut [Relocation], symbols: &[ElfSymbol], global_pointer: u32) {
    for relocation in relocations {
        let (local, name) = (is_local(symbols, relocation), &symbols[relocation.symbol as usize].name);
        let Some(rule) = &mut relocation.rule else { continue };
        let mut further = 0;
        match relocation.kind {
            elf::R_MIPS_GOT16 if local => rule.value = Value::Slot(Slot::Page, Origin::GlobalPointer),
            // The distance of the global pointer from the `lui`, which the `addiu` follows.
            elf::R_MIPS_HI16 | elf::R_MIPS_LO16 if name == "_gp_disp" => {
                rule.value = Value::Target(Origin::Place);
                further = if relocation.kind == elf::R_MIPS_LO16 { 4 } else { 0 };
            }
            elf::R_MIPS_GPREL16 | elf::R_MIPS_LITERAL if local => further = global_pointer,
            elf::R_MIPS_GPREL32 => further = global_pointer,
            _ => {}
        }
        relocation.addend = relocation.addend.wrapping_add(further);
    }
}
