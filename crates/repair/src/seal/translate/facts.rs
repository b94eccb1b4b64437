//! What fast code knows between two old instructions, beyond what all code does.

use super::cursor::Cursor;
use crate::seal::bases::Prepared;
use crate::seal::memory::Cell;
use crate::seal::sums::{Sum, Terms, Values};
use crate::seal::writer::Writer;
use aliasproof_isa::{Op, Reg, RegSet};
use aliasproof_seal::{Label, Value};

/// The most labels for sets of clean registers. The routines need some of the others.
const MOST_TYPES: usize = 200;
/// The most words and phases that stay known. The oldest are dropped first.
const MOST_KNOWN: usize = 32;

/// A cell holds the canonical address of the word at `address`.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct KnownWord {
    pub address: Sum,
    /// What that is known to be a multiple of.
    pub alignment: u32,
    /// Whether the word may be a device's.
    pub is_whole: bool,
    pub cell: Cell,
}

/// The lowest two bits of some terms.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Phase {
    pub terms: Terms,
    pub bits: u32,
    /// Into how many ways the code has forked to learn them.
    pub ways: u32,
}

/// Facts that hold on every way to a place.
#[derive(Clone, Default, PartialEq)]
pub(super) struct Facts {
    /// What the terms of the other facts stand for. At a head, they are the registers.
    pub values: Values,
    pub prepared: Prepared,
    pub words: Vec<KnownWord>,
    pub cursors: Vec<Cursor>,
    pub phases: Vec<Phase>,
    /// The cell whose canonical address is in the register for cells.
    pub in_cell: Option<Cell>,
    /// The registers that are set aside and hold the program's values all the same.
    pub resident: RegSet,
    /// Whether the translation of the program's return address is at hand. See [`super::returns`].
    pub knows_return: bool,
}

impl Facts {
    /// Keeps what `other` has too. That is of the same head, or what these facts were a moment ago.
    pub fn meet(&mut self, other: &Facts) {
        self.values.meet(&other.values);
        self.prepared.retain(|prepared| other.prepared.contains(prepared));
        self.words.retain(|word| other.words.contains(word));
        self.cursors.retain(|cursor| other.cursors.contains(cursor));
        self.phases.retain(|phase| other.phases.contains(phase));
        self.in_cell = self.in_cell.filter(|_| self.in_cell == other.in_cell);
        self.resident = self.resident.intersection(other.resident);
        self.knows_return &= other.knows_return;
    }

    /// The lowest two bits of a sum.
    pub fn phase(&self, sum: Sum) -> Option<Phase> {
        let terms = sum.terms.lowest_bits();
        let words = self.words.iter().map(|word| (word.address, word.alignment));
        let reached = words.chain(self.cursors.iter().map(|cursor| (cursor.address, cursor.alignment)));
        let aligned =
            reached.filter(|(_, alignment)| *alignment == 4).map(|(address, _)| address).chain([Sum::default()]);
        let phase =
            |it: Sum| Phase { terms: it.terms.lowest_bits(), bits: (it.constant as u32).wrapping_neg(), ways: 1 };
        let known = self.phases.iter().copied().chain(aligned.map(phase)).find(|phase| phase.terms == terms)?;
        Some(Phase { bits: known.bits.wrapping_add(sum.constant as u32) & 3, ..known })
    }

    /// The phases that forks have learnt.
    pub fn forked(&self) -> impl Iterator<Item = &Phase> {
        self.phases.iter().filter(|phase| phase.ways > 1)
    }

    /// Notes the lowest two bits of a sum, unless they are known.
    pub fn learn_phase(&mut self, sum: Sum, bits: u32, ways: u32) {
        let terms = sum.terms.lowest_bits();
        if terms != Terms::default() && self.phases.iter().all(|phase| phase.terms != terms) {
            self.phases.drain(..self.phases.len().saturating_sub(MOST_KNOWN));
            let bits = bits.wrapping_sub(sum.constant as u32) & 3;
            self.phases.push(Phase { terms, bits, ways });
        }
    }

    /// Notes that a cell has been given another word, perhaps a known one.
    pub fn replace_word(&mut self, cell: Cell, word: Option<KnownWord>) {
        self.words.retain(|known| known.cell != cell);
        self.words.drain(..self.words.len().saturating_sub(MOST_KNOWN));
        self.words.extend(word);
    }

    /// The facts for a head: what they say of each of `wanted`, whose terms are the registers as they are now.
    pub fn restated(&self, wanted: impl Iterator<Item = Terms>) -> Facts {
        let mut new = Facts {
            prepared: self.prepared.clone(),
            in_cell: self.in_cell,
            resident: self.resident,
            knows_return: self.knows_return,
            ..Facts::default()
        };
        for terms in wanted {
            let Some(now) = self.values.evaluate(terms.into()) else { continue };
            let anew = |old: Sum| Some(Sum::from(terms).moved(old.above(now)?));
            new.words.extend(self.words.iter().filter_map(|it| Some(KnownWord { address: anew(it.address)?, ..*it })));
            new.cursors.extend(self.cursors.iter().filter_map(|it| Some(Cursor { address: anew(it.address)?, ..*it })));
            self.phase(now).into_iter().for_each(|phase| new.learn_phase(terms.into(), phase.bits, phase.ways));
        }
        new.prepared.sort_unstable();
        new.words.sort_unstable();
        new.cursors.sort_unstable_by_key(|cursor| (cursor.address, cursor.lane));
        new.phases.sort_unstable();
        new
    }

    /// The same for a head of which nothing is expected.
    pub fn of_registers(&self) -> Facts {
        let count = if self.words.is_empty() && self.cursors.is_empty() { 0 } else { 32 };
        Facts { phases: Vec::new(), in_cell: None, ..self.restated((0..count).map(Reg).map(Terms::of)) }
    }
}

impl Writer<'_> {
    /// The facts, less those that the new code has destroyed since they were last asked for.
    pub(super) fn facts(&mut self) -> &mut Facts {
        let (written, has_landed) = (self.asm.take_written(), self.asm.take_landed());
        let facts = &mut self.translation.facts;
        debug_assert!(written.intersection(self.translation.unsaved).is_empty(), "an unsaved value is lost");
        facts.resident = facts.resident.minus(written);
        let is_written = |reg: Option<Reg>| reg.is_some_and(|reg| written.contains(reg));
        facts.cursors.retain(|cursor| !is_written(self.regs.lanes[cursor.lane].entry));
        facts.in_cell.take_if(|_| has_landed || written.contains(self.regs.cell));
        if self.plan.clears.is_some() {
            facts.prepared.retain(|(reg, _)| !written.intersection(self.regs.all).contains(*reg));
        }
        facts.knows_return &= self.plan.clears.is_none() || !written.contains(self.regs.link);
        facts
    }

    pub(super) fn set_facts(&mut self, facts: Facts) {
        self.asm.take_written();
        self.asm.take_landed();
        (self.translation.facts, self.translation.held) = (facts, None);
    }

    pub(super) fn forget_facts(&mut self) {
        self.set_facts(Facts::default());
    }

    /// Notes that the program has given these registers new values.
    pub(super) fn note_written(&mut self, regs: RegSet) {
        self.facts().values.forget(regs);
        self.note_changed(regs);
    }

    /// Notes what `op` has done to the program's registers.
    pub(super) fn note_done(&mut self, op: Op) {
        self.facts().values.follow(op);
        self.note_changed(op.writes());
    }

    fn note_changed(&mut self, regs: RegSet) {
        let (link, facts) = (self.isa.abi().link, self.facts());
        facts.prepared.retain(|(reg, _)| !regs.contains(*reg));
        facts.knows_return &= !regs.contains(link);
        self.translation.held.take_if(|(base, _)| regs.contains(*base));
    }

    /// Gives the register for cells the canonical address in `cell`.
    pub(super) fn load_canonical(&mut self, cell: Cell) {
        (self.facts().in_cell != Some(cell)).then(|| self.read_cell(self.regs.cell, cell));
        self.facts().in_cell = Some(cell);
    }

    /// Drops the facts that a plain landing hides from the validator.
    pub(super) fn forget_clean(&mut self) {
        if self.plan.clears.is_some() {
            self.forget_facts();
        }
    }

    /// The label of a landing with these facts. It drops those for which no label is left.
    pub(super) fn label_for(&mut self, facts: &mut Facts) -> Label {
        if facts.in_cell.is_some() {
            return self.label_with(self.labels.plain, self.regs.cell, Value::Canonical);
        }
        if self.plan.clears.is_none() {
            return self.labels.plain;
        }
        let least = if facts.knows_return { self.labels.routine } else { self.labels.plain };
        let mut wanted = self.types[usize::from(least) - 1].clone();
        let twins = facts.cursors.iter().filter_map(|cursor| self.regs.lanes[cursor.lane].entry);
        let clean: RegSet = facts.prepared.iter().map(|(reg, _)| *reg).chain(twins).collect();
        wanted.registers.extend(clean.iter().map(|reg| (reg, Value::Canonical)));
        if self.types.len() >= MOST_TYPES && !self.types.contains(&wanted) {
            facts.prepared.clear();
            facts.cursors.clear();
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
