//! The rules where paths meet.
//!
//! **Forward edges.** A place keeps its value only if all edges agree, and otherwise gets a new one. A slot is written
//! only if every edge has written it, and has an owner only if all have the same. Only the tests and deeds of all edges
//! remain.
//!
//! **Loops.** At the top, each place that the annotation says varies gets a new value. An edge back must bring the same
//! value in every other place, the same owners and the same tests, and a stack pointer that has not risen.

use super::Walk;
use crate::guard::Test;
use crate::trace::{Header, Varying};
use crate::{Gap, Guard, Node, Number, Place, Rule, Slots, Spelling, State, Value};
use aliasproof_isa::{Compare, Reg, RegSet};

impl Walk<'_> {
    /// Makes the present state the join of those on the forward edges to a block.
    pub(super) fn join(&mut self, states: &mut [State]) {
        if let [only] = states {
            return std::mem::swap(&mut self.state, only);
        }
        let (mut joined, mut differing, mut slots_differ) = (states[0].clone(), RegSet::EMPTY, false);
        for [previous, state] in states.array_windows() {
            differing = differing.union(joined.differences(state));
            if !state.slots.same_as(&states[0].slots) && !state.slots.same_as(&previous.slots) {
                joined.slots = joined.slots.meet(&state.slots);
                slots_differ = true;
            }
            joined.guard = self.trace.guards.common(joined.guard, state.guard);
            joined.litter = joined.litter.into_iter().chain(state.litter).min();
            joined.popped = joined.popped.max(state.popped);
            joined.parked = joined.parked.filter(|_| joined.parked == state.parked);
            joined.recent = joined.recent.filter(|_| joined.recent == state.recent);
        }
        joined.lose_special(differing);
        for index in differing.intersection(RegSet::GENERAL).iter().map(Reg::index) {
            joined.general[index] = self.either(states.iter().map(|state| (state.general[index], state.guard)));
        }
        if slots_differ {
            self.join_slot_values(&mut joined.slots, states);
        }
        let stack = self.program.abi.stack;
        let moved = states.iter().find(|state| state.get(stack) != self.trace.entry_stack);
        joined.stack_set_at = moved.and_then(|state| state.stack_set_at);
        self.state = joined;
        if self.number(stack) == Number::Unknown && differing.contains(stack) {
            let mut numbers = states.iter().map(|state| self.trace.values.number(state.get(stack)));
            let old = numbers.find(|number| *number == Number::Unknown).unwrap_or(Number::Stack(0));
            let lost = self.lose_stack(old, Rule::OneStackAtJoin);
            self.state.hold(stack, lost);
        }
    }

    /// `slots` have the values of the first state so far. Each that has one is the same bytes in every state.
    fn join_slot_values(&mut self, slots: &mut Slots, states: &[State]) {
        let mut differs = vec![false; slots.all().len()];
        for [previous, state] in states.array_windows() {
            let mut theirs = state.slots.all().iter();
            for (slot, differs) in
                slots.all().iter().zip(&mut differs).filter(|_| !state.slots.same_as(&previous.slots))
            {
                *differs |= slot.value != Value::NONE
                    && theirs.find(|it| it.bytes == slot.bytes).is_none_or(|it| it.value != slot.value);
            }
        }
        for (slot, _) in slots.all_mut().iter_mut().zip(differs).filter(|(_, differs)| *differs) {
            slot.value = self.either(states.iter().map(|state| (state.slots.value(&slot.bytes), state.guard)));
        }
    }

    /// A value that is one of `inputs`, of which there is at least one.
    pub(super) fn either(&mut self, inputs: impl Iterator<Item = (Value, Guard)>) -> Value {
        let start = self.trace.join_inputs.len();
        self.trace.join_inputs.extend(inputs);
        let mut values = self.trace.join_inputs[start..].iter().map(|(value, _)| *value);
        let first = values.next().unwrap_or(Value::NONE);
        if values.clone().all(|value| value == first) {
            self.trace.join_inputs.truncate(start);
            return first;
        }
        let number = match self.trace.values.number(first) {
            Number::Unknown => Number::Unknown,
            number => values.fold(number, |number, value| number.either(self.trace.values.number(value))),
        };
        self.trace.values.fresh(Node::Join(start as u32..self.trace.join_inputs.len() as u32), number, self.site)
    }

    /// If a loop starts at `address`, forgets what the annotation says changes round it.
    pub(super) fn enter_loop(&mut self, address: u32) {
        let Some(claims) = self.annotation.loops.get(&address) else { return };
        self.check_greatest(address);
        let header = self.trace.loops.len();
        let first_value = self.trace.values.all().len();
        let (mut places, values) = (Vec::new(), &mut self.trace.values);
        let mut vary = |place, held: &mut Value| {
            let number = match values.number(*held) {
                _ if place != Place::Reg(self.program.abi.stack) => Number::Unknown,
                Number::Stack(height) if claims.stack_descends => Number::Below(height),
                number => number,
            };
            let node = Node::Varying { header: header as u32, index: places.len() as u32 };
            let value = values.fresh(node, number, address);
            places.push(Varying { place, initial: std::mem::replace(held, value), value, next: Default::default() });
        };
        for reg in claims.registers.without(Reg::ZERO).iter() {
            match self.state.general.get_mut(reg.index()) {
                Some(held) => vary(Place::Reg(reg), held),
                None => self.state.hold(reg, Value::NONE),
            }
        }
        if !claims.slots.is_empty() || !claims.spoiled.is_empty() {
            for slot in self.state.slots.all_mut() {
                if claims.spoiled.contains(&slot.bytes.start) {
                    slot.owner = Spelling::MIXED;
                }
                if slot.value != Value::NONE && claims.slots.contains(&slot.bytes.start) {
                    vary(Place::Slot(slot.bytes.start), &mut slot.value);
                }
            }
        }
        if claims.forgets_tests {
            self.state.guard.tests = 0;
        }
        for (&reg, &greatest) in claims.greatest.iter().filter(|(reg, _)| reg.is_general()) {
            let test = Test {
                compare: Compare::LeUnsigned,
                left: self.read(reg),
                right: self.trace.values.constant(greatest, address),
            };
            self.state.guard.tests = self.trace.guards.tests.with(self.state.guard.tests, test);
        }
        if claims.registers.contains(self.program.abi.stack) {
            self.state.guard.above_carving = self.state.guard.above_carving.max(0);
        }
        self.state.recent = None;
        self.trace.loops.push(Header {
            address,
            places,
            back_guards: Vec::new(),
            guard: self.state.guard,
            first_value,
        });
        self.headers.insert(address, (header, self.state.clone()));
    }

    /// The present state keeps the bounds that are claimed for the loop at `address`.
    fn check_greatest(&mut self, address: u32) {
        let claims = self.annotation.loops.get(&address).into_iter().flat_map(|claims| &claims.greatest);
        for (&reg, &greatest) in claims.filter(|(reg, _)| reg.is_general()) {
            if self.trace.greatest(self.state.get(reg), self.state.guard) > greatest {
                self.trace.gaps.push(Gap::Exceeds(address, reg));
            }
        }
    }

    /// The present state goes back to the loop at `address`, and must be one that the loop's own covers.
    pub(super) fn close_loop(&mut self, address: u32) {
        self.leave_litter();
        self.check_greatest(address);
        let Some((header, top)) = self.headers.get(&address) else {
            let is_marked = self.annotation.loops.contains_key(&address);
            let gap = if is_marked { Gap::Edge { from: self.site, to: address } } else { Gap::Loop(address) };
            return self.trace.gaps.push(gap);
        };
        let (claims, state, trace) = (&self.annotation.loops[&address], &self.state, &mut self.trace);
        let is_followed = |reg: &Reg| reg.is_general() || top.get(*reg) != Value::NONE;
        let unmarked = top.differences(state).minus(claims.registers).iter().filter(is_followed);
        trace.gaps.extend(unmarked.map(|reg| Gap::Varies(address, Place::Reg(reg))));
        let mut rest = state.slots.all();
        for slot in if top.slots.same_as(&state.slots) { &[] } else { top.slots.all() } {
            rest = &rest[rest.iter().take_while(|ours| ours.bytes.end <= slot.bytes.start).count()..];
            if rest.first() == Some(slot) {
                continue;
            }
            if slot.owner != Spelling::MIXED && !state.slots.owned(&slot.bytes, slot.owner) {
                trace.gaps.push(Gap::Spoiled(address, slot.bytes.start));
            }
            let is_kept = slot.value == Value::NONE || slot.value == state.slots.value(&slot.bytes);
            if !is_kept && !claims.slots.contains(&slot.bytes.start) {
                trace.gaps.push(Gap::Varies(address, Place::Slot(slot.bytes.start)));
            }
        }
        let (tests, deeds) = (top.guard.tests, top.guard.deeds);
        if tests != 0 && trace.guards.tests.common(tests, state.guard.tests) != tests {
            trace.gaps.push(Gap::Forgets(address));
        }
        trace.guards.deeds.strike(deeds, state.guard.deeds);
        trace.released = trace.released.max(state.popped);
        if top.parked.is_some() && top.parked != state.parked {
            trace.traps.changed = RegSet::ALL;
        }
        let header = &mut trace.loops[*header];
        header.back_guards.push(state.guard);
        let carved = trace.carvings.iter_mut().rev().take_while(|carving| carving.value.index() >= header.first_value);
        carved.for_each(|carving| carving.repeats = true);
        for varying in &mut header.places {
            varying.next.push(match varying.place {
                Place::Reg(reg) => state.get(reg),
                Place::Slot(start) => state.slots.value(&(start..start + 4)),
            });
            if let (Place::Slot(start), Some(&Value::NONE)) = (varying.place, varying.next.last()) {
                trace.blurred.push(start..start + 4);
            }
        }
        let stack = self.program.abi.stack;
        let (before, after) = (trace.values.number(top.get(stack)), trace.values.number(state.get(stack)));
        match before.either(after) {
            _ if after == Number::Unknown => {}
            covering if covering == before && state.guard.height <= top.guard.height => {}
            Number::Below(height) if before == Number::Stack(height) => trace.gaps.push(Gap::Descends(address)),
            _ => self.fault(Rule::StackSteadyInLoop),
        }
    }
}
