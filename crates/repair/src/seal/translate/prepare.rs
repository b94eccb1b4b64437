//! The ways by which fast code comes by a canonical address, and what it does when they miss.

use super::Site;
use crate::seal::assembler::{Jump, Spot};
use crate::seal::bases::{GroupId, Prepared};
use crate::seal::memory::Cell;
use crate::seal::plan::Pool;
use crate::seal::runtime::{Part, Routine};
use crate::seal::stand::{At, Stand};
use crate::seal::writer::Writer;
use aliasproof_isa::{Address, Alu, Compare, Data, Op, Operand, Reg, RegSet};
use aliasproof_seal::{Label, Value};

/// The most labels for sets of clean registers. The routines need some of the others.
const MOST_TYPES: usize = 230;
/// The most bytes of the code for one missed window, and of the translation of one instruction with its slot.
const MISS_BYTES: u32 = 80;
const UNIT_BYTES: u32 = 1024;

/// An address that was not in the window that its cell holds, or was misaligned.
pub(super) struct WindowMiss {
    spot: Spot,
    /// A bound on where the branch to it is.
    from: u32,
    retry: Spot,
    address: Reg,
    cell: Cell,
    refill: Routine,
    restart: Stand,
}

/// A base that was not the one for which a group's cells were filled.
pub(super) struct GroupMiss {
    spot: Spot,
    done: Spot,
    base: Reg,
    id: GroupId,
    restart: Stand,
}

impl Writer<'_> {
    pub(super) fn is_prepared(&self, (reg, id): (Reg, GroupId)) -> bool {
        let same = |prepared: &(Reg, GroupId)| prepared.0 == reg && (prepared.1 == id || self.plan.clears.is_some());
        self.translation.prepared.iter().any(same)
    }

    pub(super) fn note_written(&mut self, regs: RegSet) {
        self.translation.prepared.retain(|(reg, _)| !regs.contains(*reg));
        self.translation.repeated.retain(|((base, ..), _)| !regs.contains(*base));
        self.translation.held.take_if(|(base, _)| regs.contains(*base));
    }

    /// A plain landing knows of no clean register.
    pub(super) fn forget_clean(&mut self) {
        self.translation.prepared.retain(|_| self.plan.clears.is_none());
    }

    /// Notes a result that is clean as it is.
    pub(super) fn note_clean(&mut self, op: Op) {
        let Some(clears) = self.plan.clears else { return };
        let cleaned = match op {
            Op::Copy { dst, src } if self.is_prepared((src, 0)) => Some(dst),
            _ => clears.cleaned(op),
        };
        let cleaned = cleaned.filter(|reg| reg.is_general() && !self.is_aside(*reg));
        self.translation.prepared.extend(cleaned.map(|reg| (reg, 0)));
    }

    /// The label of a landing at which these are prepared, and those of them that it keeps so.
    pub(super) fn label_for(&mut self, prepared: &[(Reg, GroupId)]) -> (Label, Prepared) {
        if self.plan.clears.is_none() {
            return (self.labels.plain, prepared.to_vec());
        }
        let mut wanted = self.types[usize::from(self.labels.plain) - 1].clone();
        let regs: RegSet = prepared.iter().map(|(reg, _)| *reg).collect();
        wanted.registers.extend(regs.iter().map(|reg| (reg, Value::Canonical)));
        if self.types.len() >= MOST_TYPES && !self.types.contains(&wanted) {
            return (self.labels.plain, Prepared::new());
        }
        (self.label_of(wanted), prepared.to_vec())
    }

    /// The label for a landing at this point between two old instructions.
    pub(super) fn boundary(&mut self) -> Label {
        let prepared = std::mem::take(&mut self.translation.prepared);
        let (label, kept) = self.label_for(&prepared);
        (self.translation.prepared, self.translation.held) = (kept, None);
        label
    }

    pub(super) fn prepare(&mut self, (base, id): (Reg, GroupId), restart: Stand) {
        if self.is_prepared((base, id)) {
            return;
        }
        if let Some(clears) = self.plan.clears {
            self.asm.op(clears.clearing(base, base));
        } else {
            let (spot, done) = (self.asm.spot(self.labels.plain), self.asm.spot(self.labels.plain));
            self.read_cell(self.regs.cell, Cell::GroupKey(id));
            let now = self.fetch(base, self.regs.link);
            self.branch_far(Compare::Ne, self.regs.cell, now, spot, self.labels.plain);
            self.asm.place(done);
            self.translation.group_misses.push(GroupMiss { spot, done, base, id, restart });
        }
        self.note_written(RegSet::of(&[base]));
        self.translation.prepared.push((base, id));
    }

    /// The number of the next cell of a pool, in turn.
    pub(super) fn take_from(&mut self, pool: Pool) -> u32 {
        let taken = &mut self.translation.taken[pool as usize];
        *taken += 1;
        *taken % self.plan.pools.size(pool)
    }

    fn take_cell(&mut self, pool: Pool) -> Cell {
        pool.cell(self.take_from(pool))
    }

    /// The stack has a cell of its own, since its window is seldom that of anything else.
    fn window_cell(&mut self, base: Reg, words: bool) -> Cell {
        match words {
            _ if base == self.isa.abi().stack => Cell::StackWindow,
            true => self.take_cell(Pool::WordWindows),
            false => self.take_cell(Pool::PartWindows),
        }
    }

    fn load_of(&self, dst: Reg, cell: Cell) -> Op {
        let address = crate::seal::writer::at(self.regs.private, self.plan.private.cell(cell));
        Op::Load { data: Data::Word(dst), address }
    }

    /// Gives `cell` the canonical address of the word that holds `address + beyond`. For a part of a word, it gives
    /// `back` the part's shift.
    pub(super) fn reach(&mut self, site: Site, part: Part, is_store: bool, address: Address, beyond: u32) {
        let (regs, habit) = (self.regs, self.plan.bases.habit(site.address));
        let key = if let Operand::Imm(offset) = address.offset { offset.wrapping_add(beyond) as i32 } else { i32::MIN };
        let key = (address.base, key, part.alignment());
        if let Some(&(_, cell)) = self.translation.repeated.iter().find(|(known, _)| *known == key) {
            if part != Part::Word {
                let address = self.address_in(address, beyond);
                self.shift_for(part, is_store, address);
            }
            return self.read_cell(regs.cell, cell);
        }
        let recent = habit.recurs.map(|(id, word)| {
            let (key, pool) = (
                (id, word, part == Part::Word),
                if part == Part::Word { Pool::RecentWords } else { Pool::RecentParts },
            );
            let cell = self.translation.recent.get(&key).copied().unwrap_or_else(|| self.take_cell(pool));
            *self.translation.recent.entry(key).or_insert(cell)
        });
        self.reach_inline(site, (part, is_store), (address, beyond), recent);
        if habit.is_repeated {
            let cell = self.take_cell(Pool::Repeated);
            self.write_cell(regs.cell, cell);
            self.translation.repeated.retain(|(_, taken)| *taken != cell);
            self.translation.repeated.push((key, cell));
        }
    }

    /// By the link table, unless the word is the one in `recent`.
    fn reach_inline(
        &mut self,
        site: Site,
        (part, is_store): (Part, bool),
        (address, beyond): (Address, u32),
        recent: Option<Cell>,
    ) {
        let (regs, words, plain) = (self.regs, part == Part::Word, self.labels.plain);
        let (retry, spot, cell) = (self.here(plain), self.asm.spot(plain), self.window_cell(address.base, words));
        let address = self.address_in(address, beyond);
        let (within, word) = (4 - part.alignment(), if words { address } else { regs.link });
        if !words && self.has(Op::Calc { dst: word, alu: Alu::And, left: address, right: (!within).into() }) {
            self.calc(Alu::And, word, address, !within);
        } else if !words {
            self.calc(Alu::And, word, address, within);
            self.calc(Alu::Xor, word, word, address);
        }
        // The shift comes last, so that it can fill a delay slot.
        let branch = |w: &mut Self, compare, target| {
            let condition = w.test(compare, regs.cell, word, regs.back);
            (!words && w.isa.has_delay_slots()).then(|| w.shift_for(part, is_store, address));
            w.asm.jump(Jump { condition, ..Jump::to(target) });
        };
        let known = recent.map(|recent| {
            let label = self.label_with(plain, regs.cell, Value::Canonical);
            let known = self.asm.spot(label);
            self.read_cell(regs.cell, recent);
            branch(self, Compare::Eq, known);
            known
        });
        // MIPS I may not use what it has just loaded.
        let early = self.isa.has_load_delay();
        early.then(|| self.read_cell(regs.value, cell));
        self.digit(address, (!early).then(|| self.load_of(regs.value, cell)));
        self.calc(Alu::Add, regs.cell, regs.cell, regs.value);
        branch(self, Compare::Ne, spot);
        let refill = Routine::Refill { alignment: part.alignment(), words: matches!(cell, Cell::WordWindow(_)) };
        let miss =
            WindowMiss { spot, from: self.asm.most_bytes(), retry, address, cell, refill, restart: site.restart };
        self.translation.window_misses.push(miss);
        self.translation.counts.inline += 1;
        if let Some((recent, known)) = recent.zip(known) {
            self.write_cell(regs.cell, recent);
            self.asm.place(known);
        }
        (!words && !self.isa.has_delay_slots()).then(|| self.shift_for(part, is_store, address));
    }

    /// Writes the code for missed windows, if it need not be jumped over or cannot wait.
    pub(super) fn write_window_misses(&mut self, is_in_the_way: bool) {
        let Some(first) = self.translation.window_misses.first() else { return };
        let waiting = MISS_BYTES * self.translation.window_misses.len() as u32;
        if is_in_the_way && self.asm.most_bytes() - first.from + waiting + UNIT_BYTES < self.isa.branch_reach() {
            return;
        }
        let over = is_in_the_way.then(|| {
            let label = self.boundary();
            self.asm.spot(label)
        });
        over.into_iter().for_each(|over| self.goto(over));
        for miss in std::mem::take(&mut self.translation.window_misses) {
            self.begin_miss(miss.spot, miss.restart);
            self.copy(self.regs.address, miss.address);
            self.refill(miss.refill, miss.cell, miss.retry);
            self.give_up(miss.restart);
        }
        over.into_iter().for_each(|over| self.asm.place(over));
    }

    pub(super) fn begin_miss(&mut self, spot: Spot, restart: Stand) {
        self.asm.origin(if let At::Old(address) = restart.at { Some(address) } else { None });
        self.stand(restart);
        self.asm.place(spot);
    }

    fn refill(&mut self, routine: Routine, cell: Cell, retry: Spot) {
        self.call(routine);
        self.write_cell(self.regs.value, cell);
        self.branch_far(Compare::Eq, self.regs.back, Reg::ZERO, retry, self.labels.plain);
    }

    /// Each fills a group's cells. If its first and last word are in one window, so are the others.
    pub(super) fn write_group_misses(&mut self) {
        let (regs, plain) = (self.regs, self.labels.plain);
        for GroupMiss { spot, done, base, id, restart } in std::mem::take(&mut self.translation.group_misses) {
            let group = self.plan.bases.group(id);
            let (window, last) = (self.window_cell(base, group.whole), group.words.len() - 1);
            let [elsewhere, straddles] = [(); 2].map(|()| self.asm.spot(plain));
            self.begin_miss(spot, restart);
            self.read_cell(regs.value, window);
            let base = self.fetch(base, regs.link);
            for index in [0].into_iter().chain((1..=last).rev()) {
                let address = if group.words[index] == 0 { base } else { regs.address };
                self.calc(Alu::Add, address, base, group.words[index] as u32);
                self.digit(address, None);
                self.calc(Alu::Add, regs.cell, regs.cell, regs.value);
                self.write_cell(regs.cell, Cell::Canonical(group.first_cell + index as u32));
                if index == 0 || index == last {
                    self.branch(Compare::Ne, regs.cell, address, if index == 0 { elsewhere } else { straddles });
                }
            }
            self.write_cell(base, Cell::GroupKey(id));
            self.goto(done);

            self.asm.place(elsewhere);
            self.calc(Alu::Add, regs.address, base, group.words[0] as u32);
            self.refill(Routine::Refill { alignment: 4, words: matches!(window, Cell::WordWindow(_)) }, window, spot);
            self.asm.place(straddles);
            let nowhere = self.nowhere(regs.cell);
            self.write_cell(nowhere, Cell::GroupKey(id));
            self.give_up(restart);
        }
    }
}
