//! The dataflow traces of a function that pass through one register or slot.

use aliasproof_infer::{Cell, Event, Listing, Row};
use std::collections::BTreeMap;

/// The path of one value through registers and slots.
#[derive(Default)]
pub struct Trace<'a> {
    /// Where the value is on entry, if it comes from the caller.
    pub entry: Vec<&'a Cell>,
    /// In address order.
    pub steps: Vec<TraceStep<'a>>,
}

/// An instruction that moves the value, or at which something happens to it.
pub struct TraceStep<'a> {
    pub row: &'a Row,
    /// The places that get the value, or a new type for it.
    pub cells: Vec<&'a Cell>,
    pub events: Vec<&'a Event>,
}

/// The traces that `place` is ever on, in the order in which they start.
pub fn through<'a>(listing: &'a Listing, place: &str) -> Vec<Trace<'a>> {
    let cells = super::listings::cells(listing);
    let mut traces: BTreeMap<_, Trace> =
        cells.filter(|cell| *cell.place == *place).map(|cell| (cell.trace, Trace::default())).collect();
    for cell in &listing.entry {
        traces.entry(cell.trace).and_modify(|trace| trace.entry.push(cell));
    }
    for row in &listing.rows {
        for cell in row.after.iter().filter(|cell| cell.changed) {
            traces.entry(cell.trace).and_modify(|trace| trace.step(row).cells.push(cell));
        }
        for event in &row.events {
            traces.entry(event.trace).and_modify(|trace| trace.step(row).events.push(event));
        }
    }
    let mut traces: Vec<_> = traces.into_values().filter(|t| !t.entry.is_empty() || !t.steps.is_empty()).collect();
    traces.sort_by_key(|trace| trace.steps.first().filter(|_| trace.entry.is_empty()).map(|step| step.row.address));
    traces
}

impl<'a> Trace<'a> {
    fn step(&mut self, row: &'a Row) -> &mut TraceStep<'a> {
        if self.steps.last().is_none_or(|step| step.row.address != row.address) {
            self.steps.push(TraceStep { row, cells: Vec::new(), events: Vec::new() });
        }
        self.steps.last_mut().expect("there is a step for this row")
    }
}
