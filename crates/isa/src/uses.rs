//! One walk over the registers and numbers of an operation. It gives the registers read and written, and lets the
//! encoder take an operation apart.

use crate::{
    Accumulate, Address, Condition, Control, Data, Float, Op, Operand, Other, Reg, RegSet, StatusChange, Target,
};

/// What an operation does with a register.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Use {
    Read,
    Write,
    /// Both: some of the old value may survive.
    Update,
}

use Use::{Read, Update, Write};

impl Op {
    /// The registers whose values it may use, without the zero register. For a system call, the ABI says.
    #[inline]
    pub fn reads(&self) -> RegSet {
        self.registers_except(Write)
    }

    /// The registers that it may change, without the zero register. For a system call, the ABI says.
    #[inline]
    pub fn writes(&self) -> RegSet {
        self.registers_except(Read)
    }

    /// The same operation on other general registers. The zero register stays.
    pub fn renamed(mut self, rename: impl Fn(Reg) -> Reg) -> Op {
        let reg = |reg: &mut Reg, _| {
            if reg.is_general() && *reg != Reg::ZERO {
                *reg = rename(*reg);
            }
        };
        Walk { reg, number: |_: &mut u32| () }.op(&mut self);
        self
    }

    #[inline]
    fn registers_except(mut self, unwanted: Use) -> RegSet {
        let mut found = RegSet::EMPTY;
        let reg = |reg: &mut Reg, usage| {
            if usage != unwanted {
                found.insert(*reg);
            }
        };
        Walk { reg, number: |_: &mut u32| () }.op(&mut self);
        found.without(Reg::ZERO)
    }
}

/// Calls `reg` on each register of an operation, implied ones too, and `number` on each number, in a fixed order.
pub(crate) struct Walk<R, N> {
    pub reg: R,
    pub number: N,
}

impl<R: FnMut(&mut Reg, Use), N: FnMut(&mut u32)> Walk<R, N> {
    #[inline]
    pub fn op(&mut self, op: &mut Op) {
        match op {
            Op::Nop | Op::SystemCall | Op::ExceptionReturn => {}
            Op::Const { dst, value } => self.write(dst).number(value).end(),
            Op::Copy { dst, src } => self.write(dst).read(src).end(),
            Op::CopyPair { dst, src, condition } => {
                let usage = if *condition == Condition::Always { Write } else { Update };
                self.pair(dst, usage).pair(src, Read).condition(condition).end()
            }
            Op::Select { dst, condition, then, otherwise } => {
                self.write(dst).condition(condition).read(then).read(otherwise).end()
            }
            Op::Calc { dst, left, right, .. } => self.write(dst).read(left).operand(right).end(),
            Op::Load { data, address } => self.data(data, Write).address(address).end(),
            Op::Store { data, address } => self.data(data, Read).address(address).end(),
            Op::LoadLinked { dst, address } => self.write(dst).address(address).end(),
            Op::StoreConditional { src, address, status: dst, .. } | Op::Atomic { dst, src, address, .. } => {
                self.write(dst).read(src).address(address).end()
            }
            Op::Jump { condition, target, link } => {
                link.iter_mut().for_each(|link| self.write(link).end());
                self.condition(condition).target(target).end()
            }
            Op::Trap(condition) => self.condition(condition).end(),
            Op::Other(other) => self.other(other).end(),
        }
    }

    fn other(&mut self, other: &mut Other) -> &mut Self {
        let accumulator = &mut [Reg::LO, Reg::HI];
        match other {
            Other::Multiply { left, right, accumulate, .. } => {
                let usage = if *accumulate == Accumulate::Replace { Write } else { Update };
                self.pair(accumulator, usage).read(left).operand(right)
            }
            Other::Divide { left, right, .. } => self.pair(accumulator, Write).read(left).read(right),
            Other::TakeAccumulator { dst } => self.write(dst).implied(Reg::LO, Update).implied(Reg::HI, Write),
            Other::Insert { dst, src, mask } => self.reg(dst, Update).read(src).number(mask),
            Other::AddWithCarry { dst, left, right } => {
                self.write(dst).read(left).operand(right).implied(Reg::CARRY, Update)
            }
            Other::FindOne { dst, src, .. } => self.write(dst).read(src),
            Other::FloatUnary { op, dst, src, .. } => {
                self.float(dst, Write).float(src, Read).status(op.is_arithmetic())
            }
            Other::FloatBinary { op, dst, left, right, .. } => {
                self.float(dst, Write).float(left, Read).float(right, Read).status(op.is_arithmetic())
            }
            Other::FloatMulAdd { dst, left, right, addend, .. } => {
                self.float(dst, Write).float(left, Read).float(right, Read).float(addend, Read).status(true)
            }
            Other::FloatCompare { dst, bit, left, right, .. } => {
                bit.iter_mut().for_each(|bit| self.bit(bit).end());
                let usage = if bit.is_some() { Update } else { Write };
                self.reg(dst, usage).float(left, Read).float(right, Read).status(true)
            }
            Other::FloatStatus { dst, change, src, .. } => {
                let usage = if *change == StatusChange::Keep { Read } else { Update };
                self.write(dst).operand(src).implied(Reg::FLOAT_STATUS, usage)
            }
            Other::ReadHardware { dst, number } => self.write(dst).number(number),
            Other::Control(Control { dst, number, index, change, src, holds_flags }) => {
                if *holds_flags {
                    let usage = if *change == StatusChange::Keep { Read } else { Update };
                    self.implied(Reg::FLAG, usage).implied(Reg::CARRY, usage);
                }
                self.write(dst).number(number).read(index).operand(src)
            }
            Other::Wait => self,
            Other::SyncCode { address } => self.address(address),
            Other::Simulator { code, argument, results } => self.number(code).read(argument).pair(results, Update),
            Other::Privileged { dst, src } => self.write(dst).pair(src, Read),
        }
    }

    #[inline]
    fn data(&mut self, data: &mut Data, usage: Use) -> &mut Self {
        match data {
            Data::Byte { reg, .. } | Data::Half { reg, .. } | Data::Word(reg) => self.reg(reg, usage),
            Data::Boxed { lower, upper } | Data::Double { lower, upper } => self.reg(lower, usage).reg(upper, usage),
            Data::Left(reg) | Data::Right(reg) => self.reg(reg, if usage == Write { Update } else { Read }),
        }
    }

    fn float(&mut self, float: &mut Float, usage: Use) -> &mut Self {
        match float {
            Float::Single(reg) | Float::Int(reg) | Float::Unsigned(reg) => self.reg(reg, usage),
            Float::Boxed(pair) | Float::Double(pair) | Float::Long(pair) => self.pair(pair, usage),
        }
    }

    #[inline]
    fn condition(&mut self, condition: &mut Condition) -> &mut Self {
        match condition {
            Condition::Always => self,
            Condition::Compare(_, left, right) => self.read(left).operand(right),
            Condition::Bit { reg, bit, .. } => self.read(reg).bit(bit),
        }
    }

    #[inline]
    fn target(&mut self, target: &mut Target) -> &mut Self {
        match target {
            Target::Direct(address) => self.number(address),
            Target::Indirect(reg, distance) => {
                let mut number = *distance as u32;
                self.read(reg).number(&mut number);
                *distance = number as i32;
                self
            }
        }
    }

    #[inline]
    fn operand(&mut self, operand: &mut Operand) -> &mut Self {
        match operand {
            Operand::Reg(reg) => self.read(reg),
            Operand::Imm(number) => self.number(number),
        }
    }

    fn address(&mut self, address: &mut Address) -> &mut Self {
        self.read(&mut address.base).operand(&mut address.offset)
    }

    fn bit(&mut self, bit: &mut u8) -> &mut Self {
        let mut number = u32::from(*bit);
        self.number(&mut number);
        *bit = number as u8;
        self
    }

    fn status(&mut self, used: bool) -> &mut Self {
        if used { self.implied(Reg::FLOAT_STATUS, Update) } else { self }
    }

    fn pair(&mut self, [first, second]: &mut [Reg; 2], usage: Use) -> &mut Self {
        self.reg(first, usage).reg(second, usage)
    }

    fn implied(&mut self, mut reg: Reg, usage: Use) -> &mut Self {
        self.reg(&mut reg, usage)
    }

    fn read(&mut self, reg: &mut Reg) -> &mut Self {
        self.reg(reg, Read)
    }

    fn write(&mut self, reg: &mut Reg) -> &mut Self {
        self.reg(reg, Write)
    }

    fn reg(&mut self, reg: &mut Reg, usage: Use) -> &mut Self {
        (self.reg)(reg, usage);
        self
    }

    fn number(&mut self, number: &mut u32) -> &mut Self {
        (self.number)(number);
        self
    }

    fn end(&self) {}
}
