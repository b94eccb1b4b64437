//! What one function does with its frame.

use crate::code::at;
use crate::program::{Access, Action, Block, End, Function, Liveness, Local, Step, moved};
use aliasproof_isa::{Abi, Address, Alu, Op, Operand, Reg, RegSet};
use aliasproof_rules::Number;
use std::collections::{BTreeMap, BTreeSet};

/// The accesses to one word of the frame.
#[derive(Clone, Copy)]
pub(super) struct Word {
    /// For each byte, the start and the width of the first access to it.
    shapes: [Option<(i32, u32)>; 4],
    /// Whether accesses overlap at different starts or widths.
    pub mixed: bool,
    /// Whether anything but a saved register is stored to it.
    pub holds_data: bool,
    pub is_loaded: bool,
    /// The stack pointer at the first store that saves a register.
    pub saved_at: Option<i32>,
}

#[derive(Default)]
pub(super) struct Survey {
    pub words: BTreeMap<i32, Word>,
    /// The frame addresses that go anywhere but into an access at a known place.
    pub anchors: BTreeSet<i32>,
    /// The lowest place that is in use.
    pub bottom: i32,
    /// The end of the highest access.
    pub top: i32,
    /// Whether the stack pointer's distance from its entry value is ever unknown, or is not 0 on the way out.
    pub dynamic: bool,
    pub moves_stack: bool,
    /// The stack pointer at each instruction that uses it as data, and so needs the number that it had.
    pub exact_depths: BTreeSet<i32>,
    /// Whether a system call may read arguments from the caller's frame.
    pub passes_on_frame: bool,
    /// Whether the last argument register is stored just below the caller's frame.
    pub extends_arguments: bool,
    /// The first access below the stack pointer.
    pub below_stack: Option<u32>,
}

impl Survey {
    pub fn of(function: &Function, live: &Local, liveness: &Liveness, abi: &Abi) -> Survey {
        let mut survey = Survey::default();
        for block in &function.blocks {
            block.all_steps().for_each(|step| survey.step(step, liveness, abi));
            survey.indexing(block, function, abi);
            survey.end(block, function, live, abi);
        }
        survey
    }

    /// The words that only ever hold a saved register, each with the stack pointer when it is saved.
    pub fn saves(&self) -> impl DoubleEndedIterator<Item = (i32, i32)> {
        let own = self.words.range(..0).filter(|(_, word)| !word.holds_data && !word.mixed);
        own.filter_map(|(offset, word)| Some((*offset, word.saved_at?)))
    }

    fn anchor(&mut self, frame: &[(Reg, Number)], regs: RegSet) {
        self.anchors
            .extend(frame.iter().filter(|(reg, _)| regs.contains(*reg)).filter_map(|(_, number)| number.height()));
    }

    fn step(&mut self, step: &Step, liveness: &Liveness, abi: &Abi) {
        let depth = self.depth(step.stack);
        let (op, mut escaping) = (step.op(), step.reads(abi));
        self.moves_stack |= step.writes(abi).contains(abi.stack);
        match (step.action, step.access(), step.number) {
            (Action::Call(callee), ..) => {
                self.bottom = self.bottom.min(depth);
                escaping = liveness.used_by(callee).minus(abi.preserved);
            }
            (_, Some(access), Number::Stack(start)) if start % access.alignment as i32 == 0 => {
                escaping = moved(op, at(Reg::ZERO, 0)).reads();
                self.slot(step, &access, start, depth);
                self.extends_arguments |=
                    start == -4 && abi.arguments.last().is_some_and(|last| escaping.contains(*last));
            }
            (_, Some(_), number) => {
                self.bottom = self.bottom.min(depth);
                self.anchors.extend(number.height());
            }
            (_, None, Number::Stack(_)) if matches!(op, Op::Copy { .. } | Op::Calc { .. }) => return,
            _ if op == Op::SystemCall && abi.system_call.arguments.len() < MOST_SYSTEM_ARGUMENTS => {
                self.passes_on_frame |= depth == 0;
                self.exact_depths.insert(depth);
            }
            _ => {}
        }
        if escaping.contains(abi.stack) {
            self.exact_depths.insert(depth);
        }
        let only_compares =
            matches!((op, step.number), (Op::Calc { alu: Alu::Set(_), .. }, _) | (Op::Calc { .. }, Number::Known(_)));
        let before = self.anchors.len();
        if !only_compares {
            self.anchor(&step.frame, escaping);
        }
        if self.anchors.len() > before {
            self.bottom = self.bottom.min(depth);
        }
    }

    /// In `(index + a) + sp + b` it is the constants that pick the object, which may be an argument.
    fn indexing(&mut self, block: &Block, function: &Function, abi: &Abi) {
        let steps: Vec<&Step> = block.all_steps().collect();
        for (position, step) in steps.iter().enumerate().filter(|(_, step)| step.result == Number::Unknown) {
            let Op::Calc { dst, alu: Alu::Add, left, right: Operand::Reg(right) } = step.op() else { continue };
            let Some((base, number)) = step.frame.iter().find(|(reg, _)| [left, right].contains(reg)) else { continue };
            let index = if *base == left { right } else { left };
            let before =
                match steps[..position].iter().rfind(|step| step.writes(abi).contains(index)).map(|step| step.op()) {
                    Some(Op::Calc { alu: Alu::Add, right: Operand::Imm(distance), .. }) => (distance as i32).max(0),
                    _ => 0,
                };
            let after = match steps[position + 1..].iter().position(|step| step.writes(abi).contains(dst)) {
                Some(last) => farthest(steps[position + 1..][..=last].iter().copied(), dst),
                None if *number == step.stack => farthest(function.steps(), dst),
                None => farthest(steps[position + 1..].iter().copied(), dst),
            };
            self.anchors.extend(number.height().map(|height| height.saturating_add(before).saturating_add(after)));
        }
    }

    fn depth(&mut self, stack: Number) -> i32 {
        self.dynamic |= !matches!(stack, Number::Stack(..=0));
        stack.height().unwrap_or(0)
    }

    fn slot(&mut self, step: &Step, access: &Access, start: i32, depth: i32) {
        let end = if access.partial { (start | 3) + 1 } else { start + access.width as i32 };
        (self.bottom, self.top) = (self.bottom.min(start & !3), self.top.max(end));
        if start < depth && matches!(step.stack, Number::Stack(_)) {
            self.below_stack.get_or_insert(step.address);
        }
        for offset in access.words(start) {
            let fresh = Word { shapes: [None; 4], mixed: false, holds_data: false, is_loaded: false, saved_at: None };
            let word = self.words.entry(offset).or_insert(fresh);
            let bytes = (offset..).zip(&mut word.shapes).filter(|(byte, _)| (start..end).contains(byte));
            let differing = bytes.filter_map(|(_, shape)| shape.replace((start, access.width)));
            word.mixed |= differing.filter(|shape| *shape != (start, access.width)).count() > 0 || access.partial;
            match (access.stores, step.saves) {
                (true, true) => word.saved_at = word.saved_at.or(Some(depth)),
                (true, false) => word.holds_data = true,
                (false, _) => word.is_loaded = true,
            }
        }
    }

    fn end(&mut self, block: &Block, function: &Function, live: &Local, abi: &Abi) {
        let stack = block.stack_after(abi);
        match block.end {
            End::Return(_) | End::Tail(_) | End::Leave(Op::ExceptionReturn) => {
                self.dynamic |= stack != Number::Stack(0);
                self.anchor(&block.frame_after, live.at_end(block).without(abi.stack));
            }
            End::Leave(_) => self.dynamic = true,
            End::Branch { condition, ref slot, .. } if Op::Trap(condition).reads().contains(abi.stack) => {
                let depth = self.depth(slot.as_ref().map_or(stack, |slot| slot.stack));
                self.exact_depths.insert(depth);
            }
            End::Goto(_) | End::Branch { .. } | End::Switch(..) | End::Stop => {}
        }
        // An address that differs from path to path, or from round to round, is no longer known.
        for next in block.successors() {
            let lost = block.frame_after.iter().filter(|held| !function.blocks[next].frame_before.contains(held));
            let lost: RegSet = lost.map(|(reg, _)| *reg).collect();
            let lost = lost.intersection(live.entries[next]).without(abi.stack);
            self.anchor(&block.frame_after, lost);
            for &(reg, number) in
                block.frame_after.iter().filter(|(reg, number)| lost.contains(*reg) && *number == stack)
            {
                self.anchors
                    .extend(number.height().map(|height| height.saturating_add(farthest(function.steps(), reg))));
            }
        }
    }
}

/// The greatest constant that one of `steps` adds to a pointer in `base`, or 0.
fn farthest<'a>(steps: impl Iterator<Item = &'a Step>, base: Reg) -> i32 {
    let added = |step: &Step| match (step.op(), step.access().map(|access| access.address)) {
        (Op::Calc { alu: Alu::Add, left, right: Operand::Imm(distance), .. }, _)
        | (_, Some(Address { base: left, offset: Operand::Imm(distance) })) => {
            (left == base).then_some(distance as i32)
        }
        _ => None,
    };
    steps.filter(|step| step.number == Number::Unknown).filter_map(added).fold(0, i32::max)
}

/// How many arguments a Linux system call can have. Those for which the ABI has no register lie on the stack.
const MOST_SYSTEM_ARGUMENTS: usize = 6;
