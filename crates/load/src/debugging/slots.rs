//! The lines of instructions that an assembler moved into delay slots.
//!
//! The GNU assembler fills a slot by swapping a jump with the instruction before it, and its line table then gives the
//! jump's line to both.

use crate::Image;
use crate::lines::Row;
use aliasproof_isa::{Delay, Op};

/// Gives each moved instruction of a sequence its own line back.
pub(super) fn restore(sequence: &mut Vec<Row>, image: &Image) {
    let mut restored = Vec::new();
    for [(earlier, own_line), (jump, _), (next, _)] in sequence.array_windows() {
        let slot = jump.wrapping_add(4);
        if *next != slot.wrapping_add(4) || image.instruction(*jump).is_none_or(|jump| jump.delay == Delay::None) {
            continue;
        }
        // Either the earlier line has no instruction left, or it is a macro of which only the upper part is left.
        let ends_macro = || match (image.instruction(jump.wrapping_sub(4)), image.instruction(slot)) {
            (Some(upper), Some(lower)) => {
                matches!(upper.op, Op::Const { dst, value } if value % (1 << 16) == 0 && lower.op.reads().contains(dst))
            }
            _ => false,
        };
        if earlier == jump || ends_macro() {
            restored.push((slot, own_line.clone()));
        }
    }
    sequence.extend(restored);
}
