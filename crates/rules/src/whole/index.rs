//! Finding the touches that may overlap a given one.

use super::Touch;
use crate::Root;
use rustc_hash::FxHashMap;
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
    pub(crate) fn of<'a>(touches: impl Iterator<Item = (usize, &'a Touch<'a>)>) -> Index {
        let mut index = Index::default();
        touches.for_each(|(number, touch)| index.insert(touch, number));
        index
    }

    /// Adds a touch.
    pub fn insert(&mut self, touch: &Touch, number: usize) {
        let level = (touch.bytes.end - touch.bytes.start).max(4).unsigned_abs().next_power_of_two().ilog2();
        let ranges = self.0.entry(touch.object).or_default();
        ranges.levels |= 1 << level;
        ranges.entries.insert((level, touch.bytes.start, number));
    }

    /// The numbers of all touches that overlap `touch`, and of some that do not.
    pub fn near(&self, touch: &Touch) -> impl Iterator<Item = usize> {
        let (start, end) = (touch.bytes.start, touch.bytes.end.max(touch.bytes.start + 1));
        self.0.get(&touch.object).into_iter().flat_map(move |ranges| {
            let levels = (0..48).filter(|level| ranges.levels >> level & 1 != 0);
            let entries = levels
                .flat_map(move |level| ranges.entries.range((level, start + 1 - (1 << level), 0)..(level, end, 0)));
            entries.map(|(_, _, number)| *number)
        })
    }
}
