//! The result of a check. The fields mean what those of `aliasproof check --format json` do.

use aliasproof_report as rules;

/// What the rules decided of a program.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Report {
    /// Certified if there is no finding, else refused.
    pub verdict: Verdict,
    /// The proof that was tried.
    pub proof: Proof,
    /// Every function that was reached, in address order.
    pub functions: Vec<Function>,
    /// One for each cause, in address order.
    pub findings: Vec<Finding>,
    /// What the verdict rests on.
    pub assumptions: Vec<Assumption>,
    /// How many instructions were reached.
    pub instructions: usize,
    /// The most bytes of stack that a run uses, where there is a bound.
    pub stack_bound: Option<u64>,
    /// The proof for [`crate::verify`], where [`crate::check`] found one.
    pub certificate: Option<String>,
}

/// The two proofs that a program makes no stale load.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Proof {
    /// Accesses that can share a byte are shown to use one calculation.
    Rules,
    /// Every access uses a calculation that is one function of its address, as [`crate::fix`] can arrange.
    Seal,
}

/// Whether a program or a function is safe.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Verdict {
    /// It makes no stale load, given the assumptions.
    Certified,
    /// It has a finding of its own.
    Refused,
    /// The function is sound in itself, but relies on a refused one.
    Blocked,
}

/// What the rules decided of one function.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Function {
    /// Its symbol, or a name made from its address.
    pub name: String,
    /// Its entry.
    pub address: u32,
    /// Whether it is safe.
    pub verdict: Verdict,
    /// What it does with its arguments, in words.
    pub signature: String,
}

/// One cause of a refusal.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Finding {
    /// The stable name of its kind, which `aliasproof explain` takes.
    pub code: &'static str,
    /// The entry of the function that is refused for it.
    pub function: u32,
    /// The instruction at fault.
    pub address: u32,
    /// What is wrong.
    pub message: String,
    /// The other places that take part.
    pub related: Vec<Related>,
}

/// A place that takes part in a finding.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Related {
    /// The instruction.
    pub address: u32,
    /// Its part.
    pub message: String,
    /// The calculation that it makes or uses, written out.
    pub calculation: Option<String>,
}

/// One thing that is taken on trust.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Assumption {
    /// The stable name of its kind.
    pub code: String,
    /// What is assumed.
    pub message: String,
    /// The instructions that rely on it; none where the whole program does.
    pub places: Vec<u32>,
    /// The ranges of bytes that it names.
    pub ranges: Vec<AssumedRange>,
}

/// Bytes that some accesses are assumed to stay within.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct AssumedRange {
    /// The first byte: an address, or a distance from `base`.
    pub start: i64,
    /// The byte after the last, unless the object's size is known only in a run.
    pub end: Option<i64>,
    /// What the distances count from.
    pub base: Option<String>,
    /// The symbol, frame or allocation that the first byte lies in.
    pub symbol: String,
    /// The accesses.
    pub places: Vec<u32>,
}

impl Report {
    pub(crate) fn of(outcome: &rules::Outcome) -> Report {
        let function = |rules::FunctionOutcome { name, address, verdict, signature, .. }| {
            let verdict = match verdict {
                rules::Verdict::Certified => Verdict::Certified,
                rules::Verdict::Refused => Verdict::Refused,
                rules::Verdict::Blocked => Verdict::Blocked,
            };
            Function { name, address, verdict, signature }
        };
        let place = |rules::Related { address, message, calculation }| Related { address, message, calculation };
        let finding = |rules::Finding { code, function, address, message, related }| Finding {
            code: code.name(),
            function,
            address,
            message,
            related: related.into_iter().map(place).collect(),
        };
        let range = |rules::AssumedRange { start, end, base, symbol, places }| AssumedRange {
            start,
            end,
            base,
            symbol,
            places,
        };
        let assumption = |rules::Assumption { code, message, places, ranges }| Assumption {
            code,
            message,
            places,
            ranges: ranges.into_iter().map(range).collect(),
        };
        Report {
            verdict: if outcome.findings.is_empty() { Verdict::Certified } else { Verdict::Refused },
            proof: match outcome.proof {
                rules::Method::Rules => Proof::Rules,
                rules::Method::Seal => Proof::Seal,
            },
            functions: outcome.functions.iter().cloned().map(function).collect(),
            findings: outcome.findings.iter().cloned().map(finding).collect(),
            assumptions: outcome.assumptions.iter().cloned().map(assumption).collect(),
            instructions: outcome.instructions,
            stack_bound: outcome.stack_bound,
            certificate: None,
        }
    }
}
