//! The words that the program reaches at constant addresses. Cells get their canonical addresses at the start, and so
//! need no test.

use super::runtime::Part;
use super::sums::Values;
use super::survey::Survey;
use aliasproof_isa::Op;
use aliasproof_load::Declarations;
use rustc_hash::{FxHashMap, FxHashSet};

/// Filling a cell costs what a few accesses save, so they must weigh more than one that runs twice.
const LEAST_WEIGHT: u64 = 48;

#[derive(Default)]
pub(super) struct Constants {
    /// In order.
    pub words: Vec<u32>,
    /// The accesses that reach them.
    sites: FxHashSet<u32>,
}

impl Constants {
    /// So many of the busiest at most. All lie in the file's segments, and in no declared region.
    pub fn choose(survey: &Survey, declarations: &Declarations, most: usize) -> Constants {
        let mut users = FxHashMap::<u32, Vec<u32>>::default();
        for block in (0..survey.flow.blocks.len()).filter(|_| most > 0) {
            let mut values = Values::default();
            for (site, op) in survey.operations_of(block) {
                if let Op::Load { data, address } | Op::Store { data, address } = op
                    && let Some((part, _)) = Part::of(data).filter(|(part, _)| !part.merges())
                    && let Some(number) = values.address(address).and_then(|sum| sum.exact())
                    && number.is_multiple_of(part.alignment())
                {
                    users.entry(number & !3).or_default().push(site);
                }
                values.follow(op);
            }
        }
        let is_memory = |word: u32| {
            let mut regions = declarations.regions.iter();
            survey.image.segment(word).is_some() && regions.all(|it| word + 3 < it.range.start || it.range.end <= word)
        };
        let weigh = |(word, sites): (&u32, &Vec<u32>)| (sites.iter().map(|site| survey.weight(*site)).sum(), *word);
        let mut ranked: Vec<(u64, u32)> = users.iter().map(weigh).collect();
        ranked.retain(|(weight, word)| *weight >= LEAST_WEIGHT && is_memory(*word));
        ranked.sort_unstable();
        let mut words: Vec<u32> = ranked.into_iter().rev().take(most).map(|(_, word)| word).collect();
        words.sort_unstable();
        Constants { sites: words.iter().flat_map(|word| &users[word]).copied().collect(), words }
    }

    pub fn has_word(&self, address: u32) -> bool {
        self.words.binary_search(&address).is_ok()
    }

    /// Whether the access at `address` reaches one of the words.
    pub fn serves(&self, address: u32) -> bool {
        self.sites.contains(&address)
    }
}
