//! Values that take equal steps round a loop, and how often the loop can go round.
//!
//! A loop makes at most so many rounds if every edge back is behind a test that a counter fails in that round. In
//! a library, its start and its limit lie in one part. A pointer scans if the only edge back is behind a test that the
//! bytes ahead of it are not zero.

use crate::guard::Test;
use crate::trace::{Header, Varying};
use crate::{Checkable, Node, Number, Trace, UNBOUNDED, Value};

use aliasproof_isa::{Alu, Compare};

/// The most values that are looked at between the top of a loop and one edge back.
const EFFORT: u32 = 200;

/// In one round, `+ by` is done from `min` to `max` times.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Steps {
    pub by: Option<u32>,
    pub min: u32,
    pub max: u32,
}

impl Steps {
    fn either(self, other: Steps) -> Option<Steps> {
        let agree = self.by.zip(other.by).is_none_or(|(ours, theirs)| ours == theirs);
        agree.then(|| Steps { by: self.by.or(other.by), min: self.min.min(other.min), max: self.max.max(other.max) })
    }

    /// The most steps in so many rounds.
    pub fn most_in(self, rounds: u32) -> u32 {
        if rounds == UNBOUNDED { UNBOUNDED } else { self.max.saturating_mul(rounds) }
    }
}

/// The steps that a place takes in each round, if it takes nothing but equal steps.
pub(crate) fn steps(trace: &Trace, varying: &Varying) -> Option<Steps> {
    any_of(varying.next.iter().map(|next| steps_from(trace, varying.value, *next, &mut { EFFORT })))
}

fn any_of(mut all: impl Iterator<Item = Option<Steps>>) -> Option<Steps> {
    let first = all.next().unwrap_or(Some(Steps { by: None, min: 0, max: 0 }))?;
    all.try_fold(first, |known, steps| known.either(steps?))
}

fn steps_from(trace: &Trace, top: Value, value: Value, effort: &mut u32) -> Option<Steps> {
    *effort = effort.checked_sub(1)?;
    match *trace.values.node(value) {
        _ if value == top => Some(Steps { by: None, min: 0, max: 0 }),
        Node::Offset(base, by) => {
            let before =
                steps_from(trace, top, base, effort).filter(|before| before.by.is_none_or(|same| same == by))?;
            Some(Steps { by: Some(by), min: before.min + 1, max: before.max + 1 })
        }
        Node::Varying { header, index }
            if let Some(initial) = trace.loops[header as usize].places[index as usize].steady() =>
        {
            steps_from(trace, top, initial, effort)
        }
        Node::Join(_) => any_of(trace.alternatives(value).map(|input| steps_from(trace, top, input, effort))),
        _ => None,
    }
}

/// A bound on a loop.
#[derive(Debug)]
pub(crate) struct Bound {
    /// The most times that control goes back to its top.
    pub rounds: u32,
    /// The tests that show it. Where one holds, fewer rounds than that have been made.
    pub guards: Vec<u32>,
}

/// The bound of a loop in which each edge back is behind a test that a counter is sure to fail.
pub(crate) fn bound(program: &Checkable, trace: &Trace, header: &Header) -> Bound {
    let unbounded = Bound { rounds: UNBOUNDED, guards: Vec::new() };
    let per_edge = header.back_guards.iter().map(|back| {
        let tests = trace.guards.latest(*back);
        let failing = |(guard, test): (u32, Test)| {
            let mut ways = test.underlying(&trace.values).both_ways().into_iter();
            Some((ways.find_map(|test| failing_round(program, trace, header, test))?, guard))
        };
        tests.filter_map(failing).min_by_key(|(round, _)| *round)
    });
    let Some(per_edge) = per_edge.collect::<Option<Vec<_>>>() else { return unbounded };
    // A test for inequality fails in one round only, so every edge must fail in the same one.
    match per_edge.first() {
        Some(&(rounds, _)) if per_edge.iter().all(|(round, _)| *round == rounds) => {
            Bound { rounds, guards: per_edge.into_iter().map(|(_, guard)| guard).collect() }
        }
        _ => unbounded,
    }
}

/// A round, counting from 0, in which `test` fails, if its left side is a counter and its right side stays the same.
pub(crate) fn failing_round(program: &Checkable, trace: &Trace, header: &Header, test: Test) -> Option<u32> {
    let (Some(counter), ahead) = split(trace, test.left) else { return None };
    let varying = header.places.iter().find(|varying| varying.value == counter)?;
    let each = steps(trace, varying).filter(|steps| steps.min == steps.max)?;
    let step = each.by?.wrapping_mul(each.min) as i32;
    let ((base, start), (limit_base, limit)) = (split(trace, varying.initial), split(trace, test.right));
    if base != limit_base || base.is_some_and(|base| base.index() >= header.first_value) {
        return None;
    }
    if base.is_none()
        && program.part(start) != program.part(limit)
        && program.part(limit.wrapping_sub(1)) != program.part(start)
    {
        return None;
    }
    let first = start.wrapping_add(ahead);
    let whole = u32::try_from((limit.wrapping_sub(first) as i32).checked_div(step)?).ok()?;
    [whole, whole + 1].into_iter().find(|round| {
        let reached = first.wrapping_add(round.wrapping_mul(step as u32));
        match base {
            None => !test.compare.holds(reached, limit),
            Some(_) => reached == limit && !test.compare.holds(0, 0),
        }
    })
}

/// A pointer that takes one step in each round of a loop, and only if the bytes `ahead` of it are not zero.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Scan {
    pub step: u32,
    pub ahead: u32,
    pub width: u8,
    /// The test of those bytes.
    pub test: u32,
    /// The values that its first position is the sum of.
    pub starts: [Value; 2],
}

/// The pointer, if there is one, that the loop's only edge back tests in that way.
pub(crate) fn scan(trace: &Trace, header: &Header) -> Option<(Value, Scan)> {
    let [back] = header.back_guards[..] else { return None };
    let counter = |value: Value| {
        let varying = header.places.iter().find(|varying| varying.value == value)?;
        Some((varying.initial, steps(trace, varying).filter(|steps| (steps.min, steps.max) == (1, 1))?.by?))
    };
    trace.guards.latest(back).find_map(|(guard, test)| {
        let test = test.underlying(&trace.values);
        let Node::Loaded { access, width, .. } = *trace.values.node(test.left) else { return None };
        (test.compare == Compare::Ne && test.right == Value::ZERO).then_some(())?;
        let (pointer, ahead) = split(trace, trace.accesses[access as usize].address);
        let (base, (start, step)) = match *trace.values.node(pointer?) {
            Node::Calc(Alu::Add, base, index) if base.index() < header.first_value => (base, counter(index)?),
            _ => (Value::ZERO, counter(pointer?)?),
        };
        Some((pointer?, Scan { step, ahead, width, test: guard, starts: [base, start] }))
    })
}

/// A value's number as that of a base plus a constant. A known number has no base.
pub(crate) fn split(trace: &Trace, mut value: Value) -> (Option<Value>, u32) {
    let mut distance = 0u32;
    for _ in 0..EFFORT {
        match (trace.values.number(value), trace.values.node(value)) {
            (Number::Known(number), _) => return (None, distance.wrapping_add(number)),
            (Number::Stack(height), _) => return (Some(trace.entry_stack), distance.wrapping_add(height as u32)),
            (_, &Node::Offset(base, offset)) => (value, distance) = (base, distance.wrapping_add(offset)),
            _ => break,
        }
    }
    (Some(value), distance)
}
