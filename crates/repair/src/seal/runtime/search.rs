//! The map of a seal that interprets. It has only some addresses.
//!
//! Some bits of an address choose a jump in a table, which leads to a *chain*: a comparison with each address of the map
//! that has those bits. What no chain has is interpreted.

use super::Routine;
use crate::seal::assembler::{Jump, Spot};
use crate::seal::interpret::Coverage;
use crate::seal::stand::At;
use crate::seal::writer::Writer;
use aliasproof_isa::{Alu, Compare, Op, Reg};
use aliasproof_seal::{Label, Map, Numbers};

/// How many addresses a chain should have, at most on average.
const CHAIN_LENGTH: usize = 8;

/// Landings at equal distances, among which a computed jump chooses.
#[derive(Clone, Copy)]
pub(in crate::seal) struct Table {
    pub start: Spot,
    /// It has `1 << bits` entries of `1 << entry_bits` bytes.
    bits: u32,
    entry_bits: u32,
    pub label: Label,
}

impl Table {
    pub fn claim(self, address: impl Fn(Spot) -> u32) -> Map {
        let addresses = Numbers { base: address(self.start), free: ((1 << self.bits) - 1) << self.entry_bits };
        Map { addresses, label: self.label }
    }
}

#[derive(Clone)]
pub(in crate::seal) struct Search {
    table: Table,
    /// The lowest of the bits that choose a chain.
    lowest: u32,
    /// Where each chain starts, and where all end.
    chains: Vec<Spot>,
    missing: Spot,
    /// The chains that are not yet written, with their addresses. The one that ends first is last.
    waiting: Vec<(Spot, Vec<u32>)>,
}

impl Search {
    pub fn table_bytes(&self) -> u32 {
        1 << (self.table.bits + self.table.entry_bits)
    }
}

impl Writer<'_> {
    pub fn foresee_table(&mut self, bits: u32, entry_bits: u32, label: Label) -> Table {
        let table = Table { start: self.asm.spot(label), bits, entry_bits, label };
        self.map.tables.push(table);
        table
    }

    /// Turns the distance in `cell` into the address of an entry. It changes `back`.
    pub fn add_table(&mut self, table: Table) {
        self.asm.address(self.regs.back, table.start);
        self.calc(Alu::Add, self.regs.cell, self.regs.cell, self.regs.back);
    }

    pub(super) fn foresee_search(&mut self, coverage: &Coverage) -> Search {
        let (plain, entry_bits) = (self.labels.plain, self.map.entry_bits);
        let bits = coverage.mapped.len().div_ceil(CHAIN_LENGTH).next_power_of_two().ilog2().max(1);
        let bytes: usize = coverage.repertoire.ranges.iter().map(|range| range.len()).sum();
        let lowest = (bytes >> bits).next_power_of_two().ilog2().max(entry_bits + 1);
        let mut chosen = vec![Vec::new(); 1 << bits];
        coverage.mapped.iter().for_each(|address| chosen[(address >> lowest) as usize % (1 << bits)].push(*address));
        let missing = self.asm.spot(plain);
        let chains: Vec<Spot> =
            chosen.iter().map(|all| if all.is_empty() { missing } else { self.asm.spot(plain) }).collect();
        let mut waiting: Vec<_> = chains.iter().copied().zip(chosen).filter(|(_, all)| !all.is_empty()).collect();
        waiting.sort_by_key(|(_, all)| std::cmp::Reverse(all.last().copied()));
        Search { table: self.foresee_table(bits, entry_bits, plain), lowest, chains, missing, waiting }
    }

    /// Writes the chains whose addresses all lie below `end`. Near their translations, short branches reach those.
    pub fn write_chains(&mut self, end: u64) {
        let (regs, plain) = (self.regs, self.labels.plain);
        let is_due = |(_, all): &mut (Spot, Vec<u32>)| all.iter().all(|address| u64::from(*address) < end);
        while let Some(search) = &mut self.map.search
            && let Some((spot, mut addresses)) = search.waiting.pop_if(is_due)
        {
            let missing = search.missing;
            addresses.sort_by_key(|address| std::cmp::Reverse(self.survey.weight(*address)));
            self.asm.origin(None);
            self.stand(At::InAddress);
            self.asm.place(spot);
            self.constant(regs.value, addresses[0]);
            for (position, address) in addresses.iter().enumerate() {
                let (target, next) = (self.entrance(*address), addresses.get(position + 1).copied());
                let step = |next: u32| Op::Calc {
                    dst: regs.value,
                    alu: Alu::Add,
                    left: regs.value,
                    right: next.wrapping_sub(*address).into(),
                };
                let step = next.map(step).filter(|step| self.has(*step));
                let slot = step.filter(|_| self.isa.has_delay_slots()).map(|step| self.asm.word_of(step));
                let condition = self.test(Compare::Eq, regs.address, regs.value, regs.back);
                self.asm.jump(Jump { condition, slot, after: plain, ..Jump::to(target) });
                match (step, next) {
                    (Some(step), _) if slot.is_none() => self.asm.op(step),
                    (None, Some(next)) => self.constant(regs.value, next),
                    _ => {}
                }
            }
            self.goto(missing);
        }
    }

    pub(super) fn write_search_table(&mut self, search: &Search) {
        self.stand(At::InAddress);
        self.begin("map", search.table.start);
        for chain in &search.chains {
            self.asm.label(self.labels.plain);
            self.asm.jump_of_size(Jump::to(*chain), 1 << search.table.entry_bits);
        }
    }

    /// Goes to the translation of `address`, or to the interpreter. It goes on if that is no address of the old code.
    pub(super) fn search_map(&mut self, search: &Search, coverage: &Coverage) {
        let (regs, plain, table) = (self.regs, self.labels.plain, search.table);
        self.calc(Alu::ShiftRight, regs.cell, regs.address, search.lowest - table.entry_bits);
        self.bounded(regs.cell, regs.cell, (table.entry_bits, table.entry_bits + table.bits), 0, regs.back);
        self.add_table(table);
        self.asm.jump_through(regs.cell, 0, None, None);
        self.asm.place(search.missing);
        let interpreter = self.routine(Routine::Interpret);
        self.calc(Alu::And, regs.cell, regs.address, self.isa.alignment() - 1);
        self.unless((Compare::Ne, regs.cell, Reg::ZERO), plain, |w| {
            for range in &coverage.repertoire.ranges {
                w.calc_number(Alu::Add, regs.value, regs.address, range.start.wrapping_neg(), regs.value);
                w.constant(regs.cell, range.len() as u32);
                w.branch_far(Compare::LtUnsigned, regs.value, regs.cell, interpreter, plain);
            }
        });
    }
}
