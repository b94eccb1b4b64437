//! Decoded code, kept in blocks that run from any address to the next jump and its delay slot.

mod micro;

pub(crate) use micro::{Kind, Micro, SCRATCH};

use crate::Fault;
use crate::memory::Frames;
use aliasproof_isa::{Delay, Instruction, Op, Operand, Overflow, Reg};
use rustc_hash::FxHashMap;
use std::ops::Range;

/// The most instructions in a block, before a last delay slot.
const BLOCK_LENGTH: u8 = 200;
/// When this many micro-operations are kept, all are dropped.
const KEPT: usize = 1 << 22;
/// The longest encoding of any ISA.
const LONGEST_INSTRUCTION: u32 = 4;

#[derive(Default)]
pub(crate) struct Code {
    pub micros: Vec<Micro>,
    /// The operations of [`Kind::General`].
    pub ops: Vec<Op>,
    /// The counters of [`Kind::Count`].
    pub counts: Vec<u64>,
    /// Each instruction's counter, if instructions are counted.
    counters: Option<FxHashMap<u32, u32>>,
    blocks: FxHashMap<u32, Block>,
}

#[derive(Clone, Default)]
pub(crate) struct Block {
    /// Indices into [`Code::micros`].
    pub micros: Range<usize>,
    /// Where control goes unless a jump is taken.
    pub end: u32,
}

struct Fetched {
    instruction: Instruction,
    overflow: Option<Overflow>,
    changeable: bool,
}

impl Code {
    pub fn new(counted: bool) -> Code {
        Code { counters: counted.then(FxHashMap::default), ..Code::default() }
    }

    /// The block at `address`. It makes any earlier [`Block`] void.
    #[inline]
    pub fn block(&mut self, address: u32, memory: &mut Frames) -> Result<Block, Fault> {
        match self.blocks.get(&address) {
            Some(block) if !memory.code_changed => Ok(block.clone()),
            _ => self.translate(address, memory),
        }
    }

    /// Each address that ran and how often, in address order.
    pub fn counts(&self) -> Vec<(u32, u64)> {
        let all = self.counters.iter().flatten().map(|(address, index)| (*address, self.counts[*index as usize]));
        let mut counts: Vec<_> = all.filter(|(_, count)| *count > 0).collect();
        counts.sort_unstable();
        counts
    }

    #[inline(never)]
    fn translate(&mut self, start: u32, memory: &mut Frames) -> Result<Block, Fault> {
        if memory.code_changed || self.micros.len() > KEPT {
            memory.forget_code();
            self.micros.clear();
            self.ops.clear();
            self.blocks.clear();
        }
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
            return Err(why_not_fetched(start, memory));
        }
        let block = Block { micros: first..self.micros.len(), end: address };
        self.blocks.insert(start, block.clone());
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
