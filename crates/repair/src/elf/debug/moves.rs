//! Where the new code of each old instruction is.

use crate::elf::Origin;
use std::ops::Range;

/// New code that stands for one instruction of the input.
#[derive(Clone)]
pub(super) struct Run {
    pub old: u64,
    pub new: Range<u64>,
    /// Whether the instruction's new code starts here.
    pub is_first: bool,
}

/// Addresses that stand for old ones in the same order.
#[derive(Clone)]
pub(crate) struct Mirror {
    pub old: Range<u64>,
    pub start: u64,
    /// Distances are `1 << spread` times the old ones.
    pub spread: u32,
}

impl Mirror {
    pub(super) fn at(&self, old: u64) -> u64 {
        self.start + ((old - self.old.start) << self.spread)
    }
}

pub(super) struct Moves {
    /// By their old addresses.
    runs: Vec<Run>,
    maps: Vec<Mirror>,
}

impl Moves {
    /// The new code ends at `end`.
    pub fn new(origins: &[Origin], end: u32, maps: &[Mirror]) -> Moves {
        let ends = origins.iter().skip(1).map(|(new, _)| *new).chain([end]);
        let run = |(&(start, old), end): (&Origin, u32)| {
            Some(Run { old: old?.into(), new: start.into()..end.into(), is_first: false }).filter(|_| start < end)
        };
        let mut runs: Vec<Run> = origins.iter().zip(ends).filter_map(run).collect();
        runs.sort_by_key(|run| run.old);
        runs.chunk_by_mut(|one, other| one.old == other.old).for_each(|same| same[0].is_first = true);
        let mut maps = maps.to_vec();
        maps.dedup_by(|next, map| {
            let goes_on =
                next.old.start == map.old.end && next.start == map.at(map.old.end) && next.spread == map.spread;
            map.old.end = if goes_on { next.old.end } else { map.old.end };
            goes_on
        });
        Moves { runs, maps }
    }

    /// The map that has all of `old`.
    pub fn map(&self, old: &Range<u64>) -> Option<&Mirror> {
        self.maps.iter().find(|map| map.old.contains(&old.start) && (old.start..=map.old.end).contains(&old.end))
    }

    /// Those that have all of `old`: its map, and the old code itself.
    pub fn mirrors(&self, old: &Range<u64>) -> impl Iterator<Item = Mirror> + use<> {
        self.map(old).cloned().into_iter().chain([Mirror { old: old.clone(), start: old.start, spread: 0 }])
    }

    fn within(&self, old: Range<u64>) -> &[Run] {
        let from = &self.runs[self.runs.partition_point(|run| run.old < old.start)..];
        &from[..from.partition_point(|run| run.old < old.end)]
    }

    /// Where the new code of the instruction at `old` starts.
    pub fn start(&self, old: u64) -> Option<u64> {
        self.within(old..old.saturating_add(1)).first().map(|run| run.new.start)
    }

    /// The new code of the instructions in `old`, as unbroken stretches of runs in the order of their new addresses.
    pub fn stretches(&self, old: Range<u64>) -> Vec<Vec<Run>> {
        let mut runs = self.within(old).to_vec();
        runs.sort_by_key(|run| run.new.start);
        runs.chunk_by(|one, next| one.new.end == next.new.start).map(<[Run]>::to_vec).collect()
    }

    /// The addresses of those stretches. A debugger takes the first for a function's entry.
    pub fn ranges(&self, old: Range<u64>) -> Vec<Range<u64>> {
        let mut ranges: Vec<Range<u64>> = self.stretches(old.clone()).iter().map(|runs| extent(runs)).collect();
        if let Some(entry) = self.start(old.start)
            && let Some(index) = ranges.iter().position(|range| range.contains(&entry))
        {
            let holder = ranges.remove(index);
            ranges.splice(0..0, [entry..holder.end, holder.start..entry]);
        }
        ranges.retain(|range| !range.is_empty());
        ranges
    }
}

/// The new addresses of a stretch.
pub(super) fn extent(runs: &[Run]) -> Range<u64> {
    runs.first().map_or(0, |run| run.new.start)..runs.last().map_or(0, |run| run.new.end)
}
