//! Rearrangements within a function that keep its meaning, and leave room for what the repair adds.

use super::liveness::Local;
use super::{Action, Block, End, Function, Step, moved};
use crate::code::at;
use aliasproof_isa::{Abi, Address, Data, Isa, Op, Operand, Reg, RegSet};
use aliasproof_rules::Number;

impl Function {
    /// Takes out of its delay slot each step that `is_rewritten`: to before the branch, or else onto the branch's edges.
    /// A load that the compiler hoisted from one side goes back there, if `may_drop_loads`.
    pub fn empty_slots(&mut self, live: &Local, is_rewritten: impl Fn(&Step) -> bool, may_drop_loads: bool) {
        for id in 0..self.blocks.len() {
            let (mut edges, count) = (Vec::new(), self.blocks.len());
            let ranks =
                self.blocks[id].successors().next().map(|taken| (self.blocks[id].rank, self.blocks[taken].rank));
            let block = &mut self.blocks[id];
            let End::Branch { condition, slot, likely, taken, other } = &mut block.end else { continue };
            let (Some(step), Some((own, target))) = (slot.take_if(|step| is_rewritten(step)), ranks) else { continue };
            let writes = step.op().writes();
            let is_used = |edge: &usize| !writes.intersection(live.entries[*edge]).is_empty();
            let is_hoisted = may_drop_loads && matches!(step.op(), Op::Load { .. }) && is_used(taken) != is_used(other);
            let on_other = !std::mem::take(likely) && (!is_hoisted || is_used(other));
            let on_taken = !is_hoisted || is_used(taken);
            if on_taken && on_other && writes.intersection(Op::Trap(*condition).reads()).is_empty() {
                block.steps.push(*step);
                continue;
            }
            // The edge of a loop runs into its first block, and the other edge follows the branch.
            let taken_rank = if target <= own { (target.0, false) } else { (u32::MAX, false) };
            for (wanted, edge, rank) in [(on_taken, taken, taken_rank), (on_other, other, own)] {
                if wanted {
                    let next = std::mem::replace(edge, count + edges.len());
                    let edge =
                        Block::new(step.address, block.frame_after.clone(), vec![(*step).clone()], End::Goto(next));
                    edges.push(Block { rank, ..edge });
                }
            }
            self.blocks.extend(edges);
        }
    }

    /// Gives each step that `folds` its known result as a constant.
    pub fn fold(&mut self, folds: impl Fn(&Step) -> bool) {
        for step in self.blocks.iter_mut().flat_map(|block| &mut block.steps).filter(|step| folds(step)) {
            if let (Number::Known(value), Some(dst)) = (step.result, step.op().writes().iter().next()) {
                *step = Step {
                    frame: std::mem::take(&mut step.frame),
                    ..Step::new(step.address, Op::Const { dst, value }, step.stack)
                };
            }
        }
    }

    /// Takes the base register from each access that `is_located`, so that it need not be calculated.
    pub fn drop_bases(&mut self, is_located: impl Fn(&Step) -> bool) {
        for step in self.blocks.iter_mut().flat_map(|block| &mut block.steps).filter(|step| is_located(step)) {
            if let Action::Original(op) | Action::New(op) = &mut step.action {
                *op = moved(*op, at(Reg::ZERO, 0));
            }
        }
    }

    /// Marks the first half of each unaligned load whose second half is the next use of its register.
    pub fn mark_pairs(&mut self, isa: Isa) {
        let half = |step: &Step| match step.op() {
            Op::Load {
                data: data @ (Data::Left(reg) | Data::Right(reg)),
                address: Address { base, offset: Operand::Imm(offset) },
            } => {
                let is_first_byte = matches!(data, Data::Left(_)) == isa.big_endian();
                Some(((reg, base, offset.wrapping_sub(if is_first_byte { 0 } else { 3 })), is_first_byte))
            }
            _ => None,
        };
        for steps in self.blocks.iter_mut().map(|block| &mut block.steps) {
            for index in 0..steps.len() {
                let Some((word @ (reg, base, _), side)) = half(&steps[index]) else { continue };
                let interferes = |step: &&Step| {
                    let (reads, writes) = (step.reads(isa.abi()), step.writes(isa.abi()));
                    reads.union(writes).contains(reg) || writes.contains(base) || matches!(step.action, Action::Call(_))
                };
                let next = steps[index + 1..].iter().find(interferes);
                steps[index].starts_pair = reg != base && next.and_then(half) == Some((word, !side));
            }
        }
    }

    /// Drops the steps whose results nothing reads.
    pub fn remove_dead(&mut self, live: &Local, abi: &Abi) {
        for block in &mut self.blocks {
            let mut after = live.at_end(block);
            block.steps.reverse();
            block.steps.retain(|step| {
                let is_needed = !step.is_dead(abi, after);
                if is_needed {
                    after = live.before(step, after);
                }
                is_needed
            });
            block.steps.reverse();
        }
    }

    /// Moves each comparison that sets the flag as late as it can go, so that the flag is seldom live at an access.
    pub fn sink_comparisons(&mut self, abi: &Abi) {
        for steps in self.blocks.iter_mut().map(|block| &mut block.steps) {
            for index in 1..steps.len() {
                let (comparison, next) = (steps[index - 1].op(), &steps[index]);
                let passes = matches!(comparison, Op::Calc { dst: Reg::FLAG, .. })
                    && matches!(
                        next.op(),
                        Op::Load { .. } | Op::Store { .. } | Op::Calc { .. } | Op::Const { .. } | Op::Copy { .. }
                    )
                    && !comparison.reads().contains(abi.stack)
                    && !next.reads(abi).contains(Reg::FLAG)
                    && next.writes(abi).intersection(comparison.reads().with(Reg::FLAG)).is_empty();
                if passes {
                    steps.swap(index - 1, index);
                }
            }
        }
    }

    /// Keeps the return address of a function without calls in `spare`, so that the link register is free in between.
    pub fn free_link(&mut self, link: Reg, spare: Reg) {
        let copy = |block: &Block, dst, src| Step::new(block.end_address, Op::Copy { dst, src }, Number::Stack(0));
        for (id, block) in self.blocks.iter_mut().enumerate() {
            if id == 0 {
                block.steps.insert(0, copy(block, spare, link));
            }
            if matches!(block.end, End::Return(_) | End::Tail(_)) {
                block.steps.push(copy(block, link, spare));
            }
        }
    }

    /// Every register that one of its instructions names.
    pub fn mentioned(&self, abi: &Abi) -> RegSet {
        let by_step = |step: &Step| match step.action {
            Action::Call(_) => RegSet::of(&[abi.link]),
            _ if step.op() == Op::SystemCall => step.reads(abi).union(abi.system_call.clobbered),
            _ => step.reads(abi).union(step.writes(abi)),
        };
        let by_end = |block: &Block| match block.end {
            End::Branch { condition, .. } => Op::Trap(condition).reads(),
            End::Switch(reg, ..) => RegSet::of(&[reg]),
            End::Leave(_) => RegSet::ALL,
            End::Goto(_) | End::Return(_) | End::Tail(_) | End::Stop => RegSet::EMPTY,
        };
        self.steps().map(by_step).chain(self.blocks.iter().map(by_end)).fold(RegSet::EMPTY, RegSet::union)
    }
}
