//! The ends of blocks.

use super::{Emitted, Emitter};
use crate::code::{Code, Label, Plain, To, negated};
use crate::program::{Action, Block, BlockId, End, FunctionId, Kind, Step};
use crate::report::Work;
use aliasproof_isa::{Compare, Op, Operand, Reg, RegSet, Target};

/// Up to this many cases are tested one after the other.
const LINEAR_CASES: usize = 3;

/// A tree of comparisons in the making.
struct Tree<'a> {
    value: Reg,
    /// What has been taken from the value.
    bias: u32,
    scratch: Reg,
    /// How many loans there were before it.
    loans: usize,
    otherwise: Option<BlockId>,
    labels: &'a [Label],
}

/// Some code reads registers that hold nothing, as when it fills a part of one. They must not hold a frame address that
/// the repair left there, or the rules would take that frame to be reached by pointers.
pub(super) fn clear(code: &mut Code, junk: RegSet) {
    junk.iter().filter(|reg| reg.is_general()).for_each(|reg| code.constant(reg, 0));
}

impl Emitter<'_> {
    /// The blocks to write. A dispatcher's tail calls stand in its tree.
    pub(super) fn block_order(&self) -> Vec<BlockId> {
        let count = if let Kind::Dispatcher(_) = self.function.kind { 1 } else { self.function.blocks.len() };
        let mut order: Vec<BlockId> = (0..count).collect();
        order[1..].sort_by_key(|id| self.function.blocks[*id].rank);
        order
    }

    pub(super) fn end(&mut self, block: &Block, labels: &[Label], following: Option<BlockId>) -> Emitted {
        match &block.end {
            End::Goto(next) => self.code.goto(labels[*next]),
            End::Branch { condition, slot, likely, taken, other } => {
                let opposite = negated(*condition).filter(|_| following == Some(*taken) && !likely);
                let (condition, taken, other) =
                    opposite.map_or((*condition, taken, other), |opposite| (opposite, other, taken));
                let slot = slot.as_ref().map(|step| Plain {
                    op: step.op(),
                    origin: step.address,
                    as_original: matches!(step.action, Action::Original(_)),
                });
                self.code.jump(To::Label(labels[*taken]), |jump| {
                    (jump.condition, jump.slot, jump.likely) = (condition, slot, *likely && slot.is_some());
                });
                self.code.goto(labels[*other]);
            }
            End::Switch(reg, cases, otherwise) => self.switch(*reg, cases, *otherwise, labels)?,
            End::Return(link) => {
                self.epilogue()?;
                self.code.jump(To::Register(*link, 0), |_| ());
            }
            End::Tail(callee) => self.tail_call(*callee)?,
            End::Leave(Op::Jump { target: Target::Indirect(reg, distance), .. }) => {
                self.code.jump(To::Register(*reg, *distance), |_| ());
            }
            End::Leave(op) => {
                self.epilogue()?;
                self.code.as_original(*op);
            }
            End::Stop => self.code.trap(),
        }
        Ok(())
    }

    pub(super) fn call(&mut self, step: &Step, callee: FunctionId, after: RegSet) -> Emitted {
        self.prepare_stack(step, callee)?;
        self.code.call(self.context.labels[callee], self.abi.link);
        clear(self.code, self.context.liveness.junk_after(callee, after));
        self.written.callees.push(callee);
        self.fetch_entry_stack()
    }

    fn tail_call(&mut self, callee: FunctionId) -> Emitted {
        self.epilogue()?;
        let scratch = self.free(RegSet::EMPTY);
        self.code.jump(To::Label(self.context.labels[callee]), |jump| jump.scratch = scratch);
        self.written.callees.push(callee);
        Ok(())
    }

    /// Code addresses in registers and in memory stay those of the input, so each is looked up among the cases.
    fn switch(&mut self, reg: Reg, cases: &[(u32, BlockId)], otherwise: Option<BlockId>, labels: &[Label]) -> Emitted {
        if !matches!(self.function.kind, Kind::Dispatcher(_)) {
            self.count(Work::ComputedJump);
        }
        let loans = self.loans.len();
        self.take(reg);
        self.park_flag()?;
        let mut tree = Tree { value: reg, bias: 0, scratch: self.borrow()?, loans, otherwise, labels };
        if let [(lowest, _), _, .., (highest, _)] = cases
            && self.code.is_near((highest - lowest) as i32)
            && let Ok(biased) = self.take_free()
        {
            self.code.add(biased, reg, lowest.wrapping_neg() as i32, biased);
            (tree.value, tree.bias) = (biased, *lowest);
        }
        self.tree(&tree, cases)?;
        self.loans.truncate(loans);
        Ok(())
    }

    fn tree(&mut self, tree: &Tree, cases: &[(u32, BlockId)]) -> Emitted {
        let test = |this: &mut Self, compare, address: u32, label| {
            this.code.branch(compare, tree.value, Operand::Imm(address - tree.bias), Some(tree.scratch), label);
        };
        if cases.len() > LINEAR_CASES {
            let ((lower, upper), label) = (cases.split_at(cases.len() / 2), self.code.label());
            test(self, Compare::GeUnsigned, upper[0].0, label);
            self.tree(tree, lower)?;
            self.code.place(label);
            return self.tree(tree, upper);
        }
        let is_dispatcher = matches!(self.function.kind, Kind::Dispatcher(_));
        for &(address, block) in cases {
            if self.loans.len() == tree.loans && !is_dispatcher {
                test(self, Compare::Eq, address, tree.labels[block]);
                continue;
            }
            let next = self.code.label();
            test(self, Compare::Ne, address, next);
            self.repay(tree.loans)?;
            match self.function.blocks[block].end {
                End::Tail(callee) if is_dispatcher => self.tail_call(callee)?,
                _ => self.code.goto(tree.labels[block]),
            }
            self.code.place(next);
        }
        match tree.otherwise {
            Some(block) => {
                self.repay(tree.loans)?;
                self.code.goto(tree.labels[block]);
            }
            None => self.code.trap(),
        }
        Ok(())
    }
}
