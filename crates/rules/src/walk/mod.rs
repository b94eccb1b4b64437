//! The one pass over a function: the paper's small-step rules.
//!
//! Blocks are visited once each, in the annotated order. The state on entry to a block is the join of the states on
//! the forward edges to it, in which the places that the annotation says vary get new values. An edge back to an
//! earlier block must bring a state that the block's own covers. A value mentions only instructions that are earlier in
//! the order, so no place ever holds a value from an instruction that has run again since.

mod call;
mod carve;
mod join;
mod jump;
mod memory;
mod numbers;
mod stack;
mod step;
mod system;
mod trap;

pub(crate) use system::PAGE;

use crate::guard::Deed;
use crate::trace::{Detail, Fault};
use crate::{Annotation, Checkable, Gap, Interface, Number, Rule, State, Trace, Value, Values, partition_near};
use aliasproof_isa::{Instruction, Op, Reg};

/// The most slots that a function may have written at one point.
pub const MOST_SLOTS: usize = 1 << 15;
/// The most edges that a function may have, beyond `EDGES_PER_BLOCK` for each block.
const SPARE_EDGES: usize = 20_000;
const EDGES_PER_BLOCK: usize = 8;

/// One instruction, with the types round it. For a jump, `after` holds when its delay slot and its callee have run.
#[derive(Debug)]
#[allow(missing_docs)]
pub struct Transition<'a> {
    pub address: u32,
    pub instruction: Instruction,
    pub before: &'a State,
    pub after: &'a State,
    pub values: &'a Values,
}

/// The interface of each function that is known so far.
pub type Interfaces<'a> = dyn Fn(u32) -> Option<&'a Interface> + 'a;

/// Checks one function against its annotation, and shows each instruction to `observer`.
pub fn walk<'a>(
    program: &'a Checkable<'a>,
    annotation: &'a Annotation,
    interfaces: &'a Interfaces<'a>,
    observer: Option<&'a mut dyn FnMut(&Transition)>,
) -> Trace {
    let (entry, abi) = (annotation.entry, program.abi);
    let mut values = Values::new(entry, annotation.blocks.len(), |reg| match reg {
        _ if reg == abi.stack => Number::Stack(0),
        _ if annotation.needs_address && Some(reg) == abi.callee_address => Number::Known(entry),
        _ => Number::Unknown,
    });
    let mut state = State::on_entry();
    if annotation.needs_rebuilt_stack {
        state.hold(abi.stack, values.rebuilt(Value::entry(abi.stack), entry));
    }
    let mut starts: Vec<_> = annotation.blocks.iter().copied().zip(0..).collect();
    // The order has long runs by address, which this sort makes use of.
    starts.sort();
    let mut walk = Walk {
        program,
        annotation,
        interfaces,
        observer,
        trace: Trace::new(values, state.get(abi.stack), annotation.blocks.len()),
        state,
        site: entry,
        starts,
        here: 0,
        stretch: 0,
        around: 0..0,
        next_block: 0,
        waiting: vec![Vec::new(); annotation.blocks.len()],
        spare: Vec::new(),
        headers: Default::default(),
        edges_left: SPARE_EDGES + EDGES_PER_BLOCK * annotation.blocks.len(),
        must_be_rebuilt: Vec::new(),
        beside_carvings: Default::default(),
        trap_returns: Vec::new(),
        unparked: Vec::new(),
    };
    walk.receive_stack_arguments();
    walk.edge(entry);
    walk.trace.edges.clear();
    walk.visit_blocks();
    walk.check_rebuilt_stacks();
    walk.check_fixed_stack();
    walk.check_carvings();
    walk.check_alignment();
    walk.trace
}

struct Walk<'a> {
    program: &'a Checkable<'a>,
    annotation: &'a Annotation,
    interfaces: &'a Interfaces<'a>,
    observer: Option<&'a mut dyn FnMut(&Transition)>,
    trace: Trace,
    state: State,
    /// The instruction at hand.
    site: u32,
    /// Each block's start and position in the order, by address.
    starts: Vec<(u32, usize)>,
    /// Where the block at hand is in `starts`.
    here: usize,
    /// See [`crate::PointerAccess::stretch`].
    stretch: u32,
    /// See [`Checkable::next_function`].
    around: std::ops::Range<u32>,
    /// The position of the first block that has not been visited.
    next_block: usize,
    /// The states on the forward edges to each block.
    waiting: Vec<Vec<State>>,
    /// Lists that are free to be used for that again.
    spare: Vec<Vec<State>>,
    /// For each loop that has been entered, its index in the trace and its state.
    headers: rustc_hash::FxHashMap<u32, (usize, State)>,
    edges_left: usize,
    /// The stack pointers given to callees that need a rebuilt one, each with its call.
    must_be_rebuilt: Vec<(Value, u32)>,
    beside_carvings: carve::BesideCarvings,
    /// The registers for returns from traps that the block at hand has set, each with its address and instruction.
    trap_returns: Vec<(u32, u32, u32)>,
    /// What was read from a scratch register, each with the value that it is a copy of if no trap has come between.
    unparked: Vec<(Value, Value)>,
}

impl Walk<'_> {
    fn visit_blocks(&mut self) {
        let mut ranks = vec![0; self.starts.len()];
        self.starts.iter().enumerate().for_each(|(rank, (_, position))| ranks[*position] = rank);
        for (position, &start) in self.annotation.blocks.iter().enumerate() {
            self.next_block = position + 1;
            let mut states = std::mem::take(&mut self.waiting[position]);
            if states.is_empty() {
                continue;
            }
            (self.site, self.here, self.stretch) = (start, ranks[position], self.stretch + 1);
            self.join(&mut states);
            states.clear();
            self.spare.push(states);
            self.enter_loop(start);
            let end = self.visit(start);
            self.trace.reached.push(start..end);
            self.check_trap_return_used();
            if self.edges_left == 0 || self.state.slots.all().len() > MOST_SLOTS {
                self.trace.gaps.clear();
                return self.fault(Rule::FewTargetsAndSlots);
            }
        }
    }

    /// Runs the block at `start`, and gives the address after it.
    fn visit(&mut self, start: u32) -> u32 {
        let following = self.starts.get(self.here + 1);
        let limit = following
            .map_or(u32::MAX, |(address, _)| *address)
            .min(self.program.next_function(start, &mut self.around));
        let mut address = start;
        while address < limit {
            let Some(instruction) = self.fetch(address) else { return address };
            let next = address.saturating_add(instruction.size.into());
            if let Op::Jump { condition, target, link } = instruction.op {
                return self.jump(instruction, condition, target, link);
            }
            if !self.run(instruction) {
                return next;
            }
            address = next;
        }
        self.go(address);
        address
    }

    fn fetch(&mut self, address: u32) -> Option<Instruction> {
        self.site = address;
        let instruction = self.program.instruction(address);
        if instruction.is_none() {
            self.fault(Rule::Decodes);
        }
        instruction
    }

    /// Applies the rule of an instruction that is no jump, and tells whether control goes on.
    fn run(&mut self, instruction: Instruction) -> bool {
        if self.observer.is_none() {
            return self.step(instruction.op);
        }
        let before = self.state.clone();
        let goes_on = self.step(instruction.op);
        self.observe(self.site, instruction, &before);
        goes_on
    }

    fn observe(&mut self, address: u32, instruction: Instruction, before: &State) {
        if let Some(observer) = &mut self.observer {
            observer(&Transition { address, instruction, before, after: &self.state, values: &self.trace.values });
        }
    }

    /// Where in `starts` a block at `address` would be.
    fn find_start(&self, address: u32) -> usize {
        match self.starts.get(self.here..=self.here + 1) {
            Some([(this, _), (next, _)]) if *this < address && address <= *next => self.here + 1,
            _ => partition_near(&self.starts, self.here, |(start, _)| *start < address),
        }
    }

    /// Hands the present state to the block at `to`.
    fn edge(&mut self, to: u32) {
        let Some(left) = self.edges_left.checked_sub(1) else { return };
        self.edges_left = left;
        self.trace.edges.push((self.site, to));
        match self.starts.get(self.find_start(to)).filter(|(address, _)| *address == to) {
            Some(&(_, position)) if position >= self.next_block => {
                if self.waiting[position].is_empty() {
                    self.waiting[position] = self.spare.pop().unwrap_or_default();
                }
                self.waiting[position].push(self.state.clone());
            }
            Some(_) => self.close_loop(to),
            None => self.trace.gaps.push(Gap::Edge { from: self.site, to }),
        }
    }

    fn number(&self, reg: Reg) -> Number {
        self.trace.values.number(self.state.get(reg))
    }

    fn fault(&mut self, rule: Rule) {
        self.trace.faults.push(Fault { site: self.site, rule, detail: Detail::None });
    }

    /// Notes something that uses memory.
    fn note(&mut self, deed: Deed) {
        self.state.guard.deeds = self.trace.guards.deeds.with(self.state.guard.deeds, deed);
        self.trace.released = self.trace.released.max(self.state.popped);
    }
}
