//! The instructions that may make a trap of their own, or let one in.
//!
//! Those are the ones that are meant to trap, a write to the status, a control register that may be missing, whatever
//! needs the floating-point unit, and each access that may be misaligned, be null, store to ROM, or leave the memory that
//! the user has declared.

use super::{Placement, Pool, Touch};
use crate::ranges::lies_in;
use crate::{Extent, Summary};
use aliasproof_isa::{Instruction, Op, Other, Reg, RegSet};
use aliasproof_load::Segment;
use std::ops::Range;

impl Pool<'_> {
    /// The instructions of a function, each with its address.
    pub(super) fn instructions(&self, summary: &Summary) -> impl Iterator<Item = (u32, Instruction)> {
        summary.blocks.iter().flat_map(|block| {
            let at = |site: u32| Some((site, self.program.instruction(site).filter(|_| site < block.end)?));
            std::iter::successors(at(block.start), move |(site, last)| at(site.checked_add(last.size.into())?))
        })
    }

    /// Such an instruction in `code`, if there is one, with its function.
    pub(super) fn trap_in(&self, code: &[&Summary], placement: &Placement) -> Option<(u32, u32)> {
        let faulting = placement.touches.iter().filter(|touch| touch.access.is_own() && self.may_fault(touch));
        let unplaced = placement.anywhere.iter().copied().chain(faulting.map(|touch| touch.access));
        let mut sites: Vec<u32> = unplaced.map(|access| access.site).collect();
        sites.extend(placement.null.iter().chain(&placement.unwritten));
        code.iter().find_map(|summary| {
            let is_misaligned = |bytes: &Range<i32>| bytes.start % bytes.len() as i32 != 0;
            let slot = summary.slots.iter().find(|(_, bytes)| is_misaligned(bytes)).map(|(site, _)| *site);
            let pointer = || sites.iter().copied().find(|site| lies_in(&summary.reached, *site));
            let other = || self.instructions(summary).find(|(site, it)| self.may_trap(*site, it.op));
            Some((summary.entry, slot.or_else(pointer).or_else(|| Some(other()?.0))?))
        })
    }

    fn may_trap(&self, site: u32, op: Op) -> bool {
        let (image, floats) = (self.program.image, RegSet::span(Reg::float(0), Reg::float_upper(31)));
        match op {
            Op::SystemCall | Op::Trap(_) => true,
            Op::Other(Other::Control(access)) => !image.isa.is_quiet(access),
            _ if image.isa.overflow(image.bytes_from(site)).is_some_and(|overflow| overflow.traps) => true,
            _ => !op.reads().union(op.writes()).intersection(floats.with(Reg::FLOAT_STATUS)).is_empty(),
        }
    }

    fn may_fault(&self, touch: &Touch) -> bool {
        let (program, reach) = (self.program, &touch.reach);
        let width = if let Extent::Bytes(width) = touch.access.extent { width } else { 1 };
        let holds =
            |range: &Range<u32>| i64::from(range.start) <= reach.bytes.start && reach.bytes.end <= range.end.into();
        let is_rom = |it: &Segment| {
            !it.writable && i64::from(it.start) < reach.bytes.end && reach.bytes.start < i64::from(it.start + it.size)
        };
        let finds_memory = match &program.declarations.memories[..] {
            _ if reach.root.is_some() || touch.is_free => true,
            [] => !touch.access.writes() || !program.image.segments.iter().any(is_rom),
            memories => {
                memories.iter().any(|memory| holds(&memory.range) && (memory.writable || !touch.access.writes()))
            }
        };
        !finds_memory || reach.phase % i64::from(width) != 0 || !reach.stride.is_multiple_of(width)
    }
}
