//! How calculations were made, as far as a replay has seen it.

use crate::calculation::{Calculation, Name, Operation};
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::VecDeque;

/// The most parts of one calculation that are kept, those nearest its root. A line of text shows fewer.
const PARTS: usize = 96;
/// The most recent calculations that are remembered.
const RECENT: u64 = 1 << 14;
const FOR_DEBUGGER: usize = 1 << 20;

/// Makes every calculation that has operands. Only in a replay does it remember any.
#[derive(Default)]
pub(crate) struct History(pub Option<Box<PartSearch>>);

/// The last step of a calculation.
#[derive(Clone, Copy)]
pub(crate) struct Derivation {
    pub operation: Operation,
    pub operands: [Calculation; 2],
}

/// The search for the parts of some calculations.
pub(crate) struct PartSearch {
    roots: [Calculation; 2],
    pub found: FxHashMap<Calculation, Derivation>,
    /// The parts whose making has not been seen.
    wanted: FxHashSet<Calculation>,
    /// Those of them that are yet to be made in this replay. The others were made before they were known to be wanted.
    pub awaited: FxHashSet<Calculation>,
    /// Each calculation displaces an older one, as its identity says.
    recent: Vec<Option<(Calculation, Derivation)>>,
}

impl History {
    #[inline(always)]
    pub fn derive(&mut self, operation: Operation, left: Calculation, right: Calculation) -> Calculation {
        let made = operation.apply(left, right);
        if let Some(search) = &mut self.0 {
            search.note(made, operation, left, right);
        }
        made
    }

    /// An operation on one operand or more. All but the last are joined into a list.
    #[inline(always)]
    pub fn derive_named(
        &mut self,
        name: Name,
        variant: u32,
        mut operands: impl ExactSizeIterator<Item = Calculation> + DoubleEndedIterator,
    ) -> Calculation {
        let operation = Operation::Named { name, operands: operands.len() as u8, variant };
        let none = Calculation::constant(0);
        let last = operands.next_back().unwrap_or(none);
        let others = operands.reduce(|list, operand| self.derive(Operation::List, list, operand));
        self.derive(operation, others.unwrap_or(none), last)
    }
}

impl PartSearch {
    /// A search in a run of `steps` instructions.
    pub fn new(roots: [Calculation; 2], steps: u64) -> PartSearch {
        PartSearch::with_room(roots, (4 * steps.min(RECENT / 4)).next_power_of_two() as usize)
    }

    /// A search that remembers as much as a debugger's user may ask about.
    pub fn open_ended() -> PartSearch {
        PartSearch::with_room([Calculation::constant(0); 2], FOR_DEBUGGER)
    }

    /// Starts again with other roots, from what is remembered.
    pub fn look_for(&mut self, roots: [Calculation; 2]) {
        self.roots = roots;
        self.found.clear();
        self.collect();
    }

    fn with_room(roots: [Calculation; 2], room: usize) -> PartSearch {
        let recent = vec![None; room];
        let (found, wanted, awaited) = Default::default();
        let mut search = PartSearch { roots, found, wanted, awaited, recent };
        search.collect();
        search
    }

    /// Prepares for another replay, unless nothing is left to find.
    pub fn rewind(&mut self) -> bool {
        self.awaited.clone_from(&self.wanted);
        !self.awaited.is_empty()
    }

    fn slot(&self, calculation: Calculation) -> usize {
        calculation.0 as usize & (self.recent.len() - 1)
    }

    #[cold]
    #[inline(never)]
    fn note(&mut self, made: Calculation, operation: Operation, left: Calculation, right: Calculation) {
        let slot = self.slot(made);
        self.recent[slot] = Some((made, Derivation { operation, operands: [left, right] }));
        if self.awaited.contains(&made) {
            self.collect();
        }
    }

    /// Keeps the recent calculations that are parts of the roots, and lists the parts that are still missing.
    fn collect(&mut self) {
        self.wanted.clear();
        for root in self.roots {
            let mut queue = VecDeque::from([root]);
            for _ in 0..PARTS {
                let Some(part) = std::iter::from_fn(|| queue.pop_front()).find(|part| part.leaf().is_none()) else {
                    break;
                };
                let recent = self.recent[self.slot(part)].filter(|(made, _)| *made == part);
                self.found.extend(recent);
                match self.found.get(&part) {
                    Some(node) => queue.extend(node.operands),
                    None => _ = self.wanted.insert(part),
                }
            }
        }
        self.awaited.retain(|part| self.wanted.contains(part));
    }
}
