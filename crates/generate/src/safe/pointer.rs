//! Where pointers come from, and what is done with the fields that they lead to.

use super::body::Body;
use super::layout::{Content, Field, Layout, Spelling};
use crate::program::{Code, Encoding, Line, Role, add};
use aliasproof_isa::{Compare, Condition, Delay, Instruction, Op, Reg, Target};
use std::rc::Rc;

/// How long an object lives at least, as do all that it points to.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Life {
    /// To the end of the present statement.
    Frame,
    /// Until after this function has returned.
    Caller,
    Lasting,
}

/// A register that holds the base of an object, which has been written whole.
#[derive(Clone)]
pub(super) struct Pointer {
    pub reg: Reg,
    pub layout: Rc<Layout>,
    pub life: Life,
    /// What every access adds to its field's offset. Unless that is 0, the pointer is not handed on.
    pub bias: i32,
}

impl Pointer {
    pub fn new(reg: Reg, layout: &Rc<Layout>, life: Life) -> Pointer {
        Pointer { reg, layout: layout.clone(), life, bias: 0 }
    }

    /// A pointer in `reg` to one of this object's records.
    pub fn element(&self, reg: Reg) -> Pointer {
        match &*self.layout {
            Layout::Record(_) => Pointer { reg, ..self.clone() },
            Layout::Sequence { element, .. } | Layout::List { element } => Pointer::new(reg, element, self.life),
        }
    }

    fn offset_of(&self, field: &Field) -> i32 {
        self.bias + field.offset as i32
    }
}

impl Body<'_, '_> {
    pub fn use_object(&mut self) -> Option<()> {
        let layout = self.plan.layout();
        let pointer = self.pointer(&layout, Life::Frame)?;
        self.visit(&pointer);
        if self.plan.rng.bool() {
            self.block();
            self.visit(&pointer);
        }
        Some(())
    }

    /// A pointer to an object with at least this `life`. It stays in scope.
    pub fn pointer(&mut self, layout: &Rc<Layout>, life: Life) -> Option<Pointer> {
        let suits = |held: &&Pointer| Rc::ptr_eq(&held.layout, layout) && held.life >= life && held.bias == 0;
        let held: Vec<_> = self.pointers.iter().filter(suits).cloned().collect();
        if let Some(held) = self.plan.any(held).filter(|_| self.free.is_empty() || !self.plan.one_in(4)) {
            return Some(held);
        }
        let outer = (self.free.clone(), self.pointers.clone());
        let found = match self.plan.rng.u32(..12) {
            0..3 if life == Life::Frame => self.local(layout),
            3 if self.plan.spend() => self.allocate(layout),
            4 if self.plan.spend() => self.returned_pointer(layout, life),
            5 if self.plan.spend() => self.either(layout, life),
            _ => None,
        };
        let pointer = found.or_else(|| {
            (self.free, self.pointers) = outer;
            self.global(layout)
        })?;
        self.pointers.push(pointer.clone());
        Some(pointer)
    }

    fn global(&mut self, layout: &Rc<Layout>) -> Option<Pointer> {
        let (reg, global) = (self.take()?, self.plan.global(layout));
        match global.spelling {
            Spelling::Halves => self.constant(Role::Address(global.address), reg, global.address),
            Spelling::Anchor => {
                self.plan.note("global from an anchor");
                let anchor = self.plan.program.data.start;
                self.constant(Role::Other, reg, anchor);
                self.emit_as(Role::Address(global.address), add(reg, reg, (global.address - anchor) as i32));
            }
            Spelling::Word(address) => {
                self.plan.note("pointer in the initial image");
                let (value, lower) = self.isa.split(address);
                self.emit(Op::Const { dst: reg, value });
                self.load(Role::Field, reg, 4, reg, lower);
            }
        }
        Some(Pointer::new(reg, layout, Life::Lasting))
    }

    /// One of two pointers, by a select, a likely branch or a join, as the ISA allows.
    fn either(&mut self, layout: &Rc<Layout>, life: Life) -> Option<Pointer> {
        let dst = self.take()?;
        let [first, second] = self.scope(|body| Some([body.pointer(layout, life)?, body.pointer(layout, life)?]))?;
        self.plan.note("one of two pointers");
        self.copy_pointer(dst, first.reg);
        let (coin, past) = (self.coin(), self.plan.label());
        let condition = Condition::Compare(Compare::Ne, coin, Reg::ZERO.into());
        let select = Op::Select { dst, condition, then: second.reg, otherwise: dst };
        let branch = Op::Jump { condition, target: Target::Direct(0), link: None };
        let likely = Instruction { op: branch, size: 4, delay: Delay::IfTaken };
        let style = self.plan.rng.u32(..3);
        if style == 0 && self.isa.has(select) {
            self.plan.note("select");
            self.emit(select);
        } else {
            if style == 1 && self.isa.encode_instruction(likely, 0).is_some() {
                self.plan.note("likely branch");
                self.lines.push(Line::Code(Code { label: Some(past), encoding: Encoding::Likely, ..branch.into() }));
            } else {
                self.branch(Compare::Eq, coin, 0, past);
            }
            self.copy_pointer(dst, second.reg);
            self.place(past);
        }
        Some(Pointer::new(dst, layout, first.life.min(second.life)))
    }

    pub fn visit_any(&mut self) {
        if let Some(pointer) = self.plan.any(self.pointers.clone()) {
            self.visit(&pointer);
        }
    }

    /// Reads and writes some of an object.
    pub fn visit(&mut self, pointer: &Pointer) {
        let Layout::Record(record) = &*pointer.layout else {
            return self.scope(|body| body.visit_elements(pointer)).unwrap_or_default();
        };
        for _ in 0..self.plan.rng.usize(1..=record.fields.len().max(2)) {
            let field = &record.fields[self.plan.rng.usize(..record.fields.len())];
            match self.plan.one_in(3) {
                true => self.scope(|body| body.write_field(pointer, field, Life::Lasting)),
                false => self.scope(|body| body.read_field(pointer, field)),
            };
        }
    }

    fn read_field(&mut self, pointer: &Pointer, field: &Field) -> Option<()> {
        let offset = pointer.offset_of(field);
        match &field.content {
            Content::Number | Content::Nonzero => {
                self.plan.note(["bytes", "halfwords", "words"][field.width.ilog2() as usize]);
                self.load(Role::Field, self.scratch[0], field.width, pointer.reg, offset);
                self.mix_in(self.scratch[0]);
            }
            Content::Pointer(layout) => {
                let loaded = Pointer::new(self.take()?, layout, pointer.life);
                self.plan.note("pointer loaded from an object");
                self.load(Role::Field, loaded.reg, 4, pointer.reg, offset);
                self.pointers.push(loaded.clone());
                self.visit(&loaded);
            }
            Content::Function([like, _]) => self.call_through(like, pointer.reg, offset)?,
        }
        Some(())
    }

    /// Stores a new value, which if it is a pointer has at least this `life`.
    fn write_field(&mut self, pointer: &Pointer, field: &Field, life: Life) -> Option<()> {
        let mut value = self.scratch[0];
        match &field.content {
            Content::Number => value = self.sum,
            Content::Nonzero => self.constant(Role::Other, value, 1),
            Content::Pointer(layout) => {
                value = self.pointer(layout, life)?.reg;
                self.plan.note("pointer stored in an object");
            }
            Content::Function(functions) => {
                let label = functions[self.plan.rng.usize(..2)].label;
                self.code_address(value, label);
            }
        }
        self.store(Role::Field, value, field.width, pointer.reg, pointer.offset_of(field));
        Some(())
    }

    /// Writes every field of a new record.
    pub fn fill(&mut self, record: &Pointer) -> Option<()> {
        let mut fields = record.layout.record().fields.iter();
        fields.try_for_each(|field| self.scope(|body| body.write_field(record, field, record.life)))
    }
}
