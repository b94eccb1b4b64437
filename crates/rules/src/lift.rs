//! From the values of one function to forms, which mean the same everywhere.
//!
//! A value's form holds every calculation that the value can be. A place that takes only equal steps round a loop is
//! its first value with that step repeated. Any other value that is merged, loaded or passed is a choice or a variable,
//! and each value that can reach a variable is stated as a flow into it.

use crate::exposure::Exposure;
use crate::form::LARGEST_FORM;
use crate::induction::{self, Bound, Scan};
use crate::rebuilder::choices::rebuilt_choices;
use crate::whole::{outside_argument, thread};
use crate::written::Written;
use crate::{
    Annotation, Call, Callee, Checkable, Count, Fact, Flow, Form, Guard, Node, Number, Place, Root, Sentinel, Shape,
    Signature, Trace, UNBOUNDED, Value, Var,
};
use aliasproof_isa::{Alu, Reg};
use aliasproof_load::Returns;
use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;
use std::cell::{Cell, OnceCell, RefCell};
use std::sync::Arc;

/// The most values that a join may choose between and still be written out as a choice.
const WIDEST_CHOICE: usize = 8;
/// How many operations below an address a loop's counter or a bounded index is looked for.
const GUARDED_DEPTH: u32 = 6;

/// The most deeds and stores that are looked at to find the written bytes of one function.
const EFFORT: u32 = 1 << 20;

/// The signature of each function that has one so far.
pub type Signatures<'a> = dyn Fn(u32) -> Option<&'a Signature> + 'a;

/// Gives the forms of a function's values, each when it is first asked for.
pub struct Lifter<'a> {
    pub(crate) program: &'a Checkable<'a>,
    pub(crate) annotation: &'a Annotation,
    pub(crate) trace: &'a Trace,
    pub(crate) signatures: &'a Signatures<'a>,
    /// Set if the arguments are those of code outside the input, to whether the frame is open.
    pub(crate) called_from_outside: Option<bool>,
    pub(crate) forms: Vec<Option<Form>>,
    bounds: Vec<Bound>,
    /// For each test that bounds a loop, that loop.
    bounding: FxHashMap<u32, u32>,
    /// The pointers that step only past bytes that are not zero.
    scans: FxHashMap<Value, Scan>,
    pub(crate) rebuilt_choices: FxHashSet<Value>,
    /// The values that have become variables, and whose flows are still to be stated.
    unstated: Vec<(Var, Value)>,
    pub(crate) exposures: Vec<Exposure>,
    /// The bytes from each stack pointer that are written where each guard holds.
    pub(crate) written: FxHashMap<(Value, Guard), Arc<Written>>,
    /// Whether each place of a loop that has been asked about is itself used at each of its steps.
    pub(crate) paces_itself: RefCell<FxHashMap<Value, bool>>,
    /// For each value, the last list of deeds that has no use of it.
    pub(crate) unused_until: OnceCell<Vec<u32>>,
    /// A use that a pointer's step counts on, and that comes after the stepped pointer is stored.
    pub(crate) late_use: Cell<Option<u32>>,
    effort: Cell<u32>,
    /// What has been taken from each callee's results, and what tail calls get from this function.
    pub(crate) survivors: Vec<(u32, Form)>,
    /// Whether the stack pointer, once it has left a carving, comes back to it only by carving again.
    pub(crate) is_nested: bool,
}

impl<'a> Lifter<'a> {
    /// A lifter for the values of `trace`.
    pub fn new(
        program: &'a Checkable<'a>,
        annotation: &'a Annotation,
        trace: &'a Trace,
        signatures: &'a Signatures<'a>,
    ) -> Lifter<'a> {
        let bounds: Vec<_> = trace.loops.iter().map(|header| induction::bound(program, trace, header)).collect();
        let tests =
            bounds.iter().zip(0..).flat_map(|(bound, header)| bound.guards.iter().map(move |guard| (*guard, header)));
        let scans = trace.loops.iter().filter_map(|header| induction::scan(trace, header)).collect();
        let (forms, bounding) = (vec![None; trace.values.all().len()], tests.collect());
        Lifter {
            program,
            annotation,
            trace,
            signatures,
            called_from_outside: None,
            forms,
            bounds,
            bounding,
            scans,
            rebuilt_choices: rebuilt_choices(program, trace),
            unstated: Vec::new(),
            exposures: Vec::new(),
            written: FxHashMap::default(),
            paces_itself: RefCell::default(),
            unused_until: OnceCell::new(),
            late_use: Cell::new(None),
            effort: Cell::new(EFFORT),
            survivors: Vec::new(),
            is_nested: trace.moves.iter().all(|&(old, new)| {
                trace
                    .carvings_over(new)
                    .next()
                    .is_none_or(|entered| trace.carvings_over(old).any(|held| held == entered))
            }),
        }
    }

    /// The calculations that `value` can be.
    pub fn form(&mut self, value: Value) -> Form {
        let (mut wanted, mut next) = (SmallVec::<[_; 8]>::new(), value);
        loop {
            match self.known(next).or_else(|_| self.build(next).map(|form| self.paced(next, form))) {
                Ok(form) => {
                    self.forms[next.index()].get_or_insert_with(|| form.clone());
                    match wanted.pop() {
                        Some(user) => next = user,
                        None => return form,
                    }
                }
                Err(operand) => wanted.push(std::mem::replace(&mut next, operand)),
            }
        }
    }

    /// Whether there is effort left for one more step of a search, which is then spent.
    pub(crate) fn spend(&self) -> bool {
        self.effort.replace(self.effort.get().saturating_sub(1)) > 0
    }

    /// Whether any form mentions `value`.
    pub(crate) fn is_used(&self, value: Value) -> bool {
        value != Value::NONE && self.forms[value.index()].is_some()
    }

    /// Whether the function is refused whatever else is found of it.
    pub(crate) fn is_refused(&self) -> bool {
        !self.trace.faults.is_empty()
    }

    /// The most times that control goes back to the top of a loop.
    pub(crate) fn rounds(&self, header: u32) -> u32 {
        self.bounds[header as usize].rounds
    }

    pub(crate) fn is_uncounted(&self, header: u32) -> bool {
        self.rounds(header) == UNBOUNDED
    }

    /// The flows into the variables that have been made since the last call.
    pub(crate) fn flows(&mut self) -> Vec<Fact> {
        let (trace, mut flows) = (self.trace, Vec::new());
        while let Some((var, value)) = self.unstated.pop() {
            if let Node::Entry(place) = *trace.values.node(value) {
                flows.push(Fact::flow(var, Form::new(Shape::Entry(place), var.site())));
            }
            let mut inputs: Vec<_> = trace.inflows(value).collect();
            inputs.sort_unstable_by_key(|(input, _)| *input);
            for alike in inputs.chunk_by(|one, next| one.0 == next.0).filter(|alike| alike[0].0 != value) {
                let guard = alike.iter().fold(alike[0].1, |guard, (_, other)| trace.guards.common(guard, *other));
                let (input, form) = (alike[0].0, self.form(alike[0].0));
                let is_paced = self.is_paced_step(input, guard, None);
                flows.push(Fact::Flow(Flow { var, form, is_paced }));
                self.expose(&flows[flows.len() - 1], guard, false);
            }
        }
        flows
    }

    /// The form of `value` where `guard` holds, which may rule out a loop's last round or bound an index.
    pub(crate) fn form_under(&mut self, value: Value, guard: Guard) -> Form {
        let form = self.form(value);
        let needs_ranges = self.program.follows_rebuilt || !self.program.declarations.regions.is_empty();
        let in_loop =
            !self.bounding.is_empty() && self.trace.guards.latest(guard).any(|(at, _)| self.bounding.contains_key(&at));
        let guarded = (in_loop || needs_ranges).then(|| self.guarded(value, guard, GUARDED_DEPTH));
        guarded.filter(|guarded| !guarded.has_any_count()).unwrap_or(form)
    }

    /// What ends the steps of `address`, for an access where `guard` holds.
    pub(crate) fn sentinel(&mut self, address: Value, guard: Guard) -> Option<Sentinel> {
        let (pointer, distance) =
            if self.scans.is_empty() { return None } else { induction::split(self.trace, address) };
        let Scan { step, ahead, width, test, starts } = *self.scans.get(&pointer?)?;
        let is_passed = self.trace.guards.latest(guard).any(|(held, _)| held == test);
        let sentinel = Sentinel { step: step as i32, distance: ahead.wrapping_sub(distance) as i32, width, is_passed };
        starts.into_iter().all(|start| self.form(start).has_fixed_starts()).then_some(sentinel)
    }

    fn guarded(&mut self, value: Value, guard: Guard, depth: u32) -> Form {
        let (trace, form) = (self.trace, self.form(value));
        let (site, mut tests) = (form.site(), trace.guards.latest(guard));
        match *trace.values.node(value) {
            _ if depth == 0 || matches!(trace.values.number(value), Number::Known(_) | Number::Stack(_)) => form,
            _ if matches!(form.shape(), Shape::Unknown { .. }) => {
                let (_, greatest) = crate::guard::bounds(value, tests.map(|(_, test)| test), &trace.values);
                let Shape::Unknown { max } = *form.shape() else { return form };
                match *trace.values.node(value) {
                    Node::Calc(alu @ Alu::ShiftLeft, left, right) if greatest == UNBOUNDED => {
                        operation(alu, self.guarded(left, guard, depth - 1), self.form(right), site)
                    }
                    _ => Form::new(Shape::Unknown { max: max.min(greatest) }, site),
                }
            }
            Node::Calc(Alu::And, _, mask) if let Number::Known(mask) = trace.values.number(mask) => {
                let (_, max) = crate::guard::bounds(value, tests.map(|(_, test)| test), &trace.values);
                if max < mask && (form.has_entry() || form.has_var()) {
                    Form::new(Shape::Unknown { max }, site)
                } else {
                    form
                }
            }
            Node::Offset(base, by) => Form::offset(self.guarded(base, guard, depth - 1), by, site),
            Node::Calc(alu, left, right) => {
                operation(alu, self.guarded(left, guard, depth - 1), self.guarded(right, guard, depth - 1), site)
            }
            Node::Rebuilt(input) if self.program.follows_rebuilt => {
                Form::rebuilt(self.guarded(input, guard, depth - 1), true, site)
            }
            Node::Varying { header, index } if tests.any(|(at, _)| self.bounding.get(&at) == Some(&header)) => {
                let rounds = self.bounds[header as usize].rounds.saturating_sub(1);
                self.stepped(header, index, rounds).ok().flatten().unwrap_or(form)
            }
            _ => form,
        }
    }

    pub(crate) fn known(&self, value: Value) -> Result<Form, Value> {
        self.forms[value.index()].clone().ok_or(value)
    }

    /// The form of `value`, or else an operand whose form is needed first.
    fn build(&mut self, value: Value) -> Result<Form, Value> {
        let (values, function) = (&self.trace.values, self.annotation.entry);
        let site = values.site(value);
        let leaf = |shape| Form::new(shape, site);
        Ok(match *values.node(value) {
            Node::Const(number) => leaf(Shape::Const(number)),
            Node::Entry(place) => self.entry(place, value),
            Node::Offset(base, by) => Form::offset(self.known(base)?, by, site),
            Node::Calc(alu, left, right) => {
                let is_linear = matches!(alu, Alu::Add | Alu::Sub | Alu::ShiftLeft | Alu::Mul | Alu::And)
                    || alu.shift_before_adding().is_some();
                match (values.number(value), values.number(right)) {
                    _ if is_linear => operation(alu, self.known(left)?, self.known(right)?, site),
                    (Number::Known(_), _) => operation(alu, self.known(left)?, self.known(right)?, site),
                    (_, right) => leaf(Shape::Unknown { max: greatest_result(alu, right) }),
                }
            }
            _ if self.rebuilt_choices.contains(&value) => Form::rebuilt(Form::unknown(site), false, site),
            Node::Join(_) => self.choice(value)?.unwrap_or_else(|| self.variable(value)),
            Node::Varying { header, index } => self
                .stepped(header, index, self.bounds[header as usize].rounds)?
                .unwrap_or_else(|| self.variable(value)),
            Node::Loaded { access, width: 4, .. } => Form::var(self.loaded_by(access as usize)),
            Node::Loaded { signed: true, .. } => Form::unknown(site),
            Node::Loaded { width, .. } => leaf(Shape::Unknown { max: u32::MAX >> (32 - 8 * u32::from(width).min(4)) }),
            Node::Shared { offset, stored } => {
                let stored = (stored != Value::NONE).then(|| self.known(stored)).transpose()?;
                Form::either(stored.into_iter().chain([Form::var(Var::Loaded { site, part: offset })]), site)
            }
            // The callee's frame base is this function's stack pointer, and a slot must not hide under another name.
            Node::Result { .. } if values.number(value) != Number::Unknown => Form::unknown(site),
            Node::Result { call, reg } => {
                let trace = self.trace;
                self.result(&trace.calls[call as usize], reg)?
            }
            Node::Rebuilt(input) => {
                let follows = self.program.follows_rebuilt;
                let input = if follows || self.may_be_fixed(input) { self.known(input)? } else { Form::unknown(site) };
                Form::rebuilt(input, follows, site)
            }
            Node::Carved { value, .. } if matches!(values.node(value), Node::Rebuilt(_)) => {
                Form::rebuilt(Form::unknown(site), false, site)
            }
            Node::Carved { sized, .. } => leaf(Shape::Root(Root::Carved { function, site, sized })),
            Node::Fresh => leaf(Shape::Root(Root::Fresh(site))),
            Node::Opaque { max, .. } => leaf(Shape::Unknown { max }),
            Node::Lost => leaf(Shape::Lost),
        })
    }

    pub(crate) fn loaded_by(&self, access: usize) -> Var {
        let access = &self.trace.accesses[access];
        let part =
            if let Node::Offset(_, offset) = *self.trace.values.node(access.address) { offset as i32 } else { 0 };
        Var::Loaded { site: access.site, part }
    }

    fn entry(&mut self, place: Place, value: Value) -> Form {
        let (abi, function) = (self.program.abi, self.annotation.entry);
        let shape = match place {
            Place::Reg(reg) if reg == abi.stack => Shape::Root(Root::Frame(function)),
            Place::Reg(Reg::THREAD) if self.program.is_library() => Shape::Root(thread(self.program)),
            Place::Reg(reg) if !reg.is_general() => Shape::Unknown { max: UNBOUNDED },
            _ if let Some(is_open) = self.called_from_outside => {
                return outside_argument(self.program, function, is_open, place);
            }
            // Every use of the GOT starts from here, and callers need not hear of each.
            Place::Reg(reg) if self.annotation.needs_address && Some(reg) == abi.callee_address => {
                let var = Var::Parameter { function, place };
                self.unstated.push((var, value));
                Shape::Var(var)
            }
            _ => Shape::Entry(place),
        };
        Form::new(shape, function)
    }

    /// Whether it is worth lifting the input of a rebuilt pointer that is not followed in general.
    fn may_be_fixed(&self, mut value: Value) -> bool {
        for _ in 0..LARGEST_FORM {
            match (self.trace.values.number(value), self.trace.values.node(value)) {
                (Number::Known(_) | Number::Stack(_), _) | (_, Node::Entry(_)) => return true,
                (_, &Node::Offset(base, _) | &Node::Rebuilt(base)) => value = base,
                _ => break,
            }
        }
        false
    }

    fn choice(&self, join: Value) -> Result<Option<Form>, Value> {
        let mut inputs: SmallVec<[_; WIDEST_CHOICE]> = self.trace.alternatives(join).collect();
        inputs.sort_unstable();
        inputs.dedup();
        if inputs.len() > WIDEST_CHOICE {
            return Ok(None);
        }
        let forms: SmallVec<[_; WIDEST_CHOICE]> = inputs.iter().map(|it| self.known(*it)).collect::<Result<_, _>>()?;
        let is_small = forms.iter().map(Form::size).sum::<u32>() < LARGEST_FORM;
        let choice = is_small.then(|| Form::either(forms, self.trace.values.site(join)));
        Ok(choice.filter(|choice| choice.size() <= LARGEST_FORM / 2))
    }

    fn stepped(&self, header: u32, index: u32, rounds: u32) -> Result<Option<Form>, Value> {
        let varying = &self.trace.loops[header as usize].places[index as usize];
        let Some(steps) = induction::steps(self.trace, varying) else { return Ok(None) };
        let initial = self.known(varying.initial)?;
        let site = varying.next.first().map_or(initial.site(), |next| self.trace.values.site(*next));
        Ok(Some(match steps.by {
            Some(by) => Form::step(initial, by, Count::between(0, steps.most_in(rounds)), site),
            None => initial,
        }))
    }

    fn variable(&mut self, value: Value) -> Form {
        let site = self.trace.values.site(value);
        let var = Var::Joined { function: self.annotation.entry, site, value: value.index() as u32 };
        self.unstated.push((var, value));
        Form::var(var)
    }

    fn result(&mut self, call: &Call, reg: Reg) -> Result<Form, Value> {
        let (abi, site, mut received) = (self.program.abi, call.site, Vec::new());
        let of_callee = |callee: &Callee| {
            let result = match *callee {
                Callee::Function(entry) => (self.signatures)(entry).and_then(|signature| signature.result(reg)),
                _ if abi.preserved.contains(reg) => Some(Form::new(Shape::Entry(Place::Reg(reg)), site)),
                Callee::Contract(index) if abi.results.first() == Some(&reg) => {
                    let shape = match self.program.declarations.contracts[index].returns {
                        Returns::Data => None,
                        Returns::Never => Some(Shape::Either(Vec::new())),
                        Returns::Fresh => Some(Shape::Root(Root::Fresh(site))),
                        Returns::Argument(index) => {
                            abi.arguments.get(usize::from(index)).map(|reg| Shape::Entry(Place::Reg(*reg)))
                        }
                    };
                    shape.map(|shape| Form::new(shape, site))
                }
                _ => None,
            };
            received.extend(callee.entry().zip(result.clone()));
            let mut missing = None;
            let form =
                result.unwrap_or_else(|| Form::unknown(site)).applied(self.program.follows_rebuilt, &mut |place| {
                    self.known(call.input(place)).unwrap_or_else(|value| {
                        missing = Some(value);
                        Form::unknown(site)
                    })
                });
            missing.map_or(Ok(form), Err)
        };
        let forms = call.callees.iter().map(of_callee).collect::<Result<Vec<_>, _>>()?;
        self.survivors.append(&mut received);
        Ok(Form::either(forms, site))
    }
}

fn operation(alu: Alu, left: Form, right: Form, site: u32) -> Form {
    Form::calc(alu, left.as_operand(alu), right.as_operand(alu), site)
}

/// A bound on the result of an operation that is not followed.
fn greatest_result(alu: Alu, right: Number) -> u32 {
    match (alu, right) {
        (Alu::Set(_), _) => 1,
        (Alu::ShiftRight | Alu::Extract, Number::Known(right)) => alu.apply(u32::MAX, right),
        (Alu::RemUnsigned, Number::Known(divisor)) => divisor.wrapping_sub(1),
        _ => UNBOUNDED,
    }
}
