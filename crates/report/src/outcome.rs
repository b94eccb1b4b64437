//! From the rules' judgement to a verdict for each function.

use crate::{FunctionOutcome, Method, Names, Outcome, Verdict, blame, choices, contracts, reliances, signature};
use aliasproof_load::{Image, SectionKind};
use aliasproof_rules::{Checked, Pool};
use rayon::prelude::*;
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::VecDeque;
use std::ops::Range;

/// Which function an instruction is in.
pub(crate) struct Owners(Vec<(Range<u32>, u32)>);

impl Owners {
    fn new(pool: &Pool) -> Owners {
        let code = pool
            .functions()
            .iter()
            .flat_map(|summary| summary.reached.iter().map(|code| (code.clone(), summary.entry)));
        let mut code: Vec<_> = code.collect();
        code.sort_unstable_by_key(|(code, function)| (code.start, *function));
        Owners(code)
    }

    /// One of the functions that reach `address`.
    pub fn of(&self, address: u32) -> Option<u32> {
        let before = &self.0[..self.0.partition_point(|(code, _)| code.start <= address)];
        before.iter().rev().take(64).find(|(code, _)| address < code.end).map(|(_, function)| *function)
    }
}

/// What can be said of a program before it is judged.
pub struct Outline {
    owners: Owners,
    reached: Vec<Range<u32>>,
    signatures: Vec<(u32, String)>,
    /// The starts of the objects that callers can reach.
    shared_data: FxHashSet<i64>,
}

impl Outline {
    /// That of the functions in `pool`.
    pub fn of(pool: &Pool) -> Outline {
        let summaries = pool.functions().par_iter().with_min_len(64);
        Outline {
            owners: Owners::new(pool),
            reached: pool.reached_code(),
            shared_data: if pool.has_callers() { contracts::reachable_data(pool) } else { FxHashSet::default() },
            signatures: summaries.map(|summary| (summary.entry, signature::describe(pool.program, summary))).collect(),
        }
    }
}

impl Outcome {
    /// What the rules decided, in words.
    pub fn of(checked: &Checked) -> Outcome {
        Outcome::outlined(checked, &Outline::of(checked.pool))
    }

    /// The same, from the outline of its pool.
    pub fn outlined(checked: &Checked, outline: &Outline) -> Outcome {
        let (pool, owners, mut signatures) = (checked.pool, &outline.owners, outline.signatures.clone());
        let (program, image, reached) = (pool.program, pool.program.image, outline.reached.clone());
        let others = || (reliances::assumptions(program, &checked.judgement), choices::of(checked, owners));
        let ((findings, consequences), (mut assumptions, choices)) =
            rayon::join(|| blame::sort_out(checked, owners), others);
        let refused: FxHashSet<u32> = findings.iter().map(|finding| finding.function).collect();
        let blockers = blockers(pool, &refused, consequences);
        if pool.has_callers() {
            let shared = contracts::shared_objects(checked, &outline.shared_data, |entry| {
                !refused.contains(&entry) && !blockers.contains_key(&entry)
            });
            let after = assumptions.iter().rposition(|it| it.code == reliances::OUTSIDE).map_or(0, |last| last + 1);
            assumptions.splice(after..after, shared);
        }
        if let Some(rebuilder) = pool.rebuilder().filter(|it| signatures.iter().all(|(entry, _)| *entry != it.entry)) {
            let [input, output] = [rebuilder.input, rebuilder.output].map(|reg| image.isa.reg_name(reg));
            signatures.push((rebuilder.entry, format!("{output}: the canonical address of the word at {input}")));
            signatures.sort_by_key(|(entry, _)| *entry);
        }
        let function = |(address, signature)| {
            let blocked_by = blockers.get(&address).copied();
            let verdict = match blocked_by {
                _ if refused.contains(&address) => Verdict::Refused,
                Some(_) => Verdict::Blocked,
                None => Verdict::Certified,
            };
            FunctionOutcome { name: program.function_name(address), address, verdict, signature, blocked_by }
        };
        let code = image.sections.iter().filter(|section| section.kind == SectionKind::Code);
        Outcome {
            proof: Method::Rules,
            functions: signatures.into_iter().map(function).collect(),
            findings,
            assumptions,
            choices,
            instructions: reached.iter().map(|code| count_instructions(image, code)).sum(),
            reached,
            code_bytes: code.map(|section| section.range.len() as u64).sum(),
            stack_bound: pool.stack_bound(),
        }
    }
}

fn count_instructions(image: &Image, code: &Range<u32>) -> usize {
    if image.isa.alignment() == 4 {
        return code.len() / 4;
    }
    let next = |address: &u32| {
        Some(address.checked_add(image.instruction(*address)?.size.into())?).filter(|next| *next < code.end)
    };
    std::iter::successors(Some(code.start), next).count()
}

/// For each function that is not refused but relies on one that is, such a one.
fn blockers(pool: &Pool, refused: &FxHashSet<u32>, consequences: Vec<(u32, u32)>) -> FxHashMap<u32, u32> {
    let mut callers: FxHashMap<u32, Vec<u32>> = FxHashMap::default();
    for summary in pool.functions().iter().filter(|summary| !refused.is_empty() && !refused.contains(&summary.entry)) {
        summary.callees.iter().for_each(|callee| callers.entry(*callee).or_default().push(summary.entry));
    }
    let at_fault = pool.functions().iter().map(|summary| summary.entry).filter(|entry| refused.contains(entry));
    let mut open: VecDeque<(u32, u32)> = at_fault.map(|entry| (entry, entry)).chain(consequences).collect();
    let mut blockers = FxHashMap::default();
    while let Some((function, blocker)) = open.pop_front() {
        if !refused.contains(&function) {
            blockers.entry(function).or_insert(blocker);
        }
        open.extend(callers.remove(&function).into_iter().flatten().map(|caller| (caller, blocker)));
    }
    blockers
}
