//! The instructions of a `.risc` file.

use super::labels::Labels;
use super::syntax::{self, Token};
use crate::error::quoted;
use crate::image::Statement;
use aliasproof_isa::{Address, Alu, Compare, Condition, Data, Delay, Instruction, Isa, Op, Operand, Reg, Target};

/// Reads operands one by one, and spells each as the paper does.
struct Operands<'a> {
    rest: &'a [Token<'a>],
    labels: &'a Labels<'a>,
    text: String,
}

impl<'a> Operands<'a> {
    fn next(&mut self, expected: &str) -> Result<Token<'a>, String> {
        self.rest.split_off_first().copied().ok_or_else(|| format!("expected {expected} after {}", quoted(&self.text)))
    }

    fn register(&mut self) -> Result<Reg, String> {
        let (reg, name) = match self.next("a register")? {
            Token::Word(name) => register(name)?,
            other => return Err(format!("expected a register, found {}", other.quoted())),
        };
        self.text += &format!(" {name}");
        Ok(reg)
    }

    fn immediate(&mut self) -> Result<u32, String> {
        let value = syntax::number(self.next("a number")?, i16::MIN.into()..=i16::MAX.into())?;
        self.text += &format!(" {}", value as i32);
        Ok(value)
    }

    /// Any word, as a number or a label.
    fn constant(&mut self) -> Result<u32, String> {
        let token = self.next("a number or a label")?;
        let value = self.labels.word(token)?;
        self.text += &match token {
            Token::Word(name) | Token::Label(name) if syntax::is_label(name) => format!(" <{name}>"),
            Token::Word(number) => format!(" {}", number.to_ascii_lowercase()),
            _ => format!(" {value}"),
        };
        Ok(value)
    }

    fn address(&mut self) -> Result<Address, String> {
        let offset = if let Some(Token::Base(_)) = self.rest.first() {
            self.text += " 0";
            0
        } else {
            self.immediate()?
        };
        let (base, name) = match self.next("`(register)`")? {
            Token::Base(name) => register(name)?,
            other => return Err(format!("expected `(register)`, found {}", other.quoted())),
        };
        self.text += &format!("({name})");
        Ok(Address { base, offset: Operand::Imm(offset) })
    }
}

fn register(name: &str) -> Result<(Reg, &'static str), String> {
    let reg = Isa::Paper.reg_named(name).filter(|reg| reg.is_general());
    let reg = reg.ok_or_else(|| format!("unknown register {}", quoted(name)))?;
    Ok((reg, if Isa::Paper.reg_named("fp") == Some(reg) { "fp" } else { Isa::Paper.reg_name(reg) }))
}

pub(super) fn read(mnemonic: &str, tokens: &[Token], labels: &Labels) -> Result<Statement, String> {
    let mut operands = Operands { rest: tokens, labels, text: mnemonic.to_owned() };
    let op = match operation(mnemonic, &mut operands)? {
        Op::Const { dst: Reg::ZERO, .. } | Op::Copy { dst: Reg::ZERO, .. } | Op::Calc { dst: Reg::ZERO, .. } => Op::Nop,
        op => op,
    };
    if let Some(extra) = operands.rest.first() {
        return Err(format!("unexpected {} after {}", extra.quoted(), quoted(&operands.text)));
    }
    Ok(Statement { instruction: Instruction { op, size: 4, delay: Delay::None }, text: operands.text })
}

/// What is a constant and what is a copy is as on MIPS, except that every `li` is one constant.
fn operation(mnemonic: &str, operands: &mut Operands) -> Result<Op, String> {
    let link = mnemonic.starts_with("jal").then_some(Isa::Paper.abi().link);
    Ok(match mnemonic {
        "nop" => Op::Nop,
        "li" => Op::Const { dst: operands.register()?, value: operands.constant()? },
        "move" => Op::Copy { dst: operands.register()?, src: operands.register()? },
        "addiu" => match (operands.register()?, operands.register()?, operands.immediate()?) {
            (dst, Reg::ZERO, value) => Op::Const { dst, value },
            (dst, left, step) => Op::Calc { dst, alu: Alu::Add, left, right: Operand::Imm(step) },
        },
        "addu" | "nand" => {
            let alu = if mnemonic == "addu" { Alu::Add } else { Alu::Nand };
            match (operands.register()?, operands.register()?, operands.register()?) {
                (dst, src, Reg::ZERO) | (dst, Reg::ZERO, src) if alu == Alu::Add => Op::Copy { dst, src },
                (dst, left, right) => Op::Calc { dst, alu, left, right: Operand::Reg(right) },
            }
        }
        "lw" | "lh" | "lhu" | "lb" | "lbu" | "sw" | "sh" | "sb" => {
            let (reg, address) = (operands.register()?, operands.address()?);
            let signed = matches!(mnemonic, "lh" | "lb");
            let data = match &mnemonic[1..2] {
                "w" => Data::Word(reg),
                "h" => Data::Half { reg, signed },
                _ => Data::Byte { reg, signed },
            };
            if mnemonic.starts_with('l') { Op::Load { data, address } } else { Op::Store { data, address } }
        }
        "beq" | "bne" | "beqz" | "bnez" => {
            let left = operands.register()?;
            let right = if mnemonic.ends_with('z') { Reg::ZERO } else { operands.register()? };
            let condition = match if mnemonic.starts_with("beq") { Compare::Eq } else { Compare::Ne } {
                Compare::Eq if left == right => Condition::Always,
                compare => Condition::Compare(compare, left, Operand::Reg(right)),
            };
            Op::Jump { condition, target: Target::Direct(operands.constant()?), link }
        }
        "j" | "jal" => Op::Jump { condition: Condition::Always, target: Target::Direct(operands.constant()?), link },
        "jr" | "jalr" => {
            Op::Jump { condition: Condition::Always, target: Target::Indirect(operands.register()?, 0), link }
        }
        _ => return Err(format!("unknown instruction {}", quoted(mnemonic))),
    })
}
