//! What the validator answers.

use std::collections::BTreeMap;

/// A program that was accepted.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Sealed {
    /// How many instructions were checked.
    pub instructions: usize,
    /// What the verdict rests on beside unchanged code, with the instructions that need each.
    pub relies_on: BTreeMap<Reliance, Vec<u32>>,
}

/// Something that the code cannot show.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Reliance {
    /// A system call or a debugger comes back to the next instruction or to an entry, and writes no cell.
    SystemCall,
    /// Code that a return from a trap enters outside the seal comes back only by a trap.
    OutsideCode,
    /// The declared region with this index does not alias.
    Region(usize),
    /// The hardware clears its extra bits as declared.
    Clearing,
}

/// Why a program was refused, and where.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub struct Violation {
    pub address: u32,
    pub cause: Cause,
}

/// A check that failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    /// The claims contradict themselves or the file.
    Claims,
    /// Control reaches something that is no four-byte instruction, or that may not stand there.
    Instruction,
    /// An access is not canonical, not private and not in a declared region.
    Access,
    /// Control may go somewhere that is no landing, or to one whose type does not hold.
    Landing,
    /// A run, a trap or a signal may start somewhere that is no entry.
    Entry,
}

pub(crate) fn require(holds: bool, cause: Cause) -> Result<(), Cause> {
    if holds { Ok(()) } else { Err(cause) }
}
