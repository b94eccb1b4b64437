//! What stands between a sealed process and Linux.
//!
//! Most system calls pass through. A few would show the kernel the seal instead of the program, and are *emulated*:
//! the registers that a call changes are *parked* in private memory, signals are blocked, the work is done, and the
//! registers come back.

mod actions;
mod heap;
mod signals;

use super::assembler::Spot;
use super::memory::Slot;
use super::plan::World;
use super::runtime::{Routine, Stop};
use super::stand::{At, Stand};
use super::writer::Writer;
use aliasproof_isa::{Alu, Compare, Isa, LinuxCall, Op, Reg, RegSet};
use aliasproof_seal::handlers;

/// The words of a set of signals, on the ISA with the most.
const SET_WORDS: u8 = 4;
/// The records in private memory: the blocked signals, a scratch record, and the action that the program asked for.
const BLOCKED: u8 = 0;
const SCRATCH: u8 = BLOCKED + SET_WORDS;
const ACTION: u8 = SCRATCH + 2 + SET_WORDS;
const RECORD_WORDS: u8 = ACTION + 2 + SET_WORDS;

pub(super) const SHARES_MEMORY: u32 = 0x100;
/// With it, the parent waits until the child has left its memory.
pub(super) const SUSPENDS_PARENT: u32 = 0x4000;
/// With it, the two have one set of signal actions.
const SHARES_ACTIONS: u32 = 0x800;
const MAY_RUN: u32 = 4;

/// The registers that emulation changes.
pub(super) fn parked(isa: Isa) -> RegSet {
    let (abi, call) = (isa.abi(), &isa.abi().system_call);
    let changed = RegSet::of(call.arguments).union(call.clobbered).with(call.number).with(abi.stack);
    changed.without(Reg::FLAG).without(Reg::CARRY)
}

pub(super) fn slots() -> Vec<Slot> {
    [Slot::Break, Slot::PageSize, Slot::Trampoline, Slot::TrampolineInFrame, Slot::Actions, Slot::CloneFlags]
        .into_iter()
        .chain((0..RECORD_WORDS).map(Slot::Record))
        .collect()
}

/// Whether a child that shares the memory would change the parent's value.
pub(super) fn is_backed_up(slot: Slot) -> bool {
    matches!(slot, Slot::Home(_) | Slot::Noted | Slot::Record(BLOCKED..SCRATCH))
}

/// Whether the call with this number needs the code that takes signals.
pub(super) fn concerns_signals(isa: Isa, number: u32) -> bool {
    handlers(isa).calls.contains(&number)
}

fn parked_at(at: At) -> Stand {
    Stand { parked: true, ..at.into() }
}

impl Writer<'_> {
    fn number_of(&self, call: LinuxCall) -> u32 {
        self.isa.linux().numbers(call)[0]
    }

    fn argument(&self, index: usize) -> Reg {
        self.isa.abi().system_call.arguments[index]
    }

    /// The parked registers that are not set aside.
    fn parked_registers(&self) -> Vec<Reg> {
        parked(self.isa).minus(self.regs.all).iter().collect()
    }

    /// Gives `dst` the address of a private record.
    fn record_address(&mut self, dst: Reg, word: u8) {
        self.constant(dst, self.geometry.private.wrapping_add_signed(self.plan.private.slot(Slot::Record(word))));
    }

    fn kernel(&mut self, number: u32) {
        self.constant(self.isa.abi().system_call.number, number);
        self.asm.op(Op::SystemCall);
        self.set_constants();
    }

    /// The call whose number the program has put in place, at the noted address.
    pub(super) fn write_gate(&mut self) {
        let (regs, plain, call) = (self.regs, self.labels.plain, &self.isa.abi().system_call);
        let (linux, handlers, is_process) = (self.isa.linux(), handlers(self.isa), self.plan.world.is_process());
        let (refused, after) = (self.asm.spot(plain), self.asm.spot(plain));
        let mut emulated = Vec::new();
        for kind in [LinuxCall::Brk, LinuxCall::Clone, LinuxCall::Mprotect].into_iter().filter(|_| is_process) {
            emulated.extend(linux.numbers(kind).iter().map(|number| (*number, kind, self.asm.spot(plain))));
        }
        if self.plan.world.has_handlers() {
            let kinds = [LinuxCall::RtSigaction, LinuxCall::RtSigreturn];
            emulated.extend(kinds.map(|kind| (self.number_of(kind), kind, self.asm.spot(plain))));
        }
        self.stand(At::Noted);
        for (number, _, spot) in &emulated {
            self.constant(regs.cell, *number);
            self.branch_far(Compare::Eq, call.number, regs.cell, *spot, plain);
        }
        let pass = self.here(plain);
        if let Some(indirect) = handlers.indirect {
            self.constant(regs.cell, indirect);
            self.unless((Compare::Ne, call.number, regs.cell), plain, |w| {
                let numbers =
                    emulated.iter().map(|(number, ..)| number).filter(|number| !handlers.calls.contains(number));
                numbers
                    .chain(handlers.calls)
                    .for_each(|number| w.branch_on(Compare::Eq, call.arguments[0], *number, refused));
                w.constant(call.number, indirect);
                w.pass_through();
                w.goto(after);
                w.stand(At::Noted);
            });
        }
        handlers.calls.iter().for_each(|number| self.branch_on(Compare::Eq, call.number, *number, refused));
        self.pass_through();
        self.asm.place(after);
        self.recall(regs.address, Slot::Noted);
        self.calc(Alu::Add, regs.address, regs.address, 4);
        self.go_to_routine(Routine::Dispatch);
        self.stand(At::Noted);
        self.asm.place(refused);
        self.stop(Stop::SystemCall);

        for (number, kind, spot) in emulated {
            self.stand(At::Noted);
            self.asm.place(spot);
            match kind {
                LinuxCall::Brk => self.emulate(Self::move_break),
                LinuxCall::RtSigaction => self.emulate(Self::change_action),
                LinuxCall::RtSigreturn => self.go_to_routine(Routine::SignalReturn),
                LinuxCall::Mprotect => self.guard_code(pass),
                _ => self.clone_call(number, pass),
            }
        }
    }

    fn pass_through(&mut self) {
        let call = &self.isa.abi().system_call;
        self.stand(At::Noted);
        // A signal's entry may need to know which call it ended.
        if self.plan.world.has_handlers() {
            call.arguments.iter().chain([&call.number]).for_each(|reg| self.keep(*reg, Slot::Home(*reg)));
        }
        self.asm.op(Op::SystemCall);
        self.stand(At::AfterNoted);
        self.set_constants();
    }

    /// Stops a program that changes the rights of its code and lets it run, as one must that has rewritten it.
    fn guard_code(&mut self, pass: Spot) {
        let (regs, plain) = (self.regs, self.labels.plain);
        let (start, size, rights) = (self.argument(0), self.argument(1), self.argument(2));
        self.if_any(rights, MAY_RUN, plain, |w| {
            w.calc(Alu::Add, regs.address, start, size);
            for segment in w.survey.image.segments.iter().filter(|segment| segment.executable && !segment.writable) {
                let code = w.survey.units.iter().filter(|unit| unit.wrapping_sub(segment.start) < segment.size);
                let Some((first, last)) = code.clone().next().zip(code.clone().next_back()) else { continue };
                let apart = w.asm.spot(plain);
                w.branch_on(Compare::GeUnsigned, start, last + 1, apart);
                w.branch_on(Compare::LtUnsigned, regs.address, first + 1, apart);
                w.stop(Stop::CodeReprotected);
                w.asm.place(apart);
            }
        });
        self.goto(pass);
    }

    /// A child with memory of its own needs nothing. One that borrows the memory leaves its registers and its
    /// signal actions in it, so the parent keeps a copy.
    fn clone_call(&mut self, number: u32, pass: Spot) {
        let (regs, plain, call) = (self.regs, self.labels.plain, &self.isa.abi().system_call);
        if number == self.number_of(LinuxCall::Clone) {
            self.copy(regs.value, call.arguments[0]);
        } else {
            self.load_word(call.arguments[0], 4 * i32::from(self.isa.big_endian()));
        }
        self.calc(Alu::And, regs.cell, regs.value, SHARES_MEMORY);
        self.branch_far(Compare::Eq, regs.cell, Reg::ZERO, pass, plain);
        self.calc_number(Alu::And, regs.cell, regs.value, SUSPENDS_PARENT, regs.cell);
        self.unless((Compare::Ne, regs.cell, Reg::ZERO), plain, |w| w.stop(Stop::Thread));
        self.keep(regs.value, Slot::CloneFlags);
        self.emulate(|w| {
            w.copy_actions(false);
            let shared: Vec<Slot> = w.plan.private.slots.iter().copied().filter(|slot| is_backed_up(*slot)).collect();
            let pairs: Vec<(Slot, Slot)> = shared.into_iter().zip((0..).map(Slot::Backup)).collect();
            pairs.iter().for_each(|(slot, backup)| w.move_slot(*slot, *backup));
            call.arguments.iter().for_each(|reg| w.recall(*reg, Slot::Home(*reg)));
            w.kernel(number);
            let copy_back = |w: &mut Self| pairs.iter().for_each(|(slot, backup)| w.move_slot(*backup, *slot));
            w.unless((Compare::Eq, call.result, Reg::ZERO), plain, copy_back);
            w.keep(w.isa.abi().stack, Slot::Home(w.isa.abi().stack));
            w.park_result();
            w.recall(regs.value, Slot::CloneFlags);
            w.calc_number(Alu::And, regs.value, regs.value, SHARES_ACTIONS, regs.cell);
            w.unless((Compare::Ne, regs.value, Reg::ZERO), plain, |w| {
                w.unless((Compare::Eq, call.result, Reg::ZERO), plain, |w| w.copy_actions(true));
            });
        });
    }

    fn move_slot(&mut self, from: Slot, to: Slot) {
        self.recall(self.regs.value, from);
        self.keep(self.regs.value, to);
    }

    /// Makes the result of the last system call that of the program's.
    fn park_result(&mut self) {
        let call = &self.isa.abi().system_call;
        call.failed.into_iter().chain([call.result]).for_each(|reg| self.keep(reg, Slot::Home(reg)));
    }

    /// Goes to `failed`, which must be near, if the last system call failed.
    fn branch_if_failed(&mut self, failed: Spot) {
        let call = &self.isa.abi().system_call;
        match call.failed {
            Some(flag) => self.branch(Compare::Ne, flag, Reg::ZERO, failed),
            None => self.branch_on(Compare::GeUnsigned, call.result, -4095i32 as u32, failed),
        }
    }

    fn park(&mut self) {
        for reg in self.parked_registers() {
            let src = if reg.is_general() { reg } else { self.regs.value };
            self.copy(src, reg);
            self.keep(src, Slot::Home(reg));
        }
    }

    fn unpark(&mut self) {
        for reg in self.parked_registers() {
            let dst = if reg.is_general() { reg } else { self.regs.value };
            self.recall(dst, Slot::Home(reg));
            self.copy(reg, dst);
        }
    }

    /// Sets the blocked signals from one record, and saves the old ones in another.
    fn set_blocked(&mut self, from: u8, old: Option<u8>) {
        if self.plan.world.has_handlers() {
            self.constant(self.argument(0), self.isa.linux().block + 2);
            self.record_address(self.argument(1), from);
            match old {
                Some(old) => self.record_address(self.argument(2), old),
                None => self.constant(self.argument(2), 0),
            }
            self.constant(self.argument(3), self.isa.linux().signal_set_bytes);
            self.kernel(self.number_of(LinuxCall::RtSigprocmask));
        }
    }

    fn park_and_block(&mut self) {
        self.park();
        self.stand(parked_at(At::Noted));
        self.constant(self.regs.value, u32::MAX);
        (SCRATCH..SCRATCH + SET_WORDS).for_each(|word| self.keep(self.regs.value, Slot::Record(word)));
        self.set_blocked(SCRATCH, Some(BLOCKED));
    }

    /// Does `work` in place of the program's call. It finds the arguments parked, and parks its result.
    fn emulate(&mut self, work: impl FnOnce(&mut Self)) {
        self.park_and_block();
        work(self);
        self.recall(self.regs.value, Slot::Noted);
        self.calc(Alu::Add, self.regs.value, self.regs.value, 4);
        self.keep(self.regs.value, Slot::Noted);
        self.go_to_routine(Routine::Unpark);
    }

    /// Blocks the recorded signals, and goes on at the noted address with the parked registers.
    pub(super) fn write_unpark(&mut self) {
        let stack = self.isa.abi().stack;
        self.stand(parked_at(At::Noted));
        self.recall(stack, Slot::Home(stack));
        self.set_blocked(BLOCKED, None);
        self.unpark();
        self.recall(self.regs.address, Slot::Noted);
        self.go_to_routine(Routine::Dispatch);
    }

    pub(super) fn start_process(&mut self) {
        debug_assert!(matches!(self.plan.world, World::Process { .. }));
        self.keep(Reg::ZERO, Slot::Actions);
        let nowhere = self.nowhere(self.regs.cell);
        self.keep(nowhere, Slot::Trampoline);
        self.keep(Reg::ZERO, Slot::TrampolineInFrame);
        self.read_auxiliary_vector();
        self.start_heap();
    }
}
