//! Instructions in the form that runs fastest.
//!
//! An instruction becomes one micro-operation for its own work, and one for each further thing that it does: overflow,
//! a link, a move of the stack pointer. The commonest operations have kinds of their own, so that one jump of the host
//! reaches their code; the rest run from their [`Op`].

use aliasproof_isa::{Address, Alu, Compare, Condition, Data, Op, Operand, Reg, RegSet, Target};

/// A register that no instruction reads. It takes the results that are sent to the zero register.
pub(crate) const SCRATCH: Reg = Reg(u8::MAX);

#[derive(Clone, Copy)]
pub(crate) struct Micro {
    pub kind: Kind,
    /// The register that is written or stored.
    pub data: Reg,
    pub left: Reg,
    /// The right operand is this register plus `constant`, and one of the two is zero.
    pub right: Reg,
    /// Counts the instructions of a block from 0.
    pub ordinal: u8,
    /// Whether the instruction stands in a delay slot.
    pub in_slot: bool,
    pub constant: u32,
    /// The address of the instruction.
    pub instruction: u32,
}

#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub(crate) enum Kind {
    Nop,
    /// `data` gets the right operand.
    Move,
    Add,
    Sub,
    And,
    Or,
    Xor,
    ShiftLeft,
    ShiftRight,
    RotateRight,
    Calc(Alu),
    /// The operation with which the hardware clears its extra bits.
    Clear(Alu),
    LoadByte(bool),
    LoadHalf(bool),
    LoadWord,
    StoreByte,
    StoreHalf,
    StoreWord,
    /// A branch compares two registers, and `constant` is its target.
    BranchEq,
    BranchNe,
    Branch(Compare),
    /// To `left` plus `constant`.
    JumpThrough,
    /// `data` gets the return address, `constant`.
    Link,
    /// Leaves the block unless its jump was taken.
    SkipSlot,
    /// The two kinds of [`aliasproof_isa::Overflow`], each with its operation.
    TrapOverflow(Alu),
    Carry(Alu),
    StackMoved(StackMove),
    /// On a board, a use of the floating-point unit, with whether it changes the unit's state.
    FloatUsed(bool),
    /// On a board, what follows a jump to itself.
    Spin,
    Semihost,
    /// Ends an instruction that has stored by its [`Op`], perhaps to code or to a timer.
    Stored,
    /// Adds 1 to the counter with the index `constant`.
    Count,
    /// Runs the operation with the index `constant`.
    General,
    /// A delay slot that holds a jump, or no instruction.
    JumpInSlot,
    Undecoded,
}

impl Kind {
    /// Whether it only calculates a register from its operands.
    pub fn is_arithmetic(self) -> bool {
        use Kind::*;
        matches!(self, Nop | Move | Add | Sub | And | Or | Xor | ShiftLeft | ShiftRight | RotateRight | Calc(_))
    }
}

/// How an instruction makes the new stack pointer.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum StackMove {
    /// By a calculation on the old one.
    Stepped,
    Constant,
    Replaced,
}

impl StackMove {
    /// How `op` writes `stack`, if it does. `derived` has the registers that the block has calculated from the present
    /// stack pointer so far.
    pub fn of(op: Op, stack: Reg, derived: &mut RegSet) -> Option<StackMove> {
        let reads_any = |regs: RegSet| !op.reads().intersection(regs).is_empty();
        let is_derived = match op {
            Op::Calc { .. } => reads_any(derived.with(stack)),
            Op::Copy { .. } => reads_any(*derived),
            _ => false,
        };
        if !op.writes().contains(stack) {
            *derived = if is_derived { derived.union(op.writes()) } else { derived.minus(op.writes()) };
            return None;
        }
        *derived = RegSet::EMPTY;
        Some(match op {
            _ if is_derived => StackMove::Stepped,
            Op::Const { .. } => StackMove::Constant,
            _ => StackMove::Replaced,
        })
    }
}

impl Micro {
    pub fn new(kind: Kind, data: Reg, left: Reg, right: Operand) -> Micro {
        let (right, constant) = match right {
            Operand::Reg(reg) => (reg, 0),
            Operand::Imm(constant) => (Reg::ZERO, constant),
        };
        Micro { kind, data, left, right, ordinal: 0, in_slot: false, constant, instruction: 0 }
    }

    pub fn with_constant(kind: Kind, constant: u32) -> Micro {
        Micro::new(kind, Reg::ZERO, Reg::ZERO, Operand::Imm(constant))
    }

    pub fn writing(kind: Kind, dst: Reg, left: Reg, right: Operand) -> Micro {
        Micro::new(kind, if dst == Reg::ZERO { SCRATCH } else { dst }, left, right)
    }

    /// The operation's own work, if it has a kind of its own.
    pub fn of(op: Op) -> Option<Micro> {
        Some(match op {
            Op::Nop => Micro::with_constant(Kind::Nop, 0),
            Op::Const { dst, value } => Micro::writing(Kind::Move, dst, Reg::ZERO, Operand::Imm(value)),
            Op::Copy { dst, src } => Micro::writing(Kind::Move, dst, Reg::ZERO, Operand::Reg(src)),
            Op::Calc { dst, alu, left, right } => Micro::writing(calculation(alu), dst, left, right),
            Op::Load { data, address: Address { base, offset } } => match data {
                Data::Byte { reg, signed } => Micro::writing(Kind::LoadByte(signed), reg, base, offset),
                Data::Half { reg, signed } => Micro::writing(Kind::LoadHalf(signed), reg, base, offset),
                Data::Word(reg) => Micro::writing(Kind::LoadWord, reg, base, offset),
                _ => return None,
            },
            Op::Store { data, address: Address { base, offset } } => match data {
                Data::Byte { reg, .. } => Micro::new(Kind::StoreByte, reg, base, offset),
                Data::Half { reg, .. } => Micro::new(Kind::StoreHalf, reg, base, offset),
                Data::Word(reg) => Micro::new(Kind::StoreWord, reg, base, offset),
                _ => return None,
            },
            Op::Jump { condition, target: Target::Direct(target), .. } => branch(condition, target)?,
            Op::Jump { condition: Condition::Always, target: Target::Indirect(reg, distance), .. } => {
                Micro::new(Kind::JumpThrough, Reg::ZERO, reg, Operand::Imm(distance as u32))
            }
            _ => return None,
        })
    }
}

fn calculation(alu: Alu) -> Kind {
    match alu {
        Alu::Add => Kind::Add,
        Alu::Sub => Kind::Sub,
        Alu::And => Kind::And,
        Alu::Or => Kind::Or,
        Alu::Xor => Kind::Xor,
        Alu::ShiftLeft => Kind::ShiftLeft,
        Alu::ShiftRight => Kind::ShiftRight,
        Alu::RotateRight => Kind::RotateRight,
        _ => Kind::Calc(alu),
    }
}

fn branch(condition: Condition, target: u32) -> Option<Micro> {
    let (compare, left, right) = match condition {
        Condition::Always => (Compare::Eq, Reg::ZERO, Reg::ZERO),
        Condition::Compare(compare, left, Operand::Reg(right)) => (compare, left, right),
        _ => return None,
    };
    let kind = match compare {
        Compare::Eq => Kind::BranchEq,
        Compare::Ne => Kind::BranchNe,
        _ => Kind::Branch(compare),
    };
    Some(Micro { left, right, ..Micro::with_constant(kind, target) })
}
