//! The rules for control: `goto`, `ifnz` and `return`, with their delay slots.
//!
//! A jump through a copy of the entry link is a return. Any other goes to each number that its target can have. If
//! those are not known here, it goes where the annotation claims, and the whole program must bear that out. The target
//! and the condition are read before the delay slot runs, and an annulled slot runs only on the path that is taken.

use super::Walk;
use crate::annotation::ANY_OUTSIDE;
use crate::guard::Test;
use crate::trace::OpenJump;
use crate::{Callee, Guard, Node, Number, Purpose, Rule, Transfer, Value};
use aliasproof_isa::{Alu, Compare, Condition, Delay, Instruction, Operand, Reg, Target};

/// The most values that are looked at to tell a tail call from a jump through a table.
const EFFORT: u32 = 64;

/// Where a jump leads, as read before its delay slot runs.
#[derive(Clone, Copy)]
enum Destination {
    Address(u32),
    Computed(Value, i32),
}

impl Walk<'_> {
    /// Applies a jump with its delay slot, and gives the address after them.
    pub(super) fn jump(&mut self, jump: Instruction, condition: Condition, target: Target, link: Option<Reg>) -> u32 {
        let site = self.site;
        let before = self.observer.is_some().then(|| self.state.clone());
        let mut next = site.saturating_add(jump.size.into());
        let mut slot = None;
        if jump.delay != Delay::None {
            let Some(instruction) = self.fetch(next) else { return next };
            slot = Some((next, instruction));
            next = next.saturating_add(instruction.size.into());
            self.site = site;
        }
        let destination = match target {
            Target::Direct(address) => Destination::Address(address),
            Target::Indirect(reg, distance) => Destination::Computed(self.read(reg), distance),
        };
        let taken = self.guard_with(condition, true);
        let not_taken = (condition != Condition::Always).then(|| self.guard_with(condition, false));
        if let Some(link) = link {
            let address = self.trace.values.constant(next, site);
            self.set(link, address);
        }
        let mut skipping = None;
        if jump.delay == Delay::IfTaken {
            self.stretch += 1;
            skipping = not_taken.map(|guard| (guard, self.state.clone()));
        }
        let slot_goes_on = slot.is_none_or(|(address, instruction)| {
            self.site = address;
            self.run(instruction)
        });
        self.site = site;
        // An edge leaves the state as it is, so both ways can start from the one.
        let is_branch = link.is_none() && matches!(target, Target::Direct(label) if !self.is_tail_call(label));
        let shared = not_taken.filter(|_| is_branch && jump.delay != Delay::IfTaken && self.observer.is_none());
        if slot_goes_on {
            if jump.delay != Delay::IfTaken && shared.is_none() {
                skipping = not_taken.map(|guard| (guard, self.state.clone()));
            }
            self.state.guard.tests = taken.tests;
            self.take(
                destination,
                link,
                next,
                matches!(target, Target::Indirect(reg, _) if Some(reg) == self.program.abi.callee_address),
            );
            if let Some(guard) = shared {
                self.state.guard.tests = guard.tests;
                self.go(next);
            }
        }
        if let Some((guard, state)) = skipping {
            let shown = std::mem::replace(&mut self.state, state);
            self.state.guard.tests = guard.tests;
            self.site = site;
            self.go(next);
            self.state = shown;
        }
        if let Some(before) = before {
            self.observe(site, jump, &before);
        }
        next
    }

    /// The present guard, and that `condition` does or does not hold.
    pub(super) fn guard_with(&mut self, condition: Condition, holds: bool) -> Guard {
        let (compare, left, right) = match condition {
            Condition::Always => return self.state.guard,
            Condition::Compare(compare, left, right) => (compare, left, right),
            // Nothing is learnt from a bit: both outcomes get a test that always holds, to tell them apart.
            Condition::Bit { .. } => (if holds { Compare::Eq } else { Compare::Ne }, Reg::ZERO, Operand::Imm(0)),
        };
        let compare = if holds { compare } else { compare.negated() };
        let test = Test { compare, left: self.read(left), right: self.operand(right) };
        Guard { tests: self.trace.guards.tests.with(self.state.guard.tests, test), ..self.state.guard }
    }

    fn take(&mut self, destination: Destination, link: Option<Reg>, next: u32, through_callee_address: bool) {
        let abi = self.program.abi;
        let (addresses, open) = match destination {
            Destination::Address(label) if link.is_none() && !self.is_tail_call(label) => {
                self.trace.transfers.push((self.site, Transfer::Goto(vec![label])));
                return self.edge(label);
            }
            Destination::Address(address) => (vec![address], None),
            Destination::Computed(value, 0) if link.is_none() && value == Value::entry(abi.link) => {
                self.trace.transfers.push((self.site, Transfer::Return));
                return self.leave();
            }
            Destination::Computed(value, distance) => match self
                .numbers(value)
                .map(|numbers| self.without_null(numbers, distance))
                .filter(|numbers| self.is_table_of_code(numbers, distance))
            {
                Some(numbers) => {
                    (numbers.into_iter().map(|number| number.wrapping_add(distance as u32)).collect(), None)
                }
                None => (Vec::new(), Some((value, distance))),
            },
        };
        if let Some((target, distance)) = open {
            let is_tail_call =
                self.is_as_on_entry() && (through_callee_address || self.is_plain_pointer(target, &mut { EFFORT }));
            let purpose = if link == Some(abi.link) || is_tail_call { Purpose::Call } else { Purpose::Goto };
            return self.take_open(OpenJump { site: self.site, target, distance, purpose }, link.is_some(), next);
        }
        let rebuilder = self.program.rebuilder.as_ref();
        match (&addresses[..], link) {
            (&[only], Some(link)) if rebuilder.is_some_and(|known| (known.entry, known.link) == (only, link)) => {
                self.rebuild();
            }
            // A test for null guards the call of a weak symbol that is not defined.
            (&[0], _)
                if self.program.runs_nothing_at_null()
                    && self.trace.guards.contradicts(self.state.guard, &self.trace.values) =>
            {
                self.trace.transfers.push((self.site, Transfer::Goto(Vec::new())));
            }
            (&[only], Some(_)) if self.is_no_code(only) => {
                self.unresolved(Rule::CallsCode);
            }
            (_, Some(link)) if link == abi.link && addresses != [next] => {
                let callees = addresses.iter().map(|address| self.program.callee(*address)).collect();
                let through = match destination {
                    Destination::Computed(value, 0) => value,
                    _ => Value::NONE,
                };
                self.call(callees, through, false, Some(next));
            }
            (_, Some(_)) if addresses.iter().any(|address| self.program.is_trusted(*address)) => {
                self.unresolved(Rule::UsualLink);
            }
            // Code that is entered with a link in another register comes back through that, so it is part of this function.
            (_, Some(_)) => {
                addresses.iter().for_each(|address| self.edge(*address));
                self.trace.transfers.push((self.site, Transfer::Goto(addresses)));
            }
            (_, None) => self.go_to_each(addresses, destination),
        }
    }

    /// A jump to address 0 ends the run, unless there is code there.
    fn without_null(&self, mut numbers: Vec<u32>, distance: i32) -> Vec<u32> {
        if numbers.len() > 1 && self.program.runs_nothing_at_null() {
            numbers.retain(|number| number.wrapping_add(distance as u32) != 0);
        }
        numbers
    }

    /// A bound that is too generous takes in words past the table's end. The jump is then as good as unknown.
    fn is_table_of_code(&self, numbers: &[u32], distance: i32) -> bool {
        let is_label = |address| {
            !self.is_no_code(address)
                && (self.program.image.instruction(address).is_some() || self.program.is_trusted(address))
        };
        numbers.len() < 2 || numbers.iter().all(|number| is_label(number.wrapping_add(distance as u32)))
    }

    fn is_no_code(&self, address: u32) -> bool {
        !self.program.image.is_code(address) && !self.program.is_trusted(address)
    }

    /// A jump whose target is not calculated here goes where the annotation claims.
    fn take_open(&mut self, jump: OpenJump, links: bool, next: u32) {
        let claim = self.annotation.targets.get(&self.site).unwrap_or(&ANY_OUTSIDE);
        let (target, distance, is_call) = (jump.target, jump.distance, jump.purpose == Purpose::Call);
        self.trace.open_jumps.push(jump);
        if is_call {
            // A computed goto in a function without a frame looks like a tail call.
            let is_label = |address: &u32| !links && self.program.is_label_of(self.annotation.entry, *address);
            let (labels, entries): (Vec<u32>, Vec<u32>) = claim.addresses.iter().copied().partition(is_label);
            if !labels.is_empty() {
                self.go_to_each(labels, Destination::Computed(target, distance));
                if entries.is_empty() && !claim.outside {
                    return;
                }
            }
            let callees = entries.into_iter().map(|address| self.program.callee(address));
            let callees = callees.chain(claim.outside.then_some(Callee::Outside)).collect();
            self.call(callees, if distance == 0 { target } else { Value::NONE }, true, Some(next));
        } else if claim.addresses.is_empty() {
            self.trace.unfollowed.push(target);
            self.trace.transfers.push((self.site, Transfer::Unresolved));
        } else {
            self.go_to_each(claim.addresses.iter().copied().collect(), Destination::Computed(target, distance));
        }
    }

    fn go_to_each(&mut self, addresses: Vec<u32>, destination: Destination) {
        let (callees, labels): (Vec<u32>, _) = addresses.into_iter().partition(|address| self.is_tail_call(*address));
        let (is_inside, entry) = (!self.is_as_on_entry(), self.annotation.entry);
        self.trace.labels.extend(labels.iter().filter(|label| is_inside || self.program.is_within(entry, **label)));
        labels.iter().for_each(|label| self.edge(*label));
        if !labels.is_empty() || callees.is_empty() {
            self.trace.transfers.push((self.site, Transfer::Goto(labels)));
        }
        if !callees.is_empty() {
            let through = if let Destination::Computed(value, 0) = destination { value } else { Value::NONE };
            self.call(callees.into_iter().map(|callee| self.program.callee(callee)).collect(), through, false, None);
        }
    }

    /// Control runs on to `address`.
    pub(super) fn go(&mut self, address: u32) {
        if self.is_tail_call(address) {
            self.call(vec![self.program.callee(address)], Value::NONE, false, None);
        } else {
            self.edge(address);
        }
    }

    fn is_as_on_entry(&self) -> bool {
        let abi = self.program.abi;
        self.state.get(abi.link) == Value::entry(abi.link) && self.number(abi.stack) == Number::Stack(0)
    }

    /// Code that is taken on trust can only be called. Any other function can also be followed as part of this one.
    fn is_tail_call(&self, address: u32) -> bool {
        address != self.annotation.entry
            && self.program.starts_function(address)
            && (self.is_as_on_entry() || self.program.is_trusted(address))
    }

    /// Whether `value` may be a function pointer as it was stored or passed, rather than an entry of a jump table.
    fn is_plain_pointer(&self, value: Value, effort: &mut u32) -> bool {
        let Some(left) = effort.checked_sub(1) else { return true };
        *effort = left;
        let values = &self.trace.values;
        match *values.node(value) {
            Node::Loaded { access, .. } => {
                let base = self.trace.accesses[access as usize].base;
                let is_label_table = |side| {
                    let Number::Known(table) = values.number(side) else { return false };
                    self.program.constant(table, 4).is_some_and(|first| !self.program.starts_function(first))
                };
                !matches!(*values.node(base), Node::Calc(Alu::Add, left, right) if is_label_table(left) || is_label_table(right))
            }
            Node::Join(_) => self.trace.alternatives(value).all(|input| self.is_plain_pointer(input, effort)),
            Node::Calc(..) | Node::Opaque { .. } | Node::Lost => false,
            _ => true,
        }
    }

    pub(super) fn unresolved(&mut self, rule: Rule) {
        self.trace.transfers.push((self.site, Transfer::Unresolved));
        self.fault(rule);
    }
}
