//! The aliasing machine: it runs a program as hardware would on which any two calculations of an address reach
//! different cells.
//!
//! [`run`] takes a program to its end and gives an account of it. A [`Machine`] does the same a step at a time. The
//! crate shares only the loader and the decoders with the certifier, so that it can catch the certifier out.

mod calculation;
mod calls;
mod code;
mod explain;
mod float;
pub mod limits;
mod machine;
mod memory;
mod options;
mod outcome;
mod processor;

pub use calculation::{Calculation, Value};
pub use machine::Machine;
pub use options::{Memory, RunOptions};
pub use outcome::{End, Fault, Limit, Run, StaleLoad};
pub use processor::Access;

use aliasproof_load::Image;
use explain::{KeptInput, explain};
use std::io::{Read, Write};

/// Runs a program to its end.
///
/// Output is passed on as it comes. `stdout` is flushed before each read, before each write to `stderr`, and at the end.
pub fn run(
    image: &Image,
    options: &RunOptions,
    stdin: &mut dyn Read,
    stdout: &mut dyn Write,
    stderr: &mut dyn Write,
) -> Run {
    run_watched(image, options, stdin, stdout, stderr, |machine| machine.finish())
}

/// As [`run`], but `watcher` moves the machine on, and says how the run ends.
pub fn run_watched(
    image: &Image,
    options: &RunOptions,
    stdin: &mut dyn Read,
    stdout: &mut dyn Write,
    stderr: &mut dyn Write,
    watcher: impl FnOnce(&mut Machine) -> End,
) -> Run {
    let mut input = KeptInput::default();
    let mut machine = Machine::with_streams(image, options, input.record(stdin), stdout, stderr);
    let mut run = Run {
        end: watcher(&mut machine),
        steps: machine.steps(),
        address: machine.last_instruction(),
        calls: machine.calls(),
        stale_loads: machine.stale_loads(),
        first_stale: None,
        counts: machine.counts(),
    };
    let stale = machine.first_stale().cloned();
    machine.flush_output();
    drop(machine);
    run.first_stale = stale.map(|stale| explain(image, options, &input, run.steps, &stale));
    run
}
