//! The rules for the stack pointer: `push`, `cspf`, `rspf` and `mspt`.
//!
//! It is a stack address no higher than on entry, or a constant. The slots that it rises past are forgotten. A function
//! leaves with a copy of the one that it was given, so that its caller's calculations still mean what they did. Only an
//! entry point that nothing calls may keep slots, or return, once it has moved to a stack at a constant address.

use super::Walk;
use crate::frame::above_carving;
use crate::trace::{Detail, Fault};
use crate::{Gap, Node, Number, Rule, Value};
use aliasproof_isa::Alu;
use rustc_hash::FxHashSet;

impl Walk<'_> {
    pub(super) fn stack(&self) -> Value {
        self.state.get(self.program.abi.stack)
    }

    /// Any calculation may go into the stack pointer if its number is known to lie below the caller's frame. Whether
    /// it is the right calculation shows when a slot is read, or when the function returns.
    pub(super) fn set_stack(&mut self, mut value: Value) {
        let old = self.trace.values.number(self.stack());
        if self.trace.values.number(value) == Number::Unknown {
            value = self.carve(value).unwrap_or_else(|| {
                self.trace.sinks.push(value);
                self.trace.unfollowed.push(value);
                self.lose_stack(old, Rule::StackAddress)
            });
        } else if let Number::Below(_) = self.trace.values.number(value) {
            self.trace.moves.push((self.stack(), value));
        }
        let new = self.trace.values.number(value);
        if let Number::Known(top) = new {
            self.trace.traps.stacks.push(top);
            self.trace.traps.misaligns |= top % 4 != 0;
            // The new stack may be where the old one is.
            self.trace.fixed_stack_at = Some(self.site);
            self.state.popped = i32::MAX;
            self.state.slots.forget(i32::MIN..i32::MAX);
        }
        if let Some(height) = new.height() {
            let is_lowered = matches!(old, Number::Below(_)) && self.is_at_most_stack(value);
            if [old, new].iter().any(|number| matches!(number, Number::Below(_))) && !is_lowered {
                self.beside_carvings.moves.push((value, self.site));
            }
            if height > 0 {
                value = self.lose_stack(old, Rule::StackBelowCaller);
            }
            // A switch of stacks has released nothing of the frame that was there, and slots may now lie below.
            if matches!(old, Number::Known(_)) {
                self.trace.litter.get_or_insert(self.site);
                self.trace.traps.below_stack.get_or_insert(self.site);
            }
            self.state.litter.take_if(|(lowest, _)| height <= *lowest);
            self.trace.lowest = self.trace.lowest.min(height);
            self.trace.levels.push(value);
            if old.height().is_none_or(|before| before < height) || !matches!(old, Number::Stack(_)) {
                self.state.popped = self.state.popped.max(height);
            }
            self.state.slots.forget(old.height().unwrap_or(height)..height.min(0));
        }
        let guard = &mut self.state.guard;
        (guard.height, guard.above_carving) = match new {
            Number::Stack(height) => (height, 0),
            Number::Below(height) => (guard.height.max(height), above_carving(&self.trace, value)),
            Number::Known(_) | Number::Unknown => (0, 0),
        };
        self.state.hold(self.program.abi.stack, value);
        self.state.stack_set_at = Some(self.site);
    }

    /// A slot lies neither in space that was carved, nor in a stack at a constant address.
    pub(super) fn check_slot_place(&mut self, start: i32) {
        self.note_litter(start);
        let is_shared = match self.trace.values.number(self.stack()) {
            Number::Below(height) => {
                self.beside_carvings.slots.extend((start >= height).then_some((start, self.site)));
                start < height
            }
            Number::Known(_) => !self.relies_on_no_caller(),
            Number::Stack(_) | Number::Unknown => false,
        };
        if is_shared {
            self.fault(Rule::SlotInOwnStack);
        }
    }

    /// Whether this is the entry point, whose old stack is the loader's. The whole program must then never call it.
    fn relies_on_no_caller(&mut self) -> bool {
        self.trace.needs_no_caller = self.program.image.entry == Some(self.annotation.entry);
        self.trace.needs_no_caller
    }

    /// Notes an access below the stack pointer. Its bytes keep their owner unless a frame is made over them.
    fn note_litter(&mut self, start: i32) {
        if matches!(self.trace.values.number(self.stack()), Number::Stack(height) if start < height) {
            self.trace.traps.below_stack.get_or_insert(self.site);
            self.state.litter =
                Some(self.state.litter.map_or((start, self.site), |known| known.min((start, self.site))));
        }
    }

    /// Control goes where a frame over such bytes is not looked for.
    pub(super) fn leave_litter(&mut self) {
        self.trace.litter = self.trace.litter.or(self.state.litter.map(|(_, site)| site));
    }

    pub(super) fn lose_stack(&mut self, old: Number, rule: Rule) -> Value {
        if old != Number::Unknown {
            self.fault(rule);
        }
        self.trace.values.fresh(Node::Lost, Number::Unknown, self.site)
    }

    /// The function is left with an exact copy of the stack pointer that it was given.
    pub(super) fn check_stack_restored(&mut self) {
        let (value, values) = (self.stack(), &self.trace.values);
        let rule = match values.number(value) {
            _ if value == self.trace.entry_stack => return,
            Number::Unknown => None,
            Number::Stack(0) if matches!(values.node(value), Node::Rebuilt(_)) => {
                self.trace.gaps.push(Gap::RebuiltStack);
                None
            }
            Number::Stack(0) => Some(Rule::StackRestoredByCopy),
            _ => Some(Rule::StackRestored),
        };
        if let Some(rule) = rule {
            let site = match rule {
                Rule::StackRestoredByCopy => self.state.stack_set_at.unwrap_or(self.site),
                _ => self.site,
            };
            self.trace.faults.push(Fault { site, rule, detail: Detail::Stack { exit: self.site, value } });
        }
        self.state.hold(self.program.abi.stack, self.trace.entry_stack);
    }

    /// A stack at a constant address may lie over the callers' frames, so there must be no going back to them.
    pub(super) fn check_fixed_stack(&mut self) {
        let goes_back = !self.trace.returns.is_empty();
        if let Some(site) = self.trace.fixed_stack_at.filter(|_| goes_back && !self.relies_on_no_caller()) {
            self.site = site;
            self.fault(Rule::NoReturnFromFixedStack);
        }
    }

    /// Where there is a rebuilder, each callee gets an aligned stack pointer, so that rebuilding keeps heights exact.
    /// A handler gets whichever one it finds.
    pub(super) fn check_alignment(&mut self) {
        let (stack, mut seen) = (self.program.abi.stack.index(), FxHashSet::default());
        let mut levels = self.trace.levels.iter().copied();
        self.trace.traps.misaligns |= levels.any(|level| !self.is_aligned(level, &mut seen));
        seen.clear();
        let mut calls = self.trace.calls.iter().filter(|_| self.program.rebuilder.is_some());
        if let Some(call) = calls.find(|call| !self.is_aligned(call.regs[stack], &mut seen)) {
            self.site = call.site;
            self.fault(Rule::AlignedStackPassed);
        }
    }

    fn is_aligned(&self, stack: Value, seen: &mut FxHashSet<Value>) -> bool {
        let (values, mut open) = (&self.trace.values, vec![stack]);
        let is_multiple = |value| values.number(value).known().is_some_and(|number| number % 4 == 0);
        while let Some(value) = open.pop() {
            match (values.number(value), values.node(value)) {
                (Number::Stack(height), _) if height % 4 == 0 => {}
                _ if !seen.insert(value) || is_multiple(value) => {}
                (_, Node::Rebuilt(_) | Node::Lost) => {}
                (_, &Node::Calc(Alu::And, _, mask)) if is_multiple(mask) => {}
                (_, &Node::Offset(base, distance)) if distance % 4 == 0 => open.push(base),
                (_, &Node::Carved { value, .. }) => open.push(value),
                (_, Node::Join(_) | Node::Varying { .. }) => open.extend(self.trace.alternatives(value)),
                _ => return false,
            }
        }
        true
    }

    /// Each stack pointer that a callee needs rebuilt is so on every path, which is known once all loops are closed.
    pub(super) fn check_rebuilt_stacks(&mut self) {
        let mut seen = FxHashSet::default();
        for (stack, site) in std::mem::take(&mut self.must_be_rebuilt) {
            let mut open = vec![stack];
            while let Some(value) = open.pop() {
                match *self.trace.values.node(value) {
                    _ if !seen.insert(value) => {}
                    Node::Rebuilt(_) | Node::Lost => {}
                    Node::Join(_) | Node::Varying { .. } => open.extend(self.trace.alternatives(value)),
                    Node::Carved { value, .. } => open.push(value),
                    _ if value == self.trace.entry_stack => self.trace.gaps.push(Gap::RebuiltStack),
                    _ => {
                        self.site = site;
                        self.fault(Rule::RebuiltStackPassed);
                    }
                }
            }
        }
    }
}
