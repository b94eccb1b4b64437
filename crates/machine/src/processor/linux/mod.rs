//! Linux, as a static program with one thread sees it. No call reaches more of the host than the standard streams.

mod files;
mod frames;
mod mappings;
mod signals;
mod start;
mod time;

use super::Processor;
use crate::calculation::mix;
use crate::limits::STACK_BYTES;
use crate::outcome::{End, Fault, OrEnd};
use aliasproof_isa::{LinuxCall, Reg};
use signals::Signals;
use std::ops::Range;
use time::{Timer, Width};

/// The error numbers that are the same on every architecture.
const ENOENT: Failure = Failure::Error(2);
const ESRCH: Failure = Failure::Error(3);
const EINTR: Failure = Failure::Error(4);
const EIO: Failure = Failure::Error(5);
const EBADF: Failure = Failure::Error(9);
const EAGAIN: Failure = Failure::Error(11);
const ENOMEM: Failure = Failure::Error(12);
const EFAULT: Failure = Failure::Error(14);
const EEXIST: Failure = Failure::Error(17);
const EINVAL: Failure = Failure::Error(22);
const ENOTTY: Failure = Failure::Error(25);
const ESPIPE: Failure = Failure::Error(29);

/// The number of the process, of its thread, and of its user and group.
const IDENTITY: u32 = 1000;
const RLIMIT_STACK: u32 = 3;
const UNAME_FIELD_BYTES: usize = 65;
/// The most bytes that one call reads or makes up.
const PORTION: u32 = 1 << 16;

/// What the kernel keeps for the program.
#[derive(Default)]
pub(super) struct Process {
    /// From the first program break to the current one.
    heap: Range<u32>,
    signals: Signals,
    timers: [Option<Timer>; 3],
    /// How many bytes `getrandom` has given.
    random_bytes: u64,
}

/// Why a call has no result.
enum Failure {
    /// The program gets this error number.
    Error(u32),
    End(Box<End>),
}

type Answer<T = u32> = Result<T, Failure>;

/// A bad address fails the call, and not the run.
impl From<Box<End>> for Failure {
    fn from(end: Box<End>) -> Failure {
        if matches!(*end, End::Fault(_)) { EFAULT } else { Failure::End(end) }
    }
}

impl Processor<'_> {
    pub(super) fn call_linux(&mut self) -> OrEnd {
        let abi = &self.abi.system_call;
        self.reservation = None;
        self.attend();
        let answer = match self.isa.linux().call(self.number(abi.number)) {
            Some(call @ (LinuxCall::Sigreturn | LinuxCall::RtSigreturn)) => {
                return self.leave_handler(call == LinuxCall::RtSigreturn);
            }
            Some(call) => self.answer(call),
            None => Err(self.no_such_call()),
        };
        let (number, failed) = match answer {
            Ok(result) => (result, false),
            Err(Failure::Error(error)) => (if abi.failed.is_some() { error } else { error.wrapping_neg() }, true),
            Err(Failure::End(end)) => return Err(end),
        };
        self.set_from_outside(abi.result, number);
        if let Some(flag) = abi.failed {
            self.set_from_outside(flag, failed.into());
        }
        Ok(())
    }

    fn answer(&mut self, call: LinuxCall) -> Answer {
        let arguments = self.abi.system_call.arguments;
        let [first, second, third, fourth] = std::array::from_fn(|index| self.number(arguments[index]));
        match call {
            LinuxCall::Exit => Err(Failure::End(Box::new(End::Exit(first as u8)))),
            LinuxCall::Read => self.read(first, second, third),
            LinuxCall::Write => self.write(first, second, third),
            LinuxCall::Readv => self.each_piece(first, second, third, Self::read),
            LinuxCall::Writev => self.each_piece(first, second, third, Self::write),
            LinuxCall::Close => files::standard(first).map(|()| 0),
            LinuxCall::Lseek => files::standard(first).and(Err(ESPIPE)),
            LinuxCall::Ioctl => files::standard(first).and(Err(ENOTTY)),
            LinuxCall::Fstat64 => self.stat(first, second),
            LinuxCall::Fstatat64 => self.empty_path(second).and_then(|()| self.stat(first, third)),
            LinuxCall::Statx => self.empty_path(second).and_then(|()| self.statx(first, self.fifth_argument()?)),
            LinuxCall::Brk => Ok(self.move_break(first)),
            LinuxCall::Mmap => self.map(first, second, third, fourth),
            LinuxCall::Munmap => self.unmap(first, second),
            LinuxCall::Mprotect => self.protect(first, second, third),
            LinuxCall::Madvise => self.advise(first, second, third),
            LinuxCall::SetThreadArea => {
                self.set(Reg::THREAD, self.get(arguments[0]));
                Ok(0)
            }
            LinuxCall::Cacheflush | LinuxCall::SetRobustList | LinuxCall::SchedYield => Ok(0),
            LinuxCall::Futex => self.futex(first, second, third, fourth != 0),
            LinuxCall::Getpid | LinuxCall::Getuid => Ok(IDENTITY),
            LinuxCall::Uname => self.uname(first),
            LinuxCall::Getrlimit => self.resource_limit(first, second, Width::Narrow),
            LinuxCall::Prlimit64 => self.resource_limit(second, fourth, Width::Wide),
            LinuxCall::Getrandom => self.random(first, second),
            LinuxCall::ClockGettime => self.tell_time(second, Width::Narrow),
            LinuxCall::ClockGettime64 => self.tell_time(second, Width::Wide),
            LinuxCall::Gettimeofday => self.tell_time_of_day(first),
            LinuxCall::Nanosleep => self.sleep(0, first, second, Width::Narrow),
            LinuxCall::ClockNanosleep => self.sleep(second, third, fourth, Width::Narrow),
            LinuxCall::ClockNanosleep64 => self.sleep(second, third, fourth, Width::Wide),
            LinuxCall::Setitimer => self.change_timer(first, Some(second), third),
            LinuxCall::Getitimer => self.change_timer(first, None, second),
            LinuxCall::Alarm => Ok(self.alarm(first)),
            LinuxCall::Pause => self.pause(),
            LinuxCall::Sigaction => self.change_action(first, second, third),
            LinuxCall::RtSigaction => self.set_size(fourth).and_then(|()| self.change_action(first, second, third)),
            LinuxCall::RtSigprocmask => self.set_size(fourth).and_then(|()| self.change_blocked(first, second, third)),
            LinuxCall::RtSigpending => self.tell_pending(first),
            LinuxCall::RtSigsuspend => self.suspend(first),
            LinuxCall::Sigaltstack => self.change_alternate_stack(first, second),
            LinuxCall::Kill => self.kill(first, second, signals::SI_USER),
            LinuxCall::Tgkill => self.kill(second, third, signals::SI_TKILL),
            _ => Err(self.no_such_call()),
        }
    }

    fn no_such_call(&self) -> Failure {
        Failure::Error(self.abi.system_call.unknown_call)
    }

    /// Where the registers run out, it follows their home area on the stack.
    fn fifth_argument(&self) -> Answer {
        match self.abi.system_call.arguments.get(4) {
            Some(reg) => Ok(self.number(*reg)),
            None => self.read_words(self.number(self.abi.stack).wrapping_add(self.abi.home_area)).map(|[word]| word),
        }
    }

    fn read_words<const N: usize>(&self, address: u32) -> Answer<[u32; N]> {
        self.peek_numbers(address).ok_or(EFAULT)
    }

    /// Writes a record that the program has asked for, unless `address` is null.
    fn tell(&mut self, address: u32, words: &[u32]) -> Answer {
        if address != 0 {
            self.give_words(address, words)?;
        }
        Ok(0)
    }

    /// There is no other thread to wake, or to be woken by.
    fn futex(&mut self, address: u32, operation: u32, expected: u32, has_timeout: bool) -> Answer {
        const WAITS: [u32; 2] = [0, 9];
        const WAKES: [u32; 2] = [1, 10];
        match operation & 0x7f {
            command if WAKES.contains(&command) => Ok(0),
            command if !WAITS.contains(&command) => Err(self.no_such_call()),
            _ if self.read_words(address)? != [expected] => Err(EAGAIN),
            _ if has_timeout => Err(Failure::Error(self.isa.linux().timed_out)),
            _ => self.pause(),
        }
    }

    fn pause(&mut self) -> Answer {
        Err(if self.wait_until(None) { EINTR } else { Failure::End(Fault::EndlessWait.into()) })
    }

    fn uname(&mut self, address: u32) -> Answer {
        let fields = ["Linux", "aliasproof", "6.12.0", "", self.isa.linux().machine, ""];
        let padded = |field: &'static str| field.bytes().chain(std::iter::repeat(0)).take(UNAME_FIELD_BYTES);
        self.memory.give(address, &fields.into_iter().flat_map(padded).collect::<Vec<_>>())?;
        Ok(0)
    }

    fn resource_limit(&mut self, resource: u32, address: u32, width: Width) -> Answer {
        let none = if width == Width::Wide { u64::MAX } else { self.isa.linux().no_limit.into() };
        let current = if resource == RLIMIT_STACK { STACK_BYTES.into() } else { none };
        self.tell_pair(address, [current, none], width)
    }

    /// Every run gets the same bytes, so that it can be replayed.
    fn random(&mut self, address: u32, length: u32) -> Answer {
        let first = self.process.random_bytes + 1;
        let bytes: Vec<u8> = (first..).take(length.min(PORTION) as usize).map(|serial| mix(serial) as u8).collect();
        self.process.random_bytes += bytes.len() as u64;
        self.memory.give(address, &bytes)?;
        Ok(bytes.len() as u32)
    }
}
