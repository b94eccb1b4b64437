//! The places at which fast code is entered, and the facts that hold there.
//!
//! A head that only forward jumps reach has the facts that all of them bring. Any other has its facts chosen beforehand,
//! and *gates* that make them true for code that knows less.

use super::facts::Facts;
use crate::seal::assembler::Spot;
use crate::seal::bases::leaves;
use crate::seal::stand::At;
use crate::seal::writer::Writer;
use aliasproof_isa::{Op, RegSet};
use aliasproof_seal::NO_LABEL;

/// The fast translation of a head.
#[derive(Clone)]
pub(super) struct Head {
    /// Where code enters that has all its facts.
    inside: Spot,
    /// Until a head without gates is placed, what the jumps so far have brought.
    facts: Option<Facts>,
    gates: Option<Gates>,
    is_placed: bool,
}

/// The ways into a head, in the order in which control passes them. One that has nothing to do is the next one.
#[derive(Clone, Copy)]
struct Gates {
    /// For any code.
    entrance: Spot,
    /// For code that has the new return address in the register `link`.
    called: Spot,
    /// For code that knows the return address, if the head does.
    unprepared: Spot,
    /// For code that lacks only the resident registers.
    prepared: Spot,
}

impl Writer<'_> {
    pub(super) fn foresee_heads(&mut self) {
        let survey = self.survey;
        let (mut heads, mut keeps_return) = (Vec::new(), false);
        for &unit in &survey.units {
            let place = survey.place(unit);
            keeps_return = if place.starts_function { self.plan.calls.takes_return(unit) } else { keeps_return };
            let knows_return = keeps_return && (place.starts_function || !place.is_open);
            heads.extend(place.is_head.then_some((unit, knows_return)));
        }
        // Labels may run out, so the deepest loops get theirs first.
        heads.sort_by_key(|(head, _)| std::cmp::Reverse(survey.place(*head).depth));
        for (address, knows_return) in heads {
            let place = survey.place(address);
            let head = if place.is_open || place.is_revisited {
                let prepared = self.plan.bases.at_head(address).to_vec();
                let resident = self.read_in_loop(address, knows_return);
                self.gated_head(Facts { prepared, resident, knows_return, ..Facts::default() }, place.starts_function)
            } else {
                Head { inside: self.asm.spot(NO_LABEL), facts: None, gates: None, is_placed: false }
            };
            self.translation.heads.insert(address, head);
        }
    }

    /// The registers that can stay resident all through the loop at `head`, and that it reads before it writes them.
    fn read_in_loop(&self, head: u32, knows_return: bool) -> RegSet {
        let (survey, clears) = (self.survey, self.plan.clears.is_some());
        let Some(end) = survey.loop_from(head) else { return RegSet::EMPTY };
        let (mut read, mut written) = (RegSet::EMPTY, RegSet::EMPTY);
        for (address, op) in survey.operations_in(head..=end) {
            let is_access = matches!(op, Op::Load { .. } | Op::Store { .. });
            if leaves(op) || (is_access && !clears && self.plan.bases.member(address).is_none()) {
                return RegSet::EMPTY;
            }
            (read, written) = (read.union(op.reads().minus(written)), written.union(op.writes()));
        }
        let lendable = read.intersection(RegSet::of(&self.regs.lendable()));
        if clears && knows_return { lendable.without(self.regs.link) } else { lendable }
    }

    fn gated_head(&mut self, mut facts: Facts, starts_function: bool) -> Head {
        let (label, clears) = (self.label_for(&mut facts), self.plan.clears.is_some());
        let least = if clears && facts.knows_return { self.labels.routine } else { self.labels.plain };
        let (inside, labels) = (self.asm.spot(label), self.labels);
        let mut before = |next: Spot, has_work: bool, label| if has_work { self.asm.spot(label) } else { next };
        let prepared = before(inside, !facts.resident.is_empty(), label);
        let unprepared = before(prepared, !facts.prepared.is_empty(), least);
        let called = before(unprepared, facts.knows_return && starts_function && !clears, labels.routine);
        let entrance = before(called, facts.knows_return, labels.plain);
        let gates = Some(Gates { entrance, called, unprepared, prepared });
        Head { inside, facts: Some(facts), gates, is_placed: false }
    }

    fn head(&self, address: u32) -> Option<&Head> {
        self.survey.place(address).is_head.then(|| self.translation.heads.get(&address)).flatten()
    }

    /// Where any code may go on at `address`.
    pub fn entrance(&mut self, address: u32) -> Spot {
        match self.head(address) {
            Some(Head { gates: Some(gates), .. }) => gates.entrance,
            Some(head) if head.is_placed && head.facts == Some(Facts::default()) => head.inside,
            Some(_) => self.needed_compact(address),
            None => self.compact(address),
        }
    }

    /// The same for code that has the new return address in the register `link`.
    pub fn called(&mut self, address: u32) -> Spot {
        let gates = self.head(address).and_then(|head| head.gates);
        let of_function = gates.filter(|_| self.survey.place(address).starts_function);
        of_function.map_or_else(|| self.entrance(address), |gates| gates.called)
    }

    /// Where this code goes on at `address`. Nothing may be unsaved.
    pub(super) fn edge(&mut self, address: u32) -> Spot {
        let Some(head) = self.head(address).filter(|_| self.translation.is_fast).cloned() else {
            return self.entrance(address);
        };
        let now = self.facts().clone();
        let Some(wanted) = head.facts.as_ref().filter(|_| head.is_placed || head.gates.is_some()) else {
            self.bring_facts(address, now);
            return head.inside;
        };
        let knows_return = now.knows_return || !wanted.knows_return;
        let is_prepared = knows_return && wanted.prepared.iter().all(|wanted| self.is_prepared(*wanted));
        let has_words = wanted.words.iter().all(|word| now.words.contains(word));
        match head.gates {
            _ if is_prepared && has_words && wanted.resident.minus(now.resident).is_empty() => head.inside,
            Some(gates) if is_prepared => gates.prepared,
            Some(gates) if knows_return => gates.unprepared,
            _ => self.entrance(address),
        }
    }

    fn bring_facts(&mut self, address: u32, facts: Facts) {
        let head = self.translation.heads.get_mut(&address).expect("an edge leads to a head");
        head.facts.get_or_insert_with(|| facts.clone()).meet(&facts);
    }

    /// Places the spots of the head at `address`, if it is one.
    pub(super) fn enter_head(&mut self, address: u32, falls_in: bool) -> bool {
        let Some(gates) = self.head(address).map(|head| head.gates) else { return false };
        self.save();
        let way = falls_in.then(|| self.edge(address));
        let Head { inside, facts, .. } = self.translation.heads[&address].clone();
        let mut facts = facts.unwrap_or_default();
        match gates {
            Some(gates) => self.write_gates(address, gates, inside, &facts, way),
            None => {
                let useful = self.plan.bases.at_head(address);
                facts.prepared.retain(|(reg, _)| useful.iter().any(|(wanted, _)| wanted == reg));
                let label = self.label_for(&mut facts);
                self.asm.relabel(inside, label);
            }
        }
        self.asm.place(inside);
        self.set_facts(facts.clone());
        self.translation.heads.insert(address, Head { inside, facts: Some(facts), gates, is_placed: true });
        true
    }

    /// `way` is the gate that the code before them wants.
    fn write_gates(&mut self, address: u32, gates: Gates, inside: Spot, facts: &Facts, way: Option<Spot>) {
        let Gates { entrance, called, unprepared, prepared } = gates;
        let is_out_of_reach = |way: &Spot| *way != called && (*way == entrance || called != unprepared);
        way.filter(is_out_of_reach).into_iter().for_each(|way| self.goto(way));
        if entrance != called {
            self.translation.return_gates.push((address, entrance, called));
        }
        if called != unprepared {
            self.asm.place(called);
            self.keep_return();
        }
        if unprepared != prepared {
            self.asm.place(unprepared);
            self.set_facts(Facts { knows_return: facts.knows_return, ..Facts::default() });
            facts.prepared.iter().for_each(|wanted| self.prepare(*wanted, At::Old(address).into(), None));
        }
        if prepared != inside {
            self.asm.place(prepared);
            self.forget_facts();
            self.bring(facts.resident);
        }
    }
}
