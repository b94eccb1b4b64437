//! The places at which fast code is entered, and the facts that hold there.
//!
//! A head that only forward jumps reach has the facts that all of them bring. Any other has its facts chosen beforehand,
//! and *gates* that make them true for code that knows less.

use super::facts::Facts;
use super::flag::FlagPlace;
use crate::seal::assembler::Spot;
use crate::seal::bases::Prepared;
use crate::seal::stand::At;
use crate::seal::writer::Writer;
use aliasproof_isa::{Op, Reg, RegSet};
use aliasproof_seal::NO_LABEL;
use rustc_hash::FxHashSet;
use std::ops::Range;

/// How many instructions are searched for a base to clear early.
const FARTHEST_BASE: usize = 8;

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
    /// For code that lacks only the resident registers, or has not cleared `first_base`.
    prepared: Spot,
    /// A register that a jump to the head can clear in its slot.
    first_base: Option<Reg>,
}

const GATES: usize = 4;

impl Gates {
    fn spots(self, inside: Spot) -> [Spot; GATES + 1] {
        [self.entrance, self.called, self.unprepared, self.prepared, inside]
    }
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
        // Labels may run out, so the busiest loops get theirs first.
        heads.sort_by_key(|(head, _)| std::cmp::Reverse(survey.weight(*head)));
        for (address, knows_return) in heads {
            let place = survey.place(address);
            let head = if place.is_open || place.is_revisited {
                // Preparing a group takes a comparison.
                let may_prepare = self.plan.clears.is_some() || !self.is_flag_live(address);
                let prepared = if may_prepare { self.plan.bases.at_head(address).to_vec() } else { Vec::new() };
                let resident = self.plan.bases.read_near(address).intersection(self.lendable(knows_return));
                let has_versions = self.plan.outlook.at(address).is_some();
                let resident = if place.is_revisited && !has_versions { resident } else { RegSet::EMPTY };
                self.gated_head(address, Facts { prepared, resident, knows_return, ..Facts::default() })
            } else {
                Head { inside: self.asm.spot(NO_LABEL), facts: None, gates: None, is_placed: false }
            };
            self.translation.heads.insert(address, head);
        }
    }

    fn gated_head(&mut self, address: u32, mut facts: Facts) -> Head {
        let (clears, starts_function) = (self.plan.clears.is_some(), self.survey.place(address).starts_function);
        // A group's cells serve one register at a time.
        let mut groups = FxHashSet::default();
        facts.prepared.retain(|(_, id)| clears || groups.insert(*id));
        let outer_label = self.label_for(&mut facts);
        let first_base = self.first_base(address, &facts);
        let mut inner = Facts {
            prepared: facts.prepared.iter().copied().chain(first_base.map(|reg| (reg, 0))).collect(),
            ..facts.clone()
        };
        let inner_label = self.label_for(&mut inner);
        let first_base = first_base.filter(|_| !inner.prepared.is_empty());
        let least = if clears && facts.knows_return { self.labels.routine } else { self.labels.plain };
        let (inside, labels) =
            (self.asm.spot(if first_base.is_some() { inner_label } else { outer_label }), self.labels);
        let mut before = |next: Spot, has_work: bool, label| if has_work { self.asm.spot(label) } else { next };
        let prepared = before(inside, !facts.resident.is_empty() || first_base.is_some(), outer_label);
        let unprepared = before(prepared, !facts.prepared.is_empty(), least);
        let called = before(unprepared, facts.knows_return && starts_function && !clears, labels.routine);
        let entrance = before(called, facts.knows_return, labels.plain);
        let gates = Some(Gates { entrance, called, unprepared, prepared, first_base });
        Head { inside, facts: Some(facts), gates, is_placed: false }
    }

    /// Where there are slots to clear it in, the first register from `address` on that must be cleared for an access.
    pub(super) fn first_base(&self, address: u32, facts: &Facts) -> Option<Reg> {
        let survey = self.survey;
        let first = survey
            .units
            .binary_search(&address)
            .ok()
            .filter(|_| self.plan.clears.is_some() && self.isa.has_delay_slots())?;
        let units = survey.units[first..].iter().take(FARTHEST_BASE);
        let mut useless =
            facts.prepared.iter().map(|(reg, _)| *reg).collect::<RegSet>().union(self.regs.all).with(Reg::ZERO);
        for unit in units.take_while(|unit| **unit == address || !survey.place(**unit).is_head) {
            for (_, op) in survey.unit(*unit) {
                if let Op::Load { address, .. } | Op::Store { address, .. } = op
                    && !useless.contains(address.base)
                {
                    return Some(address.base);
                }
                useless = useless.union(op.writes());
            }
            survey.instruction(*unit).filter(|found| !matches!(found.op, Op::Jump { .. }))?;
        }
        None
    }

    /// The target and the slot of the map's entry for `address`.
    pub fn mapped(&mut self, address: u32) -> (Spot, Option<Op>) {
        let called = self.called(address);
        match (self.head(address), self.plan.clears) {
            (
                Some(Head {
                    gates: Some(Gates { prepared, first_base: Some(base), .. }),
                    facts: Some(facts),
                    inside,
                    ..
                }),
                Some(clears),
            ) if *prepared == called && facts.resident.is_empty() => (*inside, Some(clears.clearing(*base, *base))),
            _ => (called, None),
        }
    }

    fn head(&self, address: u32) -> Option<&Head> {
        self.survey.place(address).is_head.then(|| self.translation.heads.get(&address)).flatten()
    }

    /// The spot behind the gates of the head at `address`, and the facts that they establish.
    pub(super) fn behind_gates(&self, address: u32) -> Option<(Spot, Facts)> {
        let head = self.head(address)?;
        let (gates, mut facts) = head.gates.zip(head.facts.clone())?;
        facts.prepared.extend(gates.first_base.map(|base| (base, 0)));
        facts.prepared.iter_mut().filter(|_| self.plan.clears.is_some()).for_each(|(_, id)| *id = 0);
        facts.prepared.sort_unstable();
        Some((head.inside, facts))
    }

    /// That spot, if `spot` is it or one of the gates.
    pub(super) fn inside_gate(&self, address: u32, spot: Spot) -> Option<Spot> {
        let head = self.head(address)?;
        head.gates?.spots(head.inside).contains(&spot).then_some(head.inside)
    }

    /// What the gates of a head prepare.
    pub(super) fn wanted_prepared(&self, address: u32) -> Prepared {
        let facts = self.head(address).and_then(|head| head.gates.and(head.facts.as_ref()));
        facts.map(|facts| facts.prepared.clone()).unwrap_or_default()
    }

    /// Where any code may go on at `address`.
    pub fn entrance(&mut self, address: u32) -> Spot {
        match self.head(address) {
            Some(_) if self.wants_flag(address) => self.needed_compact(address),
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
        self.version_at(address).unwrap_or_else(|| self.way_into(address))
    }

    /// The same, by the head's own translation.
    fn way_into(&mut self, address: u32) -> Spot {
        let Some(head) = self.head(address).filter(|_| self.translation.is_fast).cloned() else {
            return self.entrance(address);
        };
        let now = self.facts().clone();
        let (gates, wanted) = match (head.gates, head.facts) {
            (Some(gates), Some(wanted)) => (gates, wanted),
            _ if head.is_placed => return self.entrance(address),
            _ => {
                self.bring_facts(address, now.of_registers());
                return head.inside;
            }
        };
        let knows_return = now.knows_return || !wanted.knows_return;
        let is_prepared = knows_return && wanted.prepared.iter().all(|wanted| self.is_prepared(*wanted));
        let is_cleared = gates.first_base.is_none_or(|base| self.is_prepared((base, 0)));
        let is_ready = is_prepared && is_cleared && wanted.resident.minus(now.resident).is_empty();

        match is_prepared {
            true if is_ready => head.inside,
            true => gates.prepared,
            false if knows_return => gates.unprepared,
            false => gates.entrance,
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
        let way = falls_in.then(|| {
            self.place_flag_for(address);
            self.way_into(address)
        });
        self.stand_at_head(address);
        let Head { inside, facts, .. } = self.translation.heads[&address].clone();
        let mut facts = facts.unwrap_or_default();
        if let Some(gates) = gates {
            // The gates that the code before them does not need lie out of its way.
            let first = way.and_then(|way| gates.spots(inside).iter().position(|spot| *spot == way)).unwrap_or(0);
            self.translation.late_gates.extend((first > 0).then_some((address, first)));
            self.write_gates(address, first..GATES);
        } else {
            let useful = self.plan.bases.at_head(address);
            let first_base = self.first_base(address, &Facts { prepared: useful.to_vec(), ..Facts::default() });
            facts
                .prepared
                .retain(|(reg, _)| first_base == Some(*reg) || useful.iter().any(|(wanted, _)| wanted == reg));
            let label = self.label_for(&mut facts);
            self.asm.relabel(inside, label);
        }
        self.asm.place(inside);
        self.set_facts(facts.clone());
        self.facts().prepared.extend(gates.and_then(|gates| gates.first_base).map(|base| (base, 0)));
        self.translation.heads.insert(address, Head { inside, facts: Some(facts), gates, is_placed: true });
        true
    }

    pub(super) fn stand_at_head(&mut self, address: u32) {
        self.translation.flag = if self.wants_flag(address) { FlagPlace::Hardware } else { FlagPlace::Memory };
        self.translation.is_flag_needed = false;
        self.asm.origin(Some(address));
        self.stand(At::Old(address));
    }

    pub(super) fn write_late_gates(&mut self) {
        for (address, end) in std::mem::take(&mut self.translation.late_gates) {
            self.stand_at_head(address);
            self.write_gates(address, 0..end).into_iter().for_each(|next| self.goto(next));
        }
    }

    /// Writes some gates of a head, counted as in [`Gates::spots`], and gives the spot that comes after them.
    fn write_gates(&mut self, address: u32, which: Range<usize>) -> Option<Spot> {
        let Head { inside, facts, gates, .. } = self.translation.heads[&address].clone();
        let (gates, facts, restart) = (gates?, facts?, At::Old(address).into());
        let spots = gates.spots(inside);
        for gate in which.clone().filter(|gate| spots[*gate] != spots[gate + 1]).map(|gate| spots[gate]) {
            self.asm.place(gate);
            self.forget_facts();
            if gate == gates.prepared {
                self.bring(facts.resident);
                gates.first_base.into_iter().for_each(|base| self.prepare((base, 0), restart, None));
            } else if gate == gates.unprepared {
                facts.prepared.iter().for_each(|wanted| self.prepare(*wanted, restart, None));
            } else if gate == gates.called {
                self.keep_return();
            } else {
                self.give_return(None);
                (!self.survey.place(address).starts_function).then(|| self.keep_return());
            }
        }
        Some(spots[which.end])
    }
}
