//! The frames that no pointer outlives.
//!
//! A pointer into a frame gets past the frame's end only if its function returns it, hands it to a tail call, or if it
//! is loaded from memory that may last longer: anything but the frame of a call that starts no earlier.

use super::{Placement, Pool};
use crate::{Effect, Form, Root, Solution};
use rustc_hash::{FxHashMap, FxHashSet};

impl Pool<'_> {
    /// The functions whose frames a pointer may outlive.
    pub(super) fn outlived(&self, placement: &Placement, solution: &Solution) -> FxHashSet<u32> {
        let mut outlived = FxHashSet::default();
        for summary in &self.functions {
            let is_own = |form: &Form| form.mentions(|root| root.function() == Some(summary.entry));
            let mut results = summary.results.iter().filter(|(reg, _)| *reg != self.program.abi.stack);
            let returns_own = results.any(|(_, form)| form.grounded(solution, true).iter().any(is_own));
            outlived.extend((returns_own || summary.hands_on_frame).then_some(summary.entry));
        }
        let mut below = FxHashMap::<u32, FxHashSet<u32>>::default();
        let mut calls = |caller: u32, callee: u32| {
            below
                .entry(caller)
                .or_insert_with(|| self.called_from(self.summaries[&caller].callees.clone()))
                .contains(&callee)
        };
        for load in &placement.touches {
            let Effect::Load(Some(var)) = load.access.effect else { continue };
            let holder = load.reach.root.and_then(Root::function).filter(|holder| self.summaries.contains_key(holder));
            for form in solution.get(&var).into_iter().flatten() {
                form.leaves(&mut |leaf| {
                    let crate::Shape::Root(root) = *leaf.shape() else { return };
                    let Some(owner) = root.function().filter(|owner| self.summaries.contains_key(owner)) else {
                        return;
                    };
                    let is_later = |holder| !calls(holder, owner) && (holder == owner || calls(owner, holder));
                    outlived.extend((!holder.is_some_and(is_later)).then_some(owner));
                });
            }
        }
        outlived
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
