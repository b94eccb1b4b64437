//! The accesses to the stack that are made while their space is alive.
//!
//! A pointer into a frame gets past the frame's end only as a result that a caller uses, as the argument of a tail call,
//! or if it is loaded from memory that may last longer: anything but the frame of a call that starts no earlier. Within
//! the call, its space must not have been released.

use super::{Placement, Pool, Touch};
use crate::{Effect, Form, Root, Shape, Solution, Summary};
use rustc_hash::{FxHashMap, FxHashSet};

/// How long pointers into each function's stack last.
pub(super) struct Lives<'a> {
    pool: &'a Pool<'a>,
    /// The functions whose frames a pointer may outlive.
    outlived: FxHashSet<u32>,
    /// All that each function can call.
    below: FxHashMap<u32, FxHashSet<u32>>,
}

impl Lives<'_> {
    /// Whether `touch`, which is in the stack of `owner`, is sure to find its space there.
    pub fn is_alive(&mut self, touch: &Touch, owner: &Summary) -> bool {
        let is_kept = match (touch.reach.root, touch.access.signs.under) {
            (Some(Root::Carved { function, site, .. }), Some(under))
                if (under.function, under.site) == (function, site) =>
            {
                // A variable may hold what was carved in an earlier round, or by an outer call.
                let is_latest = !touch.access.address.has_var() || !(under.repeats || self.calls(function, function));
                is_latest && touch.reach.bytes.start >= 0 || owner.released == i32::MIN
            }
            (Some(Root::Carved { .. }), _) => owner.released == i32::MIN,
            _ => touch.reach.bytes.start >= owner.released.into(),
        };
        is_kept && !self.outlived.contains(&owner.entry)
    }

    fn calls(&mut self, caller: u32, callee: u32) -> bool {
        let callees = || self.pool.summary(caller).map_or(Vec::new(), |summary| summary.callees.clone());
        self.below.entry(caller).or_insert_with(|| self.pool.called_from(callees())).contains(&callee)
    }

    /// Notes each function whose stack `form` points into, if it `has_ended`.
    fn note(&mut self, form: &Form, has_ended: impl Fn(&mut Self, u32) -> bool) {
        form.leaves(&mut |leaf| {
            if let Shape::Root(root) = *leaf.shape()
                && let Some(owner) = root.function()
                && has_ended(self, owner)
            {
                self.outlived.insert(owner);
            }
        });
    }
}

impl Pool<'_> {
    pub(super) fn lives(&self, placement: &Placement, solution: &Solution) -> Lives<'_> {
        let mut lives = Lives { pool: self, outlived: FxHashSet::default(), below: FxHashMap::default() };
        for &(ended, ref form) in self.functions.iter().flat_map(|summary| &summary.survivors) {
            for form in form.grounded(solution, true) {
                lives.note(&form, |lives, owner| owner == ended || lives.calls(ended, owner));
            }
        }
        for load in &placement.touches {
            let Effect::Load(Some(var)) = load.access.effect else { continue };
            // What lies above the frame of a function that is started from outside lasts longer than that.
            let is_above = |function: &u32| load.reach.bytes.end > 0 && load.reach.root == Some(Root::Frame(*function));
            let holder = load.reach.root.and_then(Root::function).filter(|it| !(is_above(it) && self.is_entered(*it)));
            for form in solution.get(&var).into_iter().flatten() {
                lives.note(form, |lives, owner| {
                    holder.is_none_or(|holder| {
                        lives.calls(holder, owner) || (holder != owner && !lives.calls(owner, holder))
                    })
                });
            }
        }
        lives
    }

    /// `entries`, and all that they can call.
    pub(super) fn called_from(&self, mut entries: Vec<u32>) -> FxHashSet<u32> {
        let mut reached = FxHashSet::default();
        while let Some(entry) = entries.pop() {
            entries.extend(
                self.summaries.get(&entry).filter(|_| reached.insert(entry)).into_iter().flat_map(|it| &it.callees),
            );
        }
        reached
    }
}
