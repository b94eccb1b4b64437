//! Short loops that walk over bytes or halfwords. Once the pointer has come to the start of a word, they run in copies, one
//! for each place in the word. Those need no shift from the address, and one canonical address serves them all.

use super::facts::Facts;
use crate::seal::assembler::Spot;
use crate::seal::bases::leaves;
use crate::seal::runtime::Part;
use crate::seal::stand::At;
use crate::seal::survey::{Survey, ends_run};
use crate::seal::writer::Writer;
use aliasproof_isa::{Alu, Compare, Op, Operand, Reg, Target};

/// The most units of a loop that is copied.
const LONGEST: usize = 32;

/// A pointer that a loop moves by one or two bytes.
#[derive(Clone, Copy)]
struct Walk {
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
    /// To the first, if they have the head's facts and this phase.
    First { head: u32, spot: Spot, phase: (Reg, u32) },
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
                    || matches!(op, Op::Load { .. } | Op::Store { .. })
            }
        };
        follows && survey.instruction(*unit).is_some() && survey.unit(*unit).all(suits)
    };
    units[..=last].iter().enumerate().all(is_simple).then_some(&units[..=last])
}

/// How `pointer` walks in `body`, if one small step is all that writes it.
fn walk(survey: &Survey, body: &[u32], pointer: Reg) -> Option<Walk> {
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
    Some(Walk { pointer, step, phase: (start - offset) as u32 & 3, gain })
}

impl Writer<'_> {
    /// At a head that has just been entered, writes the copies of its loop if they pay. The loop itself follows them.
    pub(super) fn unroll(&mut self, head: u32) {
        let (survey, regs, plain) = (self.survey, self.regs, self.labels.plain);
        if self.plan.clears.is_some() || !survey.place(head).is_revisited || self.is_flag_live(head) {
            return;
        }
        let Some(body) = body(survey, head) else { return };
        let walks = (1..32).map(Reg).filter(|reg| !self.is_aside(*reg)).filter_map(|reg| walk(survey, body, reg));
        let Some(Walk { pointer, step, phase, .. }) = walks.max_by_key(|walk| walk.gain) else { return };

        let (facts, [first, unaligned]) = (self.facts().clone(), [(); 2].map(|()| self.asm.spot(plain)));
        let moved = if phase == 0 { pointer } else { regs.cell };
        self.calc(Alu::Add, moved, pointer, phase.wrapping_neg());
        self.calc(Alu::And, regs.cell, moved, 3);
        self.branch_far(Compare::Ne, regs.cell, Reg::ZERO, unaligned, plain);
        let (mut spot, mut known) = (first, Facts { phase: Some((pointer, phase)), ..facts.clone() });
        for copies_left in (0..4 / step.abs()).rev() {
            self.start_copy(head, spot, known);
            spot = if copies_left == 0 { unaligned } else { self.asm.spot(plain) };
            self.translation.round = Some(match copies_left {
                0 => Round::First { head, spot: first, phase: (pointer, phase) },
                _ => Round::Next { head, spot, facts: None },
            });
            self.write_copy(body);
            known = match self.translation.round.take() {
                Some(Round::Next { facts, .. }) => facts.unwrap_or_default(),
                _ => facts.clone(),
            };
        }
        self.start_copy(head, spot, known);
    }

    fn start_copy(&mut self, head: u32, spot: Spot, facts: Facts) {
        self.stand_at_head(head);
        self.asm.place(spot);
        self.set_facts(facts);
    }

    fn write_copy(&mut self, body: &[u32]) {
        let mut next = body.first().copied();
        while let Some(address) = next.filter(|next| body.contains(next)) {
            self.write_window_misses(true);
            self.asm.origin(Some(address));
            self.stand(At::Old(address));
            next = self.translate(address, true);
        }
        next.into_iter().for_each(|next| self.leave_for(next));
        self.write_window_misses(false);
    }

    /// Where a copy goes on at `address` if that is its head. `is_ready` says whether it has all the head's facts.
    pub(super) fn next_round(&mut self, address: u32, now: &Facts, is_ready: bool) -> Option<Spot> {
        match self.translation.round.as_mut()? {
            Round::Next { head, spot, facts } if *head == address => {
                facts.get_or_insert_with(|| now.clone()).meet(now);
                Some(*spot)
            }
            Round::First { head, spot, phase } if *head == address && is_ready && now.phase == Some(*phase) => {
                Some(*spot)
            }
            _ => None,
        }
    }
}
