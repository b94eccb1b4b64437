//! The types at one point of a function: a value for each register, and the written part of the frame.

use crate::{Guard, Number, Value};
use aliasproof_isa::{Reg, RegSet};
use std::ops::Range;
use std::rc::Rc;

/// The calculation `base + offset` of a slot's address.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[allow(missing_docs)]
pub struct Spelling {
    pub base: Value,
    pub offset: i32,
}

impl Spelling {
    /// The owner of bytes that different paths, or a callee, have written in ways that nothing matches.
    pub const MIXED: Spelling = Spelling { base: Value::NONE, offset: 0 };
}

/// Bytes of the frame that have been written on every path.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Slot {
    /// Their distances from the entry stack pointer.
    pub bytes: Range<i32>,
    /// The calculation that owns them.
    pub owner: Spelling,
    /// What they hold, if they are a word that was stored whole.
    pub value: Value,
    /// An instruction that wrote them, or the function's entry if the caller did.
    pub site: u32,
}

/// The slots in address order, without overlap.
#[derive(Clone, Debug, Default)]
pub struct Slots(Rc<Vec<Slot>>);

impl Slots {
    /// Every slot.
    pub fn all(&self) -> &[Slot] {
        &self.0
    }

    /// Whether it is plain that both have the same slots.
    pub fn same_as(&self, other: &Slots) -> bool {
        Rc::ptr_eq(&self.0, &other.0)
    }

    pub(crate) fn all_mut(&mut self) -> &mut [Slot] {
        Rc::make_mut(&mut self.0).as_mut_slice()
    }

    fn positions(&self, bytes: &Range<i32>) -> Range<usize> {
        let first = self.0.partition_point(|slot| slot.bytes.end <= bytes.start);
        first..first + self.0[first..].iter().take_while(|slot| slot.bytes.start < bytes.end).count()
    }

    /// The slots that hold any of `bytes`.
    pub(crate) fn overlapping(&self, bytes: &Range<i32>) -> &[Slot] {
        &self.0[self.positions(bytes)]
    }

    /// Whether all of `bytes` have been written.
    pub(crate) fn cover(&self, bytes: &Range<i32>) -> bool {
        cover(self.overlapping(bytes), bytes)
    }

    /// Whether `owner` owns all of `bytes`.
    pub(crate) fn owned(&self, bytes: &Range<i32>, owner: Spelling) -> bool {
        let slots = self.overlapping(bytes);
        cover(slots, bytes) && slots.iter().all(|slot| slot.owner == owner)
    }

    /// What exactly these bytes hold.
    pub(crate) fn value(&self, bytes: &Range<i32>) -> Value {
        value(self.overlapping(bytes), bytes)
    }

    pub(crate) fn write(&mut self, slot: Slot) {
        let positions = self.positions(&slot.bytes);
        match &self.0[positions.clone()] {
            [] => Rc::make_mut(&mut self.0).insert(positions.start, slot),
            [old] if old.bytes == slot.bytes => self.all_mut()[positions.start] = slot,
            _ => self.replace(slot.bytes.clone(), Some(slot)),
        }
    }

    pub(crate) fn forget(&mut self, bytes: Range<i32>) {
        let is_below = self.0.first().is_none_or(|lowest| bytes.end <= lowest.bytes.start);
        if !bytes.is_empty() && !is_below && !self.positions(&bytes).is_empty() {
            self.replace(bytes, None);
        }
    }

    /// What is left of a slot that loses some bytes keeps its owner, and holds no known value.
    fn replace(&mut self, bytes: Range<i32>, new: Option<Slot>) {
        let positions = self.positions(&bytes);
        let old = &self.0[positions.clone()];
        let rest = |slot: &Slot, bytes: Range<i32>| {
            (!bytes.is_empty()).then(|| Slot { bytes, value: Value::NONE, ..slot.clone() })
        };
        let before = old.first().and_then(|slot| rest(slot, slot.bytes.start..bytes.start));
        let after = old.last().and_then(|slot| rest(slot, bytes.end..slot.bytes.end));
        Rc::make_mut(&mut self.0).splice(positions, [before, new, after].into_iter().flatten());
    }

    /// The bytes that both have written. Values are kept from `self` where the slots are the same bytes.
    pub(crate) fn meet(&self, other: &Slots) -> Slots {
        let mut common = Vec::with_capacity(self.0.len());
        let mut theirs = other.all();
        for ours in self.all() {
            if let [same, rest @ ..] = theirs
                && same == ours
            {
                common.push(ours.clone());
                theirs = rest;
                continue;
            }
            theirs = &theirs[theirs.iter().take_while(|slot| slot.bytes.end <= ours.bytes.start).count()..];
            for slot in theirs.iter().take_while(|slot| slot.bytes.start < ours.bytes.end) {
                common.push(Slot {
                    bytes: ours.bytes.start.max(slot.bytes.start)..ours.bytes.end.min(slot.bytes.end),
                    owner: if ours.owner == slot.owner { ours.owner } else { Spelling::MIXED },
                    value: if ours.bytes == slot.bytes && slot.value != Value::NONE { ours.value } else { Value::NONE },
                    site: ours.site,
                });
            }
        }
        Slots(Rc::new(common))
    }
}

/// Whether the slots that overlap `bytes` have them all.
pub(crate) fn cover(slots: &[Slot], bytes: &Range<i32>) -> bool {
    let reached = |end, slot: &Slot| if slot.bytes.start <= end { slot.bytes.end } else { end };
    slots.iter().fold(bytes.start, reached) >= bytes.end
}

/// What exactly `bytes` hold, by the slots that overlap them.
pub(crate) fn value(slots: &[Slot], bytes: &Range<i32>) -> Value {
    match slots {
        [slot] if slot.bytes == *bytes => slot.value,
        _ => Value::NONE,
    }
}

/// What is known at one point.
#[derive(Clone, Debug)]
pub struct State {
    pub(crate) general: [Value; 32],
    /// The other registers, which seldom change.
    special: Rc<Special>,
    /// The frame, and the part of the caller's that the function uses.
    pub slots: Slots,
    pub(crate) guard: Guard,
    /// The last instruction that wrote the stack pointer.
    pub(crate) stack_set_at: Option<u32>,
    /// The lowest slot that may have an owner below the stack pointer, and the instruction that used it.
    pub(crate) litter: Option<(i32, u32)>,
    /// The address and value of the last word loaded from changeable memory, until anything may have been stored.
    pub(crate) recent: Option<(Number, Value)>,
    /// A scratch register's number, with what the function has written to it.
    pub(crate) parked: Option<(u32, Value)>,
    /// The highest that the stack pointer may have risen to.
    pub(crate) popped: i32,
}

#[derive(Clone, Debug)]
struct Special {
    values: [Value; Reg::COUNT - 32],
    /// Those that hold anything but [`Value::NONE`].
    followed: RegSet,
}

impl State {
    /// Each register holds its entry value, and no slot has been written.
    pub(crate) fn on_entry() -> State {
        let general = std::array::from_fn(|index| Value::entry(Reg(index as u8)));
        let values = std::array::from_fn(|index| Value::entry(Reg(32 + index as u8)));
        let special = Rc::new(Special { values, followed: RegSet::ALL.minus(RegSet::GENERAL) });
        State {
            general,
            special,
            slots: Slots::default(),
            guard: Guard::NONE,
            stack_set_at: None,
            litter: None,
            recent: None,
            parked: None,
            popped: i32::MIN,
        }
    }

    /// What `reg` holds.
    #[inline]
    pub fn get(&self, reg: Reg) -> Value {
        if reg.is_general() { self.general[reg.index()] } else { self.special.values[reg.index() - 32] }
    }

    #[inline]
    pub(crate) fn hold(&mut self, reg: Reg, value: Value) {
        if reg.is_general() {
            self.general[reg.index()] = value;
        } else if self.get(reg) != value {
            let Special { values, followed } = Rc::make_mut(&mut self.special);
            values[reg.index() - 32] = value;
            *followed = if value == Value::NONE { followed.without(reg) } else { followed.with(reg) };
        }
    }

    /// Stops following those of `regs` that are not general.
    pub(crate) fn lose_special(&mut self, regs: RegSet) {
        let lost = self.special.followed.intersection(regs);
        if !lost.is_empty() {
            let Special { values, followed } = Rc::make_mut(&mut self.special);
            lost.iter().for_each(|reg| values[reg.index() - 32] = Value::NONE);
            *followed = followed.minus(lost);
        }
    }

    /// Whether it is plain that two states have the same registers and slots.
    pub fn is_same(&self, other: &State) -> bool {
        self.slots.same_as(&other.slots) && self.differences(other).is_empty()
    }

    /// The registers in which two states differ.
    pub(crate) fn differences(&self, other: &State) -> RegSet {
        let pairs = self.general.iter().zip(&other.general).enumerate();
        let general = RegSet::of_general(
            pairs.fold(0, |bits, (index, (ours, theirs))| bits | u32::from(ours != theirs) << index),
        );
        if Rc::ptr_eq(&self.special, &other.special) {
            return general;
        }
        let (ours, theirs) = (self.special.followed, other.special.followed);
        let both = ours.intersection(theirs);
        let unequal = both.iter().filter(|reg| self.get(*reg) != other.get(*reg)).collect();
        general.union(ours.union(theirs).minus(both)).union(unequal)
    }
}
