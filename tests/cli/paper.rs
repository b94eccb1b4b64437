//! The paper's worked example, which lies in `../shared/paper`.

use crate::support::{Desk, each, find, items, repository};
use serde_json::Value;
use std::collections::{BTreeMap, BTreeSet};

fn paper(name: &str) -> String {
    std::fs::read_to_string(repository("../shared/paper").join(name)).expect("../shared/paper is there")
}

/// A type's shape, and its written offsets.
fn parts(ty: &str) -> (&str, BTreeSet<&str>) {
    let mut parts = ty.split('!');
    (parts.next().unwrap(), parts.collect())
}

fn is_variable(ty: &str) -> bool {
    !ty.contains('^')
}

/// Whether our type for a place may stand for the paper's.
///
/// `ra` is the same, and so are the slots while their frame lives, but for the name of a type variable. `sp` may keep
/// more written offsets after `cspf`. Another register may lack a type that is only an artefact of a join, or be more
/// exact; where this instruction sets it, it has the paper's shape.
fn agrees(place: &str, theirs: &str, row: &Value, after_cspf: bool) -> bool {
    let ours = row["after"][place].as_str();
    let same = |ours: &str| ours == theirs || is_variable(ours) && is_variable(theirs);
    let is_set_here = items(&row["changed"]).iter().any(|changed| changed == place);
    match place {
        "sp" if after_cspf => {
            ours.is_some_and(|ours| parts(ours).0 == parts(theirs).0 && parts(ours).1.is_superset(&parts(theirs).1))
        }
        "sp" | "ra" => ours == Some(theirs),
        _ if place.starts_with('(') => row["after"]["sp"] == "c^0" || ours.is_some_and(same),
        _ if is_set_here && !row["stack_op"].as_str().unwrap().starts_with("gosub") => {
            ours.is_some_and(|ours| same(ours) || parts(ours).0 == parts(theirs).0)
        }
        _ => true,
    }
}

#[test]
#[ignore = "needs ../shared"]
fn shared_hello_certifies_and_its_listing_agrees_with_the_papers() {
    let desk = Desk::with("hello.risc", paper("hello.risc"));
    let listing = desk.run("annotate hello.risc --format json").exits(0).json();
    let table = paper("hello.tsv");
    let mut functions = BTreeMap::<_, Vec<_>>::new();
    for line in table.lines().skip(1) {
        let fields: Vec<_> = line.split('\t').collect();
        functions.entry(fields[0]).or_default().push((fields[2], fields[3]));
    }
    assert_eq!(functions.len(), items(&listing["functions"]).len());
    for (name, expected) in functions {
        let rows = items(&find(&listing["functions"], "name", name)["instructions"]);
        assert_eq!(rows.len(), expected.len(), "{name}");
        let mut after_cspf = false;
        for (row, (operation, types)) in rows.iter().zip(expected) {
            assert_eq!(row["stack_op"].as_str().unwrap().split(' ').next(), Some(operation), "{name}: {row}");
            after_cspf |= operation == "cspf";
            for (place, theirs) in types.split("; ").filter_map(|cell| cell.split_once('=')) {
                assert!(agrees(place, theirs, row, after_cspf), "{name}: the paper has {place}={theirs} in {row}");
            }
        }
    }
}

#[test]
#[ignore = "needs ../shared"]
fn shared_hello_prints_its_line_under_every_memory() {
    let desk = Desk::with("hello.risc", paper("hello.risc"));
    for memory in ["exact", "wild", "plain"] {
        assert_eq!(desk.run(&format!("run hello.risc --memory {memory}")).exits(0).out, "Hello World\n");
    }
}

#[test]
#[ignore = "needs ../shared"]
fn shared_hello_is_refused_at_an_add_that_restores_the_stack_pointer() {
    let hello = paper("hello.risc");
    let (before, after) = hello.rsplit_once("move sp gp").unwrap();
    let desk = Desk::with("hello.risc", format!("{before}addiu sp sp 32{after}"));
    let report = desk.run("check hello.risc --format json").exits(1).json();
    assert_eq!(each(&report["findings"], "code"), ["stack-restored-by-arithmetic"]);
    assert_eq!(report["findings"][0]["source"]["line"], before.lines().count());
    desk.run("run hello.risc").exits(125);
}
