//! The state of writing a seal. Its parts are made of the small steps in `values` and `flow`.

mod flow;
mod values;

use super::assembler::{Assembler, Spot};
use super::flags::Liveness;
use super::plan::Plan;
use super::registers::Registers;
use super::runtime::{JumpMap, Preludes, Routine};
use super::stand::{At, Stand};
use super::survey::Survey;
use super::translate::Translation;
use aliasproof_isa::{Address, Isa, Operand, Reg};
use aliasproof_seal::{Label, NO_LABEL, Type, Value};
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
    /// An address past the last instruction, for a program that enters code that it has loaded. With 0, a bound is taken.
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
    /// What holds in the map of jumps: `routine` if there is fast code, and else `plain`.
    pub mapped: Label,
    /// What holds in the link table's margin: `plain`, but for the lanes' entries.
    pub astray: Label,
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
    pub preludes: Preludes,
    /// The old addresses at which jumps to the new code go.
    pub patched: Vec<u32>,
    pub last_stand: Stand,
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
            preludes: Preludes::default(),
            patched,
            last_stand: At::Nowhere.into(),
        };
        let mut constants = vec![(regs.private, Value::constant(geometry.private))];
        let in_mask = w.in_mask();
        constants.extend(regs.mask.map(|mask| (mask, Value::Number(in_mask))));
        constants.extend(regs.windows().map(|window| (window, Value::Window)));
        let astray = Type { registers: constants.clone(), ready: true };
        constants.extend(w.entry_registers().map(|entry| (entry, Value::Number(w.in_entry()))));
        w.labels.entry = w.label_of(Type::default());
        w.labels.resume = w.label_of(Type { registers: Vec::new(), ready: true });
        w.labels.plain = w.label_of(Type { registers: constants, ready: true });
        w.labels.routine = w.label_with(w.labels.plain, regs.link, Value::Landing(w.labels.plain));
        w.labels.found = w.label_with(w.labels.routine, regs.cell, Value::Canonical);
        w.labels.mapped = if plan.effort.fast { w.labels.routine } else { w.labels.plain };
        w.labels.astray = if plan.lead > 0 { w.label_of(astray) } else { NO_LABEL };
        w
    }

    /// The registers that always hold an entry of the link table.
    fn entry_registers(&self) -> impl Iterator<Item = Reg> + use<> {
        let has_table = self.plan.clears.is_none();
        self.regs.entries().filter(move |_| has_table)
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
        self.last_stand = Stand { unsaved: self.unsaved_bits(), ..self.with_flag(stand.into()) };
        self.asm.stand(self.last_stand);
    }

    /// A landing at the next instruction.
    pub fn here(&mut self, label: Label) -> Spot {
        let spot = self.asm.spot(label);
        self.asm.place(spot);
        spot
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
