//! Certificates that are damaged at each of their values in turn, and one that an earlier release wrote.

use crate::build::Built;
use crate::forge::rejection;
use crate::table::folder;
use aliasproof_infer::{analyse, current};
use aliasproof_load::{LoadOptions, load};
use aliasproof_report::{Rigour, Stored};
use serde_json::{Value, json};

/// The fields that the rules read. The others only restate what the rules find, and are compared last.
const CLAIMS: [&str; 5] = ["/setting", "/roots", "/functions", "/pointers", "/ranges"];

/// The JSON pointer of each value within the one at `path`.
fn paths(json: &Value, path: String, all: &mut Vec<String>) {
    match json.pointer(&path).unwrap() {
        // The results of an interface are 32 alike.
        Value::Array(items) => (0..items.len().min(8)).for_each(|index| paths(json, format!("{path}/{index}"), all)),
        Value::Object(fields) => fields.keys().for_each(|key| paths(json, format!("{path}/{key}"), all)),
        _ => {}
    }
    all.push(path);
}

/// Values of the same type, nearby and extreme.
fn others(value: &Value) -> Vec<Value> {
    match value {
        Value::Bool(flag) => vec![json!(!flag)],
        Value::Number(number) => {
            let number = number.as_i64().unwrap_or(0);
            [0, number.saturating_add(4), i32::MIN.into(), i32::MAX.into(), u32::MAX.into()].map(Value::from).into()
        }
        Value::Array(items) => {
            let without = |index| json!([&items[..index], &items[index + 1..]].concat());
            (0..items.len().min(8)).map(without).chain([items.iter().rev().cloned().collect()]).collect()
        }
        Value::Object(fields) => {
            let without = |key| fields.clone().into_iter().filter(|(other, _)| other != key).collect();
            fields.keys().map(without).collect()
        }
        Value::Null | Value::String(_) => Vec::new(),
    }
}

#[test]
fn no_damaged_claim_makes_verify_panic_or_accept_a_program_that_goes_stale() {
    crate::for_each_case(|case| {
        // The cases with forgeries of their own have every kind of claim between them.
        if case.says("forge").next().is_none() {
            return Ok(());
        }
        let built = Built::new(case)?;
        let analysis = analyse(&built.image, &built.declarations, &|_| ()).map_err(|error| error.to_string())?;
        let is_refused = !analysis.outcome().findings.is_empty();
        let goes_stale = is_refused && built.image.entry.is_some() && case.says("run").next().is_none();
        let (json, mut all) = (serde_json::to_value(analysis.certificate()).unwrap(), Vec::new());
        CLAIMS.iter().for_each(|claims| paths(&json, (*claims).into(), &mut all));
        for path in all {
            for other in others(json.pointer(&path).unwrap()) {
                let mut damaged = json.clone();
                *damaged.pointer_mut(&path).unwrap() = other.clone();
                let error =
                    std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| rejection(&built.image, &damaged)));
                let error = error.map_err(|_| format!("a panic, with {path} = {other}"))?;
                // A forger would go on to correct the statements.
                if goes_stale && error.is_none_or(|error| error.contains("stated")) {
                    return Err(format!("the rules accept it, with {path} = {other}"));
                }
            }
        }
        Ok(())
    });
}

#[test]
fn a_stored_certificate_of_version_1_still_verifies() {
    let stored = folder().join("stored");
    let image = load(&[stored.join("version-1.risc")], &LoadOptions::default()).unwrap();
    let old = Stored::from_json(&std::fs::read_to_string(stored.join("version-1.json")).unwrap()).unwrap();
    assert!(matches!(old, Stored::Version1(_)));
    let certificate = current(&image, old).unwrap();
    let fresh = analyse(&image, &certificate.declarations, &|_| ()).unwrap();
    assert_eq!(certificate.verify(&image, Rigour::Usual).unwrap().functions, fresh.outcome().functions);
}
