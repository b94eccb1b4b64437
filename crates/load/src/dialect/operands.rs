//! The operands of an instruction or a directive.

use super::tokens::Token;
use crate::error::quoted;
use aliasproof_isa::{Isa, Reg};
use std::rc::Rc;

/// An operand. `8(sp)` is a value and then a base, and `(sp)` is `0(sp)`.
#[derive(Clone)]
pub(super) enum Operand {
    Register(Reg),
    Base(Reg),
    Value(Value),
    Real(f64),
    Text(Rc<[u8]>),
    /// The `:` between a value and how often it is repeated.
    Times,
}

#[derive(Clone, Default)]
pub(super) struct Value {
    pub number: u32,
    /// Whether a label is in it, so that its size cannot choose an instruction.
    pub has_label: bool,
    /// Whether it is the 0 that stands for no offset before a base.
    pub is_omitted: bool,
    /// Whether such a label is defined only further on.
    pub is_ahead: bool,
    /// A name in it that no label has, as far as is known.
    pub unknown: Option<Rc<str>>,
}

impl Value {
    pub fn of(number: u32) -> Value {
        Value { number, ..Value::default() }
    }
}

/// What gives names their meanings.
pub(super) struct Scope<'a> {
    pub isa: Isa,
    /// Whether a leading 0 makes a number octal.
    pub has_octal: bool,
    /// The address of the statement's first instruction.
    pub here: u32,
    pub look_up: &'a dyn Fn(&Rc<str>) -> Operand,
}

impl Scope<'_> {
    pub fn operands(&self, mut tokens: &[Token]) -> Result<Vec<Operand>, String> {
        let mut operands = Vec::new();
        loop {
            match tokens {
                [] => return Ok(operands),
                [Token::Mark(','), rest @ ..] => tokens = rest,
                [Token::Mark('('), inside, Token::Mark(')'), rest @ ..] if let Some(base) = self.register(inside) => {
                    operands
                        .extend([Operand::Value(Value { is_omitted: true, ..Value::default() }), Operand::Base(base)]);
                    tokens = rest;
                }
                _ => {
                    operands.push(self.sum(&mut tokens, 0)?);
                    if let (Some(Operand::Value(_)), [Token::Mark('('), inside, Token::Mark(')'), rest @ ..]) =
                        (operands.last(), tokens)
                    {
                        let not_a_base = || format!("expected a register in the brackets, found {}", inside.quoted());
                        operands.push(Operand::Base(self.register(inside).ok_or_else(not_a_base)?));
                        tokens = rest;
                    }
                }
            }
        }
    }

    fn register(&self, token: &Token) -> Option<Reg> {
        match self.term(&mut std::slice::from_ref(token), 0) {
            Ok(Operand::Register(reg)) => Some(reg),
            _ => None,
        }
    }

    fn sum(&self, tokens: &mut &[Token], depth: usize) -> Result<Operand, String> {
        let mut sum = self.term(tokens, depth)?;
        while let (Operand::Value(left), [sign @ (Token::Mark('+' | '-') | Token::Sign('+')), ..]) = (&mut sum, *tokens)
        {
            let Operand::Value(right) = self.term(tokens, depth)? else {
                return Err(format!("expected a number or a label after {}", sign.quoted()));
            };
            left.number = left.number.wrapping_add(right.number);
            (left.has_label, left.is_ahead) = (left.has_label || right.has_label, left.is_ahead || right.is_ahead);
            left.unknown = left.unknown.take().or(right.unknown);
        }
        Ok(sum)
    }

    fn term(&self, tokens: &mut &[Token], depth: usize) -> Result<Operand, String> {
        let first = tokens.split_off_first().filter(|_| depth < 16).ok_or("an operand is not complete")?;
        match first {
            Token::Text(text) => Ok(Operand::Text(text.clone())),
            Token::Mark(':') => Ok(Operand::Times),
            Token::Mark('+') | Token::Sign('+') => self.term(tokens, depth + 1),
            Token::Mark('-') | Token::Sign('-') => match self.term(tokens, depth + 1)? {
                Operand::Value(value) => Ok(Operand::Value(Value { number: value.number.wrapping_neg(), ..value })),
                Operand::Real(real) => Ok(Operand::Real(-real)),
                _ => Err("expected a number after `-`".to_owned()),
            },
            Token::Mark('(') => {
                let inside = self.sum(tokens, depth + 1)?;
                (tokens.split_off_first() == Some(&Token::Mark(')')))
                    .then_some(inside)
                    .ok_or("a `)` is missing".to_owned())
            }
            Token::Word(name) if name.starts_with('%') => self.function(name, self.term(tokens, depth + 1)),
            Token::Word(word) => self.word(word),
            _ => Err(format!("expected an operand, found {}", first.quoted())),
        }
    }

    /// `%hi` and `%lo` are the simulators'. The rest serve the expansions of pseudo-instructions.
    fn function(&self, name: &str, argument: Result<Operand, String>) -> Result<Operand, String> {
        let bits = self.isa.immediates().count().ilog2();
        let part: &dyn Fn(u32) -> u32 = match (name, &argument) {
            ("%next", Ok(Operand::Register(reg))) if reg.0 % 32 < 31 => return Ok(Operand::Register(Reg(reg.0 + 1))),
            ("%hi", _) => &|number| self.isa.split(number).0 >> bits,
            ("%lo", _) => &|number| self.isa.split(number).1 as u32,
            ("%upper", _) => &|number| number >> bits,
            ("%lower", _) => &|number| number % (1 << bits),
            _ => return Err(format!("{} is no parameter of a macro, and neither `%hi` nor `%lo`", quoted(name))),
        };
        let Operand::Value(Value { number, unknown, .. }) = argument? else {
            return Err(format!("{} takes a label or a number", quoted(name)));
        };
        Ok(Operand::Value(Value { unknown, ..Value::of(part(number)) }))
    }

    fn word(&self, word: &Rc<str>) -> Result<Operand, String> {
        let is_mips = matches!(self.isa, Isa::Mips(_));
        if &**word == "." {
            return Ok(Operand::Value(Value { has_label: true, ..Value::of(self.here) }));
        }
        if word.strip_prefix('.').unwrap_or(word).starts_with(|first: char| first.is_ascii_digit()) {
            return self
                .number(&word.to_ascii_lowercase())
                .ok_or_else(|| format!("{} is no number of 32 bits", quoted(word)));
        }
        let may_be_register =
            if is_mips { word.starts_with('$') } else { !word.starts_with(['$', 'r']) || &**word == "ra" };
        let is_lower_case = !word.contains(|letter: char| letter.is_ascii_uppercase());
        let register =
            self.isa.reg_named(word).filter(|reg| may_be_register && (is_mips || is_lower_case) && reg.0 < 64);
        Ok(register.map_or_else(|| (self.look_up)(word), Operand::Register))
    }

    fn number(&self, text: &str) -> Option<Operand> {
        let (radix, digits) = match (text.strip_prefix("0x"), text.strip_prefix("0b")) {
            (Some(digits), _) => (16, digits),
            (_, Some(digits)) => (2, digits),
            _ if text.contains(['.', 'e']) => return text.parse().ok().map(Operand::Real),
            _ => (if self.has_octal && text.starts_with('0') { 8 } else { 10 }, text),
        };
        u32::from_str_radix(digits, radix).ok().map(|number| Operand::Value(Value::of(number)))
    }
}
