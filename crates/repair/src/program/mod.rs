//! The input as functions, with what the rules know of each instruction. Small edits are planned from this.

mod lift;
mod liveness;

pub(crate) use lift::lift;
pub(crate) use liveness::{Live, liveness};

use aliasproof_isa::{Abi, Address, Condition, Delay, Op, Operand, Overflow, Reg, RegSet, Target};
use aliasproof_rules::{Callee, Number};
use std::collections::{BTreeMap, BTreeSet};

/// Heights count from the stack pointer on entry.
pub(crate) struct Function {
    pub entry: u32,
    /// The instructions that it reaches, by address.
    pub nodes: BTreeMap<u32, Node>,
    /// Whether an address in its frame goes anywhere but into an access at a known place.
    pub is_shared: bool,
    /// Whether such an address may lead on into the caller's frame.
    pub is_open: bool,
    /// The heights of the words that may be read before they are written.
    pub unwritten: BTreeSet<i32>,
    /// An instruction that has the return address for more than saving it and returning.
    pub uses_link: Option<u32>,
    /// An instruction that the rules followed more than once, of which `nodes` has one visit.
    pub repeats: Option<u32>,
}

/// An instruction with its delay slot.
pub(crate) struct Node {
    pub step: Action,
    pub slot: Option<Action>,
    pub delay: Delay,
    /// Where control goes, if not just to the next instruction.
    pub exits: Vec<Exit>,
}

pub(crate) enum Exit {
    Return,
    Goto(Vec<u32>),
    Call(Call),
    Lost,
}

pub(crate) struct Call {
    pub callees: Vec<Callee>,
    /// Whether the target comes from memory or from a caller.
    pub is_open: bool,
    pub is_tail: bool,
    /// The height at which the stack arguments end, if a callee has any.
    pub arguments_end: Option<i32>,
}

/// One instruction.
pub(crate) struct Action {
    pub address: u32,
    pub size: u8,
    pub op: Op,
    /// The stack pointer before it.
    pub stack: Number,
    /// The registers that hold frame addresses before it.
    pub frame: Vec<(Reg, Number)>,
    /// For an access its address, for a system call its number, and else its result.
    pub number: Number,
    /// What it does on overflow, which an [`Op`] leaves out.
    pub overflow: Option<Overflow>,
}

impl Action {
    /// The address that it loads from or stores to.
    pub fn access(&self) -> Option<Address> {
        let mut op = self.op;
        address_in(&mut op).copied()
    }

    pub fn stores(&self) -> bool {
        matches!(self.op, Op::Store { .. } | Op::StoreConditional { .. } | Op::Atomic { .. })
    }

    /// The height of the slot that it loads or stores.
    pub fn slot(&self) -> Option<i32> {
        if let (Some(_), Number::Stack(height)) = (self.access(), self.number) { Some(height) } else { None }
    }

    pub fn reads(&self, abi: &Abi) -> RegSet {
        match self.op {
            Op::SystemCall => RegSet::of(abi.system_call.arguments).with(abi.system_call.number),
            op => op.reads(),
        }
    }

    pub fn end(&self) -> u32 {
        self.address.wrapping_add(self.size.into())
    }
}

impl Call {
    /// The one function of the input that it goes to.
    pub fn entry(&self) -> Option<u32> {
        if let [Callee::Function(entry)] = self.callees[..] { Some(entry) } else { None }
    }

    /// The one declared contract that it goes to.
    pub fn contract(&self) -> Option<usize> {
        if let [Callee::Contract(index)] = self.callees[..] { Some(index) } else { None }
    }
}

impl Node {
    pub fn steps(&self) -> impl Iterator<Item = &Action> {
        [&self.step].into_iter().chain(&self.slot)
    }

    pub fn calls(&self) -> impl Iterator<Item = &Call> {
        self.exits.iter().filter_map(|exit| if let Exit::Call(call) = exit { Some(call) } else { None })
    }

    /// The address after it, unless it always jumps away for good.
    pub fn following(&self) -> Option<u32> {
        let leaves =
            matches!(self.step.op, Op::Jump { condition: Condition::Always, link: None, .. } | Op::ExceptionReturn);
        (!leaves).then(|| self.slot.as_ref().unwrap_or(&self.step).end())
    }
}

impl Function {
    pub fn steps(&self) -> impl Iterator<Item = &Action> {
        self.nodes.values().flat_map(Node::steps)
    }

    pub fn calls(&self) -> impl Iterator<Item = &Call> {
        self.nodes.values().flat_map(Node::calls)
    }

    /// Where control comes otherwise than from the instruction before.
    pub fn targets(&self) -> BTreeSet<u32> {
        let exits = self.nodes.values().flat_map(|node| &node.exits);
        let chosen = exits.flat_map(|exit| if let Exit::Goto(targets) = exit { &targets[..] } else { &[] });
        let direct = self.steps().filter_map(|step| match step.op {
            Op::Jump { target: Target::Direct(target), .. } => Some(target),
            _ => None,
        });
        chosen.copied().chain(direct).chain([self.entry]).collect()
    }

    /// Whether it reads the carry flag, which any addition changes.
    pub fn reads_carry(&self) -> bool {
        self.steps().any(|step| step.op.reads().contains(Reg::CARRY))
    }

    /// Every register that one of its instructions reads or may change.
    pub fn mentioned(&self, abi: &Abi) -> RegSet {
        let changed =
            |step: &Action| if step.op == Op::SystemCall { abi.system_call.clobbered } else { step.op.writes() };
        self.steps().fold(RegSet::EMPTY, |all, step| all.union(step.reads(abi)).union(changed(step)))
    }
}

/// The registers that carry nothing into or out of a call. The assembler's own temporary has the lowest number, if there
/// is one, and is left out.
pub(crate) fn temporaries(abi: &Abi) -> RegSet {
    let special: RegSet = abi.global.into_iter().chain(abi.callee_address).chain([abi.link]).collect();
    let used = abi.preserved.union(abi.reserved).union(abi.inputs).union(abi.outputs);
    RegSet::span(Reg(2), Reg(31)).minus(used.union(special))
}

/// The address `offset(base)`.
pub(crate) fn at(base: Reg, offset: i32) -> Address {
    Address { base, offset: Operand::Imm(offset as u32) }
}

/// The access `op`, made at another address.
pub(crate) fn moved(mut op: Op, to: Address) -> Op {
    if let Some(address) = address_in(&mut op) {
        *address = to;
    }
    op
}

fn address_in(op: &mut Op) -> Option<&mut Address> {
    match op {
        Op::Load { address, .. }
        | Op::Store { address, .. }
        | Op::LoadLinked { address, .. }
        | Op::StoreConditional { address, .. }
        | Op::Atomic { address, .. } => Some(address),
        _ => None,
    }
}
