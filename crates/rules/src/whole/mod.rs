//! The one rule that needs the whole program: two accesses that can touch the same live byte use the same calculation.
//!
//! The facts of all functions go into one pool. With the claimed [`Solution`] for its variables, each access becomes
//! touches: a calculation and the bytes that it can reach. One pass then checks that touches which overlap agree, that
//! the solution holds all that can flow into it, and that jumps go where they are claimed to.

mod base;
mod conflict;
mod entries;
mod faults;
mod flow;
mod handlers;
mod index;
mod jumps;
mod life;
mod litter;
mod loader;
mod place;
mod reliance;
mod stacks;
mod terminator;
mod touch;

use entries::stack_argument;
pub(crate) use entries::{outside_argument, thread};
pub use flow::passes;
pub use index::Index;
pub use jumps::Destination;
pub use place::{Endless, Placed, Ranges, Stray};
pub use reliance::Reliance;
pub use touch::{Footprint, Touch};

use crate::ranges::merged;
use crate::{
    Access, Checkable, Effect, Evidence, Fact, Form, Rebuilder, Root, Rule, Shape, Solution, Summary, Unmet, Violation,
};
use aliasproof_isa::Service;
use rayon::prelude::*;
use rustc_hash::{FxHashMap, FxHashSet};
use std::ops::Range;
use std::sync::OnceLock;

/// The checked functions, by entry.
pub type Summaries = FxHashMap<u32, Box<Summary>>;

/// The facts of every function that can run.
pub struct Pool<'a> {
    /// The program.
    pub program: &'a Checkable<'a>,
    summaries: &'a Summaries,
    /// The functions that the roots reach, in address order.
    functions: Vec<&'a Summary>,
    /// The code addresses that code outside the input may get hold of.
    escaped: FxHashSet<u32>,
    /// The functions that it starts.
    entered: FxHashSet<u32>,
    /// Their signatures, applied to what that code passes.
    entry_facts: Vec<Fact>,
    /// The entries that the program's traps can go to.
    vectors: FxHashSet<u32>,
    /// For each function that uses its caller's frame, the stack pointers that it gets.
    stacks: FxHashMap<u32, Vec<&'a Form>>,
    /// The least size that each system call for new memory is known to ask for.
    allocations: FxHashMap<u32, Option<u32>>,
    handed_out: OnceLock<Vec<(i32, Form)>>,
}

/// Whether a verdict may rest on the model's third assumption, that pointers behave.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Rigour {
    /// It may.
    #[default]
    Usual,
    /// Each use of it is a violation.
    Strict,
}

impl Rigour {
    /// The one that a switch for strictness stands for.
    pub fn of(is_strict: bool) -> Rigour {
        if is_strict { Rigour::Strict } else { Rigour::Usual }
    }
}

/// The verdict of the rules.
pub struct Judgement<'a> {
    /// The program is certified if and only if there is none.
    pub violations: Vec<Violation<'a>>,
    /// What that rests on, each with the instructions that rely on it in order; none where the whole program does.
    pub reliances: reliance::Reliances,
}

/// What became of some accesses.
#[derive(Default)]
pub struct Placement<'a> {
    touches: Vec<Touch<'a>>,
    anywhere: Vec<&'a Access>,
    null: Vec<u32>,
    unwritten: Vec<u32>,
    strays: Vec<(&'a Access, Stray)>,
}

impl<'a> Placement<'a> {
    /// The touches. Those of [`Pool::place_all`] are in order of root and first byte.
    pub fn touches(&self) -> &[Touch<'a>] {
        &self.touches
    }

    /// Those at constant addresses, if they are in order.
    pub fn constants(&self) -> impl Iterator<Item = &Touch<'a>> {
        self.touches.iter().take_while(|touch| touch.reach.root.is_none())
    }

    /// The accesses that may go anywhere.
    pub fn anywhere(&self) -> &[&'a Access] {
        &self.anywhere
    }

    /// One of those that writes.
    pub fn wild_store(&self) -> Option<&'a Access> {
        self.anywhere.iter().copied().find(|access| access.writes())
    }

    /// The instructions that may use a null pointer.
    pub fn null(&self) -> &[u32] {
        &self.null
    }

    /// The accesses that are refused on their own.
    pub fn strays(&self) -> impl Iterator<Item = &'a Access> {
        self.strays.iter().map(|(access, _)| *access)
    }

    fn add(&mut self, access: &'a Access, placed: Placed<'a>) {
        match placed {
            Placed::At(touch) => self.touches.push(touch),
            Placed::Anywhere => self.anywhere.push(access),
            Placed::Null => self.null.extend((access.effect != Effect::Lend).then_some(access.site)),
            Placed::Unwritten => self.unwritten.push(access.site),
            Placed::NotLent => {}
            Placed::Stray(stray) => self.strays.push((access, stray)),
        }
    }

    fn append(&mut self, mut other: Placement<'a>) {
        self.touches.append(&mut other.touches);
        self.anywhere.append(&mut other.anywhere);
        self.null.append(&mut other.null);
        self.unwritten.append(&mut other.unwritten);
        self.strays.append(&mut other.strays);
    }
}

impl<'a> Pool<'a> {
    /// Pools the functions that the program's roots and `more_roots` reach. `summaries` must have them all.
    pub fn new(program: &'a Checkable<'a>, summaries: &'a Summaries, more_roots: &[u32]) -> Result<Pool<'a>, Unmet> {
        let image = program.image;
        let mut open: Vec<u32> = program.roots().chain(more_roots.iter().copied()).collect();
        let (mut reached, mut called) = (FxHashSet::default(), FxHashSet::<u32>::default());
        let (roots, mut functions) = (open.clone(), Vec::new());
        while let Some(entry) = open.pop() {
            if reached.insert(entry) {
                let summary = summaries.get(&entry).ok_or(Unmet::Function(entry))?;
                open.extend(&summary.callees);
                called.extend(summary.callees.iter().filter(|callee| **callee != entry));
                functions.push(&**summary);
            }
        }
        functions.sort_unstable_by_key(|summary| summary.entry);
        let escaped = entries::escaped(program, &functions);
        let named =
            image.symbols.iter().filter(|symbol| symbol.exported && program.is_open()).map(|symbol| symbol.address);
        let vectors = handlers::vectors(program, &functions);
        let started = program
            .declarations
            .entries
            .iter()
            .chain(more_roots)
            .chain(&image.entry)
            .chain(&escaped)
            .chain(&vectors)
            .copied();
        let uncalled = roots.into_iter().filter(|entry| !called.contains(entry));
        let entered: FxHashSet<u32> = named.chain(started).chain(uncalled).collect();
        let entry_facts = functions.iter().filter(|summary| entered.contains(&summary.entry)).flat_map(|summary| {
            let argument = |place| match vectors.contains(&summary.entry) {
                true => Form::unknown(summary.entry),
                false => outside_argument(program, summary.entry, summary.frame.open, place),
            };
            summary.signature.facts.iter().map(move |fact| fact.applied(program.follows_rebuilt, &mut { argument }))
        });
        let entry_facts = entry_facts.collect();
        let mut stacks: FxHashMap<u32, Vec<&Form>> = FxHashMap::default();
        for (callee, stack) in functions.iter().flat_map(|summary| &summary.lent_stacks) {
            stacks.entry(*callee).or_default().push(stack);
        }
        let mut allocations = FxHashMap::<u32, Option<u32>>::default();
        for &(site, size) in functions.iter().flat_map(|summary| &summary.allocations) {
            allocations.entry(site).and_modify(|least| *least = size.min(*least)).or_insert(size);
        }
        let handed_out = OnceLock::new();
        Ok(Pool {
            program,
            summaries,
            functions,
            escaped,
            entered,
            entry_facts,
            vectors,
            stacks,
            allocations,
            handed_out,
        })
    }

    /// Every fact.
    pub fn facts(&self) -> impl Iterator<Item = &Fact> {
        self.functions.iter().flat_map(|summary| &summary.facts).chain(&self.entry_facts)
    }

    /// The functions that can run, in address order.
    pub fn functions(&self) -> &[&'a Summary] {
        &self.functions
    }

    /// The summary of the function at `entry`.
    pub fn summary(&self, entry: u32) -> Option<&'a Summary> {
        self.summaries.get(&entry).map(Box::as_ref)
    }

    /// Whether code outside the input, a loader or a trap starts the function at `entry`.
    pub fn is_entered(&self, entry: u32) -> bool {
        self.entered.contains(&entry)
    }

    /// If `root` is memory from a system call, its size where that is known.
    pub fn allocated(&self, root: Option<Root>) -> Option<Option<u32>> {
        let Some(Root::Fresh(site)) = root else { return None };
        self.allocations.get(&site).copied()
    }

    /// The system calls that may be for `service`.
    fn calls_for(&self, service: Service) -> impl Iterator<Item = u32> {
        let is_it = move |number| self.program.abi.system_call.service(number) == Some(service);
        let calls = self.functions.iter().flat_map(|summary| &summary.system_calls);
        calls.filter(move |(_, number)| number.is_none_or(is_it)).map(|(site, _)| *site)
    }

    /// The rebuilder, if anything calls it.
    pub fn rebuilder(&self) -> Option<&Rebuilder> {
        self.program.rebuilder.as_ref().filter(|_| self.functions.iter().any(|summary| summary.uses_rebuilder))
    }

    /// All the code that can run, in address order.
    pub fn reached_code(&self) -> Vec<Range<u32>> {
        let rebuilder = self.rebuilder().into_iter().flat_map(|rebuilder| &rebuilder.reached);
        merged(self.functions.iter().flat_map(|summary| &summary.reached).chain(rebuilder).cloned().collect())
    }

    /// Places the accesses whose addresses have no variables, and so need no solution.
    pub fn place_fixed(&self, ranges: &Ranges) -> Placement<'_> {
        self.place_some(Placement::default(), None, ranges)
    }

    /// Adds the other accesses to what [`Pool::place_fixed`] gave, and puts the touches in order.
    pub fn place_all<'p>(&'p self, fixed: Placement<'p>, solution: &Solution, ranges: &Ranges) -> Placement<'p> {
        let mut all = self.place_some(fixed, Some(solution), ranges);
        all.touches.par_sort_by_key(|touch| (touch.reach.root, touch.reach.bytes.start));
        all
    }

    /// Adds to `all` the accesses that have variables if there is a solution, and else the others.
    fn place_some<'p>(&'p self, mut all: Placement<'p>, solution: Option<&Solution>, ranges: &Ranges) -> Placement<'p> {
        let lists: Vec<&Vec<Fact>> = self.functions.iter().map(|it| &it.facts).chain([&self.entry_facts]).collect();
        let parts = lists.par_chunks(16).map(|lists| {
            let mut part = Placement::default();
            let accesses = lists.iter().copied().flatten().filter_map(Fact::access);
            for access in accesses.filter(|access| access.address.has_var() == solution.is_some()) {
                let addresses =
                    access.address.grounded_by(self.program.follows_rebuilt, &|var| Some(&solution?.get(&var)?[..]));
                // An access with no calculation of its own to be checked by is refused, so that it cannot vanish.
                if access.effect != Effect::Lend && addresses.iter().all(|address| *address.shape() == Shape::Unwritten)
                {
                    part.add(
                        access,
                        place::stray(Rule::KnownAddress, &access.address, &Form::new(Shape::Lost, access.site)),
                    );
                }
                for address in addresses {
                    self.place(access, address, ranges, &mut |placed| part.add(access, placed));
                }
            }
            part
        });
        let parts: Vec<_> = parts.collect();
        all.touches.reserve(parts.iter().map(|part| part.touches.len()).sum());
        parts.into_iter().for_each(|part| all.append(part));
        all
    }

    /// Applies the rules for the whole program to what [`Pool::place_all`] gave for `solution`.
    pub fn check<'p>(
        &'p self,
        placement: &'p Placement<'p>,
        solution: &Solution,
        rigour: Rigour,
    ) -> Result<Judgement<'p>, Unmet> {
        let with_stores = || {
            let stores = Index::of_stores(&placement.touches);
            self.check_flows(solution, placement, &stores)?;
            Ok((self.check_written(placement, &stores), self.reliances(placement, &stores, solution)))
        };
        let others = || {
            [
                self.check_jumps(solution),
                self.check_entries(),
                self.check_common_pointers(placement),
                self.check_stack_arguments(placement),
                self.check_handlers(placement),
                self.check_rereads(placement),
                self.check_room_for_handlers(placement),
                self.check_litter(placement),
                self.check_fixed_stacks(placement),
                self.check_loaders_words(placement),
            ]
        };
        let own = self.functions.iter().flat_map(|it| it.violations.iter().cloned());
        let strays = placement.strays.iter().map(|(access, Stray { rule, address, cause })| {
            Violation::of(*rule, access, Evidence::Stray { access, address: address.clone(), cause: cause.clone() })
        });
        let rest = || rayon::join(with_stores, || (own.chain(strays).collect::<Vec<_>>(), others()));
        let (conflicts, (with_stores, (mut violations, others))) = rayon::join(|| self.conflicts(placement), rest);
        let (unwritten, reliances) = with_stores?;
        violations.extend(conflicts.into_iter().chain(others.into_iter().flatten()).chain(unwritten));
        for (&reliance, sites) in reliances.iter().filter(|(it, _)| rigour == Rigour::Strict && it.is_of_pointers()) {
            let evidence = Evidence::Reliance(reliance);
            violations.extend(sites.iter().map(|&site| Violation {
                rule: Rule::Strict,
                function: site,
                site,
                evidence: evidence.clone(),
            }));
        }
        Ok(Judgement { violations, reliances })
    }
}
