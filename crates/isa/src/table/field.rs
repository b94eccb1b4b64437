//! Operand fields: where an operand lies in an instruction word, and how it is read, written and shown.

use crate::{Isa, Reg};

/// An instruction's bits, with all else that its meaning may depend on.
#[derive(Clone, Copy)]
pub(crate) struct Word {
    pub bits: u32,
    pub address: u32,
    pub isa: Isa,
}

/// Adjacent bits of a field: the lowest one's place in the word, how many there are, and its place in the number.
pub(crate) type Piece = (u8, u8, u8);

/// The bits of one operand. A field with no pieces is an operand that the opcode implies.
#[derive(Clone, Copy)]
pub(crate) struct Field {
    pub(super) pieces: &'static [Piece],
    pub(super) signed: bool,
    /// What the field's number counts from, given the instruction's address.
    origin: fn(u32) -> u32,
    pub kind: Kind,
    pub place: Place,
}

/// What a field's number stands for.
#[derive(Clone, Copy)]
pub(crate) enum Kind {
    /// A register, counted from this one.
    Register(Reg),
    /// A floating-point register, of whose doubleword the operation names only the upper word.
    UpperWord,
    Decimal,
    Hex,
    /// A constant whose text leaves out this many low bits.
    Upper(u8),
    /// An address of code.
    Target,
    /// One of a few variants of the operation, each with its name.
    Choice(&'static [&'static str]),
    /// A number with a text of its own. `from` gives it back from the number that the operation holds.
    Derived {
        text: fn(Word, u32) -> String,
        from: fn(u32) -> u32,
    },
}

/// Where an operand stands in the text.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Place {
    /// In the list of operands, unless its text is empty.
    Listed,
    /// The same, unless it is 0.
    Optional,
    /// In brackets, straight after the operand before it.
    Base,
    /// In the list, in brackets.
    Pointer,
    /// In the mnemonic, for the next `{}`.
    Mnemonic,
    Hidden,
}

impl Field {
    pub const fn mask(&self) -> u32 {
        self.scatter(u32::MAX)
    }

    /// The bits that hold `number`, or as much of it as fits.
    pub const fn scatter(&self, number: u32) -> u32 {
        let (mut bits, mut rest) = (0, self.pieces);
        while let [(at, width, to), others @ ..] = rest {
            bits |= (number >> *to & ones(*width)) << *at;
            rest = others;
        }
        bits
    }

    /// The number that `bits` hold, before the origin is added.
    #[inline(always)]
    pub fn gather(&self, bits: u32) -> u32 {
        Field::gather_from(self.pieces, self.signed, bits)
    }

    #[inline(always)]
    pub(super) fn gather_from(pieces: &[Piece], signed: bool, bits: u32) -> u32 {
        let (mut number, mut top) = (0, 1);
        for &(at, width, to) in pieces {
            number |= (bits >> at & ones(width)) << to;
            top = top.max(to + width);
        }
        if signed { ((number << (32 - top)) as i32 >> (32 - top)) as u32 } else { number }
    }

    /// The operand's number: for a register, its index.
    #[inline(always)]
    pub fn number(&self, word: Word) -> u32 {
        self.gather(word.bits).wrapping_add(self.start(word.address))
    }

    /// The bits that give the operand this number, if there are any.
    pub fn bits_for(&self, number: u32, address: u32) -> Option<u32> {
        let held = number.wrapping_sub(self.start(address));
        Some(self.scatter(held)).filter(|bits| self.gather(*bits) == held)
    }

    #[inline(always)]
    pub(super) fn start(&self, address: u32) -> u32 {
        match self.kind {
            Kind::Register(first) => first.0.into(),
            Kind::UpperWord => Reg::float(0).0.into(),
            _ => (self.origin)(address),
        }
    }
}

const fn ones(width: u8) -> u32 {
    (1 << width) - 1
}

/// A field, and the value that a row of a table sees for it.
pub(crate) struct Typed<T> {
    pub field: Field,
    value: fn(Word, u32) -> Option<T>,
}

/// A field that names one of the registers from `first` on.
pub(crate) const fn register(first: Reg, pieces: &'static [Piece]) -> Typed<Reg> {
    unsigned(Kind::Register(first), pieces).read_as(|_, index| Some(Reg(index as u8)))
}

pub(crate) const fn unsigned(kind: Kind, pieces: &'static [Piece]) -> Typed<u32> {
    let field = Field { pieces, signed: false, origin: |_| 0, kind, place: Place::Listed };
    Typed { field, value: |_, number| Some(number) }
}

pub(crate) const fn signed(kind: Kind, pieces: &'static [Piece]) -> Typed<u32> {
    let mut typed = unsigned(kind, pieces);
    typed.field.signed = true;
    typed
}

impl<T> Typed<T> {
    /// The same field with another value. Where that is `None`, the instruction does not decode.
    pub const fn read_as<U>(self, value: fn(Word, u32) -> Option<U>) -> Typed<U> {
        Typed { field: self.field, value }
    }

    pub const fn counted_from(mut self, origin: fn(u32) -> u32) -> Self {
        self.field.origin = origin;
        self
    }

    pub const fn placed(mut self, place: Place) -> Self {
        self.field.place = place;
        self
    }

    #[inline(always)]
    pub fn read(&self, word: Word) -> Option<T> {
        (self.value)(word, self.field.number(word))
    }
}
