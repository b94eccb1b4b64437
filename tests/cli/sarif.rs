//! `check --format sarif`.

use crate::support::{Desk, Ran, find, items, repository, unsafe_functions};
use serde_json::{Value, json};
use std::path::{Path, PathBuf};
use std::process::Command;

/// The schema of OASIS, as the package `serde-sarif` ships it.
fn schema() -> PathBuf {
    let mut cargo = Command::new(env!("CARGO"));
    let metadata = Ran::of(cargo.args(["metadata", "--format-version=1"]).current_dir(repository(""))).exits(0).json();
    let manifest = find(&metadata["packages"], "name", "serde-sarif")["manifest_path"].as_str().unwrap();
    Path::new(manifest).with_file_name("src/schema.json")
}

fn results(ran: &Ran) -> Vec<Value> {
    items(&ran.json()["runs"][0]["results"]).to_vec()
}

#[test]
fn logs_are_valid_by_the_schema_and_a_spoilt_one_is_not() {
    let desk = Desk::new();
    desk.build_greet();
    desk.tool("mips-linux-gnu-strip greet.elf -o stripped.elf");
    desk.run("check greet.elf --write-baseline known.json").exits(0);
    let inputs = ["countdown.risc", "frames.risc", "greet.elf", "stripped.elf", "greet.elf --baseline known.json"];
    for (index, input) in inputs.iter().enumerate() {
        desk.write(&format!("{index}.sarif"), desk.run(&format!("check {input} --format sarif")).out);
    }
    let instances: String = (0..inputs.len()).map(|index| format!(" -i {index}.sarif")).collect();
    let schema = schema();
    desk.tool(&format!("jsonschema {instances} '{}'", schema.display()));
    desk.write("spoilt.sarif", desk.read("1.sarif").replace("\"error\"", "\"grave\""));
    desk.shell(&format!("jsonschema -i spoilt.sarif '{}'", schema.display())).exits(1).complains(&["grave"]);
}

#[test]
fn a_result_has_its_rule_its_source_line_and_a_fingerprint_that_outlasts_a_move() {
    let desk = Desk::with("café 1.s", unsafe_functions([0]));
    let ran = desk.shell("aliasproof check 'café 1.s' --format sarif").exits(1);
    let [result] = &results(&ran)[..] else { panic!("{}", ran.out) };
    let rule = &ran.json()["runs"][0]["tool"]["driver"]["rules"][result["ruleIndex"].as_u64().unwrap() as usize];
    assert_eq!([&rule["id"], &result["ruleId"]], ["stack-restored-by-arithmetic"; 2]);
    let place = &result["locations"][0]["physicalLocation"];
    assert_eq!(place["artifactLocation"]["uri"], "caf%C3%A9%201.s");
    assert_eq!(place["region"], json!({"startLine": 6}));
    assert!(!items(&result["relatedLocations"]).is_empty());

    desk.write("moved.s", unsafe_functions([1, 0]));
    let moved = results(&desk.run("check moved.s --format sarif"));
    assert_ne!(moved[0]["partialFingerprints"], result["partialFingerprints"]);
    assert_eq!(moved[1]["partialFingerprints"], result["partialFingerprints"]);
}

#[test]
fn a_baseline_suppresses_what_it_knows() {
    let desk = Desk::with("lib.s", unsafe_functions([0]));
    desk.run("check lib.s --write-baseline known.json").exits(0);
    desk.write("lib.s", unsafe_functions([0, 1]));
    let results = results(&desk.run("check lib.s --baseline known.json --format sarif").exits(1));
    let states: Vec<_> =
        results.iter().map(|r| (r["baselineState"].as_str(), items(&r["suppressions"]).len())).collect();
    assert_eq!(states, [(Some("unchanged"), 1), (Some("new"), 0)]);
    let omitted = self::results(&desk.run("check lib.s --baseline known.json --format sarif --omit-accepted").exits(1));
    let prints = &results[1]["partialFingerprints"];
    assert_eq!((&omitted[..], &prints["primaryLocationLineHash"]), (&results[1..], &prints["aliasproof/v1"]));
}
