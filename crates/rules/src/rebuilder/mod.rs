//! The canonical discipline: a routine whose result has a calculation that depends on its number alone.
//!
//! The routine is proved to have three properties. Its path depends only on bits 2 to 31 of its input. Its output is
//! built from constants alone, so the path fixes its calculation. Its output's number is the input's, with the two
//! lowest bits cleared. So two outputs with the same number came by the same path, and are the same calculation.

mod bits;
pub(crate) mod choices;
mod proof;

use crate::{Form, Shape};
use aliasproof_isa::{Condition, Delay, Instruction, Op, Operand, Reg, RegSet, Target};
use aliasproof_load::Image;
use std::ops::Range;

/// The most instructions that are run to spell one address.
const LONGEST_RUN: usize = 1000;

/// A routine that has been proved to rebuild addresses.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Rebuilder {
    /// Its entry.
    pub entry: u32,
    /// The register that it returns through.
    pub link: Reg,
    /// Where it finds the address.
    pub input: Reg,
    /// Where it leaves the rebuilt one.
    pub output: Reg,
    /// The other registers that it changes.
    pub temporaries: RegSet,
    /// Its code.
    pub reached: Vec<Range<u32>>,
}

/// A number, with its calculation if that is built from constants alone.
type Concrete = (u32, Option<Form>);

impl Rebuilder {
    /// Proves that the routine at `entry`, called with its return address in `link`, rebuilds addresses.
    pub fn prove(image: &Image, entry: u32, link: Reg) -> Option<Rebuilder> {
        proof::prove(image, entry, link)
    }

    /// The calculation that the routine gives `address`, unless that is too long to be a form.
    pub fn spell(&self, image: &Image, address: u32) -> Option<Form> {
        let mut run = Run { regs: vec![(Reg::ZERO, constant(0)), (self.input, (address, None))] };
        let mut next = self.entry;
        for _ in 0..LONGEST_RUN {
            let instruction = image.instruction(next)?;
            next = next.checked_add(instruction.size.into())?;
            let Op::Jump { condition, target, .. } = instruction.op else {
                run.step(instruction);
                continue;
            };
            let is_taken = run.holds(condition);
            let to = match target {
                Target::Direct(to) => Some(to),
                Target::Indirect(reg, _) if reg == self.link => None,
                Target::Indirect(reg, distance) => Some(run.get(reg).0.wrapping_add(distance as u32)),
            };
            if instruction.delay != Delay::None {
                let slot = image.instruction(next)?;
                next = next.checked_add(slot.size.into())?;
                if is_taken || instruction.delay == Delay::Always {
                    run.step(slot);
                }
            }
            match to {
                _ if !is_taken => {}
                Some(to) => next = to,
                None => return run.get(self.output).1.filter(|form| !form.is_anything()),
            }
        }
        None
    }
}

fn constant(number: u32) -> Concrete {
    (number, Some(Shape::Const(number).into()))
}

/// A run of a proved routine. What it has not written cannot matter, and reads as 0.
struct Run {
    regs: Vec<(Reg, Concrete)>,
}

impl Run {
    fn get(&self, reg: Reg) -> Concrete {
        self.regs.iter().rfind(|(held, _)| *held == reg).map_or((0, None), |(_, value)| value.clone())
    }

    fn operand(&self, operand: Operand) -> Concrete {
        match operand {
            Operand::Reg(reg) => self.get(reg),
            Operand::Imm(number) => constant(number),
        }
    }

    fn holds(&self, condition: Condition) -> bool {
        match condition {
            Condition::Always => true,
            Condition::Compare(compare, left, right) => compare.holds(self.get(left).0, self.operand(right).0),
            Condition::Bit { reg, bit, set } => (self.get(reg).0 >> bit & 1 != 0) == set,
        }
    }

    fn step(&mut self, instruction: Instruction) {
        let written = match instruction.op {
            Op::Const { dst, value } => (dst, constant(value)),
            Op::Copy { dst, src } => (dst, self.get(src)),
            Op::Select { dst, condition, then, otherwise } => {
                (dst, self.get(if self.holds(condition) { then } else { otherwise }))
            }
            Op::Calc { dst, alu, left, right } => {
                let (left, right) = (self.get(left), self.operand(right));
                (
                    dst,
                    (
                        alu.apply(left.0, right.0),
                        left.1.zip(right.1).map(|(left, right)| Form::calc(alu, left, right, 0)),
                    ),
                )
            }
            _ => return,
        };
        self.regs.push(written);
    }
}
