//! Certificates, as arbitrary text and as edits to the claims that inference makes for the cases.
//!
//! No certificate may be valid for a case that makes a stale load.
#![no_main]

use aliasproof_load::{Declarations, Image};
use aliasproof_report::{Rigour, Stored};
use serde_json::Value;
use std::path::Path;
use std::sync::LazyLock;

struct Case {
    image: Image,
    claims: Value,
    stale: bool,
}

/// The cases, which scripts/fuzz links into the folder `FUZZ_CASES`.
static CASES: LazyLock<Vec<Case>> = LazyLock::new(|| {
    let folder = std::env::var_os("FUZZ_CASES").expect("scripts/fuzz sets FUZZ_CASES");
    let sources = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/cases")).unwrap();
    let mut sources: Vec<_> = sources.map(|entry| entry.unwrap().path()).collect();
    sources.retain(|path| path.extension().is_some_and(|extension| extension == "s"));
    sources.sort();
    let case = |source: &Path| {
        let program = Path::new(&folder).join(source.file_name().unwrap()).with_extension("elf");
        let (image, declarations) =
            (aliasproof_load::load(&[program], &Default::default()).unwrap(), Declarations::default());
        let claims = aliasproof_infer::analyse(&image, &declarations, &|_| {}).unwrap().certificate().to_json();
        let stale = std::fs::read_to_string(source).unwrap().contains("run: stale");
        Case { image, claims: serde_json::from_str(&claims).unwrap(), stale }
    };
    sources.iter().map(|source| case(source)).collect()
});

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let [first, second, edits @ ..] = bytes else { return };
    let case = &CASES[usize::from(*first) % CASES.len()];
    // The claims are the case's own, or those of another.
    let mut claims = CASES.get(usize::from(*second)).unwrap_or(case).claims.clone();
    claims["sha256"] = case.image.digest().into();
    edits.as_chunks().0.iter().take(32).for_each(|edit| apply(&mut claims, edit));
    for text in [&claims.to_string(), &*String::from_utf8_lossy(bytes)] {
        let Ok(stored) = Stored::from_json(text) else { continue };
        if let Ok(certificate) = aliasproof_infer::current(&case.image, stored) {
            let valid = certificate.verify(&case.image, Rigour::Usual).is_ok();
            assert!(!(valid && case.stale && certificate.declarations == Declarations::default()), "valid: {text}");
        }
    }
});

/// The JSON pointer of every value in `value`.
fn pointers(value: &Value, own: String, all: &mut Vec<String>) {
    match value {
        Value::Array(items) => (0..).zip(items).for_each(|(key, item)| pointers(item, format!("{own}/{key}"), all)),
        Value::Object(items) => items.iter().for_each(|(key, item)| pointers(item, format!("{own}/{key}"), all)),
        _ => {}
    }
    all.push(own);
}

fn apply(claims: &mut Value, [kind, low, high, operand @ ..]: &[u8; 7]) {
    let mut all = Vec::new();
    pointers(claims, String::new(), &mut all);
    let number = u32::from_le_bytes(*operand);
    let other = claims.pointer(&all[number as usize % all.len()]).cloned().filter(|_| all.len() < 10_000);
    let Some(value) = claims.pointer_mut(&all[usize::from(u16::from_le_bytes([*low, *high])) % all.len()]) else {
        return;
    };
    match (kind % 4, value, other) {
        (0, value, Some(other)) => *value = other,
        (1, Value::Array(items), Some(other)) => items.push(other),
        (2, Value::Array(items), _) if !items.is_empty() => drop(items.remove(number as usize % items.len())),
        (_, Value::Array(items), _) => items.reverse(),
        (_, Value::Bool(flag), _) => *flag = !*flag,
        (1, value, _) => *value = value.as_i64().unwrap_or(0).wrapping_add((number as i32).into()).into(),
        (_, value, _) => *value = number.into(),
    }
}
