//! The program that a seed stands for, and the account of it.

use crate::judge::{Defect, Verdict, judge};
use crate::mutate::mutant;
use crate::program::{Built, Source};
use crate::safe::{Features, safe_program};
use crate::shapes::shaped_program;
use crate::shrink::shrink;
use aliasproof_infer::analyse;
use aliasproof_isa::Isa;
use aliasproof_machine::{End, Limit};
use aliasproof_report::Related;
use fastrand::Rng;
use std::panic::{AssertUnwindSafe, catch_unwind};

/// One in this many programs has its certificate verified. It is prime to the number of ISAs, and odd.
const VERIFIED: u64 = 15;
/// One in this many is also judged stripped.
const STRIPPED: u64 = 7;
/// One in this many is of a roundabout shape, in place of a mutant.
const SHAPED: u64 = 9;

/// One generated program.
#[derive(Debug)]
pub struct Case {
    /// What makes it again.
    pub seed: u64,
    /// What the safe program has in it.
    pub features: Features,
    /// For a mutant, how it differs from the safe program.
    pub deviation: Option<&'static str>,
    /// The program, with addresses.
    pub built: Built,
    pub(crate) program: Source,
}

impl Case {
    /// Seeds take the ISAs in turn, first with a safe program each and then with a mutant each.
    pub fn new(seed: u64) -> Case {
        let (isas, rng) = (Isa::NAMED.len() as u64, &mut Rng::with_seed(seed));
        let (isa, is_safe) = (Isa::NAMED[(seed % isas) as usize].1, (seed / isas).is_multiple_of(2));
        if !is_safe && seed.is_multiple_of(SHAPED) {
            let (program, shape) = shaped_program(isa, rng);
            let built = program.build().unwrap_or_else(|| panic!("the program of seed {seed} has no encoding"));
            return Case { seed, features: Features::new(), deviation: Some(shape), built, program };
        }
        let (program, features) = safe_program(isa, rng);
        let built = program.build().unwrap_or_else(|| panic!("the safe program of seed {seed} has no encoding"));
        if is_safe {
            return Case { seed, features, deviation: None, built, program };
        }
        let (program, built, deviation) = mutant(&program, rng);
        Case { seed, features, deviation: Some(deviation), built, program }
    }

    /// Whether its certificate is among those that are verified.
    pub fn is_verified(&self) -> bool {
        self.seed.is_multiple_of(VERIFIED)
    }

    /// Whether it is also judged with no symbols.
    pub fn is_stripped(&self) -> bool {
        self.seed.is_multiple_of(STRIPPED)
    }

    /// Checks and runs it.
    pub fn judge(&self) -> Verdict {
        self.judge_version(&self.program, &self.built, |built| self.judge_built(built))
    }

    /// The verdict on `program`, which is this case's or a part of it, with its symbols and perhaps without.
    fn judge_version(&self, program: &Source, built: &Built, judge: impl Fn(&Built) -> Verdict) -> Verdict {
        let verdict = judge(built);
        let stripped = self.is_stripped().then(|| program.build()).flatten();
        match (stripped.map(|built| judge(&built.stripped())), &verdict) {
            (Some(defect @ Verdict::Defect(_)), _) => defect,
            (Some(Verdict::Certified { .. } | Verdict::Excused(..)), Verdict::Refused { finding, .. }) => {
                Verdict::Defect(Defect::CertifiedStripped(finding.message.clone()))
            }
            _ => verdict,
        }
    }

    fn judge_built(&self, built: &Built) -> Verdict {
        match judge(built, self.is_verified()) {
            verdict if self.deviation.is_some() => verdict,
            Verdict::Certified { end, .. } | Verdict::Refused { end, .. } if !is_clean(&end) => {
                Verdict::Defect(Defect::Generator(end))
            }
            Verdict::Excused(_, contradiction) => Verdict::Defect(Defect::Unsound(contradiction)),
            verdict => verdict,
        }
    }

    /// Its seed, verdict, findings, assumed ranges and listing. If it `shrinks`, one that went wrong is cut down while it
    /// still does.
    pub fn report(&self, shrinks: bool) -> String {
        let whole = self.judge();
        let judged = |program: &Source| {
            let built = program.build()?;
            Some((self.judge_version(program, &built, |built| judge(built, self.is_verified())), built))
        };
        let shows = |program: &Source| judged(program).is_some_and(|(verdict, _)| is_alike(&verdict, &whole));
        let shrunk = (shrinks && shows(&self.program)).then(|| judged(&shrink(self.program.clone(), shows))).flatten();
        let (verdict, built) = shrunk.as_ref().map_or((&whole, &self.built), |(verdict, built)| (verdict, built));
        let (isa, kind) = (built.image.isa.name(), self.deviation.unwrap_or("safe by construction"));
        let size = if shrunk.is_some() { ", shrunk" } else { "" };
        format!("seed {} ({isa}, {kind}{size})\n{verdict:x?}\n{}{built}", self.seed, account(built))
    }
}

/// What the checker's report says of `built`: its findings, or else its assumed ranges.
fn account(built: &Built) -> String {
    let analysis = catch_unwind(AssertUnwindSafe(|| analyse(&built.image, &built.declarations, &|_| ())));
    let Ok(Ok(analysis)) = analysis else { return String::new() };
    let (outcome, mut lines) = (analysis.outcome(), String::new());
    for finding in &outcome.findings {
        lines += &format!("{:x}: {}\n", finding.address, finding.message);
        for Related { address, message, calculation } in &finding.related {
            lines += &format!("  {address:x}: {message} {}\n", calculation.as_deref().unwrap_or_default());
        }
    }
    let ranges = outcome.assumptions.iter().filter(|_| outcome.findings.is_empty()).flat_map(|it| &it.ranges);
    ranges.fold(lines, |lines, range| lines + &format!("assumed of {:x?}: {range}\n", range.places))
}

fn is_clean(end: &End) -> bool {
    matches!(end, End::Exit(_) | End::Limit(Limit::Steps))
}

fn is_alike(one: &Verdict, other: &Verdict) -> bool {
    match (one, other) {
        (Verdict::Defect(one @ Defect::CertifiedStripped(_)), Verdict::Defect(other)) => one == other,
        (Verdict::Defect(one), Verdict::Defect(other)) => one.kind() == other.kind(),
        (Verdict::Excused(one, _), Verdict::Excused(other, _)) => one == other,
        _ => false,
    }
}
