//! A run in progress, which can be stepped and inspected.

use crate::code::{Block, Code};
use crate::outcome::Step;
use crate::processor::{Processor, Streams};
use crate::{Access, Calculation, End, Limit, RunOptions, StaleLoad, Value};
use aliasproof_isa::Reg;
use aliasproof_load::Image;
use std::io::{Read, Write, empty, sink};

/// A program on the aliasing machine.
///
/// With plain memory only numbers are kept, so calculations, owners and the last access say nothing.
pub struct Machine<'a> {
    pub(crate) processor: Processor<'a>,
    code: Code,
    /// What is left of the current block.
    rest: Block,
    steps: u64,
    max_steps: u64,
    last_instruction: u32,
    end: Option<End>,
}

impl<'a> Machine<'a> {
    /// The program before its first instruction, with no input, and with its output dropped.
    pub fn new(image: &'a Image, options: &'a RunOptions) -> Self {
        Machine::with_streams(image, options, empty(), sink(), sink())
    }

    /// The program before its first instruction, with its three standard streams.
    pub fn with_streams(
        image: &'a Image,
        options: &'a RunOptions,
        stdin: impl Read + 'a,
        stdout: impl Write + 'a,
        stderr: impl Write + 'a,
    ) -> Self {
        let streams = Streams { input: Box::new(stdin), output: Box::new(stdout), errors: Box::new(stderr) };
        let mut processor = Processor::new(image, options, streams);
        let end = processor.start(options).err().map(|end| *end);
        let entry = image.entry.unwrap_or(0);
        Machine {
            processor,
            code: Code::new(options.count_instructions),
            rest: Block { end: entry, ..Block::default() },
            steps: 0,
            max_steps: options.max_steps.unwrap_or(u64::MAX),
            last_instruction: entry,
            end,
        }
    }

    /// Runs one instruction, and gives the end if the run is over. A delay slot is a step of its own, unless it is
    /// skipped.
    pub fn step(&mut self) -> Option<&End> {
        self.processor.last_access = None;
        self.advance(1)
    }

    /// Runs up to `steps` instructions, and gives the end if the run is over.
    pub fn advance(&mut self, steps: u64) -> Option<&End> {
        if self.end.is_none() {
            let until = self.steps.saturating_add(steps).min(self.max_steps);
            let ran = if self.processor.memory.tracked { self.run::<true>(until) } else { self.run::<false>(until) };
            self.end = match ran {
                _ if self.processor.exit_address() == Some(self.pc()) => Some(End::Exit(0)),
                Err(end) => Some(*end),
                Ok(()) => (self.steps == self.max_steps).then_some(End::Limit(Limit::Steps)),
            };
            if self.end.is_some()
                && let Err(failure) = self.processor.streams.flush()
                && let Some(End::Exit(_)) = self.end
            {
                self.end = Some(*failure);
            }
        }
        self.end.as_ref()
    }

    /// Runs to the end.
    pub fn finish(&mut self) -> End {
        self.advance(u64::MAX).cloned().unwrap_or(End::Limit(Limit::Steps))
    }

    #[inline(never)]
    fn run<const TRACK: bool>(&mut self, until: u64) -> Step {
        while self.steps < until {
            let mut block = self.rest;
            if block.length == 0 {
                self.rest.end = self.processor.target.take().unwrap_or(block.end);
                block = self.code.block(self.rest.end, &mut self.processor.memory)?;
            }
            let mut micros = &self.code.micros[block.micros()];
            let (first, allowed) = (micros[0].ordinal, until - self.steps);
            if u64::from(block.length) > allowed {
                micros = &micros[..micros.partition_point(|micro| u64::from(micro.ordinal - first) < allowed)];
            }
            let (mut last, mut end, mut done) = (&micros[micros.len() - 1], None, micros.len() as u32);
            if let Err(left) = self.processor.execute::<TRACK>(micros, &self.code.ops, &mut self.code.counts) {
                (last, end, done) = (left.last, left.end, block.length);
            }
            self.rest = Block { first: block.first + done, length: block.length - done, end: block.end };
            self.steps += u64::from(last.ordinal - first) + 1;
            self.last_instruction = last.instruction;
            if let Some(end) = end {
                (self.rest.end, self.processor.target) = (last.instruction, None);
                return Err(end);
            }
        }
        Ok(())
    }

    /// The address of the next instruction; once the run is over, of the one that ended it.
    pub fn pc(&self) -> u32 {
        match self.code.micros.get(self.rest.micros()) {
            Some([next, ..]) => next.instruction,
            _ => self.processor.target.unwrap_or(self.rest.end),
        }
    }

    /// Where control goes after the next instruction, if that is the delay slot of a jump that was taken.
    pub fn pending_jump(&self) -> Option<u32> {
        self.processor.target.filter(|_| self.rest.length > 0)
    }

    /// How many instructions have run.
    pub fn steps(&self) -> u64 {
        self.steps
    }

    /// The address of the last instruction run, or the entry point before the first.
    pub fn last_instruction(&self) -> u32 {
        self.last_instruction
    }

    /// What a register holds.
    pub fn register(&self, reg: Reg) -> Value {
        self.processor.get(reg)
    }

    /// What its owner would load from the word at `address`, if there is memory.
    pub fn word(&self, address: u32) -> Option<Value> {
        self.processor.peek_word(address)
    }

    /// The calculation that owns the byte at `address`.
    pub fn owner(&self, address: u32) -> Option<Calculation> {
        self.processor.memory.peek(address)?.1.owner()
    }

    /// The access that the last [`Machine::step`] made or tried.
    pub fn last_access(&self) -> Option<Access> {
        self.processor.last_access
    }

    /// The calls that have not returned, innermost first, each by the address of its instruction.
    pub fn calls(&self) -> Vec<u32> {
        self.processor.open_calls()
    }

    /// How many loads were stale.
    pub fn stale_loads(&self) -> u64 {
        self.processor.stale_loads
    }

    /// The first stale load.
    pub fn first_stale(&self) -> Option<&StaleLoad<Calculation>> {
        self.processor.first_stale.as_ref()
    }

    /// With [`RunOptions::count_instructions`], each address that ran and how often, in address order.
    pub fn counts(&self) -> Vec<(u32, u64)> {
        self.code.counts()
    }
}
