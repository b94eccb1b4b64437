//! The claims about the whole program: pointers and ranges are proposed in turn, until the rules accept both.

use crate::guess::Guesser;
use crate::solve::{is_refused, solve};
use aliasproof_report::{Outcome, Outline};
use aliasproof_rules::{
    Checked, Endless, Form, Placement, Pool, RangeClaim, Reliance, Rigour, Rule, Solution, Unmet, Var,
};
use rustc_hash::FxHashSet;
use std::sync::OnceLock;

/// The most variables that are given up because the rules did not accept their forms. Past that, all are.
const MOST_ABANDONED: usize = 8;
/// The most times that ranges are cut at terminators, or such cuts taken back.
const MOST_REVISIONS: usize = 6;

/// Claims that the rules accept, and their verdict with them.
pub(crate) type Judged = (Solution, Vec<RangeClaim>, Outcome);

/// A range is a last resort: where one is assumed, the proof is tried with each access free to go anywhere.
pub(crate) fn judged(pool: &Pool, mut guesser: Guesser, rigour: Rigour) -> Result<Judged, Unmet> {
    let (mut wants_freedom, outline) = (false, OnceLock::new());
    let outline = || outline.get_or_init(|| Outline::of(pool));
    let guessed = attempt(
        pool,
        &mut guesser,
        rigour,
        || _ = outline(),
        |checked| {
            wants_freedom = is_safe(checked) && assumes_range(checked) && !pool.program.is_library();
            Some(Outcome::outlined(checked, outline()))
        },
    )?;
    let free = wants_freedom.then(|| {
        attempt(
            pool,
            &mut guesser.freed(),
            rigour,
            || (),
            |checked| (is_safe(checked) && !assumes_range(checked)).then(|| Outcome::outlined(checked, outline())),
        )
    });
    let (solution, ranges, outcome) = free.and_then(Result::ok).filter(|free| free.2.is_some()).unwrap_or(guessed);
    Ok((solution, ranges, outcome.expect("the first attempt is always put into words")))
}

fn is_safe(checked: &Checked) -> bool {
    checked.judgement.violations.iter().all(|violation| violation.rule == Rule::Strict)
}

fn assumes_range(checked: &Checked) -> bool {
    checked.judgement.reliances.keys().any(|reliance| matches!(reliance, Reliance::Range { .. }))
}

/// The solver keeps to one core, so another does what can be done `meanwhile`.
fn attempt<T>(
    pool: &Pool,
    guesser: &mut Guesser,
    rigour: Rigour,
    meanwhile: impl Fn() + Sync,
    show: impl FnOnce(&Checked) -> T,
) -> Result<(Solution, Vec<RangeClaim>, T), Unmet> {
    let (mut abandoned, mut revisions) = (Vec::new(), if is_refused(pool) { 0 } else { MOST_REVISIONS });
    loop {
        let ranges = &|walk: &Endless| guesser.range(walk);
        let fixed = pool.place_fixed(ranges);
        let solution = if abandoned.len() < MOST_ABANDONED {
            rayon::join(|| solve(pool, &fixed, ranges, &abandoned), &meanwhile).0
        } else {
            Solution::default()
        };
        let placement = pool.place_all(fixed, &solution, ranges);
        if revisions > 0 && guesser.revise(&placement, &solution, revisions > 2) {
            revisions -= 1;
            continue;
        }
        match pool.check(&placement, &solution, rigour) {
            // Forms are cut short by their size and number, so a set that was found in parts may not cover the whole.
            Err(Unmet::Variable(var)) => abandoned.push(var),
            judgement => {
                let shown = show(&Checked { pool, placement: &placement, judgement: judgement? });
                return Ok((solution, claimed_ranges(&placement), shown));
            }
        }
    }
}

fn claimed_ranges(placement: &Placement) -> Vec<RangeClaim> {
    let claims = placement.touches().iter().filter_map(|touch| {
        let (site, stops) = (touch.access.site, touch.access.sentinel.is_some());
        Some(RangeClaim { site, bytes: *touch.range.clone()?, address: touch.address.clone(), stops })
    });
    let mut seen = FxHashSet::default();
    claims.filter(|claim| seen.insert((claim.site, claim.address.clone(), claim.stops))).collect()
}

/// A solution as a certificate has it.
pub(crate) fn in_order(solution: &Solution) -> Vec<(Var, Vec<Form>)> {
    let mut pointers: Vec<_> = solution.iter().map(|(var, forms)| (*var, forms.clone())).collect();
    pointers.sort_unstable_by_key(|(var, _)| *var);
    pointers
}
