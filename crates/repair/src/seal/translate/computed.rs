//! Computed jumps in fast code. A call tries its last target, and any other jump reads the map of jumps in line. Either
//! leaves a new return address in the register `link`, as [`super::returns`] describes.

use super::Site;
use crate::seal::assembler::{Jump, Spot};
use crate::seal::memory::Cell;
use crate::seal::plan::Pool;
use crate::seal::runtime::Routine;
use crate::seal::stand::{At, Stand};
use crate::seal::writer::Writer;
use aliasproof_isa::{Compare, Isa, Op, Reg};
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
