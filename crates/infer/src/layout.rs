//! Finding a function's blocks, and an order in which only the edges of loops go back.

use crate::callees::{Noted, Numbers};
use crate::rebuilders::Rebuilders;
use crate::settle::Search;
use aliasproof_isa::{Abi, Alu, Condition, Delay, Op, Operand, Reg, RegSet, Target};
use aliasproof_rules::{Checkable, Interfaces, Loop, Trace, partition_near};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;
use std::ops::Range;

/// How many times over a function's blocks are searched for what changes in its loops.
const GUESSING_EFFORT: usize = 8;

/// What a function's code shows before any value is known.
#[derive(Debug, Default)]
pub(crate) struct Layout {
    /// The starts of its blocks, in reverse postorder.
    pub blocks: Vec<u32>,
    /// The blocks that later ones go back to, each with the registers that seem to change on the way.
    pub loops: Vec<(u32, Loop)>,
    /// The blocks in address order, and the position there of each of `blocks`.
    pub runs: Vec<Run>,
    pub order: Vec<u32>,
    /// The start of each loop that has one way in, with each of its blocks by position in `runs`.
    pub bodies: Vec<(u32, u32)>,
    /// The calls that are taken to return, each with its target.
    pub returned_from: Vec<(u32, u32)>,
    /// The calls through a register that are taken to return.
    pub passed_pointer_calls: Vec<u32>,
    /// Whether it has a return or a tail call.
    pub returns: bool,
    /// Whether it jumps without a link, through a register that no call goes through.
    pub has_table: bool,
    /// The targets of its calls and tail calls, as far as its code shows them.
    pub callees: Vec<u32>,
    /// Whether it jumps through a register other than the link register.
    pub jumps_indirectly: bool,
}

/// Instructions that run one after another.
#[derive(Debug)]
pub(crate) struct Run {
    pub start: u32,
    /// The last one's address.
    pub last: u32,
    /// What that seems to call.
    pub callee: Option<u32>,
    /// Where control goes from it: these of [`Scan::successors`].
    successors: Range<usize>,
    /// The registers that they give a new calculation each time.
    changes: RegSet,
    has_system_call: bool,
}

struct Scan<'a, 's> {
    program: &'a Checkable<'a>,
    rebuilders: &'a Rebuilders,
    interfaces: &'a Interfaces<'a>,
    entry: u32,
    /// The code between two starts of functions that was scanned last.
    around: Range<u32>,
    seen: &'s Seen,
    starts: AddressSet,
    successors: Vec<u32>,
    noted: Noted,
    layout: Layout,
}

/// Where a walk saw control go from each instruction that ended a block.
pub(crate) type Seen = FxHashMap<u32, SmallVec<[u32; 4]>>;

pub(crate) fn seen_by(trace: &Trace) -> Seen {
    let mut seen: Seen = trace.transfers.iter().map(|(site, _)| (*site, SmallVec::new())).collect();
    trace.edges.iter().for_each(|(site, to)| seen.entry(*site).or_default().push(*to));
    seen
}

/// Lays out the function at `entry`. What was `seen` of an instruction overrules what its code suggests.
pub(crate) fn lay_out(known: Search, entry: u32, seen: &Seen) -> Layout {
    let Search { program, rebuilders, interfaces } = known;
    let (starts, successors, noted, layout, around) = Default::default();
    let mut search = Scan { program, rebuilders, interfaces, entry, seen, starts, successors, noted, layout, around };
    let (mut open, mut runs) = (vec![(entry, Numbers::new(program, entry))], Vec::new());
    search.starts.insert(entry);
    while let Some((start, mut numbers)) = open.pop() {
        let run = search.scan(start, &mut numbers);
        let new = search.successors[run.successors.clone()].iter().filter(|next| search.starts.insert(**next));
        open.extend(new.map(|next| (*next, numbers.clone())));
        runs.push(run);
    }
    runs.sort_unstable_by_key(|run| run.start);
    let mut layout = search.layout;
    order(entry, &runs, &search.successors, &mut layout);
    layout.runs = runs;
    layout.callees.extend(search.noted.callees);
    layout.callees.sort_unstable();
    layout.callees.dedup();
    layout
}

/// Addresses as bits, so that those which are near each other are found in one place.
#[derive(Default)]
struct AddressSet(FxHashMap<u32, u128>);

impl AddressSet {
    /// Tells whether `address` is new.
    fn insert(&mut self, address: u32) -> bool {
        let (bits, bit) = (self.0.entry(address / 128).or_default(), 1 << (address % 128));
        std::mem::replace(bits, *bits | bit) & bit == 0
    }

    fn contains(&self, address: u32) -> bool {
        self.0.get(&(address / 128)).is_some_and(|bits| bits >> (address % 128) & 1 != 0)
    }
}

/// The part of `edges`, which are in order, that starts at `block`. `firsts` has an entry for each block, and one more.
fn edges_of<'a>(edges: &'a [(u32, u32)], firsts: &[u32], block: usize) -> &'a [(u32, u32)] {
    &edges[firsts[block] as usize..firsts[block + 1] as usize]
}

/// Where the edges from each of `count` blocks start.
fn firsts(edges: &[(u32, u32)], count: usize) -> Vec<u32> {
    let mut next = 0;
    let first = |block| {
        next += edges[next..].iter().take_while(|(from, _)| *from < block).count();
        next as u32
    };
    (0..=count as u32).map(first).collect()
}

/// A depth-first search, without recursion.
fn order(entry: u32, runs: &[Run], successors: &[u32], layout: &mut Layout) {
    let position = |address: u32, near: usize| partition_near(runs, near, |run| run.start < address);
    let mut edges = Vec::with_capacity(successors.len() + runs.len());
    // A block that another starts in the middle of runs on into that one.
    let inner = |block: usize| runs.get(block + 1).filter(|next| next.start <= runs[block].last).map(|_| block + 1);
    for (block, run) in runs.iter().enumerate() {
        let targets = successors[run.successors.clone()].iter().map(|next| position(*next, block));
        edges.extend(inner(block).into_iter().chain(targets).map(|next| (block as u32, next as u32)));
    }
    let (entry, starts) = (position(entry, 0), firsts(&edges, runs.len()));
    let (mut is_seen, mut is_open) = (vec![false; runs.len()], vec![false; runs.len()]);
    let (mut path, mut back_edges) = (vec![(entry, 0)], Vec::new());
    while let Some(&mut (block, ref mut edge)) = path.last_mut() {
        (is_seen[block], is_open[block]) = (true, true);
        *edge += 1;
        match edges_of(&edges, &starts, block).get(*edge - 1).map(|(_, next)| *next as usize) {
            Some(next) if !is_seen[next] => path.push((next, 0)),
            Some(next) => back_edges.extend(is_open[next].then_some((next, block))),
            None => {
                is_open[block] = false;
                layout.order.push(block as u32);
                path.pop();
            }
        }
    }
    layout.order.reverse();
    layout.blocks = layout.order.iter().map(|block| runs[*block as usize].start).collect();
    if !back_edges.is_empty() {
        // Such a block's other edges are the inner one's, and would seem to miss the top of a loop that starts there.
        edges.retain(|&(from, to)| inner(from as usize).is_none_or(|inner| inner == to as usize));
        edges.iter_mut().for_each(|(from, to)| std::mem::swap(from, to));
        edges.sort();
        back_edges.sort();
        guess_loops(entry, runs, &edges, &back_edges, layout);
    }
}

/// Finds each loop's blocks, and the registers that seem to change round it. The edges are given from their targets.
fn guess_loops(entry: usize, runs: &[Run], edges: &[(u32, u32)], back_edges: &[(usize, usize)], layout: &mut Layout) {
    let (starts, mut open) = (firsts(edges, runs.len()), Vec::new());
    let (mut loop_of, mut effort) = (vec![usize::MAX; runs.len()], GUESSING_EFFORT * runs.len());
    let guess = |back_edges: &[(usize, usize)]| {
        let (header, mut registers, first) = (back_edges[0].0, RegSet::EMPTY, layout.bodies.len());
        open.clear();
        open.extend(back_edges.iter().map(|(_, from)| *from));
        while let Some(block) = open.pop().filter(|_| effort > 0) {
            effort -= 1;
            if std::mem::replace(&mut loop_of[block], header) != header {
                registers = registers.union(runs[block].changes);
                layout.bodies.push((runs[header].start, block as u32));
                open.extend(
                    edges_of(edges, &starts, block).iter().filter(|_| block != header).map(|(_, from)| *from as usize),
                );
            }
        }
        // A way in that misses the top makes all that comes before seem part of the loop.
        let is_natural = header == entry || loop_of[entry] != header;
        // If the number of a system call were taken to vary, one that ends the run would seem to go on and vary it.
        if !is_natural || layout.bodies[first..].iter().any(|(_, block)| runs[*block as usize].has_system_call) {
            layout.bodies.truncate(first);
            registers = RegSet::EMPTY;
        }
        (runs[header].start, Loop { registers, ..Loop::default() })
    };
    layout.loops = back_edges.chunk_by(|one, next| one.0 == next.0).map(guess).collect();
}

impl Scan<'_, '_> {
    fn scan(&mut self, start: u32, numbers: &mut Numbers) -> Run {
        let (program, abi, next_function) =
            (self.program, self.program.abi, self.program.next_function(start, &mut self.around));
        let (mut last, mut changes, first) = (start, RegSet::EMPTY, self.successors.len());
        let (mut callee, mut has_system_call) = (None, false);
        while let Some(instruction) = program.instruction(last) {
            let mut next = last.saturating_add(instruction.size.into());
            let successors = match instruction.op {
                Op::Jump { condition, target, link } => {
                    callee = match target {
                        Target::Direct(to) => Some(to),
                        Target::Indirect(reg, distance) => {
                            let to = numbers.get(reg).map(|number| number.wrapping_add(distance as u32));
                            to.filter(|to| program.image.is_code(*to))
                        }
                    };
                    if instruction.delay != Delay::None {
                        let slot = program.instruction(next).map_or(Op::Nop, |slot| slot.op);
                        changes = changes.union(changed_by(slot, abi));
                        numbers.step(program, slot, &mut self.noted);
                        next = next.saturating_add(instruction.size.into());
                    }
                    match link {
                        Some(link) if callee == Some(next) => numbers.set(link, Some(next)),
                        Some(_) => numbers.keep(abi.global.into_iter().fold(abi.preserved, RegSet::with)),
                        None => {}
                    }
                    Some(self.jump(last, next, condition, (target, callee), link))
                }
                Op::Trap(Condition::Always) | Op::ExceptionReturn => Some([None; 2]),
                _ if next >= next_function => Some([self.go(next), None]),
                _ => self.starts.contains(next).then_some([Some(next), None]),
            };
            changes = changes.union(changed_by(instruction.op, abi));
            has_system_call |= matches!(instruction.op, Op::SystemCall);
            numbers.step(program, instruction.op, &mut self.noted);
            match (self.seen.get(&last), successors) {
                (Some(seen), _) => self.successors.extend(seen),
                (None, Some(successors)) => self.successors.extend(successors.into_iter().flatten()),
                (None, None) => {
                    last = next;
                    continue;
                }
            }
            break;
        }
        Run { start, last, callee, successors: first..self.successors.len(), changes, has_system_call }
    }

    /// The block that control goes on to, unless that is another function.
    fn go(&mut self, address: u32) -> Option<u32> {
        let is_tail_call = address != self.entry && self.program.starts_function(address);
        self.layout.callees.extend(is_tail_call.then_some(address));
        self.layout.returns |= is_tail_call;
        (!is_tail_call).then_some(address)
    }

    fn jump(
        &mut self,
        site: u32,
        next: u32,
        condition: Condition,
        (target, callee): (Target, Option<u32>),
        link: Option<Reg>,
    ) -> [Option<u32>; 2] {
        let abi = self.program.abi;
        let comes_back = || !self.program.ends_function(site, next) && !starts_prologue(self.program, next);
        let taken = match (target, link) {
            (Target::Direct(to), Some(link))
                if link != abi.link && self.rebuilders.has(self.program.image, to, link) =>
            {
                Some(next)
            }
            (Target::Direct(to), Some(link)) if link == abi.link && to != next => {
                let returns = (self.interfaces)(to).is_none_or(|callee| callee.returns);
                let back = (returns && comes_back()).then_some(next);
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
                self.layout.callees.extend(callee.filter(|callee| self.program.starts_function(*callee)));
                None
            }
            (Target::Indirect(..), Some(_)) => {
                self.layout.jumps_indirectly = true;
                let callee = callee.filter(|_| link == Some(abi.link));
                let returns = callee.and_then(self.interfaces).is_none_or(|callee| callee.returns);
                let back = (returns && comes_back()).then_some(next);
                self.layout.callees.extend(callee);
                self.layout.returned_from.extend(back.and(callee).map(|callee| (site, callee)));
                self.layout.passed_pointer_calls.extend(back.map(|_| site));
                back
            }
        };
        let not_taken = if condition == Condition::Always { None } else { self.go(next) };
        [taken, not_taken]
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
pub(crate) fn starts_prologue(program: &Checkable, address: u32) -> bool {
    const LONGEST: usize = 6;
    let Some(own) = program.abi.callee_address else { return false };
    let mut next = address;
    for _ in 0..LONGEST {
        let Some(instruction) = program.instruction(next) else { return false };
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
