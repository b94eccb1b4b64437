//! The walks that go over many objects: those between a linker's labels, and those that start outside their object.

use super::Pool;
use super::confine::FAR;
use crate::{Access, Effect, Root};
use aliasproof_load::Segment;
use std::ops::Range;

/// How far from the memory that it is meant for a pointer is looked for.
const LARGEST_BIAS: i64 = 1 << 16;

fn bytes_of(segment: &Segment) -> Range<i64> {
    i64::from(segment.start)..i64::from(segment.start) + i64::from(segment.size)
}

impl Pool<'_> {
    /// The bytes that a pointer which starts at `pointer` may go through, if there is a sign that it leaves its object.
    pub(super) fn stretch(&self, access: &Access, root: Option<Root>, pointer: i64, step: i64) -> Option<Range<i64>> {
        match root {
            Some(Root::Frame(function)) if access.may_be_skipped => {
                self.frame(function).map(|frame| frame.lowest.into()..if frame.open { FAR } else { 0 })
            }
            Some(_) => None,
            None if access.may_be_skipped => self.segments_ahead(access, pointer, step),
            None => {
                let between = self.between_marks(access, pointer, step);
                let all = between
                    .into_iter()
                    .chain(self.cleared(access, pointer, step))
                    .chain(self.entered_later(access, pointer, step));
                all.reduce(|one, other| one.start.min(other.start)..one.end.max(other.end))
            }
        }
    }

    /// The segments that the pointer is in or soon comes to.
    fn segments_ahead(&self, access: &Access, pointer: i64, step: i64) -> Option<Range<i64>> {
        let near = if step > 0 { pointer..pointer + LARGEST_BIAS } else { pointer - LARGEST_BIAS..pointer + 1 };
        let is_allowed = |segment: &&Segment| segment.writable || matches!(access.effect, Effect::Load(_));
        let segments = self.program.image.segments.iter().filter(is_allowed).map(bytes_of);
        segments
            .filter(|bytes| bytes.start < near.end && near.start < bytes.end)
            .reduce(|low, high| low.start..high.end)
    }

    /// A pointer that starts in no section, and is in none after a step, may be one with a constant taken off.
    fn entered_later(&self, access: &Access, pointer: i64, step: i64) -> Option<Range<i64>> {
        let is_known = |at: i64| {
            let is_in_file = |at| self.program.image.section(at).is_some() || self.program.image.import(at).is_some();
            u32::try_from(at).is_ok_and(is_in_file) || self.program.region(&(at..at + 1)).is_some()
        };
        let is_outside = !is_known(pointer) && !is_known(pointer + step) && pointer >= super::place::NULL_PAGE.into();
        self.segments_ahead(access, pointer, step).filter(|_| is_outside)
    }

    /// From a mark, a walk may go to any other in its segment that the program names, unless it stops at a zero.
    fn between_marks(&self, access: &Access, pointer: i64, step: i64) -> Option<Range<i64>> {
        let start = self.mark_at(pointer, step).filter(|_| access.sentinel.is_none())?;
        let mut segments = self.program.image.segments.iter().map(bytes_of);
        let segment = segments.find(|bytes| bytes.contains(&(start + step.signum() * 4)))?;
        let marks = self.named_marks.iter().map(|mark| i64::from(*mark));
        let marks = || marks.clone().filter(|mark| (segment.start..=segment.end + 3).contains(mark));
        Some(marks().min()?..marks().max()?)
    }

    /// All zeroed memory, for stores that start from a mark at one of its ends, as start-up code does.
    fn cleared(&self, access: &Access, pointer: i64, step: i64) -> Option<Range<i64>> {
        self.mark_at(pointer, step)
            .filter(|_| matches!(access.effect, Effect::Store(_)) && !self.program.is_library())?;
        let zeroed = |segment: &Segment| bytes_of(segment).start + segment.bytes.len() as i64..bytes_of(segment).end;
        self.program.image.segments.iter().map(zeroed).find(|bytes| bytes.contains(&(pointer + step.min(0))))
    }

    /// The mark that a pointer starts from. One that goes down may have taken its first step.
    fn mark_at(&self, pointer: i64, step: i64) -> Option<i64> {
        let is_mark = |at: &i64| u32::try_from(*at).is_ok_and(|at| self.program.is_mark(at));
        [pointer, pointer - step.min(0)].into_iter().find(is_mark)
    }
}
