//! Operations in the paper's notation, as a `.risc` file has them.

use crate::meaning::ZERO;
use crate::{Address, Alu, Compare, Condition, Data, Isa, Op, Operand, Reg, Target};

/// The line that reads back as `op`. The label, if any, stands for a jump's target.
pub(crate) fn assembly(op: Op, label: Option<&str>) -> Option<String> {
    if !op.reads().union(op.writes()).iter().all(Reg::is_general) {
        return None;
    }
    Some(match op {
        Op::Nop => "nop".to_owned(),
        Op::Const { dst: ZERO, .. } | Op::Copy { dst: ZERO, .. } | Op::Calc { dst: ZERO, .. } => return None,
        Op::Const { dst, value } if small(value).is_some() => format!("li {} {}", name(dst), value as i32),
        Op::Const { dst, value } => format!("li {} {value:#x}", name(dst)),
        Op::Copy { dst, src } => format!("move {} {}", name(dst), name(src)),
        Op::Calc { dst, alu, left, right } => {
            let (mnemonic, right) = match (alu, left, right) {
                (Alu::Add, ZERO, _) | (Alu::Add, _, Operand::Reg(ZERO)) => return None,
                (Alu::Add, _, Operand::Imm(step)) => ("addiu", small(step)?.to_string()),
                (Alu::Add, _, Operand::Reg(right)) => ("addu", name(right).to_owned()),
                (Alu::Nand, _, Operand::Reg(right)) => ("nand", name(right).to_owned()),
                _ => return None,
            };
            format!("{mnemonic} {} {} {right}", name(dst), name(left))
        }
        Op::Load { data, address } => access(true, data, address)?,
        Op::Store { data, address } => access(false, data, address)?,
        Op::Jump { condition, target, link } => jump(condition, target, link, label)?,
        _ => return None,
    })
}

fn name(reg: Reg) -> &'static str {
    Isa::Paper.reg_name(reg)
}

fn small(number: u32) -> Option<i16> {
    (number as i32).try_into().ok()
}

fn access(loads: bool, data: Data, Address { base, offset }: Address) -> Option<String> {
    let Operand::Imm(offset) = offset else { return None };
    let (mnemonic, reg) = match (loads, data) {
        (true, Data::Word(reg)) => ("lw", reg),
        (true, Data::Half { reg, signed }) => (if signed { "lh" } else { "lhu" }, reg),
        (true, Data::Byte { reg, signed }) => (if signed { "lb" } else { "lbu" }, reg),
        (false, Data::Word(reg)) => ("sw", reg),
        (false, Data::Half { reg, signed: false }) => ("sh", reg),
        (false, Data::Byte { reg, signed: false }) => ("sb", reg),
        _ => return None,
    };
    Some(format!("{mnemonic} {} {}({})", name(reg), small(offset)?, name(base)))
}

fn jump(condition: Condition, target: Target, link: Option<Reg>, label: Option<&str>) -> Option<String> {
    let (suffix, target) = match target {
        Target::Direct(address) => ("", label.map_or_else(|| format!("{address:#x}"), |label| format!("<{label}>"))),
        Target::Indirect(reg, 0) if condition == Condition::Always => ("r", name(reg).to_owned()),
        Target::Indirect(..) => return None,
    };
    let start = match (condition, link) {
        (Condition::Always, None) => format!("j{suffix}"),
        (Condition::Always, Some(link)) if link == Isa::Paper.abi().link => format!("jal{suffix}"),
        (Condition::Compare(Compare::Ne, left, Operand::Reg(ZERO)), None) => format!("bnez {}", name(left)),
        (Condition::Compare(Compare::Ne, left, Operand::Reg(right)), None) => {
            format!("bne {} {}", name(left), name(right))
        }
        (Condition::Compare(Compare::Eq, left, Operand::Reg(right)), None) if left != right => {
            format!("beq {} {}", name(left), name(right))
        }
        _ => return None,
    };
    Some(format!("{start} {target}"))
}
