//! `rt_sigaction`. The kernel gets the seal's entry as every handler, and a table keeps the program's own actions.

use super::{ACTION, SCRATCH};
use crate::seal::assembler::Spot;
use crate::seal::memory::Slot;
use crate::seal::runtime::{Routine, Stop};
use crate::seal::writer::Writer;
use aliasproof_isa::{Alu, Compare, LinuxCall, Op, Reg};

/// Handlers below this are the default and `SIG_IGN`.
const FIRST_HANDLER: u32 = 2;
/// The flag with which the kernel puts the default back as it enters a handler.
const RESETS: u32 = 0x8000_0000;
/// The table has `1 << ACTION_BITS` bytes for each signal.
const ACTION_BITS: u32 = 5;
const MOST_SIGNALS: u32 = 128;
/// Room for a copy follows it.
const TABLE_BYTES: u32 = (MOST_SIGNALS + 1) << ACTION_BITS;
/// The first signals of a set, none of which the kernel keeps from being blocked.
const FIRST_SIGNALS: u32 = 0xff;

impl Writer<'_> {
    pub(super) fn set_words(&self) -> u8 {
        (self.isa.linux().signal_set_bytes / 4) as u8
    }

    /// The words of an action that have its handler and its flags.
    pub(super) fn handler_and_flags(&self) -> (u8, u8) {
        let handler = (self.isa.linux().action_handler / 4) as u8;
        (handler, 1 - handler)
    }

    /// Gives `address` the place of the program's action for the signal in `signal`.
    pub(super) fn action_address(&mut self, signal: Slot) {
        let regs = self.regs;
        self.recall(regs.address, signal);
        self.recall(regs.cell, Slot::Actions);
        self.calc(Alu::ShiftLeft, regs.address, regs.address, ACTION_BITS);
        self.calc(Alu::Add, regs.address, regs.address, regs.cell);
    }

    /// Makes a copy of the table if there is one, or `restores` the table from that.
    pub(super) fn copy_actions(&mut self, restores: bool) {
        let (regs, plain, cursor) = (self.regs, self.labels.plain, Slot::Spill(4));
        if !self.plan.world.has_handlers() {
            return;
        }
        let place = |w: &mut Self, is_copy: bool| {
            w.recall(regs.address, cursor);
            w.recall(regs.cell, Slot::Actions);
            w.calc(Alu::Add, regs.address, regs.address, regs.cell);
            w.calc_number(Alu::Add, regs.address, regs.address, if is_copy { TABLE_BYTES } else { 0 }, regs.cell);
        };
        self.recall(regs.value, Slot::Actions);
        self.unless((Compare::Eq, regs.value, Reg::ZERO), plain, |w| {
            w.constant(regs.value, TABLE_BYTES);
            let again = w.here(plain);
            w.calc(Alu::Add, regs.value, regs.value, -4i32 as u32);
            w.keep(regs.value, cursor);
            place(w, restores);
            w.load_word(regs.address, 0);
            place(w, !restores);
            w.store_word(regs.address, 0);
            w.recall(regs.value, cursor);
            w.branch(Compare::Ne, regs.value, Reg::ZERO, again);
        });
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
            w.constant(w.argument(1), 2 * TABLE_BYTES);
            w.map_memory(0);
            let (failed, mapped) = (w.asm.spot(plain), w.asm.spot(plain));
            w.branch_if_failed(failed);
            w.keep(w.isa.abi().system_call.result, Slot::Actions);
            w.goto(mapped);
            w.asm.place(failed);
            w.stop(Stop::SystemCall);
            w.asm.place(mapped);
        });
        self.keep(Reg::ZERO, Slot::Record(ACTION + handler));
        self.install_action(new, called);

        self.asm.place(called);
        self.branch_if_failed(done);
        self.recall(regs.address, old);
        self.unless((Compare::Eq, regs.address, Reg::ZERO), plain, |w| w.show_old_action(signal, old));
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

    /// Puts the program's action in place of the seal's in the record at `old`. The kernel may have reset its handler.
    fn show_old_action(&mut self, signal: Slot, old: Slot) {
        let (regs, plain, (handler, flags)) = (self.regs, self.labels.plain, self.handler_and_flags());
        let [reset, rest, done] = [(); 3].map(|()| self.asm.spot(plain));
        let read = |w: &mut Self, word: u8| {
            w.recall(regs.address, old);
            w.load_word(regs.address, 4 * i32::from(word));
        };
        let show = |w: &mut Self, word: u8| {
            w.action_address(signal);
            w.load_word(regs.address, 4 * i32::from(word));
            w.recall(regs.address, old);
            w.store_word(regs.address, 4 * i32::from(word));
        };
        read(self, handler);
        let entry = self.routine(Routine::SignalEntry);
        self.asm.address(regs.cell, entry);
        self.branch(Compare::Ne, regs.value, regs.cell, reset);
        show(self, handler);
        self.goto(rest);
        self.asm.place(reset);
        for (word, bits) in [(flags, RESETS | self.isa.linux().wants_info), (2, FIRST_SIGNALS)] {
            read(self, word);
            self.calc_number(Alu::And, regs.value, regs.value, bits, regs.cell);
            self.branch_on(Compare::Ne, regs.value, bits, done);
        }
        self.action_address(signal);
        self.load_word(regs.address, 4 * i32::from(flags));
        self.branch_if_clear(regs.value, RESETS, done);
        self.asm.place(rest);
        (0..2 + self.set_words()).filter(|word| *word != handler).for_each(|word| show(self, word));
        self.asm.place(done);
    }

    /// Makes the call, with the seal's entry in place of a handler, and goes to `called`.
    fn install_action(&mut self, new: Slot, called: Spot) {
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
        // A record that cannot be read is an error, not a fault. Blocking what is blocked tests it, from both ends.
        for offset in [0, 8] {
            self.constant(self.argument(0), self.isa.linux().block);
            self.recall(self.argument(1), new);
            self.calc(Alu::Add, self.argument(1), self.argument(1), offset);
            self.constant(self.argument(2), 0);
            self.constant(self.argument(3), self.isa.linux().signal_set_bytes);
            self.kernel(self.number_of(LinuxCall::RtSigprocmask));
            self.branch_if_failed(called);
        }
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
}
