//! Base registers that are *prepared* once for many accesses.
//!
//! A *group* is some accesses through one register, between which nothing writes it and nothing is called. Cells keep the
//! canonical address of each of its words, for the base that it last had. To prepare it is to compare the base with that
//! one, and to fill the cells anew if they differ. On hardware that clears its extra bits, to prepare a register is to
//! clear it.
//!
//! All this is advice: the translation keeps its own account of what is prepared.

use super::constants::Constants;
use super::flow::BlockId;
use super::habits::{Habit, habits, steadiness};
use super::memory::Cell;
use super::origins::{Access, Effects, Origin, Origins, Source};
use super::registers::Registers;
use super::runtime::Part;
use super::survey::Survey;
use aliasproof_isa::{Condition, Op, Reg, RegSet};
use rustc_hash::FxHashMap;

/// The most words of a group, and the most groups that are prepared at once.
const MOST_WORDS: usize = 64;
const MOST_PREPARED: usize = 24;

/// A group's number.
pub(super) type GroupId = u32;

/// The groups for which some registers are prepared.
pub(super) type Prepared = Vec<(Reg, GroupId)>;

#[derive(Clone)]
pub(super) struct Group {
    /// The distance of each word from the base, in order.
    pub words: Vec<i32>,
    /// Whether all its accesses are of whole words.
    pub whole: bool,
    /// The number of the cell of its first word.
    pub first_cell: u32,
}

/// Accesses that might be a group.
#[derive(Default)]
struct Candidate {
    /// How often it would be prepared.
    frequency: f32,
    /// Each with its address, and how often it runs.
    accesses: Vec<(u32, Access, f32)>,
    /// The last place in the order of blocks at which it is of use.
    needed_until: usize,
}

#[derive(Default)]
pub(super) struct Bases {
    pub constants: Constants,
    groups: FxHashMap<GroupId, Group>,
    /// The group of each access that has one.
    members: FxHashMap<u32, GroupId>,
    habits: FxHashMap<u32, Habit>,
    /// What is worth having prepared at each head.
    heads: FxHashMap<u32, Prepared>,
    /// What the innermost loop around each head reads, if its accesses need no registers of the seal's but one.
    calm_reads: FxHashMap<u32, RegSet>,
}

/// Whether other code may run before the next instruction.
pub(super) fn leaves(op: Op) -> bool {
    matches!(op, Op::Jump { link: Some(_), .. } | Op::SystemCall | Op::Trap(Condition::Always))
}

impl Bases {
    /// The groups and the `constants` take at most `room` cells. With `clears`, they need none.
    pub fn choose(survey: &Survey, registers: &Registers, clears: bool, room: usize, constants: Constants) -> Bases {
        let mut origins = Origins::of(survey);
        origins.accesses.retain(|address, _| !constants.serves(*address));
        let (room, mut bases) = (room - constants.words.len(), Bases { constants, ..Bases::default() });
        let (candidates, heads) = gather(survey, &origins, clears);
        let groups: Vec<Option<GroupId>> = if clears {
            let is_own =
                |found: &Candidate| found.accesses.first().is_some_and(|(_, it, _)| !registers.all.contains(it.base));
            candidates.iter().zip(0..).map(|(found, id)| is_own(found).then_some(id)).collect()
        } else {
            let groups = bases.admit(survey, &origins, &candidates, room);
            bases.habits = habits(survey, &origins, |address| bases.members.contains_key(&address));
            groups
        };
        for (rank, head, prepared) in heads {
            let is_needed = |(_, id): &(Reg, GroupId)| candidates[*id as usize].needed_until >= rank;
            let admitted =
                prepared.into_iter().filter(is_needed).filter_map(|(reg, id)| Some((reg, groups[id as usize]?)));
            bases.heads.insert(head, admitted.collect());
        }
        bases.find_calm_loops(survey, &origins, clears);
        bases
    }

    /// Takes the candidates that gain most for their cells, and gives the group of each. Those with the same words from the
    /// same base share one, as a function's start and its ends do.
    fn admit(
        &mut self,
        survey: &Survey,
        origins: &Origins,
        candidates: &[Candidate],
        mut room: usize,
    ) -> Vec<Option<GroupId>> {
        let judged = |(found, id): (&Candidate, GroupId)| Some((id, found.judged(survey, origins)?));
        let mut worthy: Vec<_> = candidates.iter().zip(0..).filter_map(judged).collect();
        worthy.sort_by_key(|(id, (gain, group, _))| (std::cmp::Reverse(gain / (group.words.len() as u64 + 1)), *id));
        let (mut first_cell, mut groups) = (0, vec![None; candidates.len()]);
        let mut admitted = FxHashMap::<(Origin, Vec<i32>, bool), GroupId>::default();
        for (id, (_, group, members)) in worthy {
            let key = (candidates[id as usize].accesses[0].1.origin, group.words.clone(), group.whole);
            if !admitted.contains_key(&key) {
                let Some(left) = room.checked_sub(group.words.len() + 1) else { continue };
                let count = group.words.len() as u32;
                self.groups.insert(id, Group { first_cell, ..group });
                (room, first_cell) = (left, first_cell + count);
            }
            let shared = *admitted.entry(key).or_insert(id);
            groups[id as usize] = Some(shared);
            self.members.extend(members.into_iter().map(|address| (address, shared)));
        }
        groups
    }

    fn find_calm_loops(&mut self, survey: &Survey, origins: &Origins, clears: bool) {
        let (flow, mut calm) = (&survey.flow, origins.loops.clone());
        calm.retain(|_, effects| !effects.calls);
        for id in (0..flow.blocks.len()).filter(|_| !clears) {
            let is_busy = |(address, op): (u32, Op)| {
                let is_word = origins.accesses.get(&address).is_some_and(|access| access.part == Part::Word);
                matches!(op, Op::Load { .. } | Op::Store { .. }) && !(is_word && self.members.contains_key(&address))
            };
            if survey.operations_of(id).any(is_busy) {
                flow.loops_around(id).for_each(|head| _ = calm.remove(&head));
            }
        }
        for (id, block) in flow.blocks.iter().enumerate() {
            let effects = flow.loops_around(id).next().and_then(|head| calm.get(&head));
            self.calm_reads.extend(effects.map(|effects| (survey.units[block.units.start], effects.read)));
        }
    }

    /// The cells of all groups and constants.
    pub fn cells(&self) -> Vec<Cell> {
        let mut ids: Vec<GroupId> = self.groups.keys().copied().collect();
        ids.sort_unstable();
        let words = self.groups.values().map(|group| group.words.len() as u32).sum();
        let constants = self.constants.words.iter().copied().map(Cell::Constant);
        ids.into_iter().map(Cell::GroupKey).chain((0..words).map(Cell::Canonical)).chain(constants).collect()
    }

    pub fn group(&self, id: GroupId) -> &Group {
        &self.groups[&id]
    }

    /// The group of the access at `address`.
    pub fn member(&self, address: u32) -> Option<GroupId> {
        self.members.get(&address).copied()
    }

    pub fn habit(&self, address: u32) -> Habit {
        self.habits.get(&address).copied().unwrap_or_default()
    }

    /// What should be prepared at a head.
    pub fn at_head(&self, address: u32) -> &[(Reg, GroupId)] {
        self.heads.get(&address).map_or(&[], Vec::as_slice)
    }

    /// The registers that are worth keeping resident at a head.
    pub fn read_near(&self, address: u32) -> RegSet {
        self.calm_reads.get(&address).copied().unwrap_or_default()
    }
}

/// The candidates, and each head with its place in the order of blocks and the candidates that are prepared there.
fn gather(survey: &Survey, origins: &Origins, clears: bool) -> (Vec<Candidate>, Vec<(usize, u32, Prepared)>) {
    let flow = &survey.flow;
    let (mut candidates, mut heads) = (Vec::<Candidate>::new(), Vec::new());
    let (mut after, mut loop_ends) = (vec![Prepared::new(); flow.blocks.len()], FxHashMap::<BlockId, usize>::default());
    for (rank, id) in flow.order.iter().enumerate() {
        loop_ends.extend(flow.loops_around(*id).map(|head| (head, rank)));
    }
    for (rank, &id) in flow.order.iter().enumerate() {
        let (block, start) = (&flow.blocks[id], survey.units[flow.blocks[id].units.start]);
        let mut brought = block.arrivals.iter().map(|(from, _)| &after[*from]);
        let mut prepared = brought.next().cloned().unwrap_or_default();
        brought.for_each(|other| prepared.retain(|it| other.contains(it)));
        let effects = origins.loops.get(&id).copied().unwrap_or_default();
        let is_open = survey.place(start).is_open;
        if effects.calls || is_open {
            prepared.clear();
        }
        prepared.retain(|(reg, _)| !effects.written.contains(*reg));
        for reg in hoisted(effects).iter() {
            if clears && prepared.iter().any(|(other, _)| *other == reg) {
                continue;
            }
            prepared.insert(0, (reg, candidates.len() as GroupId));
            let frequency = block.arrivals.iter().map(|(_, often)| often).sum();
            candidates.push(Candidate { frequency, ..Candidate::default() });
        }
        heads.extend((survey.place(start).is_head && !prepared.is_empty()).then(|| (rank, start, prepared.clone())));
        for (address, op) in survey.operations_of(id) {
            let is_steady = |access: &&Access| clears || steadiness(origins, **access, block.frequency) > 0;
            if let Some(&access) = origins.accesses.get(&address).filter(is_steady) {
                // A miss fills all of a group's cells, so a rare access does not join a frequent group.
                let suits = |(reg, id): &&(Reg, GroupId)| {
                    let found = &candidates[*id as usize];
                    let has_word = found.accesses.iter().take(MOST_WORDS).any(|(_, it, _)| it.offset == access.offset);
                    *reg == access.base && (clears || has_word || 2.0 * block.frequency >= found.frequency)
                };
                let group = prepared.iter().find(suits).map_or(candidates.len(), |(_, id)| *id as usize);
                if group == candidates.len() {
                    candidates.push(Candidate { frequency: block.frequency, ..Candidate::default() });
                    prepared.push((access.base, group as GroupId));
                }
                let outermost = flow.loops_around(id).last();
                candidates[group].needed_until = outermost.map_or(rank, |head| loop_ends[&head]);
                candidates[group].accesses.push((address, access, block.frequency));
            }
            prepared.retain(|(reg, _)| !op.writes().contains(*reg));
        }
        let is_left = survey.operations_of(id).any(|(_, op)| leaves(op));
        after[id] =
            prepared.split_off(if is_left { prepared.len() } else { prepared.len().saturating_sub(MOST_PREPARED) });
    }
    (candidates, heads)
}

/// The bases that are prepared before a loop.
fn hoisted(effects: Effects) -> RegSet {
    if effects.calls { RegSet::EMPTY } else { effects.bases.minus(effects.written) }
}

impl Candidate {
    /// Its gain, its group and its members, if it is likely to gain.
    fn judged(&self, survey: &Survey, origins: &Origins) -> Option<(u64, Group, Vec<u32>)> {
        let origin = self.accesses.first()?.1.origin;
        // Where the base lies in its word.
        let by_word = self.accesses.iter().find(|(_, it, _)| it.part == Part::Word).map(|(_, it, _)| -it.offset & 3);
        let phase = match origins.root(origin.root).source {
            Source::Fixed => by_word.unwrap_or(origin.bias & 3),
            _ => by_word?,
        };
        let word_of = |access: &Access| ((access.offset + phase) & !3) - phase;
        let fits = |(_, access, _): &&(u32, Access, f32)| {
            ((access.offset + phase) as u32).is_multiple_of(access.part.alignment())
                && survey.isa.immediates().contains(&word_of(access))
        };
        let members: Vec<_> = self.accesses.iter().filter(fits).collect();
        let mut words: Vec<i32> = members.iter().map(|(_, access, _)| word_of(access)).collect();
        words.sort_unstable();
        words.dedup();
        // Trying the last word costs no more than a group of one, unless that fills a delay slot and needs no sum.
        let is_alone = matches!(members[..], [(_, only, often)] if *often <= self.frequency && only.part == Part::Word && (only.offset == 0 || !survey.isa.has_delay_slots()));
        let gain_of = |(address, access, often): &&(u32, Access, f32)| {
            16 * u64::from(steadiness(origins, *access, *often)) * survey.weight(*address)
        };
        let whole = members.iter().all(|(_, access, _)| access.part == Part::Word);
        (!is_alone && (1..=MOST_WORDS).contains(&words.len())).then(|| {
            let addresses = members.iter().map(|(address, ..)| *address).collect();
            (members.iter().map(gain_of).sum(), Group { words, whole, first_cell: 0 }, addresses)
        })
    }
}
