//! Random pairs of accesses: the rules and `proof/rules` give each the same reach, and say the same of whether one form
//! covers the other, and of whether the two conflict.

use crate::oracle::Oracle;
use crate::programs::number;
use aliasproof_isa::Alu;
use aliasproof_rules::{Count, Extent, Form, Reach, Root, Shape, Span, UNBOUNDED, agree, apart};
use anyhow::{Result, bail, ensure};
use fastrand::Rng;
use std::collections::BTreeMap;
use std::fmt;
use std::ops::Range;

/// How often each verdict on a pair was given.
pub type Tally = BTreeMap<&'static str, u64>;

/// The two forms of a pair mostly share their `outline`, and differ in their `detail`.
struct Drawing {
    outline: Rng,
    detail: Rng,
}

struct Access {
    address: Form,
    extent: Extent,
    range: Option<Range<i64>>,
}

pub fn compare(oracle: &mut Oracle, seed: u64, tally: &mut Tally) -> Result<()> {
    let mut detail = Rng::with_seed(seed);
    let outline = detail.fork();
    let one = Drawing { outline: outline.clone(), detail: detail.fork() }.access();
    let other = Drawing { outline: if detail.u8(..8) == 0 { detail.fork() } else { outline }, detail }.access();
    let (ours, theirs) = (one.reach(), other.reach());
    let meeting = match (&ours, &theirs) {
        (Some(ours), Some(theirs)) if !ours.overlaps(theirs) => "apart",
        (Some(ours), Some(theirs)) => {
            let distance = apart((one.extent, ours), (other.extent, theirs));
            if agree(&one.address, &other.address, distance) { "agree" } else { "conflict" }
        }
        _ => "anywhere",
    };
    let covers = one.address.covers(&other.address);
    let rust = format!("{}; {}; covers {covers}; {meeting}", described(ours)?, described(theirs)?);
    let coq = oracle.ask("Pair", (&one, &other), None)?;
    ensure!(rust == coq, "seed {seed}: of {one:?}\nand {other:?},\nthe Rust says `{rust}`,\nand Coq `{coq}`");
    *tally.entry(meeting).or_default() += 1;
    *tally.entry("covered").or_default() += u64::from(covers);
    Ok(())
}

fn described(reach: Option<Reach>) -> Result<String> {
    let Some(Reach { root, bytes, phase, stride, width }) = reach else { return Ok("none".into()) };
    let root = match root {
        None => 0,
        Some(Root::Frame(name) | Root::Fresh(name)) => name,
        Some(other) => bail!("{other:?} was not drawn"),
    };
    Ok(format!("{root}+{bytes:?} by {stride} from {phase} wide {width}"))
}

impl Access {
    fn reach(&self) -> Option<Reach> {
        Reach::of(&Span::of(&self.address).ok()?, self.extent, self.range.as_ref())
    }
}

impl fmt::Debug for Access {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        (Plain(&self.address), self.extent, self.range.as_ref().map(|range| (range.start, range.end))).fmt(out)
    }
}

/// A form without what it remembers for messages.
struct Plain<'a>(&'a Form);

impl fmt::Debug for Plain<'_> {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self.0.shape() {
            Shape::Step { from, by, count } => write!(out, "Step({:?}, {by}, {count:?})", Plain(from)),
            Shape::Calc(alu, left, right) => write!(out, "Calc({alu:?}, {:?}, {:?})", Plain(left), Plain(right)),
            Shape::Rebuilt(input) => write!(out, "Rebuilt({:?})", Plain(input)),
            leaf => leaf.fmt(out),
        }
    }
}

fn pick<T: Copy>(rng: &mut Rng, choices: &[T]) -> T {
    choices[rng.usize(..choices.len())]
}

impl Drawing {
    fn access(mut self) -> Access {
        let address = self.form(3, true);
        let bytes = Extent::Bytes(pick(&mut self.detail, &[1, 1, 2, 4, 4, 8]));
        let extent = pick(&mut self.detail, &[bytes, bytes, bytes, bytes, Extent::ToWordEnd, Extent::FromWordStart]);
        let near = Span::of(&address).map_or(0, |span| span.first());
        let mut length = || pick(&mut self.detail, &[0, 16, 64, 4096, 4096, 1 << 29, 1 << 30, 1 << 31]);
        let range = near - length()..near + length();
        Access { address, extent, range: (self.detail.u8(..8) > 0).then_some(range) }
    }

    /// A pointer may have a root; an index seldom has.
    fn form(&mut self, depth: u32, is_pointer: bool) -> Form {
        let calc = |alu, left, right| Shape::Calc(alu, left, right);
        let shape = match if depth == 0 { 0 } else { self.outline.u8(..16) } {
            0..6 => self.leaf(is_pointer),
            6..9 if is_pointer => calc(Alu::Add, self.form(depth - 1, true), self.form(depth - 1, false)),
            9 | 10 => {
                let alu = pick(
                    &mut self.outline,
                    &[Alu::Add, Alu::Sub, Alu::Shift1Add, Alu::Shift2Add, Alu::Shift3Add, Alu::Mul, Alu::Xor],
                );
                calc(
                    alu,
                    self.form(depth - 1, is_pointer && alu == Alu::Sub),
                    self.form(depth - 1, is_pointer && alu != Alu::Sub),
                )
            }
            11 => Shape::Rebuilt(self.form(depth - 1, is_pointer)),
            _ => {
                let any = number(&mut self.outline);
                let scalings = [
                    (Alu::ShiftLeft, 2),
                    (Alu::ShiftLeft, any),
                    (Alu::Mul, 12),
                    (Alu::Mul, any),
                    (Alu::And, 0xff),
                    (Alu::And, any),
                ];
                let (alu, by) = pick(&mut self.outline, &scalings);
                calc(alu, self.form(depth - 1, false), Shape::Const(by).into())
            }
        };
        (0..self.outline.u8(..3)).fold(shape.into(), |from, _| {
            let any = number(&mut self.outline);
            let by = pick(&mut self.outline, &[0, 1, 1, 2, 4, 4, 4, 8, 12, 64, 1024, !0, !3, !11, any]);
            Form::step(from, by, self.count(), 0)
        })
    }

    fn leaf(&mut self, is_pointer: bool) -> Shape {
        let any = number(&mut self.outline);
        match self.outline.u8(..if is_pointer { 24 } else { 13 }) {
            0 => Shape::Unknown { max: pick(&mut self.detail, &[7, 255, 255, any]) },
            1 => Shape::Const(any),
            2..12 => {
                Shape::Const(if is_pointer { 0x1000 } else { 0 } + pick(&mut self.detail, &[0, 0, 0, 0, 0, 0, 2, 4]))
            }
            12..20 => Shape::Root(Root::Frame(1)),
            _ => Shape::Root(Root::Fresh(pick(&mut self.detail, &[2, 2, 2, 3]))),
        }
    }

    fn count(&mut self) -> Count {
        let mut shared = self.outline.fork();
        let rng = if self.detail.bool() { &mut shared } else { &mut self.detail };
        let (far, further) = (number(rng).min(UNBOUNDED - 1), number(rng));
        let min = pick(rng, &[0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 1, 2, 3, 5, 9, far]);
        let more = pick(rng, &[0, 0, 0, 0, 0, 0, 0, 0, 1, 1, 2, 3, 7, 15, further, UNBOUNDED]);
        Count { min, max: min.saturating_add(more), open: rng.u8(..6) == 0 }
    }
}
