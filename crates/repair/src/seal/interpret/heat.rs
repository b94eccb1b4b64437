//! Which parts of the main line deserve a translation most. A wrong guess costs only time.
//!
//! The flow graph says how often each block runs in one call of its function. The calls are counted from the
//! entries on, so that a function which nothing calls comes last.

use crate::seal::evidence::Evidence;
use crate::seal::flow::Block;
use crate::seal::survey::Survey;
use aliasproof_isa::Op;
use rustc_hash::FxHashSet;

/// How often a function whose address is taken is thought to be called through it.
const CALLS_BY_POINTER: f64 = 4.0;
/// Guesses multiply their errors along a chain of calls, so only this power of the count is taken.
const DAMPING: f64 = 0.25;
/// Leaving for the interpreter and coming back takes about the bytes of so many translations.
const UNITS_PER_EXIT: usize = 3;

/// The units of the main line, by blocks. Those come last that would run least for the bytes that they take.
pub(in crate::seal) fn ranking(survey: &Survey, evidence: &Evidence, entries: &[u32]) -> Vec<u32> {
    let functions = survey.graph.functions.iter().map(|blocks| &survey.flow.blocks[blocks.clone()]);
    let ends_in_call = |block: &Block| {
        let last = survey.instruction(survey.units[block.units.end - 1]);
        matches!(last.map(|found| found.op), Some(Op::Jump { link: Some(_), .. }))
    };
    let mut ranked = Vec::new();
    for (blocks, calls) in functions.zip(count_calls(survey, evidence, entries)) {
        for run in blocks.chunk_by(|block, _| ends_in_call(block)) {
            let units = &survey.units[run[0].units.start..run[run.len() - 1].units.end];
            let runs: f64 = run.iter().map(|block| f64::from(block.frequency) * block.units.len() as f64).sum();
            let saved = units.len().saturating_sub(UNITS_PER_EXIT) as f64 + 0.1;
            ranked.push((runs * calls.powf(DAMPING) / saved, units));
        }
    }
    ranked.sort_by(|one, other| other.0.total_cmp(&one.0));
    ranked.into_iter().flat_map(|(_, units)| units).copied().collect()
}

fn count_calls(survey: &Survey, evidence: &Evidence, entries: &[u32]) -> Vec<f64> {
    let stored: FxHashSet<u32> = survey.stored_words().collect();
    let from_outside = |start: &u32| match stored.contains(start) || evidence.constants.contains(start) {
        true => CALLS_BY_POINTER,
        false => f64::from(u8::from(entries.contains(start))),
    };
    survey.graph.counts(&survey.graph.starts.iter().map(from_outside).collect::<Vec<_>>())
}
