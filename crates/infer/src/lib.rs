//! Inference: it proposes an annotation, and the rules decide.
//!
//! Nothing here needs to be trusted. Each function's annotation is grown from the gaps that the rules report
//! (`settle`), callees first (`schedule`). The pointers that only the whole program decides are then solved for
//! (`solve`), which may show further targets of calls (`link`). The verdict is that of the rules' last pass.

mod callees;
mod candidates;
mod dead_ends;
mod flow;
mod forecast;
mod forms;
mod guess;
mod judge;
mod layout;
mod link;
mod listing;
mod migrate;
mod proof;
mod rebuilders;
mod schedule;
mod settle;
mod solve;

pub use aliasproof_rules::Number;
pub use flow::{Flow, Moment};
pub use listing::{Cell, Event, Listing, Row};
pub use migrate::current;
pub use proof::{Proof, Seal, prove};

use aliasproof_load::{Declarations, Image};
use aliasproof_report::usage::Usage;
use aliasproof_report::{Bounds, Certificate, Code, Finding, Invalid, Outcome};
use aliasproof_rules::{Checkable, Claims, Form, Pool, RangeClaim, Rigour, Solution, Targets, Unmet};
use guess::Guesser;
use rustc_hash::FxHashMap;
use schedule::Functions;
use std::ops::Deref;
use std::sync::OnceLock;

/// The most bytes of code that are analysed.
pub const MOST_CODE: u64 = 64 << 20;
/// The most times that further targets of calls are linked in.
const MOST_LINKS: usize = 32;
/// The same in a program that is refused anyway, if it has no more than `LARGEST_RELINKED` instructions.
const MOST_LINKS_WHEN_REFUSED: usize = 2;
const LARGEST_RELINKED: usize = 20_000;

/// Why a program is not analysed.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum TooLarge {
    /// It has more than [`MOST_CODE`] bytes of code.
    #[error("the program has {0} bytes of code, and the limit is {MOST_CODE}")]
    Code(u64),
    /// Its functions run through the same code too many times over.
    #[error("the program's functions share so much code that checking each on its own would take too long")]
    SharedCode,
    /// Its call graph kept growing.
    #[error("the program's call graph did not settle")]
    CallGraph,
    /// The rules did not accept what was proposed, which is a fault in this tool.
    #[error("the rules did not accept the inferred annotation: {0}")]
    Unmet(Invalid),
}

/// A program with an annotation for each function.
#[derive(Debug)]
pub struct Walks<'a> {
    program: Checkable<'a>,
    functions: Functions,
    rigour: Rigour,
}

/// A program with its annotation and the rules' verdict on it.
#[derive(Debug)]
pub struct Analysis<'a> {
    walks: Walks<'a>,
    roots: Vec<u32>,
    solution: Solution,
    ranges: Vec<RangeClaim>,
    outcome: Outcome,
    /// How the whole program uses each constant, for listings.
    constants: OnceLock<FxHashMap<Form, Usage>>,
}

/// A verdict, with what a further round could take in.
struct Judged {
    solution: Solution,
    ranges: Vec<RangeClaim>,
    outcome: Outcome,
    /// The jumps that have more targets than were claimed, by function and instruction.
    unlinked: Vec<((u32, u32), Targets)>,
    /// The code that an unresolved call may reach.
    candidates: Vec<u32>,
}

/// Whether to link in further targets after `outcome`, for the time that `links` counts.
fn is_worth_linking(outcome: &Outcome, links: usize) -> bool {
    let is_of_targets =
        |finding: &Finding| matches!(finding.code, Code::UnresolvedJump | Code::UnknownCallee | Code::UnprovedPointer);
    let is_cheap = links <= MOST_LINKS_WHEN_REFUSED && outcome.instructions <= LARGEST_RELINKED;
    is_cheap || outcome.findings.iter().all(is_of_targets)
}

/// Infers an annotation and has the rules check it. `progress` is told how many functions are done.
pub fn analyse<'a>(
    image: &'a Image,
    declarations: &Declarations,
    progress: &(dyn Fn(usize) + Sync),
) -> Result<Analysis<'a>, TooLarge> {
    analyse_as(image, declarations, Rigour::Usual, progress)
}

/// The same, with a choice of what may be assumed.
pub fn analyse_as<'a>(
    image: &'a Image,
    declarations: &Declarations,
    rigour: Rigour,
    progress: &(dyn Fn(usize) + Sync),
) -> Result<Analysis<'a>, TooLarge> {
    let first = analyse_with(image, declarations, rigour, false, progress)?;
    if !first.may_hold_without_symbols() {
        return Ok(first);
    }
    let second = analyse_with(image, declarations, rigour, true, progress);
    Ok(second.ok().filter(|second| second.outcome.findings.is_empty()).unwrap_or(first))
}

/// The same, with a choice of whether a jump into another function is followed or is a tail call.
fn analyse_with<'a>(
    image: &'a Image,
    declarations: &Declarations,
    rigour: Rigour,
    follows_jumps: bool,
    progress: &(dyn Fn(usize) + Sync),
) -> Result<Analysis<'a>, TooLarge> {
    let judged = |follows_rebuilt| {
        let mut program = Checkable::new(image, declarations);
        (program.follows_rebuilt, program.follows_jumps) = (follows_rebuilt, follows_jumps);
        // On a thread of the pool, the many small parallel steps need not wake one each.
        rayon::scope(|_| Walks { rigour, ..Walks::new(program, progress)? }.judge(progress))
    };
    let first = judged(false)?;
    // If some memory is not canonical, the rebuilt pointers must be shown to keep away from it.
    let is_mixed =
        first.outcome.findings.iter().any(|finding| {
            matches!(finding.code, Code::TwoCalculations | Code::UnknownAddress | Code::UnprovedPointer)
        });
    if first.program.rebuilder.is_none() || !is_mixed || first.functions.summaries.values().any(|it| it.is_refused()) {
        return Ok(first);
    }
    Ok(judged(true).ok().filter(|second| second.outcome.findings.is_empty()).unwrap_or(first))
}

impl<'a> Walks<'a> {
    fn new(mut program: Checkable<'a>, progress: &(dyn Fn(usize) + Sync)) -> Result<Walks<'a>, TooLarge> {
        let code = program
            .image
            .segments
            .iter()
            .filter(|segment| segment.executable)
            .map(|segment| segment.bytes.len() as u64)
            .sum();
        if code > MOST_CODE {
            return Err(TooLarge::Code(code));
        }
        let mut functions = Functions::new(&program);
        functions.discover(&program, program.roots())?;
        program.rebuilder = functions.rebuilders.first();
        functions.discover(&program, program.roots())?;
        functions.check(&program, progress)?;
        Ok(Walks { program, functions, rigour: Rigour::Usual })
    }

    /// Has the rules judge the whole program, with all the targets of calls that can be found.
    fn judge(mut self, progress: &(dyn Fn(usize) + Sync)) -> Result<Analysis<'a>, TooLarge> {
        let mut roots = Vec::new();
        let mut judged = self.judge_from(&mut roots, false, progress)?;
        for links in 1..=MOST_LINKS {
            if judged.unlinked.is_empty() || !is_worth_linking(&judged.outcome, links) {
                break;
            }
            self.functions.link(judged.unlinked);
            judged = self.judge_from(&mut roots, false, progress)?;
        }
        // The program is refused for a call that may go anywhere, so the user may as well hear of all that it could reach.
        if !judged.candidates.is_empty() {
            roots.extend(&judged.candidates);
            self.functions.discover(&self.program, judged.candidates)?;
            judged = self.judge_from(&mut roots, true, progress)?;
        }
        let Judged { solution, ranges, outcome, .. } = judged;
        Ok(Analysis { walks: self, roots, solution, ranges, outcome, constants: OnceLock::new() })
    }

    /// Adds to `roots` the code whose address escapes, and if it `searches`, the code that only may be reached.
    fn judge_from(
        &mut self,
        roots: &mut Vec<u32>,
        searches: bool,
        progress: &(dyn Fn(usize) + Sync),
    ) -> Result<Judged, TooLarge> {
        let Walks { program, functions, rigour } = self;
        let unmet = |unmet: Unmet| TooLarge::Unmet(Invalid::unmet(program, unmet));
        loop {
            functions.check(program, progress)?;
            let pool = Pool::new(program, &functions.summaries, roots).map_err(unmet)?;
            let mut unreached = pool.unchecked_entries();
            if program.image.relocatable && unreached.is_empty() {
                unreached = candidates::labelled(&pool, roots);
            }
            if searches && unreached.is_empty() {
                unreached = candidates::unreached(&pool, roots);
            }
            if !unreached.is_empty() {
                roots.extend(&unreached);
                functions.discover(program, unreached)?;
                continue;
            }
            let hints = &|entry| functions.found.get(&entry).map(|function| &function.hints);
            let (solution, ranges, outcome) =
                judge::judged(&pool, Guesser::new(&pool, hints), *rigour).map_err(unmet)?;
            let claim = |(function, site): (u32, u32)| functions.found.get(&function)?.annotation.targets.get(&site);
            let unlinked = is_worth_linking(&outcome, 1).then(|| link::targets(&pool, &solution)).into_iter().flatten();
            let unlinked = unlinked.filter_map(|(jump, found)| Some((jump, link::extended(claim(jump), found)?)));
            let is_cut_short = outcome.findings.iter().any(|finding| finding.code == Code::UnresolvedJump);
            let wants_more = is_cut_short && !searches && !program.is_library();
            let candidates = if wants_more { candidates::unreached(&pool, roots) } else { Vec::new() };
            return Ok(Judged { unlinked: unlinked.collect(), solution, ranges, outcome, candidates });
        }
    }

    /// The program, with its rebuilder if it has one.
    pub fn program(&self) -> &Checkable<'a> {
        &self.program
    }
}

impl<'a> Deref for Analysis<'a> {
    type Target = Walks<'a>;

    fn deref(&self) -> &Walks<'a> {
        &self.walks
    }
}

impl Analysis<'_> {
    /// Whether this is a refusal that the symbols of the code may have caused. They are only hints at where functions
    /// start, so a proof that is found once they are stripped must be found with them too.
    fn may_hold_without_symbols(&self) -> bool {
        let returns = |entry: &u32| self.interface(*entry).is_some_and(|interface| interface.returns);
        // A wrong stack pointer at a return is wrong in whichever function that is followed.
        let is_final = |finding: &Finding| {
            let summary = self.functions.summaries.get(&finding.function);
            finding.code == Code::StackRestoredByArithmetic
                && summary.is_some_and(|it| it.interface.returns && it.callees.iter().all(returns))
        };
        let (program, findings) = (&self.program, &self.outcome.findings);
        !findings.is_empty()
            && !program.is_open()
            && !program.image.function_starts.is_empty()
            && !findings.iter().any(is_final)
    }

    /// The rules' verdict.
    pub fn outcome(&self) -> &Outcome {
        &self.outcome
    }

    /// The calculations that each variable can hold.
    pub fn solution(&self) -> &Solution {
        &self.solution
    }

    /// All that was claimed. It verifies if and only if the program is certified.
    pub fn certificate(&self) -> Certificate {
        Certificate::of_rules(&self.program, self.claims(), &self.outcome)
    }

    /// The bytes that it claims for each access, from a fresh check of its claims.
    pub fn bounds(&self) -> Result<Bounds, Invalid> {
        let program = Checkable::new(self.program.image, &self.program.declarations);
        self.claims().check(program, self.rigour, Bounds::of).map_err(|unmet| Invalid::unmet(&self.program, unmet))
    }

    fn claims(&self) -> Claims {
        let is_reached = |entry: &&u32| self.outcome.functions.binary_search_by_key(*entry, |it| it.address).is_ok();
        let functions =
            self.functions.order.iter().filter(is_reached).filter_map(|entry| self.functions.found.get(entry));
        Claims {
            setting: self.program.setting(),
            roots: self.roots.clone(),
            annotations: functions.map(|function| function.annotation.clone()).collect(),
            pointers: judge::in_order(&self.solution),
            ranges: self.ranges.clone(),
        }
    }
}
