//! From violations to findings: whom to blame, and one finding for each cause.

use crate::messages::finding;
use crate::outcome::Owners;
use crate::{Code, Finding, Names, usage};
use aliasproof_rules::{Access, Checkable, Checked, Evidence, Root, Route, Rule, Shape, Touch, Violation};
use rayon::prelude::*;
use rustc_hash::{FxBuildHasher, FxHashSet};
use std::hash::{BuildHasher, Hash};

/// A violation, before it is known whether it will be shown.
pub(crate) struct Blame<'a> {
    pub violation: &'a Violation<'a>,
    pub code: Code,
    /// The function and the instruction that answer for it.
    pub function: u32,
    pub address: u32,
    /// What tells its cause from others of its kind in its function.
    cause: u64,
    /// The access that it is about, which may be in a callee.
    access: Option<u32>,
    /// The instruction whose finding this one only follows from, if there is one.
    follows_from: Option<u32>,
}

/// The function and the instruction that answer for an access. In a library, a function that is sound in itself is not
/// refused for what one of its callers passes.
pub fn culprit(program: &Checkable, access: &Access) -> (u32, u32) {
    access.passed_at.filter(|_| program.is_library()).unwrap_or((access.function, access.site))
}

/// Of two touches that clash, the one to blame and the other. The load is the access that goes wrong, and of two alike
/// in one function, the second.
pub(crate) fn blamed<'a>(rule: Rule, earlier: &'a Touch<'a>, later: &'a Touch<'a>) -> [&'a Touch<'a>; 2] {
    let blames_earlier = match (earlier.access.writes(), later.access.writes()) {
        _ if rule == Rule::PrivateSlotKept => earlier.access.route == Route::Pointer,
        (false, true) => true,
        (true, false) => false,
        _ => earlier.access.function == later.access.function && earlier.access.site > later.access.site,
    };
    if blames_earlier { [earlier, later] } else { [later, earlier] }
}

fn key(of: impl Hash) -> u64 {
    FxBuildHasher.hash_one(of)
}

impl<'a> Blame<'a> {
    fn of(checked: &Checked, owners: &Owners, violation: &'a Violation<'a>) -> Blame<'a> {
        let (program, &Violation { rule, function, site, .. }) = (checked.pool.program, violation);
        let code = Code::of(program, violation);
        let own =
            Blame { violation, code, function, address: site, cause: site.into(), access: None, follows_from: None };
        let of_access = |access: &Access, cause| {
            let (function, address) = culprit(program, access);
            Blame { function, address, cause, access: Some(access.site), ..own }
        };
        // One function's accesses to one object are one cause.
        let of_touch = |touch: &Touch| {
            let start =
                if touch.reach.root.is_none() { program.object(touch.reach.bytes.start as u32).start } else { 0 };
            of_access(touch.access, if rule == Rule::NoLitter { 0 } else { key((touch.reach.root, start)) })
        };
        match violation.evidence {
            Evidence::Slot { .. } if rule == Rule::CallerFrameFromEntry => Blame { cause: 0, ..own },
            Evidence::Slot { base, .. } => Blame { cause: base.into(), ..own },
            Evidence::Unwritten { start, .. } => Blame { cause: key(start), ..own },
            Evidence::Stray { access, ref cause, .. } if *cause.shape() == Shape::Lost => {
                Blame { follows_from: Some(cause.site()), ..of_access(access, 0) }
            }
            Evidence::Stray { access, ref address, .. } if rule == Rule::SeparateSteps => {
                of_access(access, key(usage::origin(program, address)))
            }
            Evidence::Stray { access, ref cause, .. } => of_access(access, cause.site().into()),
            Evidence::Touch(touch, _) if rule == Rule::LocalWritten => {
                Blame { follows_from: unchecked_store(checked, touch), ..of_touch(touch) }
            }
            Evidence::Touch(touch, _) => of_touch(touch),
            Evidence::Pair(earlier, later) => of_touch(blamed(rule, earlier, later)[0]),
            Evidence::Reliance(reliance) => {
                Blame { function: owners.of(site).unwrap_or(site), cause: key(format!("{reliance:?}")), ..own }
            }
            _ if rule == Rule::NoLitter => Blame { cause: 0, ..own },
            _ => own,
        }
    }
}

/// A store that was not placed, and may be what writes the bytes of `load`: a stray, or in a library one in a callee.
fn unchecked_store(checked: &Checked, load: &Touch) -> Option<u32> {
    let pool = checked.pool;
    let stray = checked.placement.strays().find(|access| access.writes()).map(|store| store.site);
    stray.or_else(|| {
        let Some(Root::Frame(function)) = load.reach.root.filter(|_| pool.program.is_library()) else { return None };
        let mut callees = pool.summary(function)?.callees.iter().filter_map(|callee| pool.summary(*callee));
        callees.find(|callee| callee.is_refused() || !callee.callees.is_empty()).map(|callee| callee.entry)
    })
}

/// The findings, and the functions that only suffer from one, each with the function at fault.
pub(crate) fn sort_out(checked: &Checked, owners: &Owners) -> (Vec<Finding>, Vec<(u32, u32)>) {
    let violations = checked.judgement.violations.par_iter().with_min_len(1024);
    let mut blames: Vec<Blame> = violations.map(|violation| Blame::of(checked, owners, violation)).collect();
    let mut seen = FxHashSet::default();
    blames.retain(|blame| {
        let code = matches!(blame.violation.evidence, Evidence::Stray { .. }).then_some(blame.code);
        blame.access.is_none() || seen.insert((blame.function, code, blame.cause, blame.follows_from.is_some()))
    });
    blames.sort_by_key(|blame| (blame.address, blame.function, blame.code));
    // A consequence is left out only if something else refuses the program.
    let is_cause = |blame: &&Blame| blame.follows_from.is_none() && blame.code != Code::UnprovedPointer;
    let first_cause = blames.iter().find(is_cause).map(|blame| blame.function);
    // A call is not at fault for an access that the callee is refused for itself.
    let own = blames.iter().filter(|blame| blame.follows_from.is_none() && blame.access == Some(blame.address));
    let own: FxHashSet<_> = own.map(|blame| (blame.address, blame.code)).collect();
    let (mut shown, mut consequences, mut causes) = (Vec::<Blame>::new(), Vec::new(), FxHashSet::default());
    for blame in blames {
        let in_callee = blame.access.filter(|site| *site != blame.address && own.contains(&(*site, blame.code)));
        let same_place = shown.last().filter(|last| {
            // A pointer that comes by too many calculations to follow has been reported for two of them.
            let is_explained = (last.code, blame.code) == (Code::TwoCalculations, Code::UnknownAddress);
            last.address == blame.address
                && (last.code == blame.code || is_explained || blame.code == Code::UnprovedPointer)
        });
        match (blame.follows_from.or(in_callee), first_cause, same_place) {
            (Some(site), Some(first), _) => consequences.push((blame.function, owners.of(site).unwrap_or(first))),
            (_, _, Some(shared)) => consequences.push((blame.function, shared.function)),
            _ if causes.insert((blame.function, blame.code, blame.cause)) => shown.push(blame),
            _ => {}
        }
    }
    let refused: FxHashSet<u32> = shown.iter().map(|blame| blame.function).collect();
    for (_, at_fault) in consequences.iter_mut().filter(|(_, at_fault)| !refused.contains(at_fault)) {
        *at_fault = shown.first().map_or(*at_fault, |blame| blame.function);
    }
    assert_eq!(shown.is_empty(), checked.judgement.violations.is_empty(), "a violation was left without a finding");
    (shown.par_iter().with_min_len(64).map(|blame| finding(checked.pool, blame)).collect(), consequences)
}
