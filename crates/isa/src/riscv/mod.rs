//! RV32IMAFDC with Zicsr, Zifencei and the privileged instructions.

mod abi;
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
    /// Which values are passed and preserved in floating-point registers.
    pub float_abi: FloatAbi,
}

/// The widest values that the calling convention keeps in floating-point registers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FloatAbi {
    /// `ilp32`.
    Soft,
    /// `ilp32f`.
    Single,
    /// `ilp32d`.
    Double,
}

impl RiscV {
    /// The base instruction set, with `ilp32`.
    pub const I: RiscV = RiscV {
        multiply: false,
        atomic: false,
        single: false,
        double: false,
        compressed: false,
        float_abi: FloatAbi::Soft,
    };
    /// RV32IM, with `ilp32`.
    pub const IM: RiscV = RiscV { multiply: true, ..RiscV::I };
    /// RV32IMAC, with `ilp32`.
    pub const IMAC: RiscV = RiscV { atomic: true, compressed: true, ..RiscV::IM };
    /// Every extension, with `ilp32d`.
    pub const IMAFDC: RiscV = RiscV { single: true, double: true, float_abi: FloatAbi::Double, ..RiscV::IMAC };

    pub(crate) fn abi(self) -> &'static Abi {
        match self.float_abi {
            FloatAbi::Soft => &abi::ILP32,
            FloatAbi::Single => &abi::ILP32F,
            FloatAbi::Double => &abi::ILP32D,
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
            float::SINGLE,
            float::DOUBLE,
            float::EITHER,
            system::FLOAT_STATUS,
            system::SYSTEM,
            compressed::INTEGER,
            compressed::SINGLE,
            compressed::DOUBLE,
        ],
    ),
};

fn extensions(word: Word) -> RiscV {
    if let Isa::RiscV(riscv) = word.isa { riscv } else { RiscV::I }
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
