//! The paper's repair of one frame: the entry stack pointer is kept, and restored by copy.

use super::file::File;
use super::text::{Patch, Piece, has_label, redescribed, statement, words};
use crate::code::at;
use crate::plan::{Frame, Shape};
use crate::program::{Function, Local, Step, moved, temporaries};
use aliasproof_isa::{Abi, Alu, Data, Op, Operand, Reg};
use aliasproof_rules::{Code, Number};
use std::collections::BTreeSet;

/// Where the entry stack pointer is kept.
#[derive(Clone, Copy)]
enum Kept {
    /// The function restores it already, and has it in a register where it reads its caller's frame.
    Already,
    Register(Reg),
    /// In a new word above the old frame, which it gets to through this register.
    Slot(Reg),
}

pub(super) struct Mender<'a> {
    pub file: &'a File<'a>,
    pub function: &'a Function,
    pub frame: &'a Frame,
    pub live: &'a Local<'a>,
    pub abi: &'static Abi,
}

impl Mender<'_> {
    /// The edit for a function that has findings of these kinds, if there is one.
    pub fn mend(&self, codes: &[Code]) -> Option<Patch> {
        if self.function.reads_carry() {
            return None;
        }
        let lacks_copy =
            || self.function.steps().any(|step| Mender::is_incoming(step) && self.own_copy(step).is_none());
        let needs_copy =
            codes.contains(&Code::StackRestoredByArithmetic) || codes.contains(&Code::CallerFrame) && lacks_copy();
        let kept = if needs_copy { self.keep()? } else { Kept::Already };
        let mut patch = Patch::new();
        for step in self.function.steps() {
            if let Some(pieces) = self.pieces(step, kept)? {
                self.file.change(&mut patch, step.address, &pieces)?;
            }
        }
        if let Kept::Slot(_) = kept {
            self.redescribe(&mut patch);
        }
        Some(patch).filter(|patch| !patch.is_empty())
    }

    fn is_push(&self, step: &Step) -> bool {
        step.stack == Number::Stack(0) && step.op().writes().contains(self.abi.stack) && step.number != Number::Stack(0)
    }

    fn is_incoming(step: &Step) -> bool {
        step.access().is_some() && matches!(step.number, Number::Stack(0..)) && step.stack != Number::Stack(0)
    }

    /// A register other than the stack pointer that has the entry stack pointer's number before `step`.
    fn own_copy(&self, step: &Step) -> Option<Reg> {
        step.frame
            .iter()
            .find(|(reg, number)| *reg != self.abi.stack && *number == Number::Stack(0))
            .map(|(reg, _)| *reg)
    }

    /// Whether another build or link could run code of this function that was not seen: the function has conditional
    /// text, or a line that uses the stack pointer and was not reached.
    fn has_unseen_code(&self) -> bool {
        let (file, seen) = (self.file, self.lines());
        let (Some(&first), Some(&last)) = (seen.first(), seen.last()) else { return false };
        let is_conditional = |line: u32| {
            let word = file
                .text(line)
                .trim_start()
                .strip_prefix(['#', '.'])
                .and_then(|rest| rest.split([' ', '\t', '(']).next());
            word.is_some_and(|word| ["else", "elif", "endif"].contains(&word) || word.starts_with("if"))
        };
        let goes_on = |line: &u32| !has_label(file.text(*line)) && !statement(file.text(*line)).starts_with('.');
        let (name, number) = (file.image.isa.reg_name(self.abi.stack), format!("${}", self.abi.stack.0));
        let uses_stack = |line: u32| {
            let is_stack = |word: &str| word == number || word.trim_start_matches('$').eq_ignore_ascii_case(name);
            let statement = statement(file.text(line));
            !statement.starts_with('.') && words(statement).any(is_stack)
        };
        let after = (last + 1..=file.lines.len() as u32).take_while(goes_on);
        (first..=last).any(is_conditional)
            || (first..=last).chain(after).any(|line| !seen.contains(&line) && uses_stack(line))
    }

    fn lines(&self) -> BTreeSet<u32> {
        self.function.steps().filter_map(|step| self.file.line(step.address)).collect()
    }

    fn keep(&self) -> Option<Kept> {
        if self.has_unseen_code() {
            return None;
        }
        let unused =
            temporaries(self.abi).minus(self.function.mentioned(self.abi)).minus(self.live.anywhere(self.function));
        if let (Some(reg), None) = (unused.iter().next(), self.function.calls().next()) {
            return Some(Kept::Register(reg));
        }
        // The frame's objects move away from the entry stack pointer, so nothing may reach them from that.
        let (mut free, mut is_copied) = (temporaries(self.abi), false);
        for block in &self.function.blocks {
            for (step, live) in block.all_steps().zip(self.live.points(block)) {
                let is_store = step.access().is_some_and(|access| access.stores);
                if self.is_push(step) || Mender::is_incoming(step) && is_store {
                    free = free.minus(live);
                }
                is_copied |= self.is_push(step)
                    && step.frame.iter().any(|(reg, _)| *reg != self.abi.stack && live.contains(*reg));
            }
        }
        let from_stack = |step: &Step| {
            !matches!(step.number, Number::Stack(_))
                || step.access().is_none_or(|access| access.address.base == self.abi.stack)
        };
        let may_grow = self.frame.shape == Shape::Fixed
            && self.frame.below_stack.is_none()
            && (!is_copied || !self.frame.shared && self.function.steps().all(from_stack));
        free.iter().next().filter(|_| may_grow).map(Kept::Slot)
    }

    /// What takes the place of a step, if anything must. There is no answer if it must, and nothing can.
    fn pieces(&self, step: &Step, kept: Kept) -> Option<Option<Vec<Piece>>> {
        let (stack, op) = (self.abi.stack, step.op());
        let depth = || if let Number::Stack(depth) = step.stack { Some(depth) } else { None };
        let load = |dst, depth: i32| Op::Load { data: Data::Word(dst), address: at(stack, -depth) };
        let is_pop = op.writes().contains(stack)
            && step.stack != Number::Stack(0)
            && (step.access().is_some() || step.number == Number::Stack(0));
        Some(Some(match (kept, step.number) {
            _ if self.is_push(step) => self.push(step, kept)?,
            (_, Number::Stack(0))
                if step.stack == Number::Stack(0) && matches!(op, Op::Calc { dst, .. } if dst == stack) =>
            {
                vec![Piece::Instead(Op::Nop)]
            }
            (Kept::Already, Number::Stack(start))
                if Mender::is_incoming(step) && step.access()?.address.base == stack =>
            {
                vec![Piece::Instead(moved(op, at(self.own_copy(step)?, start)))]
            }
            (Kept::Register(src), _) if is_pop && step.access().is_none() => {
                vec![Piece::Instead(Op::Copy { dst: stack, src })]
            }
            (Kept::Slot(_), _) if is_pop && step.access().is_none() => vec![Piece::Instead(load(stack, depth()?))],
            (Kept::Register(copy), Number::Stack(start)) if Mender::is_incoming(step) => {
                vec![Piece::Instead(moved(op, at(copy, start)))]
            }
            (Kept::Slot(spare), Number::Stack(start)) if Mender::is_incoming(step) => {
                let own = op.writes().minus(op.reads().without(stack)).iter().find(|reg| reg.is_general());
                let copy = if step.access()?.stores { spare } else { own? };
                let delay = self.file.image.isa.has_load_delay().then_some(Piece::Added(Op::Nop));
                [Piece::Added(load(copy, depth()?))]
                    .into_iter()
                    .chain(delay)
                    .chain([Piece::Instead(moved(op, at(copy, start)))])
                    .collect()
            }
            _ => return Some(None),
        }))
    }

    fn push(&self, step: &Step, kept: Kept) -> Option<Vec<Piece>> {
        let stack = self.abi.stack;
        let store = |src, offset| Piece::Added(Op::Store { data: Data::Word(src), address: at(stack, offset) });
        let copy = |dst| Piece::Added(Op::Copy { dst, src: stack });
        let depth = step.number.height().unwrap_or(0);
        let mut pieces = match (kept, step.op()) {
            (Kept::Already, _) => vec![Piece::Same],
            (Kept::Register(reg), _) => vec![copy(reg), Piece::Same],
            (Kept::Slot(reg), Op::Calc { alu: Alu::Add, left, right: Operand::Imm(_), .. }) if left == stack => {
                let lower = Op::Calc {
                    dst: stack,
                    alu: Alu::Add,
                    left,
                    right: Operand::Imm((depth - self.abi.stack_alignment as i32) as u32),
                };
                vec![copy(reg), Piece::Instead(lower), store(reg, -depth)]
            }
            (Kept::Slot(_), _) => return None,
        };
        let unwritten =
            self.frame.whole_words.iter().filter(|word| **word >= depth && self.function.unwritten.contains(word));
        pieces.extend(unwritten.map(|word| store(Reg::ZERO, word - depth)));
        Some(pieces)
    }

    /// Keeps the unwinding directives true of the larger frame.
    fn redescribe(&self, patch: &mut Patch) {
        let lines = self.lines();
        let (Some(&first), Some(&last)) = (lines.first(), lines.last()) else { return };
        let is_directive = |number: &u32| self.file.lines[*number as usize - 1].trim_start().starts_with('.');
        let first = (1..first).rev().take_while(is_directive).last().unwrap_or(first);
        for number in first..=last {
            let line = redescribed(self.file.lines[number as usize - 1], self.abi.stack_alignment as i32);
            patch.extend(line.map(|line| (number, vec![line])));
        }
    }
}
