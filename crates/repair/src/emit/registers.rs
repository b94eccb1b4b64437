//! Registers for the added instructions: free ones where there are any, and else lent ones that wait in the frame.

use super::{Emitted, Emitter};
use crate::code::Label;
use aliasproof_isa::{Compare, Operand, Reg, RegSet};

const NO_REGISTER: &str = "every register is in use, and the frame has no room to save one";

/// Where a register's value waits until the end of the present scope.
#[derive(Clone, Copy)]
pub(super) enum Loan {
    Moved {
        reg: Reg,
        to: Reg,
    },
    Spilled {
        reg: Reg,
        slot: usize,
    },
    /// The flag, as 0 or 1 in this register.
    Flag(Reg),
}

impl Emitter<'_> {
    /// Runs `write`, and then gives back the registers that it took.
    pub(super) fn scope<T>(&mut self, write: impl FnOnce(&mut Self) -> Emitted<T>) -> Emitted<T> {
        let (busy, pinned, loans) = (self.busy, self.pinned, self.loans.len());
        let result = write(self);
        let repaid = self.repay(loans);
        self.loans.truncate(loans);
        (self.busy, self.pinned) = (busy, pinned);
        repaid.and(result)
    }

    /// Restores the registers of all loans but the first `kept`.
    pub(super) fn repay(&mut self, kept: usize) -> Emitted {
        for index in (kept..self.loans.len()).rev() {
            match self.loans[index] {
                Loan::Moved { reg, to } => self.code.copy(reg, to),
                Loan::Spilled { reg, slot } => self.load_private(reg, self.room.spill(slot))?,
                Loan::Flag(reg) => self.code.regs(Reg::FLAG, aliasproof_isa::Alu::Set(Compare::Ne), reg, Reg::ZERO),
            }
        }
        Ok(())
    }

    /// The general registers that the repair may use in this function.
    fn usable(&self) -> RegSet {
        let fixed = self.abi.reserved.with(self.abi.stack).union(self.room.copy.into_iter().collect());
        RegSet::span(Reg(1), Reg(31)).minus(fixed)
    }

    /// A register outside `avoided` that holds nothing. The rebuilder's output comes first, which saves a copy.
    pub(super) fn free(&self, avoided: RegSet) -> Option<Reg> {
        let free = self.usable().minus(self.busy).minus(self.pinned).minus(avoided);
        let output = self.context.rebuilder.map(|rebuilder| rebuilder.registers.output);
        output.filter(|output| free.contains(*output)).or_else(|| free.iter().next())
    }

    /// Takes a register that holds nothing, for the present scope.
    pub(super) fn take_free(&mut self) -> Emitted<Reg> {
        let reg = self.free(RegSet::EMPTY).ok_or(NO_REGISTER)?;
        Ok(self.take(reg))
    }

    pub(super) fn take(&mut self, reg: Reg) -> Reg {
        (self.busy, self.pinned) = (self.busy.with(reg), self.pinned.with(reg));
        reg
    }

    /// Frees the temporaries that were taken since only `held` was busy. None of `named` is lent again.
    pub(super) fn release_since(&mut self, held: RegSet, named: RegSet) {
        let holder = |loan: &Loan| match *loan {
            Loan::Moved { to: reg, .. } | Loan::Flag(reg) => Some(reg),
            Loan::Spilled { .. } => None,
        };
        let dead = self.busy.minus(held).minus(self.loans.iter().filter_map(holder).collect());
        (self.busy, self.pinned) = (self.busy.minus(dead), self.pinned.minus(dead.minus(named)));
    }

    /// Takes a register for the present scope.
    pub(super) fn borrow(&mut self) -> Emitted<Reg> {
        self.take_free().or_else(|_| {
            // The rebuilder's own registers may have to be saved anyway.
            let lenders = self.usable().minus(self.pinned);
            let own = self.context.rebuilder.map_or(RegSet::EMPTY, |rebuilder| rebuilder.registers.all());
            let reg = lenders.intersection(own).iter().chain(lenders.iter()).next().ok_or(NO_REGISTER)?;
            self.spill(reg)?;
            Ok(self.take(reg))
        })
    }

    fn spill(&mut self, reg: Reg) -> Emitted {
        if !self.room.may_spill {
            return Err(NO_REGISTER);
        }
        let slot = self.loans.iter().filter(|loan| matches!(loan, Loan::Spilled { .. })).count();
        self.spills_needed = self.spills_needed.max(slot + 1);
        self.store_private(reg, self.room.spill(slot))?;
        self.loans.push(Loan::Spilled { reg, slot });
        Ok(())
    }

    /// Keeps the values of the busy ones among `changed` safe until the end of the present scope.
    pub(super) fn park(&mut self, changed: RegSet, dead: RegSet) -> Emitted {
        for reg in changed.intersection(self.busy).minus(dead).iter() {
            match self.free(changed) {
                Some(to) => {
                    self.code.copy(to, reg);
                    self.take(to);
                    self.loans.push(Loan::Moved { reg, to });
                }
                None => self.spill(reg)?,
            }
        }
        Ok(())
    }

    /// Makes sure that comparisons can be made in the present scope.
    pub(super) fn park_flag(&mut self) -> Emitted {
        if self.busy.contains(Reg::FLAG) {
            let (reg, set): (Reg, Label) = (self.borrow()?, self.code.label());
            self.code.constant(reg, 1);
            self.code.branch(Compare::Ne, Reg::FLAG, Operand::Reg(Reg::ZERO), None, set);
            self.code.constant(reg, 0);
            self.code.place(set);
            self.busy = self.busy.without(Reg::FLAG);
            self.loans.push(Loan::Flag(reg));
        }
        Ok(())
    }
}
