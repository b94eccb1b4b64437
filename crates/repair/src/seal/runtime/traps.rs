//! Traps on bare metal. The hardware enters the seal, which winds back to an old instruction and then runs the
//! program's own handler.

use super::Routine;
use super::windback::DELIVER;
use crate::seal::assembler::Spot;
use crate::seal::memory::Slot;
use crate::seal::plan::World;
use crate::seal::stand::At;
use crate::seal::writer::Writer;
use aliasproof_isa::{Alu, Compare, Isa, Op, Reg, RegSet, Role};
use aliasproof_seal::vectors;

/// OpenRISC's register with the status of the interrupted code.
const SAVED_STATUS: u32 = 64;
/// RISC-V's `mtval`, and the cause for which it holds an instruction.
const TRAP_VALUE: u32 = 0x343;
const ILLEGAL_INSTRUCTION: u32 = 2;
/// MIPS's `ehb`, after which a write to a control register has taken effect. Older processors take it for a no-op.
const HAZARD_BARRIER: u32 = 0xc0;
/// MIPS's status bit that makes a return go through the second return register.
const ERROR_LEVEL: u32 = 4;

/// An old address at which the hardware enters the program, and where the jump that replaces it must go.
pub(in crate::seal) struct EntryPatch {
    pub address: u32,
    pub target: Spot,
}

impl Writer<'_> {
    pub(super) fn control_number(&self, role: Role) -> u32 {
        self.isa.control_register(role).expect("the ISA has a control register with this role")
    }

    pub(super) fn loads_code(&self) -> bool {
        self.plan.world == World::Machine { loads_code: true }
    }

    /// The program's control registers start with what the hardware has in them.
    pub(super) fn start_machine(&mut self) {
        for &slot in &self.plan.private.slots {
            let Slot::Control(number) = slot else { continue };
            // Not every processor has a register for its vectors, or a second one to return through.
            if self.survey.uses_control(number..=number) {
                self.read_control(self.regs.value, number);
                self.keep(self.regs.value, slot);
            } else {
                self.keep(Reg::ZERO, slot);
            }
        }
    }

    /// Code that takes a trap to the old handler at `handler`.
    pub fn write_door(&mut self, handler: u32) -> EntryPatch {
        let target = self.asm.spot(self.labels.entry);
        self.stand(At::Nowhere);
        self.begin(&format!("trap_to_{handler:x}"), target);
        self.catch();
        self.keep_number(handler, Slot::Vector);
        self.go_to_routine(Routine::TrapEntry);
        EntryPatch { address: handler, target }
    }

    /// Saves the registers that are set aside. In code of the seal, the private one has nothing of the program's.
    fn catch(&mut self) {
        let regs = self.regs;
        if self.loads_code() {
            self.write_control(self.control_number(Role::Scratch), regs.private);
        }
        self.asm.op(Op::Const { dst: regs.private, value: self.geometry.private });
        let others = if self.loads_code() { regs.all.without(regs.private) } else { RegSet::EMPTY };
        for reg in others.union(RegSet::of(&self.caught())).iter() {
            self.keep(reg, Slot::Caught(reg));
        }
    }

    pub(super) fn write_vectors(&mut self) {
        let (regs, base) = (self.regs, Slot::Control(self.control_number(Role::TrapVector)));
        self.stand(At::Nowhere);
        if let Isa::RiscV(_) = self.isa {
            // With its lowest bit set, the vector is a table with a slot for each interrupt.
            self.catch();
            self.recall(regs.address, base);
            self.read_control(regs.value, self.control_number(Role::Cause));
            self.calc(Alu::ShiftRight, regs.back, regs.value, 31);
            self.calc(Alu::And, regs.back, regs.back, regs.address);
            self.calc(Alu::Sub, regs.back, Reg::ZERO, regs.back);
            self.calc(Alu::ShiftLeft, regs.value, regs.value, 2);
            self.calc(Alu::And, regs.value, regs.value, regs.back);
            self.calc(Alu::And, regs.address, regs.address, !3);
            self.calc(Alu::Add, regs.address, regs.address, regs.value);
            self.keep(regs.address, Slot::Vector);
            return self.go_to_routine(Routine::TrapEntry);
        }
        let (common, vectors, mut at) = (self.asm.spot(self.labels.entry), vectors(self.isa), 0);
        for &offset in vectors.offsets {
            (at..offset).step_by(4).for_each(|_| self.asm.op(Op::Nop));
            self.asm.label(self.labels.entry);
            self.constant(regs.cell, offset);
            self.asm.pin();
            self.goto(common);
            at = offset + 12;
        }
        self.asm.place(common);
        self.catch();
        self.recall(regs.address, base);
        self.calc_number(Alu::And, regs.address, regs.address, vectors.alignment.wrapping_neg(), regs.value);
        self.calc(Alu::Add, regs.address, regs.address, regs.cell);
        self.keep(regs.address, Slot::Vector);
        self.go_to_routine(Routine::TrapEntry);
    }

    pub(super) fn write_trap_entry(&mut self) {
        let (regs, plain, returns) = (self.regs, self.labels.plain, self.isa.usual_return_registers()[0]);
        let (stopped, known) = (self.asm.spot(plain), self.asm.spot(plain));
        self.stand(At::Nowhere);
        self.initialise();
        self.give_back_if_borrowed();
        self.forget_progress();
        self.read_control(regs.address, returns);
        self.note_interrupted(regs.address);
        let end = self.routine(Routine::Stands);
        self.calc_number(Alu::Add, regs.address, regs.address, self.geometry.code.wrapping_neg(), regs.cell);
        self.asm.address(regs.value, end);
        self.calc_number(Alu::Add, regs.value, regs.value, self.geometry.code.wrapping_neg(), regs.cell);
        self.unless((Compare::LtUnsigned, regs.address, regs.value), plain, |w| {
            if !w.loads_code() {
                return w.goto(stopped);
            }
            w.read_control(regs.value, w.control_number(Role::Scratch));
            w.keep(regs.value, Slot::Caught(regs.private));
            for reg in regs.all.iter() {
                w.recall(regs.value, Slot::Caught(reg));
                w.keep(regs.value, Slot::Home(reg));
            }
            w.goto(known);
        });
        self.wind_back(stopped);
        if self.isa == Isa::OpenRisc {
            self.read_control(regs.value, SAVED_STATUS);
            self.show_flags();
            self.write_control(SAVED_STATUS, regs.value);
        }
        self.show_trap_value();
        self.deliver_caught(known);

        self.asm.place(known);
        self.recall(regs.value, Slot::Noted);
        self.keep(regs.value, Slot::Control(returns));
        self.recall(regs.address, Slot::Vector);
        self.go_to_routine(Routine::Dispatch);
        self.asm.place(stopped);
        self.goto(stopped);
    }

    /// RISC-V may show a handler the address of a breakpoint, or the bits of an illegal instruction.
    fn show_trap_value(&mut self) {
        if !matches!(self.isa, Isa::RiscV(_)) || !self.survey.uses_control(TRAP_VALUE..=TRAP_VALUE) {
            return;
        }
        let (regs, plain, done) = (self.regs, self.labels.plain, self.asm.spot(self.labels.plain));
        self.read_control(regs.value, TRAP_VALUE);
        self.branch(Compare::Eq, regs.value, Reg::ZERO, done);
        self.read_control(regs.back, self.isa.usual_return_registers()[0]);
        self.recall(regs.address, Slot::Noted);
        self.unless((Compare::Ne, regs.value, regs.back), plain, |w| w.write_control(TRAP_VALUE, regs.address));
        self.read_control(regs.value, self.control_number(Role::Cause));
        self.branch_on(Compare::Ne, regs.value, ILLEGAL_INSTRUCTION, done);
        self.load_word(regs.address, 0);
        self.calc(Alu::Xor, regs.back, regs.value, 3);
        self.if_any(regs.back, 3, plain, |w| w.narrow(regs.value, regs.value, 16, false, 0));
        self.write_control(TRAP_VALUE, regs.value);
        self.asm.place(done);
    }

    /// Gives the register that the stand names its waiting value.
    fn deliver_caught(&mut self, done: Spot) {
        let regs = self.regs;
        self.recall(regs.address, Slot::Stand);
        self.recall(regs.value, Slot::Caught(regs.value));
        self.calc(Alu::And, regs.address, regs.address, DELIVER);
        self.branch(Compare::Eq, regs.address, Reg::ZERO, done);
        for reg in (1..32)
            .map(Reg)
            .filter(|reg| {
                self.isa.has(Op::Copy { dst: *reg, src: self.isa.abi().stack }) || *reg == self.isa.abi().stack
            })
            .collect::<Vec<_>>()
        {
            self.calc(Alu::Add, regs.address, regs.address, u32::MAX);
            self.unless((Compare::Ne, regs.address, Reg::ZERO), self.labels.plain, |w| w.put(reg, regs.value));
        }
    }

    pub(super) fn write_trap_return(&mut self) {
        let (regs, inside, registers) = (self.regs, self.labels.routine, self.isa.usual_return_registers());
        let (resume, outside) = (self.asm.spot(self.labels.resume), self.asm.spot(inside));
        self.recall(regs.address, Slot::Control(registers[0]));
        if let [_, second] = registers {
            self.read_control(regs.value, self.control_number(Role::Status));
            self.if_any(regs.value, ERROR_LEVEL, inside, |w| w.recall(regs.address, Slot::Control(*second)));
        }
        if self.isa == Isa::OpenRisc {
            self.read_control(regs.value, SAVED_STATUS);
            self.adopt_flags(regs.value);
        }
        if self.loads_code() {
            self.branch_if_loaded_code(outside);
        }
        self.asm.address(regs.cell, resume);
        self.return_through(regs.cell, |_| {});
        self.stand(At::InAddress);
        self.asm.place(resume);
        self.set_constants();
        self.go_to_routine(Routine::Dispatch);
        if self.loads_code() {
            self.stand(At::Nowhere);
            self.asm.place(outside);
            self.return_outside();
        }
    }

    pub(super) fn return_through(&mut self, target: Reg, last: impl FnOnce(&mut Self)) {
        self.isa.usual_return_registers().iter().for_each(|number| self.write_control(*number, target));
        if let Isa::Mips(_) = self.isa {
            let word = if self.isa.big_endian() { HAZARD_BARRIER.to_be_bytes() } else { HAZARD_BARRIER.to_le_bytes() };
            (0..3).for_each(|_| self.asm.word(word, Op::Nop));
        }
        last(self);
        self.asm.op(Op::ExceptionReturn);
    }
}
