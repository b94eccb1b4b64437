//! What fast code does when an address is not in the window that it has tried, or is misaligned.

use super::reach::Check;
use crate::seal::assembler::Spot;
use crate::seal::memory::Cell;
use crate::seal::runtime::{Holder, Routine};
use crate::seal::stand::{At, Stand};
use crate::seal::writer::{Writer, at};
use aliasproof_isa::{Alu, Compare, Data, Op, Reg, RegSet};
use aliasproof_seal::Label;

/// The most bytes of the code for one missed window, and of the translation of one instruction with its slot.
const MISS_BYTES: u32 = 128;
const UNIT_BYTES: u32 = 1024;

pub(super) struct WindowMiss {
    pub spot: Spot,
    /// A bound on where the branch to it is.
    pub from: u32,
    pub retry: Spot,
    pub check: Check,
    /// The access's own window.
    pub cell: Cell,
    pub second: SecondTry,
    pub restart: Stand,
    pub resident: RegSet,
}

/// What is tried before the window is calculated.
pub(super) enum SecondTry {
    Nothing,
    /// A lane's register had the wrong window. It gets the access's own, and then perhaps that of the stack.
    Lane {
        register: Reg,
        tries_stack: bool,
    },
    /// The window that the access had before its present one, with the entry in this register.
    Former {
        former: Cell,
        entry: Reg,
    },
}

impl Writer<'_> {
    /// The second try of an access that has taken its window from `holder`, and the label of the code for it.
    pub(super) fn second_try(
        &mut self,
        holder: Holder,
        cell: Cell,
        entry: Option<Reg>,
        tries_stack: bool,
    ) -> (SecondTry, Label) {
        let plain = self.labels.plain;
        match (holder, cell.former().zip(entry)) {
            (Holder::Register(register), _) => (SecondTry::Lane { register, tries_stack }, self.label_with_digit()),
            (_, Some((former, entry))) if entry != self.regs.back => (SecondTry::Former { former, entry }, plain),
            _ => (SecondTry::Nothing, plain),
        }
    }

    /// Writes the code for missed windows, if it need not be jumped over or cannot wait.
    pub(super) fn write_window_misses(&mut self, is_in_the_way: bool) {
        let Some(first) = self.translation.window_misses.first() else { return };
        let waiting = MISS_BYTES * self.translation.window_misses.len() as u32;
        if is_in_the_way && self.asm.most_bytes() - first.from + waiting + UNIT_BYTES < self.isa.branch_reach() {
            return;
        }
        self.save();
        let over = is_in_the_way.then(|| {
            let label = self.boundary();
            self.asm.spot(label)
        });
        over.into_iter().for_each(|over| self.goto(over));
        let (facts, flag) = (self.facts().clone(), self.translation.flag);
        for miss in std::mem::take(&mut self.translation.window_misses) {
            self.begin_miss(miss.spot, miss.restart);
            self.try_second(&miss);
            self.copy(self.regs.address, miss.check.address);
            self.refill(miss.check.way.part.alignment(), miss.cell, miss.resident, miss.retry);
            self.give_up(miss.restart);
        }
        over.into_iter().for_each(|over| self.asm.place(over));
        self.set_facts(facts);
        self.translation.flag = flag;
    }

    fn try_second(&mut self, &WindowMiss { check, cell, ref second, .. }: &WindowMiss) {
        let (regs, spare) = (self.regs, self.table_link());
        match *second {
            SecondTry::Nothing => {}
            SecondTry::Lane { register, tries_stack } => {
                for cell in [cell].into_iter().chain(tries_stack.then_some(Cell::StackWindow)) {
                    self.read_cell(register, cell);
                    self.calc(Alu::Add, regs.cell, register, self.digit_register());
                    self.check(&check, None);
                }
            }
            SecondTry::Former { former, entry } => {
                self.read_cell(spare, cell);
                self.read_cell(regs.cell, former);
                self.write_cell(spare, former);
                let address = at(regs.private, self.plan.private.cell(cell));
                self.visit((entry, 0), Some(Op::Store { data: Data::Word(regs.cell), address }));
                self.check(&check, None);
            }
        }
    }

    pub(super) fn begin_miss(&mut self, spot: Spot, restart: Stand) {
        self.asm.origin(if let At::Old(address) = restart.at { Some(address) } else { None });
        self.forget_facts();
        self.translation.flag = Default::default();
        self.stand(restart);
        self.asm.place(spot);
    }

    /// Gives `cell` the window of `address`, and goes to `retry` if that will do.
    pub(super) fn refill(&mut self, alignment: u32, cell: Cell, resident: RegSet, retry: Spot) {
        self.call(Routine::Refill { alignment, words: matches!(cell, Cell::WordWindow(_)) });
        self.write_cell(self.regs.value, cell);
        // The answer's register may be one of those.
        let answer = if resident.contains(self.regs.back) { self.regs.cell } else { self.regs.back };
        self.copy(answer, self.regs.back);
        self.bring(resident);
        self.branch_far(Compare::Eq, answer, Reg::ZERO, retry, self.labels.plain);
    }
}
