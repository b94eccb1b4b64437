//! Instructions as text.

use super::{Field, Kind, Place, Table, Word};
use crate::Reg;

/// Whom a text is for.
#[derive(Clone, Copy)]
pub(crate) enum Style<'a> {
    /// A reader, who knows it from objdump.
    Listing,
    /// The GNU assembler. The label, if any, stands for the target of a jump.
    Source(Option<&'a str>),
}

impl Table {
    /// The text of a word that some row matches, even if it has no meaning.
    pub fn text(&self, word: Word, style: Style) -> Option<String> {
        let row = self.find(word.bits)?.row;
        let mut text = row.mnemonic.to_owned();
        let mut separator = " ";
        for field in row.operands {
            let operand = field.text(word, style);
            match field.place {
                Place::Mnemonic => text = text.replacen("{}", &operand, 1),
                Place::Base => text.extend(["(", &operand, ")"]),
                Place::Pointer => text.extend([separator, "(", &operand, ")"]),
                Place::Hidden => {}
                Place::Optional if field.gather(word.bits) == 0 => {}
                Place::Listed | Place::Optional if operand.is_empty() => {}
                Place::Listed | Place::Optional => text.extend([std::mem::replace(&mut separator, ","), &operand]),
            }
        }
        Some(text)
    }
}

impl Field {
    pub(super) fn text(&self, word: Word, style: Style) -> String {
        let number = self.number(word);
        match (self.kind, style) {
            (Kind::Register(_) | Kind::UpperWord, _) => {
                let reg = Reg(number as u8);
                let bare = reg.is_general() && matches!(style, Style::Listing);
                [if bare { "" } else { word.isa.family().sigil }, word.isa.reg_name(reg)].concat()
            }
            (Kind::Decimal, _) => (number as i32).to_string(),
            (Kind::Target, Style::Source(Some(label))) => label.to_owned(),
            (Kind::Hex | Kind::Target, _) => format!("{number:#x}"),
            (Kind::Upper(shift), _) => format!("{:#x}", self.gather(word.bits) >> shift),
            (Kind::Choice(names), _) => names[number as usize].to_owned(),
            (Kind::Derived { text, .. }, _) => text(word, number),
        }
    }
}
