//! Checking all functions, callees first, on all cores and with the same result on any number of them.

use crate::TooLarge;
use crate::dead_ends::dead_ends;
use crate::guess::Hints;
use crate::layout::{Layout, Seen};
use crate::rebuilders::Rebuilders;
use crate::settle::{Search, Settled};
use aliasproof_isa::{Reg, RegSet};
use aliasproof_rules::{
    Addressing, Annotation, Callee, Checkable, Inputs, Interface, Interfaces, Place, Rule, Signature, StackUse,
    Summaries, Summary, Targets, stands_alone,
};
use petgraph::graph::{DiGraph, NodeIndex};
use rayon::prelude::*;
use rustc_hash::{FxHashMap, FxHashSet};
use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::{AtomicUsize, Ordering};

/// How often the call graph may turn out to have further edges.
const MOST_PASSES: usize = 200;
/// How often that may be so before the functions that are left are walked to find their callees.
const MOST_HOPEFUL_PASSES: usize = 8;
/// The most blocks in all functions together, beyond `BLOCKS_PER_WORD` for each word of code. Functions can share code.
const SPARE_BLOCKS: usize = 1 << 20;
const BLOCKS_PER_WORD: usize = 4;

/// The most functions in a recursion whose interfaces are grown from nothing.
const LARGEST_EXACT_RECURSION: usize = 12;

/// The most accesses to its caller's frame that a recursive function may be claimed to make. One that reaches far above
/// its frame gains another at each level of the recursion.
const MOST_STACK_USES: usize = 256;

/// A function that has been found.
#[derive(Debug, Default)]
pub(crate) struct Function {
    pub annotation: Annotation,
    /// All that it has ever seemed to call.
    pub callees: Vec<u32>,
    pub seems_to_return: bool,
    pub guess: Guess,
    pub hints: Hints,
    /// The words of its frame that are kept private although they save no register.
    pub pinned: BTreeSet<i32>,
}

/// What was made of a function before its callees were known.
#[derive(Debug, Default)]
pub(crate) struct Guess {
    /// The calls that were taken to return, each with its callee.
    pub calls: Vec<(u32, u32)>,
    /// What a walk saw, if there was one.
    pub seen: Seen,
    /// The interface that it gave.
    pub interface: Option<Box<Interface>>,
    /// What the code showed, if there was none.
    pub layout: Option<Box<Layout>>,
}

/// The functions of a program, and the summaries of those that have been checked.
#[derive(Debug, Default)]
pub(crate) struct Functions {
    pub found: FxHashMap<u32, Function>,
    pub summaries: Summaries,
    /// The checked functions, in an order that they can be checked in again.
    pub order: Vec<u32>,
    pub rebuilders: Rebuilders,
    dead_ends: FxHashSet<u32>,
    blocks: usize,
    has_searched: bool,
}

/// What came of checking a set of functions that call each other.
struct Checked {
    functions: Vec<Function>,
    /// Their summaries, or else the calls to functions that must be checked first.
    outcome: Result<Vec<Summary>, Vec<(u32, u32)>>,
}

impl Functions {
    /// None has been found yet.
    pub fn new(program: &Checkable) -> Functions {
        let mut functions = Functions { dead_ends: dead_ends(program), ..Functions::default() };
        let expected = program.roots().count();
        functions.found.reserve(expected + expected / 8);
        functions.summaries.reserve(expected + expected / 8);
        functions
    }

    fn search<'a>(&'a self, program: &'a Checkable, interfaces: &'a Interfaces<'a>) -> Search<'a> {
        Search { program, rebuilders: &self.rebuilders, interfaces }
    }

    /// Finds `entries` and all that they seem to call.
    pub fn discover(&mut self, program: &Checkable, entries: impl IntoIterator<Item = u32>) -> Result<(), TooLarge> {
        let words: usize = program
            .image
            .segments
            .iter()
            .filter(|segment| segment.executable)
            .map(|segment| segment.size as usize / 4)
            .sum();
        let mut wave: Vec<u32> = entries.into_iter().collect();
        let is_first_search = !std::mem::replace(&mut self.has_searched, true);
        // Code after a call that never returns does not reload the global pointer, and must not seem to lose it.
        let mut guess = Interface::convention(program.abi);
        guess.preserved = program.abi.global.into_iter().fold(guess.preserved, RegSet::with);
        let dead_end = Interface { returns: false, ..guess.clone() };
        while !wave.is_empty() {
            wave.retain(|entry| {
                !self.found.contains_key(entry) && (!program.is_trusted(*entry) || program.image.entry == Some(*entry))
            });
            wave.sort_unstable();
            wave.dedup();
            // A rebuilder is proved as a whole, and is walked only if something goes to it other than by a call.
            let started = in_parallel(wave, |entry| {
                let interfaces = &|callee| Some(if self.dead_ends.contains(&callee) { &dead_end } else { &guess });
                let search = self.search(program, interfaces);
                let is_rebuilder = is_first_search && self.rebuilders.has(program.image, entry, program.abi.link);
                (!is_rebuilder || program.image.entry == Some(entry)).then(|| search.start(entry, !is_first_search))
            });
            let started: Vec<_> = started.into_iter().flatten().collect();
            wave = started.iter().flat_map(|function| &function.callees).copied().collect();
            for function in started {
                self.blocks += function.annotation.blocks.len();
                self.found.insert(function.annotation.entry, function);
            }
            if self.blocks > SPARE_BLOCKS + BLOCKS_PER_WORD * words {
                return Err(TooLarge::SharedCode);
            }
        }
        Ok(())
    }

    /// Checks every function that has been found and has no summary.
    pub fn check(&mut self, program: &Checkable, progress: &(dyn Fn(usize) + Sync)) -> Result<(), TooLarge> {
        let done = AtomicUsize::new(self.summaries.len());
        for pass in 0..MOST_PASSES {
            if pass == MOST_HOPEFUL_PASSES {
                self.walk_for_callees(program)?;
            }
            let mut missing = Vec::new();
            for mut level in self.levels() {
                // The largest go first, so that no core waits long for the last.
                level.sort_by_cached_key(|members| {
                    Reverse(members.iter().map(|it| self.found[it].annotation.blocks.len()).sum::<usize>())
                });
                let work = level.into_iter().filter_map(|members| self.take_if_ready(&members)).collect();
                let checked = in_parallel(work, |(members, recursive): (Vec<Function>, bool)| {
                    let checked = if recursive {
                        self.check_recursion(program, members)
                    } else {
                        self.check_alone(program, members)
                    };
                    let count = checked.outcome.as_ref().map_or(0, Vec::len);
                    progress(done.fetch_add(count, Ordering::Relaxed) + count);
                    checked
                });
                checked.into_iter().for_each(|checked| self.keep(checked, &mut missing));
            }
            if missing.is_empty() {
                return Ok(());
            }
            for &(caller, callee) in &missing {
                self.found.get_mut(&caller).into_iter().for_each(|function| function.callees.push(callee));
            }
            self.discover(program, missing.into_iter().map(|(_, callee)| callee))?;
        }
        Err(TooLarge::CallGraph)
    }

    /// Finds again each function whose callees were only read from its code, this time by a walk.
    fn walk_for_callees(&mut self, program: &Checkable) -> Result<(), TooLarge> {
        let unwalked = self.found.extract_if(|_, function| function.guess.layout.is_some());
        let (entries, blocks): (Vec<_>, Vec<_>) =
            unwalked.map(|(entry, it)| (entry, it.annotation.blocks.len())).unzip();
        self.blocks -= blocks.iter().sum::<usize>();
        self.discover(program, entries)
    }

    /// Claims new targets for jumps, given by function and instruction, and drops the summaries that rely on the old.
    pub fn link(&mut self, jumps: Vec<((u32, u32), Targets)>) {
        let mut entries = Vec::new();
        for ((entry, site), targets) in jumps {
            if let Some(function) = self.found.get_mut(&entry) {
                function.annotation.targets.insert(site, targets);
                entries.push(entry);
            }
        }
        let mut callers: FxHashMap<u32, Vec<u32>> = FxHashMap::default();
        for (entry, function) in &self.found {
            function.callees.iter().for_each(|callee| callers.entry(*callee).or_default().push(*entry));
        }
        while let Some(entry) = entries.pop() {
            self.summaries.remove(&entry);
            entries.extend(callers.remove(&entry).into_iter().flatten());
        }
        self.order.retain(|entry| self.summaries.contains_key(entry));
    }

    /// The unchecked functions in sets that call each other, and these in levels that call only lower ones.
    fn levels(&self) -> Vec<Vec<Vec<u32>>> {
        let mut entries: Vec<u32> =
            self.found.keys().copied().filter(|entry| !self.summaries.contains_key(entry)).collect();
        entries.sort_unstable();
        let mut graph = DiGraph::<u32, ()>::new();
        for entry in &entries {
            graph.add_node(*entry);
        }
        for (caller, entry) in entries.iter().enumerate() {
            let callees = self.found[entry].callees.iter().filter_map(|callee| entries.binary_search(callee).ok());
            graph.extend_with_edges(callees.map(|callee| (NodeIndex::new(caller), NodeIndex::new(callee))));
        }
        let (mut levels, mut heights) = (Vec::<Vec<Vec<u32>>>::new(), vec![0; entries.len()]);
        for members in petgraph::algo::kosaraju_scc(&graph) {
            let level = members
                .iter()
                .flat_map(|member| graph.neighbors(*member))
                .map(|callee| heights[callee.index()])
                .max()
                .unwrap_or(0);
            members.iter().for_each(|member| heights[member.index()] = level + 1);
            levels.resize_with(levels.len().max(level + 1), Vec::new);
            levels[level]
                .push(members.iter().map(|member| graph[*member]).collect::<BTreeSet<_>>().into_iter().collect());
        }
        levels
    }

    /// `members`, and whether they are a recursion, if all else that they call has been checked.
    fn take_if_ready(&mut self, members: &[u32]) -> Option<(Vec<Function>, bool)> {
        let mut recursive = false;
        for callee in members.iter().flat_map(|member| &self.found[member].callees) {
            let is_member = members.binary_search(callee).is_ok();
            recursive |= is_member;
            (is_member || self.summaries.contains_key(callee) || !self.found.contains_key(callee)).then_some(())?;
        }
        Some((members.iter().filter_map(|member| self.found.get_mut(member).map(std::mem::take)).collect(), recursive))
    }

    fn keep(&mut self, checked: Checked, missing: &mut Vec<(u32, u32)>) {
        self.found.extend(checked.functions.into_iter().map(|function| (function.annotation.entry, function)));
        match checked.outcome {
            Ok(summaries) => {
                self.order.extend(summaries.iter().map(|summary| summary.entry));
                for summary in summaries {
                    if let Some(function) = self.found.get_mut(&summary.entry) {
                        function.callees.extend(&summary.callees);
                        function.callees.sort_unstable();
                        function.callees.dedup();
                    }
                    self.summaries.insert(summary.entry, Box::new(summary));
                }
            }
            Err(calls) => missing.extend(calls),
        }
    }

    fn check_alone(&self, program: &Checkable, mut functions: Vec<Function>) -> Checked {
        let function = &mut functions[0];
        function.annotation.interface = None;
        let interfaces = &|entry| self.summaries.get(&entry).map(|summary| &summary.interface);
        let settled = self.search(program, interfaces).settle(function);
        let missing: Vec<_> = settled.missing().map(|callee| (function.annotation.entry, callee)).collect();
        function.hints = Hints::of(program, &settled.trace, &settled.concluded.1);
        let signatures = &|entry| self.summaries.get(&entry).map(|summary| &summary.signature);
        let summary =
            || vec![Summary::new(program, &function.annotation, &settled.trace, settled.concluded, signatures)];
        let outcome = missing.is_empty().then(summary).ok_or(missing);
        Checked { functions, outcome }
    }

    /// Each member is first claimed to do little, and the claims grow until they hold.
    fn check_recursion(&self, program: &Checkable, members: Vec<Function>) -> Checked {
        let is_large = members.len() > LARGEST_EXACT_RECURSION;
        let first_claim = |function: &Function| (function.annotation.entry, first_claim(program, function, is_large));
        let mut claims: FxHashMap<u32, Interface> = members.iter().map(first_claim).collect();
        let mut unsteady: Vec<(Function, Option<Settled>)> =
            members.into_iter().map(|function| (function, None)).collect();
        let mut callers: FxHashMap<u32, FxHashSet<u32>> = FxHashMap::default();
        let (mut steady, mut missing) = (BTreeMap::<u32, (Function, Settled)>::new(), Vec::new());
        while !unsteady.is_empty() && missing.is_empty() {
            let walked = in_parallel(std::mem::take(&mut unsteady), |(mut function, earlier)| {
                let interfaces = &|entry| {
                    claims.get(&entry).or_else(|| self.summaries.get(&entry).map(|summary| &summary.interface))
                };
                let search = self.search(program, interfaces);
                let settled = match earlier {
                    Some(earlier) => search.refresh(&mut function, earlier),
                    None => search.settle(&mut function),
                };
                (function, settled)
            });
            let mut grown = Vec::new();
            for (function, mut settled) in walked {
                let entry = function.annotation.entry;
                missing.extend(settled.missing().map(|callee| (entry, callee)));
                for callee in settled.trace.calls.iter().flat_map(|call| &call.callees) {
                    if let Callee::Function(callee) = *callee {
                        callers.entry(callee).or_default().insert(entry);
                    }
                }
                if let Some(claim) = claims.get_mut(&entry).filter(|claim| !claim.covers(&settled.concluded.0)) {
                    let merged = claim.merged(&settled.concluded.0);
                    if merged.reads.len() + merged.writes.len() > MOST_STACK_USES {
                        settled.trace.give_up(entry, Rule::ShallowRecursion);
                    } else {
                        let but_for_leaks = Interface { leaks: claim.leaks, results: claim.results, ..merged.clone() };
                        grown.push((entry, but_for_leaks != *claim));
                        *claim = merged;
                    }
                }
                steady.insert(entry, (function, settled));
            }
            let mut needs_walk: BTreeMap<u32, bool> = BTreeMap::new();
            for (entry, changes_walks) in grown {
                callers
                    .get(&entry)
                    .into_iter()
                    .flatten()
                    .for_each(|caller| *needs_walk.entry(*caller).or_default() |= changes_walks);
            }
            for (entry, needs_walk) in needs_walk {
                unsteady.extend(
                    steady.remove(&entry).map(|(function, settled)| (function, (!needs_walk).then_some(settled))),
                );
            }
        }
        if !missing.is_empty() {
            let functions = steady
                .into_values()
                .map(|(function, _)| function)
                .chain(unsteady.into_iter().map(|(function, _)| function))
                .collect();
            return Checked { functions, outcome: Err(missing) };
        }
        let claimed: FxHashMap<u32, Signature> = (steady.iter())
            .map(|(&entry, (_, settled))| {
                let signature =
                    if stands_alone(program, &settled.trace) { Signature::refused } else { Signature::claimed };
                (entry, signature(program, entry, &claims[&entry]))
            })
            .collect();
        let summarised = in_parallel(steady.into_values().collect(), |(mut function, settled)| {
            let signatures =
                &|entry| claimed.get(&entry).or_else(|| self.summaries.get(&entry).map(|summary| &summary.signature));
            function.hints = Hints::of(program, &settled.trace, &settled.concluded.1);
            function.annotation.interface = claims.get(&function.annotation.entry).cloned();
            let summary = Summary::new(program, &function.annotation, &settled.trace, settled.concluded, signatures);
            (function, summary)
        });
        let (functions, summaries) = summarised.into_iter().unzip();
        Checked { functions, outcome: Ok(summaries) }
    }
}

/// A large recursion is compiled code. Starting from the calling convention saves walking it many times over.
fn first_claim(program: &Checkable, function: &Function, is_large: bool) -> Interface {
    let annotation = &function.annotation;
    let least = Interface { depth: None, needs_address: annotation.needs_address, ..Interface::least() };
    if !is_large || program.rebuilder.is_some() {
        return least;
    }
    let usual = Interface::convention(program.abi);
    let home = usual
        .writes
        .iter()
        .map(|used| StackUse { reach: Addressing::Direct, ..*used })
        .chain(usual.writes.iter().copied());
    let usual = Interface {
        returns: function.seems_to_return,
        reads: annotation.incoming.clone(),
        writes: home.collect(),
        ..usual
    };
    let leaks = function.guess.interface.as_ref().map_or(usual.leaks, |first| first.leaks.union(usual.leaks));
    let writes =
        function.guess.interface.iter().flat_map(|first| &first.writes).chain(&usual.writes).copied().collect();
    let results = std::array::from_fn(|index| match Reg(index as u8) {
        reg if usual.preserved.contains(reg) => usual.results[index],
        reg => usual.leaks.union(Inputs::of(Place::Reg(reg))),
    });
    least.merged(&Interface { leaks, writes, results, ..usual })
}

/// Maps in order. A single item, as in each level of a long call chain, is not worth handing to another thread.
fn in_parallel<T: Send, U: Send>(items: Vec<T>, work: impl Fn(T) -> U + Sync + Send) -> Vec<U> {
    if items.len() < 2 {
        items.into_iter().map(work).collect()
    } else {
        items.into_par_iter().with_max_len(1).map(work).collect()
    }
}
