//! The system calls that a static C program needs. None reaches more of the host than the standard streams.

use super::Processor;
use crate::memory::{Intent, PAGE};
use crate::outcome::{End, Step};
use aliasproof_isa::{Reg, Service};
use std::ops::Range;

/// The error numbers that are the same on every architecture.
const EIO: u32 = 5;
const EBADF: u32 = 9;
const ENOMEM: u32 = 12;
const EFAULT: u32 = 14;
const EINVAL: u32 = 22;

const MAP_FIXED: u32 = 0x10;
/// The most pieces in one `writev`.
const IOV_MAX: u32 = 1024;
/// The most bytes that one `read` gives.
const READ_BYTES: u32 = 1 << 16;

/// What a call gives the program: a result or an error number.
type Answer = Result<u32, u32>;

impl Processor<'_> {
    pub(super) fn system_call(&mut self) -> Step {
        let abi = &self.abi.system_call;
        let [first, second, third, fourth] = std::array::from_fn(|index| self.number(abi.arguments[index]));
        let answer = match abi.service(self.number(abi.number)) {
            Some(Service::Exit) => return Err(Box::new(End::Exit(first as u8))),
            Some(Service::Read) => self.read(first, second, third)?,
            Some(Service::Write) => self.write(first, second, third)?,
            Some(Service::WriteVector) => self.write_vector(first, second, third)?,
            Some(Service::Break) => Ok(self.move_break(first)),
            Some(Service::Map) => self.map(first, second, fourth),
            Some(Service::Unmap) => self.unmap(first, second),
            Some(Service::SetThreadArea) => {
                self.set(Reg::THREAD, self.get(abi.arguments[0]));
                Ok(0)
            }
            None => Err(abi.unknown_call),
        };
        let failure = |error: u32| if abi.failed.is_some() { error } else { error.wrapping_neg() };
        let result = self.outside(answer.unwrap_or_else(failure));
        self.set(abi.result, result);
        if let Some(failed) = abi.failed {
            let flag = self.outside(answer.is_err().into());
            self.set(failed, flag);
        }
        self.reservation = None;
        Ok(())
    }

    fn read(&mut self, descriptor: u32, address: u32, length: u32) -> Step<Answer> {
        if descriptor != 0 {
            return Ok(Err(EBADF));
        }
        let mut buffer = vec![0; length.min(READ_BYTES) as usize];
        let Some(count) = self.streams.read(&mut buffer)? else { return Ok(Err(EIO)) };
        Ok(unless_faulty(self.memory.give(address, &buffer[..count]))?.map(|()| count as u32))
    }

    fn write(&mut self, descriptor: u32, address: u32, length: u32) -> Step<Answer> {
        if descriptor != 1 && descriptor != 2 {
            return Ok(Err(EBADF));
        }
        let mut written = 0;
        while written < length {
            let run = self.memory.locate_run(address.wrapping_add(written), (length - written) as usize, Intent::Load);
            let bytes = match unless_faulty(run)? {
                Ok(places) => &self.memory.bytes[places],
                Err(error) => return Ok(if written == 0 { Err(error) } else { Ok(written) }),
            };
            if descriptor == 1 { self.streams.write_output(bytes) } else { self.streams.write_errors(bytes) }?;
            written += bytes.len() as u32;
        }
        Ok(Ok(written))
    }

    fn write_vector(&mut self, descriptor: u32, vector: u32, count: u32) -> Step<Answer> {
        if count > IOV_MAX {
            return Ok(Err(EINVAL));
        }
        let word = |index: u32| self.peek_word(vector.wrapping_add(4 * index)).map(|word| word.number);
        let pieces: Option<Vec<_>> = (0..count).map(|piece| word(2 * piece).zip(word(2 * piece + 1))).collect();
        let Some(pieces) = pieces else { return Ok(Err(EFAULT)) };
        let mut total = 0u32;
        for (address, length) in pieces {
            let answer = self.write(descriptor, address, length)?;
            total = total.saturating_add(answer.unwrap_or(0));
            if answer != Ok(length) {
                return Ok(if total == 0 { answer } else { Ok(total) });
            }
        }
        Ok(Ok(total))
    }

    /// Gives the break, which stays where it is if it cannot move.
    fn move_break(&mut self, wanted: u32) -> u32 {
        let [old, new] = [self.heap.end, wanted].map(|address| address.checked_next_multiple_of(PAGE));
        let Some((old, new)) = old.zip(new).filter(|_| wanted >= self.heap.start) else { return self.heap.end };
        if new > old {
            if self.memory.layout.obstacle_in(&(old..new)).is_some() {
                return self.heap.end;
            }
            self.memory.layout.map(old..new);
        } else {
            self.memory.unmap(new..old);
        }
        self.heap.end = wanted;
        wanted
    }

    fn map(&mut self, address: u32, length: u32, flags: u32) -> Answer {
        if flags & self.abi.system_call.map_anonymous == 0 {
            return Err(EBADF);
        }
        let pages = if flags & MAP_FIXED == 0 {
            let size = whole_pages(0, length)?.end;
            self.memory.layout.room_for(size).ok_or(ENOMEM)?
        } else {
            whole_pages(address, length)?
        };
        if self.memory.layout.fixture_in(&pages).is_some() || !self.memory.layout.may_add_mapping() {
            return Err(ENOMEM);
        }
        self.memory.unmap(pages.clone());
        self.memory.layout.map(pages.clone());
        Ok(pages.start)
    }

    fn unmap(&mut self, address: u32, length: u32) -> Answer {
        self.memory.unmap(whole_pages(address, length)?);
        Ok(0)
    }
}

fn whole_pages(address: u32, length: u32) -> Result<Range<u32>, u32> {
    if length == 0 || !address.is_multiple_of(PAGE) {
        return Err(EINVAL);
    }
    let end = length.checked_next_multiple_of(PAGE).and_then(|length| address.checked_add(length));
    Ok(address..end.ok_or(ENOMEM)?)
}

/// A bad address fails the call, and not the run.
fn unless_faulty<T>(result: Step<T>) -> Step<Result<T, u32>> {
    match result {
        Err(end) if matches!(*end, End::Fault(_)) => Ok(Err(EFAULT)),
        result => result.map(Ok),
    }
}
