//! What is known between two instructions.

use crate::recipe::Recipe;
use crate::{Type, Value};
use aliasproof_isa::{Operand, Reg};

/// The general registers, the trap's return addresses, the cells, and the last instruction.
#[derive(Clone)]
pub(crate) struct State {
    registers: [Value; 32],
    /// The control registers that a return from a trap may go through.
    pub returns: [Value; 2],
    /// How many cells have been written, counted from the first.
    pub ready: usize,
    pub recent: Recent,
}

/// What only the next instruction may use.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Recent {
    Nothing,
    /// The flag says whether the register equals the number.
    Compared(Reg, u32),
    /// The word at the address holds the value.
    Stored(u32, Value),
}

impl State {
    /// Nothing is known but how many cells are ready.
    pub fn unknown(ready: usize) -> State {
        State { registers: [Value::ANY; 32], returns: [Value::ANY; 2], ready, recent: Recent::Nothing }
    }

    /// The state at a landing.
    pub fn of(landing: &Type, recipe: &Recipe) -> State {
        let mut state = State::unknown(if landing.ready { recipe.claims.cells().len() } else { 0 });
        landing.registers.iter().for_each(|(reg, value)| state.set(*reg, *value));
        state
    }

    /// Whether control may go from here to a landing of this type.
    pub fn satisfies(&self, landing: &Type, recipe: &Recipe) -> bool {
        landing.registers.iter().all(|(reg, wanted)| recipe.implies(self.get(*reg), *wanted))
            && (!landing.ready || self.ready == recipe.claims.cells().len())
    }

    #[inline]
    pub fn get(&self, reg: Reg) -> Value {
        if reg == Reg::ZERO {
            Value::constant(0)
        } else {
            self.registers.get(reg.index()).copied().unwrap_or(Value::ANY)
        }
    }

    #[inline]
    pub fn operand(&self, operand: Operand) -> Value {
        match operand {
            Operand::Reg(reg) => self.get(reg),
            Operand::Imm(number) => Value::constant(number),
        }
    }

    #[inline]
    pub fn set(&mut self, reg: Reg, value: Value) {
        if let Some(place) = self.registers.get_mut(reg.index()) {
            *place = value;
        }
    }
}
