//! Accesses at addresses that are not aligned, for the ISAs whose hardware may allow them. Each is a small function
//! that moves single bytes, and is repaired with the rest of the program.

use super::{Block, End, Function, Kind, Step, entry_frame};
use crate::code::at;
use crate::rebuilder::Registers;
use aliasproof_isa::{Alu, Compare, Data, Isa, Op, Operand, Reg, RegSet};
use aliasproof_rules::Number;

/// It takes the address in the rebuilder's input register, and takes or gives the data in its output register.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Routine {
    pub stores: bool,
    pub width: u32,
    /// The registers that are live when it returns: its result, and all that a caller is not told to save.
    pub kept: RegSet,
}

impl Routine {
    pub fn all(isa: Isa, registers: Registers) -> impl Iterator<Item = Function> {
        let kept = RegSet::span(Reg(1), Reg(31)).minus(registers.all()).without(isa.abi().link).with(registers.output);
        let kinds = [(false, 2), (false, 4), (true, 2), (true, 4)];
        kinds.into_iter().map(move |(stores, width)| Routine { stores, width, kept }.function(isa, registers))
    }

    pub fn name(&self) -> String {
        format!("{}_unaligned_{}", if self.stores { "store" } else { "load" }, 8 * self.width)
    }

    fn function(self, isa: Isa, registers: Registers) -> Function {
        let Registers { input: pointer, output: value, temporaries: [byte, end], .. } = registers;
        let calc = |dst, alu, left, right: i32| Op::Calc { dst, alu, left, right: Operand::Imm(right as u32) };
        // A load starts with the most significant byte, and a store with the least.
        let (width, goes_down) = (self.width as i32, isa.big_endian() == self.stores);
        let (offset, step) = if goes_down { (width - 1, -1) } else { (0, 1) };
        let (address, data) = (at(pointer, offset), |reg| Data::Byte { reg, signed: false });
        let mut start = vec![calc(end, Alu::Add, pointer, width * step)];
        let mut round = if self.stores {
            vec![Op::Store { data: data(value), address }, calc(value, Alu::ShiftRight, value, 8)]
        } else {
            start.push(Op::Const { dst: value, value: 0 });
            let join = Op::Calc { dst: value, alu: Alu::Or, left: value, right: Operand::Reg(byte) };
            vec![Op::Load { data: data(byte), address }, calc(value, Alu::ShiftLeft, value, 8), join]
        };
        round.push(calc(pointer, Alu::Add, pointer, step));
        round.extend(isa.branch(Compare::Ne, pointer, Operand::Reg(end), Some(byte), 0).into_iter().flatten());
        let again = match round.pop() {
            Some(Op::Jump { condition, .. }) => {
                End::Branch { condition, slot: None, likely: false, taken: 1, other: 2 }
            }
            _ => End::Stop,
        };
        let block = |(ops, end): (Vec<Op>, End)| {
            let steps = ops.into_iter().map(|op| Step::new(0, op, Number::Stack(0))).collect();
            Block::new(0, entry_frame(isa.abi()), steps, end)
        };
        let blocks =
            [(start, End::Goto(1)), (round, again), (Vec::new(), End::Return(isa.abi().link))].map(block).into();
        Function::new(Kind::Routine(self), blocks)
    }
}
