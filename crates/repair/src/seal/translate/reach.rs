//! How fast code comes by the canonical address of one access.

use super::Site;
use super::cursor::Cursor;
use super::facts::KnownWord;
use super::misses::WindowMiss;
use crate::seal::assembler::{Jump, Spot};
use crate::seal::memory::Cell;
use crate::seal::origins::RootId;
use crate::seal::outlook::Sequel;
use crate::seal::plan::Pool;
use crate::seal::runtime::Part;
use crate::seal::sums::Sum;

use crate::seal::writer::{Writer, at};
use aliasproof_isa::{Address, Alu, Compare, Condition, Data, Delay, Instruction, Op, Reg, Target};
use aliasproof_seal::Value;

/// The test of a canonical address, and what goes with it.
#[derive(Clone, Copy)]
pub(super) struct Check {
    pub way: Way,
    /// The registers with the number of the access's address, and with that of its word.
    pub address: Reg,
    word: Reg,
    /// The register with its entry, if that gives a part's shift.
    entry: Option<Reg>,
    /// The cell that gets the canonical address.
    memo: Option<Cell>,
    /// What is done in the slot of the branch, if the test is passed.
    access: Option<Op>,
    done: Spot,
}

/// What [`Writer::reach`] has left.
pub(super) struct Reached {
    /// Whether it has made the access as well.
    pub is_made: bool,
    /// For a part of a word, the register with its shift.
    pub shift: Reg,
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
    pub fn is_whole(self) -> bool {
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

    pub fn load_of(&self, dst: Reg, cell: Cell) -> Op {
        let address = at(self.regs.private, self.plan.private.cell(cell));
        Op::Load { data: Data::Word(dst), address }
    }

    /// What is expected after an access. Only a function with versions has an outlook.
    pub(super) fn sequel(&self, site: Site) -> Sequel {
        let habit = self.plan.bases.habit(site.address);
        self.plan.outlook.after(site.address).unwrap_or(Sequel { leads: habit.leads, stays: true, ..Sequel::default() })
    }

    /// Gives `cell` the canonical address of the word that holds `address + beyond`. It may make the access `then` as well.
    pub(super) fn reach(&mut self, site: Site, way: Way, then: Option<Op>) -> Reached {
        let (regs, habit, sequel) = (self.regs, self.plan.bases.habit(site.address), self.sequel(site));
        let Way { part, is_store, address, beyond, .. } = way;
        let sum = self.facts().values.address(address).map(|sum| sum.moved(beyond as i32));
        let is_known = |word: &&KnownWord| {
            Some(word.address) == sum && word.alignment >= part.alignment() && (way.is_whole() || !word.is_whole)
        };
        let constant = sum.and_then(Sum::exact).filter(|number| self.plan.bases.constants.has_word(*number));
        if let Some(cell) = constant.map(Cell::Constant).or(self.facts().words.iter().find(is_known).map(|it| it.cell))
        {
            if part != Part::Word {
                self.save();
                let address = self.address_in(address, beyond);
                self.shift_for(part, is_store, address);
            }
            self.load_canonical(cell);
            return Reached { is_made: false, shift: regs.back };
        }
        let has_entries = part == Part::Word || self.entry_is_shift();
        let is_walk = sequel.stride > 0 && sequel.leads && has_entries;
        let prefers_steps = is_walk || (habit.creeps && sequel.leads && has_entries);
        let own = habit.stream.filter(|_| sequel.stays).map(|stream| (stream, i32::MIN, false));
        let memo = match habit.memo {
            _ if way.is_for_part && (habit.creeps || !habit.recurs) => own,
            _ if habit.creeps && prefers_steps => None,
            _ if is_walk && !sequel.stays => None,
            memo => memo,
        };
        let memo = memo.map(|memo| {
            let pool = if way.is_whole() { Pool::RecentWords } else { Pool::RecentParts };
            let cell = self.translation.memos.get(&memo).copied().unwrap_or_else(|| self.take_cell(pool));
            *self.translation.memos.entry(memo).or_insert(cell)
        });
        let recent = memo.filter(|_| habit.recurs && !(way.is_for_part && habit.creeps) && !is_walk);
        self.save();
        let is_step_dearer = recent.is_some() && !habit.creeps && self.plan.effort.adds;
        self.free_flag();
        let reached = match sum.and_then(|sum| self.cursor_for(way, sum)).filter(|_| !is_step_dearer) {
            Some((cursor, distance)) => {
                self.step(site, cursor, distance);
                memo.into_iter().for_each(|memo| self.write_cell(regs.cell, memo));
                let entry = regs.lanes[cursor.lane].entry.filter(|_| part != Part::Word);
                Reached { is_made: false, shift: entry.map_or(regs.back, |it| self.shift_from(part, is_store, it)) }
            }
            None => self.reach_inline(site, (way, sum), (memo, recent), then),
        };
        let (is_whole, facts) = (way.is_whole() && !self.plan.devices.is_empty(), self.facts());
        if let Some(cell) = memo {
            facts.replace_word(
                cell,
                sum.map(|address| KnownWord { address, alignment: part.alignment(), is_whole, cell }),
            );
        }
        facts.in_cell = memo;
        sum.filter(|_| part == Part::Word).into_iter().for_each(|sum| facts.learn_phase(sum, 0, 1));
        reached
    }

    /// By the link table and a test, unless the word is the one in `recent`. The cell `memo` gets the result.
    fn reach_inline(
        &mut self,
        site: Site,
        (way, sum): (Way, Option<Sum>),
        (memo, recent): (Option<Cell>, Option<Cell>),
        then: Option<Op>,
    ) -> Reached {
        let (habit, Way { part, is_store, .. }) = (self.plan.bases.habit(site.address), way);
        let (regs, words, plain) = (self.regs, part == Part::Word, self.labels.plain);
        let (retry, cell) = (self.here(plain), self.window_cell(way.address.base, habit.stream, way.is_whole()));
        let leads = self.sequel(site).leads && recent.is_none() && (words || self.entry_is_shift());
        let anchor = sum.filter(|_| leads);
        let (lane, window) = self.take_lane(site, way, cell, anchor.is_some());
        let address = self.address_in(way.address, way.beyond);
        let (word, found) = (self.word_number(part, address), self.label_with(plain, regs.cell, Value::Canonical));
        let then = then.filter(|_| (site.defers || !words) && self.has_likely_branches());
        let mut check = Check {
            way,
            address,
            word,
            entry: None,
            memo: None,
            access: then.filter(|_| words),
            done: self.asm.spot(found),
        };
        if let Some(recent) = recent {
            self.read_cell(regs.cell, recent);
            self.check(&check, None);
        }
        let aim = self.aim(address, lane.and_then(|lane| regs.lanes[lane].entry));
        self.through_table(aim, window, true);
        let entry = Some(aim.0).filter(|entry| *entry != regs.cell && self.plan.effort.adds);
        check.entry = entry.filter(|_| !words && recent.is_none() && self.entry_is_shift());
        check.access = then.filter(|_| {
            check.access.is_some() && (recent.is_some() || memo.is_none()) || (check.entry.is_some() && memo.is_none())
        });
        check.memo = memo;
        let (second, label) = self.second_try(window, cell, entry, habit.is_given);
        let spot = self.asm.spot(label);
        let shift = self.check(&check, Some(spot));
        (words && check.access.is_some()).then(|| self.committed(site));
        self.asm.place(check.done);
        (!words && !self.isa.has_delay_slots()).then(|| self.shift_for(part, is_store, address));

        let (from, restart, resident) = (self.asm.most_bytes(), site.restart, self.facts().resident);
        self.translation.window_misses.push(WindowMiss { spot, from, retry, check, cell, second, restart, resident });
        self.translation.counts.inline += 1;
        if let Some((lane, address)) = lane.zip(anchor) {
            let (alignment, is_whole) = (part.alignment(), way.is_whole() && !self.plan.devices.is_empty());
            self.facts().cursors.push(Cursor { lane, address, alignment, window, is_whole });
        }
        Reached { is_made: check.access.is_some(), shift }
    }

    /// A register with the number that the canonical address of an aligned part at `address` has.
    fn word_number(&mut self, part: Part, address: Reg) -> Reg {
        let (within, word) = (4 - part.alignment(), self.regs.link);
        match self.regs.words.filter(|_| within == 3) {
            _ if within == 0 => return address,
            Some(mask) => self.calc(Alu::And, word, address, mask),
            None if self.has(Op::Calc { dst: word, alu: Alu::And, left: address, right: (!within).into() }) => {
                self.calc(Alu::And, word, address, !within)
            }
            None => {
                self.calc(Alu::And, word, address, within);
                self.calc(Alu::Xor, word, word, address);
            }
        }
        word
    }

    /// Goes to `done` if the canonical address is the right one, and else to `miss` or on. With a `miss`, `done` must
    /// follow. The result is the register with a part's shift, which is left for later where there are no delay slots.
    pub(super) fn check(&mut self, check: &Check, miss: Option<Spot>) -> Reg {
        let (regs, Way { part, is_store, .. }) = (self.regs, check.way);
        let direct = miss.filter(|_| check.access.is_none());
        let condition =
            self.test(if direct.is_some() { Compare::Ne } else { Compare::Eq }, regs.cell, check.word, regs.back);
        // The shift or the store comes last, so that it can fill a delay slot.
        check.memo.into_iter().for_each(|memo| self.write_cell(regs.cell, memo));
        let shift = match check.entry {
            Some(entry) => self.shift_from(part, is_store, entry),
            None if part != Part::Word && self.isa.has_delay_slots() => self.shift_for(part, is_store, check.address),
            None => regs.back,
        };
        let slot = check.access.map(|access| self.asm.word_of(access));
        self.asm.jump(Jump { condition, slot, likely: slot.is_some(), ..Jump::to(direct.unwrap_or(check.done)) });
        check.access.iter().flat_map(|access| access.writes().iter()).for_each(|reg| self.asm.note_written(reg));
        miss.filter(|_| direct.is_none()).into_iter().for_each(|miss| self.goto(miss));
        shift
    }

    pub(super) fn has_likely_branches(&self) -> bool {
        let condition = Condition::Compare(Compare::Eq, self.regs.cell, self.regs.address.into());
        let op = Op::Jump { condition, target: Target::Direct(0), link: None };
        self.isa.encode_instruction(Instruction { op, size: 4, delay: Delay::IfTaken }, 0).is_some()
    }
}
