//! `--baseline` and `--write-baseline`.

use crate::support::{Desk, LENGTH, find, unsafe_functions};
use serde_json::json;

fn desk_with_baseline() -> Desk {
    let desk = Desk::with("lib.s", unsafe_functions(0..2) + LENGTH);
    desk.run("check lib.s --write-baseline known.json").exits(0).complains(&["2 findings"]).never_says("certified");
    desk
}

#[test]
fn known_findings_pass_after_the_code_moves_and_the_file_stays_the_same() {
    let desk = desk_with_baseline();
    let moved = unsafe_functions([1, 0]).replace("sw ", "li $v0, 1\nsw ").replace("16", "24");
    desk.write("lib.s", format!("{LENGTH}\n\n{moved}"));
    desk.run("check lib.s").exits(1);
    desk.run("check lib.s --baseline known.json").exits(0).says(&["no-new-findings", "0 new, 2 in the baseline"]);
    desk.run("check lib.s --write-baseline again.json").exits(0);
    assert_eq!(desk.read("again.json"), desk.read("known.json"));
}

#[test]
fn only_a_new_finding_is_shown_and_fails() {
    let desk = desk_with_baseline();
    desk.write("lib.s", unsafe_functions([7, 1]));
    let ran = desk.run("check lib.s --baseline known.json").exits(1).never_says("f1+");
    ran.says(&[
        "error[stack-restored-by-arithmetic]",
        "f7+",
        "refused",
        "1 new, 1 in the baseline, 1 of the baseline gone",
    ]);
    let report = desk.run("check lib.s --baseline known.json --format json").exits(1).json();
    assert_eq!(report["baseline"], json!({"new": 1, "accepted": 1, "gone": 1}));
    assert_eq!(["f7", "f1"].map(|name| find(&report["findings"], "function", name)["accepted"].clone()), [false, true]);
}

#[test]
fn a_second_finding_like_a_known_one_is_new() {
    let desk = desk_with_baseline();
    let twice = unsafe_functions([0]).replace("sw ", "beqz $a1, 1f\naddiu $sp, $sp, 16\njr $ra\n1: sw ");
    desk.write("lib.s", twice);
    desk.run("check lib.s --baseline known.json").exits(1).says(&["1 new, 1 in the baseline"]);
}

#[test]
fn a_run_with_a_baseline_never_says_certified() {
    let desk = desk_with_baseline();
    for input in ["lib.s", "countdown.risc"] {
        for format in ["text", "json", "sarif"] {
            let ran = desk.run(&format!("check {input} --baseline known.json --all --format {format}"));
            ran.exits(0).says(&["no-new-findings"]).never_says("certified");
        }
    }
    desk.run("check countdown.risc --baseline known.json --certificate proof").exits(2);
}

#[test]
fn a_file_of_another_version_or_kind_is_bad_input() {
    let desk = desk_with_baseline();
    desk.write("later.json", desk.read("known.json").replace("\"baseline\": 1", "\"baseline\": 9"));
    desk.run("check lib.s --baseline later.json").exits(2).complains(&["later.json", "version 9"]);
    desk.run("check lib.s --baseline lib.s").exits(2).complains(&["lib.s is not a baseline"]);
    desk.run("check lib.s --baseline absent.json").exits(2).complains(&["absent.json"]);
}
