//! Words described bit by bit, in terms of the rebuilder's input.

use aliasproof_isa::{Alu, Compare};

/// What is known of one bit.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Bit {
    Is(bool),
    /// This bit of the input, inverted or not.
    Input(u8, bool),
    /// Some function of the input's bits 2 to 31.
    Determined,
    Any,
}

use Bit::{Any, Determined, Input, Is};

impl Bit {
    fn not(self) -> Bit {
        match self {
            Is(set) => Is(!set),
            Input(index, inverted) => Input(index, !inverted),
            vague => vague,
        }
    }

    fn blend(self, other: Bit) -> Bit {
        if self == Any || other == Any { Any } else { Determined }
    }

    fn and(self, other: Bit) -> Bit {
        match (self, other) {
            (Is(false), _) | (_, Is(false)) => Is(false),
            (Is(true), bit) | (bit, Is(true)) => bit,
            (Input(..), _) if self == other => self,
            _ => self.blend(other),
        }
    }

    fn or(self, other: Bit) -> Bit {
        self.not().and(other.not()).not()
    }

    fn xor(self, other: Bit) -> Bit {
        match (self, other) {
            (Is(flips), bit) | (bit, Is(flips)) => {
                if flips {
                    bit.not()
                } else {
                    bit
                }
            }
            (Input(index, inverted), Input(same, also)) if index == same => Is(inverted != also),
            _ => self.blend(other),
        }
    }
}

/// The bits of the input that a path has tested.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Known {
    mask: u32,
    ones: u32,
}

impl Known {
    /// This knowledge and that `bit` is `set`, unless they contradict each other.
    pub fn assuming(self, bit: Bit, set: bool) -> Option<Known> {
        match self.resolve(bit) {
            Is(actual) => (actual == set).then_some(self),
            Input(index, inverted) => {
                Some(Known { mask: self.mask | 1 << index, ones: self.ones | u32::from(set != inverted) << index })
            }
            Determined | Any => Some(self),
        }
    }

    /// What both know.
    pub fn common(self, other: Known) -> Known {
        let mask = self.mask & other.mask & !(self.ones ^ other.ones);
        Known { mask, ones: self.ones & mask }
    }

    /// All that the two know, unless they contradict each other.
    pub fn and(self, other: Known) -> Option<Known> {
        let agree = self.mask & other.mask & (self.ones ^ other.ones) == 0;
        agree.then_some(Known { mask: self.mask | other.mask, ones: self.ones | other.ones })
    }

    pub fn resolve(self, bit: Bit) -> Bit {
        match bit {
            Input(index, inverted) if self.mask >> index & 1 != 0 => Is((self.ones >> index & 1 != 0) != inverted),
            other => other,
        }
    }
}

/// What a test teaches if it fails and if it holds; nothing where that cannot be.
pub(super) type Lessons = [Option<Known>; 2];

/// A word, lowest bit first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Bits(pub [Bit; 32]);

impl Bits {
    pub const ANY: Bits = Bits([Any; 32]);

    pub fn of(number: u32) -> Bits {
        Bits(std::array::from_fn(|index| Is(number >> index & 1 != 0)))
    }

    /// The input, whose two lowest bits nothing may depend on.
    pub fn input() -> Bits {
        Bits(std::array::from_fn(|index| if index < 2 { Any } else { Input(index as u8, false) }))
    }

    pub fn number(&self, known: Known) -> Option<u32> {
        let set = |bit: &Bit| if let Is(set) = known.resolve(*bit) { Some(u32::from(set)) } else { None };
        self.0.iter().rev().try_fold(0, |number, bit| Some(number << 1 | set(bit)?))
    }

    pub fn is_determined(&self) -> bool {
        !self.0.contains(&Any)
    }

    /// Whether this is the input with its two lowest bits cleared.
    pub fn is_aligned_input(&self, known: Known) -> bool {
        let wanted = Bits::input().zip(&Bits::of(!3), Bit::and);
        self.0.iter().zip(wanted.0).all(|(bit, wanted)| known.resolve(*bit) == known.resolve(wanted))
    }

    fn zip(&self, other: &Bits, combine: impl Fn(Bit, Bit) -> Bit) -> Bits {
        Bits(std::array::from_fn(|index| combine(self.0[index], other.0[index])))
    }

    fn shifted(&self, down: i32, fill: Bit) -> Bits {
        let bit = |index: usize| {
            usize::try_from(index as i32 + down).map_or(Is(false), |from| *self.0.get(from).unwrap_or(&fill))
        };
        Bits(std::array::from_fn(bit))
    }

    fn plus(&self, other: &Bits) -> Bits {
        let mut carry = Is(false);
        Bits(std::array::from_fn(|index| {
            let (ours, theirs) = (self.0[index], other.0[index]);
            let sum = ours.xor(theirs).xor(carry);
            carry = ours.and(theirs).or(carry.and(ours.xor(theirs)));
            sum
        }))
    }

    pub fn calc(&self, alu: Alu, right: &Bits) -> Bits {
        let constant = |bits: &Bits| bits.number(Known::default());
        let vague = if self.is_determined() && right.is_determined() { Determined } else { Any };
        match (alu, constant(self), constant(right)) {
            (_, Some(left), Some(right)) => Bits::of(alu.apply(left, right)),
            (Alu::And, ..) => self.zip(right, Bit::and),
            (Alu::Or, ..) => self.zip(right, Bit::or),
            (Alu::Xor, ..) => self.zip(right, Bit::xor),
            (Alu::Nor, ..) => self.zip(right, |ours, theirs| ours.or(theirs).not()),
            (Alu::Nand, ..) => self.zip(right, |ours, theirs| ours.and(theirs).not()),
            (Alu::Add, ..) => self.plus(right),
            (Alu::Sub, _, Some(right)) => self.plus(&Bits::of(right.wrapping_neg())),
            (Alu::ShiftLeft, _, Some(count)) => self.shifted(-((count % 32) as i32), Is(false)),
            (Alu::ShiftRight, _, Some(count)) => self.shifted((count % 32) as i32, Is(false)),
            (Alu::ShiftRightSigned, _, Some(count)) => self.shifted((count % 32) as i32, self.0[31]),
            (Alu::RotateRight, _, Some(count)) => {
                Bits(std::array::from_fn(|index| self.0[(index + count as usize % 32) % 32]))
            }
            (Alu::Extract, _, Some(mask)) => {
                self.zip(right, Bit::and).shifted((mask.trailing_zeros() % 32) as i32, Is(false))
            }
            (Alu::Set(compare), ..) => {
                let bit = if self.decides(compare, right) { Determined } else { Any };
                Bits(std::array::from_fn(|index| if index == 0 { bit } else { Is(false) }))
            }
            _ => Bits([vague; 32]),
        }
    }

    /// The bits that are all clear exactly when the comparison does, or else does not, hold.
    fn tested_bits(&self, compare: Compare, right: &Bits) -> Option<(Bits, bool)> {
        let from_bit =
            |limit: u32| limit.is_power_of_two().then(|| self.zip(&Bits::of(limit.wrapping_neg()), Bit::and));
        match (compare, right.number(Known::default())) {
            (Compare::Eq | Compare::Ne, _) => Some((self.zip(right, Bit::xor), compare == Compare::Eq)),
            (Compare::Lt | Compare::Ge, Some(0)) => Some((from_bit(1 << 31)?, compare == Compare::Ge)),
            (Compare::LtUnsigned | Compare::GeUnsigned, Some(limit)) => {
                Some((from_bit(limit)?, compare == Compare::LtUnsigned))
            }
            (Compare::LeUnsigned | Compare::GtUnsigned, Some(limit)) => {
                Some((from_bit(limit.checked_add(1)?)?, compare == Compare::LeUnsigned))
            }
            _ => None,
        }
    }

    /// Whether the outcome of a comparison depends on the input's bits 2 to 31 alone.
    pub fn decides(&self, compare: Compare, right: &Bits) -> bool {
        self.tested_bits(compare, right)
            .map_or(self.is_determined() && right.is_determined(), |(bits, _)| bits.is_determined())
    }

    pub fn lessons(&self, compare: Compare, right: &Bits) -> Lessons {
        let nothing = Known::default();
        if let (Some(left), Some(right)) = (self.number(nothing), right.number(nothing)) {
            return [false, true].map(|outcome| (compare.holds(left, right) == outcome).then_some(nothing));
        }
        let Some((tested, holds_if_clear)) = self.tested_bits(compare, right) else { return [Some(nothing); 2] };
        let clear = tested.0.iter().try_fold(nothing, |known, bit| known.assuming(*bit, false));
        let mut open = tested.0.iter().filter(|bit| **bit != Is(false));
        let some_set = match (open.next(), open.next()) {
            (None, _) => None,
            (Some(only), None) => nothing.assuming(*only, true),
            _ => Some(nothing),
        };
        if holds_if_clear { [some_set, clear] } else { [clear, some_set] }
    }

    /// A description of both, on paths that know `ours` and `theirs` of the input.
    pub fn either(&self, ours: Known, other: &Bits, theirs: Known) -> Bits {
        Bits(std::array::from_fn(|index| {
            let (our_bit, their_bit) = (self.0[index], other.0[index]);
            let fits = |bit: &Bit| {
                ours.resolve(*bit) == ours.resolve(our_bit) && theirs.resolve(*bit) == theirs.resolve(their_bit)
            };
            let candidates = [our_bit, their_bit, Bits::input().0[index]];
            // A description never sharpens, so the search for one that holds on every path ends.
            let candidates =
                candidates.into_iter().filter(|bit| *bit == our_bit || matches!((our_bit, bit), (Is(_), Input(..))));
            if our_bit == their_bit { our_bit } else { { candidates }.find(fits).unwrap_or(our_bit.blend(their_bit)) }
        }))
    }
}
