//! Registers, numbered alike for every ISA.

use serde::{Deserialize, Serialize};

/// A place that holds one 32-bit value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Reg(pub u8);

impl Reg {
    /// Always the constant 0. Only an access or an [`crate::Other`] may name it as a destination, and the value is
    /// then dropped.
    pub const ZERO: Reg = Reg(0);
    /// The upper word of a product or accumulator.
    pub const HI: Reg = Reg(96);
    /// The lower word of a product or accumulator.
    pub const LO: Reg = Reg(97);
    /// The condition flag, 0 or 1.
    pub const FLAG: Reg = Reg(98);
    /// The carry flag, 0 or 1.
    pub const CARRY: Reg = Reg(99);
    /// Floating-point control and status, condition bits included.
    pub const FLOAT_STATUS: Reg = Reg(100);
    /// The thread pointer, where it is not a general register.
    pub const THREAD: Reg = Reg(101);
    /// How many registers there are.
    pub const COUNT: usize = 102;

    /// A floating-point register, or the lower word of a 64-bit one.
    pub const fn float(number: u8) -> Reg {
        Reg(32 + number)
    }

    /// The upper word of a 64-bit floating-point register.
    pub const fn float_upper(number: u8) -> Reg {
        Reg(64 + number)
    }

    /// Whether this is one of the 32 integer registers.
    pub const fn is_general(self) -> bool {
        self.0 < 32
    }

    /// The position in a table of [`Reg::COUNT`] entries.
    #[inline]
    pub const fn index(self) -> usize {
        self.0 as usize
    }
}

/// A set of registers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(from = "Vec<Reg>", into = "Vec<Reg>")]
pub struct RegSet(u128);

impl RegSet {
    /// No register.
    pub const EMPTY: RegSet = RegSet(0);
    /// Every register.
    pub const ALL: RegSet = RegSet((1 << Reg::COUNT) - 1);

    /// The general registers.
    pub const GENERAL: RegSet = RegSet::of_general(u32::MAX);

    /// The general registers whose bits are set.
    pub const fn of_general(bits: u32) -> RegSet {
        RegSet(bits as u128)
    }

    /// The registers from `first` to `last`, both included.
    pub const fn span(first: Reg, last: Reg) -> RegSet {
        RegSet((2 << last.0) - (1 << first.0))
    }

    /// The registers of a list.
    pub const fn of(regs: &[Reg]) -> RegSet {
        match regs {
            [] => RegSet::EMPTY,
            [first, rest @ ..] => RegSet::of(rest).with(*first),
        }
    }

    /// This set and `reg`.
    pub const fn with(self, reg: Reg) -> RegSet {
        RegSet(self.0 | 1 << reg.0)
    }

    /// This set less `reg`.
    pub const fn without(self, reg: Reg) -> RegSet {
        RegSet(self.0 & !(1 << reg.0))
    }

    /// The registers in either set.
    pub const fn union(self, other: RegSet) -> RegSet {
        RegSet(self.0 | other.0)
    }

    /// The registers in both sets.
    pub const fn intersection(self, other: RegSet) -> RegSet {
        RegSet(self.0 & other.0)
    }

    /// The registers in this set and not in `other`.
    pub const fn minus(self, other: RegSet) -> RegSet {
        RegSet(self.0 & !other.0)
    }

    /// Adds `reg`.
    pub fn insert(&mut self, reg: Reg) {
        *self = self.with(reg);
    }

    /// Whether `reg` is a member.
    pub const fn contains(self, reg: Reg) -> bool {
        self.0 >> reg.0 & 1 != 0
    }

    /// Whether there is no member.
    pub const fn is_empty(self) -> bool {
        self.0 == 0
    }

    /// The members, lowest first.
    pub fn iter(self) -> impl Iterator<Item = Reg> {
        // A word at a time, since most sets end in the first.
        let (mut word, mut next, mut first) = (self.0 as u64, (self.0 >> 64) as u64, 0);
        std::iter::from_fn(move || {
            if word == 0 {
                (word, first) = (std::mem::take(&mut next), 64);
            }
            let lowest = word.trailing_zeros() as u8;
            word &= word.checked_sub(1)?;
            Some(Reg(first + lowest))
        })
    }
}

impl FromIterator<Reg> for RegSet {
    fn from_iter<I: IntoIterator<Item = Reg>>(regs: I) -> RegSet {
        regs.into_iter().filter(|reg| reg.index() < Reg::COUNT).fold(RegSet::EMPTY, RegSet::with)
    }
}

impl From<Vec<Reg>> for RegSet {
    fn from(regs: Vec<Reg>) -> RegSet {
        regs.into_iter().collect()
    }
}

impl From<RegSet> for Vec<Reg> {
    fn from(set: RegSet) -> Vec<Reg> {
        set.iter().collect()
    }
}
