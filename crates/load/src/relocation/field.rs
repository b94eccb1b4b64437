//! The bits of an instruction or a datum that a relocation fills.

/// Where the bits of a value go.
#[derive(Clone, Copy)]
pub(crate) struct Field {
    /// The length of the instruction or datum in bytes; 0 for an unsigned LEB128 number, which keeps its length.
    pub bytes: usize,
    /// Each run of bits: its lowest bit in the value, its width, and its lowest bit in the instruction.
    pub runs: &'static [(u32, u32, u32)],
    /// What is added first, so that an upper part makes up for the sign of its lower part.
    pub rounding: u32,
    pub reach: Reach,
    /// The field of the next instruction that takes the rest of the value.
    pub next: Option<&'static Field>,
    /// For a datum of 64 bits, whether the upper word repeats the sign of the lower. If not, it is 0.
    pub signed: bool,
}

/// The values that a field can stand for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Reach {
    /// All: it is a whole word, or one part of the value is all that it is meant to hold.
    Any,
    /// Those that its bits spell as a signed number.
    Signed,
    /// Those that its bits spell as a signed or an unsigned number.
    Either,
    /// Addresses that share their remaining upper bits with that of the next instruction.
    Region,
}

pub(super) const WORD: Field = Field::of(&[(0, 32, 0)]);
pub(super) const DOUBLEWORD: Field = Field { bytes: 8, ..WORD };
pub(super) const SIGNED_DOUBLEWORD: Field = Field { signed: true, ..DOUBLEWORD };
pub(super) const HALF: Field = Field { bytes: 2, ..Field::of(&[(0, 16, 0)]) };
pub(super) const BYTE: Field = Field { bytes: 1, ..Field::of(&[(0, 8, 0)]) };
pub(super) const LOW_16: Field = Field::of(&[(0, 16, 0)]);
pub(super) const SIGNED_16: Field = LOW_16.within(Reach::Signed);
pub(super) const ROUNDED_HIGH_16: Field = Field { rounding: 0x8000, ..Field::of(&[(16, 16, 0)]) };

fn mask(width: u32) -> u32 {
    u32::MAX >> (32 - width)
}

impl Field {
    pub(super) const fn of(runs: &'static [(u32, u32, u32)]) -> Field {
        Field { bytes: 4, runs, rounding: 0, reach: Reach::Any, next: None, signed: false }
    }

    pub(super) const fn within(self, reach: Reach) -> Field {
        Field { reach, ..self }
    }

    /// Whether it leaves the lower bits of a value to another instruction.
    pub fn is_upper_half(&self) -> bool {
        self.runs.iter().all(|(from, ..)| *from >= 12)
    }

    /// How many of a value's upper bits the field leaves out.
    fn spare_bits(&self) -> u32 {
        32 - self.runs.iter().map(|(from, width, _)| from + width).max().unwrap_or(32)
    }

    fn sign_extended(&self, value: u32) -> u32 {
        ((value << self.spare_bits()) as i32 >> self.spare_bits()) as u32
    }

    /// Whether the field, at the address `place`, can stand for `value`.
    pub fn holds(&self, value: u32, place: u32) -> bool {
        if self.reach == Reach::Any {
            return true;
        }
        let lowest = self.runs.iter().map(|(from, ..)| *from).min().unwrap_or(0);
        let in_range = match self.reach {
            Reach::Region => (value ^ place.wrapping_add(4)).leading_zeros() >= self.spare_bits(),
            Reach::Either if value.leading_zeros() >= self.spare_bits() => true,
            _ => self.sign_extended(value) == value,
        };
        in_range && value.trailing_zeros() >= lowest
    }

    /// The signed value in the field that starts `bytes`, if they are long enough.
    pub fn read(&self, bytes: &[u8], big_endian: bool) -> Option<u32> {
        if self.bytes == 0 {
            let digits = bytes[..leb128_length(bytes)?].iter().rev();
            return Some(digits.fold(0, |value, digit| value << 7 | u32::from(digit & 0x7f)));
        }
        let unit = self.unit(bytes, big_endian)?;
        let gather = |value, (from, width, to): &(u32, u32, u32)| value | (unit >> to & mask(*width)) << from;
        Some(self.sign_extended(self.runs.iter().fold(0, gather)))
    }

    /// Puts `value` in the field that starts `bytes`, if they are long enough.
    pub fn write(&self, bytes: &mut [u8], big_endian: bool, value: u32) -> Option<()> {
        if self.bytes == 0 {
            for (index, digit) in (0..).zip(bytes.get_mut(..leb128_length(bytes)?)?) {
                *digit = *digit & 0x80 | value.unbounded_shr(7 * index) as u8 & 0x7f;
            }
            return Some(());
        }
        let rounded = value.wrapping_add(self.rounding);
        let scatter = |unit: u32, (from, width, to): &(u32, u32, u32)| {
            unit & !(mask(*width) << to) | (rounded >> from & mask(*width)) << to
        };
        let unit = self.runs.iter().fold(self.unit(bytes, big_endian)?, scatter);
        let (own, rest) = bytes.split_at_mut(self.bytes);
        let wide = if self.signed { i64::from(unit as i32) } else { unit.into() };
        own.copy_from_slice(&wide.to_le_bytes()[..self.bytes]);
        if big_endian {
            own.reverse();
        }
        self.next.map_or(Some(()), |next| next.write(rest, big_endian, value))
    }

    fn unit(&self, bytes: &[u8], big_endian: bool) -> Option<u32> {
        let (bytes, append) = (bytes.get(..self.bytes)?.iter(), |unit, byte: &u8| unit << 8 | u32::from(*byte));
        Some(if big_endian { bytes.fold(0, append) } else { bytes.rfold(0, append) })
    }
}

fn leb128_length(bytes: &[u8]) -> Option<usize> {
    Some(bytes.iter().take(10).position(|digit| digit & 0x80 == 0)? + 1)
}
