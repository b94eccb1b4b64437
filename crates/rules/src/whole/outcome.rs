//! From reports to verdicts: one finding for each cause, and the callers of a refused function blocked.

use super::Pool;
use crate::ranges::{lies_in, merged};
use crate::report::Report;
use crate::{Assumption, Choice, Code, Finding, FunctionOutcome, Outcome, Verdict};
use aliasproof_load::SectionKind;
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::VecDeque;
use std::ops::Range;

/// Which function an instruction is in.
pub(super) struct Owners(Vec<(Range<u32>, u32)>);

impl Owners {
    /// One of the functions that reach `address`.
    pub fn of(&self, address: u32) -> Option<u32> {
        let before = &self.0[..self.0.partition_point(|(code, _)| code.start <= address)];
        before.iter().rev().take(64).find(|(code, _)| address < code.end).map(|(_, function)| *function)
    }
}

impl Pool<'_> {
    pub(super) fn owners(&self) -> Owners {
        let code =
            self.functions.iter().flat_map(|summary| summary.reached.iter().map(|code| (code.clone(), summary.entry)));
        let mut code: Vec<_> = code.collect();
        code.sort_unstable_by_key(|(code, function)| (code.start, *function));
        Owners(code)
    }

    /// All the code that can run, in address order.
    pub fn reached_code(&self) -> Vec<Range<u32>> {
        let rebuilder = self.used_rebuilder().into_iter().flat_map(|rebuilder| &rebuilder.reached);
        merged(self.functions.iter().flat_map(|summary| &summary.reached).chain(rebuilder).cloned().collect())
    }

    /// The code whose address may reach code outside the input, and that no function reaches.
    pub fn unreached_code_pointers(&self) -> Vec<u32> {
        let (program, reached) = (self.program, self.reached_code());
        let is_entry = |address: u32| self.functions.binary_search_by_key(&address, |summary| summary.entry).is_ok();
        // A word in a table may be a label of the function that reaches it.
        let is_label =
            |address: u32| lies_in(&reached, address) && program.image.code_pointers.binary_search(&address).is_ok();
        let is_unchecked = |address: &u32| {
            !is_entry(*address) && !is_label(*address) && !program.is_trusted(*address) && !program.is_data(*address)
        };
        let mut pointers: Vec<_> = self.escaped.iter().copied().filter(is_unchecked).collect();
        pointers.sort_unstable();
        pointers
    }

    fn used_rebuilder(&self) -> Option<&crate::Rebuilder> {
        self.program.rebuilder.as_ref().filter(|_| self.functions.iter().any(|summary| summary.uses_rebuilder))
    }

    pub(super) fn outcome(&self, reports: Vec<Report>, assumptions: Vec<Assumption>, choices: Vec<Choice>) -> Outcome {
        let (program, image) = (self.program, self.program.image);
        let (findings, consequences) = self.sort_out(reports);
        let refused: FxHashSet<u32> = findings.iter().map(|finding| finding.function).collect();
        let blockers = self.blockers(&refused, consequences);
        let function = |address: u32, signature: String| {
            let blocked_by = blockers.get(&address).copied();
            let verdict = match blocked_by {
                _ if refused.contains(&address) => Verdict::Refused,
                Some(_) => Verdict::Blocked,
                None => Verdict::Certified,
            };
            FunctionOutcome { name: program.function_name(address), address, verdict, signature, blocked_by }
        };
        let mut functions: Vec<_> =
            self.functions.iter().map(|summary| function(summary.entry, summary.description.clone())).collect();
        if let Some(rebuilder) = self
            .used_rebuilder()
            .filter(|rebuilder| self.functions.iter().all(|summary| summary.entry != rebuilder.entry))
        {
            let [input, output] = [rebuilder.input, rebuilder.output].map(|reg| image.isa.reg_name(reg));
            functions
                .push(function(rebuilder.entry, format!("{output}: the canonical address of the word at {input}")));
            functions.sort_by_key(|function| function.address);
        }
        let reached = self.reached_code();
        let length = |range: &Range<u32>| u64::from(range.end - range.start);
        let code = image.sections.iter().filter(|section| section.kind == SectionKind::Code);
        let mut entered = self.functions.iter().filter(|summary| self.entered.contains(&summary.entry));
        Outcome {
            proof: crate::Method::Rules,
            functions,
            findings,
            assumptions,
            choices,
            instructions: reached.iter().map(|code| self.count_instructions(code)).sum(),
            reached_bytes: reached.iter().map(length).sum(),
            code_bytes: code.map(|section| length(&section.range)).sum(),
            stack_bound: entered.try_fold(0, |most: u64, summary| Some(most.max(summary.interface.depth?.into()))),
        }
    }

    fn count_instructions(&self, code: &Range<u32>) -> usize {
        let image = self.program.image;
        if image.isa.alignment() == 4 {
            return code.len() / 4;
        }
        let next = |address: &u32| {
            Some(address.checked_add(image.instruction(*address)?.size.into())?).filter(|next| *next < code.end)
        };
        std::iter::successors(Some(code.start), next).count()
    }

    /// The findings, and the functions that only suffer from one, each with the function at fault.
    fn sort_out(&self, mut reports: Vec<Report>) -> (Vec<Finding>, Vec<(u32, u32)>) {
        reports.sort_by_key(|report| (report.finding.address, report.finding.function, report.finding.code));
        // A consequence is left out only if something else refuses the program.
        let first_cause =
            reports.iter().find(|report| report.follows_from.is_none()).map(|report| report.finding.function);
        let (mut findings, mut consequences) = (Vec::<Finding>::new(), Vec::new());
        let (mut causes, owners) = (FxHashSet::default(), self.owners());
        // A call is not at fault for an access that the callee is refused for itself.
        let own = reports
            .iter()
            .filter(|report| report.follows_from.is_none() && report.access == Some(report.finding.address));
        let own: FxHashSet<_> = own.map(|report| (report.finding.address, report.finding.code)).collect();
        for Report { finding, cause, access, follows_from } in reports {
            let follows_from =
                follows_from.or(access.filter(|site| *site != finding.address && own.contains(&(*site, finding.code))));
            let same_place = findings.last().filter(|last| {
                // A pointer that comes by too many calculations to follow has been reported for two of them.
                let is_explained = (last.code, finding.code) == (Code::TwoCalculations, Code::UnknownAddress);
                last.address == finding.address && (last.code == finding.code || is_explained)
            });
            match (follows_from, first_cause, same_place) {
                (Some(site), Some(first), _) => consequences.push((finding.function, owners.of(site).unwrap_or(first))),
                (_, _, Some(shared)) => consequences.push((finding.function, shared.function)),
                _ if causes.insert((finding.function, finding.code, cause)) => findings.push(finding),
                _ => {}
            }
        }
        let refused: FxHashSet<u32> = findings.iter().map(|finding| finding.function).collect();
        for (_, at_fault) in consequences.iter_mut().filter(|(_, at_fault)| !refused.contains(at_fault)) {
            *at_fault = findings.first().map_or(*at_fault, |finding| finding.function);
        }
        (findings, consequences)
    }

    /// For each function that is not refused but relies on one that is, such a one.
    fn blockers(&self, refused: &FxHashSet<u32>, consequences: Vec<(u32, u32)>) -> FxHashMap<u32, u32> {
        let mut callers: FxHashMap<u32, Vec<u32>> = FxHashMap::default();
        for summary in self.functions.iter().filter(|summary| !refused.is_empty() && !refused.contains(&summary.entry))
        {
            summary.callees.iter().for_each(|callee| callers.entry(*callee).or_default().push(summary.entry));
        }
        let at_fault = self.functions.iter().map(|summary| summary.entry).filter(|entry| refused.contains(entry));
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
}
