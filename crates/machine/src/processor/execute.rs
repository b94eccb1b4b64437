//! The inner loop.

use super::{Access, Processor};
use crate::calculation::{Calculation, Name, Operation, Value, key};
use crate::code::{Kind, Micro};
use crate::outcome::{End, Fault, OrEnd};
use aliasproof_isa::{Alu, Compare, Op, Operand, Overflow, Reg};

/// How a block was left before its end.
pub(crate) struct Left<'a> {
    /// The last micro-operation that ran.
    pub last: &'a Micro,
    /// None if only a delay slot was skipped, or a store needs attention.
    pub end: Option<Box<End>>,
}

impl Processor<'_> {
    /// Runs some micro-operations of one block.
    #[inline(always)]
    pub fn execute<'a, const TRACK: bool>(
        &mut self,
        micros: &'a [Micro],
        ops: &[Op],
        counts: &mut [u64],
    ) -> Result<(), Left<'a>> {
        for micro in micros {
            let ended = |end| Left { last: micro, end: Some(end) };
            let go_on_if = |goes_on: bool| if goes_on { Ok(()) } else { Err(Left { last: micro, end: None }) };
            match micro.kind {
                Kind::Nop => {}
                Kind::Move => self.put::<TRACK>(micro.data, self.right(micro)),
                Kind::Add => self.arithmetic::<TRACK>(Alu::Add, micro),
                Kind::Sub => self.arithmetic::<TRACK>(Alu::Sub, micro),
                Kind::And => self.arithmetic::<TRACK>(Alu::And, micro),
                Kind::Or => self.arithmetic::<TRACK>(Alu::Or, micro),
                Kind::Xor => self.arithmetic::<TRACK>(Alu::Xor, micro),
                Kind::ShiftLeft => self.arithmetic::<TRACK>(Alu::ShiftLeft, micro),
                Kind::ShiftRight => self.arithmetic::<TRACK>(Alu::ShiftRight, micro),
                Kind::RotateRight => self.arithmetic::<TRACK>(Alu::RotateRight, micro),
                Kind::Calc(alu) => self.arithmetic::<TRACK>(alu, micro),
                Kind::Clear(alu) => self.clear(alu, micro),
                Kind::LoadByte(signed) => self.load_register::<TRACK, 1>(micro, signed).map_err(ended)?,
                Kind::LoadHalf(signed) => self.load_register::<TRACK, 2>(micro, signed).map_err(ended)?,
                Kind::LoadWord => self.load_register::<TRACK, 4>(micro, false).map_err(ended)?,
                Kind::StoreByte => go_on_if(self.store_register::<TRACK, 1>(micro).map_err(ended)?)?,
                Kind::StoreHalf => go_on_if(self.store_register::<TRACK, 2>(micro).map_err(ended)?)?,
                Kind::StoreWord => go_on_if(self.store_register::<TRACK, 4>(micro).map_err(ended)?)?,
                Kind::BranchEq => self.branch(Compare::Eq, micro),
                Kind::BranchNe => self.branch(Compare::Ne, micro),
                Kind::Branch(compare) => self.branch(compare, micro),
                Kind::JumpThrough => self.jump_through(micro.left, micro.constant),
                Kind::Link => self.link(micro),
                Kind::SkipSlot => go_on_if(self.target.is_some())?,
                Kind::TrapOverflow(alu) if self.overflows(true, alu, micro) => {
                    return Err(ended(Fault::Overflow.into()));
                }
                Kind::TrapOverflow(_) => {}
                Kind::Carry(alu) => self.carry::<TRACK>(alu, micro),
                Kind::StackMoved(how) => self.stack_moved(how).map_err(ended)?,
                Kind::FloatUsed(changes) => self.use_float_unit(changes).map_err(ended)?,
                Kind::Spin => self.timed(micro).spin().map_err(ended)?,
                Kind::Semihost => self.timed(micro).semihost().map_err(ended)?,
                Kind::Count => counts[micro.constant as usize] += 1,
                Kind::General => {
                    self.timed(micro).general(&ops[micro.constant as usize], micro.instruction).map_err(ended)?
                }
                Kind::Stored => go_on_if(!self.needs_attention())?,
                Kind::JumpInSlot => return Err(ended(Fault::JumpInDelaySlot.into())),
                Kind::Undecoded => return Err(ended(Fault::Undecoded(micro.instruction).into())),
            }
        }
        Ok(())
    }

    /// Brings the clock up to an instruction that may read it.
    #[inline(always)]
    fn timed(&mut self, micro: &Micro) -> &mut Self {
        self.clock.ordinal = micro.ordinal;
        self
    }

    /// Whether an interrupt may be due, or the rest of the block may have been overwritten.
    #[inline(always)]
    fn needs_attention(&self) -> bool {
        self.deadline == 0 || self.memory.code_changed
    }

    #[inline(never)]
    fn clear(&mut self, alu: Alu, micro: &Micro) {
        let (left, right) = (self.get(micro.left), self.right(micro));
        let calculation = self.history.derive(Operation::Clearing(alu), left.calculation, right.calculation);
        self.put::<true>(micro.data, Value { number: alu.apply(left.number, right.number), calculation });
    }

    /// A constant's identity is its number, so one expression serves for a register and for a constant.
    #[inline(always)]
    fn right(&self, micro: &Micro) -> Value {
        let Value { number, calculation } = self.get(micro.right);
        Value { number: number | micro.constant, calculation: Calculation(calculation.0 | u64::from(micro.constant)) }
    }

    #[inline(always)]
    fn arithmetic<const TRACK: bool>(&mut self, alu: Alu, micro: &Micro) {
        let result = self.calculate::<TRACK>(alu, self.get(micro.left), self.right(micro));
        self.put::<TRACK>(micro.data, result);
    }

    #[inline(always)]
    fn access_of<const TRACK: bool>(&mut self, micro: &Micro, width: usize, stores: bool) -> Access {
        let address = self.address::<TRACK>(self.get(micro.left), self.right(micro));
        let access = Access::new(micro.instruction, address, width as u8, stores);
        if TRACK {
            self.last_access = Some(access);
        }
        access
    }

    #[inline(always)]
    fn load_register<const TRACK: bool, const WIDTH: usize>(&mut self, micro: &Micro, signed: bool) -> OrEnd {
        let access = self.access_of::<TRACK>(micro, WIDTH, false);
        let value = match self.load_quickly::<TRACK, WIDTH>(access, signed) {
            Some(value) => value,
            None => self.timed(micro).load_fully(access, signed)?,
        };
        self.put::<TRACK>(micro.data, value);
        Ok(())
    }

    #[inline(always)]
    fn store_register<const TRACK: bool, const WIDTH: usize>(&mut self, micro: &Micro) -> OrEnd<bool> {
        let (access, value) = (self.access_of::<TRACK>(micro, WIDTH, true), self.get(micro.data));
        if self.store_quickly::<TRACK, WIDTH>(access, value)? {
            return Ok(true);
        }
        self.timed(micro).store_fully(access, value, 0)?;
        Ok(!self.needs_attention())
    }

    #[inline(always)]
    fn branch(&mut self, compare: Compare, micro: &Micro) {
        self.target = compare.holds(self.number(micro.left), self.number(micro.right)).then_some(micro.constant);
    }

    #[inline]
    pub(super) fn jump_through(&mut self, reg: Reg, distance: u32) {
        let target = self.number(reg).wrapping_add(distance) & self.isa.jump_mask();
        self.calls.jump(target);
        self.target = Some(target);
    }

    /// A jump to its own return address only reads the program counter, unless a function starts there.
    #[inline]
    fn link(&mut self, micro: &Micro) {
        let starts = &self.memory.layout.image.function_starts;
        if self.target.is_some_and(|target| target != micro.constant || starts.binary_search(&target).is_ok()) {
            self.calls.call(micro.instruction, micro.constant, self.number(self.abi.stack));
        }
        self.put::<true>(micro.data, Value::constant(micro.constant));
    }

    #[inline(always)]
    fn overflows(&self, traps: bool, alu: Alu, micro: &Micro) -> bool {
        let right = self.right(micro).number;
        Overflow { traps, alu, left: micro.left, right: Operand::Imm(right) }.happens(self.number(micro.left), right)
    }

    #[inline(always)]
    fn carry<const TRACK: bool>(&mut self, alu: Alu, micro: &Micro) {
        let mut carry = Value::constant(self.overflows(false, alu, micro).into());
        if TRACK {
            carry = self.result(
                carry.number,
                Name::Carry,
                (key(alu) >> 32) as u32,
                &[self.get(micro.left), self.right(micro)],
            );
        }
        self.put::<TRACK>(micro.data, carry);
    }
}
