//! New code as a list of operations with labels, before it has addresses.

mod layout;
mod schedule;

pub(crate) use layout::{Layout, lay_out};

use aliasproof_isa::{Compare, Condition, Isa, Op, Operand, Reg, Target};

/// A place in the new code.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Label(usize);

/// An instruction that does not move control.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Plain {
    pub op: Op,
    /// The input's instruction that it stands for.
    pub origin: Option<u32>,
    /// Whether it is encoded as that instruction was, which keeps what an [`Op`] leaves out.
    pub as_original: bool,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum To {
    Label(Label),
    /// Code outside the file.
    Address(u32),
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
    pub origin: Option<u32>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Line {
    Label(Label),
    Plain(Plain),
    Jump(Jump),
}

/// Code that is being written.
pub(crate) struct Code {
    pub isa: Isa,
    pub lines: Vec<Line>,
    /// The input's instruction that the next lines stand for.
    pub origin: Option<u32>,
    labels: usize,
}

impl Code {
    pub fn new(isa: Isa) -> Code {
        Code { isa, lines: Vec::new(), origin: None, labels: 0 }
    }

    pub fn label(&mut self) -> Label {
        self.labels += 1;
        Label(self.labels - 1)
    }

    pub fn place(&mut self, label: Label) {
        self.lines.push(Line::Label(label));
    }

    pub fn plain(&mut self, plain: Plain) {
        self.lines.push(Line::Plain(plain));
    }

    fn op(&mut self, op: Op) {
        self.plain(Plain { op, origin: self.origin, as_original: false });
    }

    pub fn constant(&mut self, dst: Reg, value: u32) {
        self.isa.constant(dst, value).into_iter().for_each(|op| self.op(op));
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
            To::Address(address) => Target::Direct(address),
            To::Register(reg, distance) => Target::Indirect(reg, distance),
        };
        Op::Jump { condition: self.condition, target, link: self.link }
    }
}
