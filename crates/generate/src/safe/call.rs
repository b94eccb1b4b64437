//! Calls of every kind.

use super::DEEPEST;
use super::body::Body;
use super::function::{Function, Recursion, Signature};
use super::layout::Layout;
use super::pointer::{Life, Pointer};
use crate::program::{Label, Line, Role, add};
use aliasproof_isa::{Alu, Compare, Op, Reg, Service};
use std::rc::Rc;

/// `PROT_READ | PROT_WRITE` and `MAP_PRIVATE`.
const READ_AND_WRITE: u32 = 3;
const PRIVATE: u32 = 2;

impl Body<'_, '_> {
    /// A finished function with this result, or a new one.
    fn callee(&mut self, result: Option<&Rc<Layout>>) -> Option<Rc<Function>> {
        let suits =
            |function: &&Rc<Function>| function.signature.result.as_ref().map(Rc::as_ptr) == result.map(Rc::as_ptr);
        let known: Vec<_> = self.plan.functions.iter().filter(suits).cloned().collect();
        match self.plan.any(known) {
            _ if !self.may_call => None,
            Some(known) if self.plan.rng.bool() => Some(known),
            known if self.plan.depth >= DEEPEST => known,
            _ => Some(self.plan.new_function(result.cloned())),
        }
    }

    /// Comes by arguments that have at least this `life`, passes them, and gives the shortest life among them.
    fn pass_new(&mut self, callee: &Function, life: Life) -> Option<Life> {
        let pointers = callee.signature.pointers.iter().map(|layout| self.pointer(layout, life));
        let pointers: Vec<Pointer> = pointers.collect::<Option<_>>()?;
        let mut number = self.sum;
        if callee.recursion == Recursion::Counted {
            let depth = self.plan.rng.u32(1..=3);
            number = self.scratch[1];
            self.constant(Role::Other, number, depth);
        }
        self.pass(&callee.signature, number, &pointers);
        Some(pointers.iter().map(|pointer| pointer.life).min().unwrap_or(Life::Lasting))
    }

    pub fn pass(&mut self, signature: &Signature, number: Reg, pointers: &[Pointer]) {
        let abi = self.abi;
        self.copy(abi.arguments[0], number);
        for (index, pointer) in pointers.iter().enumerate() {
            if pointer.life == Life::Frame {
                self.plan.note("local lent to a callee");
            }
            match index.checked_sub(signature.in_registers()) {
                Some(slot) => {
                    self.plan.note("stack argument");
                    self.store(Role::Slot, pointer.reg, 4, abi.stack, abi.home_area as i32 + 4 * slot as i32);
                }
                None => self.copy_pointer(abi.arguments[1 + index], pointer.reg),
            }
        }
    }

    fn callee_register(&self) -> Reg {
        self.abi.callee_address.unwrap_or(self.scratch[1])
    }

    /// A call, or with no `link` a tail call.
    pub fn transfer(&mut self, callee: Label, link: Option<Reg>) {
        if self.plan.one_in(6) {
            self.plan.note("call through a constant");
            self.code_address(self.callee_register(), callee);
            self.jump_through(Role::Other, self.callee_register(), link);
        } else {
            self.jump(callee, link);
        }
    }

    pub fn call(&mut self) -> Option<()> {
        let callee = self.callee(None)?;
        self.pass_new(&callee, Life::Frame)?;
        self.plan.note("call");
        self.transfer(callee.label, Some(self.abi.link));
        self.mix_in(self.abi.results[0]);
        Some(())
    }

    pub fn returned_pointer(&mut self, layout: &Rc<Layout>, life: Life) -> Option<Pointer> {
        let (reg, callee) = (self.take()?, self.callee(Some(layout))?);
        let life = self.scope(|body| body.pass_new(&callee, life))?;
        self.plan.note("returned pointer");
        self.transfer(callee.label, Some(self.abi.link));
        self.copy_pointer(reg, self.abi.results[0]);
        Some(Pointer::new(reg, layout, life))
    }

    pub fn prepare_tail_call(&mut self, result: Option<&Rc<Layout>>) -> Option<Label> {
        let callee = self.callee(result).filter(|callee| callee.signature.on_stack == 0)?;
        self.pass_new(&callee, Life::Caller)?;
        self.plan.note("tail call");
        Some(callee.label)
    }

    /// Calls the function whose address is at `offset(base)`, which has the signature of `like`.
    pub fn call_through(&mut self, like: &Function, base: Reg, offset: i32) -> Option<()> {
        self.may_call.then_some(())?;
        self.pass_new(like, Life::Frame)?;
        self.plan.note("call through a pointer in memory");
        self.load(Role::Field, self.callee_register(), 4, base, offset);
        self.jump_through(Role::Other, self.callee_register(), Some(self.abi.link));
        self.mix_in(self.abi.results[0]);
        Some(())
    }

    /// Now and then calls a function that exits. What follows the call would be unsafe if it ran.
    pub fn call_without_return(&mut self) -> Option<()> {
        self.may_call.then_some(())?;
        self.plan.note("call that never returns");
        let (exit, past) = (self.plan.label(), self.plan.label());
        let lines = self.apart(|body| body.system_call(Service::Exit));
        self.plan.add_function(exit, lines);
        self.calc(Alu::And, self.scratch[0], self.sum, 7);
        self.branch(Compare::Ne, self.scratch[0], 0, past);
        self.transfer(exit, Some(self.abi.link));
        let spoilt = self.pointers.last().map_or(self.abi.stack, |pointer| pointer.reg);
        self.emit(add(spoilt, spoilt, -4));
        self.place(past);
        Some(())
    }

    pub fn allocate(&mut self, layout: &Rc<Layout>) -> Option<Pointer> {
        let reg = self.take().filter(|_| self.may_call)?;
        self.plan.note("allocator");
        let allocator = self.allocator();
        self.constant(Role::Other, self.abi.arguments[0], layout.size());
        self.transfer(allocator, Some(self.abi.link));
        self.copy_pointer(reg, self.abi.results[0]);
        self.construct(Pointer::new(reg, layout, Life::Lasting))
    }

    /// A function that keeps an allocator's contract whatever it is asked for: it maps a new page.
    fn allocator(&mut self) -> Label {
        if let Some(label) = self.plan.program.allocator {
            return label;
        }
        let (label, convention) = (self.plan.label(), &self.abi.system_call);
        let lines = self.apart(|body| {
            for (reg, value) in
                convention.arguments.iter().zip([0, 1, READ_AND_WRITE, PRIVATE | convention.map_anonymous])
            {
                body.constant(Role::Other, *reg, value);
            }
            body.system_call(Service::Map);
            body.jump_through(Role::Other, body.abi.link, None);
        });
        let others = std::mem::take(&mut self.plan.program.lines);
        self.plan.add_function(label, lines);
        let program = &mut self.plan.program;
        (program.allocator, program.trusted) = (Some(label), program.lines.len());
        program.lines.extend(others);
        label
    }

    fn system_call(&mut self, service: Service) {
        let convention = &self.abi.system_call;
        let known = convention.services.iter().find(|(_, known)| *known == service);
        self.constant(Role::Other, convention.number, known.expect("every ABI can exit and map memory").0);
        self.emit(Op::SystemCall);
    }

    /// The lines that `generate` makes, which are no part of this function.
    fn apart(&mut self, generate: impl FnOnce(&mut Self)) -> Vec<Line> {
        let start = self.lines.len();
        generate(self);
        self.lines.split_off(start)
    }
}
