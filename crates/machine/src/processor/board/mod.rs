//! qemu's RISC-V `virt` board: one processor with machine and user mode, a timer, a serial port and a way to stop.

mod control;
mod devices;
mod plic;
mod serial;
mod traps;
mod tree;

use super::{Clock, Processor};
use crate::RunOptions;
use crate::calculation::Value;
use crate::limits::NESTED_EXCEPTIONS;
use crate::outcome::{Fault, OrEnd};
use aliasproof_isa::Reg;
use aliasproof_load::Board;
use control::Controls;
use devices::Clint;
use plic::Plic;
use serial::Serial;

/// The registers in which a reset leaves the address that it jumped to, and that of the device tree.
const JUMPED_TO: Reg = Reg(5);
const TREE: Reg = Reg(11);
/// How far below the end of RAM the device tree lies.
const TREE_ROOM: u32 = 2 << 20;

/// The board's state, apart from the general registers and memory.
#[derive(Default)]
pub(super) struct Virt {
    in_user_mode: bool,
    controls: Controls,
    timer: Clint,
    serial: Serial,
    plic: Plic,
    /// The interrupts that a test has raised, and that have not been taken.
    raised: u32,
    /// The exceptions since the last return from a trap.
    nested: u32,
}

impl Virt {
    /// Whether its exceptions seem to follow one another without end.
    pub fn is_lost(&self) -> bool {
        self.nested >= NESTED_EXCEPTIONS
    }

    /// When an interrupt next comes, if the program does nothing about it.
    pub fn next_interrupt(&self, clock: &Clock) -> Option<u64> {
        (self.allowed() & traps::TIMER != 0).then(|| self.timer.due(clock)).flatten()
    }
}

impl Processor<'_> {
    pub(super) fn reset(&mut self, board: Board, options: &RunOptions) -> OrEnd<u32> {
        let image = self.memory.layout.image;
        let entry = options.reset.or(image.reset).or(image.entry).ok_or(Fault::NoEntry)?;
        self.board = Some(Box::default());
        let (address, tree) = (board.ram().end - TREE_ROOM, tree::of(board));
        if image.segment(address).is_none() {
            self.memory.give(address, &tree)?;
            self.numbers[TREE.index()] = address;
        }
        self.set(JUMPED_TO, Value::constant(entry));
        Ok(entry)
    }

    /// The board, for an instruction that only its machine mode may run.
    fn privileged(&mut self) -> Result<&mut Virt, Fault> {
        self.board.as_deref_mut().filter(|board| !board.in_user_mode).ok_or(Fault::Privileged)
    }
}
