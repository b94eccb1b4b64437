//! What a user chooses about a run.

use aliasproof_isa::Clears;
use aliasproof_load::{Declarations, Region};

/// How to run a program.
#[derive(Clone, Debug, Default)]
pub struct RunOptions {
    /// The kind of memory.
    pub memory: Memory,
    /// The run ends with [`crate::Limit::Steps`] after this many instructions.
    pub max_steps: Option<u64>,
    /// The program's arguments, its own name first.
    pub arguments: Vec<Vec<u8>>,
    /// The regions that are declared alias-free or devices.
    pub regions: Vec<Region>,
    /// Whether a load of a stack byte that was not written since it came alive ends the run. Plain memory keeps no
    /// such record.
    pub stop_at_unwritten: bool,
    /// Whether to count how often each instruction runs.
    pub count_instructions: bool,
    /// The RAM and ROM that are declared.
    pub memories: Vec<aliasproof_load::Memory>,
    /// Where a board starts, in place of its own reset address.
    pub reset: Option<u32>,
    /// The operation with which the hardware clears its extra bits, if it can.
    pub clears: Option<Clears>,
    /// Whether dead frames keep their owners. Only what the system writes or unmaps then loses one.
    pub keep_owners: bool,
    /// Unless it is 0, each timer goes off up to 99 instructions late, as this chooses.
    pub seed: u64,
}

impl RunOptions {
    /// The default options on the hardware that the user has declared.
    pub fn declared(declarations: &Declarations) -> RunOptions {
        let Declarations { regions, memories, reset, clears, .. } = declarations.clone();
        RunOptions { regions, memories, reset, clears, ..RunOptions::default() }
    }
}

/// What memory does with aliases.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Memory {
    /// The first stale load ends the run.
    #[default]
    Exact,
    /// Each alias has a cell of its own, and a stale load gives what that cell holds.
    Wild {
        /// How many bits memory sees beside the number. With few, different calculations often share a cell. With
        /// `None`, they never do.
        extra_bits: Option<u8>,
        /// Chooses each calculation's extra bits, and what a cell holds before it is written.
        seed: u64,
    },
    /// Memory sees numbers alone, and no calculation is followed.
    Plain,
}
