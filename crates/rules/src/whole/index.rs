//! Finding the touches that may overlap a given one.

use super::Touch;
use crate::{Reach, Root};
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::BTreeSet;

/// The byte ranges of some touches, each under a number of the caller's choice.
#[derive(Debug, Default)]
pub struct Index(FxHashMap<Option<Root>, Ranges>);

/// Ranges by the power of two that their length is below, then by start.
#[derive(Debug, Default)]
struct Ranges {
    levels: u64,
    entries: BTreeSet<(u32, i64, usize)>,
}

impl Index {
    /// The stores among `touches`, by position. Of those that are alike, it has one.
    pub fn of_stores(touches: &[Touch]) -> Index {
        let (mut index, mut seen) = (Index::default(), FxHashSet::default());
        for (number, touch) in touches.iter().enumerate().filter(|(_, touch)| touch.access.writes()) {
            if touch.access.sentinel.is_some() || seen.insert(touch.footprint()) {
                index.insert(&touch.reach, number);
            }
        }
        index
    }

    /// Adds a touch.
    pub fn insert(&mut self, reach: &Reach, number: usize) {
        let level = (reach.bytes.end - reach.bytes.start).max(4).unsigned_abs().next_power_of_two().ilog2();
        let ranges = self.0.entry(reach.root).or_default();
        ranges.levels |= 1 << level;
        ranges.entries.insert((level, reach.bytes.start, number));
    }

    /// The numbers of all touches that overlap `reach`, and of some that do not.
    pub fn near(&self, reach: &Reach) -> impl Iterator<Item = usize> {
        let (start, end) = (reach.bytes.start, reach.bytes.end.max(reach.bytes.start + 1));
        self.0.get(&reach.root).into_iter().flat_map(move |ranges| {
            let levels = (0..48).filter(|level| ranges.levels >> level & 1 != 0);
            let entries = levels
                .flat_map(move |level| ranges.entries.range((level, start + 1 - (1 << level), 0)..(level, end, 0)));
            entries.map(|(_, _, number)| *number)
        })
    }
}
