//! New code as a list of operations with labels, before it has addresses.

mod layout;
mod schedule;

pub(crate) use layout::{Layout, lay_out};

use aliasproof_isa::{Address, Alu, Compare, Condition, Data, Isa, Op, Operand, Reg, Target};

/// A place in the new code.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Label(usize);

/// An instruction that does not move control.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Plain {
    pub op: Op,
    /// The input's instruction that it stands for.
    pub origin: u32,
    /// Whether it is encoded as that instruction was, which keeps what an [`Op`] leaves out.
    pub as_original: bool,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum To {
    Label(Label),
    Register(Reg, i32),
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Jump {
    pub condition: Condition,
    pub to: To,
    pub link: Option<Reg>,
    /// What the delay slot holds, on an ISA that has one.
    pub slot: Option<Plain>,
    /// Whether the slot is skipped if the jump is not taken.
    pub likely: bool,
    /// A register that may be used to reach a distant label.
    pub scratch: Option<Reg>,
    pub origin: u32,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Line {
    Label(Label),
    Plain(Plain),
    Jump(Jump),
    /// Padding up to this address.
    At(u32),
}

/// Code that is being written.
pub(crate) struct Code {
    pub isa: Isa,
    pub lines: Vec<Line>,
    /// The input's instruction that the next lines stand for, or 0.
    pub origin: u32,
    labels: usize,
}

impl Code {
    pub fn new(isa: Isa) -> Code {
        Code { isa, lines: Vec::new(), origin: 0, labels: 0 }
    }

    pub fn label(&mut self) -> Label {
        self.labels += 1;
        Label(self.labels - 1)
    }

    pub fn place(&mut self, label: Label) {
        self.lines.push(Line::Label(label));
    }

    pub fn op(&mut self, op: Op) {
        self.lines.push(Line::Plain(Plain { op, origin: self.origin, as_original: false }));
    }

    /// `op`, encoded as the instruction at [`Code::origin`] is.
    pub fn as_original(&mut self, op: Op) {
        self.lines.push(Line::Plain(Plain { op, origin: self.origin, as_original: true }));
    }

    pub fn copy(&mut self, dst: Reg, src: Reg) {
        match src {
            _ if dst == src || dst == Reg::ZERO => {}
            Reg::ZERO if dst.is_general() => self.constant(dst, 0),
            _ => self.op(Op::Copy { dst, src }),
        }
    }

    pub fn constant(&mut self, dst: Reg, value: u32) {
        self.isa.constant(dst, value).into_iter().for_each(|op| self.op(op));
    }

    /// `dst = left alu right`. An operand that changes nothing makes it a copy.
    pub fn calc(&mut self, dst: Reg, alu: Alu, left: Reg, right: Operand) {
        use Alu::{Add, And, Or, ShiftLeft, ShiftRight, ShiftRightSigned, Xor};
        match (alu, left, right) {
            _ if dst == Reg::ZERO => {}
            (Add | Or | Xor | ShiftLeft | ShiftRight | ShiftRightSigned, _, Operand::Imm(0))
            | (Add | Or | Xor, _, Operand::Reg(Reg::ZERO))
            | (And, _, Operand::Imm(u32::MAX)) => self.copy(dst, left),
            (Add | Or | Xor, Reg::ZERO, Operand::Reg(right)) => self.copy(dst, right),
            (_, Reg::ZERO, Operand::Imm(right)) => self.constant(dst, alu.apply(0, right)),
            _ => self.op(Op::Calc { dst, alu, left, right }),
        }
    }

    pub fn imm(&mut self, dst: Reg, alu: Alu, left: Reg, right: u32) {
        self.calc(dst, alu, left, Operand::Imm(right));
    }

    pub fn regs(&mut self, dst: Reg, alu: Alu, left: Reg, right: Reg) {
        self.calc(dst, alu, left, Operand::Reg(right));
    }

    /// Whether `alu` with this constant is one instruction.
    pub fn has_imm(&self, alu: Alu, right: u32) -> bool {
        self.isa.has(Op::Calc { dst: Reg(8), alu, left: Reg(9), right: Operand::Imm(right) })
    }

    /// Whether `distance` can be an access's offset.
    pub fn is_near(&self, distance: i32) -> bool {
        self.isa.immediates().contains(&distance)
    }

    /// `dst = src + distance`. Unless the distance [is near](Code::is_near) it changes `scratch`, which is not `src`.
    pub fn add(&mut self, dst: Reg, src: Reg, distance: i32, scratch: Reg) {
        if self.is_near(distance) || src == Reg::ZERO {
            return self.imm(dst, Alu::Add, src, distance as u32);
        }
        self.constant(scratch, distance as u32);
        self.regs(dst, Alu::Add, src, scratch);
    }

    /// `dst` gets the `count` bits of `src` from bit `from` up, moved to bit `to`, and zero in the others.
    pub fn field(&mut self, dst: Reg, src: Reg, from: u32, count: u32, to: u32) {
        let mask = u32::MAX >> (32 - count);
        let shift = |code: &mut Code, src| match to.checked_sub(from) {
            Some(up) => code.imm(dst, Alu::ShiftLeft, src, up),
            None => code.imm(dst, Alu::ShiftRight, src, from - to),
        };
        if (from + count, to) == (32, 0) || (from, to + count) == (0, 32) {
            shift(self, src);
        } else if self.has_imm(Alu::And, mask << from) {
            self.imm(dst, Alu::And, src, mask << from);
            shift(self, dst);
        } else if self.has_imm(Alu::And, mask << to) {
            shift(self, src);
            self.imm(dst, Alu::And, dst, mask << to);
        } else {
            let above = 32 - count - from;
            let raised = if above == 0 { src } else { dst };
            self.imm(raised, Alu::ShiftLeft, src, above);
            if from == 0 {
                return self.imm(dst, Alu::ShiftRight, raised, 32 - count - to);
            }
            self.imm(dst, Alu::ShiftRight, raised, 32 - count);
            self.imm(dst, Alu::ShiftLeft, dst, to);
        }
    }

    pub fn load(&mut self, dst: Reg, address: Address) {
        self.op(Op::Load { data: Data::Word(dst), address });
    }

    pub fn store(&mut self, src: Reg, address: Address) {
        self.op(Op::Store { data: Data::Word(src), address });
    }

    /// Ends the run.
    pub fn trap(&mut self) {
        self.op(Op::Trap(Condition::Always));
    }

    /// Adds an unconditional jump, and gives it for the caller to refine.
    pub fn jump(&mut self, to: To, refine: impl FnOnce(&mut Jump)) {
        let (condition, origin) = (Condition::Always, self.origin);
        let mut jump = Jump { condition, to, link: None, slot: None, likely: false, scratch: None, origin };
        refine(&mut jump);
        self.lines.push(Line::Jump(jump));
    }

    pub fn goto(&mut self, label: Label) {
        self.jump(To::Label(label), |_| ());
    }

    pub fn call(&mut self, label: Label, link: Reg) {
        self.jump(To::Label(label), |jump| (jump.link, jump.scratch) = (Some(link), Some(link)));
    }

    /// Goes to `label` if the comparison holds. It may change the flag, and `scratch`, which is neither operand.
    pub fn branch(&mut self, compare: Compare, left: Reg, right: Operand, scratch: Option<Reg>, label: Label) {
        // Every ISA can test two registers for equality, and make any test with a scratch register. If one could not,
        // the layout would report this branch as one that has no encoding.
        let direct = Condition::Compare(compare, left, right);
        let direct = || vec![Op::Jump { condition: direct, target: Target::Direct(0), link: None }];
        for op in self.isa.branch(compare, left, right, scratch, 0).unwrap_or_else(direct) {
            match op {
                Op::Jump { condition, .. } => self.jump(To::Label(label), |jump| jump.condition = condition),
                _ => self.op(op),
            }
        }
    }
}

/// The address `offset(base)`.
pub(crate) fn at(base: Reg, offset: i32) -> Address {
    Address { base, offset: Operand::Imm(offset as u32) }
}

/// The condition that holds exactly when `condition` does not.
pub(crate) fn negated(condition: Condition) -> Option<Condition> {
    match condition {
        Condition::Always => None,
        Condition::Compare(compare, left, right) => Some(Condition::Compare(compare.negated(), left, right)),
        Condition::Bit { reg, bit, set } => Some(Condition::Bit { reg, bit, set: !set }),
    }
}

impl Jump {
    /// The operation, given the address of its label.
    pub fn op(&self, label: u32) -> Op {
        let target = match self.to {
            To::Label(_) => Target::Direct(label),
            To::Register(reg, distance) => Target::Indirect(reg, distance),
        };
        Op::Jump { condition: self.condition, target, link: self.link }
    }
}
