//! Computed jumps. In fast code a call tries its last target, and any other jump reads the map of jumps in line. Either
//! leaves a new return address in the register `link`, as [`super::returns`] describes.

use super::Site;
use crate::seal::assembler::{Jump, Spot};
use crate::seal::memory::{Cell, Slot};
use crate::seal::plan::Pool;
use crate::seal::runtime::Routine;
use crate::seal::stand::{At, Stand};
use crate::seal::writer::Writer;
use aliasproof_isa::{Alu, Compare, Data, Isa, Op, Operand, Reg};
use aliasproof_seal::Value;

/// A computed jump whose link is written.
#[derive(Clone, Copy)]
pub(super) struct Leap {
    /// The register with the old address.
    pub target: Reg,
    /// A light slot that has yet to run.
    pub slot: Option<Site>,
    pub stand: Stand,
    /// Where a call returns to.
    pub after: Option<u32>,
}

/// A target that was not the last one, or lay in another piece of the map.
pub(super) struct JumpMiss {
    spot: Spot,
    leap: Leap,
    /// The cells for the last target.
    pair: Option<u32>,
}

impl Writer<'_> {
    /// A taken jump to `base + distance`, with its link and its slot. It says whether a return comes to the code that follows.
    pub(super) fn computed_jump(
        &mut self,
        site: Site,
        (base, distance): (Reg, u32),
        link: Option<(Reg, u32)>,
        slot: Option<Site>,
    ) -> bool {
        let regs = self.regs;
        self.free_flag();
        let usual = self.isa.abi().link;
        let keeps_link = slot.is_none_or(|slot| !slot.instruction.op.writes().contains(usual));
        if site.fast && (base, distance, link) == (usual, 0, None) && keeps_link {
            self.fast_return(site, slot);
            return false;
        }
        let after = link.filter(|(link, _)| site.fast && *link == usual && keeps_link).map(|(_, after)| after);
        let is_kept = distance == 0 && base != Reg::ZERO && link.is_none_or(|(link, _)| link != base);
        if site.fast && is_kept && self.is_light(site, slot) {
            link.into_iter().for_each(|(link, after)| self.link(Some(link), after));
            let target = self.fetch(base, regs.address);
            self.leap(site, Leap { target, slot, stand: site.restart, after });
            return after.is_some();
        }
        let take_target = |w: &mut Self| {
            let base = w.fetch(base, regs.address);
            w.calc_number(Alu::Add, regs.address, base, distance, regs.cell);
        };
        let is_simple = |slot: &Site| {
            let op = slot.instruction.op;
            self.is_own(op) && matches!(op, Op::Const { .. } | Op::Copy { .. } | Op::Calc { .. })
        };
        let is_word = |slot: &Site| match slot.instruction.op {
            Op::Load { data, address } | Op::Store { data, address } => {
                matches!((data, address.offset), (Data::Word(_), Operand::Imm(_)))
            }
            _ => false,
        };
        match slot.filter(|slot| !is_simple(slot)) {
            // Its commit leaves the register for addresses alone, so the target can be taken just before.
            Some(slot)
                if site.fast
                    && is_kept
                    && is_word(&slot)
                    && self.is_own(slot.instruction.op)
                    && self.fits_slot(site, Some(slot)) =>
            {
                link.into_iter().for_each(|(link, after)| self.link(Some(link), after));
                self.asm.pin();
                self.single(slot);
                let (word, op) = self.asm.take_last().expect("an access ends with its commit");
                take_target(self);
                self.asm.word(word, op);
            }
            Some(slot) => {
                take_target(self);
                self.keep(regs.address, Slot::Noted);
                self.link_then(link, Some(slot), At::Noted);
                self.slot_then(slot, At::Noted);
                self.recall(regs.address, Slot::Noted);
            }
            None => {
                take_target(self);
                self.link_then(link, slot, At::InAddress);
                slot.into_iter().for_each(|slot| self.slot_then(slot, At::InAddress));
            }
        }
        self.stand(At::InAddress);
        self.free_flag();
        if site.fast {
            self.leap(site, Leap { target: regs.address, slot: None, stand: At::InAddress.into(), after });
        } else {
            self.go_to_routine(Routine::Dispatch);
        }
        after.is_some()
    }

    /// Whether a slot is absent, or can stay as it is in the slot of a new computed jump.
    pub(super) fn is_light(&self, site: Site, slot: Option<Site>) -> bool {
        slot.is_none_or(|slot| {
            let op = slot.instruction.op;
            let is_calculation = matches!(op, Op::Const { .. } | Op::Copy { .. } | Op::Calc { .. });
            is_calculation && self.is_own(op) && !op.writes().contains(Reg::FLAG) && self.fits_slot(site, Some(slot))
        })
    }

    /// Goes to the translation of the target. The code that follows a call must be that of its return address.
    pub(super) fn leap(&mut self, site: Site, mut leap: Leap) {
        let (regs, labels, usual) = (self.regs, self.labels, self.isa.abi().link);
        // Only OpenRISC's usual register can be linked, so the slot is needed to move the link.
        let moves_link = self.isa == Isa::OpenRisc;
        if let Some(slot) = leap.slot.take_if(|_| moves_link) {
            self.copy(regs.address, leap.target);
            self.slot_then(slot, At::InAddress);
            leap = Leap { target: regs.address, stand: At::InAddress.into(), ..leap };
        }
        let spot = self.asm.spot(labels.plain);
        let is_bare = leap.slot.is_none() && leap.after.is_none() && leap.stand == site.restart;
        if is_bare && self.switch(site, leap.target, spot) {
            return self.translation.jump_misses.push(JumpMiss { spot, leap, pair: None });
        }
        let pair = (leap.after.is_some() && self.plan.clears.is_none()).then(|| self.take_from(Pool::Jumps));
        let (through, distance) = match pair {
            Some(pair) => (self.try_last(leap.target, pair, spot), 0),
            None => self.map_entry(self.survey.spans.piece_of(site.address), leap.target, spot, true),
        };
        self.translation.jump_misses.push(JumpMiss { spot, leap, pair });
        let slot = leap.slot.map(|slot| self.own_word(slot));
        let moving = moves_link.then(|| self.asm.word_of(Op::Copy { dst: regs.link, src: usual }));
        self.asm.pin();
        self.asm.jump_through_with(
            through,
            distance,
            Some(if moves_link { usual } else { regs.link }),
            slot.or(moving),
        );
        self.stand(leap.after.map_or(At::InReturn, At::Old));
        self.asm.label(labels.plain);
        if leap.after.is_none() {
            self.go_to_routine(Routine::Return);
        }
    }

    /// Goes to `miss` unless `target` is the last one, and gives the register with its translation.
    fn try_last(&mut self, target: Reg, pair: u32, miss: Spot) -> Reg {
        let regs = self.regs;
        self.read_cell(regs.cell, Cell::JumpKey(pair));
        let condition = self.test(Compare::Ne, regs.cell, target, regs.back);
        self.read_cell(regs.back, Cell::JumpTarget(pair));
        let after = self.label_with(self.labels.plain, regs.back, Value::Landing(self.labels.mapped));
        self.asm.jump(Jump { condition, after, ..Jump::to(miss) });
        regs.back
    }

    pub(super) fn write_jump_misses(&mut self) {
        let regs = self.regs;
        for JumpMiss { spot, leap, pair } in std::mem::take(&mut self.translation.jump_misses) {
            self.begin_miss(spot, leap.stand);
            self.copy(regs.address, leap.target);
            leap.slot.into_iter().for_each(|slot| self.slot_then(slot, At::InAddress));
            self.stand(At::InAddress);
            let Some(pair) = pair else {
                self.go_to_routine(Routine::Dispatch);
                continue;
            };
            self.call(Routine::Lookup);
            self.write_cell(regs.address, Cell::JumpKey(pair));
            self.write_cell(regs.back, Cell::JumpTarget(pair));
            self.give_return(leap.after);
            self.asm.jump_through(regs.back, 0, None, None);
        }
    }
}
