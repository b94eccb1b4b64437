//! Whole functions: parameters, prologue, recursion and epilogue.
//!
//! The first argument of every function is a number. Pointers follow it, in registers and then on the stack.

use super::body::Body;
use super::frame::Frame;
use super::layout::Layout;
use super::pointer::{Life, Pointer};
use super::{DEEPEST, Plan};
use crate::program::{Label, Role, add};
use aliasproof_isa::{Compare, Op, Reg};
use std::rc::Rc;

#[derive(Clone, Default)]
pub(super) struct Signature {
    pub pointers: Vec<Rc<Layout>>,
    /// How many of the last pointers are passed on the stack.
    pub on_stack: usize,
    /// A pointer that lives as long as all the arguments do; or else a number.
    pub result: Option<Rc<Layout>>,
}

impl Signature {
    pub fn in_registers(&self) -> usize {
        self.pointers.len() - self.on_stack
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Recursion {
    None,
    /// It calls itself as many times as its first argument says.
    Counted,
    /// It calls itself on the rest of its first pointer's list or terminated sequence.
    Along,
}

pub(super) struct Function {
    pub label: Label,
    pub signature: Signature,
    pub recursion: Recursion,
}

impl Plan<'_> {
    pub fn signature(&mut self, result: Option<Rc<Layout>>) -> Signature {
        let count = [0, 1, 1, 1, 2][self.rng.usize(..5)];
        let mut pointers: Vec<Rc<Layout>> = Vec::new();
        for _ in 0..count {
            let alike = result.clone().or(pointers.first().cloned()).filter(|_| self.rng.bool());
            pointers.push(alike.unwrap_or_else(|| self.layout()));
        }
        let on_stack = if self.one_in(4) { self.rng.usize(..=count) } else { 0 };
        Signature { pointers, on_stack, result }
    }

    /// A new function with this result.
    pub fn new_function(&mut self, result: Option<Rc<Layout>>) -> Rc<Function> {
        let signature = self.signature(result);
        let has_end =
            |layout: &Rc<Layout>| matches!(**layout, Layout::List { .. } | Layout::Sequence { terminated: true, .. });
        let recursion = match self.rng.u32(..6) {
            _ if signature.result.is_some() => Recursion::None,
            0 => Recursion::Counted,
            1 | 2 if signature.in_registers() > 0 && has_end(&signature.pointers[0]) => Recursion::Along,
            _ => Recursion::None,
        };
        self.function(signature, recursion)
    }

    pub fn function(&mut self, signature: Signature, recursion: Recursion) -> Rc<Function> {
        let function = Rc::new(Function { label: self.label(), signature, recursion });
        self.depth += 1;
        let may_call = self.depth == 1 || recursion != Recursion::None || (self.depth < DEEPEST && self.rng.bool());
        let mut body = Body::new(self, may_call);
        body.define(&function).expect("every ISA has enough registers for the parameters and a result");
        let lines = body.lines;
        self.depth -= 1;
        self.add_function(function.label, lines);
        self.functions.push(function.clone());
        function
    }
}

impl Body<'_, '_> {
    fn define(&mut self, function: &Function) -> Option<()> {
        let (abi, entry_stack) = (self.abi, self.scratch[0]);
        let early_exit = self.test_early_exit(function);
        let start = self.lines.len();
        let kept = if self.plan.one_in(3) { Some(self.take()?) } else { None };
        self.receive(&function.signature)?;
        match function.recursion {
            Recursion::None => self.pointers.clone().iter().for_each(|pointer| self.visit(pointer)),
            Recursion::Counted | Recursion::Along => self.recurse(function)?,
        }
        self.block();
        while self.plan.depth == 1 && self.plan.statements_left > 0 {
            self.block();
        }
        let tail_call = self.give_result(&function.signature)?;

        let saved = self.used.intersection(abi.preserved).iter().chain(self.may_call.then_some(abi.link));
        let mut saved: Vec<Reg> = saved.collect();
        let has_frame = !saved.is_empty() || self.frame.top > Frame::new(abi).top;
        saved.extend((has_frame && kept.is_none()).then_some(entry_stack));
        self.plan.rng.shuffle(&mut saved);
        let slots: Vec<_> = saved.into_iter().map(|reg| (reg, self.frame.reserve(4) as i32)).collect();
        let size = self.insert(start, |body| {
            body.copy_pointer(entry_stack, abi.stack);
            let size = has_frame.then(|| body.push())?;
            slots.iter().for_each(|(reg, offset)| body.store(Role::Slot, *reg, 4, abi.stack, *offset));
            kept.inspect(|kept| body.copy_pointer(*kept, entry_stack));
            Some(size)
        });
        if let Some(size) = size {
            self.plan.note(if kept.is_some() { "stack pointer kept in a register" } else { "stack pointer saved" });
            kept.inspect(|kept| self.copy_pointer(entry_stack, *kept));
            slots.iter().for_each(|(reg, offset)| self.load(Role::Slot, *reg, 4, abi.stack, *offset));
            self.emit_as(Role::Pop(size), Op::Copy { dst: abi.stack, src: entry_stack });
        }
        match tail_call {
            Some(callee) => self.transfer(callee, None),
            None => self.jump_through(Role::Return, abi.link, None),
        }
        if let Some(label) = early_exit {
            self.place(label);
            self.copy(abi.results[0], abi.arguments[0]);
            self.jump_through(Role::Return, abi.link, None);
        }
        Some(())
    }

    /// A branch past the prologue, which is how a recursion ends.
    fn test_early_exit(&mut self, Function { signature, recursion, .. }: &Function) -> Option<Label> {
        let arguments = self.abi.arguments;
        let tested = match recursion {
            Recursion::None if signature.result.is_some() || self.plan.depth == 1 || !self.plan.one_in(6) => {
                return None;
            }
            Recursion::None | Recursion::Counted => arguments[0],
            Recursion::Along if matches!(*signature.pointers[0], Layout::List { .. }) => arguments[1],
            Recursion::Along => self.first_field(&signature.pointers[0], arguments[1]),
        };
        self.plan.note("frame on some paths");
        let label = self.plan.label();
        self.branch(Compare::Eq, tested, 0, label);
        Some(label)
    }

    /// Takes the arguments in, while the first scratch register still holds the entry stack pointer.
    fn receive(&mut self, signature: &Signature) -> Option<()> {
        let (abi, entry_stack) = (self.abi, self.scratch[0]);
        if self.plan.depth == 1 {
            let seed = self.plan.rng.i32(1..1000);
            self.emit(add(self.sum, abi.arguments[0], seed));
        } else if abi.home_area > 0 && self.plan.one_in(6) {
            self.plan.note("argument in its home");
            self.store(Role::Slot, abi.arguments[0], 4, entry_stack, 0);
            self.load(Role::Slot, self.sum, 4, entry_stack, 0);
        } else {
            self.copy(self.sum, abi.arguments[0]);
        }
        for (index, layout) in signature.pointers.iter().enumerate() {
            let reg = self.take()?;
            match index.checked_sub(signature.in_registers()) {
                Some(slot) => self.load(Role::Slot, reg, 4, entry_stack, abi.home_area as i32 + 4 * slot as i32),
                None => self.copy_pointer(reg, abi.arguments[1 + index]),
            }
            self.pointers.push(Pointer::new(reg, layout, Life::Caller));
        }
        Some(())
    }

    fn recurse(&mut self, function: &Function) -> Option<()> {
        let (mut arguments, next) = (self.pointers.clone(), self.take()?);
        if function.recursion == Recursion::Counted {
            self.plan.note("counted recursion");
            self.emit(add(next, self.sum, -1));
            self.visit_any();
            // The callee may get one of this call's locals.
            if let Some(first) = arguments.first_mut().filter(|_| self.plan.one_in(3)) {
                *first = self.pointer(&first.layout, Life::Frame).unwrap_or(first.clone());
            }
            self.pass(&function.signature, next, &arguments);
        } else {
            self.plan.note("recursion along an object");
            self.pointers[0] = arguments[0].element(arguments[0].reg);
            self.visit(&self.pointers[0].clone());
            self.advance(next, &arguments[0]);
            arguments[0].reg = next;
            self.pass(&function.signature, self.sum, &arguments);
        }
        self.jump(function.label, Some(self.abi.link));
        self.mix_in(self.abi.results[0]);
        Some(())
    }

    /// Sets the result; or else the arguments of a tail call, whose callee it gives.
    fn give_result(&mut self, signature: &Signature) -> Option<Option<Label>> {
        if self.may_call
            && self.plan.one_in(5)
            && let Some(callee) = self.scope(|body| body.prepare_tail_call(signature.result.as_ref()))
        {
            return Some(Some(callee));
        }
        match &signature.result {
            Some(layout) => {
                let pointer = self.pointer(layout, Life::Caller)?;
                self.copy_pointer(self.abi.results[0], pointer.reg);
            }
            None => self.copy(self.abi.results[0], self.sum),
        }
        Some(None)
    }
}
