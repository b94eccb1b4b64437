//! OpenRISC 1000: ORBIS32 and ORFPX32.

mod abi;
mod fields;
mod float;
mod integer;
mod system;

use crate::isa::Family;
use crate::table::{Table, Word};
use crate::{FloatUnit, InvalidConversion, Reg, Rounding, StatusPart};

pub(crate) use abi::ABI;
pub(crate) use system::{SAVED_STATUS, return_registers, special};

#[rustfmt::skip]
const REGISTERS: [&str; 32] = [
    "r0", "r1", "r2", "r3", "r4", "r5", "r6", "r7", "r8", "r9", "r10", "r11", "r12", "r13", "r14", "r15",
    "r16", "r17", "r18", "r19", "r20", "r21", "r22", "r23", "r24", "r25", "r26", "r27", "r28", "r29", "r30", "r31",
];

pub(crate) static FAMILY: Family = Family {
    registers: &REGISTERS,
    synonyms: &[("sp", Reg(1)), ("fp", Reg(2)), ("lr", Reg(9))],
    sigil: "",
    immediate_bits: 16,
    branch_bits: 28,
    jump_bits: 28,
    roles: system::ROLES,
    table: Table::new(
        0xfc00_000f,
        &[
            integer::COPIES_AND_CONSTANTS,
            integer::CALCULATIONS,
            integer::ACCESSES,
            integer::JUMPS,
            system::FLOAT_STATUS,
            system::SYSTEM,
            integer::OPTIONAL,
            float::SINGLE,
        ],
    ),
};

/// A file does not say which optional instructions its processor has, so the encoder uses none of them.
fn optional(_: Word) -> bool {
    false
}

pub(crate) static FLOAT_UNIT: FloatUnit = FloatUnit {
    quiet_bit_set: true,
    default_single: 0x7fc0_0000,
    default_double: 0x7ff8_0000_0000_0000,
    propagates_nan: true,
    invalid_conversion: InvalidConversion::NearestOrLargest,
    modes: &[Rounding::NearestEven, Rounding::TowardZero, Rounding::Up, Rounding::Down],
    flags: [8, 4, 3, 11, 9],
    enable_and_cause: None,
    parts: &[(StatusPart::All, 0xfff, 0), (StatusPart::Rounding, 0x6, 1)],
};
