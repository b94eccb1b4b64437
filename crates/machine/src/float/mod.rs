//! IEEE 754 arithmetic in software, with each ISA's choices about NaNs. No result depends on the host.

mod number;

pub(crate) use number::{Format, Number};

use aliasproof_isa::{Exceptions, FloatBinary, FloatUnary, FloatUnit, InvalidConversion, Relation, Rounding};
use number::{square_root, to_odd};
use rustc_apfloat::ieee::Quad;
use rustc_apfloat::{Float, Round, Status, StatusAnd};
use std::cmp::Ordering;

/// A floating-point unit during one instruction. Each operation gives the bits of its result.
pub(crate) struct Fpu {
    unit: &'static FloatUnit,
    round: Round,
    pub raised: Exceptions,
}

/// The kind of an [`aliasproof_isa::Other::FloatMulAdd`].
#[derive(Clone, Copy, Hash)]
pub(crate) struct MulAdd {
    pub negate_product: bool,
    pub negate_addend: bool,
    pub negate_result: bool,
    pub fused: bool,
}

impl Fpu {
    pub fn new(unit: &'static FloatUnit, rounding: Rounding) -> Fpu {
        let round = match rounding {
            Rounding::NearestEven | Rounding::Dynamic => Round::NearestTiesToEven,
            Rounding::TowardZero => Round::TowardZero,
            Rounding::Down => Round::TowardNegative,
            Rounding::Up => Round::TowardPositive,
            Rounding::NearestAway => Round::NearestTiesToAway,
        };
        Fpu { unit, round, raised: Exceptions::default() }
    }

    pub fn unary(&mut self, op: FloatUnary, x: Number, format: Format) -> u64 {
        match op {
            FloatUnary::Convert if format.integers().is_some() => self.integer_from(x, format),
            FloatUnary::Convert => self.arithmetic(format, [x], |[x], _| Status::OK.and(x)),
            FloatUnary::SquareRoot => self.arithmetic(format, [x], |[x], _| square_root(x)),
            FloatUnary::Reciprocal => {
                self.arithmetic(format, [x], |[x], round| Quad::from_u128(1).value.div_r(x, round))
            }
            FloatUnary::ReciprocalSquareRoot => {
                let bits = self.unary(FloatUnary::SquareRoot, x, format);
                self.unary(FloatUnary::Reciprocal, Number { format, bits }, format)
            }
            FloatUnary::Absolute => x.magnitude(),
            FloatUnary::Negate => x.negated_if(true).bits,
            FloatUnary::Bits => x.bits,
            FloatUnary::Classify => 1 << self.class(x),
        }
    }

    pub fn binary(&mut self, op: FloatBinary, x: Number, y: Number) -> u64 {
        match op {
            FloatBinary::Add => self.arithmetic(x.format, [x, y], |[x, y], round| x.add_r(y, round)),
            FloatBinary::Sub => self.arithmetic(x.format, [x, y], |[x, y], round| x.sub_r(y, round)),
            FloatBinary::Mul => self.arithmetic(x.format, [x, y], |[x, y], round| x.mul_r(y, round)),
            FloatBinary::Div => self.arithmetic(x.format, [x, y], |[x, y], round| x.div_r(y, round)),
            FloatBinary::Min => self.extreme(Ordering::Less, x, y),
            FloatBinary::Max => self.extreme(Ordering::Greater, x, y),
            FloatBinary::CopySign => x.negated_if(x.is_negative() != y.is_negative()).bits,
            FloatBinary::CopyOppositeSign => x.negated_if(x.is_negative() == y.is_negative()).bits,
            FloatBinary::XorSign => x.negated_if(y.is_negative()).bits,
        }
    }

    pub fn mul_add(&mut self, op: MulAdd, [x, y, addend]: [Number; 3]) -> u64 {
        let format = x.format;
        let negated = |number: Number, negate: bool| number.negated_if(negate && !number.is_nan());
        let (x, addend) = (negated(x, op.negate_product), negated(addend, op.negate_addend));
        let bits = if op.fused {
            let is_zero_times_infinity =
                |a: Number, b: Number| a.magnitude() == 0 && b.magnitude() == format.infinity();
            self.raised.invalid |= is_zero_times_infinity(x, y) || is_zero_times_infinity(y, x);
            self.arithmetic(format, [x, y, addend], |[x, y, addend], round| x.mul_add_r(y, addend, round))
        } else {
            let bits = self.binary(FloatBinary::Mul, x, y);
            self.binary(FloatBinary::Add, addend, Number { format, bits })
        };
        Number { format, bits }.negated_if(op.negate_result).bits
    }

    pub fn compare(&mut self, relation: Relation, signals: bool, x: Number, y: Number) -> bool {
        if x.is_nan() || y.is_nan() {
            self.raised.invalid |= signals || self.is_signalling(x) || self.is_signalling(y);
            return relation.unordered;
        }
        match order(x).cmp(&order(y)) {
            Ordering::Less => relation.less,
            Ordering::Equal => relation.equal,
            Ordering::Greater => relation.greater,
        }
    }

    fn arithmetic<const N: usize>(
        &mut self,
        format: Format,
        operands: [Number; N],
        operation: impl Fn([Quad; N], Round) -> StatusAnd<Quad>,
    ) -> u64 {
        if let Some(nan) = self.nan_from(&operands, format) {
            return nan;
        }
        let operands = operands.map(Number::wide);
        let wide = to_odd(self.round, |round| operation(operands, round));
        self.raised.divide_by_zero |= wide.status.contains(Status::DIV_BY_ZERO);
        if wide.value.is_nan() {
            self.raised.invalid = true;
            return self.default_nan(format);
        }
        format.round(wide.value, self.round, &mut self.raised)
    }

    /// The result of an operation, if one of its operands is a NaN.
    fn nan_from(&mut self, operands: &[Number], format: Format) -> Option<u64> {
        let signalling = operands.iter().find(|operand| self.is_signalling(**operand));
        let nan = signalling.or_else(|| operands.iter().find(|operand| operand.is_nan()))?;
        self.raised.invalid |= signalling.is_some();
        // The fraction keeps its highest bits.
        let fraction = nan.bits << (64 - nan.format.fraction_bits()) >> (64 - format.fraction_bits());
        let fraction = if self.unit.quiet_bit_set { fraction | format.quiet_bit() } else { fraction };
        let quiet = Number { format, bits: format.infinity() | fraction }.negated_if(nan.is_negative());
        let propagates = self.unit.propagates_nan && quiet.is_nan() && !self.is_signalling(quiet);
        Some(if propagates { quiet.bits } else { self.default_nan(format) })
    }

    fn default_nan(&self, format: Format) -> u64 {
        if format == Format::Single { self.unit.default_single.into() } else { self.unit.default_double }
    }

    fn is_signalling(&self, x: Number) -> bool {
        x.is_nan() && (x.bits & x.format.quiet_bit() != 0) != self.unit.quiet_bit_set
    }

    fn integer_from(&mut self, x: Number, format: Format) -> u64 {
        let range = format.integers().unwrap_or(0..=0);
        let StatusAnd { status, value } = x.wide().to_i128_r(128, self.round, &mut false);
        if !x.is_nan() && range.contains(&value) {
            self.raised.inexact |= status.contains(Status::INEXACT);
            return value as u64;
        }
        self.raised.invalid = true;
        (match self.unit.invalid_conversion {
            InvalidConversion::NearestOrZero if x.is_nan() => 0,
            InvalidConversion::NearestOrZero | InvalidConversion::NearestOrLargest
                if x.is_negative() && !x.is_nan() =>
            {
                *range.start()
            }
            _ => *range.end(),
        }) as u64
    }

    /// The operand that stands to the other as `wanted` says.
    fn extreme(&mut self, wanted: Ordering, x: Number, y: Number) -> u64 {
        self.raised.invalid |= self.is_signalling(x) || self.is_signalling(y);
        let rank = |number: Number| (order(number), !number.is_negative());
        match (x.is_nan(), y.is_nan()) {
            (true, true) => self.default_nan(x.format),
            (false, true) => x.bits,
            (false, false) if rank(x).cmp(&rank(y)) == wanted => x.bits,
            _ => y.bits,
        }
    }

    /// The bit of [`FloatUnary::Classify`].
    fn class(&self, x: Number) -> u32 {
        if x.is_nan() {
            return if self.is_signalling(x) { 8 } else { 9 };
        }
        let bounds = [1, 1 << x.format.fraction_bits(), x.format.infinity()];
        let size = bounds.iter().filter(|bound| x.magnitude() >= **bound).count() as u32;
        if x.is_negative() { 3 - size } else { 4 + size }
    }
}

/// Numbers that are not NaNs compare as these integers do.
fn order(x: Number) -> i64 {
    if x.is_negative() { -(x.magnitude() as i64) } else { x.magnitude() as i64 }
}
