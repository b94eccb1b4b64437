//! A run in progress, which can be stepped and inspected.

use crate::code::{Block, Code, Kind, Micro};
use crate::outcome::OrEnd;
use crate::processor::{Left, Processor, Streams};
use crate::{Access, Calculation, End, Limit, RunOptions, StaleLoad, Value};
use aliasproof_isa::Reg;
use aliasproof_load::Image;
use std::io::{Read, Write, empty, sink};

/// A program on the aliasing machine.
///
/// With plain memory only numbers are kept, so calculations, owners and the last access say nothing.
pub struct Machine<'a> {
    pub(crate) processor: Processor<'a>,
    code: Code<'a>,
    /// What is left of the current block.
    rest: Block,
    steps: u64,
    max_steps: u64,
    last_instruction: u32,
    /// Where the instruction that faulted starts again: at itself, or at the jump in whose delay slot it stands.
    restart: u32,
    /// Whether interrupts are to be looked for after the delay slot that runs next.
    interrupt_deferred: bool,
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
        let (entry, end) = match processor.start(options) {
            Ok(entry) => (entry, None),
            Err(end) => (image.entry.unwrap_or(0), Some(*end)),
        };
        Machine {
            processor,
            code: Code::new(options),
            rest: Block { end: entry, ..Block::default() },
            steps: 0,
            max_steps: options.max_steps.unwrap_or(u64::MAX),
            last_instruction: entry,
            restart: entry,
            interrupt_deferred: false,
            end,
        }
    }

    /// Runs one instruction, and gives the end if the run is over. A delay slot is a step of its own, unless it is
    /// skipped. A signal or interrupt that is then due is taken at once, and so is a fault that the program handles:
    /// [`Machine::pc`] is then the handler's first instruction.
    pub fn step(&mut self) -> Option<&End> {
        self.processor.last_access = None;
        self.advance(1)
    }

    /// Runs up to `steps` instructions, and gives the end if the run is over.
    pub fn advance(&mut self, steps: u64) -> Option<&End> {
        if self.end.is_none() {
            let until = self.steps.saturating_add(steps).min(self.max_steps);
            self.end = match self.run_with_handlers(until) {
                _ if self.processor.exit_address() == Some(self.pc()) => {
                    Some(End::Exit(self.processor.returned_status()))
                }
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

    fn run_with_handlers(&mut self, until: u64) -> OrEnd {
        while self.steps < until {
            let before = self.steps;
            let due = if self.interrupt_deferred { 0 } else { self.processor.next_interrupt() };
            self.processor.deadline = due.clamp(before + 1, until);
            if self.processor.memory.code_changed && !self.in_delay_slot() {
                self.set_pc(self.pc());
            }
            let ran = if self.processor.memory.tracked { self.run::<true>() } else { self.run::<false>() };
            (self.processor.clock.block, self.processor.clock.ordinal) = (self.steps, 0);
            if let Err(end) = ran {
                let culprit = self.pc();
                let End::Fault(fault) = &*end else { return Err(end) };
                let handled = self.processor.exit_address() != Some(culprit);
                let handler = handled.then(|| self.processor.catch(fault, culprit, self.restart)).flatten();
                let handler = handler.ok_or_else(|| self.processor.unhandled(fault.clone()))?;
                self.set_pc(handler);
                // A fetch that faults takes a step too, or a handler that cannot be fetched would never reach a limit.
                self.steps += u64::from(self.last_instruction != culprit || self.steps == before);
                self.processor.clock.block = self.steps;
            }
            self.take_interrupts()?;
        }
        Ok(())
    }

    /// Takes what is due. A jump and its delay slot are not parted.
    fn take_interrupts(&mut self) -> OrEnd {
        self.interrupt_deferred = self.in_delay_slot();
        if !self.interrupt_deferred {
            let pc = self.pc();
            let next = self.processor.interrupt(pc)?;
            if next != pc {
                self.set_pc(next);
            }
        }
        Ok(())
    }

    /// Runs up to the processor's deadline.
    #[inline(never)]
    fn run<const TRACK: bool>(&mut self) -> OrEnd {
        while self.steps < self.processor.deadline {
            let mut block = self.rest;
            if block.length == 0 {
                self.rest.end = self.processor.target.take().unwrap_or(block.end);
                block = match self.code.block(self.rest.end, &mut self.processor.memory) {
                    Ok(block) => block,
                    Err(end) => {
                        self.restart = self.rest.end;
                        return Err(end);
                    }
                };
            }
            let mut micros = &self.code.micros[block.micros()];
            let (first, allowed) = (micros[0].ordinal, self.processor.deadline - self.steps);
            if u64::from(block.length) > allowed {
                micros = first_instructions(micros, allowed);
            }
            self.processor.clock.block = self.steps.wrapping_sub(first.into());
            match self.processor.execute::<TRACK>(micros, &self.code.ops, &mut self.code.counts) {
                Ok(()) => self.note_progress(block, micros[micros.len() - 1], micros.len() as u32),
                Err(Left { last, end }) => self.leave(block, *last, end)?,
            }
        }
        Ok(())
    }

    /// Notes that `block` has run up to the instruction of `last`, and that so many of its micro-operations are `done`.
    #[inline(always)]
    fn note_progress(&mut self, block: Block, last: Micro, done: u32) {
        self.rest = Block { first: block.first + done, length: block.length - done, end: block.end };
        self.steps = self.processor.clock.block.wrapping_add(u64::from(last.ordinal) + 1);
        self.last_instruction = last.instruction;
    }

    /// Leaves `block` early: for an end, past a delay slot that is skipped, or after a store that needs attention.
    #[inline(never)]
    fn leave(&mut self, block: Block, last: Micro, end: Option<Box<End>>) -> OrEnd {
        let mut done = block.length;
        if end.is_none() && last.kind != Kind::SkipSlot {
            done = self.code.micros[block.micros()].partition_point(|micro| micro.ordinal <= last.ordinal) as u32;
            self.processor.deadline = 0;
        }
        self.note_progress(block, last, done);
        let Some(end) = end else { return Ok(()) };
        (self.rest.end, self.processor.target) = (last.instruction, None);
        self.restart = last.instruction.wrapping_sub(if last.in_slot { 4 } else { 0 });
        Err(end)
    }

    /// Whether the next instruction is the delay slot of a jump that has run.
    pub fn in_delay_slot(&self) -> bool {
        matches!(self.code.micros.get(self.rest.micros()), Some([next, ..]) if next.in_slot)
    }

    /// Makes the instruction at `address` the next. A jump whose delay slot has not run is forgotten.
    pub fn set_pc(&mut self, address: u32) {
        (self.rest, self.processor.target) = (Block { end: address, ..Block::default() }, None);
    }

    /// Puts a constant in a register.
    pub fn set_register(&mut self, reg: Reg, number: u32) {
        self.processor.set(reg, Value::constant(number));
        if reg == self.processor.memory.layout.isa.abi().stack {
            self.processor.note_stack_pointer();
        }
    }

    /// Fills `bytes` from memory, whoever owns it, and says whether all of it exists. Nothing changes.
    pub fn read_memory(&self, address: u32, bytes: &mut [u8]) -> bool {
        let mut read = |(byte, distance): (&mut u8, u32)| {
            self.processor.memory.peek(address.wrapping_add(distance)).map(|(found, _)| *byte = found).is_some()
        };
        bytes.iter_mut().zip(0..).all(&mut read)
    }

    /// Writes bytes as the system does, so that they have no owner, and says whether all of them may be written.
    pub fn write_memory(&mut self, address: u32, bytes: &[u8]) -> bool {
        self.processor.memory.give(address, bytes).is_ok()
    }

    /// Sends a Linux program the signal with this number. It is taken now unless it is blocked; before a delay slot,
    /// after that.
    pub fn raise_signal(&mut self, signal: u32) -> Option<&End> {
        self.processor.send_from_outside(signal);
        self.interrupt_now()
    }

    /// On a board, makes the interrupt with this cause (3, 7 or 11) pending until it is taken, which is now if the
    /// program allows it.
    pub fn raise_interrupt(&mut self, cause: u32) -> Option<&End> {
        self.processor.raise_interrupt(cause);
        self.interrupt_now()
    }

    fn interrupt_now(&mut self) -> Option<&End> {
        if self.end.is_none() {
            self.end = self.take_interrupts().err().map(|end| *end);
        }
        self.end.as_ref()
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

    /// The same, with the address of the instruction that made it the owner.
    pub fn ownership(&self, address: u32) -> Option<(Calculation, u32)> {
        let (_, cell) = self.processor.memory.peek(address)?;
        Some((cell.owner()?, cell.instruction))
    }

    /// Whether memory is other than plain.
    pub fn follows_calculations(&self) -> bool {
        self.processor.memory.tracked
    }

    /// Passes on the output so far. A failure shows at the next write, or at the end.
    pub fn flush_output(&mut self) {
        _ = self.processor.streams.flush();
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

/// The micro-operations of the first `count` instructions.
#[inline(never)]
fn first_instructions(micros: &[Micro], count: u64) -> &[Micro] {
    &micros[..micros.partition_point(|micro| u64::from(micro.ordinal - micros[0].ordinal) < count)]
}
