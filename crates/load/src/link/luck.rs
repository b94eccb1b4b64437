//! The constants that make two calculations equal in this link, and need not in another.
//!
//! The layout avoids them where it can. It cannot move the first section of code, or a piece with a large alignment.

use rustc_hash::{FxHashMap, FxHashSet};

/// How relocations make a constant that an address starts from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Making {
    /// As the upper half of an address.
    Upper,
    /// As an address of code, whole.
    Whole,
    /// From an instruction's own place, in the section that starts here.
    Relative(u32),
}

#[derive(Default)]
pub(super) struct Luck {
    first: FxHashMap<u32, Making>,
    lucky: FxHashSet<u32>,
}

impl Luck {
    /// A constant is lucky if it is made in two ways, or if `has_no_lower_half` where another link may give it one.
    pub fn note(&mut self, constant: u32, making: Making, has_no_lower_half: bool) {
        if *self.first.entry(constant).or_insert(making) != making || has_no_lower_half {
            self.lucky.insert(constant);
        }
    }

    pub fn finish(self) -> Vec<u32> {
        let mut lucky: Vec<u32> = self.lucky.into_iter().collect();
        lucky.sort_unstable();
        lucky
    }
}
