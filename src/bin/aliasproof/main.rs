//! The `aliasproof` command.
//!
//! [`commands`] reads the input, calls the crates that do the work and picks the exit status. [`view`] turns their
//! results into text, JSON, SARIF and HTML, and decides nothing.

mod arguments;
mod baseline;
mod commands;
mod debugger;
mod explanations;
mod files;
mod fingerprint;
mod selection;
mod terminal;
mod view;

use arguments::{Arguments, Command};
use clap::{CommandFactory, Parser};
use std::process::ExitCode;

/// The analysis makes many small allocations on several threads.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// The exit status for bad input or usage, except in `run`, whose low statuses belong to the program.
const BAD_INPUT: u8 = 2;

fn main() -> ExitCode {
    let status = match Arguments::try_parse() {
        Ok(arguments) => execute(arguments).unwrap_or_else(|error| {
            terminal::error(&format!("{error:#}"));
            failure_status()
        }),
        Err(usage) => {
            let _ = usage.print();
            if usage.use_stderr() { failure_status() } else { 0 }
        }
    };
    ExitCode::from(status)
}

fn execute(arguments: Arguments) -> anyhow::Result<u8> {
    terminal::choose_colour(arguments.color);
    if let Some(jobs) = arguments.jobs {
        rayon::ThreadPoolBuilder::new().num_threads(jobs.get().into()).build_global()?;
    }
    match &arguments.command {
        Command::Check(check) => commands::check::execute(check),
        Command::Annotate(annotate) => commands::annotate::execute(annotate),
        Command::Verify(verify) => commands::verify::execute(verify),
        Command::Run(run) => commands::run::execute(run),
        Command::Fix(fix) => commands::fix::execute(fix),
        Command::Explain(explain) => commands::explain::execute(explain),
        Command::Completions(completions) => commands::manual::completions(completions),
        Command::Man(man) => commands::manual::man(man),
    }
}

/// Looks for the command in the raw arguments, since they may not have parsed.
fn failure_status() -> u8 {
    let commands = Arguments::command();
    let named = std::env::args_os().skip(1).find_map(|word| commands.find_subcommand(word));
    if named.is_some_and(|command| command.get_name() == "run") { commands::run::FAILED } else { BAD_INPUT }
}
