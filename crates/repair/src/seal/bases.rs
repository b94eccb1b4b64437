//! Base registers that are *prepared* once for many accesses.
//!
//! A *group* is the accesses through one register along a stretch of the main line in which nothing writes it and
//! nothing is called. Cells keep the canonical address of each of its words, for the base that it last had. To prepare
//! it is to compare the base with that one, and to fill the cells anew if they differ. On hardware that clears its
//! extra bits, to prepare a register is to clear it.
//!
//! All this is advice: the translation keeps its own account of what is prepared.

use super::memory::Cell;
use super::registers::Registers;
use super::runtime::Part;
use super::survey::{Survey, ends_run};
use aliasproof_isa::{Alu, Clears, Condition, Op, Operand, Reg, RegSet};
use rustc_hash::FxHashMap;

/// The most words of a group.
const MOST_WORDS: usize = 40;

/// A group's number.
pub(super) type GroupId = u32;

/// The group for which each of some registers is prepared.
pub(super) type Prepared = Vec<(Reg, GroupId)>;

/// What a base register was last given.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Source {
    /// The stack, frame or global pointer.
    Frame,
    Constant(u32),
    /// It came in with the function, or has outlived a call.
    Inherited,
    Loaded,
    Calculated,
}

#[derive(Clone)]
pub(super) struct Group {
    /// The distance of each word from the base, in order.
    pub words: Vec<i32>,
    /// Whether all its accesses are of whole words.
    pub whole: bool,
    /// The number of the cell of its first word.
    pub first_cell: u32,
}

/// A group that may be worth its cells.
struct Candidate {
    source: Source,
    depth: u8,
    /// Each access: its address, offset and part.
    accesses: Vec<(u32, i32, Part)>,
}

#[derive(Default)]
pub(super) struct Bases {
    groups: FxHashMap<GroupId, Group>,
    /// The group of each access that has one.
    members: FxHashMap<u32, GroupId>,
    /// What is prepared at each head, and whether it starts a loop.
    heads: FxHashMap<u32, (Prepared, bool)>,
}

/// The base, offset and part of an access that a group can take.
fn simple_access(op: Op) -> Option<(Reg, i32, Part)> {
    let (Op::Load { data, address } | Op::Store { data, address }) = op else { return None };
    let Operand::Imm(offset) = address.offset else { return None };
    let part = Part::of(data).map(|(part, _)| part).filter(|part| !part.merges())?;
    (address.base != Reg::ZERO).then_some((address.base, offset as i32, part))
}

/// Whether other code may run before the next instruction.
pub(super) fn leaves(op: Op) -> bool {
    matches!(op, Op::Jump { link: Some(_), .. } | Op::SystemCall | Op::Trap(Condition::Always))
}

/// One walk along the main line, which numbers the groups alike each time.
struct Walk<'a> {
    survey: &'a Survey<'a>,
    /// The group that each register is in.
    current: [GroupId; 32],
    next: GroupId,
}

impl Walk<'_> {
    fn renew(&mut self, regs: RegSet) {
        for reg in regs.iter().filter(|reg| reg.is_general()) {
            self.current[reg.index()] = self.next;
            self.next += 1;
        }
    }

    /// Visits the operation of `unit` and that of its slot, each before its results end their groups.
    fn pass(&mut self, unit: u32, mut visit: impl FnMut(u32, Op, &[GroupId; 32])) {
        let own = self.survey.instruction(unit).map_or(Op::SystemCall, |found| found.op);
        for (address, op) in [(unit, own)].into_iter().chain(self.survey.slot(unit).map(|slot| (unit + 4, slot.op))) {
            visit(address, op, &self.current);
            self.renew(op.writes());
        }
        if leaves(own) || self.survey.place(unit.wrapping_add(self.survey.extent(unit).unwrap_or(0))).starts_function {
            self.renew(RegSet::ALL);
        }
    }
}

impl Bases {
    /// The groups take at most `room` cells.
    pub fn choose(survey: &Survey, registers: &Registers, clears: Option<Clears>, room: usize) -> Bases {
        let walk = || {
            let mut walk = Walk { survey, current: [0; 32], next: 0 };
            walk.renew(RegSet::ALL);
            walk
        };
        let mut bases = Bases::default();
        let candidates = candidates(walk());
        if clears.is_some() {
            let members = candidates.iter().flat_map(|(id, found)| found.accesses.iter().map(|access| (access.0, *id)));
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
        let mut worthy: Vec<_> =
            candidates.into_iter().filter_map(|(id, found)| Some((id, found.judged(survey)?))).collect();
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
                self.heads.extend((!wanted.is_empty()).then(|| (unit, (wanted.clone(), ends.contains_key(&unit)))));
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

    /// What should be prepared at a head, and whether code that has not prepared it may enter there.
    pub fn at_head(&self, address: u32) -> (&[(Reg, GroupId)], bool) {
        self.heads.get(&address).map_or((&[], true), |(wanted, is_loop)| (wanted, *is_loop))
    }
}

/// What two ways into a place have both prepared. `None` is no way.
fn meet(one: Option<Prepared>, other: Option<Prepared>) -> Option<Prepared> {
    match (one, other) {
        (Some(one), Some(other)) => Some(one.into_iter().filter(|it| other.contains(it)).collect()),
        (one, other) => one.or(other),
    }
}

fn candidates(mut walk: Walk) -> FxHashMap<GroupId, Candidate> {
    let (survey, abi) = (walk.survey, walk.survey.isa.abi());
    let (mut found, mut sources) = (FxHashMap::<GroupId, Candidate>::default(), [(Source::Inherited, 0); 32]);
    for &unit in &survey.units {
        let place = survey.place(unit);
        if place.starts_function {
            sources = [(Source::Inherited, 0); 32];
        }
        walk.pass(unit, |address, op, current| {
            let source_of = |reg: Reg| match reg {
                _ if reg == abi.stack || Some(reg) == abi.global => Source::Frame,
                _ => sources.get(reg.index()).map_or(Source::Calculated, |(source, _)| *source),
            };
            if let Some((base, offset, part)) = simple_access(op) {
                let fresh = Candidate { source: source_of(base), depth: sources[base.index()].1, accesses: Vec::new() };
                found.entry(current[base.index()]).or_insert(fresh).accesses.push((address, offset, part));
            }
            let source = match op {
                Op::Const { value, .. } => Source::Constant(value),
                Op::Copy { src, .. } => source_of(src),
                Op::Load { .. } => Source::Loaded,
                Op::Calc { dst, alu: alu @ (Alu::Add | Alu::Or), left, right: Operand::Imm(number) } => {
                    match source_of(left) {
                        Source::Constant(value) => Source::Constant(alu.apply(value, number)),
                        source if left != dst => source,
                        _ => Source::Calculated,
                    }
                }
                _ => Source::Calculated,
            };
            op.writes()
                .iter()
                .filter(|reg| reg.is_general())
                .for_each(|reg| sources[reg.index()] = (source, place.depth));
        });
    }
    found
}

impl Candidate {
    /// Its gain, its group and its members, if it is likely to gain.
    fn judged(self, survey: &Survey) -> Option<(u64, Group, Vec<u32>)> {
        // Where the base lies in its word.
        let has_word = self.accesses.iter().find(|(.., part)| *part == Part::Word).map(|(_, offset, _)| -offset & 3);
        let phase = match self.source {
            Source::Constant(value) => (value & 3) as i32,
            Source::Frame => has_word.unwrap_or(0),
            _ => has_word?,
        };
        let fits = |(_, offset, part): &&(u32, i32, Part)| ((offset + phase) as u32).is_multiple_of(part.alignment());
        let immediates = survey.isa.immediates();
        let word_of = |offset: i32| ((offset + phase) & !3) - phase;
        let accesses: Vec<_> =
            self.accesses.iter().filter(fits).filter(|it| immediates.contains(&word_of(it.1))).collect();
        let mut words: Vec<i32> = accesses.iter().map(|(_, offset, _)| word_of(*offset)).collect();
        words.sort_unstable();
        words.dedup();
        let in_loop = accesses.iter().any(|(address, ..)| survey.place(*address).depth > self.depth);
        let (count, repeats) = (accesses.len(), accesses.len() - words.len());
        let chance = match self.source {
            Source::Frame | Source::Constant(_) => 4,
            _ if in_loop => 4,
            Source::Inherited if count >= 2 => 2,
            Source::Loaded if count >= 3 => 1,
            _ if repeats >= 3 => 1,
            _ => return None,
        };
        let gain = accesses.iter().map(|(address, ..)| 16 * chance * survey.weight(*address)).sum();
        let whole = accesses.iter().all(|(.., part)| *part == Part::Word);
        let members = accesses.iter().map(|(address, ..)| *address).collect();
        (1..=MOST_WORDS).contains(&words.len()).then_some((gain, Group { words, whole, first_cell: 0 }, members))
    }
}
