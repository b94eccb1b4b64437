//! What facts are worth to the accesses that are expected. A wrong guess costs only time.

use super::cursor::Cursor;
use super::facts::{Facts, KnownWord, Phase};
use crate::seal::bases::GroupId;
use crate::seal::outlook::{Expected, Prospect, WORTH};
use crate::seal::plan::Plan;
use aliasproof_isa::Reg;

/// About how many instructions each kind of fact saves when it serves. On hardware that clears they save fewer, but
/// there each instruction counts for more.
const OF_PREPARED: f32 = 2.0;
const OF_WORD: f32 = 4.0;
const OF_CURSOR: f32 = 3.0;
const OF_PHASE: f32 = 3.0;

/// The accesses that are expected at one place.
#[derive(Clone, Copy)]
pub(super) struct Demand<'a> {
    pub plan: &'a Plan,
    pub prospect: &'a Prospect,
}

impl Demand<'_> {
    /// The chance of an access that passes a test.
    fn chance(self, test: impl Fn(&Expected) -> bool) -> f32 {
        self.prospect.accesses.iter().filter(|it| test(it)).map(|it| it.chance).sum::<f32>().min(1.0)
    }

    fn is_in(self, access: &Expected, word: &KnownWord) -> bool {
        let most = if access.is_part() { 3 } else { 0 };
        access.group.is_none() && access.address.above(word.address).is_some_and(|above| (0..=most).contains(&above))
    }

    fn of_word(self, word: &KnownWord) -> f32 {
        self.chance(|it| self.is_in(it, word))
    }

    fn of_cursor(self, cursor: &Cursor) -> f32 {
        self.chance(|it| it.group.is_none() && it.address.terms == cursor.address.terms)
    }

    fn of_phase(self, phase: &Phase) -> f32 {
        self.chance(|it| it.group.is_none() && it.is_part() && it.address.terms.lowest_bits() == phase.terms)
    }

    fn of_prepared(self, &(reg, id): &(Reg, GroupId)) -> f32 {
        self.chance(|it| it.base == Some(reg) && (self.plan.clears.is_some() || it.group == Some(id)))
    }

    /// The facts that are likely to serve or are `wanted`, in terms of the registers as they are now.
    pub fn useful(self, now: &Facts, wanted: &[(Reg, GroupId)]) -> Facts {
        let (clears, expected) = (self.plan.clears.is_some(), &self.prospect.accesses);
        let mut terms: Vec<_> = expected.iter().filter(|it| it.group.is_none()).map(|it| it.address.terms).collect();
        terms.sort_unstable();
        terms.dedup();
        let mut facts = now.restated(terms.into_iter());
        facts.words.retain(|word| self.of_word(word) >= WORTH);
        facts.cursors.retain(|cursor| self.of_cursor(cursor) >= WORTH);
        facts.phases.retain(|phase| !clears && self.of_phase(phase) >= WORTH);
        facts.prepared.iter_mut().filter(|_| clears).for_each(|(_, id)| *id = 0);
        facts.prepared.dedup();
        facts.prepared.retain(|prepared| {
            let is_wanted = wanted.iter().any(|(reg, id)| *reg == prepared.0 && (clears || *id == prepared.1));
            is_wanted || self.of_prepared(prepared) >= WORTH
        });
        let is_next = |word: &KnownWord| expected.first().is_some_and(|next| self.is_in(next, word));
        let in_cell = facts.in_cell.filter(|cell| facts.words.iter().any(|word| word.cell == *cell && is_next(word)));
        Facts { in_cell, resident: facts.resident.intersection(self.prospect.reads), ..facts }
    }

    /// About how many instructions such facts save.
    pub fn worth(self, facts: &Facts) -> f32 {
        let prepared = facts.prepared.iter().map(|it| OF_PREPARED * self.of_prepared(it));
        let words = facts.words.iter().map(|it| OF_WORD * self.of_word(it));
        let cursors = facts.cursors.iter().map(|it| OF_CURSOR * self.of_cursor(it));
        let phases = facts.phases.iter().map(|it| OF_PHASE * self.of_phase(it));
        let registers = usize::from(facts.in_cell.is_some()) + facts.resident.iter().count();
        prepared.chain(words).chain(cursors).chain(phases).sum::<f32>() + registers as f32
    }
}
