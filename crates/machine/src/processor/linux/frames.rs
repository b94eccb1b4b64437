//! Into a signal's handler, and back.
//!
//! The frame holds a copy of each register, so one that the handler leaves alone comes back with its calculation.

use super::Processor;
use super::signals::{SignalInfo, only};
use crate::calculation::Value;
use crate::code::StackMove;
use crate::memory::{PAGE, Protection};
use crate::outcome::{Fault, OrEnd};
use aliasproof_isa::{LinuxCall, Op};

const SA_ONSTACK: u32 = 0x0800_0000;
const SA_NODEFER: u32 = 0x4000_0000;
const SA_RESETHAND: u32 = 0x8000_0000;
/// Where `siginfo_t` has the sender or the address.
const INFO_SUBJECT: u32 = 12;
/// The calls that handlers return to, each in a slot of this many bytes.
const RETURN_CALLS: [LinuxCall; 2] = [LinuxCall::RtSigreturn, LinuxCall::Sigreturn];
const RETURN_SLOT: u32 = 16;

impl Processor<'_> {
    /// Builds the frame for a signal that came before the instruction at `pc`, and gives the handler's address.
    pub(super) fn enter_handler(&mut self, signal: u32, cause: SignalInfo, pc: u32) -> OrEnd<u32> {
        let (linux, abi, action) = (self.isa.linux(), self.abi, self.process.signals.action(signal));
        let frame = self.isa.signal_frame(action.flags & linux.wants_info != 0);
        let (signals, stack_pointer) = (&mut self.process.signals, self.numbers[abi.stack.index()]);
        let switches = action.flags & SA_ONSTACK != 0
            && !signals.alternate_stack.is_empty()
            && !signals.is_on_alternate_stack(stack_pointer);
        let top = if switches { signals.alternate_stack.end } else { stack_pointer.wrapping_sub(frame.red_zone) };
        let start = top.wrapping_sub(frame.size) & !(frame.alignment - 1);
        let (blocked, blocked_after) = (signals.blocked, signals.suspended.take().unwrap_or(signals.blocked));
        if action.flags & SA_RESETHAND != 0 {
            signals.actions.remove(&signal);
        }

        let mut words = vec![0; frame.size as usize / 4];
        let mut put = |offset: u32, part: &[u32]| words[offset as usize / 4..][..part.len()].copy_from_slice(part);
        put(frame.pc, &[pc]);
        put(frame.blocked, &self.set_words_of(blocked_after));
        frame.alternate_stack.inspect(|offset| put(*offset, &self.alternate_stack_words()));
        if let Some(info) = frame.info {
            [(0, signal), (linux.info_code, cause.code), (INFO_SUBJECT, cause.subject)]
                .into_iter()
                .for_each(|(offset, word)| put(info + offset, &[word]));
        }
        for (flag, offset, bit) in frame.flags {
            words[*offset as usize / 4] |= self.number(*flag) << bit;
        }
        self.give_words(start, &words)?;
        for (reg, offset) in &frame.registers {
            self.give_copy(start.wrapping_add(*offset), self.get(*reg))?;
        }

        let pointer = |offset| start.wrapping_add(offset);
        let arguments = [signal, frame.info.map_or(0, pointer), pointer(frame.context)];
        for (reg, number) in abi.arguments.iter().copied().zip(arguments).chain([(abi.stack, start)]) {
            self.set_from_outside(reg, number);
        }
        let back = self.return_code(frame.return_call)?;
        self.set(abi.link, Value::constant(back));
        abi.callee_address.inspect(|reg| self.set(*reg, Value::constant(action.handler)));
        self.note_stack_pointer();
        self.block(blocked | action.blocks | if action.flags & SA_NODEFER == 0 { only(signal) } else { 0 });
        self.reservation = None;
        Ok(action.handler)
    }

    /// The address of code that makes `call`. Like Linux's vDSO, it lies in a page of its own above the stack.
    fn return_code(&mut self, call: LinuxCall) -> OrEnd<u32> {
        let page = self.memory.layout.system_page();
        let slots = RETURN_CALLS.into_iter().zip((page..).step_by(RETURN_SLOT as usize));
        if self.memory.layout.check_exists(page).is_err() {
            self.memory.layout.map(page..page + PAGE, None);
            for (call, address) in slots.clone() {
                let Some(number) = self.isa.linux().numbers(call).first() else { continue };
                let ops = self.isa.constant(self.abi.system_call.number, *number).into_iter().chain([Op::SystemCall]);
                let code: Vec<u8> =
                    ops.filter_map(|op| self.isa.encode(op, 0)).flat_map(|code| code.to_vec()).collect();
                self.memory.give(address, &code)?;
            }
            self.memory.protect(page..page + PAGE, Protection::CODE);
        }
        Ok(slots.into_iter().find(|(known, _)| *known == call).map_or(page, |(_, address)| address))
    }

    /// Takes the registers back from the frame at the stack pointer.
    pub(super) fn leave_handler(&mut self, has_info: bool) -> OrEnd {
        let (frame, start) = (self.isa.signal_frame(has_info), self.number(self.abi.stack));
        let word = |processor: &Self, offset| {
            let address = start.wrapping_add(offset);
            processor.peek_word(address).ok_or(Fault::Unmapped(address))
        };
        self.target = Some(word(self, frame.pc)?.number);
        self.block(self.read_set(start.wrapping_add(frame.blocked)).map_err(|_| Fault::Unmapped(start))?);
        for (reg, offset) in frame.registers {
            self.set(reg, word(self, offset)?);
        }
        for (flag, offset, bit) in frame.flags {
            self.set_from_outside(*flag, word(self, *offset)?.number >> bit & 1);
        }
        self.stack_moved(StackMove::Replaced)
    }
}
