//! The listings of the selected functions. A large library's would not fit in memory at once.

use super::Subject;
use crate::terminal::Progress;
use aliasproof_infer::{Cell, Listing, Proof};
use aliasproof_report::FunctionOutcome;
use rayon::prelude::*;
use rustc_hash::FxHashSet;

/// How many listings are made side by side.
const BATCH: usize = 32;

pub struct Listings<'a> {
    analysis: &'a Proof<'a>,
    functions: Vec<&'a FunctionOutcome>,
    progress: Progress,
}

impl<'a> Listings<'a> {
    pub fn new(subject: &Subject<'a>, analysis: &'a Proof<'a>, progress: Progress) -> Self {
        Listings { analysis, functions: subject.functions().collect(), progress }
    }

    /// In address order. A function that could not be analysed has no rows.
    pub fn iter(&self) -> impl Iterator<Item = (&'a FunctionOutcome, Listing)> {
        self.functions.chunks(BATCH).enumerate().flat_map(|(index, batch)| {
            self.progress.update(index * BATCH, self.functions.len());
            batch.par_iter().map(|function| (*function, self.listing(function))).collect::<Vec<_>>()
        })
    }

    fn listing(&self, function: &FunctionOutcome) -> Listing {
        let FunctionOutcome { name, address, .. } = function;
        let empty = || Listing { name: name.clone(), address: *address, entry: Vec::new(), rows: Vec::new() };
        self.analysis.listing(*address).unwrap_or_else(empty)
    }
}

/// Every place that has a type somewhere in a listing: registers as they first appear, then slots by offset.
pub fn columns(listing: &Listing) -> Vec<&str> {
    let mut seen = FxHashSet::default();
    let mut places: Vec<_> = cells(listing).map(|cell| &*cell.place).filter(|place| seen.insert(*place)).collect();
    places.sort_by_key(|place| place.strip_prefix('(').map(|slot| slot.trim_end_matches(')').parse::<i64>().ok()));
    places
}

pub fn cells(listing: &Listing) -> impl Iterator<Item = &Cell> {
    listing.entry.iter().chain(listing.rows.iter().flat_map(|row| &row.after))
}
