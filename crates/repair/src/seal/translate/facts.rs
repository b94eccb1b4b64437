//! What fast code knows between two old instructions, beyond what all code does.

use crate::seal::bases::Prepared;
use crate::seal::memory::Cell;
use crate::seal::writer::Writer;
use aliasproof_isa::{Reg, RegSet};
use aliasproof_seal::{Label, Value};

/// The most labels for sets of clean registers. The routines need some of the others.
const MOST_TYPES: usize = 200;

/// A base, an offset, and what their sum is known to be a multiple of.
pub(super) type WordKey = (Reg, i32, u32);

/// Facts that hold on every way to a place.
#[derive(Clone, Default, PartialEq)]
pub(super) struct Facts {
    pub prepared: Prepared,
    /// The cells that hold the canonical address of a word.
    pub words: Vec<(WordKey, Cell)>,
    /// The registers that are set aside and hold the program's values all the same.
    pub resident: RegSet,
    /// Whether the translation of the program's return address is at hand. See [`super::returns`].
    pub knows_return: bool,
}

impl Facts {
    /// Keeps what `other` has too.
    pub fn meet(&mut self, other: &Facts) {
        self.prepared.retain(|prepared| other.prepared.contains(prepared));
        self.words.retain(|word| other.words.contains(word));
        self.resident = self.resident.intersection(other.resident);
        self.knows_return &= other.knows_return;
    }
}

impl Writer<'_> {
    /// The facts, less those that the new code has destroyed since they were last asked for.
    pub(super) fn facts(&mut self) -> &mut Facts {
        let (written, translation) = (self.asm.take_written(), &mut self.translation);
        debug_assert!(written.intersection(translation.unsaved).is_empty(), "an unsaved value is lost");
        translation.facts.resident = translation.facts.resident.minus(written);
        if self.plan.clears.is_some() {
            translation.facts.prepared.retain(|(reg, _)| !written.intersection(self.regs.all).contains(*reg));
        }
        translation.facts.knows_return &= self.plan.clears.is_none() || !written.contains(self.regs.link);
        &mut translation.facts
    }

    pub(super) fn set_facts(&mut self, facts: Facts) {
        self.asm.take_written();
        (self.translation.facts, self.translation.held) = (facts, None);
    }

    pub(super) fn forget_facts(&mut self) {
        self.set_facts(Facts::default());
    }

    /// Notes that the program has given these registers new values.
    pub(super) fn note_written(&mut self, regs: RegSet) {
        let (link, facts) = (self.isa.abi().link, self.facts());
        facts.prepared.retain(|(reg, _)| !regs.contains(*reg));
        facts.words.retain(|((base, ..), _)| !regs.contains(*base));
        facts.knows_return &= !regs.contains(link);
        self.translation.held.take_if(|(base, _)| regs.contains(*base));
    }

    /// Drops the facts that a plain landing hides from the validator.
    pub(super) fn forget_clean(&mut self) {
        if self.plan.clears.is_some() {
            self.forget_facts();
        }
    }

    /// The label of a landing with these facts. It drops those for which no label is left.
    pub(super) fn label_for(&mut self, facts: &mut Facts) -> Label {
        if self.plan.clears.is_none() {
            return self.labels.plain;
        }
        let least = if facts.knows_return { self.labels.routine } else { self.labels.plain };
        let mut wanted = self.types[usize::from(least) - 1].clone();
        let clean: RegSet = facts.prepared.iter().map(|(reg, _)| *reg).collect();
        wanted.registers.extend(clean.iter().map(|reg| (reg, Value::Canonical)));
        if self.types.len() >= MOST_TYPES && !self.types.contains(&wanted) {
            facts.prepared.clear();
            return least;
        }
        self.label_of(wanted)
    }

    /// The label for a landing at this point between two old instructions.
    pub(super) fn boundary(&mut self) -> Label {
        let mut facts = std::mem::take(self.facts());
        let label = self.label_for(&mut facts);
        self.set_facts(facts);
        label
    }
}
