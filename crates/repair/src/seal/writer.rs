//! The state of writing a seal, and the small steps that all its parts are made of.

use super::assembler::{Assembler, Jump, Spot};
use super::flags::Liveness;
use super::memory::{Cell, Slot};
use super::plan::{Plan, word_mask};
use super::registers::Registers;
use super::runtime::{JumpMap, Routine, Stop};
use super::stand::Stand;
use super::survey::Survey;
use super::translate::Translation;
use aliasproof_isa::{Address, Alu, Clears, Compare, Condition, Data, Isa, Op, Operand, Reg, StatusChange};
use aliasproof_seal::{Label, NO_LABEL, Numbers, Type, Value};
use rustc_hash::FxHashMap;

/// Where the parts of a seal lie.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Geometry {
    /// The start of the new code, which is the link table.
    pub code: u32,
    /// The start of the window that holds private memory.
    pub barred: u32,
    /// The constant in the private register.
    pub private: u32,
    /// An address past the last instruction, for a program that enters code that it has loaded.
    pub code_end: u32,
}

/// The types of the landings that every seal has.
#[derive(Clone, Copy, Default)]
pub(super) struct Labels {
    /// Nothing is known.
    pub entry: Label,
    /// The cells are written.
    pub resume: Label,
    /// Also, the registers that hold constants have them. This holds between any two old instructions.
    pub plain: Label,
    /// Also, the link register leads back to a plain landing.
    pub routine: Label,
    /// Also, there is a canonical address.
    pub found: Label,
}

pub(super) struct Writer<'a> {
    pub asm: Assembler,
    pub isa: Isa,
    pub survey: &'a Survey<'a>,
    pub liveness: &'a Liveness,
    pub plan: &'a Plan,
    pub geometry: Geometry,
    pub regs: Registers,
    pub labels: Labels,
    pub types: Vec<Type>,
    pub routines: FxHashMap<Routine, Spot>,
    /// The routines that are called and not yet written.
    pub wanted: Vec<Routine>,
    /// Where each named part starts.
    pub names: Vec<(Spot, String)>,
    pub translation: Translation,
    pub map: JumpMap,
    /// The old addresses at which jumps to the new code go.
    pub patched: Vec<u32>,
}

impl<'a> Writer<'a> {
    pub fn new(survey: &'a Survey<'a>, liveness: &'a Liveness, plan: &'a Plan, geometry: Geometry) -> Writer<'a> {
        let (isa, regs) = (survey.isa, plan.registers);
        let asm = Assembler::new(isa, regs.cell);
        let (labels, types, routines, wanted, names, translation, map, patched) = Default::default();
        let mut w = Writer {
            asm,
            isa,
            survey,
            liveness,
            plan,
            geometry,
            regs,
            labels,
            types,
            routines,
            wanted,
            names,
            translation,
            map,
            patched,
        };
        let mut constants = vec![(regs.private, Value::constant(geometry.private))];
        constants.extend(regs.mask.map(|mask| (mask, Value::Number(Numbers::exactly(word_mask(plan.effort))))));
        w.labels.entry = w.label_of(Type::default());
        w.labels.resume = w.label_of(Type { registers: Vec::new(), ready: true });
        w.labels.plain = w.label_of(Type { registers: constants, ready: true });
        w.labels.routine = w.label_with(w.labels.plain, regs.link, Value::Landing(w.labels.plain));
        w.labels.found = w.label_with(w.labels.routine, regs.cell, Value::Canonical);
        w
    }

    pub fn label_of(&mut self, wanted: Type) -> Label {
        let known = self.types.iter().position(|known| *known == wanted).unwrap_or(self.types.len());
        self.types.extend((known == self.types.len()).then_some(wanted));
        Label::try_from(known + 1).expect("the number of types is bounded where they are made")
    }

    /// The label of a type that says one thing more.
    pub fn label_with(&mut self, label: Label, reg: Reg, value: Value) -> Label {
        let mut stronger = self.types[usize::from(label) - 1].clone();
        stronger.registers.push((reg, value));
        self.label_of(stronger)
    }

    pub fn stand(&mut self, stand: impl Into<Stand>) {
        self.asm.stand(stand.into());
    }

    /// A landing at the next instruction.
    pub fn here(&mut self, label: Label) -> Spot {
        let spot = self.asm.spot(label);
        self.asm.place(spot);
        spot
    }

    pub fn has(&mut self, op: Op) -> bool {
        self.asm.encoding(op).is_some()
    }

    pub fn calc(&mut self, alu: Alu, dst: Reg, left: Reg, right: impl Into<Operand>) {
        let right = right.into();
        match (alu, left, right) {
            (Alu::Add | Alu::Or, _, Operand::Imm(0) | Operand::Reg(Reg::ZERO)) => self.copy(dst, left),
            (Alu::Add | Alu::Or, Reg::ZERO, Operand::Reg(src)) => self.copy(dst, src),
            (Alu::Or, _, Operand::Reg(src)) if src == left => self.copy(dst, src),
            (Alu::Add | Alu::Or | Alu::Xor, Reg::ZERO, Operand::Imm(value)) => self.constant(dst, value),
            _ => self.asm.op(Op::Calc { dst, alu, left, right }),
        }
    }

    /// As [`Writer::calc`], with any number, which may have to be made in `spare`.
    pub fn calc_number(&mut self, alu: Alu, dst: Reg, left: Reg, number: u32, spare: Reg) {
        if (alu, number) == (Alu::Add, 0) || self.has(Op::Calc { dst, alu, left, right: number.into() }) {
            return self.calc(alu, dst, left, number);
        }
        self.constant(spare, number);
        self.calc(alu, dst, left, spare);
    }

    pub fn copy(&mut self, dst: Reg, src: Reg) {
        match src {
            _ if src == dst => {}
            Reg::ZERO if dst.is_general() => self.constant(dst, 0),
            _ => self.asm.op(Op::Copy { dst, src }),
        }
    }

    pub fn constant(&mut self, dst: Reg, value: u32) {
        self.constant_through(dst, value, dst);
    }

    /// Gives `dst` a number at one stroke. `spare` may get a part of it first.
    pub fn constant_through(&mut self, dst: Reg, value: u32, spare: Reg) {
        let (upper, lower) = self.isa.split(value);
        if lower == 0
            || (value as i32).unsigned_abs() < 1 << 16 && self.has(Op::Const { dst, value }) && self.is_short(value)
        {
            return self.asm.op(Op::Const { dst, value });
        }
        self.asm.op(Op::Const { dst: spare, value: upper });
        self.calc(Alu::Add, dst, spare, lower as u32);
    }

    /// Whether one instruction makes the number wherever it stands.
    fn is_short(&self, value: u32) -> bool {
        self.isa.immediates().contains(&(value as i32)) || (self.isa.has_delay_slots() && value < 1 << 16)
    }

    pub fn load(&mut self, dst: Reg, base: Reg, offset: i32) {
        self.asm.op(Op::Load { data: Data::Word(dst), address: at(base, offset) });
    }

    pub fn store(&mut self, src: Reg, base: Reg, offset: i32) {
        self.asm.op(Op::Store { data: Data::Word(src), address: at(base, offset) });
    }

    pub fn recall(&mut self, dst: Reg, slot: Slot) {
        self.load(dst, self.regs.private, self.plan.private.slot(slot));
    }

    pub fn keep(&mut self, src: Reg, slot: Slot) {
        self.store(src, self.regs.private, self.plan.private.slot(slot));
    }

    /// Gives `dst` a number that no program jumps to, reserves or has as a base: an odd address in private memory. The
    /// private register's own number will not do, for it may lie outside that memory, among the program's addresses.
    pub fn nowhere(&mut self, dst: Reg) -> Reg {
        self.calc(Alu::Add, dst, self.regs.private, self.plan.private.slot(Slot::Noted) as u32 | 1);
        dst
    }

    /// It changes the register for cells.
    pub fn keep_number(&mut self, number: u32, slot: Slot) {
        let src = self.number_in(self.regs.cell, number);
        self.keep(src, slot);
    }

    pub fn read_cell(&mut self, dst: Reg, cell: Cell) {
        self.load(dst, self.regs.private, self.plan.private.cell(cell));
    }

    pub fn write_cell(&mut self, src: Reg, cell: Cell) {
        self.store(src, self.regs.private, self.plan.private.cell(cell));
    }

    /// A register that holds `number`: zero, or `spare`.
    pub fn number_in(&mut self, spare: Reg, number: u32) -> Reg {
        if number == 0 {
            return Reg::ZERO;
        }
        self.constant(spare, number);
        spare
    }

    pub fn is_aside(&self, reg: Reg) -> bool {
        self.regs.all.contains(reg)
    }

    /// A register that holds the program's value of `reg`: itself, or `spare`.
    pub fn fetch(&mut self, reg: Reg, spare: Reg) -> Reg {
        if !self.is_aside(reg) {
            return reg;
        }
        self.recall(spare, Slot::Home(reg));
        spare
    }

    /// Gives `dst` the program's value of `reg`.
    pub fn fetch_into(&mut self, dst: Reg, reg: Reg) {
        let src = self.fetch(reg, dst);
        self.copy(dst, src);
    }

    /// Makes the value in `src` the program's value of `reg`, in one instruction.
    pub fn put(&mut self, reg: Reg, src: Reg) {
        match reg {
            Reg::ZERO => {}
            _ if self.is_aside(reg) => self.keep(src, Slot::Home(reg)),
            _ => self.copy(reg, src),
        }
    }

    /// The same for a number. It changes the register for cells.
    pub fn put_number(&mut self, reg: Reg, number: u32) {
        match reg {
            Reg::ZERO => {}
            _ if self.is_aside(reg) => self.keep_number(number, Slot::Home(reg)),
            _ => self.constant_through(reg, number, self.regs.cell),
        }
    }

    pub fn goto(&mut self, target: Spot) {
        self.asm.jump(Jump::to(target));
    }

    /// The condition that two registers stand in a relation. Unless that is equality, it may change `spare`.
    pub fn test(&mut self, compare: Compare, left: Reg, right: Reg, spare: Reg) -> Condition {
        let is_equality = matches!(compare, Compare::Eq | Compare::Ne);
        let nonzero = |reg, compare| Condition::Compare(compare, reg, Operand::Reg(Reg::ZERO));
        match self.isa {
            Isa::OpenRisc => {
                self.calc(Alu::Set(compare), Reg::FLAG, left, right);
                nonzero(Reg::FLAG, Compare::Ne)
            }
            Isa::Mips(_) if !is_equality => {
                let is_less = matches!(compare, Compare::Lt | Compare::LtUnsigned);
                self.calc(Alu::Set(if is_less { compare } else { compare.negated() }), spare, left, right);
                nonzero(spare, if is_less { Compare::Ne } else { Compare::Eq })
            }
            _ => Condition::Compare(compare, left, Operand::Reg(right)),
        }
    }

    /// A branch to a spot that is near. An order must be `Lt` or `Ge`, signed or not, and changes the register `back`.
    pub fn branch(&mut self, compare: Compare, left: Reg, right: Reg, target: Spot) {
        self.branch_far(compare, left, right, target, NO_LABEL);
    }

    /// A branch to any spot. What follows has the label `after`.
    pub fn branch_far(&mut self, compare: Compare, left: Reg, right: Reg, target: Spot, after: Label) {
        let condition = self.test(compare, left, right, self.regs.back);
        self.asm.jump(Jump { condition, after, ..Jump::to(target) });
    }

    /// A near branch on a register and a number, which is made in the register for cells.
    pub fn branch_on(&mut self, compare: Compare, left: Reg, number: u32, target: Spot) {
        let right = self.number_in(self.regs.cell, number);
        self.branch(compare, left, right, target);
    }

    /// A branch to `target` if `reg` has none of these bits. It changes the register for cells.
    pub fn branch_if_clear(&mut self, reg: Reg, bits: u32, target: Spot) {
        self.calc_number(Alu::And, self.regs.cell, reg, bits, self.regs.cell);
        self.branch(Compare::Eq, self.regs.cell, Reg::ZERO, target);
    }

    /// Does `body` unless the relation holds. What follows has the label `after`.
    pub fn unless(&mut self, (compare, left, right): (Compare, Reg, Reg), after: Label, body: impl FnOnce(&mut Self)) {
        let skip = self.asm.spot(after);
        self.branch(compare, left, right, skip);
        body(self);
        self.asm.place(skip);
    }

    /// Does `body` if `reg` has one of these bits. It changes the register for cells.
    pub fn if_any(&mut self, reg: Reg, bits: u32, after: Label, body: impl FnOnce(&mut Self)) {
        let skip = self.asm.spot(after);
        self.branch_if_clear(reg, bits, skip);
        body(self);
        self.asm.place(skip);
    }

    /// Calls `target` with its return address in `link`. It may change the register for cells.
    pub fn call_spot(&mut self, target: Spot, link: Reg, after: Label) {
        let usual = self.isa.abi().link;
        match self.isa {
            Isa::OpenRisc => {
                let slot = Some(self.asm.word_of(Op::Copy { dst: link, src: usual }));
                self.asm.jump(Jump { link: Some(usual), slot, after, ..Jump::to(target) });
            }
            Isa::Mips(_) if link != usual => {
                self.asm.address(self.regs.cell, target);
                self.asm.jump_through(self.regs.cell, 0, Some(link), None);
                self.asm.label(after);
            }
            _ => self.asm.jump(Jump { link: Some(link), after, ..Jump::to(target) }),
        }
    }

    pub fn return_from_routine(&mut self) {
        self.asm.jump_through(self.regs.link, 0, None, None);
    }

    pub fn stop(&mut self, why: Stop) {
        self.go_to_routine(Routine::Stop(why));
    }

    /// Gives the registers that hold constants their values.
    pub fn set_constants(&mut self) {
        self.asm.op(Op::Const { dst: self.regs.private, value: self.geometry.private });
        if let Some(mask) = self.regs.mask {
            self.constant(mask, word_mask(self.plan.effort));
        }
    }

    pub fn read_control(&mut self, dst: Reg, number: u32) {
        self.asm.op(self.isa.control(dst, number, StatusChange::Keep, Reg::ZERO.into()));
    }

    pub fn write_control(&mut self, number: u32, src: Reg) {
        self.asm.op(self.isa.control(Reg::ZERO, number, StatusChange::Replace, src.into()));
    }

    /// Gives `dst` the bits of `src` from `lowest` to below `end`, moved up by `raise`, in a way that shows the
    /// validator its range. The operation that clears extra bits shows none.
    pub fn bounded(&mut self, dst: Reg, src: Reg, (lowest, end): (u32, u32), raise: u32, spare: Reg) {
        let mask = (((1u64 << end) - (1 << lowest)) as u32) << raise;
        match self.plan.clears {
            clears if clears == Some(Clears::Sll) || (raise == 0 && clears != Some(Clears::And) && spare != src) => {
                let raised = if raise == 0 { src } else { dst };
                (raise > 0).then(|| self.calc(Alu::ShiftLeft, dst, src, raise));
                self.calc_number(Alu::And, dst, raised, mask, spare);
            }
            _ => {
                self.calc(Alu::ShiftLeft, dst, src, 32 - end);
                self.calc(Alu::ShiftRight, dst, dst, 32 - end + lowest);
                (lowest + raise > 0).then(|| self.calc(Alu::ShiftLeft, dst, dst, lowest + raise));
            }
        }
    }
}

pub(super) fn at(base: Reg, offset: i32) -> Address {
    Address { base, offset: Operand::Imm(offset as u32) }
}

/// Aligned blocks, each with a size that is a power of two, that make up `range`: the start and the size's exponent.
pub(super) fn aligned_blocks(range: std::ops::Range<u64>) -> Vec<(u32, u32)> {
    let (mut start, mut blocks) = (range.start, Vec::new());
    while start < range.end {
        let bits = start.trailing_zeros().min((range.end - start).ilog2()).min(31);
        blocks.push((start as u32, bits));
        start += 1 << bits;
    }
    blocks
}
