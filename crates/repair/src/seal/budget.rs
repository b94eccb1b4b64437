//! The seal that translates as much as a number of bytes allows, and interprets the rest.

use super::entries::patched_addresses;
use super::evidence::Evidence;
use super::fitting::{Failure, Job, Made};
use super::interpret::{Coverage, Heat, Repertoire};
use super::plan::World;
use std::rc::Rc;

/// The new code with its tables should take no more than so many hundredths of the old code's bytes.
const PERCENT: u64 = 290;
/// A smaller program may take as much as one with so many bytes of code, since the routines do not shrink with it.
const LEAST_CODE: u64 = 8 << 10;
/// Where the routines leave less, the translations still get one part in so many of the bytes.
const LEAST_SHARE: u32 = 3;
/// How often the code is written to find how much of it fits.
const MOST_TRIALS: usize = 4;
/// An entry of the map and a translation, where every address has both.
const LEAST_BYTES_PER_ADDRESS: usize = 8;

/// The bytes that the seal of so many bytes of code may take, if it is made for size.
pub(crate) fn budget(code_bytes: u64) -> u32 {
    u32::try_from(code_bytes.max(LEAST_CODE) * PERCENT / 100).unwrap_or(u32::MAX)
}

impl Job<'_> {
    /// A program that is too small for the interpreter to pay gets none.
    pub fn within(&self, world: World, evidence: &Evidence, budget: u32) -> Result<Made, Failure> {
        let (survey, image) = (self.survey, self.survey.image);
        let patched = if world.is_process() { Vec::new() } else { patched_addresses(image, self.declarations) };
        let entries = [image.entry.as_slice(), &patched].concat();
        let (repertoire, heat) =
            (Rc::new(Repertoire::of(survey, &patched)), Rc::new(Heat::of(survey, evidence, &entries)));
        let ranking = heat.ranking(survey);
        let coverage =
            |count| Some(Rc::new(Coverage::new(survey, repertoire.clone(), heat.clone(), &ranking[..count])));
        let bytes_with = |count| Ok((count, self.measure(world, coverage(count))?));

        let mut over = bytes_with(ranking.len())?;
        let may_be_tiny = survey.spans.count * LEAST_BYTES_PER_ADDRESS < over.1.min(budget) as usize;
        if may_be_tiny && self.measure(world, None)? <= over.1.min(budget) {
            return self.smallest(world, None);
        }
        let mut under = if over.1 <= budget { over } else { bytes_with(0)? };
        let budget = budget.max(if under == over { 0 } else { under.1.saturating_add(budget / LEAST_SHARE) });
        under = if over.1 <= budget { over } else { under };
        for _ in 0..MOST_TRIALS {
            let room = u64::from(budget - under.1);
            let more = (room * (over.0 - under.0) as u64).checked_div(u64::from(over.1 - under.1)).unwrap_or(0);
            if more == 0 || room < u64::from(budget) / 200 {
                break;
            }
            let trial = bytes_with(under.0 + more as usize)?;
            *(if trial.1 <= budget { &mut under } else { &mut over }) = trial;
        }
        self.smallest(world, coverage(under.0))
    }
}
