//! Statements, and those that only steer: choices, loops and jump tables.

use super::body::Body;
use crate::program::{Label, Role, add};
use aliasproof_isa::{Alu, Compare, Op, Reg};

impl Body<'_, '_> {
    /// A statement or two, as far as the program's allowance goes.
    pub fn block(&mut self) {
        for _ in 0..self.plan.rng.u32(1..=2) {
            if self.plan.spend() {
                // A statement that runs out of registers stops short, and what it has done by then is safe.
                self.scope(Self::statement);
            }
        }
    }

    fn statement(&mut self) -> Option<()> {
        match self.plan.rng.u32(..24) {
            0..6 => self.call(),
            6..8 => self.choose(),
            8 | 9 => self.spill(),
            10 => self.repeat(),
            11 => self.nested_frame(),
            12 => self.alloca(),
            13 if self.plan.rng.bool() => self.switch_on_sum(),
            13 => self.switch_in_turn(),
            14 if self.plan.rng.bool() => self.call_without_return(),
            _ => self.use_object(),
        }
    }

    fn stir(&mut self) {
        let number = self.plan.rng.i32(1..100);
        self.emit(add(self.sum, self.sum, number));
    }

    /// A block that is never empty.
    fn arm(&mut self) {
        if self.plan.rng.bool() || self.pointers.is_empty() {
            self.stir()
        } else {
            self.visit_any()
        }
        self.block();
    }

    fn choose(&mut self) -> Option<()> {
        self.plan.note("join");
        let (otherwise, end, coin) = (self.plan.label(), self.plan.label(), self.coin());
        self.branch(Compare::Eq, coin, 0, otherwise);
        self.arm();
        let has_else = self.plan.rng.bool();
        if has_else {
            self.jump(end, None);
        }
        self.place(otherwise);
        if has_else {
            self.arm();
        }
        self.place(end);
        Some(())
    }

    fn repeat(&mut self) -> Option<()> {
        let (counter, rounds) = (self.take()?, self.plan.rng.u32(2..=3));
        self.counted(counter, rounds, Self::arm);
        Some(())
    }

    /// Runs `round` exactly `rounds` times, counting up or down.
    pub fn counted(&mut self, counter: Reg, rounds: u32, round: impl FnOnce(&mut Self)) {
        self.plan.note("counted loop");
        let (first, step, last) = if self.plan.rng.bool() { (0, 1, rounds) } else { (rounds, -1, 0) };
        self.constant(Role::Bound, counter, first);
        let compare = [Compare::Ne, if step > 0 { Compare::Lt } else { Compare::Gt }][self.plan.rng.usize(..2)];
        let round = |body: &mut Self| {
            round(body);
            body.emit(add(counter, counter, step));
        };
        self.repeat_while(round, |body, holds, to| body.branch(compare_if(compare, holds), counter, last, to));
    }

    /// A loop that is known to go round at least once, tested at its top or its bottom. `test` branches to a label if
    /// the loop's condition holds, or if it does not.
    pub fn repeat_while(&mut self, round: impl FnOnce(&mut Self), test: impl FnOnce(&mut Self, bool, Label)) {
        let (top, other) = (self.plan.label(), self.plan.label());
        let style = self.plan.rng.u32(..4);
        if style == 0 {
            self.place(top);
            test(self, false, other);
            self.scope(round);
            self.jump(top, None);
            return self.place(other);
        }
        if style == 1 {
            self.jump(other, None);
        }
        self.place(top);
        self.scope(round);
        self.place(other);
        test(self, true, top);
    }

    /// A table of `count` labels, with its address.
    fn table(&mut self, count: u32) -> (u32, Vec<Label>) {
        let address = self.plan.program.tables.reserve(4 * count, 4);
        let labels: Vec<Label> = (0..count).map(|_| self.plan.label()).collect();
        self.plan.program.tables.labels.extend((address..).step_by(4).zip(labels.iter().copied()));
        (address, labels)
    }

    /// Jumps through the entry at `index` bytes into a table, and lays out its cases, which go on to `end`.
    fn dispatch(&mut self, (address, labels): (u32, Vec<Label>), index: Reg, end: Label) {
        let entry = self.scratch[1];
        self.constant(Role::Other, entry, address);
        self.emit_as(Role::Step, Op::Calc { dst: entry, alu: Alu::Add, left: entry, right: index.into() });
        self.load(Role::Field, entry, 4, entry, 0);
        self.jump_through(Role::Other, entry, None);
        for label in labels {
            self.place(label);
            self.arm();
            if !self.plan.one_in(4) {
                self.jump(end, None);
            }
        }
        self.place(end);
    }

    /// The index is any calculation, so the table is declared alias-free.
    fn switch_on_sum(&mut self) -> Option<()> {
        self.plan.note("jump table in an alias-free region");
        let (count, index, end) = (self.plan.rng.u32(2..=3), self.scratch[0], self.plan.label());
        let table = self.table(count);
        self.plan.program.alias_free.push(table.0..table.0 + 4 * count);
        self.calc(Alu::And, index, self.sum, count.next_power_of_two() - 1);
        if !count.is_power_of_two() {
            self.branch(Compare::GeUnsigned, index, count, end);
        }
        self.calc(Alu::ShiftLeft, index, index, 2);
        self.dispatch(table, index, end);
        Some(())
    }

    /// The index is counted up from 0, so each entry has one calculation.
    fn switch_in_turn(&mut self) -> Option<()> {
        let (counter, count) = (self.take()?, self.plan.rng.u32(2..=3));
        self.plan.note("jump table at a stepped index");
        let (table, top, end, past) = (self.table(count), self.plan.label(), self.plan.label(), self.plan.label());
        self.constant(Role::Bound, counter, 0);
        self.place(top);
        self.branch(Compare::GeUnsigned, counter, count, past);
        self.calc(Alu::ShiftLeft, self.scratch[0], counter, 2);
        self.dispatch(table, self.scratch[0], end);
        self.emit(add(counter, counter, 1));
        self.jump(top, None);
        self.place(past);
        Some(())
    }
}

/// `compare`, or its negation.
pub(super) fn compare_if(compare: Compare, holds: bool) -> Compare {
    if holds { compare } else { compare.negated() }
}
