//! Checking given claims: each function once, then the whole program once.
//!
//! Each function is walked with the interfaces of those before it and those that are claimed, has no gap, and keeps to
//! its own claim. Every function that can run is among them. The claimed forms and ranges then go to the pool.

use crate::{
    Annotation, Checkable, Endless, Form, Gap, Interface, Judgement, Placement, Pool, Rebuilder, Rigour, Setting,
    Signature, Solution, Summaries, Summary, Var, conclude, walk,
};
use aliasproof_isa::Reg;
use rustc_hash::{FxHashMap, FxHashSet};
use serde::{Deserialize, Serialize};
use std::ops::Range;

/// All that a proof by the rules claims. None of it is trusted.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Claims {
    /// The claims about the program as a whole.
    pub setting: Setting,
    /// The functions that are checked as entry points beyond those that the file names.
    pub roots: Vec<u32>,
    /// The functions, each after those that it calls, unless these have a claimed interface.
    pub annotations: Vec<Annotation>,
    /// The calculations of each variable.
    pub pointers: Vec<(Var, Vec<Form>)>,
    /// Where the walks end.
    pub ranges: Vec<RangeClaim>,
}

/// An access stays within `bytes` whenever it has one of the calculations of `address`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[allow(missing_docs)]
pub struct RangeClaim {
    pub site: u32,
    pub address: Form,
    /// Whether this is the claim for the times that it is known to stop at a zero.
    pub stops: bool,
    /// Addresses, or distances from the form's root.
    pub bytes: Range<i64>,
}

/// A claim that is false, or one that is needed and missing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unmet {
    /// The routine at this address does not rebuild addresses.
    Rebuilder(u32),
    /// This function's annotation is malformed or repeated.
    Annotation(u32),
    /// This function's annotation has a gap.
    Gap(u32, Gap),
    /// This function does not keep to its claimed interface.
    Interface(u32),
    /// This function can run, and has no annotation.
    Function(u32),
    /// Code outside the input or a trap can start this code, and it is no root.
    Entry(u32),
    /// A claimed form is malformed.
    Form,
    /// More can flow into a variable than is claimed.
    Variable(Var),
}

/// The rules' verdict, with all that it is about.
#[allow(missing_docs)]
pub struct Checked<'a> {
    pub pool: &'a Pool<'a>,
    pub placement: &'a Placement<'a>,
    pub judgement: Judgement<'a>,
}

impl Claims {
    /// Checks the claims of `program`, and gives `show` the verdict.
    pub fn check<T>(
        &self,
        mut program: Checkable,
        rigour: Rigour,
        show: impl FnOnce(&Checked) -> T,
    ) -> Result<T, Unmet> {
        let summaries = self.check_functions(&mut program)?;
        let pool = Pool::new(&program, &summaries, &self.roots)?;
        if let Some(address) = pool.unchecked_entries().first() {
            return Err(Unmet::Entry(*address));
        }
        let solution: Solution = self.pointers.iter().cloned().collect();
        if solution.values().flatten().any(|form| !form.is_well_formed()) {
            return Err(Unmet::Form);
        }
        let claimed: FxHashMap<_, _> =
            self.ranges.iter().map(|it| ((it.site, it.address.clone(), it.stops), &it.bytes)).collect();
        let ranges = &|walk: &Endless| claimed.get(&walk.key()).map(|bytes| (*bytes).clone());
        let placement = pool.place_all(pool.place_fixed(ranges), &solution, ranges);
        let judgement = pool.check(&placement, &solution, rigour)?;
        Ok(show(&Checked { pool: &pool, placement: &placement, judgement }))
    }

    /// Gives `program` the claimed setting, and checks each function of it.
    pub fn check_functions(&self, program: &mut Checkable) -> Result<Summaries, Unmet> {
        let Setting { follows_rebuilt, follows_jumps, trusts_steps, .. } = self.setting;
        (program.follows_rebuilt, program.follows_jumps, program.trusts_steps) =
            (follows_rebuilt, follows_jumps, trusts_steps);
        if let Some((entry, link)) = self.setting.rebuilder {
            let proved = link.is_general().then(|| Rebuilder::prove(program.image, entry, link)).flatten();
            program.rebuilder = Some(proved.ok_or(Unmet::Rebuilder(entry))?);
        }
        let program = &*program;
        let (mut claimed, mut entries) = (FxHashMap::<u32, (&Interface, Signature)>::default(), FxHashSet::default());
        for annotation in &self.annotations {
            if !entries.insert(annotation.entry) || !is_well_formed(annotation) {
                return Err(Unmet::Annotation(annotation.entry));
            }
            if let Some(interface) = &annotation.interface {
                claimed.insert(annotation.entry, (interface, Signature::claimed(program, annotation.entry, interface)));
            }
        }
        let mut summaries = Summaries::default();
        for annotation in &self.annotations {
            let callee = |entry: u32| match claimed.get(&entry) {
                Some((interface, signature)) => Some((*interface, signature)),
                None => summaries.get(&entry).map(|summary| (&summary.interface, &summary.signature)),
            };
            let (interfaces, signatures) =
                (|entry| callee(entry).map(|known| known.0), |entry| callee(entry).map(|known| known.1));
            let trace = walk(program, annotation, &interfaces, None);
            if let Some(gap) = trace.gaps.first() {
                return Err(Unmet::Gap(annotation.entry, *gap));
            }
            let concluded = conclude(program, annotation, &trace);
            if annotation.interface.as_ref().is_some_and(|claim| !claim.covers(&concluded.0)) {
                return Err(Unmet::Interface(annotation.entry));
            }
            let summary = Summary::new(program, annotation, &trace, concluded, &signatures);
            summaries.insert(annotation.entry, Box::new(summary));
        }
        Ok(summaries)
    }
}

fn is_well_formed(annotation: &Annotation) -> bool {
    let claimed = annotation.interface.iter().flat_map(|claim| claim.reads.iter().chain(&claim.writes));
    let mut blocks = annotation.blocks.clone();
    blocks.sort_unstable();
    blocks.dedup();
    let preserves_zero = annotation.interface.as_ref().is_none_or(|claim| claim.preserved.contains(Reg::ZERO));
    blocks.len() == annotation.blocks.len()
        && preserves_zero
        && annotation.incoming.iter().chain(claimed).all(|used| used.is_possible())
}
