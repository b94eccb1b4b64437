//! The bytes of a frame or of carved space that are certainly written when a pointer into it is used or handed on.
//!
//! They are those of the stores that every path has made: to slots, by callees that always make them, and in the rounds
//! of a loop that has run to its count. A load through a pointer reads only written bytes if they are written wherever
//! its function makes it, and wherever a pointer that it can derive from is handed on.

use crate::guard::{Deed, Test};
use crate::trace::Header;
use crate::{Effect, Fact, Form, Guard, Lifter, Node, Number, Reach, Root, Shape, Touch, Value, induction};
use aliasproof_isa::{Alu, Compare};
use std::collections::BTreeSet;
use std::sync::Arc;

/// The most deeds, tests and bytes that are looked at for one point.
const EFFORT: usize = 1 << 12;
/// The most points of one function that are looked at.
const MOST_POINTS: usize = 256;
/// How many operations below an address a counter is looked for.
const DEPTH: u32 = 6;

/// A pointer into a frame, with the bytes that are written when it is loaded through or handed on.
#[derive(Debug)]
pub(crate) struct Exposure {
    root: Root,
    form: Form,
    is_load: bool,
    written: Arc<BTreeSet<i32>>,
}

/// The number `start + step × round`, counted from a stack pointer `stacks` times.
#[derive(Clone, Copy)]
struct Line {
    stacks: u32,
    start: i32,
    step: i32,
}

impl Lifter<'_> {
    /// Notes what `fact`, which holds where `guard` does, does with pointers into the function's own frame.
    pub(crate) fn expose(&mut self, fact: &Fact, guard: Guard) {
        let (form, is_load) = match fact {
            Fact::Access(access) if let Effect::Store(Some(value)) = &access.effect => (value, false),
            Fact::Access(access) if !access.writes() => (&access.address, true),
            Fact::Flow(flow) => (&flow.form, false),
            _ => return,
        };
        if self.is_refused() {
            return;
        }
        let (trace, function, mut roots) = (self.trace, self.annotation.entry, Vec::new());
        form.leaves(&mut |leaf| match *leaf.shape() {
            Shape::Root(root) if root.function() == Some(function) && !roots.contains(&root) => roots.push(root),
            _ => {}
        });
        for root in roots {
            let carving = trace.carvings.iter().find(|it| matches!(root, Root::Carved { site, .. } if site == it.site));
            let key = (carving.map_or(trace.entry_stack, |carving| carving.value), guard);
            if !self.written.contains_key(&key) {
                let is_known = self.written.len() < MOST_POINTS && !trace.is_tangled;
                self.written
                    .insert(key, Arc::new(if is_known { self.written_at(key.0, guard) } else { BTreeSet::new() }));
            }
            self.exposures.push(Exposure { root, form: form.clone(), is_load, written: self.written[&key].clone() });
        }
    }

    /// Distances from `base`, which is the entry stack pointer or a carved one.
    fn written_at(&self, base: Value, guard: Guard) -> BTreeSet<i32> {
        let (trace, mut bytes) = (self.trace, BTreeSet::new());
        let mut write = |start: i32, width: u32| bytes.extend((0..width as i32).map(|byte| start.wrapping_add(byte)));
        let deeds = |list| trace.guards.deeds.items(list).take(EFFORT);
        for (_, deed) in deeds(guard.deeds) {
            if let (Deed::Put(index), true) = (deed, base == trace.entry_stack) {
                let slot = &trace.slot_accesses[index as usize].bytes;
                write(slot.start, slot.len() as u32);
            }
            for (line, width) in self.stores(deed, (base, None)) {
                write(line.start, width);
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
                    let starts = rounds.clone().take(EFFORT).map(|round| line.step.wrapping_mul(round as i32));
                    starts.for_each(|distance| write(line.start.wrapping_add(distance), width));
                }
            }
        }
        bytes.split_off(if base == trace.entry_stack { &trace.released } else { &0 })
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
            let rounds = induction::failing_round(trace, &trace.loops[header as usize], goes_on)?;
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

/// Whether all that `load` reads of carved space, or of a frame below its top, is written.
pub(crate) fn is_written(load: &Touch, exposures: &[Exposure]) -> bool {
    let Reach { root, ref bytes, phase, stride, width } = load.reach;
    let end = if let Some(Root::Frame(_)) = root { bytes.end.min(0) } else { bytes.end };
    let is_read = |byte: &i64| stride == 0 || (byte - phase).rem_euclid(stride.into()) < width.into();
    let read = || (bytes.start..end).filter(is_read);
    let matters = |exposure: &&Exposure| match exposure.is_load {
        true => exposure.form == load.access.address,
        false => load.access.address.has_var() && may_lead_to(&exposure.form, &load.address),
    };
    let mut exposures = exposures.iter().filter(|it| Some(it.root) == root).filter(matters).peekable();
    let is_small = end - bytes.start <= 1 << 20;
    let has_all = |exposure: &Exposure| read().all(|byte| exposure.written.contains(&(byte as i32)));
    bytes.start >= end || (is_small && !load.is_moved && exposures.peek().is_some() && exposures.all(has_all))
}

/// Whether `address` may be calculated from `pointer`: the steps that both are sure to take from the root are the same.
fn may_lead_to(pointer: &Form, address: &Form) -> bool {
    match pointer.shape() {
        Shape::Either(all) => all.iter().any(|pointer| may_lead_to(pointer, address)),
        _ => first_steps(pointer).0.into_iter().zip(first_steps(address).0).all(|(ours, theirs)| ours == theirs),
    }
}

/// The different steps that a form is sure to start with, and whether it takes no others.
fn first_steps(form: &Form) -> (Vec<u32>, bool) {
    match *form.shape() {
        Shape::Root(_) => (Vec::new(), true),
        Shape::Step { ref from, by, count } => {
            let (mut steps, is_all) = first_steps(from);
            steps.extend((is_all && count.min > 0).then_some(by));
            (steps, is_all && count.min > 0)
        }
        Shape::Calc(Alu::Add, ref left, ref right)
            if !right.mentions(|_| true) && !right.has_var() && !right.has_entry() =>
        {
            (first_steps(left).0, false)
        }
        _ => (Vec::new(), false),
    }
}
