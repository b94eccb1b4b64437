//! Which of the [temporaries] and the flag hold something that may still be read, across the whole program.
//!
//! The calling convention is not enough: a compiler that has seen a callee keeps values across the call in registers
//! that the convention gives up, and hand-written routines have conventions of their own.

use super::{Exit, Function, Node, temporaries};
use aliasproof_isa::{Abi, Delay, Op, Reg, RegSet};
use rustc_hash::FxHashMap;
use std::collections::BTreeSet;

/// What is live before each node of one function.
pub(crate) struct Live(FxHashMap<u32, RegSet>);

impl Live {
    pub fn before(&self, address: u32) -> RegSet {
        self.0.get(&address).copied().unwrap_or_default()
    }

    pub fn anywhere(&self) -> RegSet {
        self.0.values().fold(RegSet::EMPTY, |all, live| all.union(*live))
    }

    /// What is live when `node` and its callee have run.
    fn after(&self, node: &Node, at_return: RegSet) -> RegSet {
        let following = node.following().map_or(RegSet::EMPTY, |next| self.before(next));
        node.exits.iter().fold(following, |live, exit| match exit {
            _ if node.step.op == Op::ExceptionReturn => RegSet::ALL,
            Exit::Goto(targets) => targets.iter().fold(live, |live, target| live.union(self.before(*target))),
            Exit::Call(call) if !call.is_tail => live,
            Exit::Call(_) | Exit::Return | Exit::Lost => live.union(at_return),
        })
    }
}

struct Solver<'a> {
    functions: &'a [Function],
    abi: &'a Abi,
    /// For each function, what it may read before it writes it.
    used: Vec<RegSet>,
}

/// The liveness within each of `functions`, which are in address order.
pub(crate) fn liveness(functions: &[Function], abi: &Abi) -> Vec<Live> {
    let count = functions.len();
    let mut solver = Solver { functions, abi, used: vec![RegSet::EMPTY; count] };
    let mut callers = vec![Vec::new(); count];
    for (caller, function) in functions.iter().enumerate() {
        function.nodes.values().flat_map(|node| solver.callees(node)).for_each(|callee| callers[callee].push(caller));
    }
    let mut open: BTreeSet<usize> = (0..count).collect();
    while let Some(id) = open.pop_first() {
        let used = solver.solve(id, RegSet::EMPTY).before(functions[id].entry);
        if std::mem::replace(&mut solver.used[id], used) != used {
            open.extend(&callers[id]);
        }
    }
    let mut at_return = vec![RegSet::EMPTY; count];
    open.extend(0..count);
    while let Some(id) = open.pop_first() {
        let live = solver.solve(id, at_return[id]);
        for node in functions[id].nodes.values() {
            for callee in solver.callees(node) {
                let needed = at_return[callee].union(live.after(node, at_return[id]));
                if std::mem::replace(&mut at_return[callee], needed) != needed {
                    open.insert(callee);
                }
            }
        }
    }
    (0..count).map(|id| solver.solve(id, at_return[id])).collect()
}

impl Solver<'_> {
    /// Code outside the input keeps the convention, and so is left out.
    fn callees(&self, node: &Node) -> impl Iterator<Item = usize> {
        let entries = node.calls().flat_map(|call| &call.callees).filter_map(|callee| callee.entry());
        entries.filter_map(|entry| self.functions.binary_search_by_key(&entry, |function| function.entry).ok())
    }

    fn solve(&self, id: usize, at_return: RegSet) -> Live {
        let (mut live, mut changed, followed) =
            (Live(FxHashMap::default()), true, temporaries(self.abi).with(Reg::FLAG));
        while std::mem::take(&mut changed) {
            for (address, node) in self.functions[id].nodes.iter().rev() {
                let after = live.after(node, at_return);
                let mut before = self.callees(node).fold(after, |live, callee| live.union(self.used[callee]));
                if let Some(slot) = &node.slot {
                    let written = if node.delay == Delay::Always { slot.op.writes() } else { RegSet::EMPTY };
                    before = before.minus(written).union(slot.reads(self.abi));
                }
                before = before.minus(node.step.op.writes()).union(node.step.reads(self.abi)).intersection(followed);
                changed |= live.0.insert(*address, before) != Some(before);
            }
        }
        live
    }
}
