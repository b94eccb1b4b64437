//! What the analysis saw of one function, instruction by instruction.

use super::{Access, Action, FrameAddresses, Step, pointers};
use aliasproof_infer::Walks;
use aliasproof_isa::{Abi, Alu, Data, Delay, Instruction, Op, Operand, Reg, Target};
use aliasproof_load::Image;
use aliasproof_rules::{self as rules, Callee, Motion, Node, Number, State, Transfer, Value};
use rustc_hash::FxHashMap;
use std::collections::{BTreeMap, BTreeSet};

pub(super) struct Seen {
    pub instruction: Instruction,
    pub step: Step,
    pub slot: Option<Step>,
    /// For a jump through a register, what that holds.
    pub aim: Aim,
    /// The frame addresses that a callee gets.
    pub frame_at_call: FrameAddresses,
    /// The frame addresses when it has run, with its delay slot and its callee.
    pub frame_after: FrameAddresses,
}

/// How the target of a jump was made.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Aim {
    Constant(u32),
    /// It was loaded or passed, and then this was added.
    Word(u32),
    /// By some other calculation.
    Sum,
}

impl Aim {
    fn of(seen: &rules::Step) -> Aim {
        let Op::Jump { target: Target::Indirect(reg, _), .. } = seen.instruction.op else { return Aim::Word(0) };
        let (values, target) = (seen.values, seen.before.get(reg));
        let entry_plus = |entry, bias| {
            values.number(bias).known().filter(|_| matches!(values.node(entry), Node::Loaded { width: 4, .. }))
        };
        match (values.number(target), values.node(target)) {
            (Number::Known(address), _) => Aim::Constant(address),
            (_, &Node::Calc(Alu::Add, left, right)) => {
                entry_plus(left, right).or_else(|| entry_plus(right, left)).map_or(Aim::Sum, Aim::Word)
            }
            (_, &Node::Offset(entry, bias)) if matches!(values.node(entry), Node::Loaded { width: 4, .. }) => {
                Aim::Word(bias)
            }
            (_, Node::Calc(..)) => Aim::Sum,
            _ => Aim::Word(0),
        }
    }
}

/// Where control goes from an instruction, if not just to the next.
#[derive(Clone)]
pub(super) enum Exit {
    Return,
    Goto(Vec<u32>),
    /// If `open`, the callees are only those that the analysis happened to find.
    Call {
        callees: Vec<u32>,
        open: bool,
        tail: bool,
        returns: bool,
    },
    Unresolved,
}

pub(super) struct Flow {
    pub seen: BTreeMap<u32, Seen>,
    pub exits: FxHashMap<u32, Vec<Exit>>,
    /// The words of the frame that may be read before they are written.
    pub unwritten: Vec<i32>,
    /// Whether it adds an unknown distance to one of its own labels, so that the sums stand nowhere in the file.
    pub adds_to_label: bool,
    /// The jumps whose targets are only claimed.
    pub claimed: Vec<u32>,
    /// The calls to code with a contract, each with its address.
    pub outside: FxHashMap<u32, u32>,
    /// An instruction that calculates from the return address, reads through it or gives it as a result.
    pub uses_link: Option<u32>,
    /// The functions whose addresses it has only to call them.
    pub only_called: BTreeSet<u32>,
}

impl Flow {
    /// There is none if the analysis did not come to `entry`.
    pub fn of(walks: &Walks, image: &Image, entry: u32) -> Option<Flow> {
        let (mut all, mut adds_to_label, mut uses_link) = (Vec::<Seen>::new(), false, None);
        let inside = pointers::interior(image, entry).unwrap_or(0..0);
        let flow = walks.trace(entry, |seen| {
            let seen = seen.exact;
            // A delay slot is shown just before its jump.
            let is_slot = |last: &mut Seen| last.step.address == seen.address + u32::from(seen.instruction.size);
            let slot = all.pop_if(|last| seen.instruction.delay != Delay::None && is_slot(last));
            let (step, frame_after) = (step(seen, image), frame_addresses(seen, seen.after));
            let (slot, frame_at_call) =
                slot.map_or((None, step.frame.clone()), |slot| (Some(slot.step), slot.frame_after));
            if let Op::Calc { alu: Alu::Add, left, right: Operand::Reg(right), .. } = step.op() {
                let number = |reg| seen.values.number(seen.before.get(reg)).known();
                let is_label = |reg| number(reg).is_some_and(|label| inside.contains(&label) && label % 0x1000 != 0);
                adds_to_label |= is_label(left) != is_label(right) && step.result == Number::Unknown;
            }
            uses_link = uses_link.or(is_use_of_link(seen, image.isa.abi()).then_some(seen.address));
            let (instruction, aim) = (seen.instruction, Aim::of(seen));
            all.push(Seen { instruction, step, slot, aim, frame_at_call, frame_after });
        })?;
        let trace = flow.trace;
        let mut exits: FxHashMap<u32, Vec<Exit>> = FxHashMap::default();
        for (site, transfer) in &trace.transfers {
            exits.entry(*site).or_default().push(match transfer {
                Transfer::Return => Exit::Return,
                Transfer::Goto(targets) => Exit::Goto(targets.clone()),
                Transfer::Call(index) => {
                    let rules::Call { callees, open, tail, returns, .. } = &trace.calls[*index];
                    Exit::Call {
                        callees: callees.iter().filter_map(|callee| callee.entry()).collect(),
                        open: *open,
                        tail: *tail,
                        returns: *returns,
                    }
                }
                Transfer::Rebuild | Transfer::Unresolved => Exit::Unresolved,
            });
        }
        let unwritten =
            trace.slot_accesses.iter().filter(|access| access.unwritten && matches!(access.motion, Motion::Load(_)));
        let unwritten = unwritten.flat_map(|access| (access.bytes.start & !3..access.bytes.end).step_by(4)).collect();
        let called = trace.calls.iter().flat_map(|call| &call.callees).filter_map(|callee| callee.entry());
        let escaping = rules::escaping_numbers(walks.program(), flow.annotation, &trace);
        let contracts = &walks.program().declarations.contracts;
        let outside = trace.calls.iter().filter_map(|call| match call.callees[..] {
            [Callee::Contract(index)] => Some((call.site, contracts[index].address)),
            _ => None,
        });
        Some(Flow {
            outside: outside.collect(),
            uses_link,
            seen: all.into_iter().map(|seen| (seen.step.address, seen)).collect(),
            exits,
            unwritten,
            adds_to_label,
            claimed: flow.annotation.targets.keys().copied().collect(),
            only_called: called.filter(|entry| !escaping.contains(entry)).collect(),
        })
    }

    pub fn exits(&self, site: u32) -> &[Exit] {
        self.exits.get(&site).map_or(&[], Vec::as_slice)
    }
}

fn is_use_of_link(seen: &rules::Step, abi: &Abi) -> bool {
    let holds_link = |state: &State, reg| state.get(reg) == Value::entry(abi.link);
    match seen.instruction.op {
        op @ Op::Calc { .. } => op.reads().iter().any(|reg| holds_link(seen.before, reg)),
        Op::Jump { target: Target::Indirect(through, _), link: None, .. } if holds_link(seen.before, through) => {
            abi.results.first().is_some_and(|result| *result != through && holds_link(seen.after, *result))
        }
        op => Access::of(op).is_some_and(|access| holds_link(seen.before, access.address.base)),
    }
}

fn frame_addresses(seen: &rules::Step, state: &State) -> FrameAddresses {
    let numbers = (1..32).map(|reg| (Reg(reg), seen.values.number(state.get(Reg(reg)))));
    numbers.filter(|(_, number)| number.height().is_some()).collect()
}

fn step(seen: &rules::Step, image: &Image) -> Step {
    let (op, abi) = (seen.instruction.op, image.isa.abi());
    let before = |reg| seen.values.number(seen.before.get(reg));
    let written = op.writes().iter().next().filter(|reg| reg.is_general() && !matches!(op, Op::Jump { .. }));
    let result = written.map_or(Number::Unknown, |reg| seen.values.number(seen.after.get(reg)));
    let address = |access: Access| {
        let offset = match access.address.offset {
            Operand::Imm(offset) => Number::Known(offset),
            Operand::Reg(index) => before(index),
        };
        match (before(access.address.base), offset) {
            (Number::Known(base), Number::Known(offset)) => Number::Known(Alu::Add.apply(base, offset)),
            (Number::Stack(base), Number::Known(offset)) => {
                base.checked_add(offset as i32).map_or(Number::Unknown, Number::Stack)
            }
            _ => Number::Unknown,
        }
    };
    let is_saved = |reg: Reg| {
        let kept = abi.preserved.with(abi.link).without(abi.stack).without(Reg::ZERO).iter().chain(abi.global);
        let value = seen.before.get(reg);
        kept.map(Value::entry).any(|entry| entry == value)
            || Some(reg) == abi.global && matches!(before(reg), Number::Known(_))
    };
    Step {
        address: seen.address,
        action: Action::Original(op),
        stack: before(abi.stack),
        frame: frame_addresses(seen, seen.before),
        number: Access::of(op).map_or(result, address),
        result,
        saves: matches!(op, Op::Store { data: Data::Word(reg) | Data::Double { lower: reg, .. }, .. } if is_saved(reg)),
        overflow: image.isa.overflow(image.bytes_from(seen.address)),
        starts_pair: false,
    }
}
