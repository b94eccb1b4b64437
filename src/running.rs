//! Running on the aliasing machine.

use crate::Program;
use aliasproof_machine as machine;
use std::io::{Read, Write};

/// How to run a program.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct RunOptions {
    /// The kind of memory.
    pub memory: Memory,
    /// With wild memory, how many bits narrower than the bus the ALU is. With `None`, no two aliases coincide.
    pub extra_bits: Option<u8>,
    /// Chooses how late each timer goes off, and with wild memory the extra bits of each calculation.
    pub seed: u64,
    /// The most instructions to run.
    pub max_steps: Option<u64>,
    /// The program's arguments, its own name first.
    pub arguments: Vec<Vec<u8>>,
    /// Whether the bytes of dead frames keep their owners.
    pub keep_owners: bool,
}

/// What memory does with aliases.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Memory {
    /// The first stale load ends the run.
    #[default]
    Exact,
    /// Each alias has a cell of its own, and the run goes on.
    Wild,
    /// An ordinary machine.
    Plain,
}

/// The account of a finished run.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Run {
    /// Why it ended.
    pub end: End,
    /// How many instructions ran.
    pub steps: u64,
    /// The last of them.
    pub address: u32,
    /// The first stale load, if there was one.
    pub stale_load: Option<StaleLoad>,
}

/// Why a run ended.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum End {
    /// The program exited with this status.
    Exit(u8),
    /// Exact memory met a stale load.
    StaleLoad,
    /// The program could not go on, for this reason.
    Fault(String),
    /// The run reached this limit.
    Limit(String),
}

/// A load of a byte that another calculation owns.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct StaleLoad {
    /// The load instruction.
    pub address: u32,
    /// Its address calculation, written out.
    pub calculation: String,
    /// The instruction that gave the byte its owner.
    pub owner: u32,
    /// That instruction's address calculation.
    pub owner_calculation: String,
}

/// Runs a program to its end. It has these three streams, and no other access to the host.
pub fn run(
    program: &Program,
    options: &RunOptions,
    stdin: &mut dyn Read,
    stdout: &mut dyn Write,
    stderr: &mut dyn Write,
) -> Run {
    let options = machine::RunOptions {
        memory: match options.memory {
            Memory::Exact => machine::Memory::Exact,
            Memory::Wild => machine::Memory::Wild { extra_bits: options.extra_bits, seed: options.seed },
            Memory::Plain => machine::Memory::Plain,
        },
        max_steps: options.max_steps,
        arguments: options.arguments.clone(),
        keep_owners: options.keep_owners,
        seed: options.seed,
        ..machine::RunOptions::declared(&program.declarations)
    };
    let run = machine::run(&program.image, &options, stdin, stdout, stderr);
    let end = match run.end {
        machine::End::Exit(status) => End::Exit(status),
        machine::End::StaleLoad => End::StaleLoad,
        machine::End::Limit(limit) => End::Limit(limit.to_string()),
        machine::End::Fault(fault) => End::Fault(fault.to_string()),
        machine::End::UnwrittenLoad { .. } | machine::End::Unclaimed { .. } => {
            unreachable!("the run was not asked to stop at these")
        }
        machine::End::OutputFailed(kind) => End::Fault(format!("the program's output cannot be written: {kind}")),
    };
    let stale_load = run.first_stale.map(|stale| StaleLoad {
        address: stale.instruction,
        calculation: stale.calculation,
        owner: stale.owner_instruction,
        owner_calculation: stale.owner_calculation,
    });
    Run { end, steps: run.steps, address: run.address, stale_load }
}
