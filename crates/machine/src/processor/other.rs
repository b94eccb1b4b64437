//! The calculations on registers alone that are not an [`aliasproof_isa::Alu`]'s.

use super::Processor;
use crate::calculation::{Name, Value, key};
use crate::code::SCRATCH;
use crate::float::{Format, Fpu, MulAdd, Number};
use crate::outcome::{Fault, OrEnd};
use aliasproof_isa::{Accumulate, Float, Isa, Other, Reg, Rounding, StatusChange};
use std::hash::Hash;

impl Processor<'_> {
    pub(super) fn other(&mut self, other: Other) -> OrEnd {
        let (hi, lo) = (self.get(Reg::HI), self.get(Reg::LO));
        match other {
            Other::Multiply { left, right, signed, accumulate } => {
                let operands = [self.get(left), self.operand(right), hi, lo];
                let [left, right, ..] = operands.map(|operand| widen(operand.number, signed));
                let (old, product) = (join(lo.number, hi.number), left.wrapping_mul(right) as u64);
                let (new, used) = match accumulate {
                    Accumulate::Replace => (product, 2),
                    Accumulate::Add => (old.wrapping_add(product), 4),
                    Accumulate::Subtract => (old.wrapping_sub(product), 4),
                };
                self.set_words(&[Reg::LO, Reg::HI], new, Name::Multiply, (signed, accumulate), &operands[..used]);
                if self.isa == Isa::OpenRisc && !signed {
                    let carries = match accumulate {
                        Accumulate::Replace => false,
                        Accumulate::Add => new < old,
                        Accumulate::Subtract => old < product,
                    };
                    self.set_words(&[Reg::CARRY], carries.into(), Name::Carry, accumulate, &operands[..used]);
                }
            }
            Other::Divide { left, right, signed } => {
                let operands = [self.get(left), self.get(right)];
                let [left, right] = operands.map(|operand| widen(operand.number, signed));
                let right = if right == 0 { 1 } else { right };
                let both = join((left / right) as u32, (left % right) as u32);
                self.set_words(&[Reg::LO, Reg::HI], both, Name::Divide, signed, &operands);
            }
            Other::TakeAccumulator { dst } => {
                self.set_words(&[dst, Reg::LO, Reg::HI], lo.number.into(), Name::Accumulator, (), &[lo])
            }
            Other::Insert { dst, src, mask } => {
                let operands = [self.get(dst), self.get(src), Value::constant(mask)];
                let number = operands[0].number & !mask | operands[1].number.wrapping_shl(mask.trailing_zeros()) & mask;
                self.set_words(&[dst], number.into(), Name::Insert, (), &operands);
            }
            Other::AddWithCarry { dst, left, right } => {
                let operands = [self.get(left), self.operand(right), self.get(Reg::CARRY)];
                let sum = operands.iter().map(|operand| u64::from(operand.number)).sum();
                self.set_words(&[dst, Reg::CARRY], sum, Name::AddWithCarry, (), &operands);
            }
            Other::FindOne { dst, src, highest } => {
                let number = self.number(src);
                let position = if highest { 32 - number.leading_zeros() } else { (number.trailing_zeros() + 1) % 33 };
                self.set_words(&[dst], position.into(), Name::FindOne, highest, &[self.get(src)]);
            }
            Other::FloatUnary { op, dst, src, rounding } => {
                let rounding = op.is_arithmetic().then_some(rounding);
                self.float(dst, [src], (0, op), rounding, |fpu, [x]| fpu.unary(op, x, format(dst)))?
            }
            Other::FloatBinary { op, dst, left, right, rounding } => {
                let rounding = op.is_arithmetic().then_some(rounding);
                self.float(dst, [left, right], (1, op), rounding, |fpu, [x, y]| fpu.binary(op, x, y))?
            }
            Other::FloatMulAdd {
                dst,
                left,
                right,
                addend,
                negate_product,
                negate_addend,
                negate_result,
                fused,
                rounding,
            } => {
                let op = MulAdd { negate_product, negate_addend, negate_result, fused };
                self.float(dst, [left, right, addend], (2, op), Some(rounding), |fpu, all| fpu.mul_add(op, all))?
            }
            Other::FloatCompare { dst, bit, left, right, relation, signals } => {
                let compare = |fpu: &mut Fpu, [x, y]: [Number; 2]| fpu.compare(relation, signals, x, y).into();
                let flag = if bit.is_some() { SCRATCH } else { dst };
                self.float(Float::Int(flag), [left, right], (3, relation), Some(Rounding::NearestEven), compare)?;
                if let Some(bit) = bit {
                    self.other(Other::Insert { dst, src: flag, mask: 1 << bit })?;
                }
            }
            Other::FloatStatus { dst, part, change, src } => {
                let (unit, status, src) = (self.isa.float_unit(), self.get(Reg::FLOAT_STATUS), self.operand(src));
                let old = unit.read(status.number, part);
                self.set_words(&[dst], old.into(), Name::FloatStatus, part, &[status]);
                if change != StatusChange::Keep {
                    let new = unit.write(status.number, part, change.apply(old, src.number));
                    self.set_words(&[Reg::FLOAT_STATUS], new.into(), Name::FloatStatus, (part, change), &[status, src]);
                }
            }
            Other::ReadHardware { dst, number } => self.read_counter(dst, number)?,
            Other::SyncCode { .. } | Other::Simulator { .. } => {}
            Other::Control(access) => self.control(access)?,
            Other::Wait => self.wait_for_interrupt()?,
            Other::Privileged { .. } => Err(Fault::Privileged)?,
        }
        Ok(())
    }

    /// Gives each register a word of `bits`, the lowest first, as the result of one operation.
    #[inline]
    fn set_words(&mut self, regs: &[Reg], bits: u64, name: Name, detail: impl Hash, operands: &[Value]) {
        for (reg, word) in regs.iter().zip(0u32..) {
            let number = bits.unbounded_shr(32 * word) as u32;
            let value = self.result(number, name, (key((&detail, word)) >> 32) as u32, operands);
            self.set(*reg, value);
        }
    }

    /// Runs a floating-point operation. One without a rounding mode leaves the status alone.
    fn float<const N: usize>(
        &mut self,
        dst: Float,
        sources: [Float; N],
        detail: impl Hash,
        rounding: Option<Rounding>,
        operation: impl FnOnce(&mut Fpu, [Number; N]) -> u64,
    ) -> OrEnd {
        let (unit, status) = (self.isa.float_unit(), self.get(Reg::FLOAT_STATUS));
        let mode = match rounding {
            Some(Rounding::Dynamic) => unit.rounding(status.number).ok_or(Fault::RoundingMode)?,
            fixed => fixed.unwrap_or(Rounding::NearestEven),
        };
        let mut fpu = Fpu::new(unit, mode);
        let bits = operation(&mut fpu, sources.map(|source| self.float_operand(source)));
        let (mut operands, mut count) = ([status; 6], 0);
        for reg in sources.iter().flat_map(words) {
            operands[count] = self.get(*reg);
            count += 1;
        }
        let detail = (detail, mode, format(dst), format(sources[0]));
        if rounding.is_some() {
            let new = unit.raise(status.number, fpu.raised).ok_or(Fault::FloatException)?;
            self.set_words(&[Reg::FLOAT_STATUS], new.into(), Name::FloatStatus, &detail, &[status, operands[0]]);
        }
        let bits = if let Float::Boxed(_) = dst { join(bits as u32, u32::MAX) } else { bits };
        self.set_words(words(&dst), bits, Name::Float, &detail, &operands[..count]);
        Ok(())
    }

    fn float_operand(&self, float: Float) -> Number {
        let bits = words(&float).iter().rev().fold(0, |bits, reg| bits << 32 | u64::from(self.number(*reg)));
        let bits = match float {
            Float::Boxed(_) if bits >> 32 == u32::MAX.into() => bits & u64::from(u32::MAX),
            Float::Boxed(_) => self.isa.float_unit().default_single.into(),
            _ => bits,
        };
        Number { format: format(float), bits }
    }
}

fn widen(number: u32, signed: bool) -> i64 {
    if signed { (number as i32).into() } else { number.into() }
}

fn join(lower: u32, upper: u32) -> u64 {
    u64::from(upper) << 32 | u64::from(lower)
}

fn words(float: &Float) -> &[Reg] {
    match float {
        Float::Single(reg) | Float::Int(reg) | Float::Unsigned(reg) => std::slice::from_ref(reg),
        Float::Boxed(pair) | Float::Double(pair) | Float::Long(pair) => pair,
    }
}

fn format(float: Float) -> Format {
    match float {
        Float::Single(_) | Float::Boxed(_) => Format::Single,
        Float::Double(_) => Format::Double,
        Float::Int(_) => Format::Int,
        Float::Unsigned(_) => Format::Unsigned,
        Float::Long(_) => Format::Long,
    }
}
