//! Where a walk to a zero ends in a frame, which does not show where its objects do.
//!
//! The walk cannot pass an element whose tested bytes no store can make anything but zero.

use super::{Index, Placement, Touch};
use crate::span::Term;
use crate::{Effect, Extent, Form, Root, Sentinel, Shape, Solution, Span, UNBOUNDED};
use rayon::prelude::*;

/// The most elements that are looked at for one walk.
const LONGEST_WALK: i64 = 256;

impl Placement<'_> {
    /// Puts the touches in order, and cuts each such walk short, as far as the stores that are placed allow. It tells
    /// whether there was one to cut.
    pub fn end_walks(&mut self, solution: &Solution) -> bool {
        self.touches.par_sort_by_key(|touch| (touch.object, touch.bytes.start));
        let mut is_cut = false;
        for touches in self.touches.chunk_by_mut(|one, next| one.object == next.object) {
            if !self.anywhere.is_empty() || touches.iter().all(|touch| sentinel_of(touch, solution).is_none()) {
                continue;
            }
            let stores = Index::of(touches.iter().enumerate().filter(|(_, touch)| touch.writes()));
            // A walk is cut before those that it seemed to run into.
            for walk in 0..touches.len() {
                if let Some(end) = end_of(&touches[walk], touches, &stores, solution) {
                    is_cut |= end < touches[walk].bytes.end;
                    touches[walk].bytes.end = touches[walk].bytes.end.min(end);
                }
            }
        }
        is_cut
    }
}

/// What ends a touch that goes up a frame from one start, in the steps of one loop.
fn sentinel_of(touch: &Touch, solution: &Solution) -> Option<Sentinel> {
    let sentinel = touch.access.sentinel.filter(|_| matches!(touch.object, Some(Root::Frame(_))))?;
    let mut has_one_start = touch.bytes.start == touch.phase && matches!(touch.access.extent, Extent::Bytes(_));
    touch.access.address.leaves(&mut |leaf| {
        if let Shape::Var(var) = leaf.shape() {
            has_one_start &= solution.get(var).is_some_and(|forms| forms.iter().all(Form::has_fixed_starts));
        }
    });
    let is_plain =
        Span::of(&touch.address).is_ok_and(|span| span.terms == [Term { step: sentinel.step, count: UNBOUNDED }]);
    (has_one_start && is_plain && sentinel.step > 0).then_some(sentinel)
}

/// The end of the bytes that `walk` can reach, if it must stop.
fn end_of(walk: &Touch, touches: &[Touch], stores: &Index, solution: &Solution) -> Option<i64> {
    let sentinel = sentinel_of(walk, solution)?;
    let (step, width) = (i64::from(sentinel.step), u32::from(sentinel.width));
    let is_terminator = |steps: &i64| {
        let start = walk.phase + i64::from(sentinel.distance) + steps * step;
        let tested = Touch { bytes: start..start + i64::from(width), phase: start, stride: 0, width, ..walk.clone() };
        let writers = stores.near(&tested).map(|store| &touches[store]).filter(|store| store.overlaps(&tested));
        let mut writers = writers.filter(|store| !stops_before(store, &tested, solution)).peekable();
        // The caller's stores to its own frame are not among these.
        tested.bytes.end <= 0 && writers.peek().is_some() && writers.all(stores_zero)
    };
    let steps = (0..LONGEST_WALK.min((walk.bytes.end - walk.phase) / step + 1)).find(is_terminator)?;
    Some(walk.phase + (steps - i64::from(sentinel.is_passed)).max(0) * step + i64::from(walk.width))
}

fn stores_zero(store: &Touch) -> bool {
    matches!(&store.access.effect, Effect::Store(Some(value)) if *value.shape() == Shape::Const(0))
}

/// Whether `store` is in a walk that writes the bytes of `tested` only after it has found that they are not zero.
fn stops_before(store: &Touch, tested: &Touch, solution: &Solution) -> bool {
    sentinel_of(store, solution).is_some_and(|own| {
        let is_alike = store.width == tested.width && u32::from(own.width) == tested.width;
        let is_in_step = (tested.phase - store.phase) % i64::from(own.step) == 0 && own.step as u32 >= store.width;
        let is_tested_first = own.is_passed && own.distance == 0;
        let is_tested_ahead = own.distance == own.step && tested.phase != store.phase;
        is_alike && is_in_step && (is_tested_first || is_tested_ahead)
    })
}
