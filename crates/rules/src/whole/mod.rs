//! The one rule that needs the whole program: two accesses that can touch the same live byte use the same calculation.
//!
//! The facts of all functions go into one pool. With the claimed [`Solution`] for its variables, each access becomes
//! touches: a calculation and the bytes that it can reach. One pass then checks that touches which overlap agree, that
//! the solution holds all that can flow into it, and that jumps go where they are claimed to.

mod assumptions;
mod choices;
mod conflict;
mod flow;
mod index;
mod jumps;
mod outcome;
mod place;
mod touch;

pub use flow::passes;
pub use index::Index;
pub use jumps::Destination;
pub use place::Placed;
pub use touch::Touch;

use crate::report::Report;
use crate::{Access, Callee, Code, Effect, Fact, Form, Outcome, Place, Program, Root, Shape, Solution, Summary};
use rayon::prelude::*;
use rustc_hash::{FxHashMap, FxHashSet};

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
    /// For each function that uses its caller's frame, the stack pointers that it gets.
    stacks: FxHashMap<u32, Vec<&'a Form>>,
}

/// A claim about the whole program that does not hold.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Unmet(pub String);

/// What became of the accesses.
#[derive(Default)]
struct Placement<'a> {
    touches: Vec<Touch<'a>>,
    /// The accesses that may reach any object, each with its calculation.
    anywhere: Vec<&'a Access>,
    /// The accesses that may be given a null pointer.
    null: Vec<u32>,
    strays: Vec<(&'a Access, place::Stray)>,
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
                let summary =
                    summaries.get(&entry).ok_or_else(|| Unmet(format!("the function at {entry:#x} is missing")))?;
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
        let escaped: FxHashSet<u32> = escaped.copied().filter(|_| program.is_open() || calls_out).collect();
        let named =
            image.symbols.iter().filter(|symbol| symbol.exported && program.is_open()).map(|symbol| symbol.address);
        let started =
            program.declarations.entries.iter().chain(more_roots).chain(&image.entry).chain(&escaped).copied();
        let uncalled = roots.into_iter().filter(|entry| !called.contains(entry));
        let entered: FxHashSet<u32> = named.chain(started).chain(uncalled).collect();
        let entry_facts = functions.iter().filter(|summary| entered.contains(&summary.entry)).flat_map(|summary| {
            let argument = |place| outside_argument(program, summary.entry, place);
            summary.signature.facts.iter().map(move |fact| fact.applied(program.follows_rebuilt, &mut { argument }))
        });
        let entry_facts = entry_facts.collect();
        let mut stacks: FxHashMap<u32, Vec<&Form>> = FxHashMap::default();
        for (callee, stack) in functions.iter().flat_map(|summary| &summary.lent_stacks) {
            stacks.entry(*callee).or_default().push(stack);
        }
        Ok(Pool { program, summaries, functions, escaped, entered, entry_facts, stacks })
    }

    /// Every fact.
    pub fn facts(&self) -> impl Iterator<Item = &Fact> {
        self.functions.iter().flat_map(|summary| &summary.facts).chain(&self.entry_facts)
    }

    /// The functions that can run, in address order.
    pub fn functions(&self) -> &[&'a Summary] {
        &self.functions
    }

    /// Whether some function has a finding that needs no other.
    pub fn is_refused_already(&self) -> bool {
        self.functions.iter().any(|summary| !summary.reports.is_empty())
    }

    /// Applies the rules for the whole program.
    pub fn check(&self, solution: &Solution) -> Result<Outcome, Unmet> {
        let mut placement = self.place_all(solution);
        placement.touches.par_sort_by_key(|touch| (touch.object, touch.bytes.start));
        let stores = Index::of(placement.touches.iter().enumerate().filter(|(_, touch)| touch.writes()));
        let ((flows, conflicts), (assumptions, choices)) = rayon::join(
            || (self.check_flows(solution, &placement, &stores), self.conflicts(&placement, &stores)),
            || (self.assumptions(&placement), self.choices(&placement)),
        );
        flows?;
        let own = self.functions.iter().flat_map(|summary| summary.reports.iter().cloned());
        let strays = self.stray_reports(&placement.strays);
        let reports = own.chain(strays).chain(conflicts).chain(self.check_jumps(solution)).chain(self.unmet_needs());
        Ok(self.outcome(reports.collect(), assumptions, choices))
    }

    fn place_all(&self, solution: &Solution) -> Placement<'_> {
        let accesses: Vec<&Access> =
            self.facts().filter_map(|fact| if let Fact::Access(access) = fact { Some(access) } else { None }).collect();
        let parts = accesses.par_chunks(1024).map(|accesses| {
            let mut part = Placement::default();
            for &access in accesses {
                for address in access.address.grounded(solution, self.program.follows_rebuilt) {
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
        for part in parts.collect::<Vec<_>>() {
            all.touches.extend(part.touches);
            all.anywhere.extend(part.anywhere);
            all.null.extend(part.null);
            all.strays.extend(part.strays);
        }
        all
    }

    /// The function and the instruction that answer for an access. In a library, a function that is sound in itself
    /// is not refused for what one of its callers passes.
    fn culprit(&self, access: &Access) -> (u32, u32) {
        access.passed_at.filter(|_| self.program.is_library()).unwrap_or((access.function, access.site))
    }

    fn report_on(&self, access: &Access, code: Code, message: impl Into<String>) -> Report {
        let (function, site) = self.culprit(access);
        Report { access: Some(access.site), ..Report::new(function, site, code, message) }
    }

    /// What a function needs of its caller, and no code outside the input can be held to.
    fn unmet_needs(&self) -> impl Iterator<Item = Report> {
        self.functions.iter().filter(|summary| self.entered.contains(&summary.entry)).filter_map(|summary| {
            let message = match &summary.interface {
                needs if needs.needs_rebuilt_stack => {
                    "it is started from outside, and needs a stack pointer that was rebuilt"
                }
                needs if needs.needs_address && self.program.image.entry == Some(summary.entry) => {
                    "it calculates from its own address, which no loader passes"
                }
                _ => return None,
            };
            Some(Report::new(summary.entry, summary.entry, Code::BrokenConvention, message))
        })
    }
}

/// What code outside the input passes in `place`.
fn outside_argument(program: &Program, function: u32, place: Place) -> Form {
    let is_called = program.image.entry != Some(function);
    match place {
        Place::Reg(reg) if is_called && Some(reg) == program.abi.callee_address => {
            Form::new(Shape::Const(function), function)
        }
        // A loader passes pointers on the stack alone, and an interrupt passes none.
        Place::Reg(_) if !is_called || (!program.is_library() && program.declarations.entries.contains(&function)) => {
            Form::unknown(function)
        }
        _ => Form::new(Shape::Root(Root::Outside { origin: function, place: Some(place), field: None }), function),
    }
}
