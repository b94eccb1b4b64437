//! Branches, calls and returns, alike on every ISA.

use super::Writer;
use crate::seal::assembler::{Jump, Spot};
use crate::seal::runtime::{Routine, Stop};
use aliasproof_isa::{Alu, Compare, Condition, Isa, Op, Operand, Reg};
use aliasproof_seal::{Label, NO_LABEL};

impl Writer<'_> {
    pub fn goto(&mut self, target: Spot) {
        self.asm.jump(Jump::to(target));
    }

    /// The condition that two registers stand in a relation. Unless that is equality, it may change `spare`.
    pub fn test(&mut self, compare: Compare, left: Reg, right: Reg, spare: Reg) -> Condition {
        let is_equality = matches!(compare, Compare::Eq | Compare::Ne);
        let nonzero = |reg, compare| Condition::Compare(compare, reg, Operand::Reg(Reg::ZERO));
        match self.isa {
            Isa::OpenRisc => {
                self.calc(Alu::Set(compare), Reg::FLAG, left, right);
                nonzero(Reg::FLAG, Compare::Ne)
            }
            Isa::Mips(_) if !is_equality => {
                let is_less = matches!(compare, Compare::Lt | Compare::LtUnsigned);
                self.calc(Alu::Set(if is_less { compare } else { compare.negated() }), spare, left, right);
                nonzero(spare, if is_less { Compare::Ne } else { Compare::Eq })
            }
            _ => Condition::Compare(compare, left, Operand::Reg(right)),
        }
    }

    /// A branch to a spot that is near. An order must be `Lt` or `Ge`, signed or not, and changes the register `back`.
    pub fn branch(&mut self, compare: Compare, left: Reg, right: Reg, target: Spot) {
        self.branch_far(compare, left, right, target, NO_LABEL);
    }

    /// A branch to any spot. What follows has the label `after`.
    pub fn branch_far(&mut self, compare: Compare, left: Reg, right: Reg, target: Spot, after: Label) {
        let condition = self.test(compare, left, right, self.regs.back);
        self.asm.jump(Jump { condition, after, ..Jump::to(target) });
    }

    /// A near branch on a register and a number, which is made in the register for cells.
    pub fn branch_on(&mut self, compare: Compare, left: Reg, number: u32, target: Spot) {
        let right = self.number_in(self.regs.cell, number);
        self.branch(compare, left, right, target);
    }

    /// A branch to `target` if `reg` has none of these bits. It changes the register for cells.
    pub fn branch_if_clear(&mut self, reg: Reg, bits: u32, target: Spot) {
        self.calc_number(Alu::And, self.regs.cell, reg, bits, self.regs.cell);
        self.branch(Compare::Eq, self.regs.cell, Reg::ZERO, target);
    }

    /// Does `body` unless the relation holds. What follows has the label `after`.
    pub fn unless(&mut self, (compare, left, right): (Compare, Reg, Reg), after: Label, body: impl FnOnce(&mut Self)) {
        let skip = self.asm.spot(after);
        self.branch(compare, left, right, skip);
        body(self);
        self.asm.place(skip);
    }

    /// Does `body` if `reg` has one of these bits. It changes the register for cells.
    pub fn if_any(&mut self, reg: Reg, bits: u32, after: Label, body: impl FnOnce(&mut Self)) {
        let skip = self.asm.spot(after);
        self.branch_if_clear(reg, bits, skip);
        body(self);
        self.asm.place(skip);
    }

    /// Calls `target` with its return address in `link`. It may change the register for cells.
    pub fn call_spot(&mut self, target: Spot, link: Reg, after: Label) {
        let usual = self.isa.abi().link;
        match self.isa {
            Isa::OpenRisc => {
                let slot = Some(self.asm.word_of(Op::Copy { dst: link, src: usual }));
                self.asm.jump(Jump { link: Some(usual), slot, after, ..Jump::to(target) });
            }
            Isa::Mips(_) if link != usual => {
                self.asm.address(self.regs.cell, target);
                self.asm.jump_through(self.regs.cell, 0, Some(link), None);
                self.asm.label(after);
            }
            _ => self.asm.jump(Jump { link: Some(link), after, ..Jump::to(target) }),
        }
        self.asm.note_call();
    }

    pub fn return_from_routine(&mut self) {
        self.asm.jump_through(self.regs.link, 0, None, None);
    }

    pub fn stop(&mut self, why: Stop) {
        self.go_to_routine(Routine::Stop(why));
    }
}
