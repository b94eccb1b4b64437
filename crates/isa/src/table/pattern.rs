//! Patterns: what an interpreter must know of an encoding, read off the decoder's tables.
//!
//! A row is decoded once with a different value in each field, which shows what each operand of the operation comes
//! from. A pattern claims only the words for which that gives the decoder's own result, so it is never wrong.

use super::field::Piece;
use super::{Encoded, Entry, Field, Kind, Word};
use crate::uses::Walk;
use crate::{Alu, Condition, Instruction, Isa, Op, Operand, Reg, Target};
use smallvec::SmallVec;

/// Every field can name the few registers from here on, and no opcode implies one of them.
const FIRST_EXAMPLE: u32 = 10;

/// How to read a number out of an instruction.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Extraction {
    /// Adjacent bits: the lowest one's place in the word, how many there are, and its place in the number.
    pub pieces: &'static [Piece],
    /// Whether the number's highest bit is its sign.
    pub signed: bool,
    /// What is added to it.
    pub base: u32,
    /// Whether the instruction's address is added too.
    pub relative: bool,
}

impl Extraction {
    /// A number that the opcode implies.
    pub const fn fixed(base: u32) -> Extraction {
        Extraction { pieces: &[], signed: false, base, relative: false }
    }

    fn of(field: &Field, address: u32) -> Extraction {
        let relative = (1..4).all(|step| field.start(4 * step).wrapping_sub(field.start(0)) == 4 * step);
        let base = field.start(if relative { 0 } else { address });
        Extraction { pieces: field.pieces, signed: field.signed, base, relative }
    }

    fn read(&self, word: Word) -> u32 {
        let held = Field::gather_from(self.pieces, self.signed, word.bits);
        held.wrapping_add(self.base).wrapping_add(if self.relative { word.address } else { 0 })
    }
}

/// The words that do one operation, on any general registers and with any one number.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Pattern {
    /// The bits that its words share.
    pub mask: u32,
    /// Their values.
    pub bits: u32,
    /// One of its instructions, at address 0, in which no two fields name the same register.
    pub example: Instruction,
    example_bits: u32,
    /// Where each general register of the example comes from, but for the zero register.
    pub registers: SmallVec<[(Reg, Extraction); 3]>,
    /// The same for its constant, offset or target, unless all its words have the same.
    pub number: Option<Extraction>,
    /// Whether an overflow traps, or else sets the carry, if it does either.
    pub overflow_traps: Option<bool>,
}

impl Pattern {
    /// The words of a row. What is neither a register nor the operation's number is fixed as in `word`.
    fn of(entry: &Entry, word: Word) -> Option<Pattern> {
        let (mut example_bits, mut fields) = (word.bits, SmallVec::<[&Field; 4]>::new());
        for field in entry.row.operands.iter().filter(|field| field.mask() != 0) {
            let value = match field.kind {
                _ if fields.iter().any(|known| known.mask() == field.mask()) => continue,
                Kind::Register(first) if first.is_general() => {
                    field.bits_for(FIRST_EXAMPLE + fields.len() as u32, word.address)?
                }
                Kind::Register(_) | Kind::UpperWord => return None,
                Kind::Decimal | Kind::Hex | Kind::Upper(_) | Kind::Target => field.mask(),
                Kind::Choice(_) | Kind::Derived { .. } => continue,
            };
            example_bits = example_bits & !field.mask() | value;
            fields.push(field);
        }
        let sample = |bits| Word { bits, address: 0, ..word };
        let op = entry.decode(sample(example_bits))?.op;
        let (mut mask, mut registers, mut number) = (u32::MAX, SmallVec::new(), None);
        let named = op.reads().union(op.writes());
        for field in fields {
            let value = field.number(sample(example_bits));
            match field.kind {
                Kind::Register(_) if named.contains(Reg(value as u8)) => {
                    registers.push((Reg(value as u8), Extraction::of(field, word.address)))
                }
                Kind::Register(_) => {}
                _ if number_of(op) == Some(value) => number = Some(Extraction::of(field, word.address)),
                _ => {}
            }
            let is_free = registers.iter().map(|(_, from)| from).chain(&number).any(|from| from.pieces == field.pieces);
            if is_free {
                mask &= !field.mask();
            } else {
                example_bits = example_bits & !field.mask() | word.bits & field.mask();
            }
        }
        for reg in named.iter().filter(|reg| reg.is_general()) {
            if registers.iter().all(|(known, _)| *known != reg) {
                registers.push((reg, Extraction::fixed(reg.0.into())));
            }
        }
        let example = entry.decode(sample(example_bits))?;
        let overflow_traps = entry.overflow_traps(sample(example_bits));
        Some(Pattern { mask, bits: word.bits & mask, example, example_bits, registers, number, overflow_traps })
    }

    /// Whether the instruction that starts `bytes` has its bits, and does just what it says.
    pub fn covers(&self, isa: Isa, bytes: &[u8], address: u32) -> bool {
        let Some(word) = isa.fetch(bytes, address).filter(|word| word.bits & self.mask == self.bits) else {
            return false;
        };
        let Some(entry) = isa.table().and_then(|table| table.find(word.bits)) else { return false };
        let named = |reg| self.registers.iter().find(|(known, _)| *known == reg).map(|(_, from)| from.read(word));
        let mut op = self.example.op.renamed(|reg| named(reg).map_or(reg, |index| Reg(index as u8)));
        if let Some(from) = self.number {
            Walk { reg: |_: &mut Reg, _| (), number: |number: &mut u32| *number = from.read(word) }.op(&mut op);
        }
        let simplified = |found: Instruction| Instruction { op: simplest(found.op), ..found };
        entry.decode(word).map(simplified) == Some(simplified(Instruction { op, ..self.example }))
            && entry.overflow_traps(word) == self.overflow_traps
    }

    /// A full-size instruction that does the example's calculation on other registers. If the pattern has a number, the
    /// register `number` holds that.
    pub fn on_registers(&self, isa: Isa, rename: impl Fn(Reg) -> Reg, number: Reg) -> Option<(Encoded, Op)> {
        match (self.example.op.renamed(&rename), self.number) {
            (Op::Calc { dst, alu, left, .. }, Some(_)) => {
                let op = Op::Calc { dst, alu, left, right: number.into() };
                Some((isa.table()?.encode_overflowing(isa, op, self.overflow_traps)?, op))
            }
            (op, None) => {
                let example = Encoded::new(Word { bits: self.example_bits, address: 0, isa }, self.example.size);
                Some((isa.renamed(&example, 0, rename)?, op))
            }
            _ => None,
        }
    }
}

impl Isa {
    /// The widest pattern that covers the instruction that starts `bytes`. Floating-point instructions have none.
    pub fn pattern(self, bytes: &[u8], address: u32) -> Option<Pattern> {
        let word = self.fetch(bytes, address)?;
        let patterns = self.table()?.matching(word.bits).filter_map(|entry| Pattern::of(entry, word));
        let covering = patterns.filter(|pattern| pattern.covers(self, bytes, address));
        covering.min_by_key(|pattern| pattern.mask.count_ones())
    }

    /// The instruction that starts `bytes` as the number that patterns are about, if all of it is there.
    pub fn bits(self, bytes: &[u8]) -> Option<u32> {
        self.fetch(bytes, 0).map(|word| word.bits)
    }

    /// Where instructions may be halfwords, the bits that are all set in the first half of a longer one.
    pub fn full_size_bits(self) -> Option<u32> {
        (self.alignment() == 2).then_some(3)
    }
}

/// The one number of an operation that a field may give.
fn number_of(op: Op) -> Option<u32> {
    let operand = match op {
        Op::Const { value, .. } | Op::Jump { target: Target::Direct(value), .. } => value.into(),
        Op::Jump { target: Target::Indirect(_, distance), .. } => (distance as u32).into(),
        Op::Calc { right, .. } => right,
        Op::Load { address, .. } | Op::Store { address, .. } => address.offset,
        _ => return None,
    };
    if let Operand::Imm(number) = operand { Some(number) } else { None }
}

/// One spelling for the operations that the decoder tells apart only by their operands.
fn simplest(op: Op) -> Op {
    const ZERO: Reg = Reg::ZERO;
    match op {
        Op::Const { dst: ZERO, .. } | Op::Copy { dst: ZERO, .. } => Op::Nop,
        Op::Calc { dst: ZERO, .. } | Op::Select { dst: ZERO, .. } => Op::Nop,
        Op::Copy { dst, src: ZERO } => Op::Const { dst, value: 0 },
        Op::Calc { dst, alu: alu @ (Alu::Add | Alu::Or | Alu::Xor), left, right } => match (left, right) {
            (ZERO, Operand::Imm(value)) => Op::Const { dst, value },
            (src, Operand::Imm(0) | Operand::Reg(ZERO)) | (ZERO, Operand::Reg(src)) => simplest(Op::Copy { dst, src }),
            (src, Operand::Reg(same)) if src == same && alu == Alu::Or => Op::Copy { dst, src },
            _ => op,
        },
        Op::Jump { condition, target, link } => {
            let condition = match condition {
                Condition::Compare(compare, left, right) => crate::meaning::when(compare, left, right),
                other => other,
            };
            Op::Jump { condition, target, link: link.filter(|link| *link != ZERO) }
        }
        _ => op,
    }
}
