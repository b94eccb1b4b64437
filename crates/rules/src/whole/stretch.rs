//! The walks that go over many objects: those between a linker's labels, and those that start outside their object.

use super::Pool;
use crate::{Access, Effect};
use aliasproof_load::Segment;
use std::ops::Range;

/// How far from the memory that it is meant for a pointer is looked for.
const LARGEST_BIAS: i64 = 1 << 16;

fn bytes_of(segment: &Segment) -> Range<i64> {
    i64::from(segment.start)..i64::from(segment.start) + i64::from(segment.size)
}

impl Pool<'_> {
    /// The bytes that a walk from the constant `pointer` may go through, if there is a sign that it leaves its object.
    pub(super) fn stretch(&self, access: &Access, pointer: i64, step: i64) -> Option<Range<i64>> {
        let all =
            [Pool::between_marks, Pool::cleared, Pool::entered_later].map(|rule| rule(self, access, pointer, step));
        let all = all
            .into_iter()
            .flatten()
            .filter(|_| access.effect != Effect::Lend || self.mark_at(pointer, step).is_some());
        all.reduce(|one, other| one.start.min(other.start)..one.end.max(other.end))
    }

    /// A pointer that is not in a section, at its end or a step before it may have had a constant taken off.
    fn entered_later(&self, access: &Access, pointer: i64, step: i64) -> Option<Range<i64>> {
        let is_known = |at: i64| {
            let is_in_file = |at| self.program.image.section(at).is_some() || self.program.image.import(at).is_some();
            u32::try_from(at).is_ok_and(is_in_file) || self.program.region(&(at..at + 1)).is_some()
        };
        let is_outside = ![pointer - 1, pointer, pointer + step].into_iter().any(is_known)
            && pointer >= super::place::NULL_PAGE.into();
        let near = if step > 0 { pointer..pointer + LARGEST_BIAS } else { pointer - LARGEST_BIAS..pointer + 1 };
        let is_allowed = |segment: &&Segment| segment.writable || matches!(access.effect, Effect::Load(_));
        let segments = self.program.image.segments.iter().filter(is_allowed).map(bytes_of);
        let ahead = segments.filter(|bytes| bytes.start < near.end && near.start < bytes.end);
        ahead.reduce(|low, high| low.start..high.end).filter(|_| is_outside)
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
