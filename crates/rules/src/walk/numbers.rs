//! The numbers that a value can have, where they are few: what decides a jump table.
//!
//! A set of numbers holds every number that the value can have where the present tests hold. It comes from bounds that
//! tests and masks give, and from constant memory, which the whole program must then leave unchanged.

use super::Walk;
use crate::guard::{Test, bounds};
use crate::{Checkable, Guard, Node, Number, Value};
use aliasproof_isa::Alu;

/// The most numbers in one set, and so the most entries in a jump table.
pub const MOST_TARGETS: usize = 4096;
/// The most values that are looked at for one jump.
const EFFORT: u32 = 400;

/// The most operations between an index and a test that bounds it.
const DEEPEST_TEST: u32 = 3;

struct Search {
    effort: u32,
    /// The constant memory that was read.
    read: Vec<std::ops::Range<u32>>,
}

impl Walk<'_> {
    /// Every number that `value` can have here, in order.
    pub(super) fn numbers(&mut self, value: Value) -> Option<Vec<u32>> {
        if let Number::Known(number) = self.trace.values.number(value) {
            return Some(vec![number]);
        }
        let mut search = Search { effort: EFFORT, read: Vec::new() };
        let numbers = self.evaluate(value, &self.tests(self.state.guard), &mut search)?;
        self.trace.relied.extend(search.read.into_iter().map(|bytes| (bytes, self.site)));
        Some(numbers)
    }

    fn tests(&self, guard: Guard) -> Vec<Test> {
        self.trace.guards.latest(guard).map(|(_, test)| test).collect()
    }

    fn evaluate(&self, value: Value, tests: &[Test], search: &mut Search) -> Option<Vec<u32>> {
        let values = &self.trace.values;
        if let Number::Known(number) = values.number(value) {
            return Some(vec![number]);
        }
        search.effort = search.effort.checked_sub(1)?;
        let (least, greatest) = bounds(value, tests.iter().copied(), values);
        if let Some(numbers) = between(least, greatest) {
            return Some(numbers);
        }
        let mut numbers = match *values.node(value) {
            Node::Offset(base, distance) => {
                self.evaluate(base, tests, search)?.into_iter().map(|base| base.wrapping_add(distance)).collect()
            }
            Node::Calc(alu, left, right) => self.evaluate_calc(alu, [left, right], tests, search)?,
            Node::Loaded { access, width, signed } => {
                let addresses = self.evaluate(self.trace.accesses[access as usize].address, tests, search);
                let read =
                    addresses.and_then(|addresses| self.read_constants(&addresses, width.into(), signed, search));
                let bytes =
                    || (0..=255).map(|byte| if signed { Alu::SignExtend.apply(byte, 8) } else { byte }).collect();
                read.or_else(|| (width == 1).then(bytes))?
            }
            Node::Join(ref inputs) => {
                let mut all = Vec::new();
                for edge in 0..inputs.len() {
                    let (input, guard) = self.trace.join_inputs[inputs.start as usize + edge];
                    let on_edge = tests.iter().map(|test| Test {
                        left: self.on_edge(test.left, value, edge),
                        right: self.on_edge(test.right, value, edge),
                        ..*test
                    });
                    all.extend(self.evaluate(input, &on_edge.chain(self.tests(guard)).collect::<Vec<_>>(), search)?);
                }
                all
            }
            Node::Opaque { max, .. } => between(0, max)?,
            _ => return None,
        };
        // Tests of known numbers alone say nothing of this value, and may look false only until a loop is marked.
        let is_about = |test: &&Test| {
            [test.underlying(values).left, test.underlying(values).right]
                .iter()
                .any(|side| values.number(*side) == Number::Unknown)
        };
        let relevant: Vec<_> =
            tests.iter().filter(is_about).filter(|test| self.decides(**test, value, 0).is_some()).collect();
        numbers.retain(|number| relevant.iter().all(|test| self.decides(**test, value, *number) != Some(false)));
        numbers.sort_unstable();
        numbers.dedup();
        Some(numbers).filter(|numbers| numbers.len() <= MOST_TARGETS)
    }

    /// Whether `test` holds when `value` has this number, if that is enough to tell.
    fn decides(&self, test: Test, value: Value, number: u32) -> Option<bool> {
        let test = test.underlying(&self.trace.values);
        let sides =
            self.given(test.left, value, number, DEEPEST_TEST).zip(self.given(test.right, value, number, DEEPEST_TEST));
        sides.map(|(left, right)| test.compare.holds(left, right))
    }

    /// The number of `wanted`, if it follows from `value` having this number.
    fn given(&self, wanted: Value, value: Value, number: u32, depth: u32) -> Option<u32> {
        let operand = |operand| self.given(operand, value, number, depth.checked_sub(1)?);
        match (self.trace.values.number(wanted), self.trace.values.node(wanted)) {
            _ if wanted == value => Some(number),
            (Number::Known(known), _) => Some(known),
            (_, &Node::Offset(base, distance)) => Some(operand(base)?.wrapping_add(distance)),
            (_, &Node::Calc(alu, left, right))
                if !matches!(alu, Alu::Div | Alu::DivUnsigned | Alu::Rem | Alu::RemUnsigned) =>
            {
                Some(alu.apply(operand(left)?, operand(right)?))
            }
            _ => None,
        }
    }

    /// What `value` is when `join` comes by its edge number `edge`: another if it is a join of the same edges.
    fn on_edge(&self, value: Value, join: Value, edge: usize) -> Value {
        let (ours, theirs) = (self.trace.edges_into(value), self.trace.edges_into(join));
        let guards = |inputs: &[(Value, Guard)]| inputs.iter().map(|(_, guard)| *guard).collect::<Vec<_>>();
        let same_place = self.trace.values.site(value) == self.trace.values.site(join);
        if same_place && guards(ours) == guards(theirs) { ours[edge].0 } else { value }
    }

    fn evaluate_calc(&self, alu: Alu, operands: [Value; 2], tests: &[Test], search: &mut Search) -> Option<Vec<u32>> {
        if let Alu::Set(_) = alu {
            return between(0, 1);
        }
        let right = self.evaluate(operands[1], tests, search)?;
        let part = |numbers: &[u32]| numbers.iter().find_map(|number| self.program.part(*number));
        let is_immediate = matches!(self.trace.values.node(operands[1]), Node::Const(_));
        let right_part = part(&right).filter(|_| !is_immediate);
        match (self.evaluate(operands[0], tests, search), &right[..]) {
            (Some(left), _) if Checkable::rests_on_addresses(alu, part(&left), right_part) => None,
            (Some(left), _) if left.len() * right.len() <= MOST_TARGETS => {
                Some(left.iter().flat_map(|left| right.iter().map(|right| alu.apply(*left, *right))).collect())
            }
            // Whatever the first operand is, these keep only the bits that they keep of all ones.
            (_, &[right]) if matches!(alu, Alu::And | Alu::Extract | Alu::ShiftRight | Alu::ShiftLeft) => {
                let mask = alu.apply(u32::MAX, right);
                let subsets = std::iter::successors(Some(mask), |subset| Some(subset.checked_sub(1)? & mask));
                (mask.count_ones() <= MOST_TARGETS.ilog2()).then(|| subsets.collect())
            }
            _ => None,
        }
    }

    fn read_constants(&self, addresses: &[u32], width: u32, signed: bool, search: &mut Search) -> Option<Vec<u32>> {
        let extend = |number| if signed { Alu::SignExtend.apply(number, 8 * width) } else { number };
        let read = |address: &u32| self.program.constant(*address, width).map(extend);
        let numbers = addresses.iter().map(read).collect::<Option<_>>()?;
        for &address in addresses {
            match search.read.last_mut() {
                Some(last) if last.end == address => last.end += width,
                _ => search.read.push(address..address + width),
            }
        }
        Some(numbers)
    }
}

fn between(least: u32, greatest: u32) -> Option<Vec<u32>> {
    (greatest.saturating_sub(least) < MOST_TARGETS as u32).then(|| (least..=greatest).collect())
}
