//! What surrounds the program, which is Linux, a teaching simulator or a board: the ways in and out, and what both do to registers and memory.

use super::Processor;
use crate::RunOptions;
use crate::calculation::Value;
use crate::memory::{ByteRecord, Intent, Origin};
use crate::outcome::{Fault, OrEnd};
use aliasproof_isa::Reg;

impl Processor<'_> {
    /// Sets up the state at the first instruction, and gives its address.
    pub fn start(&mut self, options: &RunOptions) -> OrEnd<u32> {
        let entry = match self.memory.layout.image.board {
            Some(board) => self.reset(board, options)?,
            None => self.start_process(options)?,
        };
        self.note_stack_pointer();
        Ok(entry)
    }

    pub(super) fn system_call(&mut self) -> OrEnd {
        match self.memory.layout.image.dialect {
            _ if self.board.is_some() => Err(Fault::EnvironmentCall.into()),
            Some(dialect) => self.call_console(dialect),
            None => self.call_linux(),
        }
    }

    /// Asks for [`Processor::interrupt`] after the current instruction.
    pub(super) fn attend(&mut self) {
        self.deadline = 0;
    }

    /// Takes the signals or interrupts that are due before the instruction at `pc`, and says where to go on.
    pub fn interrupt(&mut self, pc: u32) -> OrEnd<u32> {
        if self.board.is_some() { self.take_interrupt(pc) } else { self.take_signals(pc) }
    }

    /// The step at which the next timer goes off.
    pub fn next_interrupt(&self) -> u64 {
        let time = self.board.as_ref().map_or_else(|| self.next_timer(), |board| board.next_interrupt(&self.clock));
        time.map_or(u64::MAX, |time| self.clock.step_at(time))
    }

    /// Enters the program's handler for a fault of the instruction at `culprit`, if there is one, and gives its address.
    /// It returns to `resume`.
    pub fn catch(&mut self, fault: &Fault, culprit: u32, resume: u32) -> Option<u32> {
        if self.board.is_some() {
            self.take_exception(fault, culprit)
        } else {
            self.signal_fault(fault, culprit, resume)
        }
    }

    /// What ends the run when [`Processor::catch`] finds no handler.
    pub fn unhandled(&self, fault: Fault) -> Fault {
        if self.board.as_ref().is_some_and(|board| board.is_lost()) { Fault::EndlessExceptions } else { fault }
    }

    /// Gives a register a number that the system made.
    pub(super) fn set_from_outside(&mut self, reg: Reg, number: u32) {
        let value = self.outside(number);
        self.set(reg, value);
    }

    pub(super) fn peek_numbers<const N: usize>(&self, address: u32) -> Option<[u32; N]> {
        let mut numbers = [0; N];
        for (number, index) in numbers.iter_mut().zip(0..) {
            *number = self.peek_word(address.wrapping_add(4 * index))?.number;
        }
        Some(numbers)
    }

    /// The bytes from `address` up to a zero, or to the end of memory.
    pub(super) fn peek_text(&self, address: u32) -> Vec<u8> {
        (address..=u32::MAX)
            .map_while(|at| self.memory.peek(at).map(|(byte, _)| byte).filter(|byte| *byte != 0))
            .collect()
    }

    pub(super) fn give_words(&mut self, address: u32, words: &[u32]) -> OrEnd {
        let encode = if self.big_endian { u32::to_be_bytes } else { u32::to_le_bytes };
        self.memory.give(address, &words.iter().copied().flat_map(encode).collect::<Vec<_>>())
    }

    /// Writes an aligned word that has no owner, and loads as a copy of `value`.
    pub(super) fn give_copy(&mut self, address: u32, value: Value) -> OrEnd {
        self.give_words(address, &[value.number])?;
        if self.memory.tracked {
            let place = self.memory.locate(address, Intent::Store)?;
            self.memory.shadow.set_word(
                place,
                ByteRecord { origin: Origin::Word(0), source: value.calculation, ..ByteRecord::GIVEN },
            );
        }
        Ok(())
    }
}
