//! The functions that `--function` names.

use crate::arguments;
use aliasproof_load::Image;
use aliasproof_report::{FunctionOutcome, Outcome};
use anyhow::{Result, bail};
use std::collections::BTreeSet;

/// Some functions, by entry, or all of them.
#[derive(Default)]
pub struct Selection(BTreeSet<u32>);

impl Selection {
    /// Every function that has one of `names` as its name, as another symbol or as its address; all if there is none.
    pub fn named(names: &[String], image: &Image, outcome: &Outcome) -> Result<Self> {
        let mut entries = BTreeSet::new();
        for name in names {
            let symbols: Vec<_> = image.symbols.iter().filter(|symbol| symbol.name == *name).collect();
            let address = arguments::address(name).ok();
            let matches = |function: &&FunctionOutcome| {
                function.name == *name
                    || address == Some(function.address)
                    || symbols.iter().any(|symbol| symbol.address == function.address)
            };
            let found: Vec<_> = outcome.functions.iter().filter(matches).map(|function| function.address).collect();
            if found.is_empty() && !symbols.is_empty() {
                bail!("`{name}` is a symbol, but not of a function that was reached");
            } else if found.is_empty() {
                let known = outcome.functions.iter().map(|function| function.name.as_str());
                bail!("there is no function `{name}`{}", did_you_mean(name, known));
            }
            entries.extend(found);
        }
        Ok(Selection(entries))
    }

    pub fn is_everything(&self) -> bool {
        self.0.is_empty()
    }

    pub fn contains(&self, entry: u32) -> bool {
        self.is_everything() || self.0.contains(&entry)
    }
}

/// The end of an error message that offers the nearest of `known`, or nothing if none is near.
pub fn did_you_mean<'a>(wrong: &str, known: impl Iterator<Item = &'a str>) -> String {
    let nearest = known.map(|name| (strsim::jaro_winkler(wrong, name), name)).max_by(|a, b| a.0.total_cmp(&b.0));
    let near = nearest.filter(|(likeness, _)| *likeness > 0.8);
    near.map(|(_, name)| format!("; did you mean `{name}`?")).unwrap_or_default()
}
