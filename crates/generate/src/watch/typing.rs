//! The types that the checker gives a function, laid out for look-up by address.

use aliasproof_infer::{Analysis, Flow};
use aliasproof_isa::{Delay, Op};
use aliasproof_rules::{Form, State, Transfer, Value};
use rustc_hash::FxHashMap;

pub(super) struct Typing<'a> {
    pub flow: Flow<'a>,
    /// The state before each instruction, by its address and whether it runs as a delay slot.
    pub states: FxHashMap<(u32, bool), State>,
    /// The form of each pointer that is accessed through.
    pub forms: FxHashMap<Value, Form>,
}

pub(super) type Typings<'a> = FxHashMap<u32, Typing<'a>>;

pub(super) fn of_each_function<'a>(analysis: &'a Analysis) -> Typings<'a> {
    let entries = analysis.outcome().functions.iter().map(|function| function.address);
    entries.filter_map(|entry| Some((entry, Typing::new(analysis, entry)?))).collect()
}

impl<'a> Typing<'a> {
    fn new(analysis: &'a Analysis, entry: u32) -> Option<Typing<'a>> {
        let mut states: Vec<((u32, bool), State)> = Vec::new();
        let flow = analysis.trace(entry, |step| {
            let has_slot = matches!(step.instruction.op, Op::Jump { .. }) && step.instruction.delay != Delay::None;
            if let Some(((_, is_slot), _)) = states.last_mut().filter(|_| has_slot) {
                *is_slot = true;
            }
            states.push(((step.address, false), step.exact.before.clone()));
        })?;
        let bases = flow.trace.accesses.iter().map(|access| access.base);
        let forms = analysis.with_lifter(&flow, |lifter| bases.map(|base| (base, lifter.form(base))).collect());
        Some(Typing { flow, states: states.into_iter().collect(), forms })
    }

    /// Where the checker says that control can go from the instruction at `site`.
    pub fn transfers(&self, site: u32) -> impl Iterator<Item = &Transfer> {
        self.flow.trace.transfers.iter().filter(move |(from, _)| *from == site).map(|(_, transfer)| transfer)
    }
}
