//! Where the old program stands while a new instruction is about to run.
//!
//! Each translation changes the program's state at one instruction, its *commit*. A trap before the commit sees the old
//! instruction not begun, and a trap after it sees the instruction done.

use aliasproof_isa::Reg;

/// What a trap must know to show a handler the old program.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Stand {
    pub at: At,
    /// The register whose new value still waits in [`super::registers::Registers::value`], or zero.
    pub deliver: Reg,
    /// A bit for each of [`super::registers::Registers::lendable`] that has a newer value than private memory.
    pub unsaved: u8,
    /// Whether the registers that a system call changes are in private memory.
    pub parked: bool,
    pub flag: Flag,
}

/// How to find the address of the old instruction that runs next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum At {
    Old(u32),
    /// It is in [`super::registers::Registers::address`].
    InAddress,
    /// It is in the program's link register.
    InReturn,
    /// It is in private memory.
    Noted,
    /// In a routine before its commit: all is as at the call.
    BeforeCall,
    /// In a routine after its commit: all is as after the call.
    AfterCall,
    /// In the link table, or in the interpreter's tables of registers: all is as at the jump to it.
    InTable,
    /// In the map of jumps, whose entries are in the order of the old code.
    InMap,
    /// The system call at the noted address has been made.
    AfterNoted,
    /// An interpreted instruction has been committed. Private memory has the address that follows, and the number of the
    /// register that waits for its value.
    Finishing,
    /// The program has stopped, or no trap can come.
    Nowhere,
}

/// Where OpenRISC's condition flag is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Flag {
    /// In private memory, unless it is dead.
    Saved,
    InHardware,
    /// A branch on it has shown it.
    Known(bool),
}

impl From<At> for Stand {
    fn from(at: At) -> Stand {
        Stand { at, deliver: Reg::ZERO, unsaved: 0, parked: false, flag: Flag::Saved }
    }
}
