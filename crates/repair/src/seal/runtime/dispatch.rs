//! Computed jumps. Registers and memory hold old addresses, and a map of jumps leads from each to its translation.

use super::{Routine, Stop};
use crate::seal::assembler::Spot;
use crate::seal::memory::Slot;
use crate::seal::plan::World;
use crate::seal::spans::Piece;
use crate::seal::stand::At;
use crate::seal::writer::Writer;
use aliasproof_isa::{Alu, Compare, Reg};
use aliasproof_seal::{Label, Map, Numbers};

/// A bound on the bytes of all routines.
const MOST_ROUTINE_BYTES: u32 = 1 << 17;

/// One entry for each address at which an old instruction could start, in the order of their numbers.
pub(in crate::seal) struct JumpMap {
    /// Where the entries of each piece start.
    pub starts: Vec<Spot>,
    /// An entry has `1 << entry_bits` bytes.
    pub entry_bits: u32,
}

impl JumpMap {
    pub fn claims(&self, pieces: &[Piece], grain: u32, label: Label, address: impl Fn(Spot) -> u32) -> Vec<Map> {
        let addresses = |(piece, start): (&Piece, &Spot)| Numbers {
            base: address(*start),
            free: ((1 << (piece.bits - grain)) - 1) << self.entry_bits,
        };
        pieces.iter().zip(&self.starts).map(addresses).map(|addresses| Map { addresses, label }).collect()
    }
}

impl Writer<'_> {
    /// The map follows the translations.
    pub fn write_map(&mut self) -> JumpMap {
        let spans = &self.survey.spans;
        let is_near = u64::from(self.asm.most_bytes() + MOST_ROUTINE_BYTES) + 4 * spans.count as u64
            <= self.isa.jump_reach().into();
        let entry_bits = if is_near && !self.isa.has_delay_slots() { 2 } else { 3 };
        let mut map = JumpMap { starts: Vec::new(), entry_bits };
        self.stand(At::InMap);
        for piece in &spans.pieces {
            let start = self.asm.spot(self.labels.plain);
            if map.starts.is_empty() {
                self.begin("map", start)
            } else {
                self.asm.place(start)
            }
            map.starts.push(start);
            for address in spans.addresses_of(*piece) {
                let target = self.entrance(address);
                self.asm.label(self.labels.plain);
                self.asm.jump_of_size(target, 1 << entry_bits);
            }
        }
        map
    }

    /// Finds the map's entry for `address`, and goes there or `returns` it in `back`.
    pub(super) fn write_lookup(&mut self, map: &JumpMap, inside: Label, returns: bool) {
        let (regs, spans) = (self.regs, &self.survey.spans);
        let outside = self.asm.spot(self.labels.plain);
        self.stand(At::InAddress);
        // The lowest bit of a target counts for nothing on RISC-V.
        let misaligned = ((1 << spans.grain) - 1) & self.isa.jump_mask();
        if misaligned != 0 {
            self.calc(Alu::And, regs.cell, regs.address, misaligned);
            self.branch(Compare::Ne, regs.cell, Reg::ZERO, outside);
        }
        for (piece, start) in spans.pieces.iter().zip(&map.starts) {
            self.calc_number(Alu::Add, regs.cell, regs.address, piece.start.wrapping_neg(), regs.cell);
            self.calc(Alu::ShiftRight, regs.back, regs.cell, piece.bits);
            self.unless((Compare::Ne, regs.back, Reg::ZERO), inside, |w| {
                w.bounded(regs.cell, regs.cell, (spans.grain, piece.bits), map.entry_bits - spans.grain, regs.back);
                w.asm.address(regs.back, *start);
                w.calc(Alu::Add, regs.back, regs.cell, regs.back);
                w.asm.jump_through(if returns { regs.link } else { regs.back }, 0, None, None);
            });
        }
        self.asm.place(outside);
        if self.plan.world == (World::Process { signals: true }) {
            self.recall(regs.cell, Slot::Trampoline);
            self.unless((Compare::Ne, regs.cell, regs.address), self.labels.plain, |w| {
                w.keep(regs.address, Slot::Noted);
                w.go_to_routine(Routine::SignalReturn);
            });
        }
        self.stop(Stop::JumpOutside);
    }
}
