//! Finding a function's blocks, and an order in which only the edges of loops go back.

use crate::rebuilders::Rebuilders;
use aliasproof_isa::{Abi, Alu, Condition, Delay, Op, Operand, Reg, RegSet, Target};
use aliasproof_rules::{Loop, Program, Trace};
use rustc_hash::{FxHashMap, FxHashSet};

/// How many times over a function's blocks are searched for what changes in its loops.
const GUESSING_EFFORT: usize = 8;

/// What a function's code shows before any value is known.
#[derive(Debug, Default)]
pub(crate) struct Layout {
    /// The starts of its blocks, in reverse postorder.
    pub blocks: Vec<u32>,
    /// The blocks that later ones go back to, each with the registers that seem to change on the way.
    pub loops: Vec<(u32, Loop)>,
    /// The direct calls that are taken to return, each with its target.
    pub returned_from: Vec<(u32, u32)>,
    /// Whether it has a return or a tail call.
    pub returns: bool,
    /// Whether it jumps without a link, through a register that no call goes through.
    pub has_table: bool,
    /// The targets of its direct calls and tail calls.
    pub callees: Vec<u32>,
    /// Whether it jumps through a register other than the link register.
    pub jumps_indirectly: bool,
}

/// Instructions that run one after another: the last one's address, and where control goes from it.
struct Run {
    last: u32,
    successors: Vec<u32>,
    /// The registers that they give a new calculation each time.
    changes: RegSet,
}

struct Search<'a> {
    program: &'a Program<'a>,
    rebuilders: &'a Rebuilders,
    entry: u32,
    seen: &'a Seen,
    starts: FxHashSet<u32>,
    layout: Layout,
}

/// Where a walk saw control go from each instruction that ended a block.
pub(crate) type Seen = FxHashMap<u32, Vec<u32>>;

pub(crate) fn seen_by(trace: &Trace) -> Seen {
    let mut seen: Seen = trace.transfers.iter().map(|(site, _)| (*site, Vec::new())).collect();
    trace.edges.iter().for_each(|(site, to)| seen.entry(*site).or_default().push(*to));
    seen
}

/// Lays out the function at `entry`. What was `seen` of an instruction overrules what its code suggests.
pub(crate) fn lay_out(program: &Program, rebuilders: &Rebuilders, entry: u32, seen: &Seen) -> Layout {
    let mut search =
        Search { program, rebuilders, entry, seen, starts: FxHashSet::from_iter([entry]), layout: Layout::default() };
    let (mut open, mut runs) = (vec![entry], Vec::new());
    while let Some(start) = open.pop() {
        let run = search.scan(start);
        open.extend(run.successors.iter().filter(|next| search.starts.insert(**next)));
        runs.push((start, run));
    }
    runs.sort_unstable_by_key(|(start, _)| *start);
    let mut layout = search.layout;
    order(entry, &runs, &mut layout);
    layout.callees.sort_unstable();
    layout.callees.dedup();
    layout
}

/// A depth-first search, without recursion.
fn order(entry: u32, runs: &[(u32, Run)], layout: &mut Layout) {
    let position = |address: u32| runs.partition_point(|(start, _)| *start < address);
    // A block that another starts in the middle of runs on into that one.
    let successors: Vec<Vec<usize>> = (runs.iter().enumerate())
        .map(|(block, (_, run))| {
            let inner = runs.get(block + 1).filter(|(next, _)| *next <= run.last).map(|_| block + 1);
            inner.into_iter().chain(run.successors.iter().map(|next| position(*next))).collect()
        })
        .collect();
    let (mut is_seen, mut is_open) = (vec![false; runs.len()], vec![false; runs.len()]);
    let (mut path, mut back_edges) = (vec![(position(entry), 0)], Vec::new());
    while let Some(&mut (block, ref mut edge)) = path.last_mut() {
        (is_seen[block], is_open[block]) = (true, true);
        *edge += 1;
        match successors[block].get(*edge - 1) {
            Some(&next) if !is_seen[next] => path.push((next, 0)),
            Some(&next) => back_edges.extend(is_open[next].then_some((next, block))),
            None => {
                is_open[block] = false;
                layout.blocks.push(runs[block].0);
                path.pop();
            }
        }
    }
    layout.blocks.reverse();
    back_edges.sort_unstable();
    let mut predecessors = vec![Vec::new(); if back_edges.is_empty() { 0 } else { runs.len() }];
    for (block, successors) in successors.iter().enumerate().filter(|_| !back_edges.is_empty()) {
        successors.iter().for_each(|next| predecessors[*next].push(block));
    }
    let (mut loop_of, mut effort) = (vec![usize::MAX; predecessors.len()], GUESSING_EFFORT * runs.len());
    for edges in back_edges.chunk_by(|one, next| one.0 == next.0) {
        let (header, mut open) = (edges[0].0, edges.iter().map(|(_, from)| *from).collect::<Vec<_>>());
        let mut registers = RegSet::EMPTY;
        while let Some(block) = open.pop().filter(|_| effort > 0) {
            effort -= 1;
            if std::mem::replace(&mut loop_of[block], header) != header {
                registers = registers.union(runs[block].1.changes);
                open.extend(predecessors[block].iter().filter(|_| block != header));
            }
        }
        // A way in that misses the top makes all that comes before seem part of the loop.
        let is_natural = header == position(entry) || loop_of[position(entry)] != header;
        let registers = if is_natural { registers } else { RegSet::EMPTY };
        layout.loops.push((runs[header].0, Loop { registers, ..Loop::default() }));
    }
}

impl Search<'_> {
    fn scan(&mut self, start: u32) -> Run {
        let (image, abi, next_function) = (self.program.image, self.program.abi, self.program.next_function(start));
        let (mut last, mut changes) = (start, RegSet::EMPTY);
        loop {
            let Some(instruction) = image.instruction(last) else {
                return Run { last, successors: Vec::new(), changes };
            };
            let mut next = last.saturating_add(instruction.size.into());
            let successors = match instruction.op {
                Op::Jump { condition, target, link } => {
                    if instruction.delay != Delay::None {
                        changes = changes
                            .union(image.instruction(next).map_or(RegSet::EMPTY, |slot| changed_by(slot.op, abi)));
                        next = next.saturating_add(instruction.size.into());
                    }
                    Some(self.jump(last, next, condition, target, link))
                }
                Op::Trap(Condition::Always) | Op::ExceptionReturn => Some(Vec::new()),
                _ if next >= next_function => Some(self.go(next).into_iter().collect()),
                _ => self.starts.contains(&next).then(|| vec![next]),
            };
            changes = changes.union(changed_by(instruction.op, abi));
            if let Some(successors) = self.seen.get(&last).cloned().or(successors) {
                return Run { last, successors, changes };
            }
            last = next;
        }
    }

    /// The block that control goes on to, unless that is another function.
    fn go(&mut self, address: u32) -> Option<u32> {
        let is_tail_call = address != self.entry && self.program.starts_function(address);
        self.layout.callees.extend(is_tail_call.then_some(address));
        self.layout.returns |= is_tail_call;
        (!is_tail_call).then_some(address)
    }

    fn jump(&mut self, site: u32, next: u32, condition: Condition, target: Target, link: Option<Reg>) -> Vec<u32> {
        let abi = self.program.abi;
        let comes_back = || !self.program.ends_function(site, next) && !starts_prologue(self.program, next);
        let taken = match (target, link) {
            (Target::Direct(to), Some(link))
                if link != abi.link && self.rebuilders.has(self.program.image, to, link) =>
            {
                Some(next)
            }
            (Target::Direct(to), Some(link)) if link == abi.link && to != next => {
                let back = comes_back().then_some(next);
                self.layout.callees.push(to);
                self.layout.returned_from.extend(back.map(|_| (site, to)));
                back
            }
            (Target::Direct(to), Some(_)) => Some(to),
            (Target::Direct(to), None) => self.go(to),
            (Target::Indirect(reg, _), None) => {
                self.layout.jumps_indirectly |= reg != abi.link;
                self.layout.has_table |= reg != abi.link && Some(reg) != abi.callee_address;
                self.layout.returns = true;
                None
            }
            (Target::Indirect(..), Some(_)) => {
                self.layout.jumps_indirectly = true;
                comes_back().then_some(next)
            }
        };
        let not_taken = if condition == Condition::Always { None } else { self.go(next) };
        taken.into_iter().chain(not_taken).collect()
    }
}

/// The registers that `op` most likely gives another value in each round of a loop. A guess that is right saves a walk.
fn changed_by(op: Op, abi: &Abi) -> RegSet {
    let changed = match op {
        Op::Calc { dst, left, .. } if dst == left => RegSet::of(&[dst]),
        Op::Load { address, .. } if address.base != abi.stack && Some(address.base) != abi.global => op.writes(),
        _ => RegSet::EMPTY,
    };
    changed.without(abi.stack).without(abi.global.unwrap_or(abi.stack))
}

/// Whether the code at `address` starts by calculating from its own address, as position-independent code does.
pub(crate) fn starts_prologue(program: &Program, address: u32) -> bool {
    const LONGEST: usize = 6;
    let Some(own) = program.abi.callee_address else { return false };
    let mut next = address;
    for _ in 0..LONGEST {
        let Some(instruction) = program.image.instruction(next) else { return false };
        match instruction.op {
            Op::Calc { alu: Alu::Add, left, right: Operand::Reg(right), .. } if left == own || right == own => {
                return true;
            }
            Op::Const { dst, .. } | Op::Calc { dst, .. } if dst != own => {
                next = next.wrapping_add(instruction.size.into())
            }
            Op::Nop => next = next.wrapping_add(instruction.size.into()),
            _ => return false,
        }
    }
    false
}
