//! Bytes, halfwords and the ends of unaligned words, made from accesses to the whole word.

use super::access::Place;
use super::{Emitted, Emitter};
use aliasproof_isa::{Address, Alu, Data, Operand, Reg};

/// The end of a word from which a distance is counted.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Side {
    MostSignificant,
    LeastSignificant,
}

impl Emitter<'_> {
    /// Moves `data`, which lies at `place`, to or from the word at `word`.
    pub(super) fn part_of_word(&mut self, stores: bool, data: Data, word: Address, place: Place) -> Emitted {
        let (reg, signed) = match data {
            Data::Byte { reg, signed } | Data::Half { reg, signed } => (reg, signed),
            Data::Left(reg) => return self.end_of_word(stores, reg, word, place, Side::MostSignificant),
            Data::Right(reg) => return self.end_of_word(stores, reg, word, place, Side::LeastSignificant),
            Data::Word(_) | Data::Boxed { .. } | Data::Double { .. } => return Err("it is no part of a word"),
        };
        let (width, bits) = (data.width(), 8 * data.width());
        if stores {
            let below = self.bits_beside(place, width, Side::LeastSignificant)?;
            let (old, change) = (self.borrow()?, self.borrow()?);
            self.code.load(old, word);
            self.code.calc(change, Alu::ShiftRight, old, below);
            self.code.regs(change, Alu::Xor, change, reg);
            self.code.field(change, change, 0, bits, 0);
            self.code.calc(change, Alu::ShiftLeft, change, below);
            self.code.regs(old, Alu::Xor, old, change);
            self.code.store(old, word);
        } else if signed || self.code.isa.big_endian() {
            let above = self.bits_beside(place, width, Side::MostSignificant)?;
            self.code.load(reg, word);
            self.code.calc(reg, Alu::ShiftLeft, reg, above);
            self.code.imm(reg, if signed { Alu::ShiftRightSigned } else { Alu::ShiftRight }, reg, 32 - bits);
        } else {
            let below = self.bits_beside(place, width, Side::LeastSignificant)?;
            self.code.load(reg, word);
            match below {
                Operand::Imm(below) => self.code.field(reg, reg, below, bits, 0),
                Operand::Reg(_) => {
                    self.code.calc(reg, Alu::ShiftRight, reg, below);
                    self.code.field(reg, reg, 0, bits, 0);
                }
            }
        }
        Ok(())
    }

    /// `lwl`, `swr` and their kin: the bytes at one side of the register are those at the other side of the word.
    fn end_of_word(&mut self, stores: bool, reg: Reg, word: Address, place: Place, side: Side) -> Emitted {
        let distance = self.bits_beside(place, 1, side)?;
        let (old, change) = (self.borrow()?, self.borrow()?);
        self.code.load(old, word);
        let (into, from) = if stores { (old, reg) } else { (reg, old) };
        let mut shifts = [Alu::ShiftRight, Alu::ShiftLeft];
        if stores == (side == Side::MostSignificant) {
            shifts.reverse();
        }
        self.code.calc(change, shifts[0], into, distance);
        self.code.regs(change, Alu::Xor, change, from);
        self.code.calc(change, shifts[1], change, distance);
        self.code.regs(into, Alu::Xor, into, change);
        if stores {
            self.code.store(old, word);
        }
        Ok(())
    }

    /// How many bits of their word lie on one side of the `width` bytes at `place`, modulo 32.
    fn bits_beside(&mut self, place: Place, width: u32, side: Side) -> Emitted<Operand> {
        let mirror = if self.code.isa.big_endian() == (side == Side::MostSignificant) { 0 } else { 4 - width };
        let position = match place {
            Place::Slot(start) => start as u32 & 3,
            Place::Constant(address) => address & 3,
            Place::Pointer(pointer) => match pointer.position {
                Some(position) => position,
                None => {
                    let bits = self.borrow()?;
                    let mut position = self.low_bits(bits, pointer, 4);
                    if mirror != 0 {
                        self.code.imm(bits, Alu::Xor, position, mirror);
                        position = bits;
                    }
                    self.code.imm(bits, Alu::ShiftLeft, position, 3);
                    return Ok(Operand::Reg(bits));
                }
            },
        };
        Ok(Operand::Imm(8 * (position ^ mirror)))
    }
}
