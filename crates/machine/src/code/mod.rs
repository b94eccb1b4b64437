//! Decoded code, kept in blocks that run from any address to the next jump and its delay slot.

mod micro;

pub(crate) use micro::{Kind, Micro, SCRATCH};

use crate::memory::Frames;
use crate::outcome::{Fault, Step};
use aliasproof_isa::{Delay, Instruction, Op, Operand, Overflow, Reg};
use rustc_hash::FxHashMap;
use std::ops::Range;

/// The most instructions in a block, before a last delay slot.
const BLOCK_LENGTH: u8 = 200;
/// When this many micro-operations are kept, all are dropped.
const KEPT: usize = 1 << 22;
/// How many blocks are found without a search.
const RECENT: usize = 256;
/// The longest encoding of any ISA.
const LONGEST_INSTRUCTION: u32 = 4;

pub(crate) struct Code {
    pub micros: Vec<Micro>,
    /// The operations of [`Kind::General`].
    pub ops: Vec<Op>,
    /// The counters of [`Kind::Count`].
    pub counts: Vec<u64>,
    /// Each instruction's counter, if instructions are counted.
    counters: Option<FxHashMap<u32, u32>>,
    blocks: FxHashMap<u32, Block>,
    /// Some of them, each with its address, at a place that the address gives.
    recent: Box<[(u32, Block); RECENT]>,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Block {
    /// An index into [`Code::micros`].
    pub first: u32,
    /// How many micro-operations it has.
    pub length: u32,
    /// Where control goes unless a jump is taken.
    pub end: u32,
}

impl Block {
    #[inline(always)]
    pub fn micros(self) -> Range<usize> {
        self.first as usize..self.first as usize + self.length as usize
    }
}

struct Fetched {
    instruction: Instruction,
    overflow: Option<Overflow>,
    changeable: bool,
}

impl Code {
    pub fn new(counted: bool) -> Code {
        let (micros, ops, counts, blocks) = Default::default();
        let recent = Box::new([Default::default(); RECENT]);
        Code { micros, ops, counts, counters: counted.then(FxHashMap::default), blocks, recent }
    }

    /// The block at `address`. It makes any earlier [`Block`] void.
    #[inline(always)]
    pub fn block(&mut self, address: u32, memory: &mut Frames) -> Step<Block> {
        let place = address as usize / 4 % RECENT;
        let (start, block) = self.recent[place];
        if start == address && block.length > 0 && !memory.code_changed {
            return Ok(block);
        }
        self.recent[place] = (address, self.find(address, memory)?);
        Ok(self.recent[place].1)
    }

    #[inline(never)]
    fn find(&mut self, address: u32, memory: &mut Frames) -> Step<Block> {
        if memory.code_changed || self.micros.len() > KEPT {
            memory.forget_code();
            self.micros.clear();
            self.ops.clear();
            self.blocks.clear();
            self.recent.fill(Default::default());
        }
        self.blocks.get(&address).copied().map_or_else(|| self.translate(address, memory), Ok)
    }

    /// Each address that ran and how often, in address order.
    pub fn counts(&self) -> Vec<(u32, u64)> {
        let all = self.counters.iter().flatten().map(|(address, index)| (*address, self.counts[*index as usize]));
        let mut counts: Vec<_> = all.filter(|(_, count)| *count > 0).collect();
        counts.sort_unstable();
        counts
    }

    fn translate(&mut self, start: u32, memory: &mut Frames) -> Step<Block> {
        let first = self.micros.len();
        let (mut address, mut in_slot) = (start, false);
        for ordinal in 0.. {
            let fetched = fetch(address, memory);
            if fetched.is_none() && !in_slot {
                break;
            }
            let own = self.micros.len();
            self.add_counter(address);
            let size = fetched.as_ref().map_or(LONGEST_INSTRUCTION as u8, |fetched| fetched.instruction.size);
            match &fetched {
                None => self.micros.push(Micro::with_constant(Kind::Undecoded, 0)),
                Some(Fetched { instruction: Instruction { op: Op::Jump { .. }, .. }, .. }) if in_slot => {
                    self.micros.push(Micro::with_constant(Kind::JumpInSlot, 0))
                }
                Some(fetched) => self.add(address, fetched, memory),
            }
            self.micros[own..].iter_mut().for_each(|micro| (micro.ordinal, micro.instruction) = (ordinal, address));
            address = address.wrapping_add(size.into());
            let Some(fetched) = fetched.filter(|_| !in_slot) else { break };
            in_slot = fetched.instruction.delay != Delay::None;
            if !in_slot && (fetched.ends_block() || ordinal >= BLOCK_LENGTH) {
                break;
            }
        }
        if self.micros.len() == first {
            return Err(why_not_fetched(start, memory).into());
        }
        let block = Block { first: first as u32, length: (self.micros.len() - first) as u32, end: address };
        self.blocks.insert(start, block);
        Ok(block)
    }

    fn add_counter(&mut self, address: u32) {
        if let Some(counters) = &mut self.counters {
            let index = *counters.entry(address).or_insert(self.counts.len() as u32);
            self.counts.resize(counters.len(), 0);
            self.micros.push(Micro::with_constant(Kind::Count, index));
        }
    }

    fn add(&mut self, address: u32, fetched: &Fetched, memory: &Frames) {
        let Instruction { op, size, delay } = fetched.instruction;
        if let Some(Overflow { traps, subtracts, left, right }) = fetched.overflow {
            let kind = if traps { Kind::TrapOverflow(subtracts) } else { Kind::Carry(subtracts) };
            self.micros.push(Micro::new(kind, Reg::CARRY, left, right));
        }
        self.micros.push(Micro::of(op).unwrap_or_else(|| {
            self.ops.push(op);
            Micro::with_constant(Kind::General, self.ops.len() as u32 - 1)
        }));
        if let Op::Jump { link: Some(link), .. } = op {
            let after = address.wrapping_add(u32::from(size) * if delay == Delay::None { 1 } else { 2 });
            self.micros.push(Micro::writing(Kind::Link, link, Reg::ZERO, Operand::Imm(after)));
        }
        if memory.tracked && op.writes().contains(memory.layout.image.isa.abi().stack) {
            self.micros.push(Micro::with_constant(Kind::StackMoved, 0));
        }
        if delay == Delay::IfTaken {
            self.micros.push(Micro::with_constant(Kind::SkipSlot, 0));
        }
    }
}

impl Fetched {
    /// Whether what runs next is unknown: after a jump, or after anything that may overwrite the next instruction.
    fn ends_block(&self) -> bool {
        match self.instruction.op {
            Op::Jump { .. } => true,
            Op::SystemCall | Op::Store { .. } | Op::StoreConditional { .. } | Op::Atomic { .. } => self.changeable,
            _ => false,
        }
    }
}

fn fetch(address: u32, memory: &mut Frames) -> Option<Fetched> {
    let image = memory.layout.image;
    if !memory.layout.is_changeable_code(address) {
        let instruction = image.instruction(address)?;
        return Some(Fetched {
            instruction,
            overflow: image.isa.overflow(image.bytes_from(address)),
            changeable: false,
        });
    }
    if !address.is_multiple_of(image.isa.alignment()) || image.foreign_encoding(address).is_some() {
        return None;
    }
    let addresses = (0..LONGEST_INSTRUCTION).map(|offset| address.wrapping_add(offset));
    let bytes: Vec<u8> = addresses.clone().map_while(|address| Some(memory.peek(address)?.0)).collect();
    let instruction = image.isa.decode(&bytes, address)?;
    addresses.take(instruction.size.into()).for_each(|address| memory.watch_code(address));
    Some(Fetched { instruction, overflow: image.isa.overflow(&bytes), changeable: true })
}

fn why_not_fetched(address: u32, memory: &Frames) -> Fault {
    let image = memory.layout.image;
    let executable = image.segment(address).is_some_and(|segment| segment.executable);
    match image.import(address) {
        Some(import) => Fault::Undefined(import.name.clone()),
        None if executable || memory.layout.is_changeable_code(address) => Fault::Undecoded(address),
        None => Fault::NoCode(address),
    }
}
