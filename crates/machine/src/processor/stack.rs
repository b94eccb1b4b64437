//! Which moves of the stack pointer end the life of bytes.
//!
//! A rise within one stack does, and a switch to another stack does not. The stack that Linux gives has known bounds.
//! Any other is known from where the pointer entered it downwards.

use super::Processor;
use crate::calculation::{Calculation, Value};
use crate::code::StackMove;
use crate::outcome::OrEnd;
use aliasproof_isa::Alu;

/// The most that a frame is taken to hold if it is not plain how the pointer was lowered for it.
const LARGEST_FRAME: u32 = 1 << 16;

pub(super) struct Stack {
    /// The pointer before the latest instruction that wrote it.
    pointer: Value,
    /// The highest that it has been since it entered this stack.
    top: u32,
    /// Whether it was last set to a constant, so that an addition only completes an address.
    is_constant: bool,
}

impl Default for Stack {
    fn default() -> Stack {
        Stack { pointer: Value::constant(0), top: 0, is_constant: false }
    }
}

/// Whether `new` was made by taking a constant from `old`, in whichever register.
fn is_step_down(old: Value, new: Value) -> bool {
    let is = |alu, left, right| new.calculation == Calculation::of(alu, left, right);
    let (sum, size) = (new.number.wrapping_sub(old.number), old.number.wrapping_sub(new.number));
    let ([added, taken], old_one) = ([sum, size].map(Calculation::constant), old.calculation);
    new.number < old.number
        && (is(Alu::Add, old_one, added) || is(Alu::Add, added, old_one) || is(Alu::Sub, old_one, taken))
}

impl Processor<'_> {
    /// Notes that the system has put the pointer on some stack.
    pub(crate) fn note_stack_pointer(&mut self) {
        let pointer = self.get(self.abi.stack);
        self.stack = Stack { pointer, top: pointer.number, is_constant: false };
    }

    /// Whether `low` is a little below `high`, and nothing between them is in use, as the top of another stack would be.
    fn is_free(&self, low: u32, high: u32) -> bool {
        let is_owned = |at| self.memory.peek(at).is_some_and(|(_, record)| record.owner().is_some());
        self.releases && high.checked_sub(low).is_some_and(|room| room <= LARGEST_FRAME) && !(low..high).any(is_owned)
    }

    #[inline]
    pub(super) fn stack_moved(&mut self, how: StackMove) -> OrEnd {
        let (Stack { pointer: before, top, is_constant }, pointer) = (&self.stack, self.get(self.abi.stack));
        let (old, new, top) = (before.number, pointer.number, *top);
        let given = &self.memory.layout.stack;
        let same_stack = match (given.contains(&old), given.contains(&new)) {
            (false, false) if how == StackMove::Stepped => !is_constant || new <= old,
            (false, false) => (old..=top).contains(&new) || is_step_down(*before, pointer) || self.is_free(new, old),
            (before, after) => before && after,
        };
        let top = if same_stack { top.max(new) } else { new };
        self.stack = Stack { pointer, top, is_constant: how == StackMove::Constant };
        if same_stack && new > old && self.releases { self.memory.release(old..new) } else { Ok(()) }
    }
}
