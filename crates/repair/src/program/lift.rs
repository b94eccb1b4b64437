//! What the rules saw of each function, instruction by instruction.

use super::{Action, Call, Exit, Function, Node};
use aliasproof_infer::{self as infer, Analysis};
use aliasproof_isa::{Condition, Data, Delay, Op, Operand, Reg};
use aliasproof_load::Image;
use aliasproof_rules::{self as rules, Motion, Number, Trace, Transfer};
use std::collections::BTreeMap;

/// The functions that the analysis came to, in address order.
pub(crate) fn lift(image: &Image, analysis: &Analysis) -> Vec<Function> {
    analysis.outcome().functions.iter().filter_map(|known| function(image, analysis, known.address)).collect()
}

fn function(image: &Image, analysis: &Analysis, entry: u32) -> Option<Function> {
    let (mut all, mut uses_link) = (Vec::<Node>::new(), None);
    let flow = analysis.trace(entry, |seen| {
        let (step, delay) = (step(seen, image), seen.instruction.delay);
        uses_link = uses_link.or(is_use_of_link(seen, &step, image.isa.abi().link).then_some(step.address));
        // A delay slot is shown just before its jump.
        let slot = all.pop_if(|last| delay != Delay::None && last.step.address == step.end());
        all.push(Node { step, slot: slot.map(|slot| slot.step), delay, exits: Vec::new() });
    })?;
    let (mut nodes, mut repeats) = (BTreeMap::new(), None);
    for node in all {
        repeats = nodes.insert(node.step.address, node).map(|earlier| earlier.step.address).or(repeats);
    }
    for (site, transfer) in &flow.trace.transfers {
        let Some(node) = nodes.get_mut(site) else { continue };
        node.exits.push(match transfer {
            Transfer::Return => Exit::Return,
            Transfer::Goto(targets) => Exit::Goto(targets.clone()),
            Transfer::Call(index) => Exit::Call(call(image, analysis, &flow.trace, &flow.trace.calls[*index])),
            _ => Exit::Lost,
        });
    }
    let slots = flow.trace.slot_accesses.iter();
    let unwritten = slots.filter(|access| access.unwritten && matches!(access.motion, Motion::Load(_)));
    Some(Function {
        entry,
        nodes,
        uses_link,
        repeats,
        is_shared: flow.frame.anchors.is_some(),
        is_open: flow.frame.open,
        unwritten: unwritten.flat_map(|access| (access.bytes.start & !3..access.bytes.end).step_by(4)).collect(),
    })
}

fn is_use_of_link(seen: &infer::Moment, step: &Action, link: Reg) -> bool {
    let holds_link = |reg: &Reg| seen.entry_value(*reg) == Some(link);
    let may_read = match step.op {
        Op::Jump { condition: Condition::Always, .. } => true,
        Op::Store { data: Data::Word(_), .. } => step.slot().is_some(),
        _ => false,
    };
    (1..32).map(Reg).filter(holds_link).any(|reg| reg != link || step.op.reads().contains(reg) && !may_read)
}

fn call(image: &Image, analysis: &Analysis, trace: &Trace, call: &rules::Call) -> Call {
    let interfaces = call.callees.iter().filter_map(|callee| analysis.interface(callee.entry()?));
    let uses = interfaces.flat_map(|interface| interface.reads.iter().chain(&interface.writes));
    let reach = uses.map(|used| used.offset + i32::from(used.width)).max();
    let height = trace.values.number(call.regs[image.isa.abi().stack.index()]).height().unwrap_or(0);
    Call {
        callees: call.callees.clone(),
        is_open: call.open,
        is_tail: call.tail,
        arguments_end: reach.map(|reach| height.saturating_add(reach)),
    }
}

fn step(seen: &infer::Moment, image: &Image) -> Action {
    let (op, abi) = (seen.instruction.op, image.isa.abi());
    let registers = (1..32).map(|reg| (Reg(reg), seen.before(Reg(reg))));
    let mut step = Action {
        address: seen.address,
        size: seen.instruction.size,
        op,
        stack: seen.before(abi.stack),
        frame: registers.filter(|(_, number)| number.height().is_some()).collect(),
        number: Number::Unknown,
        overflow: image.isa.overflow(image.bytes_from(seen.address)),
    };
    let operand = |operand| match operand {
        Operand::Imm(number) => Number::Known(number),
        Operand::Reg(reg) => seen.before(reg),
    };
    step.number = match (op, step.access().map(|address| (seen.before(address.base), operand(address.offset)))) {
        (_, Some((Number::Known(base), Number::Known(offset)))) => Number::Known(base.wrapping_add(offset)),
        (_, Some((Number::Stack(base), Number::Known(offset)))) => {
            base.checked_add(offset as i32).map_or(Number::Unknown, Number::Stack)
        }
        (_, Some(_)) | (Op::Jump { .. }, _) => Number::Unknown,
        (Op::SystemCall, _) => seen.before(abi.system_call.number),
        _ => op.writes().iter().find(|reg| reg.is_general()).map_or(Number::Unknown, |reg| seen.after(reg)),
    };
    step
}
