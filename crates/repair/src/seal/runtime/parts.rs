//! Parts of a word, moved by a load and a store of the whole of it.

use crate::seal::writer::{Writer, at};
use aliasproof_isa::{Alu, Data, Op, Other, Reg};

/// Which bytes of a word an access moves.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(in crate::seal) enum Part {
    Byte { signed: bool },
    Half { signed: bool },
    Word,
    Left,
    Right,
}

impl Part {
    /// With its register, unless it is more than one word or one register.
    pub fn of(data: Data) -> Option<(Part, Reg)> {
        match data {
            Data::Byte { reg, signed } => Some((Part::Byte { signed }, reg)),
            Data::Half { reg, signed } => Some((Part::Half { signed }, reg)),
            Data::Word(reg) => Some((Part::Word, reg)),
            Data::Left(reg) => Some((Part::Left, reg)),
            Data::Right(reg) => Some((Part::Right, reg)),
            Data::Boxed { .. } | Data::Double { .. } => None,
        }
    }

    pub fn with(self, reg: Reg) -> Data {
        match self {
            Part::Byte { signed } => Data::Byte { reg, signed },
            Part::Half { signed } => Data::Half { reg, signed },
            Part::Word => Data::Word(reg),
            Part::Left => Data::Left(reg),
            Part::Right => Data::Right(reg),
        }
    }

    /// What its address must be a multiple of, if it is to lie in one word for certain.
    pub fn alignment(self) -> u32 {
        match self {
            Part::Half { .. } => 2,
            Part::Word => 4,
            _ => 1,
        }
    }

    /// Whether a load keeps some of its register.
    pub fn merges(self) -> bool {
        matches!(self, Part::Left | Part::Right)
    }
}

impl Writer<'_> {
    /// Gives `back` the shift that [`Writer::extract`] and [`Writer::insert`] need for an access to `address`.
    pub fn shift_for(&mut self, part: Part, is_store: bool, address: Reg) -> Reg {
        let (back, flip) = (self.regs.back, self.flip(part, is_store));
        if flip != 0 {
            self.calc(Alu::Xor, back, address, flip);
        }
        self.calc(Alu::ShiftLeft, back, if flip == 0 { address } else { back }, 3);
        back
    }

    /// The same from the address's entry in a link table that adds. It may be that `entry` itself.
    pub fn shift_from(&mut self, part: Part, is_store: bool, entry: Reg) -> Reg {
        let (back, flip) = (self.regs.back, self.flip(part, is_store));
        if flip == 0 {
            return entry;
        }
        self.calc(Alu::Xor, back, entry, 8 * flip);
        back
    }

    /// The bits of an address that are inverted for its shift.
    fn flip(&mut self, part: Part, is_store: bool) -> u32 {
        let big = self.isa.big_endian();
        match part {
            Part::Left | Part::Right if (part == Part::Left) != big => 3,
            Part::Byte { .. } | Part::Half { .. } if big && is_store && !self.can_rotate() => 4 - part.alignment(),
            _ => 0,
        }
    }

    /// The load of the word at `cell`, with which an access to a part of it starts. A store may have a `spare` register.
    pub fn word_load(&mut self, part: Part, is_store: bool, spare: Option<Reg>) -> Op {
        let keeps_word = is_store && (part.merges() || !self.can_rotate());
        let dst = spare.filter(|_| keeps_word).unwrap_or(self.regs.address);
        Op::Load { data: Data::Word(dst), address: at(self.regs.cell, 0) }
    }

    /// Loads a part of the word at `cell`, with its shift in `back`.
    pub fn load_part(&mut self, part: Part, dst: Reg, old: Reg) {
        self.load(if part == Part::Word { dst } else { self.regs.address }, self.regs.cell, 0);
        self.extract(part, dst, old, self.regs.back);
    }

    /// The same for a store.
    pub fn store_part(&mut self, part: Part, src: Reg) {
        if part == Part::Word {
            return self.store(src, self.regs.cell, 0);
        }
        self.load(self.regs.address, self.regs.cell, 0);
        self.insert(part, src, None, self.regs.back);
    }

    /// Takes a part of the word that has been loaded. Only its last instruction writes `dst`; `old` is what it merges with.
    pub fn extract(&mut self, part: Part, dst: Reg, old: Reg, shift: Reg) {
        let (cell, word) = (self.regs.cell, self.regs.address);
        match part {
            Part::Word => {}
            Part::Byte { signed } | Part::Half { signed } => {
                let big = self.isa.big_endian();
                self.calc(if big { Alu::ShiftLeft } else { Alu::ShiftRight }, word, word, shift);
                self.narrow(dst, word, 8 * part.alignment(), signed, if big { 32 - 8 * part.alignment() } else { 0 });
            }
            Part::Left | Part::Right => {
                let (towards, away) = directions(part);
                self.calc(away, cell, old, shift);
                self.calc(Alu::Xor, word, word, cell);
                self.calc(towards, word, word, shift);
                self.calc(Alu::Xor, dst, old, word);
            }
        }
    }

    /// Gives `dst` so many bits of `word`, from `lowest` up, extended. It may change `word` first.
    pub fn narrow(&mut self, dst: Reg, word: Reg, bits: u32, signed: bool, lowest: u32) {
        let mask = (1u32 << bits) - 1;
        let at_once = match signed {
            true => (lowest == 0).then_some((Alu::SignExtend, bits)),
            false => Some(if lowest == 0 { (Alu::And, mask) } else { (Alu::Extract, mask << lowest) }),
        };
        let exists =
            |w: &mut Self, (alu, right): (Alu, u32)| w.has(Op::Calc { dst, alu, left: word, right: right.into() });
        if let Some((alu, right)) = at_once.filter(|way| exists(self, *way)) {
            return self.calc(alu, dst, word, right);
        }
        if !signed && lowest + bits < 32 && exists(self, (Alu::And, mask)) {
            self.calc(Alu::ShiftRight, word, word, lowest);
            return self.calc(Alu::And, dst, word, mask);
        }
        if lowest + bits < 32 {
            self.calc(Alu::ShiftLeft, word, word, 32 - lowest - bits);
        }
        self.calc(if signed { Alu::ShiftRightSigned } else { Alu::ShiftRight }, dst, word, 32 - bits);
    }

    fn can_rotate(&mut self) -> bool {
        let (dst, src) = (self.regs.address, self.regs.back);
        self.has(Op::Other(Other::Insert { dst, src, mask: 0xff }))
            && self.has(Op::Calc { dst, alu: Alu::RotateRight, left: dst, right: src.into() })
    }

    /// Turns the word until the part is where its first byte was, replaces it, and turns the word back.
    fn insert_by_rotating(&mut self, part: Part, src: Reg, spare: Option<Reg>, shift: Reg) {
        let (cell, word, big) = (self.regs.cell, self.regs.address, self.isa.big_endian());
        let (bits, other) = (8 * part.alignment(), spare.unwrap_or(shift));
        let reverse = Op::Calc { dst: other, alu: Alu::Sub, left: Reg::ZERO, right: shift.into() };
        big.then(|| self.asm.op(reverse));
        self.calc(Alu::RotateRight, word, word, if big { other } else { shift });
        self.asm.op(Op::Other(Other::Insert {
            dst: word,
            src,
            mask: ((1 << bits) - 1) << if big { 32 - bits } else { 0 },
        }));
        (!big || other == shift).then(|| self.asm.op(reverse));
        self.calc(Alu::RotateRight, word, word, if big { shift } else { other });
        self.store(word, cell, 0);
    }

    /// Stores `src` in a part of the word that has been loaded, with its last instruction. With no `spare`, it loads the
    /// word again, into `shift`.
    pub fn insert(&mut self, part: Part, src: Reg, spare: Option<Reg>, shift: Reg) {
        let (cell, change) = (self.regs.cell, self.regs.address);
        if self.can_rotate() && !part.merges() {
            return self.insert_by_rotating(part, src, spare, shift);
        }
        let (inwards, outwards) = if part.merges() { directions(part) } else { (Alu::ShiftRight, Alu::ShiftLeft) };

        self.calc(inwards, change, spare.unwrap_or(change), shift);
        if src != Reg::ZERO {
            self.calc(Alu::Xor, change, change, src);
        }
        if !part.merges() {
            self.narrow(change, change, 8 * part.alignment(), false, 0);
        }
        self.calc(outwards, change, change, shift);
        if spare.is_none() {
            self.load(shift, cell, 0);
        }
        self.calc(Alu::Xor, change, change, spare.unwrap_or(shift));
        self.store(change, cell, 0);
    }
}

/// The shift that moves a word's bytes into place in a register, and its opposite.
fn directions(part: Part) -> (Alu, Alu) {
    if part == Part::Left { (Alu::ShiftLeft, Alu::ShiftRight) } else { (Alu::ShiftRight, Alu::ShiftLeft) }
}
