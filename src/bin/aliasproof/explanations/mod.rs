//! What each finding means, with a wrong and a right example.
//!
//! Each text opens with a summary on one line. An example follows a line such as `Wrong (wrong.risc):`, indented by
//! four spaces; the tests save it under that name and check it. `others.txt` has the codes that are no findings.

use aliasproof_report::Code;

pub fn text(code: Code) -> &'static str {
    match code {
        Code::StackRestoredByArithmetic => include_str!("stack-restored-by-arithmetic.txt"),
        Code::StackNotRestored => include_str!("stack-not-restored.txt"),
        Code::UnknownStackPointer => include_str!("unknown-stack-pointer.txt"),
        Code::FrameTwoWays => include_str!("frame-two-ways.txt"),
        Code::CallerFrame => include_str!("caller-frame.txt"),
        Code::UnwrittenSlot => include_str!("unwritten-slot.txt"),
        Code::BelowStackPointer => include_str!("below-stack-pointer.txt"),
        Code::TwoCalculations => include_str!("two-calculations.txt"),
        Code::OverlappingAccesses => include_str!("overlapping-accesses.txt"),
        Code::UnstableIndex => include_str!("unstable-index.txt"),
        Code::UnknownAddress => include_str!("unknown-address.txt"),
        Code::OverwrittenConstant => include_str!("overwritten-constant.txt"),
        Code::BrokenConvention => include_str!("broken-convention.txt"),
        Code::UnknownCallee => include_str!("unknown-callee.txt"),
        Code::UnresolvedJump => include_str!("unresolved-jump.txt"),
        Code::UndecodedInstruction => include_str!("undecoded-instruction.txt"),
        Code::UncheckedHandler => include_str!("unchecked-handler.txt"),
        Code::UnknownSystemCall => include_str!("unknown-system-call.txt"),
        Code::UnprovedPointer => include_str!("unproved-pointer.txt"),
        Code::BrokenSeal => include_str!("broken-seal.txt"),
        Code::TooComplex => include_str!("too-complex.txt"),
    }
}

/// The codes of assumptions, of the ends of runs and of a repair's conditions, each with its text.
pub fn others() -> impl Iterator<Item = (&'static str, &'static str)> {
    include_str!("others.txt").split("== ").filter_map(|section| section.split_once('\n'))
}

pub fn summary(code: Code) -> &'static str {
    text(code).lines().next().unwrap_or_default()
}
