//! One calculation of an access, with the bytes that it can reach.

use crate::{Access, Effect, Extent, Form, Reach, Root, Route, Span, agree, apart};
use std::ops::Range;

/// An access by one form that has no variables or choices.
#[derive(Clone, Debug)]
pub struct Touch<'a> {
    /// The access.
    pub access: &'a Access,
    /// Its address.
    pub address: Form,
    /// Its bytes.
    pub reach: Reach,
    /// The claim that they rest on, if the code shows no end to them.
    pub range: Option<Box<Range<i64>>>,
    /// Whether its calculation is the one that the rebuilder, or hardware that clears, gives its number.
    pub is_canonical: bool,
    /// Whether it stays in memory where the calculation does not matter.
    pub is_free: bool,
    /// Whether it has been moved into this frame from a callee's, or from carved space.
    pub is_moved: bool,
}

/// All that decides what loads get from a store. Of stores with the same, one is enough.
#[derive(PartialEq, Eq, Hash)]
pub struct Footprint(Reach, Effect, Route, Extent, bool);

impl Touch<'_> {
    /// The footprint of a store.
    pub fn footprint(&self) -> Footprint {
        let Access { effect, route, extent, signs, .. } = self.access;
        let phase = self.reach.phase.checked_rem(self.reach.stride.into()).unwrap_or(0);
        Footprint(Reach { phase, ..self.reach.clone() }, effect.clone(), *route, *extent, signs.is_paced)
    }

    /// Whether memory sees its calculation.
    pub fn has_calculation(&self) -> bool {
        !self.is_free && self.access.is_own()
    }

    /// Whether the walk of its function has compared it with all others of which this is true.
    pub(crate) fn is_checked_slot(&self) -> bool {
        matches!(self.reach.root, Some(Root::Frame(_))) && self.is_written_slot()
    }

    /// Whether it is a slot that its function has written, or whose caller answers for that.
    pub(crate) fn is_written_slot(&self) -> bool {
        matches!(self.access.route, Route::PrivateSlot | Route::SharedSlot)
    }

    /// The carved space that it has gone on from into the frame above, if it has.
    pub(crate) fn carving(&self) -> Option<Root> {
        let root = Span::of(&self.address).ok()?.root;
        root.filter(|root| matches!((root, self.reach.root), (Root::Carved { .. }, Some(Root::Frame(_)))))
    }

    /// Whether it loads from the stack, and the walk of its function has not seen those bytes written.
    pub(crate) fn reads_local(&self) -> bool {
        self.reach.root.and_then(Root::function).is_some() && !self.access.writes() && !self.is_written_slot()
    }

    /// Whether the two use the same calculation whenever they touch the same byte.
    pub(crate) fn agrees_with(&self, other: &Touch) -> bool {
        let distance = apart((self.access.extent, &self.reach), (other.access.extent, &other.reach));
        let are_own = !self.access.signs.is_home && !other.access.signs.is_home;
        are_own && ((self.is_canonical && other.is_canonical) || agree(&self.address, &other.address, distance))
    }

    /// Whether each word that the two share is a whole word of both.
    pub(crate) fn is_in_step_with(&self, other: &Touch) -> bool {
        let is_word = |touch: &Touch| touch.access.extent == Extent::Bytes(4) && touch.reach.stride.is_multiple_of(4);
        is_word(self) && is_word(other) && (self.reach.phase - other.reach.phase) % 4 == 0
    }
}
