//! How often a step is taken.
//!
//! A count is a range of numbers that the code shows, and may be *open*: any number of further steps may follow, but the
//! pointer is used between them (see `pace`). So an open walk cannot pass memory unseen, and if its accesses stay
//! within some range it does not go round the address space. Steps of which neither is known are [`Count::ANY`].

use serde::{Deserialize, Serialize};

/// The greatest count, which stands for any, and the `max` of a number that has none.
pub const UNBOUNDED: u32 = u32::MAX;

/// From `min` to `max` times, and if it is `open`, any number of times more.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[allow(missing_docs)]
pub struct Count {
    pub min: u32,
    pub max: u32,
    pub open: bool,
}

impl Count {
    /// Not at all.
    pub const NONE: Count = Count::between(0, 0);
    /// Exactly once.
    pub const ONCE: Count = Count::between(1, 1);
    /// Any number of times, with the pointer used between the steps.
    pub const OPEN: Count = Count { open: true, ..Count::NONE };
    /// Any number of times.
    pub const ANY: Count = Count::between(0, UNBOUNDED);

    /// From `min` to `max` times.
    pub const fn between(min: u32, max: u32) -> Count {
        Count { min, max, open: false }
    }

    /// These steps, and then `more`.
    pub fn plus(self, more: Count) -> Count {
        let min = self.min.saturating_add(more.min).min(UNBOUNDED - 1);
        Count { min, max: self.max.saturating_add(more.max), open: self.open || more.open }
    }

    /// What is left when `steps` of them, which is at most `min`, have been taken.
    pub fn less(self, steps: u32) -> Count {
        Count { min: self.min - steps, max: if self.max == UNBOUNDED { UNBOUNDED } else { self.max - steps }, ..self }
    }

    /// The least count that covers both.
    pub fn hull(self, other: Count) -> Count {
        Count { min: self.min.min(other.min), max: self.max.max(other.max), open: self.open || other.open }
    }

    /// Whether it has every count of `other`, and shows all that `other` shows.
    pub fn covers(self, other: Count) -> bool {
        self.min <= other.min && other.max <= self.max && (self.open || !other.open || self.max == UNBOUNDED)
    }

    /// Whether it is one number.
    pub fn is_exact(self) -> bool {
        self.min == self.max && !self.open
    }
}
