//! The quick round, and the proof that each of its checks can fail.

use crate::judge::{run, set_against_run};
use crate::mutate::DEVIATIONS;
use crate::shapes::SHAPES;
use crate::shrink::shrink;
use crate::watch::{Watched, watch};
use crate::{Breach, Built, Case, Contradiction, Defect, Table, Verdict, round};
use aliasproof_infer::{Analysis, analyse};
use aliasproof_isa::Isa;
use aliasproof_machine::End;
use aliasproof_report::Assumption;
use fastrand::Rng;
use std::collections::BTreeSet;

const QUICK_ROUND: u64 = 16_000;
/// The least share of the safe programs that must certify. `docs/testing.md` says why the others do not.
const LEAST_CERTIFIED: f64 = 0.98;
/// The least share of those that must certify with `--strict`.
const LEAST_STRICT: f64 = 0.8;
/// How many kinds of thing a safe program can have in it.
const FEATURES: usize = 44;

fn analysis(built: &Built) -> Analysis<'_> {
    analyse(&built.image, &built.declarations, &|_| ()).unwrap()
}

/// The run of a program, held to what the checker makes of it even if that is a refusal.
fn watched(built: &Built) -> Option<Watched> {
    let analysis = analysis(built);
    Some(watch(&analysis, Some(&analysis.bounds().ok()?), built))
}

fn stale_mutants() -> impl Iterator<Item = Case> {
    (0..).map(Case::new).filter(|case| case.deviation.is_some() && run(&case.built) == End::StaleLoad)
}

#[test]
fn no_generated_program_is_certified_and_goes_wrong() {
    let tally = round(0..QUICK_ROUND);
    let reports: String = tally.defects().map(|seed| Case::new(seed).report(true)).collect();
    assert!(reports.is_empty(), "{tally}\n{reports}");
    let safe = tally.total(Table::SafeByIsa);
    assert!(
        safe.share_certified() >= LEAST_CERTIFIED && safe.strict as f64 >= LEAST_STRICT * safe.certified as f64,
        "{tally}"
    );

    assert_eq!(tally.rows(Table::SafeByFeature).count(), FEATURES, "{tally}");
    assert!(tally.rows(Table::SafeByFeature).all(|(_, count)| count.certified > 0), "{tally}");
    assert_eq!(tally.rows(Table::MutantsByDeviation).count(), DEVIATIONS.len() + SHAPES.len(), "{tally}");
    assert_eq!(tally.rows(Table::MutantsByIsa).count(), Isa::NAMED.len());
    for (isa, count) in tally.rows(Table::MutantsByIsa) {
        assert!(count.caught * 10 > count.programs, "too few mutants go wrong on {isa}\n{tally}");
        assert!(count.excused * 10 < count.caught, "too many mutants are excused on {isa}\n{tally}");
    }
}

#[test]
fn a_seed_stands_for_one_program_and_one_verdict() {
    assert_eq!(Case::new(77).report(false), Case::new(77).report(false));
    assert_ne!(Case::new(77).built.to_string(), Case::new(85).built.to_string());
    assert_eq!(round(0..40), round(0..13).merged(round(13..40)));
}

/// A checker that lost its findings would certify these, and must not get away with it.
#[test]
fn a_stale_load_is_seen_and_seldom_excused() {
    let ends: Vec<_> = stale_mutants().take(200).filter_map(|case| Some(watched(&case.built)?.end)).collect();
    assert!(ends.iter().all(Result::is_err));
    assert!(ends.iter().filter(|end| matches!(end, Err((Contradiction::Stale(_), None)))).count() > 50);
    assert!(ends.iter().filter(|end| matches!(end, Err((_, Some(_))))).count() < 20);
}

#[test]
fn an_access_that_leaves_its_printed_range_is_excused() {
    let is_excused =
        |seed| matches!(Case::new(seed).judge(), Verdict::Excused(Breach::LeftRange, Contradiction::Unclaimed(..)));
    assert!((0..QUICK_ROUND).any(is_excused));
}

/// The claims of a safe program are wrong for some mutants that make no stale load.
#[test]
fn an_access_outside_its_claimed_bytes_is_seen_with_no_stale_load() {
    let mut rng = Rng::with_seed(2);
    let is_seen = |case: Case| {
        let (_, mutant, _) = crate::mutate::mutant(&case.program, &mut rng);
        let verdict = set_against_run(&analysis(&case.built), &mutant, false);
        matches!(verdict, Verdict::Defect(Defect::Unsound(Contradiction::Unclaimed(..))))
            && matches!(run(&mutant), End::Exit(_))
    };
    assert!((0..2000).map(Case::new).filter(|case| case.deviation.is_none()).any(is_seen));
}

/// One reads past a local array through a pointer that is still inside it, and two read a stack argument that was never
/// written below an `alloca`.
#[test]
fn mutants_that_come_close_to_an_excuse_are_refused() {
    for seed in [516_469, 62_197, 76_517] {
        assert!(!analysis(&Case::new(seed).built).outcome().findings.is_empty(), "{seed}");
    }
}

#[test]
fn a_read_of_an_unwritten_slot_is_seen() {
    let cases = (0..2000).map(Case::new).filter(|case| matches!(run(&case.built), End::UnwrittenLoad { .. }));
    let mut ends = cases.filter_map(|case| Some(watched(&case.built)?.end));
    assert!(ends.any(|end| matches!(end, Err((Contradiction::Unwritten(_), None)))));
}

/// The types of a safe program are wrong for most of its mutants.
#[test]
fn each_kind_of_wrong_type_is_seen() {
    let mut unseen = BTreeSet::from([
        "not said to come here",
        "differs from another place",
        "another calculation a step ago",
        "is not the calculation",
        "is said to be written",
        "has another owner",
        "none of the calculations",
    ]);
    let mut rng = Rng::with_seed(1);
    for case in (0..2000).map(Case::new).filter(|case| case.deviation.is_none()) {
        let types = analysis(&case.built);
        for _ in 0..8 {
            let (_, mutant, _) = crate::mutate::mutant(&case.program, &mut rng);
            if let Err((Contradiction::Types(_, wrong), _)) = watch(&types, None, &mutant).end {
                unseen.retain(|words| !wrong.contains(words));
            }
        }
        if unseen.is_empty() {
            break;
        }
    }
    assert_eq!(unseen, BTreeSet::new());
}

#[test]
fn the_certificate_of_another_program_is_seen() {
    let (case, other) = (Case::new(0), Case::new(8));
    let verdict = set_against_run(&analysis(&case.built), &other.built, true);
    assert!(matches!(verdict, Verdict::Defect(Defect::Certificate(_))), "{verdict:?}");
}

#[test]
fn a_shrunk_program_is_small_and_still_goes_wrong() {
    let (mut before, mut after) = (0, 0);
    for case in stale_mutants().take(8) {
        let shrunk = shrink(case.program.clone(), |it| it.build().is_some_and(|it| run(&it) == End::StaleLoad));
        assert_eq!(run(&shrunk.build().unwrap()), End::StaleLoad);
        (before, after) = (before + case.program.instructions(), after + shrunk.instructions());
    }
    assert!(after * 3 < before, "{before} instructions shrank to {after}");
}

#[test]
fn a_step_from_one_printed_range_into_another_breaks_what_the_report_prints() {
    let case = Case::new(13238);
    let verdict = crate::judge::judge(&case.built, false);
    assert!(matches!(verdict, Verdict::Excused(Breach::LeftRange, Contradiction::Stale(_))), "{verdict:?}");
    let is_printed = |assumption: &Assumption| assumption.message.ends_with("the assumed range that it starts in");
    assert!(analysis(&case.built).outcome().assumptions.iter().any(is_printed));
}

/// In the first, a walk goes down a frame that was pushed below carved space. The others have a tail call, which is
/// followed as a jump once they are stripped.
#[test]
fn the_seeds_that_long_rounds_have_found_show_no_defect() {
    for seed in [547_114, 163_492, 334_488, 487_907] {
        let case = Case::new(seed);
        assert!(!matches!(case.judge(), Verdict::Defect(_)), "{}", case.report(false));
    }
}
