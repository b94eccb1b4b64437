//! Certificates with claims that a table has changed.

use aliasproof_infer::current;
use aliasproof_load::Image;
use aliasproof_report::{Certificate, Rigour, Stored};
use serde_json::Value;

/// `forgery` is `EDIT; EDIT => WORDS`. The edited certificate must be rejected with an error that has those words.
pub fn check(forgery: &str, image: &Image, certificate: &Certificate) -> Result<(), String> {
    let (edits, expected) = forgery.split_once(" => ").ok_or("a forgery needs ` => `")?;
    let mut json = serde_json::to_value(certificate).unwrap();
    for change in with_addresses(edits, image)?.split("; ") {
        edit(&mut json, change).ok_or_else(|| format!("cannot make the edit {change} in {json}"))?;
    }
    match rejection(image, &json) {
        Some(error) if error.contains(expected) => Ok(()),
        found => Err(format!("forged by {edits}: expected [{expected}], found {found:?}")),
    }
}

/// Why a certificate is not accepted, if it is not.
pub fn rejection(image: &Image, json: &Value) -> Option<String> {
    match Stored::from_json(&json.to_string()) {
        Ok(stored) => {
            current(image, stored).and_then(|it| it.verify(image, Rigour::Usual)).err().map(|error| error.to_string())
        }
        Err(error) => Some(error.to_string()),
    }
}

/// Puts its address for each `<label>`.
fn with_addresses(text: &str, image: &Image) -> Result<String, String> {
    let part = |(index, part): (usize, &str)| match image.symbols.iter().find(|symbol| symbol.name == part) {
        _ if index % 2 == 0 => Ok(part.to_owned()),
        Some(symbol) => Ok(symbol.address.to_string()),
        None => Err(format!("no label is {part:?}")),
    };
    text.split(['<', '>']).enumerate().map(part).collect()
}

/// `PATH = JSON` sets a value, `PATH + JSON` appends one, and `PATH` alone takes one out.
fn edit(json: &mut Value, change: &str) -> Option<()> {
    let mut words = change.splitn(3, ' ');
    let (path, operator) = (words.next()?, words.next());
    let new = words.next().and_then(|text| serde_json::from_str::<Value>(text).ok());
    let (parents, last) = path.rsplit_once('/').unwrap_or(("", path));
    let parent = parents.split_terminator('/').try_fold(json, child)?;
    match (operator, parent) {
        (Some("="), parent) => *child(parent, last)? = new?,
        (Some("+"), parent) => child(parent, last)?.as_array_mut()?.push(new?),
        (None, Value::Array(items)) => drop(items.remove(position(items, last)?)),
        (None, Value::Object(fields)) => drop(fields.remove(last)?),
        _ => return None,
    }
    Some(())
}

fn child<'a>(parent: &'a mut Value, key: &str) -> Option<&'a mut Value> {
    match parent {
        Value::Array(items) => position(items, key).map(|position| &mut items[position]),
        Value::Object(_) | Value::Null => Some(&mut parent[key]),
        _ => None,
    }
}

/// An item is picked by its index, or by its `name`.
fn position(items: &[Value], key: &str) -> Option<usize> {
    let by_name = || items.iter().position(|item| item["name"] == key);
    key.parse().ok().filter(|index| *index < items.len()).or_else(by_name)
}
