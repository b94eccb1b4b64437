//! A guess at the functions that never return, such as `abort`, made before any has been checked.
//!
//! What follows a call to one belongs to some other path. A walk that runs on into it sees loops that are not there.

use aliasproof_isa::{Condition, Delay, Op, Target};
use aliasproof_rules::Checkable;
use rayon::prelude::*;
use rustc_hash::FxHashSet;
use std::ops::Range;

/// Longer code is taken to return.
const LONGEST: u32 = 2048;

/// The entries of the functions whose code has no way out but calls.
pub(crate) fn dead_ends(program: &Checkable) -> FxHashSet<u32> {
    let functions = program.image.function_starts.par_windows(2).with_min_len(256).map(|pair| pair[0]..pair[1]);
    functions.filter(|code| code.len() <= LONGEST as usize && is_closed(program, code)).map(|code| code.start).collect()
}

fn is_closed(program: &Checkable, code: &Range<u32>) -> bool {
    let (mut address, mut has_ended) = (code.start, false);
    while address < code.end {
        let Some(instruction) = program.instruction(address) else { return false };
        address += u32::from(instruction.size);
        match instruction.op {
            Op::Jump { target: Target::Indirect(..), link: None, .. } | Op::ExceptionReturn => return false,
            Op::Jump { target: Target::Direct(to), link: None, .. } if !code.contains(&to) => return false,
            Op::Jump { condition, .. } => {
                has_ended = condition == Condition::Always;
                address += if instruction.delay == Delay::None { 0 } else { 4 };
            }
            Op::Nop => {}
            op => has_ended = op == Op::Trap(Condition::Always),
        }
    }
    has_ended
}
