//! From an instruction's text to its bits: the printer run backwards.

use super::{Encoded, Entry, Field, Kind, Place, Style, Table, Word};
use crate::{Isa, Reg};

/// An operand as it is written. `8(sp)` is a number and then a base.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Written<'a> {
    /// A register.
    Register(Reg),
    /// A register in brackets.
    Base(Reg),
    /// A number, or the address of a label.
    Number(u32),
    /// A word that stands for neither, such as a rounding mode.
    Name(&'a str),
}

impl Table {
    /// The first full-size word that decodes, and whose text is this.
    pub fn assemble(&self, isa: Isa, mnemonic: &str, operands: &[Written], address: u32) -> Option<Encoded> {
        let words = self.spelt(mnemonic).map(|(entry, bits)| (entry, Word { bits, address, isa }));
        let mut filled = words.filter_map(|(entry, word)| fill(word, entry.row.operands, operands));
        filled.find(|word| self.decode(*word).is_some()).map(|word| Encoded::new(word, 4))
    }

    /// The full-size rows with this mnemonic, each with the bits that the mnemonic gives.
    pub fn spelt(&self, mnemonic: &str) -> impl Iterator<Item = (Entry, u32)> {
        let likely = move |row: &super::Row| row.mnemonic.as_bytes().first() == mnemonic.as_bytes().first();
        self.entries_where(likely).filter(|entry| entry.group.size == 4).filter_map(move |entry| {
            let fields: Vec<_> = entry.row.operands.iter().filter(|field| field.place == Place::Mnemonic).collect();
            Some((entry, entry.bits | spell(entry.row.mnemonic, &fields, mnemonic)?))
        })
    }
}

/// The bits with which `pattern` reads as `mnemonic`, when each `{}` in it stands for the next of `fields`.
fn spell(pattern: &str, fields: &[&Field], mnemonic: &str) -> Option<u32> {
    let Some(((start, pattern), (field, fields))) = pattern.split_once("{}").zip(fields.split_first()) else {
        return (pattern == mnemonic).then_some(0);
    };
    let (Kind::Choice(names), rest) = (field.kind, mnemonic.strip_prefix(start)?) else { return None };
    let with =
        |(name, choice): (&&str, u32)| Some(field.scatter(choice) | spell(pattern, fields, rest.strip_prefix(name)?)?);
    names.iter().zip(0..).find_map(with)
}

/// `word` with the operands in its fields, if they are all used up.
fn fill(word: Word, fields: &[Field], operands: &[Written]) -> Option<Word> {
    let Some((field, fields)) = fields.split_first() else { return operands.is_empty().then_some(word) };
    let with = |bits, rest| fill(Word { bits: word.bits | bits, ..word }, fields, rest);
    let operands = match (field.place, operands) {
        (Place::Mnemonic | Place::Hidden, _) => return with(0, operands),
        (Place::Pointer, [Written::Number(0), rest @ ..]) => rest,
        _ => operands,
    };
    let given = operands.split_first().and_then(|(first, rest)| with(field.bits_of(*first, word)?, rest));
    let left_out = if field.place == Place::Optional { Some(0) } else { field.bits_of(Written::Name(""), word) };
    given.or_else(|| with(left_out?, operands))
}

impl Field {
    fn bits_of(&self, operand: Written, word: Word) -> Option<u32> {
        let in_brackets = matches!(self.place, Place::Base | Place::Pointer);
        let exactly = |number| self.bits_for(number, word.address);
        // A coprocessor's register is written as a general one, and a condition code as a bare number.
        let number_in = |text: &str| match text.strip_prefix("0x") {
            Some(digits) => u32::from_str_radix(digits, 16).ok(),
            None => text.trim_start_matches(['$', 'f', 'c']).parse().ok(),
        };
        let reading = |suits: &dyn Fn(&str) -> bool| {
            let all = (0..=self.gather(self.mask())).map(|number| self.scatter(number));
            all.into_iter().find(|bits| suits(&self.text(Word { bits: word.bits | bits, ..word }, Style::Listing)))
        };
        match (self.kind, operand) {
            (Kind::Register(_) | Kind::UpperWord, Written::Register(reg)) if !in_brackets => exactly(reg.0.into()),
            (Kind::Register(_), Written::Base(reg)) if in_brackets => exactly(reg.0.into()),
            (Kind::Decimal | Kind::Hex | Kind::Target, Written::Number(number)) => exactly(number),
            (Kind::Upper(shift), Written::Number(number)) => {
                let fits = [0, -1].contains(&(number as i32 >> (32 - shift)));
                fits.then(|| self.scatter(number << shift))
            }
            (Kind::Derived { .. }, Written::Name("")) => None,
            (Kind::Choice(_) | Kind::Derived { .. }, Written::Name(name)) => reading(&|text| text == name),
            (Kind::Choice(_), Written::Register(reg)) => reading(&|text| number_in(text) == Some(reg.0.into())),
            (Kind::Derived { .. }, Written::Number(number)) => {
                reading(&|text| number_in(text) == Some(number)).or_else(|| exactly(number).filter(|_| number >= 32))
            }
            _ => None,
        }
    }
}
