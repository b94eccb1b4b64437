//! A guess at where calls through a register go, made from the code alone.
//!
//! It decides which functions are checked first. A callee that it misses shows up as a gap in the caller's walk.

use aliasproof_isa::{Address, Data, Op, Operand, Reg, RegSet};
use aliasproof_rules::Checkable;
use rustc_hash::FxHashMap;

/// The numbers that the general registers have on the first path that is found to a point.
#[derive(Clone, Default)]
pub(crate) struct Numbers {
    known: u32,
    held: [u32; 32],
}

/// What the paths of a function have in common.
#[derive(Default)]
pub(crate) struct Noted {
    /// The last number that was stored at each distance from the stack pointer.
    spilled: FxHashMap<u32, u32>,
    /// The starts of functions that were put in the register that calls go through, perhaps for a call on another path.
    pub callees: Vec<u32>,
}

impl Numbers {
    /// Those on entry to the function at `entry`.
    pub fn new(program: &Checkable, entry: u32) -> Numbers {
        let mut numbers = Numbers { known: 1 << Reg::ZERO.0, ..Numbers::default() };
        program.abi.callee_address.into_iter().for_each(|reg| numbers.set(reg, Some(entry)));
        numbers
    }

    pub fn get(&self, reg: Reg) -> Option<u32> {
        self.held.get(reg.index()).copied().filter(|_| self.known >> reg.0 & 1 != 0)
    }

    pub fn set(&mut self, reg: Reg, number: Option<u32>) {
        if let Some(held) = self.held.get_mut(reg.index()).filter(|_| reg != Reg::ZERO) {
            *held = number.unwrap_or(0);
            self.known = self.known & !(1 << reg.0) | u32::from(number.is_some()) << reg.0;
        }
    }

    /// Forgets all but the numbers of `kept`.
    pub fn keep(&mut self, kept: RegSet) {
        RegSet::of_general(self.known).minus(kept).iter().for_each(|reg| self.set(reg, None));
    }

    /// Takes in an instruction that is no jump.
    pub fn step(&mut self, program: &Checkable, op: Op, noted: &mut Noted) {
        let abi = program.abi;
        let (dst, number) = match op {
            Op::Const { dst, value } => (dst, Some(value)),
            Op::Copy { dst, src } => (dst, self.get(src)),
            Op::Calc { dst, alu, left, right } => {
                let right = || match right {
                    Operand::Reg(reg) => self.get(reg),
                    Operand::Imm(number) => Some(number),
                };
                (dst, self.get(left).and_then(|left| Some(alu.apply(left, right()?))))
            }
            Op::Store { data: Data::Word(reg), address: Address { base, offset: Operand::Imm(offset) } } => {
                let is_code = |number: &u32| base == abi.stack && *number != 0 && program.image.is_code(*number);
                return noted.spilled.extend(self.get(reg).filter(is_code).map(|number| (offset, number)));
            }
            // The global pointer is only ever loaded from where it was saved.
            Op::Load { data: Data::Word(dst), .. } if Some(dst) == abi.global => return,
            Op::Load { data: Data::Word(dst), address: Address { base, offset: Operand::Imm(offset) } } => {
                let from_table = || program.constant(self.get(base)?.wrapping_add(offset), 4);
                (dst, if base == abi.stack { noted.spilled.get(&offset).copied() } else { from_table() })
            }
            Op::Load { data: Data::Byte { reg, .. } | Data::Half { reg, .. }, .. } | Op::Select { dst: reg, .. } => {
                (reg, None)
            }
            _ => return,
        };
        if Some(dst) == abi.callee_address {
            noted.callees.extend(number.filter(|number| program.starts_function(*number)));
        }
        self.set(dst, number);
    }
}
