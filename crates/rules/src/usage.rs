//! How an object is used, in the paper's terms: as a string with a step, or as an array with a size.
//!
//! Nothing here decides a verdict.

use crate::gather::Gathered;
use crate::{
    Access, Effect, Extent, Fact, Form, Inputs, Interface, Jump, Place, Program, Root, Shape, Span, Var, text,
};
use std::collections::{BTreeMap, BTreeSet};

/// How one pointer is used, over all the accesses that start from it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Usage {
    /// The step, if it is stepped or indexed.
    pub step: Option<i32>,
    /// How far the offsets of the accesses reach.
    pub size: u32,
    /// The offsets that are read.
    pub read: BTreeSet<i32>,
    /// The offsets that are written.
    pub written: BTreeSet<i32>,
}

/// What a chain of steps starts from: an argument, a loaded value, a root, or a constant of one or two instructions.
pub fn origin(program: &Program, form: &Form) -> Form {
    match form.shape() {
        Shape::Step { from, by, min: 1.., .. } if is_upper_half(program, from) => {
            Form::offset(from.clone(), *by, form.site())
        }
        Shape::Step { from, .. } => origin(program, from),
        Shape::Rebuilt(input) => origin(program, input),
        Shape::Calc(aliasproof_isa::Alu::Add, left, right) => {
            let is_count = matches!(left.start().shape(), Shape::Calc(..) | Shape::Unknown { .. } | Shape::Const(0));
            origin(program, if is_count { right } else { left })
        }
        _ => form.clone(),
    }
}

fn is_upper_half(program: &Program, form: &Form) -> bool {
    matches!(*form.shape(), Shape::Const(number) if text::is_upper_half(program, number))
}

impl Usage {
    /// Adds an access at `address`, which has no choice in it, and starts from `origin`.
    pub fn add(&mut self, access: &Access, address: &Form, origin: &Form) {
        let (base, offset) = if address == origin { (address.clone(), 0) } else { address.base_and_offset() };
        let offset = offset as i32;
        match access.effect {
            Effect::Load(_) => self.read.insert(offset),
            Effect::Store(_) | Effect::SystemWrite => self.written.insert(offset),
            Effect::Lend => return,
        };
        let width = if let Extent::Bytes(width) = access.extent { width } else { 4 };
        self.size = self.size.max(offset.unsigned_abs().saturating_add(width));
        let step = match *base.shape() {
            _ if base == *origin => None,
            Shape::Step { by, .. } => Some(by as i32),
            _ => Span::of(&base).ok().map(|span| span.stride() as i32).or(Some(width as i32)),
        };
        self.step = self.step.or(step.filter(|step| *step != 0));
    }

    /// Whether it is used at all.
    pub fn is_empty(&self) -> bool {
        self.read.is_empty() && self.written.is_empty()
    }

    /// Its discipline in words.
    pub(crate) fn discipline(&self) -> String {
        match self.step {
            Some(step) => format!("string, step {step}"),
            None if self.size == 1 => "array, 1 byte".into(),
            None => format!("array, {} bytes", self.size),
        }
    }
}

/// The usage of each origin that the facts' accesses start from, in the order of first use.
pub fn usages(program: &Program, facts: &[Fact], wanted: impl Fn(&Form) -> bool) -> Vec<(Form, Usage)> {
    // A variable is read as what first flows into it, stepped as it is stepped on its way round.
    let mut inflows: BTreeMap<Var, (Option<&Form>, Option<u32>)> = BTreeMap::new();
    for fact in facts {
        let Fact::Flow(var, form) = fact else { continue };
        let (first, step) = inflows.entry(*var).or_default();
        match *form.shape() {
            Shape::Step { ref from, by, .. } if from.has_var() => *step = step.or(Some(by)),
            _ if !form.has_var() => *first = first.or(Some(form)),
            _ => {}
        }
    }
    let mut inflow = |part: &Form| match *part.shape() {
        Shape::Var(var) => inflows.get(&var).and_then(|&(first, step)| {
            Some(Form::step(first?.clone(), step.unwrap_or(0), 0, if step.is_some() { crate::UNBOUNDED } else { 0 }, 0))
        }),
        _ => (!part.has_var()).then(|| part.clone()),
    };
    let wants_constants = wanted(&Shape::Const(1).into());
    let (mut found, mut positions) = (Vec::<(Form, Usage)>::new(), rustc_hash::FxHashMap::default());
    for fact in facts {
        let Fact::Access(access) = fact else { continue };
        let mut is_wanted = access.address.has_var();
        access.address.leaves(&mut |leaf| is_wanted |= wants_constants || wanted(leaf));
        if access.route != crate::Route::Pointer || !is_wanted {
            continue;
        }
        for address in choices(&access.address.rewritten(true, &mut inflow)) {
            let origin = origin(program, &address);
            if wanted(&origin) {
                let position = *positions.entry(origin.clone()).or_insert(found.len());
                found.resize_with(found.len().max(position + 1), || (origin.clone(), Usage::default()));
                found[position].1.add(access, &address, &origin);
            }
        }
    }
    found
}

/// The forms that a chain of steps from a choice can be.
fn choices(form: &Form) -> Vec<Form> {
    match *form.shape() {
        Shape::Either(ref all) => all.iter().flat_map(choices).collect(),
        Shape::Step { ref from, by, min, max } if !from.is_ground() && !matches!(from.shape(), Shape::Var(_)) => {
            choices(from).into_iter().map(|from| Form::step(from, by, min, max, form.site())).collect()
        }
        _ => vec![form.clone()],
    }
}

/// A signature in words, such as "a0: string, step 1, read; returns a0 + 1". `calls` is whether the function has callees
/// whose accesses are not among its facts.
pub(crate) fn describe_signature(
    program: &Program,
    function: u32,
    gathered: &Gathered,
    interface: &Interface,
    calls: bool,
) -> String {
    let argument = |form: &Form| match *form.shape() {
        Shape::Entry(place) => Some(place),
        Shape::Root(Root::Outside { origin, place, field: None }) if origin == function => place,
        _ => None,
    };
    let (abi, mut handed_on) = (program.abi, Inputs::NONE);
    for fact in &gathered.facts {
        let handed = match fact {
            Fact::Access(
                Access { effect: Effect::Store(Some(form)), .. } | Access { effect: Effect::Lend, address: form, .. },
            ) => form,
            Fact::Flow(_, form) | Fact::Jump(Jump { target: form, .. }) => form,
            Fact::Access(_) => continue,
        };
        handed.leaves(&mut |leaf| handed_on = handed_on.union(argument(leaf).map_or(Inputs::NONE, Inputs::of)));
    }
    let leaked = interface.leaks.registers().filter(|reg| abi.arguments.contains(reg)).map(Place::Reg);
    let how = |place| if handed_on.contains(place) || calls { "handed on" } else { "data" };
    let mut arguments: BTreeMap<Place, String> = leaked.map(|place| (place, how(place).into())).collect();
    for (origin, usage) in usages(program, &gathered.facts, |origin| argument(origin).is_some()) {
        let Some(place) = argument(&origin).filter(|place| *place != Place::Reg(abi.stack)) else { continue };
        let how = match (usage.read.is_empty(), usage.written.is_empty()) {
            (true, true) => continue,
            (false, true) => "read",
            (true, false) => "written",
            (false, false) => "read and written",
        };
        arguments.insert(place, format!("{}, {how}", usage.discipline()));
    }
    let mut parts: Vec<_> =
        arguments.iter().map(|(place, how)| format!("{}: {how}", text::place(program, *place))).collect();
    if parts.is_empty() {
        parts.push("no pointer arguments".into());
    }
    let result = gathered.results.iter().find(|(reg, _)| abi.results.first() == Some(reg));
    match result {
        _ if !interface.returns => parts.push("never returns".into()),
        Some((_, form)) if argument(form.start()).is_some() => {
            parts.push(format!("returns {}", text::calculation(program, form)));
        }
        _ => {}
    }
    parts.join("; ")
}
