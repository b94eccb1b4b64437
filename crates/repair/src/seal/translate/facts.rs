//! What fast code knows between two old instructions, beyond what all code does.

use super::cursor::{Anchor, Cursor};
use crate::seal::bases::Prepared;
use crate::seal::memory::Cell;
use crate::seal::writer::Writer;
use aliasproof_isa::{Alu, Op, Operand, Reg, RegSet};
use aliasproof_seal::{Label, Value};

/// The most labels for sets of clean registers. The routines need some of the others.
const MOST_TYPES: usize = 200;
/// The most words that stay known across one step.
const MOST_STEPPED: usize = 8;

/// A base and an offset, with what their sum is known to be a multiple of, and whether the word may be a device's.
pub(super) type WordKey = (Reg, i32, (u32, bool));

/// Facts that hold on every way to a place.
#[derive(Clone, Default, PartialEq)]
pub(super) struct Facts {
    pub prepared: Prepared,
    /// The cells that hold the canonical address of a word.
    pub words: Vec<(WordKey, Cell)>,
    pub cursors: Vec<Cursor>,
    /// A register's lowest two bits.
    pub phase: Option<(Reg, u32)>,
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
        self.cursors.retain(|cursor| other.cursors.contains(cursor));
        self.phase = self.phase.filter(|_| self.phase == other.phase);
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
        let is_written = |reg: Option<Reg>| reg.is_some_and(|reg| written.contains(reg));
        translation.facts.cursors.retain(|cursor| !is_written(self.regs.lanes[cursor.lane].entry));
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
        facts.cursors.retain(|cursor| !matches!(cursor.anchor, Anchor::Base(base) if regs.contains(base)));
        facts.phase.take_if(|(reg, _)| regs.contains(*reg));
        facts.knows_return &= !regs.contains(link);
        self.translation.held.take_if(|(base, _)| regs.contains(*base));
    }

    /// Notes what `op` has done to the program's registers. What was known of a pointer holds on after a step.
    pub(super) fn note_done(&mut self, op: Op) {
        let (dst, left, step) = match op {
            Op::Calc { dst, alu: Alu::Add, left, right: Operand::Imm(step) } if dst != Reg::ZERO => (dst, left, step),
            Op::Copy { dst, src } if dst.is_general() && dst != Reg::ZERO => (dst, src, 0),
            _ => return self.note_written(op.writes()),
        };
        let facts = self.facts();
        let moved =
            |it: &Cursor| Cursor { anchor: Anchor::Base(dst), offset: it.offset.wrapping_sub(step as i32), ..*it };
        let cursors: Vec<_> = facts.cursors.iter().filter(|it| it.anchor == Anchor::Base(left)).map(moved).collect();
        let stepped = facts.words.iter().filter(|((base, ..), _)| *base == left);
        let words: Vec<_> =
            stepped.map(|&((_, offset, kind), cell)| ((dst, offset.wrapping_sub(step as i32), kind), cell)).collect();
        let phase = facts
            .phase
            .filter(|(reg, _)| [*reg; 2] == [dst, left])
            .map(|(reg, bits)| (reg, bits.wrapping_add(step) & 3));
        self.note_written(op.writes());
        let facts = self.facts();
        facts.words.extend(words.into_iter().take(MOST_STEPPED));
        facts.cursors.extend(cursors);
        facts.phase = facts.phase.or(phase);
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
