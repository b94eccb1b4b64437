//! MIPS, from MIPS I to MIPS32 release 2.

mod abi;
mod fields;
mod float;
mod integer;
mod system;

use crate::isa::Family;
use crate::table::{Table, Typed, Word};
use crate::{Abi, FloatUnit, InvalidConversion, Isa, Reg, Rounding, StatusPart};

pub(crate) use system::{return_registers, semihosting, trap_kind};

/// A variety of 32-bit MIPS.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Mips {
    /// The byte order.
    pub big_endian: bool,
    /// The newest instructions that may be emitted.
    pub level: MipsLevel,
    /// Whether each floating-point register holds a double (the FP64 ABIs). Otherwise a double is an even register and
    /// the next, which suits FP32 and FPXX.
    pub wide_floats: bool,
    /// Whether NaNs are encoded as IEEE 754-2008 says.
    pub nan2008: bool,
    /// Whether it is the processor of SPIM and MARS, with their system calls and no delay slots.
    pub simulated: bool,
}

/// A generation of the instruction set. Each includes those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum MipsLevel {
    /// MIPS I, whose loads have a delay slot.
    One,
    /// MIPS II; also the choice for 32-bit code built for MIPS III to V.
    Two,
    /// MIPS32.
    Release1,
    /// MIPS32 release 2.
    Release2,
}

impl Mips {
    /// Big-endian MIPS32 release 2, as Debian builds for it.
    pub const BIG: Mips =
        Mips { big_endian: true, level: MipsLevel::Release2, wide_floats: false, nan2008: false, simulated: false };
    /// The same, little-endian.
    pub const LITTLE: Mips = Mips { big_endian: false, ..Mips::BIG };

    pub(crate) fn abi(self) -> &'static Abi {
        match (self.simulated, self.wide_floats) {
            (true, _) => &abi::SIMULATED,
            (_, true) => &abi::O32_FP64,
            _ => &abi::O32,
        }
    }

    pub(crate) fn float_unit(self) -> &'static FloatUnit {
        if self.nan2008 { &FLOAT_UNIT_2008 } else { &FLOAT_UNIT }
    }
}

#[rustfmt::skip]
const REGISTERS: [&str; 64] = [
    "zero", "at", "v0", "v1", "a0", "a1", "a2", "a3", "t0", "t1", "t2", "t3", "t4", "t5", "t6", "t7",
    "s0", "s1", "s2", "s3", "s4", "s5", "s6", "s7", "t8", "t9", "k0", "k1", "gp", "sp", "fp", "ra",
    "f0", "f1", "f2", "f3", "f4", "f5", "f6", "f7", "f8", "f9", "f10", "f11", "f12", "f13", "f14", "f15",
    "f16", "f17", "f18", "f19", "f20", "f21", "f22", "f23", "f24", "f25", "f26", "f27", "f28", "f29", "f30", "f31",
];

pub(crate) static FAMILY: Family = Family {
    registers: &REGISTERS,
    synonyms: &[("s8", Reg(30))],
    sigil: "$",
    immediate_bits: 16,
    branch_bits: 18,
    jump_bits: 18,
    roles: system::ROLES,
    table: Table::new(
        0xfc00_003f,
        &[
            integer::COPIES_AND_CONSTANTS,
            integer::CONDITIONAL_COPIES,
            integer::CALCULATIONS,
            integer::RELEASE1_CALCULATIONS,
            integer::RELEASE2_CALCULATIONS,
            integer::ACCESSES,
            integer::LINKED_ACCESSES,
            integer::JUMPS,
            integer::LIKELY_BRANCHES,
            float::UPPER_WORDS,
            float::BASIC,
            float::COMPARISONS,
            float::BRANCHES,
            float::LIKELY_BRANCHES,
            float::MIPS2,
            float::RELEASE1,
            float::RELEASE2,
            float::PAIRED_SINGLE,
            system::EXCEPTIONS,
            system::TRAPS,
            system::HINTS,
            system::HARDWARE_REGISTERS,
            system::CONTROL,
            system::RELEASE1_CONTROL,
            system::RELEASE2_CONTROL,
            system::PRIVILEGED,
            system::COPROCESSOR2,
        ],
    ),
};

fn reaches(word: Word, level: MipsLevel) -> bool {
    matches!(word.isa, Isa::Mips(mips) if mips.level >= level)
}

fn from_mips2(word: Word) -> bool {
    reaches(word, MipsLevel::Two)
}

fn from_release1(word: Word) -> bool {
    reaches(word, MipsLevel::Release1)
}

fn from_release2(word: Word) -> bool {
    reaches(word, MipsLevel::Release2)
}

/// Before MIPS32 there was only the first condition code.
fn has_condition_code(word: Word, code: Typed<u8>) -> bool {
    code.field.number(word) == 0 || from_release1(word)
}

const FLOAT_UNIT: FloatUnit = FloatUnit {
    quiet_bit_set: false,
    default_single: 0x7fbf_ffff,
    default_double: 0x7ff7_ffff_ffff_ffff,
    propagates_nan: false,
    invalid_conversion: InvalidConversion::Largest,
    modes: &[Rounding::NearestEven, Rounding::TowardZero, Rounding::Up, Rounding::Down],
    flags: [2, 3, 4, 5, 6],
    enable_and_cause: Some((5, 10)),
    parts: &[
        (StatusPart::All, 0xff83_ffff, 0),
        (StatusPart::Exceptions, 0x0003_f07c, 0),
        (StatusPart::Rounding, 0x0000_0003, 0),
        (StatusPart::Controls, 0x0000_0f83, 0),
        (StatusPart::Controls, 0x0100_0000, 22),
        (StatusPart::Conditions, 0x0080_0000, 23),
        (StatusPart::Conditions, 0xfe00_0000, 24),
    ],
};

const FLOAT_UNIT_2008: FloatUnit = FloatUnit {
    quiet_bit_set: true,
    default_single: 0x7fc0_0000,
    default_double: 0x7ff8_0000_0000_0000,
    propagates_nan: true,
    invalid_conversion: InvalidConversion::NearestOrZero,
    ..FLOAT_UNIT
};
