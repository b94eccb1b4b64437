//! The numbers of a form: a base, a distance, and a multiple of each step's count.

use crate::{Form, Root, Shape, UNBOUNDED};
use aliasproof_isa::Alu;

/// A step that is taken from 0 to `count` further times.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Term {
    pub step: i32,
    pub count: u32,
}

/// A step without a bound that is as long as this soon goes round the address space.
const LONGEST_STEP: u32 = 1 << 24;

/// The numbers `root + offset + Σ step × n`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Span {
    /// The base, if the numbers are not constants.
    pub root: Option<Root>,
    /// The distance when no further step is taken.
    pub offset: u32,
    pub(crate) terms: Vec<Term>,
    /// A part of the form in which one number may have several calculations, if there is one.
    pub(crate) unstable: Option<Form>,
    /// Whether a number of which nothing is known has been added.
    pub(crate) wild: bool,
}

impl Span {
    fn at(root: Option<Root>, offset: u32) -> Span {
        Span { root, offset, terms: Vec::new(), unstable: None, wild: false }
    }

    fn up_to(max: u32, cause: &Form) -> Span {
        Span { terms: vec![Term { step: 1, count: max }], unstable: Some(cause.clone()), ..Span::at(None, 0) }
    }

    /// Steps that go round the address space may come to any number, and to one number twice.
    fn add_term(&mut self, step: i32, count: u32, form: &Form) {
        let length = step.unsigned_abs();
        let wraps =
            if count == UNBOUNDED { length >= LONGEST_STEP } else { u64::from(length) * u64::from(count) >= 1 << 31 };
        if wraps {
            self.wild |= self.unstable.is_none() || !length.is_power_of_two();
            self.unstable.get_or_insert_with(|| form.clone());
        }
        self.terms.push(Term { step, count: if wraps { UNBOUNDED } else { count } });
    }

    /// The numbers of a form without variables or choices, or else the part of it that is not followed.
    pub fn of(form: &Form) -> Result<Span, Form> {
        match *form.shape() {
            Shape::Const(number) => Ok(Span::at(None, number)),
            Shape::Root(root) => Ok(Span::at(Some(root), 0)),
            Shape::Unknown { max } if max < 1 << 31 => Ok(Span::up_to(max, form)),
            Shape::Step { ref from, by, min, max } => {
                let mut span = Span::of(from)?;
                span.offset = span.offset.wrapping_add(by.wrapping_mul(min));
                if max > min {
                    span.add_term(by as i32, if max == UNBOUNDED { max } else { max - min }, form);
                }
                Ok(span)
            }
            Shape::Calc(alu, ref left, ref right) => Span::calc(alu, Span::of(left), Span::of(right), form),
            Shape::Rebuilt(ref input) => match Span::of(input) {
                // The entry stack pointer is aligned wherever there is a rebuilder.
                Ok(span) if span.is_single() && matches!(span.root, None | Some(Root::Frame(_))) => {
                    Ok(Span::at(span.root, span.offset & !3))
                }
                _ => Err(form.clone()),
            },
            _ => Err(form.clone()),
        }
    }

    fn calc(alu: Alu, left: Result<Span, Form>, right: Result<Span, Form>, form: &Form) -> Result<Span, Form> {
        let constant = |span: &Result<Span, Form>| span.as_ref().ok().and_then(Span::constant);
        match (alu, constant(&left), constant(&right)) {
            (_, Some(left), Some(right)) => Ok(Span::at(None, alu.apply(left, right))),
            (Alu::Add, ..) => Span::sum(left, right, form),
            (Alu::Sub, ..) => Span::sum(Ok(left?), right.and_then(|right| right.times(u32::MAX, form)), form),
            (Alu::ShiftLeft, _, Some(count)) => left?.times(1 << (count & 31), form),
            (Alu::Mul, _, Some(factor)) => left?.times(factor, form),
            (Alu::Mul, Some(factor), _) => right?.times(factor, form),
            (Alu::And, _, Some(mask)) if mask < 1 << 31 => Ok(match left {
                Ok(span) if (mask + 1).is_power_of_two() && span.lies_within(mask) => span,
                _ => Span::up_to(mask, form),
            }),
            _ => left.and(right).and(Err(form.clone())),
        }
    }

    fn sum(left: Result<Span, Form>, right: Result<Span, Form>, form: &Form) -> Result<Span, Form> {
        match (left, right) {
            (Err(cause), Err(_)) => Err(cause),
            (Ok(span), Err(cause)) | (Err(cause), Ok(span)) => Ok(Span { unstable: Some(cause), wild: true, ..span }),
            (Ok(left), Ok(right)) if left.root.is_some() && right.root.is_some() => {
                // Which is the pointer and which the index is plain only if just one is from outside.
                let is_outside = |span: &Span| matches!(span.root, Some(Root::Outside { .. }));
                let pointer = if is_outside(&left) { right } else { left };
                Ok(Span { unstable: Some(form.clone()), wild: true, ..pointer })
            }
            (Ok(mut left), Ok(right)) => {
                left.terms.extend(right.terms);
                Ok(Span {
                    root: left.root.or(right.root),
                    offset: left.offset.wrapping_add(right.offset),
                    terms: left.terms,
                    unstable: left.unstable.or(right.unstable),
                    wild: left.wild || right.wild,
                })
            }
        }
    }

    fn times(mut self, factor: u32, form: &Form) -> Result<Span, Form> {
        if self.root.is_some() {
            return Err(form.clone());
        }
        self.offset = self.offset.wrapping_mul(factor);
        for term in std::mem::take(&mut self.terms) {
            self.add_term(term.step.wrapping_mul(factor as i32), term.count, form);
        }
        Ok(self)
    }

    fn lies_within(&self, greatest: u32) -> bool {
        let (below, above) = self.reach();
        let offset = i64::from(self.offset);
        self.root.is_none()
            && !self.wild
            && !self.is_unbounded()
            && offset + below >= 0
            && offset + above <= greatest.into()
    }

    /// Whether it is one number, with one calculation.
    pub fn is_single(&self) -> bool {
        self.terms.is_empty() && self.unstable.is_none()
    }

    /// Its number, if that is one constant.
    pub fn constant(&self) -> Option<u32> {
        (self.root.is_none() && self.is_single()).then_some(self.offset)
    }

    pub(crate) fn is_unbounded(&self) -> bool {
        self.terms.iter().any(|term| term.count == UNBOUNDED)
    }

    /// How far the steps that have a bound can go down and up.
    pub(crate) fn reach(&self) -> (i64, i64) {
        let bounded = self.terms.iter().filter(|term| term.count != UNBOUNDED);
        let distances = bounded.map(|term| i64::from(term.step) * i64::from(term.count));
        distances.fold((0, 0), |(below, above), distance| (below + distance.min(0), above + distance.max(0)))
    }

    /// What any two of its numbers differ by a multiple of; 0 if it has only one.
    pub(crate) fn stride(&self) -> u32 {
        self.terms.iter().fold(self.wild.into(), |stride, term| gcd(stride, term.step.unsigned_abs()))
    }

    /// Whether different counts always give numbers at least `width` apart, so that bytes that are touched twice are
    /// touched by one calculation.
    pub(crate) fn separates(&self, width: u32) -> bool {
        let mut terms = self.terms.clone();
        terms.sort_unstable_by_key(|term| term.step.unsigned_abs());
        let mut covered = u64::from(width);
        self.unstable.is_none()
            && terms.iter().all(|term| {
                let step = u64::from(term.step.unsigned_abs());
                let clears = step >= covered;
                covered = covered.saturating_add(step * u64::from(term.count));
                clears
            })
    }
}

pub(crate) fn gcd(a: u32, b: u32) -> u32 {
    if b == 0 { a } else { gcd(b, a % b) }
}
