//! The paper's table: each instruction with its stack-machine reading and the types after it.

mod reading;
pub(crate) mod sealed;
mod types;

use crate::Analysis;
use aliasproof_isa::{Instruction, Op, Reg, RegSet};
use aliasproof_report::Names;
use aliasproof_report::usage::{Usage, origin};
use aliasproof_rules::{Effect, Fact, Form, Route, Span, State, Trace, Value};
use rustc_hash::FxHashMap;
use std::sync::Arc;
use types::Types;

/// The table of one function.
#[derive(Clone, Debug)]
pub struct Listing {
    /// The function's name.
    pub name: String,
    /// Its entry.
    pub address: u32,
    /// The types on entry.
    pub entry: Vec<Cell>,
    /// Its instructions, in address order.
    pub rows: Vec<Row>,
}

/// One instruction.
#[derive(Clone, Debug)]
pub struct Row {
    /// Its address.
    pub address: u32,
    /// The machine instruction, as text.
    pub text: String,
    /// The stack-machine instruction, such as `put ra 28`.
    pub stack_op: String,
    /// Every register and slot whose type is known afterwards: registers first, then slots by offset.
    pub after: Vec<Cell>,
    /// The instructions of this function that can run next.
    pub successors: Vec<u32>,
    /// What happens along dataflow traces here.
    pub events: Vec<Event>,
}

/// The type of one register or slot.
#[derive(Clone, Debug)]
pub struct Cell {
    /// A register's name, or a slot such as `(28)`.
    pub place: Arc<str>,
    /// The type in the paper's notation, such as `c^32^0!28`.
    pub ty: Arc<str>,
    /// Whether the instruction wrote the place or changed its type.
    pub changed: bool,
    /// The dataflow trace that the value is on. Copies, pushes and steps stay on a trace.
    pub trace: u32,
}

/// An event of the paper's appendix.
#[derive(Clone, Debug)]
pub struct Event {
    /// The trace that it happens on.
    pub trace: u32,
    /// Its symbol: a type for an introduction, `!k`, `?k`, `n↑` or `n↓`.
    pub symbol: String,
    /// The same in words.
    pub meaning: String,
}

/// An instruction as the walk met it.
struct Visit {
    address: u32,
    instruction: Instruction,
    before: State,
    after: State,
}

impl Analysis<'_> {
    /// The table of the function at `entry`.
    pub fn listing(&self, entry: u32) -> Option<Listing> {
        let (image, mut visits) = (self.program.image, Vec::new());
        let flow = self.trace(entry, |step| {
            let (before, after) = (step.exact.before.clone(), step.exact.after.clone());
            visits.push(Visit { address: step.address, instruction: step.instruction, before, after });
        });
        let name = self.program.function_name(entry);
        let Some(flow) = flow else { return self.rebuilder_listing(entry, name) };
        let mentioned = |op: Op| op.reads().union(op.writes());
        let shown = visits.iter().map(|visit| mentioned(visit.instruction.op)).fold(RegSet::EMPTY, RegSet::union);
        let successors = successors(&flow.trace, &visits, image.isa.has_delay_slots());
        self.with_lifter(&flow, |lifter| {
            let mut types = Types::new(&self.program, &flow, lifter, &visits, self.constants());
            let entry_state = visits.iter().find(|visit| visit.address == entry).map(|visit| &visit.before);
            let entry_cells = entry_state.map_or(Vec::new(), |state| types.cells(state, shown));
            let mut rows: Vec<Row> = Vec::with_capacity(visits.len());
            for (position, visit) in visits.iter().enumerate() {
                let earlier = position.checked_sub(1).filter(|earlier| visits[*earlier].after.is_same(&visit.before));
                let worked_out = if earlier.is_some() { Vec::new() } else { types.cells(&visit.before, shown) };
                let before = earlier.map_or(&worked_out, |earlier| &rows[earlier].after);
                types.pass(visit.address);
                let mut after = types.cells(&visit.after, shown);
                let (stack_op, events) = reading::read(&mut types, &visits[position..]);
                let written = types.written_places(visit);
                for (column, cell) in after.iter_mut().enumerate() {
                    let is_same = |old: &Cell| (&old.place, &old.ty) == (&cell.place, &cell.ty);
                    let is_as_before = before.get(column).is_some_and(is_same) || before.iter().any(is_same);
                    cell.changed = !is_as_before || written.contains(&cell.place);
                }
                let (address, text) = (visit.address, image.text(visit.address));
                rows.push(Row {
                    address,
                    text,
                    stack_op,
                    after,
                    successors: successors.get(&address).cloned().unwrap_or_default(),
                    events,
                });
            }
            rows.sort_by_key(|row| row.address);
            rows.dedup_by_key(|row| row.address);
            Some(Listing { name, address: entry, entry: entry_cells, rows })
        })
    }

    /// The rebuilder is proved bit by bit, and has no types. Its listing is its code up to the first table.
    fn rebuilder_listing(&self, entry: u32, name: String) -> Option<Listing> {
        const LONGEST: usize = 64;
        let (image, rebuilder) =
            (self.program.image, self.program.rebuilder.as_ref().filter(|known| known.entry == entry)?);
        let end = rebuilder.reached.iter().find(|code| code.contains(&entry))?.end;
        let next =
            |address: &u32| Some(address + u32::from(image.instruction(*address)?.size)).filter(|next| *next < end);
        let row = |address| Row {
            address,
            text: image.text(address),
            stack_op: "rebuild".into(),
            after: Vec::new(),
            successors: Vec::new(),
            events: Vec::new(),
        };
        Some(Listing {
            name,
            address: entry,
            entry: Vec::new(),
            rows: std::iter::successors(Some(entry), next).take(LONGEST).map(row).collect(),
        })
    }

    fn constants(&self) -> &FxHashMap<Form, Usage> {
        self.constants.get_or_init(|| {
            let mut constants: FxHashMap<Form, Usage> = FxHashMap::default();
            for fact in self.functions.order.iter().flat_map(|entry| &self.functions.summaries[entry].facts) {
                let Fact::Access(access) = fact else { continue };
                if access.route != Route::Pointer || access.effect == Effect::Lend {
                    continue;
                }
                for address in access.address.grounded(&self.solution, self.program.follows_rebuilt) {
                    let origin = origin(&self.program, &address);
                    if Span::of(&origin).is_ok_and(|span| span.constant().is_some_and(|number| number != 0)) {
                        constants.entry(origin.clone()).or_default().add(access, &address, &origin);
                    }
                }
            }
            constants
        })
    }
}

/// The instructions that can run after each. The edges of a jump with a delay slot leave from the slot.
fn successors(trace: &Trace, visits: &[Visit], has_delay_slots: bool) -> FxHashMap<u32, Vec<u32>> {
    let mut all: FxHashMap<u32, Vec<u32>> = FxHashMap::default();
    let sizes: FxHashMap<u32, Instruction> = visits.iter().map(|visit| (visit.address, visit.instruction)).collect();
    let is_jump =
        |address: &u32| sizes.get(address).is_some_and(|instruction| matches!(instruction.op, Op::Jump { .. }));
    for visit in visits {
        let next = visit.address.wrapping_add(visit.instruction.size.into());
        let is_slot = has_delay_slots && is_jump(&visit.address.wrapping_sub(4));
        let ends = trace
            .transfers
            .iter()
            .take_while(|_| visit.instruction.op == Op::SystemCall)
            .any(|(site, _)| *site == visit.address);
        let runs_on = if is_jump(&visit.address) { has_delay_slots } else { !is_slot && !ends };
        all.entry(visit.address).or_default().extend((runs_on && sizes.contains_key(&next)).then_some(next));
    }
    for &(site, to) in &trace.edges {
        all.entry(if has_delay_slots && is_jump(&site) { site + 4 } else { site }).or_default().push(to);
    }
    for next in all.values_mut() {
        next.sort_unstable();
        next.dedup();
    }
    all
}

impl Visit {
    fn holds(&self, reg: Reg) -> Value {
        self.before.get(reg)
    }
}
