//! Standard input, kept so that a replay reads the same bytes in the same portions.

use crate::limits::REPLAYED_INPUT_BYTES;
use std::io::{self, Read};

/// The first reads of a run. Past them a replay reads nothing and may go another way, which costs only detail: whatever
/// it makes with a wanted identity is the wanted calculation.
#[derive(Default)]
pub(crate) struct KeptInput {
    bytes: Vec<u8>,
    lengths: Vec<u32>,
}

/// A closure as a reader.
struct Reader<F>(F);

impl<F: FnMut(&mut [u8]) -> io::Result<usize>> Read for Reader<F> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0(buffer)
    }
}

impl KeptInput {
    /// Reads from `input`, and keeps what it gives.
    pub fn record(&mut self, input: &mut dyn Read) -> impl Read {
        Reader(|buffer: &mut [u8]| {
            let length = input.read(buffer)?;
            if self.bytes.len() + size_of_val(self.lengths.as_slice()) < REPLAYED_INPUT_BYTES {
                self.bytes.extend(&buffer[..length]);
                self.lengths.push(length as u32);
            }
            Ok(length)
        })
    }

    pub fn play(&self) -> impl Read {
        let (mut bytes, mut lengths) = (self.bytes.as_slice(), self.lengths.iter());
        Reader(move |buffer: &mut [u8]| {
            let length = lengths.next().map_or(0, |length| buffer.len().min(*length as usize));
            bytes.read(&mut buffer[..length])
        })
    }
}
