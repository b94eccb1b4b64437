//! What a walk shows of a function as a whole: its interface, and which parts of its frame pointers can reach.
//!
//! The interface covers all that the function does to its caller. A frame is reached by pointers only if one of its
//! addresses goes anywhere but into a slot access; it is open if that pointer may go on into the caller's frame.

use crate::{
    Annotation, Call, Checkable, Inputs, Interface, Motion, Node, Number, Place, Returned, Trace, Transfer, Value,
    stands_alone,
};
use aliasproof_isa::{Alu, Reg, RegSet};
use std::collections::BTreeSet;
use std::ops::Range;

/// The layout of a frame, in distances from the entry stack pointer.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Frame {
    /// The lowest and highest frame addresses that go anywhere but into a slot access, if any does.
    pub anchors: Option<(i32, i32)>,
    /// The words that only ever save the link, the stack pointer, the global pointer or a callee-saved register.
    /// No local object holds one.
    pub saves: BTreeSet<i32>,
    /// Whether a pointer into this frame may go on into the caller's.
    pub open: bool,
    /// The bytes that the frame's objects lie among.
    pub exposed: Range<i32>,
    /// The lowest byte of the frame.
    pub lowest: i32,
    /// Below this, callees or `alloca` may be using the stack.
    pub floor: i32,
    /// The floor as a distance from a stack pointer that was lowered by an unknown amount.
    pub carved_floor: i32,
    /// Each instruction that lowers it so, with the least amount, and the height before if that is exact.
    pub carvings: Vec<(u32, u32, Option<i32>)>,
}

impl Frame {
    /// Whether a pointer that is not followed may reach any of `bytes`.
    pub fn exposes(&self, bytes: &Range<i32>) -> bool {
        let within = bytes.start.max(self.exposed.start)..bytes.end.min(self.exposed.end);
        let has_object = || (within.start & !3..within.end).step_by(4).any(|word| !self.saves.contains(&word));
        (self.open && bytes.end > 0 && self.exposed.end <= 0) || (!within.is_empty() && has_object())
    }
}

/// What a value's number may derive from: inputs, and frame addresses from `lowest` to `highest`.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Origin {
    inputs: Inputs,
    lowest: i32,
    highest: i32,
}

impl Origin {
    const NONE: Origin = Origin { inputs: Inputs::NONE, lowest: i32::MAX, highest: i32::MIN };

    fn anchor(height: i32) -> Origin {
        Origin { inputs: Inputs::NONE, lowest: height, highest: height }
    }

    fn union(self, other: Origin) -> Origin {
        let (lowest, highest) = (self.lowest.min(other.lowest), self.highest.max(other.highest));
        Origin { inputs: self.inputs.union(other.inputs), lowest, highest }
    }
}

/// The set of values that leak. Those that each general register returns are the sets before it.
const LEAKED: usize = 32;

/// The origin of each set of values, given each member with its set. Each value hands on to its operands the sets that
/// derive from it, newest first, so that only a loop has a value looked at again.
fn origins(trace: &Trace, members: impl Iterator<Item = (usize, Value)>) -> [Origin; LEAKED + 1] {
    let (mut origins, mut users) = ([Origin::NONE; LEAKED + 1], vec![0u64; trace.values.all().len()]);
    members.for_each(|(set, value)| users[value.index()] |= 1 << set);
    let mut again = Vec::new();
    for newest in trace.values.all().rev() {
        let mut next = Some(newest).filter(|value| users[value.index()] != 0);
        while let Some(value) = next.take().or_else(|| again.pop()) {
            let (sets, (own, has_more)) = (users[value.index()], own_origin(trace, value));
            let mut rest = if own == Origin::NONE { 0 } else { sets };
            while let Some(origin) = origins.get_mut(rest.trailing_zeros() as usize) {
                (*origin, rest) = (origin.union(own), rest & (rest - 1));
            }
            if has_more {
                trace.operands(value, |operand| {
                    if operand >= newest && sets & !users[operand.index()] != 0 {
                        again.push(operand);
                    }
                    users[operand.index()] |= sets;
                });
            }
        }
    }
    origins
}

/// What `value` derives from by itself, and whether it derives from its operands too.
fn own_origin(trace: &Trace, value: Value) -> (Origin, bool) {
    let values = &trace.values;
    match (values.number(value), values.node(value)) {
        (Number::Stack(height), _) => (Origin::anchor(height), false),
        (Number::Known(_), _) | (_, Node::Calc(Alu::Set(_), ..)) => (Origin::NONE, false),
        (_, &Node::Entry(place)) => (Origin { inputs: Inputs::of(place), ..Origin::NONE }, false),
        // In `(sp + index) + distance` it is the distance that picks the object.
        (_, &Node::Offset(base, distance)) if let Node::Calc(Alu::Add, left, right) = *values.node(base) => {
            let indexed = values.number(left).height().or(values.number(right).height());
            (indexed.map_or(Origin::NONE, |height| Origin::anchor(height.saturating_add(distance as i32))), true)
        }
        _ => (Origin::NONE, true),
    }
}

/// Whether a callee that gets `value` can reach only the caller's frame by it, since this function's is gone.
fn hands_on_frame(trace: &Trace, call: &Call, value: Value) -> bool {
    call.tail && value == trace.entry_stack
}

/// All that is used as a pointer or goes where it is not followed: values, and words of the caller's frame.
fn leaked(trace: &Trace, annotation: &Annotation) -> (Vec<Value>, Inputs) {
    let mut blurred: Vec<_> = trace.blurred.iter().flat_map(|bytes| bytes.start - 3..bytes.end).collect();
    blurred.sort_unstable();
    let is_blurred = |start: &i32| blurred.binary_search(start).is_ok();
    let mut values = trace.sinks.clone();
    values.extend(trace.accesses.iter().map(|access| access.address));
    for call in &trace.calls {
        values.extend(call.inputs(call.leaks).filter(|value| !hands_on_frame(trace, call, *value)));
    }
    values.extend(trace.open_jumps.iter().map(|jump| jump.target));
    values.extend(trace.slot_accesses.iter().filter_map(|access| match access.motion {
        Motion::Store(value) if is_blurred(&access.bytes.start) => Some(value),
        _ => None,
    }));
    let incoming = annotation.incoming.iter().flat_map(|used| used.words()).map(|bytes| bytes.start);
    (values, incoming.filter(is_blurred).map(|start| Inputs::of(Place::Slot(start))).fold(Inputs::NONE, Inputs::union))
}

/// The interface and the frame of a function that has been walked.
pub fn conclude(program: &Checkable, annotation: &Annotation, trace: &Trace) -> (Interface, Frame) {
    let (leaked, inputs) = leaked(trace, annotation);
    // The callers of a function that stands alone are blocked, whatever it leaves in its temporaries.
    let followed = match stands_alone(program, trace) {
        true => program.abi.outputs.union(program.abi.preserved).union(trace.preserved),
        false => RegSet::ALL,
    };
    let followed = followed.intersection(RegSet::GENERAL);
    let results = trace.returns.iter().flat_map(|regs| followed.iter().map(|reg| (reg.index(), regs[reg.index()])));
    let origins = origins(trace, results.chain(leaked.into_iter().map(|value| (LEAKED, value))));
    let leaked = origins[LEAKED].union(Origin { inputs, ..Origin::NONE });
    let frame = frame(program, trace, (leaked.lowest <= leaked.highest).then_some((leaked.lowest, leaked.highest)));
    let callers_frame = |reached: bool| if reached { Inputs::of(Place::Reg(program.abi.stack)) } else { Inputs::NONE };
    let result = |index: usize| origins[index].inputs.union(callers_frame(origins[index].highest >= 0));
    let depth_of = |call: &Call| match stack_at(program, trace, call) {
        Number::Stack(height) => call.depth?.checked_add(height.unsigned_abs()),
        Number::Known(_) => call.depth,
        Number::Below(_) | Number::Unknown => None,
    };
    // Carved space, a stack that falls round a loop and a choice of heights leave only a bound on the stack pointer.
    let is_exact = trace.levels.iter().all(|level| matches!(trace.values.number(*level), Number::Stack(_)));
    let own_depth = is_exact.then_some(frame.lowest.unsigned_abs());
    let interface = Interface {
        returns: !trace.returns.is_empty(),
        preserved: trace.preserved,
        returned: (1..32).map(Reg).filter_map(|reg| Some((reg, returned(program, trace, reg)?))).collect(),
        leaks: leaked.inputs.union(callers_frame(frame.open)),
        results: std::array::from_fn(result),
        reads: annotation.incoming.clone(),
        writes: trace.written_above.clone(),
        always_writes: trace.always_written.clone().unwrap_or_default(),
        needs_address: annotation.needs_address,
        needs_rebuilt_stack: annotation.needs_rebuilt_stack,
        depth: own_depth.and_then(|own| trace.calls.iter().try_fold(own, |most, call| Some(most.max(depth_of(call)?)))),
    };
    // The function is refused. Its callers are followed as if the rest of it kept the convention.
    let is_cut_short = trace.transfers.iter().any(|(_, transfer)| *transfer == Transfer::Unresolved)
        && trace.faults.iter().all(|fault| !fault.rule.loses_stack());
    (if is_cut_short { interface.merged(&program.convention) } else { interface }, frame)
}

fn returned(program: &Checkable, trace: &Trace, reg: Reg) -> Option<Returned> {
    let of = |value: Value| match (trace.values.node(value), trace.values.number(value)) {
        _ if value == trace.entry_stack => Some(Returned::Copy(program.abi.stack)),
        (&Node::Entry(Place::Reg(source)), _) if source.is_general() => Some(Returned::Copy(source)),
        (_, Number::Stack(height)) if height >= 0 => Some(Returned::Stack(height)),
        _ => None,
    };
    let mut all = trace.returns.iter().map(|regs| of(regs[reg.index()]));
    let first = all.next().filter(|_| !trace.preserved.contains(reg))?;
    first.filter(|_| all.all(|other| other == first))
}

pub(crate) fn stack_at(program: &Checkable, trace: &Trace, call: &Call) -> Number {
    trace.values.number(call.regs[program.abi.stack.index()])
}

fn frame(program: &Checkable, trace: &Trace, mut anchors: Option<(i32, i32)>) -> Frame {
    let abi = program.abi;
    let saves = saves(program, trace);
    let stored_at = |wanted: Value| {
        let stores = trace.slot_accesses.iter().filter(move |access| access.motion == Motion::Store(wanted));
        stores.map(|access| access.bytes.start)
    };
    let (mut open, mut exposed) = (false, 0..0);
    if let Some((lowest, highest)) = anchors {
        let spills_arguments =
            || abi.arguments.last().is_some_and(|last| stored_at(Value::entry(*last)).any(|at| at == -4));
        let in_variadic_area = highest >= -(abi.variadic_area as i32) && spills_arguments();
        open = highest >= 0 || (in_variadic_area && saves.range(highest..0).next().is_none());
        let saved_stack = stored_at(trace.entry_stack).filter(|at| *at >= highest && saves.contains(at)).min();
        let top = if open { i32::MAX } else { saved_stack.unwrap_or(0).min(0) };
        exposed = outgoing_top(program, trace).filter(|bottom| *bottom <= lowest).unwrap_or(i32::MIN)..top;
    }
    let is_handed_on = |call: &Call| call.inputs(call.leaks).any(|value| hands_on_frame(trace, call, value));
    if trace.calls.iter().any(is_handed_on) {
        open = true;
        anchors = Some(anchors.map_or((0, 0), |(lowest, highest)| (lowest.min(0), highest.max(0))));
    }
    let deep_calls = || trace.calls.iter().filter(|call| call.uses_stack && !call.tail);
    let heights = deep_calls().filter_map(|call| stack_at(program, trace, call).height());
    let carved_from = || trace.carvings.iter().map(|carving| carving.from);
    let stacks = deep_calls().map(|call| call.regs[abi.stack.index()]).chain(carved_from());
    let carved = stacks.filter(|stack| matches!(trace.values.number(*stack), Number::Below(_)));
    let exact = |stack| if let Number::Stack(height) = trace.values.number(stack) { Some(height) } else { None };
    Frame {
        anchors,
        saves,
        open,
        exposed,
        lowest: trace.lowest.min(anchors.map_or(0, |(lowest, _)| lowest)),
        floor: heights
            .chain(carved_from().filter_map(|from| trace.values.number(from).height()))
            .max()
            .unwrap_or(i32::MIN),
        carvings: trace.carvings.iter().map(|carving| (carving.site, carving.least, exact(carving.from))).collect(),
        carved_floor: carved.map(|stack| above_carving(trace, stack)).max().unwrap_or(i32::MIN),
    }
}

fn saves(program: &Checkable, trace: &Trace) -> BTreeSet<i32> {
    let (abi, values) = (program.abi, &trace.values);
    let is_saved = |reg: Reg| reg == abi.link || abi.preserved.contains(reg);
    let (mut saves, mut others) = (BTreeSet::new(), Vec::new());
    for access in &trace.slot_accesses {
        let Motion::Store(value) = access.motion else { continue };
        let is_save = match *values.node(value) {
            _ if access.spelling.offset == 0 && matches!(values.node(access.spelling.base), Node::Rebuilt(_)) => false,
            _ if value == trace.entry_stack => true,
            Node::Entry(Place::Reg(reg)) => (is_saved(reg) || Some(reg) == abi.global) && trace.changed.contains(reg),
            _ => access.saves_global && matches!(values.number(value), Number::Known(_)),
        };
        if is_save && access.bytes.start % 4 == 0 {
            saves.insert(access.bytes.start);
        } else {
            others.push(&access.bytes);
        }
    }
    for bytes in others {
        saves.remove(&(bytes.start & !3));
        saves.remove(&((bytes.end - 1) & !3));
    }
    saves
}

/// The top of the area where the deepest calls pass their arguments.
fn outgoing_top(program: &Checkable, trace: &Trace) -> Option<i32> {
    let areas = trace.calls.iter().filter_map(|call| match stack_at(program, trace, call) {
        Number::Stack(height) => Some((-height, height + call.reach.max(program.abi.home_area as i32))),
        _ => None,
    });
    areas.max().map(|(_, top)| top)
}

/// How far a stack pointer is above the carved one that it derives from; 0 if that is not plain.
pub fn above_carving(trace: &Trace, mut stack: Value) -> i32 {
    let mut distance = 0i32;
    loop {
        match *trace.values.node(stack) {
            Node::Offset(base, offset) => (stack, distance) = (base, distance.wrapping_add(offset as i32)),
            Node::Calc(Alu::Sub, base, size) if let Number::Known(size) = trace.values.number(size) => {
                (stack, distance) = (base, distance.wrapping_sub(size as i32));
            }
            Node::Carved { .. } => return distance,
            _ => return distance.max(0),
        }
    }
}
