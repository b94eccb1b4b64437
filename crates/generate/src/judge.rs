//! The checker's verdict on one program, set against its run.

use crate::Built;
use crate::watch::{self, Breach, Contradiction};
use aliasproof_infer::{Analysis, analyse, current};
use aliasproof_machine::{End, Machine};
use aliasproof_report::{Finding, Rigour, Stored};
use std::panic::{AssertUnwindSafe, catch_unwind};

/// What became of a program.
#[derive(Clone, Debug)]
pub enum Verdict {
    /// It is certified, and its run bore that out.
    Certified {
        /// How the run ended.
        end: End,
        /// How many states were held to their types.
        states: u64,
        /// Whether it certifies with `--strict` too.
        is_strict: bool,
    },
    /// It is certified, and its run went wrong after it had broken a listed assumption.
    Excused(Breach, Contradiction),
    /// It is refused.
    Refused {
        /// The first finding.
        finding: Finding,
        /// How the run ended.
        end: End,
    },
    /// It shows a defect.
    Defect(Defect),
}

/// A fault in the tool.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Defect {
    /// A certified program kept its assumptions, and its run contradicted the checker.
    Unsound(Contradiction),
    /// The certificate does not verify as the program was judged.
    Certificate(String),
    /// It is refused for this, and certified when it is stripped.
    CertifiedStripped(String),
    /// The analysis gave no verdict.
    NoVerdict(String),
    /// A program that was meant to be safe did not run cleanly.
    Generator(End),
}

impl Defect {
    /// The kind of defect, in words.
    pub fn kind(&self) -> &'static str {
        match self {
            Defect::Unsound(Contradiction::Stale(_)) => "certified and stale",
            Defect::Unsound(Contradiction::Unwritten(_)) => "certified and reads an unwritten slot",
            Defect::Unsound(Contradiction::Types(..)) => "a state contradicts its types",
            Defect::Unsound(Contradiction::Unclaimed(..)) => "an access leaves its claimed bytes",
            Defect::CertifiedStripped(_) => "refused, and certified when stripped",
            Defect::Certificate(_) => "the certificate does not verify",
            Defect::NoVerdict(_) => "no verdict",
            Defect::Generator(_) => "a safe program does not run cleanly",
        }
    }
}

/// Checks and runs a program. If it `verifies`, its certificate is also written, read back and verified.
pub fn judge(built: &Built, verifies: bool) -> Verdict {
    let judged = catch_unwind(AssertUnwindSafe(|| match analyse(&built.image, &built.declarations, &|_| ()) {
        Ok(analysis) => set_against_run(&analysis, built, verifies),
        Err(error) => Verdict::Defect(Defect::NoVerdict(error.to_string())),
    }));
    judged.unwrap_or_else(|_| Verdict::Defect(Defect::NoVerdict("a panic".into())))
}

pub(crate) fn set_against_run(analysis: &Analysis, built: &Built, verifies: bool) -> Verdict {
    if verifies && let Err(disagreement) = check_certificate(analysis, built) {
        return Verdict::Defect(Defect::Certificate(disagreement));
    }
    if let Some(finding) = analysis.outcome().findings.first() {
        return Verdict::Refused { finding: finding.clone(), end: run(built) };
    }
    let bounds = match analysis.bounds() {
        Ok(bounds) => bounds,
        Err(invalid) => return Verdict::Defect(Defect::Certificate(invalid.to_string())),
    };
    let (watched, is_strict) = (watch::watch(analysis, Some(&bounds), built), !analysis.outcome().assumes_pointers());
    match watched.end {
        Ok(end) => Verdict::Certified { end, states: watched.steps, is_strict },
        Err((contradiction, Some(breach))) if !is_strict => Verdict::Excused(breach, contradiction),
        Err((contradiction, _)) => Verdict::Defect(Defect::Unsound(contradiction)),
    }
}

/// How a program's run ends.
pub(crate) fn run(built: &Built) -> End {
    Machine::new(&built.image, &watch::options(built)).finish()
}

/// A certificate verifies if and only if its program is certified, and then with the same assumptions.
fn check_certificate(analysis: &Analysis, built: &Built) -> Result<(), String> {
    let stored = Stored::from_json(&analysis.certificate().to_json()).map_err(|error| error.to_string())?;
    let rigour = Rigour::of(!analysis.outcome().assumes_pointers());
    let verified = current(&built.image, stored).and_then(|certificate| certificate.verify(&built.image, rigour));
    match (verified, analysis.outcome()) {
        (Ok(_), outcome) if !outcome.findings.is_empty() => Err("it verifies, and the program is refused".into()),
        (Ok(verified), outcome) if verified.assumptions != outcome.assumptions => Err("its assumptions differ".into()),
        (Err(invalid), outcome) if outcome.findings.is_empty() => Err(invalid.to_string()),
        _ => Ok(()),
    }
}
