//! The program's standard streams, its only contact with the host.

use crate::outcome::{End, OrEnd};
use std::io::{self, ErrorKind, Read, Write};

pub(crate) struct Streams<'a> {
    pub input: Box<dyn Read + 'a>,
    pub output: Box<dyn Write + 'a>,
    pub errors: Box<dyn Write + 'a>,
}

fn passed_on(result: io::Result<()>) -> OrEnd {
    result.map_err(|error| Box::new(End::OutputFailed(error.kind())))
}

impl Streams<'_> {
    pub fn write_output(&mut self, bytes: &[u8]) -> OrEnd {
        passed_on(self.output.write_all(bytes))
    }

    /// Earlier output comes out first, in case both streams go to one place.
    fn write_errors(&mut self, bytes: &[u8]) -> OrEnd {
        self.flush()?;
        passed_on(self.errors.write_all(bytes).and_then(|()| self.errors.flush()))
    }

    /// Writes to standard output, or else `to_errors`.
    pub fn write(&mut self, to_errors: bool, bytes: &[u8]) -> OrEnd {
        if to_errors { self.write_errors(bytes) } else { self.write_output(bytes) }
    }

    pub fn flush(&mut self) -> OrEnd {
        passed_on(self.output.flush())
    }

    /// How many bytes were read, unless reading failed. A prompt comes out first.
    pub fn read(&mut self, buffer: &mut [u8]) -> OrEnd<Option<usize>> {
        self.flush()?;
        loop {
            match self.input.read(buffer) {
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                result => return Ok(result.ok()),
            }
        }
    }

    /// The next byte of input, if there is one.
    pub fn next_byte(&mut self) -> OrEnd<Option<u8>> {
        let mut byte = [0];
        Ok((self.read(&mut byte)? == Some(1)).then_some(byte[0]))
    }
}
