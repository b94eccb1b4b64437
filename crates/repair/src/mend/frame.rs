//! The paper's repair of one frame: the entry stack pointer is kept, and restored by copy.

use super::{Edits, Piece};
use crate::program::{Action, Function, Live, at, moved, temporaries};
use aliasproof_isa::{Alu, Data, Isa, Op, Operand, Reg, RegSet};
use aliasproof_report::Code;
use aliasproof_rules::Number;

/// Where the entry stack pointer is kept.
#[derive(Clone, Copy)]
enum Kept {
    /// The function restores it already, and has it in a register where it reads its caller's frame.
    Already,
    Register(Reg),
    /// In a new word above the old frame, which it gets to through `spare`. If that `is_own`, the function has no other
    /// use for it, and it keeps the copy up to the next call.
    Slot {
        spare: Reg,
        is_own: bool,
    },
}

pub(crate) struct Mender<'a> {
    pub isa: Isa,
    pub function: &'a Function,
    pub live: &'a Live,
    /// The kinds of the function's findings.
    pub codes: &'a [Code],
}

impl Mender<'_> {
    /// Whether findings of this kind are about a frame, and may be mended here.
    pub fn mends(code: Code) -> bool {
        matches!(code, Code::StackRestoredByArithmetic | Code::CallerFrame | Code::UnwrittenSlot | Code::FrameTwoWays)
    }

    /// Whether the edits change what the stack pointer is restored from.
    pub fn needs_copy(&self) -> bool {
        let lacks_copy = || self.function.steps().any(|step| is_incoming(step) && self.own_copy(step).is_none());
        self.codes.contains(&Code::StackRestoredByArithmetic) || self.codes.contains(&Code::CallerFrame) && lacks_copy()
    }

    /// There are none if some instruction must change, and nothing can take its place.
    pub fn edits(&self) -> Option<Edits> {
        if self.function.reads_carry() {
            return None;
        }
        let kept = if self.needs_copy() { self.keep()? } else { Kept::Already };
        let growth = if let Kept::Slot { .. } = kept { self.isa.abi().stack_alignment } else { 0 };
        let taken = match kept {
            Kept::Register(reg) | Kept::Slot { spare: reg, is_own: true } => RegSet::of(&[reg]),
            _ => RegSet::EMPTY,
        };
        let (mut edits, targets) = (Edits { growth, taken, ..Edits::default() }, self.function.targets());
        // Whether a spare register of its own still has the entry stack pointer.
        let mut is_held = false;
        for (address, node) in &self.function.nodes {
            is_held &= !targets.contains(address);
            for step in node.steps() {
                let pieces = self.pieces(step, kept, is_held)?;
                if pieces != [Piece::Same] {
                    edits.pieces.insert(step.address, pieces);
                }
            }
            let is_loaded = is_held || self.is_push(&node.step) || is_incoming(&node.step);
            is_held = is_loaded && node.calls().next().is_none() && node.step.op != Op::SystemCall;
        }
        Some(edits)
    }

    fn stack(&self) -> Reg {
        self.isa.abi().stack
    }

    fn is_push(&self, step: &Action) -> bool {
        step.stack == Number::Stack(0) && step.op.writes().contains(self.stack()) && step.number != Number::Stack(0)
    }

    /// A register other than the stack pointer that has the entry stack pointer's number before `step`.
    fn own_copy(&self, step: &Action) -> Option<Reg> {
        step.frame.iter().find(|(reg, number)| *reg != self.stack() && *number == Number::Stack(0)).map(|(reg, _)| *reg)
    }

    fn keep(&self) -> Option<Kept> {
        let (abi, function) = (self.isa.abi(), self.function);
        let unused = temporaries(abi).minus(function.mentioned(abi)).minus(self.live.anywhere());
        if let Some(reg) = unused.iter().next().filter(|_| function.calls().all(|call| call.is_tail)) {
            return Some(Kept::Register(reg));
        }
        let needs_register = |step: &Action| self.is_push(step) || is_incoming(step) && step.stores();
        let nodes = function.nodes.iter().filter(|(_, node)| node.steps().any(needs_register));
        let free = nodes.fold(temporaries(abi), |free, (address, _)| free.minus(self.live.before(*address)));
        let spare = unused.iter().next().or(free.iter().next()).filter(|_| self.may_grow())?;
        Some(Kept::Slot { spare, is_own: unused.contains(spare) })
    }

    /// The frame's objects move away from the entry stack pointer, so nothing may reach across the new gap.
    fn may_grow(&self) -> bool {
        let is_plain = |step: &Action| match step.stack {
            Number::Stack(_) if self.is_push(step) => step.frame.iter().all(|(reg, _)| *reg == self.stack()),
            Number::Stack(depth @ ..=0) => step.slot().is_none_or(|height| height >= depth),
            _ => false,
        };
        let mut calls = self.function.calls().filter(|call| !call.is_tail);
        self.function.steps().all(is_plain)
            && calls.all(|call| call.arguments_end.is_none_or(|end| end <= 0))
            && !self.function.is_open
            && !self.may_index_arguments()
    }

    /// In `(index + a) + sp + b` it is the constants that pick the object, which may be an argument.
    fn may_index_arguments(&self) -> bool {
        let unknown = || self.function.steps().filter(|step| step.number == Number::Unknown);
        let distance = |operand| if let Operand::Imm(distance) = operand { (distance as i32).max(0) } else { 0 };
        let (mut added, mut indexed) = (0, None);
        for step in unknown() {
            let Op::Calc { alu: Alu::Add, left, right, .. } = step.op else { continue };
            let bases = step.frame.iter().filter(|(reg, _)| *reg == left || right == Operand::Reg(*reg));
            indexed = indexed.max(bases.filter_map(|(_, number)| number.height()).max());
            added = added.max(distance(right));
        }
        let offset = unknown().filter_map(Action::access).map(|address| distance(address.offset)).max().unwrap_or(0);
        indexed.is_some_and(|height| height.saturating_add(added).saturating_add(offset) >= 0)
    }

    /// What takes the place of a step. See [`Mender::edits`] for `is_held`.
    fn pieces(&self, step: &Action, kept: Kept, is_held: bool) -> Option<Vec<Piece>> {
        let (stack, op) = (self.stack(), step.op);
        let depth = if let Number::Stack(depth) = step.stack { Some(depth) } else { None };
        let load = |dst| Some(Op::Load { data: Data::Word(dst), address: at(stack, -depth?) });
        let is_level = op.writes().contains(stack) && step.access().is_none() && step.number == Number::Stack(0);
        let base = step.access().map(|address| address.base);
        let instead = match (kept, step.slot()) {
            _ if self.is_push(step) => return self.push(step, kept),
            _ if is_level && depth == Some(0) && matches!(op, Op::Calc { .. }) => Op::Nop,
            (Kept::Register(src), _) if is_level && depth != Some(0) => Op::Copy { dst: stack, src },
            (Kept::Slot { .. }, _) if is_level && depth != Some(0) => load(stack)?,
            (Kept::Already, Some(height)) if is_incoming(step) && base == Some(stack) => {
                moved(op, at(self.own_copy(step)?, height))
            }
            (Kept::Register(copy), Some(height)) if is_incoming(step) => moved(op, at(copy, height)),
            (Kept::Slot { spare, is_own: true }, Some(height)) if is_incoming(step) && is_held => {
                moved(op, at(spare, height))
            }
            (Kept::Slot { spare, is_own }, Some(height)) if is_incoming(step) => {
                let own = op.writes().minus(op.reads().without(stack)).iter().find(|reg| reg.is_general());
                let copy = if is_own || step.stores() { spare } else { own? };
                let mut pieces = vec![Piece::Added(load(copy)?)];
                pieces.extend(self.isa.has_load_delay().then_some(Piece::Added(Op::Nop)));
                pieces.push(Piece::Instead(moved(op, at(copy, height))));
                return Some(pieces);
            }
            (_, Some(height @ ..0)) if base != Some(stack) && self.reaches_slots_one_way() => {
                moved(op, at(stack, height - depth?))
            }
            _ => return Some(vec![Piece::Same]),
        };
        Some(vec![Piece::Instead(instead)])
    }

    /// Whether every slot is to be reached from the stack pointer. One that a pointer may reach keeps its calculation.
    fn reaches_slots_one_way(&self) -> bool {
        self.codes.contains(&Code::FrameTwoWays) && !self.function.is_shared
    }

    fn push(&self, step: &Action, kept: Kept) -> Option<Vec<Piece>> {
        let stack = self.stack();
        let store = |src, offset| Piece::Added(Op::Store { data: Data::Word(src), address: at(stack, offset) });
        let copy = |dst| Piece::Added(Op::Copy { dst, src: stack });
        let depth = step.number.height().unwrap_or(0).min(0);
        let mut pieces = match (kept, step.op) {
            (Kept::Already, _) => vec![Piece::Same],
            (Kept::Register(reg), _) => vec![copy(reg), Piece::Same],
            (Kept::Slot { spare: reg, .. }, Op::Calc { alu: Alu::Add, left, right: Operand::Imm(_), .. })
                if left == stack =>
            {
                let right = Operand::Imm((depth as u32).wrapping_sub(self.isa.abi().stack_alignment));
                vec![copy(reg), Piece::Instead(Op::Calc { dst: stack, alu: Alu::Add, left, right }), store(reg, -depth)]
            }
            (Kept::Slot { .. }, _) => return None,
        };
        let unwritten = self.function.unwritten.range(depth..0).filter(|_| !self.function.is_shared);
        pieces.extend(unwritten.map(|word| store(Reg::ZERO, word - depth)));
        Some(pieces)
    }
}

fn is_incoming(step: &Action) -> bool {
    step.slot().is_some_and(|height| height >= 0) && step.stack != Number::Stack(0)
}
