//! One function's listing as the page stores it. `table.js` reads it.

use crate::view::listings::columns;
use crate::view::place::{Places, file_and_line};
use crate::view::visible;
use aliasproof_infer::{Cell, Listing, Row};
use rustc_hash::{FxHashMap, FxHashSet};
use serde::Serialize;
use std::borrow::Cow;

/// An index into [`Body::words`].
type Word = usize;

#[derive(Serialize)]
pub struct Body<'a> {
    /// Each text that the rest uses, once.
    words: Vec<Cow<'a, str>>,
    /// The entry, then each instruction.
    rows: Vec<StoredRow>,
    /// For each place, its name and its cells where they differ from the row above.
    columns: Vec<(&'a str, Vec<Change>)>,
    /// The row, `file:line`, the line itself, and the comments above it; wherever the source line changes.
    sources: Vec<(usize, String, String, Vec<String>)>,
    /// The row, the trace, the symbol and its meaning.
    events: Vec<(usize, u32, Word, Word)>,
}

/// The distance from the function's entry, the instruction, the stack instruction, and the rows that can run next
/// unless that is just the row below.
#[derive(Serialize)]
struct StoredRow(i64, Word, Word, #[serde(skip_serializing_if = "Option::is_none")] Option<Vec<usize>>);

#[derive(Serialize)]
#[serde(untagged)]
enum Change {
    /// From this row on, there is no type.
    Unknown([usize; 1]),
    /// The row, the type, the trace, and 1 if that row's instruction changed the cell.
    Known(usize, Word, u32, u8),
}

#[derive(Default)]
struct Words<'a> {
    indices: FxHashMap<&'a str, Word>,
    texts: Vec<Cow<'a, str>>,
}

impl<'a> Words<'a> {
    fn of(&mut self, text: &'a str) -> Word {
        *self.indices.entry(text).or_insert_with(|| {
            self.texts.push(visible(text));
            self.texts.len() - 1
        })
    }
}

impl<'a> Body<'a> {
    pub fn of(listing: &'a Listing, places: &Places) -> Self {
        let mut words = Words::default();
        let row_at = |address: &u32| listing.rows.binary_search_by_key(address, |row| row.address).ok().map(|i| i + 1);
        let first = row_at(&listing.address).into_iter().collect();
        let mut rows = vec![StoredRow(0, words.of(""), words.of(""), Some(first))];
        let mut events = Vec::new();
        for (index, row) in numbered(listing) {
            let next: Vec<_> = row.successors.iter().filter_map(row_at).collect();
            let distance = i64::from(row.address) - i64::from(listing.address);
            let next = Some(next).filter(|next| *next != [index + 1]);
            rows.push(StoredRow(distance, words.of(&row.text), words.of(&row.stack_op), next));
            events.extend(row.events.iter().map(|e| (index, e.trace, words.of(&e.symbol), words.of(&e.meaning))));
        }
        let columns = changes(listing, &mut words);
        Body { words: words.texts, rows, columns, sources: sources(listing, places), events }
    }
}

fn numbered(listing: &Listing) -> impl Iterator<Item = (usize, &Row)> {
    (1..).zip(&listing.rows)
}

fn changes<'a>(listing: &'a Listing, words: &mut Words<'a>) -> Vec<(&'a str, Vec<Change>)> {
    let mut columns: Vec<_> = columns(listing).into_iter().map(|place| (place, Vec::new())).collect();
    let indices: FxHashMap<_, _> = columns.iter().enumerate().map(|(index, (place, _))| (*place, index)).collect();
    // For each column, the last row that had a type, and its cell; and the columns of the row above.
    let mut last: Vec<Option<(usize, &Cell)>> = vec![None; columns.len()];
    let mut above = Vec::new();
    let states = std::iter::once(&listing.entry).chain(listing.rows.iter().map(|row| &row.after));
    for (row, cells) in states.enumerate() {
        let here: Vec<_> = cells.iter().map(|cell| indices[&*cell.place]).collect();
        for (cell, &column) in cells.iter().zip(&here) {
            let same = |(at, old): (usize, &Cell)| at + 1 == row && old.ty == cell.ty && old.trace == cell.trace;
            if cell.changed || !last[column].is_some_and(same) {
                columns[column].1.push(Change::Known(row, words.of(&cell.ty), cell.trace, cell.changed.into()));
            }
            last[column] = Some((row, cell));
        }
        for column in std::mem::replace(&mut above, here) {
            if last[column].is_some_and(|(at, _)| at != row) {
                columns[column].1.push(Change::Unknown([row]));
            }
        }
    }
    columns
}

fn sources(listing: &Listing, places: &Places) -> Vec<(usize, String, String, Vec<String>)> {
    let mut stored = Vec::new();
    let mut seen = FxHashSet::default();
    let mut above = None;
    for (index, row) in numbered(listing) {
        let Some(source) = places.image.source(row.address) else { continue };
        let name = visible(&file_and_line(&source)).into_owned();
        if above.replace(name.clone()).as_ref() != Some(&name) {
            let is_new = seen.insert(name.clone());
            let comments = if is_new { places.sources.comments_above(&source) } else { Vec::new() };
            stored.push((index, name, places.sources.line(&source).unwrap_or_default(), comments));
        }
    }
    stored
}
