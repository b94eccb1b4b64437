//! The rules for instructions that do not move control: `mov`, `newx`, `newh`, `stepx`, `addaiu`, `nand` and their kin.
//!
//! A constant, a copy or an operation gives the value that the model's table says. A conditional move gives one of two.
//! Whatever is not modelled gives a value that equals no other.

use super::Walk;
use crate::{Checkable, Node, Number, Rule, Value};
use aliasproof_isa::{Alu, Condition, Data, Op, Operand, Other, Reg};

impl Walk<'_> {
    /// Applies `op`, and tells whether control goes on.
    pub(super) fn step(&mut self, op: Op) -> bool {
        match op {
            Op::Nop => {}
            Op::Const { dst, value } => {
                let value = self.trace.values.constant(value, self.site);
                self.set(dst, value);
            }
            Op::Copy { dst, src } => {
                let value = self.read(src);
                self.set(dst, value);
            }
            Op::CopyPair { dst, src, condition } => {
                let sources = src.map(|reg| self.read(reg));
                for (dst, value) in dst.into_iter().zip(sources) {
                    self.select(dst, condition, value, dst);
                }
            }
            Op::Select { dst, condition, then, otherwise } => {
                let value = self.read(then);
                self.select(dst, condition, value, otherwise);
            }
            Op::Calc { dst, alu, left, right } => {
                let left = self.read(left);
                let value = self.calc(alu, left, right);
                self.set(dst, value);
            }
            Op::Load { data, address } => self.load(data, address),
            Op::Store { data, address } => self.store(data, address),
            Op::LoadLinked { dst, address } => self.load(Data::Word(dst), address),
            Op::StoreConditional { src, address, status, .. } => {
                // One that fails makes no access, so it is no deed, and a stretch of its own.
                let (value, deeds) = (self.read(src), self.state.guard.deeds);
                self.stretch += 1;
                self.update(address, value, value);
                self.stretch += 1;
                self.state.guard.deeds = deeds;
                let outcome = self.trace.values.opaque(1, self.site);
                self.set(status, outcome);
            }
            Op::Atomic { dst, src, address, combine } => {
                let value = self.read(src);
                let stored = if combine == aliasproof_isa::Combine::Swap { value } else { Value::NONE };
                let old = self.update(address, value, stored);
                self.set(dst, old);
            }
            Op::SystemCall => return self.system_call(),
            // The trap in the middle of a call to a debugger comes back.
            Op::Trap(_) if self.is_in_semihosting() => {
                self.fault(Rule::Decodes);
                return false;
            }
            Op::Trap(condition) => return condition != Condition::Always,
            Op::ExceptionReturn => {
                self.exception_return();
                return false;
            }
            Op::Jump { .. } => {
                self.fault(Rule::NoJumpInSlot);
                return false;
            }
            Op::Other(other) => {
                let parked = if let Other::Control(access) = other { self.control(access) } else { None };
                self.trace.sinks.extend(op.reads().iter().map(|reg| self.state.get(reg)));
                op.writes().iter().for_each(|reg| self.spoil(reg));
                self.unparked.extend(parked.map(|(reg, value)| (self.state.get(reg), value)));
            }
        }
        true
    }

    fn is_in_semihosting(&self) -> bool {
        let image = self.program.image;
        image.isa.semihosting(image.bytes_from(self.site.wrapping_sub(4))).is_some_and(|call| call.size > 4)
    }

    /// What `reg` holds, under a name that stands for that calculation alone.
    pub(super) fn read(&mut self, reg: Reg) -> Value {
        if self.state.get(reg) == Value::NONE {
            self.state.hold(reg, self.trace.values.opaque(u32::MAX, self.site));
        }
        self.state.get(reg)
    }

    pub(super) fn operand(&mut self, operand: Operand) -> Value {
        match operand {
            Operand::Reg(reg) => self.read(reg),
            Operand::Imm(number) => self.trace.values.constant(number, self.site),
        }
    }

    pub(super) fn calc(&mut self, alu: Alu, left: Value, right: Operand) -> Value {
        if let (Alu::Add, Operand::Imm(distance)) = (alu, right) {
            return self.trace.values.offset(left, distance, self.site);
        }
        let right = self.operand(right);
        // Where a library is put is not known, so neither are the bits of its addresses, or the distances between its parts.
        let values = &self.trace.values;
        let part = |value: Value| {
            let (program, number) = (self.program, values.number(value).known()?);
            let is_given = || {
                matches!(
                    program.instruction(values.site(value)).map(|it| it.op),
                    Some(Op::Load { .. } | Op::Jump { .. })
                )
            };
            match values.node(value) {
                Node::Offset(..) => program.part_of_sum(number),
                Node::Const(_) if number == 0 || !is_given() => None,
                Node::Entry(_) => program.part(number).or(Some(0)),
                _ => program.part(number),
            }
        };
        if self.program.is_library() && alu != Alu::Add && Checkable::rests_on_addresses(alu, part(left), part(right)) {
            return self.trace.values.fresh(Node::Calc(alu, left, right), Number::Unknown, self.site);
        }
        self.trace.values.calc(alu, left, right, self.site)
    }

    pub(super) fn set(&mut self, reg: Reg, value: Value) {
        if reg == self.program.abi.stack {
            return self.set_stack(value);
        }
        self.trace.changed.insert(reg);
        // Joins and calls do not follow the other registers, so what goes into them has leaked.
        if !reg.is_general() {
            self.trace.sinks.push(value);
        }
        if reg != Reg::ZERO {
            self.state.hold(reg, value);
        }
    }

    /// Gives `reg` a calculation that is not followed.
    pub(super) fn spoil(&mut self, reg: Reg) {
        if reg.is_general() {
            let value = self.trace.values.opaque(u32::MAX, self.site);
            self.set(reg, value);
        } else {
            self.state.hold(reg, Value::NONE);
        }
    }

    fn select(&mut self, dst: Reg, condition: Condition, then: Value, otherwise: Reg) {
        let value = if condition == Condition::Always {
            then
        } else {
            let guards = [true, false].map(|holds| self.guard_with(condition, holds));
            let otherwise = self.read(otherwise);
            self.either([(then, guards[0]), (otherwise, guards[1])].into_iter())
        };
        self.set(dst, value);
    }
}
