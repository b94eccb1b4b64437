//! What the branches taken so far say of numbers.

use crate::{Node, Number, Value, Values};
use aliasproof_isa::{Alu, Compare};

/// How many of the latest tests are looked at.
const MEMORY: usize = 16;

/// A list of tests that hold, latest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Guard(u32);

impl Guard {
    /// The empty list.
    pub const NONE: Guard = Guard(0);
}

/// A comparison that holds.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Test {
    pub compare: Compare,
    pub left: Value,
    pub right: Value,
}

impl Test {
    /// The same, said both ways round.
    pub fn both_ways(self) -> [Test; 2] {
        [self, Test { compare: self.compare.swapped(), left: self.right, right: self.left }]
    }

    /// The comparison behind a test of a 0-or-1 result.
    pub fn underlying(self, values: &Values) -> Test {
        let holds = match (self.compare, self.right) {
            (Compare::Ne, Value::ZERO) => true,
            (Compare::Eq, Value::ZERO) => false,
            _ => return self,
        };
        match *values.node(self.left) {
            Node::Calc(Alu::Set(compare), left, right) => {
                Test { compare: if holds { compare } else { compare.negated() }, left, right }
            }
            _ => self,
        }
    }
}

/// The lists of one function, which share their tails.
#[derive(Debug, Default)]
pub struct Guards(Vec<(Test, Guard)>);

impl Guards {
    pub(crate) fn with(&mut self, rest: Guard, test: Test) -> Guard {
        self.0.push((test, rest));
        Guard(self.0.len() as u32)
    }

    /// The latest tests, each with the list that it heads.
    pub(crate) fn tests(&self, guard: Guard) -> impl Iterator<Item = (Guard, Test)> {
        let head = |guard: Guard| Some((guard, *self.0.get((guard.0 as usize).checked_sub(1)?)?));
        let links = std::iter::successors(head(guard), move |(_, (_, rest))| head(*rest));
        links.take(MEMORY).map(|(guard, (test, _))| (guard, test))
    }

    /// What both lists hold, as far as that is quickly found.
    pub(crate) fn common(&self, mut one: Guard, mut other: Guard) -> Guard {
        for _ in 0..4 * MEMORY {
            if one == other {
                return one;
            }
            let later = if one.0 > other.0 { &mut one } else { &mut other };
            *later = self.0[later.0 as usize - 1].1;
        }
        Guard::NONE
    }

    /// Whether a test fails on known numbers, so that control cannot be here.
    pub(crate) fn contradicts(&self, guard: Guard, values: &Values) -> bool {
        self.tests(guard).any(|(_, test)| match (values.number(test.left), values.number(test.right)) {
            (Number::Known(left), Number::Known(right)) => !test.compare.holds(left, right),
            _ => false,
        })
    }
}

/// The least and greatest unsigned numbers that `tests` allow `value`.
pub(crate) fn bounds(value: Value, tests: impl Iterator<Item = Test>, values: &Values) -> (u32, u32) {
    let (mut unsigned, mut signed) = ((0, u32::MAX), (i32::MIN, i32::MAX));
    for test in tests.flat_map(|test| test.underlying(values).both_ways()).filter(|test| test.left == value) {
        let Number::Known(limit) = values.number(test.right) else { continue };
        match test.compare {
            Compare::Eq => unsigned = (limit, limit),
            Compare::Ne => {}
            Compare::LtUnsigned => unsigned.1 = unsigned.1.min(limit.saturating_sub(1)),
            Compare::LeUnsigned => unsigned.1 = unsigned.1.min(limit),
            Compare::GtUnsigned => unsigned.0 = unsigned.0.max(limit.saturating_add(1)),
            Compare::GeUnsigned => unsigned.0 = unsigned.0.max(limit),
            Compare::Lt => signed.1 = signed.1.min((limit as i32).saturating_sub(1)),
            Compare::Le => signed.1 = signed.1.min(limit as i32),
            Compare::Gt => signed.0 = signed.0.max((limit as i32).saturating_add(1)),
            Compare::Ge => signed.0 = signed.0.max(limit as i32),
        }
    }
    if 0 <= signed.0 && signed.0 <= signed.1 {
        unsigned = (unsigned.0.max(signed.0 as u32), unsigned.1.min(signed.1 as u32));
    }
    unsigned
}
