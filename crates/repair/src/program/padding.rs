//! A call through a frame of its own, for a callee that may read more arguments than its caller has room for.

use super::{Action, Block, End, Function, FunctionId, Kind, Step, entry_frame, temporaries};
use crate::code::at;
use aliasproof_isa::{Abi, Alu, Data, Op, Operand, Reg};
use aliasproof_rules::Number;

/// A function that calls `callee`, the one at `entry`, with its own `given` bytes of arguments and zeros up to `wanted`.
pub(super) fn padded_call(abi: &Abi, entry: u32, callee: FunctionId, given: i32, wanted: i32) -> Function {
    let (stack, wanted) = (abi.stack, (wanted + 3) & !3);
    let size = (wanted as u32 + 4).next_multiple_of(abi.stack_alignment) as i32;
    let step = |op, depth: i32, number| {
        let frame = vec![(stack, Number::Stack(depth))];
        Step { frame, number: Number::Stack(number), ..Step::new(entry, op, Number::Stack(depth)) }
    };
    let moves_stack = |from: i32, to: i32| {
        let op = Op::Calc { dst: stack, alu: Alu::Add, left: stack, right: Operand::Imm((to - from) as u32) };
        Step { result: Number::Stack(to), ..step(op, from, to) }
    };
    let load = |reg, slot: i32| step(Op::Load { data: Data::Word(reg), address: at(stack, size + slot) }, -size, slot);
    let store =
        |reg, slot: i32| step(Op::Store { data: Data::Word(reg), address: at(stack, size + slot) }, -size, slot);

    let spare = temporaries(abi).iter().next().unwrap_or(abi.link);
    let mut steps = vec![moves_stack(0, -size), Step { saves: true, ..store(abi.link, -4) }];
    for offset in (abi.home_area as i32..wanted).step_by(4) {
        let reg = if offset < given { spare } else { Reg::ZERO };
        steps.extend((offset < given).then(|| load(reg, offset)));
        steps.push(store(reg, offset - size));
    }
    steps.push(Step { action: Action::Call(callee), number: Number::Unknown, ..step(Op::Nop, -size, 0) });
    steps.extend([load(abi.link, -4), moves_stack(-size, 0)]);
    let block = |steps, end| Block::new(entry, entry_frame(abi), steps, end);
    Function::new(Kind::Original(entry), vec![block(Vec::new(), End::Goto(1)), block(steps, End::Return(abi.link))])
}
