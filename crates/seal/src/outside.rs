//! **The rule.** Control comes from outside only at an *entry*, a landing that assumes nothing: at the start, at a
//! trap's vector, or at a signal's handler. So the code installs no other vector or handler, and never asks Linux to
//! return from a signal. After a system call, and after a return from a trap, nothing is known of any register.

use crate::pass::Pass;
use crate::state::{Recent, State};
use crate::verdict::{Cause, Reliance, require};
use crate::{Numbers, Value, handlers, vectors};
use aliasproof_isa::{Control, Op, Other, Reg, Role, StatusChange};

impl Pass<'_> {
    fn check_entry(&self, target: Value) -> Result<(), Cause> {
        self.land(&State::unknown(0), target).map_err(|_| Cause::Entry)
    }

    /// The start, the declared entries, and each fixed vector at which the file has code.
    pub fn check_entries(&self) -> Result<(), Cause> {
        let has_code = |address: &u32| self.image.segment(*address).is_some_and(|segment| segment.executable);
        let start = self.image.entry.ok_or(Cause::Entry)?;
        let fixed = vectors(self.image.isa).fixed_addresses().filter(has_code).collect::<Vec<_>>();
        let mut entries = [start].into_iter().chain(self.declarations.entries.iter().copied()).chain(fixed);
        entries.try_for_each(|address| self.check_entry(Value::constant(address)))
    }

    pub fn control_register(&self, state: &mut State, access: Control) -> Result<(), Cause> {
        if access.change == StatusChange::Keep {
            return Ok(());
        }
        let isa = self.image.isa;
        if access.index != Reg::ZERO {
            let chosen = self.recipe.numbers(state.get(access.index));
            let role =
                |index: u32| isa.role(Control { number: (access.number | index) & 0xffff, index: Reg::ZERO, ..access });
            let harmless = |index| !matches!(role(index), Role::TrapVector | Role::Redirecting);
            state.returns = [Value::ANY; 2];
            return require(chosen.free <= 0xffff && chosen.members().all(harmless), Cause::Entry);
        }
        let value = if access.change == StatusChange::Replace { state.operand(access.src) } else { Value::ANY };
        match isa.role(access) {
            Role::TrapVector => {
                let (vectors, base) = (vectors(isa), self.recipe.numbers(value).exact().ok_or(Cause::Entry)?);
                require(base % vectors.alignment == 0 && vectors.bases.contains(&base), Cause::Entry)?;
                vectors.offsets.iter().try_for_each(|offset| self.check_entry(Value::constant(base + offset)))
            }
            Role::TrapReturn => {
                let position =
                    self.image.isa.usual_return_registers().iter().position(|number| *number == access.number);
                position.iter().for_each(|position| state.returns[*position] = value);
                Ok(())
            }
            Role::Redirecting | Role::Unknown => Err(Cause::Entry),
            Role::Scratch | Role::Status | Role::Cause | Role::Other => Ok(()),
        }
    }

    /// It goes to a landing, or to no code of the seal.
    pub fn return_from_trap(&mut self, state: &State, address: u32) -> Result<(), Cause> {
        let registers = self.image.isa.usual_return_registers();
        let usual = self.image.isa.return_registers(self.image.bytes_from(address)) == registers;
        require(usual && !registers.is_empty(), Cause::Instruction)?;
        for target in &state.returns[..registers.len()] {
            if self.is_outside(self.recipe.numbers(*target)) {
                self.rely_on(Reliance::OutsideCode);
            } else {
                self.land(&State::unknown(state.ready), *target)?;
            }
        }
        Ok(())
    }

    fn is_outside(&self, targets: Numbers) -> bool {
        let claims = self.recipe.claims;
        let code = claims.code.iter().map(|stretch| (stretch.start, stretch.end()));
        let table = claims.canon.iter().map(|canon| canon.table);
        let mut sealed = code.chain(table.map(|table| (table.base, u64::from(table.base) + u64::from(table.free) + 8)));
        targets.last().is_some_and(|last| sealed.all(|(start, end)| last < start || end <= targets.base.into()))
    }

    pub fn system_call(&mut self, state: &mut State) -> Result<(), Cause> {
        let (abi, handlers) = (&self.image.isa.abi().system_call, handlers(self.image.isa));
        let screened = |reg: Reg| state.get(reg) == Value::Screened(handlers.calls.len() as u8);
        match self.recipe.numbers(state.get(abi.number)).exact() {
            _ if self.has_no_kernel() || screened(abi.number) => {}
            Some(number) if !handlers.calls.contains(&number) => {}
            Some(number) if Some(number) == handlers.indirect && screened(abi.arguments[0]) => {}
            Some(number) if number == handlers.calls[0] => self.check_action(state, abi.arguments[1])?,
            _ => return Err(Cause::Entry),
        }
        self.leave_and_come_back(state);
        Ok(())
    }

    /// The record that `rt_sigaction` gets is null, or has just been given the default, `SIG_IGN` or an entry.
    fn check_action(&self, state: &State, record: Reg) -> Result<(), Cause> {
        let record = self.recipe.numbers(state.get(record)).exact().ok_or(Cause::Entry)?;
        match state.recent {
            _ if record == 0 => Ok(()),
            Recent::Stored(address, handler)
                if address == record.wrapping_add(handlers(self.image.isa).handler_offset) =>
            {
                let is_no_code = self.recipe.numbers(handler).within(Numbers { base: 0, free: 1 });
                if is_no_code { Ok(()) } else { self.check_entry(handler) }
            }
            _ => Err(Cause::Entry),
        }
    }

    /// A program whose first instruction reads the status register cannot start as a Linux process.
    fn has_no_kernel(&self) -> bool {
        let first = self.image.entry.and_then(|entry| self.image.instruction(entry)).map(|instruction| instruction.op);
        matches!(first, Some(Op::Other(Other::Control(access))) if self.image.isa.role(access) == Role::Status)
    }

    pub fn leave_and_come_back(&mut self, state: &mut State) {
        self.rely_on(Reliance::SystemCall);
        *state = State::unknown(state.ready);
    }
}
