//! The devices that do something. Any other device of the board is memory that starts as zeros.

use super::Processor;
use crate::outcome::{End, Fault, OrEnd};
use crate::processor::{Access, Clock};
use std::ops::Range;

pub(super) const FINISHER: Range<u32> = 0x0010_0000..0x0010_1000;
pub(super) const CLINT: Range<u32> = 0x0200_0000..0x0201_0000;
pub(super) const SERIAL: Range<u32> = 0x1000_0000..0x1000_0100;

/// The commands of the finisher. A failure has its status in the upper half.
pub(super) const PASS: u32 = 0x5555;
const FAIL: u32 = 0x3333;
pub(super) const RESET: u32 = 0x7777;

/// The registers of the CLINT, each of 64 bits.
const MSIP: u32 = 0;
const MTIMECMP: u32 = 0x4000;
const MTIME: u32 = 0xbff8;
/// The period of `mtime`, in nanoseconds.
pub(super) const TICK: u64 = 100;
/// No run waits this long (292 years), so a later alarm counts as none.
const NEVER: u64 = 1 << 63;

/// The CLINT.
#[derive(Default)]
pub(super) struct Clint {
    alarm: u64,
    /// What the program has added to `mtime` by writing it.
    offset: u64,
    pub software_interrupt: bool,
}

impl Clint {
    pub fn time(&self, clock: &Clock) -> u64 {
        (clock.now() / TICK).wrapping_add(self.offset)
    }

    /// When its interrupt becomes pending, or became so.
    pub fn due(&self, clock: &Clock) -> Option<u64> {
        let ticks = i128::from(self.alarm) - i128::from(self.time(clock)) + i128::from(clock.now() / TICK);
        let time = u64::try_from(ticks.max(0) * i128::from(TICK)).ok().filter(|time| *time < NEVER)?;
        Some(if time == 0 { 0 } else { clock.delayed(time) })
    }

    fn register(&self, register: u32, clock: &Clock) -> u64 {
        match register {
            MSIP => self.software_interrupt.into(),
            MTIMECMP => self.alarm,
            MTIME => self.time(clock),
            _ => 0,
        }
    }

    fn load(&self, offset: u32, clock: &Clock) -> u32 {
        (self.register(offset & !7, clock) >> (8 * (offset % 8))) as u32
    }

    fn store(&mut self, offset: u32, word: u32, clock: &Clock) {
        let shift = 8 * (offset % 8);
        let new = self.register(offset & !7, clock) & !(u64::from(u32::MAX) << shift) | u64::from(word) << shift;
        match offset & !7 {
            MSIP => self.software_interrupt = new & 1 == 1,
            MTIMECMP => self.alarm = new,
            MTIME => self.offset = new.wrapping_sub(clock.now() / TICK),
            _ => {}
        }
    }
}

/// The place of an access in the CLINT, which takes whole words only.
fn clint_offset(access: Access) -> Result<u32, Fault> {
    let is_word = access.width == 4 && access.address.is_multiple_of(4);
    if is_word { Ok(access.address - CLINT.start) } else { Err(Fault::Unmapped(access.address)) }
}

impl Processor<'_> {
    /// What a load gives, if it is from one of these devices.
    pub(in crate::processor) fn load_from_board(&mut self, access: Access) -> OrEnd<Option<u32>> {
        let Some(board) = &mut self.board else { return Ok(None) };
        let polls = !board.is_told_of_input();
        Ok(match access.address {
            address if SERIAL.contains(&address) => {
                Some(board.serial.load(address % 8, polls, &mut self.streams)?.into())
            }
            address if CLINT.contains(&address) => Some(board.timer.load(clint_offset(access)?, &self.clock)),
            address if FINISHER.contains(&address) => Some(0),
            address => board.plic.load(address, board.serial.interrupts()),
        })
    }

    /// Makes a store, if it is to one of these devices, and says whether it was.
    pub(in crate::processor) fn store_to_board(&mut self, access: Access, number: u32) -> OrEnd<bool> {
        let Some(board) = &mut self.board else { return Ok(false) };
        match access.address {
            address if SERIAL.contains(&address) => board.serial.store(address % 8, number as u8, &mut self.streams)?,
            address if CLINT.contains(&address) => board.timer.store(clint_offset(access)?, number, &self.clock),
            address if board.plic.store(address, number) => {}
            address if address == FINISHER.start && access.width > 1 => match number & 0xffff {
                PASS | RESET => return Err(Box::new(End::Exit(0))),
                FAIL => return Err(Box::new(End::Exit(if access.width == 4 { (number >> 16) as u8 } else { 0 }))),
                _ => {}
            },
            address => return Ok(FINISHER.contains(&address)),
        }
        self.attend();
        Ok(true)
    }
}
