//! The program's standard streams, its only contact with the host.

use crate::outcome::{End, Step};
use std::io::{self, ErrorKind, Read, Write};

pub(crate) struct Streams<'a> {
    pub input: Box<dyn Read + 'a>,
    pub output: Box<dyn Write + 'a>,
    pub errors: Box<dyn Write + 'a>,
}

fn passed_on(result: io::Result<()>) -> Step {
    result.map_err(|error| Box::new(End::OutputFailed(error.kind())))
}

impl Streams<'_> {
    pub fn write_output(&mut self, bytes: &[u8]) -> Step {
        passed_on(self.output.write_all(bytes))
    }

    /// Earlier output comes out first, in case both streams go to one place.
    pub fn write_errors(&mut self, bytes: &[u8]) -> Step {
        self.flush()?;
        passed_on(self.errors.write_all(bytes).and_then(|()| self.errors.flush()))
    }

    pub fn flush(&mut self) -> Step {
        passed_on(self.output.flush())
    }

    /// How many bytes were read, unless reading failed. A prompt comes out first.
    pub fn read(&mut self, buffer: &mut [u8]) -> Step<Option<usize>> {
        self.flush()?;
        loop {
            match self.input.read(buffer) {
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                result => return Ok(result.ok()),
            }
        }
    }

    /// The next byte of input, or 0 if there is none.
    pub fn read_byte(&mut self) -> Step<u8> {
        let mut byte = [0];
        self.read(&mut byte)?;
        Ok(byte[0])
    }
}
