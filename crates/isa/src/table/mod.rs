//! Tables of encodings. One row gives an instruction's bits, its text and its meaning, so the decoder, the printer and
//! the encoder cannot disagree.

mod encode;
mod field;
mod text;

use crate::{Delay, Instruction, Op, Overflow};
use std::sync::OnceLock;

pub use encode::{Encoded, Spelling};
pub(crate) use field::{Field, Kind, Place, Typed, Word, register, signed, unsigned};
pub(crate) use text::Style;

/// One encoding. Every bit that is in no operand is fixed.
pub(crate) struct Row {
    pub bits: u32,
    pub mnemonic: &'static str,
    pub operands: &'static [Field],
    /// `None` for operands that are reserved, and for what [`Op`] cannot express.
    pub meaning: fn(Word) -> Option<Op>,
    pub overflow: &'static [fn(Word) -> Option<Overflow>],
}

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
            meaning: rows!(@function $operands $op),
            overflow: &[$(rows!(@function $operands $overflow))?],
        }),*])
    };
    (@fields [$($operand:ident)*]) => { &[$(fields::$operand.field),*] };
    (@function [$($operand:ident)*] $value:expr) => {
        |_word| {
            $(#[allow(unused_variables)] let $operand = fields::$operand.read(_word)?;)*
            $value.into()
        }
    };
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
struct Entry {
    mask: u32,
    bits: u32,
    row: &'static Row,
    group: &'static Group,
}

impl Entry {
    #[inline]
    fn decode(&self, word: Word) -> Option<Instruction> {
        Some(Instruction { op: (self.row.meaning)(word)?, size: self.group.size, delay: self.group.delay })
    }
}

/// Every encoding of one ISA. The first row that matches a word decodes it, and the first that fits an operation
/// encodes it, so special cases and preferred spellings come first.
pub(crate) struct Table {
    groups: &'static [Group],
    /// Two runs of bits, each as its place and width, that tell most rows apart.
    key: [(u8, u8); 2],
    index: OnceLock<Index>,
    shapes: OnceLock<encode::Shapes>,
}

/// For each key, the rows that a word with that key may match.
struct Index {
    starts: Vec<u32>,
    entries: Vec<Entry>,
}

impl Table {
    pub const fn new(key: [(u8, u8); 2], groups: &'static [Group]) -> Table {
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
        let Index { starts, entries } = self.index.get_or_init(|| self.build_index());
        let key = self.key_of(bits);
        entries[starts[key] as usize..starts[key + 1] as usize].iter().find(|entry| bits & entry.mask == entry.bits)
    }

    #[inline]
    fn key_of(&self, bits: u32) -> usize {
        self.key.iter().fold(0, |key, (at, width)| key << width | bits >> at & ((1 << width) - 1)) as usize
    }

    #[cfg(test)]
    pub fn rows(&self) -> impl Iterator<Item = &'static Row> {
        self.entries().map(|entry| entry.row)
    }

    fn entries(&self) -> impl Iterator<Item = Entry> {
        self.groups.iter().flat_map(|group| {
            group.rows.iter().map(move |row| {
                let mask = row.operands.iter().fold(u32::MAX, |mask, field| mask & !field.mask());
                debug_assert_eq!(row.bits & !mask, 0, "{} fixes a bit of an operand", row.mnemonic);
                Entry { mask, bits: row.bits, row, group }
            })
        })
    }

    fn build_index(&self) -> Index {
        let mut keyed = Vec::new();
        for entry in self.entries() {
            let (fixed, free) = (self.key_of(entry.bits), self.key_of(!entry.mask));
            let subsets = std::iter::successors(Some(free), |subset| Some(subset.checked_sub(1)? & free));
            keyed.extend(subsets.map(|subset| (fixed | subset, entry)));
        }
        keyed.sort_by_key(|(key, _)| *key);
        let start = |key| keyed.partition_point(|(other, _)| *other < key) as u32;
        let starts = (0..=self.key_of(u32::MAX) + 1).map(start).collect();
        Index { starts, entries: keyed.into_iter().map(|(_, entry)| entry).collect() }
    }
}
