//! Frames: slots, frames within frames, and `alloca`. The stack pointer only ever rises by a copy.

use super::body::Body;
use super::layout::Layout;
use super::pointer::{Life, Pointer};
use crate::program::{Line, Local, Role, add};
use aliasproof_isa::{Abi, Alu, Op, Reg};
use std::rc::Rc;

/// The room at the bottom of a frame for arguments, above the ABI's home area.
const ARGUMENT_BYTES: u32 = 8;

/// The newest frame of a known size. No two things share a slot.
pub(super) struct Frame {
    /// Holds the calculation that every slot is reached from.
    pub base: Reg,
    /// The first offset that is not in use.
    pub top: u32,
}

impl Frame {
    pub fn new(abi: &Abi) -> Frame {
        Frame { base: abi.stack, top: abi.home_area + ARGUMENT_BYTES }
    }

    pub fn reserve(&mut self, size: u32) -> u32 {
        let offset = self.top;
        self.top += size.next_multiple_of(4);
        offset
    }
}

impl Body<'_, '_> {
    /// Lowers the stack pointer past the frame's slots, and gives the distance. May change the second scratch register.
    pub fn push(&mut self) -> u32 {
        let (stack, alignment) = (self.abi.stack, self.abi.stack_alignment);
        let mut size = self.frame.top.next_multiple_of(alignment);
        match self.plan.rng.u32(..16) {
            0 => {
                self.plan.note("large frame");
                size += if self.plan.one_in(4) { 0x8000 } else { 0x800 };
                self.constant(Role::Other, self.scratch[1], size);
                self.calc(Alu::Sub, stack, stack, self.scratch[1]);
            }
            1 => {
                self.plan.note("frame in two pushes");
                self.emit_as(Role::Push, add(stack, stack, -(alignment as i32)));
                self.emit_as(Role::Push, add(stack, stack, -(size as i32)));
                size += alignment;
            }
            _ => self.emit_as(Role::Push, add(stack, stack, -(size as i32))),
        }
        size
    }

    /// Puts the lines that `generate` makes before those from `start` on.
    pub fn insert<T>(&mut self, start: usize, generate: impl FnOnce(&mut Self) -> T) -> T {
        let rest = self.lines.split_off(start);
        let result = generate(self);
        self.lines.extend(rest);
        result
    }

    pub fn nested_frame(&mut self) -> Option<()> {
        let (kept, stack) = (self.take()?, self.abi.stack);
        self.plan.note("nested frame");
        self.copy_pointer(kept, stack);
        let (outer, start) = (std::mem::replace(&mut self.frame, Frame::new(self.abi)), self.lines.len());
        self.scope(Self::spill);
        let size = self.insert(start, Self::push);
        self.frame = outer;
        self.emit_as(Role::Pop(size), Op::Copy { dst: stack, src: kept });
        Some(())
    }

    /// Keeps a pointer, or some bytes of the sum, in a slot while other statements run.
    pub fn spill(&mut self) -> Option<()> {
        let (base, offset) = (self.frame.base, self.frame.reserve(4) as i32);
        if let Some(Pointer { reg, .. }) = self.plan.any(self.pointers.clone()).filter(|_| !self.plan.one_in(3)) {
            self.plan.note("spilled pointer");
            self.store(Role::Slot, reg, 4, base, offset);
            self.scope(|body| {
                body.pointers.retain(|pointer| pointer.reg != reg);
                body.free.push(reg);
                body.block();
            });
            self.load(Role::Slot, reg, 4, base, offset);
            self.visit_any();
        } else {
            self.plan.note("spilled number");
            let width = 1 << self.plan.rng.u32(..3);
            self.store(Role::Slot, self.sum, width, base, offset);
            self.block();
            self.load(Role::Slot, self.scratch[0], width, base, offset);
            self.mix_in(self.scratch[0]);
        }
        Some(())
    }

    pub fn local(&mut self, layout: &Rc<Layout>) -> Option<Pointer> {
        let (reg, offset) = (self.take()?, self.frame.reserve(layout.size()));
        self.plan.note("local object");
        self.stack_object(reg, self.frame.base, offset, layout)
    }

    fn stack_object(&mut self, reg: Reg, base: Reg, offset: u32, layout: &Rc<Layout>) -> Option<Pointer> {
        self.lines.push(Line::Local(Local { base, offset, size: layout.size() }));
        self.emit(add(reg, base, offset as i32));
        self.construct(Pointer::new(reg, layout, Life::Frame))
    }

    pub fn alloca(&mut self) -> Option<()> {
        let (kept, reg, layout) = (self.take()?, self.take()?, self.plan.layout());
        let (stack, size, bottom) = (self.abi.stack, self.scratch[0], Frame::new(self.abi).top);
        self.plan.note("alloca");
        self.copy_pointer(kept, stack);
        self.calc(Alu::And, size, self.sum, 0x30);
        self.calc(Alu::Add, size, size, (bottom + layout.size()).next_multiple_of(self.abi.stack_alignment));
        self.calc(Alu::Sub, stack, stack, size);
        let base = self.frame.base;
        if base == stack {
            self.frame.base = kept;
        }
        if let Some(pointer) = self.stack_object(reg, stack, bottom, &layout) {
            self.visit(&pointer);
            self.block();
        }
        self.frame.base = base;
        self.copy_pointer(stack, kept);
        Some(())
    }
}
