//! Ranges of addresses, wide enough that no sum wraps.

use std::fmt;
use std::ops::Range;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Stretch {
    pub start: u64,
    pub end: u64,
}

impl Stretch {
    pub fn sized(start: impl Into<u64>, size: impl Into<u64>) -> Stretch {
        let start = start.into();
        Stretch { start, end: start + size.into() }
    }

    pub fn size(self) -> u64 {
        self.end.saturating_sub(self.start)
    }

    pub fn holds(self, address: impl Into<u64>) -> bool {
        (self.start..self.end).contains(&address.into())
    }

    pub fn meets(self, other: Stretch) -> bool {
        self.start.max(other.start) < self.end.min(other.end)
    }

    /// Its parts that none of `taken` covers, in order.
    pub fn without(self, taken: &[Stretch]) -> Vec<Stretch> {
        let mut taken: Vec<Stretch> = taken.iter().copied().filter(|taken| taken.meets(self)).collect();
        taken.sort_by_key(|taken| taken.start);
        let (mut free, mut start) = (Vec::new(), self.start);
        for taken in taken {
            free.push(Stretch { start, end: taken.start });
            start = start.max(taken.end);
        }
        free.push(Stretch { start, end: self.end });
        free.retain(|free| free.size() > 0);
        free
    }

    /// The highest part of it that has `size` bytes and starts at a multiple of that.
    pub fn last_window(self, size: u64) -> Option<Stretch> {
        let start = (self.end / size).checked_sub(1)? * size;
        (start >= self.start).then(|| Stretch::sized(start, size))
    }

    /// It must end below 4 GiB.
    pub fn narrow(self) -> Range<u32> {
        self.start as u32..self.end as u32
    }
}

impl From<&Range<u32>> for Stretch {
    fn from(range: &Range<u32>) -> Stretch {
        Stretch { start: range.start.into(), end: range.end.into() }
    }
}

impl fmt::Display for Stretch {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{:#x} to {:#x}", self.start, self.end)
    }
}
