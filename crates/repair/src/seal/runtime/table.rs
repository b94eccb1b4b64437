//! The link table, and the jump through it that makes a canonical address.
//!
//! | kind | an entry | it serves |
//! |---|---|---|
//! | linking | jumps back and links. The link is the digit, or twice that with delay slots. | a word |
//! | adding | jumps back, and its slot adds the digit to the window. | a byte |
//!
//! Where fast code steps from one entry to another, a *margin* on each side catches the steps that leave the window.

use super::Routine;
use crate::seal::assembler::{Jump, Spot};
use crate::seal::memory::Cell;
use crate::seal::plan::ADDING_WINDOW;
use crate::seal::stand::At;
use crate::seal::writer::Writer;
use aliasproof_isa::{Alu, Condition, Isa, Op, Operand, Other, Reg, Target};
use aliasproof_seal::{Label, Margin, NO_LABEL, Numbers, Value};
use std::ops::Range;

/// The bytes of the jump to which all of one side's margin leads.
const EXIT_BYTES: u32 = 8;
/// What one instruction can make without a sum, where there are delay slots.
const ROUND_ADDRESS: u32 = 1 << 16;

/// Where a window is kept.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::seal) enum Holder {
    Cell(Cell),
    Register(Reg),
}

/// A register, and the distance from its number to an entry.
pub(in crate::seal) type Aim = (Reg, i32);

impl Writer<'_> {
    /// The entries of the link table.
    pub fn table(&self) -> Numbers {
        let served = if self.plan.effort.adds { (1 << ADDING_WINDOW) - 1 } else { self.plan.mask };
        Numbers { base: self.geometry.code.wrapping_add(self.plan.lead), free: served << self.plan.spread }
    }

    /// The bytes of the entries, counted from the start of the new code.
    pub fn table_range(&self) -> Range<u32> {
        let bytes = if self.plan.clears.is_some() { 0 } else { 1 << (self.plan.effort.window_bits + self.plan.spread) };
        self.plan.lead..self.plan.lead + bytes
    }

    /// The bytes that come before the map of jumps. Fast code adds that map's address, so it is a round one.
    pub fn table_bytes(&self) -> u32 {
        let end = self.table_range().end;
        if self.plan.effort.adds { end + ROUND_ADDRESS } else { end + self.plan.lead }
    }

    /// How many bytes of the program's memory a step can go.
    pub fn longest_step(&self) -> u32 {
        self.plan.lead.saturating_sub(EXIT_BYTES) >> self.plan.spread
    }

    pub(super) fn margin(&self) -> Margin {
        Margin {
            bytes: self.plan.lead.saturating_sub(EXIT_BYTES),
            label: self.labels.astray,
            distance: self.jump_distance(self.table().base) as u32,
        }
    }

    /// The digits, by the lowest of them.
    pub(super) fn digits(&self) -> Numbers {
        let base = match self.plan.effort.adds {
            true => (1u32 << (ADDING_WINDOW - 1)).wrapping_neg(),
            false => (self.table().base + (4 << self.plan.spread)) >> self.plan.spread,
        };
        Numbers { base, free: self.plan.mask }
    }

    /// The register through which an entry jumps back.
    pub fn table_link(&self) -> Reg {
        if self.isa == Isa::OpenRisc && self.plan.effort.adds { self.isa.abi().link } else { self.regs.back }
    }

    /// The register in which a linking entry leaves its digit.
    pub fn digit_register(&self) -> Reg {
        if self.isa.has_delay_slots() { self.regs.cell } else { self.regs.back }
    }

    /// The label of `plain` code that has just been given a digit.
    pub fn label_with_digit(&mut self) -> Label {
        self.label_with(self.labels.plain, self.digit_register(), Value::Constant(self.digits()))
    }

    /// Whether an entry's address is made by inserting its number into that of another.
    pub fn inserts(&mut self) -> bool {
        let (table, src) = (self.table(), self.regs.cell);
        let is_aligned = self.plan.clears.is_none() && table.base & table.free == 0;
        let dst = if self.plan.effort.adds { self.regs.lanes[0].entry } else { self.regs.mask }.filter(|_| is_aligned);
        dst.is_some_and(|dst| self.has(Op::Other(Other::Insert { dst, src, mask: table.free })))
    }

    /// What the register `mask` holds, from the lowest number on.
    pub fn in_mask(&mut self) -> Numbers {
        match (self.plan.effort.adds, self.inserts()) {
            (true, _) => Numbers::exactly(self.table().base),
            (false, true) => self.table(),
            (false, false) => Numbers::exactly(self.plan.mask),
        }
    }

    /// What a lane's register for entries holds.
    pub fn in_entry(&self) -> Numbers {
        let table = self.table();
        Numbers { base: table.base.wrapping_sub(self.jump_distance(table.base) as u32), ..table }
    }

    /// Whether the lowest bits of an entry's address are the shift for its byte.
    pub fn entry_is_shift(&self) -> bool {
        self.plan.effort.adds && self.table().base.is_multiple_of(32)
    }

    /// Writes the table and its margins, and puts them before all other code.
    pub fn write_link_table(&mut self) {
        if self.plan.clears.is_some() {
            return;
        }
        let (mark, astray, entries) = (self.asm.end(), self.labels.astray, self.entries());
        let (first, sides) =
            (self.asm.spot(NO_LABEL), (self.plan.lead > 0).then(|| [(); 2].map(|()| self.asm.spot(astray))));
        self.stand(At::InTable);
        self.begin("link_table", first);
        if let Some([below, _]) = sides {
            self.write_margin_exit(below);
            self.write_margin(below);
        }
        self.asm.bytes(entries);
        if let Some([_, above]) = sides {
            self.write_margin(above);
            self.write_margin_exit(above);
            self.asm.bytes(vec![0; (self.table_bytes() - self.table_range().end - self.plan.lead) as usize]);
        }
        self.asm.move_to_front(mark);
    }

    fn write_margin(&mut self, exit: Spot) {
        let size = if self.isa.has_delay_slots() { 8 } else { 4 };
        for _ in 0..self.margin().bytes / size {
            self.asm.label(self.labels.astray);
            self.goto(exit);
        }
    }

    fn write_margin_exit(&mut self, exit: Spot) {
        let routine = self.routine(Routine::Astray);
        self.asm.place(exit);
        self.asm.jump_of_size(Jump::to(routine), EXIT_BYTES);
    }

    fn entries(&mut self) -> Vec<u8> {
        let (cell, target, words) = (self.regs.cell, Target::Indirect(self.table_link(), 0), self.plan.mask / 4 + 1);
        let back = |link| Op::Jump { condition: Condition::Always, target, link };
        if self.plan.effort.adds {
            let (back, digits) = (self.asm.word_of(back(None)), self.digits());
            let add = |digit| Op::Calc { dst: cell, alu: Alu::Add, left: cell, right: Operand::Imm(digit) };
            return digits
                .members()
                .flat_map(|digit| [back, self.asm.word_of(add(digit))].concat().repeat(4))
                .collect();
        }
        let link = if self.isa == Isa::OpenRisc { self.isa.abi().link } else { self.digit_register() };
        let halve = Op::Calc { dst: cell, alu: Alu::ShiftRight, left: link, right: Operand::Imm(1) };
        let entry = [back(Some(link)), halve].into_iter().take(1 << self.plan.spread);
        entry.flat_map(|op| self.asm.word_of(op)).collect::<Vec<u8>>().repeat(words as usize)
    }

    /// Finds the entry for `address`, in a lane's register or else in a spare one. It may change `back`.
    pub fn aim(&mut self, address: Reg, lane: Option<Reg>) -> Aim {
        let (regs, table, adds, inserts) = (self.regs, self.table(), self.plan.effort.adds, self.inserts());
        let dst = lane.unwrap_or(if self.table_link() == regs.back { regs.cell } else { regs.back });
        if let Some(entry) = if adds { lane } else { regs.mask }.filter(|_| inserts) {
            (!adds).then(|| self.calc(Alu::ShiftRight, regs.cell, address, 2));
            let src = if adds { address } else { regs.cell };
            self.asm.op(Op::Other(Other::Insert { dst: entry, src, mask: table.free }));
            return (entry, 0);
        }
        let mask = regs.mask.filter(|_| !adds).map_or(Operand::Imm(table.free >> self.plan.spread), Operand::Reg);
        self.calc(Alu::And, dst, address, mask);
        (self.plan.spread > 0).then(|| self.calc(Alu::ShiftLeft, dst, dst, self.plan.spread));
        if let Some(start) = regs.mask.filter(|_| adds) {
            self.calc(Alu::Add, dst, dst, start);
            return (dst, 0);
        }
        (dst, self.add_for_jump(dst, table.base, regs.back))
    }

    /// Finds the entry for `distance` bytes beyond the one in a lane's register, and says how far it has moved that.
    pub fn aim_beside(&mut self, entry: Reg, distance: i32, must_move: bool) -> (Aim, i32) {
        let (usual, further) = (self.jump_distance(self.table().base), distance << self.plan.spread);
        if !must_move && !self.isa.has_delay_slots() && self.isa.immediates().contains(&(usual + further)) {
            return ((entry, usual + further), 0);
        }
        self.calc(Alu::Add, entry, entry, further as u32);
        ((entry, usual), distance)
    }

    /// Goes to an entry and back, with `slot` on the way if there is room for it.
    pub fn visit(&mut self, (entry, distance): Aim, slot: Option<Op>) {
        let (back, usual) = (self.regs.back, self.isa.abi().link);
        let (link, filler) = match self.isa {
            Isa::OpenRisc if !self.plan.effort.adds => (usual, Some(Op::Copy { dst: back, src: usual })),
            _ if self.isa.has_delay_slots() => (self.table_link(), slot.or(Some(Op::Nop))),
            _ => (back, None),
        };
        self.asm.jump_through(entry, distance, Some(link), filler);
        self.asm.note_written(self.digit_register());
    }

    /// Gives `cell` the canonical address that has an entry's place in a window. It changes `back`, and `value` if that
    /// `is_free`. The result is where the entry comes back to.
    pub fn through_table(&mut self, aim: Aim, window: Holder, is_free: bool) -> Spot {
        let (regs, digit, back) = (self.regs, self.digit_register(), self.asm.spot(NO_LABEL));
        let fetch = |w: &Self, dst| match window {
            Holder::Cell(cell) => w.load_of(dst, cell),
            Holder::Register(src) => Op::Copy { dst, src },
        };
        if self.plan.effort.adds {
            self.visit(aim, Some(fetch(self, regs.cell)));
            self.asm.place(back);
            return back;
        }
        let is_early = is_free && matches!((self.isa, window), (Isa::Mips(_), Holder::Cell(_)));
        self.visit(aim, is_early.then(|| fetch(self, regs.value)));
        self.asm.place(back);
        let holder = match window {
            Holder::Register(reg) => reg,
            _ if is_early => regs.value,
            _ => {
                let spare = if digit == regs.cell { regs.back } else { regs.cell };
                self.asm.op(fetch(self, spare));
                spare
            }
        };
        self.calc(Alu::Add, regs.cell, holder, digit);
        back
    }
}
