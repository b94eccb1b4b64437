//! The first instructions of a run.

use crate::seal::assembler::Spot;
use crate::seal::flags::FLAGS;
use crate::seal::memory::Slot;
use crate::seal::plan::World;
use crate::seal::stand::At;
use crate::seal::writer::Writer;
use aliasproof_isa::{Isa, Op, Reg};

impl Writer<'_> {
    /// Moves the program's values out of the registers that are set aside, and goes to `entry`.
    pub fn write_start(&mut self, entry: u32) -> Spot {
        let (start, regs) = (self.asm.spot(self.labels.entry), self.regs);
        self.stand(At::Nowhere);
        self.begin("start", start);
        self.asm.op(Op::Const { dst: regs.private, value: self.geometry.private });
        for reg in regs.all.iter() {
            self.keep(if reg == regs.private { Reg::ZERO } else { reg }, Slot::Home(reg));
        }
        if self.isa == Isa::OpenRisc {
            let mut known = self.types[usize::from(self.labels.plain) - 1].clone();
            (known.ready, _) = (false, known.registers.truncate(1));
            let label = self.label_of(known);
            self.save_flags(FLAGS, label);
        }
        self.initialise();
        self.forget_progress();
        match self.plan.world {
            World::Process { .. } => self.start_process(),
            World::Machine { .. } => self.start_machine(),
            World::Unprivileged => {}
        }
        let target = self.entrance(entry);
        self.goto(target);
        self.write_exits();
        start
    }

    /// Drops what an interrupted instruction may have left: a reservation, and borrowed registers.
    pub fn forget_progress(&mut self) {
        let nowhere = self.nowhere(self.regs.cell);
        self.keep(nowhere, Slot::Reservation);
        if self.plan.private.has(Slot::Borrowed) {
            self.keep(Reg::ZERO, Slot::Borrowed);
        }
    }
}
