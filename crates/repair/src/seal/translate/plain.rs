//! Instructions that touch only registers. They stay as they are, but for the registers that are set aside and the flags.

use super::Site;
use super::flag::FlagPlace;
use crate::seal::assembler::Word;
use crate::seal::flags;
use crate::seal::writer::Writer;
use aliasproof_isa::{Alu, Condition, Isa, Op, Operand, Reg, RegSet};

/// How far a test of the flag is looked for, after the comparison that sets it.
const FARTHEST_TEST: usize = 8;

impl Writer<'_> {
    /// `held` is what the register for cells held before.
    pub(super) fn plain(&mut self, site: Site, held: Option<(Reg, i32)>) -> bool {
        let (op, regs) = (site.instruction.op, self.regs);
        let (reads, writes) = flags::uses(self.survey, site.address);
        let saves = writes.intersection(site.live);
        let is_own = self.is_own(op);
        // Only the instruction's own address matters to these.
        let constant = match op {
            Op::Const { dst, value } if matches!(self.isa, Isa::RiscV(_)) || !is_own => Some((dst, value)),
            Op::Calc { dst, alu: Alu::Add, left: Reg::ZERO, right: Operand::Imm(value) } => Some((dst, value)),
            _ => None,
        };
        let is_lent = self.is_lent(site);
        match (op, constant) {
            (_, Some((dst, value))) if saves.is_empty() => self.give_number(site, dst, value),
            (Op::Copy { dst, src }, _) if !is_own && !is_lent && dst.is_general() && src.is_general() => {
                self.save();
                let src = self.fetch(src, if self.is_aside(dst) { regs.value } else { dst });
                self.put(dst, src);
            }
            _ => {
                self.translation.held = held.filter(|_| (is_own || is_lent) && reads.is_empty() && saves.is_empty());
                return self.renamed(site, reads, saves);
            }
        }
        self.committed(site);
        true
    }

    /// Whether an instruction can work on resident registers.
    fn is_lent(&mut self, site: Site) -> bool {
        let op = site.instruction.op;
        let can_commit = self.can_defer(site, op.writes()) || !matches!(op, Op::Other(_));
        site.fast && can_commit && self.can_lend(op.reads().union(op.writes()))
    }

    fn give_number(&mut self, site: Site, dst: Reg, number: u32) {
        let written = RegSet::of(&[dst]);
        if site.defers && self.is_aside(dst) && self.can_lend(written) {
            return self.write_in_place(site, written, |w| w.constant_through(dst, number, w.regs.cell));
        }
        self.put_number(dst, number);
    }

    /// The bytes of an instruction that names no register that is set aside.
    pub(super) fn own_word(&mut self, site: Site) -> Word {
        self.renamed_word(site, true, |reg| reg).unwrap_or_default()
    }

    /// Whether it names no register that is set aside.
    pub(super) fn is_own(&self, op: Op) -> bool {
        op.reads().union(op.writes()).intersection(self.regs.all).is_empty()
    }

    /// The instruction itself, on other registers where need be. It `reads` some flags, and `saves` some that it writes.
    pub(super) fn renamed(&mut self, site: Site, reads: RegSet, mut saves: RegSet) -> bool {
        let (op, regs) = (site.instruction.op, self.regs);
        let is_comparison = matches!(op, Op::Calc { dst: Reg::FLAG, .. });
        let stays_in_hardware =
            saves.contains(Reg::FLAG) && is_comparison && (site.fast || self.is_tested_at_once(site));
        saves = if stays_in_hardware { saves.without(Reg::FLAG) } else { saves };
        let to_load = if self.translation.flag == FlagPlace::Memory { reads } else { reads.without(Reg::FLAG) };
        let moves_flags = !saves.is_empty() || !to_load.is_empty();
        let is_lent = !moves_flags && self.is_lent(site);
        let aside = if is_lent { RegSet::EMPTY } else { regs.all };
        if is_lent {
            self.bring(op.reads())
        } else {
            self.save()
        }
        // A saved carry is the commit, so the result must wait for it.
        let waits = |reg: &Reg| reg.is_general() && (aside.contains(*reg) || saves.contains(Reg::CARRY));
        let result = op.writes().iter().find(waits);
        let sources = op.reads().intersection(aside).iter().filter(|reg| Some(*reg) != result);
        let moves: Vec<_> = sources.zip([regs.address, regs.cell]).chain(result.map(|reg| (reg, regs.value))).collect();
        let rename = |reg: Reg| moves.iter().find(|(old, _)| *old == reg).map_or(reg, |(_, new)| *new);
        let Some(word) = self.renamed_word(site, moves.is_empty(), rename) else { return self.unsupported() };
        moves.iter().filter(|(old, _)| op.reads().contains(*old)).for_each(|(old, new)| self.fetch_into(*new, *old));
        self.load_flags(reads);
        self.write_in_place(site, if is_lent { op.writes() } else { RegSet::EMPTY }, |w| {
            w.asm.word(word, op.renamed(rename));
            if w.isa.overflow(&word).is_some_and(|overflow| overflow.traps) {
                w.asm.pin();
            }
        });
        if op.writes().contains(Reg::FLAG) {
            self.translation.flag = if stays_in_hardware { FlagPlace::Hardware } else { FlagPlace::Memory };
        }
        self.save_flags(saves, self.labels.plain);
        match result {
            // A calculation may as well be made again.
            Some(reg) if saves.is_empty() && !matches!(op, Op::Other(_)) => {
                self.put(reg, regs.value);
                self.committed(site);
            }
            _ => self.deliver(site, result.unwrap_or(Reg::ZERO)),
        }
        true
    }

    fn renamed_word(&mut self, site: Site, is_same: bool, rename: impl Fn(Reg) -> Reg) -> Option<Word> {
        let (isa, bytes) = (self.isa, &self.survey.image.bytes_from(site.address)[..site.instruction.size.into()]);
        let renamed = || isa.renamed(bytes, site.address, &rename).and_then(|found| (*found).try_into().ok());
        match *bytes {
            [first, second] if is_same => {
                *self.translation.renamings.entry([first, second, 0, 0]).or_insert_with(renamed)
            }
            _ if is_same => bytes.try_into().ok(),
            _ => renamed(),
        }
    }

    /// Makes one constant of an `auipc` and the sum that completes it.
    pub(super) fn fuse_constant(&mut self, site: Site) -> Option<()> {
        let (Op::Const { dst, value }, Isa::RiscV(_)) = (site.instruction.op, self.isa) else { return None };
        let second = site.address.wrapping_add(site.instruction.size.into());
        let place = Some(self.survey.place(second)).filter(|_| self.runs_into(site, second))?;
        let Op::Calc { dst: sum, alu: Alu::Add, left, right: Operand::Imm(rest) } = place.instruction?.op else {
            return None;
        };
        (sum == dst && left == dst).then(|| {
            self.give_number(site, dst, value.wrapping_add(rest));
            self.translation.held = None;
            self.note_done(Op::Const { dst, value: value.wrapping_add(rest) });
            self.stand(crate::seal::stand::At::Old(second + self.survey.extent(second).unwrap_or(0)));
        })
    }

    /// Whether compact code comes from this comparison to the only test of its flag, and keeps the flag on the way.
    fn is_tested_at_once(&self, site: Site) -> bool {
        if site.next.at != crate::seal::stand::At::Old(site.address.wrapping_add(4)) {
            return false;
        }
        for address in (site.address + 4..).step_by(4).take(FARTHEST_TEST) {
            let place = self.survey.place(address);
            let Some(found) = place.instruction.filter(|_| self.runs_into(site, address)) else { return false };
            let (reads, writes) = flags::uses(self.survey, address);
            match found.op {
                Op::Jump { condition: Condition::Compare(..), .. } => {
                    let (slot_reads, slot_writes) = flags::uses(self.survey, address + 4);
                    let later = self.liveness.after(self.survey, address).minus(slot_writes).union(slot_reads);
                    return !later.contains(Reg::FLAG);
                }
                Op::Nop | Op::Const { .. } | Op::Copy { .. } | Op::Calc { .. }
                    if !reads.union(writes).contains(Reg::FLAG) => {}
                Op::Load { .. } | Op::Store { .. } if self.accesses_keep_flag() => {}
                _ => return false,
            }
        }
        false
    }
}
