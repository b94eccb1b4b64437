//! The direct calls among the functions of the main line, and a guess at how often each function runs.

use super::flow::BlockId;
use super::survey::Survey;
use std::ops::Range;

/// How many calls deep a count is carried.
const ROUNDS: usize = 12;

/// A call or a jump to the start of a function. Functions are numbered in the order of their addresses.
#[derive(Clone, Copy)]
pub(super) struct Call {
    pub caller: usize,
    pub callee: usize,
    /// How often it is made in one call of the caller.
    pub frequency: f32,
}

#[derive(Default)]
pub(super) struct CallGraph {
    /// The blocks of each function, and where it starts.
    pub functions: Vec<Range<BlockId>>,
    pub starts: Vec<u32>,
    pub calls: Vec<Call>,
}

impl CallGraph {
    pub fn of(survey: &Survey) -> CallGraph {
        let blocks = &survey.flow.blocks;
        let start_of = |id: BlockId| survey.units[blocks[id].units.start];
        let firsts = (0..blocks.len()).filter(|id| survey.place(start_of(*id)).starts_function);
        let firsts: Vec<BlockId> = firsts.chain([blocks.len()]).collect();
        let functions: Vec<_> = firsts.array_windows().map(|[first, end]| *first..*end).collect();
        let starts: Vec<u32> = functions.iter().map(|blocks| start_of(blocks.start)).collect();
        let mut calls = Vec::new();
        for (caller, block) in functions.iter().enumerate().flat_map(|(at, ids)| ids.clone().map(move |id| (at, id))) {
            let (units, frequency) = (&survey.units[blocks[block].units.clone()], blocks[block].frequency);
            for (target, links) in units.iter().filter_map(|unit| survey.direct_target(*unit)) {
                let callee = starts.binary_search(&target).ok().filter(|callee| links || *callee != caller);
                calls.extend(callee.map(|callee| Call { caller, callee, frequency }));
            }
        }
        CallGraph { functions, starts, calls }
    }

    /// How often each function is called, if it is so often `from_outside`. Calls of itself do not count.
    pub fn counts(&self, from_outside: &[f64]) -> Vec<f64> {
        (0..ROUNDS).fold(from_outside.to_vec(), |before, _| {
            let mut counts = from_outside.to_vec();
            for call in self.calls.iter().filter(|call| call.callee != call.caller) {
                counts[call.callee] += before[call.caller] * f64::from(call.frequency);
            }
            counts
        })
    }

    /// Whether each function calls itself, or one that calls it.
    pub fn recursions(&self) -> Vec<bool> {
        let mut pairs: Vec<(usize, usize)> = self.calls.iter().map(|call| (call.caller, call.callee)).collect();
        pairs.sort_unstable();
        let mut recurs = vec![false; self.starts.len()];
        for &(caller, callee) in &pairs {
            recurs[caller] |= pairs.binary_search(&(callee, caller)).is_ok();
        }
        recurs
    }
}
