//! The second half of the interpreter: what each pattern does with its operands.
//!
//! A calculation is the old instruction itself, on the registers that are set aside. Every instruction has one commit,
//! after which the program stands at [`At::Finishing`].

use super::decode::{Operands, Parts};
use crate::seal::assembler::Jump;
use crate::seal::flags::FLAGS;
use crate::seal::memory::Slot;
use crate::seal::runtime::{Accessor, Part, Routine, Stop, Table};
use crate::seal::stand::At;
use crate::seal::writer::{Writer, at};
use aliasproof_isa::{Alu, Compare, Condition, Data, Delay, Op, Pattern, Reg, Target};
use aliasproof_seal::{Label, Value};

/// A table of registers has `1 << REGISTER_BITS` entries, each a move and a jump.
const REGISTER_BITS: u32 = 5;
const ENTRY_BITS: u32 = 3;

impl Writer<'_> {
    pub(super) fn execute(&mut self, parts: &Parts, pattern: &Pattern, operands: &Operands) {
        let (regs, plain) = (self.regs, self.labels.plain);
        let rename = |reg| operands.holder(reg, [regs.value, regs.address, regs.cell]);
        let op = pattern.example.op.renamed(rename);
        self.load_flags(op.reads().intersection(FLAGS));
        match op {
            Op::Jump { condition, target, .. } => {
                match target {
                    Target::Indirect(base, _) if pattern.number.is_none() => self.copy(regs.cell, base),
                    Target::Indirect(base, _) => self.calc(Alu::Add, regs.cell, base, regs.cell),
                    Target::Direct(_) => {}
                }
                self.asm.jump(Jump { condition, after: plain, ..Jump::to(parts.taken) });
                if condition != Condition::Always {
                    self.goto(if pattern.example.delay == Delay::IfTaken { parts.skipping } else { parts.untaken });
                }
                return;
            }
            Op::Load { data, address } | Op::Store { data, address } => {
                let part = Part::of(data).map_or(Part::Word, |(part, _)| part);
                let accessor = if matches!(op, Op::Load { .. }) { Accessor::Load(part) } else { Accessor::Store(part) };
                self.calc(Alu::Add, regs.address, address.base, regs.cell);
                self.call(Routine::Access(accessor));
            }
            Op::Const { .. } => self.copy(regs.value, regs.cell),
            Op::Copy { dst, src } if dst == src => {}
            _ => {
                match pattern.on_registers(self.isa, rename, regs.cell) {
                    Some((bytes, op)) => self.asm.word((*bytes).try_into().unwrap_or_default(), op),
                    None => return self.stop(Stop::Unsupported),
                }
                let carries = pattern.overflow_traps == Some(false);
                (pattern.overflow_traps == Some(true)).then(|| self.asm.pin());
                self.save_flags(if carries { op.writes().with(Reg::CARRY) } else { op.writes() }, plain);
            }
        }
        self.stand(At::Finishing);
        self.goto(parts.finish);
        self.stand(At::Noted);
    }

    /// The ends of jumps, and the end of every instruction.
    pub(super) fn write_endings(&mut self, parts: &Parts) {
        let (regs, plain) = (self.regs, self.labels.plain);
        let table = self.table_of_registers(plain);
        self.stand(At::Noted);
        if self.isa.has_delay_slots() {
            self.asm.place(parts.untaken);
            self.recall(regs.cell, Slot::Noted);
            self.calc(Alu::Add, regs.cell, regs.cell, 8);
            self.asm.place(parts.taken);
            self.link_past_slot();
            self.keep(regs.cell, Slot::Following);
            // The link is written before the commit, as the processor does: a trap in the slot runs the jump again.
            self.through_registers(table, Slot::Destination, plain);
            self.recall(regs.address, Slot::Noted);
            self.calc(Alu::Add, regs.address, regs.address, 4);
            self.goto(parts.fetch);
            self.asm.place(parts.skipping);
            self.link_past_slot();
            self.keep(regs.value, Slot::Following);
        } else {
            self.asm.place(parts.untaken);
            self.recall(regs.cell, Slot::Following);
            self.asm.place(parts.taken);
            self.recall(regs.value, Slot::Following);
            self.keep(regs.cell, Slot::Following);
        }
        self.stand(At::Finishing);
        self.asm.place(parts.finish);
        self.through_registers(table, Slot::Destination, plain);
        self.recall(regs.address, Slot::Following);
        self.go_to_routine(Routine::Dispatch);
        self.write_registers(table, true);
    }

    /// Gives `value` the address after a jump's slot. A jump that is itself in a slot stops the program.
    fn link_past_slot(&mut self) {
        let (regs, unsupported) = (self.regs, self.routine(Routine::Stop(Stop::Unsupported)));
        self.recall(regs.address, Slot::Fetched);
        self.recall(regs.value, Slot::Noted);
        self.branch_far(Compare::Ne, regs.address, regs.value, unsupported, self.labels.plain);
        self.calc(Alu::Add, regs.value, regs.value, 8);
    }

    /// A table with an entry for each of the program's registers, which returns to a landing with the label `after`.
    pub(super) fn table_of_registers(&mut self, after: Label) -> Table {
        let label = self.label_with(after, self.regs.back, Value::Landing(after));
        self.foresee_table(REGISTER_BITS, ENTRY_BITS, label)
    }

    /// Runs the entry for the register whose number is in `slot`. It changes `cell` and `back`.
    pub(super) fn through_registers(&mut self, table: Table, slot: Slot, after: Label) {
        let (regs, back) = (self.regs, self.asm.spot(after));
        self.recall(regs.cell, slot);
        self.bounded(regs.cell, regs.cell, (0, REGISTER_BITS), ENTRY_BITS, regs.back);
        self.add_table(table);
        self.asm.address(regs.back, back);
        self.asm.jump_through(regs.cell, 0, None, None);
        self.asm.place(back);
        self.isa.has_load_delay().then(|| self.asm.op(Op::Nop));
    }

    /// Each entry `writes` its register from `value`, or reads it into that.
    pub(super) fn write_registers(&mut self, table: Table, writes: bool) {
        let regs = self.regs;
        self.stand(At::InTable);
        self.asm.place(table.start);
        for reg in (0..1 << REGISTER_BITS).map(Reg) {
            let home = |w: &Self| at(regs.private, w.plan.private.slot(Slot::Home(reg)));
            let op = match (reg, writes) {
                (Reg::ZERO, true) => Op::Nop,
                (Reg::ZERO, false) => Op::Const { dst: regs.value, value: 0 },
                (_, true) if self.is_aside(reg) => Op::Store { data: Data::Word(regs.value), address: home(self) },
                (_, false) if self.is_aside(reg) => Op::Load { data: Data::Word(regs.value), address: home(self) },
                (_, true) => Op::Copy { dst: reg, src: regs.value },
                (_, false) => Op::Copy { dst: regs.value, src: reg },
            };
            let op = if self.has(op) { op } else { Op::Nop };
            self.asm.label(table.label);
            (!self.isa.has_delay_slots()).then(|| self.asm.op(op));
            self.asm.jump_through(regs.back, 0, None, Some(op));
        }
        self.stand(At::Noted);
    }
}
