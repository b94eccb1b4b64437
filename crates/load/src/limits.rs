//! The largest inputs that are read. Anything larger is refused before work on it starts.

use crate::Cause;

/// The bytes of all input files together.
pub const INPUT_BYTES: u64 = 512 << 20;
/// The bytes of a configuration file.
pub const CONFIGURATION_BYTES: u64 = 1 << 20;
/// The bytes of a `.risc` file.
pub const RISC_BYTES: u64 = 32 << 20;
/// The bytes of one file of source for a teaching simulator.
pub const DIALECT_BYTES: u64 = 4 << 20;
/// The bytes of one file of assembly source or of hexadecimal records.
pub const TEXT_BYTES: u64 = 128 << 20;
/// The bytes of code in one image.
pub const CODE_BYTES: u64 = 64 << 20;
/// The bytes of data, zeroed data included, in a `.risc` file or a set of objects.
pub const DATA_BYTES: u64 = 256 << 20;

pub(crate) fn check(what: &'static str, size: u64, limit: u64) -> Result<(), Cause> {
    if size > limit { Err(Cause::TooLarge { what, limit }) } else { Ok(()) }
}
