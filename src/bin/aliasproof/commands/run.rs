//! `aliasproof run`.

use crate::arguments::{Memory, Run};
use crate::view::{Places, run_json, run_profile, run_text};
use crate::{debugger, terminal};
use aliasproof_load::Image;
use aliasproof_machine::{self as machine, End, Machine, RunOptions};
use aliasproof_report::{Bounds, Watch};
use anyhow::{Context, Result, ensure};
use std::io::{self, ErrorKind, Write};
use std::path::Path;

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
    let bounds = arguments.certificate.as_deref().map(|path| bounds(image, path)).transpose()?.flatten();
    let connection = arguments.gdb.map(debugger::accept).transpose()?;
    let watcher = |machine: &mut Machine| match (connection, &bounds) {
        (Some(connection), _) => debugger::serve(connection, image, machine),
        (None, Some(bounds)) => watch(machine, bounds),
        (None, None) => machine.finish(),
    };
    let (stdin, stdout) = (&mut io::stdin().lock(), &mut io::stdout().lock());
    let run = machine::run_watched(image, &options, stdin, stdout, &mut io::stderr(), watcher);

    if run.end != End::OutputFailed(ErrorKind::BrokenPipe) && (run.stale_loads > 0 || !matches!(run.end, End::Exit(_)))
    {
        terminal::complain(|out| {
            // The program may have stopped in the middle of a line.
            writeln!(out)?;
            run_text::write(out, file, &run, &Places::new(image, &[]), terminal::error_palette())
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

/// The bytes that the certificate at `path` claims for each access, unless it is a seal's.
fn bounds(image: &Image, path: &Path) -> Result<Option<Bounds>> {
    let certificate = aliasproof_infer::current(image, super::read_certificate(path)?);
    certificate.and_then(|certificate| certificate.bounds(image)).with_context(|| path.display().to_string())
}

/// Runs to the end, or to the first access outside `bounds`. That may well be a stale load too, and is its cause.
fn watch(machine: &mut Machine, bounds: &Bounds) -> End {
    let mut watch = Watch::new(bounds);
    loop {
        let site = machine.pc();
        watch.before(site, |reg| machine.register(reg).number);
        let end = machine.step().cloned();
        let unclaimed =
            machine.last_access().and_then(|access| watch.unclaimed(site, access.address, access.width.into()));
        if let Some(end) = unclaimed.map(|byte| End::Unclaimed { byte }).or(end) {
            return end;
        }
    }
}
