//! `explain`, and the examples that it prints.

use crate::support::{Desk, each, repository};

fn codes(desk: &Desk) -> Vec<String> {
    desk.run("explain").exits(0).out.lines().map(|line| line.split(' ').next().unwrap().to_owned()).collect()
}

/// The file name and options, and the text, of the example under a heading.
fn example<'a>(explanation: &'a str, heading: &str) -> (&'a str, String) {
    let (name, rest) = explanation.split_once(&format!("\n{heading} (")).unwrap().1.split_once("):\n").unwrap();
    let lines = rest.lines().take_while(|line| line.is_empty() || line.starts_with("    "));
    (name, lines.map(|line| format!("{line}\n")).collect())
}

#[test]
fn each_wrong_example_has_just_its_finding_and_each_right_one_certifies() {
    let desk = Desk::new();
    let mut faults = Vec::new();
    let findings = codes(&desk).into_iter().take_while(|code| code != "code-unchanged");
    for code in findings.filter(|code| code != "broken-seal") {
        let explanation = desk.run(&format!("explain {code}")).exits(0).says(&[&code, "To mend it, "]).out;
        for (heading, expected) in [("Wrong", vec![code.as_str()]), ("Right", vec![])] {
            let (name, text) = example(&explanation, heading);
            let (name, option) = name.split_once(", with ").unwrap_or((name, ""));
            desk.write(name, text);
            let report = desk.run(&format!("check {name} {option} --format json")).json();
            if each(&report["findings"], "code") != expected {
                faults.push(format!("{code}, {name}: {}", report["findings"]));
            }
        }
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

#[test]
fn every_code_in_the_tables_of_assumptions_and_conditions_is_explained() {
    let known = codes(&Desk::new());
    for (page, heading) in [("docs/logic.md", "| code | assumption |"), ("docs/repair.md", "| code | method |")] {
        let manual = std::fs::read_to_string(repository(page)).unwrap();
        let rows = manual.split_once(heading).expect(page).1.lines().skip(2).take_while(|row| !row.is_empty());
        let listed: Vec<_> =
            rows.flat_map(|row| row.split('|').nth(1).unwrap().split('`').skip(1).step_by(2)).collect();
        let unknown: Vec<_> = listed.iter().filter(|code| !known.iter().any(|it| it == *code)).collect();
        assert!(listed.len() > 5 && unknown.is_empty(), "{page} has {listed:?}, and `explain` lacks {unknown:?}");
    }
}

#[test]
fn a_misspelt_code_gets_a_suggestion() {
    Desk::new().run("explain two-calculation").exits(2).complains(&["did you mean `two-calculations`?"]);
}

#[test]
fn assumptions_and_the_ends_of_runs_are_explained() {
    let desk = Desk::new();
    let report = desk.run("check countdown.risc --format json").json();
    for code in
        each(&report["assumptions"], "code").into_iter().chain(["pointer-in-object", "stale-load", "assumption"])
    {
        desk.run(&format!("explain {code}")).exits(0).says(&[code]);
    }
}
