//! Whole libraries and firmware that other people built.

use crate::support::Desk;
use serde_json::Value;
use std::collections::BTreeSet;

fn check(arguments: &str) -> Value {
    Desk::new().run(&format!("check {arguments} --format json")).exits(1).json()
}

fn list<'a>(report: &'a Value, field: &str) -> &'a [Value] {
    report[field].as_array().expect("a list")
}

/// At most one function in a hundred has code that could not be followed.
fn assert_followed(report: &Value) {
    let is_lost =
        |finding: &&Value| ["unresolved-jump", "undecoded-instruction"].iter().any(|code| finding["code"] == *code);
    let lost: BTreeSet<_> =
        list(report, "findings").iter().filter(is_lost).map(|finding| finding["function"].to_string()).collect();
    assert!(100 * lost.len() <= list(report, "functions").len(), "{lost:?}");
}

fn percent_reached(report: &Value) -> u64 {
    let [reached, all] = ["reached_bytes", "code_bytes"].map(|field| report[field].as_u64().expect("a size"));
    100 * reached / all
}

#[test]
fn glibc_is_followed_as_a_shared_library_and_as_an_archive() {
    for name in ["libc.so.6", "libc.a"] {
        let report = check(&Desk::new().glibc(name));
        assert!(report["instructions"].as_u64() >= Some(340_000), "{name}: {}", report["instructions"]);
        assert_followed(&report);
        let strcmp = list(&report, "functions").iter().find(|function| function["name"] == "strcmp").expect("strcmp");
        assert!(strcmp["signature"].as_str().is_some_and(|text| text.starts_with("a0: read at (a0 + ")), "{strcmp}");
    }
}

#[test]
fn picolibc_is_followed_without_the_routines_that_save_its_registers() {
    let report = check("/usr/lib/picolibc/riscv64-unknown-elf/lib/rv32imac/ilp32/libc.a");
    assert!(percent_reached(&report) >= 95);
    assert_followed(&report);
}

#[test]
fn firmware_is_checked_behind_the_calls_that_cannot_be_resolved() {
    assert!(percent_reached(&check("/usr/lib/u-boot/maltael/uboot.elf")) >= 90);
}
