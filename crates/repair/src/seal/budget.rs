//! The seal that translates as much as a number of bytes allows, and interprets the rest.

use super::entries::patched_addresses;
use super::evidence::Evidence;
use super::fitting::{Failure, Job, Made};
use super::interpret::{Coverage, Repertoire, ranking};
use super::plan::World;
use std::rc::Rc;

/// The new code with its tables should take no more than so many hundredths of the old code's bytes.
const PERCENT: u64 = 296;
/// A smaller program may take as much as one with so many bytes of code, since the routines do not shrink with it.
const LEAST_CODE: u64 = 8 << 10;
/// Where the routines leave less, the translations still get one part in so many of the bytes.
const LEAST_SHARE: u32 = 3;
/// How often the code is written to find how much of it fits.
const HALVINGS: u32 = 7;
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
        let (repertoire, ranking) = (Rc::new(Repertoire::of(survey, &patched)), ranking(survey, evidence, &entries));
        let coverage = |count| Some(Rc::new(Coverage::new(survey, repertoire.clone(), &ranking[..count])));
        let bytes_with = |count| self.measure(world, coverage(count));

        let whole = bytes_with(ranking.len())?;
        let may_be_tiny = survey.spans.count * LEAST_BYTES_PER_ADDRESS < whole.min(budget) as usize;
        if may_be_tiny && self.measure(world, None)? <= whole.min(budget) {
            return self.smallest(world, None);
        }
        let (mut fitting, mut too_many) = (ranking.len(), ranking.len());
        if whole > budget {
            let budget = budget.max(bytes_with(0)?.saturating_add(budget / LEAST_SHARE));
            fitting = if whole > budget { 0 } else { fitting };
            while too_many - fitting > (ranking.len() >> HALVINGS).max(1) {
                let count = fitting.midpoint(too_many);
                *(if bytes_with(count)? <= budget { &mut fitting } else { &mut too_many }) = count;
            }
        }
        self.smallest(world, coverage(fitting))
    }
}
