//! The report of `check`, for a program.

use super::Subject;
use super::json::{self, SCHEMA};
use super::place::SourceJson;
use crate::terminal::Sink;
use aliasproof_report::{AssumedRange, Assumption, ChoiceKind, Finding, FunctionOutcome};
use serde::Serialize;
use std::borrow::Cow;
use std::io;

#[derive(Serialize)]
struct CheckDocument<'a, Functions, Findings, Choices> {
    schema: u32,
    verdict: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    proof: Option<&'static str>,
    isa: &'static str,
    instructions: usize,
    reached_bytes: u64,
    code_bytes: u64,
    stack_bound: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    baseline: Option<Baseline>,
    functions: Functions,
    findings: Findings,
    assumed_ranges: usize,
    assumptions: Vec<AssumptionJson<'a>>,
    choices: Choices,
}

#[derive(Serialize)]
struct Baseline {
    new: usize,
    accepted: usize,
    gone: usize,
}

#[derive(Serialize)]
struct Function<'a> {
    name: &'a str,
    address: u32,
    verdict: &'static str,
    signature: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    blocked_by: Option<Cow<'a, str>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    member: Option<&'a str>,
}

#[derive(Serialize)]
struct FindingJson<'a> {
    code: &'static str,
    function: Cow<'a, str>,
    address: u32,
    instruction: String,
    message: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    source: Option<SourceJson>,
    #[serde(skip_serializing_if = "Option::is_none")]
    accepted: Option<bool>,
    related: Vec<Related<'a>>,
}

#[derive(Serialize)]
struct Related<'a> {
    address: u32,
    message: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    calculation: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    source: Option<SourceJson>,
}

#[derive(Serialize)]
struct AssumptionJson<'a> {
    code: &'a str,
    message: &'a str,
    places: &'a [u32],
    #[serde(skip_serializing_if = "Vec::is_empty")]
    ranges: Vec<RangeJson<'a>>,
}

#[derive(Serialize)]
struct RangeJson<'a> {
    #[serde(flatten)]
    range: &'a AssumedRange,
    /// That of its first access.
    #[serde(skip_serializing_if = "Option::is_none")]
    source: Option<SourceJson>,
}

#[derive(Serialize)]
struct Choice<'a> {
    kind: &'static str,
    address: u32,
    message: &'a str,
}

pub fn write<'a>(out: &mut Sink, subject: &Subject<'a>) -> io::Result<()> {
    let Subject { outcome, places, .. } = subject;
    let function = |function: &'a FunctionOutcome| Function {
        name: &function.name,
        address: function.address,
        verdict: subject.word_for(function.verdict),
        signature: &function.signature,
        blocked_by: function.blocked_by.map(|entry| places.function_name(entry)),
        member: places.member(function.address),
    };
    let choice = |choice: &'a aliasproof_report::Choice| Choice {
        kind: choice_kind(choice.kind),
        address: choice.address,
        message: &choice.message,
    };
    let new = subject.failures();
    let accepted = outcome.findings.len() - new;
    let report = CheckDocument {
        schema: SCHEMA,
        verdict: subject.verdict(),
        proof: (subject.verdict() == "certified").then(|| outcome.proof.name()),
        isa: subject.image.isa.name(),
        instructions: outcome.instructions,
        reached_bytes: outcome.reached_bytes(),
        code_bytes: outcome.code_bytes,
        stack_bound: outcome.stack_bound,
        baseline: subject.baseline.as_ref().map(|baseline| Baseline { new, accepted, gone: baseline.gone }),
        functions: json::records(subject.functions().collect(), function)?,
        findings: json::records(subject.findings().collect(), |(index, found)| finding(subject, index, found))?,
        assumed_ranges: outcome.assumed_ranges(),
        assumptions: outcome.assumptions.iter().map(|it| assumption(subject, it)).collect(),
        choices: json::records(subject.choices().collect(), choice)?,
    };
    json::write(out, &report, 2)
}

fn finding<'a>(subject: &Subject<'a>, index: usize, finding: &'a Finding) -> FindingJson<'a> {
    let related = finding.related.iter().map(|related| Related {
        address: related.address,
        message: &related.message,
        calculation: related.calculation.as_deref(),
        source: subject.places.source_json(related.address),
    });
    FindingJson {
        code: finding.code.name(),
        function: subject.places.function_name(finding.function),
        address: finding.address,
        instruction: subject.image.text(finding.address),
        message: &finding.message,
        source: subject.places.source_json(finding.address),
        accepted: subject.baseline.as_ref().map(|_| subject.is_accepted(index)),
        related: related.collect(),
    }
}

fn assumption<'a>(
    subject: &Subject,
    Assumption { code, message, places, ranges }: &'a Assumption,
) -> AssumptionJson<'a> {
    let range = |range: &'a AssumedRange| RangeJson {
        range,
        source: range.places.first().and_then(|at| subject.places.source_json(*at)),
    };
    AssumptionJson { code, message, places, ranges: ranges.iter().map(range).collect() }
}

pub fn choice_kind(kind: ChoiceKind) -> &'static str {
    match kind {
        ChoiceKind::String => "string",
        ChoiceKind::Array => "array",
        ChoiceKind::Contract => "contract",
        ChoiceKind::IndirectJump => "indirect-jump",
    }
}
