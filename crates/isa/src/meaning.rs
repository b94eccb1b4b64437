//! The words in which the tables say what an instruction does.

use crate::{
    Accumulate, Address, Alu, Compare, Condition, Control, Data, Float, FloatBinary, FloatUnary, Op, Operand, Other,
    Overflow, Reg, Rounding, StatusChange, StatusPart, Target,
};

pub(crate) const ZERO: Reg = Reg::ZERO;

impl From<Reg> for Operand {
    fn from(reg: Reg) -> Operand {
        Operand::Reg(reg)
    }
}

impl From<u32> for Operand {
    fn from(number: u32) -> Operand {
        Operand::Imm(number)
    }
}

fn unless_dropped(dst: Reg, op: Op) -> Op {
    if dst == ZERO { Op::Nop } else { op }
}

pub(crate) fn constant(dst: Reg, value: u32) -> Op {
    unless_dropped(dst, Op::Const { dst, value })
}

pub(crate) fn copy(dst: Reg, src: Reg) -> Op {
    unless_dropped(dst, Op::Copy { dst, src })
}

pub(crate) fn select(dst: Reg, condition: Condition, then: Reg, otherwise: Reg) -> Op {
    unless_dropped(dst, Op::Select { dst, condition, then, otherwise })
}

pub(crate) fn calc(alu: Alu, dst: Reg, left: Reg, right: impl Into<Operand>) -> Op {
    unless_dropped(dst, Op::Calc { dst, alu, left, right: right.into() })
}

/// A calculation, or a copy if either operand is the zero register.
pub(crate) fn calc_or_copy(alu: Alu, dst: Reg, left: Reg, right: Reg) -> Op {
    match (left, right) {
        (src, ZERO) | (ZERO, src) => copy(dst, src),
        _ => calc(alu, dst, left, right),
    }
}

/// A comparison, or [`Condition::Always`] if it holds because its operands are one register.
pub(crate) fn when(compare: Compare, left: Reg, right: impl Into<Operand>) -> Condition {
    let right = right.into();
    let certain = right == Operand::Reg(left) && compare.holds(0, 0);
    if certain { Condition::Always } else { Condition::Compare(compare, left, right) }
}

pub(crate) fn branch(condition: Condition, target: u32) -> Op {
    branch_and_link(ZERO, condition, target)
}

pub(crate) fn branch_and_link(link: Reg, condition: Condition, target: u32) -> Op {
    Op::Jump { condition, target: Target::Direct(target), link: Some(link).filter(|link| *link != ZERO) }
}

pub(crate) fn jump(link: Reg, target: u32) -> Op {
    branch_and_link(link, Condition::Always, target)
}

pub(crate) fn jump_through(link: Reg, reg: Reg, distance: u32) -> Op {
    let target = Target::Indirect(reg, distance as i32);
    Op::Jump { condition: Condition::Always, target, link: Some(link).filter(|link| *link != ZERO) }
}

pub(crate) fn at(base: Reg, offset: impl Into<Operand>) -> Address {
    Address { base, offset: offset.into() }
}

pub(crate) fn load(data: Data, base: Reg, offset: impl Into<Operand>) -> Op {
    Op::Load { data, address: at(base, offset) }
}

pub(crate) fn store(data: Data, base: Reg, offset: impl Into<Operand>) -> Op {
    Op::Store { data, address: at(base, offset) }
}

pub(crate) fn byte(reg: Reg) -> Data {
    Data::Byte { reg, signed: false }
}

pub(crate) fn signed_byte(reg: Reg) -> Data {
    Data::Byte { reg, signed: true }
}

pub(crate) fn half(reg: Reg) -> Data {
    Data::Half { reg, signed: false }
}

pub(crate) fn signed_half(reg: Reg) -> Data {
    Data::Half { reg, signed: true }
}

pub(crate) fn doubleword([lower, upper]: [Reg; 2]) -> Data {
    Data::Double { lower, upper }
}

pub(crate) fn multiply(accumulate: Accumulate, left: Reg, right: impl Into<Operand>) -> Op {
    Op::Other(Other::Multiply { left, right: right.into(), signed: true, accumulate })
}

pub(crate) fn multiply_unsigned(accumulate: Accumulate, left: Reg, right: Reg) -> Op {
    Op::Other(Other::Multiply { left, right: right.into(), signed: false, accumulate })
}

pub(crate) fn privileged(dst: Reg, first: Reg, second: Reg) -> Op {
    Op::Other(Other::Privileged { dst, src: [first, second] })
}

pub(crate) fn read_hardware(dst: Reg, number: u32) -> Op {
    Op::Other(Other::ReadHardware { dst, number })
}

pub(crate) fn control(dst: Reg, number: u32, change: StatusChange, src: impl Into<Operand>) -> Op {
    Op::Other(Other::Control(Control { dst, number, index: ZERO, change, src: src.into(), holds_flags: false }))
}

pub(crate) fn sync_code(base: Reg, offset: u32) -> Op {
    Op::Other(Other::SyncCode { address: at(base, offset) })
}

pub(crate) fn unary(op: FloatUnary, dst: Float, src: Float, rounding: Rounding) -> Op {
    Op::Other(Other::FloatUnary { op, dst, src, rounding })
}

pub(crate) fn binary(op: FloatBinary, dst: Float, left: Float, right: Float, rounding: Rounding) -> Op {
    Op::Other(Other::FloatBinary { op, dst, left, right, rounding })
}

/// `fused` is the rounding of a fused operation; the other kind rounds twice, in the current mode.
pub(crate) fn multiply_add(operands: [Float; 4], negated: &[Negated], fused: Option<Rounding>) -> Op {
    let [dst, left, right, addend] = operands;
    Op::Other(Other::FloatMulAdd {
        dst,
        left,
        right,
        addend,
        negate_product: negated.contains(&Negated::Product),
        negate_addend: negated.contains(&Negated::Addend),
        negate_result: negated.contains(&Negated::Total),
        fused: fused.is_some(),
        rounding: fused.unwrap_or(Rounding::Dynamic),
    })
}

/// A term of a multiply-add whose sign is flipped.
#[derive(PartialEq)]
pub(crate) enum Negated {
    Product,
    Addend,
    Total,
}

pub(crate) fn float_status(dst: Reg, part: StatusPart, change: StatusChange, src: impl Into<Operand>) -> Op {
    Op::Other(Other::FloatStatus { dst, part, change, src: src.into() })
}

pub(crate) fn read_float_status(dst: Reg, part: StatusPart) -> Op {
    float_status(dst, part, StatusChange::Keep, ZERO)
}

/// An overflow that faults.
pub(crate) fn trapping(alu: Alu, left: Reg, right: impl Into<Operand>) -> Overflow {
    Overflow { traps: true, alu, left, right: right.into() }
}
