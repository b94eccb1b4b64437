//! Where OpenRISC's flag and carry are. Between compact translations both are in private memory.
//!
//! Fast code leaves the flag in the hardware until it has a comparison of its own to make, or goes to code that any jump
//! may enter.

use crate::seal::assembler::Jump;
use crate::seal::flags::FLAGS;
use crate::seal::memory::Slot;
use crate::seal::stand::{Flag, Stand};
use crate::seal::watch::Watch;
use crate::seal::writer::Writer;
use aliasproof_isa::{Alu, Compare, Condition, Op, Other, Reg, RegSet};
use aliasproof_seal::Label;

/// Where the flag is, unless it is dead.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum FlagPlace {
    #[default]
    Memory,
    Hardware,
    Both,
}

impl Writer<'_> {
    /// The stand with the flag's present place, unless it knows the flag's value.
    pub fn with_flag(&self, stand: Stand) -> Stand {
        let is_unsaved = stand.flag == Flag::Saved && self.translation.flag == FlagPlace::Hardware;
        Stand { flag: if is_unsaved { Flag::InHardware } else { stand.flag }, ..stand }
    }

    /// Whether fast code has the flag in the hardware at the head at `address`.
    pub(super) fn wants_flag(&self, address: u32) -> bool {
        let place = self.survey.place(address);
        self.plan.effort.fast && place.is_head && !place.is_open && self.is_flag_live(address)
    }

    pub(super) fn is_flag_live(&self, address: u32) -> bool {
        self.liveness.before(self.survey, address).contains(Reg::FLAG)
    }

    /// Whether an access is sure to need no comparison.
    pub(super) fn accesses_keep_flag(&self) -> bool {
        self.plan.clears.is_some() && !matches!(self.plan.watch, Watch::Stores(_))
    }

    /// Puts the flag where the code at `address` expects it.
    pub(super) fn place_flag_for(&mut self, address: u32) {
        if self.translation.is_fast && self.wants_flag(address) {
            self.load_flags(RegSet::of(&[Reg::FLAG]));
        } else if self.is_flag_live(address) {
            self.spill_flag();
        }
    }

    fn spill_flag(&mut self) {
        if self.translation.flag == FlagPlace::Hardware {
            self.save();
            self.evict(self.regs.back);
            let label = self.boundary();
            self.store_flag(label);
            self.translation.flag = FlagPlace::Both;
        }
    }

    /// Frees the hardware's flag for the seal's own comparisons.
    pub(super) fn free_flag(&mut self) {
        self.translation.is_flag_needed.then(|| self.spill_flag());
        if std::mem::take(&mut self.translation.flag) != FlagPlace::Memory && self.last_stand.flag == Flag::InHardware {
            self.stand(Stand { flag: Flag::Saved, ..self.last_stand });
        }
    }

    /// Brings flags from memory to the hardware. It changes the register `back`.
    pub fn load_flags(&mut self, wanted: RegSet) {
        let back = self.regs.back;
        if wanted.contains(Reg::CARRY) {
            self.recall(back, Slot::Home(Reg::CARRY));
            self.calc(Alu::Add, back, back, u32::MAX);
        }
        if wanted.contains(Reg::FLAG) && self.translation.flag == FlagPlace::Memory {
            self.save();
            self.recall(back, Slot::Home(Reg::FLAG));
            self.calc(Alu::Set(Compare::Ne), Reg::FLAG, back, Reg::ZERO);
            self.translation.flag = if self.translation.is_fast { FlagPlace::Both } else { FlagPlace::Memory };
        }
    }

    /// The reverse. What follows has the label `after`.
    pub fn save_flags(&mut self, wanted: RegSet, after: Label) {
        let back = self.regs.back;
        if wanted.contains(Reg::CARRY) {
            self.asm.op(Op::Other(Other::AddWithCarry { dst: back, left: Reg::ZERO, right: Reg::ZERO.into() }));
            self.keep(back, Slot::Home(Reg::CARRY));
        }
        if wanted.intersection(FLAGS).contains(Reg::FLAG) {
            self.store_flag(after);
            self.forget_clean();
        }
    }

    fn store_flag(&mut self, after: Label) {
        let back = self.regs.back;

        let (known, one) = (self.asm.spot(after), Op::Const { dst: back, value: 1 });
        let condition = Condition::Compare(Compare::Ne, Reg::FLAG, Reg::ZERO.into());
        let slot = Some(self.asm.word_of(one));
        self.asm.jump(Jump { condition, slot, ..Jump::to(known) });
        self.constant(back, 0);
        self.asm.place(known);
        self.keep(back, Slot::Home(Reg::FLAG));
        self.translation.held = None;
    }

    /// Puts a flag that a branch has shown where compact code expects it.
    pub(super) fn restore_flag(&mut self, flag: Flag) {
        if let Flag::Known(set) = flag {
            self.put_flag(set);
        }
    }

    pub(super) fn put_flag(&mut self, set: bool) {
        self.keep_number(set.into(), Slot::Home(Reg::FLAG));
    }
}
