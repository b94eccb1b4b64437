//! The report of `fix`, for a program.

use super::json::{self, SCHEMA};
use super::place::Places;
use crate::terminal::Sink;
use aliasproof_repair::{Fixed, FixedSource};
use aliasproof_report::Outcome;
use serde_json::{Value, json};
use std::io;
use std::path::PathBuf;

/// `input` describes the program as it was, a file of `file_before` bytes.
pub fn executable(
    out: &mut Sink,
    fixed: &Fixed,
    input: &Places,
    file_before: usize,
    written: Option<&PathBuf>,
) -> io::Result<()> {
    let place = |address: u32, reason: &str| json!({"address": address, "reason": reason, "source": input.source_json(address)});
    let changes = fixed.changes.iter().map(|change| json!({"what": change.what, "count": change.count}));
    let conditions =
        fixed.conditions.iter().map(|it| json!({"code": it.code, "message": it.message, "places": it.places}));
    let particulars = json!({
        "method": fixed.method.name(),
        "sealed_because": fixed.doubt.as_ref().map(|doubt| place(doubt.address, &doubt.reason)),
        "changes": Value::from_iter(changes),
        "conditions": Value::from_iter(conditions),
        "obstacles": Value::from_iter(fixed.obstacles.iter().map(|it| place(it.address, &it.reason))),
        "code_address": (!fixed.code.is_empty()).then_some(fixed.code.start),
        "code_bytes": {"before": fixed.code_before, "new": fixed.code.len(), "tables": fixed.table_bytes},
        "private_bytes": fixed.private_bytes,
        "file_bytes": {"before": file_before, "after": fixed.bytes.len()},
    });
    write(out, particulars, fixed.succeeded(), &fixed.outcome, written)
}

pub fn source(out: &mut Sink, fixed: &FixedSource, written: Option<&PathBuf>) -> io::Result<()> {
    let edits = fixed.edits.iter().map(|it| json!({"line": it.line, "removed": it.removed, "inserted": it.inserted}));
    let method = if fixed.edits.is_empty() { "unchanged" } else { "edits" };
    let particulars = json!({"method": method, "edits": Value::from_iter(edits)});
    write(out, particulars, fixed.outcome.findings.is_empty(), &fixed.outcome, written)
}

fn write(
    out: &mut Sink,
    mut report: Value,
    repaired: bool,
    outcome: &Outcome,
    written: Option<&PathBuf>,
) -> io::Result<()> {
    let findings =
        outcome.findings.iter().map(|it| json!({"code": it.code.name(), "address": it.address, "message": it.message}));
    report["schema"] = SCHEMA.into();
    report["repaired"] = repaired.into();
    report["output"] = json!(written.map(|path| path.to_string_lossy()));
    report["proof"] = json!(repaired.then(|| outcome.proof.name()));
    report["findings"] = findings.collect();
    report["assumptions"] = json!(outcome.assumptions);
    json::write(out, &report, 2)
}
