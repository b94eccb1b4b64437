//! Values in the paper's notation: `c^32^0!28` for a frame, `c^1*!0` for a string, `u^8!4` for an array, `c^0` for
//! data, `u^0` for a return address, and a letter for what is only kept and given back.

use super::{Cell, Visit};
use crate::Flow;
use aliasproof_isa::{Data, Op, Reg, RegSet};
use aliasproof_report::usage::{Usage, origin, usages};
use aliasproof_rules::{
    Checkable, Effect, Fact, Form, Lifter, Node, Number, Place, Shape, Slots, State, Trace, Transfer, Value,
};
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::BTreeSet;
use std::sync::Arc;

/// The most slots, and the most written offsets of one type, that a row shows.
const MOST_SHOWN: usize = 48;

/// What a value is used as.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    /// A stack pointer, with the sizes of its frames, newest first.
    Frame(String),
    /// A pointer, with what it starts from.
    Pointer(Form),
    Link,
    Data,
    Variable(usize),
    /// Paths disagree, or a callee has left something in the register.
    Unknown,
}

/// Gives the types of one function's values, as they stand at the instruction that it has come to.
pub(super) struct Types<'a, 'l> {
    pub program: &'a Checkable<'a>,
    pub trace: &'a Trace,
    lifter: &'a mut Lifter<'l>,
    constants: &'a FxHashMap<Form, Usage>,
    /// How this function, with its callees, uses each pointer.
    own: FxHashMap<Form, Usage>,
    /// The offsets that each instruction writes through each pointer, and those written so far.
    writes: FxHashMap<u32, Vec<(Form, i32)>>,
    written: FxHashMap<Form, BTreeSet<i32>>,
    /// The values that the stack pointer has, or that a frame is reached from.
    frames: FxHashSet<Value>,
    /// The values that some instruction does more with than copy.
    computed: FxHashSet<Value>,
    /// Those that some instruction copies or stores.
    copied: FxHashSet<Value>,
    kinds: FxHashMap<Value, Kind>,
    /// Each value's type since a pointer was last written through, and for a frame the slots that it shows.
    texts: FxHashMap<Value, (Option<Arc<str>>, Option<Slots>)>,
    names: FxHashMap<Place, Arc<str>>,
    traces: Vec<u32>,
    transfers: FxHashMap<u32, &'a Transfer>,
    variables: usize,
}

impl<'a, 'l> Types<'a, 'l> {
    pub fn new(
        program: &'a Checkable<'a>,
        flow: &'a Flow,
        lifter: &'a mut Lifter<'l>,
        visits: &[Visit],
        constants: &'a FxHashMap<Form, Usage>,
    ) -> Types<'a, 'l> {
        let (trace, facts) = (&flow.trace, lifter.gather(&flow.frame).facts);
        let mut writes: FxHashMap<u32, Vec<(Form, i32)>> = FxHashMap::default();
        for fact in &facts {
            if let Fact::Access(access @ aliasproof_rules::Access { effect: Effect::Store(_), .. }) = fact {
                let written = usages(program, std::iter::once(fact), |_| true).into_iter();
                let written = written
                    .flat_map(|(origin, usage)| usage.written.into_iter().map(move |offset| (origin.clone(), offset)));
                writes.entry(access.site).or_default().extend(written);
            }
        }
        let stacks =
            visits.iter().flat_map(|visit| [&visit.before, &visit.after]).map(|state| state.get(program.abi.stack));
        let is_push = |base: &Value| matches!(*trace.values.node(*base), Node::Offset(_, by) if (by as i32) < 0);
        let frames =
            stacks.chain(trace.slot_accesses.iter().map(|access| access.spelling.base).filter(is_push)).collect();
        let is_copy = |op| matches!(op, Op::Copy { .. } | Op::Store { data: Data::Word(_) | Data::Double { .. }, .. });
        let read_by = |copies: bool| {
            let visits = visits.iter().filter(|visit| is_copy(visit.instruction.op) == copies);
            visits.flat_map(|visit| visit.instruction.op.reads().iter().map(|reg| visit.holds(reg))).collect()
        };
        let (computed, copied) = (read_by(false), read_by(true));
        let own = usages(program, facts.iter(), |origin| {
            !matches!(origin.shape(), Shape::Root(_) | Shape::Unknown { .. } | Shape::Const(0))
        });
        let (written, kinds, texts, names) = Default::default();
        let transfers = trace.transfers.iter().rev().map(|(site, transfer)| (*site, transfer)).collect();
        Types {
            program,
            trace,
            lifter,
            constants,
            own: own.into_iter().collect(),
            writes,
            written,
            frames,
            computed,
            copied,
            kinds,
            texts,
            names,
            traces: traces(trace),
            transfers,
            variables: 0,
        }
    }

    /// The instruction at `address` has run.
    pub fn pass(&mut self, address: u32) {
        for (origin, offset) in self.writes.remove(&address).into_iter().flatten() {
            self.written.entry(origin).or_default().insert(offset);
            self.texts.clear();
        }
    }

    /// Where the jump at `site` goes when it is taken.
    pub fn transfer(&self, site: u32) -> Option<&'a Transfer> {
        self.transfers.get(&site).copied()
    }

    /// The dataflow trace that `value` is on.
    pub fn trace_of(&self, value: Value) -> u32 {
        self.traces[value.index()]
    }

    /// The registers in `shown`, the results of calls and the slots, each where its type is known.
    pub fn cells(&mut self, state: &State, shown: RegSet) -> Vec<Cell> {
        let (abi, values) = (self.program.abi, &self.trace.values);
        let is_shown = |reg: &Reg| {
            shown.contains(*reg)
                || *reg == abi.stack
                || (reg.is_general() && matches!(values.node(state.get(*reg)), Node::Result { .. }))
        };
        let height = values.number(state.get(abi.stack)).height().unwrap_or(0);
        let regs = (1..Reg::COUNT as u8).map(Reg).filter(is_shown).map(|reg| (Place::Reg(reg), state.get(reg)));
        let slots = state.slots.all().iter().take(MOST_SHOWN).map(|slot| {
            (Place::Slot(slot.bytes.start - height), if slot.value == Value::NONE { Value::ZERO } else { slot.value })
        });
        let cell = |(place, value)| {
            let ty = self.shared_text(value, state)?;
            Some(Cell { place: self.name(place), ty, changed: false, trace: self.trace_of(value) })
        };
        regs.chain(slots).filter_map(cell).collect()
    }

    /// A slot counts from the present stack pointer here.
    fn name(&mut self, place: Place) -> Arc<str> {
        let name = || match place {
            Place::Reg(reg) => self.program.image.isa.reg_name(reg).into(),
            Place::Slot(offset) => format!("({offset})").into(),
        };
        self.names.entry(place).or_insert_with(name).clone()
    }

    /// As [`Types::text`], which most cells have from the row above.
    fn shared_text(&mut self, value: Value, state: &State) -> Option<Arc<str>> {
        if let Some((text, slots)) = self.texts.get(&value)
            && slots.as_ref().is_none_or(|slots| slots.same_as(&state.slots))
        {
            return text.clone();
        }
        let text = self.text(value, state).map(Arc::from);
        self.texts.insert(value, (text.clone(), self.frames.contains(&value).then(|| state.slots.clone())));
        text
    }

    /// The names of the places that an instruction writes.
    pub fn written_places(&mut self, visit: &Visit) -> Vec<Arc<str>> {
        let (op, after) = (visit.instruction.op, &visit.after);
        let height = self.trace.values.number(after.get(self.program.abi.stack)).height().unwrap_or(0);
        let slots = after.slots.all().iter().take(MOST_SHOWN).filter(|slot| slot.site == visit.address);
        let slots = slots.filter(|_| matches!(op, Op::Store { .. })).map(|slot| Place::Slot(slot.bytes.start - height));
        op.writes().iter().map(Place::Reg).chain(slots).map(|place| self.name(place)).collect()
    }

    pub fn usage(&self, origin: &Form) -> Usage {
        self.constants.get(origin).or_else(|| self.own.get(origin)).cloned().unwrap_or_default()
    }

    /// The type of `value` in `state`.
    pub fn text(&mut self, value: Value, state: &State) -> Option<String> {
        let marks = |offsets: &mut dyn Iterator<Item = i32>| {
            offsets.take(MOST_SHOWN).map(|offset| format!("!{offset}")).collect::<String>()
        };
        Some(match self.kind(value) {
            Kind::Frame(sizes) => {
                let owned = state.slots.all().iter().take(4 * MOST_SHOWN).filter(|slot| slot.owner.base == value);
                format!(
                    "c^{sizes}{}",
                    marks(&mut owned.map(|slot| slot.owner.offset).collect::<BTreeSet<_>>().into_iter())
                )
            }
            Kind::Pointer(origin) => {
                let usage = self.usage(&origin);
                let mut offsets = self.written.get(&origin).cloned().unwrap_or_default();
                // What is read through an argument must have been written before. A callee has made its own writes.
                if !self.constants.contains_key(&origin) {
                    offsets.extend(&usage.read);
                } else if matches!(self.trace.values.node(value), Node::Result { .. }) {
                    offsets.extend(&usage.written);
                }
                let shape = usage.step.map_or(format!("u^{}", usage.size), |step| format!("c^{step}*"));
                shape + &marks(&mut offsets.into_iter())
            }
            Kind::Link => "u^0".into(),
            Kind::Data => "c^0".into(),
            Kind::Variable(number) => {
                format!("{}{}", ["x", "y", "z", "w"][number % 4], "'".repeat(number / 4))
            }
            Kind::Unknown => return None,
        })
    }

    pub fn kind(&mut self, value: Value) -> Kind {
        if let Some(kind) = self.kinds.get(&value) {
            return kind.clone();
        }
        let kind = self.classify(value);
        self.kinds.insert(value, kind.clone());
        kind
    }

    fn classify(&mut self, value: Value) -> Kind {
        let (values, abi, image) = (&self.trace.values, self.program.abi, self.program.image);
        let is_linked = || {
            matches!(image.instruction(values.site(value)).map(|made| made.op), Some(Op::Jump { link: Some(_), .. }))
        };
        match *values.node(value) {
            _ if value == Value::NONE => return Kind::Unknown,
            _ if self.frames.contains(&value) => return self.frame_sizes(value).map_or(Kind::Data, Kind::Frame),
            Node::Entry(Place::Reg(reg)) | Node::Result { reg, .. } if reg == abi.link => return Kind::Link,
            Node::Const(1..) if is_linked() => return Kind::Link,
            Node::Join(_) | Node::Varying { .. } if self.is_link(value) => return Kind::Link,
            _ => {}
        }
        let form = self.lifter.form(value);
        let alternatives = if let Shape::Either(all) = form.shape() { all.clone() } else { vec![form] };
        let mut kinds =
            alternatives.iter().filter(|form| *form.shape() != Shape::Const(0)).map(|form| self.kind_of(form, value));
        let first = kinds.next().unwrap_or(Kind::Data);
        match kinds
            .all(|kind| kind == first || matches!((&kind, &first), (Kind::Pointer(_), Kind::Pointer(_))))
            .then_some(first)
        {
            Some(Kind::Variable(_)) if matches!(values.node(value), Node::Entry(_)) && self.copied.contains(&value) => {
                self.variables += 1;
                Kind::Variable(self.variables - 1)
            }
            Some(Kind::Variable(_)) | None => Kind::Unknown,
            Some(kind) => kind,
        }
    }

    /// Whether all that joins in `value` is return addresses.
    fn is_link(&self, value: Value) -> bool {
        let link = self.program.abi.link;
        self.trace.alternatives(value).all(|input| match *self.trace.values.node(input) {
            Node::Entry(Place::Reg(reg)) | Node::Result { reg, .. } => reg == link,
            Node::Const(1..) => matches!(self.transfer(self.trace.values.site(input)), Some(Transfer::Call(_))),
            _ => input == value || self.kinds.get(&input) == Some(&Kind::Link),
        })
    }

    fn kind_of(&self, form: &Form, value: Value) -> Kind {
        let origin = origin(self.program, form);
        let is_result = |reg| self.program.abi.results.contains(&reg);
        match (form.shape(), self.trace.values.node(value)) {
            _ if !self.usage(&origin).is_empty() => Kind::Pointer(origin),
            (Shape::Entry(_), _) if !self.computed.contains(&value) && !self.is_argument(form) => Kind::Variable(0),
            (Shape::Unknown { .. }, &Node::Result { reg, .. }) if !is_result(reg) && form.is_anything() => {
                Kind::Unknown
            }
            _ => Kind::Data,
        }
    }

    fn is_argument(&self, form: &Form) -> bool {
        matches!(form.shape(), Shape::Entry(Place::Reg(reg)) if self.program.abi.arguments.contains(reg))
    }

    /// `32^0` for a frame of 32 bytes on the entry stack pointer. A stack pointer that was raised by a sum has none.
    fn frame_sizes(&self, mut value: Value) -> Option<String> {
        let (values, mut sizes) = (&self.trace.values, String::new());
        for _ in 0..MOST_SHOWN {
            let below = match *values.node(value) {
                Node::Entry(_) => break,
                Node::Rebuilt(_) if values.number(value) == Number::Stack(0) => break,
                Node::Rebuilt(input) => {
                    value = input;
                    continue;
                }
                Node::Offset(base, _) | Node::Calc(_, base, _) => base,
                Node::Carved { .. } | Node::Join(_) | Node::Varying { .. } => return Some(sizes + "?^0"),
                _ => return None,
            };
            match (values.number(below), values.number(value)) {
                (Number::Stack(from), Number::Stack(to)) | (Number::Below(from), Number::Below(to)) if to < from => {
                    sizes += &format!("{}^", from - to)
                }
                _ => return None,
            }
            value = below;
        }
        Some(sizes + "0")
    }
}

/// For each value, the oldest one that it comes from by copies, pushes and steps.
fn traces(trace: &Trace) -> Vec<u32> {
    let mut traces: Vec<u32> = Vec::with_capacity(trace.values.all().len());
    for value in trace.values.all() {
        let from = match *trace.values.node(value) {
            Node::Offset(from, _) | Node::Rebuilt(from) | Node::Shared { stored: from, .. } => Some(from),
            _ => trace.alternatives(value).next(),
        };
        let from = from.filter(|from| *from != Value::NONE && *from != Value::ZERO);
        traces.push(from.map_or(value.index() as u32, |from| traces[from.index()]));
    }
    traces
}
