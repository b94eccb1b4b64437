//! Tables of encodings. One row gives an instruction's bits, its text and its meaning, so the decoder, the printer and
//! the encoder cannot disagree.

mod assemble;
mod encode;
mod field;
mod index;
mod pattern;
mod text;

use crate::{Delay, Instruction, Isa, Overflow};
use index::Index;
use std::sync::OnceLock;

pub use assemble::Written;
pub use encode::{Encoded, Spelling};
pub(crate) use field::{Field, Kind, Place, Typed, Word, register, signed, unsigned};
pub use pattern::{Extraction, Pattern};
pub(crate) use text::Style;

/// One encoding. Every bit that is in no operand is fixed.
pub(crate) struct Row {
    pub bits: u32,
    pub mnemonic: &'static str,
    pub operands: &'static [Field],
    /// `None` for operands that are reserved, and for what [`crate::Op`] cannot express.
    pub meaning: Meaning,
    pub overflow: &'static [fn(Word) -> Option<Overflow>],
}

/// It takes the instruction's size and delay slot too, so that it builds the whole result in the caller's place.
type Meaning = fn(Word, u8, Delay) -> Option<Instruction>;

/// Rows with the same size, delay slot and level.
#[derive(Clone, Copy)]
pub(crate) struct Group {
    rows: &'static [Row],
    size: u8,
    delay: Delay,
    /// Whether the encoder may choose a word of this group by itself.
    allowed: fn(Word) -> bool,
}

/// Makes a [`Group`] from rows of the shape `bits "mnemonic" [operands] => meaning;`. Each operand names a constant of
/// the module `fields`, and stands for that field's value in the meaning.
macro_rules! rows {
    ($($bits:literal $mnemonic:literal $operands:tt => $op:expr $(, overflow: $overflow:expr)?;)*) => {
        $crate::table::Group::new(&[$($crate::table::Row {
            bits: $bits,
            mnemonic: $mnemonic,
            operands: rows!(@fields $operands),
            meaning: |_word, size, delay| {
                let op: Option<$crate::Op> = rows!(@value _word $operands $op);
                Some($crate::Instruction { op: op?, size, delay })
            },
            overflow: &[$(|_word| rows!(@value _word $operands $overflow))?],
        }),*])
    };
    (@fields [$($operand:ident)*]) => { &[$(fields::$operand.field),*] };
    (@value $word:ident [$($operand:ident)*] $value:expr) => {{
        $(#[allow(unused_variables)] let $operand = fields::$operand.read($word)?;)*
        $value.into()
    }};
}
pub(crate) use rows;

impl Group {
    pub const fn new(rows: &'static [Row]) -> Group {
        Group { rows, size: 4, delay: Delay::None, allowed: |_| true }
    }

    pub const fn halfwords(self) -> Group {
        Group { size: 2, ..self }
    }

    /// Gives this kind of delay slot to the group's jumps.
    pub const fn delayed(self, delay: Delay) -> Group {
        Group { delay, ..self }
    }

    pub const fn only_if(self, allowed: fn(Word) -> bool) -> Group {
        Group { allowed, ..self }
    }
}

/// A row, with what the decoder needs close at hand.
#[derive(Clone, Copy)]
pub(crate) struct Entry {
    mask: u32,
    bits: u32,
    meaning: Meaning,
    row: &'static Row,
    group: &'static Group,
}

impl Entry {
    #[inline]
    fn decode(&self, word: Word) -> Option<Instruction> {
        (self.meaning)(word, self.group.size, self.delay(word.isa))
    }

    fn overflow_traps(&self, word: Word) -> Option<bool> {
        Some(self.row.overflow.first()?(word)?.traps)
    }

    #[inline]
    fn delay(&self, isa: Isa) -> Delay {
        if isa.has_delay_slots() { self.group.delay } else { Delay::None }
    }
}

/// Every encoding of one ISA. The first row that matches a word decodes it, and the first that fits an operation
/// encodes it, so special cases and preferred spellings come first.
pub(crate) struct Table {
    groups: &'static [Group],
    /// The bits that tell most rows apart: a run that starts at bit 0 and one other, at most 12 bits in all.
    key: u32,
    index: OnceLock<Index>,
    shapes: OnceLock<encode::Shapes>,
}

impl Table {
    pub const fn new(key: u32, groups: &'static [Group]) -> Table {
        Table { groups, key, index: OnceLock::new(), shapes: OnceLock::new() }
    }

    #[inline]
    pub fn decode(&self, word: Word) -> Option<Instruction> {
        self.find(word.bits)?.decode(word)
    }

    pub fn overflow(&self, word: Word) -> Option<Overflow> {
        self.find(word.bits)?.row.overflow.first()?(word)
    }

    #[inline]
    fn find(&self, bits: u32) -> Option<&Entry> {
        self.matching(bits).next()
    }

    #[inline]
    fn matching(&self, bits: u32) -> impl Iterator<Item = &Entry> {
        self.index.get_or_init(|| Index::new(self.key, self.entries())).matching(bits)
    }

    #[cfg(test)]
    pub fn rows(&self) -> impl Iterator<Item = &'static Row> {
        self.entries().map(|entry| entry.row)
    }

    fn entries(&self) -> impl Iterator<Item = Entry> {
        self.entries_where(|_| true)
    }

    fn entries_where(&self, wanted: impl Fn(&Row) -> bool + Copy) -> impl Iterator<Item = Entry> {
        self.groups.iter().flat_map(move |group| {
            group.rows.iter().filter(move |row| wanted(row)).map(move |row| {
                let mask = row.operands.iter().fold(u32::MAX, |mask, field| mask & !field.mask());
                debug_assert_eq!(row.bits & !mask, 0, "{} fixes a bit of an operand", row.mnemonic);
                Entry { mask, bits: row.bits, meaning: row.meaning, row, group }
            })
        })
    }
}
