//! The rules for control registers and returns from traps.
//!
//! A write to the trap vector is of a constant, and each address that traps can then go to is an entry of the program.
//! The register that a return from a trap goes through gets only constants, each just before such a return, which is then
//! a `goto`. Any other return of the usual kind *resumes* what a trap interrupted, and `whole/handlers` says where it
//! may stand. No trap comes in such code, so there a scratch register gives back a copy of what was written to it.

use super::Walk;
use crate::{Rule, Transfer, Value};
use aliasproof_isa::{Control, Reg, RegSet, Role, StatusChange};

impl Walk<'_> {
    /// If `access` reads what the function has left in a scratch register, gives the register that gets it, and that.
    pub(super) fn control(&mut self, access: Control) -> Option<(Reg, Value)> {
        let parked = self.state.parked.filter(|(number, _)| *number == access.number && access.index == Reg::ZERO);
        if access.change != StatusChange::Keep {
            self.write_control(access);
        }
        parked.filter(|_| access.dst != Reg::ZERO).map(|(_, value)| (access.dst, value))
    }

    fn write_control(&mut self, access: Control) {
        let (isa, site, value) = (self.program.image.isa, self.site, self.operand(access.src));
        let number = self.trace.values.number(value).known().filter(|_| access.change == StatusChange::Replace);
        match (isa.role(access), number) {
            (Role::TrapVector, Some(base)) if let Some(vectors) = isa.trap_entries(base) => {
                self.trace.traps.vectors.extend(vectors);
            }
            (Role::TrapVector | Role::Redirecting | Role::Unknown, _) => self.fault(Rule::KnownTrapVector),
            (Role::TrapReturn, Some(address)) => self.trap_returns.push((access.number, address, site)),
            (Role::TrapReturn, _) => self.fault(Rule::KnownTrapReturn),
            (Role::Scratch, _) => {
                self.state.parked = (access.change == StatusChange::Replace).then_some((access.number, value));
            }
            (Role::Status | Role::Cause | Role::Other, _) => {}
        }
    }

    pub(super) fn exception_return(&mut self) {
        let (image, site) = (self.program.image, self.site);
        let (through, mut targets) = (image.isa.return_registers(image.bytes_from(site)), Vec::new());
        for register in through {
            let written = self.trap_returns.iter().rfind(|(number, ..)| number == register);
            targets.extend(written.map(|(_, address, _)| *address));
        }
        self.trap_returns.retain(|(number, ..)| !through.contains(number));
        if !targets.is_empty() {
            // The status comes back from its saved copy, with the flags in it.
            self.state.lose_special(RegSet::of(&[Reg::FLAG, Reg::CARRY]));
        }
        targets.iter().for_each(|address| self.edge(*address));
        if targets.len() == through.len() && !targets.is_empty() {
            self.trace.traps.goto = Some(site);
            return self.trace.transfers.push((site, Transfer::Goto(targets)));
        }
        if through != image.isa.usual_return_registers() {
            return self.unresolved(Rule::KnownTrapReturn);
        }
        self.check_stack_restored();
        self.leave_litter();
        self.trace.traps.resumes = Some(site);
        let is_kept = |held, given| held == given || self.unparked.contains(&(held, given));
        let changed = RegSet::ALL.iter().filter(|reg| !is_kept(self.state.get(*reg), Value::entry(*reg))).collect();
        self.trace.traps.changed = self.trace.traps.changed.union(changed);
        self.trace.transfers.push((site, Transfer::Return));
    }

    /// The block at hand has ended.
    pub(super) fn check_trap_return_used(&mut self) {
        for (.., site) in std::mem::take(&mut self.trap_returns) {
            self.site = site;
            self.fault(Rule::KnownTrapReturn);
        }
    }
}
