//! What a pipeline asks of the order of instructions: delay slots filled, and gaps where it has no interlock.

use super::{Code, Jump, Line, Plain, To};
use aliasproof_isa::{Alu, Condition, Isa, Op, Operand, Other, Reg, RegSet};

/// How many instructions before a jump are considered for its delay slot.
const LOOK_BACK: usize = 3;
const PRODUCT: RegSet = RegSet::of(&[Reg::HI, Reg::LO]);

impl Code {
    /// Makes the lines ready for layout.
    pub fn schedule(&mut self) {
        let lines = std::mem::take(&mut self.lines);
        let slow_multiplier =
            !self.isa.has(Op::Calc { dst: Reg(8), alu: Alu::Mul, left: Reg(8), right: Operand::Reg(Reg(8)) });
        let mut filled = Vec::with_capacity(lines.len());
        for (index, line) in lines.iter().enumerate() {
            match *line {
                Line::Jump(jump) if goes_nowhere(&jump, &lines[index + 1..]) => {}
                Line::Jump(mut jump) if self.isa.has_delay_slots() && jump.slot.is_none() => {
                    jump.slot = take_filler(self.isa, &jump, &mut filled);
                    filled.push(Line::Jump(jump));
                }
                other => filled.push(other),
            }
        }
        self.lines = if self.isa.has_load_delay() || slow_multiplier { with_gaps(self.isa, filled) } else { filled };
    }
}

fn goes_nowhere(jump: &Jump, following: &[Line]) -> bool {
    let (To::Label(target), Condition::Always, None, None) = (jump.to, jump.condition, jump.link, jump.slot) else {
        return false;
    };
    let mut labels = following.iter().map_while(|line| if let Line::Label(label) = line { Some(label) } else { None });
    labels.any(|label| *label == target)
}

/// Takes from `before` an instruction that can just as well run after `jump` has read its operands.
fn take_filler(isa: Isa, jump: &Jump, before: &mut Vec<Line>) -> Option<Plain> {
    let (mut read, mut written) = (jump.op(0).reads(), jump.op(0).writes());
    let mut passes_access = false;
    for index in (before.len().saturating_sub(LOOK_BACK)..before.len()).rev() {
        let Line::Plain(plain) = before[index] else { return None };
        let (reads, writes) = (plain.op.reads(), plain.op.writes());
        let accesses = matches!(plain.op, Op::Load { .. } | Op::Store { .. });
        if !accesses && !matches!(plain.op, Op::Const { .. } | Op::Copy { .. } | Op::Calc { .. }) {
            return None;
        }
        // Moving the stack pointer decides which slots are alive, so it keeps its place among the accesses.
        let is_ordered = accesses || writes.contains(isa.abi().stack);
        let is_free = writes.intersection(read.union(written)).is_empty() && reads.intersection(written).is_empty();
        let is_late = isa.has_load_delay() && is_delayed(plain.op) || !reads.intersection(PRODUCT).is_empty();
        if is_free && !(is_ordered && passes_access) && !is_late {
            before.remove(index);
            return Some(plain);
        }
        (read, written, passes_access) = (read.union(reads), written.union(writes), passes_access || is_ordered);
    }
    None
}

/// Whether an ISA with a load delay gives the result one instruction late.
fn is_delayed(op: Op) -> bool {
    match op {
        Op::Copy { dst, src } => {
            dst.is_general() != src.is_general() && !PRODUCT.contains(src) && !PRODUCT.contains(dst)
        }
        Op::Load { .. } | Op::Other(Other::FloatCompare { .. } | Other::FloatStatus { .. }) => true,
        _ => false,
    }
}

/// Keeps a delayed result from the next instruction, and a product's registers unchanged for two after they are read.
fn with_gaps(isa: Isa, lines: Vec<Line>) -> Vec<Line> {
    let mut spaced = Vec::with_capacity(lines.len());
    let (mut pending, mut product_read) = (RegSet::EMPTY, 0usize);
    for line in lines {
        let (op, slot, origin) = match line {
            Line::Plain(plain) => (plain.op, None, plain.origin),
            Line::Jump(jump) => (jump.op(0), Some(jump.slot.map_or(Op::Nop, |slot| slot.op)), jump.origin),
            Line::Label(_) => {
                spaced.push(line);
                continue;
            }
        };
        let spoils_product = |op: Op| !op.writes().intersection(PRODUCT).is_empty();
        let for_product = match slot {
            _ if spoils_product(op) => product_read,
            Some(slot) if spoils_product(slot) => product_read.saturating_sub(1),
            _ => 0,
        };
        let for_load = usize::from(!op.reads().union(op.writes()).intersection(pending).is_empty());
        let nop = Line::Plain(Plain { op: Op::Nop, origin, as_original: false });
        spaced.extend(std::iter::repeat_n(nop, for_product.max(for_load)));
        spaced.push(line);
        pending = if isa.has_load_delay() && is_delayed(op) { op.writes() } else { RegSet::EMPTY };
        let reads_product = matches!(op, Op::Copy { src, .. } if PRODUCT.contains(src));
        product_read = if reads_product { 2 } else { product_read.saturating_sub(1 + slot.iter().count()) };
    }
    spaced
}
