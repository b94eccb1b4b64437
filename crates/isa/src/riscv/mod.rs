//! RV32I and RV32E, with M, A, F, D, C, Zicsr, Zifencei, Zba, Zbb, Zbs, Zicond, Zcb and the privileged instructions.

mod abi;
mod bits;
mod compressed;
mod fields;
mod float;
mod integer;
mod system;

use crate::isa::Family;
use crate::meaning::{calc, constant, copy};
use crate::table::{Table, Word};
use crate::{Abi, Alu, FloatUnit, InvalidConversion, Isa, Op, Reg, Rounding, StatusPart};

pub(crate) use system::{UNIMP, return_registers, semihosting, trap_kind};

/// A variety of RV32: its extensions and ABI.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RiscV {
    /// M.
    pub multiply: bool,
    /// A.
    pub atomic: bool,
    /// F. Without it, floating-point instructions do not decode.
    pub single: bool,
    /// D.
    pub double: bool,
    /// C. Without it, 16-bit instructions do not decode.
    pub compressed: bool,
    /// The rest.
    pub extensions: Extensions,
    /// The calling convention.
    pub convention: Convention,
}

/// A set of the smaller extensions. All decode, whether or not they are in it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Extensions(u8);

#[allow(missing_docs)]
impl Extensions {
    pub const NONE: Extensions = Extensions(0);
    pub const ZBA: Extensions = Extensions(1);
    pub const ZBB: Extensions = Extensions(2);
    pub const ZBS: Extensions = Extensions(4);
    pub const ZICOND: Extensions = Extensions(8);
    pub const ZCB: Extensions = Extensions(16);
    const ALL: Extensions = Extensions(31);
    /// The base set is RV32E: an instruction that names a register past `x15` neither decodes nor encodes.
    pub const E: Extensions = Extensions(32);

    /// Those in either set. The result has the smaller base set only if both have.
    pub fn joined(self, other: Extensions) -> Extensions {
        Extensions((self.0 | other.0) & Extensions::ALL.0 | self.0 & other.0)
    }

    pub fn insert(&mut self, other: Extensions) {
        self.0 |= other.0;
    }

    pub fn contains(self, other: Extensions) -> bool {
        self.0 & other.0 == other.0
    }
}

/// A calling convention of RV32.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Convention {
    /// No value is passed or preserved in a floating-point register.
    Ilp32,
    /// Singles are.
    Ilp32f,
    /// Singles and doubles are.
    Ilp32d,
    /// That of RV32E, with 16 registers.
    Ilp32e,
    /// As `ilp32d`, with the system calls of RARS.
    Rars,
}

impl RiscV {
    /// The base instruction set, with `ilp32`.
    pub const I: RiscV = RiscV {
        multiply: false,
        atomic: false,
        single: false,
        double: false,
        compressed: false,
        extensions: Extensions::NONE,
        convention: Convention::Ilp32,
    };
    /// RV32IM, with `ilp32`.
    pub const IM: RiscV = RiscV { multiply: true, ..RiscV::I };
    /// RV32IMAC, with `ilp32`.
    pub const IMAC: RiscV = RiscV { atomic: true, compressed: true, ..RiscV::IM };
    /// RV32IMAFDC, with `ilp32d`.
    pub const IMAFDC: RiscV = RiscV { single: true, double: true, convention: Convention::Ilp32d, ..RiscV::IMAC };
    /// Every extension, with `ilp32d`.
    pub const FULL: RiscV = RiscV { extensions: Extensions::ALL, ..RiscV::IMAFDC };

    pub(crate) fn abi(self) -> &'static Abi {
        match self.convention {
            Convention::Ilp32 => &abi::ILP32,
            Convention::Ilp32f => &abi::ILP32F,
            Convention::Ilp32d => &abi::ILP32D,
            Convention::Ilp32e => &abi::ILP32E,
            Convention::Rars => &abi::RARS,
        }
    }
}

#[rustfmt::skip]
const REGISTERS: [&str; 64] = [
    "zero", "ra", "sp", "gp", "tp", "t0", "t1", "t2", "s0", "s1", "a0", "a1", "a2", "a3", "a4", "a5",
    "a6", "a7", "s2", "s3", "s4", "s5", "s6", "s7", "s8", "s9", "s10", "s11", "t3", "t4", "t5", "t6",
    "ft0", "ft1", "ft2", "ft3", "ft4", "ft5", "ft6", "ft7", "fs0", "fs1", "fa0", "fa1", "fa2", "fa3", "fa4", "fa5",
    "fa6", "fa7", "fs2", "fs3", "fs4", "fs5", "fs6", "fs7", "fs8", "fs9", "fs10", "fs11", "ft8", "ft9", "ft10", "ft11",
];

pub(crate) static FAMILY: Family = Family {
    registers: &REGISTERS,
    synonyms: &[("fp", Reg(8))],
    sigil: "",
    immediate_bits: 12,
    branch_bits: 13,
    jump_bits: 21,
    roles: system::ROLES,
    table: Table::new(
        0x0000_f07f,
        &[
            integer::COPIES_AND_CONSTANTS,
            integer::CALCULATIONS,
            integer::PRODUCTS,
            integer::ACCESSES,
            integer::ATOMICS,
            integer::JUMPS,
            bits::ADDRESSES,
            bits::BASIC,
            bits::SINGLE_BITS,
            bits::CONDITIONS,
            float::SINGLE,
            float::DOUBLE,
            float::EITHER,
            system::FLOAT_STATUS,
            system::SYSTEM,
            compressed::INTEGER,
            compressed::SINGLE,
            compressed::DOUBLE,
            compressed::FURTHER,
            compressed::FURTHER_PRODUCTS,
            compressed::FURTHER_BITS,
        ],
    ),
};

fn extensions(word: Word) -> RiscV {
    if let Isa::RiscV(riscv) = word.isa { riscv } else { RiscV::I }
}

fn has(word: Word, wanted: Extensions) -> bool {
    extensions(word).extensions.contains(wanted)
}

/// `addi`, in any of its encodings: a constant, a copy or a calculation.
fn add_immediate(dst: Reg, src: Reg, number: u32) -> Op {
    match (src, number) {
        (Reg::ZERO, _) => constant(dst, number),
        (_, 0) => copy(dst, src),
        _ => calc(Alu::Add, dst, src, number),
    }
}

/// Whether the instruction that starts with this byte is a halfword.
pub(crate) fn is_compressed(first: u8) -> bool {
    first & 3 != 3
}

pub(crate) static FLOAT_UNIT: FloatUnit = FloatUnit {
    quiet_bit_set: true,
    default_single: 0x7fc0_0000,
    default_double: 0x7ff8_0000_0000_0000,
    propagates_nan: false,
    invalid_conversion: InvalidConversion::NearestOrLargest,
    modes: &[Rounding::NearestEven, Rounding::TowardZero, Rounding::Down, Rounding::Up, Rounding::NearestAway],
    flags: [0, 1, 2, 3, 4],
    enable_and_cause: None,
    parts: &[(StatusPart::All, 0xff, 0), (StatusPart::Exceptions, 0x1f, 0), (StatusPart::Rounding, 0xe0, 5)],
};
