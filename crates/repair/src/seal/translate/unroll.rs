//! Short loops without inner branches, which run in copies.
//!
//! - Where a pointer moves by bytes or halfwords and has come to the start of a word, there is a copy for each place in the
//!   word. Those need no shift from the address, and one canonical address serves them all.
//! - Where there are [`super::walks`], the copies are written twice. The first run once and set the cursors, and the others
//!   only step.

use super::cursor::Anchor;
use super::facts::Facts;
use super::walks::{self, Walks};
use crate::seal::assembler::Spot;
use crate::seal::bases::leaves;
use crate::seal::runtime::Part;
use crate::seal::stand::At;
use crate::seal::survey::{Survey, ends_run};
use crate::seal::writer::Writer;
use aliasproof_isa::{Alu, Compare, Op, Operand, Reg, Target};

/// The most units of a loop that is copied.
const LONGEST: usize = 32;
/// The most units of all its copies.
const MOST_COPIED: usize = 160;

/// A pointer that a loop moves by one or two bytes.
#[derive(Clone, Copy)]
struct Creep {
    pointer: Reg,
    step: i32,
    /// Its lowest two bits at the head, when its first access starts on a word.
    phase: u32,
    /// About how many instructions its copies save in each round.
    gain: u32,
}

/// Where the branches back to `head` go from the copy that is being written.
pub(super) enum Round {
    /// To the next copy, which gets the facts that they all bring.
    Next { head: u32, spot: Spot, facts: Option<Facts> },
    /// To an earlier copy, if they have its facts.
    Earlier { head: u32, spot: Spot, facts: Facts },
}

/// The units from `head` to the branch back to it, unless they branch among themselves or do more than calculate and access.
fn body<'a>(survey: &'a Survey, head: u32) -> Option<&'a [u32]> {
    let units = &survey.units[survey.units.binary_search(&head).ok()?..];
    let last = units.iter().take(LONGEST).position(|unit| survey.direct_target(*unit) == Some((head, false)))?;
    let end = units[last];
    let is_simple = |(index, unit): (usize, &u32)| {
        let follows = index == 0 || Some(*unit) == survey.extent(units[index - 1]).map(|size| units[index - 1] + size);
        let suits = |(_, op): (u32, Op)| match op {
            Op::Jump { target: Target::Direct(target), .. } => {
                !leaves(op) && (*unit == end || !(ends_run(op) || (head..=end).contains(&target)))
            }
            _ => {
                matches!(op, Op::Nop | Op::Const { .. } | Op::Copy { .. } | Op::Select { .. } | Op::Calc { .. })
                    || matches!(
                        op,
                        Op::Load { .. }
                            | Op::Store { .. }
                            | Op::Other(aliasproof_isa::Other::Multiply { .. } | aliasproof_isa::Other::Insert { .. })
                    )
            }
        };
        follows && survey.instruction(*unit).is_some() && survey.unit(*unit).all(suits)
    };
    units[..=last].iter().enumerate().all(is_simple).then_some(&units[..=last])
}

/// How `pointer` creeps in `body`, if one small step is all that writes it.
fn creep(survey: &Survey, body: &[u32], pointer: Reg) -> Option<Creep> {
    let (mut step, mut first, mut gain) = (None, None, 0);
    for (_, op) in body.iter().flat_map(|unit| survey.unit(*unit)) {
        if let Op::Load { data, address } | Op::Store { data, address } = op
            && let (true, Operand::Imm(offset)) = (address.base == pointer, address.offset)
            && let Some((Part::Byte { .. } | Part::Half { .. }, _)) = Part::of(data)
        {
            first.get_or_insert((offset as i32 + step.unwrap_or(0), data.width() as i32));
            gain += if matches!(op, Op::Store { .. }) { 4 } else { 3 };
        }
        match op {
            Op::Calc { dst, alu: Alu::Add, left, right: Operand::Imm(by) }
                if [dst, left] == [pointer; 2] && step.is_none() =>
            {
                step = Some(by as i32)
            }
            _ if op.writes().contains(pointer) => return None,
            _ => {}
        }
    }
    let (step, (offset, width)) = (step.filter(|step| matches!(step.abs(), 1 | 2))?, first?);
    let start = if step > 0 { 0 } else { 4 - width };
    Some(Creep { pointer, step, phase: (start - offset) as u32 & 3, gain })
}

impl Writer<'_> {
    /// At a head that has just been entered, writes the copies of its loop if they pay. It says whether the loop itself must
    /// follow them.
    pub(super) fn unroll(&mut self, head: u32) -> bool {
        let (survey, plain) = (self.survey, self.labels.plain);
        let may_copy = self.plan.clears.is_none() && survey.place(head).is_revisited;
        let Some(body) = may_copy.then(|| body(survey, head)).flatten() else { return true };
        let pointers = (1..32).map(Reg).filter(|reg| !self.is_aside(*reg) && !self.is_flag_live(head));
        let creep = pointers.filter_map(|reg| creep(survey, body, reg)).max_by_key(|creep| creep.gain);
        let copies = creep.map_or(1, |creep| 4 / creep.step.unsigned_abs() as usize);
        let walks = if 2 * copies * body.len() <= MOST_COPIED { self.walks_of(body, creep) } else { Vec::new() };
        if creep.is_none() && walks.is_empty() {
            return true;
        }

        let (facts, unaligned) = (self.facts().clone(), self.asm.spot(plain));
        creep.into_iter().for_each(|creep| self.branch_unless_aligned(creep, unaligned));
        let mut known = Facts { phase: creep.map(|creep| (creep.pointer, creep.phase)), ..facts.clone() };
        let mut spot = self.asm.spot(plain);
        self.translation.walks = Walks::new(&walks);
        if !walks.is_empty() {
            let wanted = known.clone();
            (spot, known) = self.write_copies(body, copies, spot, known);
            let cursors = known.cursors.extract_if(.., |cursor| matches!(cursor.anchor, Anchor::Walk(_))).collect();
            known.meet(&wanted);
            known.cursors = cursors;
        }
        let again = Round::Earlier { head, spot, facts: known.clone() };
        self.translation.walks.start_over();
        (spot, known) = self.write_copies(body, copies - 1, spot, known);
        self.write_copy(body, spot, known, again);
        self.translation.walks = Walks::default();
        creep.is_some().then(|| self.start_copy(head, unaligned, facts)).is_some()
    }

    /// The walks that gain most by the lanes.
    fn walks_of(&mut self, body: &[u32], creep: Option<Creep>) -> Vec<walks::Walk> {
        let (survey, bases, has_bytes) = (self.survey, &self.plan.bases, self.entry_is_shift());
        let creeps = |base: Reg| creep.is_some_and(|creep| creep.pointer == base);
        let is_inline = |at: u32| bases.member(at).is_none();
        let wanted = |at, base, part| is_inline(at) && (part == Part::Word || has_bytes || creeps(base));
        let mut walks = walks::find(survey, body, self.longest_step(), wanted);
        let base_of = |at: u32| match survey.instruction(at)?.op {
            Op::Load { address, .. } | Op::Store { address, .. } => Some(address.base),
            _ => None,
        };
        let gain = |walk: &walks::Walk| walk.accesses().filter(|at| !base_of(*at).is_some_and(creeps)).count();
        walks.sort_by_key(|walk| std::cmp::Reverse(gain(walk)));
        walks.truncate(self.regs.entries().count());
        // Any other access needs a lane to insert its address into.
        let accesses =
            body.iter().flat_map(|unit| survey.unit(*unit)).filter(|(at, _)| base_of(*at).is_some() && is_inline(*at));
        let has_others = accesses.count() > walks.iter().flat_map(walks::Walk::accesses).count();
        let lanes = if self.inserts() { self.regs.entries().count() } else { self.regs.windows().count() };
        walks.truncate(if has_others && lanes > 0 { lanes - 1 } else { walks.len() });
        walks
    }

    fn branch_unless_aligned(&mut self, Creep { pointer, phase, .. }: Creep, target: Spot) {
        let cell = self.regs.cell;
        let moved = if phase == 0 { pointer } else { cell };
        self.calc(Alu::Add, moved, pointer, phase.wrapping_neg());
        self.calc(Alu::And, cell, moved, 3);
        self.branch_far(Compare::Ne, cell, Reg::ZERO, target, self.labels.plain);
    }

    /// Writes so many copies, each of which leads to the next. It gives the spot and the facts of the one that follows.
    fn write_copies(&mut self, body: &[u32], count: usize, mut spot: Spot, mut known: Facts) -> (Spot, Facts) {
        for _ in 0..count {
            let next = self.asm.spot(self.labels.plain);
            let brought = self.write_copy(body, spot, known, Round::Next { head: body[0], spot: next, facts: None });
            (spot, known) = (next, brought.unwrap_or_default());
        }
        (spot, known)
    }

    fn start_copy(&mut self, head: u32, spot: Spot, facts: Facts) {
        self.stand_at_head(head);
        self.asm.place(spot);
        self.set_facts(facts);
    }

    /// It gives the facts that it brings to the next copy.
    fn write_copy(&mut self, body: &[u32], spot: Spot, facts: Facts, round: Round) -> Option<Facts> {
        self.start_copy(body[0], spot, facts);
        self.translation.round = Some(round);
        let mut next = body.first().copied();
        while let Some(address) = next.filter(|next| body.contains(next)) {
            self.write_window_misses(true);
            self.asm.origin(Some(address));
            self.stand(At::Old(address));
            next = self.translate(address, true);
        }
        next.into_iter().for_each(|next| self.leave_for(next));
        self.write_window_misses(false);
        if let Some(Round::Next { facts, .. }) = self.translation.round.take() { facts } else { None }
    }

    /// Where a copy that has the facts `now` goes on at `address`, if that is its head and another copy will do.
    pub(super) fn next_round(&mut self, address: u32, mut now: Facts) -> Option<Spot> {
        let translation = &mut self.translation;
        for cursor in &mut now.cursors {
            if let Anchor::Walk(lane) = cursor.anchor {
                cursor.offset = cursor.offset.wrapping_sub(translation.walks.stride(lane));
            }
        }
        match translation.round.as_mut()? {
            Round::Next { head, spot, facts } if *head == address => {
                facts.get_or_insert_with(|| now.clone()).meet(&now);
                Some(*spot)
            }
            Round::Earlier { head, spot, facts } if *head == address => {
                let mut kept = facts.clone();
                kept.meet(&now);
                (kept == *facts).then_some(*spot)
            }
            _ => None,
        }
    }
}
