//! Table tests of the rules: code, the types round its instructions, its findings, and what the machine does with it.
//!
//! The tables are the text files in `cases/`, which `README.md` describes. They are read at run time.

mod build;
mod certificates;
mod expect;
mod forge;
mod table;

use table::Case;

/// Fails with every case in which `test` finds a fault.
fn for_each_case(test: impl Fn(&Case) -> Result<(), String> + Sync) {
    use rayon::prelude::*;
    let wanted = std::env::var("CASE").unwrap_or_default();
    let cases: Vec<Case> = table::read_all().into_iter().filter(|case| case.title().contains(&wanted)).collect();
    assert!(!cases.is_empty(), "no case has {wanted:?} in its title");
    let fault = |case: &Case| {
        let result = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| test(case)));
        let fault = result.unwrap_or_else(|_| Err("a panic".into())).err()?;
        Some(format!("{}\n    {}", case.title(), fault.replace('\n', "\n    ")))
    };
    let faults: Vec<String> = match std::env::var_os("FIRST_FAULT") {
        Some(_) => cases.iter().find_map(fault).into_iter().collect(),
        None => cases.par_iter().filter_map(fault).collect(),
    };
    assert!(faults.is_empty(), "{} of {} cases fail:\n{}", faults.len(), cases.len(), faults.join("\n"));
}

#[test]
fn each_case_is_as_its_table_says() {
    for_each_case(expect::check);
}
