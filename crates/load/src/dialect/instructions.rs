//! From one instruction of the source to its words.

use super::operands::{Operand, Scope, Value};
use super::{pseudo, tokens};
use crate::error::quoted;
use crate::{Dialect, Encoding};
use aliasproof_isa::Written;
use std::rc::Rc;

pub(super) struct Encoder<'a> {
    pub dialect: Dialect,
    /// Whether every label has its address. Until then only the number of words counts.
    pub is_final: bool,
    /// The address of the first word.
    pub start: u32,
    pub code: &'a mut Vec<u8>,
}

/// Why an instruction has no encoding.
enum Misfit {
    Operands,
    Unknown(Rc<str>),
}

impl Encoder<'_> {
    pub fn encode(&mut self, mnemonic: &str, operands: &[Operand]) -> Result<(), String> {
        let names = |row: &pseudo::Expansion| row.0.split(' ').any(|name| name.split(':').next() == Some(mnemonic));
        if !pseudo::rows(self.dialect).any(names) && !self.dialect.isa().has_mnemonic(mnemonic) {
            return Err(format!("{} is no instruction, directive or macro of this dialect", quoted(mnemonic)));
        }
        self.expand(mnemonic, &with_words(mnemonic, operands)).map_err(|misfit| match misfit {
            Misfit::Unknown(name) if name.starts_with('$') => format!("{} is no register", quoted(&name)),
            Misfit::Unknown(name) => format!("the label {} is not defined", quoted(&name)),
            Misfit::Operands => {
                format!("{} does not take these operands, or one is out of its range", quoted(mnemonic))
            }
        })
    }

    fn here(&self) -> u32 {
        self.start.wrapping_add(self.code.len() as u32)
    }

    fn expand(&mut self, mnemonic: &str, operands: &[Operand]) -> Result<(), Misfit> {
        let fitting = |(mnemonics, kinds, expansion): &pseudo::Expansion| {
            let mut pairs = mnemonics.split(' ').map(|pair| pair.split_once(':').unwrap_or((pair, pair)));
            let (_, partner) = pairs.find(|(name, _)| *name == mnemonic)?;
            let fits = kinds.len() == operands.len() && kinds.chars().zip(operands).all(|(kind, it)| self.is(kind, it));
            fits.then(|| expansion.replace('*', mnemonic).replace('~', partner))
        };
        let Some(expansion) = pseudo::rows(self.dialect).find_map(fitting) else { return self.own(mnemonic, operands) };
        let look_up = |name: &Rc<str>| match name.as_bytes() {
            [letter @ b'A'..=b'D'] => match &operands[usize::from(letter - b'A')] {
                Operand::Base(reg) => Operand::Register(*reg),
                other => other.clone(),
            },
            _ => Operand::Value(Value { unknown: Some(name.clone()), ..Value::default() }),
        };
        let scope = Scope { isa: self.dialect.isa(), has_octal: false, here: self.here(), look_up: &look_up };
        for line in expansion.split("; ") {
            let (mnemonic, rest) = line.split_once(' ').unwrap_or((line, ""));
            let operands = tokens::read(rest, Encoding::default()).and_then(|tokens| scope.operands(&tokens));
            let operands = operands.map_err(|_| Misfit::Operands)?;
            match mnemonic.strip_prefix('=') {
                Some(own) => self.own(own, &operands)?,
                None => self.expand(mnemonic, &operands)?,
            }
        }
        Ok(())
    }

    fn is(&self, kind: char, operand: &Operand) -> bool {
        let signed =
            |value: &Value| !value.has_label && self.dialect.isa().immediates().contains(&(value.number as i32));
        let unsigned = |value: &Value| !value.has_label && value.number <= u16::MAX.into();
        match (kind, operand) {
            ('r' | 'f', Operand::Register(reg)) => reg.is_general() == (kind == 'r'),
            ('x', Operand::Register(_)) | ('b', Operand::Base(_)) | ('v', Operand::Value(_)) => true,
            ('s' | 'S', Operand::Value(value)) => signed(value) == (kind == 's'),
            ('u' | 'U', Operand::Value(value)) => unsigned(value) == (kind == 'u'),
            ('w', Operand::Value(value)) => unsigned(value) && !signed(value),
            ('n', Operand::Value(value)) => !value.has_label,
            ('e', Operand::Value(value)) => value.is_omitted,
            ('z', Operand::Value(value)) => !value.has_label && value.number == 0,
            ('m', Operand::Value(value)) => value.has_label || value.number == i32::MAX as u32,
            ('h', Operand::Value(value)) => !value.is_ahead && value.number % (1 << 16) == 0,
            _ => false,
        }
    }

    /// An instruction of the processor itself.
    fn own(&mut self, mnemonic: &str, operands: &[Operand]) -> Result<(), Misfit> {
        if !self.is_final {
            self.code.extend([0; 4]);
            return Ok(());
        }
        let written: Option<Vec<_>> = operands.iter().map(written).collect();
        let encoded = written.and_then(|written| self.dialect.isa().assemble(mnemonic, &written, self.here()));
        let unknown =
            |operand: &Operand| if let Operand::Value(value) = operand { value.unknown.clone() } else { None };
        let misfit = || operands.iter().find_map(unknown).map_or(Misfit::Operands, Misfit::Unknown);
        self.code.extend(&*encoded.ok_or_else(misfit)?);
        Ok(())
    }
}

fn written(operand: &Operand) -> Option<Written<'_>> {
    Some(match operand {
        Operand::Register(reg) => Written::Register(*reg),
        Operand::Base(reg) => Written::Base(*reg),
        Operand::Value(Value { unknown: Some(name), .. }) => Written::Name(name),
        Operand::Value(value) => Written::Number(value.number),
        _ => return None,
    })
}

/// The operands, with the number of `li.s` or `li.d` turned into its words.
fn with_words(mnemonic: &str, operands: &[Operand]) -> Vec<Operand> {
    let (register, real) = match operands {
        [register, Operand::Real(real)] => (register.clone(), *real),
        [register, Operand::Value(value)] if !value.has_label => (register.clone(), (value.number as i32).into()),
        _ => return operands.to_vec(),
    };
    let word = |number| Operand::Value(Value::of(number));
    match mnemonic {
        "li.s" => vec![register, word((real as f32).to_bits())],
        "li.d" => vec![register, word(real.to_bits() as u32), word((real.to_bits() >> 32) as u32)],
        _ => operands.to_vec(),
    }
}
