//! Finding a function's blocks, and an order in which only the edges of loops go back.

use crate::rebuilders::Rebuilders;
use aliasproof_isa::{Alu, Condition, Delay, Op, Operand, Reg, Target};
use aliasproof_rules::{Program, Trace};
use rustc_hash::{FxHashMap, FxHashSet};

/// What a function's code shows before any value is known.
#[derive(Debug, Default)]
pub(crate) struct Layout {
    /// The starts of its blocks, in reverse postorder.
    pub blocks: Vec<u32>,
    /// The blocks that later ones go back to.
    pub headers: Vec<u32>,
    /// The targets of its direct calls and tail calls.
    pub callees: Vec<u32>,
    /// Whether it jumps through a register other than the link register.
    pub jumps_indirectly: bool,
}

/// Instructions that run one after another: the last one's address, and where control goes from it.
struct Run {
    last: u32,
    successors: Vec<u32>,
}

struct Search<'a> {
    program: &'a Program<'a>,
    rebuilders: &'a Rebuilders,
    entry: u32,
    /// Where a walk saw control go from each instruction that ended a block.
    seen: FxHashMap<u32, Vec<u32>>,
    starts: FxHashSet<u32>,
    layout: Layout,
}

/// Lays out the function at `entry`. What `walked` saw of an instruction overrules what its code suggests.
pub(crate) fn lay_out(program: &Program, rebuilders: &Rebuilders, entry: u32, walked: Option<&Trace>) -> Layout {
    let mut seen: FxHashMap<u32, Vec<u32>> = FxHashMap::default();
    if let Some(trace) = walked {
        seen.extend(trace.transfers.iter().map(|(site, _)| (*site, Vec::new())));
        trace.edges.iter().for_each(|(site, to)| seen.entry(*site).or_default().push(*to));
    }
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
    #[derive(Clone, Copy, PartialEq)]
    enum Visit {
        Never,
        Open,
        Done,
    }
    let position = |address: u32| runs.partition_point(|(start, _)| *start < address);
    let mut visits = vec![Visit::Never; runs.len()];
    let mut path = vec![(position(entry), 0)];
    visits[position(entry)] = Visit::Open;
    while let Some((block, edge)) = path.last_mut() {
        let (start, run) = &runs[*block];
        // A block that another starts in the middle of runs on into that one.
        let inner = runs.get(*block + 1).map(|(next, _)| *next).filter(|next| *next <= run.last);
        let next = if *edge == 0 && inner.is_some() {
            inner
        } else {
            run.successors.get(*edge - usize::from(inner.is_some())).copied()
        };
        *edge += 1;
        match next.map(|next| (next, position(next))) {
            Some((_, next)) if visits[next] == Visit::Never => {
                visits[next] = Visit::Open;
                path.push((next, 0));
            }
            Some((address, next)) => layout.headers.extend((visits[next] == Visit::Open).then_some(address)),
            None => {
                visits[*block] = Visit::Done;
                layout.blocks.push(*start);
                path.pop();
            }
        }
    }
    layout.blocks.reverse();
}

impl Search<'_> {
    fn scan(&mut self, start: u32) -> Run {
        let (image, next_function) = (self.program.image, self.program.next_function(start));
        let mut last = start;
        loop {
            let Some(instruction) = image.instruction(last) else { return Run { last, successors: Vec::new() } };
            let mut next = last.saturating_add(instruction.size.into());
            let successors = match instruction.op {
                Op::Jump { condition, target, link } => {
                    next =
                        next.saturating_add(if instruction.delay == Delay::None { 0 } else { instruction.size.into() });
                    Some(self.jump(last, next, condition, target, link))
                }
                Op::Trap(Condition::Always) | Op::ExceptionReturn => Some(Vec::new()),
                _ if next >= next_function => Some(self.go(next).into_iter().collect()),
                _ => self.starts.contains(&next).then(|| vec![next]),
            };
            if let Some(successors) = self.seen.get(&last).cloned().or(successors) {
                return Run { last, successors };
            }
            last = next;
        }
    }

    /// The block that control goes on to, unless that is another function.
    fn go(&mut self, address: u32) -> Option<u32> {
        let is_tail_call = address != self.entry && self.program.starts_function(address);
        self.layout.callees.extend(is_tail_call.then_some(address));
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
                self.layout.callees.push(to);
                comes_back().then_some(next)
            }
            (Target::Direct(to), _) => self.go(to),
            (Target::Indirect(reg, _), None) => {
                self.layout.jumps_indirectly |= reg != abi.link;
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
