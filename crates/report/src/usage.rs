//! How an object is used, in the paper's terms: as a string with a step, or as an array with a size.
//!
//! Nothing here decides a verdict.

use crate::text;
use aliasproof_rules::{Access, Checkable, Count, Effect, Extent, Fact, Flow, Form, Route, Shape, Span, Var};
use std::collections::{BTreeMap, BTreeSet};

/// How many different addresses are remembered.
const MOST_ADDRESSES: usize = 5;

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
    /// The first few different addresses.
    pub(crate) addresses: Vec<Form>,
    /// Whether some address is more than equal steps and an offset.
    is_irregular: bool,
}

/// What a chain of steps starts from: an argument, a loaded value, a root, or a constant of one or two instructions.
pub fn origin(program: &Checkable, form: &Form) -> Form {
    match form.shape() {
        Shape::Step { from, by, count: Count { min: 1.., .. } } if is_upper_half(program, from) => {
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

fn is_upper_half(program: &Checkable, form: &Form) -> bool {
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
        self.is_irregular |=
            step.is_some() && (step != self.step || base.count_of(step.unwrap_or(0) as u32).0 != origin);
        if self.addresses.len() < MOST_ADDRESSES && self.addresses.iter().all(|known| known != address) {
            self.addresses.push(address.clone());
        }
    }

    /// Whether each access is at an offset from the base of an array, or within one step of a string.
    pub(crate) fn keeps_discipline(&self) -> bool {
        let within = 0..self.step.map_or(i32::MAX, i32::saturating_abs);
        !self.is_irregular && self.read.union(&self.written).all(|offset| within.contains(offset))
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
pub fn usages<'f>(
    program: &Checkable,
    facts: impl Iterator<Item = &'f Fact> + Clone,
    wanted: impl Fn(&Form) -> bool,
) -> Vec<(Form, Usage)> {
    // A variable is read as what first flows into it, stepped as it is stepped on its way round.
    let mut inflows: BTreeMap<Var, (Option<&Form>, Option<u32>)> = BTreeMap::new();
    for fact in facts.clone() {
        let Fact::Flow(Flow { var, form, .. }) = fact else { continue };
        let (first, step) = inflows.entry(*var).or_default();
        match *form.shape() {
            Shape::Step { ref from, by, .. } if from.has_var() => *step = step.or(Some(by)),
            _ if !form.has_var() => *first = first.or(Some(form)),
            _ => {}
        }
    }
    let mut inflow = |part: &Form| match *part.shape() {
        Shape::Var(var) => inflows.get(&var).and_then(|&(first, step)| {
            Some(Form::step(
                first?.clone(),
                step.unwrap_or(0),
                if step.is_some() { Count::OPEN } else { Count::NONE },
                0,
            ))
        }),
        _ => None,
    };
    let wants_constants = wanted(&Shape::Const(1).into());
    let (mut found, mut positions) = (Vec::<(Form, Usage)>::new(), rustc_hash::FxHashMap::default());
    for fact in facts {
        let Some(access) = fact.access().filter(|access| access.route == Route::Pointer) else { continue };
        let mut is_wanted = access.address.has_var();
        access.address.leaves(&mut |leaf| is_wanted |= wants_constants || wanted(leaf));
        if !is_wanted {
            continue;
        }
        for address in choices(&access.address.rewritten(true, Form::has_var, &mut inflow)) {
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
        Shape::Step { ref from, by, count } if !from.is_ground() && !matches!(from.shape(), Shape::Var(_)) => {
            choices(from).into_iter().map(|from| Form::step(from, by, count, form.site())).collect()
        }
        _ => vec![form.clone()],
    }
}
