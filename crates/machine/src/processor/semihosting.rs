//! RISC-V's semihosting: calls to a debugger, which here has the standard streams and no files.

use super::Processor;
use crate::outcome::{End, Fault, OrEnd};
use aliasproof_isa::Reg;

const OPERATION: Reg = Reg(10);
const ARGUMENT: Reg = Reg(11);

const OPEN: u32 = 0x01;
const CLOSE: u32 = 0x02;
const WRITE_CHARACTER: u32 = 0x03;
const WRITE_TEXT: u32 = 0x04;
const WRITE: u32 = 0x05;
const READ: u32 = 0x06;
const READ_CHARACTER: u32 = 0x07;
const IS_TERMINAL: u32 = 0x09;
const SEEK: u32 = 0x0a;
const LENGTH: u32 = 0x0c;
const CENTISECONDS: u32 = 0x10;
const SECONDS: u32 = 0x11;
const LAST_ERROR: u32 = 0x13;
const COMMAND_LINE: u32 = 0x15;
const EXIT: u32 = 0x18;
const EXIT_EXTENDED: u32 = 0x20;
const ELAPSED: u32 = 0x30;
const TICK_FREQUENCY: u32 = 0x31;

/// The reason for an exit that is no failure.
const APPLICATION_EXIT: u32 = 0x2_0026;
const FAILED: u32 = u32::MAX;
const ENOENT: u32 = 2;
const SECOND: u64 = 1_000_000_000;
/// The most bytes that one call moves.
const PORTION: u32 = 1 << 16;

/// The handles that opening gives. C libraries also use the first three unopened.
const INPUT: u32 = 0;
const ERRORS: u32 = 2;
const FEATURES: u32 = 3;
/// The file that says that [`EXIT_EXTENDED`] exists, and that standard error is apart from standard output.
const FEATURE_BYTES: &[u8] = b"SHFB\x03";

impl Processor<'_> {
    #[inline(never)]
    pub(super) fn semihost(&mut self) -> OrEnd {
        let (argument, now) = (self.number(ARGUMENT), self.clock.now());
        let word = |index: u32| {
            let address = argument.wrapping_add(4 * index);
            self.peek_word(address).map(|word| word.number).ok_or(Fault::Unmapped(address))
        };
        let exit = |reason, status| Err(Box::new(End::Exit(if reason == APPLICATION_EXIT { status } else { 1 })));
        let result = match self.number(OPERATION) {
            OPEN => self.open_for_host(word(0)?, word(1)?),
            CLOSE => 0,
            WRITE_CHARACTER => self.write_for_host(1, argument, 1)?,
            WRITE_TEXT => self.streams.write_output(&self.peek_text(argument)).map(|()| 0)?,
            WRITE => self.write_for_host(word(0)?, word(1)?, word(2)?)?,
            READ => self.read_for_host(word(0)?, word(1)?, word(2)?)?,
            READ_CHARACTER => self.streams.next_byte()?.map_or(FAILED, u32::from),
            IS_TERMINAL => (word(0)? <= ERRORS).into(),
            SEEK if word(0)? == FEATURES => {
                self.features_read = word(1)?;
                0
            }
            LENGTH if word(0)? == FEATURES => FEATURE_BYTES.len() as u32,
            CENTISECONDS => (now / (SECOND / 100)) as u32,
            SECONDS => (now / SECOND) as u32,
            LAST_ERROR => ENOENT,
            COMMAND_LINE => self.tell_command_line(word(0)?, word(1)?, argument.wrapping_add(4))?,
            EXIT => return exit(argument, 0),
            EXIT_EXTENDED => return exit(word(0)?, word(1)? as u8),
            ELAPSED => self.give_words(argument, &[now as u32, (now >> 32) as u32]).map(|()| 0)?,
            TICK_FREQUENCY => SECOND as u32,
            _ => FAILED,
        };
        self.set_from_outside(OPERATION, result);
        Ok(())
    }

    /// The console's modes come in fours: to read, to write and to append.
    fn open_for_host(&mut self, name: u32, mode: u32) -> u32 {
        match self.peek_text(name).as_slice() {
            b":tt" => (mode / 4).min(ERRORS),
            b":semihosting-features" => {
                self.features_read = 0;
                FEATURES
            }
            _ => FAILED,
        }
    }

    /// Gives how many bytes were not written.
    fn write_for_host(&mut self, handle: u32, address: u32, length: u32) -> OrEnd<u32> {
        if handle > ERRORS {
            return Ok(length);
        }
        for distance in 0..length {
            let at = address.wrapping_add(distance);
            self.streams.write(handle == ERRORS, &[self.memory.peek(at).ok_or(Fault::Unmapped(at))?.0])?;
        }
        Ok(0)
    }

    /// Gives how many bytes were not read.
    fn read_for_host(&mut self, handle: u32, address: u32, length: u32) -> OrEnd<u32> {
        let mut bytes = vec![0; length.min(PORTION) as usize];
        let count = match handle {
            INPUT => self.streams.read(&mut bytes)?.unwrap_or(0),
            FEATURES => {
                let mut rest = FEATURE_BYTES.get(self.features_read as usize..).unwrap_or_default();
                let count = std::io::Read::read(&mut rest, &mut bytes).unwrap_or(0);
                self.features_read += count as u32;
                count
            }
            _ => 0,
        };
        self.memory.give(address, &bytes[..count])?;
        Ok(length - count as u32)
    }

    fn tell_command_line(&mut self, buffer: u32, room: u32, length_at: u32) -> OrEnd<u32> {
        let line = self.options.arguments.join(&b' ');
        if line.len() >= room as usize {
            return Ok(FAILED);
        }
        self.memory.give(buffer, &[&line[..], &[0]].concat())?;
        self.give_words(length_at, &[line.len() as u32]).map(|()| 0)
    }
}
