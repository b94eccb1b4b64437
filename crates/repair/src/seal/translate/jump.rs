//! Jumps and branches, with their delay slots. A link gets the old return address.

use super::Site;
use super::flag::FlagPlace;
use crate::seal::assembler::{Jump, Word, is_late, is_late_arithmetic, opposite};
use crate::seal::flags;
use crate::seal::runtime::Part;
use crate::seal::stand::{At, Flag, Stand};
use crate::seal::writer::Writer;
use aliasproof_isa::{Compare, Condition, Delay, Isa, Op, Operand, Reg, RegSet, Target};

impl Writer<'_> {
    /// Whether a jump goes straight to an address that has a number.
    pub(super) fn is_within(&self, jump: Op) -> bool {
        matches!(jump, Op::Jump { target: Target::Direct(target), .. } if self.survey.spans.index(target).is_some())
    }

    /// `after` is the address after the jump and its slot. It is the result, if the code that follows must go on there.
    pub(super) fn jump(&mut self, site: Site, after: u32) -> Option<u32> {
        let Op::Jump { condition, target, link } = site.instruction.op else {
            return self.unsupported().then_some(after);
        };
        self.save();
        self.translation.held = None;
        let slot = match (site.instruction.delay, self.survey.slot(site.address)) {
            (Delay::None, _) => None,
            (_, Some(slot)) if !matches!(slot.op, Op::Jump { .. } | Op::SystemCall | Op::ExceptionReturn) => {
                let address = site.address + 4;
                let is_padding =
                    slot.op == Op::Nop && self.survey.image.bytes_from(address).starts_with(&self.asm.word_of(Op::Nop));
                (!is_padding).then_some(Site { address, instruction: slot, next: site.restart, defers: false, ..site })
            }
            _ => return self.unsupported().then_some(after),
        };
        let slot_reads = slot.map_or(RegSet::EMPTY, |slot| flags::uses(self.survey, slot.address).0);
        self.translation.is_flag_needed = site.live.union(slot_reads).contains(Reg::FLAG);
        if let Some(goal) = self.can_follow(site.instruction.op) {
            slot.into_iter().for_each(|slot| self.slot_then(slot, At::Old(goal)));
            self.stand(At::Old(goal));
            return Some(goal);
        }
        let mut goes_on = condition != Condition::Always;
        match target {
            Target::Direct(goal) if self.is_within(site.instruction.op) && self.fits_slot(site, slot) => {
                self.link(link, after);
                self.jump_with_slot(site, condition, goal, slot, self.hands_return(site, goal).then_some(after));
            }
            _ if condition == Condition::Always => {
                goes_on = self.arm(site, target, link.map(|link| (link, after)), slot)
            }
            _ => {
                self.link(link, after);
                self.two_arms(site, (condition, target), slot, after);
            }
        }
        self.stand(At::Old(after));
        self.translation.flag = if site.fast { self.translation.flag } else { FlagPlace::Memory };
        goes_on.then_some(after)
    }

    /// Whether a jump is a call that gives its callee the new return address.
    fn hands_return(&self, site: Site, goal: u32) -> bool {
        let Op::Jump { condition: Condition::Always, link, .. } = site.instruction.op else { return false };
        let keeps_link =
            self.survey.slot(site.address).is_none_or(|slot| !slot.op.writes().contains(self.isa.abi().link));
        site.fast && link == Some(self.isa.abi().link) && keeps_link && self.plan.calls.takes_return(goal)
    }

    pub(super) fn link(&mut self, link: Option<Reg>, after: u32) {
        if let Some(link) = link {
            let dst = if self.is_aside(link) { self.regs.cell } else { link };
            self.old_address(dst, after);
            self.put(link, dst);
            self.note_written(RegSet::of(&[link]));
        }
    }

    /// Whether the translation of a slot can go before the jump, but for its commit, which goes in the new slot.
    pub(super) fn fits_slot(&self, site: Site, slot: Option<Site>) -> bool {
        let Op::Jump { condition, link, .. } = site.instruction.op else { return false };
        // A link is then the commit, and the jump comes after it.
        let Some(slot) = slot else { return link.is_none() || self.isa.has_delay_slots() };
        let op = slot.instruction.op;
        let is_likely = site.instruction.delay == Delay::IfTaken;
        let (reads, writes) = flags::uses(self.survey, slot.address);
        let tests_flag = self.isa == Isa::OpenRisc && (condition != Condition::Always || site.live.contains(Reg::FLAG));
        // Fast code can hand a comparison's flag to a head that expects it in the hardware.
        let Op::Jump { target, .. } = site.instruction.op else { return false };
        let hands_flag = matches!(target, Target::Direct(goal) if self.wants_flag(goal) || !self.is_flag_live(goal));
        let compares = site.fast && hands_flag && matches!(op, Op::Calc { dst: Reg::FLAG, .. });
        // A copy from a register that is set aside is a load too.
        let is_late = self.isa.has_load_delay() && (is_late(op) || !self.is_own(op));
        let kept = if compares { writes.without(Reg::FLAG) } else { writes };
        if !reads.union(kept.intersection(site.live)).is_empty()
            || is_late
            || (is_likely && !self.has_likely_branches())
        {
            return false;
        }
        match op {
            Op::Copy { src: Reg::HI | Reg::LO, .. } => false,
            Op::Const { .. } | Op::Copy { .. } | Op::Calc { .. } => {
                let traps = self.isa.overflow(self.survey.image.bytes_from(slot.address)).is_some_and(|it| it.traps);
                !traps
            }
            _ if is_late_arithmetic(op) => matches!(self.isa, Isa::Mips(_)) && self.is_own(op),
            Op::Load { data, .. } | Op::Store { data, .. } if !is_likely => {
                let is_load = matches!(op, Op::Load { .. });
                let is_one_step = Part::of(data).is_some_and(|(_, reg)| !(is_load && self.is_aside(reg)));
                is_one_step && (self.accesses_keep_flag() || (site.fast && !tests_flag))
            }
            _ => false,
        }
    }

    /// A call may hand over the new address for a return to `after`.
    fn jump_with_slot(&mut self, site: Site, condition: Condition, goal: u32, slot: Option<Site>, after: Option<u32>) {
        let likely = site.instruction.delay == Delay::IfTaken && slot.is_some();
        let compares = slot.is_some_and(|slot| slot.instruction.op.writes().contains(Reg::FLAG));
        (!compares).then(|| self.place_flag_for(goal));
        self.load_flags(Op::Trap(condition).reads().intersection(flags::FLAGS));
        let (before, stand) = (self.facts().clone(), self.with_flag(site.restart));
        let commit = slot.and_then(|slot| {
            self.asm.pin();
            self.single(slot);
            self.asm.take_last()
        });
        // A comparison in the slot has yet to replace the flag.
        compares.then(|| self.asm.stand(stand));
        let busy = commit.map_or(RegSet::EMPTY, |(_, op)| op.reads());
        let condition = self.condition_for(condition, busy);
        slot.iter().flat_map(|slot| slot.instruction.op.writes().iter()).for_each(|reg| self.evict(reg));
        let filler = commit.is_none().then(|| self.clear_early(site, condition, goal)).flatten();
        let after = after.filter(|_| !busy.contains(self.regs.link));
        after.is_some().then(|| self.give_return(after));
        let target = if after.is_some() { self.called(goal) } else { self.edge(goal) };
        if likely {
            self.facts().meet(&before);
        }
        let (slot, taken) =
            (commit.map(|(word, _)| word).or(filler), commit.map(|_| self.with_flag(At::Old(goal).into())));
        let after = self.boundary();
        self.asm.jump(Jump { condition, slot, likely: likely && slot.is_some(), after, taken, ..Jump::to(target) });
        // That label has all the facts.
        self.asm.take_landed();
    }

    /// For a slot that would stay empty, the clearing of a register that the likelier way on is about to use as a base.
    fn clear_early(&mut self, site: Site, condition: Condition, goal: u32) -> Option<Word> {
        let clears = self.plan.clears.filter(|_| site.fast && !self.asm.fills_slot(Op::Trap(condition)))?;
        let next = Some(site.address + 8).filter(|_| condition != Condition::Always);
        let mut ways: Vec<u32> = next.into_iter().chain([goal]).collect();
        ways.sort_by_key(|way| std::cmp::Reverse(self.survey.weight(*way)));
        let facts = self.facts().clone();
        let base = ways.into_iter().find_map(|way| self.first_base(way, &facts))?;
        self.facts().prepared.push((base, 0));
        Some(self.asm.word_of(clears.clearing(base, base)))
    }

    /// The same condition on the registers that hold its operands now. It leaves the `busy` ones alone.
    fn condition_for(&mut self, condition: Condition, busy: RegSet) -> Condition {
        let regs = self.regs;
        let operands = Op::Trap(condition).reads();
        let is_free = |reg: &Reg| !busy.union(operands).contains(*reg);
        let mut spares = [regs.value, regs.address, regs.back, regs.link, regs.cell].into_iter().filter(is_free);
        let mut fetch = |w: &mut Self, reg: Reg| match reg {
            _ if !w.is_aside(reg) => reg,
            _ if w.facts().resident.contains(reg) => reg,
            _ if !busy.contains(reg) && w.translation.is_fast && w.can_lend(RegSet::of(&[reg])) => {
                w.borrow_or_fetch(reg, reg)
            }
            _ => {
                let spare = spares.next().unwrap_or(regs.cell);
                w.fetch(reg, spare)
            }
        };
        match condition {
            Condition::Compare(compare, left, Operand::Reg(right)) => {
                Condition::Compare(compare, fetch(self, left), Operand::Reg(fetch(self, right)))
            }
            _ => condition,
        }
    }

    /// A branch whose slot is translated once for each way.
    fn two_arms(&mut self, site: Site, (condition, target): (Condition, Target), slot: Option<Site>, after: u32) {
        let is_set = |taken: bool| matches!(condition, Condition::Compare(Compare::Ne, ..)) == taken;
        let is_unsaved = self.translation.flag == FlagPlace::Hardware;
        let knowing =
            |taken| Stand { flag: if is_unsaved { Flag::Known(is_set(taken)) } else { Flag::Saved }, ..site.restart };
        // Each way knows the flag, so the slot is free to change it.
        let is_replaced = slot.is_some_and(|slot| matches!(slot.instruction.op, Op::Calc { dst: Reg::FLAG, .. }));
        let is_needed = is_unsaved && self.translation.is_flag_needed && !is_replaced;
        let begin = |w: &mut Self, taken: bool| {
            w.translation.flag = FlagPlace::Memory;
            is_needed.then(|| w.put_flag(is_set(taken)));
        };
        self.load_flags(Op::Trap(condition).reads().intersection(flags::FLAGS));
        let tested = opposite(self.condition_for(condition, RegSet::EMPTY));
        let label = self.boundary();
        let (untaken, before) = (self.asm.spot(label), self.facts().clone());
        self.asm.jump(Jump { condition: tested, ..Jump::to(untaken) });
        self.stand(knowing(true));
        begin(self, true);
        self.arm(site, target, None, slot.map(|slot| Site { restart: knowing(true), ..slot }));
        self.set_facts(before);
        self.translation.flag = FlagPlace::Memory;
        self.stand(knowing(false));
        self.asm.place(untaken);
        begin(self, false);
        if let Some(slot) = slot.filter(|_| site.instruction.delay == Delay::Always) {
            self.slot_then(Site { restart: knowing(false), ..slot }, At::Old(after));
        }
    }

    pub(super) fn slot_then(&mut self, slot: Site, next: At) {
        self.asm.pin();
        // A slot that stops the program leaves the code after it unreached.
        self.single(Site { next: next.into(), fast: slot.fast, ..slot });
        self.translation.held = None;
    }

    /// A jump that is taken: its link, its slot, and the way to its target. It says whether a return comes to the code
    /// that follows.
    fn arm(&mut self, site: Site, target: Target, link: Option<(Reg, u32)>, slot: Option<Site>) -> bool {
        match target {
            Target::Direct(goal) if self.survey.spans.index(goal).is_some() => {
                self.link_then(link, slot, At::Old(goal));
                slot.into_iter().for_each(|slot| self.slot_then(slot, At::Old(goal)));
                let after = link.filter(|_| self.hands_return(site, goal)).map(|(_, after)| after);
                self.call_or_leave(goal, after)
            }
            Target::Direct(goal) => self.computed_jump(site, (Reg::ZERO, goal), link, slot),
            Target::Indirect(base, distance) => self.computed_jump(site, (base, distance as u32), link, slot),
        }
    }

    /// Writes a link. Without a slot that is the commit, after which the program stands at `next`.
    pub(super) fn link_then(&mut self, link: Option<(Reg, u32)>, slot: Option<Site>, next: At) {
        if let Some((link, after)) = link {
            self.link(Some(link), after);
            slot.is_none().then(|| self.stand(next));
        }
    }

    /// Goes to `goal`, with the new address for a return to `after` if there is one. It says whether that is the address
    /// of the code that follows.
    fn call_or_leave(&mut self, goal: u32, after: Option<u32>) -> bool {
        if after.is_none() {
            self.leave_for(goal);
            return false;
        }
        self.place_flag_for(goal);
        let (target, links_any) = (self.called(goal), !self.isa.has_delay_slots());
        (!links_any).then(|| self.give_return(after));
        let link = links_any.then_some(self.regs.link);
        self.asm.jump(Jump { link, after: self.labels.plain, ..Jump::to(target) });
        links_any
    }
}
