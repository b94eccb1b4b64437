//! Addresses in order: sets of them as ranges that are apart, and searches.

use std::ops::Range;

/// The same addresses, in order, in as few ranges as can be.
pub fn merged<T: Ord + Copy>(mut ranges: Vec<Range<T>>) -> Vec<Range<T>> {
    ranges.retain(|range| !range.is_empty());
    ranges.sort_unstable_by_key(|range| range.start);
    ranges.dedup_by(|next, kept| {
        let joins = next.start <= kept.end;
        kept.end = if joins { kept.end.max(next.end) } else { kept.end };
        joins
    });
    ranges.shrink_to_fit();
    ranges
}

/// As [`slice::partition_point`], but quicker the nearer the answer is to `hint`.
pub fn partition_near<T>(items: &[T], hint: usize, is_before: impl Fn(&T) -> bool) -> usize {
    let mut reach = 2;
    loop {
        let (start, end) = (hint.saturating_sub(reach).min(items.len()), hint.saturating_add(reach).min(items.len()));
        if (start == 0 || is_before(&items[start - 1])) && items.get(end).is_none_or(|item| !is_before(item)) {
            return start + items[start..end].partition_point(is_before);
        }
        reach *= 16;
    }
}

/// Whether one of `ranges` holds `address`.
pub fn lies_in(ranges: &[Range<u32>], address: u32) -> bool {
    meets(ranges, &(address.into()..i64::from(address) + 1))
}

/// The same addresses, as numbers that sums do not overflow.
pub(crate) fn widened(range: &Range<u32>) -> Range<i64> {
    range.start.into()..range.end.into()
}

/// Whether one of `ranges` holds any of `bytes`.
pub(crate) fn meets<T: Copy + Into<i64>>(ranges: &[Range<T>], bytes: &Range<i64>) -> bool {
    let first = ranges.partition_point(|range| range.end.into() <= bytes.start);
    ranges.get(first).is_some_and(|range| range.start.into() < bytes.end)
}
