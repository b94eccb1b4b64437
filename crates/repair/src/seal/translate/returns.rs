//! Returns. The program's link register holds an old address, whose translation a return has to find.
//!
//! So a call also puts the *new return address* in the register `link`, and a function that calls no other keeps it:
//! there, on hardware that clears, and else in a cell. Code that does not know it gives the address of a routine that looks
//! it up. Other functions try their few callers, or read the map of jumps.

use super::Site;
use super::computed::Leap;
use crate::seal::memory::Cell;
use crate::seal::runtime::Routine;
use crate::seal::stand::At;
use crate::seal::writer::Writer;
use aliasproof_isa::{Alu, Compare};

impl Writer<'_> {
    /// A jump through the program's link register, which its slot leaves alone.
    pub(super) fn fast_return(&mut self, site: Site, slot: Option<Site>) {
        let (regs, guesses) = (self.regs, self.plan.calls.guesses(self.translation.function));
        self.free_flag();
        let (is_known, is_light) = (self.facts().knows_return, self.is_light(site, slot));
        if !is_known && guesses.is_empty() && is_light {
            let target = self.fetch(self.isa.abi().link, regs.address);
            return self.leap(site, Leap { target, slot, stand: site.restart, after: None });
        }
        let begin = |w: &mut Self| match guesses.first() {
            _ if is_known && w.plan.clears.is_none() => w.read_cell(regs.link, Cell::Return),
            Some(first) if !is_known => w.old_address(regs.value, *first),
            _ => {}
        };
        // A light slot comes last, so that it can fill the new one.
        is_light.then(|| begin(self));
        slot.into_iter().for_each(|slot| self.slot_then(slot, At::InReturn));
        self.free_flag();
        (!is_light).then(|| begin(self));
        if self.facts().knows_return {
            return self.asm.jump_through(regs.link, 0, None, None);
        }
        let target = self.fetch(self.isa.abi().link, regs.address);
        if is_known || guesses.is_empty() {
            return self.leap(site, Leap { target, slot: None, stand: At::InReturn.into(), after: None });
        }
        for (index, &guess) in guesses.iter().enumerate() {
            match index.checked_sub(1).map(|last| guess.wrapping_sub(guesses[last])) {
                Some(step) if self.isa.immediates().contains(&(step as i32)) => {
                    self.calc(Alu::Add, regs.value, regs.value, step)
                }
                Some(_) => self.old_address(regs.value, guess),
                None => {}
            }
            let spot = self.entrance(guess);
            self.branch_far(Compare::Eq, target, regs.value, spot, self.labels.plain);
        }
        self.go_to_routine(Routine::Return);
    }

    /// Moves the new return address from the register `link` to where a function keeps it.
    pub(super) fn keep_return(&mut self) {
        if self.plan.clears.is_none() {
            self.write_cell(self.regs.link, Cell::Return);
        }
    }

    /// Gives the register `link` the new address for a return to `after`, or for a return to anywhere.
    pub fn give_return(&mut self, after: Option<u32>) {
        let spot = match after {
            Some(after) => self.entrance(after),
            None => self.routine(Routine::Return),
        };
        self.asm.address(self.regs.link, spot);
    }

    pub(in crate::seal) fn write_return(&mut self) {
        self.stand(At::InReturn);
        self.fetch_into(self.regs.address, self.isa.abi().link);
        self.go_to_routine(Routine::Dispatch);
    }
}
