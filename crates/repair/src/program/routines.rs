//! Accesses at addresses that are not aligned, for the ISAs whose hardware may allow them. Each is a small function
//! that moves single bytes, and is repaired with the rest of the program.

use super::{Block, End, Function, Kind, Step, entry_frame};
use crate::code::at;
use crate::rebuilder::Registers;
use aliasproof_isa::{Alu, Data, Isa, Op, Operand, Reg, RegSet};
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
        let (address, value, byte) = (registers.input, registers.output, registers.temporaries[0]);
        let shift = |alu| Op::Calc { dst: value, alu, left: value, right: Operand::Imm(8) };
        let mut ops = Vec::new();
        for position in 0..self.width {
            // A load starts with the most significant byte, and a store with the least.
            let offset = if isa.big_endian() == self.stores { self.width - 1 - position } else { position };
            let (address, data) = (at(address, offset as i32), |reg| Data::Byte { reg, signed: false });
            match (self.stores, position) {
                (true, _) => ops.extend([Op::Store { data: data(value), address }, shift(Alu::ShiftRight)]),
                (false, 0) => ops.push(Op::Load { data: data(value), address }),
                (false, _) => {
                    let join = Op::Calc { dst: value, alu: Alu::Or, left: value, right: Operand::Reg(byte) };
                    ops.extend([Op::Load { data: data(byte), address }, shift(Alu::ShiftLeft), join]);
                }
            }
        }
        let steps = ops.into_iter().map(|op| Step::new(0, op, Number::Stack(0))).collect();
        let blocks = vec![Block::new(0, entry_frame(isa.abi()), steps, End::Return(isa.abi().link))];
        Function { kind: Kind::Routine(self), blocks, unwritten: Vec::new() }
    }
}
