//! Atomic accesses. On one processor, a translation that a trap makes start again is atomic as it is.

use super::Site;
use super::reach::Way;
use crate::seal::memory::Slot;
use crate::seal::runtime::{Accessor, Part, Routine};
use crate::seal::writer::Writer;
use aliasproof_isa::{Address, Alu, Combine, Compare, Data, Op, Reg};

impl Writer<'_> {
    pub(super) fn atomic(&mut self, site: Site) -> bool {
        self.forget_clean();
        match site.instruction.op {
            Op::LoadLinked { dst, address } => {
                let reserved = self.address_in(address, 0);
                self.keep(reserved, Slot::Reservation);
                return self.access(site, Data::Word(dst), address, false, None);
            }
            Op::StoreConditional { src, address, status, success } => {
                self.store_conditional(site, src, address, status, success)
            }
            Op::Atomic { dst, src, address, combine } => self.combine_in_memory(site, (dst, src), address, combine),
            _ => return self.unsupported(),
        }
        true
    }

    /// A trap drops the reservation, so that this fails when it starts again.
    fn store_conditional(&mut self, site: Site, src: Reg, address: Address, status: Reg, success: u32) {
        let (regs, done) = (self.regs, self.asm.spot(self.labels.plain));
        self.set_address(address, 0);
        self.recall(regs.link, Slot::Reservation);
        let nowhere = self.nowhere(regs.value);
        self.keep(nowhere, Slot::Reservation);
        self.constant(regs.value, success ^ 1);
        (status == Reg::FLAG).then(|| self.put_flag(false));
        self.asm.pin();
        self.branch(Compare::Ne, regs.link, regs.address, done);
        (status == Reg::FLAG).then(|| self.put_flag(true));
        self.fetch_into(regs.value, src);
        self.call(Routine::Access(Accessor::StoreThenSet(success)));
        self.asm.place(done);
        self.deliver(site, if status == Reg::FLAG { Reg::ZERO } else { status });
    }

    fn combine_in_memory(&mut self, site: Site, (dst, src): (Reg, Reg), address: Address, combine: Combine) {
        let regs = self.regs;
        let (alu, keeps_old) = match combine {
            Combine::Swap => (None, None),
            Combine::Add => (Some(Alu::Add), None),
            Combine::And => (Some(Alu::And), None),
            Combine::Or => (Some(Alu::Or), None),
            Combine::Xor => (Some(Alu::Xor), None),
            Combine::Min => (None, Some(Compare::Lt)),
            Combine::Max => (None, Some(Compare::Ge)),
            Combine::MinUnsigned => (None, Some(Compare::LtUnsigned)),
            Combine::MaxUnsigned => (None, Some(Compare::GeUnsigned)),
        };
        if site.fast && self.plan.clears.is_none() && keeps_old.is_none() {
            self.reach(site, Way { part: Part::Word, is_store: true, address, beyond: 0, is_for_part: false }, None);
            self.load(regs.value, regs.cell, 0);
            let operand = self.fetch(src, regs.back);
            alu.into_iter().for_each(|alu| self.calc(alu, regs.back, regs.value, operand));
            self.store(if alu.is_some() { regs.back } else { operand }, regs.cell, 0);
            return self.deliver(site, dst);
        }
        self.set_address(address, 0);
        self.call(Routine::Access(Accessor::Load(Part::Word)));
        let operand = self.fetch(src, regs.link);
        match (alu, keeps_old) {
            (Some(alu), _) => self.calc(alu, regs.value, regs.value, operand),
            (_, Some(compare)) => {
                self.unless((compare, regs.value, operand), self.labels.plain, |w| w.copy(regs.value, operand))
            }
            _ => self.copy(regs.value, operand),
        }
        self.set_address(address, 0);
        self.call(Routine::Access(Accessor::Exchange));
        self.deliver(site, dst);
    }
}
