//! The listing of `annotate`, for a program.

use super::json::{self, Array, SCHEMA};
use super::place::SourceJson;
use super::{Listings, Subject, trace};
use crate::terminal::Sink;
use aliasproof_infer::{Cell, Listing};
use aliasproof_report::FunctionOutcome;
use serde::ser::SerializeMap;
use serde::{Serialize, Serializer};
use serde_json::{Value, json};
use std::io;

#[derive(Serialize)]
struct ListingDocument<Functions> {
    schema: u32,
    verdict: &'static str,
    functions: Functions,
}

struct Function<'a> {
    subject: &'a Subject<'a>,
    outcome: &'a FunctionOutcome,
    listing: Listing,
    traced: Option<&'a str>,
}

#[derive(Serialize)]
struct Instruction<'a> {
    address: u32,
    text: &'a str,
    stack_op: &'a str,
    after: Types<'a>,
    changed: Vec<&'a str>,
    successors: &'a [u32],
    #[serde(skip_serializing_if = "Option::is_none")]
    source: Option<SourceJson>,
}

/// An object from places to types.
struct Types<'a>(&'a [Cell]);

/// With `traced`, each function also gets the traces through that place.
pub fn write(out: &mut Sink, subject: &Subject, listings: &Listings, traced: Option<&str>) -> io::Result<()> {
    let functions = || listings.iter().map(|(outcome, listing)| Function { subject, outcome, listing, traced });
    json::write(out, &ListingDocument { schema: SCHEMA, verdict: subject.verdict(), functions: Array(functions) }, 4)
}

impl Serialize for Function<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let instructions = || {
            self.listing.rows.iter().map(|row| Instruction {
                address: row.address,
                text: &row.text,
                stack_op: &row.stack_op,
                after: Types(&row.after),
                changed: row.after.iter().filter(|cell| cell.changed).map(|cell| &*cell.place).collect(),
                successors: &row.successors,
                source: self.subject.places.source_json(row.address),
            })
        };
        let mut fields = serializer.serialize_map(None)?;
        fields.serialize_entry("name", &self.listing.name)?;
        fields.serialize_entry("address", &self.listing.address)?;
        fields.serialize_entry("verdict", self.subject.word_for(self.outcome.verdict))?;
        fields.serialize_entry("signature", &self.outcome.signature)?;
        fields.serialize_entry("entry", &Types(&self.listing.entry))?;
        fields.serialize_entry("instructions", &Array(instructions))?;
        if let Some(place) = self.traced {
            fields
                .serialize_entry("traces", &Array(|| trace::through(&self.listing, place).into_iter().map(traced)))?;
        }
        fields.end()
    }
}

impl Serialize for Types<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.iter().map(|cell| (&cell.place, &cell.ty)))
    }
}

fn traced(trace: trace::Trace) -> Value {
    let types = |cells: &[&Cell]| Value::from_iter(cells.iter().map(|cell| (&*cell.place, &*cell.ty)));
    let steps = trace.steps.iter().map(|step| {
        let events = step.events.iter().map(|event| json!({"symbol": event.symbol, "meaning": event.meaning}));
        json!({"address": step.row.address, "after": types(&step.cells), "events": Value::from_iter(events)})
    });
    json!({"entry": types(&trace.entry), "steps": Value::from_iter(steps)})
}
