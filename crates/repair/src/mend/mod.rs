//! The small edits that a programmer would make, each to one instruction. Source and executables get the same ones.

mod frame;

pub(crate) use frame::Mender;

use crate::program::{Action, at, moved, temporaries};
use aliasproof_isa::{Delay, Isa, Op, RegSet};
use std::collections::BTreeMap;

/// A part of what stands in the place of an instruction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Piece {
    /// The instruction as it is.
    Same,
    /// The operation that takes its place, and in source its comment.
    Instead(Op),
    Added(Op),
}

impl Piece {
    /// Its operation, in the place of `own`.
    pub fn op(self, own: Op) -> Op {
        if let Piece::Instead(op) | Piece::Added(op) = self { op } else { own }
    }
}

/// The edits to one function.
#[derive(Default)]
pub(crate) struct Edits {
    /// By the address of the instruction.
    pub pieces: BTreeMap<u32, Vec<Piece>>,
    /// The bytes that the frame gains at its top.
    pub growth: u32,
    /// The register that is kept for the entry stack pointer, if one is.
    pub taken: RegSet,
}

/// Whether `early`, which stand for the instruction in the delay slot of `jump`, may run before the jump.
pub(crate) fn may_precede(jump: Op, delay: Delay, mut early: impl Iterator<Item = Op>) -> bool {
    let is_apart = |op: Op| {
        op.writes().intersection(jump.reads()).is_empty()
            && op.reads().union(op.writes()).intersection(jump.writes()).is_empty()
    };
    delay == Delay::Always && early.all(is_apart)
}

/// The access `step`, whose address is the constant `address`, with the one calculation that each such address gets.
/// There is none if `live` leaves no register for it.
pub(crate) fn global(isa: Isa, step: &Action, address: u32, live: RegSet) -> Option<Vec<Piece>> {
    let (upper, lower) = isa.split(address);
    let dst = temporaries(isa.abi()).minus(live).minus(step.op.reads()).iter().next()?;
    Some(vec![Piece::Added(Op::Const { dst, value: upper }), Piece::Instead(moved(step.op, at(dst, lower)))])
}
