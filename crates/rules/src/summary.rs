//! All that is kept of a function once it has been checked.
//!
//! A fact that mentions an argument goes into the signature, and each caller states it again of what it passes. In a
//! recursion, or where there are too many, the arguments flow into variables and the facts are stated once, of those.

use crate::escape::escaped_code;
use crate::exposure::Exposure;
use crate::frame::stack_at;
use crate::gather::Gathered;

use crate::pace::{self, Use};
use crate::ranges::merged;
use crate::trace::Traps;
use crate::{
    Annotation, Callee, Checkable, Fact, Form, Frame, Interface, Lifter, Number, Place, Shape, Signatures, Targets,
    Trace, Transfer, Var, Violation,
};
use aliasproof_isa::{Reg, RegSet};
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

/// The most facts that a signature hands to each caller. Past that, the callers' arguments flow to the callee instead.
const LARGEST_SIGNATURE: usize = 24;

/// What a function does with what it is passed. Each call applies it to its own arguments.
#[derive(Clone, Debug)]
pub struct Signature {
    /// The facts that depend on the arguments.
    pub facts: Vec<Fact>,
    results: Vec<(Reg, Form)>,
    pub(crate) uses: Vec<Use>,
    preserved: RegSet,
    returns: bool,
}

impl Signature {
    /// What `reg` holds on return, if that is followed.
    pub(crate) fn result(&self, reg: Reg) -> Option<Form> {
        match self.results.iter().find(|(known, _)| *known == reg) {
            _ if !self.returns => Some(Shape::Either(Vec::new()).into()),
            _ if self.preserved.contains(reg) => Some(Shape::Entry(Place::Reg(reg)).into()),
            found => found.map(|(_, form)| form.clone()),
        }
    }

    /// The signature of a function that [`stands_alone`].
    pub fn refused(program: &Checkable, function: u32, interface: &Interface) -> Signature {
        let results = program.abi.results.iter().map(|&reg| (reg, Form::new(Shape::Lost, function)));
        Signature {
            facts: Vec::new(),
            results: results.collect(),
            uses: Vec::new(),
            preserved: interface.preserved,
            returns: interface.returns,
        }
    }

    /// The signature of a function in a recursion, which follows from its claimed interface alone.
    pub fn claimed(program: &Checkable, function: u32, interface: &Interface) -> Signature {
        let results = program.abi.results.iter().map(|&reg| (reg, Form::var(Var::Result { function, reg })));
        let facts = passed_places(program, interface).into_iter().map(|place| parameter_flow(function, place));
        Signature {
            facts: facts.collect(),
            results: results.collect(),
            uses: Vec::new(),
            preserved: interface.preserved,
            returns: interface.returns,
        }
    }
}

fn parameter_flow(function: u32, place: Place) -> Fact {
    Fact::flow(Var::Parameter { function, place }, Form::new(Shape::Entry(place), function))
}

/// The places whose values a function with this interface may use as pointers or return.
fn passed_places(program: &Checkable, interface: &Interface) -> BTreeSet<Place> {
    let abi = program.abi;
    let inputs = abi.results.iter().fold(interface.leaks, |inputs, reg| inputs.union(interface.results[reg.index()]));
    let regs = inputs
        .registers()
        .filter(|reg| *reg != abi.stack)
        .chain(abi.callee_address.filter(|_| interface.needs_address));
    let slots = interface.reads.iter().flat_map(|used| used.words()).map(|bytes| Place::Slot(bytes.start));
    regs.map(Place::Reg).chain(slots.filter(|slot| inputs.contains(*slot))).collect()
}

/// A function that has been checked.
#[derive(Debug)]
pub struct Summary {
    /// Its entry.
    pub entry: u32,
    /// What its callers' walks use.
    pub interface: Interface,
    /// What its callers apply to their arguments.
    pub signature: Signature,
    /// Its frame.
    pub frame: Frame,
    /// The functions that it calls.
    pub callees: Vec<u32>,
    /// The code that it reaches.
    pub reached: Vec<Range<u32>>,
    /// The same, block by block.
    pub(crate) blocks: Vec<Range<u32>>,
    /// The facts that do not depend on its arguments.
    pub facts: Vec<Fact>,
    /// What it returns in each register where that is followed, in terms of its arguments.
    pub results: Vec<(Reg, Form)>,
    /// The violations that need no other function.
    pub(crate) violations: Vec<Violation<'static>>,
    /// See [`Annotation::targets`].
    pub targets: BTreeMap<u32, Targets>,
    /// Each callee that uses this function's frame, with the stack pointer that it gets.
    pub(crate) lent_stacks: Vec<(u32, Form)>,
    /// The calls with a stack at a constant address: its top, a callee, and the most that it uses if that is known.
    pub(crate) fixed_stacks: Vec<(u32, Callee, Option<u32>)>,
    pub(crate) relied: Vec<(Range<u32>, u32)>,
    /// The calls to code that is taken on trust, each with whether it is taken to return.
    pub trusted_calls: Vec<(Callee, u32, bool)>,
    pub(crate) system_calls: Vec<(u32, Option<u32>)>,
    /// See [`Trace::allocations`].
    pub(crate) allocations: Vec<(u32, Option<u32>)>,
    /// The jumps that have several targets or claimed ones, each with how many.
    pub indirect_jumps: Vec<(u32, usize)>,
    /// Each instruction that has a fact, with another whose fact would be the same.
    pub twins: Vec<(u32, u32)>,
    /// In an executable, each instruction that uses a slot, with its bytes.
    pub slots: Vec<(u32, Range<i32>)>,
    /// Whether it calls the rebuilder.
    pub uses_rebuilder: bool,
    /// Whether it uses any slot.
    pub(crate) has_slots: bool,
    /// See [`Gathered::survivors`].
    pub(crate) survivors: Vec<(u32, Form)>,
    /// See [`Trace::released`].
    pub(crate) released: i32,
    /// In order of height.
    pub(crate) exposures: Vec<Exposure>,
    /// Whether it has a jump that was not followed.
    pub(crate) is_cut_short: bool,
    /// See [`Trace::labels`].
    pub(crate) labels: Vec<u32>,
    pub(crate) traps: Traps,
    /// See [`Lifter::late_use`].
    pub(crate) late_use: Option<u32>,
    /// The registers that it writes.
    pub(crate) changed: RegSet,
    pub(crate) needs_no_caller: bool,
    /// An access that may leave a slot with an owner below the stack pointer.
    pub(crate) litter: Option<u32>,
    /// The code addresses that it stores, passes or returns.
    pub escaped_code: Vec<u32>,
}

impl Summary {
    /// Whether it has a finding that needs no other function.
    pub fn is_refused(&self) -> bool {
        !self.violations.is_empty()
    }

    /// Sums up a walk without gaps, for which [`crate::conclude`] gave `concluded`.
    pub fn new<'a>(
        program: &'a Checkable<'a>,
        annotation: &'a Annotation,
        trace: &'a Trace,
        concluded: (Interface, Frame),
        signatures: &'a Signatures<'a>,
    ) -> Summary {
        let (entry, (interface, frame)) = (annotation.entry, concluded);
        let mut lifter = Lifter::new(program, annotation, trace, signatures);
        if stands_alone(program, trace) {
            lifter.called_from_outside = Some(frame.open);
        }
        let mut gathered = lifter.gather(&frame);
        let (twins, survivors) = (std::mem::take(&mut gathered.twins), std::mem::take(&mut gathered.survivors));
        let results = gathered.results.clone();
        let (signature, facts) = match stands_alone(program, trace) {
            true => (
                Signature::refused(program, entry, annotation.interface.as_ref().unwrap_or(&interface)),
                gathered.facts,
            ),
            false => split(program, annotation, &interface, gathered, pace::uses(trace)),
        };
        let (mut callees, mut trusted_calls) = (Vec::new(), Vec::new());
        let (mut lent_stacks, mut fixed_stacks) = (Vec::new(), Vec::new());
        for call in &trace.calls {
            for &callee in &call.callees {
                let Callee::Function(callee) = callee else {
                    trusted_calls.push((callee, call.site, call.returns));
                    continue;
                };
                callees.push(callee);
                if call.reach > 0 || call.leaks.contains(Place::Reg(program.abi.stack)) {
                    let stack = lifter.form(call.regs[program.abi.stack.index()]);
                    let is_closed = !stack.has_var() && !stack.has_entry();
                    let unknown = || Form::unknown(call.site);
                    let stack = if is_closed { stack } else { unknown() };
                    lent_stacks
                        .extend(stack.grounded(&Default::default(), false).into_iter().map(|stack| (callee, stack)));
                }
            }
            if let (Number::Known(top), true) = (stack_at(program, trace, call), call.uses_stack) {
                fixed_stacks.extend(call.callees.iter().map(|callee| (top, *callee, call.depth)));
            }
        }
        callees.sort_unstable();
        callees.dedup();
        let mut seen = rustc_hash::FxHashSet::default();
        lent_stacks.retain(|lent| seen.insert(lent.clone()));
        let indirect_jumps = trace.transfers.iter().filter_map(|(site, transfer)| match transfer {
            Transfer::Goto(labels) if labels.len() > 1 => Some((*site, labels.len())),
            Transfer::Call(call) => Some((*site, trace.calls[*call].callees.len()))
                .filter(|(_, count)| *count > 1 || trace.calls[*call].open),
            _ => None,
        });
        let slots = trace.slot_accesses.iter().filter(|_| !program.is_library());
        lifter.exposures.sort_by_key(|exposure| exposure.height);
        Summary {
            entry,
            interface: annotation.interface.clone().unwrap_or(interface),
            signature,
            frame,
            callees,
            reached: merged(trace.reached.clone()),
            blocks: trace.reached.clone(),
            facts,
            results,
            violations: lifter.violations(),
            targets: annotation.targets.clone(),
            lent_stacks,
            fixed_stacks,
            relied: trace.relied.clone(),
            trusted_calls,
            system_calls: trace.system_calls.clone(),
            indirect_jumps: indirect_jumps.collect(),
            allocations: trace.allocations.clone(),
            twins,
            slots: slots.map(|slot| (slot.site, slot.bytes.clone())).collect(),
            has_slots: !trace.slot_accesses.is_empty(),
            survivors,
            released: trace.released,
            exposures: lifter.exposures,
            labels: trace.labels.clone(),
            is_cut_short: trace.transfers.iter().any(|(_, transfer)| *transfer == Transfer::Unresolved),
            traps: trace.traps.clone(),
            late_use: lifter.late_use.get(),
            changed: trace.changed,
            needs_no_caller: trace.needs_no_caller,
            litter: trace.litter,
            uses_rebuilder: trace.rebuilds > 0,
            escaped_code: escaped_code(program, trace),
        }
    }
}

/// Whether the function is a library's, and refused already. Its callers are then blocked whatever they pass, so it
/// is checked as if only outside code called it.
pub fn stands_alone(program: &Checkable, trace: &Trace) -> bool {
    program.is_library() && !trace.faults.is_empty()
}

/// Parts a function's facts into its signature and those that stand as they are.
fn split(
    program: &Checkable,
    annotation: &Annotation,
    interface: &Interface,
    all: Gathered,
    uses: Vec<Use>,
) -> (Signature, Vec<Fact>) {
    let (function, follows) = (annotation.entry, program.follows_rebuilt);
    let (open, mut closed): (Vec<_>, Vec<_>) = all.facts.into_iter().partition(Fact::is_open);
    let mut signature = Signature {
        facts: open,
        results: all.results,
        uses,
        preserved: interface.preserved,
        returns: interface.returns,
    };
    let parameter = |place| Form::var(Var::Parameter { function, place });
    if let Some(claim) = &annotation.interface {
        let results = program.abi.results.iter().map(|&reg| {
            Fact::flow(Var::Result { function, reg }, signature.result(reg).unwrap_or_else(|| Form::unknown(function)))
        });
        let passed = passed_places(program, claim);
        let argument = &mut |place| if passed.contains(&place) { parameter(place) } else { Form::unknown(function) };
        closed.extend(signature.facts.iter().cloned().chain(results).map(|fact| fact.applied(follows, argument)));
        signature = Signature::claimed(program, function, claim);
    } else if signature.facts.len() > LARGEST_SIGNATURE {
        let mut passed = BTreeMap::new();
        let argument = &mut |place| passed.entry(place).or_insert_with(|| parameter(place)).clone();
        closed.extend(signature.facts.iter().map(|fact| fact.applied(follows, argument)));
        signature.facts = passed.into_keys().map(|place| parameter_flow(function, place)).collect();
    }
    closed.shrink_to_fit();
    (signature, closed)
}
