//! What a view of a check shows.

use super::advice::how_to_mend;
use super::place::Places;
use super::text::{counted, grouped};
use crate::baseline::Comparison;
use crate::selection::Selection;
use aliasproof_load::Image;
use aliasproof_report::{Choice, Code, Finding, FunctionOutcome, Outcome, Verdict};
use aliasproof_rules::lies_in;
use std::path::{Path, PathBuf};

/// A checked program, and the part of it that the user asked about.
///
/// Every view takes its words for verdicts from here, because a run with a baseline must never say "certified".
pub struct Subject<'a> {
    pub files: &'a [PathBuf],
    pub image: &'a Image,
    pub outcome: &'a Outcome,
    pub places: Places<'a>,
    pub selection: Selection,
    pub baseline: Option<Comparison>,
}

impl<'a> Subject<'a> {
    /// The whole program, with no baseline.
    pub fn new(files: &'a [PathBuf], image: &'a Image, outcome: &'a Outcome) -> Self {
        let places = Places::new(image, &outcome.functions);
        Subject { files, image, outcome, places, selection: Selection::default(), baseline: None }
    }

    /// The input in a few words.
    pub fn title(&self) -> String {
        match self.files {
            [first, rest @ ..] if rest.len() > 2 => format!("{} and {} more files", first.display(), rest.len()),
            files => files.iter().map(|file| file.to_string_lossy()).collect::<Vec<_>>().join(", "),
        }
    }

    /// The input file that holds `address`.
    pub fn file_of(&self, address: u32) -> &'a Path {
        let member = self.places.member(address).unwrap_or_default();
        let holds = |file: &&PathBuf| member.starts_with(&*file.to_string_lossy());
        self.files.iter().filter(holds).max_by_key(|file| file.as_os_str().len()).unwrap_or(&self.files[0])
    }

    /// Whether the baseline has the finding with this index.
    pub fn is_accepted(&self, finding: usize) -> bool {
        self.baseline.as_ref().is_some_and(|baseline| baseline.accepted[finding])
    }

    /// How many findings of the whole program are not in the baseline.
    pub fn failures(&self) -> usize {
        (0..self.outcome.findings.len()).filter(|finding| !self.is_accepted(*finding)).count()
    }

    pub fn exit_status(&self) -> u8 {
        u8::from(self.failures() > 0)
    }

    pub fn verdict(&self) -> &'static str {
        match (self.failures(), &self.baseline) {
            (0, None) => "certified",
            (0, Some(_)) => "no-new-findings",
            _ => "refused",
        }
    }

    pub fn word_for(&self, verdict: Verdict) -> &'static str {
        match verdict {
            Verdict::Certified if self.baseline.is_some() => "no-findings",
            Verdict::Certified => "certified",
            Verdict::Refused => "refused",
            Verdict::Blocked => "blocked",
        }
    }

    /// The selected functions.
    pub fn functions(&self) -> impl Iterator<Item = &'a FunctionOutcome> {
        self.outcome.functions.iter().filter(|function| self.selection.contains(function.address))
    }

    /// The findings of the selected functions, each with its index among all.
    pub fn findings(&self) -> impl Iterator<Item = (usize, &'a Finding)> {
        self.outcome.findings.iter().enumerate().filter(|(_, finding)| self.selection.contains(finding.function))
    }

    /// Those of [`Self::findings`] that the baseline has, or those that it lacks.
    pub fn findings_accepted(&self, accepted: bool) -> impl Iterator<Item = &'a Finding> {
        self.findings().filter(move |(index, _)| self.is_accepted(*index) == accepted).map(|(_, finding)| finding)
    }

    /// The choices made in the selected functions.
    pub fn choices(&self) -> impl Iterator<Item = &'a Choice> {
        self.outcome.choices.iter().filter(|choice| self.selection.contains(choice.function))
    }

    pub fn is_library(&self) -> bool {
        self.image.entry.is_none()
    }

    /// What to do about the verdict, for this kind of input.
    pub fn next_step(&self) -> Option<String> {
        let is_only_unproved = self.outcome.findings.iter().all(|finding| finding.code == Code::UnprovedPointer);
        Some(match self.failures() {
            0 if self.outcome.assumed_ranges() == 0 => return None,
            0 => "Next, compare each assumed range with the source, or test them with `aliasproof run --certificate`."
                .into(),
            _ => how_to_mend(&self.files[0], self.image, is_only_unproved),
        })
    }

    /// The first few names of the code that nothing reaches, if there is any. A repair leaves all the old code so.
    fn unreached(&self) -> Option<String> {
        const MOST_NAMES: usize = 4;
        let (image, reached) = (self.image, &self.outcome.reached);
        let is_unreached = |address: &u32| image.is_code(*address) && !lies_in(reached, *address);
        let mut starts: Vec<u32> = image.function_starts.iter().copied().filter(is_unreached).collect();
        if starts.is_empty() {
            starts.extend(image.symbols.iter().map(|symbol| symbol.address).filter(is_unreached));
            starts.retain(|address| image.instruction(*address).is_some());
            starts.dedup();
        }
        let names: Vec<_> =
            starts.iter().take(MOST_NAMES).filter_map(|address| self.places.symbolic(*address)).collect();
        let rest = if starts.len() > names.len() {
            format!(" and {} more", starts.len() - names.len())
        } else {
            String::new()
        };
        let is_shown = !names.is_empty() && self.outcome.proof == aliasproof_report::Method::Rules;
        is_shown.then(|| format!("{}{rest}, which nothing reaches", super::visible(&names.join(", "))))
    }

    /// What stands beside the verdict, each fact with its name.
    pub fn facts(&self) -> Vec<(&'static str, String)> {
        let Outcome { functions, findings, instructions, code_bytes, stack_bound, .. } = self.outcome;
        let mut facts = Vec::new();
        if let Some(baseline) = &self.baseline {
            let [new, known, gone] = [self.failures(), findings.len() - self.failures(), baseline.gone];
            facts.push(("findings", format!("{new} new, {known} in the baseline, {gone} of the baseline gone")));
        } else if !findings.is_empty() {
            facts.push(("findings", grouped(findings.len() as u64)));
        }

        let tally = [Verdict::Certified, Verdict::Refused, Verdict::Blocked].into_iter().filter_map(|verdict| {
            let count = functions.iter().filter(|function| function.verdict == verdict).count();
            let word = self.word_for(verdict).replace("no-", "without ");
            (count > 0).then(|| format!("{} {word}", grouped(count as u64)))
        });
        let tally = tally.collect::<Vec<_>>().join(", ");
        facts.push(("functions", if tally.is_empty() { "none".to_owned() } else { tally }));

        // Rounded down, so that 100% means all.
        let share = (self.outcome.reached_bytes() * 100).checked_div(*code_bytes).unwrap_or(100);
        let (instructions, code) = (counted(*instructions, "instruction"), counted(*code_bytes, "byte"));
        facts.push(("reached", format!("{instructions}, {share}% of {code} of code")));
        facts.extend(self.unreached().map(|names| ("unchecked", names)));
        if self.verdict() == "certified" {
            facts.push(("proof", format!("by the {}", self.outcome.proof.name())));
        }
        if findings.is_empty() && self.outcome.proof == aliasproof_report::Method::Rules {
            let unbounded = || "no bound is known".to_owned();
            facts.push((
                "stack",
                stack_bound.map_or_else(unbounded, |bytes| format!("at most {}", counted(bytes, "byte"))),
            ));
        }
        facts
    }
}
