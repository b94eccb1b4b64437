//! The tests that stop a program which changes its own code. [`Watch`] says which it gets.

use crate::seal::plan::syncs_code;
use crate::seal::runtime::{Accessor, Part, Routine, Stop};
use crate::seal::watch::Watch;
use crate::seal::writer::Writer;
use aliasproof_isa::{Alu, Compare, Op};
use std::ops::Range;

impl Writer<'_> {
    /// Compares the instruction at `address` with the file's, if it may have been changed unseen.
    pub(super) fn watch_instruction(&mut self, address: u32) {
        let Some(bytes) = self.plan.watch.compared(self.survey, address) else { return };
        let part = if self.isa.alignment() == 2 { Part::Half { signed: false } } else { Part::Word };
        let changed = self.routine(Routine::Stop(Stop::CodeChanged));
        self.save();
        self.free_flag();
        for address in bytes.step_by(part.alignment() as usize) {
            let Some(expected) = self.stored_number(address, part.alignment()) else { break };
            self.constant(self.regs.address, address);
            self.call(Routine::Access(Accessor::Load(part)));
            let expected = self.number_in(self.regs.cell, expected);
            self.branch_far(Compare::Ne, self.regs.value, expected, changed, self.labels.plain);
        }
        self.forget_facts();
    }

    /// What comes before an operation that may change code, or that prepares to run it.
    pub(super) fn watch_operation(&mut self, op: Op) {
        let (regs, plan) = (self.regs, self.plan);
        let store = match op {
            Op::Store { data, address } if Part::of(data).is_some_and(|(part, _)| part.merges()) => Some((address, 1)),
            Op::Store { data, address } => Some((address, data.width())),
            Op::StoreConditional { address, .. } | Op::Atomic { address, .. } => Some((address, 4)),
            _ => None,
        };
        match (&plan.watch, store) {
            (Watch::Stores(guarded), Some((address, width))) => {
                self.save();
                self.free_flag();
                self.set_address(address, 0);
                self.constant(regs.cell, guarded.last().map_or(0, |last| last.end));
                let guard = |w: &mut Self| w.call(Routine::Guard { width });
                self.unless((Compare::GeUnsigned, regs.address, regs.cell), self.labels.plain, guard);
            }
            (Watch::Syncs(_), _) if syncs_code(op) => {
                self.save();
                self.free_flag();
                self.asm.pin();
                self.call(Routine::SumCode);
            }
            _ => return,
        }
        self.forget_facts();
    }

    fn watched(&self) -> Vec<Range<u32>> {
        let (Watch::Stores(ranges) | Watch::Syncs(ranges)) = &self.plan.watch else { return Vec::new() };
        ranges.clone()
    }

    /// The number in so many bytes of the file's code.
    fn stored_number(&self, address: u32, width: u32) -> Option<u32> {
        let bytes = self.survey.image.bytes_from(address).get(..width as usize)?.iter();
        let join = |number: u32, byte: &u8| number << 8 | u32::from(*byte);
        Some(if self.isa.big_endian() { bytes.fold(0, join) } else { bytes.rev().fold(0, join) })
    }

    /// Stops the program if so many bytes from `address` on meet its code.
    pub(in crate::seal) fn write_guard(&mut self, width: u32) {
        let (regs, changed) = (self.regs, self.routine(Routine::Stop(Stop::CodeChanged)));
        for range in self.watched() {
            self.calc_number(Alu::Add, regs.value, regs.address, (width - 1).wrapping_sub(range.start), regs.value);
            self.constant(regs.cell, range.len() as u32 + width - 1);
            self.branch_far(Compare::LtUnsigned, regs.value, regs.cell, changed, self.labels.routine);
        }
        self.return_from_routine();
    }

    /// Stops the program unless its code has the file's sum, in which each word counts by its place.
    pub(in crate::seal) fn write_sum(&mut self) {
        let (regs, inside, changed) = (self.regs, self.labels.routine, self.routine(Routine::Stop(Stop::CodeChanged)));
        let mut sum = 0u32;
        self.constant(regs.value, sum);
        for Range { start, end } in self.watched() {
            // Only little-endian code has halfwords. The other half of their word is shifted out.
            let (first, last) = (start.next_multiple_of(4), end & !3);
            let pieces = [(start & !3..first, Some(Alu::ShiftRight)), (first..last, None)];
            let pieces = pieces.into_iter().chain([(last..end.next_multiple_of(4), Some(Alu::ShiftLeft))]);
            for (words, shift) in pieces.filter(|(words, _)| !words.is_empty()) {
                for word in words.clone().step_by(4) {
                    let (from, width) = if shift.is_some() { (word.max(start), 2) } else { (word, 4) };
                    let stored = self.stored_number(from, width).unwrap_or(0);
                    sum =
                        sum.wrapping_mul(3).wrapping_add(stored << if shift == Some(Alu::ShiftLeft) { 16 } else { 0 });
                }
                self.constant(regs.address, words.start);
                let again = self.here(inside);
                self.find();
                self.load(regs.back, regs.cell, 0);
                shift.into_iter().for_each(|shift| self.calc(shift, regs.back, regs.back, 16));
                self.calc(Alu::Add, regs.back, regs.back, regs.value);
                self.calc(Alu::Add, regs.value, regs.value, regs.value);
                self.calc(Alu::Add, regs.value, regs.value, regs.back);
                self.calc(Alu::Add, regs.address, regs.address, 4);
                self.branch_on(Compare::Ne, regs.address, words.end, again);
            }
        }
        let expected = self.number_in(regs.cell, sum);
        self.branch_far(Compare::Ne, regs.value, expected, changed, inside);
        self.return_from_routine();
    }
}
