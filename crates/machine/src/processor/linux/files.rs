//! The calls on files. The three standard streams are all that there is, and each looks like a pipe.

use super::{Answer, EBADF, EFAULT, EINVAL, EIO, ENOENT, Failure, PORTION, Processor};
use crate::memory::{Intent, PAGE};
use crate::outcome::OrEnd;

/// The most pieces in one `readv` or `writev`.
const IOV_MAX: u32 = 1024;
/// `S_IFIFO`, for its owner to read and write.
const PIPE_MODE: u32 = 0o010_600;
const STATX_BASIC_STATS: u32 = 0x7ff;

/// Fails unless `descriptor` is that of a standard stream.
pub(super) fn standard(descriptor: u32) -> Answer<()> {
    if descriptor <= 2 { Ok(()) } else { Err(EBADF) }
}

impl Processor<'_> {
    pub(super) fn read(&mut self, descriptor: u32, address: u32, length: u32) -> Answer {
        if descriptor != 0 {
            return Err(EBADF);
        }
        let mut buffer = vec![0; length.min(PORTION) as usize];
        let count = self.streams.read(&mut buffer)?.ok_or(EIO)?;
        self.memory.give(address, &buffer[..count])?;
        Ok(count as u32)
    }

    pub(super) fn write(&mut self, descriptor: u32, address: u32, length: u32) -> Answer {
        if descriptor != 1 && descriptor != 2 {
            return Err(EBADF);
        }
        let mut written = 0;
        while written < length {
            let run = self.memory.locate_run(address.wrapping_add(written), (length - written) as usize, Intent::Load);
            let bytes = match run.map_err(Failure::from) {
                Ok(places) => &self.memory.bytes[places],
                Err(Failure::Error(_)) if written > 0 => break,
                Err(failure) => return Err(failure),
            };
            self.streams.write(descriptor == 2, bytes)?;
            written += bytes.len() as u32;
        }
        Ok(written)
    }

    /// A read or a write for a simulator's call. It gives how many bytes were moved, unless it failed.
    pub(in crate::processor) fn transfer(
        &mut self,
        writes: bool,
        file: u32,
        address: u32,
        length: u32,
    ) -> OrEnd<Option<u32>> {
        match if writes { self.write(file, address, length) } else { self.read(file, address, length) } {
            Err(Failure::End(end)) => Err(end),
            answer => Ok(answer.ok()),
        }
    }

    /// Reads or writes the pieces of a vector, up to the first that falls short.
    pub(super) fn each_piece(
        &mut self,
        descriptor: u32,
        vector: u32,
        count: u32,
        transfer: fn(&mut Self, u32, u32, u32) -> Answer,
    ) -> Answer {
        if count > IOV_MAX {
            return Err(EINVAL);
        }
        let pieces = (0..count).map(|piece| self.read_words(vector.wrapping_add(8 * piece)));
        let mut total = 0u32;
        for [address, length] in pieces.collect::<Answer<Vec<_>>>()? {
            let moved = match transfer(self, descriptor, address, length) {
                Err(Failure::Error(_)) if total > 0 => 0,
                answer => answer?,
            };
            total = total.saturating_add(moved);
            if moved < length {
                break;
            }
        }
        Ok(total)
    }

    /// Only the empty path, which stands for a descriptor, names anything.
    pub(super) fn empty_path(&self, path: u32) -> Answer<()> {
        if self.memory.peek(path).ok_or(EFAULT)?.0 == 0 { Ok(()) } else { Err(ENOENT) }
    }

    pub(super) fn stat(&mut self, descriptor: u32, address: u32) -> Answer {
        standard(descriptor)?;
        let (linux, mut record) = (self.isa.linux(), [0; 26]);
        record[linux.stat_mode as usize / 4..][..2].copy_from_slice(&[PIPE_MODE, 1]);
        record[linux.stat_block_size as usize / 4] = PAGE;
        self.tell(address, &record)
    }

    pub(super) fn statx(&mut self, descriptor: u32, address: u32) -> Answer {
        standard(descriptor)?;
        let (mode, mut record) = (if self.big_endian { PIPE_MODE << 16 } else { PIPE_MODE }, [0; 64]);
        record[..8].copy_from_slice(&[STATX_BASIC_STATS, PAGE, 0, 0, 1, 0, 0, mode]);
        self.tell(address, &record)
    }
}
