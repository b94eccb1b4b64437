//! How each calculation of a run was made. The machine keeps only their identities.

use crate::Built;
use aliasproof_isa::{Abi, Alu, Instruction, Op, Operand};
use aliasproof_machine::{Calculation, End, Machine, Value};
use rustc_hash::{FxHashMap, FxHashSet};

/// An operation that ran.
#[derive(Clone, Copy)]
pub(super) struct Made {
    pub alu: Alu,
    pub left: Value,
    pub right: Value,
}

pub(super) struct History {
    abi: &'static Abi,
    made: FxHashMap<Calculation, Made>,
    /// All that the stack pointer has held.
    pub stacks: FxHashSet<Calculation>,
    /// All that system calls have returned.
    pub mappings: FxHashSet<Calculation>,
}

pub(super) fn operand(machine: &Machine, operand: Operand) -> Value {
    match operand {
        Operand::Reg(reg) => machine.register(reg),
        Operand::Imm(number) => Value::constant(number),
    }
}

impl History {
    pub fn new(built: &Built, machine: &Machine) -> History {
        let abi = built.image.isa.abi();
        let stacks = FxHashSet::from_iter([machine.register(abi.stack).calculation]);
        History { abi, made: FxHashMap::default(), stacks, mappings: FxHashSet::default() }
    }

    /// Runs `instruction`, which is the machine's next, and gives the end if the run is over.
    pub fn step(&mut self, machine: &mut Machine, instruction: Option<Instruction>) -> Option<End> {
        let (op, stack) = (instruction.map(|instruction| instruction.op), machine.register(self.abi.stack));
        if let Some(Op::Calc { alu, left, right, .. }) = op {
            let (left, right) = (machine.register(left), operand(machine, right));
            self.made.insert(Calculation::of(alu, left.calculation, right.calculation), Made { alu, left, right });
        }
        let end = machine.step().cloned();
        if machine.register(self.abi.stack) != stack {
            self.stacks.insert(machine.register(self.abi.stack).calculation);
        }
        if op == Some(Op::SystemCall) {
            self.mappings.insert(machine.register(self.abi.system_call.result).calculation);
        }
        end
    }

    pub fn made(&self, value: Value) -> Option<Made> {
        self.made.get(&value.calculation).copied()
    }
}
