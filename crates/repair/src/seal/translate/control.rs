//! Control registers, system calls, traps and calls to a debugger.
//!
//! The seal needs the trap vector and the trap's return address for itself, so the program's values of them live in
//! private memory.

use super::Site;
use crate::seal::flags;
use crate::seal::memory::Slot;
use crate::seal::plan::World;
use crate::seal::runtime::{Routine, Stop};
use crate::seal::stand::At;
use crate::seal::writer::Writer;
use aliasproof_isa::{Alu, Compare, Control, Isa, Op, Operand, Other, Reg, RegSet, Role, StatusChange};

/// OpenRISC's special registers of group 0 that a program may name by a register: the trap vector, the status, the
/// floating-point status, and what a trap saves.
const NAMED_SPECIALS: [u32; 6] = [11, 17, 20, 32, 48, 64];
/// The numbers of the other groups start here.
const FIRST_GROUP_BITS: u32 = 11;

/// The bit of RISC-V's trap vector that asks for neither the direct nor the vectored mode.
const OTHER_VECTOR_MODES: u32 = 2;

/// Start-up code does this to switch off what is off already, such as paging.
fn is_zeroing(access: Control) -> bool {
    access.change == StatusChange::Replace && matches!(access.src, Operand::Reg(Reg::ZERO) | Operand::Imm(0))
}

/// Whether the seal can make an access to a control register.
pub(in crate::seal) fn is_supported(isa: Isa, access: Control) -> bool {
    match isa.role(access) {
        _ if access.change == StatusChange::Keep => true,
        Role::TrapVector => isa.control_register(Role::TrapVector) == Some(access.number),
        Role::Redirecting => is_zeroing(access),
        _ => true,
    }
}

impl Writer<'_> {
    pub(super) fn control(&mut self, site: Site, access: Control) -> bool {
        let (regs, writes) = (self.regs, access.change != StatusChange::Keep);
        let is_machine = matches!(self.plan.world, World::Machine { .. });
        let needs_machine = access.index != Reg::ZERO || (writes && self.isa.role(access) == Role::TrapVector);
        if !is_supported(self.isa, access) || (needs_machine && !is_machine) {
            return self.unsupported();
        }
        if writes && self.isa.role(access) == Role::Redirecting {
            self.read_control(regs.value, access.number);
            self.unless((Compare::Eq, regs.value, Reg::ZERO), self.labels.plain, |w| w.stop(Stop::Unsupported));
            self.forget_clean();
            self.deliver(site, access.dst);
            return true;
        }
        if access.index == Reg::ZERO && !self.plan.private.has(Slot::Control(access.number)) {
            if let (true, true, Operand::Reg(src)) = (writes, access.holds_flags, access.src) {
                let status = self.fetch(src, regs.value);
                self.adopt_flags(status);
            }
            let reads = if writes { RegSet::EMPTY } else { flags::uses(self.survey, site.address).0 };
            return self.renamed(site, reads, RegSet::EMPTY);
        }
        let operand = if access.index == Reg::ZERO { regs.address } else { regs.value };
        match access.src {
            _ if !writes => {}
            Operand::Reg(src) => self.fetch_into(operand, src),
            Operand::Imm(number) => self.constant(operand, number),
        }
        if access.index == Reg::ZERO {
            self.kept_control(access.number, access.change);
        } else {
            let index = self.fetch(access.index, regs.address);
            self.calc(Alu::Or, regs.address, index, access.number);
            self.call(Routine::Special { writes });
            self.forget_clean();
        }
        self.deliver(site, access.dst);
        true
    }

    /// Gives `value` the program's value of a control register, and then changes that by `address`.
    fn kept_control(&mut self, number: u32, change: StatusChange) {
        let (new, old, cell) = (self.regs.address, self.regs.value, self.regs.cell);
        // It faults where the program lacks the privilege.
        self.read_control(cell, number);
        self.recall(old, Slot::Control(number));
        match change {
            StatusChange::Keep => return,
            StatusChange::Replace => {}
            StatusChange::Set => self.calc(Alu::Or, new, new, old),
            StatusChange::Clear => {
                self.calc(Alu::And, new, new, old);
                self.calc(Alu::Xor, new, new, old);
            }
        }
        let is_vector = self.isa.control_register(Role::TrapVector) == Some(number);
        match self.isa {
            Isa::RiscV(_) if self.isa.usual_return_registers().contains(&number) => {
                self.calc(Alu::And, new, new, self.isa.alignment().wrapping_neg());
            }
            Isa::RiscV(_) if is_vector => {
                self.if_any(new, OTHER_VECTOR_MODES, self.labels.plain, |w| w.stop(Stop::Unsupported));
                self.forget_clean();
            }
            // Only these bits of `EBase` can be written.
            Isa::Mips(_) if is_vector => {
                self.calc(Alu::Xor, new, new, old);
                self.calc_number(Alu::And, new, new, 0x3fff_f000, cell);
                self.calc(Alu::Xor, new, new, old);
            }
            _ => {}
        }
        if is_vector {
            let vectors = self.routine(Routine::Vectors);
            self.asm.address(cell, vectors);
            self.write_control(number, cell);
        }
        self.keep(new, Slot::Control(number));
    }

    pub(in crate::seal) fn write_special(&mut self, writes: bool) {
        let (regs, inside) = (self.regs, self.labels.routine);
        let access = |index: Reg, number: u32| {
            let (dst, src) = if writes { (Reg::ZERO, regs.value) } else { (regs.value, Reg::ZERO) };
            let change = if writes { StatusChange::Replace } else { StatusChange::Keep };
            let holds_flags = true;
            Op::Other(Other::Control(Control { dst, number, index, change, src: src.into(), holds_flags }))
        };
        self.calc(Alu::And, regs.address, regs.address, 0xffff);
        for number in NAMED_SPECIALS {
            self.constant(regs.cell, number);
            self.unless((Compare::Ne, regs.address, regs.cell), inside, |w| {
                let is_status = w.isa.control_register(Role::Status) == Some(number);
                if w.plan.private.has(Slot::Control(number)) {
                    w.copy(regs.address, regs.value);
                    w.kept_control(number, if writes { StatusChange::Replace } else { StatusChange::Keep });
                    return w.return_committed();
                }
                match (is_status, writes) {
                    (true, true) => w.adopt_flags(regs.value),
                    (true, false) => w.load_flags(flags::FLAGS),
                    _ => {}
                }
                w.constant(regs.cell, number);
                w.asm.op(access(regs.cell, 0));
                w.return_committed();
            });
        }
        // Masks show the validator that a write is to no register that moves control.
        for bits in (FIRST_GROUP_BITS..16).rev().filter(|_| writes) {
            self.constant(regs.cell, 1 << bits);
            self.unless((Compare::LtUnsigned, regs.address, regs.cell), inside, |w| {
                w.bounded(regs.cell, regs.address, (0, bits), 0, regs.back);
                w.asm.op(access(regs.cell, 1 << bits));
                w.return_committed();
            });
        }
        if writes {
            return self.stop(Stop::Unsupported);
        }
        self.asm.op(access(regs.address, 0));
        self.return_committed();
    }

    /// A system call, a trap, or a return from one. It says whether control goes on.
    pub(super) fn exception(&mut self, site: Site) -> bool {
        let (op, is_machine) = (site.instruction.op, matches!(self.plan.world, World::Machine { .. }));
        let bytes = self.survey.image.bytes_from(site.address);
        match op {
            Op::ExceptionReturn
                if is_machine && self.isa.return_registers(bytes) == self.isa.usual_return_registers() =>
            {
                self.call(Routine::TrapReturn);
                self.unsupported()
            }
            Op::ExceptionReturn => self.unsupported(),
            Op::SystemCall if !is_machine => {
                self.keep_number(site.address, Slot::Noted);
                self.go_to_routine(Routine::Gate);
                false
            }
            _ => {
                self.asm.pin();
                let goes_on = self.renamed(site, RegSet::EMPTY, RegSet::EMPTY);
                // A handler comes back by the map. Only a debugger or a host goes on here.
                self.set_constants();
                self.forget_facts();
                goes_on
            }
        }
    }

    /// The call's instructions stay together, and in one page.
    pub(super) fn semihosting(&mut self, address: u32, next: u32) {
        let bytes = &self.survey.image.bytes_from(address)[..(next - address) as usize];
        if bytes.len() > 4 {
            self.asm.align(16);
        }
        for (word, address) in bytes.as_chunks().0.iter().zip((address..).step_by(4)) {
            self.stand(At::Old(address));
            self.asm.word(*word, Op::SystemCall);
        }
        self.stand(At::Old(next));
        self.set_constants();
        self.translation.held = None;
        self.forget_facts();
    }
}
