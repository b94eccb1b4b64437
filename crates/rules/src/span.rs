//! The numbers of a form: a base, a distance, and a multiple of each step's count.
//!
//! Every calculation of the form has the number `root + offset + Σ step × n`, modulo 2³², for some `n` of each term. If
//! the span is not `unstable`, those `n` fix the calculation. If it is `wild`, it says nothing of the number.

use crate::{Form, Root, Shape, UNBOUNDED};
use aliasproof_isa::Alu;

/// Half of the address space. Steps that go this far may come to one number twice.
const HALF: u64 = 1 << 31;

/// A step that is taken from 0 to `count` further times, and if it is `open`, any number of times more.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub struct Term {
    pub step: i32,
    /// [`UNBOUNDED`] if the steps may go round the address space.
    pub count: u32,
    pub open: bool,
}

impl Term {
    /// Whether the code shows no end to it.
    pub fn is_endless(&self) -> bool {
        self.open || self.count == UNBOUNDED
    }
}

/// The numbers `root + offset + Σ step × n`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Span {
    /// The base, if the numbers are not constants.
    pub root: Option<Root>,
    /// The distance when no further step is taken.
    pub offset: u32,
    /// The further steps.
    pub terms: Vec<Term>,
    /// A part of the form in which one number may have several calculations, if there is one.
    pub unstable: Option<Form>,
    /// Whether a number of which nothing is known has been added.
    pub wild: bool,
}

impl Span {
    fn at(root: Option<Root>, offset: u32) -> Span {
        Span { root, offset, terms: Vec::new(), unstable: None, wild: false }
    }

    fn up_to(max: u32, cause: &Form) -> Span {
        let terms = vec![Term { step: 1, count: max, open: false }];
        Span { terms, unstable: Some(cause.clone()), ..Span::at(None, 0) }
    }

    fn add_term(&mut self, mut term: Term, form: &Form) {
        if term.count == UNBOUNDED || goes_round(term.step, term.count) {
            self.unstable.get_or_insert_with(|| form.clone());
            term.count = UNBOUNDED;
        }
        self.terms.push(term);
    }

    /// The numbers of a form without variables or choices, or else the part of it that is not followed.
    pub fn of(form: &Form) -> Result<Span, Form> {
        match *form.shape() {
            Shape::Const(number) => Ok(Span::at(None, number)),
            Shape::Root(root) => Ok(Span::at(Some(root), 0)),
            Shape::Unknown { max } if u64::from(max) < HALF => Ok(Span::up_to(max, form)),
            Shape::Step { ref from, by, count } => {
                let mut span = Span::of(from)?;
                span.offset = span.offset.wrapping_add(by.wrapping_mul(count.min));
                if count.min > 1 && goes_round(by as i32, count.min) {
                    span.unstable.get_or_insert_with(|| form.clone());
                }
                if !count.is_exact() {
                    span.add_term(Term { step: by as i32, count: count.less(count.min).max, open: count.open }, form);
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
            _ if let Some(count) = alu.shift_before_adding() => {
                Span::sum(left.and_then(|left| left.times(1 << count, form)), right, form)
            }
            (Alu::Sub, ..) => Span::sum(Ok(left?), right.and_then(|right| right.times(u32::MAX, form)), form),
            (Alu::ShiftLeft, _, Some(count)) => left?.times(1 << (count & 31), form),
            (Alu::Mul, _, Some(factor)) => left?.times(factor, form),
            (Alu::Mul, Some(factor), _) => right?.times(factor, form),
            (Alu::And, _, Some(mask)) if u64::from(mask) < HALF => Ok(match left {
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
                Ok(Span { unstable: Some(form.clone()), wild: true, ..left })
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
            self.add_term(Term { step: term.step.wrapping_mul(factor as i32), ..term }, form);
        }
        Ok(self)
    }

    fn lies_within(&self, greatest: u32) -> bool {
        let (lowest, highest) = self.shown();
        self.root.is_none() && !self.is_endless() && lowest >= 0 && highest <= greatest.into()
    }

    /// Whether it is one number, with one calculation.
    pub fn is_single(&self) -> bool {
        self.terms.is_empty() && self.unstable.is_none()
    }

    /// Its number, if that is one constant.
    pub fn constant(&self) -> Option<u32> {
        (self.root.is_none() && self.is_single()).then_some(self.offset)
    }

    /// Whether the code shows no end to its numbers.
    pub fn is_endless(&self) -> bool {
        self.wild || self.terms.iter().any(Term::is_endless)
    }

    /// Its number when no further step is taken: an address, or a signed distance from the root.
    pub fn first(&self) -> i64 {
        if self.root.is_some() { (self.offset as i32).into() } else { self.offset.into() }
    }

    /// The lowest and the highest number that the counts show.
    pub fn shown(&self) -> (i64, i64) {
        let counted = self.terms.iter().filter(|term| term.count != UNBOUNDED);
        let distances = counted.map(|term| i64::from(term.step) * i64::from(term.count));
        distances.fold((self.first(), self.first()), |(low, high), far| (low + far.min(0), high + far.max(0)))
    }

    /// What any two of its numbers differ by a multiple of; 0 if it has only one. Of a step that goes round the address
    /// space, only the power of two is left.
    pub fn stride(&self) -> u32 {
        let length = |term: &Term| match term.step.unsigned_abs() {
            length if term.count == UNBOUNDED => length & length.wrapping_neg(),
            length => length,
        };
        self.terms.iter().map(length).fold(self.wild.into(), gcd)
    }

    /// Whether different counts always give numbers at least `width` apart, so that bytes that are touched twice are
    /// touched by one calculation.
    pub fn separates(&self, width: u32) -> bool {
        let mut terms = self.terms.clone();
        terms.sort_unstable_by_key(|term| term.step.unsigned_abs());
        let mut covered = u64::from(width);
        self.unstable.is_none()
            && terms.iter().all(|term| {
                let step = u64::from(term.step.unsigned_abs());
                let clears = step >= covered;
                covered = if term.open { u64::MAX } else { covered.saturating_add(step * u64::from(term.count)) };
                clears
            })
    }
}

fn goes_round(step: i32, count: u32) -> bool {
    u64::from(step.unsigned_abs()) * u64::from(count) >= HALF
}

pub(crate) fn gcd(a: u32, b: u32) -> u32 {
    if b == 0 { a } else { gcd(b, a % b) }
}
