//! The state in which Linux starts a program.

use super::{IDENTITY, Processor};
use crate::RunOptions;
use crate::limits::ARGUMENT_BYTES;
use crate::memory::PAGE;
use crate::outcome::{Fault, Limit, OrEnd};
use aliasproof_isa::Isa;
use aliasproof_load::Dialect;

/// The keys of the auxiliary vector.
const AT_NULL: u32 = 0;
const AT_PHDR: u32 = 3;
const AT_PHENT: u32 = 4;
const AT_PHNUM: u32 = 5;
const AT_PAGESZ: u32 = 6;
const AT_ENTRY: u32 = 9;
const AT_UID: u32 = 11;
const AT_EGID: u32 = 14;
const AT_SECURE: u32 = 23;
const AT_RANDOM: u32 = 25;
const PROGRAM_HEADER_BYTES: u32 = 32;
/// What `AT_RANDOM` points to. Every run is the same, so that it can be replayed.
const NOT_RANDOM: &[u8; 16] = b"aliasing machine";
/// Room above the arguments, which a function that serves as the entry point may take for its caller's frame.
const HEADROOM: u32 = 256;
const SIMULATED_STACK_POINTER: u32 = 0x7fff_effc;

impl Processor<'_> {
    /// Where an entry point that is called like a function returns to. There is never memory at this address.
    pub fn exit_address(&self) -> Option<u32> {
        self.memory.layout.stack.start.checked_sub(PAGE).filter(|_| self.memory.layout.image.entry_returns)
    }

    /// The status of a program whose entry point has returned. Only a C library takes `main`'s result.
    pub fn returned_status(&self) -> u8 {
        if self.isa == Isa::Paper || self.isa.has_console_calls() { 0 } else { self.number(self.abi.results[0]) as u8 }
    }

    /// Lays out the stack and the heap, and gives the entry point.
    pub(in crate::processor) fn start_process(&mut self, options: &RunOptions) -> OrEnd<u32> {
        let (image, stack) = (self.memory.layout.image, self.memory.layout.stack.clone());
        let entry = image.entry.ok_or(Fault::NoEntry)?;
        if stack.is_empty() {
            return Err(Fault::NoStack.into());
        }
        let text_size: usize = options.arguments.iter().map(|argument| argument.len() + 1).sum();
        if text_size + 4 * options.arguments.len() > ARGUMENT_BYTES {
            return Err(Limit::Arguments.into());
        }
        let text_start = stack.end - HEADROOM - (NOT_RANDOM.len() + text_size) as u32;
        let mut text = NOT_RANDOM.to_vec();
        let mut words = vec![options.arguments.len() as u32];
        for argument in &options.arguments {
            words.push(text_start + text.len() as u32);
            text.extend(argument.iter().chain(&[0]));
        }
        // The ends of the arguments and of the empty environment.
        words.extend([0, 0]);
        if let Some((address, count)) = image.program_headers {
            words.extend([AT_PHDR, address, AT_PHENT, PROGRAM_HEADER_BYTES, AT_PHNUM, count]);
        }
        words.extend((AT_UID..=AT_EGID).flat_map(|key| [key, IDENTITY]));
        words.extend([AT_PAGESZ, PAGE, AT_ENTRY, entry, AT_SECURE, 0, AT_RANDOM, text_start, AT_NULL, 0]);

        let stack_pointer = (text_start - 4 * words.len() as u32) & !15;
        let encode = if self.big_endian { u32::to_be_bytes } else { u32::to_le_bytes };
        let mut bytes: Vec<u8> = words.into_iter().flat_map(encode).collect();
        bytes.resize((text_start - stack_pointer) as usize, 0);
        bytes.extend(text);
        bytes.resize((stack.end - stack_pointer) as usize, 0);
        self.memory.give(stack_pointer, &bytes)?;

        self.numbers[self.abi.stack.index()] = stack_pointer;
        self.numbers[self.abi.link.index()] = self.exit_address().unwrap_or(0);
        if image.entry_returns && self.isa != Isa::Paper {
            // As `main`, it gets the count of arguments and their list.
            self.numbers[self.abi.arguments[0].index()] = options.arguments.len() as u32;
            self.numbers[self.abi.arguments[1].index()] = stack_pointer + 4;
            self.numbers[self.abi.stack.index()] -= self.abi.home_area;
        }
        if image.dialect.is_some_and(|dialect| dialect != Dialect::Spim) {
            // MARS and RARS pass the arguments alone, and with none they have one address for the stack.
            let count = options.arguments.len().saturating_sub(1) as u32;
            self.numbers[self.abi.arguments[0].index()] = count;
            self.numbers[self.abi.arguments[1].index()] = if count == 0 { 0 } else { stack_pointer + 8 };
            self.numbers[self.abi.stack.index()] = stack_pointer.min(SIMULATED_STACK_POINTER);
        }
        image.start_registers.iter().for_each(|(reg, number)| self.numbers[reg.index()] = *number);
        if options.stop_at_unwritten {
            self.guarded = stack;
        }
        let data_end = image.segments.last().map_or(0, |segment| segment.start + segment.size);
        let first_break = data_end.checked_next_multiple_of(PAGE).unwrap_or(data_end);
        self.process.heap = first_break..first_break;
        Ok(entry)
    }
}
