//! Finding one function's annotation: walk it, fill the gaps, and walk again.
//!
//! The annotation starts with what the code suggests (`forecast`), and grows until the rules want no more.

use crate::forecast::Forecast;
use crate::layout::{Seen, lay_out, seen_by, starts_prologue};
use crate::rebuilders::Rebuilders;
use crate::schedule::{Function, Guess};
use aliasproof_isa::Reg;
use aliasproof_rules::{
    Annotation, Call, Checkable, Frame, Gap, Interface, Interfaces, Motion, Node, Number, Place, Rule, SlotAccess,
    Trace, Transfer, Value, conclude, walk,
};
use rustc_hash::FxHashSet;
use std::collections::BTreeSet;

/// The most walks of one function in one search.
const MOST_WALKS: usize = 200;

/// A walk that wants no more claims, but perhaps for callees.
pub(crate) struct Settled {
    pub trace: Trace,
    pub concluded: (Interface, Frame),
}

impl Settled {
    /// The callees whose interfaces were not known.
    pub fn missing(&self) -> impl Iterator<Item = u32> {
        self.trace.gaps.iter().filter_map(|gap| if let Gap::Callee(entry) = gap { Some(*entry) } else { None })
    }
}

/// What the search needs besides the annotation.
#[derive(Clone, Copy)]
pub(crate) struct Search<'a> {
    pub program: &'a Checkable<'a>,
    pub rebuilders: &'a Rebuilders,
    pub interfaces: &'a Interfaces<'a>,
}

impl Search<'_> {
    /// A first annotation of the function at `entry`, made before any callee has been checked. The function is
    /// walked for that only if it has a table of jumps, or if it jumps through any register and this `is_thorough`.
    pub fn start(&self, entry: u32, is_thorough: bool) -> Function {
        let (program, mut annotation) = (self.program, Annotation::default());
        let mut layout = lay_out(*self, entry, &Seen::default());
        let wants_constants = layout.jumps_indirectly || program.is_library();
        let is_independent = wants_constants && starts_prologue(program, entry);
        annotation.entry = entry;
        annotation.loops = std::mem::take(&mut layout.loops).into_iter().collect();
        annotation.blocks = std::mem::take(&mut layout.blocks);
        annotation.reads_constants = layout.jumps_indirectly || is_independent;
        annotation.needs_address = is_independent;
        if !(layout.has_table || (layout.jumps_indirectly && is_thorough)) {
            let (callees, calls) = (std::mem::take(&mut layout.callees), std::mem::take(&mut layout.returned_from));
            let (seems_to_return, layout) = (layout.returns, Some(Box::new(layout)));
            let guess = Guess { calls, layout, ..Guess::default() };
            return Function { annotation, callees, seems_to_return, guess, ..Function::default() };
        }
        let (mut trace, mut is_first) = (self.walk(&annotation), true);
        for _ in 0..MOST_WALKS {
            // Where another function seems to start after a call, the callee is more likely never to return.
            let calls: FxHashSet<u32> = trace.calls.iter().map(|call| call.site).collect();
            let is_doubtful =
                |from, to| calls.contains(&from) && (program.ends_function(from, to) || starts_prologue(program, to));
            trace.edges.retain(|(from, to)| !is_doubtful(*from, *to));
            trace.gaps.retain(|gap| {
                !matches!(*gap, Gap::Edge { from, to } if is_doubtful(from, to)) && *gap != Gap::RebuiltStack
            });
            let may_hide_code = trace.gaps.iter().any(|gap| matches!(gap, Gap::Edge { .. } | Gap::Loop(_)))
                || (layout.has_table
                    && is_first
                    && trace.gaps.iter().any(|gap| matches!(gap, Gap::Varies(..) | Gap::Exceeds(..))));
            // The layout took each call through a register to return, and may have closed loops by one that does not.
            let is_cut = |call: &Call| !call.returns && layout.passed_pointer_calls.contains(&call.site);
            let has_false_loops =
                std::mem::take(&mut is_first) && !annotation.loops.is_empty() && trace.calls.iter().any(is_cut);
            self.fill(&mut annotation, &trace, has_false_loops);
            if !bound_indexes(&mut annotation, &trace) && !may_hide_code {
                break;
            }
            trace = self.walk(&annotation);
        }
        let guessed = direct_calls(&trace);
        let callees: BTreeSet<u32> = guessed.iter().map(|(_, callee)| *callee).collect();
        let (interface, frame) = conclude(program, &annotation, &trace);
        if program.is_library() && frame.anchors.is_some() {
            self.share(&mut annotation, &frame, &BTreeSet::new());
        }
        let seems_to_return = trace.transfers.iter().any(|(_, transfer)| match *transfer {
            Transfer::Call(call) => trace.calls[call].tail,
            _ => *transfer == Transfer::Return,
        });
        let guess = Guess { calls: guessed, seen: seen_by(&trace), interface: Some(Box::new(interface)), layout: None };
        Function { annotation, callees: callees.into_iter().collect(), seems_to_return, guess, ..Function::default() }
    }

    /// Forgets what was found by following calls that turn out never to return, and foresees what no walk has shown.
    fn correct_guesses(&self, function: &mut Function) -> Forecast {
        let (Guess { calls, mut seen, mut layout, .. }, mut is_wrong) = (std::mem::take(&mut function.guess), false);
        for (site, callee) in calls {
            if (self.interfaces)(callee).is_some_and(|interface| !interface.returns) {
                is_wrong |= seen.insert(site, Default::default()).is_none_or(|followed| !followed.is_empty());
            }
        }
        let annotation = &mut function.annotation;
        // With no loop, the order is right whichever edges are left.
        if is_wrong && !annotation.loops.is_empty() {
            let layout = layout.insert(Box::new(lay_out(*self, annotation.entry, &seen)));
            annotation.loops = std::mem::take(&mut layout.loops).into_iter().collect();
            annotation.blocks = std::mem::take(&mut layout.blocks);
        }
        if is_wrong {
            annotation.incoming.clear();
        }
        layout.map(|layout| Forecast::make(*self, &layout, annotation)).unwrap_or_default()
    }

    fn walk(&self, annotation: &Annotation) -> Trace {
        walk(self.program, annotation, &|entry| (self.interfaces)(entry), None)
    }

    /// Brings `settled` up to date, when callees have only turned out to leak or return more of their inputs.
    pub fn refresh(&self, function: &mut Function, mut settled: Settled) -> Settled {
        settled.trace.update_leaks(&|entry| (self.interfaces)(entry));
        let (interface, frame) = conclude(self.program, &function.annotation, &settled.trace);
        let is_alike =
            (frame.anchors.is_some(), frame.open) == (settled.concluded.1.anchors.is_some(), settled.concluded.1.open);
        if is_alike && (self.program.rebuilder.is_none() || frame == settled.concluded.1) {
            return Settled { concluded: (interface, frame), ..settled };
        }
        self.settle(function)
    }

    /// Completes the annotation of `function`.
    pub fn settle(&self, function: &mut Function) -> Settled {
        let mut forecast = self.correct_guesses(function);
        let Function { annotation, pinned, .. } = function;
        let (mut walks, mut has_tidied) = (MOST_WALKS, false);
        loop {
            let trace = self.close_gaps(annotation, &mut forecast, &mut walks);
            let settled = Settled { concluded: conclude(self.program, annotation, &trace), trace };
            if settled.missing().next().is_some() {
                let (calls, seen) = (direct_calls(&settled.trace), seen_by(&settled.trace));
                function.guess = Guess { calls, seen, ..Guess::default() };
                return settled;
            } else if walks == 0 {
                return settled;
            }
            let mut changed = self.claim_own_address(annotation, &settled.trace);
            pinned.extend(spilled_addresses(&settled.trace));
            pinned.extend(counters(&settled.trace));
            let frame = &settled.concluded.1;
            let share = |annotation: &mut Annotation| self.share(annotation, frame, pinned);
            let is_corrected = forecast.share_again(annotation, frame, share);
            changed |= is_corrected.unwrap_or_else(|| frame.anchors.is_some() && share(annotation));
            if !has_tidied {
                has_tidied = true;
                changed |= unmark_steady_places(self.program, annotation, &settled.trace);
            }
            if !changed {
                return settled;
            }
        }
    }

    fn close_gaps(&self, annotation: &mut Annotation, forecast: &mut Forecast, walks: &mut usize) -> Trace {
        loop {
            let mut trace = self.walk(annotation);
            *walks = walks.saturating_sub(1);
            if *walks > 0 && forecast.take_back(self.program.abi, annotation, &trace) {
                // Any other gap may come of a claim too many, and would stay once it was filled.
                trace.gaps.retain(|gap| matches!(gap, Gap::Varies(..) | Gap::Forgets(_)));
                self.fill(annotation, &trace, false);
                continue;
            }
            // A callee that is not known yet seems to change registers that it may keep, a jump table's address among them.
            if trace.gaps.iter().any(|gap| matches!(gap, Gap::Callee(_))) {
                trace.gaps.retain(|gap| !matches!(gap, Gap::Varies(..) | Gap::Exceeds(..) | Gap::Descends(_)));
            }
            if trace.gaps.iter().all(|gap| matches!(gap, Gap::Callee(_)))
                && (*walks == 0 || !bound_indexes(annotation, &trace))
            {
                return trace;
            }
            if *walks == 0 {
                trace.give_up(annotation.entry, Rule::Settles);
                return trace;
            }
            self.fill(annotation, &trace, false);
        }
    }

    fn fill(&self, annotation: &mut Annotation, trace: &Trace, mut needs_layout: bool) {
        for gap in &trace.gaps {
            match *gap {
                Gap::Edge { .. } | Gap::Loop(_) => needs_layout = true,
                Gap::Varies(header, Place::Reg(reg)) => {
                    annotation.loops.entry(header).or_default().registers.insert(reg)
                }
                Gap::Varies(header, Place::Slot(start)) => {
                    annotation.loops.entry(header).or_default().slots.extend([start])
                }
                Gap::Spoiled(header, start) => annotation.loops.entry(header).or_default().spoiled.extend([start]),
                // No bound is as good as the greatest, which is not tried again.
                Gap::Exceeds(header, reg) => {
                    annotation.loops.entry(header).or_default().greatest.extend([(reg, u32::MAX)])
                }
                Gap::Descends(header) => annotation.loops.entry(header).or_default().stack_descends = true,
                Gap::Forgets(header) => annotation.loops.entry(header).or_default().forgets_tests = true,
                Gap::Incoming(used) => annotation.incoming.extend([used]),
                Gap::RebuiltStack => annotation.needs_rebuilt_stack = true,
                Gap::Callee(_) => {}
            }
        }
        if needs_layout {
            let layout = lay_out(*self, annotation.entry, &seen_by(trace));
            let mut known = std::mem::take(&mut annotation.loops);
            for (header, guess) in layout.loops {
                annotation.loops.insert(header, known.remove(&header).unwrap_or(guess));
            }
            annotation.blocks = layout.blocks;
            annotation.reads_constants |= layout.jumps_indirectly;
        }
    }

    /// A callee that needs its own address gets it from the GOT, which the caller finds from its own.
    fn claim_own_address(&self, annotation: &mut Annotation, trace: &Trace) -> bool {
        let is_needed = trace.faults.iter().any(|fault| fault.rule == Rule::OwnAddressPassed);
        let is_needed = is_needed && self.program.rebuilder.is_none();
        let claims = (is_needed, is_needed && starts_prologue(self.program, annotation.entry));
        let before = (annotation.reads_constants, annotation.needs_address);
        annotation.reads_constants |= claims.0;
        annotation.needs_address |= claims.1;
        before != (annotation.reads_constants, annotation.needs_address)
    }

    /// Lets pointers change whatever they may reach. Any other choice would be refused rather than be unsound.
    fn share(&self, annotation: &mut Annotation, frame: &Frame, pinned: &BTreeSet<i32>) -> bool {
        let mut shared = match self.program.rebuilder {
            Some(_) => frame.exposed.clone(),
            None => i32::MIN..if frame.open { i32::MAX } else { 0 },
        };
        if !annotation.shared.is_empty() {
            shared = shared.start.min(annotation.shared.start)..shared.end.max(annotation.shared.end);
        }
        let private = &frame.saves | pinned;
        let changed = (&shared, &private) != (&annotation.shared, &annotation.private) && !shared.is_empty();
        (annotation.shared, annotation.private) = (shared, private);
        changed
    }
}

/// The shared slots that an unresolved jump or a lost stack pointer gets an address from. They are more likely to be
/// spills than objects, and the rules will tell.
fn spilled_addresses(trace: &Trace) -> Vec<i32> {
    const MOST_VALUES: usize = 256;
    let values = &trace.values;
    let is_address = |value: Value| match values.number(value) {
        Number::Known(number) => number > 0xfff,
        number => number != Number::Unknown,
    };
    let (mut open, mut seen, mut slots) = (trace.unfollowed.clone(), FxHashSet::default(), Vec::new());
    while let Some(value) = open.pop().filter(|_| seen.len() < MOST_VALUES * trace.unfollowed.len()) {
        match *values.node(value) {
            _ if !seen.insert(value) => {}
            Node::Shared { offset, stored } => {
                let is_spill = is_address(stored) || trace.alternatives(stored).any(is_address);
                slots.extend(is_spill.then_some(offset));
                open.push(stored);
            }
            Node::Offset(base, _) => open.push(base),
            Node::Calc(_, left, right) => open.extend([left, right]),
            Node::Loaded { access, .. } => open.push(trace.accesses[access as usize].address),
            _ => open.extend(trace.alternatives(value)),
        }
    }
    slots
}

/// Where an unresolved jump's index changes round a loop, claims that it keeps the bound that it enters with. It tells
/// whether there was such a one.
fn bound_indexes(annotation: &mut Annotation, trace: &Trace) -> bool {
    const DEPTH: u32 = 6;
    let (mut open, mut is_changed): (Vec<_>, _) = (trace.unfollowed.iter().map(|value| (*value, 0)).collect(), false);
    while let Some((value, depth)) = open.pop() {
        match *trace.values.node(value) {
            _ if depth == DEPTH => {}
            Node::Offset(base, _) => open.push((base, depth + 1)),
            Node::Calc(_, left, right) => open.extend([(left, depth + 1), (right, depth + 1)]),
            Node::Loaded { access, .. } => open.push((trace.accesses[access as usize].address, depth + 1)),
            Node::Varying { header, index } => {
                let (header, varying) =
                    (&trace.loops[header as usize], &trace.loops[header as usize].places[index as usize]);
                let (Place::Reg(reg), greatest @ 1..0x1000) =
                    (varying.place, trace.greatest(varying.initial, header.guard))
                else {
                    continue;
                };
                annotation.loops.entry(header.address).or_default().greatest.entry(reg).or_insert_with(|| {
                    is_changed = true;
                    greatest
                });
            }
            _ => {}
        }
    }
    is_changed
}

/// The shared slots that count, and that an address is indexed by. Unoptimised code keeps its counters so.
fn counters(trace: &Trace) -> Vec<i32> {
    const DEPTH: u32 = 4;
    let values = &trace.values;
    let counts = |store: &SlotAccess| {
        let Motion::Store(value) = store.motion else { return false };
        let Node::Offset(old, _) = *values.node(value) else { return false };
        matches!(*values.node(old), Node::Shared { offset, .. } if offset == store.bytes.start)
    };
    let counting: Vec<i32> =
        trace.slot_accesses.iter().filter(|store| counts(store)).map(|store| store.bytes.start).collect();
    let accesses = trace.accesses.iter().take_while(|_| !counting.is_empty());
    let (mut open, mut slots): (Vec<_>, _) = (accesses.map(|access| (access.base, 0)).collect(), Vec::new());
    while let Some((value, depth)) = open.pop() {
        match *values.node(value) {
            Node::Shared { offset, .. } if depth > 0 && counting.contains(&offset) => slots.push(offset),
            Node::Offset(base, _) if depth < DEPTH => open.push((base, depth + u32::from(depth > 0))),
            Node::Calc(_, left, right) if depth < DEPTH => open.extend([(left, depth + 1), (right, depth + 1)]),
            _ => {}
        }
    }
    slots
}

/// Takes back the marks that an earlier guess at a callee made needless, where that can tell more of a value.
fn unmark_steady_places(program: &Checkable, annotation: &mut Annotation, trace: &Trace) -> bool {
    let abi = program.abi;
    let is_exact = |value: Value| match *trace.values.node(value) {
        Node::Entry(Place::Reg(reg)) if reg == abi.link || abi.preserved.contains(reg) => true,
        Node::Varying { .. } | Node::Offset(..) if !program.is_library() => true,
        _ => trace.values.number(value) != Number::Unknown,
    };
    let mut steady: Vec<(u32, Reg, Value)> = Vec::new();
    for header in &trace.loops {
        for varying in &header.places {
            let Place::Reg(reg) = varying.place else { continue };
            let source = match varying.next.iter().all(|next| *next == varying.value) {
                true => Some(varying.initial),
                // A register that is saved and restored in an inner loop seems to change in the outer ones too.
                false => (reg == abi.link || abi.preserved.contains(reg))
                    .then(|| only_source(trace, varying.value))
                    .flatten(),
            };
            steady.extend(source.map(|source| (header.address, reg, source)));
        }
    }
    let is_worth_it = steady.iter().any(|(.., initial)| is_exact(*initial));
    for (header, reg, _) in steady.into_iter().filter(|_| is_worth_it) {
        annotation.loops.entry(header).and_modify(|claims| claims.registers = claims.registers.without(reg));
    }
    is_worth_it
}

/// The one value that all paths into a join or a varying place bring, if a short search finds that there is one.
pub(crate) fn only_source(trace: &Trace, value: Value) -> Option<Value> {
    const MOST_MERGES: usize = 128;
    let (mut merges, mut next, mut source) = (vec![value], 0, None);
    while let Some(&merge) = merges.get(next) {
        next += 1;
        for input in trace.alternatives(merge) {
            if !matches!(trace.values.node(input), Node::Join(_) | Node::Varying { .. }) {
                (*source.get_or_insert(input) == input).then_some(())?;
            } else if !merges.contains(&input) {
                merges.push(input);
            }
        }
        (merges.len() <= MOST_MERGES).then_some(())?;
    }
    source
}

/// Each call to a function of the input, with that function.
fn direct_calls(trace: &Trace) -> Vec<(u32, u32)> {
    let calls = trace.calls.iter().flat_map(|call| call.callees.iter().map(|callee| (call.site, *callee)));
    calls.filter_map(|(site, callee)| Some((site, callee.entry()?))).collect()
}
