//! What holds on every path to a point: the tests that were passed, and the deeds that were done.
//!
//! Each is a list, latest first. Where paths meet, only the tail that their lists share is kept. An edge back to a loop's
//! top may come from a second way in, and the deeds before the top that it lacks are then struck from every list.

use crate::{Node, Number, Value, Values};
use aliasproof_isa::{Alu, Compare};

/// How many of the latest tests are looked at.
const MEMORY: usize = 16;
/// How many items are passed in search of a shared tail.
const LONGEST_SEARCH: usize = 256;

/// The heads of the two lists, and bounds on the stack pointer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Guard {
    pub(crate) tests: u32,
    pub(crate) deeds: u32,
    /// The frame is in place from this distance from the entry stack pointer upwards.
    pub(crate) height: i32,
    /// The stack pointer is at most this far from the carved one that it derives from, if there is one.
    pub(crate) above_carving: i32,
}

impl Guard {
    /// Two empty lists, and no frame.
    pub const NONE: Guard = Guard { tests: 0, deeds: 0, height: 0, above_carving: 0 };
}

/// Something that has been done, by its position in a list of [`crate::Trace`].
#[derive(Clone, Copy, Debug)]
pub(crate) enum Deed {
    Access(u32),
    Put(u32),
    Call(u32),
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

/// Lists that share their tails. Each is named by the position of its head, counting from 1.
#[derive(Debug)]
pub(crate) struct Lists<T>(Vec<(Option<T>, u32)>);

impl<T: Copy> Lists<T> {
    pub fn with(&mut self, rest: u32, head: T) -> u32 {
        self.0.push((Some(head), rest));
        self.0.len() as u32
    }

    /// The items of a list, each with the list that it heads.
    pub fn items(&self, list: u32) -> impl Iterator<Item = (u32, T)> + Clone {
        let head = |list: u32| Some((list, *self.0.get((list as usize).checked_sub(1)?)?));
        std::iter::successors(head(list), move |(_, (_, rest))| head(*rest))
            .filter_map(|(list, (item, _))| Some((list, item?)))
    }

    /// The items of all lists, oldest first, each with the list that it heads.
    pub fn all(&self) -> impl Iterator<Item = (u32, T)> {
        (1..).zip(&self.0).filter_map(|(list, (item, _))| Some((list, (*item)?)))
    }

    /// Strikes the items of `list` that `other` does not share.
    pub fn strike(&mut self, mut list: u32, other: u32) {
        let shared = self.common(list, other);
        while list > shared {
            let (item, rest) = &mut self.0[list as usize - 1];
            (*item, list) = (None, *rest);
        }
    }

    /// What both lists hold, as far as that is quickly found.
    pub fn common(&self, mut one: u32, mut other: u32) -> u32 {
        for _ in 0..LONGEST_SEARCH {
            if one == other {
                return one;
            }
            let later = if one > other { &mut one } else { &mut other };
            *later = self.0[*later as usize - 1].1;
        }
        0
    }
}

/// The lists of one function.
#[derive(Debug)]
pub(crate) struct Guards {
    pub tests: Lists<Test>,
    pub deeds: Lists<Deed>,
}

impl Guards {
    pub fn new(blocks: usize) -> Guards {
        Guards { tests: Lists(Vec::with_capacity(2 * blocks)), deeds: Lists(Vec::with_capacity(3 * blocks)) }
    }

    /// The latest tests, each with the list that it heads.
    pub fn latest(&self, guard: Guard) -> impl Iterator<Item = (u32, Test)> {
        self.tests.items(guard.tests).take(MEMORY)
    }

    pub fn common(&self, one: Guard, other: Guard) -> Guard {
        Guard {
            tests: self.tests.common(one.tests, other.tests),
            deeds: self.deeds.common(one.deeds, other.deeds),
            height: one.height.max(other.height),
            above_carving: one.above_carving.max(other.above_carving),
        }
    }

    /// Whether a test fails on known numbers, so that control cannot be here.
    pub(crate) fn contradicts(&self, guard: Guard, values: &Values) -> bool {
        self.latest(guard).any(|(_, test)| match (values.number(test.left), values.number(test.right)) {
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
