//! Computed jumps. Fast code guesses at the target first, and then reads the map of jumps itself.

use super::Site;
use crate::seal::assembler::{Jump, Spot};
use crate::seal::memory::Cell;
use crate::seal::plan::Pool;
use crate::seal::runtime::Routine;
use crate::seal::stand::{At, Stand};
use crate::seal::writer::Writer;
use aliasproof_isa::{Alu, Compare, Reg};
use aliasproof_seal::Value;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Call,
    Return,
    /// Most likely that of a `switch`.
    Other,
}

/// A computed jump whose target was not its last one.
pub(super) struct JumpMiss {
    spot: Spot,
    target: Reg,
    pair: u32,
    stand: Stand,
}

impl Writer<'_> {
    /// Goes to the translation of the old address in `target`.
    pub(super) fn computed_jump(&mut self, site: Site, kind: Kind, target: Reg, stand: Stand) {
        let returns = self.translation.returns.get(&self.translation.function).filter(|_| kind == Kind::Return);
        match returns.cloned() {
            _ if !site.fast => {}
            Some(returns) => self.try_each(target, &returns),
            None if kind != Kind::Other && self.plan.clears.is_none() => return self.try_last(target, stand),
            None => self.try_own_piece(target, site.address),
        }
        self.copy(self.regs.address, target);
        self.go_to_routine(Routine::Dispatch);
    }

    fn try_each(&mut self, target: Reg, guesses: &[u32]) {
        let (regs, plain, mut last) = (self.regs, self.labels.plain, None::<u32>);
        for &guess in guesses {
            match last
                .map(|last| guess.wrapping_sub(last))
                .filter(|step| self.isa.immediates().contains(&(*step as i32)))
            {
                Some(step) => self.calc(Alu::Add, regs.value, regs.value, step),
                None => self.constant(regs.value, guess),
            }
            let spot = self.entrance(guess);
            self.branch_far(Compare::Eq, target, regs.value, spot, plain);
            last = Some(guess);
        }
    }

    /// Goes through the map if `target` lies in the same piece of it as `address`.
    fn try_own_piece(&mut self, target: Reg, address: u32) {
        let pieces = &self.survey.spans.pieces;
        let index = pieces.iter().rposition(|piece| piece.start <= address).unwrap_or(0);
        self.through_piece(index, target, self.labels.plain, self.regs.back);
    }

    fn try_last(&mut self, target: Reg, stand: Stand) {
        let (regs, plain) = (self.regs, self.labels.plain);
        let (spot, pair) = (self.asm.spot(plain), self.take_from(Pool::Jumps));
        self.read_cell(regs.cell, Cell::JumpKey(pair));
        let condition = self.test(Compare::Ne, regs.cell, target, regs.back);
        self.read_cell(regs.back, Cell::JumpTarget(pair));
        let after = self.label_with(plain, regs.back, Value::Landing(plain));
        self.asm.jump(Jump { condition, after, ..Jump::to(spot) });
        self.asm.jump_through(regs.back, 0, None, None);
        self.translation.jump_misses.push(JumpMiss { spot, target, pair, stand });
    }

    pub(super) fn write_jump_misses(&mut self) {
        let regs = self.regs;
        for JumpMiss { spot, target, pair, stand } in std::mem::take(&mut self.translation.jump_misses) {
            self.begin_miss(spot, stand);
            self.copy(regs.address, target);
            self.stand(At::InAddress);
            self.call(Routine::Lookup);
            self.write_cell(regs.address, Cell::JumpKey(pair));
            self.write_cell(regs.back, Cell::JumpTarget(pair));
            self.asm.jump_through(regs.back, 0, None, None);
        }
    }
}
