//! What `fix` changed, and what it could not mend.

use super::check_text::TextReport;
use super::place::Places;
use super::text::{Palette, counted, grouped};
use super::visible;
use crate::terminal::Sink;
use aliasproof_load::{Image, SectionKind};
use aliasproof_repair::{Fixed, FixedSource, Method, Obstacle};
use std::io::{self, Write};
use std::path::PathBuf;

/// The most obstacles or edits that a shortened report shows.
const FIRST_PLACES: usize = 10;
/// The same, for the places of a condition.
const FIRST_OF_CONDITION: usize = 3;

const NOTHING_TO_MEND: &str = "nothing to mend: the program certifies as it is\n";
const SEAL_INSTEAD: &str = "Its proof assumes that pointers behave, as listed below; --seal makes one that does not.";

/// The repair of an executable.
pub struct Rewriting<'a> {
    pub fixed: &'a Fixed,
    /// The program as it was.
    pub input: &'a Places<'a>,
    pub palette: Palette,
    pub all: bool,
}

impl Rewriting<'_> {
    /// The input was a file of `file_before` bytes.
    pub fn write(&self, out: &mut Sink, file_before: usize) -> io::Result<()> {
        let fixed = self.fixed;
        match fixed.method {
            Method::Unchanged if fixed.succeeded() && fixed.outcome.assumes_pointers() => {
                writeln!(out, "{}\n{SEAL_INSTEAD}\n", NOTHING_TO_MEND.trim_end())
            }
            Method::Unchanged if fixed.succeeded() => writeln!(out, "{NOTHING_TO_MEND}"),
            Method::Unchanged => self.obstacles(out),
            method => {
                writeln!(out, "{}: {method}", self.palette.strong("rewritten"))?;
                if let Some(doubt) = &fixed.doubt {
                    row(out, "because", &visible(&doubt.reason))?;
                    row(
                        out,
                        "",
                        &self.palette.faint(format!("at {}", self.input.describe(doubt.address))).to_string(),
                    )?;
                }
                self.figures(out, file_before)?;
                self.conditions(out)?;
                writeln!(out)
            }
        }
    }

    fn figures(&self, out: &mut Sink, file_before: usize) -> io::Result<()> {
        let (fixed, mut heading) = (self.fixed, "changed");
        for change in &fixed.changes {
            row(out, std::mem::take(&mut heading), &format!("{}: {}", change.what, grouped(change.count as u64)))?;
        }
        let mut code = growth(fixed.code_before, fixed.code.len() as u64);
        if fixed.table_bytes > 0 {
            code += &format!(", of which {} are tables", grouped(fixed.table_bytes.into()));
        }
        row(out, "code", &code)?;
        row(out, "at", &format!("{:#x} to {:#x}", fixed.code.start, fixed.code.end))?;
        if fixed.private_bytes > 0 {
            row(out, "RAM", &format!("{} of private memory", counted(fixed.private_bytes, "byte")))?;
        }
        row(out, "file", &growth(file_before as u64, fixed.bytes.len() as u64))
    }

    fn conditions(&self, out: &mut Sink) -> io::Result<()> {
        let mut heading = "only if";
        for condition in &self.fixed.conditions {
            let code = self.palette.faint(format!("[{}]", condition.code));
            row(out, std::mem::take(&mut heading), &format!("{} {code}", visible(&condition.message)))?;
            let (shown, rest) = self.first(&condition.places, FIRST_OF_CONDITION);
            let places = shown.iter().map(|place| format!("at {}", self.input.describe(*place)));
            places.chain(rest).try_for_each(|place| row(out, "", &format!("  {}", self.palette.faint(place))))?;
        }
        Ok(())
    }

    fn obstacles(&self, out: &mut Sink) -> io::Result<()> {
        let (palette, (shown, rest)) = (self.palette, self.first(&self.fixed.obstacles, FIRST_PLACES));
        for Obstacle { address, function, reason } in shown {
            let reason: Vec<_> = reason.lines().map(visible).collect();
            writeln!(out, "{}: cannot mend `{}`: {}", palette.bad("error"), visible(function), reason.join("\n    "))?;
            let instruction = self.input.image.text(*address);
            writeln!(out, "  {} {}: {}\n", palette.frame("-->"), self.input.describe(*address), visible(&instruction))?;
        }
        rest.map_or(Ok(()), |rest| writeln!(out, "{}\n", palette.faint(rest)))
    }

    /// The places to show, and a line for the others.
    fn first<'t, T>(&self, places: &'t [T], most: usize) -> (&'t [T], Option<String>) {
        let (shown, rest) = places.split_at(if self.all { places.len() } else { places.len().min(most) });
        (shown, (!rest.is_empty()).then(|| format!("... and {}; see --all", counted(rest.len(), "more place"))))
    }
}

fn row(out: &mut Sink, heading: &str, text: &str) -> io::Result<()> {
    writeln!(out, "  {heading:<9}  {text}")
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
pub fn conclusion(out: &mut Sink, report: &TextReport, mended: bool, written: Option<&PathBuf>) -> io::Result<()> {
    if mended {
        return report.conclusion(out, if written.is_some() { "certified" } else { "the result certifies" });
    }
    report.findings(out)?;
    failure(out, report.palette, written)
}

pub fn failure(out: &mut Sink, palette: Palette, written: Option<&PathBuf>) -> io::Result<()> {
    let fate = match written {
        Some(path) => format!("{} was written all the same, and is not certified", path.display()),
        None => "nothing was written; --write-uncertified keeps the result".to_owned(),
    };
    writeln!(out, "{}: {}", palette.bad("not repaired"), visible(&fate))
}

fn growth(before: u64, after: u64) -> String {
    format!("{} -> {} ({:.2} times)", grouped(before), counted(after, "byte"), after as f64 / before.max(1) as f64)
}
