//! What a function does to its caller's registers and frame, exactly.

use crate::Place;
use aliasproof_isa::{Abi, Reg, RegSet};
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, BTreeSet};

/// A set of a function's inputs: the general registers, then the words of its caller's frame.
///
/// The last bit stands for all further words. The stack pointer stands for any address in the caller's frame.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Inputs(u64);

impl Inputs {
    /// No input.
    pub const NONE: Inputs = Inputs(0);

    /// The set of one place. Other registers than the general ones carry no pointer that is followed.
    pub fn of(place: Place) -> Inputs {
        match place {
            Place::Reg(reg) if reg.is_general() => Inputs(1 << reg.0),
            Place::Reg(_) => Inputs::NONE,
            Place::Slot(offset) => Inputs(1 << (32 + (offset / 4).clamp(0, 31))),
        }
    }

    /// The inputs in either set.
    pub fn union(self, other: Inputs) -> Inputs {
        Inputs(self.0 | other.0)
    }

    /// Whether `place` is a member.
    pub fn contains(self, place: Place) -> bool {
        self.0 & Inputs::of(place).0 != 0
    }

    pub(crate) fn registers(self) -> impl Iterator<Item = Reg> {
        let mut rest = self.0 as u32;
        std::iter::from_fn(move || {
            let lowest = rest.trailing_zeros();
            rest &= rest.checked_sub(1)?;
            Some(Reg(lowest as u8))
        })
    }
}

/// How a callee calculates an address in its caller's frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Addressing {
    /// As an offset from a copy of its entry stack pointer.
    Direct,
    /// At offset 0 from the rebuilder's output.
    Canonical,
    /// In some way that the caller cannot match.
    Other,
}

/// An access by a callee to its caller's frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct StackUse {
    /// The distance from the stack pointer at the call.
    pub offset: i32,
    /// The bytes moved.
    pub width: u8,
    /// The calculation.
    pub reach: Addressing,
}

/// What a register holds at every return.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Returned {
    /// A copy of what this register held on entry.
    Copy(Reg),
    /// Some calculation of the entry stack pointer's number plus this.
    Stack(i32),
}

/// All that the walk of a caller needs to know of a callee.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Interface {
    /// Whether it can return.
    pub returns: bool,
    /// The registers that hold exact copies of their entry values when it does.
    pub preserved: RegSet,
    /// What is known exactly of other general registers when it does.
    pub returned: BTreeMap<Reg, Returned>,
    /// The inputs that it may use as pointers, or hand on.
    pub leaks: Inputs,
    /// For each general register, the inputs that its value may derive from on return.
    pub results: [Inputs; 32],
    /// What it reads of the caller's frame before writing it.
    pub reads: BTreeSet<StackUse>,
    /// What it may write there.
    pub writes: BTreeSet<StackUse>,
    /// What it has written there whenever it returns.
    pub always_writes: BTreeSet<StackUse>,
    /// Whether it needs its own address in the ABI's register for that.
    pub needs_address: bool,
    /// Whether it needs a stack pointer that the rebuilder made.
    pub needs_rebuilt_stack: bool,
    /// The most bytes of stack that it uses, with its callees, if there is a bound.
    pub depth: Option<u32>,
}

impl Interface {
    /// The interface of a function that does nothing and never returns, which every other covers.
    pub fn least() -> Interface {
        Interface {
            returns: false,
            preserved: RegSet::ALL,
            returned: BTreeMap::new(),
            leaks: Inputs::NONE,
            results: [Inputs::NONE; 32],
            reads: BTreeSet::new(),
            writes: BTreeSet::new(),
            always_writes: BTreeSet::new(),
            needs_address: false,
            needs_rebuilt_stack: false,
            depth: Some(0),
        }
    }

    /// The interface of code that keeps the calling convention and of which no more is known.
    pub fn convention(abi: &Abi) -> Interface {
        let own = |reg| Inputs::of(Place::Reg(reg));
        let arguments = abi.inputs.iter().map(own).fold(Inputs::NONE, Inputs::union);
        let home = (0..abi.home_area as i32).step_by(4);
        Interface {
            returns: true,
            preserved: abi.preserved,
            leaks: arguments,
            results: std::array::from_fn(|index| match Reg(index as u8) {
                reg if abi.preserved.contains(reg) => own(reg),
                reg if abi.outputs.contains(reg) => arguments,
                _ => Inputs::NONE,
            }),
            writes: home.map(|offset| StackUse { offset, width: 4, reach: Addressing::Other }).collect(),
            depth: None,
            ..Interface::least()
        }
    }

    /// The least interface that covers both.
    pub fn merged(&self, other: &Interface) -> Interface {
        Interface {
            returns: self.returns || other.returns,
            preserved: self.preserved.intersection(other.preserved),
            returned: match (self.returns, other.returns) {
                (true, true) => {
                    let agreed = self.returned.iter().filter(|(reg, ours)| other.returned.get(reg) == Some(ours));
                    agreed.map(|(reg, ours)| (*reg, *ours)).collect()
                }
                (true, false) => self.returned.clone(),
                (false, _) => other.returned.clone(),
            },
            leaks: self.leaks.union(other.leaks),
            results: std::array::from_fn(|index| self.results[index].union(other.results[index])),
            reads: &self.reads | &other.reads,
            writes: &self.writes | &other.writes,
            always_writes: match (self.returns, other.returns) {
                (true, true) => &self.always_writes & &other.always_writes,
                (true, false) => self.always_writes.clone(),
                (false, _) => other.always_writes.clone(),
            },
            needs_address: self.needs_address || other.needs_address,
            needs_rebuilt_stack: self.needs_rebuilt_stack || other.needs_rebuilt_stack,
            depth: self.depth.zip(other.depth).map(|(ours, theirs)| ours.max(theirs)),
        }
    }

    /// Whether a caller that is right for this interface is right for `actual`.
    pub fn covers(&self, actual: &Interface) -> bool {
        self.merged(actual) == *self
    }
}

impl StackUse {
    /// Its bytes as slots: a doubleword is two.
    pub(crate) fn words(self) -> impl Iterator<Item = std::ops::Range<i32>> {
        let end = self.offset + i32::from(self.width);
        (self.offset..end).step_by(4).map(move |start| start..end.min(start + 4))
    }

    /// Whether an instruction could make this access. Claims are checked for it before any sum is made of them.
    pub(crate) fn is_possible(self) -> bool {
        (0..1 << 30).contains(&self.offset) && (1..=8).contains(&self.width)
    }
}
