//! What IEEE 754 leaves to each ISA: NaNs, invalid conversions, and the layout of [`crate::Reg::FLOAT_STATUS`].

use crate::Rounding;

/// The choices of one floating-point unit. Its status register starts as 0.
#[derive(Debug)]
pub struct FloatUnit {
    /// Whether a NaN whose highest fraction bit is set is quiet. Before 2008, MIPS had it the other way round.
    pub quiet_bit_set: bool,
    /// The binary32 NaN that an invalid operation gives.
    pub default_single: u32,
    /// The binary64 NaN that an invalid operation gives.
    pub default_double: u64,
    /// Whether an operation on a NaN gives that NaN made quiet (the first signalling one, else the first), and not
    /// the default.
    pub propagates_nan: bool,
    /// What a conversion to an integer gives when there is no such integer.
    pub invalid_conversion: InvalidConversion,
    /// The mode for each value of [`StatusPart::Rounding`].
    pub(crate) modes: &'static [Rounding],
    /// The sticky flags' bits, in the order of the fields of [`Exceptions`].
    pub(crate) flags: [u8; 5],
    /// How far above its flag an exception's enable bit and cause bit lie, where there are such bits.
    pub(crate) enable_and_cause: Option<(u8, u8)>,
    /// Each part as pieces: a mask of status bits, and how far down a read moves them.
    pub(crate) parts: &'static [(StatusPart, u32, u8)],
}

/// The result of converting a NaN, or a number out of range, to an integer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum InvalidConversion {
    /// Always the largest integer.
    Largest,
    /// The nearest integer, and the largest for a NaN.
    NearestOrLargest,
    /// The nearest integer, and 0 for a NaN.
    NearestOrZero,
}

/// The bits of the status register that one instruction reaches.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum StatusPart {
    /// Every bit that exists.
    All,
    /// The record of exceptions.
    Exceptions,
    /// The rounding mode.
    Rounding,
    /// The rounding mode and the other switches.
    Controls,
    /// The results of comparisons.
    Conditions,
}

/// The exceptions that an operation raised.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[allow(missing_docs)]
pub struct Exceptions {
    pub inexact: bool,
    pub underflow: bool,
    pub overflow: bool,
    pub divide_by_zero: bool,
    pub invalid: bool,
}

impl FloatUnit {
    /// The value of a part of `status`.
    pub fn read(&self, status: u32, part: StatusPart) -> u32 {
        self.pieces(part).fold(0, |value, (mask, shift)| value | (status & mask) >> shift)
    }

    /// `status` with a part replaced by `value`.
    pub fn write(&self, status: u32, part: StatusPart, value: u32) -> u32 {
        self.pieces(part).fold(status, |status, (mask, shift)| status & !mask | value << shift & mask)
    }

    /// What [`Rounding::Dynamic`] means under `status`. With a reserved mode there is none, and the operation faults.
    pub fn rounding(&self, status: u32) -> Option<Rounding> {
        self.modes.get(self.read(status, StatusPart::Rounding) as usize).copied()
    }

    /// The status after an arithmetic operation or comparison, or `None` if an exception is enabled and so faults.
    pub fn raise(&self, status: u32, raised: Exceptions) -> Option<u32> {
        let Exceptions { inexact, underflow, overflow, divide_by_zero, invalid } = raised;
        let bits = |which: [bool; 5]| self.flags.iter().zip(which).map(|(bit, on)| u32::from(on) << bit).sum::<u32>();
        let flags = bits([inexact, underflow, overflow, divide_by_zero, invalid]);
        let Some((enable, cause)) = self.enable_and_cause else { return Some(status | flags) };
        (status & flags << enable == 0).then(|| status & !(bits([true; 5]) << cause) | flags << cause | flags)
    }

    fn pieces(&self, part: StatusPart) -> impl Iterator<Item = (u32, u8)> {
        self.parts.iter().filter(move |piece| piece.0 == part).map(|&(_, mask, shift)| (mask, shift))
    }
}
