//! The addresses of code that a function makes and lets go: stores, passes or returns.
//!
//! Code outside the input may start any of them. No symbol is needed for that, so none can hide one. A number that is
//! made in another way, as from bits or bytes, is not seen, and the report lists the entries that outside code may use.

use crate::walk::PAGE;
use crate::{Call, Checkable, Motion, Node, Number, Trace, Value, induction};
use aliasproof_isa::{Alu, Op};

/// The most different distances that are added to one value.
const MOST_DISTANCES: u8 = 8;
/// The most words that are read of a table of distances.
const LONGEST_TABLE: usize = 1 << 12;

pub(crate) fn escaped_code(program: &Checkable, trace: &Trace) -> Vec<u32> {
    let values = &trace.values;
    let passed = trace.calls.iter().flat_map(|call| call.inputs(call.leaks));
    let lent = trace.accesses.iter().filter(|access| access.motion == Motion::Lend).map(|access| access.address);
    let returned = trace.returns.iter().flat_map(|regs| program.abi.results.iter().map(|reg| regs[reg.index()]));
    let mut open: Vec<(Value, u32)> =
        trace.sinks.iter().copied().chain(passed).chain(returned).chain(lent).map(|value| (value, 0)).collect();
    let (mut seen, mut escaped) = (vec![(0, 0); values.all().len()], Vec::new());
    while let Some((value, distance)) = open.pop() {
        let (visits, latest) = seen[value.index()];
        seen[value.index()] = (MOST_DISTANCES.min(visits + u8::from(visits == 0 || latest != distance)), distance);
        match (values.number(value).plus(distance), values.node(value)) {
            _ if visits == MOST_DISTANCES || (visits > 0 && latest == distance) => {}
            (Number::Known(address), _) => {
                let is_code = program.has_code(address) && is_address(program, trace, value, distance);
                escaped.extend((is_code && !is_return_address(program, trace, address)).then_some(address));
            }
            (Number::Unknown, &Node::Calc(Alu::Add, left, right)) => {
                let sums = [(left, right), (right, left)];
                escaped.extend(sums.into_iter().flat_map(|sum| at_distances(program, trace, sum)));
            }
            (Number::Stack(_), _) | (_, Node::Calc(..) | Node::Opaque { .. }) => {}
            (_, &Node::Offset(base, by)) => open.push((base, distance.wrapping_add(by))),
            _ => trace.operands(value, |operand| open.push((operand, distance))),
        }
    }
    escaped
}

/// Whether a call comes back to `address`, where no function is known to start.
fn is_return_address(program: &Checkable, trace: &Trace, address: u32) -> bool {
    let link = |call: &Call| trace.values.number(call.regs[program.abi.link.index()]);
    !program.is_named_start(address) && trace.calls.iter().any(|it| it.returns && link(it) == Number::Known(address))
}

/// Whether `value` plus `distance`, which falls in the code, is an address. A small number may fall there by chance.
fn is_address(program: &Checkable, trace: &Trace, mut value: Value, distance: u32) -> bool {
    let (image, values) = (program.image, &trace.values);
    let address = values.number(value).known().unwrap_or(0).wrapping_add(distance);
    let is_sum = distance != 0 || !matches!(values.node(value), Node::Const(_));
    if let Node::Calc(..) | Node::Join(_) = values.node(value)
        && address != 0
        && program.is_named_start(address)
    {
        return true;
    }
    while let Node::Offset(base, _) | Node::Calc(_, base, _) = *values.node(value) {
        value = base;
    }
    let is_loaded = || matches!(image.instruction(values.site(value)).map(|made| made.op), Some(Op::Load { .. }));
    match values.number(value).known() {
        _ if !program.is_library() && !image.relocatable => {
            is_sum || address > 0xffff || (address >= PAGE && program.is_named_start(address))
        }
        // What a relocation makes, the file lists. A library works any other address out from its own place.
        Some(start) if program.is_own_place(start, values.site(value)) => true,
        _ if image.relocatable => is_sum && program.is_named_start(address),
        _ => is_sum && is_loaded() && (distance == 0 || program.is_named_start(address)),
    }
}

/// The code that a table of distances leads to, if `distance` is loaded from one. Each counts from `base`, or if that is
/// not known, from its own word.
fn at_distances(program: &Checkable, trace: &Trace, (base, distance): (Value, Value)) -> Vec<u32> {
    let values = &trace.values;
    let Node::Loaded { access, width: 4, .. } = *values.node(distance) else { return Vec::new() };
    let table = match induction::split(trace, trace.accesses[access as usize].address) {
        (None, address) => Some(address),
        (Some(sum), offset) if let Node::Calc(Alu::Add, left, right) = *values.node(sum) => {
            values.number(left).known().or(values.number(right).known()).map(|start| start.wrapping_add(offset))
        }
        _ => None,
    };
    let target = |at: u32| Some(program.image.word(at)?.wrapping_add(values.number(base).known().unwrap_or(at)));
    let words = table.into_iter().flat_map(|start| (start..u32::MAX).step_by(4)).take(LONGEST_TABLE);
    // With no symbol to go by, it takes a table whose distances plainly count from itself.
    let is_relative =
        !program.is_library() || values.number(base).known() == table || base == trace.accesses[access as usize].base;
    let targets = words.map_while(|at| target(at).filter(|address| program.has_code(*address)));
    targets.filter(|address| is_relative || program.is_named_start(*address)).collect()
}
