//! Interrupts and exceptions, and the return from them.

use super::control::{
    INTERRUPTS_ON, INTERRUPTS_WERE_ON, MCAUSE, MEPC, MIE, MSTATUS, MTVAL, MTVEC, TRAP_WAITS, WAS_MACHINE_MODE,
};
use super::{Processor, Virt};
use crate::outcome::{Fault, OrEnd};
use crate::processor::Clock;
use aliasproof_isa::{Op, TrapKind};

/// The bits of `mip` and `mie`.
const SOFTWARE: u32 = 1 << 3;
pub(super) const TIMER: u32 = 1 << 7;
const EXTERNAL: u32 = 1 << 11;
/// Marks an interrupt in `mcause`.
const INTERRUPT: u32 = 1 << 31;

/// The causes of exceptions. That of a store is two above that of a load.
const FETCH_FAULT: u32 = 1;
const ILLEGAL_INSTRUCTION: u32 = 2;
const BREAKPOINT: u32 = 3;
const MISALIGNED_LOAD: u32 = 4;
const LOAD_FAULT: u32 = 5;
const CALL_FROM_USER: u32 = 8;
const CALL_FROM_MACHINE: u32 = 11;

impl Virt {
    pub(super) fn pending(&self, clock: &Clock) -> u32 {
        let timer = self.timer.due(clock).is_some_and(|due| due <= clock.now());
        let external = self.serial.interrupts() && self.plic.passes();
        let lines = [(TIMER, timer), (SOFTWARE, self.timer.software_interrupt), (EXTERNAL, external)];
        lines.into_iter().filter(|(_, is_raised)| *is_raised).fold(self.raised, |pending, (bit, _)| pending | bit)
    }

    /// Whether a byte of input would make an interrupt pending that is enabled in `mie`.
    pub(super) fn is_told_of_input(&self) -> bool {
        self.serial.announces_input() && self.plic.passes() && self.controls.get(MIE) & EXTERNAL != 0
    }

    /// The interrupts that would be taken now.
    pub(super) fn allowed(&self) -> u32 {
        let are_on = self.in_user_mode || self.controls.get(MSTATUS) & INTERRUPTS_ON != 0;
        if are_on { self.controls.get(MIE) } else { 0 }
    }
}

impl Processor<'_> {
    /// Makes an interrupt pending until it is taken.
    pub(crate) fn raise_interrupt(&mut self, cause: u32) {
        if let Some(board) = &mut self.board {
            board.raised |= 1u32.unbounded_shl(cause);
        }
    }

    pub(in crate::processor) fn take_interrupt(&mut self, pc: u32) -> OrEnd<u32> {
        let Some(board) = &mut self.board else { return Ok(pc) };
        let ready = board.allowed() & board.pending(&self.clock);
        let Some(bit) = [EXTERNAL, SOFTWARE, TIMER].into_iter().find(|bit| ready & bit != 0) else { return Ok(pc) };
        board.raised &= !bit;
        let cause = bit.trailing_zeros();
        Ok(self.trap(INTERRUPT | cause, 0, pc).ok_or(Fault::UnhandledInterrupt(cause))?)
    }

    pub(in crate::processor) fn take_exception(&mut self, fault: &Fault, pc: u32) -> Option<u32> {
        let bytes = self.memory.code_bytes::<4>(pc);
        let op = self.isa.decode(&bytes, pc).map(|instruction| instruction.op);
        let for_store = if matches!(op, Some(Op::Load { .. } | Op::LoadLinked { .. })) { 0 } else { 2 };
        let bits = u32::from_le_bytes(bytes) & if bytes[0] & 3 == 3 { !0 } else { 0xffff };
        let (cause, value) = match *fault {
            Fault::NoCode(address) | Fault::NotExecutable(address) => (FETCH_FAULT, address),
            Fault::Misaligned(address) => (MISALIGNED_LOAD + for_store, address),
            Fault::Unmapped(address) | Fault::ReadOnly(address) => (LOAD_FAULT + for_store, address),
            Fault::Trap if self.isa.trap_kind(&bytes) == TrapKind::Breakpoint => (BREAKPOINT, pc),
            Fault::Trap | Fault::Undecoded(_) | Fault::RoundingMode | Fault::FloatUnitOff => {
                (ILLEGAL_INSTRUCTION, bits)
            }
            Fault::Unsupported(_) | Fault::Privileged | Fault::NoControlRegister(_) => (ILLEGAL_INSTRUCTION, bits),
            Fault::EnvironmentCall if self.board.as_ref()?.in_user_mode => (CALL_FROM_USER, 0),
            Fault::EnvironmentCall => (CALL_FROM_MACHINE, 0),
            _ => return None,
        };
        self.trap(cause, value, pc)
    }

    /// Enters the handler and gives its address, unless there is no memory there or the trap would only come again.
    fn trap(&mut self, cause: u32, value: u32, pc: u32) -> Option<u32> {
        let board = self.board.as_mut()?;
        let (vector, status) = (board.controls.get(MTVEC), board.controls.get(MSTATUS));
        let is_vectored = vector & 1 == 1 && cause & INTERRUPT != 0;
        let handler = (vector & !3).wrapping_add(if is_vectored { cause << 2 } else { 0 });
        board.nested += u32::from(cause & INTERRUPT == 0);
        let repeats = cause & INTERRUPT == 0 && (handler == pc && !board.in_user_mode || board.is_lost());
        if repeats || self.memory.layout.check_exists(handler).is_err() {
            return None;
        }
        let mode = if std::mem::take(&mut board.in_user_mode) { 0 } else { WAS_MACHINE_MODE };
        let were_on = if status & INTERRUPTS_ON == 0 { 0 } else { INTERRUPTS_WERE_ON };
        let status = status & !(INTERRUPTS_ON | INTERRUPTS_WERE_ON | WAS_MACHINE_MODE) | were_on | mode;
        for (register, number) in [(MEPC, pc), (MCAUSE, cause), (MTVAL, value), (MSTATUS, status)] {
            self.set_control(register, number);
        }
        self.reservation = None;
        Some(handler)
    }

    /// `mret`. The other returns belong to modes that this processor lacks.
    pub(in crate::processor) fn return_from_trap(&mut self, instruction: u32) -> OrEnd {
        let is_mret = self.isa.return_registers(&self.memory.code_bytes::<4>(instruction)) == [MEPC];
        let board = self.privileged().ok().filter(|_| is_mret).ok_or(Fault::Privileged)?;
        let status = board.controls.get(MSTATUS);
        board.nested = 0;
        board.in_user_mode = status & WAS_MACHINE_MODE == 0;
        self.target = Some(board.controls.get(MEPC));
        let on = if status & INTERRUPTS_WERE_ON == 0 { 0 } else { INTERRUPTS_ON };
        self.set_control(MSTATUS, status & !(INTERRUPTS_ON | WAS_MACHINE_MODE) | on | INTERRUPTS_WERE_ON);
        self.reservation = None;
        self.attend();
        Ok(())
    }

    /// `wfi`, which ends when an interrupt is pending and enabled in `mie`.
    pub(in crate::processor) fn wait_for_interrupt(&mut self) -> OrEnd {
        let allowed = |board: &&Virt| !board.in_user_mode || board.controls.get(MSTATUS) & TRAP_WAITS == 0;
        let board = self.board.as_deref().filter(allowed).ok_or(Fault::Privileged)?;
        let due = self.idle(board.controls.get(MIE))?;
        self.clock.sleep_until(due);
        self.attend();
        Ok(())
    }

    /// A jump to itself, which only an interrupt can end.
    #[inline(never)]
    pub(in crate::processor) fn spin(&mut self) -> OrEnd {
        if self.idle(self.board.as_deref().map_or(0, Virt::allowed))? <= self.clock.now() {
            self.attend();
        }
        Ok(())
    }

    /// When one of the `awaited` interrupts is next pending, for a program that has nothing else to do.
    fn idle(&mut self, awaited: u32) -> OrEnd<u64> {
        let board = self.board.as_deref_mut().ok_or(Fault::Privileged)?;
        let due = board.timer.due(&self.clock).filter(|_| awaited & TIMER != 0);
        if awaited & EXTERNAL != 0 && board.is_told_of_input() && board.pending(&self.clock) & awaited == 0 {
            board.serial.look(due.is_none(), &mut self.streams)?;
        }
        Ok(if board.pending(&self.clock) & awaited == 0 { due.ok_or(Fault::EndlessWait)? } else { 0 })
    }
}
