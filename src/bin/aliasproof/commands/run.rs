//! `aliasproof run`.

use crate::arguments::{Memory, Run};
use crate::view::{Places, run_json, run_profile, run_text};
use crate::{debugger, terminal};
use aliasproof_machine::{self as machine, End, Machine, RunOptions};
use anyhow::{Result, ensure};
use std::io::{self, ErrorKind, Write};

const STALE_LOAD: u8 = 125;
/// The exit status for a fault, a limit, bad input or usage.
pub const FAILED: u8 = 126;

pub fn execute(arguments: &Run) -> Result<u8> {
    let Run { file, input, extra_bits, seed, .. } = arguments;
    ensure!(extra_bits.is_none() || arguments.memory == Memory::Wild, "--extra-bits needs --memory wild");
    let files = std::slice::from_ref(file);
    let report = input.output(arguments.report.as_deref(), files)?;
    let (image, declarations) = input.load_to_run(files)?;
    ensure!(
        image.entry.is_some(),
        "{}: there is no entry point; define `_start` or `main`, or give --entry",
        file.display()
    );

    let words = std::iter::once(file.as_os_str()).chain(arguments.arguments.iter().map(AsRef::as_ref));
    let options = RunOptions {
        memory: match arguments.memory {
            Memory::Exact => machine::Memory::Exact,
            Memory::Wild => machine::Memory::Wild { extra_bits: *extra_bits, seed: seed.unwrap_or_default() },
            Memory::Plain => machine::Memory::Plain,
        },
        max_steps: arguments.max_steps,
        arguments: words.map(|word| word.as_encoded_bytes().to_vec()).collect(),
        keep_owners: arguments.keep_owners,
        count_instructions: arguments.profile,
        seed: seed.unwrap_or_default(),
        ..RunOptions::declared(declarations)
    };
    let connection = arguments.gdb.map(debugger::accept).transpose()?;
    let watcher = |machine: &mut Machine| match connection {
        Some(connection) => debugger::serve(connection, image, machine),
        None => machine.finish(),
    };
    let (stdin, stdout) = (&mut io::stdin().lock(), &mut io::stdout().lock());
    let run = machine::run_watched(image, &options, stdin, stdout, &mut io::stderr(), watcher);

    if run.end != End::OutputFailed(ErrorKind::BrokenPipe) && (run.stale_loads > 0 || !matches!(run.end, End::Exit(_)))
    {
        terminal::complain(|out| {
            // The program may have stopped in the middle of a line.
            writeln!(out)?;
            run_text::write(out, &run, &Places::new(image, &[]), terminal::error_palette())
        });
    }
    if arguments.profile {
        terminal::complain(|out| run_profile::write(out, image, run.counts.iter().copied()));
    }
    if let Some(report) = report {
        report.write(&run_json::to_bytes(&run)?)?;
    }
    Ok(match run.end {
        End::Exit(status) => status,
        End::StaleLoad => STALE_LOAD,
        _ => FAILED,
    })
}
