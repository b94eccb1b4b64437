//! The encoder: the decoder run backwards.
//!
//! It takes an operation apart into registers and numbers, tries them in the fields of each row that can give an
//! operation of that shape, and keeps the first word that decodes to the operation. So it is never wrong, and an ISA
//! needs no encoding code of its own.

use super::{Entry, Field, Kind, Table, Word};
use crate::uses::Walk;
use crate::{Instruction, Isa, Op, Reg};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

/// The bytes of one instruction, in memory order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Encoded {
    bytes: [u8; 4],
    size: u8,
}

impl Encoded {
    pub(super) fn new(word: Word, size: u8) -> Encoded {
        Encoded { bytes: if word.isa.big_endian() { word.bits.to_be_bytes() } else { word.bits.to_le_bytes() }, size }
    }
}

impl std::ops::Deref for Encoded {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.bytes[..self.size.into()]
    }
}

/// What an instruction's bits say beyond its [`Op`]: which of several encodings it is (`addu` or `or` for a copy,
/// compressed or not, likely or not), and the operands that the operation leaves out (a trap's code, a barrier's kind).
#[derive(Clone, Copy)]
pub struct Spelling(Entry);

impl Spelling {
    /// How many of the instruction's operands it holds, because the operation does not determine them.
    #[cfg(test)]
    pub(crate) fn kept_operands(&self) -> usize {
        self.0.row.operands.iter().filter(|field| field.mask() & self.0.mask != 0).count()
    }
}

/// For each shape of operation, the rows that can give it.
pub(super) type Shapes = FxHashMap<Op, Vec<Entry>>;

type Few = SmallVec<[u32; 16]>;

/// An operation, taken apart.
struct Parts {
    op: Op,
    /// The operation with 0 for every register and number.
    shape: Op,
    registers: Few,
    numbers: Few,
}

impl Parts {
    fn of(op: Op) -> Parts {
        let (mut shape, mut registers, mut numbers) = (op, Few::new(), Few::new());
        let reg = |reg: &mut Reg, _| registers.push(std::mem::replace(reg, Reg::ZERO).0.into());
        Walk { reg, number: |number: &mut u32| numbers.push(std::mem::take(number)) }.op(&mut shape);
        Parts { op, shape, registers, numbers }
    }

    /// The bits worth trying in a field. Zero is among them, for a field that the operation leaves out.
    fn candidates(&self, field: &Field, address: u32) -> Few {
        let bits_for = |number: &u32| field.bits_for(*number, address);
        let mut found: Few = match field.kind {
            Kind::Register(_) => self.registers.iter().filter_map(bits_for).collect(),
            Kind::UpperWord => {
                self.registers.iter().flat_map(|upper| [upper & 31, upper & 30]).map(|n| field.scatter(n)).collect()
            }
            Kind::Choice(names) => return choices(field, names),
            Kind::Derived { from, .. } => self.numbers.iter().filter_map(|number| bits_for(&from(*number))).collect(),
            _ => self.numbers.iter().filter_map(bits_for).collect(),
        };
        found.push(0);
        found.dedup();
        found
    }
}

fn choices(field: &Field, names: &[&str]) -> Few {
    (0..names.len() as u32).map(|choice| field.scatter(choice)).collect()
}

impl Entry {
    /// Fills the fields that are not fixed in every way that `candidates` offers, until `accept` gives something.
    fn search<T>(
        &self,
        candidates: impl Fn(usize, &Field) -> Few,
        accept: &mut impl FnMut(u32) -> Option<T>,
    ) -> Option<T> {
        fn fill<T>(bits: u32, open: &[Few], accept: &mut impl FnMut(u32) -> Option<T>) -> Option<T> {
            let Some((first, rest)) = open.split_first() else { return accept(bits) };
            first.iter().find_map(|field| fill(bits | field, rest, accept))
        }
        let mut filled = self.mask;
        let mut open = SmallVec::<[Few; 6]>::new();
        for (position, field) in self.row.operands.iter().enumerate() {
            if field.mask() & !filled != 0 {
                filled |= field.mask();
                open.push(candidates(position, field));
            }
        }
        fill(self.bits, &open, accept)
    }
}

impl Table {
    /// The first word within the ISA's level that decodes to `op`, with a size and delay slot that `suits` accepts.
    pub fn encode(&self, isa: Isa, op: Op, address: u32, suits: impl Fn(Instruction) -> bool) -> Option<Encoded> {
        let parts = Parts::of(op);
        let entries = self.shapes.get_or_init(|| self.sample_shapes(isa.fullest())).get(&parts.shape)?;
        let suitable = |entry: &&Entry| suits(Instruction { op, size: entry.group.size, delay: entry.delay(isa) });
        entries.iter().filter(suitable).find_map(|entry| {
            let word = self.spell(entry, &parts, isa, address).filter(|word| (entry.group.allowed)(*word))?;
            Some(Encoded::new(word, entry.group.size))
        })
    }

    /// The same for a full-size calculation, whose overflow `traps`, sets the carry, or does nothing.
    pub fn encode_overflowing(&self, isa: Isa, op: Op, traps: Option<bool>) -> Option<Encoded> {
        let parts = Parts::of(op);
        let entries = self.shapes.get_or_init(|| self.sample_shapes(isa.fullest())).get(&parts.shape)?;
        entries.iter().filter(|entry| entry.group.size == 4).find_map(|entry| {
            let word = self.spell(entry, &parts, isa, 0)?;
            ((entry.group.allowed)(word) && entry.overflow_traps(word) == traps).then(|| Encoded::new(word, 4))
        })
    }

    pub fn encode_as(&self, isa: Isa, op: Op, address: u32, Spelling(entry): Spelling) -> Option<Encoded> {
        Some(Encoded::new(self.spell(&entry, &Parts::of(op), isa, address)?, entry.group.size))
    }

    /// `word` with other general registers in its fields, if it then decodes to `wanted`.
    pub fn renamed(&self, word: Word, wanted: Instruction, rename: impl Fn(Reg) -> Reg) -> Option<Encoded> {
        let mut bits = word.bits;
        for field in self.find(word.bits)?.row.operands {
            let old = Reg(field.number(word) as u8);
            if matches!(field.kind, Kind::Register(Reg::ZERO)) && old != Reg::ZERO {
                bits = bits & !field.mask() | field.bits_for(rename(old).0.into(), word.address)?;
            }
        }
        let word = Word { bits, ..word };
        (self.decode(word)? == wanted).then(|| Encoded::new(word, wanted.size))
    }

    /// Starts from the whole word, and drops each operand that the encoder finds again by itself.
    pub fn spelling(&self, word: Word) -> Option<Spelling> {
        let entry = self.find(word.bits)?;
        let parts = Parts::of(entry.decode(word)?.op);
        let whole = Entry { mask: u32::MAX, bits: word.bits, ..*entry };
        Some(Spelling(entry.row.operands.iter().fold(whole, |kept, field| {
            let less = Entry { mask: kept.mask & !field.mask(), bits: kept.bits & !field.mask(), ..kept };
            let again = self.spell(&less, &parts, word.isa, word.address);
            if again.is_some_and(|again| again.bits == word.bits) { less } else { kept }
        })))
    }

    fn spell(&self, entry: &Entry, parts: &Parts, isa: Isa, address: u32) -> Option<Word> {
        if u32::from(entry.group.size) < isa.alignment() {
            return None;
        }
        let wanted = Instruction { op: parts.op, size: entry.group.size, delay: entry.delay(isa) };
        // The row's own meaning is the quick test. The table has the last word, since an earlier row may match too.
        let decodes = |word: &Word| entry.decode(*word) == Some(wanted) && self.decode(*word) == Some(wanted);
        let mut accept = |bits| Some(Word { bits, address, isa }).filter(decodes);
        entry.search(|_, field| parts.candidates(field, address), &mut accept)
    }

    /// Decodes each row with every choice, and with each other field both zero and not. The numbers are even and
    /// distinct, so they suit a register pair and avoid the special cases of equal operands.
    fn sample_shapes(&self, isa: Isa) -> Shapes {
        let samples = |position: usize, field: &Field| match field.kind {
            Kind::Choice(names) => choices(field, names),
            _ => {
                let lowest = field.gather(field.mask()).trailing_zeros();
                Few::from_slice(&[0, field.scatter((2 * position as u32 + 2) << lowest)])
            }
        };
        let mut shapes = Shapes::default();
        for entry in self.entries() {
            entry.search(samples, &mut |bits| {
                let rows = shapes.entry(Parts::of(entry.decode(Word { bits, address: 0, isa })?.op).shape).or_default();
                if !rows.last().is_some_and(|last| std::ptr::eq(last.row, entry.row)) {
                    rows.push(entry);
                }
                None::<()>
            });
        }
        shapes
    }
}
