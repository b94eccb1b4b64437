//! What becomes of each frame and each access.

mod cells;
mod frames;
mod survey;

pub(crate) use cells::{CellUse, Cells};
pub(crate) use frames::{Frame, Shape, plan_frames};

use crate::Method;
use crate::program::{Access, Step};
use aliasproof_isa::Reg;
use aliasproof_load::Region;
use aliasproof_rules::Number;
use std::collections::BTreeSet;

/// How an access is made in the new code.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Route {
    /// As it was.
    Unchanged,
    /// As it was, but with the one calculation of this slot.
    Slot(i32),
    /// As it was, but with the one calculation of this address.
    Global(u32),
    /// From whole words, each with the one calculation of its slot.
    SlotWords(i32),
    /// From whole words, each at the constant that the rebuilder would give.
    Spelled(u32),
    /// From whole words, each at an address that the rebuilder gives.
    Rebuilt,
}

/// What decides routes in the whole program.
#[derive(Clone, Copy)]
pub(crate) struct Policy<'a> {
    pub method: Method,
    pub regions: &'a [Region],
    pub stack: Reg,
    /// The functions, by entry, whose frames the rules found to be reached by pointers where the plan did not.
    pub wary: &'a BTreeSet<u32>,
    /// The accesses that [`Method::Objects`] makes canonical.
    pub chosen: &'a BTreeSet<u32>,
}

impl<'a> Policy<'a> {
    pub fn new(method: Method, regions: &'a [Region], stack: Reg) -> Policy<'a> {
        static NONE: BTreeSet<u32> = BTreeSet::new();
        Policy { method, regions, stack, wary: &NONE, chosen: &NONE }
    }

    pub fn has_rebuilder(&self) -> bool {
        self.method >= Method::Objects
    }

    /// Whether frames, too, go over to the canonical discipline.
    pub fn is_canonical(&self) -> bool {
        self.method == Method::Canonical
    }

    pub fn devices(&self) -> impl Iterator<Item = &Region> {
        self.regions.iter().filter(|region| region.device)
    }

    /// The route of an access that is not known to lie in the frame.
    pub fn outside_frame(&self, step: &Step, access: &Access) -> Route {
        let method = match self.method {
            Method::Objects if self.chosen.contains(&step.address) || step.address == 0 => Method::Canonical,
            method => method,
        };
        match (step.number, method) {
            (Number::Known(address), _) if self.regions.iter().any(|region| region.range.contains(&address)) => {
                Route::Unchanged
            }
            (Number::Known(address), Method::Globals) => Route::Global(address),
            (Number::Known(address), Method::Canonical) if address % access.alignment == 0 => Route::Spelled(address),
            (_, Method::Canonical) => Route::Rebuilt,
            _ => Route::Unchanged,
        }
    }

    pub fn route(&self, frame: &Frame, step: &Step, access: &Access) -> Route {
        let Number::Stack(start) = step.number else { return self.outside_frame(step, access) };
        let words = || access.words(start);
        if self.is_canonical() && words().any(|word| frame.is_canonical(word)) {
            return Route::Rebuilt;
        }
        // Where other code may use the same pointer, the access keeps that pointer's calculation.
        let is_lent = frame.shared && start < 0 && access.address.base != self.stack;
        if !self.is_canonical() && (frame.shape == Shape::Rigid || is_lent) {
            return Route::Unchanged;
        }
        if words().any(|word| frame.whole_words.contains(&word)) { Route::SlotWords(start) } else { Route::Slot(start) }
    }
}
