//! What `fix` changed, and what it could not mend.

use super::check_text::Report;
use super::place::Places;
use super::text::{Palette, counted, grouped, widest};
use super::visible;
use crate::terminal::Sink;
use aliasproof_load::{Image, SectionKind};
use aliasproof_repair::{Fixed, FixedSource, Method};
use std::io::{self, Write};
use std::path::PathBuf;

/// The most obstacles or edits that a shortened report shows.
const FIRST_PLACES: usize = 10;

const NOTHING_TO_MEND: &str = "nothing to mend: the program certifies as it is\n";

/// `input` describes the program as it was, a file of `file_before` bytes.
pub fn executable(
    out: &mut Sink,
    palette: Palette,
    fixed: &Fixed,
    input: &Places,
    file_before: usize,
    all: bool,
) -> io::Result<()> {
    if matches!(fixed.method, Method::Unchanged) && fixed.succeeded() {
        return writeln!(out, "{NOTHING_TO_MEND}");
    }
    writeln!(out, "{}: {}", palette.strong("rewritten"), fixed.method)?;
    let width = widest(fixed.changes.iter().map(|change| change.what));
    for change in &fixed.changes {
        writeln!(out, "  {:width$}  {}", change.what, grouped(change.count as u64))?;
    }
    write!(out, "  code  {}", growth(fixed.code_before, fixed.code_after))?;
    if fixed.table_bytes > 0 {
        write!(out, ", with {} of tables", counted(fixed.table_bytes, "byte"))?;
    }
    if let Some(start) = fixed.code_address {
        write!(out, "\n  at    {start:#x} to {:#x}", u64::from(start) + fixed.code_after)?;
    }
    writeln!(out, "\n  file  {}\n", growth(file_before as u64, fixed.bytes.len() as u64))?;

    let shown = if all { fixed.obstacles.len() } else { fixed.obstacles.len().min(FIRST_PLACES) };
    for obstacle in &fixed.obstacles[..shown] {
        writeln!(
            out,
            "{}: cannot mend `{}`: {}",
            palette.bad("error"),
            visible(&obstacle.function),
            visible(&obstacle.reason)
        )?;
        let instruction = input.image.text(obstacle.address);
        writeln!(out, "  {} {}: {}\n", palette.frame("-->"), input.describe(obstacle.address), visible(&instruction))?;
    }
    match fixed.obstacles.len() - shown {
        0 => Ok(()),
        rest => writeln!(out, "{}\n", palette.faint(format!("... and {}; see --all", counted(rest, "more place")))),
    }
}

pub fn source(out: &mut Sink, palette: Palette, original: &Image, fixed: &FixedSource) -> io::Result<()> {
    let FixedSource { edits, outcome, .. } = fixed;
    if edits.is_empty() {
        return if outcome.findings.is_empty() { writeln!(out, "{NOTHING_TO_MEND}") } else { Ok(()) };
    }
    let removed = counted(edits.iter().map(|edit| edit.removed.len()).sum::<usize>(), "line");
    let inserted = grouped(edits.iter().map(|edit| edit.inserted.len() as u64).sum());
    writeln!(
        out,
        "{}: {}, with {removed} removed and {inserted} added",
        palette.strong("edited"),
        counted(edits.len(), "place")
    )?;
    let lines: Vec<_> = edits.iter().take(FIRST_PLACES).map(|edit| edit.line.to_string()).collect();
    let more = if edits.len() > FIRST_PLACES { ", ..." } else { "" };
    writeln!(out, "  line  {}{more}; --diff shows the edits", lines.join(", "))?;
    let code = original.sections.iter().filter(|section| section.kind == SectionKind::Code);
    writeln!(out, "  code  {}\n", growth(code.map(|section| section.range.len() as u64).sum(), outcome.code_bytes))
}

/// The check of the result, and what became of that result.
pub fn conclusion(out: &mut Sink, report: &Report, mended: bool, written: Option<&PathBuf>) -> io::Result<()> {
    if mended {
        return report.conclusion(out, if written.is_some() { "certified" } else { "the result certifies" });
    }
    report.findings(out)?;
    let fate = match written {
        Some(path) => format!("{} was written all the same, and is not certified", path.display()),
        None => "nothing was written; --write-uncertified keeps the result".to_owned(),
    };
    writeln!(out, "{}: {}", report.palette.bad("not repaired"), visible(&fate))
}

fn growth(before: u64, after: u64) -> String {
    format!("{} -> {} ({:.2} times)", grouped(before), counted(after, "byte"), after as f64 / before.max(1) as f64)
}
