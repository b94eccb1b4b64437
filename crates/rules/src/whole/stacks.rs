//! The rules for stacks at constant addresses.
//!
//! The frames of callees and handlers lie below such a stack's top, and no constant address may reach them. Where they
//! have no bound, that is checked of the first frame, and the stack is assumed to stay above the next byte in use.

use super::{Placement, Pool};
use crate::ranges::{meets, merged};
use crate::{Callee, Summary};
use std::ops::Range;

impl Pool<'_> {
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

    /// The memory that the callees of `caller` have their frames in, with `more` bytes below it.
    fn fixed_stacks(&self, caller: &Summary, more: u32) -> impl Iterator<Item = Range<u32>> {
        caller.fixed_stacks.iter().map(move |&(top, callee, depth)| {
            top.saturating_sub(self.least_depth(callee, depth).max(1)).saturating_sub(more)..top
        })
    }

    /// The memory at constant addresses that callees and handlers have their frames in.
    pub(super) fn all_fixed_stacks(&self) -> Vec<Range<u32>> {
        let depths = self.handlers().map(|it| self.least_depth(Callee::Function(it.entry), it.interface.depth));
        let more = depths.max().unwrap_or(0);
        let interrupted =
            self.functions.iter().flat_map(|it| &it.traps.stacks).map(|top| top.saturating_sub(more)..*top);
        merged(self.functions.iter().flat_map(|caller| self.fixed_stacks(caller, more)).chain(interrupted).collect())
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
            let ends = placement.constants().map(|touch| touch.reach.bytes.end as u32);
            Some((top, ends.chain(self.reached_code().iter().map(|code| code.end)).filter(|end| *end <= top).max()?))
        };
        tops.into_iter().filter_map(with_floor).collect()
    }

    /// The functions that may run on a stack at a constant address, and make calls on one that lies over it.
    pub(super) fn restarts(&self) -> Vec<u32> {
        let switching = || self.functions.iter().filter(|summary| !summary.fixed_stacks.is_empty());
        let (in_trap, mut restarts) = (self.called_from(self.handlers().map(|it| it.entry).collect()), Vec::new());
        for caller in switching() {
            let mut below = self.called_from(caller.fixed_stacks.iter().filter_map(|it| it.1.entry()).collect());
            // A trap may come in any callee, and its handler is done with its own stack when it resumes.
            below.extend(in_trap.iter().filter(|it| **it != caller.entry || caller.traps.resumes.is_none()));
            let old = merged(self.fixed_stacks(caller, 0).collect());
            let lies_over = |callee: &&&Summary| {
                let is_over = |new: Range<u32>| meets(&old, &(new.start.into()..new.end.into()));
                below.contains(&callee.entry) && self.fixed_stacks(callee, 0).any(is_over)
            };
            restarts.extend(switching().filter(lies_over).map(|callee| callee.entry));
        }
        restarts
    }
}
