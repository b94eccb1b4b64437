//! Every program of `tests/cases`, in both byte orders, through `check`, `verify` and `run`.

use crate::support::{Desk, each, repository};

/// For each refused case, the one finding that stands for the reason in its first line.
const REASONS: &[(&str, &str)] = &[
    ("array-add-zero", "two-calculations"),
    ("array-byte-of-word", "overlapping-accesses"),
    ("array-two-bases", "two-calculations"),
    ("call-through-changed-pointer", "stack-restored-by-arithmetic"),
    ("callee-swaps-saved-pointer", "two-calculations"),
    ("delay-slot-add", "stack-restored-by-arithmetic"),
    ("delay-slot-annulled", "stack-restored-by-arithmetic"),
    ("frame-add", "stack-restored-by-arithmetic"),
    ("frame-copy-clobbered", "stack-restored-by-arithmetic"),
    ("frame-fake-copy", "stack-restored-by-arithmetic"),
    ("frame-in-two-pushes", "frame-two-ways"),
    ("frame-object-two-ways", "two-calculations"),
    ("frame-of-caller", "caller-frame"),
    ("frame-read-unwritten", "unwritten-slot"),
    ("frame-slot-overwritten", "stack-restored-by-arithmetic"),
    ("frame-written-below", "frame-two-ways"),
    ("global-two-spellings", "two-calculations"),
    ("goto-as-return", "two-calculations"),
    ("image-read-two-ways", "two-calculations"),
    ("index-two-sums", "two-calculations"),
    ("join-of-two-calculations", "two-calculations"),
    ("list-link-recomputed", "two-calculations"),
    ("one-object-two-arguments", "two-calculations"),
    ("pointer-byte-rewritten", "unknown-address"),
    ("pointer-in-image-and-code", "two-calculations"),
    ("pointer-through-global", "two-calculations"),
    ("select-of-two-calculations", "two-calculations"),
    ("string-as-array", "two-calculations"),
    ("string-leap", "two-calculations"),
    ("string-look-ahead", "two-calculations"),
    ("string-step-back", "two-calculations"),
    ("two-callees-two-steps", "two-calculations"),
];

/// What is wrong with the handling of one linked case.
fn fault(desk: &Desk, name: &str, header: &str) -> Option<String> {
    let checked = desk.run(&format!("check {name}.elf --format json --certificate {name}.cert"));
    let report = checked.json();
    let reason = REASONS.iter().find(|(case, _)| *case == name).map(|(_, code)| *code);
    assert_eq!(header.contains("check: refused"), reason.is_some(), "{name}: the table and the header disagree");
    if each(&report["findings"], "code") != reason.as_slice() {
        return Some(format!("{name}: expected {reason:?}, found {}", report["findings"]));
    }
    assert_eq!(report["verdict"], if reason.is_some() { "refused" } else { "certified" });
    checked.exits(reason.is_some().into());
    desk.run(&format!("run {name}.elf")).exits(if header.contains("run: stale") { 125 } else { 0 });
    if reason.is_none() {
        desk.run(&format!("verify {name}.elf {name}.cert")).exits(0);
    }
    None
}

fn all_cases_get_their_verdicts(target: &str) {
    let desk = Desk::new();
    desk.tool(&format!("'{}' . {target}", repository("tests/cases/build").display()));
    let mut faults = Vec::new();
    let mut names = Vec::new();
    for path in repository("tests/cases").read_dir().unwrap().map(|entry| entry.unwrap().path()) {
        let Some(name) = path.file_name().unwrap().to_str().unwrap().strip_suffix(".s") else { continue };
        faults.extend(fault(&desk, name, std::fs::read_to_string(&path).unwrap().lines().nth(1).unwrap()));
        names.push(name.to_owned());
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
    assert!(REASONS.iter().all(|(case, _)| names.iter().any(|name| name == case)), "a case of the table is missing");
}

#[test]
fn big_endian_cases_get_their_verdicts() {
    all_cases_get_their_verdicts("mips");
}

#[test]
fn little_endian_cases_get_their_verdicts() {
    all_cases_get_their_verdicts("mipsel");
}
