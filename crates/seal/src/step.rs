//! **The rule.** An instruction that does not move control leaves in its result what `recipe` says, and nothing is
//! known of any other register that it writes. A cell that is ready holds what is claimed of it. The operation that clears
//! gives a clean result, unless it serves as a bound.

use crate::Value;
use crate::access::Reach;
use crate::pass::Pass;
use crate::state::{Recent, State};
use crate::verdict::{Cause, require};
use aliasproof_isa::{Address, Alu, Compare, Condition, Data, Op, Operand, Other, Reg};

impl Pass<'_> {
    /// Any instruction that may stand in a delay slot.
    pub fn step(&mut self, state: &mut State, op: Op) -> Result<(), Cause> {
        state.recent = Recent::Nothing;
        match op {
            Op::Nop => {}
            Op::Const { dst, value } => state.set(dst, Value::constant(value)),
            Op::Calc { dst, alu, left, right }
                if self.clearing == Some(alu) && !self.is_bound(state, alu, left, right) =>
            {
                state.set(dst, Value::Canonical)
            }
            Op::Copy { dst, src } => state.set(dst, state.get(src)),
            Op::Calc { dst: Reg::FLAG, alu: Alu::Set(Compare::Eq), left, right } => {
                let number = self.recipe.numbers(state.operand(right)).exact().filter(|_| left.is_general());
                state.recent = number.map_or(Recent::Nothing, |number| Recent::Compared(left, number));
            }
            Op::Calc { dst, alu, left, right } => {
                state.set(dst, self.recipe.calculate(alu, state.get(left), state.operand(right)));
            }
            Op::Load { data, address } => {
                let value = match (self.access(state, data, address)?, data) {
                    (Reach::Cell(index), Data::Word(_)) if index < state.ready => self.recipe.claims.cells()[index],
                    _ => Value::ANY,
                };
                op.writes().iter().for_each(|dst| state.set(dst, value));
            }
            Op::Store { data, address } => self.store(state, data, address)?,
            Op::Other(Other::Insert { dst, mask, .. }) => {
                state.set(dst, Value::Number(self.recipe.numbers(state.get(dst)).with_any(mask)));
            }
            Op::Other(other) => {
                if let Other::Control(access) = other {
                    self.control_register(state, access)?;
                }
                op.writes().iter().for_each(|dst| state.set(dst, Value::ANY));
            }
            Op::CopyPair { .. } | Op::Select { .. } => op.writes().iter().for_each(|dst| state.set(dst, Value::ANY)),
            Op::Trap(condition) if condition != Condition::Always => {}
            _ => return Err(Cause::Instruction),
        }
        Ok(())
    }

    /// A mask that cuts off the top bit. Its range is worth more than its being clean.
    fn is_bound(&self, state: &State, alu: Alu, left: Reg, right: Operand) -> bool {
        let mask = self.recipe.numbers(state.operand(right)).exact();
        alu == Alu::And && right != left.into() && mask.is_some_and(|mask| mask >> 31 == 0)
    }

    fn store(&mut self, state: &mut State, data: Data, address: Address) -> Result<(), Cause> {
        let value = if let Data::Word(src) = data { state.get(src) } else { Value::ANY };
        if let Reach::Cell(index) = self.access(state, data, address)? {
            require(self.recipe.implies(value, self.recipe.claims.cells()[index]), Cause::Access)?;
            state.ready += usize::from(index == state.ready);
        }
        if let (Value::Constant(base), Value::Constant(offset)) =
            (state.get(address.base), state.operand(address.offset))
            && let (Some(base), Some(offset)) = (base.exact(), offset.exact())
        {
            state.recent = Recent::Stored(base.wrapping_add(offset), value);
        }
        Ok(())
    }
}
