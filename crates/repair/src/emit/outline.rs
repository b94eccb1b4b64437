//! An access as a function of its own. A rigid frame has no room to save a register, and the callee's frame has.

use super::{Emitted, Emitter, emit_body};
use crate::code::at;
use crate::plan::{Frame, Route, Shape};
use crate::program::{Access, Action, Block, End, Function, Kind, Step, entry_frame, moved};
use aliasproof_isa::{Address, Alu, Data, Op, Reg, RegSet};
use aliasproof_rules::Number;

impl Emitter<'_> {
    /// Calls a new function that makes the access of `step`, if it is one that can move there.
    pub(super) fn outline(&mut self, step: &Step, after: RegSet) -> Option<Emitted> {
        let (access, abi) = (step.access()?, self.abi);
        let route = self.context.policy.route(self.frame, step, &access);
        let (mut op, data) = (step.op(), moved(step.op(), at(Reg::ZERO, 0)));
        // The call changes the link register and the stack pointer, so another register stands in for either.
        let changed = data.reads().union(data.writes()).intersection(RegSet::of(&[abi.stack, abi.link])).iter().next();
        let can_move = !data.writes().contains(abi.stack) && matches!(route, Route::Rebuilt | Route::Spelled(_));
        (self.frame.shape == Shape::Rigid && can_move).then_some(())?;
        self.pinned = step.reads(abi).union(step.writes(abi)).with(abi.link);
        let mut stand_in = None;
        if let Some(changed) = changed {
            let (Op::Load { data, .. } | Op::Store { data, .. }) = &mut op else { return None };
            let (Data::Byte { reg, .. } | Data::Half { reg, .. } | Data::Word(reg)) = data else { return None };
            *reg = self.free(RegSet::EMPTY)?;
            stand_in = Some((*reg, changed));
        }
        Some(self.scope(|this| {
            if let Some((reg, changed)) = stand_in.filter(|_| access.stores) {
                this.code.copy(reg, changed);
                this.take(reg);
            }
            let (address, number) = this.address_for_callee(step, op, &access)?;
            let held = this.busy;
            this.pinned = this.pinned.union(op.writes());
            this.park(RegSet::of(&[abi.link]), step.writes(abi))?;
            let exit = after.union(this.busy.minus(held)).union(op.writes()).without(abi.link);
            let (action, stack) = (Action::Original(moved(op, address)), Number::Stack(0));
            this.call_alone(Step { action, number, stack, frame: entry_frame(abi), ..step.clone() }, exit)?;
            if let Some((reg, changed)) = stand_in.filter(|_| !access.stores) {
                this.code.copy(changed, reg);
            }
            Ok(())
        }))
    }

    /// How a callee finds the address of an access, and what it knows of it.
    fn address_for_callee(&mut self, step: &Step, op: Op, access: &Access) -> Emitted<(Address, Number)> {
        let Address { base, offset } = access.address;
        Ok(match (step.number, step.stack) {
            (Number::Stack(start), Number::Stack(depth)) if start >= depth && start % access.alignment as i32 == 0 => {
                (at(self.abi.stack, 0), Number::Stack(start - depth))
            }
            (Number::Known(address), _) if address % access.alignment == 0 => (at(Reg::ZERO, 0), step.number),
            // It gets no address in the frame but the one that it uses.
            _ if base == self.abi.link || step.frame.iter().any(|(reg, _)| *reg == base) => {
                let sum = self.pointer_register(op)?;
                self.code.calc(sum, Alu::Add, base, offset);
                (at(sum, 0), Number::Unknown)
            }
            _ => (access.address, Number::Unknown),
        })
    }

    /// Calls a new function that is `step`, and after which `exit` is live.
    fn call_alone(&mut self, step: Step, exit: RegSet) -> Emitted {
        let (context, label, origin) = (self.context, self.code.label(), step.address);
        let block = Block::new(origin, step.frame.clone(), vec![step], End::Return(self.abi.link));
        let function = Function::new(Kind::Original(origin), vec![block]);
        self.code.call(label, self.abi.link);
        self.out_of_line(label, |this| {
            let live = context.liveness.solve(&function, exit);
            let written = emit_body(context, this.code, &function, &Frame::empty(), &live, false);
            this.written.tally.merge(written.tally);
            this.written.callees.extend(written.callees);
            written.obstacles.first().map_or(Ok(()), |(_, reason)| Err(reason))
        })
    }
}
