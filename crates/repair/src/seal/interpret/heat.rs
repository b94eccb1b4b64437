//! A guess at how often each part of the main line runs. A wrong guess costs only time.
//!
//! Within a function, each branch shares out the runs of its block. Each call then passes its runs on to the callee.

use crate::seal::evidence::Evidence;
use crate::seal::survey::{Survey, ends_run};
use aliasproof_isa::{Condition, Op, Target};
use rustc_hash::FxHashSet;
use std::ops::Range;

/// How often a branch is thought to be taken, backwards and forwards.
const BACKWARDS: f64 = 0.8;
const FORWARDS: f64 = 0.4;
/// How many rounds of a loop, and how many calls deep, the runs are carried.
const ROUNDS: usize = 12;
/// How often a function whose address is taken is thought to be called through it.
const CALLS_BY_POINTER: f64 = 4.0;
/// Leaving for the interpreter and coming back takes about the bytes of so many translations.
const UNITS_PER_EXIT: usize = 3;

/// Units that run one after the other.
struct Block {
    /// Their places among the survey's units.
    units: Range<usize>,
    runs: f64,
}

pub(in crate::seal) struct Heat {
    blocks: Vec<Block>,
}

/// A share of the runs of one block or function that goes on to another.
struct Edge {
    from: usize,
    to: usize,
    share: f64,
}

impl Heat {
    pub fn of(survey: &Survey, evidence: &Evidence, entries: &[u32]) -> Heat {
        let mut heat = Heat { blocks: Vec::new() };
        let op_at = |unit: u32| survey.instruction(unit).map_or(Op::Nop, |found| found.op);
        let branches = |unit: u32| matches!(op_at(unit), Op::Jump { link: None, .. });
        let is_joined = |unit: &u32, next: &u32| !branches(*unit) && !survey.place(*next).is_head;
        let returns_to = |unit: &u32, next: &u32| {
            matches!(op_at(*unit), Op::Jump { link: Some(_), .. }) && !survey.place(*next).starts_function
        };
        let mut functions: Vec<Range<usize>> = Vec::new();
        for units in survey.units.chunk_by(|unit, next| is_joined(unit, next) || returns_to(unit, next)) {
            let (first, number) = (heat.blocks.last().map_or(0, |last| last.units.end), heat.blocks.len());
            match functions.last_mut().filter(|_| !survey.place(units[0]).starts_function) {
                Some(function) => function.end += 1,
                None => functions.push(number..number + 1),
            }
            heat.blocks.push(Block { units: first..first + units.len(), runs: 0.0 });
        }

        let starts: Vec<u32> = functions.iter().map(|blocks| heat.start(survey, blocks.start)).collect();
        let mut calls = Vec::new();
        for (from, blocks) in functions.iter().enumerate() {
            let mut entered = vec![0.0; blocks.len()];
            entered[0] = 1.0;
            let runs = spread(&entered, &heat.branches(survey, blocks.clone()));
            for (block, runs) in heat.blocks[blocks.clone()].iter_mut().zip(runs) {
                block.runs = runs;
                let targets = survey.units[block.units.clone()].iter().filter_map(|unit| survey.direct_target(*unit));
                let callees = targets.filter_map(|(target, _)| starts.binary_search(&target).ok());
                calls.extend(callees.filter(|to| *to != from).map(|to| Edge { from, to, share: runs }));
            }
        }
        let stored: FxHashSet<u32> = survey.stored_words().collect();
        let from_outside = |start: &u32| match stored.contains(start) || evidence.constants.contains(start) {
            true => CALLS_BY_POINTER,
            false => f64::from(u8::from(entries.contains(start))),
        };
        let counts = spread(&starts.iter().map(from_outside).collect::<Vec<_>>(), &calls);
        // Guesses multiply their errors along a chain of calls, so its count is damped.
        for (blocks, calls) in functions.into_iter().zip(counts) {
            heat.blocks[blocks].iter_mut().for_each(|block| block.runs *= calls.powf(0.25));
        }
        heat
    }

    fn start(&self, survey: &Survey, block: usize) -> u32 {
        survey.units[self.blocks[block].units.start]
    }

    fn block_at(&self, survey: &Survey, address: u32) -> Option<usize> {
        self.blocks.partition_point(|block| survey.units[block.units.start] <= address).checked_sub(1)
    }

    /// The edges among the blocks of one function, which are counted from its first.
    fn branches(&self, survey: &Survey, blocks: Range<usize>) -> Vec<Edge> {
        let is_case = |block: &usize| survey.place(self.start(survey, *block)).is_open;
        let cases: Vec<usize> = blocks.clone().skip(1).filter(is_case).collect();
        let (mut edges, mut switches) = (Vec::new(), Vec::new());
        for from in blocks.clone() {
            let last = survey.units[self.blocks[from].units.end - 1];
            let op = survey.instruction(last).map_or(Op::Nop, |found| found.op);
            let (target, taken) = match op {
                Op::Jump { link: None, condition: Condition::Always, target: Target::Direct(to) } => (Some(to), 1.0),
                Op::Jump { link: None, target: Target::Direct(to), .. } => {
                    (Some(to), if to <= last { BACKWARDS } else { FORWARDS })
                }
                Op::Jump { link: None, target: Target::Indirect(base, _), .. } if base != survey.isa.abi().link => {
                    switches.push(from);
                    continue;
                }
                _ => (None, 0.0),
            };
            let jump = target.and_then(|to| self.block_at(survey, to)).map(|to| (to, taken));
            let next = (!ends_run(op)).then_some((from + 1, 1.0 - taken));
            edges.extend(jump.into_iter().chain(next).map(|(to, share)| Edge { from, to, share }));
        }
        // A case is taken to belong to the nearest switch before it.
        let switch_of = |case: &usize| switches[..switches.partition_point(|at| at < case)].last().or(switches.first());
        for group in cases.chunk_by(|one, next| switch_of(one) == switch_of(next)) {
            let share = 1.0 / group.len() as f64;
            edges.extend(group.iter().filter_map(|to| Some(Edge { from: *switch_of(to)?, to: *to, share })));
        }
        let local = |edge: &Edge| Edge { from: edge.from - blocks.start, to: edge.to - blocks.start, ..*edge };
        edges.sort_by_key(|edge| edge.from);
        edges.iter().filter(|edge| blocks.contains(&edge.to)).map(local).collect()
    }

    /// A number that grows with the runs of the instruction at `address`.
    pub fn at(&self, survey: &Survey, address: u32) -> u64 {
        self.block_at(survey, address).map_or(0, |block| self.blocks[block].runs.to_bits())
    }

    /// The units of the main line, by blocks. Those come last that would run least for the bytes that they take.
    pub fn ranking(&self, survey: &Survey) -> Vec<u32> {
        let worth = |block: &&Block| {
            let saved = block.units.len().saturating_sub(UNITS_PER_EXIT) as f64 + 0.1;
            block.runs * block.units.len() as f64 / saved
        };
        let mut blocks: Vec<&Block> = self.blocks.iter().collect();
        blocks.sort_by(|one, other| worth(other).total_cmp(&worth(one)));
        blocks.into_iter().flat_map(|block| &survey.units[block.units.clone()]).copied().collect()
    }
}

/// The runs of each node, if it gets `entered` from outside and its shares of the others'.
fn spread(entered: &[f64], edges: &[Edge]) -> Vec<f64> {
    let (mut runs, mut passed) = (entered.to_vec(), vec![0.0; edges.len()]);
    for _ in 0..ROUNDS {
        for (edge, passed) in edges.iter().zip(&mut passed) {
            let now = (runs[edge.from] * edge.share).min(f32::MAX.into());
            runs[edge.to] += now - std::mem::replace(passed, now);
        }
    }
    runs
}
