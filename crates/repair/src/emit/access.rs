//! Loads and stores, each by its route.

use super::pointer::{Pointer, Unaligned};
use super::{Emitted, Emitter};
use crate::code::at;
use crate::plan::{CellUse, Route, Shape};
use crate::program::{Access, Step, moved};
use crate::report::Work;
use aliasproof_isa::{Alu, Data, Float, FloatUnary, Op, Operand, Other, Reg, Rounding};
use aliasproof_rules::Number;

/// Where an access that is made from whole words goes.
#[derive(Clone, Copy)]
pub(super) enum Place {
    Slot(i32),
    Constant(u32),
    Pointer(Pointer),
}

impl Place {
    fn plus(self, distance: i32) -> Place {
        match self {
            Place::Slot(start) => Place::Slot(start + distance),
            Place::Constant(address) => Place::Constant(address.wrapping_add_signed(distance)),
            Place::Pointer(pointer) => {
                Place::Pointer(Pointer { offset: pointer.offset.wrapping_add(distance), ..pointer })
            }
        }
    }
}

impl Emitter<'_> {
    pub(super) fn access(&mut self, step: &Step, access: &Access, cell: Option<CellUse>) -> Emitted {
        let address = match self.context.policy.route(self.frame, step, access) {
            Route::Unchanged => access.address,
            Route::Slot(start) => self.slot(step, start)?,
            Route::Global(address) => {
                self.count(Work::Global);
                let (reg, (upper, lower)) = (self.pointer_register(step.op())?, self.code.isa.split(address));
                self.code.constant(reg, upper);
                at(reg, lower)
            }
            Route::SlotWords(start) => return self.in_words(step, Place::Slot(start), None),
            Route::Spelled(address) => {
                self.count(Work::Global);
                return self.in_words(step, Place::Constant(address), None);
            }
            Route::Rebuilt => {
                self.count(Work::Rebuilt);
                return self.through_pointer(step, access, cell);
            }
        };
        self.restate(step, moved(step.op(), address));
        Ok(())
    }

    fn through_pointer(&mut self, step: &Step, access: &Access, cell: Option<CellUse>) -> Emitted {
        let (base, offset) = match (step.number, access.address.offset) {
            (Number::Stack(start), _) if self.frame.shape != Shape::Rigid => (self.abi.stack, self.distance(start)),
            (_, Operand::Imm(offset)) => (access.address.base, offset as i32),
            (_, index) => {
                let sum = self.borrow()?;
                self.code.calc(sum, Alu::Add, access.address.base, index);
                (sum, 0)
            }
        };
        let position = match step.number {
            Number::Stack(start) if start % access.alignment as i32 == 0 => Some(start as u32 & 3),
            _ => None,
        };
        let (pointer, done) = (Pointer { base, offset, position }, self.code.label());
        if position.is_none() && (access.width != 4 || access.partial) {
            self.divert_devices(step, pointer, done)?;
        }
        self.scope(|this| this.in_words(step, Place::Pointer(pointer), cell))?;
        self.code.place(done);
        Ok(())
    }

    fn in_words(&mut self, step: &Step, place: Place, cell: Option<CellUse>) -> Emitted {
        let (Op::Load { data: Data::Double { lower, upper }, address }
        | Op::Store { data: Data::Double { lower, upper }, address }) = step.op()
        else {
            return self.in_word(step, step.op(), place, cell);
        };
        self.count(Work::Widened);
        let stores = matches!(step.op(), Op::Store { .. });
        let word = |reg| {
            if stores {
                Op::Store { data: Data::Word(reg), address }
            } else {
                Op::Load { data: Data::Word(reg), address }
            }
        };
        let (lower_at, upper_at) = if self.code.isa.big_endian() { (4, 0) } else { (0, 4) };
        self.scope(|this| this.in_word(step, word(lower), place.plus(lower_at), None))?;
        let through = self.borrow()?;
        if !self.code.isa.has(Op::Copy { dst: upper, src: through }) {
            return Err(
                "this ISA cannot move half of a double-precision register, so a doubleword cannot be made from words",
            );
        }
        if stores {
            self.code.copy(through, upper);
        } else {
            self.busy = self.busy.without(through);
        }
        self.scope(|this| this.in_word(step, word(through), place.plus(upper_at), None))?;
        if !stores {
            self.code.copy(upper, through);
        }
        Ok(())
    }

    /// A misaligned word goes to or from a floating-point register by way of a general one.
    fn float_unaligned(&mut self, stores: bool, data: Data, pointer: Pointer) -> Emitted {
        let float = match data {
            Data::Boxed { lower, upper } => Float::Boxed([lower, upper]),
            Data::Word(reg) => Float::Single(reg),
            _ => return Err("it is no word"),
        };
        let bits =
            |dst, src| Op::Other(Other::FloatUnary { op: FloatUnary::Bits, dst, src, rounding: Rounding::NearestEven });
        let through = self.borrow()?;
        if stores {
            self.code.op(bits(Float::Int(through), float));
        }
        self.access_unaligned(stores, Data::Word(through), pointer)?;
        if !stores {
            self.code.op(bits(float, Float::Int(through)));
        }
        Ok(())
    }

    /// A register for the address of `op`: its own destination, if no other is free.
    pub(super) fn pointer_register(&mut self, op: Op) -> Emitted<Reg> {
        let own =
            op.writes().minus(op.reads()).minus(self.busy).without(self.abi.stack).iter().find(|reg| reg.is_general());
        let output = self.context.rebuilder.map(|rebuilder| rebuilder.registers.output);
        match (own, self.free(aliasproof_isa::RegSet::EMPTY)) {
            (Some(own), free) if matches!(op, Op::Load { .. }) && free != output || free.is_none() => {
                Ok(self.take(own))
            }
            _ => self.borrow(),
        }
    }

    /// `op`, which stays within one word if it is aligned.
    fn in_word(&mut self, step: &Step, op: Op, place: Place, cell: Option<CellUse>) -> Emitted {
        let Some(access) = Access::of(op) else { return Ok(()) };
        let data = if let Op::Load { data, .. } | Op::Store { data, .. } = op { Some(data) } else { None };
        let done = self.code.label();
        let word = match place {
            Place::Slot(start) => self.slot(step, start & !3)?,
            Place::Constant(address) => {
                let (reg, rebuilder) = (self.pointer_register(op)?, self.rebuilder()?);
                self.scope(|this| {
                    let scratch = if rebuilder.needs_scratch(address) { this.borrow()? } else { reg };
                    rebuilder.spell(this.code, reg, scratch, address);
                    Ok(())
                })?;
                at(reg, 0)
            }
            Place::Pointer(pointer) => {
                let may_be_unaligned =
                    pointer.position.is_none() && access.alignment > 1 && !self.code.isa.faults_on_misaligned();
                let unaligned =
                    may_be_unaligned.then(|| Unaligned { alignment: access.alignment, label: self.code.label() });
                let word = match pointer.position {
                    Some(position) => {
                        Pointer { offset: pointer.offset - position as i32, position: Some(0), ..pointer }
                    }
                    None => pointer,
                };
                let low_bits = if pointer.position.is_some() { 0 } else { 3 & access.alignment.wrapping_neg() };
                let (held, reg) = (self.busy, self.pointer_register(op)?);
                self.canonical(reg, word, cell, unaligned, low_bits)?;
                if let Some(Unaligned { label, .. }) = unaligned {
                    self.out_of_line(label, |this| {
                        match data {
                            Some(data @ (Data::Half { reg, .. } | Data::Word(reg))) if reg.is_general() => {
                                this.scope(|this| {
                                    this.release_since(held, op.writes());
                                    this.access_unaligned(access.stores, data, pointer)
                                })?;
                                this.code.goto(done);
                            }
                            Some(data @ (Data::Word(_) | Data::Boxed { .. })) => {
                                this.scope(|this| {
                                    this.release_since(held, op.writes());
                                    this.float_unaligned(access.stores, data, pointer)
                                })?;
                                this.code.goto(done);
                            }
                            _ => this.code.trap(),
                        }
                        Ok(())
                    })?;
                }
                at(reg, 0)
            }
        };
        match data {
            Some(data) if access.width < 4 || access.partial => {
                self.count(Work::Widened);
                self.scope(|this| this.part_of_word(access.stores, data, word, place))?;
            }
            _ if op == step.op() => self.restate(step, moved(op, word)),
            _ => self.code.op(moved(op, word)),
        }
        self.code.place(done);
        Ok(())
    }
}
