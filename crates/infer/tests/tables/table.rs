//! Reading the tables.

use std::path::{Path, PathBuf};

/// A keyword with the text after it, from a case's header or from the margin of its code.
pub struct Mark {
    pub key: String,
    pub value: String,
    /// Its line in the table.
    pub line: usize,
}

/// One program, with all that is expected of it.
#[derive(Default)]
pub struct Case {
    table: String,
    line: usize,
    pub name: String,
    pub header: Vec<Mark>,
    /// The statements, each with its line in the table.
    pub code: Vec<(usize, String)>,
    pub margin: Vec<Mark>,
}

const HEADER_KEYS: [&str; 9] = ["for", "config", "link", "script", "run", "function", "stack", "strict", "forge"];
const MARGIN_KEYS: [&str; 5] = ["is", "before", "after", "finding", "assumes"];

pub fn folder() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/tables")
}

pub fn read_all() -> Vec<Case> {
    let mut paths: Vec<_> = folder().join("cases").read_dir().unwrap().map(|entry| entry.unwrap().path()).collect();
    paths.sort();
    paths.iter().flat_map(|path| read(path)).collect()
}

fn read(path: &Path) -> Vec<Case> {
    let table = path.file_name().unwrap().to_string_lossy().into_owned();
    let mut cases: Vec<Case> = Vec::new();
    for (text, line) in std::fs::read_to_string(path).unwrap().lines().zip(1..) {
        if text.trim().is_empty() || text.starts_with('#') {
            continue;
        }
        if let Some(name) = text.strip_prefix("== ") {
            cases.push(Case { table: table.clone(), line, name: name.into(), ..Case::default() });
            continue;
        }
        let mark = |text: &str, keys: &[&str]| {
            let (key, value) = text.trim().split_once(' ').unwrap_or((text, ""));
            assert!(keys.contains(&key), "{table}:{line}: {key:?} is none of {keys:?}");
            Mark { key: key.into(), value: value.trim().into(), line }
        };
        let case = cases.last_mut().unwrap_or_else(|| panic!("{table}:{line}: no case has started"));
        if let Some(text) = text.strip_prefix("- ") {
            case.header.push(mark(text, &HEADER_KEYS));
        } else {
            let mut columns = text.split(" | ");
            case.code.extend(columns.next().unwrap().split(';').map(|statement| (line, statement.trim().into())));
            case.margin.extend(columns.map(|text| mark(text, &MARGIN_KEYS)));
        }
    }
    cases
}

impl Case {
    pub fn title(&self) -> String {
        format!("{}:{}: {}", self.table, self.line, self.name)
    }

    /// What the header says after each `key`.
    pub fn says(&self, key: &'static str) -> impl Iterator<Item = &str> {
        self.header.iter().filter(move |mark| mark.key == key).map(|mark| mark.value.as_str())
    }
}
