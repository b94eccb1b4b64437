//! Sets of numbers: `base` plus any choice of the bits of `free`, modulo 2^32.

use aliasproof_isa::Alu;
use serde::{Deserialize, Serialize};

/// The numbers `base + (x & free)`, for every `x`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Numbers {
    /// The number with no free bit set.
    pub base: u32,
    /// The bits that may be added.
    pub free: u32,
}

impl Numbers {
    /// Every number.
    pub const ANY: Numbers = Numbers { base: 0, free: u32::MAX };

    /// One number.
    pub const fn exactly(base: u32) -> Numbers {
        Numbers { base, free: 0 }
    }

    /// The only member, if there is just one.
    pub fn exact(self) -> Option<u32> {
        (self.free == 0).then_some(self.base)
    }

    /// The highest member, unless the set wraps past 2^32.
    pub fn last(self) -> Option<u32> {
        self.base.checked_add(self.free)
    }

    /// Whether every member is surely one of `other`.
    pub fn within(self, other: Numbers) -> bool {
        let distance = self.base.wrapping_sub(other.base);
        other.free == u32::MAX || (distance & self.free == 0 && (distance | self.free) & !other.free == 0)
    }

    /// The members.
    pub fn members(self) -> impl Iterator<Item = u32> {
        let next = move |bits: &u32| Some(bits.wrapping_sub(self.free) & self.free).filter(|next| *next != 0);
        std::iter::successors(Some(0), next).map(move |bits| self.base.wrapping_add(bits))
    }

    /// The results of an operation that loses nothing: each result comes from just one pair of operands.
    pub fn reversible(alu: Alu, left: Numbers, right: Numbers) -> Option<Numbers> {
        let shift = right.exact().filter(|shift| *shift < 32);
        match (alu, shift) {
            (Alu::Add, _) if left.free & right.free == 0 => {
                Some(Numbers { base: left.base.wrapping_add(right.base), free: left.free | right.free })
            }
            (Alu::ShiftLeft, Some(shift)) if left.free << shift >> shift == left.free => {
                Some(Numbers { base: left.base << shift, free: left.free << shift })
            }
            (Alu::ShiftRight, Some(shift)) if left.free >> shift << shift == left.free && left.last().is_some() => {
                Some(Numbers { base: left.base >> shift, free: left.free >> shift })
            }
            _ => None,
        }
    }

    /// A set that holds every member with any bits in place of those of `mask`.
    pub fn with_any(self, mask: u32) -> Numbers {
        if self.base & mask == 0 && self.free & !mask == 0 { Numbers { free: mask, ..self } } else { Numbers::ANY }
    }

    /// A set that holds every result of an operation.
    pub fn calculate(alu: Alu, left: Numbers, right: Numbers) -> Numbers {
        Numbers::reversible(alu, left, right).unwrap_or(match (alu, right.exact()) {
            (Alu::Or, Some(bits)) if left.free == 0 => Numbers::exactly(left.base | bits),
            (Alu::And, Some(mask)) => Numbers { base: 0, free: mask },
            (Alu::ShiftLeft, Some(shift @ ..32)) => Numbers { base: left.base << shift, free: left.free << shift },
            (Alu::ShiftRight, Some(shift @ ..32)) => Numbers { base: 0, free: u32::MAX >> shift },
            _ => Numbers::ANY,
        })
    }
}
