//! The one calculation of each word's address: a *window* for its high bits, plus a *digit* for the others.
//!
//! A digit comes from the link table. A window is made from the digits of the address's high bits, and is then kept in a
//! cell.

use super::{Holder, Routine, Stop};
use crate::seal::assembler::Spot;
use crate::seal::memory::{Cell, Slot};

use crate::seal::writer::Writer;
use aliasproof_isa::{Alu, Compare, Op, Reg};
use aliasproof_seal::{Canon, Label, Numbers, Private, Step, Value};

/// The upper bits of the constants that start a window, beside a table that adds. They are shifted out. The validator takes
/// any sum of such a constant and an immediate for a step, and forgets its number, so no mask or address may look like one.
const TOP_MARK: u32 = 0xe5d4_0000;

impl Writer<'_> {
    /// The digit of an address whose low bits are all zero.
    fn first_digit(&self) -> u32 {
        self.digits().base
    }

    /// The bits of an address in each digit of its window, highest first: the lowest bit, and how many.
    fn fields(&self) -> Vec<(u32, u32)> {
        let bits = self.plan.effort.window_bits;
        (bits..32).step_by(bits as usize - 2).map(|lowest| (lowest, (bits - 2).min(32 - lowest))).rev().collect()
    }

    /// What is added to the joined digits to make a window.
    fn correction(&self) -> (u32, i32) {
        let shifted = |(lowest, _): &(u32, u32)| self.first_digit() << (lowest - 2);
        let by_table = self.fields().into_iter().skip(self.plan.effort.adds.into());
        self.isa.split(by_table.map(|field| shifted(&field)).fold(self.first_digit(), u32::wrapping_add).wrapping_neg())
    }

    fn barred_window(&self) -> u32 {
        self.geometry.barred.wrapping_sub(self.first_digit())
    }

    /// The claims that describe what [`Writer::through_table`] and [`Writer::window`] do.
    pub fn canon(&self) -> Canon {
        let (spread, table, mask) = (self.plan.spread, self.table().base, self.plan.mask);
        let mut steps = Vec::new();
        let mut step = |alu, left, right| {
            let step = Step { alu, left, right };
            let index = steps.iter().position(|known| *known == step).unwrap_or(steps.len());
            steps.extend((index == steps.len()).then_some(step));
            Value::Step(index as u8)
        };
        let mut digit_of = |free: u32| {
            let link = Value::Constant(Numbers { base: table + (4 << spread), free: free << spread });
            if spread == 0 { link } else { step(Alu::ShiftRight, link, Value::constant(spread)) }
        };
        let fields = self.fields();
        let (mut window, digit) = match self.plan.effort.adds {
            true => (self.top_bits(), Value::Constant(self.digits())),
            false => (digit_of(((1 << fields[0].1) - 1) << 2), digit_of(mask)),
        };
        for (_, count) in &fields[1..] {
            if !self.plan.effort.adds {
                window = step(Alu::ShiftLeft, window, Value::constant(*count));
            }
            window = step(Alu::Add, window, digit);
        }
        window = step(Alu::ShiftLeft, window, Value::constant(self.plan.effort.window_bits - 2));
        let (upper, lower) = self.correction();
        for part in [upper, lower as u32].into_iter().filter(|part| *part != 0) {
            window = step(Alu::Add, window, Value::constant(part));
        }
        let (memory, base) = (&self.plan.private, self.geometry.private);
        let start = base.wrapping_add_signed(memory.doubleword(memory.doublewords));
        let cells = memory.cells.iter().map(|cell| self.holds(*cell)).collect();
        let private = Private { base, start, cells, wide_end: start };
        Canon {
            table: self.table(),
            margin: self.margin(),
            steps,
            digit,
            digit_first: false,
            barred: self.barred_window(),
            private,
        }
    }

    pub fn holds(&self, cell: Cell) -> Value {
        match cell {
            Cell::FindLink => Value::Landing(self.labels.found),
            Cell::LastWindow
            | Cell::OlderWindow(_)
            | Cell::RefilledWindow(_)
            | Cell::StackWindow
            | Cell::WordWindow(_)
            | Cell::PartWindow(_)
            | Cell::FormerWordWindow(_)
            | Cell::FormerPartWindow(_) => Value::Window,
            Cell::JumpKey(_) | Cell::GroupKey(_) => Value::ANY,
            Cell::Return => Value::Landing(self.labels.plain),
            Cell::JumpTarget(_) => Value::Landing(self.labels.mapped),
            Cell::Canonical(_) | Cell::Constant(_) | Cell::RecentWord(_) | Cell::RecentPart(_) => Value::Canonical,
        }
    }

    /// The constants that stand for the highest bits of an address, beside a table that adds. That gives all its digits
    /// at once, and they are too many for those bits.
    fn top_bits(&self) -> Value {
        let (lowest, count) = self.fields()[0];
        Value::Constant(Numbers { base: TOP_MARK, free: ((1 << count) - 1) << (lowest - self.fields()[1].0 + 2) })
    }

    /// Gives `value` the constant for the highest bits of `address`. The code around it has the label `inside`.
    fn choose_top_bits(&mut self, address: Reg, inside: Label) {
        let (regs, top @ Value::Constant(choices)) = (self.regs, self.top_bits()) else { return };
        let label = self.label_with(inside, regs.value, top);
        let (chosen, lowest) = (self.asm.spot(label), self.fields()[0].0);
        self.calc(Alu::ShiftRight, regs.cell, address, lowest);
        for choice in choices.members() {
            (choice != choices.base).then(|| self.calc(Alu::Add, regs.cell, regs.cell, u32::MAX));
            self.constant(regs.value, choice);
            (Some(choice) != choices.last()).then(|| self.branch(Compare::Eq, regs.cell, Reg::ZERO, chosen));
        }
        self.asm.place(chosen);
    }

    /// Gives `value` the window of `address`, or goes to `barred`, which must be near. It changes `cell` and `back`.
    fn window(&mut self, address: Reg, barred: Spot, inside: Label) {
        let (cell, value, digit, adds) =
            (self.regs.cell, self.regs.value, self.digit_register(), self.plan.effort.adds);
        for (position, (lowest, count)) in self.fields().into_iter().enumerate() {
            if position == 0 && adds {
                self.choose_top_bits(address, inside);
            } else if position == 0 {
                self.calc(Alu::ShiftRight, cell, address, lowest);
                self.calc(Alu::ShiftLeft, cell, cell, 2 + self.plan.spread);
                let distance = self.add_for_jump(cell, self.table().base, self.regs.back);
                self.visit((cell, distance), None);
                self.copy(value, digit);
            } else {
                self.calc(Alu::ShiftRight, cell, address, lowest - 2);
                let aim = self.aim(cell, None);
                self.visit(aim, adds.then_some(Op::Copy { dst: cell, src: value }));
                if adds {
                    self.copy(value, cell);
                } else {
                    self.calc(Alu::ShiftLeft, value, value, count);
                    self.calc(Alu::Add, value, value, digit);
                }
            }
        }
        self.calc(Alu::ShiftLeft, value, value, self.plan.effort.window_bits - 2);
        let (upper, lower) = self.correction();
        self.calc_number(Alu::Add, value, value, upper, cell);
        self.calc(Alu::Add, value, value, lower as u32);
        self.branch_on(Compare::Eq, value, self.barred_window(), barred);
    }

    /// Goes to `near` if the window of `address` meets a device. It changes `cell` and `back`.
    fn branch_near_devices(&mut self, near: Spot) {
        let (bits, mut windows) = (self.plan.effort.window_bits, Vec::<(u32, u32)>::new());
        let mut devices: Vec<_> = self.plan.devices.iter().filter(|device| !device.is_empty()).collect();
        devices.sort_by_key(|device| device.start);
        for device in devices {
            let (first, end) = (device.start >> bits, ((device.end - 1) >> bits) + 1);
            match windows.last_mut().filter(|last| first <= last.1) {
                Some(last) => last.1 = last.1.max(end),
                None => windows.push((first, end)),
            }
        }
        let (cell, back) = (self.regs.cell, self.regs.back);
        for (first, end) in windows {
            self.calc(Alu::ShiftRight, back, self.regs.address, bits);
            self.calc_number(Alu::Add, back, back, first.wrapping_neg(), cell);
            self.branch_on(Compare::LtUnsigned, back, end - first, near);
        }
    }

    /// Goes to `target` unless the canonical address in `cell` is that of the word that holds `address`.
    fn branch_unless_found(&mut self, target: Spot) {
        let back = self.regs.back;
        self.calc(Alu::Xor, back, self.regs.address, self.regs.cell);
        self.calc(Alu::ShiftRight, back, back, 2);
        self.branch(Compare::Ne, back, Reg::ZERO, target);
    }

    /// Tries the last window, which is never near a device.
    fn try_last_window(&mut self, miss: Spot) {
        self.canonical_in(Holder::Cell(Cell::LastWindow));
        self.branch_unless_found(miss);
    }

    /// Gives `cell` the canonical address that has the place of `address` in a window. It changes `back` and the first lane.
    fn canonical_in(&mut self, window: Holder) {
        let aim = self.aim(self.regs.address, self.regs.lanes[0].entry);
        self.through_table(aim, window, false);
    }

    /// Gives `cell` the number of the window of `address`. It changes `back`.
    fn window_number(&mut self) {
        let (regs, bits) = (self.regs, self.plan.effort.window_bits);
        self.calc(Alu::ShiftRight, regs.cell, regs.address, bits);
        self.calc(Alu::ShiftLeft, regs.cell, regs.cell, bits);
        self.calc_number(Alu::Add, regs.cell, regs.cell, self.first_digit().wrapping_neg(), regs.back);
    }

    /// Makes the window in `value` the first of `cells`, and moves the others down. It changes `back`.
    fn push_window(&mut self, cells: &[Cell]) {
        for &[newer, older] in cells.array_windows().rev() {
            self.read_cell(self.regs.back, newer);
            self.write_cell(self.regs.back, older);
        }
        self.write_cell(self.regs.value, cells[0]);
    }

    fn cells_like(&self, is_wanted: fn(&Cell) -> bool) -> Vec<Cell> {
        self.plan.private.cells.iter().copied().filter(is_wanted).collect()
    }

    /// If one of the `older` windows is that of `address`, it changes places with the last, and goes to `known` in `value`.
    fn try_older_windows(&mut self, older: &[Cell], known: Spot) {
        let regs = self.regs;
        if older.is_empty() {
            return;
        }
        self.window_number();
        let mut hits = Vec::new();
        let windowed = self.label_with(self.labels.routine, regs.value, Value::Window);
        for &cell in older {
            hits.push((cell, self.asm.spot(windowed)));
            self.read_cell(regs.value, cell);
            self.branch(Compare::Eq, regs.value, regs.cell, hits[hits.len() - 1].1);
        }
        let none = self.asm.spot(self.labels.routine);
        self.goto(none);
        for (cell, hit) in hits {
            self.asm.place(hit);
            self.read_cell(regs.back, Cell::LastWindow);
            self.write_cell(regs.back, cell);
            self.write_cell(regs.value, Cell::LastWindow);
            self.goto(known);
        }
        self.asm.place(none);
    }

    /// It changes only `cell` and `back`, and notes whether the address is near a device.
    pub(super) fn write_find(&mut self) {
        let (regs, routine) = (self.regs, self.labels.routine);
        let windowed = self.label_with(routine, regs.value, Value::Window);
        let (miss, barred) = (self.asm.spot(routine), self.asm.spot(self.labels.entry));
        let (near, known) = (self.asm.spot(windowed), self.asm.spot(windowed));
        let finish = |w: &mut Self| {
            w.read_cell(regs.back, Cell::FindLink);
            w.asm.jump_through(regs.back, 0, None, None);
        };
        self.write_cell(regs.back, Cell::FindLink);
        if !self.plan.devices.is_empty() {
            self.keep(Reg::ZERO, Slot::NearDevice);
        }
        self.try_last_window(miss);
        finish(self);

        self.asm.place(miss);
        self.keep(regs.value, Slot::Spill(0));
        let cells = self.cells_like(|cell| matches!(cell, Cell::LastWindow | Cell::OlderWindow(_)));
        self.try_older_windows(&cells[1..], known);
        self.window(regs.address, barred, routine);
        self.branch_near_devices(near);
        self.push_window(&cells);
        self.asm.place(known);
        self.canonical_in(Holder::Register(regs.value));
        self.recall(regs.value, Slot::Spill(0));
        finish(self);

        self.asm.place(near);
        self.keep_number(1, Slot::NearDevice);
        self.goto(known);
        self.asm.place(barred);
        self.stop(Stop::PrivateMemory);
    }

    /// `back` gets zero if a fast access will do with the window in `value`.
    pub(super) fn write_refill(&mut self, alignment: u32, words: bool, inside: Label) {
        let (regs, windowed) = (self.regs, self.label_with(inside, self.regs.value, Value::Window));
        let (hopeless, known) = (self.asm.spot(inside), self.asm.spot(windowed));
        let recent = self.cells_like(|cell| matches!(cell, Cell::RefilledWindow(_)));
        self.window_number();
        for &cell in &recent {
            self.read_cell(regs.value, cell);
            self.branch(Compare::Eq, regs.value, regs.cell, known);
        }
        self.window(regs.address, hopeless, inside);
        self.branch_near_devices(if words { known } else { hopeless });
        self.push_window(&recent);
        self.asm.place(known);
        self.calc(Alu::And, regs.back, regs.address, alignment - 1);
        self.return_from_routine();
        self.asm.place(hopeless);
        self.read_cell(regs.value, Cell::LastWindow);
        self.constant(regs.back, 1);
        self.return_from_routine();
    }

    /// Gives the registers that hold constants their values, and every cell a first value. It changes the registers
    /// `address`, `cell`, `back`, `value` and `link`.
    pub fn initialise(&mut self) {
        self.set_fixed_registers();
        if self.plan.clears.is_some() {
            return;
        }
        let regs = self.regs;
        let barred = self.asm.spot(self.labels.entry);
        // A window that no device shares and that is not the barred one.
        let size = 1u64 << self.plan.effort.window_bits;
        let is_free = |start: &u64| {
            let apart = |device: &std::ops::Range<u32>| {
                u64::from(device.end) <= *start || start + size <= u64::from(device.start)
            };
            *start != u64::from(self.geometry.barred) && self.plan.devices.iter().all(apart)
        };
        let probe = (0..1 << 32).step_by(size as usize).find(is_free).unwrap_or(0);
        self.constant(regs.address, probe as u32);
        let mut unready = self.types[usize::from(self.labels.plain) - 1].clone();
        unready.ready = false;
        let label = self.label_of(unready.clone());
        self.window(regs.address, barred, label);
        regs.windows().for_each(|window| self.copy(window, regs.value));
        self.canonical_in(Holder::Register(regs.value));
        let (outside, found) = (self.routine(Routine::Stop(Stop::JumpOutside)), self.asm.spot(self.labels.found));
        self.asm.address(regs.address, outside);
        self.asm.address(regs.back, found);
        // The stores may be too many for a branch to pass, so the trap stands before them.
        let (plain, landing) = (Value::Landing(self.labels.plain), Value::Landing(self.labels.found));
        let mut values =
            [(regs.value, Value::Window), (regs.cell, Value::Canonical), (regs.address, plain), (regs.back, landing)];
        unready.registers.extend(values);
        let label = self.label_of(unready);
        let stores = self.asm.spot(label);
        self.goto(stores);
        self.asm.place(found);
        self.asm.place(barred);
        self.stop(Stop::PrivateMemory);
        self.asm.place(stores);
        let nowhere = self.nowhere(regs.link);
        for &cell in &self.plan.private.cells {
            if cell == Cell::JumpTarget(0) {
                self.asm.address(regs.address, self.map.starts[0]);
                values[2].1 = self.holds(cell);
            }
            let holder = values.iter().find(|(_, value)| *value == self.holds(cell));
            self.write_cell(holder.map_or(nowhere, |(reg, _)| *reg), cell);
        }
        self.fill_constants();
    }

    /// Gives the words at constant addresses their cells, window by window.
    fn fill_constants(&mut self) {
        let (regs, plain, bits) = (self.regs, self.labels.plain, self.plan.effort.window_bits);
        let windowed = self.label_with(plain, regs.value, Value::Window);
        for words in self.plan.bases.constants.words.chunk_by(|one, other| one >> bits == other >> bits) {
            let (barred, known) = (self.asm.spot(self.labels.entry), self.asm.spot(windowed));
            self.constant(regs.address, words[0]);
            self.window(regs.address, barred, plain);
            self.goto(known);
            self.asm.place(barred);
            self.stop(Stop::PrivateMemory);
            self.asm.place(known);
            for &word in words {
                self.constant(regs.address, word);
                self.canonical_in(Holder::Register(regs.value));
                self.write_cell(regs.cell, Cell::Constant(word));
            }
        }
    }
}
