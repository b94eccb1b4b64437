//! The relocations of RV32. Nothing is relaxed, and surplus padding is gone before any is applied.

use super::field::{BYTE, DOUBLEWORD, Field, HALF, Reach, SIGNED_DOUBLEWORD, WORD};
use super::rule::{Binding, Origin, Rule, Scheme, Slot, Value};
use object::elf::{self, RelocationType};

pub(super) static SCHEME: Scheme = Scheme { rule, binding, low_bits: 12, thread_bias: 0, module_bias: 0x800 };

const UPPER: Field = Field { rounding: 0x800, ..Field::of(&[(12, 20, 12)]) };
const LOWER: Field = Field::of(&[(0, 12, 20)]);
const LOWER_IN_STORE: Field = Field::of(&[(0, 5, 7), (5, 7, 25)]);
const CALL: Field = Field { next: Some(&LOWER), ..UPPER };
const BRANCH: Field = Field::of(&[(1, 4, 8), (5, 6, 25), (11, 1, 7), (12, 1, 31)]).within(Reach::Signed);
const JUMP: Field = Field::of(&[(1, 10, 21), (11, 1, 20), (12, 8, 12), (20, 1, 31)]).within(Reach::Signed);
const SHORT_BRANCH: Field =
    Field { bytes: 2, runs: &[(1, 2, 3), (3, 2, 10), (5, 1, 2), (6, 2, 5), (8, 1, 12)], ..BRANCH };
const SHORT_JUMP: Field = Field {
    runs: &[(1, 3, 3), (4, 1, 11), (5, 1, 2), (6, 1, 7), (7, 1, 6), (8, 2, 9), (10, 1, 8), (11, 1, 12)],
    ..SHORT_BRANCH
};
const SIX_BITS: Field = Field { runs: &[(0, 6, 0)], ..BYTE };
const LEB128: Field = Field { bytes: 0, ..WORD };

fn rule(kind: RelocationType) -> Option<Rule> {
    let (absolute, relative) = (Value::Target(Origin::Zero), Value::Target(Origin::Place));
    let in_thread = Value::Target(Origin::ThreadPointer);
    let slot = |slot| Value::Slot(slot, Origin::Place);
    Some(match kind {
        elf::R_RISCV_NONE | elf::R_RISCV_RELAX | elf::R_RISCV_ALIGN | elf::R_RISCV_TPREL_ADD => Rule::HINT,
        elf::R_RISCV_32 => Rule::pointer(absolute, &WORD),
        elf::R_RISCV_64 => Rule::pointer(absolute, &DOUBLEWORD),
        elf::R_RISCV_32_PCREL | elf::R_RISCV_PLT32 => Rule::pointer(relative, &WORD),
        elf::R_RISCV_BRANCH => Rule::jump(Origin::Place, &BRANCH, 0),
        elf::R_RISCV_JAL => Rule::jump(Origin::Place, &JUMP, 0),
        elf::R_RISCV_RVC_BRANCH => Rule::jump(Origin::Place, &SHORT_BRANCH, 0),
        elf::R_RISCV_RVC_JUMP => Rule::jump(Origin::Place, &SHORT_JUMP, 0),
        elf::R_RISCV_CALL | elf::R_RISCV_CALL_PLT => Rule::call(relative, &CALL),
        elf::R_RISCV_HI20 => Rule::pointer(absolute, &UPPER),
        elf::R_RISCV_LO12_I => Rule::part(absolute, &LOWER),
        elf::R_RISCV_LO12_S => Rule::part(absolute, &LOWER_IN_STORE),
        elf::R_RISCV_PCREL_HI20 => Rule::pointer(relative, &UPPER),
        elf::R_RISCV_GOT_HI20 => Rule::pointer(slot(Slot::Address), &UPPER),
        elf::R_RISCV_TLS_GOT_HI20 => Rule::part(slot(Slot::ThreadOffset), &UPPER),
        elf::R_RISCV_TLS_GD_HI20 => Rule::part(slot(Slot::ModuleAndOffset), &UPPER),
        elf::R_RISCV_PCREL_LO12_I => Rule::part(Value::OfUpperPart, &LOWER),
        elf::R_RISCV_PCREL_LO12_S => Rule::part(Value::OfUpperPart, &LOWER_IN_STORE),
        elf::R_RISCV_TPREL_HI20 => Rule::part(in_thread, &UPPER),
        elf::R_RISCV_TPREL_LO12_I => Rule::part(in_thread, &LOWER),
        elf::R_RISCV_TPREL_LO12_S => Rule::part(in_thread, &LOWER_IN_STORE),
        elf::R_RISCV_TLS_DTPREL32 => Rule::part(Value::Target(Origin::Module), &WORD),
        elf::R_RISCV_ADD8 => Rule::part(Value::Add, &BYTE),
        elf::R_RISCV_ADD16 => Rule::part(Value::Add, &HALF),
        elf::R_RISCV_ADD32 => Rule::pointer(Value::Add, &WORD),
        elf::R_RISCV_ADD64 => Rule::pointer(Value::Add, &SIGNED_DOUBLEWORD),
        elf::R_RISCV_SUB64 => Rule::part(Value::Subtract, &SIGNED_DOUBLEWORD),
        elf::R_RISCV_SUB6 => Rule::part(Value::Subtract, &SIX_BITS),
        elf::R_RISCV_SUB8 => Rule::part(Value::Subtract, &BYTE),
        elf::R_RISCV_SUB16 => Rule::part(Value::Subtract, &HALF),
        elf::R_RISCV_SUB32 => Rule::part(Value::Subtract, &WORD),
        elf::R_RISCV_SUB_ULEB128 => Rule::part(Value::Subtract, &LEB128),
        elf::R_RISCV_SET6 => Rule::part(absolute, &SIX_BITS),
        elf::R_RISCV_SET8 => Rule::part(absolute, &BYTE),
        elf::R_RISCV_SET16 => Rule::part(absolute, &HALF),
        elf::R_RISCV_SET32 => Rule::part(absolute, &WORD),
        elf::R_RISCV_SET_ULEB128 => Rule::part(absolute, &LEB128),
        _ => return None,
    })
}

fn binding(kind: RelocationType) -> Option<Binding> {
    Some(match kind {
        elf::R_RISCV_NONE => Binding::Nothing,
        elf::R_RISCV_32 | elf::R_RISCV_RELATIVE => Binding::Address,
        elf::R_RISCV_JUMP_SLOT => Binding::Slot,
        elf::R_RISCV_COPY => Binding::Copy,
        elf::R_RISCV_IRELATIVE => Binding::Chosen,
        elf::R_RISCV_TLS_TPREL32 => Binding::ThreadOffset,
        elf::R_RISCV_TLS_DTPREL32 => Binding::ModuleOffset,
        elf::R_RISCV_TLS_DTPMOD32 => Binding::ModuleNumber,
        _ => return None,
    })
}
