//! Which moves of the stack pointer end the life of bytes.
//!
//! A rise within one stack does, and a switch to another stack does not. The stack that Linux gives has known bounds.
//! Any other is known from where the pointer entered it downwards.

use super::Processor;
use crate::code::StackMove;
use crate::outcome::OrEnd;

#[derive(Default)]
pub(super) struct Stack {
    /// The pointer before the latest instruction that wrote it.
    pointer: u32,
    /// The highest that it has been since it entered this stack.
    top: u32,
    /// Whether it was last set to a constant, so that an addition only completes an address.
    is_constant: bool,
}

impl Processor<'_> {
    /// Notes that the system has put the pointer on some stack.
    pub(crate) fn note_stack_pointer(&mut self) {
        let pointer = self.number(self.abi.stack);
        self.stack = Stack { pointer, top: pointer, is_constant: false };
    }

    #[inline]
    pub(super) fn stack_moved(&mut self, how: StackMove) -> OrEnd {
        let (Stack { pointer: old, top, is_constant }, new) =
            (std::mem::take(&mut self.stack), self.number(self.abi.stack));
        let given = &self.memory.layout.stack;
        let same_stack = match (given.contains(&old), given.contains(&new)) {
            (false, false) if how == StackMove::Stepped => !is_constant || new <= old,
            (false, false) => (old..=top).contains(&new),
            (before, after) => before && after,
        };
        let top = if same_stack { top.max(new) } else { new };
        self.stack = Stack { pointer: new, top, is_constant: how == StackMove::Constant };
        if same_stack && new > old && self.releases { self.memory.release(old..new) } else { Ok(()) }
    }
}
