//! The report of `check` as SARIF 2.1.0.

use super::Subject;
use super::json::{self, Array};
use super::sources::short_path;
use crate::explanations;
use crate::fingerprint::VERSION;
use crate::terminal::Sink;
use aliasproof_report::{Code, Finding};
use serde::Serialize;
use serde_json::{Value, json};
use std::io;
use std::path::Path;

const SCHEMA: &str = "https://docs.oasis-open.org/sarif/sarif/v2.1.0/errata01/os/schemas/sarif-schema-2.1.0.json";

#[derive(Serialize)]
struct Log<Results> {
    version: &'static str,
    #[serde(rename = "$schema")]
    schema: &'static str,
    runs: [ToolRun<Results>; 1],
}

#[derive(Serialize)]
struct ToolRun<Results> {
    tool: Value,
    properties: Value,
    results: Results,
}

pub fn write(out: &mut Sink, subject: &Subject, fingerprints: &[String], omit_accepted: bool) -> io::Result<()> {
    let rules: Vec<_> = Code::ALL.iter().copied().map(rule).collect();
    let shown = || subject.findings().filter(|(index, _)| !(omit_accepted && subject.is_accepted(*index)));
    let results = || shown().map(|(index, finding)| result(subject, index, finding, &fingerprints[index]));
    let run = ToolRun {
        tool: json!({"driver": {"name": "aliasproof", "semanticVersion": env!("CARGO_PKG_VERSION"), "rules": rules}}),
        properties: json!({"verdict": subject.verdict(), "assumptions": subject.outcome.assumptions}),
        results: Array(results),
    };
    json::write(out, &Log { version: "2.1.0", schema: SCHEMA, runs: [run] }, 4)
}

fn rule(code: Code) -> Value {
    json!({
        "id": code.name(),
        "shortDescription": {"text": explanations::summary(code)},
        "help": {"text": format!("To mend it, {}. `aliasproof explain {}` has examples.", code.help(), code.name())},
        "defaultConfiguration": {"level": "error"},
    })
}

fn result(subject: &Subject, index: usize, finding: &Finding, fingerprint: &str) -> Value {
    let related = finding.related.iter().enumerate().map(|(id, related)| {
        let calculation = related.calculation.as_ref().map(|calculation| format!(": {calculation}"));
        let mut location = location(subject, related.address);
        location["id"] = id.into();
        location["message"] = message(&(related.message.clone() + &calculation.unwrap_or_default()));
        location
    });
    let mut place = location(subject, finding.address);
    place["logicalLocations"] = json!([{"name": subject.places.function_name(finding.function), "kind": "function"}]);
    let mut result = json!({
        "ruleId": finding.code.name(),
        "ruleIndex": Code::ALL.iter().position(|code| *code == finding.code),
        "level": "error",
        "message": message(&format!("{} (`{}`)", finding.message, subject.image.text(finding.address))),
        "locations": [place],
        "relatedLocations": related.collect::<Vec<_>>(),
        "partialFingerprints": {
            format!("aliasproof/v{VERSION}"): fingerprint,
            // GitHub reads no other.
            "primaryLocationLineHash": fingerprint,
        },
    });
    if subject.baseline.is_some() {
        let accepted = subject.is_accepted(index);
        result["baselineState"] = if accepted { "unchanged" } else { "new" }.into();
        result["suppressions"] = if accepted { json!([{"kind": "external"}]) } else { json!([]) };
    }
    result
}

/// Square brackets would make a link, and braces a placeholder.
fn message(text: &str) -> Value {
    let text = text.replace('\\', r"\\").replace('[', r"\[").replace(']', r"\]").replace('{', "{{").replace('}', "}}");
    json!({"text": text})
}

/// The source line, or failing that the input file.
fn location(subject: &Subject, address: u32) -> Value {
    let mut physical = json!({"address": {"absoluteAddress": address, "kind": "instruction"}});
    let source = subject.image.source(address).filter(|source| source.line > 0);
    if let Some(source) = &source {
        physical["region"] = json!({"startLine": source.line});
    }
    let path = source.as_ref().map_or_else(|| subject.file_of(address), |source| &source.path);
    physical["artifactLocation"] = json!({"uri": uri(short_path(path))});
    json!({"physicalLocation": physical})
}

fn uri(path: &Path) -> String {
    let encode = |byte: &u8| match char::from(*byte) {
        std::path::MAIN_SEPARATOR => "/".to_owned(),
        c if c.is_ascii_alphanumeric() || "-._~/".contains(c) => c.to_string(),
        _ => format!("%{byte:02X}"),
    };
    let encoded: String = path.as_os_str().as_encoded_bytes().iter().map(encode).collect();
    if path.is_absolute() { format!("file:///{}", encoded.trim_start_matches('/')) } else { encoded }
}
