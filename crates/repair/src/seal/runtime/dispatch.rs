//! Computed jumps. Registers and memory hold old addresses, and a map of jumps leads from each to its translation.

use super::search::{Search, Table};
use super::{Accessor, Part, Routine, Stop};
use crate::seal::assembler::{Jump, Spot};
use crate::seal::memory::Slot;
use crate::seal::plan::World;
use crate::seal::spans::Piece;
use crate::seal::stand::At;
use crate::seal::writer::Writer;
use aliasproof_isa::{Alu, Clears, Compare, Isa, Op, Reg};
use aliasproof_seal::{Label, Map, NO_LABEL, Numbers, Value};

/// A bound on the bytes of all routines.
pub(in crate::seal) const MOST_ROUTINE_BYTES: u32 = 1 << 17;

/// One entry for each address at which an old instruction could start, in the order of their numbers.
#[derive(Clone, Default)]
pub(in crate::seal) struct JumpMap {
    /// Where the entries of each piece start.
    pub starts: Vec<Spot>,
    /// An entry has `1 << entry_bits` bytes.
    pub entry_bits: u32,
    /// What a seal that interprets has in place of those entries.
    pub(super) search: Option<Search>,
    /// The other tables that computed jumps choose from.
    pub(super) tables: Vec<Table>,
}

impl JumpMap {
    pub fn claims(&self, pieces: &[Piece], grain: u32, label: Label, address: impl Fn(Spot) -> u32) -> Vec<Map> {
        let addresses = |(piece, start): (&Piece, &Spot)| Numbers {
            base: address(*start),
            free: ((1 << (piece.bits - grain)) - 1) << self.entry_bits,
        };
        let whole = pieces.iter().zip(&self.starts).map(addresses).map(|addresses| Map { addresses, label });
        whole.chain(self.tables.iter().map(|table| table.claim(&address))).collect()
    }

    pub fn table_count(&self) -> usize {
        self.tables.len()
    }

    /// The bytes of its entries, where so many addresses have numbers.
    pub fn bytes(&self, addresses: usize) -> u32 {
        self.search.as_ref().map_or((addresses as u32) << self.entry_bits, Search::table_bytes)
    }
}

impl Writer<'_> {
    /// Makes the map's spots. Its entries are one instruction each unless they must be `far`.
    pub fn foresee_map(&mut self, far: bool) {
        self.map.entry_bits = if far || self.isa.has_delay_slots() { 3 } else { 2 };
        match &self.plan.coverage {
            Some(coverage) => self.map.search = Some(self.foresee_search(coverage)),
            None => {
                self.map.starts = self.survey.spans.pieces.iter().map(|_| self.asm.spot(self.labels.mapped)).collect()
            }
        }
    }

    /// The map follows the translations, or goes before them if fast code has to know its place. It says whether its entries reach them.
    pub fn write_map(&mut self) -> bool {
        let (spans, map) = (&self.survey.spans, self.map.clone());
        let farthest = u64::from(self.asm.most_bytes() + MOST_ROUTINE_BYTES) + 4 * spans.count as u64;
        if map.entry_bits == 2 && farthest > self.isa.jump_reach().into() {
            return false;
        }
        map.search.iter().for_each(|search| self.write_search_table(search));
        let mark = self.asm.end();
        self.stand(At::InMap);
        for (piece, &start) in spans.pieces.iter().zip(&map.starts) {
            if piece.first == 0 {
                self.begin("map", start)
            } else {
                self.asm.place(start)
            }
            for address in spans.addresses_of(*piece) {
                let (target, slot) = self.mapped(address);
                self.asm.label(self.labels.mapped);
                let slot = slot.map(|slot| self.asm.word_of(slot));
                self.asm.jump_of_size(Jump { slot, ..Jump::to(target) }, 1 << map.entry_bits);
            }
        }
        if self.plan.effort.fast {
            self.asm.move_to_front(mark);
        }
        true
    }

    /// Goes to `miss` unless `target` lies in a piece, and gives the register and the distance of its entry. Fast code has
    /// its misses `far` away.
    pub fn map_entry(&mut self, index: usize, target: Reg, miss: Spot, far: bool) -> (Reg, i32) {
        let (regs, spans) = (self.regs, &self.survey.spans);
        let (piece, raise) = (spans.pieces[index], self.map.entry_bits - spans.grain);
        let distance = if piece.start == 0 { target } else { regs.value };
        match regs.origin.filter(|_| index == 0 && piece.start != 0) {
            Some(origin) => self.calc(Alu::Sub, distance, target, origin),
            None => self.calc_number(Alu::Add, distance, target, piece.start.wrapping_neg(), regs.value),
        }
        let holds_mask = self.in_mask() == Numbers::exactly(spans.mask(index));
        match regs.mask.filter(|_| holds_mask) {
            Some(mask) => self.calc(Alu::And, regs.cell, distance, mask),
            None => self.bounded(regs.cell, distance, (spans.grain, piece.bits), 0, regs.cell),
        }
        let condition = self.test(Compare::Ne, regs.cell, distance, regs.back);
        let raising = Op::Calc { dst: regs.cell, alu: Alu::ShiftLeft, left: regs.cell, right: raise.into() };
        let fills_slot = self.isa.has_delay_slots() && self.plan.clears != Some(Clears::Sll);
        let slot = fills_slot.then(|| self.asm.word_of(raising));
        let bound = Value::Number(Numbers { base: 0, free: spans.mask(index) << if fills_slot { raise } else { 0 } });
        let after = if far { self.label_with(self.labels.plain, regs.cell, bound) } else { NO_LABEL };
        self.asm.jump(Jump { condition, slot, after, ..Jump::to(miss) });
        match self.plan.clears {
            _ if raise == 0 || fills_slot => {}
            Some(Clears::Sll) => self.bounded(regs.cell, regs.cell, (spans.grain, piece.bits), raise, regs.back),
            _ => self.asm.op(raising),
        }
        if self.plan.effort.fast {
            let first = self.table_bytes() + ((piece.first as u32) << self.map.entry_bits);
            return (regs.cell, self.add_for_jump(regs.cell, self.geometry.code.wrapping_add(first), regs.back));
        }
        self.asm.address(regs.back, self.map.starts[index]);
        self.calc(Alu::Add, regs.back, regs.cell, regs.back);
        (regs.back, 0)
    }

    /// If `address` lies in a piece, goes to its entry or `returns` that in `back`. What follows has the label `after`.
    fn through_piece(&mut self, index: usize, after: Label, returns: bool) {
        let (regs, skip) = (self.regs, self.asm.spot(after));
        let (entry, distance) = self.map_entry(index, regs.address, skip, false);
        if returns {
            self.calc(Alu::Add, regs.back, entry, distance as u32);
            self.return_from_routine();
        } else {
            self.asm.jump_through(entry, distance, None, None);
        }
        self.asm.place(skip);
    }

    /// Finds the map's entry for `address`, and goes there or `returns` it in `back`.
    pub(super) fn write_lookup(&mut self, mut inside: Label, returns: bool) {
        let regs = self.regs;
        self.stand(At::InAddress);
        if self.plan.effort.fast && !returns {
            self.give_return(None);
            inside = self.labels.mapped;
        }
        let again = self.here(inside);
        if let Some((search, coverage)) = self.map.search.clone().zip(self.plan.coverage.as_ref()) {
            self.search_map(&search, coverage);
        }
        for index in 0..self.map.starts.len() {
            self.through_piece(index, inside, returns);
        }
        // The lowest bit of a target counts for nothing on RISC-V.
        if self.isa.jump_mask() != u32::MAX {
            self.if_any(regs.address, !self.isa.jump_mask(), inside, |w| {
                w.calc(Alu::And, regs.address, regs.address, w.isa.jump_mask());
                w.goto(again);
            });
        }
        if self.plan.world == (World::Process { signals: true }) {
            let returns_if_there = |w: &mut Self| {
                w.unless((Compare::Ne, regs.cell, regs.address), w.labels.plain, |w| {
                    w.keep(regs.address, Slot::Noted);
                    w.go_to_routine(Routine::SignalReturn);
                });
            };
            self.recall(regs.cell, Slot::Trampoline);
            returns_if_there(self);
            if self.isa == Isa::OpenRisc {
                self.recall(regs.cell, Slot::TrampolineInFrame);
                self.calc(Alu::Add, regs.cell, regs.cell, self.isa.abi().stack);
                returns_if_there(self);
            }
        }
        // A jump to no memory is a fault like any other.
        if self.plan.world.is_process() {
            self.keep(regs.address, Slot::Noted);
            self.stand(At::Noted);
            self.call(Routine::Access(Accessor::Load(Part::Byte { signed: false })));
        }
        self.stop(Stop::JumpOutside);
    }
}
