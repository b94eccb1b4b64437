//! The proofs of a claimed range. One that has no proof is assumed.
//!
//! **A terminator.** A walk that goes up from one start, and goes on only while some bytes of the element are not zero,
//! cannot pass an element in which those bytes can only be zero. They start as zero, or lie in a frame and are written,
//! and each store that can reach them stores zero or is made only after finding them not zero. The reach of those stores
//! may rest on ranges too: the first access that left its range would have had to pass its terminator.
//!
//! **No end.** A walk may be claimed to reach all the rest of the address space, if no root is in use that could lie
//! there. It ends in the pages round address 0, which its steps are too short to pass.

use super::place::NULL_PAGES;
use super::{Index, Placement, Pool, Touch};

use crate::{Effect, Extent, Form, Reach, Root, SPACE, Sentinel, Shape, Solution, Span, Term};

/// The most elements that are looked at for one walk.
const LONGEST_WALK: i64 = 1 << 12;

impl Pool<'_> {
    /// Whether `walk` is sure to stay within its reach. `stores` has all the stores of `placement`.
    pub fn is_bounded(&self, walk: &Touch, placement: &Placement, stores: &Index, solution: &Solution) -> bool {
        let end = self.end_of(walk, placement, stores, solution);
        end.is_some_and(|end| end <= walk.reach.bytes.end) || self.has_no_end(walk, placement)
    }

    /// The end of the bytes that `walk` can reach, if it has a terminator within its reach or just past it.
    pub fn end_of(&self, walk: &Touch, placement: &Placement, stores: &Index, solution: &Solution) -> Option<i64> {
        let (sentinel, reach) = (sentinel_of(walk, solution)?, &walk.reach);
        let (step, has_wild_store) = (i64::from(sentinel.step), placement.wild_store().is_some());
        // A range in carved space may be claimed to go on to that space's end, which only its least size shows.
        let is_carved = |end: i64| {
            let Some(Root::Carved { function, site, .. }) = reach.root else { return true };
            let mut carvings = self.frame(function).into_iter().flat_map(|frame| &frame.carvings);
            carvings.all(|&(at, least, _)| at != site || end <= least.into())
        };
        let is_terminator = |steps: &i64| {
            let tested =
                Reach::at(reach.root, reach.phase + i64::from(sentinel.distance) + steps * step, sentinel.width.into());
            let near = || stores.near(&tested).map(|store| &placement.touches[store]);
            let writers =
                || near().filter(|store| store.reach.overlaps(&tested) && !stops_before(store, &tested, solution));
            let may_be_zero = match tested.root {
                None => self.starts_as_zero(&tested.bytes),
                // The caller's stores to its own frame are not among these.
                Some(Root::Frame(_)) => tested.bytes.end <= 0 && writers().next().is_some(),
                Some(Root::Carved { sized: true, .. }) => is_carved(tested.bytes.end) && writers().next().is_some(),
                Some(_) => false,
            };
            let is_read_only = || tested.root.is_none() && !self.program.is_writable(&tested.bytes);
            may_be_zero && writers().all(stores_zero) && (!has_wild_store || is_read_only())
        };
        let steps = (0..LONGEST_WALK.min((reach.bytes.end - reach.phase) / step + 2)).find(is_terminator)?;
        let end = reach.phase + (steps - i64::from(sentinel.is_passed)).max(0) * step + i64::from(reach.width);
        is_carved(end).then_some(end)
    }

    /// Whether these bytes are zero in the file, and only the program's own stores can change them.
    pub fn starts_as_zero(&self, bytes: &std::ops::Range<i64>) -> bool {
        let program = self.program;
        let Some(segment) = u32::try_from(bytes.start).ok().and_then(|start| program.image.segment(start)) else {
            return false;
        };
        let is_zero =
            |at: i64| segment.bytes.get((at - i64::from(segment.start)) as usize).is_none_or(|byte| *byte == 0);
        let is_shared = (segment.writable && program.is_open()) || program.is_foreign(bytes);
        bytes.end <= i64::from(segment.start) + i64::from(segment.size) && !is_shared && bytes.clone().all(is_zero)
    }

    fn has_no_end(&self, walk: &Touch, placement: &Placement) -> bool {
        let has_no_root = || {
            placement.touches.last().is_none_or(|touch| touch.reach.root.is_none())
                && self.functions.iter().all(|summary| summary.frame.lowest == 0 && summary.slots.is_empty())
        };
        walk.range.as_deref() == Some(&(0..SPACE))
            && !self.program.is_open()
            && !self.program.names_any(&NULL_PAGES)
            && has_no_root()
    }
}

/// What ends a touch that goes up from one start, in the steps of one loop.
pub(super) fn sentinel_of(touch: &Touch, solution: &Solution) -> Option<Sentinel> {
    let (sentinel, reach) = (touch.access.sentinel?, &touch.reach);
    let mut has_one_start = reach.bytes.start == reach.phase && matches!(touch.access.extent, Extent::Bytes(_));
    touch.access.address.leaves(&mut |leaf| {
        if let Shape::Var(var) = leaf.shape() {
            has_one_start &= solution.get(var).is_some_and(|forms| forms.iter().all(Form::has_fixed_starts));
        }
    });
    let steps = [Term { step: sentinel.step, count: 0, open: true }];
    let is_plain = Span::of(&touch.address).is_ok_and(|span| span.unstable.is_none() && span.terms == steps);
    (has_one_start && is_plain && sentinel.step > 0).then_some(sentinel)
}

fn stores_zero(store: &Touch) -> bool {
    matches!(&store.access.effect, Effect::Store(Some(value)) if *value.shape() == Shape::Const(0))
}

/// Whether `store` is in a walk that writes the bytes of `tested` only after it has found that they are not zero.
fn stops_before(store: &Touch, tested: &Reach, solution: &Solution) -> bool {
    sentinel_of(store, solution).is_some_and(|own| {
        let Reach { phase, width, .. } = store.reach;
        let is_alike = width == tested.width && u32::from(own.width) == tested.width;
        let is_in_step = (tested.phase - phase) % i64::from(own.step) == 0 && own.step as u32 >= width;
        let is_tested_first = own.is_passed && own.distance == 0;
        let is_tested_ahead = own.distance == own.step && tested.phase != phase;
        is_alike && is_in_step && (is_tested_first || is_tested_ahead)
    })
}
