//! The rules for the stack pointer: `push`, `cspf`, `rspf` and `mspt`.

use super::Walk;
use crate::trace::{Carving, Detail, Fault};
use crate::{Code, Gap, Node, Number, Value, Values};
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
                self.lose_stack(old, "the stack pointer gets a value that is not known to be a stack address")
            });
        }
        let new = self.trace.values.number(value);
        if let Number::Known(_) = new {
            // The new stack may be where the old one is.
            self.trace.fixed_stack_at = Some(self.site);
            self.state.slots.forget(i32::MIN..i32::MAX);
        }
        if let Some(height) = new.height() {
            if matches!((old, new), (Number::Below(_), Number::Stack(_))) && height < self.carved_below {
                self.fault(
                    Code::UnknownStackPointer,
                    "the stack pointer moves to a height that may lie in space it has carved",
                );
            }
            if height > 0 {
                value = self.lose_stack(old, "the stack pointer rises into the caller's frame");
            }
            self.state.litter.take_if(|(lowest, _)| height <= *lowest);
            self.trace.lowest = self.trace.lowest.min(height);
            self.trace.levels.push(value);
            self.state.slots.forget(old.height().unwrap_or(height)..height.min(0));
        }
        self.state.hold(self.program.abi.stack, value);
        self.state.stack_set_at = Some(self.site);
    }

    /// A slot lies neither in space that was carved, nor in a stack at a constant address.
    pub(super) fn check_slot_place(&mut self, start: i32) {
        self.note_litter(start);
        let is_shared = match self.trace.values.number(self.stack()) {
            Number::Below(height) => start < height.max(self.carved_below),
            Number::Known(_) => !self.relies_on_no_caller(),
            Number::Stack(_) | Number::Unknown => false,
        };
        if is_shared {
            self.fault(
                Code::FrameTwoWays,
                "a slot is reached from the old stack pointer, where the new one may have its own",
            );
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
            self.state.litter =
                Some(self.state.litter.map_or((start, self.site), |known| known.min((start, self.site))));
        }
    }

    /// Control goes where a frame over such bytes is not looked for.
    pub(super) fn leave_litter(&mut self) {
        self.trace.litter = self.trace.litter.or(self.state.litter.map(|(_, site)| site));
    }

    pub(super) fn lose_stack(&mut self, old: Number, said: &'static str) -> Value {
        if old != Number::Unknown {
            self.fault(Code::UnknownStackPointer, said);
        }
        self.trace.values.fresh(Node::Lost, Number::Unknown, self.site)
    }

    /// `alloca` and realignment: `value` is a stack address lowered by an unknown distance.
    fn carve(&mut self, value: Value) -> Option<Value> {
        let values = &self.trace.values;
        let (mut from, mut sized, mut least) = (value, false, 0u32);
        let height = loop {
            if let Some(height) = values.number(from).height() {
                break height;
            }
            from = match *values.node(from) {
                Node::Calc(Alu::Sub, left, right) if values.number(right).height().is_none() => {
                    sized |= values.number(right) == Number::Unknown;
                    least = least.saturating_add(least_of(values, right));
                    Some(left).filter(|_| !matches!(values.number(right), Number::Known(size) if (size as i32) < 0))?
                }
                Node::Calc(Alu::And, left, right) if is_alignment(values.number(right)) => left,
                Node::Calc(Alu::And, left, right) if is_alignment(values.number(left)) => right,
                Node::Offset(base, distance) if distance as i32 <= 0 => {
                    least = least.saturating_add(distance.wrapping_neg());
                    base
                }
                Node::Rebuilt(input) => input,
                _ => return None,
            };
        };
        // Canonical accesses agree wherever they meet.
        if !self.is_at_most_stack(from) && !matches!(values.node(value), Node::Rebuilt(_)) {
            self.fault(
                Code::UnknownStackPointer,
                "space is taken from an address that may lie above the stack pointer",
            );
        }
        let carved = self.trace.values.fresh(Node::Carved { value, sized }, Number::Below(height), self.site);
        self.state.general.iter_mut().filter(|held| **held == value).for_each(|held| *held = carved);
        self.trace.carvings.push(Carving { site: self.site, from, least });
        self.carved_below = self.carved_below.max(height);
        self.state.slots.forget(i32::MIN..height);
        self.trace.sinks.push(value);
        Some(carved)
    }

    /// Whether nothing that is in use lies below `address`.
    fn is_at_most_stack(&self, mut address: Value) -> bool {
        let values = &self.trace.values;
        loop {
            address = match (values.number(self.stack()), values.node(address)) {
                _ if address == self.stack() => return true,
                (Number::Unknown, _) => return true,
                (Number::Stack(height), _) => {
                    return values.number(address).height().is_some_and(|ours| ours <= height);
                }
                (_, &Node::Offset(base, distance)) if distance as i32 <= 0 => base,
                _ => return false,
            };
        }
    }

    /// The function is left with an exact copy of the stack pointer that it was given.
    pub(super) fn check_stack_restored(&mut self) {
        let (value, values) = (self.stack(), &self.trace.values);
        let code = match values.number(value) {
            _ if value == self.trace.entry_stack => return,
            Number::Unknown => None,
            Number::Stack(0) if matches!(values.node(value), Node::Rebuilt(_)) => {
                self.trace.gaps.push(Gap::RebuiltStack);
                None
            }
            Number::Stack(0) => Some(Code::StackRestoredByArithmetic),
            _ => Some(Code::StackNotRestored),
        };
        if let Some(code) = code {
            let site = match code {
                Code::StackRestoredByArithmetic => self.state.stack_set_at.unwrap_or(self.site),
                _ => self.site,
            };
            self.trace.faults.push(Fault { site, code, detail: Detail::Stack { exit: self.site, value } });
        }
        self.state.hold(self.program.abi.stack, self.trace.entry_stack);
    }

    /// A stack at a constant address may lie over the callers' frames, so there must be no going back to them.
    pub(super) fn check_fixed_stack(&mut self) {
        let goes_back = !self.trace.returns.is_empty();
        if let Some(site) = self.trace.fixed_stack_at.filter(|_| goes_back && !self.relies_on_no_caller()) {
            self.site = site;
            self.fault(
                Code::UnknownStackPointer,
                "a function that returns moves to a stack that may lie over its callers'",
            );
        }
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
                        self.fault(Code::BrokenConvention, "the callee needs a stack pointer that was rebuilt");
                    }
                }
            }
        }
    }
}

/// The least that a size is plain to be: a constant, or one that is added to a small number.
fn least_of(values: &Values, size: Value) -> u32 {
    let is_small = |value: Value| match *values.node(value) {
        Node::Calc(Alu::And, _, mask) => values.number(mask).known().is_some_and(|mask| mask < 1 << 31),
        Node::Loaded { width, signed, .. } => width < 4 && !signed,
        _ => false,
    };
    match *values.node(size) {
        Node::Offset(small, added @ ..0x8000_0000) if is_small(small) => added,
        _ => values.number(size).known().unwrap_or(0),
    }
}

/// Whether a mask clears only some of the lowest bits.
fn is_alignment(mask: Number) -> bool {
    matches!(mask, Number::Known(mask) if mask.leading_ones() >= 16)
}
