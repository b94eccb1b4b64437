//! Guesses at the accesses that follow each place of a function, so that fast code keeps only the facts that will serve.

use super::bases::{Bases, GroupId, leaves};
use super::flow::BlockId;
use super::runtime::Part;
use super::sums::{Sum, Values};
use super::survey::Survey;
use aliasproof_isa::{Op, Operand, Reg, RegSet};
use rustc_hash::FxHashMap;
use std::ops::Range;

/// How many rounds of a loop are looked through.
const ROUNDS: usize = 4;
/// The most accesses that are expected at one place, and the least chance of one.
const MOST_EXPECTED: usize = 64;
const LEAST_CHANCE: f32 = 0.01;
/// A fact is worth keeping if it is likely to serve this often.
pub(super) const WORTH: f32 = 0.25;

/// An access that is expected before the next call.
#[derive(Clone, Copy)]
pub(super) struct Expected {
    /// The address of its instruction.
    pub site: u32,
    pub part: Option<Part>,
    pub group: Option<GroupId>,
    /// What it reaches, in terms of the registers at the place where it is expected.
    pub address: Sum,
    /// Its base, unless that is written first.
    pub base: Option<Reg>,
    /// Its distance from its own base.
    offset: i32,
    pub chance: f32,
}

/// What is expected at the start of a block.
#[derive(Clone, Default)]
pub(super) struct Prospect {
    pub accesses: Vec<Expected>,
    /// The registers that may be read before they are written.
    pub reads: RegSet,
    /// The units of the innermost loop that it is in.
    pub loop_units: Option<usize>,
    /// Whether it heads a loop.
    pub heads_loop: bool,
    /// Whether it goes on from one block of that loop, and from no other.
    pub goes_on: bool,
}

/// What is expected after an access, at known distances from it.
#[derive(Clone, Copy, Default)]
pub(super) struct Sequel {
    /// Whether another place is reached.
    pub leads: bool,
    /// Whether any place is reached through a base with another number.
    pub outlives_base: bool,
    /// Whether a place within a word's length is.
    pub stays: bool,
    /// How many other bytes or halfwords are.
    pub parts: f32,
    /// The shortest distance to what the same instruction reaches, or zero.
    pub stride: u32,
    /// Whether it is in a loop of one block.
    pub is_tight: bool,
}

#[derive(Default)]
pub(super) struct Outlook {
    prospects: FxHashMap<u32, Prospect>,
    sequels: FxHashMap<u32, Sequel>,
    /// The cases of each `switch` in a loop, in order.
    cases: FxHashMap<u32, Vec<u32>>,
}

/// What one block does.
struct Summary {
    own: Prospect,
    after: Values,
    written: RegSet,
    /// Whether other code may run after it.
    leaves: bool,
}

impl Outlook {
    /// Adds a function with these blocks.
    pub fn add(&mut self, survey: &Survey, blocks: Range<BlockId>, bases: &Bases) {
        let (flow, first) = (&survey.flow, blocks.start);
        let summaries: Vec<Summary> =
            blocks.clone().map(|id| Summary::of(survey, bases, id, Values::default())).collect();
        let mut prospects = vec![Prospect::default(); blocks.len()];
        for id in (0..ROUNDS).flat_map(|_| flow.order[blocks.clone()].iter().rev()) {
            let exits = flow.blocks[*id].exits.iter().map(|(to, share)| (&prospects[to - first], *share));
            prospects[id - first] = summaries[id - first].before(exits);
        }
        let mut loop_units = FxHashMap::<BlockId, usize>::default();
        let mut after = vec![Values::default(); blocks.len()];
        for &id in &flow.order[blocks.clone()] {
            let before = flow.only_way_to(id).map(|from| after[from - first].clone());
            let (block, summary) = (&flow.blocks[id], Summary::of(survey, bases, id, before.unwrap_or_default()));
            flow.loops_around(id).for_each(|head| *loop_units.entry(head).or_default() += block.units.len());
            let exits = block.exits.iter().map(|(to, share)| (&prospects[to - first], *share));
            let mut all: Vec<Expected> = summary.own.accesses.iter().copied().chain(summary.later(exits)).collect();
            all.retain(|access| access.group.is_none());
            let own = summary.own.accesses.iter().filter(|access| access.group.is_none());
            for (position, access) in own.enumerate() {
                let later = all[position + 1..].iter().take(4 * MOST_EXPECTED);
                let sequel = Sequel { is_tight: block.latches.contains(&id), ..sequel(access, later) };
                self.sequels.insert(access.site, sequel);
            }
            after[id - first] = summary.after;
        }
        for (id, prospect) in blocks.zip(prospects) {
            let loop_units = flow.loops_around(id).next().map(|head| loop_units[&head]);
            let (block, start) = (&flow.blocks[id], |id: BlockId| survey.units[flow.blocks[id].units.start]);
            let goes_on = loop_units.is_some() && flow.only_way_to(id).is_some() && !survey.place(start(id)).is_open;
            self.prospects
                .insert(start(id), Prospect { loop_units, goes_on, heads_loop: !block.latches.is_empty(), ..prospect });
            let last = survey.units[block.units.end - 1];
            if loop_units.is_some() && survey.instruction(last).is_some_and(|found| survey.is_switch(found.op)) {
                self.cases.insert(last, block.exits.iter().map(|(to, _)| start(*to)).collect());
            }
        }
    }

    /// The prospect of the block that starts at `address`.
    pub fn at(&self, address: u32) -> Option<&Prospect> {
        self.prospects.get(&address)
    }

    pub fn cases(&self, switch: u32) -> Option<&[u32]> {
        self.cases.get(&switch).map(Vec::as_slice)
    }

    /// The sequel of the access at `address`.
    pub fn after(&self, address: u32) -> Option<Sequel> {
        self.sequels.get(&address).copied()
    }
}

fn sequel<'a>(access: &Expected, later: impl Iterator<Item = &'a Expected>) -> Sequel {
    let (mut sequel, mut elsewhere, mut near, mut moved) = (Sequel::default(), 0.0, 0.0, 0.0);
    for (other, distance) in later.filter_map(|it| Some((it, it.address.above(access.address)?.unsigned_abs()))) {
        let has_moved =
            other.address.moved(other.offset.wrapping_neg()) != access.address.moved(access.offset.wrapping_neg());
        moved += if has_moved { other.chance } else { 0.0 };
        near += if distance < 4 { other.chance } else { 0.0 };
        if distance > 0 {
            elsewhere += other.chance;
            sequel.parts += if other.is_part() { other.chance } else { 0.0 };
            if other.site == access.site && (sequel.stride == 0 || distance < sequel.stride) {
                sequel.stride = distance;
            }
        }
    }
    Sequel { leads: elsewhere >= WORTH, stays: near >= WORTH, outlives_base: moved >= WORTH, ..sequel }
}

impl Expected {
    /// Whether it moves a byte or a halfword.
    pub fn is_part(&self) -> bool {
        matches!(self.part, Some(Part::Byte { .. } | Part::Half { .. }))
    }
}

impl Summary {
    fn of(survey: &Survey, bases: &Bases, id: BlockId, before: Values) -> Summary {
        let mut summary = Summary { own: Prospect::default(), after: before, written: RegSet::EMPTY, leaves: false };
        for (site, op) in survey.operations_of(id) {
            if let Op::Load { data, address } | Op::Store { data, address } = op
                && !bases.constants.serves(site)
            {
                let base = Some(address.base).filter(|base| !summary.written.contains(*base));
                let part = Part::of(data).map(|(part, _)| part);
                let offset = if let Operand::Imm(offset) = address.offset { offset as i32 } else { 0 };
                let expected =
                    |address| Expected { offset, site, part, group: bases.member(site), address, base, chance: 1.0 };
                summary.own.accesses.extend(summary.after.address(address).map(expected));
            }
            summary.own.reads = summary.own.reads.union(op.reads().minus(summary.written));
            summary.written = summary.written.union(op.writes());
            summary.leaves |= leaves(op);
            summary.after.follow(op);
        }
        summary
    }

    /// The accesses of the blocks that it leads to, each with the chance of its way.
    fn later<'a>(&self, exits: impl Iterator<Item = (&'a Prospect, f32)>) -> Vec<Expected> {
        let (mut all, mut places) = (Vec::<Expected>::new(), FxHashMap::<(u32, Sum), usize>::default());
        for (prospect, share) in exits.filter(|_| !self.leaves) {
            for access in &prospect.accesses {
                let Some(address) = self.after.evaluate(access.address) else { continue };
                let place = *places.entry((access.site, address)).or_insert(all.len());
                let base = access.base.filter(|base| !self.written.contains(*base));
                all.extend((place == all.len()).then_some(Expected { address, base, chance: 0.0, ..*access }));
                all[place].chance += share * access.chance;
            }
        }
        all.sort_by(|one, other| other.chance.total_cmp(&one.chance));
        all
    }

    fn before<'a>(&self, exits: impl Iterator<Item = (&'a Prospect, f32)> + Clone) -> Prospect {
        let all = self.own.accesses.iter().copied().chain(self.later(exits.clone()));
        let is_known = |access: &Expected| access.address.terms.are_initial() && access.chance >= LEAST_CHANCE;
        let likely = exits.filter(|(_, share)| !self.leaves && *share >= WORTH);
        let reads = likely.fold(self.own.reads, |reads, (later, _)| reads.union(later.reads.minus(self.written)));
        Prospect { accesses: all.filter(is_known).take(MOST_EXPECTED).collect(), reads, ..Prospect::default() }
    }
}
