//! Cutting ranges of addresses.

use std::ops::Range;

/// `whole`, split at the edges of `cuts`, which are in order and do not overlap. Each part says if it is in a cut.
pub(crate) fn parts(whole: Range<u32>, cuts: &[Range<u32>]) -> Vec<(Range<u32>, bool)> {
    let (mut parts, mut next) = (Vec::new(), whole.start);
    for cut in cuts[cuts.partition_point(|cut| cut.end <= whole.start)..].iter().take_while(|cut| cut.start < whole.end)
    {
        let inside = cut.start.max(next)..cut.end.min(whole.end);
        parts.push((next..inside.start, false));
        next = inside.end;
        parts.push((inside, true));
    }
    parts.push((next..whole.end, false));
    parts.retain(|(range, _)| !range.is_empty());
    parts
}

/// The parts of `whole` that are in none of `cuts`, which are in order and do not overlap.
pub(crate) fn outside(whole: Range<u32>, cuts: &[Range<u32>]) -> impl Iterator<Item = Range<u32>> + use<> {
    parts(whole, cuts).into_iter().filter(|(_, inside)| !inside).map(|(range, _)| range)
}
