//! Doubles on RV32D, which has no move between a double and two words.
//!
//! A private doubleword and its lower word share an address, so the lower word moves through memory. The upper word
//! is calculated, by steps that are all exact and raise no exception. That gives every double but the NaNs with a
//! payload in their upper word, which no instruction makes.

use super::Stop;
use crate::seal::memory::Slot;
use crate::seal::writer::{Writer, at};
use aliasproof_isa::{Alu, Compare, Data, Float, FloatBinary, FloatUnary, Op, Other, Reg, Relation, Rounding};

const fn pair(number: u8) -> [Reg; 2] {
    [Reg::float(number), Reg::float_upper(number)]
}

/// The two borrowed registers.
const NUMBER: [Reg; 2] = pair(0);
const FACTOR: [Reg; 2] = pair(1);

const FRACTION_BITS: u32 = 20;
const INFINITY: u32 = 0x7ff0_0000;
const QUIET_NAN: u32 = 0x7ff8_0000;
/// The upper word of a single in a double's register, without its sign.
const BOX: u32 = 0x7fff_ffff;
/// A power of two by which a double is brought into the range of singles.
const STRIDE: u32 = 100;

/// Where [`Routine::Join`](super::Routine::Join) takes the lower word from, and `Split` leaves the upper.
pub(in crate::seal) const OTHER_WORD: Slot = Slot::Spill(3);

impl Writer<'_> {
    /// Moves a double between a register and a private doubleword. The first is the routines' operand.
    pub fn move_double(&mut self, [lower, upper]: [Reg; 2], doubleword: u32, is_store: bool) {
        let (data, address) =
            (Data::Double { lower, upper }, at(self.regs.private, self.plan.private.doubleword(doubleword)));
        self.asm.op(if is_store { Op::Store { data, address } } else { Op::Load { data, address } });
    }

    fn borrow(&mut self) {
        self.move_double(NUMBER, 1, true);
        self.move_double(FACTOR, 2, true);
        self.keep(self.regs.private, Slot::Borrowed);
    }

    fn give_back(&mut self) {
        self.move_double(NUMBER, 1, false);
        self.move_double(FACTOR, 2, false);
        self.keep(Reg::ZERO, Slot::Borrowed);
    }

    /// Gives the borrowed registers back, if a trap has come in one of these routines.
    pub fn give_back_if_borrowed(&mut self) {
        if self.plan.private.has(Slot::Borrowed) {
            self.recall(self.regs.cell, Slot::Borrowed);
            self.unless((Compare::Eq, self.regs.cell, Reg::ZERO), self.labels.plain, Self::give_back);
        }
    }

    pub fn float_unary(&mut self, op: FloatUnary, dst: Float, src: Float) {
        self.asm.op(Op::Other(Other::FloatUnary { op, dst, src, rounding: Rounding::NearestEven }));
    }

    fn double_binary(&mut self, op: FloatBinary, dst: [Reg; 2], left: [Reg; 2], right: [Reg; 2]) {
        let (dst, left, right) = (Float::Double(dst), Float::Double(left), Float::Double(right));
        self.asm.op(Op::Other(Other::FloatBinary { op, dst, left, right, rounding: Rounding::NearestEven }));
    }

    /// Gives `dst` the double that equals the single whose bits are in `bits`.
    fn widen(&mut self, dst: [Reg; 2], bits: Reg) {
        self.float_unary(FloatUnary::Bits, Float::Boxed(dst), Float::Int(bits));
        self.float_unary(FloatUnary::Convert, Float::Double(dst), Float::Boxed(dst));
    }

    fn set_factor(&mut self, exponent: i32) {
        self.constant(self.regs.cell, ((127 + exponent) as u32) << 23);
        self.widen(FACTOR, self.regs.cell);
    }

    /// The upper word is in `value`.
    pub(super) fn write_join(&mut self) {
        let (regs, inside) = (self.regs, self.labels.routine);
        let (upper, exponent, fraction, cell) = (regs.value, regs.address, regs.back, regs.cell);
        let (special, signed) = (self.asm.spot(inside), self.asm.spot(inside));
        self.borrow();
        self.calc(Alu::ShiftLeft, exponent, upper, 1);
        self.calc(Alu::ShiftRight, exponent, exponent, FRACTION_BITS + 1);
        self.branch_on(Compare::Eq, exponent, INFINITY >> FRACTION_BITS, special);
        self.calc_number(Alu::And, fraction, upper, (1 << FRACTION_BITS) - 1, cell);
        self.unless((Compare::Eq, exponent, Reg::ZERO), inside, |w| {
            w.calc_number(Alu::Or, fraction, fraction, 1 << FRACTION_BITS, cell);
            w.calc(Alu::Add, exponent, exponent, u32::MAX);
        });
        self.calc(Alu::Add, exponent, exponent, (1022 + FRACTION_BITS).wrapping_neg());
        self.float_unary(FloatUnary::Convert, Float::Double(NUMBER), Float::Int(fraction));
        let (scale, step) = (self.here(inside), regs.back);
        self.copy(step, exponent);
        for (compare, limit) in [(Compare::Lt, 127), (Compare::Ge, -126i32 as u32)] {
            self.constant(cell, limit);
            self.unless((compare, step, cell), inside, |w| w.copy(step, cell));
        }
        self.calc(Alu::Sub, exponent, exponent, step);
        self.calc(Alu::Add, step, step, 127);
        self.calc(Alu::ShiftLeft, step, step, 23);
        self.widen(FACTOR, step);
        self.double_binary(FloatBinary::Mul, NUMBER, NUMBER, FACTOR);
        self.branch(Compare::Ne, exponent, Reg::ZERO, scale);

        self.asm.place(signed);
        self.float_unary(FloatUnary::Convert, Float::Double(FACTOR), Float::Int(upper));
        self.double_binary(FloatBinary::CopySign, NUMBER, NUMBER, FACTOR);
        self.move_double(NUMBER, 0, true);
        self.recall(cell, OTHER_WORD);
        self.store(cell, regs.private, self.plan.private.doubleword(0));
        self.give_back();
        self.return_from_routine();

        self.asm.place(special);
        self.calc_number(Alu::And, fraction, upper, BOX, cell);
        for (word, single) in [(INFINITY, Some(0x7f80_0000)), (QUIET_NAN, Some(0x7fc0_0000)), (BOX, None)] {
            self.constant(cell, word);
            self.unless((Compare::Ne, fraction, cell), inside, |w| {
                match single {
                    Some(bits) => {
                        w.constant(cell, bits);
                        w.widen(NUMBER, cell);
                    }
                    None => w.float_unary(FloatUnary::Bits, Float::Boxed(NUMBER), Float::Int(cell)),
                }
                w.goto(signed);
            });
        }
        self.stop(Stop::NanPayload);
    }

    /// It leaves the lower word in `value`.
    pub(super) fn write_split(&mut self) {
        let (regs, inside, operand) = (self.regs, self.labels.routine, self.plan.private.doubleword(0));
        let (upper, cell, back) = (regs.address, regs.cell, regs.back);
        let [done, finite, nan] = [(); 3].map(|()| self.asm.spot(inside));
        self.borrow();
        self.load(regs.value, regs.private, operand);
        self.store(Reg::ZERO, regs.private, operand);
        self.move_double(NUMBER, 0, false);
        self.set_factor(0);
        self.double_binary(FloatBinary::CopySign, FACTOR, FACTOR, NUMBER);
        self.float_unary(FloatUnary::Convert, Float::Int(cell), Float::Double(FACTOR));
        self.calc_number(Alu::And, cell, cell, 1 << 31, back);
        self.keep(cell, OTHER_WORD);
        self.double_binary(FloatBinary::XorSign, NUMBER, NUMBER, NUMBER);
        self.float_unary(FloatUnary::Classify, Float::Int(back), Float::Double(NUMBER));
        for (class, word) in [(1 << 4, 0), (1 << 7, INFINITY)] {
            self.constant(upper, word);
            self.branch_on(Compare::Eq, back, class, done);
        }
        self.branch_on(Compare::LtUnsigned, back, 1 << 7, finite);
        self.goto(nan);

        self.asm.place(finite);
        self.constant(upper, 1023 - 127);
        for exponent in [STRIDE as i32, -(STRIDE as i32)] {
            let (again, within) = (self.here(inside), self.asm.spot(inside));
            self.set_factor(exponent);
            let (left, right) = if exponent > 0 { (FACTOR, NUMBER) } else { (NUMBER, FACTOR) };
            let (left, right) = (Float::Double(left), Float::Double(right));
            let relation = Relation { less: true, equal: false, greater: false, unordered: false };
            self.asm.op(Op::Other(Other::FloatCompare { dst: cell, bit: None, left, right, relation, signals: true }));
            self.branch(Compare::Eq, cell, Reg::ZERO, within);
            self.double_binary(FloatBinary::Div, NUMBER, NUMBER, FACTOR);
            self.calc(Alu::Add, upper, upper, exponent as u32);
            self.goto(again);
            self.asm.place(within);
        }
        self.float_unary(FloatUnary::Convert, Float::Boxed(NUMBER), Float::Double(NUMBER));
        self.float_unary(FloatUnary::Bits, Float::Int(back), Float::Single(NUMBER[0]));
        self.calc(Alu::ShiftRight, cell, back, 23);
        self.calc(Alu::Add, upper, upper, cell);
        self.calc(Alu::Add, upper, upper, u32::MAX);
        // With its leading one, which adds one to a normal number's exponent.
        self.calc(Alu::ShiftLeft, back, back, 9);
        self.calc(Alu::ShiftRight, back, back, 32 - FRACTION_BITS);
        self.calc_number(Alu::Or, back, back, 1 << FRACTION_BITS, cell);
        self.unless((Compare::Ge, upper, Reg::ZERO), inside, |w| {
            w.calc(Alu::Sub, upper, Reg::ZERO, upper);
            w.calc(Alu::ShiftRight, back, back, upper);
            w.constant(upper, 0);
        });
        self.calc(Alu::ShiftLeft, upper, upper, FRACTION_BITS);
        self.calc(Alu::Add, upper, upper, back);

        self.asm.place(done);
        self.recall(cell, OTHER_WORD);
        self.calc(Alu::Or, upper, upper, cell);
        self.keep(upper, OTHER_WORD);
        self.give_back();
        self.return_from_routine();

        // With the sign set, a box holds the single +0.
        self.asm.place(nan);
        self.double_binary(FloatBinary::CopyOppositeSign, NUMBER, NUMBER, NUMBER);
        self.float_unary(FloatUnary::Classify, Float::Int(back), Float::Boxed(NUMBER));
        self.constant(upper, BOX);
        self.branch_on(Compare::Eq, back, 1 << 4, done);
        self.constant(upper, QUIET_NAN);
        self.goto(done);
    }
}
