//! Loops over sequences and lists.

use super::body::Body;
use super::control::compare_if;
use super::layout::{Content, Layout, Order};
use super::pointer::Pointer;
use crate::program::{Role, add};
use aliasproof_isa::{Alu, Compare, Op, Reg};

impl Body<'_, '_> {
    /// Writes all of a new object. If that stops short, the object must not be used.
    pub fn construct(&mut self, pointer: Pointer) -> Option<Pointer> {
        self.scope(|body| match *pointer.layout {
            Layout::Record(_) => body.fill(&pointer),
            Layout::List { .. } => {
                body.fill(&pointer.element(pointer.reg))?;
                let has_rest = body.plan.rng.bool();
                let rest = if has_rest { body.pointer(&pointer.layout, pointer.life)?.reg } else { Reg::ZERO };
                body.store(Role::Field, rest, 4, pointer.reg, pointer.layout.link() as i32);
                Some(())
            }
            Layout::Sequence { count, order, terminated, .. } => {
                let mut filled = None;
                let end = body.each_counted(&pointer, count, order, |body, element| filled = body.fill(element))?;
                if terminated {
                    body.store(Role::Field, Reg::ZERO, pointer.layout.record().fields[0].width, end, 0);
                }
                filled
            }
        })?;
        Some(pointer)
    }

    pub fn visit_elements(&mut self, pointer: &Pointer) -> Option<()> {
        let round = |body: &mut Self, element: &Pointer| {
            body.pointers.push(element.clone());
            body.visit(element);
            if body.plan.one_in(3) {
                body.block();
            }
        };
        let leads_on =
            |content: &Content| matches!(content, Content::Pointer(to) if !matches!(**to, Layout::Record(_)));
        if pointer.layout.record().fields.iter().any(|field| leads_on(&field.content)) {
            self.plan.note("string of strings");
        }
        match *pointer.layout {
            Layout::Sequence { count, order, terminated, .. } if !terminated || self.plan.one_in(4) => {
                self.each_counted(pointer, count, order, round).map(drop)
            }
            _ => self.each_to_end(pointer, round),
        }
    }

    /// Goes along a list or a terminated sequence.
    fn each_to_end(&mut self, pointer: &Pointer, round: impl FnOnce(&mut Self, &Pointer)) -> Option<()> {
        let rest = Pointer { reg: self.take()?, ..pointer.clone() };
        let is_list = matches!(*rest.layout, Layout::List { .. });
        self.plan.note(if is_list { "list" } else { "sentinel loop" });
        self.copy_pointer(rest.reg, pointer.reg);
        self.repeat_while(
            |body| {
                round(body, &rest.element(rest.reg));
                body.advance(rest.reg, &rest);
            },
            |body, holds, to| {
                let tested = if is_list { rest.reg } else { body.first_field(&rest.layout, rest.reg) };
                body.branch(compare_if(Compare::Ne, holds), tested, 0, to);
            },
        );
        Some(())
    }

    /// Loads the field that ends a sequence when it is 0, into the register that it gives.
    pub fn first_field(&mut self, layout: &Layout, base: Reg) -> Reg {
        self.load(Role::Field, self.scratch[0], layout.record().fields[0].width, base, 0);
        self.scratch[0]
    }

    /// Sets `dst` to what follows the first element of a list or a sequence.
    pub fn advance(&mut self, dst: Reg, Pointer { reg, layout, .. }: &Pointer) {
        match **layout {
            Layout::List { .. } => self.load(Role::Field, dst, 4, *reg, layout.link() as i32),
            _ => self.emit_as(Role::Step, add(dst, *reg, layout.record().size as i32)),
        }
    }

    /// Goes over `count` elements, and gives the register that was stepped.
    fn each_counted(
        &mut self,
        pointer: &Pointer,
        count: u32,
        order: Order,
        round: impl FnOnce(&mut Self, &Pointer),
    ) -> Option<Reg> {
        let (reg, other, size) = (self.take()?, self.take()?, pointer.layout.record().size as i32);
        let (base, length, mut element) = (pointer.reg, count as i32 * size, pointer.element(reg));
        if let Order::Index | Order::Scaled = order {
            self.plan.note("indexed loop");
            let step = if order == Order::Index { size } else { 1 };
            self.constant(Role::Bound, other, 0);
            let round = |body: &mut Self| {
                let index = if step == size { other } else { body.scratch[0] };
                if step != size {
                    body.calc(Alu::ShiftLeft, index, other, size.ilog2());
                }
                body.emit_as(Role::Step, Op::Calc { dst: reg, alu: Alu::Add, left: base, right: index.into() });
                round(body, &element);
                body.emit_as(Role::Step, add(other, other, step));
            };
            let last = count * step as u32;
            self.repeat_while(round, |body, holds, to| body.branch(compare_if(Compare::Ne, holds), other, last, to));
            return Some(reg);
        }
        match order {
            Order::Down => {
                self.plan.note("loop that steps down");
                self.emit(add(reg, base, length));
            }
            _ => self.copy_pointer(reg, base),
        }
        if order == Order::StepFirst {
            self.plan.note("step before the access");
            element.bias = -size;
        }
        let round = |body: &mut Self| {
            let step = add(reg, reg, if order == Order::Down { -size } else { size });
            if order != Order::Up {
                body.emit_as(Role::Step, step);
            }
            round(body, &element);
            if order == Order::Up {
                body.emit_as(Role::Step, step);
            }
        };
        if self.plan.rng.bool() {
            self.counted(other, count, round);
            return Some(reg);
        }
        self.plan.note("loop to an end pointer");
        match order {
            Order::Down => self.copy(other, base),
            _ => self.emit_as(Role::Bound, add(other, base, length)),
        }
        self.repeat_while(round, |body, holds, to| body.branch(compare_if(Compare::Ne, holds), reg, other, to));
        Some(reg)
    }
}
