//! All that the review page stores apart from the listings.

use crate::view::check_json::choice_kind;
use crate::view::{Subject, visible};
use aliasproof_infer::Listing;
use aliasproof_report::Code;
use rustc_hash::FxHashMap;
use serde::Serialize;
use std::borrow::Cow;
use std::collections::BTreeMap;

/// Text that has been through [`visible`].
type Text<'a> = Cow<'a, str>;

#[derive(Serialize)]
pub struct Overview<'a> {
    title: String,
    verdict: &'static str,
    facts: Vec<(&'static str, String)>,
    /// The entry, name, verdict, signature, and the refused function that it relies on.
    functions: Vec<(u32, Text<'a>, &'static str, Text<'a>, Option<u32>)>,
    /// The address, function, code, message, and related places with their messages and calculations.
    findings: Vec<(u32, u32, &'static str, Text<'a>, Vec<Related<'a>>)>,
    /// The code, message and places. Each range is an assumption of its own.
    assumptions: Vec<(Text<'a>, Text<'a>, &'a [u32])>,
    /// The address, kind and message.
    choices: Vec<(u32, &'static str, Text<'a>)>,
    help: BTreeMap<&'static str, &'static str>,
    /// For each address named above: a function that lists it, where it lies, and its instruction.
    places: BTreeMap<u32, (Option<u32>, String, String)>,
}

type Related<'a> = (u32, Text<'a>, Option<Text<'a>>);

/// For each address that the overview links to, the entry of a function whose listing has it.
pub struct Homes(FxHashMap<u32, Option<u32>>);

impl Homes {
    pub fn wanted_by(subject: &Subject) -> Self {
        let related = subject.findings().flat_map(|(_, finding)| &finding.related).map(|related| related.address);
        let assumed = subject.outcome.assumptions.iter().flat_map(|assumption| &assumption.places).copied();
        let homeless = related.chain(assumed).map(|address| (address, None));
        let chosen = subject.choices().map(|choice| (choice.address, Some(choice.function)));
        let found = subject.findings().map(|(_, finding)| (finding.address, Some(finding.function)));
        Homes(homeless.chain(chosen).chain(found).collect())
    }

    pub fn note(&mut self, listing: &Listing) {
        for row in &listing.rows {
            self.0.entry(row.address).and_modify(|home| *home = home.or(Some(listing.address)));
        }
    }
}

impl<'a> Overview<'a> {
    pub fn of(subject: &Subject<'a>, homes: &Homes) -> Self {
        let functions = subject.functions().map(|function| {
            let verdict = subject.word_for(function.verdict);
            (function.address, visible(&function.name), verdict, visible(&function.signature), function.blocked_by)
        });
        let findings = subject.findings().map(|(_, finding)| {
            let related = finding.related.iter().map(|related| {
                (related.address, visible(&related.message), related.calculation.as_deref().map(visible))
            });
            (finding.address, finding.function, finding.code.name(), visible(&finding.message), related.collect())
        });
        let assumptions = subject.outcome.assumptions.iter();
        let assumptions = assumptions.flat_map(|each| {
            let whole = each.ranges.is_empty().then(|| (visible(&each.code), visible(&each.message), &each.places[..]));
            let ranges = each.ranges.iter().map(|range| {
                let message = visible(&format!("{}: {range}", each.message)).into_owned();
                (visible(&each.code), message.into(), &range.places[..])
            });
            whole.into_iter().chain(ranges)
        });
        let choices = subject.choices().map(|each| (each.address, choice_kind(each.kind), visible(&each.message)));
        let places = homes.0.iter().map(|(&address, &home)| {
            (address, (home, subject.places.describe(address), visible(&subject.image.text(address)).into_owned()))
        });
        Overview {
            title: visible(&subject.title()).into_owned(),
            verdict: subject.verdict(),
            facts: subject.facts(),
            functions: functions.collect(),
            findings: findings.collect(),
            assumptions: assumptions.collect(),
            choices: choices.collect(),
            help: Code::ALL.iter().map(|code| (code.name(), code.help())).collect(),
            places: places.collect(),
        }
    }
}
