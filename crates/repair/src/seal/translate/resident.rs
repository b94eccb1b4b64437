//! The program's values of registers that are set aside. They live in private memory, but fast code seldom needs all its
//! registers, and lends the idle ones back.
//!
//! A *resident* register holds the program's value. It is *unsaved* until private memory has that value too, which is at
//! the latest before a jump or before the seal uses the register. A trap finds the unsaved ones in its stand.

use crate::seal::memory::Slot;
use crate::seal::writer::Writer;
use aliasproof_isa::{Reg, RegSet};

impl Writer<'_> {
    /// Whether each of `regs` is the program's own, or can be made resident.
    pub(super) fn can_lend(&mut self, regs: RegSet) -> bool {
        let holds_return = self.plan.clears.is_some() && self.facts().knows_return;
        let lendable = RegSet::of(&self.regs.lendable());
        let lendable = if holds_return { lendable.without(self.regs.link) } else { lendable };
        regs.intersection(self.regs.all).minus(lendable).is_empty()
    }

    /// Makes those of `regs` resident that are set aside.
    pub(super) fn bring(&mut self, regs: RegSet) {
        for reg in regs.intersection(self.regs.all).minus(self.facts().resident).iter() {
            self.recall(reg, Slot::Home(reg));
            self.facts().resident.insert(reg);
        }
    }

    /// A register with the program's value of `reg`: itself, or `spare`.
    pub(super) fn borrow_or_fetch(&mut self, reg: Reg, spare: Reg) -> Reg {
        if self.translation.is_fast && self.can_lend(RegSet::of(&[reg])) {
            self.bring(RegSet::of(&[reg]));
            return reg;
        }
        self.is_aside(reg).then(|| self.save());
        self.fetch(reg, spare)
    }

    /// Has `write` give `regs` their new values in place. Unless it may `defer` that, it saves them as its commit.
    pub(super) fn write_in_place(&mut self, regs: RegSet, defer: bool, write: impl FnOnce(&mut Self)) {
        let lent = regs.intersection(self.regs.all);
        self.facts();
        write(self);
        self.translation.unsaved = self.translation.unsaved.minus(lent);
        let facts = self.facts();
        if defer {
            facts.resident = facts.resident.union(lent);
            self.translation.unsaved = self.translation.unsaved.union(lent);
        } else {
            lent.iter().for_each(|reg| self.keep(reg, Slot::Home(reg)));
        }
    }

    /// Saves all that is unsaved. The registers stay resident.
    pub(super) fn save(&mut self) {
        self.facts();
        let unsaved = std::mem::take(&mut self.translation.unsaved);
        if !unsaved.is_empty() {
            unsaved.iter().for_each(|reg| self.keep(reg, Slot::Home(reg)));
            self.stand(self.last_stand);
        }
    }

    /// Notes that private memory has a newer value of `reg` than the register.
    pub fn evict(&mut self, reg: Reg) {
        self.translation.facts.resident = self.translation.facts.resident.without(reg);
    }

    /// A bit for each of [`crate::seal::registers::Registers::lendable`] that is unsaved.
    pub fn unsaved_bits(&self) -> u8 {
        let unsaved = self.regs.lendable().map(|reg| self.translation.unsaved.contains(reg));
        unsaved.into_iter().rev().fold(0, |bits, is_unsaved| bits << 1 | u8::from(is_unsaved))
    }
}
