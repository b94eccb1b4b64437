//! Pointers that are used at each of their steps.
//!
//! A loop that nothing counts may step a pointer from far outside its object, or round the address space, and use it
//! only later. So its steps count as [open](Count::OPEN) only if there are at most [`HOP`] in a round, and on every path
//! round the loop that takes one, the pointer is used: a load or a store is made near it, by the function or by a callee
//! that always does. A pointer that is stepped through a variable must be used, and an open count then absorbs at most
//! as many steps. So fewer than [`STEPS_BETWEEN_USES`] lie between one use and the next.
//!
//! A pointer may be calculated from a counter. Its uses then show that counter's steps only if they all have one form:
//! each other operand is the same in every round, or has no choice in it.
//!
//! A certificate of version 1 took that on trust. Where its [setting](crate::Setting::trusts_steps) says so, every step
//! counts as open, and the verdict rests on [one more assumption](crate::Reliance::ShortSteps).

use crate::guard::Deed;
use crate::trace::Header;
use crate::{Callee, Count, Form, Guard, Lifter, Motion, Node, Place, Trace, Value, induction};
use aliasproof_isa::Alu;

/// How far from a pointer an access counts as a use of it.
pub(crate) const NEAR: u32 = 2048;
/// The most steps in one round of a loop, or from a variable back into one.
pub(crate) const HOP: u32 = 8;
/// A bound on the steps in the rest of one round, on the way through a variable, and in the first round of another loop.
pub(crate) const STEPS_BETWEEN_USES: u32 = 4 * HOP;
/// How many operations below a pointer its counter is looked for.
const DEPTH: u32 = 6;
/// The most values that are looked at for one step.
const EFFORT: u32 = 64;
/// How many deeds are searched for a use.
const LONGEST_SEARCH: usize = 256;

/// An access that a function has made whenever it returns, at a distance from what it is passed.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Use {
    pub place: Place,
    pub distance: i32,
    /// The bytes that it stores.
    pub stored: u32,
}

/// What lies between a pointer and a value that it is calculated from.
#[derive(Clone, Copy)]
struct Above {
    pointer: Value,
    depth: u32,
    /// An operation that is no sum, if there is one.
    operation: Alu,
    /// The newest of the other operands that may have several forms.
    newest_choice: Value,
}

/// The uses of a function's arguments.
pub(crate) fn uses(trace: &Trace) -> Vec<Use> {
    let done = trace.at_returns.map_or(0, |guard| guard.deeds);
    let of_deed = |(_, deed)| {
        let Deed::Access(index) = deed else { return None };
        let (access, stored) = (&trace.accesses[index as usize], trace.accesses[index as usize].stored());
        let (base, distance) = induction::split(trace, access.address);
        let Node::Entry(place) = *trace.values.node(base?) else { return None };
        let is_own = matches!(access.motion, Motion::Load(_) | Motion::Store(_));
        is_own.then_some(Use { place, distance: distance as i32, stored })
    };
    trace.guards.deeds.items(done).take(LONGEST_SEARCH).filter_map(of_deed).collect()
}

impl<'a> Lifter<'a> {
    /// `form`, which is that of `pointer`, with an open count for each loop that it is used at each step of.
    pub(crate) fn paced(&self, pointer: Value, form: Form) -> Form {
        self.paced_part(pointer, form, Above { pointer, depth: 0, operation: Alu::Add, newest_choice: Value::ZERO })
    }

    fn paced_part(&self, value: Value, form: Form, above: Above) -> Form {
        let site = form.site();
        // An operand that was open before is a pointer in its own right, and once scaled it is not that pointer.
        let part = |operand, above: Above| {
            let form = self.known(operand)?.as_operand(above.operation);
            Ok(self.paced_part(operand, form, Above { depth: above.depth + 1, ..above }))
        };
        let paced: Result<Form, Value> = match *self.trace.values.node(value) {
            _ if !form.has_any_count() || above.depth == DEPTH => return form,
            Node::Offset(base, by) => part(base, above).map(|base| Form::offset(base, by, site)),
            Node::Calc(alu, left, right) => {
                let beside = |other: Value| {
                    let choice = if self.known(other).is_ok_and(|it| it.is_ground()) { Value::ZERO } else { other };
                    let operation = if alu == Alu::Add { above.operation } else { alu };
                    Above { operation, newest_choice: above.newest_choice.max(choice), ..above }
                };
                part(left, beside(right)).and_then(|it| Ok(Form::calc(alu, it, part(right, beside(left))?, site)))
            }
            Node::Varying { header, index }
                if self.is_uncounted(header) && self.paces(header, index, above.pointer) =>
            {
                let Header { places, first_value, .. } = &self.trace.loops[header as usize];
                let is_steady = above.newest_choice.index() < *first_value || self.program.trusts_steps;
                let varying = &places[index as usize];
                let steps = induction::steps(self.trace, varying).filter(|steps| steps.max <= HOP && is_steady);
                let Some(by) = steps.and_then(|steps| steps.by) else { return form };
                part(varying.initial, above).map(|initial| Form::step(initial, by, Count::OPEN, site))
            }
            _ => return form,
        };
        paced.unwrap_or(form)
    }

    /// Whether `pointer` is used in each round in which this place of a loop takes a step.
    fn paces(&self, header: u32, index: u32, pointer: Value) -> bool {
        let Header { places, back_guards, guard, .. } = &self.trace.loops[header as usize];
        let varying = &places[index as usize];
        let mut edges = varying.next.iter().zip(back_guards);
        self.program.trusts_steps
            || edges.all(|(next, back)| {
                self.is_used_on_way(varying.value, (*next, *back), (pointer, guard.deeds), &mut { EFFORT })
            })
    }

    fn paces_itself(&self, header: u32, index: u32, value: Value) -> bool {
        let known = self.paces_itself.borrow().get(&value).copied();
        let paces = known.unwrap_or_else(|| self.paces(header, index, value));
        self.paces_itself.borrow_mut().insert(value, paces);
        paces
    }

    fn is_used_on_way(&self, top: Value, (next, guard): (Value, Guard), used: (Value, u32), effort: &mut u32) -> bool {
        let Some(left) = effort.checked_sub(1) else { return false };
        *effort = left;
        let each = |edge: &(Value, Guard)| self.is_used_on_way(top, *edge, used, effort);
        let edges = self.trace.edges_into(next);
        next == top || self.has_used(guard, used.0, used.1) || (!edges.is_empty() && edges.iter().all(each))
    }

    /// Whether `guard` shows a use of `pointer` that is later than the deeds `since`.
    fn has_used(&self, guard: Guard, pointer: Value, since: u32) -> bool {
        let since = since.max(self.unused_until.get_or_init(|| self.before_first_uses())[pointer.index()]);
        let deeds = self.trace.guards.deeds.items(guard.deeds).take(LONGEST_SEARCH);
        deeds.take_while(|(list, _)| *list > since).any(|(_, deed)| match deed {
            Deed::Access(index) => self.is_use(index as usize, pointer),
            Deed::Call(index) => {
                self.callee_uses(index).any(|(passed, used)| self.is_near(passed, used.distance, pointer))
            }
            Deed::Put(_) => false,
        })
    }

    /// Where the search for a use of each value can stop. Most values are never used, and are not searched for at all.
    fn before_first_uses(&self) -> Vec<u32> {
        let (trace, mut before) = (self.trace, vec![u32::MAX; self.forms.len()]);
        for (list, deed) in trace.guards.deeds.all() {
            let mut mark = |mut value: Value| {
                while before[value.index()] == u32::MAX {
                    before[value.index()] = list - 1;
                    value = match *trace.values.node(value) {
                        Node::Offset(base, _) => base,
                        Node::Varying { header, index } => trace.loops[header as usize].places[index as usize].initial,
                        _ => value,
                    };
                }
            };
            match deed {
                Deed::Access(index) => mark(trace.accesses[index as usize].address),
                Deed::Call(index) => self.callee_uses(index).for_each(|(passed, _)| mark(passed)),
                Deed::Put(_) => {}
            }
        }
        before
    }

    /// What a call has certainly used, each with the value that was passed.
    pub(crate) fn callee_uses(&self, call: u32) -> impl Iterator<Item = (Value, Use)> + use<'a> {
        let call = &self.trace.calls[call as usize];
        let signature = if let [Callee::Function(entry)] = call.callees[..] { (self.signatures)(entry) } else { None };
        signature.into_iter().flat_map(|signature| &signature.uses).map(|used| (call.input(used.place), *used))
    }

    fn is_use(&self, access: usize, pointer: Value) -> bool {
        let access = &self.trace.accesses[access];
        matches!(access.motion, Motion::Load(_) | Motion::Store(_)) && self.is_near(access.address, 0, pointer)
    }

    /// Whether an access at `distance` from `value` is, or has been in an inner loop's first round, near `pointer`.
    fn is_near(&self, mut value: Value, mut distance: i32, pointer: Value) -> bool {
        for _ in 0..4 * DEPTH {
            match *self.trace.values.node(value) {
                _ if value == pointer => return distance.unsigned_abs() < NEAR,
                Node::Offset(base, by) => (value, distance) = (base, distance.saturating_add(by as i32)),
                Node::Varying { header, index } if value > pointer && self.paces_itself(header, index, value) => {
                    let varying = &self.trace.loops[header as usize].places[index as usize];
                    value = induction::steps(self.trace, varying).map_or(Value::NONE, |_| varying.initial);
                }
                _ => break,
            }
        }
        false
    }

    /// Whether `value`, which is handed on where `guard` holds, is a step from a pointer that has been used, or that the
    /// same `stretch` goes on to use. A handler may cut that short, so the first such use is noted.
    pub(crate) fn is_paced_step(&self, value: Value, guard: Guard, stretch: Option<u32>) -> bool {
        let accesses = &self.trace.accesses;
        let base = match *self.trace.values.node(value) {
            Node::Offset(base, _) | Node::Calc(Alu::Add, base, _) => base,
            Node::Join(_) => value,
            _ => return false,
        };
        let is_used_in = |stretch: u32, pointer| {
            let later =
                (accesses.partition_point(|access| access.stretch < stretch)..accesses.len()).take(LONGEST_SEARCH);
            let mut later = later.take_while(|index| accesses[*index].stretch == stretch);
            let found = later.find(|index| self.is_use(*index, pointer)).map(|index| accesses[index].site);
            self.late_use.set(self.late_use.get().or(found));
            found.is_some()
        };
        let is_used = |pointer| self.program.trusts_steps || self.is_by_use(pointer, guard, 0, &mut { EFFORT });
        let is_used_later = |pointer| stretch.is_some_and(|stretch| is_used_in(stretch, pointer));
        let is_from_afar = self.forms[base.index()].as_ref().is_some_and(|form| form.has_var() || form.has_entry());
        is_from_afar && ([base, value].into_iter().any(is_used) || [base, value].into_iter().any(is_used_later))
    }

    /// Whether on every path to `guard`, `pointer` is a start or lies near an address that has been used, if it is
    /// moved by `distance`. A start comes from no variable and no caller, so it is in no cycle of steps.
    fn is_by_use(&self, pointer: Value, guard: Guard, distance: u32, effort: &mut u32) -> bool {
        let Some(left) = effort.checked_sub(1).filter(|_| distance < NEAR) else { return false };
        *effort = left;
        let is_start = self.forms[pointer.index()].as_ref().is_some_and(|form| form.is_ground() && !form.has_entry());
        is_start
            || self.has_used(guard, pointer, 0)
            || match *self.trace.values.node(pointer) {
                Node::Offset(base, by) => {
                    self.is_by_use(base, guard, distance.saturating_add((by as i32).unsigned_abs()), effort)
                }
                Node::Join(_) | Node::Varying { .. } => {
                    self.trace.inflows(pointer).all(|(input, guard)| self.is_by_use(input, guard, distance, effort))
                }
                _ => false,
            }
    }
}
