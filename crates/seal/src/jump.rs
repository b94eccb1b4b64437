//! **The rule.** A jump goes to a landing whose type holds after the delay slot, or to a map of such landings, or into
//! the link table and straight back. One that may go to the table or to its margin is checked for each of the two.
//!
//! A branch on equality that is not taken shows that a register is not one number. That makes a window of a last step,
//! and screens a system call's number.

use crate::pass::Pass;
use crate::state::{Recent, State};
use crate::verdict::{Cause, require};
use crate::{Numbers, Value, handlers};
use aliasproof_isa::{Alu, Compare, Condition, Delay, Op, Operand, Reg, Target};

/// A jump with its delay slot.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Jump {
    pub condition: Condition,
    pub target: Target,
    pub link: Option<Reg>,
    pub delay: Delay,
    /// `Op::Nop` if there is none.
    pub slot: Op,
}

impl Jump {
    pub fn size(&self) -> u32 {
        if self.delay == Delay::None { 4 } else { 8 }
    }
}

impl Pass<'_> {
    /// Checks the jump at `address`, and says whether control can go on after it.
    pub fn jump(&mut self, state: &mut State, jump: Jump, address: u32) -> Result<bool, Cause> {
        let next = address.wrapping_add(jump.size());
        let target = self.target(state, jump.target);
        let untaken = self.when_unequal(state, jump.condition);
        let entries = self.entries_for(state, jump, next)?;
        jump.link.iter().for_each(|link| state.set(*link, Value::constant(next)));
        let before_slot = (jump.delay == Delay::IfTaken).then(|| state.clone());
        self.step(state, jump.slot)?;
        state.recent = Recent::Nothing;

        if let Some(entries) = entries {
            return self.through_table(state, entries, next).map(|()| true);
        }
        self.land(state, target)?;
        if let Some(before_slot) = before_slot {
            *state = before_slot;
            state.recent = Recent::Nothing;
        }
        if let Some((reg, value)) = untaken.filter(|(reg, _)| jump.link.is_none() && !jump.slot.writes().contains(*reg))
        {
            state.set(reg, value);
        }
        Ok(jump.condition != Condition::Always)
    }

    pub fn target(&self, state: &State, target: Target) -> Value {
        match target {
            Target::Direct(address) => Value::constant(address),
            Target::Indirect(reg, 0) => state.get(reg),
            Target::Indirect(reg, distance) => {
                let base = self.recipe.numbers(state.get(reg));
                Value::Number(Numbers::calculate(Alu::Add, base, Numbers::exactly(distance as u32)))
            }
        }
    }

    /// Control may go to `target` in this state.
    pub fn land(&self, state: &State, target: Value) -> Result<(), Cause> {
        let landing = self.recipe.claims.type_of(self.recipe.label(target));
        require(landing.is_some_and(|landing| state.satisfies(landing, &self.recipe)), Cause::Landing)
    }

    /// What more is known of a register if the condition does not hold.
    fn when_unequal(&self, state: &State, condition: Condition) -> Option<(Reg, Value)> {
        let (reg, number) = match (condition, state.recent) {
            (Condition::Compare(Compare::Eq, reg, other), _) => {
                (reg, self.recipe.numbers(state.operand(other)).exact()?)
            }
            (Condition::Compare(Compare::Ne, Reg::FLAG, Operand::Reg(Reg::ZERO)), Recent::Compared(reg, number)) => {
                (reg, number)
            }
            _ => return None,
        };
        if self.recipe.is_window_unless(state.get(reg), number) {
            return Some((reg, Value::Window));
        }
        let screened = if let Value::Screened(count) = state.get(reg) { count } else { 0 };
        let is_next = handlers(self.image.isa).calls.get(usize::from(screened)) == Some(&number);
        is_next.then(|| (reg, Value::Screened(screened + 1)))
    }
}
