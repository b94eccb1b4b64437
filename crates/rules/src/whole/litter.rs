//! The rule for accesses below the stack pointer.
//!
//! Bytes lose their owners only when the stack pointer rises past them. Those that were used below it keep theirs, and
//! a later frame may have an object there. Its bytes may be loaded before they are written, as padding is in a copy.
//! A callee that starts a stack again at a constant address, over its callers' frames, releases nothing of them either.

use super::{Placement, Pool, Touch};
use crate::{Evidence, Root, Route, Rule, Violation};

impl Pool<'_> {
    /// No function leaves owned bytes below the stack pointer, or else nothing reads a local object by a pointer.
    pub(super) fn check_litter<'p>(&self, placement: &'p Placement<'p>) -> Vec<Violation<'p>> {
        let reads = || placement.touches.iter().filter(|touch| touch.reads_local());
        let plain_read = reads().find(|touch| !touch.is_canonical).map(|touch| touch.access);
        let wild_read = || placement.anywhere.iter().copied().find(|access| !access.writes());
        let Some(read) = plain_read.or_else(|| reads().next().map(|touch| touch.access)).or_else(wild_read) else {
            return Vec::new();
        };
        let of_slot =
            |(function, site)| Violation { rule: Rule::NoLitter, function, site, evidence: Evidence::Site(read.site) };
        let of_pointer =
            |touch: &'p Touch| Violation::of(Rule::NoLitter, touch.access, Evidence::Touch(touch, Some(read.site)));
        let slots = self.functions.iter().filter_map(|summary| Some((summary.entry, summary.litter?)));
        let pointers = placement.touches.iter().filter(|touch| !touch.is_canonical || plain_read.is_some());
        let slots = slots.chain(self.restarts().into_iter().map(|function| (function, function)));
        slots.map(of_slot).chain(pointers.filter(|touch| self.is_below_stack(touch)).map(of_pointer)).collect()
    }

    pub(super) fn is_below_stack(&self, touch: &Touch) -> bool {
        let is_pointer = touch.has_calculation() && !touch.is_moved && touch.access.route == Route::Pointer;
        let owner = touch.reach.root.and_then(Root::function).and_then(|function| self.summary(function));
        is_pointer && owner.is_some_and(|owner| owner.exposures_above(touch).next().is_some())
    }
}
