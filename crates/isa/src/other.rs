//! Calculations on registers alone that do not fit [`crate::Op::Calc`].
//!
//! None reaches memory or moves control, and every register that one writes holds a calculation afterwards. An
//! analysis needs only [`crate::Op::reads`] and [`crate::Op::writes`]; a machine also needs the [`crate::FloatUnit`].

use crate::{Address, Control, Operand, Reg, StatusPart};

/// A calculation on registers alone.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[allow(missing_docs)]
pub enum Other {
    /// The 64-bit product goes to [`Reg::HI`] and [`Reg::LO`].
    Multiply {
        left: Reg,
        right: Operand,
        signed: bool,
        accumulate: Accumulate,
    },
    /// [`Reg::LO`] gets the quotient and [`Reg::HI`] the remainder. Where the quotient does not exist (a divisor of 0,
    /// or overflow), the divisor counts as 1.
    Divide {
        left: Reg,
        right: Reg,
        signed: bool,
    },
    /// `dst` gets the number in [`Reg::LO`]; then [`Reg::HI`] and [`Reg::LO`] get 0.
    TakeAccumulator {
        dst: Reg,
    },
    /// The lowest bits of `src` replace the adjacent bits of `dst` that `mask` selects.
    Insert {
        dst: Reg,
        src: Reg,
        mask: u32,
    },
    /// `dst` gets `left + right + CARRY`, and [`Reg::CARRY`] the carry out.
    AddWithCarry {
        dst: Reg,
        left: Reg,
        right: Operand,
    },
    /// `dst` gets the position, from 1 to 32, of the lowest or highest set bit of `src`, or 0 if there is none.
    FindOne {
        dst: Reg,
        src: Reg,
        highest: bool,
    },
    FloatUnary {
        op: FloatUnary,
        dst: Float,
        src: Float,
        rounding: Rounding,
    },
    FloatBinary {
        op: FloatBinary,
        dst: Float,
        left: Float,
        right: Float,
        rounding: Rounding,
    },
    /// `±(±(left × right) ± addend)`. Unless `fused`, the product is rounded before the sum.
    FloatMulAdd {
        dst: Float,
        left: Float,
        right: Float,
        addend: Float,
        negate_product: bool,
        negate_addend: bool,
        negate_result: bool,
        fused: bool,
        rounding: Rounding,
    },
    /// Whether the operands stand in `relation` goes to bit `bit` of `dst`, or as 0 or 1 to all of `dst`. A signalling
    /// NaN is an invalid operand, and so is a quiet one if `signals`.
    FloatCompare {
        dst: Reg,
        bit: Option<u8>,
        left: Float,
        right: Float,
        relation: Relation,
        signals: bool,
    },
    /// `dst` gets a part of [`Reg::FLOAT_STATUS`], which `src` then changes. See [`crate::FloatUnit::read`].
    FloatStatus {
        dst: Reg,
        part: StatusPart,
        change: StatusChange,
        src: Operand,
    },
    /// `dst` gets a number that the hardware chooses and a user program may read: a counter, a processor's number, a
    /// cache's line size. `number` says which. A machine may give any.
    ReadHardware {
        dst: Reg,
        number: u32,
    },
    /// An access to a control register. It faults in a user program.
    Control(Control),
    /// Waits for an interrupt (`wfi`, `wait`). It faults in a user program.
    Wait,
    /// Makes earlier stores visible to instruction fetch: those near `address` (`synci`), or all of them (`fence.i`,
    /// whose address is 0). It accesses nothing.
    SyncCode {
        address: Address,
    },
    /// Nothing on hardware. A simulator serves the request `code` with `argument`, and may put an answer in `results`,
    /// each perhaps [`Reg::ZERO`] (`l.nop K`).
    Simulator {
        code: u32,
        argument: Reg,
        results: [Reg; 2],
    },
    /// Reads `src` and writes `dst`, each perhaps [`Reg::ZERO`], with effects on state that the model leaves out:
    /// shadow registers, caches, the TLB, another coprocessor. It faults in a user program.
    Privileged {
        dst: Reg,
        src: [Reg; 2],
    },
}

/// What becomes of the 64-bit number already in [`Reg::HI`] and [`Reg::LO`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Accumulate {
    /// The product replaces it.
    Replace,
    /// The product is added to it.
    Add,
    /// The product is taken from it.
    Subtract,
}

/// An operand or result of the floating-point unit: its format and registers. A pair is `[lower, upper]`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Float {
    /// IEEE 754 binary32.
    Single(Reg),
    /// Binary32 in the lower word. A write sets every bit of the upper word; with any other upper word, a read gives
    /// the default NaN.
    Boxed([Reg; 2]),
    /// IEEE 754 binary64.
    Double([Reg; 2]),
    /// A signed 32-bit integer.
    Int(Reg),
    /// An unsigned 32-bit integer.
    Unsigned(Reg),
    /// A signed 64-bit integer.
    Long([Reg; 2]),
}

/// A floating-point operation on one operand.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[allow(missing_docs)]
pub enum FloatUnary {
    /// From the source's format to the destination's.
    Convert,
    SquareRoot,
    /// `1 / x`.
    Reciprocal,
    /// `1 / sqrt(x)`, rounded twice.
    ReciprocalSquareRoot,
    /// Clears the sign bit. This and the kinds below leave the status alone.
    Absolute,
    /// Flips the sign bit.
    Negate,
    /// The same 32 bits, in the destination's format.
    Bits,
    /// An integer with one of bits 0 to 9 set: for -∞, a negative normal, a negative subnormal, -0, +0, a positive
    /// subnormal, a positive normal, +∞, a signalling NaN, a quiet NaN.
    Classify,
}

/// A floating-point operation on two operands.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[allow(missing_docs)]
pub enum FloatBinary {
    Add,
    Sub,
    Mul,
    Div,
    /// IEEE 754's `minimumNumber`: -0 is below +0, and a NaN loses to a number.
    Min,
    Max,
    /// The left operand with the right one's sign. This and the kinds below leave the status alone.
    CopySign,
    CopyOppositeSign,
    /// The left operand, negated if the right one's sign bit is set.
    XorSign,
}

/// The outcomes of a floating-point comparison that count as true.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[allow(missing_docs)]
pub struct Relation {
    pub less: bool,
    pub equal: bool,
    pub greater: bool,
    pub unordered: bool,
}

/// How an inexact result is rounded.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[allow(missing_docs)]
pub enum Rounding {
    NearestEven,
    TowardZero,
    Down,
    Up,
    NearestAway,
    /// As [`crate::FloatUnit::rounding`] says.
    Dynamic,
}

/// How an operand changes a control register, or a part of the floating-point status.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum StatusChange {
    /// Not at all.
    Keep,
    /// It replaces the part.
    Replace,
    /// Its set bits are set.
    Set,
    /// Its set bits are cleared.
    Clear,
}

impl FloatUnary {
    /// Whether it may round or raise an exception, and so uses [`Reg::FLOAT_STATUS`].
    pub fn is_arithmetic(self) -> bool {
        !matches!(self, Self::Absolute | Self::Negate | Self::Bits | Self::Classify)
    }
}

impl FloatBinary {
    /// Whether it may round or raise an exception, and so uses [`Reg::FLOAT_STATUS`].
    pub fn is_arithmetic(self) -> bool {
        !matches!(self, Self::CopySign | Self::CopyOppositeSign | Self::XorSign)
    }
}

impl StatusChange {
    /// The part's new value.
    pub fn apply(self, part: u32, operand: u32) -> u32 {
        match self {
            Self::Keep => part,
            Self::Replace => operand,
            Self::Set => part | operand,
            Self::Clear => part & !operand,
        }
    }
}
