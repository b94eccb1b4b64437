//! Which signals are pending, blocked and handled.

use super::{Answer, EINVAL, ENOMEM, ESRCH, Failure, IDENTITY, Processor};
use crate::outcome::{Fault, OrEnd};
use aliasproof_isa::TrapKind;
use std::collections::BTreeMap;
use std::ops::Range;

/// The codes in `siginfo_t`.
pub(super) const SI_USER: u32 = 0;
pub(super) const SI_KERNEL: u32 = 0x80;
pub(super) const SI_TKILL: u32 = -6i32 as u32;

const SIG_DFL: u32 = 0;
const SIG_IGN: u32 = 1;
const SS_ONSTACK: u32 = 1;
const SS_DISABLE: u32 = 2;
const MINSIGSTKSZ: u32 = 2048;
const EPERM: Failure = Failure::Error(1);
/// What does nothing unless it is handled. Nothing could wake a stopped program, so it is never stopped.
const HARMLESS: [&str; 8] = ["CHLD", "URG", "WINCH", "CONT", "STOP", "TSTP", "TTIN", "TTOU"];

/// Signal `n` is bit `n - 1`.
pub(super) type Set = u128;

#[derive(Default)]
pub(super) struct Signals {
    pub actions: BTreeMap<u32, Action>,
    pending: BTreeMap<u32, SignalInfo>,
    pub blocked: Set,
    /// What was blocked before a `sigsuspend`, and will be after the handler.
    pub suspended: Option<Set>,
    pub alternate_stack: Range<u32>,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Action {
    pub handler: u32,
    pub flags: u32,
    pub blocks: Set,
}

/// What `siginfo_t` tells a handler.
#[derive(Clone, Copy)]
pub(super) struct SignalInfo {
    pub code: u32,
    /// The sender, or the address at fault.
    pub subject: u32,
}

pub(super) fn only(signal: u32) -> Set {
    1 << (signal - 1)
}

impl Signals {
    /// The lowest pending signal that is not blocked.
    pub fn next(&self) -> Option<u32> {
        self.pending.keys().copied().find(|signal| self.blocked & only(*signal) == 0)
    }

    pub fn action(&self, signal: u32) -> Action {
        self.actions.get(&signal).copied().unwrap_or_default()
    }

    pub fn is_on_alternate_stack(&self, stack_pointer: u32) -> bool {
        self.alternate_stack.contains(&stack_pointer.wrapping_sub(1))
    }
}

impl Processor<'_> {
    pub(super) fn signal_named(&self, name: &str) -> u32 {
        self.isa.linux().signal(name).unwrap_or_else(|| unreachable!("every port has SIG{name}"))
    }

    fn is_signal(&self, signal: u32) -> bool {
        (1..=8 * self.isa.linux().signal_set_bytes).contains(&signal)
    }

    fn unblockable(&self) -> Set {
        only(self.signal_named("KILL")) | only(self.signal_named("STOP"))
    }

    fn is_ignored(&self, signal: u32) -> bool {
        match self.process.signals.action(signal).handler {
            SIG_DFL => self.isa.linux().signal_name(signal).is_some_and(|name| HARMLESS.contains(&name)),
            handler => handler == SIG_IGN,
        }
    }

    /// Whether the signal would have an effect now.
    pub(super) fn is_noticed(&self, signal: u32) -> bool {
        self.process.signals.blocked & only(signal) == 0 && !self.is_ignored(signal)
    }

    pub(super) fn block(&mut self, set: Set) {
        self.process.signals.blocked = set & !self.unblockable();
    }

    pub(super) fn set_size(&self, bytes: u32) -> Answer<()> {
        if bytes == self.isa.linux().signal_set_bytes { Ok(()) } else { Err(EINVAL) }
    }

    pub(super) fn read_set(&self, address: u32) -> Answer<Set> {
        let mut offsets = (0..self.isa.linux().signal_set_bytes / 4).rev().map(|word| 4 * word);
        offsets.try_fold(0, |set, offset| {
            Ok(set << 32 | Set::from(self.read_words::<1>(address.wrapping_add(offset))?[0]))
        })
    }

    pub(super) fn set_words_of(&self, set: Set) -> Vec<u32> {
        (0..self.isa.linux().signal_set_bytes / 4).map(|word| (set >> (32 * word)) as u32).collect()
    }

    pub(super) fn change_action(&mut self, signal: u32, new: u32, old: u32) -> Answer {
        if !self.is_signal(signal) || new != 0 && self.unblockable() & only(signal) != 0 {
            return Err(EINVAL);
        }
        let handler_first = self.isa.linux().action_handler == 0;
        let ordered = |[first, second]: [u32; 2]| if handler_first { [first, second] } else { [second, first] };
        let before = self.process.signals.action(signal);
        if new != 0 {
            let ([handler, flags], blocks) = (ordered(self.read_words(new)?), self.read_set(new.wrapping_add(8))?);
            self.process.signals.actions.insert(signal, Action { handler, flags, blocks });
            if self.is_ignored(signal) {
                self.process.signals.pending.remove(&signal);
            }
        }
        self.tell(old, &[&ordered([before.handler, before.flags])[..], &self.set_words_of(before.blocks)].concat())
    }

    pub(super) fn change_blocked(&mut self, how: u32, new: u32, old: u32) -> Answer {
        let before = self.process.signals.blocked;
        if new != 0 {
            let set = self.read_set(new)?;
            let choices = [before | set, before & !set, set];
            self.block(*choices.get(how.wrapping_sub(self.isa.linux().block) as usize).ok_or(EINVAL)?);
        }
        self.tell(old, &self.set_words_of(before))
    }

    pub(super) fn tell_pending(&mut self, address: u32) -> Answer {
        self.tell(address, &self.set_words_of(self.process.signals.pending.keys().copied().map(only).sum()))
    }

    pub(super) fn suspend(&mut self, address: u32) -> Answer {
        let set = self.read_set(address)?;
        self.process.signals.suspended = Some(self.process.signals.blocked);
        self.block(set);
        self.pause()
    }

    /// The alternate stack as a `stack_t`.
    pub(super) fn alternate_stack_words(&self) -> [u32; 3] {
        let (signals, stack_pointer) = (&self.process.signals, self.number(self.abi.stack));
        let (start, size) = (signals.alternate_stack.start, signals.alternate_stack.len() as u32);
        let flags =
            if size == 0 { SS_DISABLE } else { SS_ONSTACK * u32::from(signals.is_on_alternate_stack(stack_pointer)) };
        self.in_stack_order([start, size, flags])
    }

    /// Swaps between start, size and flags, and the order of `stack_t`.
    fn in_stack_order(&self, [start, second, third]: [u32; 3]) -> [u32; 3] {
        if self.isa.linux().stack_size == 4 { [start, second, third] } else { [start, third, second] }
    }

    pub(super) fn change_alternate_stack(&mut self, new: u32, old: u32) -> Answer {
        let before = self.alternate_stack_words();
        if new != 0 {
            let [start, size, flags] = self.in_stack_order(self.read_words(new)?);
            if self.process.signals.is_on_alternate_stack(self.number(self.abi.stack)) {
                return Err(EPERM);
            }
            self.process.signals.alternate_stack = match start.checked_add(size) {
                _ if flags & SS_DISABLE != 0 => 0..0,
                Some(end) if size >= MINSIGSTKSZ => start..end,
                _ => return Err(ENOMEM),
            };
        }
        self.tell(old, &before)
    }

    pub(super) fn kill(&mut self, process: u32, signal: u32, code: u32) -> Answer {
        if ![0, IDENTITY, IDENTITY.wrapping_neg()].contains(&process) {
            return Err(ESRCH);
        }
        if signal != 0 && !self.is_signal(signal) {
            return Err(EINVAL);
        }
        self.send(signal, SignalInfo { code, subject: IDENTITY });
        Ok(0)
    }

    /// Makes a signal pending, as if another process had sent it.
    pub(crate) fn send_from_outside(&mut self, signal: u32) {
        self.send(signal, SignalInfo { code: SI_USER, subject: 0 });
    }

    pub(super) fn send(&mut self, signal: u32, cause: SignalInfo) {
        if self.is_signal(signal) && (self.process.signals.blocked & only(signal) != 0 || !self.is_ignored(signal)) {
            self.process.signals.pending.entry(signal).or_insert(cause);
        }
    }

    /// Takes the signals that are due before the instruction at `pc`, and says where the program goes on.
    pub(in crate::processor) fn take_signals(&mut self, mut pc: u32) -> OrEnd<u32> {
        self.expire_timers();
        while let Some(signal) = self.process.signals.next() {
            let cause = self.process.signals.pending.remove(&signal);
            let Some(cause) = cause.filter(|_| !self.is_ignored(signal)) else { continue };
            if self.process.signals.action(signal).handler == SIG_DFL {
                let name = self.isa.linux().signal_name(signal);
                return Err(Fault::Signal(name.map_or_else(|| signal.to_string(), |name| format!("SIG{name}"))).into());
            }
            pc = self.enter_handler(signal, cause, pc)?;
        }
        if let Some(blocked) = self.process.signals.suspended.take() {
            self.block(blocked);
        }
        Ok(pc)
    }

    /// Enters the handler for a fault of the instruction at `culprit`, if there is one. It returns to `resume`.
    pub(in crate::processor) fn signal_fault(&mut self, fault: &Fault, culprit: u32, resume: u32) -> Option<u32> {
        let (name, code, subject) = match *fault {
            Fault::Unmapped(address) | Fault::StackOverflow(address) | Fault::NoCode(address) => ("SEGV", 1, address),
            Fault::ReadOnly(address) | Fault::Protected(address) | Fault::NotExecutable(address) => {
                ("SEGV", 2, address)
            }
            Fault::Misaligned(address) => ("BUS", 1, address),
            Fault::Undecoded(_)
            | Fault::Unsupported(_)
            | Fault::JumpInDelaySlot
            | Fault::Privileged
            | Fault::RoundingMode => ("ILL", 1, culprit),
            Fault::Overflow => ("FPE", 2, culprit),
            Fault::FloatException => ("FPE", 7, culprit),
            Fault::Trap => match self.isa.trap_kind(&self.memory.code_bytes::<4>(culprit)) {
                TrapKind::Breakpoint => ("TRAP", 1, culprit),
                TrapKind::Illegal => ("ILL", 1, culprit),
                TrapKind::Arithmetic => ("FPE", 1, culprit),
            },
            _ => return None,
        };
        let signal = self.signal_named(name);
        if !self.is_noticed(signal) || self.process.signals.action(signal).handler == SIG_DFL {
            return None;
        }
        self.enter_handler(signal, SignalInfo { code, subject }, resume).ok()
    }
}
