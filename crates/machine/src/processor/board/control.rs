//! The control registers.

use super::{Processor, Virt};
use crate::calculation::{Name, Value};
use crate::outcome::{Fault, OrEnd};
use crate::processor::Clock;
use aliasproof_isa::{Control, Reg, StatusChange};
use rustc_hash::FxHashMap;

pub(super) const MSTATUS: u32 = 0x300;
const MISA: u32 = 0x301;
pub(super) const MIE: u32 = 0x304;
pub(super) const MTVEC: u32 = 0x305;
const MCOUNTEREN: u32 = 0x306;
const MSCRATCH: u32 = 0x340;
pub(super) const MEPC: u32 = 0x341;
pub(super) const MCAUSE: u32 = 0x342;
pub(super) const MTVAL: u32 = 0x343;
const MIP: u32 = 0x344;
/// The registers from here on cannot be written.
const READ_ONLY: u32 = 0xc00;

/// The fields of `mstatus`.
pub(super) const INTERRUPTS_ON: u32 = 1 << 3;
pub(super) const INTERRUPTS_WERE_ON: u32 = 1 << 7;
pub(super) const WAS_MACHINE_MODE: u32 = 3 << 11;
const FLOAT_STATE: u32 = 3 << 13;
const MODIFY_PRIVILEGE: u32 = 1 << 17;
pub(super) const TRAP_WAITS: u32 = 1 << 21;
const SOME_STATE_IS_DIRTY: u32 = 1 << 31;

/// RV32 with A, B, C, D, F, I, M and U.
const EXTENSIONS: u32 = 0x4010_112f;

/// The registers that have been written, each with a copy of what it keeps.
#[derive(Default)]
pub(super) struct Controls(FxHashMap<u32, Value>);

impl Controls {
    pub fn get(&self, register: u32) -> u32 {
        self.0.get(&register).map_or(0, |value| value.number)
    }

    pub fn put(&mut self, register: u32, value: Value) {
        self.0.insert(register, value);
    }
}

/// The bits of a register that keep what is written to them, if it exists.
fn kept_bits(register: u32) -> Option<u32> {
    Some(match register {
        MSTATUS => INTERRUPTS_ON | INTERRUPTS_WERE_ON | WAS_MACHINE_MODE | FLOAT_STATE | MODIFY_PRIVILEGE | TRAP_WAITS,
        MIE => 0x888,
        MTVEC => !2,
        MEPC => !1,
        MSCRATCH | MCAUSE | MTVAL | MCOUNTEREN => !0,
        // Physical memory protection, which is not enforced.
        0x3a0..=0x3a3 | 0x3b0..=0x3bf => !0,
        // Delegation, the upper half of `mstatus`, `menvcfg`, and `satp`, which start-up code clears.
        MISA | MIP | 0x302 | 0x303 | 0x310 | 0x30a | 0x31a | 0x180 => 0,
        // The counters with their events, and the identities.
        0x320 | 0x323..=0x33f | 0xb00..=0xb1f | 0xb80..=0xb9f | 0xf11..=0xf15 => 0,
        _ => return None,
    })
}

impl Virt {
    /// The counter whose number ends as `register` does: cycles, time or instructions, or the upper word of one.
    fn counter(&self, register: u32, clock: &Clock) -> u32 {
        let count = match register & 0x1f {
            0 => clock.now(),
            1 => self.timer.time(clock),
            2 => clock.steps(),
            _ => 0,
        };
        (if register & 0x80 == 0 { count } else { count >> 32 }) as u32
    }

    fn read(&self, register: u32, clock: &Clock) -> u32 {
        let kept = self.controls.get(register);
        match register {
            MSTATUS if kept & FLOAT_STATE == FLOAT_STATE => kept | SOME_STATE_IS_DIRTY,
            MISA => EXTENSIONS,
            MIP => self.pending(clock),
            0xb00..=0xb9f => self.counter(register, clock),
            _ => kept,
        }
    }
}

impl Processor<'_> {
    pub(in crate::processor) fn control(&mut self, access: Control) -> OrEnd {
        let Control { dst, number: register, change, src, .. } = access;
        self.privileged()?;
        let allowed = change == StatusChange::Keep || register < READ_ONLY;
        let kept_bits = kept_bits(register).filter(|_| allowed).ok_or(Fault::NoControlRegister(register))?;
        let (src, old) = (self.operand(src), self.control_value(register));
        if change != StatusChange::Keep {
            let mut number = change.apply(old.number, src.number) & kept_bits;
            if register == MSTATUS && number & WAS_MACHINE_MODE != WAS_MACHINE_MODE {
                number &= !WAS_MACHINE_MODE;
            }
            let is_copy = change == StatusChange::Replace && number == src.number;
            let new = if is_copy { src } else { self.result(number, Name::Control, change as u32, &[old, src]) };
            self.privileged()?.controls.put(register, new);
            self.attend();
        }
        self.set(dst, old);
        Ok(())
    }

    /// A copy of what was written, if the register still holds that number.
    fn control_value(&mut self, register: u32) -> Value {
        let Some(board) = &self.board else { return Value::constant(0) };
        let number = board.read(register, &self.clock);
        let kept = board.controls.0.get(&register).copied().filter(|kept| kept.number == number);
        kept.unwrap_or_else(|| self.outside(number))
    }

    /// Reads a counter, which user mode needs leave for. Under Linux they are all 0.
    pub(in crate::processor) fn read_counter(&mut self, dst: Reg, register: u32) -> OrEnd {
        let number = match &self.board {
            Some(board) if board.in_user_mode && board.controls.get(MCOUNTEREN) >> (register & 0x1f) & 1 == 0 => {
                return Err(Fault::Privileged.into());
            }
            Some(board) => board.counter(register, &self.clock),
            None => 0,
        };
        self.set_from_outside(dst, number);
        Ok(())
    }

    /// Fails if the floating-point unit is off. An instruction that `changes` its state marks that in `mstatus`.
    #[inline(never)]
    pub(in crate::processor) fn use_float_unit(&mut self, changes: bool) -> OrEnd {
        let status = self.board.as_ref().map_or(FLOAT_STATE, |board| board.controls.get(MSTATUS));
        if status & FLOAT_STATE == 0 {
            return Err(Fault::FloatUnitOff.into());
        }
        if changes && status & FLOAT_STATE != FLOAT_STATE {
            self.set_control(MSTATUS, status | FLOAT_STATE);
        }
        Ok(())
    }

    /// Writes a control register as the hardware does.
    pub(super) fn set_control(&mut self, register: u32, number: u32) {
        let value = self.outside(number);
        if let Some(board) = &mut self.board {
            board.controls.put(register, value);
        }
    }
}
