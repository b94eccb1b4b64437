//! One calculation of an access, with the bytes that it can reach.

use crate::span::gcd;
use crate::{Access, Effect, Extent, Form, Root, Route, Span};
use std::ops::Range;

/// An access by one form that has no variables or choices.
#[derive(Clone, Debug)]
pub struct Touch<'a> {
    /// The access.
    pub access: &'a Access,
    /// Its address.
    pub address: Form,
    /// The object that `bytes` count from, or none for constant addresses.
    pub object: Option<Root>,
    /// It stays within these bytes.
    pub bytes: Range<i64>,
    /// Within them, it touches `width` bytes at `phase` plus a multiple of `stride`.
    pub(crate) phase: i64,
    pub(crate) stride: u32,
    pub(crate) width: u32,
    /// Whether its calculation is the one that the rebuilder gives its number.
    pub(crate) canonical: bool,
    /// Whether it stays in memory where the calculation does not matter.
    pub(crate) free: bool,
    /// Whether `bytes` rest on the pointer staying within its object.
    pub(crate) confined: bool,
}

/// All that decides what loads get from a store. Of stores with the same, one is enough.
#[derive(PartialEq, Eq, Hash)]
pub struct Footprint(Option<Root>, Range<i64>, (i64, u32, u32), Effect, Route, Extent);

impl Touch<'_> {
    /// Whether it may change memory.
    pub fn writes(&self) -> bool {
        !matches!(self.access.effect, Effect::Load(_))
    }

    /// The footprint of a store.
    pub fn footprint(&self) -> Footprint {
        let Access { effect, route, extent, .. } = self.access;
        let phase = self.phase.checked_rem(self.stride.into()).unwrap_or(0);
        Footprint(self.object, self.bytes.clone(), (phase, self.stride, self.width), effect.clone(), *route, *extent)
    }

    /// Whether memory sees its calculation.
    pub(crate) fn has_calculation(&self) -> bool {
        !self.free && matches!(self.access.effect, Effect::Load(_) | Effect::Store(_))
    }

    /// Whether the walk of its function has compared it with all others of which this is true.
    pub(crate) fn is_checked_slot(&self) -> bool {
        matches!(self.object, Some(Root::Frame(_))) && self.is_written_slot()
    }

    /// Whether it is a slot that its function has written, or whose caller answers for that.
    pub(crate) fn is_written_slot(&self) -> bool {
        matches!(self.access.route, Route::PrivateSlot | Route::SharedSlot)
    }

    /// Whether the two can touch the same byte.
    pub fn overlaps(&self, other: &Touch) -> bool {
        if self.object != other.object || self.bytes.end <= other.bytes.start || other.bytes.end <= self.bytes.start {
            return false;
        }
        let period = i64::from(gcd(self.stride, other.stride));
        period == 0 || {
            let ahead = (self.phase - other.phase).rem_euclid(period);
            ahead < other.width.into() || period - ahead < self.width.into()
        }
    }

    /// Whether the two use the same calculation whenever they touch the same byte.
    pub(crate) fn agrees_with(&self, other: &Touch) -> bool {
        if self.canonical && other.canonical {
            return true;
        }
        let looks_back = |touch: &Touch| touch.access.extent == Extent::FromWordStart;
        let apart = self.width.max(other.width) + if looks_back(self) == looks_back(other) { 0 } else { 3 };
        let hull = self.address.hull(&other.address);
        hull.is_some_and(|hull| Span::of(&hull).is_ok_and(|span| span.separates(apart)))
    }

    /// Whether each word that the two share is a whole word of both.
    pub(crate) fn is_in_step_with(&self, other: &Touch) -> bool {
        let is_word = |touch: &Touch| touch.access.extent == Extent::Bytes(4) && touch.stride.is_multiple_of(4);
        is_word(self) && is_word(other) && (self.phase - other.phase) % 4 == 0
    }
}
