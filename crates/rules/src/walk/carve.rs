//! The rules for space that is taken from the stack by an unknown distance. It is an object of its own, so nothing may
//! reach it as a part of the frame.

use super::Walk;

use crate::trace::{Carving, Detail, Fault};
use crate::{Node, Number, Rule, Value, Values};
use aliasproof_isa::Alu;
use rustc_hash::FxHashMap;

/// What is done while the stack pointer has only a bound, each with its instruction. Round a loop, that may follow any
/// of the function's carvings.
#[derive(Default)]
pub(super) struct BesideCarvings {
    /// The slots that are used.
    pub slots: Vec<(i32, u32)>,
    /// The new stack pointers, but for those that are lowered from the old.
    pub moves: Vec<(Value, u32)>,
}

impl Walk<'_> {
    /// `alloca` and realignment: `value` is a stack address lowered by an unknown distance.
    pub(super) fn carve(&mut self, value: Value) -> Option<Value> {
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
        // A space is known by its instruction, which is walked twice if it is both a delay slot and a label.
        if self.trace.carvings.iter().any(|carving| carving.site == self.site) {
            self.trace.faults.push(Fault { site: self.site, rule: Rule::StackOutsideCarvings, detail: Detail::None });
        }
        // Canonical accesses agree wherever they meet.
        if !self.is_at_most_stack(from) && !matches!(values.node(value), Node::Rebuilt(_)) {
            self.fault(Rule::CarvedBelowStack);
        }
        let carved = self.trace.values.fresh(Node::Carved { value, sized }, Number::Below(height), self.site);
        self.state.general.iter_mut().filter(|held| **held == value).for_each(|held| *held = carved);
        self.trace.moves.push((self.stack(), from));
        self.trace.carvings.push(Carving { site: self.site, from, least, value: carved, repeats: false });
        self.leave_litter();
        self.state.slots.forget(i32::MIN..height);
        self.trace.sinks.push(value);
        Some(carved)
    }

    /// Whether nothing that is in use lies below `address`.
    pub(super) fn is_at_most_stack(&self, mut address: Value) -> bool {
        let values = &self.trace.values;
        loop {
            address = match (values.number(self.stack()), values.node(address)) {
                _ if address == self.stack() => return true,
                (Number::Unknown, _) => return true,
                (Number::Stack(height), _) => {
                    return values.number(address).height().is_some_and(|ours| ours <= height);
                }
                (_, &Node::Offset(base, distance)) if distance as i32 <= 0 => base,
                (_, &Node::Rebuilt(input)) => input,
                _ => return false,
            };
        }
    }

    /// No slot and no stack pointer lies where space may have been carved.
    pub(super) fn check_carvings(&mut self) {
        let heights = self.trace.carvings.iter().filter_map(|carving| self.trace.values.number(carving.from).height());
        let Some(top) = heights.max() else { return };
        let BesideCarvings { slots, moves } = std::mem::take(&mut self.beside_carvings);
        for (_, site) in slots.into_iter().filter(|(start, _)| *start < top) {
            self.site = site;
            self.fault(Rule::SlotInOwnStack);
        }
        let mut seen = FxHashMap::default();
        for (stack, site) in moves {
            if self.may_be_in_carving(stack, top, &mut seen) {
                self.site = site;
                self.fault(Rule::StackOutsideCarvings);
            }
        }
    }

    /// Whether `stack` may derive from the frame and be below `top`, or derive from a carving and be above that. `seen`
    /// has the distance that each choice was found at.
    fn may_be_in_carving(&self, stack: Value, top: i32, seen: &mut FxHashMap<Value, i64>) -> bool {
        let (values, mut open) = (&self.trace.values, vec![(stack, 0)]);
        while let Some((value, distance)) = open.pop() {
            match (values.number(value), values.node(value)) {
                (Number::Stack(height), _) if i64::from(height) + distance >= top.into() => {}
                (Number::Stack(_), _) => return true,
                (_, Node::Carved { .. }) if distance <= 0 => {}
                (_, &Node::Offset(base, by)) => open.push((base, distance + i64::from(by as i32))),
                (_, &Node::Rebuilt(input)) => open.push((input, distance)),
                (_, &Node::Calc(Alu::Sub, base, size)) if let Number::Known(size) = values.number(size) => {
                    open.push((base, distance - i64::from(size as i32)));
                }
                (_, Node::Join(_) | Node::Varying { .. }) => match seen.insert(value, distance) {
                    None => open.extend(self.trace.alternatives(value).map(|input| (input, distance))),
                    Some(earlier) if earlier == distance => {}
                    Some(_) => return true,
                },
                _ => return true,
            }
        }
        false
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
