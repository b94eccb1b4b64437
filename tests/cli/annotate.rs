//! `annotate`, as text and JSON.

use crate::support::{Desk, each, find, items};
use serde_json::json;

#[test]
fn the_table_has_a_column_for_each_place_and_marks_what_changed() {
    let ran = Desk::new().run("annotate countdown.risc --function print").exits(0).never_says("main:");
    let line = |text: &str| ran.out.lines().find(|line| line.contains(text)).unwrap_or_else(|| panic!("{}", ran.out));
    let (titles, save) = (line("stack instruction"), line("sw ra 4(sp)"));
    assert!(save.contains("put ra 4"), "{save}");
    assert!(save[titles.find(" sp ").unwrap()..].starts_with("[c^12^0!0!4]"), "{}", ran.out);
    assert!(save[titles.find(" ra ").unwrap()..].starts_with(" u^0 "), "{}", ran.out);
    assert!(save[titles.find(" (4) ").unwrap()..].starts_with("[u^0]"), "{}", ran.out);
}

#[test]
fn the_narrow_layout_shows_changes_and_findings_stand_at_their_rows() {
    let ran = Desk::new().run("annotate frames.risc --layout changes").exits(1);
    ran.says(&[
        "main: blocked",
        "sp=c^8^0!4  (4)=u^0\n",
        "put: refused",
        "addiu sp sp 8",
        "^ error[stack-restored",
        "jr ra",
    ]);
}

#[test]
fn json_has_every_known_type_and_names_those_that_changed() {
    let listing = Desk::new().run("annotate countdown.risc --format json").exits(0).json();
    assert_eq!(listing["schema"], 1);
    assert_eq!(each(&listing["functions"], "name"), ["main", "print", "put"]);
    let rows = &listing["functions"][0]["instructions"];
    assert!(items(rows).is_sorted_by_key(|row| row["address"].as_u64().unwrap()));
    let save = find(rows, "text", "sw ra 4(sp)");
    assert_eq!([&save["stack_op"], &save["after"]["sp"], &save["after"]["ra"]], ["put ra 4", "c^8^0!0!4", "u^0"]);
    assert_eq!(save["changed"], json!(["sp", "(4)"]));
}

#[test]
fn a_trace_gives_the_events_of_a_register_in_order() {
    let desk = Desk::new();
    let trace = |place: &str| desk.run(&format!("annotate countdown.risc --function print --trace {place}"));
    trace("$SP").exits(0).says(&["trace 1 through sp", "entry", "c^0", "12↑", "!0", "!4", "!8", "?8", "?4", "12↓"]);
    trace("(4)").exits(0).says(&["is in ra on entry", "sw ra 4(sp)", "(4)=u^0", "lw ra 4(sp)"]);
    trace("(400)").exits(0).says(&["No trace passes through (400)"]);
    trace("rax").exits(2).complains(&["`rax` is neither a register"]);

    let listing = trace("sp --format json").json();
    let steps = items(&listing["functions"][0]["traces"][0]["steps"]);
    let symbols: Vec<_> = steps.iter().flat_map(|step| each(&step["events"], "symbol")).collect();
    assert_eq!(symbols, ["12↑", "!0", "!4", "!8", "?8", "?4", "?0", "12↓"]);
}
