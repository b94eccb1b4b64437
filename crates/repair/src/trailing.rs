//! Data that follows the last call of the code, where no section says that the code has ended.

use aliasproof_isa::{Condition, Op, Target};
use aliasproof_load::Image;

/// Data that decodes for longer than this is taken for code.
const LONGEST_RUN: usize = 256;

/// Whether `address`, which follows a call, seems to hold data: it runs straight into something that is no instruction,
/// and no function returns after that. Only hints and refusals may rest on this.
pub(crate) fn is_data(image: &Image, address: u32) -> bool {
    let mut at = address;
    for _ in 0..LONGEST_RUN {
        match image.instruction(at).filter(|_| image.is_code(at)) {
            None if image.isa.semihosting(image.bytes_from(at)).is_some() => return false,
            None => return at == address || !has_return(image, at),
            Some(found) if ends_straight_run(found.op) => return false,
            Some(found) => at = at.wrapping_add(found.size.into()),
        }
    }
    false
}

fn ends_straight_run(op: Op) -> bool {
    matches!(
        op,
        Op::Jump { condition: Condition::Always, .. }
            | Op::Trap(Condition::Always)
            | Op::SystemCall
            | Op::ExceptionReturn
    )
}

fn has_return(image: &Image, from: u32) -> bool {
    let end = image.section(from).filter(|_| image.is_code(from)).map_or(from, |section| section.range.end);
    let returns =
        Op::Jump { condition: Condition::Always, target: Target::Indirect(image.isa.abi().link, 0), link: None };
    (from..end)
        .step_by(image.isa.alignment() as usize)
        .any(|at| image.instruction(at).is_some_and(|found| found.op == returns))
}
