//! The routines that make any access: to memory or a device, aligned or not.

use super::{Part, Routine, Stop};
use crate::seal::memory::Slot;
use crate::seal::stand::At;
use crate::seal::writer::{Writer, aligned_blocks, at};
use aliasproof_isa::{Alu, Compare, Op, Reg};

/// What an access routine does with `value`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(in crate::seal) enum Accessor {
    Load(Part),
    Store(Part),
    /// Stores it, and gives it the word that was there.
    Exchange,
    /// Stores it, and gives it this number.
    StoreThenSet(u32),
}

impl Accessor {
    pub(super) fn name(self) -> String {
        let part = |part| match part {
            Part::Byte { signed: false } => "byte",
            Part::Byte { signed: true } => "signed_byte",
            Part::Half { signed: false } => "half",
            Part::Half { signed: true } => "signed_half",
            Part::Word => "word",
            Part::Left => "left",
            Part::Right => "right",
        };
        match self {
            Accessor::Load(which) => format!("load_{}", part(which)),
            Accessor::Store(which) => format!("store_{}", part(which)),
            Accessor::Exchange => "exchange".into(),
            Accessor::StoreThenSet(_) => "store_conditional".into(),
        }
    }
}

impl Writer<'_> {
    pub(super) fn write_accessor(&mut self, accessor: Accessor) {
        let (regs, routine) = (self.regs, self.labels.routine);
        let part = match accessor {
            Accessor::Load(part) | Accessor::Store(part) => part,
            Accessor::Exchange | Accessor::StoreThenSet(_) => Part::Word,
        };
        let is_store = !matches!(accessor, Accessor::Load(_));
        let (misaligned, device) = (self.asm.spot(routine), self.asm.spot(self.labels.found));
        let may_straddle = part.alignment() > 1 && self.plan.clears.is_none();
        let may_meet_devices = part != Part::Word && self.plan.clears.is_none() && !self.plan.devices.is_empty();
        if may_straddle {
            self.calc(Alu::And, regs.cell, regs.address, part.alignment() - 1);
            self.branch(Compare::Ne, regs.cell, Reg::ZERO, misaligned);
        }
        self.find();
        if may_meet_devices {
            self.recall(regs.back, Slot::NearDevice);
            self.branch_far(Compare::Ne, regs.back, Reg::ZERO, device, self.labels.found);
        }
        let memory = self.here(self.labels.found);
        if part != Part::Word && self.plan.clears.is_none() {
            self.shift_for(part, is_store, regs.address);
        }
        match accessor {
            Accessor::Load(_) | Accessor::Store(_) if self.plan.clears.is_some() => {
                self.access_as_it_is(part, is_store, regs.cell)
            }
            Accessor::Load(_) => self.load_part(part, regs.value, regs.value),
            Accessor::Store(_) => self.store_part(part, regs.value),
            Accessor::Exchange | Accessor::StoreThenSet(_) => {
                self.copy(regs.address, regs.value);
                match accessor {
                    Accessor::StoreThenSet(status) => self.constant(regs.value, status),
                    _ => self.load(regs.value, regs.cell, 0),
                }
                self.store(regs.address, regs.cell, 0);
            }
        }
        self.return_committed();

        if may_straddle {
            self.asm.place(misaligned);
            match accessor {
                Accessor::Load(_) => self.load_bytewise(part),
                Accessor::Store(_) => self.store_bytewise(part),
                _ => self.stop(Stop::MisalignedAtomic),
            }
        }
        if may_meet_devices {
            self.asm.place(device);
            self.access_devices(part, is_store);
            self.goto(memory);
        }
    }

    /// In a routine, gives `cell` the address through which `address` is reached. It changes `back`.
    pub fn find(&mut self) {
        match self.plan.clears {
            Some(clears) => self.asm.op(clears.clearing(self.regs.cell, self.regs.address)),
            None => self.call(Routine::Find),
        }
    }

    fn access_as_it_is(&mut self, part: Part, is_store: bool, base: Reg) {
        let (data, address) = (part.with(self.regs.value), at(base, 0));
        self.asm.op(if is_store { Op::Store { data, address } } else { Op::Load { data, address } });
    }

    /// Returns from a routine whose last instruction was its commit.
    pub fn return_committed(&mut self) {
        self.stand(At::AfterCall);
        self.return_from_routine();
        self.stand(At::BeforeCall);
    }

    /// Makes the access in its own width if it goes to a device. It keeps `cell` otherwise.
    fn access_devices(&mut self, part: Part, is_store: bool) {
        let (regs, lowest) = (self.regs, part.alignment().trailing_zeros());
        let blocks = self.plan.devices.iter().flat_map(|device| aligned_blocks(device.start.into()..device.end.into()));
        for (start, bits) in blocks.filter(|(_, bits)| *bits >= lowest).collect::<Vec<_>>() {
            self.constant(regs.back, start);
            self.calc(Alu::Xor, regs.back, regs.back, regs.address);
            (bits > 0).then(|| self.calc(Alu::ShiftRight, regs.back, regs.back, bits));
            self.unless((Compare::Ne, regs.back, Reg::ZERO), self.labels.found, |w| {
                if part.merges() {
                    return w.stop(Stop::Unsupported);
                }
                w.calc_number(Alu::And, regs.cell, regs.address, (1 << bits) - (1 << lowest), regs.cell);
                w.calc_number(Alu::Add, regs.cell, regs.cell, start, regs.back);
                w.access_as_it_is(part, is_store, regs.cell);
                w.return_committed();
            });
        }
    }

    /// Runs `body` with each byte's address in the second spill and in `address`, and its word's in `cell`.
    fn each_byte(&mut self, count: u32, downwards: bool, body: impl FnOnce(&mut Self)) {
        let (regs, step) = (self.regs, if downwards { -1i32 } else { 1 });
        self.calc(Alu::Add, regs.address, regs.address, if downwards { count - 1 } else { 0 });
        self.calc(Alu::Add, regs.cell, regs.address, (step * count as i32) as u32);
        self.keep(regs.cell, Slot::Spill(2));
        let again = self.here(self.labels.routine);
        self.keep(regs.address, Slot::Spill(1));
        self.call(Routine::Find);
        body(self);
        self.recall(regs.address, Slot::Spill(1));
        self.calc(Alu::Add, regs.address, regs.address, step as u32);
        self.recall(regs.cell, Slot::Spill(2));
        self.branch(Compare::Ne, regs.address, regs.cell, again);
    }

    fn load_bytewise(&mut self, part: Part) {
        let (regs, byte) = (self.regs, Part::Byte { signed: false });
        self.each_byte(part.alignment(), !self.isa.big_endian(), |w| {
            w.shift_for(byte, false, regs.address);
            w.load_part(byte, regs.address, Reg::ZERO);
            w.calc(Alu::ShiftLeft, regs.value, regs.value, 8);
            w.calc(Alu::Or, regs.value, regs.value, regs.address);
        });
        if let Part::Half { signed } = part {
            self.narrow(regs.value, regs.value, 16, signed, 0);
        }
        self.return_committed();
    }

    /// A trap between two bytes makes it start again, which stores the same.
    fn store_bytewise(&mut self, part: Part) {
        let (regs, byte) = (self.regs, Part::Byte { signed: false });
        self.each_byte(part.alignment(), self.isa.big_endian(), |w| {
            w.shift_for(byte, true, regs.address);
            w.store_part(byte, regs.value);
            w.calc(Alu::ShiftRight, regs.value, regs.value, 8);
        });
        self.return_committed();
    }

    /// Gives `value` the word at `base + offset`. It changes `address`, `cell`, `back` and `link`.
    pub fn load_word(&mut self, base: Reg, offset: i32) {
        self.calc(Alu::Add, self.regs.address, base, offset as u32);
        self.call(Routine::Access(Accessor::Load(Part::Word)));
    }

    /// Stores `value` at `base + offset`, and changes the same and `value`.
    pub fn store_word(&mut self, base: Reg, offset: i32) {
        self.calc(Alu::Add, self.regs.address, base, offset as u32);
        self.call(Routine::Access(Accessor::Store(Part::Word)));
    }
}
