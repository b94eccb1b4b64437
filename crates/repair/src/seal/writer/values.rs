//! Calculations and moves, alike on every ISA, among registers, private memory and the program's own registers.

use super::{Writer, at};
use crate::seal::memory::{Cell, Slot};

use aliasproof_isa::{Alu, Clears, Data, Op, Operand, Reg, StatusChange};

impl Writer<'_> {
    pub fn has(&mut self, op: Op) -> bool {
        self.asm.encoding(op).is_some()
    }

    pub fn calc(&mut self, alu: Alu, dst: Reg, left: Reg, right: impl Into<Operand>) {
        let right = right.into();
        match (alu, left, right) {
            (Alu::Add | Alu::Or, _, Operand::Imm(0) | Operand::Reg(Reg::ZERO)) => self.copy(dst, left),
            (Alu::Add | Alu::Or, Reg::ZERO, Operand::Reg(src)) => self.copy(dst, src),
            (Alu::Or, _, Operand::Reg(src)) if src == left => self.copy(dst, src),
            (Alu::Add | Alu::Or | Alu::Xor, Reg::ZERO, Operand::Imm(value)) => self.constant(dst, value),
            _ => self.asm.op(Op::Calc { dst, alu, left, right }),
        }
    }

    /// As [`Writer::calc`], with any number, which may have to be made in `spare`.
    pub fn calc_number(&mut self, alu: Alu, dst: Reg, left: Reg, number: u32, spare: Reg) {
        if (alu, number) == (Alu::Add, 0) || self.has(Op::Calc { dst, alu, left, right: number.into() }) {
            return self.calc(alu, dst, left, number);
        }
        self.constant(spare, number);
        self.calc(alu, dst, left, spare);
    }

    pub fn copy(&mut self, dst: Reg, src: Reg) {
        match src {
            _ if src == dst => {}
            Reg::ZERO if dst.is_general() => self.constant(dst, 0),
            _ => self.asm.op(Op::Copy { dst, src }),
        }
    }

    pub fn constant(&mut self, dst: Reg, value: u32) {
        self.constant_through(dst, value, dst);
    }

    /// Gives `dst` a number at one stroke. `spare` may get a part of it first.
    pub fn constant_through(&mut self, dst: Reg, value: u32, spare: Reg) {
        let (upper, lower) = self.isa.split(value);
        if lower == 0
            || (value as i32).unsigned_abs() < 1 << 16 && self.has(Op::Const { dst, value }) && self.is_short(value)
        {
            return self.asm.op(Op::Const { dst, value });
        }
        self.asm.op(Op::Const { dst: spare, value: upper });
        self.calc(Alu::Add, dst, spare, lower as u32);
    }

    /// Whether one instruction makes the number wherever it stands.
    fn is_short(&self, value: u32) -> bool {
        self.isa.immediates().contains(&(value as i32)) || (self.isa.has_delay_slots() && value < 1 << 16)
    }

    pub fn load(&mut self, dst: Reg, base: Reg, offset: i32) {
        self.asm.op(Op::Load { data: Data::Word(dst), address: at(base, offset) });
    }

    pub fn store(&mut self, src: Reg, base: Reg, offset: i32) {
        self.asm.op(Op::Store { data: Data::Word(src), address: at(base, offset) });
    }

    pub fn recall(&mut self, dst: Reg, slot: Slot) {
        self.load(dst, self.regs.private, self.plan.private.slot(slot));
    }

    pub fn keep(&mut self, src: Reg, slot: Slot) {
        self.store(src, self.regs.private, self.plan.private.slot(slot));
    }

    /// Gives `dst` a number that no program jumps to, reserves or has as a base: an odd address in private memory. The
    /// private register's own number will not do, for it may lie outside that memory, among the program's addresses.
    pub fn nowhere(&mut self, dst: Reg) -> Reg {
        self.calc(Alu::Add, dst, self.regs.private, self.plan.private.slot(Slot::Noted) as u32 | 1);
        dst
    }

    /// It changes the register for cells.
    pub fn keep_number(&mut self, number: u32, slot: Slot) {
        let src = self.number_in(self.regs.cell, number);
        self.keep(src, slot);
    }

    pub fn read_cell(&mut self, dst: Reg, cell: Cell) {
        self.load(dst, self.regs.private, self.plan.private.cell(cell));
    }

    pub fn write_cell(&mut self, src: Reg, cell: Cell) {
        self.store(src, self.regs.private, self.plan.private.cell(cell));
    }

    /// A register that holds `number`: zero, or `spare`.
    pub fn number_in(&mut self, spare: Reg, number: u32) -> Reg {
        if number == 0 {
            return Reg::ZERO;
        }
        self.constant(spare, number);
        spare
    }

    pub fn is_aside(&self, reg: Reg) -> bool {
        self.regs.all.contains(reg)
    }

    /// A register that holds the program's value of `reg`: itself, or `spare`.
    pub fn fetch(&mut self, reg: Reg, spare: Reg) -> Reg {
        if !self.is_aside(reg) {
            return reg;
        }
        self.recall(spare, Slot::Home(reg));
        spare
    }

    /// Gives `dst` the program's value of `reg`.
    pub fn fetch_into(&mut self, dst: Reg, reg: Reg) {
        let src = self.fetch(reg, dst);
        self.copy(dst, src);
    }

    /// Makes the value in `src` the program's value of `reg`, in one instruction.
    pub fn put(&mut self, reg: Reg, src: Reg) {
        match reg {
            Reg::ZERO => {}
            _ if self.is_aside(reg) => {
                self.evict(reg);
                self.keep(src, Slot::Home(reg));
            }
            _ => self.copy(reg, src),
        }
    }

    /// The same for a number. It changes the register for cells.
    pub fn put_number(&mut self, reg: Reg, number: u32) {
        match reg {
            Reg::ZERO => {}
            _ if self.is_aside(reg) => {
                let src = self.number_in(self.regs.cell, number);
                self.put(reg, src);
            }
            _ => self.constant_through(reg, number, self.regs.cell),
        }
    }

    /// Adds to `reg` all of `address` but the distance that a jump through it can add, which it gives. It may change
    /// `spare`.
    pub fn add_for_jump(&mut self, reg: Reg, address: u32, spare: Reg) -> i32 {
        let distance = self.jump_distance(address);
        match address.wrapping_sub(distance as u32) {
            base if base == self.geometry.private => self.calc(Alu::Add, reg, reg, self.regs.private),
            base => self.calc_number(Alu::Add, reg, reg, base, spare),
        }
        distance
    }

    /// That distance.
    pub fn jump_distance(&self, address: u32) -> i32 {
        match address.wrapping_sub(self.geometry.private) as i32 {
            _ if self.isa.has_delay_slots() => 0,
            distance if self.isa.immediates().contains(&distance) => distance,
            _ => self.isa.split(address).1,
        }
    }

    /// Where the old code starts.
    pub fn origin(&self) -> u32 {
        self.survey.spans.pieces[0].start
    }

    /// Gives `dst` an address of the old code, at one stroke. It may change the register for cells.
    pub fn old_address(&mut self, dst: Reg, address: u32) {
        let distance = address.wrapping_sub(self.origin());
        match self.regs.origin.filter(|_| self.isa.immediates().contains(&(distance as i32))) {
            Some(origin) => self.calc(Alu::Add, dst, origin, distance),
            None => self.constant_through(dst, address, self.regs.cell),
        }
    }

    /// Gives the registers of which all code knows something their values. The cells must be written.
    pub fn set_constants(&mut self) {
        self.set_fixed_registers();
        self.regs.windows().for_each(|window| self.read_cell(window, Cell::LastWindow));
    }

    /// The same but for those that hold windows.
    pub fn set_fixed_registers(&mut self) {
        self.asm.op(Op::Const { dst: self.regs.private, value: self.geometry.private });
        let (in_mask, in_entry) = (self.in_mask(), self.in_entry());
        self.regs.mask.into_iter().for_each(|mask| self.constant(mask, in_mask.base));
        self.regs.words.into_iter().for_each(|words| self.constant(words, !3));
        self.entry_registers().for_each(|entry| self.constant(entry, in_entry.base));
        self.regs.origin.into_iter().for_each(|origin| self.constant(origin, self.origin()));
    }

    pub fn read_control(&mut self, dst: Reg, number: u32) {
        self.asm.op(self.isa.control(dst, number, StatusChange::Keep, Reg::ZERO.into()));
    }

    pub fn write_control(&mut self, number: u32, src: Reg) {
        self.asm.op(self.isa.control(Reg::ZERO, number, StatusChange::Replace, src.into()));
    }

    /// Gives `dst` the bits of `src` from `lowest` to below `end`, moved up by `raise`, in a way that shows the
    /// validator its range. The operation that clears extra bits shows none.
    pub fn bounded(&mut self, dst: Reg, src: Reg, (lowest, end): (u32, u32), raise: u32, spare: Reg) {
        let mask = (((1u64 << end) - (1 << lowest)) as u32) << raise;
        match self.plan.clears {
            clears
                if clears == Some(Clears::Sll)
                    || (raise == 0 && spare != src && (end < 32 || clears != Some(Clears::And))) =>
            {
                let raised = if raise == 0 { src } else { dst };
                (raise > 0).then(|| self.calc(Alu::ShiftLeft, dst, src, raise));
                self.calc_number(Alu::And, dst, raised, mask, spare);
            }
            _ => {
                self.calc(Alu::ShiftLeft, dst, src, 32 - end);
                self.calc(Alu::ShiftRight, dst, dst, 32 - end + lowest);
                (lowest + raise > 0).then(|| self.calc(Alu::ShiftLeft, dst, dst, lowest + raise));
            }
        }
    }
}
