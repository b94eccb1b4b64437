//! Decoded code, kept in blocks that run from any address to the next jump and its delay slot.

mod fetch;
mod micro;

pub(crate) use micro::{Kind, Micro, SCRATCH, StackMove};

use crate::RunOptions;
use crate::memory::Frames;
use crate::outcome::OrEnd;
use aliasproof_isa::{Condition, Delay, Instruction, Op, Operand, Other, Overflow, Reg, RegSet, Target};
use fetch::{Fetched, LONGEST_INSTRUCTION, fetch, why_not_fetched};
use rustc_hash::FxHashMap;
use std::ops::Range;

/// The most instructions in a block, before a last delay slot.
const BLOCK_LENGTH: u8 = 200;
/// When this many micro-operations are kept, all are dropped.
const KEPT: usize = 1 << 20;
/// How many blocks are found without a search.
const RECENT: usize = 2048;
const FLOAT_STATE: RegSet = RegSet::span(Reg::float(0), Reg::float_upper(31)).with(Reg::FLOAT_STATUS);

pub(crate) struct Code<'a> {
    options: &'a RunOptions,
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

impl<'a> Code<'a> {
    pub fn new(options: &'a RunOptions) -> Self {
        let (micros, ops, counts, blocks) = Default::default();
        let recent = Box::new([Default::default(); RECENT]);
        Code {
            options,
            micros,
            ops,
            counts,
            counters: options.count_instructions.then(FxHashMap::default),
            blocks,
            recent,
        }
    }

    /// The block at `address`. It makes any earlier [`Block`] void.
    #[inline(always)]
    pub fn block(&mut self, address: u32, memory: &mut Frames) -> OrEnd<Block> {
        let place = address as usize / 4 % RECENT;
        let (start, block) = self.recent[place];
        if start == address && block.length > 0 && !memory.code_changed {
            return Ok(block);
        }
        self.recent[place] = (address, self.find(address, memory)?);
        Ok(self.recent[place].1)
    }

    #[inline(never)]
    fn find(&mut self, address: u32, memory: &mut Frames) -> OrEnd<Block> {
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

    fn translate(&mut self, start: u32, memory: &mut Frames) -> OrEnd<Block> {
        let first = self.micros.len();
        let (mut address, mut in_slot, mut from_stack) = (start, false, RegSet::EMPTY);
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
                Some(Fetched { semihosting: true, .. }) => self.micros.push(Micro::with_constant(Kind::Semihost, 0)),
                Some(fetched) => self.add(address, fetched, memory, &mut from_stack),
            }
            self.micros[own..]
                .iter_mut()
                .for_each(|micro| (micro.ordinal, micro.in_slot, micro.instruction) = (ordinal, in_slot, address));
            address = address.wrapping_add(size.into());
            let Some(fetched) = fetched.filter(|_| !in_slot) else { break };
            in_slot = fetched.instruction.delay != Delay::None;
            if !in_slot && (ends_block(fetched.instruction.op) || ordinal >= BLOCK_LENGTH) {
                break;
            }
        }
        if self.micros.len() == first {
            return Err(why_not_fetched(start, memory).into());
        }
        self.drop_dead_carries(first);
        let block = Block { first: first as u32, length: (self.micros.len() - first) as u32, end: address };
        self.blocks.insert(start, block);
        Ok(block)
    }

    /// Leaves out each carry from `first` on that is worked out again before anything can read it, or can fault.
    fn drop_dead_carries(&mut self, first: usize) {
        let (mut is_dead, mut kept) = (false, self.micros.split_off(first));
        kept.reverse();
        kept.retain(|micro| match micro.kind {
            Kind::Carry(_) => !std::mem::replace(&mut is_dead, true),
            kind => {
                is_dead &= kind.is_arithmetic() && micro.left != Reg::CARRY && micro.right != Reg::CARRY;
                true
            }
        });
        self.micros.extend(kept.into_iter().rev());
    }

    fn add_counter(&mut self, address: u32) {
        if let Some(counters) = &mut self.counters {
            let index = *counters.entry(address).or_insert(self.counts.len() as u32);
            self.counts.resize(counters.len(), 0);
            self.micros.push(Micro::with_constant(Kind::Count, index));
        }
    }

    fn add(&mut self, address: u32, fetched: &Fetched, memory: &Frames, from_stack: &mut RegSet) {
        let Instruction { op, size, delay } = fetched.instruction;
        let on_board = memory.layout.image.board.is_some();
        if on_board && !op.reads().union(op.writes()).intersection(FLOAT_STATE).is_empty() {
            self.micros
                .push(Micro::with_constant(Kind::FloatUsed(!op.writes().intersection(FLOAT_STATE).is_empty()), 0));
        }
        if let Some(Overflow { traps, alu, left, right }) = fetched.overflow {
            let kind = if traps { Kind::TrapOverflow(alu) } else { Kind::Carry(alu) };
            self.micros.push(Micro::new(kind, Reg::CARRY, left, right));
        }
        let clears = self.options.clears.filter(|clears| clears.cleaned(op).is_some());
        match (Micro::of(op), clears) {
            (Some(micro), Some(clears)) => self.micros.push(Micro { kind: Kind::Clear(clears.alu()), ..micro }),
            (Some(micro), None) => self.micros.push(micro),
            (None, _) => {
                self.micros.push(Micro::with_constant(Kind::General, self.ops.len() as u32));
                self.ops.push(op);
            }
        }
        if on_board && op == (Op::Jump { condition: Condition::Always, target: Target::Direct(address), link: None }) {
            self.micros.push(Micro::with_constant(Kind::Spin, 0));
        }
        if let Op::Jump { link: Some(link), .. } = op {
            let after = address.wrapping_add(u32::from(size) * if delay == Delay::None { 1 } else { 2 });
            self.micros.push(Micro::writing(Kind::Link, link, Reg::ZERO, Operand::Imm(after)));
        }
        if let Some(how) = StackMove::of(op, memory.layout.isa.abi().stack, from_stack).filter(|_| memory.tracked) {
            self.micros.push(Micro::with_constant(Kind::StackMoved(how), 0));
        }
        if matches!(op, Op::Store { .. } | Op::StoreConditional { .. } | Op::Atomic { .. }) && Micro::of(op).is_none() {
            self.micros.push(Micro::with_constant(Kind::Stored, 0));
        }
        if delay == Delay::IfTaken {
            self.micros.push(Micro::with_constant(Kind::SkipSlot, 0));
        }
    }
}

/// Whether the next instruction to run may be another than the one that follows, or may be due an interrupt.
fn ends_block(op: Op) -> bool {
    matches!(op, Op::Jump { .. } | Op::SystemCall | Op::ExceptionReturn | Op::Other(Other::Control(_) | Other::Wait))
}
