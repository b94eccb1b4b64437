//! Making a base register ready for many accesses: testing a group's cells and filling them, or clearing the register.

use crate::seal::assembler::{Jump, Spot};
use crate::seal::bases::GroupId;
use crate::seal::memory::Cell;
use crate::seal::runtime::Holder;
use crate::seal::stand::Stand;
use crate::seal::writer::Writer;
use aliasproof_isa::{Alu, Compare, Op, Operand, Reg, RegSet};
use aliasproof_seal::Value;

/// A base that was not the one for which a group's cells were filled.
pub(super) struct GroupMiss {
    spot: Spot,
    done: Spot,
    base: Reg,
    id: GroupId,
    restart: Stand,
    window: Cell,
    /// The register of a lane that it may use.
    entry: Option<Reg>,
    /// The cell that the code at `done` has read.
    early: Option<Cell>,
    resident: RegSet,
    unsaved: RegSet,
}

impl Writer<'_> {
    pub(super) fn is_prepared(&mut self, (reg, id): (Reg, GroupId)) -> bool {
        let clears = self.plan.clears.is_some();
        self.facts().prepared.iter().any(|prepared| prepared.0 == reg && (prepared.1 == id || clears))
    }

    /// Notes a result that is clean as it is.
    pub(super) fn note_clean(&mut self, op: Op) {
        let Some(clears) = self.plan.clears else { return };
        let cleaned = match op {
            Op::Copy { dst, src } if self.is_prepared((src, 0)) => Some(dst),
            // The validator may take it for a bound instead.
            Op::Calc { alu: Alu::And, left, right, .. }
                if right != left.into() && !matches!(right, Operand::Imm(mask) if mask >> 31 == 1) =>
            {
                None
            }
            _ => clears.cleaned(op),
        };
        let cleaned = cleaned.filter(|reg| reg.is_general() && !self.is_aside(*reg));
        self.facts().prepared.extend(cleaned.map(|reg| (reg, 0)));
    }

    /// Makes a base ready for its accesses. Then it gives the register for cells the contents of `first`.
    pub(super) fn prepare(&mut self, (base, id): (Reg, GroupId), restart: Stand, first: Option<Cell>) {
        let (regs, plain) = (self.regs, self.labels.plain);
        if self.is_prepared((base, id)) {
            return first.into_iter().for_each(|first| self.load_canonical(first));
        }
        if let Some(clears) = self.plan.clears {
            self.asm.op(clears.clearing(base, base));
            // Its number stays.
            self.asm.take_written();
        } else {
            self.free_flag();
            let now = self.borrow_or_fetch(base, regs.link);
            self.read_cell(regs.cell, Cell::GroupKey(id));
            let condition = self.test(Compare::Ne, regs.cell, now, regs.back);
            let early = first.filter(|_| self.isa.has_delay_slots() && !self.isa.has_load_delay());
            let slot = early.map(|first| self.asm.word_of(self.load_of(regs.cell, first)));
            let after = if early.is_some() { self.label_with(plain, regs.cell, Value::Canonical) } else { plain };
            let (spot, done) = (self.asm.spot(plain), self.asm.spot(after));
            self.asm.jump(Jump { condition, slot, after, ..Jump::to(spot) });
            self.asm.place(done);
            let (resident, unsaved) = (self.facts().resident, self.translation.unsaved);
            let window = self.window_cell(base, None, self.plan.bases.group(id).whole);
            self.forget_window(Holder::Cell(window));
            let entry = self.spare_lane(None, true, false).and_then(|lane| regs.lanes[lane].entry);
            self.translation.group_misses.push(GroupMiss {
                spot,
                done,
                base,
                id,
                restart,
                window,
                entry,
                early,
                resident,
                unsaved,
            });
            first.filter(|_| early.is_none()).into_iter().for_each(|first| self.read_cell(regs.cell, first));
        }
        let (clears, facts) = (self.plan.clears.is_some(), self.facts());
        facts.prepared.retain(|(_, other)| clears || *other != id);
        facts.prepared.push((base, id));
        facts.in_cell = first;
    }

    /// Each fills a group's cells. If its first and last word are in one window, so are the others.
    pub(super) fn write_group_misses(&mut self) {
        let (regs, plain) = (self.regs, self.labels.plain);
        for miss in std::mem::take(&mut self.translation.group_misses) {
            let GroupMiss { spot, done, base, id, restart, window, entry, early, resident, unsaved } = miss;
            let group = self.plan.bases.group(id);
            let last = group.words.len() - 1;
            let [elsewhere, straddles] = [(); 2].map(|()| self.asm.spot(plain));
            self.translation.unsaved = unsaved;
            self.begin_miss(spot, restart);
            self.save();
            let again = self.here(plain);
            let holder = if self.plan.effort.adds { Holder::Cell(window) } else { Holder::Register(regs.value) };
            (!self.plan.effort.adds).then(|| self.read_cell(regs.value, window));
            let (base, mut aimed) = (self.fetch(base, regs.link), 0i32);
            for index in [0].into_iter().chain((1..=last).rev()) {
                let (word, is_tested) = (group.words[index], index == 0 || index == last);
                let address = if word == 0 { base } else { regs.address };
                let (aim, moved) = match entry.filter(|_| !is_tested && word.abs_diff(aimed) <= self.longest_step()) {
                    Some(entry) => self.aim_beside(entry, word - aimed, false),
                    None => {
                        self.calc(Alu::Add, address, base, word as u32);
                        (self.aim(address, entry), word - aimed)
                    }
                };
                aimed += moved;
                self.through_table(aim, holder, false);
                self.write_cell(regs.cell, Cell::Canonical(group.first_cell + index as u32));
                is_tested.then(|| {
                    self.branch(Compare::Ne, regs.cell, address, if index == 0 { elsewhere } else { straddles })
                });
            }
            self.write_cell(base, Cell::GroupKey(id));
            self.bring(resident);
            early.into_iter().for_each(|first| self.read_cell(regs.cell, first));
            self.goto(done);

            self.asm.place(elsewhere);
            self.calc(Alu::Add, regs.address, base, group.words[0] as u32);
            self.refill(4, window, RegSet::EMPTY, again);
            self.asm.place(straddles);
            let nowhere = self.nowhere(regs.cell);
            self.write_cell(nowhere, Cell::GroupKey(id));
            self.give_up(restart);
        }
    }
}
