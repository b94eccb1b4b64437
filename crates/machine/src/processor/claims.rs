//! Holding accesses to the bytes that are claimed for them.

use super::Processor;
use crate::Claim;
use crate::outcome::{End, OrEnd};
use aliasproof_isa::{Data, Op, Reg};

impl Processor<'_> {
    /// Ends the run if `op` is about to reach a byte outside its instruction's claims.
    #[inline(never)]
    pub(super) fn check_claims(&mut self, op: &Op, instruction: u32) -> OrEnd {
        let (address, data) = match *op {
            Op::Load { data, address } | Op::Store { data, address } => (address, data),
            Op::LoadLinked { address, .. } | Op::StoreConditional { address, .. } | Op::Atomic { address, .. } => {
                (address, Data::Word(Reg::ZERO))
            }
            _ => return Ok(()),
        };
        let access = self.access(instruction, address, data, !matches!(op, Op::Load { .. } | Op::LoadLinked { .. }));
        let (layout, stack_pointer) = (&self.memory.layout, self.number(self.abi.stack));
        let covers = |claim: &Claim, byte: u32| match claim {
            Claim::Bytes(addresses) => addresses.contains(&byte),
            Claim::FromStackPointer(distances) => distances.contains(&(byte.wrapping_sub(stack_pointer) as i32)),
            Claim::Stack => layout.stack.contains(&byte),
            Claim::Mapped => layout.is_mapped(byte),
        };
        let claims = &self.options.claims[&instruction];
        let mut bytes = (0..access.width).map(|distance| access.address.wrapping_add(distance.into()));
        match bytes.find(|byte| !claims.iter().any(|claim| covers(claim, *byte))) {
            Some(byte) => Err(Box::new(End::Unclaimed { byte })),
            None => Ok(()),
        }
    }
}
