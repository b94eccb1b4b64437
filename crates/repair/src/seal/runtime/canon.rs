//! The one calculation of each word's address: a *digit* for its low bits, plus a *window* for the others.
//!
//! A digit comes from the link table, whose entries all jump back with their own address, which is a constant. A window
//! is made from the digits of the address's high bits, and is then kept in a cell.

use super::{Routine, Stop};
use crate::seal::assembler::Spot;
use crate::seal::memory::{Cell, Slot};

use crate::seal::writer::Writer;
use aliasproof_isa::{Alu, Compare, Isa, Op, Operand, Other, Reg};
use aliasproof_seal::{Canon, Label, Numbers, Private, Step, Value};

impl Writer<'_> {
    /// An entry of the link table has `4 << spread` bytes.
    fn spread(&self) -> u32 {
        self.isa.has_delay_slots().into()
    }

    /// The digit of an address whose low bits are all zero.
    fn first_digit(&self) -> u32 {
        (self.geometry.code + (4 << self.spread())) >> self.spread()
    }

    /// The bits of an address in each digit of its window, highest first: the lowest bit, and how many.
    fn fields(&self) -> Vec<(u32, u32)> {
        let bits = self.plan.effort.window_bits;
        (bits..32).step_by(bits as usize - 2).map(|lowest| (lowest, (bits - 2).min(32 - lowest))).rev().collect()
    }

    /// What is added to the joined digits to make a window.
    fn correction(&self) -> (u32, i32) {
        let shifted = |(lowest, _): &(u32, u32)| self.first_digit() << (lowest - 2);
        self.isa.split(self.fields().iter().map(shifted).fold(self.first_digit(), u32::wrapping_add).wrapping_neg())
    }

    fn barred_window(&self) -> u32 {
        self.geometry.barred.wrapping_sub(self.first_digit())
    }

    /// The claims that describe what [`Writer::digit`] and [`Writer::window`] do.
    pub fn canon(&self) -> Canon {
        let (spread, table, mask) = (self.spread(), self.geometry.code, self.plan.mask);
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
        let (top, digit) = (digit_of(((1 << fields[0].1) - 1) << 2), digit_of(mask));
        let mut window = top;
        for (_, count) in &fields[1..] {
            let raised = step(Alu::ShiftLeft, window, Value::constant(*count));
            window = step(Alu::Add, raised, digit);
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
        Canon { table: self.table(), steps, digit, barred: self.barred_window(), private }
    }

    pub fn holds(&self, cell: Cell) -> Value {
        match cell {
            Cell::FindLink => Value::Landing(self.labels.found),
            Cell::LastWindow | Cell::OlderWindow(_) | Cell::StackWindow | Cell::WordWindow(_) | Cell::PartWindow(_) => {
                Value::Window
            }
            Cell::JumpKey(_) | Cell::GroupKey(_) => Value::ANY,
            Cell::Return => Value::Landing(self.labels.plain),
            Cell::JumpTarget(_) => Value::Landing(self.labels.mapped),
            Cell::Canonical(_) | Cell::RecentWord(_) | Cell::RecentPart(_) => Value::Canonical,
        }
    }

    /// The entries of the link table.
    pub fn table(&self) -> Numbers {
        Numbers { base: self.geometry.code, free: self.plan.mask << self.spread() }
    }

    /// Whether an entry's address is made by inserting its number into that of another.
    pub fn inserts(&mut self) -> bool {
        let (table, src) = (self.table(), self.regs.cell);
        let is_aligned = self.plan.clears.is_none() && table.base & table.free == 0;
        let dst = self.regs.mask.filter(|_| is_aligned);
        dst.is_some_and(|dst| self.has(Op::Other(Other::Insert { dst, src, mask: table.free })))
    }

    /// The size of the link table.
    pub(super) fn table_bytes(&self) -> u32 {
        if self.plan.clears.is_some() { 0 } else { 1 << (self.plan.effort.window_bits + self.spread()) }
    }

    /// The bytes of the link table, which the new code starts with.
    pub fn link_table(&mut self) -> Vec<u8> {
        let (cell, back) = (self.regs.cell, self.regs.back);
        let link = if self.isa == Isa::OpenRisc { self.isa.abi().link } else { cell };
        let target = aliasproof_isa::Target::Indirect(back, 0);
        let jump = Op::Jump { condition: aliasproof_isa::Condition::Always, target, link: Some(link) };
        let halve = Op::Calc { dst: cell, alu: Alu::ShiftRight, left: link, right: Operand::Imm(1) };
        let entry = [jump, halve].into_iter().take(1 << self.spread()).flat_map(|op| self.asm.word_of(op));
        entry.collect::<Vec<u8>>().repeat(1 << (self.plan.effort.window_bits - 2))
    }

    /// Turns the distance in `cell` into its digit, and then does `then`, which must leave `cell` alone.
    fn through_table(&mut self, then: Option<Op>) {
        let (cell, back) = (self.regs.cell, self.regs.back);
        let offset = self.add_for_jump(cell, self.geometry.code, back);
        let usual = self.isa.abi().link;
        let (link, slot, later) = match self.isa {
            Isa::OpenRisc => (usual, Some(Op::Copy { dst: back, src: usual }), then),
            Isa::Mips(_) => (back, then.or(Some(Op::Nop)), None),
            _ => (back, None, then),
        };
        self.asm.jump_through(cell, offset, Some(link), slot);
        later.into_iter().for_each(|op| self.asm.op(op));
    }

    fn mask(&self) -> Operand {
        self.regs.mask.map_or(Operand::Imm(self.plan.mask), Operand::Reg)
    }

    /// Gives `cell` the digit of the word that holds `address`. It changes `back`.
    pub fn digit(&mut self, address: Reg, then: Option<Op>) {
        let (cell, inserts) = (self.regs.cell, self.inserts());
        if let Some(entry) = self.regs.mask.filter(|_| inserts) {
            self.calc(Alu::ShiftRight, cell, address, 2);
            self.asm.op(Op::Other(Other::Insert { dst: entry, src: cell, mask: self.table().free }));
            return self.asm.jump_through(entry, 0, Some(self.regs.back), then.or(Some(Op::Nop)));
        }
        self.calc(Alu::And, cell, address, self.mask());
        if self.spread() > 0 {
            self.calc(Alu::ShiftLeft, cell, cell, self.spread());
        }
        self.through_table(then);
    }

    /// Gives `value` the window of `address`, or goes to `barred`, which must be near. It changes `cell` and `back`.
    pub fn window(&mut self, address: Reg, barred: Spot) {
        let (cell, value, spread) = (self.regs.cell, self.regs.value, self.spread());
        for (position, (lowest, count)) in self.fields().into_iter().enumerate() {
            if position == 0 {
                self.calc(Alu::ShiftRight, cell, address, lowest);
                self.calc(Alu::ShiftLeft, cell, cell, 2 + spread);
                self.through_table(None);
                self.copy(value, cell);
            } else {
                self.calc(Alu::ShiftRight, cell, address, lowest - 2);
                self.digit(cell, None);
                self.calc(Alu::ShiftLeft, value, value, count);
                self.calc(Alu::Add, value, value, cell);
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
        let (cell, back) = (self.regs.cell, self.regs.back);
        self.digit(self.regs.address, None);
        self.read_cell(back, Cell::LastWindow);
        self.calc(Alu::Add, cell, cell, back);
        self.branch_unless_found(miss);
    }

    /// If one of the `older` windows is that of `address`, it changes places with the last, and goes to `known` in `value`.
    fn try_older_windows(&mut self, older: &[Cell], known: Spot) {
        let (regs, bits) = (self.regs, self.plan.effort.window_bits);
        if older.is_empty() {
            return;
        }
        self.calc(Alu::ShiftRight, regs.cell, regs.address, bits);
        self.calc(Alu::ShiftLeft, regs.cell, regs.cell, bits);
        self.calc_number(Alu::Add, regs.cell, regs.cell, self.first_digit().wrapping_neg(), regs.back);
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
        let older: Vec<Cell> =
            self.plan.private.cells.iter().copied().filter(|cell| matches!(cell, Cell::OlderWindow(_))).collect();
        self.try_older_windows(&older, known);
        self.window(regs.address, barred);
        self.branch_near_devices(near);
        for (position, cell) in older.iter().enumerate().rev() {
            self.read_cell(regs.back, position.checked_sub(1).map_or(Cell::LastWindow, |newer| older[newer]));
            self.write_cell(regs.back, *cell);
        }
        self.write_cell(regs.value, Cell::LastWindow);
        self.asm.place(known);
        self.digit(regs.address, None);
        self.calc(Alu::Add, regs.cell, regs.cell, regs.value);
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
        let (regs, hopeless) = (self.regs, self.asm.spot(inside));
        self.window(regs.address, hopeless);
        if !words {
            self.branch_near_devices(hopeless);
        }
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
        self.set_constants();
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
        self.window(regs.address, barred);
        self.digit(regs.address, None);
        self.calc(Alu::Add, regs.cell, regs.cell, regs.value);
        let (outside, found) = (self.routine(Routine::Stop(Stop::JumpOutside)), self.asm.spot(self.labels.found));
        self.asm.address(regs.address, outside);
        self.asm.address(regs.back, found);
        // The stores may be too many for a branch to pass, so the trap stands before them.
        let mut unready = self.types[usize::from(self.labels.plain) - 1].clone();
        unready.ready = false;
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
    }
}
