//! A leap along a string, made into equal steps.

use super::file::File;
use super::text::Patch;
use crate::mend::Piece;
use crate::program::{Action, Function, at, moved};
use aliasproof_isa::{Alu, Data, Op, Operand, Reg};
use aliasproof_rules::Number;
use std::collections::BTreeSet;

/// A longer leap wants a loop, which is the programmer's to write.
const MOST_STEPS: i32 = 16;

fn outside_frames<'a>(functions: &[&'a Function]) -> impl Iterator<Item = &'a Action> {
    functions
        .iter()
        .flat_map(|function| function.steps())
        .filter(|step| !matches!(step.number, Number::Stack(_) | Number::Below(_)))
}

/// The distances by which `functions` step registers.
pub(super) fn steps(functions: &[&Function]) -> BTreeSet<i32> {
    let stepped = |step: &Action| match step.op {
        Op::Calc { dst, alu: Alu::Add, left, right: Operand::Imm(distance) } if dst == left && distance != 0 => {
            Some(distance as i32)
        }
        _ => None,
    };
    outside_frames(functions).filter_map(stepped).collect()
}

/// An edit for each instruction of `functions` that goes several times `step` at once. None changes any number.
pub(super) fn leaps(file: &File, functions: &[&Function], step: i32) -> Vec<Patch> {
    let walk = |dst: Reg, from: Reg, count: i32| {
        let add = move |index| Op::Calc {
            dst,
            alu: Alu::Add,
            left: if index == 0 { from } else { dst },
            right: Operand::Imm(step as u32),
        };
        (0..count).map(add).map(Piece::Added)
    };
    let count = |distance: u32| {
        (distance as i32).checked_div(step).filter(|count| count * step == distance as i32 && *count <= MOST_STEPS)
    };
    let edit = |leap: &Action| {
        let pieces: Vec<Piece> = match leap.op {
            Op::Calc { dst, alu: Alu::Add, left, right: Operand::Imm(distance) }
                if leap.overflow.is_none_or(|overflow| !overflow.traps) =>
            {
                let last = Op::Calc { dst, alu: Alu::Add, left: dst, right: Operand::Imm(step as u32) };
                walk(dst, left, count(distance).filter(|count| *count > 1)? - 1).chain([Piece::Instead(last)]).collect()
            }
            op @ Op::Load { data: Data::Byte { reg, .. } | Data::Half { reg, .. } | Data::Word(reg), address }
                if reg.is_general() =>
            {
                let Operand::Imm(distance) = address.offset else { return None };
                walk(reg, address.base, count(distance).filter(|count| *count > 0)?)
                    .chain([Piece::Instead(moved(op, at(reg, 0)))])
                    .collect()
            }
            _ => return None,
        };
        let mut patch = Patch::new();
        file.change(&mut patch, leap.address, &pieces).filter(|()| !file.is_symbolic(leap.address))?;
        Some(patch)
    };
    let functions: Vec<_> = functions.iter().copied().filter(|function| !function.reads_carry()).collect();
    outside_frames(&functions).filter_map(edit).collect()
}
