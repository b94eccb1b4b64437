//! The calls that have not returned, for reports.

use crate::limits::CALL_DEPTH;

/// How many calls a return may pass over. Those that a longer leap leaves are dropped by their stack pointers.
const SEARCHED: usize = 4;

#[derive(Default)]
pub(crate) struct Calls(Vec<Call>);

struct Call {
    instruction: u32,
    return_address: u32,
    stack_pointer: u32,
}

impl Calls {
    #[inline]
    pub fn call(&mut self, instruction: u32, return_address: u32, stack_pointer: u32) {
        while self.0.pop_if(|call| call.stack_pointer < stack_pointer).is_some() {}
        if self.0.len() == CALL_DEPTH {
            self.0.drain(..CALL_DEPTH / 2);
        }
        self.0.push(Call { instruction, return_address, stack_pointer });
    }

    /// Notes a jump through a register, which may be a return.
    #[inline]
    pub fn jump(&mut self, target: u32) {
        if let Some(inner) = self.0.iter().rev().take(SEARCHED).position(|call| call.return_address == target) {
            self.0.truncate(self.0.len() - inner - 1);
        }
    }

    /// The call instructions, innermost first.
    pub fn open(&self, stack_pointer: u32) -> Vec<u32> {
        let live = self.0.iter().rev().skip_while(|call| call.stack_pointer < stack_pointer);
        live.map(|call| call.instruction).collect()
    }
}
