//! How fast code comes by the canonical address of one access, and what it does when its window misses.

use super::Site;
use crate::seal::assembler::{Jump, Spot};
use crate::seal::memory::Cell;
use crate::seal::origins::RootId;
use crate::seal::plan::Pool;
use crate::seal::runtime::{Part, Routine};
use crate::seal::stand::{At, Stand};
use crate::seal::writer::{Writer, at};
use aliasproof_isa::{Address, Alu, Compare, Condition, Data, Delay, Instruction, Op, Operand, Reg, RegSet, Target};
use aliasproof_seal::Value;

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

/// An access that needs a canonical address.
#[derive(Clone, Copy)]
pub(super) struct Way {
    pub part: Part,
    pub is_store: bool,
    pub address: Address,
    /// What is added to the address.
    pub beyond: u32,
    /// Whether a word is reached for a part of it, and so must not be a device's.
    pub is_for_part: bool,
}

impl Way {
    fn is_whole(self) -> bool {
        self.part == Part::Word && !self.is_for_part
    }
}

impl Writer<'_> {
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
    pub(super) fn window_cell(&mut self, base: Reg, stream: Option<RootId>, words: bool) -> Cell {
        let known = stream.and_then(|stream| self.translation.windows.get(&(stream, words)).copied());
        let cell = match known {
            _ if base == self.isa.abi().stack => return Cell::StackWindow,
            Some(cell) => cell,
            None => self.take_cell(if words { Pool::WordWindows } else { Pool::PartWindows }),
        };
        self.translation.windows.extend(stream.map(|stream| ((stream, words), cell)));
        cell
    }

    pub(super) fn load_of(&self, dst: Reg, cell: Cell) -> Op {
        let address = at(self.regs.private, self.plan.private.cell(cell));
        Op::Load { data: Data::Word(dst), address }
    }

    /// Gives `cell` the canonical address of the word that holds `address + beyond`. For a part of a word, it gives
    /// `back` the part's shift. It says whether it has made the access `then` as well.
    pub(super) fn reach(&mut self, site: Site, way: Way, then: Option<Op>) -> bool {
        let (regs, habit, Way { part, is_store, address, beyond, .. }) =
            (self.regs, self.plan.bases.habit(site.address), way);
        let key =
            if let Operand::Imm(offset) = address.offset { Some(offset.wrapping_add(beyond) as i32) } else { None };
        let key = key.map(|offset| (address.base, offset, (part.alignment(), way.is_whole())));
        if let Some(&(_, cell)) = self.facts().words.iter().find(|(known, _)| Some(*known) == key) {
            if part != Part::Word {
                self.save();
                let address = self.address_in(address, beyond);
                self.shift_for(part, is_store, address);
            }
            self.read_cell(regs.cell, cell);
            return false;
        }
        let own = habit.stream.filter(|_| way.is_for_part).map(|stream| (stream, i32::MIN, false));
        let memo = own.or(habit.memo).map(|memo| {
            let pool = if way.is_whole() { Pool::RecentWords } else { Pool::RecentParts };
            let cell = self.translation.memos.get(&memo).copied().unwrap_or_else(|| self.take_cell(pool));
            *self.translation.memos.entry(memo).or_insert(cell)
        });
        self.save();
        self.free_flag();
        let is_made = self.reach_inline(site, way, memo, then);
        let facts = self.facts();
        // A miss changes them.
        facts.resident = RegSet::EMPTY;
        facts.words.retain(|(_, taken)| Some(*taken) != memo);
        facts.words.extend(key.zip(memo));
        is_made
    }

    /// By the link table, unless the word recurs and is the one in `memo`. That cell gets the result.
    fn reach_inline(&mut self, site: Site, way: Way, memo: Option<Cell>, then: Option<Op>) -> bool {
        let habit = self.plan.bases.habit(site.address);
        let Way { part, is_store, address, beyond, is_for_part } = way;
        let (regs, words, plain) = (self.regs, part == Part::Word, self.labels.plain);
        let (retry, spot, cell) =
            (self.here(plain), self.asm.spot(plain), self.window_cell(address.base, habit.stream, way.is_whole()));
        let address = self.address_in(address, beyond);
        let (within, word) = (4 - part.alignment(), if words { address } else { regs.link });
        if !words && self.has(Op::Calc { dst: word, alu: Alu::And, left: address, right: (!within).into() }) {
            self.calc(Alu::And, word, address, !within);
        } else if !words {
            self.calc(Alu::And, word, address, within);
            self.calc(Alu::Xor, word, word, address);
        }
        // The shift or a store to a cell comes last, so that it can fill a delay slot.
        let branch = |w: &mut Self, compare, target, store: Option<Cell>| {
            let condition = w.test(compare, regs.cell, word, regs.back);
            store.into_iter().for_each(|store| w.write_cell(regs.cell, store));
            (!words && w.isa.has_delay_slots()).then(|| w.shift_for(part, is_store, address));
            w.asm.jump(Jump { condition, ..Jump::to(target) });
        };
        let known = memo.filter(|_| habit.recurs && !is_for_part).map(|recent| {
            let label = self.label_with(plain, regs.cell, Value::Canonical);
            let known = self.asm.spot(label);
            self.read_cell(regs.cell, recent);
            branch(self, Compare::Eq, known, None);
            known
        });
        // MIPS I may not use what it has just loaded.
        let early = self.isa.has_load_delay();
        early.then(|| self.read_cell(regs.value, cell));
        self.digit(address, (!early).then(|| self.load_of(regs.value, cell)));
        self.calc(Alu::Add, regs.cell, regs.cell, regs.value);
        let then = then.filter(|_| memo.is_none() && site.defers && self.has_likely_branches());
        match then {
            Some(access) => self.access_if_equal(site, access, word, spot),
            None => branch(self, Compare::Ne, spot, memo),
        }
        let refill = Routine::Refill { alignment: part.alignment(), words: matches!(cell, Cell::WordWindow(_)) };
        let miss =
            WindowMiss { spot, from: self.asm.most_bytes(), retry, address, cell, refill, restart: site.restart };
        self.translation.window_misses.push(miss);
        self.translation.counts.inline += 1;
        known.into_iter().for_each(|known| self.asm.place(known));
        (!words && !self.isa.has_delay_slots()).then(|| self.shift_for(part, is_store, address));
        then.is_some()
    }

    pub(super) fn has_likely_branches(&self) -> bool {
        let condition = Condition::Compare(Compare::Eq, self.regs.cell, self.regs.address.into());
        let op = Op::Jump { condition, target: Target::Direct(0), link: None };
        self.isa.encode_instruction(Instruction { op, size: 4, delay: Delay::IfTaken }, 0).is_some()
    }

    /// Makes `access` in the slot of a branch that runs it only if the canonical address has the number of `word`.
    fn access_if_equal(&mut self, site: Site, access: Op, word: Reg, miss: Spot) {
        let (done, slot) = (self.asm.spot(self.labels.plain), Some(self.asm.word_of(access)));
        let condition = self.test(Compare::Eq, self.regs.cell, word, self.regs.back);
        self.asm.jump(Jump { condition, slot, likely: true, ..Jump::to(done) });
        self.goto(miss);
        self.committed(site);
        self.asm.place(done);
    }

    /// Writes the code for missed windows, if it need not be jumped over or cannot wait.
    pub(super) fn write_window_misses(&mut self, is_in_the_way: bool) {
        let Some(first) = self.translation.window_misses.first() else { return };
        let waiting = MISS_BYTES * self.translation.window_misses.len() as u32;
        if is_in_the_way && self.asm.most_bytes() - first.from + waiting + UNIT_BYTES < self.isa.branch_reach() {
            return;
        }
        self.save();
        let over = is_in_the_way.then(|| {
            let label = self.boundary();
            self.asm.spot(label)
        });
        over.into_iter().for_each(|over| self.goto(over));
        let (facts, flag) = (self.facts().clone(), self.translation.flag);
        for miss in std::mem::take(&mut self.translation.window_misses) {
            self.begin_miss(miss.spot, miss.restart);
            self.copy(self.regs.address, miss.address);
            self.refill(miss.refill, miss.cell, miss.retry);
            self.give_up(miss.restart);
        }
        over.into_iter().for_each(|over| self.asm.place(over));
        self.set_facts(facts);
        self.translation.flag = flag;
    }

    pub(super) fn begin_miss(&mut self, spot: Spot, restart: Stand) {
        self.asm.origin(if let At::Old(address) = restart.at { Some(address) } else { None });
        self.forget_facts();
        self.translation.flag = Default::default();
        self.stand(restart);
        self.asm.place(spot);
    }

    pub(super) fn refill(&mut self, routine: Routine, cell: Cell, retry: Spot) {
        self.call(routine);
        self.write_cell(self.regs.value, cell);
        self.branch_far(Compare::Eq, self.regs.back, Reg::ZERO, retry, self.labels.plain);
    }
}
