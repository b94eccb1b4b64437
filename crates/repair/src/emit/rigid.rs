//! The stack pointer of a rigid frame, which is rebuilt when it moves.

use super::{Emitted, Emitter};
use crate::program::{Action, End, FunctionId, Step};
use aliasproof_isa::{Alu, Compare, Data, Op, Operand, Reg, RegSet};
use aliasproof_rules::Number;

impl Emitter<'_> {
    /// The preserved register that most often holds a known address in the frame, and what it holds at `step`.
    fn frame_pointer(&self, step: &Step) -> Option<(Reg, i32)> {
        let known =
            |held: &(Reg, Number)| if let Number::Stack(height) = held.1 { Some((held.0, height)) } else { None };
        let is_kept = |reg| reg != self.abi.stack && self.abi.preserved.contains(reg) && self.busy.contains(reg);
        let points = |held: &(Reg, i32)| {
            self.function.steps().filter(|step| step.frame.contains(&(held.0, Number::Stack(held.1)))).count()
        };
        step.frame.iter().filter_map(known).filter(|(reg, _)| is_kept(*reg)).max_by_key(points)
    }

    /// Gives `callee` a rebuilt stack pointer after an `alloca`, if it needs one.
    pub(super) fn prepare_stack(&mut self, call: &Step, callee: FunctionId) -> Emitted {
        if matches!(call.stack, Number::Below(_)) && self.context.frames[callee].needs_rebuilt_stack {
            self.rebuild(self.abi.stack, self.abi.stack, 0, RegSet::EMPTY)?;
        }
        Ok(())
    }

    /// `step` writes the stack pointer.
    pub(super) fn move_stack(&mut self, step: &Step) -> Emitted {
        let stack = self.abi.stack;
        let leaves = || self.function.blocks.iter().any(|block| matches!(block.end, End::Leave(_)));
        match (step.op(), self.frame_pointer(step).filter(|_| !leaves())) {
            (Op::Copy { src, .. }, Some(pointer)) if src != pointer.0 => self.restore_stack(step, src, pointer),
            (Op::Load { address, .. }, Some(pointer)) => {
                self.take(pointer.0);
                let earlier = self.borrow()?;
                let load =
                    Step { action: Action::New(Op::Load { data: Data::Word(earlier), address }), ..step.clone() };
                self.scope(|this| load.access().map_or(Ok(()), |access| this.access(&load, &access, None)))?;
                self.restore_stack(step, earlier, pointer)
            }
            // As in `longjmp`: whoever saved it needs it back as it was.
            (Op::Load { .. }, None) => step.access().map_or(Ok(()), |access| self.access(step, &access, None)),
            // Few registers may be free at an `alloca`, so the rebuilder waits for a call that needs it.
            (Op::Calc { alu: Alu::Sub, left, right, .. }, _) if matches!(step.result, Number::Below(_)) => {
                let (lowered, mask) = (self.borrow()?, self.borrow()?);
                self.code.calc(lowered, Alu::Sub, left, right);
                self.code.constant(mask, !3);
                self.code.regs(stack, Alu::And, lowered, mask);
                Ok(())
            }
            (op, _) => {
                self.restate(step, op);
                self.rebuild(stack, stack, 0, RegSet::EMPTY)
            }
        }
    }

    /// At the end of a variable-length array's life, an `earlier` stack pointer comes back from a slot, where pointers
    /// can change it for all that the rules know. So it is tested, and made again from the frame pointer.
    fn restore_stack(&mut self, step: &Step, earlier: Reg, (pointer, height): (Reg, i32)) -> Emitted {
        self.take(pointer);
        let new = self.borrow()?;
        if let Number::Stack(depth) = step.result {
            self.code.add(new, pointer, depth - height, new);
        } else {
            let carved = |step: &Step| if let Number::Below(depth) = step.stack { Some(depth) } else { None };
            let highest = step.result.height().or_else(|| self.function.steps().filter_map(carved).max());
            self.code.add(
                new,
                pointer,
                highest.ok_or("the stack pointer gets a value that is not known")? - height,
                new,
            );
            self.scope(|this| {
                this.park_flag()?;
                let (distance, fits) = (this.borrow()?, this.code.label());
                this.code.branch(Compare::LeUnsigned, earlier, Operand::Reg(new), Some(distance), fits);
                this.code.trap();
                this.code.place(fits);
                this.code.regs(distance, Alu::Sub, new, earlier);
                this.code.regs(new, Alu::Sub, new, distance);
                Ok(())
            })?;
        }
        self.rebuild(self.abi.stack, new, 0, RegSet::of(&[new]))
    }
}
