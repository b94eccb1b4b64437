//! The blocks and loops of the main line, and a guess at how often each runs. A wrong guess costs only time.

use super::survey::{Survey, ends_run};
use aliasproof_isa::Op;
use std::ops::Range;

/// How often a loop is taken to go round, and the most that a nest of them weighs.
const ROUNDS: f32 = 8.0;
const HEAVIEST: f32 = 4096.0;
/// Loops around more than so many others are not followed.
const MOST_NESTED: usize = 16;

pub(super) type BlockId = usize;

/// Units that run one after the other.
#[derive(Clone, Default)]
pub(super) struct Block {
    /// Its part of [`Survey::units`].
    pub units: Range<usize>,
    /// The blocks before it in [`Flow::order`] that lead to it, and how often each does.
    pub arrivals: Vec<(BlockId, f32)>,
    /// The blocks that it leads to, and the chance of each.
    pub exits: Vec<(BlockId, f32)>,
    /// If it heads a loop, the blocks that lead back to it.
    pub latches: Vec<BlockId>,
    /// The head of the innermost loop that it is in and does not head.
    outer: Option<BlockId>,
    /// How often it runs in one call of its function.
    pub frequency: f32,
}

#[derive(Default)]
pub(super) struct Flow {
    pub blocks: Vec<Block>,
    /// Function by function, each block before those that it leads to, but for the heads of its loops.
    pub order: Vec<BlockId>,
}

impl Flow {
    pub fn of(survey: &Survey) -> Flow {
        let (mut flow, mut first, mut function) = (Flow::default(), 0, 0);
        for (index, &unit) in survey.units.iter().enumerate() {
            let next = survey.units.get(index + 1).map(|next| survey.place(*next));
            let is_jump = matches!(survey.instruction(unit).map(|found| found.op), Some(Op::Jump { .. }));
            if next.is_none_or(|next| next.is_head || is_jump) {
                flow.blocks.push(Block { units: first..index + 1, ..Block::default() });
                first = index + 1;
            }
            if next.is_none_or(|next| next.starts_function) {
                flow.add_function(survey, function..flow.blocks.len());
                function = flow.blocks.len();
            }
        }
        flow
    }

    /// The block before `id`, if no other seems to lead to it and both are in the same loop.
    pub fn only_way_to(&self, id: BlockId) -> Option<BlockId> {
        let (block, innermost) = (&self.blocks[id], |id| self.loops_around(id).next());
        let [(from, _)] = block.arrivals[..] else { return None };
        (block.latches.is_empty() && innermost(from) == innermost(id)).then_some(from)
    }

    /// The heads of the loops that a block is in, innermost first.
    pub fn loops_around(&self, block: BlockId) -> impl Iterator<Item = BlockId> {
        let innermost = if self.blocks[block].latches.is_empty() { self.blocks[block].outer } else { Some(block) };
        std::iter::successors(innermost, |head| self.blocks[*head].outer).take(MOST_NESTED)
    }

    fn add_function(&mut self, survey: &Survey, blocks: Range<BlockId>) {
        let successors = self.successors(survey, blocks.clone());
        let (order, times) = search(&successors);
        let mut rank = vec![0; order.len()];
        order.iter().enumerate().for_each(|(position, block)| rank[*block] = position);
        let base = blocks.start;
        for &from in &order {
            for &to in &successors[from] {
                let block = &mut self.blocks[base + to];
                if rank[to] > rank[from] {
                    block.arrivals.push((base + from, 0.0))
                } else {
                    block.latches.push(base + from)
                }
            }
        }
        for &head in order.iter().rev() {
            let descends = |block: BlockId| times[head].contains(&times[block - base].start);
            self.gather_loop(base + head, descends);
        }
        for &block in &order {
            self.weigh(base + block, successors[block].iter().map(|to| base + to), |block| rank[block - base]);
        }
        self.order.extend(order.iter().map(|block| base + block));
    }

    /// For each block of a function, counted from its first. A `switch` leads to the heads that nothing else leads to.
    fn successors(&self, survey: &Survey, blocks: Range<BlockId>) -> Vec<Vec<usize>> {
        let blocks = &self.blocks[blocks];
        let start = |block: &Block| survey.units[block.units.start];
        let find = |address: u32| blocks.binary_search_by_key(&address, start).ok();
        let ends_in_switch = |block: &Block| {
            survey.instruction(survey.units[block.units.end - 1]).is_some_and(|found| survey.is_switch(found.op))
        };
        let (mut successors, mut switch) = (vec![Vec::new(); blocks.len()], blocks.iter().position(ends_in_switch));
        for (index, block) in blocks.iter().enumerate() {
            let (first, last) = (start(block), survey.units[block.units.end - 1]);
            let op = survey.instruction(last).map_or(Op::Nop, |found| found.op);
            let target = survey.direct_target(last).filter(|(_, links)| !links).and_then(|(target, _)| find(target));
            let next = find(last.wrapping_add(survey.extent(last).unwrap_or(0))).filter(|_| !ends_run(op));
            let follows = index.checked_sub(1).is_some_and(|before| successors[before].contains(&index));
            let is_case = survey.place(first).is_open && (!follows || survey.place(first).is_listed) && index > 0;
            if let Some(switch) = switch.filter(|_| is_case) {
                let cases: &mut Vec<usize> = &mut successors[switch];
                cases.push(index);
            }
            successors[index].extend(next.into_iter().chain(target.filter(|_| target != next)));
            if survey.is_switch(op) {
                switch = Some(index);
            }
        }
        successors
    }

    /// Gives `head` the blocks that lead to its latches and `descend` from it. Inner loops have theirs already.
    fn gather_loop(&mut self, head: BlockId, descends: impl Fn(BlockId) -> bool) {
        let mut open = self.blocks[head].latches.clone();
        while let Some(block) = open.pop() {
            let outermost =
                std::iter::successors(Some(block), |inner| self.blocks[*inner].outer).take(MOST_NESTED).last();
            if let Some(block) = outermost.filter(|it| *it != head && self.blocks[*it].outer.is_none() && descends(*it))
            {
                self.blocks[block].outer = Some(head);
                open.extend(self.blocks[block].arrivals.iter().map(|(from, _)| *from));
            }
        }
    }

    /// Works out how often a block runs, and shares that among its successors. Leaving a loop is the rarer way.
    fn weigh(&mut self, id: BlockId, successors: impl Iterator<Item = BlockId>, rank: impl Fn(BlockId) -> usize) {
        let block = &self.blocks[id];
        let entered = if block.arrivals.is_empty() { 1.0 } else { block.arrivals.iter().map(|(_, often)| often).sum() };
        let frequency = if block.latches.is_empty() { entered } else { entered * ROUNDS }.min(HEAVIEST);
        self.blocks[id].frequency = frequency;
        let innermost = self.loops_around(id).next();
        let stays = |to: BlockId| innermost.is_none_or(|head| self.loops_around(to).any(|around| around == head));
        let odds: Vec<_> = successors.map(|to| (to, if stays(to) { ROUNDS - 1.0 } else { 1.0 })).collect();
        let total: f32 = odds.iter().map(|(_, odds)| odds).sum();
        for (to, odds) in odds {
            self.blocks[id].exits.push((to, odds / total));
            let arrivals = &mut self.blocks[to].arrivals;
            if let Ok(index) = arrivals.binary_search_by_key(&rank(id), |(from, _)| rank(*from)) {
                arrivals[index].1 = frequency * odds / total;
            }
        }
    }
}

/// A search in depth: the blocks in reverse order of finishing, and for each the times at which it and those below it
/// were found.
fn search(successors: &[Vec<usize>]) -> (Vec<usize>, Vec<Range<usize>>) {
    let (mut order, mut times, mut clock) = (Vec::new(), vec![0..0; successors.len()], 0);
    for root in 0..successors.len() {
        let mut path = if times[root].start == 0 { vec![(root, 0)] } else { Vec::new() };
        while let Some((block, tried)) = path.pop() {
            if tried == 0 {
                clock += 1;
                times[block].start = clock;
            }
            match successors[block].iter().rev().nth(tried) {
                Some(&next) => {
                    path.push((block, tried + 1));
                    path.extend((times[next].start == 0).then_some((next, 0)));
                }
                None => {
                    times[block].end = clock + 1;
                    order.push(block);
                }
            }
        }
    }
    order.reverse();
    (order, times)
}
