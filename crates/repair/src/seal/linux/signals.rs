//! Signals. The kernel enters the seal with all of them blocked. The seal rewrites the kernel's frame to show the old
//! program, and runs the program's handler. The return takes the frame apart without the kernel, which could be made to
//! go anywhere.

use super::{BLOCKED, parked, parked_at};
use crate::seal::memory::Slot;
use crate::seal::runtime::{DELIVER, PARKED, Routine};
use crate::seal::stand::At;
use crate::seal::writer::{Writer, at};
use aliasproof_isa::{Alu, Compare, Data, Isa, LinuxCall, Op, Other, Reg, SignalFrame, StatusChange, StatusPart};

/// The flag with which a signal stays unblocked in its own handler.
const NO_DEFER: u32 = 0x4000_0000;
/// The error of a call that a signal has ended.
const INTERRUPTED: u32 = 4;
/// The calls that wait with a set of blocked signals of their own: their numbers on the newer ports and on MIPS, the
/// argument with the set, and whether that points to a pointer. They are `rt_sigsuspend`, `ppoll`, `epoll_pwait`,
/// `pselect6` and `io_pgetevents`.
const WAITS: [(&[u32], &[u32], usize, bool); 4] = [
    (&[133], &[4199, 4072], 0, false),
    (&[73, 414], &[4302, 4414], 3, false),
    (&[22, 441], &[4313, 4441], 4, false),
    (&[72, 413, 292, 416], &[4301, 4413, 4368, 4416], 5, true),
];
/// The status of a shell's child that `SIGTRAP` has ended.
const STOPPED_STATUS: u32 = 133;

impl Writer<'_> {
    fn frame(&self) -> SignalFrame {
        self.isa.signal_frame(true)
    }

    fn in_frame(&self, wanted: Reg) -> i32 {
        self.frame().registers.iter().find(|(reg, _)| *reg == wanted).map_or(0, |(_, offset)| *offset as i32)
    }

    /// The stack pointer is at the frame, and the first argument is the signal.
    pub(in crate::seal) fn write_signal_entry(&mut self) {
        let (regs, plain, abi, frame) = (self.regs, self.labels.plain, self.isa.abi(), self.frame());
        let (stack, stopped) = (abi.stack, self.asm.spot(plain));
        self.stand(At::Nowhere);
        self.asm.op(Op::Const { dst: regs.private, value: self.geometry.private });
        self.keep(abi.link, Slot::Trampoline);
        self.calc(Alu::Sub, regs.value, abi.link, stack);
        self.keep(regs.value, Slot::TrampolineInFrame);
        self.initialise();
        self.give_back_if_borrowed();
        self.forget_progress();
        for reg in self.caught() {
            self.load_word(stack, self.in_frame(reg));
            self.keep(regs.value, Slot::Caught(reg));
        }
        self.load_word(stack, frame.pc as i32);
        self.note_interrupted(regs.value);
        self.wind_back(stopped);
        self.show_program();
        self.find_blocked();
        self.move_floats(true);

        self.park();
        self.recall(regs.value, Slot::Trampoline);
        self.put(abi.link, regs.value);
        self.block_for_handler();
        self.give_plain_arguments();
        self.action_address(Slot::Home(self.argument(0)));
        self.load_word(regs.address, self.isa.linux().action_handler as i32);
        self.keep(regs.value, Slot::Noted);
        abi.callee_address.into_iter().for_each(|reg| self.keep(regs.value, Slot::Home(reg)));
        self.go_to_routine(Routine::Unpark);

        self.asm.place(stopped);
        self.constant(self.argument(0), STOPPED_STATUS);
        self.kernel(*self.isa.linux().numbers(LinuxCall::Exit).last().expect("a process can end"));
        self.goto(stopped);
    }

    /// Makes the frame show the old address and the program's registers.
    fn show_program(&mut self) {
        let (regs, plain, stack, frame) = (self.regs, self.labels.plain, self.isa.abi().stack, self.frame());
        let show = |w: &mut Self, slot, offset| {
            w.recall(regs.value, slot);
            w.store_word(stack, offset);
        };
        show(self, Slot::Noted, frame.pc as i32);
        regs.all.iter().for_each(|reg| show(self, Slot::Home(reg), self.in_frame(reg)));
        self.recall(regs.value, Slot::Stand);
        self.if_any(regs.value, PARKED, plain, |w| {
            w.parked_registers().into_iter().for_each(|reg| show(w, Slot::Home(reg), w.in_frame(reg)));
        });
        self.recall(regs.address, Slot::Stand);
        self.calc(Alu::And, regs.address, regs.address, DELIVER);
        self.unless((Compare::Eq, regs.address, Reg::ZERO), plain, |w| {
            let stride = w.in_frame(Reg(2)) - w.in_frame(Reg(1));
            w.calc(Alu::ShiftLeft, regs.address, regs.address, stride.trailing_zeros());
            w.calc(Alu::Add, regs.address, regs.address, stack);
            w.recall(regs.value, Slot::Caught(regs.value));
            w.store_word(regs.address, w.in_frame(Reg(1)) - stride);
        });
        if let Some((_, status, _)) = frame.flags.first() {
            self.load_word(stack, *status as i32);
            self.show_flags();
            self.store_word(stack, *status as i32);
        }
    }

    /// Records the signals that were blocked: those in the frame, unless the signal ended a wait that had its own set.
    fn find_blocked(&mut self) {
        let (regs, plain, abi, frame) = (self.regs, self.labels.plain, self.isa.abi(), self.frame());
        let (call, set) = (&abi.system_call, Slot::Spill(4));
        let [given, found] = [(); 2].map(|()| self.asm.spot(plain));
        self.calc(Alu::Add, regs.value, abi.stack, frame.blocked);
        self.keep(regs.value, set);
        self.branch_unless_after_call(found);
        self.load_word(abi.stack, self.in_frame(call.result));
        self.branch_on(
            Compare::Ne,
            regs.value,
            if call.failed.is_some() { INTERRUPTED } else { INTERRUPTED.wrapping_neg() },
            found,
        );
        if let Some(failed) = call.failed {
            self.load_word(abi.stack, self.in_frame(failed));
            self.branch(Compare::Eq, regs.value, Reg::ZERO, found);
        }
        for (generic, mips, argument, is_indirect) in WAITS {
            let (this, next) = (self.asm.spot(plain), self.asm.spot(plain));
            self.recall(regs.value, Slot::Home(call.number));
            let numbers = if matches!(self.isa, Isa::Mips(_)) { mips } else { generic };
            numbers.iter().for_each(|number| self.branch_on(Compare::Eq, regs.value, *number, this));
            self.goto(next);
            self.asm.place(this);
            match call.arguments.get(argument) {
                Some(reg) => self.recall(regs.value, Slot::Home(*reg)),
                None => {
                    self.load_word(abi.stack, self.in_frame(abi.stack));
                    self.load_word(regs.value, 4 * argument as i32);
                }
            }
            if is_indirect {
                self.branch(Compare::Eq, regs.value, Reg::ZERO, found);
                self.load_word(regs.value, 0);
            }
            self.goto(given);
            self.asm.place(next);
        }
        self.goto(found);
        self.asm.place(given);
        self.branch(Compare::Eq, regs.value, Reg::ZERO, found);
        self.keep(regs.value, set);
        self.asm.place(found);
        for word in 0..self.set_words() {
            self.recall(regs.address, set);
            self.load_word(regs.address, 4 * i32::from(word));
            self.keep(regs.value, Slot::Record(BLOCKED + word));
        }
    }

    /// On MIPS, a handler that wants no `siginfo_t` gets only the registers of the context.
    fn give_plain_arguments(&mut self) {
        let (regs, plain_frame) = (self.regs, self.isa.signal_frame(false));
        if plain_frame.info.is_some() {
            return;
        }
        self.action_address(Slot::Home(self.argument(0)));
        self.load_word(regs.address, 4 * i32::from(self.handler_and_flags().1));
        self.calc(Alu::And, regs.value, regs.value, self.isa.linux().wants_info);
        self.unless((Compare::Ne, regs.value, Reg::ZERO), self.labels.plain, |w| {
            w.calc(Alu::Add, regs.value, w.isa.abi().stack, w.frame().pc - plain_frame.pc + plain_frame.context);
            w.keep(regs.value, Slot::Home(w.argument(2)));
            w.keep(Reg::ZERO, Slot::Home(w.argument(1)));
        });
    }

    /// Adds the signals that the handler blocks: the action's, and the signal itself.
    fn block_for_handler(&mut self) {
        let (regs, plain, signal) = (self.regs, self.labels.plain, Slot::Home(self.argument(0)));
        for word in 0..self.set_words() {
            let (offset, record) = (4 * i32::from(word), Slot::Record(BLOCKED + word));
            let add = |w: &mut Self| {
                w.recall(regs.cell, record);
                w.calc(Alu::Or, regs.value, regs.value, regs.cell);
                w.keep(regs.value, record);
            };
            self.action_address(signal);
            self.load_word(regs.address, 8 + offset);
            add(self);
            self.action_address(signal);
            self.load_word(regs.address, 4 * i32::from(self.handler_and_flags().1));
            self.calc_number(Alu::And, regs.value, regs.value, NO_DEFER, regs.cell);
            self.recall(regs.address, signal);
            self.calc(Alu::Add, regs.address, regs.address, (32 * u32::from(word) + 1).wrapping_neg());
            self.calc(Alu::ShiftRight, regs.cell, regs.address, 5);
            self.calc(Alu::Or, regs.value, regs.value, regs.cell);
            self.unless((Compare::Ne, regs.value, Reg::ZERO), plain, |w| {
                w.constant(regs.value, 1);
                w.calc(Alu::ShiftLeft, regs.value, regs.value, regs.address);
                add(w);
            });
        }
    }

    /// Moves the floating-point state to or from the frame. It is stored anew, since kernels differ in its layout.
    fn move_floats(&mut self, is_store: bool) {
        let (stack, value, frame) = (self.isa.abi().stack, self.regs.value, self.frame());
        if !self.survey.uses_floats() {
            return;
        }
        for (reg, offset) in frame.registers.iter().map(|(reg, offset)| (*reg, *offset as i32)) {
            let (upper, is_lower) = (Reg(reg.0 + 32), (Reg::float(0)..=Reg::float(31)).contains(&reg));
            let data = match self.isa {
                Isa::RiscV(riscv) if is_lower && riscv.double => Data::Double { lower: reg, upper },
                Isa::RiscV(_) if is_lower && !is_store => Data::Boxed { lower: reg, upper },
                Isa::RiscV(_) if is_lower => Data::Word(reg),
                // Only a copy reaches the upper word of a double in every mode of the processor.
                Isa::Mips(_) if (Reg::float(0)..=Reg::float_upper(31)).contains(&reg) => {
                    if is_store {
                        self.copy(value, reg)
                    } else {
                        self.load_word(stack, offset)
                    }
                    if is_store {
                        self.store_word(stack, offset)
                    } else {
                        self.copy(reg, value)
                    }
                    continue;
                }
                _ => continue,
            };
            self.runtime_access(data, at(stack, offset), is_store, At::Nowhere.into());
        }
        let (dst, change, src) = match is_store {
            true => (value, StatusChange::Keep, Reg::ZERO.into()),
            false => (Reg::ZERO, StatusChange::Replace, value.into()),
        };
        let (status, offset) = (
            Op::Other(Other::FloatStatus { dst, part: StatusPart::All, change, src }),
            self.in_frame(Reg::FLOAT_STATUS),
        );
        // OpenRISC's kernels keep no such word, or keep it themselves.
        if self.isa != Isa::OpenRisc && self.has(status) {
            (!is_store).then(|| self.load_word(stack, offset));
            self.asm.op(status);
            is_store.then(|| self.store_word(stack, offset));
        }
    }

    /// `rt_sigreturn`, at the noted address. The stack pointer is at the frame.
    pub(in crate::seal) fn write_signal_return(&mut self) {
        let (regs, stack, frame) = (self.regs, self.isa.abi().stack, self.frame());
        self.stand(At::Noted);
        self.park_and_block();
        self.move_floats(false);
        self.stand(parked_at(At::Nowhere));
        let at_home = parked(self.isa).union(regs.all);
        for (reg, offset) in frame.registers.iter().filter(|(reg, _)| reg.is_general() || at_home.contains(*reg)) {
            self.load_word(stack, *offset as i32);
            if at_home.contains(*reg) { self.keep(regs.value, Slot::Home(*reg)) } else { self.copy(*reg, regs.value) }
        }
        if let Some((_, status, _)) = frame.flags.first() {
            self.load_word(stack, *status as i32);
            self.adopt_flags(regs.value);
        }
        let blocked =
            (0..self.set_words()).map(|word| (frame.blocked + 4 * u32::from(word), Slot::Record(BLOCKED + word)));
        for (offset, slot) in blocked.chain([(frame.pc, Slot::Noted)]) {
            self.load_word(stack, offset as i32);
            self.keep(regs.value, slot);
        }
        if let Some(offset) = frame.alternate_stack {
            self.calc(Alu::Add, self.argument(0), stack, offset);
            self.constant(self.argument(1), 0);
            self.recall(stack, Slot::Home(stack));
            self.kernel(self.number_of(LinuxCall::Sigaltstack));
        }
        self.go_to_routine(Routine::Unpark);
    }
}
