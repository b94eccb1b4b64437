//! The bytes of a frame or of carved space that are certainly written when a pointer into it is used or handed on.
//!
//! They are those of the stores that every path has made: to slots, by callees that always make them, and in the rounds
//! of a loop that has run to its count. A load through a pointer reads only written bytes if they are written at each
//! [exposure](crate::exposure) that it may come from.

use crate::guard::{Deed, Test};
use crate::trace::Header;
use crate::{Guard, Lifter, Node, Number, Reach, Root, Summary, Touch, Value, induction, merged};
use aliasproof_isa::{Alu, Compare};
use std::ops::Range;
use std::sync::Arc;

/// The most deeds, tests and bytes that are looked at for one point.
const EFFORT: usize = 1 << 12;
/// The most points of one function that are looked at.
const MOST_POINTS: usize = 256;
/// How many operations below an address a counter is looked for.
const DEPTH: u32 = 6;

/// Bytes, as ranges that are apart and in order.
pub(crate) type Written = Vec<Range<i64>>;

/// The number `start + step × round`, counted from a stack pointer `stacks` times.
#[derive(Clone, Copy)]
struct Line {
    stacks: u32,
    start: i32,
    step: i32,
}

impl Lifter<'_> {
    /// The bytes of `root`, which is in the function's stack, that are written where `guard` holds.
    pub(crate) fn written(&mut self, root: Root, guard: Guard) -> Arc<Written> {
        let trace = self.trace;
        let carving = trace.carvings.iter().find(|it| matches!(root, Root::Carved { site, .. } if site == it.site));
        let key = (carving.map_or(trace.entry_stack, |carving| carving.value), guard);
        if !self.written.contains_key(&key) {
            let written = if self.written.len() < MOST_POINTS { self.written_at(key.0, guard) } else { Vec::new() };
            self.written.insert(key, Arc::new(written));
        }
        self.written[&key].clone()
    }

    /// Distances from `base`, which is the entry stack pointer or a carved one.
    fn written_at(&self, base: Value, guard: Guard) -> Written {
        let (trace, mut bytes) = (self.trace, Vec::new());
        let lowest = i64::from(if base == trace.entry_stack { trace.released } else { 0 });
        // The stores of some rounds, which are one range if there is no gap between them.
        let mut write = |Line { start, step, .. }: Line, width: u32, rounds: Range<u32>| {
            let at = |round: u32| i64::from(start) + i64::from(step) * i64::from(round);
            let mut add =
                |one: i64, other: i64| bytes.push(one.min(other).max(lowest)..one.max(other) + i64::from(width));
            match step.unsigned_abs() <= width {
                true => rounds.clone().last().into_iter().for_each(|last| add(at(rounds.start), at(last))),
                false => rounds.take(EFFORT).take_while(|_| self.spend()).for_each(|round| add(at(round), at(round))),
            }
        };
        let deeds = |list| trace.guards.deeds.items(list).take(EFFORT).take_while(|_| self.spend());
        for (_, deed) in deeds(guard.deeds) {
            if let (Deed::Put(index), true) = (deed, base == trace.entry_stack) {
                let slot = &trace.slot_accesses[index as usize].bytes;
                write(Line { stacks: 1, start: slot.start, step: 0 }, slot.len() as u32, 0..1);
            }
            for (line, width) in self.stores(deed, (base, None)) {
                write(line, width, 0..1);
            }
        }
        for (header, rounds) in
            trace.guards.tests.items(guard.tests).take(EFFORT).filter_map(|(_, test)| self.finished(test))
        {
            let Header { back_guards, guard: way_in, first_value, .. } = &trace.loops[header as usize];
            if base.index() >= *first_value {
                continue;
            }
            let each_round =
                back_guards.iter().map(|back| back.deeds).reduce(|one, other| trace.guards.deeds.common(one, other));
            // What follows the last round's top is done with the counters at their ends, if no more rounds can be made.
            let last = rounds..rounds + u32::from(self.rounds(header) == rounds);
            for (list, rounds) in [(each_round.unwrap_or(0), 0..rounds), (guard.deeds, last)] {
                let done = deeds(list).take_while(|(list, _)| *list > way_in.deeds);
                for (line, width) in done.flat_map(|(_, deed)| self.stores(deed, (base, Some(header)))) {
                    write(line, width, rounds.clone());
                }
            }
        }
        merged(bytes)
    }

    /// The stores that `deed` makes, each with its width, in terms of a stack pointer and the rounds of a loop.
    fn stores(&self, deed: Deed, terms: (Value, Option<u32>)) -> Vec<(Line, u32)> {
        let stores: Vec<(Value, i32, u32)> = match deed {
            Deed::Access(index) => {
                let access = &self.trace.accesses[index as usize];
                vec![(access.address, 0, access.stored())]
            }
            Deed::Call(index) => {
                self.callee_uses(index).map(|(passed, used)| (passed, used.distance, used.stored)).collect()
            }
            Deed::Put(_) => Vec::new(),
        };
        let in_frame = |(address, distance, width): (Value, i32, u32)| {
            let line = self.line(address, terms, 0).filter(|line| line.stacks == 1 && width > 0)?;
            Some((Line { start: line.start.wrapping_add(distance), ..line }, width))
        };
        stores.into_iter().filter_map(in_frame).collect()
    }

    fn line(&self, value: Value, (stack, of): (Value, Option<u32>), depth: u32) -> Option<Line> {
        let (values, line) = (&self.trace.values, |operand| self.line(operand, (stack, of), depth + 1));
        match (values.number(value), values.node(value)) {
            (Number::Known(number), _) => Some(Line { stacks: 0, start: number as i32, step: 0 }),
            (Number::Stack(start), _) => {
                (stack == self.trace.entry_stack).then_some(Line { stacks: 1, start, step: 0 })
            }
            _ if value == stack => Some(Line { stacks: 1, start: 0, step: 0 }),
            _ if depth == DEPTH => None,
            (_, &Node::Offset(base, by)) => line(base).map(|it| Line { start: it.start.wrapping_add(by as i32), ..it }),
            (_, &Node::Calc(Alu::Add, left, right)) => line(left).zip(line(right)).map(|(left, right)| Line {
                stacks: left.stacks + right.stacks,
                start: left.start.wrapping_add(right.start),
                step: left.step.wrapping_add(right.step),
            }),
            (_, &Node::Calc(Alu::ShiftLeft, left, right)) => {
                let (index, by) = (line(left).filter(|index| index.stacks == 0)?, values.number(right).known()?);
                Some(Line { stacks: 0, start: index.start.wrapping_shl(by), step: index.step.wrapping_shl(by) })
            }
            (_, &Node::Varying { header, index }) if Some(header) == of => {
                let varying = &self.trace.loops[header as usize].places[index as usize];
                let steps = induction::steps(self.trace, varying).filter(|steps| steps.min == steps.max)?;
                Some(Line { step: steps.by.unwrap_or(0).wrapping_mul(steps.min) as i32, ..line(varying.initial)? })
            }
            _ => None,
        }
    }

    /// The loop whose counter `test` finds at its end, with the least number of whole rounds that it has then made.
    fn finished(&self, test: Test) -> Option<(u32, u32)> {
        let trace = self.trace;
        test.underlying(&trace.values).both_ways().into_iter().find_map(|test| {
            let Node::Varying { header, .. } = *trace.values.node(induction::split(trace, test.left).0?) else {
                return None;
            };
            let goes_on = Test { compare: test.compare.negated(), ..test };
            let rounds = induction::failing_round(self.program, trace, &trace.loops[header as usize], goes_on)?;
            let holds_in = |round: u32| {
                let (counter, limit) = (
                    self.line(test.left, (trace.entry_stack, Some(header)), 0),
                    trace.values.number(test.right).known(),
                );
                let number = |line: Line| line.start.wrapping_add(line.step.wrapping_mul(round as i32)) as u32;
                counter.zip(limit).is_some_and(|(line, limit)| goes_on.compare.holds(number(line), limit))
            };
            let is_first = goes_on.compare == Compare::Ne || (holds_in(0) && holds_in(rounds.saturating_sub(1)));
            is_first.then_some((header, rounds))
        })
    }
}

impl Summary {
    /// Whether all that `load` reads of this function's carved space, or of its frame below the top, is written.
    pub(crate) fn has_written(&self, load: &Touch) -> bool {
        let Reach { root, ref bytes, phase, stride, width } = load.reach;
        let end = if let Some(Root::Frame(_)) = root { bytes.end.min(0) } else { bytes.end };
        let is_read = |byte: &i64| stride == 0 || (byte - phase).rem_euclid(stride.into()) < width.into();
        let has_all = |written: &Arc<Written>| {
            let has_each = || (bytes.start..end).filter(is_read).all(|byte| holds(written, byte..byte + 1));
            holds(written, bytes.start..end) || (end - bytes.start <= EFFORT as i64 && has_each())
        };
        let mut points: Vec<_> = self.exposures_of(load).filter_map(|exposure| exposure.written.as_ref()).collect();
        points.sort_unstable_by_key(|written| Arc::as_ptr(written));
        points.dedup_by_key(|written| Arc::as_ptr(written));
        bytes.start >= end || (!load.is_moved && !points.is_empty() && points.into_iter().all(has_all))
    }
}

fn holds(written: &Written, bytes: Range<i64>) -> bool {
    let first = written.partition_point(|range| range.end <= bytes.start);
    written.get(first).is_some_and(|range| range.start <= bytes.start && bytes.end <= range.end)
}
