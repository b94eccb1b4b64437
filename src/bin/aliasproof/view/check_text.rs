//! The report of `check`, for a person.
//!
//! A few findings are shown whole, with the verdict last. A library, or a program with many findings, opens with a
//! summary by cause and shows the first findings of each.

use super::diagnostic::Diagnostic;

use super::text::{Palette, counted, grouped, widest};
use super::{Subject, visible};
use crate::terminal::Sink;
use aliasproof_report::{Assumption, Code, Finding};
use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, Write};

/// This many findings are shown whole.
const FEW_FINDINGS: usize = 10;
/// The most findings of one cause, assumptions of one kind, or places of one assumption in a shortened report.
const FIRST: usize = 3;
/// The most functions that a shortened report lists.
const FIRST_FUNCTIONS: usize = 40;

pub struct TextReport<'a> {
    pub subject: &'a Subject<'a>,
    pub palette: Palette,
    /// Whether to shorten nothing.
    pub all: bool,
    /// Adds what a command knows of a finding.
    pub amend: &'a dyn Fn(&mut Diagnostic),
}

impl<'a> TextReport<'a> {
    pub fn new(subject: &'a Subject<'a>, palette: Palette, all: bool) -> Self {
        TextReport { subject, palette, all, amend: &|_| {} }
    }

    pub fn write(&self, out: &mut Sink) -> io::Result<()> {
        self.findings(out)?;
        if self.subject.is_library() || self.shows_everything() {
            self.functions(out)?;
        }
        self.conclusion(out, self.subject.verdict())
    }

    fn shows_everything(&self) -> bool {
        self.all || !self.subject.selection.is_everything()
    }

    /// The findings that no baseline accepts.
    pub fn findings(&self, out: &mut Sink) -> io::Result<()> {
        let findings: Vec<_> = self.subject.findings_accepted(false).collect();
        let few = findings.len() <= FEW_FINDINGS;
        if findings.is_empty() || few && !self.subject.is_library() {
            return findings.iter().try_for_each(|finding| self.finding(out, finding));
        }
        let mut causes = BTreeMap::<_, Vec<_>>::new();
        findings.iter().for_each(|finding| causes.entry(finding.code).or_default().push(*finding));
        let mut causes: Vec<_> = causes.into_iter().collect();
        causes.sort_by_key(|(_, findings)| Reverse(findings.len()));
        self.summary(out, &causes)?;
        for (code, findings) in &causes {
            let (shown, rest) = first(findings, FIRST, few || self.shows_everything());
            shown.iter().try_for_each(|finding| self.finding(out, finding))?;
            if rest > 0 {
                let more = format!("... and {} more of {}; see --function or --all", grouped(rest as u64), code.name());
                writeln!(out, "{}\n", self.palette.faint(more))?;
            }
        }
        Ok(())
    }

    fn finding(&self, out: &mut Sink, finding: &Finding) -> io::Result<()> {
        let mut diagnostic = Diagnostic::of(finding);
        if finding.code == Code::UndecodedInstruction && self.subject.image.unsupported(finding.address).is_some() {
            diagnostic.notes = vec![("help", "build the program without it".into())];
        }
        (self.amend)(&mut diagnostic);
        diagnostic.write(out, &self.subject.places, self.palette)
    }

    fn summary(&self, out: &mut Sink, causes: &[(Code, Vec<&Finding>)]) -> io::Result<()> {
        writeln!(out, "{}", self.palette.strong("findings  functions  cause"))?;
        for (code, findings) in causes {
            let functions: BTreeSet<_> = findings.iter().map(|finding| finding.function).collect();
            let [findings, functions] = [findings.len(), functions.len()].map(|count| grouped(count as u64));
            writeln!(out, "{findings:>8}  {functions:>9}  {}", code.name())?;
        }
        writeln!(out)
    }

    fn functions(&self, out: &mut Sink) -> io::Result<()> {
        let functions: Vec<_> = self.subject.functions().collect();
        let (shown, rest) = first(&functions, FIRST_FUNCTIONS, self.shows_everything());
        let verdicts = widest(shown.iter().map(|function| self.subject.word_for(function.verdict)));
        let names = widest(shown.iter().map(|function| visible(&function.name))).min(32);
        for function in shown {
            let verdict = self.palette.verdict(function.verdict, self.subject.word_for(function.verdict));
            let mut line = format!("{verdict:verdicts$}  {:names$}", visible(&function.name));
            if !function.signature.is_empty() {
                line += &format!("  {}", visible(&function.signature));
            }
            if let Some(entry) = function.blocked_by {
                line += &format!("  (relies on {})", visible(&self.subject.places.function_name(entry)));
            }
            writeln!(out, "{}", line.trim_end())?;
        }
        if rest > 0 {
            let more = format!("... and {}; see --function or --all", counted(rest, "more function"));
            writeln!(out, "{}", self.palette.faint(more))?;
        }
        if shown.is_empty() { Ok(()) } else { writeln!(out) }
    }

    /// The verdict, in the word given, and what it covers and rests on.
    pub fn conclusion(&self, out: &mut Sink, verdict: &str) -> io::Result<()> {
        let (subject, failed) = (self.subject, self.subject.failures() > 0);
        let verdict = if failed { self.palette.bad(verdict) } else { self.palette.good(verdict) };
        let ranges = Some(subject.outcome.assumed_ranges()).filter(|count| *count > 0 && !failed);
        let ranges = ranges.map_or(String::new(), |count| format!(", with {}", counted(count, "assumed range")));
        writeln!(out, "{verdict}: {}{ranges}", visible(&subject.title()))?;
        for (name, fact) in subject.facts() {
            writeln!(out, "  {name:<9}  {fact}")?;
        }
        if !failed || subject.is_library() || self.all {
            self.assumptions(out)?;
        }
        if let Some(finding) = subject.findings_accepted(false).next() {
            writeln!(out, "For more on a finding, run `aliasproof explain {}`.", finding.code.name())?;
        }
        subject.next_step().map_or(Ok(()), |step| writeln!(out, "{}", visible(&step)))
    }

    fn assumptions(&self, out: &mut Sink) -> io::Result<()> {
        let mut kinds = BTreeMap::<_, Vec<_>>::new();
        let assumptions = &self.subject.outcome.assumptions;
        assumptions.iter().for_each(|assumption| kinds.entry(&assumption.code).or_default().push(assumption));
        let mut heading = "assumes";
        for assumption in assumptions {
            let Some(kind) = kinds.remove(&assumption.code) else { continue };
            // What a certified program rests on is never left out.
            let (shown, rest) = first(&kind, FIRST, self.all || self.subject.outcome.findings.is_empty());
            for assumption in shown {
                self.assumption(out, std::mem::take(&mut heading), assumption)?;
            }
            if rest > 0 {
                let more = format!("... and {} more of {}; see --all", grouped(rest as u64), visible(&assumption.code));
                writeln!(out, "{:13}{}", "", self.palette.faint(more))?;
            }
        }
        Ok(())
    }

    fn assumption(&self, out: &mut Sink, heading: &str, assumption: &Assumption) -> io::Result<()> {
        let code = self.palette.faint(format!("[{}]", visible(&assumption.code)));
        writeln!(out, "  {heading:<9}  {} {code}", visible(&assumption.message))?;
        if assumption.ranges.is_empty() {
            return self.places(out, &assumption.places, 15);
        }
        let (shown, rest) = first(&assumption.ranges, FIRST, self.all || self.subject.outcome.findings.is_empty());
        for range in shown {
            writeln!(out, "{:15}{}", "", visible(&range.to_string()))?;
            self.places(out, &range.places, 17)?;
        }
        self.more(out, rest, "more range", 15)
    }

    fn places(&self, out: &mut Sink, places: &[u32], indent: usize) -> io::Result<()> {
        let (shown, rest) = first(places, FIRST, self.all);
        for address in shown {
            writeln!(out, "{:indent$}at {}", "", self.subject.places.describe(*address))?;
        }
        self.more(out, rest, "more place", indent)
    }

    fn more(&self, out: &mut Sink, rest: usize, what: &str, indent: usize) -> io::Result<()> {
        if rest == 0 {
            Ok(())
        } else {
            writeln!(out, "{:indent$}{}", "", self.palette.faint(format!("and {}; see --all", counted(rest, what))))
        }
    }
}

/// The items to show, and how many are left out. A line that says "one more" would save nothing.
fn first<T>(items: &[T], most: usize, all: bool) -> (&[T], usize) {
    if all || items.len() <= most + 1 { (items, 0) } else { (&items[..most], items.len() - most) }
}
