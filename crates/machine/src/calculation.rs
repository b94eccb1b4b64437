//! Values, and the identities of the calculations that made them.
//!
//! A calculation is a tree that grows with the run, so the machine keeps a 64-bit identity in its place. A constant's
//! identity is its number, a register's first value has one just above those, and any other is a hash of the operation
//! and its operands' identities. For one operation, the hash is one-to-one in each operand, so two calculations that
//! differ go on differing when the same steps are applied to both.

use aliasproof_isa::{Alu, Reg};
use std::hash::{Hash, Hasher};

/// What a register holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Value {
    /// What arithmetic and branches see.
    pub number: u32,
    /// What memory sees as well.
    pub calculation: Calculation,
}

/// The identity of a calculation.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Calculation(pub(crate) u64);

/// A calculation without operands.
pub(crate) enum Leaf {
    Constant(u32),
    Entry(Reg),
    /// The address of every access whose base is clean.
    Clean,
}

/// What joins two calculations into another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Operation {
    Alu(Alu),
    /// The operation with which the hardware clears its extra bits.
    Clearing(Alu),
    /// Joins the operands of an operation that has more than two.
    List,
    /// Any other operation. `variant` tells apart those of one name, and `operands` says how many it has.
    Named {
        name: Name,
        operands: u8,
        variant: u32,
    },
}

/// The operations that are not an [`Alu`]'s, by the names under which they are written out.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Name {
    Load,
    Merge,
    Atomic,
    Carry,
    Multiply,
    Divide,
    Accumulator,
    Insert,
    AddWithCarry,
    FindOne,
    Float,
    FloatStatus,
    Control,
    /// A value from outside the model. Its operands are a serial number.
    Outside,
}

const FIRST_ENTRY: u64 = 1 << 32;
/// The result of a clearing operation has an identity whose highest set bit is this one.
const CLEARED_BIT: u32 = 40;
/// As a factor, it takes numbers that lie close together as far apart as can be.
const GOLDEN_RATIO: u64 = 0x9e37_79b9_7f4a_7c15;
const SCRAMBLER: u64 = 0xd6e8_feb8_6659_fd93;

impl Value {
    /// A constant.
    pub const fn constant(number: u32) -> Value {
        Value { number, calculation: Calculation::constant(number) }
    }
}

impl Calculation {
    /// On hardware that clears its extra bits, the calculation of every access whose base is clean.
    pub const CLEAN: Calculation = Calculation(2 * FIRST_ENTRY);

    /// The constant `number`.
    pub const fn constant(number: u32) -> Calculation {
        Calculation(number as u64)
    }

    /// What `reg` holds when the program starts.
    pub const fn entry(reg: Reg) -> Calculation {
        Calculation(if reg.0 == Reg::ZERO.0 { 0 } else { FIRST_ENTRY + reg.0 as u64 })
    }

    /// The result of `alu` on two operands. An access at `offset(base)` uses `Alu::Add` on the two.
    #[inline]
    pub fn of(alu: Alu, left: Calculation, right: Calculation) -> Calculation {
        Operation::Alu(alu).apply(left, right)
    }

    /// Whether it is a constant, or a result of the operation that clears extra bits.
    #[inline(always)]
    pub fn is_clean(self) -> bool {
        self.0 < FIRST_ENTRY || self.0 >> CLEARED_BIT == 1
    }

    pub(crate) fn leaf(self) -> Option<Leaf> {
        match self.0.checked_sub(FIRST_ENTRY) {
            _ if self == Calculation::CLEAN => Some(Leaf::Clean),
            None => Some(Leaf::Constant(self.0 as u32)),
            Some(index) => (index < Reg::COUNT as u64).then_some(Leaf::Entry(Reg(index as u8))),
        }
    }
}

impl Operation {
    #[inline(always)]
    pub fn apply(self, left: Calculation, right: Calculation) -> Calculation {
        let hash = mix(left.0 ^ spread(right.0 ^ key(self), GOLDEN_RATIO));
        Calculation(if let Operation::Clearing(_) = self {
            hash >> (64 - CLEARED_BIT) | 1 << CLEARED_BIT
        } else {
            hash
        })
    }
}

/// A one-to-one scrambling.
#[inline(always)]
pub(crate) fn mix(word: u64) -> u64 {
    spread(spread(word, SCRAMBLER), SCRAMBLER)
}

/// One round of scrambling, which is one-to-one for an odd `factor`.
#[inline(always)]
fn spread(word: u64, factor: u64) -> u64 {
    let product = word.wrapping_mul(factor);
    product ^ product >> 32
}

/// A number that stands for a small description. For one that is known at compile time, it costs nothing.
#[inline(always)]
pub(crate) fn key(description: impl Hash) -> u64 {
    let mut hasher = KeyHasher(1);
    description.hash(&mut hasher);
    hasher.finish()
}

struct KeyHasher(u64);

impl Hasher for KeyHasher {
    #[inline(always)]
    fn finish(&self) -> u64 {
        self.0
    }

    #[inline(always)]
    fn write(&mut self, bytes: &[u8]) {
        bytes.iter().for_each(|byte| self.write_u32((*byte).into()));
    }

    #[inline(always)]
    fn write_u32(&mut self, number: u32) {
        self.0 = self.0.wrapping_add(number.into()).wrapping_mul(GOLDEN_RATIO);
    }

    /// An enum's variant comes this way, and gives the same key on every host.
    #[inline(always)]
    fn write_isize(&mut self, number: isize) {
        self.write_u32(number as u32);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use aliasproof_isa::Compare;
    use rustc_hash::FxHashSet;

    #[test]
    fn no_two_small_calculations_share_an_identity() {
        let alus = [Alu::Add, Alu::Sub, Alu::Or, Alu::Xor, Alu::Set(Compare::Lt), Alu::Set(Compare::LtUnsigned)];
        let leaves = [0, 1, 2, u32::MAX].map(Calculation::constant).into_iter();
        let leaves: Vec<_> = leaves.chain([Reg(1), Reg(2)].map(Calculation::entry)).collect();
        let mut trees = leaves.clone();
        for _ in 0..2 {
            let pairs = trees.iter().flat_map(|left| trees.iter().map(move |right| (*left, *right)));
            let deeper = pairs.flat_map(|(left, right)| alus.map(|alu| Calculation::of(alu, left, right)));
            trees = leaves.iter().copied().chain(deeper).collect();
        }
        assert_eq!(trees.len(), 6 + 6 * 222 * 222);
        assert_eq!(trees.iter().collect::<FxHashSet<_>>().len(), trees.len());
    }

    #[test]
    fn no_two_addresses_of_a_long_walk_share_an_identity() {
        let plus = |base, offset| Calculation::of(Alu::Add, base, Calculation::constant(offset));
        let stepped = std::iter::successors(Some(Calculation::entry(Reg(1))), |base| Some(plus(*base, 1))).take(500);
        let bases = stepped.chain((0..500).map(|page| Calculation::constant(page << 16)));
        let all = bases.flat_map(|base| (-500..500).map(move |offset: i32| plus(base, offset as u32)));
        assert_eq!(all.collect::<FxHashSet<_>>().len(), 1_000_000);
    }

    /// A constant operand changes only the lower half of a key, so it cannot turn one operation into another.
    #[test]
    fn the_keys_of_operations_differ_in_their_upper_halves() {
        let named = [Name::Load, Name::Merge, Name::Float, Name::Outside].into_iter().flat_map(|name| {
            (1..5).flat_map(move |operands| (0..512).map(move |variant| Operation::Named { name, operands, variant }))
        });
        let others = [Alu::Add, Alu::Sub, Alu::And, Alu::Set(Compare::Eq), Alu::Set(Compare::Ne)].map(Operation::Alu);
        let all: Vec<_> = named.chain(others).chain([Operation::List]).collect();
        assert_eq!(all.iter().map(|operation| key(operation) >> 32).collect::<FxHashSet<_>>().len(), all.len());
    }
}
