//! A `switch` in a loop has a small map of its own, which leads to the versions of its cases and so keeps the facts.

use super::Site;
use super::facts::Facts;
use super::worth::Demand;
use crate::seal::assembler::{Jump, Spot};
use crate::seal::runtime::Table;
use crate::seal::stand::Stand;
use crate::seal::writer::Writer;
use aliasproof_isa::{Alu, Compare, Op, Reg};
use aliasproof_seal::{Numbers, Value};

/// The most bytes of old code that such a map covers, and the most maps of a seal.
const WIDEST: u32 = 2048;
const MOST_MAPS: usize = 128;
/// So many entries take as much of a function's budget as one unit.
const ENTRIES_PER_UNIT: usize = 8;
/// The facts must be worth this much to a case, on average.
const LEAST_WORTH: f32 = 2.0;

/// A map that is yet to be written.
pub(super) struct SwitchMap {
    table: Table,
    /// The version for each entry that has one. The others lead to `miss`.
    cases: Vec<Option<Spot>>,
    miss: Spot,
    stand: Stand,
}

impl Writer<'_> {
    /// Goes through such a map to the version of the address in `target`, or else to `miss`. It says whether that pays.
    pub(super) fn switch(&mut self, site: Site, target: Reg, miss: Spot) -> bool {
        let (regs, plain, grain) = (self.regs, self.labels.plain, self.survey.spans.grain);
        let Some(cases) = self.cases_worth_a_map(site) else { return false };
        let (first, last) = (cases[0], cases[cases.len() - 1]);
        let from_origin = regs.origin.filter(|_| last.wrapping_sub(self.origin()) < WIDEST);
        let start = if from_origin.is_some() { self.origin() } else { first };
        let (bits, entry_bits) = ((last - start).ilog2() + 1, if self.isa.has_delay_slots() { 3 } else { 2 });
        let (mask, raise) = ((1 << bits) - (1 << grain), entry_bits - grain);
        match regs.origin.filter(|_| self.isa.immediates().contains(&(self.origin().wrapping_sub(start) as i32))) {
            Some(origin) => {
                self.calc(Alu::Sub, regs.value, target, origin);
                self.calc(Alu::Add, regs.value, regs.value, self.origin().wrapping_sub(start));
            }
            None => self.calc_number(Alu::Add, regs.value, target, start.wrapping_neg(), regs.value),
        }
        self.calc(Alu::And, regs.cell, regs.value, mask);
        let condition = self.test(Compare::Ne, regs.cell, regs.value, regs.back);
        let raising = Op::Calc { dst: regs.cell, alu: Alu::ShiftLeft, left: regs.cell, right: raise.into() };
        let slot = self.isa.has_delay_slots().then(|| self.asm.word_of(raising));
        let free = if slot.is_some() { mask << raise } else { mask };
        let after = self.label_with(plain, regs.cell, Value::Number(Numbers { base: 0, free }));
        self.asm.jump(Jump { condition, slot, after, ..Jump::to(miss) });
        (slot.is_none() && raise > 0).then(|| self.asm.op(raising));
        self.asm.note_written(regs.cell);
        self.asm.note_written(regs.back);

        let mut entries = vec![None; 1 << (bits - grain)];
        cases.into_iter().for_each(|case| entries[((case - start) >> grain) as usize] = Some(self.edge(case)));
        let known = self.translation.switch_maps.iter().find(|map| map.cases == entries && map.stand == site.restart);
        let table = known.map(|map| map.table).unwrap_or_else(|| {
            let table = self.foresee_table(bits - grain, entry_bits, plain);
            self.versions().budget = self.versions().budget.saturating_sub(entries.len() / ENTRIES_PER_UNIT);
            self.translation.switch_maps.push(SwitchMap { table, cases: entries, miss, stand: site.restart });
            table
        });
        self.asm.pin();
        self.asm.jump_into(table.start, regs.cell, regs.back);
        true
    }

    /// The addresses that a `switch` seems to lead to, in order.
    fn cases_worth_a_map(&mut self, site: Site) -> Option<Vec<u32>> {
        let has_room = self.translation.versions.is_some() && self.map.table_count() < MOST_MAPS;
        let cases = self.plan.outlook.cases(site.address).filter(|_| has_room && self.plan.clears.is_none())?;
        let now = Facts { in_cell: None, resident: Default::default(), ..self.facts().clone() };
        let demands = cases.iter().filter_map(|case| Some(Demand { plan: self.plan, prospect: self.prospect(*case)? }));
        let worth: f32 = demands.map(|demand| demand.worth(&demand.useful(&now, &[]))).sum();
        let is_narrow = cases.len() > 1 && cases[cases.len() - 1] - cases[0] < WIDEST;
        (is_narrow && worth >= LEAST_WORTH * cases.len() as f32).then(|| cases.to_vec())
    }

    pub(super) fn write_switch_maps(&mut self) {
        for SwitchMap { table, cases, miss, stand } in std::mem::take(&mut self.translation.switch_maps) {
            self.begin_miss(table.start, stand);
            for case in cases {
                self.asm.label(table.label);
                self.goto(case.unwrap_or(miss));
            }
        }
    }
}
