//! The rules for stacks at constant addresses.
//!
//! The frames of callees and handlers lie below such a stack's top, and no constant address may reach them. Where they
//! have no bound, that is checked of the first frame, and the stack is assumed to stay above the next byte in use.
//!
//! Such a stack lies in memory that keeps what is stored: in no device, and in no heap that a system call may shrink.
//!
//! Frames are sure to be released, and to lie apart, only if one function alone moves to such a stack, and runs once.
//! Otherwise no pointer writes to one.

use super::{Placement, Pool};
use crate::ranges::{meets, merged};
use crate::{Callee, Evidence, Root, Route, Rule, SPACE, Summary, Violation};
use aliasproof_isa::Service;
use std::ops::Range;

impl Pool<'_> {
    pub(super) fn check_fixed_stacks(&self, placement: &Placement) -> Vec<Violation<'_>> {
        let Some(first) = self.functions.iter().find(|it| !it.traps.stacks.is_empty()) else { return Vec::new() };
        let shrinks = [Service::Break, Service::Unmap].into_iter().any(|it| self.calls_for(it).next().is_some());
        let is_unfit =
            |stack: &Range<i64>| meets(&self.program.devices, stack) || (shrinks && !self.program.names(stack));
        if self.all_fixed_stacks().iter().any(is_unfit) {
            return vec![Violation::at(Rule::FixedStackInMemory, first.entry, first.entry)];
        }
        let restarts = !self.restarts().is_empty();
        let in_frames =
            placement.touches.iter().filter(|it| restarts && it.reach.root.and_then(Root::function).is_some());
        // With a load through such a pointer, the rule for litter refuses the program.
        let is_read = in_frames.clone().any(|touch| touch.reads_local());
        let stores = in_frames.map(|it| it.access).filter(|it| !is_read && it.route == Route::Pointer);
        stores.map(|access| Violation::of(Rule::FramesKeptAtRestart, access, Evidence::None)).collect()
    }

    /// The most bytes that `callee` is sure to be able to use, if `depth` is its bound or it has none.
    fn least_depth(&self, callee: Callee, depth: Option<u32>) -> u32 {
        let first_frame = || callee.entry().and_then(|it| self.frame(it)).map_or(0, |it| it.lowest.unsigned_abs());
        depth.unwrap_or_else(first_frame)
    }

    fn handlers(&self) -> impl Iterator<Item = &Summary> {
        self.functions.iter().copied().filter(|summary| self.is_handler(summary.entry))
    }

    /// The most stack that handlers use, if there is a bound. One that does not resume may be entered again and again.
    fn depth_of_handlers(&self) -> Option<u32> {
        let depth = |it: &Summary| it.interface.depth.filter(|depth| *depth == 0 || self.resumes(it.entry));
        self.handlers().try_fold(0, |most, handler| Some(depth(handler)?.max(most)))
    }

    /// The most stack that the program uses, with a handler's frames below the deepest call, if there is a bound.
    pub fn stack_bound(&self) -> Option<u64> {
        let mut started = self.functions.iter().filter(|it| self.is_entered(it.entry) && !self.is_handler(it.entry));
        let deepest = started.try_fold(0, |most, summary| Some(summary.interface.depth?.max(most)))?;
        Some(u64::from(deepest) + u64::from(self.depth_of_handlers()?))
    }

    /// The memory at constant addresses that callees and handlers have their frames in.
    pub(super) fn all_fixed_stacks(&self) -> Vec<Range<i64>> {
        let depths = self.handlers().map(|it| self.least_depth(Callee::Function(it.entry), it.interface.depth));
        let (more, mut all) = (i64::from(depths.max().unwrap_or(0)), Vec::new());
        for Summary { fixed_stacks, traps, .. } in &self.functions {
            let calls = fixed_stacks.iter().map(|&(top, callee, depth)| (top, self.least_depth(callee, depth).max(1)));
            for (top, depth) in calls.chain(traps.stacks.iter().map(|top| (*top, 0))) {
                let bottom = i64::from(top) - i64::from(depth) - more;
                all.extend([bottom.max(0)..top.into(), bottom.min(0) + SPACE..SPACE]);
            }
        }
        merged(all)
    }

    /// The top of each stack that has no bound, with the end of the nearest bytes below it that are in use.
    pub(super) fn unbounded_stacks(&self, placement: &Placement) -> Vec<(u32, u32)> {
        let is_any_deep = self.depth_of_handlers().is_none();
        let mut tops: Vec<u32> = Vec::new();
        for Summary { fixed_stacks, traps, .. } in &self.functions {
            tops.extend(fixed_stacks.iter().filter(|(.., depth)| depth.is_none() || is_any_deep).map(|(top, ..)| top));
            tops.extend(traps.stacks.iter().filter(|_| is_any_deep));
        }
        tops.sort_unstable();
        tops.dedup();
        let with_floor = |top: u32| {
            let used = placement.constants().map(|touch| touch.reach.bytes.end as u32);
            let ends = used.chain(self.reached_code().into_iter().chain(self.program.devices.clone()).map(|it| it.end));
            Some((top, ends.filter(|end| end.wrapping_sub(1) <= top.wrapping_sub(1)).max()?))
        };
        tops.into_iter().filter_map(with_floor).collect()
    }

    /// The functions that may leave frames behind on a stack at a constant address, which nothing then releases.
    pub(super) fn restarts(&self) -> Vec<u32> {
        let switching = || self.functions.iter().filter(|summary| !summary.traps.stacks.is_empty());
        let in_trap = self.called_from(self.handlers().map(|it| it.entry).collect());
        let starts = [self.program.image.entry, self.program.declarations.reset];
        let restarts = |it: &&&Summary| {
            let is_second =
                switching().nth(1).is_some() && (!starts.contains(&Some(it.entry)) || self.is_called(it.entry));
            let is_again = || self.called_from(it.callees.clone()).contains(&it.entry);
            // The stack pointer's number does not rise when it goes round the end of memory.
            let goes_round =
                it.fixed_stacks.iter().any(|&(top, callee, depth)| top < self.least_depth(callee, depth).max(1));
            is_second || goes_round || in_trap.contains(&it.entry) || is_again()
        };
        switching().filter(restarts).map(|summary| summary.entry).collect()
    }
}
