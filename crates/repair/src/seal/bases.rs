//! Base registers that are *prepared* once for many accesses.
//!
//! A *group* is the accesses through one register along a stretch of the main line in which nothing writes it and
//! nothing is called. Cells keep the canonical address of each of its words, for the base that it last had. To prepare
//! it is to compare the base with that one, and to fill the cells anew if they differ. On hardware that clears its
//! extra bits, to prepare a register is to clear it.
//!
//! All this is advice: the translation keeps its own account of what is prepared.

use super::habits::{Candidate, Habit, Walk, candidates, simple_access};
use super::memory::Cell;
use super::registers::Registers;

use super::survey::{Survey, ends_run};
use aliasproof_isa::{Clears, Condition, Op, Reg};
use rustc_hash::FxHashMap;

/// A group's number.
pub(super) type GroupId = u32;

/// The group for which each of some registers is prepared.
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

#[derive(Default)]
pub(super) struct Bases {
    groups: FxHashMap<GroupId, Group>,
    /// The group of each access that has one.
    members: FxHashMap<u32, GroupId>,
    /// What pays for each other access, if anything does.
    habits: FxHashMap<u32, Habit>,
    /// What is worth having prepared at each head.
    heads: FxHashMap<u32, Prepared>,
}

/// Whether other code may run before the next instruction.
pub(super) fn leaves(op: Op) -> bool {
    matches!(op, Op::Jump { link: Some(_), .. } | Op::SystemCall | Op::Trap(Condition::Always))
}

impl Bases {
    /// The groups take at most `room` cells.
    pub fn choose(survey: &Survey, registers: &Registers, clears: Option<Clears>, room: usize) -> Bases {
        let walk = || Walk::new(survey);
        let mut bases = Bases::default();
        let candidates = candidates(walk());
        if clears.is_some() {
            let members =
                candidates.iter().flat_map(|(id, found)| found.accesses.iter().map(|access| (access.address, *id)));
            let is_own = |(address, _): &(u32, GroupId)| {
                let access = survey.instruction(*address).and_then(|found| simple_access(found.op));
                access.is_some_and(|(base, ..)| !registers.all.contains(base))
            };
            bases.members = members.filter(is_own).collect();
        } else {
            bases.admit(survey, candidates, room);
        }
        bases.settle_heads(walk(), walk());
        bases
    }

    /// Takes the candidates that gain most for their cells.
    fn admit(&mut self, survey: &Survey, candidates: FxHashMap<GroupId, Candidate>, mut room: usize) {
        self.habits = candidates.iter().flat_map(|(id, found)| found.habits(*id)).collect();
        let mut worthy: Vec<_> =
            candidates.iter().filter_map(|(id, found)| Some((*id, found.judged(survey)?))).collect();
        worthy.sort_by_key(|(id, (gain, group, _))| (std::cmp::Reverse(gain / (group.words.len() as u64 + 1)), *id));
        let mut first_cell = 0;
        for (id, (_, group, members)) in worthy {
            let Some(left) = room.checked_sub(group.words.len() + 1) else { continue };
            self.members.extend(members.into_iter().map(|address| (address, id)));
            let count = group.words.len() as u32;
            self.groups.insert(id, Group { first_cell, ..group });
            (room, first_cell) = (left, first_cell + count);
        }
    }

    /// A loop starts with all prepared that it uses and does not write. Another head keeps what all its jumps bring.
    fn settle_heads(&mut self, mut first: Walk, mut second: Walk) {
        let survey = first.survey;
        // For each group in use, its register and its first and last access; for each loop, its end and the groups there.
        let (mut uses, mut ends) = (FxHashMap::<GroupId, Vec<u32>>::default(), FxHashMap::default());
        for &unit in &survey.units {
            first.pass(unit, |address, _, _| {
                self.members.get(&address).into_iter().for_each(|id| uses.entry(*id).or_default().push(address))
            });
            if let Some((head, false)) = survey.direct_target(unit).filter(|(target, _)| *target <= unit) {
                ends.insert(head, (unit + 4, first.current));
            }
        }
        let (mut brought, mut prepared) = (FxHashMap::<u32, Prepared>::default(), Some(Prepared::new()));
        for &unit in &survey.units {
            let place = survey.place(unit);
            if place.is_head {
                let is_used_in = |id: &GroupId, end: u32| {
                    uses.get(id).is_some_and(|at| at.iter().any(|at| (unit..=end).contains(at)))
                };
                let current = (1..32).map(|number| (Reg(number), second.current[usize::from(number)]));
                let wanted: Prepared = match (ends.get(&unit), meet(prepared.take(), brought.remove(&unit))) {
                    (Some((end, there)), _) => {
                        current.filter(|(reg, id)| there[reg.index()] == *id && is_used_in(id, *end)).collect()
                    }
                    (None, Some(common)) if !place.is_open => {
                        current.filter(|it| common.contains(it) && is_used_in(&it.1, u32::MAX)).collect()
                    }
                    _ => Prepared::new(),
                };
                self.heads.extend((!wanted.is_empty()).then(|| (unit, wanted.clone())));
                prepared = Some(wanted);
            }
            let mut now = prepared.take().unwrap_or_default();
            second.pass(unit, |address, op, _| {
                let member = self.members.get(&address).zip(simple_access(op)).map(|(id, (base, ..))| (base, *id));
                now.extend(member.filter(|member| !now.contains(member)));
            });
            now.retain(|(reg, id)| second.current[reg.index()] == *id);
            if let Some((target, false)) = survey.direct_target(unit).filter(|(target, _)| *target > unit) {
                let common = meet(Some(now.clone()), brought.remove(&target));
                brought.extend(common.map(|common| (target, common)));
            }
            prepared = survey.instruction(unit).is_none_or(|found| !ends_run(found.op)).then_some(now);
        }
    }

    /// The cells of all groups.
    pub fn cells(&self) -> Vec<Cell> {
        let mut ids: Vec<GroupId> = self.groups.keys().copied().collect();
        ids.sort_unstable();
        let words = self.groups.values().map(|group| group.words.len() as u32).sum();
        ids.into_iter().map(Cell::GroupKey).chain((0..words).map(Cell::Canonical)).collect()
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
}

/// What two ways into a place have both prepared. `None` is no way.
fn meet(one: Option<Prepared>, other: Option<Prepared>) -> Option<Prepared> {
    match (one, other) {
        (Some(one), Some(other)) => Some(one.into_iter().filter(|it| other.contains(it)).collect()),
        (one, other) => one.or(other),
    }
}
