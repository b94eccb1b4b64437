//! Whether a run broke an assumption that its verdict rests on.
//!
//! A run is excused only if it has been seen to do what the assumption rules out, no later than it went wrong, at an
//! instruction that the checker's report lists under that assumption.

use super::Contradiction;
use super::history::History;
use crate::Built;
use aliasproof_isa::{Alu, Op, Reg};
use aliasproof_machine::{Access, End, Machine, Value};
use aliasproof_report::Assumption;
use rustc_hash::FxHashMap;
use std::ops::Range;

/// The size of what the allocator returns.
const PAGE: u32 = 4096;

/// A broken assumption.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Breach {
    /// An access left the range that the report prints for it, if only for another.
    LeftRange,
    /// A pointer from the allocator reached outside what it returned.
    LeftAllocation,
    /// A pointer into a frame was used after that frame was popped.
    DeadObject,
    /// A byte of a local object was read before it was written.
    UnwrittenObject,
    /// A byte of no local object was read before it was written, by an instruction that the report says reads one.
    /// Machine code does not show where a local object ends, so the report says that all which it reads counts as one.
    UnwrittenBesideObjects,
    /// The size of an `alloca` took the stack pointer up.
    StackWrapped,
}

impl Breach {
    /// The code of the assumption in a report.
    fn code(self) -> &'static str {
        match self {
            Breach::LeftRange => "pointer-in-object",
            Breach::LeftAllocation => "outside-code",
            Breach::DeadObject => "object-alive",
            Breach::UnwrittenObject | Breach::UnwrittenBesideObjects => "object-written",
            Breach::StackWrapped => "stack-apart",
        }
    }
}

struct Replay<'a> {
    built: &'a Built,
    history: History,
    /// The local objects that are alive.
    locals: Vec<Range<u32>>,
    /// What the stack pointer has held and has not risen past since.
    stacks: Vec<Value>,
    /// The pointers that were left in registers when their frames were popped, and have not been made again. A new frame
    /// with the same calculation does not bring their objects back.
    dangling: Vec<Value>,
}

/// Whether what was `found` is an access that left an assumed range.
pub(super) fn of_range(found: &Contradiction, assumptions: &[Assumption]) -> Option<Breach> {
    let Contradiction::Unclaimed(site, _) = found else { return None };
    let mut ranges = assumptions.iter().filter(|it| it.code == Breach::LeftRange.code()).flat_map(|it| &it.ranges);
    ranges.any(|range| range.places.contains(site)).then_some(Breach::LeftRange)
}

/// Whether the access at `site` has ranges of addresses, and none of them holds both of these.
fn are_apart(assumptions: &[Assumption], site: u32, addresses: [u32; 2]) -> bool {
    let ranges = assumptions.iter().filter(|it| it.code == Breach::LeftRange.code()).flat_map(|it| &it.ranges);
    let ranges = ranges.filter(|range| range.base.is_none() && range.places.contains(&site));
    let held: Vec<_> = ranges
        .map(|range| addresses.map(|at| (range.start..range.end.unwrap_or(i64::MAX)).contains(&at.into())))
        .collect();
    held.contains(&[true, false]) && !held.contains(&[true, true])
}

/// The first other assumption that is broken in the first `steps` instructions.
pub(super) fn first(built: &Built, assumptions: &[Assumption], steps: u64) -> Option<Breach> {
    let (options, stack) = (super::options(built), built.image.isa.abi().stack);
    let mut machine = Machine::new(&built.image, &options);
    let history = History::new(built, &machine);
    let mut replay =
        Replay { built, history, locals: Vec::new(), stacks: vec![machine.register(stack)], dangling: Vec::new() };
    let mut latest = FxHashMap::<u32, (Value, u32)>::default();
    (0..steps).find_map(|_| {
        let (site, instruction, old_stack) =
            (machine.pc(), built.image.instruction(machine.pc()), machine.register(stack));
        for (_, local) in built.locals.iter().filter(|(address, _)| *address == site) {
            let start = machine.register(local.base).number.wrapping_add(local.offset);
            replay.locals.push(start..start.saturating_add(local.size));
        }
        let pointer = match instruction.map(|instruction| instruction.op) {
            Some(Op::Load { address, .. } | Op::Store { address, .. }) => Some(machine.register(address.base)),
            _ => None,
        };
        let end = replay.history.step(&mut machine, instruction);
        let mut broken =
            pointer.zip(machine.last_access()).map_or(Vec::new(), |(by, access)| replay.of_access(by, access));
        if let Some((pointer, access)) = pointer.zip(machine.last_access())
            && let Some((before, address)) = latest.insert(site, (pointer, access.address))
            && let Some(made) = replay.history.made(pointer)
            && (made.left == before || replay.history.made(before).is_some_and(|old| old.left == made.left))
            && are_apart(assumptions, site, [address, access.address])
        {
            broken.push(Breach::LeftRange);
        }
        if let Some(End::UnwrittenLoad { byte }) = end {
            let is_in_object = replay.locals.iter().any(|local| local.contains(&byte));
            broken.push(if is_in_object { Breach::UnwrittenObject } else { Breach::UnwrittenBesideObjects });
        }
        if let Some(Op::Calc { dst, .. }) = instruction.map(|instruction| instruction.op) {
            replay.dangling.retain(|pointer| *pointer != machine.register(dst));
        }
        let new_stack = machine.register(stack);
        if new_stack != old_stack {
            broken.extend((new_stack.number > old_stack.number).then_some(Breach::StackWrapped));
            replay.locals.retain(|local| local.start >= new_stack.number);
            replay.stacks.retain(|held| held.number >= new_stack.number);
            replay.stacks.push(new_stack);
            let held = (1..32).map(|index| machine.register(Reg(index)));
            let popped: Vec<_> = held.filter(|value| replay.is_popped(replay.start_of(*value))).collect();
            replay.dangling.extend(popped);
        }
        let is_listed = |breach: &Breach| {
            let listed = assumptions.iter().filter(|assumption| assumption.code == breach.code());
            listed.flat_map(|assumption| &assumption.places).any(|place| *place == site)
        };
        broken.into_iter().find(is_listed)
    })
}

impl Replay<'_> {
    fn of_access(&self, pointer: Value, access: Access) -> Vec<Breach> {
        let bytes = access.address..access.address.saturating_add(access.width.into());
        let (start, mut broken) = (self.start_of(pointer), Vec::new());
        let is_allocated = start.number <= bytes.start && bytes.end <= start.number.saturating_add(PAGE);
        broken.extend(
            (self.history.mappings.contains(&start.calculation) && !is_allocated).then_some(Breach::LeftAllocation),
        );
        broken.extend((self.is_popped(start) || self.dangling.contains(&pointer)).then_some(Breach::DeadObject));
        broken
    }

    /// What `pointer` comes from by sums and differences: a stack pointer, or else something that is no sum.
    fn start_of(&self, mut pointer: Value) -> Value {
        while !self.history.stacks.contains(&pointer.calculation)
            && let Some(made) = self.history.made(pointer).filter(|made| matches!(made.alu, Alu::Add | Alu::Sub))
        {
            let is_swapped = made.alu == Alu::Add && !self.is_address(made.left) && self.is_address(made.right);
            pointer = if is_swapped { made.right } else { made.left };
        }
        pointer
    }

    fn is_popped(&self, stack: Value) -> bool {
        self.history.stacks.contains(&stack.calculation) && !self.stacks.contains(&stack)
    }

    fn is_address(&self, value: Value) -> bool {
        let is_local = self.locals.iter().any(|local| local.contains(&value.number));
        is_local
            || self.built.image.segment(value.number).is_some()
            || self.history.mappings.contains(&value.calculation)
    }
}
