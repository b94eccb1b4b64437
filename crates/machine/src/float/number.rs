//! The formats of the floating-point unit, and rounding into them.
//!
//! Every operation is worked in binary128 and *rounded to odd*: cut off, with the last bit set if anything was lost.
//! Rounding that to a narrower format gives the same result as rounding the exact value would.

use aliasproof_isa::Exceptions;
use rustc_apfloat::ieee::{Double, Quad, Single};
use rustc_apfloat::{Float, FloatConvert, Round, Status, StatusAnd};
use std::ops::RangeInclusive;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Format {
    Single,
    Double,
    Int,
    Unsigned,
    Long,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Number {
    pub format: Format,
    pub bits: u64,
}

impl Format {
    /// The values of an integer format.
    pub fn integers(self) -> Option<RangeInclusive<i128>> {
        match self {
            Format::Single | Format::Double => None,
            Format::Int => Some(i32::MIN.into()..=i32::MAX.into()),
            Format::Unsigned => Some(0..=u32::MAX.into()),
            Format::Long => Some(i64::MIN.into()..=i64::MAX.into()),
        }
    }

    pub fn fraction_bits(self) -> u32 {
        if self == Format::Single { 23 } else { 52 }
    }

    pub fn sign_bit(self) -> u64 {
        if self == Format::Single { 1 << 31 } else { 1 << 63 }
    }

    /// The highest bit of the fraction.
    pub fn quiet_bit(self) -> u64 {
        1 << (self.fraction_bits() - 1)
    }

    pub fn infinity(self) -> u64 {
        self.sign_bit() - (1 << self.fraction_bits())
    }

    /// `wide`, which is no NaN, rounded to this floating-point format.
    pub fn round(self, wide: Quad, round: Round, raised: &mut Exceptions) -> u64 {
        if self == Format::Single {
            narrow::<Single>(wide, round, raised)
        } else {
            narrow::<Double>(wide, round, raised)
        }
    }
}

impl Number {
    pub fn is_negative(self) -> bool {
        self.bits & self.format.sign_bit() != 0
    }

    pub fn magnitude(self) -> u64 {
        self.bits & !self.format.sign_bit()
    }

    pub fn is_nan(self) -> bool {
        self.format.integers().is_none() && self.magnitude() > self.format.infinity()
    }

    pub fn negated_if(self, negate: bool) -> Number {
        Number { bits: if negate { self.bits ^ self.format.sign_bit() } else { self.bits }, ..self }
    }

    /// The same value, exactly.
    pub fn wide(self) -> Quad {
        match self.format {
            Format::Single => Single::from_bits(self.bits.into()).convert(&mut false).value,
            Format::Double => Double::from_bits(self.bits.into()).convert(&mut false).value,
            Format::Int => Quad::from_i128((self.bits as i32).into()).value,
            Format::Unsigned => Quad::from_u128(self.bits.into()).value,
            Format::Long => Quad::from_i128((self.bits as i64).into()).value,
        }
    }
}

/// The result of an operation, rounded to odd. `round` gives only the sign of a sum that cancels.
pub(super) fn to_odd(round: Round, operation: impl Fn(Round) -> StatusAnd<Quad>) -> StatusAnd<Quad> {
    let cut = operation(Round::TowardZero);
    if cut.value.is_zero() {
        return operation(round);
    }
    let lost = cut.status.contains(Status::INEXACT);
    cut.map(|value| Quad::from_bits(value.to_bits() | u128::from(lost)))
}

/// The square root of a binary64 value, rounded to odd with at least 60 bits.
pub(super) fn square_root(value: Quad) -> StatusAnd<Quad> {
    if value.is_negative() && !value.is_zero() {
        return Status::INVALID_OP.and(Quad::NAN);
    }
    if !value.is_finite_non_zero() {
        return Status::OK.and(value);
    }
    let half_scale = 60 - value.ilogb().div_euclid(2);
    let square = value.scalbn(2 * half_scale).to_u128(128).value;
    let root = square.isqrt();
    Quad::from_u128(root | u128::from(root * root != square)).map(|root| root.scalbn(-half_scale))
}

fn narrow<F: Float>(wide: Quad, round: Round, raised: &mut Exceptions) -> u64
where
    Quad: FloatConvert<F>,
{
    let convert = |value: Quad| -> StatusAnd<F> { value.convert_r(round, &mut false) };
    let narrow = convert(wide);
    if narrow.status.contains(Status::INEXACT) {
        raised.inexact = true;
        // Overflow and underflow are judged after rounding as if the exponent had no bounds.
        let mut exponent = wide.ilogb();
        if exponent == F::MAX_EXP || exponent == F::MIN_EXP - 1 {
            exponent += convert(wide.scalbn(-exponent)).value.ilogb();
        }
        raised.overflow |= exponent > F::MAX_EXP;
        raised.underflow |= exponent < F::MIN_EXP;
    }
    narrow.value.to_bits() as u64
}
