//! Signals. The kernel enters the seal with all of them blocked. The seal rewrites the kernel's frame to show the old
//! program, and runs the program's handler. The return takes the frame apart without the kernel, which could be made to
//! go anywhere.

use super::{ACTION, BLOCKED, SCRATCH, parked, parked_at};
use crate::seal::memory::Slot;
use crate::seal::runtime::{DELIVER, PARKED, Routine, Stop};
use crate::seal::stand::At;
use crate::seal::writer::{Writer, at};
use aliasproof_isa::{Alu, Compare, Data, Isa, LinuxCall, Op, Other, Reg, SignalFrame, StatusChange, StatusPart};

/// Handlers below this are the default and `SIG_IGN`.
const FIRST_HANDLER: u32 = 2;
/// The flag with which a signal stays unblocked in its own handler.
const NO_DEFER: u32 = 0x4000_0000;
/// The table of the program's actions has `1 << ACTION_BITS` bytes for each signal.
const ACTION_BITS: u32 = 5;
const MOST_SIGNALS: u32 = 128;
/// The status of a shell's child that `SIGTRAP` has ended.
const STOPPED_STATUS: u32 = 133;

impl Writer<'_> {
    fn set_words(&self) -> u8 {
        (self.isa.linux().signal_set_bytes / 4) as u8
    }

    /// The words of an action that have its handler and its flags.
    fn handler_and_flags(&self) -> (u8, u8) {
        let handler = (self.isa.linux().action_handler / 4) as u8;
        (handler, 1 - handler)
    }

    /// Gives `address` the place of the program's action for the signal in `signal`.
    fn action_address(&mut self, signal: Slot) {
        let regs = self.regs;
        self.recall(regs.address, signal);
        self.recall(regs.cell, Slot::Actions);
        self.calc(Alu::ShiftLeft, regs.address, regs.address, ACTION_BITS);
        self.calc(Alu::Add, regs.address, regs.address, regs.cell);
    }

    /// `rt_sigaction`.
    pub(super) fn change_action(&mut self) {
        let (regs, plain, words) = (self.regs, self.labels.plain, 2 + self.set_words());
        let [signal, new, old] = [0, 1, 2].map(|index| Slot::Home(self.argument(index)));
        let (handler, _) = self.handler_and_flags();
        let [called, done] = [(); 2].map(|()| self.asm.spot(plain));
        self.recall(regs.value, Slot::Actions);
        self.unless((Compare::Ne, regs.value, Reg::ZERO), plain, |w| {
            w.constant(w.argument(0), 0);
            w.constant(w.argument(1), (MOST_SIGNALS + 1) << ACTION_BITS);
            w.map_memory(0);
            let (failed, mapped) = (w.asm.spot(plain), w.asm.spot(plain));
            w.branch_if_failed(failed);
            w.keep(w.isa.abi().system_call.result, Slot::Actions);
            w.goto(mapped);
            w.asm.place(failed);
            w.stop(Stop::SignalCall);
            w.asm.place(mapped);
        });
        self.keep(Reg::ZERO, Slot::Record(ACTION + handler));
        self.install_action(new, called);

        self.asm.place(called);
        self.branch_if_failed(done);
        self.recall(regs.address, old);
        self.unless((Compare::Eq, regs.address, Reg::ZERO), plain, |w| {
            w.load_word(regs.address, 4 * i32::from(handler));
            let entry = w.routine(Routine::SignalEntry);
            w.asm.address(regs.cell, entry);
            w.unless((Compare::Ne, regs.value, regs.cell), plain, |w| {
                for offset in (0..words).map(|word| 4 * i32::from(word)) {
                    w.action_address(signal);
                    w.load_word(regs.address, offset);
                    w.recall(regs.address, old);
                    w.store_word(regs.address, offset);
                }
            });
        });
        self.recall(regs.value, Slot::Record(ACTION + handler));
        self.branch_on(Compare::LtUnsigned, regs.value, FIRST_HANDLER, done);
        for word in 0..words {
            self.action_address(signal);
            self.recall(regs.value, Slot::Record(ACTION + word));
            self.store_word(regs.address, 4 * i32::from(word));
        }
        self.asm.place(done);
        self.park_result();
    }

    /// Makes the call, with the seal's entry in place of a handler, and goes to `called`.
    fn install_action(&mut self, new: Slot, called: crate::seal::assembler::Spot) {
        let (regs, plain, words) = (self.regs, self.labels.plain, 2 + self.set_words());
        let (handler, flags) = self.handler_and_flags();
        // The validator wants the handler stored by the very instruction before the call.
        let call = |w: &mut Self, give_handler: Option<&dyn Fn(&mut Self)>| {
            [0, 2, 3].map(|index| w.argument(index)).into_iter().for_each(|reg| w.recall(reg, Slot::Home(reg)));
            w.constant(w.isa.abi().system_call.number, w.number_of(LinuxCall::RtSigaction));
            w.constant(w.argument(1), 0);
            if let Some(give_handler) = give_handler {
                w.record_address(w.argument(1), SCRATCH);
                give_handler(w);
                w.keep(regs.value, Slot::Record(SCRATCH + handler));
            }
            w.asm.op(Op::SystemCall);
            w.set_constants();
            w.goto(called);
        };
        self.recall(regs.address, new);
        self.unless((Compare::Ne, regs.address, Reg::ZERO), plain, |w| call(w, None));
        for word in 0..words {
            self.recall(regs.address, new);
            self.load_word(regs.address, 4 * i32::from(word));
            self.keep(regs.value, Slot::Record(ACTION + word));
            self.keep(regs.value, Slot::Record(SCRATCH + word));
        }
        self.recall(regs.value, Slot::Record(ACTION + handler));
        self.constant(regs.cell, FIRST_HANDLER);
        self.unless((Compare::GeUnsigned, regs.value, regs.cell), plain, |w| {
            call(w, Some(&|w| w.bounded(regs.value, regs.value, (0, 1), 0, regs.cell)));
        });
        self.recall(regs.value, Slot::Record(ACTION + flags));
        self.calc(Alu::Or, regs.value, regs.value, self.isa.linux().wants_info);
        self.keep(regs.value, Slot::Record(SCRATCH + flags));
        self.constant(regs.value, u32::MAX);
        (2..words).for_each(|word| self.keep(regs.value, Slot::Record(SCRATCH + word)));
        let entry = self.routine(Routine::SignalEntry);
        call(self, Some(&|w| w.asm.address(regs.value, entry)));
    }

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
        self.initialise();
        self.give_back_if_borrowed();
        self.forget_progress();
        for reg in [regs.address, regs.back, regs.value, regs.link] {
            self.load_word(stack, self.in_frame(reg));
            self.keep(regs.value, Slot::Caught(reg));
        }
        self.load_word(stack, frame.pc as i32);
        self.note_interrupted(regs.value);
        self.wind_back(stopped);
        self.show_program();
        self.move_floats(true);

        self.park();
        self.recall(regs.value, Slot::Trampoline);
        self.put(abi.link, regs.value);
        self.block_for_handler();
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

    /// Records the signals that are blocked in the handler: those that were, the action's, and the signal itself.
    fn block_for_handler(&mut self) {
        let (regs, plain, signal) = (self.regs, self.labels.plain, Slot::Home(self.argument(0)));
        for word in 0..self.set_words() {
            let (offset, record) = (4 * i32::from(word), Slot::Record(BLOCKED + word));
            let add = |w: &mut Self| {
                w.recall(regs.cell, record);
                w.calc(Alu::Or, regs.value, regs.value, regs.cell);
                w.keep(regs.value, record);
            };
            self.load_word(self.isa.abi().stack, self.frame().blocked as i32 + offset);
            self.keep(regs.value, record);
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
            let upper = Reg(reg.0 + 32);
            let data = match self.isa {
                _ if !(Reg::float(0)..=Reg::float(31)).contains(&reg) && !matches!(self.isa, Isa::Mips(_)) => continue,
                Isa::RiscV(riscv) if riscv.double => Data::Double { lower: reg, upper },
                Isa::RiscV(_) if !is_store => Data::Boxed { lower: reg, upper },
                _ if (Reg::float(0)..=Reg::float(31)).contains(&reg) => Data::Word(reg),
                _ if (Reg::float_upper(0)..=Reg::float_upper(31)).contains(&reg) => {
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
        self.go_to_routine(Routine::Unpark);
    }
}
