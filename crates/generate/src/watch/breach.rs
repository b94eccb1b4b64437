//! Whether a run broke an assumption that its verdict rests on.
//!
//! A run is excused only if it has been seen to do what the assumption rules out, no later than it went wrong, at an
//! instruction that the checker's report lists under that assumption. Objects are the generator's, not the checker's.

use super::history::{History, Made};
use crate::Built;
use aliasproof_isa::{Alu, Op, Reg};
use aliasproof_machine::{Access, Calculation, End, Machine, Value};
use aliasproof_rules::Assumption;
use std::ops::Range;

/// The size of what the allocator returns.
const PAGE: u32 = 4096;

/// A broken assumption.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Breach {
    /// A pointer that was stepped or indexed left the object that it was derived from, and was used there.
    LeftObject,
    /// A pointer into the space of an `alloca` reached past that space.
    LeftAlloca,
    /// A pointer from the allocator reached outside what it returned.
    LeftAllocation,
    /// A pointer into a frame was used after that frame was popped.
    DeadObject,
    /// A byte of a local object was read before it was written.
    UnwrittenObject,
    /// A byte of no local object was read before it was written, by an instruction that the report says reads one.
    /// Machine code does not show where a local object ends, so the checker assumes more here than the generator keeps.
    UnwrittenBesideObjects,
    /// The size of an `alloca` took the stack pointer up.
    StackWrapped,
}

impl Breach {
    /// The code of the assumption in a report.
    fn code(self) -> &'static str {
        match self {
            Breach::LeftObject | Breach::LeftAlloca => "pointer-in-object",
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

/// The first assumption that is broken in the first `steps` instructions.
pub(super) fn first(built: &Built, assumptions: &[Assumption], steps: u64) -> Option<Breach> {
    let (options, stack) = (super::options(built), built.image.isa.abi().stack);
    let mut machine = Machine::new(&built.image, &options);
    let history = History::new(built, &machine);
    let mut replay =
        Replay { built, history, locals: Vec::new(), stacks: vec![machine.register(stack)], dangling: Vec::new() };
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
            let popped: Vec<_> = held.filter(|value| replay.is_popped(replay.derivation(*value).0)).collect();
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
        let is_within = |object: Range<u32>| object.start <= bytes.start && bytes.end <= object.end;
        let (start, links) = self.derivation(pointer);
        let mut broken = Vec::new();

        let is_step = |link: &&Made| {
            self.built.steps.contains(&link.site)
                || link.right.calculation != Calculation::constant(link.right.number)
                || links.iter().filter(|other| other.site == link.site).count() > 1
        };
        if let Some(first) = links.iter().rev().find(is_step) {
            // A pointer that steps down starts just past its object.
            let below = first.left.number.wrapping_sub(1);
            let steps_down = first.alu.apply(first.left.number, first.right.number) < first.left.number;
            let origins = [first.left.number].into_iter().chain(steps_down.then_some(below));
            let objects: Vec<_> = origins.flat_map(|origin| self.objects_at(origin, start)).collect();
            if !objects.iter().cloned().any(is_within) {
                let is_inside = objects.iter().any(|object| object.contains(&pointer.number));
                broken.extend((!is_inside).then_some(Breach::LeftObject));
            }
        }
        if self.history.mappings.contains(&start.calculation) && !self.objects_at(start.number, start).any(is_within) {
            broken.push(Breach::LeftAllocation);
        }
        broken.extend((self.is_popped(start) || self.dangling.contains(&pointer)).then_some(Breach::DeadObject));
        if self.history.stacks.contains(&start.calculation) {
            // Frames may have been pushed below the space, and a pointer into one of those is no pointer into it.
            let carving = self.history.made(start).filter(|made| made.alu == Alu::Sub);
            broken.extend(carving.filter(|made| bytes.end > made.left.number).map(|_| Breach::LeftAlloca));
        }
        broken
    }

    /// What `pointer` started from, and the sums and differences that led from there to it, the last first. It starts
    /// from a stack pointer, or else from something that is no sum.
    fn derivation(&self, mut pointer: Value) -> (Value, Vec<Made>) {
        let mut links = Vec::new();
        while !self.history.stacks.contains(&pointer.calculation)
            && let Some(mut link) = self.history.made(pointer).filter(|made| matches!(made.alu, Alu::Add | Alu::Sub))
        {
            if link.alu == Alu::Add && !self.is_address(link.left) && self.is_address(link.right) {
                std::mem::swap(&mut link.left, &mut link.right);
            }
            links.push(link);
            pointer = link.left;
        }
        (pointer, links)
    }

    fn is_popped(&self, stack: Value) -> bool {
        self.history.stacks.contains(&stack.calculation) && !self.stacks.contains(&stack)
    }

    fn is_address(&self, value: Value) -> bool {
        self.objects_at(value.number, value).next().is_some()
    }

    /// The objects that hold `address`, for a pointer that started from `start`.
    fn objects_at(&self, address: u32, start: Value) -> impl Iterator<Item = Range<u32>> {
        let globals = self.built.image.symbols.iter().map(|symbol| symbol.address..symbol.address + symbol.size);
        let allocation = self.history.mappings.contains(&start.calculation);
        let allocation = allocation.then(|| start.number..start.number.saturating_add(PAGE));
        globals.chain(self.locals.iter().cloned()).chain(allocation).filter(move |object| object.contains(&address))
    }
}
