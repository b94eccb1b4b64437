//! The program that a seed stands for, and the account of it.

use crate::judge::{Defect, Verdict, judge};
use crate::mutate::mutant;
use crate::program::{Built, Source};
use crate::safe::{Features, safe_program};
use crate::shapes::shaped_program;
use crate::shrink::shrink;
use aliasproof_isa::Isa;
use aliasproof_machine::{End, Limit};
use aliasproof_report::Code;
use fastrand::Rng;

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
        let verdict = self.judge_built(&self.built);
        let stripped = self.is_stripped().then(|| self.program.build()).flatten();
        match (stripped.map(|built| self.judge_built(&built.stripped())), &verdict) {
            (Some(defect @ Verdict::Defect(_)), _) => defect,
            (Some(Verdict::Certified { .. } | Verdict::Excused(..)), Verdict::Refused { finding, .. })
                if is_of_reach(finding.code) =>
            {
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

    /// Its seed, verdict and listing. If it `shrinks`, one that went wrong is cut down while it still does.
    pub fn report(&self, shrinks: bool) -> String {
        let whole = self.judge();
        let shows = |built: &Built| is_alike(&judge(built, self.is_verified()), &whole);
        let shrunk = (shrinks && shows(&self.built)).then(|| shrink(self.program.clone(), shows).build()).flatten();
        let (built, verdict) = match &shrunk {
            Some(built) => (built, judge(built, self.is_verified())),
            None => (&self.built, whole.clone()),
        };
        let (isa, kind) = (built.image.isa.name(), self.deviation.unwrap_or("safe by construction"));
        format!(
            "seed {} ({isa}, {kind}{})\n{verdict:x?}\n{built}",
            self.seed,
            shrunk.as_ref().map_or("", |_| ", shrunk")
        )
    }
}

fn is_clean(end: &End) -> bool {
    matches!(end, End::Exit(_) | End::Limit(Limit::Steps))
}

fn is_alike(one: &Verdict, other: &Verdict) -> bool {
    match (one, other) {
        (Verdict::Defect(one), Verdict::Defect(other)) => one.kind() == other.kind(),
        (Verdict::Excused(one, _), Verdict::Excused(other, _)) => one == other,
        _ => false,
    }
}

/// Other findings may rightly go with the symbols, since a tail call is then followed as a jump.
fn is_of_reach(code: Code) -> bool {
    use Code::*;
    matches!(code, TwoCalculations | OverlappingAccesses | UnstableIndex | UnknownAddress | OverwrittenConstant)
}
