//! The code of one function as it is generated: its registers, and the instructions that statements are made of.

use super::Plan;
use super::frame::Frame;
use super::pointer::Pointer;
use crate::program::{Code, Encoding, Label, Line, Role, add};
use aliasproof_isa::{Abi, Address, Alu, Compare, Condition, Data, Isa, Op, Operand, Reg, RegSet, Target};

pub(super) struct Body<'p, 'r> {
    pub plan: &'p mut Plan<'r>,
    pub isa: Isa,
    pub abi: &'static Abi,
    pub scratch: [Reg; 3],
    pub lines: Vec<Line>,
    /// Holds the number that all data is mixed into, and that all choices depend on.
    pub sum: Reg,
    /// The registers that can be taken, which keep their values over any statement.
    pub free: Vec<Reg>,
    /// Those that have been taken at some time.
    pub used: RegSet,
    /// The pointers in scope.
    pub pointers: Vec<Pointer>,
    pub frame: Frame,
    pub may_call: bool,
}

impl<'p, 'r> Body<'p, 'r> {
    pub fn new(plan: &'p mut Plan<'r>, may_call: bool) -> Self {
        let (isa, mut free) = (plan.program.isa, plan.saved.clone());
        if !may_call {
            free.extend(&plan.temporaries);
        }
        let sum = free.remove(free.len() - 1);
        let (abi, scratch, used) = (isa.abi(), plan.scratch, RegSet::of(&[sum]));
        let frame = Frame::new(abi);
        Body { plan, isa, abi, scratch, lines: Vec::new(), sum, free, used, pointers: Vec::new(), frame, may_call }
    }

    /// A register until the end of the scope. A statement takes all that it needs before it starts to branch, so that
    /// it can give up if there is none.
    pub fn take(&mut self) -> Option<Reg> {
        self.free.pop().inspect(|reg| self.used.insert(*reg))
    }

    /// Runs `generate`, and then gives up the registers and pointers that it came by.
    pub fn scope<T>(&mut self, generate: impl FnOnce(&mut Self) -> T) -> T {
        let outer = (self.free.clone(), self.pointers.clone());
        let result = generate(self);
        (self.free, self.pointers) = outer;
        result
    }

    pub fn emit_as(&mut self, role: Role, op: Op) {
        let encoding = if self.plan.compressed { Encoding::Short } else { Encoding::Usual };
        self.lines.push(Line::Code(Code { op, label: None, role, encoding }));
    }

    pub fn emit(&mut self, op: Op) {
        self.emit_as(Role::Other, op);
    }

    pub fn emit_with(&mut self, op: Op, label: Label) {
        self.lines.push(Line::Code(Code { label: Some(label), ..op.into() }));
    }

    pub fn place(&mut self, label: Label) {
        self.lines.push(Line::Label(label));
    }

    pub fn copy(&mut self, dst: Reg, src: Reg) {
        self.emit(Op::Copy { dst, src });
    }

    pub fn copy_pointer(&mut self, dst: Reg, src: Reg) {
        self.emit_as(Role::Pointer, Op::Copy { dst, src });
    }

    pub fn calc(&mut self, alu: Alu, dst: Reg, left: Reg, right: impl Into<Operand>) {
        self.emit(Op::Calc { dst, alu, left, right: right.into() });
    }

    pub fn constant(&mut self, role: Role, dst: Reg, value: u32) {
        self.isa.constant(dst, value).into_iter().for_each(|op| self.emit_as(role, op));
    }

    pub fn code_address(&mut self, dst: Reg, label: Label) {
        self.emit_with(Op::Const { dst, value: 0 }, label);
        self.emit_with(add(dst, dst, 0), label);
    }

    pub fn load(&mut self, role: Role, reg: Reg, width: u32, base: Reg, offset: i32) {
        let data = data(reg, width, self.plan.rng.bool());
        self.emit_as(role, Op::Load { data, address: Address { base, offset: Operand::Imm(offset as u32) } });
    }

    pub fn store(&mut self, role: Role, reg: Reg, width: u32, base: Reg, offset: i32) {
        let data = data(reg, width, false);
        self.emit_as(role, Op::Store { data, address: Address { base, offset: Operand::Imm(offset as u32) } });
    }

    /// A jump to a label, or a call if there is a `link`.
    pub fn jump(&mut self, label: Label, link: Option<Reg>) {
        self.emit_with(Op::Jump { condition: Condition::Always, target: Target::Direct(0), link }, label);
    }

    pub fn jump_through(&mut self, role: Role, reg: Reg, link: Option<Reg>) {
        self.emit_as(role, Op::Jump { condition: Condition::Always, target: Target::Indirect(reg, 0), link });
    }

    /// May change the last scratch register.
    pub fn branch(&mut self, compare: Compare, left: Reg, right: impl Into<Operand>, label: Label) {
        let ops = self.isa.branch(compare, left, right.into(), Some(self.scratch[2]), 0);
        for op in ops.expect("every ISA can branch, given a scratch register") {
            if matches!(op, Op::Jump { .. }) { self.emit_with(op, label) } else { self.emit(op) }
        }
    }

    /// A scratch register that holds 0 about half of the time.
    pub fn coin(&mut self) -> Reg {
        let bit = 1u32 << self.plan.rng.u32(..5);
        self.calc(Alu::And, self.scratch[0], self.sum, bit);
        self.scratch[0]
    }

    pub fn mix_in(&mut self, reg: Reg) {
        let alu = if self.plan.rng.bool() { Alu::Add } else { Alu::Xor };
        self.calc(alu, self.sum, self.sum, reg);
    }
}

fn data(reg: Reg, width: u32, signed: bool) -> Data {
    match width {
        1 => Data::Byte { reg, signed },
        2 => Data::Half { reg, signed },
        _ => Data::Word(reg),
    }
}

impl Plan<'_> {
    /// A likely branch has its slot already.
    pub(super) fn with_delay_slots(&mut self, lines: Vec<Line>) -> Vec<Line> {
        let (mut filled, mut first_movable) = (Vec::with_capacity(lines.len() * 5 / 4), 0);
        for line in lines {
            filled.push(line);
            let Line::Code(jump @ Code { op: Op::Jump { .. }, .. }) = line else { continue };
            if jump.encoding == Encoding::Likely {
                first_movable = filled.len() + 1;
                continue;
            }
            let commutes = |op: Op| {
                let touched = op.reads().union(op.writes());
                op != Op::SystemCall
                    && op.writes().intersection(jump.op.reads()).is_empty()
                    && touched.intersection(jump.op.writes()).is_empty()
            };
            match &mut filled[first_movable..] {
                [.., Line::Code(before), Line::Code(last)] if commutes(before.op) && !self.one_in(4) => {
                    std::mem::swap(before, last);
                    self.note("filled delay slot");
                }
                _ => filled.push(Line::Code(Op::Nop.into())),
            }
            first_movable = filled.len();
        }
        filled
    }
}
