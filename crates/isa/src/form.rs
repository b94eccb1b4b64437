//! The one instruction form that every ISA decodes into.
//!
//! The decoder alone says what is a constant ([`Op::Const`]), a copy ([`Op::Copy`], [`Op::Select`]) or a calculation
//! (every other operation that writes a register).

use crate::{Other, Reg};
use serde::{Deserialize, Serialize};

/// A decoded instruction.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Instruction {
    /// What it does.
    pub op: Op,
    /// Its length in bytes.
    pub size: u8,
    /// Whether the next instruction runs before control moves.
    pub delay: Delay,
}

/// What becomes of the instruction after a branch or jump.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Delay {
    /// There is no delay slot.
    None,
    /// The slot runs after the condition and target are read and the link is written, taken or not.
    Always,
    /// As `Always` when taken; the slot is skipped otherwise.
    IfTaken,
}

/// An operand of a calculation or a comparison.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Operand {
    /// A register's value.
    Reg(Reg),
    /// A constant, already extended to 32 bits.
    Imm(u32),
}

/// An operation on two words.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
#[allow(missing_docs)]
pub enum Alu {
    Add,
    Sub,
    And,
    Or,
    Xor,
    Nor,
    Nand,
    ShiftLeft,
    ShiftRight,
    ShiftRightSigned,
    RotateRight,
    Mul,
    MulHigh,
    MulHighUnsigned,
    MulHighMixed,
    Div,
    DivUnsigned,
    Rem,
    RemUnsigned,
    /// 1 if the comparison holds, else 0.
    Set(Compare),
    /// The field of the first operand that the second, a mask of adjacent bits, selects, moved down to bit 0.
    Extract,
    /// The first operand, sign-extended from as many bits as the second says.
    SignExtend,
    /// The three below ignore their second operand.
    LeadingZeros,
    LeadingOnes,
    SwapBytesInHalves,
    /// The four below ignore it too.
    TrailingZeros,
    CountOnes,
    SwapBytes,
    /// Each byte that is not 0 becomes 0xff.
    FillBytes,
    /// The first operand, shifted left by so many bits, plus the second.
    Shift1Add,
    Shift2Add,
    Shift3Add,
    /// In these three, the second operand is inverted.
    AndNot,
    OrNot,
    XorNot,
    RotateLeft,
    Min,
    Max,
    MinUnsigned,
    MaxUnsigned,
    /// In these four, the second operand numbers a bit of the first.
    ClearBit,
    SetBit,
    FlipBit,
    TakeBit,
    /// The first operand if the second is 0, else 0.
    KeepIfZero,
    KeepIfNonZero,
}

/// A comparison of two words.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
#[allow(missing_docs)]
pub enum Compare {
    Eq,
    Ne,
    Lt,
    Le,
    Gt,
    Ge,
    LtUnsigned,
    LeUnsigned,
    GtUnsigned,
    GeUnsigned,
}

/// What a branch, a select or a trap tests.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Condition {
    /// It always holds. `beq zero,zero` and the like decode to this.
    Always,
    /// A comparison of a register with an operand. A branch or select that tests for zero names [`Reg::ZERO`].
    Compare(Compare, Reg, Operand),
    /// Bit `bit` of `reg` is `set`.
    #[allow(missing_docs)]
    Bit { reg: Reg, bit: u8, set: bool },
}

/// The address of an access: the calculation `base + offset`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[allow(missing_docs)]
pub struct Address {
    pub base: Reg,
    pub offset: Operand,
}

/// Which bytes an access moves, and the registers that it moves them to or from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[allow(missing_docs)]
pub enum Data {
    /// `signed` is false in a store.
    Byte {
        reg: Reg,
        signed: bool,
    },
    Half {
        reg: Reg,
        signed: bool,
    },
    Word(Reg),
    /// A word loaded into `lower`, the lower word of a 64-bit register whose `upper` word gets the constant with all
    /// bits set (`flw`). Never in a store.
    Boxed {
        lower: Reg,
        upper: Reg,
    },
    /// Two words under one address calculation; the byte order says which comes first.
    Double {
        lower: Reg,
        upper: Reg,
    },
    /// The most significant bytes of `reg`, and the bytes from the address to the less significant end of its aligned
    /// word (`lwl`, `swl`). A load keeps the other bytes of `reg`.
    Left(Reg),
    /// The mirror image of `Left` (`lwr`, `swr`).
    Right(Reg),
}

/// Where a branch or a jump goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Target {
    /// To this address.
    Direct(u32),
    /// To the register's number plus a distance.
    Indirect(Reg, i32),
}

/// What an atomic operation stores, given the word that it loaded and its source register.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[allow(missing_docs)]
pub enum Combine {
    /// A copy of the source. Every other kind is a calculation.
    Swap,
    Add,
    And,
    Or,
    Xor,
    Min,
    Max,
    MinUnsigned,
    MaxUnsigned,
}

/// What an instruction does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[allow(missing_docs)]
pub enum Op {
    /// Nothing that a register or memory shows: also barriers, prefetches and results sent to the zero register.
    Nop,
    Const {
        dst: Reg,
        value: u32,
    },
    Copy {
        dst: Reg,
        src: Reg,
    },
    /// Both words of a 64-bit register, `[lower, upper]`, copied if the condition holds.
    CopyPair {
        dst: [Reg; 2],
        src: [Reg; 2],
        condition: Condition,
    },
    /// A copy of `then` if the condition holds, else of `otherwise`.
    Select {
        dst: Reg,
        condition: Condition,
        then: Reg,
        otherwise: Reg,
    },
    Calc {
        dst: Reg,
        alu: Alu,
        left: Reg,
        right: Operand,
    },
    Load {
        data: Data,
        address: Address,
    },
    Store {
        data: Data,
        address: Address,
    },
    /// A word load that starts a reservation.
    LoadLinked {
        dst: Reg,
        address: Address,
    },
    /// A word store that may not happen; `status` gets `success` if it did, and `success ^ 1` if not.
    StoreConditional {
        src: Reg,
        address: Address,
        status: Reg,
        success: u32,
    },
    /// Loads a word into `dst` and stores it back combined with `src`.
    Atomic {
        dst: Reg,
        src: Reg,
        address: Address,
        combine: Combine,
    },
    /// A branch, jump, call or return. `link` gets the address after the instruction and its slot, taken or not.
    Jump {
        condition: Condition,
        target: Target,
        link: Option<Reg>,
    },
    /// A Linux system call, by the convention of [`crate::Abi::system_call`].
    SystemCall,
    /// Ends the run with a fault if the condition holds.
    Trap(Condition),
    /// Leaves for an address that no register shows (`eret`, `mret`, `l.rfe`).
    ExceptionReturn,
    /// Any other calculation on registers alone.
    Other(Other),
}

/// What a calculation does, beside its [`Op`], when its result does not fit in a word. Only a machine
/// needs it: a trap ends the run, and only [`Other::AddWithCarry`] reads the carry.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub struct Overflow {
    /// If true, signed overflow faults. If false, [`Reg::CARRY`] gets the unsigned carry or borrow.
    pub traps: bool,
    /// A sum, a difference, an unsigned product, or an unsigned quotient, which overflows if the divisor is 0.
    pub alu: Alu,
    pub left: Reg,
    pub right: Operand,
}
