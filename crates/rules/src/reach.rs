//! From the numbers of an address to the bytes that an access can touch, and the test for a conflict.
//!
//! **Reach.** The bytes that the counts show are always reached. Where the code shows no end, a claimed range gives one,
//! and can only add bytes. With no range, or past the ends of the address space, there is no reach: the access may go
//! anywhere. So if one form covers another, its reach under the same range holds the other's.
//!
//! **Conflict.** Two accesses that [overlap](Reach::overlaps) must [`agree`]: one form has the calculations of both, and
//! its different counts give addresses so far apart that no byte is touched by two of them.

use crate::span::gcd;
use crate::{Extent, Form, Root, Span};
use std::ops::Range;

/// The size of the address space.
pub const SPACE: i64 = 1 << 32;
/// No byte that is counted from a root lies further from it.
pub const FAR: i64 = 1 << 30;

/// How far an object is taken to go on whose size only a run shows.
pub const OPEN_END: i64 = FAR / 2;

/// The bytes that an access can touch.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Reach {
    /// What `bytes` count from, or none for constant addresses.
    pub root: Option<Root>,
    /// It stays within these.
    pub bytes: Range<i64>,
    /// Within them, it touches `width` bytes at `phase` plus a multiple of `stride`.
    pub phase: i64,
    /// 0 if there is only one address.
    pub stride: u32,
    /// See `phase`.
    pub width: u32,
}

impl Reach {
    /// The reach of an access at the numbers of `span`, which stays within `range` wherever those have no end.
    pub fn of(span: &Span, extent: Extent, range: Option<&Range<i64>>) -> Option<Reach> {
        let stride = span.stride();
        let in_word = (span.root.is_none() && stride.is_multiple_of(4)).then_some(span.offset % 4);
        let (back, width) = match extent {
            Extent::Bytes(width) => (0, width),
            Extent::ToWordEnd => (0, 4 - in_word.unwrap_or(0)),
            Extent::FromWordStart => (in_word.unwrap_or(3), in_word.unwrap_or(3) + 1),
        };
        let ((lowest, highest), back) = (span.shown(), i64::from(back));
        let mut bytes = lowest - back..highest - back + i64::from(width);
        let endless = || span.terms.iter().filter(|term| term.is_endless()).map(|term| i64::from(term.step));
        if span.wild || endless().any(|step| step < 0) {
            bytes.start = bytes.start.min(range?.start);
        }
        if span.wild || endless().any(|step| step > 0) {
            bytes.end = bytes.end.max(range?.end);
        }
        // A walk that went round the address space would be seen outside its bytes on the way, and cannot meet another there.
        let is_short = !span.is_endless() || bytes.end.saturating_sub(bytes.start) <= FAR;
        let space = if span.root.is_some() { -FAR..FAR } else { 0..SPACE };
        let reach = Reach { root: span.root, bytes, phase: span.first() - back, stride, width };
        Some(reach).filter(|reach| is_short && space.start <= reach.bytes.start && reach.bytes.end <= space.end)
    }

    /// The reach of the same access, if the two lowest bits of each address are cleared first.
    pub fn aligned(self) -> Reach {
        let Reach { root, ref bytes, phase, stride, width } = self;
        match root {
            None | Some(Root::Frame(_)) => {
                let stride = if stride.is_multiple_of(4) { stride } else { 4 };
                let last = (bytes.end - i64::from(width)) & !3;
                Reach { root, bytes: bytes.start & !3..last + i64::from(width), phase: phase & !3, stride, width }
            }
            Some(_) => Reach { bytes: bytes.start - 3..bytes.end, stride: 1, ..self },
        }
    }

    /// Just the `width` bytes at `start`.
    pub fn at(root: Option<Root>, start: i64, width: u32) -> Reach {
        Reach { root, bytes: start..start + i64::from(width), phase: start, stride: 0, width }
    }

    /// Whether the two can touch the same byte.
    pub fn overlaps(&self, other: &Reach) -> bool {
        if self.root != other.root || self.bytes.end <= other.bytes.start || other.bytes.end <= self.bytes.start {
            return false;
        }
        let period = i64::from(gcd(self.stride, other.stride));
        period == 0 || {
            let ahead = (self.phase - other.phase).rem_euclid(period);
            ahead < other.width.into() || period - ahead < self.width.into()
        }
    }
}

/// Two accesses whose addresses are this far from each other share no byte.
pub fn apart(one: (Extent, &Reach), other: (Extent, &Reach)) -> u32 {
    let looks_back = |extent| extent == Extent::FromWordStart;
    one.1.width.max(other.1.width) + if looks_back(one.0) == looks_back(other.0) { 0 } else { 3 }
}

/// Whether addresses of these two forms that are less than `apart` from each other are one calculation.
pub fn agree(one: &Form, other: &Form, apart: u32) -> bool {
    one.hull(other).is_some_and(|hull| Span::of(&hull).is_ok_and(|span| span.separates(apart)))
}

#[cfg(test)]
mod tests;
