//! Hardware on which one operation sets the extra bits of its result to zero.

use crate::meaning::{ZERO, calc};
use crate::{Alu, Op, Reg};
use serde::{Deserialize, Serialize};

/// The operation whose results are clean, in its register and its immediate form, whatever the operands.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Clears {
    /// Bitwise and.
    And,
    /// Exclusive or.
    Xor,
    /// A shift to the left.
    Sll,
}

impl Clears {
    /// Its name in a configuration.
    pub fn name(self) -> &'static str {
        match self {
            Clears::And => "and",
            Clears::Xor => "xor",
            Clears::Sll => "sll",
        }
    }

    /// The operation.
    pub fn alu(self) -> Alu {
        match self {
            Clears::And => Alu::And,
            Clears::Xor => Alu::Xor,
            Clears::Sll => Alu::ShiftLeft,
        }
    }

    /// The register that `op` leaves clean by being this operation, if it is.
    pub fn cleaned(self, op: Op) -> Option<Reg> {
        match op {
            Op::Calc { dst, alu, .. } if alu == self.alu() => Some(dst),
            _ => None,
        }
    }

    /// What gives `dst` the number in `src`, clean. It is one instruction on every ISA that has an encoding.
    pub fn clearing(self, dst: Reg, src: Reg) -> Op {
        match self {
            Clears::And => calc(Alu::And, dst, src, src),
            Clears::Xor => calc(Alu::Xor, dst, src, ZERO),
            Clears::Sll => calc(Alu::ShiftLeft, dst, src, 0),
        }
    }
}
