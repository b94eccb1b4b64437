//! A guess at how often each part of the main line runs. A wrong guess costs only time.

use crate::seal::evidence::Evidence;
use crate::seal::survey::Survey;
use aliasproof_load::SectionKind;
use rustc_hash::{FxHashMap, FxHashSet};

/// How many calls deep the guess is carried. A recursion gains weight in each round.
const ROUNDS: usize = 12;
/// How often a function whose address is taken is thought to be called through it.
const CALLS_BY_POINTER: f64 = 64.0;

pub(in crate::seal) struct Heat {
    /// The first unit of each function, in order, with its calls.
    functions: Vec<(u32, f64)>,
}

impl Heat {
    pub fn of(survey: &Survey, evidence: &Evidence, entries: &[u32]) -> Heat {
        let bodies: Vec<&[u32]> = survey.units.chunk_by(|_, next| !survey.place(*next).starts_function).collect();
        let numbers: FxHashMap<u32, usize> = bodies.iter().map(|body| body[0]).zip(0..).collect();
        let mut calls = Vec::new();
        for (caller, body) in bodies.iter().enumerate() {
            let callee = |unit: &u32| Some((*numbers.get(&survey.direct_target(*unit)?.0)?, survey.weight(*unit)));
            let sites = body.iter().filter_map(callee).filter(|(callee, _)| *callee != caller);
            calls.extend(sites.map(|(callee, weight)| (caller, callee, weight as f64)));
            let recurses = body.iter().any(|unit| survey.direct_target(*unit) == Some((body[0], true)));
            calls.extend(recurses.then_some((caller, caller, 1.0)));
        }
        let stored = stored_words(survey);
        let from_outside = |body: &&[u32]| match body[0] {
            start if stored.contains(&start) || evidence.constants.contains(&start) => CALLS_BY_POINTER,
            start => f64::from(u8::from(entries.contains(&start))),
        };
        let first: Vec<f64> = bodies.iter().map(from_outside).collect();
        let mut counts = first.clone();
        for _ in 0..ROUNDS {
            let before = std::mem::replace(&mut counts, first.clone());
            calls.iter().for_each(|(caller, callee, weight)| counts[*callee] += before[*caller] * weight);
        }
        Heat { functions: bodies.iter().map(|body| body[0]).zip(counts).collect() }
    }

    /// It is zero only in a function that nothing seems to call. A loop counts for more than a long chain of calls.
    pub fn at(&self, survey: &Survey, address: u32) -> u64 {
        let before = &self.functions[..self.functions.partition_point(|(start, _)| *start <= address)];
        let calls = before.last().map_or(0.0, |(_, calls)| *calls);
        (calls.sqrt().ceil() as u64).saturating_mul(survey.weight(address))
    }

    /// The units of the main line, hottest first. Those of one function and one depth of loops stay together.
    pub fn ranking(&self, survey: &Survey) -> Vec<u32> {
        let mut units = survey.units.clone();
        units.sort_by_cached_key(|unit| std::cmp::Reverse(self.at(survey, *unit)));
        units
    }
}

fn stored_words(survey: &Survey) -> FxHashSet<u32> {
    let image = survey.image;
    let data = image.sections.iter().filter(|section| section.kind != SectionKind::Code);
    let addresses = data.flat_map(|section| {
        let stored = image.bytes_from(section.range.start).len().min(section.range.len()) as u32;
        (section.range.start.next_multiple_of(4)..section.range.start + stored).step_by(4)
    });
    addresses.filter_map(|address| image.word(address)).collect()
}
