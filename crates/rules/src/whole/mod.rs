//! The one rule that needs the whole program: two accesses that can touch the same live byte use the same calculation.
//!
//! The facts of all functions go into one pool. With the claimed [`Solution`] for its variables, each access becomes
//! touches: a calculation and the bytes that it can reach. One pass then checks that touches which overlap agree, that
//! the solution holds all that can flow into it, and that jumps go where they are claimed to.

mod assumptions;
mod choices;
mod confine;
mod conflict;
mod flow;
mod index;
mod jumps;
mod lend;
mod litter;
mod outcome;
mod place;
mod stretch;
mod terminator;
mod touch;

pub use flow::passes;
pub use index::Index;
pub use jumps::Destination;
pub use place::Placed;
pub use touch::{Footprint, Touch};

use crate::report::Report;
use crate::{Access, Callee, Code, Effect, Fact, Form, Outcome, Place, Program, Root, Shape, Solution, Summary, Var};
use rayon::prelude::*;
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::BTreeSet;

/// The checked functions, by entry.
pub type Summaries = FxHashMap<u32, Summary>;

/// The facts of every function that can run.
pub struct Pool<'a> {
    /// The program.
    pub program: &'a Program<'a>,
    summaries: &'a Summaries,
    /// The functions that the roots reach, in address order.
    functions: Vec<&'a Summary>,
    /// The code addresses that code outside the input may get hold of.
    escaped: FxHashSet<u32>,
    /// The functions that it starts.
    entered: FxHashSet<u32>,
    /// Their signatures, applied to what that code passes.
    entry_facts: Vec<Fact>,
    /// The marks whose addresses the code or the data has.
    named_marks: BTreeSet<u32>,
    /// For each function that uses its caller's frame, the stack pointers that it gets.
    stacks: FxHashMap<u32, Vec<&'a Form>>,
}

/// A claim about the whole program that does not hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Unmet {
    /// A function can run, and has no summary.
    #[error("the function at {0:#x} is missing")]
    Function(u32),
    /// More can flow into a variable than the solution says.
    #[error("the value at {:#x} can be a pointer that is not claimed for it", .0.site())]
    Variable(Var),
}

/// What became of some accesses.
#[derive(Default)]
pub struct Placement<'a> {
    touches: Vec<Touch<'a>>,
    /// The accesses that may reach any object, each with its calculation.
    anywhere: Vec<&'a Access>,
    /// The accesses that may be given a null pointer.
    null: Vec<u32>,
    strays: Vec<(&'a Access, place::Stray)>,
}

impl<'a> Placement<'a> {
    /// The touches.
    pub fn touches(&self) -> &[Touch<'a>] {
        &self.touches
    }

    /// The accesses that may reach any object.
    pub fn anywhere(&self) -> &[&'a Access] {
        &self.anywhere
    }

    /// The accesses that are refused on their own.
    pub fn strays(&self) -> impl Iterator<Item = &'a Access> {
        self.strays.iter().map(|(access, _)| *access)
    }

    fn append(&mut self, mut other: Placement<'a>) {
        self.touches.append(&mut other.touches);
        self.anywhere.append(&mut other.anywhere);
        self.null.append(&mut other.null);
        self.strays.append(&mut other.strays);
    }
}

impl<'a> Pool<'a> {
    /// Pools the functions that the program's roots and `more_roots` reach. `summaries` must have them all.
    pub fn new(program: &'a Program<'a>, summaries: &'a Summaries, more_roots: &[u32]) -> Result<Pool<'a>, Unmet> {
        let image = program.image;
        let mut open: Vec<u32> = program.roots().chain(more_roots.iter().copied()).collect();
        let (mut reached, mut called) = (FxHashSet::default(), FxHashSet::<u32>::default());
        let (roots, mut functions) = (open.clone(), Vec::new());
        while let Some(entry) = open.pop() {
            if reached.insert(entry) {
                let summary = summaries.get(&entry).ok_or(Unmet::Function(entry))?;
                open.extend(&summary.callees);
                called.extend(summary.callees.iter().filter(|callee| **callee != entry));
                functions.push(summary);
            }
        }
        functions.sort_unstable_by_key(|summary| summary.entry);
        let calls_out = functions
            .iter()
            .any(|summary| summary.trusted_calls.iter().any(|(callee, ..)| matches!(callee, Callee::Contract(_))));
        let escaped = image.code_pointers.iter().chain(functions.iter().flat_map(|summary| &summary.escaped_code));
        let mut escaped: FxHashSet<u32> = escaped.copied().filter(|_| program.is_open() || calls_out).collect();
        if calls_out && !program.is_library() {
            escaped.extend(program.data_words().filter(|word| image.function_starts.binary_search(word).is_ok()));
        }
        let named =
            image.symbols.iter().filter(|symbol| symbol.exported && program.is_open()).map(|symbol| symbol.address);
        let started =
            program.declarations.entries.iter().chain(more_roots).chain(&image.entry).chain(&escaped).copied();
        let uncalled = roots.into_iter().filter(|entry| !called.contains(entry));
        let entered: FxHashSet<u32> = named.chain(started).chain(uncalled).collect();
        let entry_facts = functions.iter().filter(|summary| entered.contains(&summary.entry)).flat_map(|summary| {
            let argument = |place| outside_argument(program, summary.entry, summary.frame.open, place);
            summary.signature.facts.iter().map(move |fact| fact.applied(program.follows_rebuilt, &mut { argument }))
        });
        let entry_facts = entry_facts.collect();
        let mut stacks: FxHashMap<u32, Vec<&Form>> = FxHashMap::default();
        for (callee, stack) in functions.iter().flat_map(|summary| &summary.lent_stacks) {
            stacks.entry(*callee).or_default().push(stack);
        }
        let mut named_marks: BTreeSet<u32> = functions.iter().flat_map(|summary| &summary.marks).copied().collect();
        if !program.is_library() {
            named_marks.extend(program.data_words().filter(|word| program.is_mark(*word)));
        }
        Ok(Pool { program, summaries, functions, escaped, entered, entry_facts, named_marks, stacks })
    }

    /// Every fact.
    pub fn facts(&self) -> impl Iterator<Item = &Fact> {
        self.functions.iter().flat_map(|summary| &summary.facts).chain(&self.entry_facts)
    }

    /// The functions that can run, in address order.
    pub fn functions(&self) -> &[&'a Summary] {
        &self.functions
    }

    /// Whether `function` has a finding that needs no other function.
    pub fn is_refused(&self, function: u32) -> bool {
        self.summaries.get(&function).is_some_and(Summary::is_refused)
    }

    /// Places the accesses whose addresses have no variables, and so need no solution.
    pub fn place_fixed(&self) -> Placement<'_> {
        self.place_all(None)
    }

    /// Places the other accesses.
    pub fn place_solved(&self, solution: &Solution) -> Placement<'_> {
        self.place_all(Some(solution))
    }

    /// Applies the rules for the whole program, given what [`Pool::place_fixed`] gave.
    pub fn check<'p>(&'p self, mut placement: Placement<'p>, solution: &Solution) -> Result<Outcome, Unmet> {
        placement.append(self.place_solved(solution));
        placement.end_walks(solution);
        let with_stores = || {
            let mut footprints = FxHashSet::default();
            let touches = placement.touches.iter().enumerate();
            let stores = Index::of(touches.filter(|(_, touch)| touch.writes() && footprints.insert(touch.footprint())));
            (self.check_flows(solution, &placement, &stores), stores)
        };
        let others = || {
            let reports = [self.stray_reports(&placement.strays), self.check_jumps(solution)];
            (reports, self.assumptions(&placement), self.choices(&placement))
        };
        let (mut conflicts, ((flows, stores), (others, assumptions, choices))) =
            rayon::join(|| self.conflicts(&placement), || rayon::join(with_stores, others));
        self.check_written(&placement, &stores, &mut conflicts);
        flows?;
        let own = self.functions.iter().flat_map(|summary| summary.reports.iter().cloned());
        let reports = own.chain(others.into_iter().flatten()).chain(conflicts.reports).chain(self.unmet_needs());
        let reports = reports.chain(self.check_litter(&placement)).collect();
        Ok(rayon::join(|| self.outcome(reports, assumptions, choices), || drop((placement, stores))).0)
    }

    /// Places the accesses that have variables if there is a solution, and else the others.
    fn place_all(&self, solution: Option<&Solution>) -> Placement<'_> {
        let accesses: Vec<&Access> =
            self.facts().filter_map(|fact| if let Fact::Access(access) = fact { Some(access) } else { None }).collect();
        let parts = accesses.par_chunks(1024).map(|accesses| {
            let mut part = Placement::default();
            for &access in accesses.iter().filter(|access| access.address.has_var() == solution.is_some()) {
                for address in
                    access.address.grounded_by(self.program.follows_rebuilt, &|var| Some(&solution?.get(&var)?[..]))
                {
                    self.place(access, address, &mut |placed| match placed {
                        Placed::At(touch) => part.touches.push(touch),
                        Placed::Anywhere => part.anywhere.push(access),
                        Placed::Null if access.effect == Effect::Lend => {}
                        Placed::Null => part.null.push(access.site),
                        Placed::Stray(stray) => part.strays.push((access, stray)),
                    });
                }
            }
            part
        });
        let mut all = Placement::default();
        let parts: Vec<_> = parts.collect();
        all.touches.reserve(parts.iter().map(|part| part.touches.len()).sum());
        parts.into_iter().for_each(|part| all.append(part));
        all
    }

    /// The function and the instruction that answer for an access. In a library, a function that is sound in itself
    /// is not refused for what one of its callers passes.
    pub fn culprit(&self, access: &Access) -> (u32, u32) {
        access.passed_at.filter(|_| self.program.is_library()).unwrap_or((access.function, access.site))
    }

    fn report_on(&self, access: &Access, code: Code, message: impl Into<String>) -> Report {
        let (function, site) = self.culprit(access);
        Report { access: Some(access.site), ..Report::new(function, site, code, message) }
    }

    fn is_called(&self, function: u32) -> bool {
        self.escaped.contains(&function) || self.functions.iter().any(|summary| summary.callees.contains(&function))
    }

    /// What a function needs of its caller, and no code outside the input can be held to.
    fn unmet_needs(&self) -> impl Iterator<Item = Report> {
        self.functions.iter().filter(|summary| self.entered.contains(&summary.entry)).filter_map(|summary| {
            let message = match &summary.interface {
                needs if needs.needs_rebuilt_stack => {
                    "it is started from outside, and needs a stack pointer that was rebuilt"
                }
                needs if needs.needs_address && is_started(self.program, summary.entry) => {
                    "it calculates from its own address, which no loader or interrupt passes"
                }
                _ if summary.needs_no_caller && self.is_called(summary.entry) => {
                    "it moves to a stack at a constant address, and is called again while that may be in use"
                }
                _ => return None,
            };
            Some(Report::new(summary.entry, summary.entry, Code::BrokenConvention, message))
        })
    }
}

/// Whether a loader or an interrupt starts `function`, rather than a call.
fn is_started(program: &Program, function: u32) -> bool {
    program.image.entry == Some(function) || (!program.is_library() && program.declarations.entries.contains(&function))
}

/// What code outside the input passes in `place`.
pub(crate) fn outside_argument(program: &Program, function: u32, is_open: bool, place: Place) -> Form {
    let is_called = !is_started(program, function);
    match place {
        Place::Reg(reg) if is_called && Some(reg) == program.abi.callee_address => {
            Form::new(Shape::Const(function), function)
        }
        // A loader passes pointers on the stack alone, and an interrupt passes none.
        Place::Reg(_) if !is_called => Form::unknown(function),
        // A pointer that runs through the caller's frame may come to the same word.
        Place::Slot(_) if is_open => stack_argument(program, function),
        _ => Form::new(Shape::Root(Root::Outside { origin: function, place: Some(place), field: None }), function),
    }
}

/// Any pointer that code outside the input passes on the stack.
fn stack_argument(program: &Program, function: u32) -> Form {
    Form::new(
        Shape::Root(Root::Outside { origin: function, place: Some(Place::Reg(program.abi.stack)), field: None }),
        function,
    )
}
