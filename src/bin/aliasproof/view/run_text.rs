//! What `run` says of a run that went wrong.

use super::advice::how_to_mend;
use super::diagnostic::{Diagnostic, Label};
use super::place::Places;
use super::text::{Palette, counted, visible};
use crate::terminal::Sink;
use aliasproof_load::Board;
use aliasproof_machine::{End, Fault, Run, StaleLoad};
use std::io::{self, Write};
use std::path::Path;

/// The most calls that are shown, innermost first.
const MOST_CALLS: usize = 12;

/// The stable name of an end, and the cause of a fault or a limit.
pub fn ending(end: &End) -> (&'static str, Option<String>) {
    match end {
        End::Exit(_) => ("exit", None),
        End::StaleLoad => ("stale-load", None),
        End::Limit(limit) => ("limit", Some(limit.to_string())),
        End::Fault(fault) => ("fault", Some(fault.to_string())),
        End::UnwrittenLoad { byte } => ("fault", Some(format!("a load of {byte:#x}, which was not written"))),
        End::Unclaimed { byte } => (
            "assumption",
            Some(format!("an access to {byte:#x}, outside the bytes that the certificate claims for it")),
        ),
        End::OutputFailed(kind) => ("fault", Some(format!("the program's output cannot be written: {kind}"))),
    }
}

/// The report of a run of `file`.
pub fn write(out: &mut Sink, file: &Path, run: &Run, places: &Places, palette: Palette) -> io::Result<()> {
    write_errors(out, run, places, palette)?;
    match run.stale_loads {
        0 => Ok(()),
        _ => writeln!(out, "{}", visible(&how_to_mend(file, places.image, false))),
    }
}

fn write_errors(out: &mut Sink, run: &Run, places: &Places, palette: Palette) -> io::Result<()> {
    let steps = counted(run.steps, "instruction");
    if let Some(stale) = &run.first_stale {
        let mut diagnostic = stale_load(stale, places);
        let note = match run.end {
            End::StaleLoad => format!("the run stopped here, after {steps}"),
            _ => format!("the run went on, and made {} in {steps}", counted(run.stale_loads, "stale load")),
        };
        diagnostic.notes.push(("note", note));
        diagnostic.write(out, places, palette)?;
    }
    let (code, Some(message)) = ending(&run.end) else { return Ok(()) };
    let notes = call_stack(&run.calls, places).into_iter().chain([("note", format!("the run stopped after {steps}"))]);
    let image = places.image;
    let lacks_board = image.board.is_none() && image.isa.name() == Board::Virt.isa().name();
    let help = (lacks_board && run.end == End::Fault(Fault::Privileged))
        .then(|| ("help", "this is run as a Linux program; for firmware, give --board virt".to_owned()));
    let diagnostic =
        Diagnostic { code, message, address: run.address, notes: notes.chain(help).collect(), ..Diagnostic::default() };
    diagnostic.write(out, places, palette)
}

fn stale_load<'a>(stale: &'a StaleLoad, places: &Places) -> Diagnostic<'a> {
    let owned = if stale.owner_stored { "it was written through" } else { "it was first read through" };
    let labels = vec![
        Label { address: stale.instruction, message: "it is read through", calculation: Some(&stale.calculation) },
        Label { address: stale.owner_instruction, message: owned, calculation: Some(&stale.owner_calculation) },
    ];
    let mut notes = Vec::from_iter(call_stack(&stale.calls, places));
    if [&stale.calculation, &stale.owner_calculation].iter().any(|text| has_gap(text)) {
        notes.push((
            "note",
            "digits in <> stand for a part that is left out; the same digits, the same part".to_owned(),
        ));
    }
    let name = places.symbolic(stale.byte).map(|name| format!(" ({name})")).unwrap_or_default();
    let message = format!("the byte at {:#x}{name} lies under another alias than this load uses", stale.byte);
    Diagnostic { code: "stale-load", message, address: stale.instruction, labels, notes, edits: Vec::new() }
}

fn has_gap(calculation: &str) -> bool {
    calculation.split('<').skip(1).any(|rest| rest.starts_with(|c: char| c.is_ascii_hexdigit()))
}

fn call_stack(calls: &[u32], places: &Places) -> Option<(&'static str, String)> {
    let shown = calls.iter().take(MOST_CALLS).map(|call| format!("called from {}", places.describe(*call)));
    let rest =
        (calls.len() > MOST_CALLS).then(|| format!("... and {}", counted(calls.len() - MOST_CALLS, "more call")));
    (!calls.is_empty()).then(|| ("note", shown.chain(rest).collect::<Vec<_>>().join("\n")))
}
