//! The input as functions made of blocks, with what the analysis knows of each instruction.
//!
//! Delay slots are gone, but for those of conditional branches. So are calls through pointers: each is a direct call of
//! a *dispatcher*, a made-up function that compares the pointer with every function whose address is taken.

mod blocks;
mod dispatch;
mod flow;
mod lift;
mod liveness;
mod padding;
mod pointers;
mod routines;
mod tidy;

pub(crate) use lift::{Lifted, lift};
pub(crate) use liveness::{Liveness, Local};
pub(crate) use routines::Routine;

use aliasproof_isa::{Abi, Address, Condition, Isa, Op, Overflow, Reg, RegSet};
use aliasproof_rules::Number;

/// An index into [`Program::functions`].
pub(crate) type FunctionId = usize;
/// An index into [`Function::blocks`].
pub(crate) type BlockId = usize;

#[derive(Clone)]
pub(crate) struct Program {
    pub isa: Isa,
    pub functions: Vec<Function>,
    /// The functions where a run starts, the entry point's first.
    pub roots: Vec<FunctionId>,
}

/// Where a function comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    /// It starts at this address of the input.
    Original(u32),
    /// It goes to the function whose address in the input this register holds.
    Dispatcher(Reg),
    /// It goes to this address, which is outside the file.
    Outside(u32),
    Routine(Routine),
    /// Nothing calls it any more.
    Unused,
}

#[derive(Clone)]
pub(crate) struct Function {
    pub kind: Kind,
    /// The first is the entry, and nothing goes back to it.
    pub blocks: Vec<Block>,
    /// The words of the frame that may be read before they are written.
    pub unwritten: Vec<i32>,
}

#[derive(Clone)]
pub(crate) struct Block {
    /// Blocks are written in this order.
    pub rank: (u32, bool),
    pub steps: Vec<Step>,
    pub end: End,
    /// The instruction that `end` stands for.
    pub end_address: u32,
    /// The registers that hold frame addresses on entry.
    pub frame_before: FrameAddresses,
    /// The same at `end`.
    pub frame_after: FrameAddresses,
}

/// Registers, each with a stack address as its number.
pub(crate) type FrameAddresses = Vec<(Reg, Number)>;

#[derive(Clone)]
pub(crate) enum End {
    Goto(BlockId),
    Branch {
        condition: Condition,
        /// It runs after the condition is read; if `likely`, only when that holds.
        slot: Option<Box<Step>>,
        likely: bool,
        taken: BlockId,
        other: BlockId,
    },
    /// To the block of the number that the register holds. They are in order. Any other number goes to the last block,
    /// or traps if there is none.
    Switch(Reg, Vec<(u32, BlockId)>, Option<BlockId>),
    /// Back to the caller, through this register.
    Return(Reg),
    Tail(FunctionId),
    /// A jump or an exception return that is written as it was, since where it goes is not known.
    Leave(Op),
    /// Control is not meant to come here.
    Stop,
}

/// One instruction of a block.
#[derive(Clone)]
pub(crate) struct Step {
    pub address: u32,
    pub action: Action,
    /// The stack pointer before it.
    pub stack: Number,
    /// The registers that hold frame addresses before it.
    pub frame: FrameAddresses,
    /// For an access its address, and else its result.
    pub number: Number,
    /// What it puts in a general register.
    pub result: Number,
    /// Whether it stores what the link register or a preserved one held on entry, or the global pointer.
    pub saves: bool,
    /// What it does on overflow, which an [`Op`] leaves out.
    pub overflow: Option<Overflow>,
    /// Whether it is the first half of an unaligned load, so that nothing is left of its register's old value.
    pub starts_pair: bool,
}

#[derive(Clone, Copy)]
pub(crate) enum Action {
    /// The instruction at the step's address.
    Original(Op),
    /// An operation that the input does not have in this form.
    New(Op),
    Call(FunctionId),
}

impl Step {
    /// A step of which nothing is known.
    pub fn new(address: u32, op: Op, stack: Number) -> Step {
        let (action, frame) = (Action::New(op), Vec::new());
        Step {
            address,
            action,
            stack,
            frame,
            number: Number::Unknown,
            result: Number::Unknown,
            saves: false,
            overflow: None,
            starts_pair: false,
        }
    }

    /// Its operation. What a call does depends on the callee.
    pub fn op(&self) -> Op {
        match self.action {
            Action::Original(op) | Action::New(op) => op,
            Action::Call(_) => Op::Nop,
        }
    }

    pub fn reads(&self, abi: &Abi) -> RegSet {
        match self.op() {
            Op::SystemCall => RegSet::of(abi.system_call.arguments).with(abi.system_call.number),
            Op::Load { address, .. } if self.starts_pair => RegSet::of(&[address.base]),
            op => op.reads(),
        }
    }

    /// The registers whose old values are surely gone.
    pub fn writes(&self, abi: &Abi) -> RegSet {
        match self.op() {
            Op::SystemCall => abi.system_call.failed.into_iter().chain([abi.system_call.result]).collect(),
            op if self.overflow.is_some_and(|overflow| !overflow.traps) => op.writes().with(Reg::CARRY),
            op => op.writes(),
        }
    }

    pub fn access(&self) -> Option<Access> {
        Access::of(self.op())
    }

    /// Whether all that it does is to write registers outside `live`.
    pub fn is_dead(&self, abi: &Abi, live: RegSet) -> bool {
        matches!(self.op(), Op::Const { .. } | Op::Copy { .. } | Op::Calc { .. })
            && !self.overflow.is_some_and(|overflow| overflow.traps)
            && self.writes(abi).intersection(live).is_empty()
    }
}

/// The memory that an operation touches.
#[derive(Clone, Copy)]
pub(crate) struct Access {
    pub address: Address,
    /// The bytes moved, or the most that can be.
    pub width: u32,
    /// What the address is a multiple of, in a program that keeps the rules of alignment.
    pub alignment: u32,
    /// Whether the bytes depend on the address's place in its word.
    pub partial: bool,
    pub stores: bool,
}

impl Access {
    pub fn of(op: Op) -> Option<Access> {
        use aliasproof_isa::Data::{Left, Right};
        let stores = !matches!(op, Op::Load { .. } | Op::LoadLinked { .. });
        let (address, width, partial) = match op {
            Op::Load { data, address } | Op::Store { data, address } => {
                (address, data.width(), matches!(data, Left(_) | Right(_)))
            }
            Op::LoadLinked { address, .. } | Op::StoreConditional { address, .. } | Op::Atomic { address, .. } => {
                (address, 4, false)
            }
            _ => return None,
        };
        Some(Access { address, width, alignment: if partial { 1 } else { width.min(4) }, partial, stores })
    }

    /// The aligned words that it touches, given where it starts.
    pub fn words(&self, start: i32) -> impl Iterator<Item = i32> + use<> {
        let last = if self.partial { start } else { start + self.width as i32 - 1 };
        (start & !3..=last).step_by(4)
    }
}

/// The frame addresses on entry to a function.
pub(crate) fn entry_frame(abi: &Abi) -> FrameAddresses {
    vec![(abi.stack, Number::Stack(0))]
}

/// The registers that carry nothing into or out of a call. The assembler's own temporary has the lowest number, if there
/// is one, and is left out.
pub(crate) fn temporaries(abi: &Abi) -> RegSet {
    let special: RegSet = abi.global.into_iter().chain(abi.callee_address).chain([abi.link]).collect();
    let used = abi.preserved.union(abi.reserved).union(abi.inputs).union(abi.outputs);
    RegSet::span(Reg(2), Reg(31)).minus(used.union(special))
}

/// The access `op`, made at another address.
pub(crate) fn moved(mut op: Op, to: Address) -> Op {
    if let Op::Load { address, .. }
    | Op::Store { address, .. }
    | Op::LoadLinked { address, .. }
    | Op::StoreConditional { address, .. }
    | Op::Atomic { address, .. } = &mut op
    {
        *address = to;
    }
    op
}

impl Block {
    /// A block that leaves these frame addresses as they are.
    pub fn new(address: u32, frame: FrameAddresses, steps: Vec<Step>, end: End) -> Block {
        let (frame_before, frame_after) = (frame.clone(), frame);
        Block { rank: (address, true), steps, end, end_address: address, frame_before, frame_after }
    }

    pub fn successors(&self) -> impl Iterator<Item = BlockId> {
        let (direct, cases) = match &self.end {
            End::Goto(next) => ([Some(*next), None], &[][..]),
            End::Branch { taken, other, .. } => ([Some(*taken), Some(*other)], &[][..]),
            End::Switch(_, cases, otherwise) => ([*otherwise, None], &cases[..]),
            End::Return(_) | End::Tail(_) | End::Leave(_) | End::Stop => ([None; 2], &[][..]),
        };
        direct.into_iter().flatten().chain(cases.iter().map(|(_, block)| *block))
    }

    /// The stack pointer at its end.
    pub fn stack_after(&self, abi: &Abi) -> Number {
        self.frame_after.iter().find(|(reg, _)| *reg == abi.stack).map_or(Number::Unknown, |(_, number)| *number)
    }

    /// Its steps, and the one in its branch's delay slot.
    pub fn all_steps(&self) -> impl Iterator<Item = &Step> {
        let slot = if let End::Branch { slot, .. } = &self.end { slot.as_deref() } else { None };
        self.steps.iter().chain(slot)
    }
}

impl Function {
    /// A function of which no more is known than its blocks.
    pub fn new(kind: Kind, blocks: Vec<Block>) -> Function {
        Function { kind, blocks, unwritten: Vec::new() }
    }

    pub fn steps(&self) -> impl Iterator<Item = &Step> {
        self.blocks.iter().flat_map(Block::all_steps)
    }

    /// The functions that it calls and comes back from.
    pub fn calls(&self) -> impl Iterator<Item = (&Step, FunctionId)> {
        self.steps().filter_map(|step| if let Action::Call(callee) = step.action { Some((step, callee)) } else { None })
    }

    /// Whether it reads the carry flag, which any addition changes.
    pub fn reads_carry(&self) -> bool {
        self.steps().any(|step| step.op().reads().contains(Reg::CARRY))
    }

    pub fn tail_calls(&self) -> impl Iterator<Item = FunctionId> {
        self.blocks.iter().filter_map(|block| if let End::Tail(callee) = block.end { Some(callee) } else { None })
    }

    pub fn callees(&self) -> impl Iterator<Item = FunctionId> {
        self.calls().map(|(_, callee)| callee).chain(self.tail_calls())
    }

    /// Its address in the input, or 0.
    pub fn entry(&self) -> u32 {
        if let Kind::Original(entry) = self.kind { entry } else { 0 }
    }
}

impl Program {
    /// For each function, those that call it in any way.
    pub fn callers(&self) -> Vec<Vec<FunctionId>> {
        let mut callers = vec![Vec::new(); self.functions.len()];
        for (caller, function) in self.functions.iter().enumerate() {
            function.callees().for_each(|callee| callers[callee].push(caller));
        }
        callers.iter_mut().for_each(Vec::dedup);
        callers
    }
}

/// Calls `visit` on each of `count` items, and again on each that it names, until it names no more.
pub(crate) fn settle(count: usize, mut visit: impl FnMut(usize, &mut dyn FnMut(usize))) {
    let mut queue: std::collections::VecDeque<usize> = (0..count).collect();
    let mut queued = vec![true; count];
    while let Some(item) = queue.pop_front() {
        queued[item] = false;
        visit(item, &mut |next| {
            if !std::mem::replace(&mut queued[next], true) {
                queue.push_back(next);
            }
        });
    }
}
