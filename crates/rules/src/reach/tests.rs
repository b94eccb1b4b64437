//! Reach is monotone, and holds every address of its form.

use super::*;
use crate::{Count, Shape};
use aliasproof_isa::Alu;
use fastrand::Rng;

const ROUNDS: u64 = 100_000;

fn count(rng: &mut Rng) -> Count {
    let min = rng.u32(..4);
    Count { min, max: min + rng.u32(..3) * rng.u32(1..40), open: rng.u32(..4) == 0 }
}

fn form(rng: &mut Rng, depth: u32) -> Form {
    let constant = |number| Form::from(Shape::Const(number));
    match rng.u32(..if depth == 0 { 2 } else { 6 }) {
        0 => constant(0x1000_0000 + 4 * rng.u32(..64)),
        1 => Shape::Root(Root::Frame(0)).into(),
        2 => {
            let index = if rng.bool() {
                Shape::Unknown { max: rng.u32(..300) }.into()
            } else {
                Form::step(constant(0), 1, count(rng), 0)
            };
            Form::calc(Alu::Add, form(rng, depth - 1), Form::calc(Alu::ShiftLeft, index, constant(rng.u32(..4)), 0), 0)
        }
        _ => Form::step(form(rng, depth - 1), [1, 4, 16, -4, 1 << 28][rng.usize(..5)] as u32, count(rng), 0),
    }
}

/// A form that covers `form`.
fn wider(form: &Form, rng: &mut Rng) -> Form {
    match *form.shape() {
        Shape::Step { ref from, by, count: own } => {
            let count = [own, own.hull(count(rng)), own.hull(Count::ANY)][rng.usize(..3)];
            Shape::Step { from: wider(from, rng), by, count }.into()
        }
        Shape::Calc(alu, ref left, ref right) => Shape::Calc(alu, wider(left, rng), wider(right, rng)).into(),
        Shape::Unknown { max } => Shape::Unknown { max: max + rng.u32(..9) }.into(),
        _ => form.clone(),
    }
}

/// The number of one of the calculations of `form`, with each count one that it shows and the root at 0.
fn number(form: &Form, rng: &mut Rng) -> u32 {
    match *form.shape() {
        Shape::Const(number) => number,
        Shape::Step { ref from, by, count } => {
            number(from, rng).wrapping_add(by.wrapping_mul(rng.u32(count.min..=count.max)))
        }
        Shape::Calc(alu, ref left, ref right) => alu.apply(number(left, rng), number(right, rng)),
        Shape::Unknown { max } => rng.u32(..=max),
        _ => 0,
    }
}

#[test]
fn a_wider_form_or_range_reaches_all_that_a_narrower_one_does() {
    let mut compared = 0;
    for seed in 0..ROUNDS {
        let rng = &mut Rng::with_seed(seed);
        let narrow = form(rng, 3);
        let wide = wider(&narrow, rng);
        assert!(wide.covers(&narrow));
        let Ok(span) = Span::of(&narrow) else { continue };
        // A count that goes round the address space shows nothing, and the access is then refused or canonical.
        let Some(wide_span) =
            Span::of(&wide).ok().filter(|span| span.terms.iter().all(|term| term.count != crate::UNBOUNDED))
        else {
            continue;
        };
        let range = span.first() - rng.i64(0..64)..span.first() + rng.i64(0..64);
        let wide_range = range.start - rng.i64(0..64)..range.end + rng.i64(0..64);
        let Some(outer) = Reach::of(&wide_span, Extent::Bytes(4), Some(&wide_range)) else { continue };
        let inner = Reach::of(&span, Extent::Bytes(4), Some(&range))
            .unwrap_or_else(|| panic!("seed {seed}: only the narrower has no reach"));
        assert!(
            outer.bytes.start <= inner.bytes.start && inner.bytes.end <= outer.bytes.end,
            "seed {seed}: {inner:?} {outer:?}"
        );
        let address = number(&narrow, rng);
        let word = Reach::at(span.root, if span.root.is_some() { (address as i32).into() } else { address.into() }, 1);
        assert!(inner.overlaps(&word) && outer.overlaps(&word), "seed {seed}: {word:?} {inner:?} {outer:?}");
        compared += 1;
    }
    assert!(compared > ROUNDS / 4, "{compared}");
}

#[test]
fn a_walk_with_no_range_has_no_reach() {
    let span = Span::of(&Form::step(Shape::Const(0x1000_0000).into(), 4, Count::OPEN, 0)).unwrap();
    assert_eq!(Reach::of(&span, Extent::Bytes(4), None), None);
    assert_eq!(Reach::of(&span, Extent::Bytes(4), Some(&(0..0))).unwrap().bytes, 0x1000_0000..0x1000_0004);
}

#[test]
fn a_walk_that_could_meet_another_round_the_address_space_has_no_reach() {
    let start = Form::step(Shape::Const(0x8000_0000).into(), 4, Count::between(8, 8), 0);
    let walk = Form::step(start, 0x7fff_fff0, Count::ONCE.plus(Count::OPEN), 0);
    assert_eq!(Reach::of(&Span::of(&walk).unwrap(), Extent::Bytes(4), Some(&(0x10..0x8000_0004))), None);
}
