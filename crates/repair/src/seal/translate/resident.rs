//! The program's values of registers that are set aside. They live in private memory, but fast code seldom needs all its
//! registers, and lends the idle ones back.
//!
//! A *resident* register holds the program's value. It is *unsaved* until private memory has that value too, which is at
//! the latest before a jump or before the seal uses the register. A trap finds the unsaved ones in its stand.

use super::Site;
use crate::seal::memory::Slot;
use crate::seal::writer::Writer;
use aliasproof_isa::{Reg, RegSet};

impl Writer<'_> {
    /// The registers that can be resident. A trap does not keep the one for cells or OpenRISC's link register, so those are
    /// never unsaved. A jump too far for one instruction needs the one for cells.
    pub(super) fn lendable(&self, knows_return: bool) -> RegSet {
        let (regs, usual) = (self.regs, self.isa.abi().link);
        let lendable = RegSet::of(&regs.lendable()).union(regs.all.intersection(RegSet::of(&[usual])));
        let is_idle = self.plan.clears.is_some() && (self.isa.has_delay_slots() || self.map.entry_bits == 2);
        let lendable = if is_idle { lendable.with(regs.cell) } else { lendable };
        if self.plan.clears.is_some() && knows_return { lendable.without(regs.link) } else { lendable }
    }

    /// Whether each of `regs` is the program's own, or can be made resident.
    pub(super) fn can_lend(&mut self, regs: RegSet) -> bool {
        let knows_return = self.facts().knows_return;
        regs.intersection(self.regs.all).minus(self.lendable(knows_return)).is_empty()
    }

    /// Whether new values of `regs` can wait to be saved.
    pub(super) fn can_defer(&self, site: Site, regs: RegSet) -> bool {
        let lent = regs.intersection(self.regs.all);
        lent.is_empty() || (site.defers && lent.minus(RegSet::of(&self.regs.lendable())).is_empty())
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

    /// Has `write` give `regs` their new values in place. If those cannot wait, saving them is the commit.
    pub(super) fn write_in_place(&mut self, site: Site, regs: RegSet, write: impl FnOnce(&mut Self)) {
        let lent = regs.intersection(self.regs.all);
        self.facts();
        write(self);
        self.translation.unsaved = self.translation.unsaved.minus(lent);
        // A branch may yet have to read the old value.
        let facts = self.facts();
        facts.resident = if site.defers { facts.resident.union(lent) } else { facts.resident };
        if self.can_defer(site, regs) {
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
        let (is_cleaned, facts) = (self.plan.clears.is_some() && self.is_aside(reg), &mut self.translation.facts);
        facts.resident = facts.resident.without(reg);
        facts.prepared.retain(|(other, _)| !is_cleaned || *other != reg);
    }

    /// A bit for each of [`crate::seal::registers::Registers::lendable`] that is unsaved.
    pub fn unsaved_bits(&self) -> u8 {
        let unsaved = self.regs.lendable().map(|reg| self.translation.unsaved.contains(reg));
        unsaved.into_iter().rev().fold(0, |bits, is_unsaved| bits << 1 | u8::from(is_unsaved))
    }
}
