//! The new frame: its layout, the ways to its slots, and how it is made and left.
//!
//! From the new stack pointer up lie the old frame, the entry stack pointer, the cells and the spill slots.

use super::{Context, Emitted, Emitter};
use crate::code::at;
use crate::plan::{Frame, Shape};
use crate::program::{End, Function, Local, Step};
use crate::report::Work;
use aliasproof_isa::{Address, Alu, Op, Reg, RegSet};
use aliasproof_rules::Number;

/// A callee that is given the address of the stack arguments may copy a block of them, though none were passed. So many
/// bytes are left for it.
const SPARE_ARGUMENTS: i32 = 64;

fn lends_arguments(context: &Context, function: &Function) -> bool {
    let arguments = RegSet::of(context.program.isa.abi().arguments);
    function.calls().any(|(step, callee)| {
        let passed = arguments.intersection(context.liveness.used_by(callee));
        step.frame.iter().any(|(reg, number)| passed.contains(*reg) && number.height() >= Some(0))
    })
}

/// Offsets count from the new stack pointer.
pub(super) struct Room {
    /// The bytes between the entry stack pointer and the new one.
    pub size: i32,
    /// The register that holds the entry stack pointer, except during a call.
    pub copy: Option<Reg>,
    /// The slot that holds it.
    saved: Option<i32>,
    cells: i32,
    spills: i32,
    pub may_spill: bool,
}

impl Room {
    pub fn new(
        context: &Context,
        function: &Function,
        frame: &Frame,
        live: &Local,
        cells: usize,
        spills: usize,
    ) -> Room {
        let abi = context.program.isa.abi();
        let mut room =
            Room { size: 0, copy: None, saved: None, cells: 0, spills: 0, may_spill: frame.shape == Shape::Fixed };
        let words = (cells + spills) as i32;
        let reaches_above = frame.highest_anchor >= Some(0);
        if frame.shape == Shape::Rigid
            || frame.bottom == 0 && words == 0 && !frame.gives_rebuilt_stack && !reaches_above
        {
            return room;
        }
        let leaves =
            function.blocks.iter().any(|block| matches!(block.end, End::Return(_) | End::Tail(_) | End::Leave(_)));
        let is_incoming = |step: &Step| step.access().is_some() && matches!(step.number, Number::Stack(0..));
        let reads_directly = !context.policy.is_canonical() && function.steps().any(is_incoming);
        let own = context.rebuilder.map_or(RegSet::EMPTY, |rebuilder| rebuilder.registers.all());
        let taken =
            function.mentioned(abi).union(live.anywhere(function)).union(abi.reserved).union(own).with(abi.link);
        let spare = RegSet::span(Reg(1), Reg(31)).minus(taken).iter().next();
        // A saved stack pointer also shows where the objects of a shared frame end.
        let must_save = frame.shared && frame.shape == Shape::Fixed
            || (leaves || reads_directly) && (spare.is_none() || function.calls().next().is_some());
        room.copy = spare.filter(|_| reads_directly || leaves && !must_save);
        let mut end = -frame.bottom;
        if must_save {
            end += frame.highest_anchor.map_or(0, |anchor| (anchor + 4).max(0) & !3);
            end += if lends_arguments(context, function) { SPARE_ARGUMENTS } else { 0 };
            room.saved = Some(end);
            end += 4;
        }
        (room.cells, room.spills) = (end, end + 4 * cells as i32);
        let gap = (end + 4 * words + frame.bottom) as u32;
        room.size = gap.next_multiple_of(abi.stack_alignment) as i32 - frame.bottom;
        room
    }

    pub fn cell(&self, index: usize) -> i32 {
        self.cells + 4 * index as i32
    }

    pub fn spill(&self, index: usize) -> i32 {
        self.spills + 4 * index as i32
    }
}

impl Emitter<'_> {
    /// The one calculation of `offset` from `base`. If that is far, `scratch` gives a register for it.
    fn reach(&mut self, base: Reg, offset: i32, scratch: impl FnOnce(&mut Self) -> Emitted<Reg>) -> Emitted<Address> {
        // An access at offset 0 from a rebuilt stack pointer would be canonical, and the slot no longer private.
        let is_rebuilt = self.frame.gives_rebuilt_stack || self.frame.shape == Shape::Rigid;
        if offset == 0 && is_rebuilt && self.context.policy.is_canonical() {
            let reg = scratch(self)?;
            self.code.imm(reg, Alu::Add, base, 4);
            return Ok(at(reg, -4));
        }
        if self.code.is_near(offset) {
            return Ok(at(base, offset));
        }
        let (reg, (upper, lower)) = (scratch(self)?, self.code.isa.split(offset as u32));
        self.code.constant(reg, upper);
        self.code.regs(reg, Alu::Add, base, reg);
        Ok(at(reg, lower))
    }

    pub(super) fn load_private(&mut self, dst: Reg, offset: i32) -> Emitted {
        let stack = self.abi.stack;
        let address = self.reach(stack, offset, |this| if dst == stack { this.take_free() } else { Ok(dst) })?;
        self.code.load(dst, address);
        Ok(())
    }

    pub(super) fn store_private(&mut self, src: Reg, offset: i32) -> Emitted {
        let no_scratch = "every register is in use, and the frame is too large to reach without one";
        let address = self.reach(self.abi.stack, offset, |this| this.free(RegSet::of(&[src])).ok_or(no_scratch))?;
        self.code.store(src, address);
        Ok(())
    }

    /// The one calculation of the slot at `start`, for an access by `step`.
    pub(super) fn slot(&mut self, step: &Step, start: i32) -> Emitted<Address> {
        let stack = self.abi.stack;
        if self.frame.shape == Shape::Rigid {
            let depth = self.frame.saves.get(&(start & !3)).copied().ok_or("the slot belongs to no saved register")?;
            if step.stack == Number::Stack(depth) {
                return self.reach(stack, start - depth, Self::borrow);
            }
            let known = |(reg, number): &(Reg, Number)| {
                if let Number::Stack(height) = number { Some((*reg, *height)) } else { None }
            };
            let base = step.access().map(|access| access.address.base);
            let (from, height) = step
                .frame
                .iter()
                .filter_map(known)
                .find(|(reg, _)| Some(*reg) == base)
                .ok_or("the slot has no known base")?;
            let then = self.borrow()?;
            self.rebuild(then, from, depth - height, RegSet::EMPTY)?;
            return self.reach(then, start - depth, Self::borrow);
        }
        if start < 0 {
            return self.reach(stack, start - self.frame.bottom, Self::borrow);
        }
        let entry = match (self.room.copy, self.room.saved) {
            (Some(copy), _) => copy,
            (None, Some(saved)) => {
                let reg = self.borrow()?;
                self.load_private(reg, saved)?;
                reg
            }
            (None, None) => stack,
        };
        self.reach(entry, start, Self::borrow)
    }

    /// How far `start` lies from the new stack pointer of a fixed frame.
    pub(super) fn distance(&self, start: i32) -> i32 {
        if start < 0 { start - self.frame.bottom } else { start + self.room.size }
    }

    pub(super) fn prologue(&mut self, is_root: bool) -> Emitted {
        let (stack, size) = (self.abi.stack, self.room.size);
        let may_spill = std::mem::take(&mut self.room.may_spill);
        let result = self.make_frame(stack, size, is_root);
        self.room.may_spill = may_spill;
        result?;
        for &word in &self.frame.whole_words {
            self.store_private(Reg::ZERO, word - self.frame.bottom)?;
            self.count(Work::SlotCleared);
        }
        Ok(())
    }

    fn make_frame(&mut self, stack: Reg, size: i32, is_root: bool) -> Emitted {
        if is_root && self.frame.needs_rebuilt_stack {
            self.rebuild(stack, stack, 0, RegSet::EMPTY)?;
        }
        match self.frame.shape {
            Shape::Tight if self.room.saved.is_some() => {
                return Err("the frame has no room for the entry stack pointer");
            }
            Shape::Rigid if self.frame.below_stack.is_some() && self.context.policy.is_canonical() => {
                return Err("the function uses memory below its stack pointer, and its frame cannot be laid out anew");
            }
            Shape::Rigid if self.frame.needs_rebuilt_stack => self.count(Work::Frame),
            _ => {}
        }
        if size == 0 {
            return Ok(());
        }
        self.count(Work::Frame);
        let is_kept = self.room.copy.is_some() || self.room.saved.is_some();
        let copy = self.room.copy.or_else(|| self.take_free().ok());
        // With no free register, as in an interrupt handler, one waits just below the stack pointer.
        let lent = copy.is_none().then_some(self.abi.results[0]);
        if let Some(lent) = lent {
            self.spills_needed = self.spills_needed.max(1);
            self.code.store(lent, at(stack, -4));
        }
        let copy = copy.or(lent).unwrap_or(stack);
        if is_kept || lent.is_some() {
            self.code.copy(copy, stack);
        }
        self.scope(|this| {
            let scratch = if this.code.is_near(-size) { stack } else { this.take_free()? };
            this.code.add(stack, stack, -size, scratch);
            Ok(())
        })?;
        if self.frame.gives_rebuilt_stack {
            self.rebuild(stack, stack, 0, RegSet::EMPTY)?;
        }
        if let Some(saved) = self.room.saved {
            self.store_private(copy, saved)?;
        }
        if lent.is_some() {
            self.code.load(copy, at(copy, -4));
        }
        Ok(())
    }

    /// Brings the entry stack pointer back into its register after a call.
    pub(super) fn fetch_entry_stack(&mut self) -> Emitted {
        self.room.copy.zip(self.room.saved).map_or(Ok(()), |(copy, saved)| self.load_private(copy, saved))
    }

    pub(super) fn epilogue(&mut self) -> Emitted {
        match (self.room.copy, self.room.saved) {
            (Some(copy), _) => self.code.op(Op::Copy { dst: self.abi.stack, src: copy }),
            (None, Some(saved)) => self.scope(|this| this.load_private(this.abi.stack, saved))?,
            (None, None) => {}
        }
        Ok(())
    }
}
