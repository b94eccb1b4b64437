//! A seal that is made for size translates only some addresses, and interprets the old code at all others.
//!
//! `repertoire` finds the patterns of instruction that the interpreter knows, and every address at which it would not
//! do what the decoder says. Those are always translated. `heat` ranks the main line, of which [`Coverage`] takes as
//! much as the bytes allow. `decode` and `execute` write the interpreter.

mod decode;
mod execute;
mod heat;
mod repertoire;

pub(super) use heat::ranking;
pub(super) use repertoire::Repertoire;

use super::memory::Slot;
use super::survey::{Survey, ends_run};
use aliasproof_isa::Op;
use fixedbitset::FixedBitSet;
use std::rc::Rc;

/// The interpreter's private memory.
pub(super) const SLOTS: [Slot; 6] =
    [Slot::Fetched, Slot::Following, Slot::Destination, Slot::Operand(0), Slot::Operand(1), Slot::Operand(2)];

/// Which addresses have a translation, and how those are entered. The sets hold the numbers of addresses.
pub(super) struct Coverage {
    pub repertoire: Rc<Repertoire>,

    translated: FixedBitSet,
    /// Those that are entered otherwise than from the translation before.
    landings: FixedBitSet,
    /// The addresses that the map has, in order. A computed jump to any other is interpreted.
    pub mapped: Vec<u32>,
}

impl Coverage {
    /// Translates these `units` of the main line, and whatever the interpreter does not know.
    pub fn new(survey: &Survey, repertoire: Rc<Repertoire>, units: &[u32]) -> Coverage {
        let number = |address: u32| survey.spans.index(address);
        let (mut translated, mut landings) = (FixedBitSet::with_capacity(survey.spans.count), Vec::new());
        let mut mapped = repertoire.unknown.clone();
        translated
            .extend(mapped.iter().chain(units).filter(|at| survey.has_translation(**at)).filter_map(|at| number(*at)));
        let is_translated = |address: u32| number(address).is_some_and(|index| translated[index]);
        let off_line = repertoire.unknown.iter().filter(|address| !survey.place(**address).on_main_line);
        for &address in survey.units.iter().chain(off_line) {
            let place = survey.place(address);
            let target = survey.direct_target(address).map(|(target, _)| target);
            let op = place.instruction.map_or(Op::Nop, |found| found.op);
            let next = survey.extent(address).filter(|_| !ends_run(op)).map(|extent| address.wrapping_add(extent));
            if !is_translated(address) {
                mapped.extend(target.into_iter().chain(next).filter(|to| is_translated(*to)));
                continue;
            }
            landings.extend(target.into_iter().chain(next.filter(|_| !place.on_main_line)));
            // A handler may return to the middle of a loop, which is then interpreted up to its head.
            if place.is_open || place.is_revisited {
                mapped.push(address);
            }
        }
        mapped.sort_unstable();
        mapped.dedup();
        let mut landings: FixedBitSet = landings.iter().chain(&mapped).filter_map(|address| number(*address)).collect();
        landings.grow(survey.spans.count);
        landings.intersect_with(&translated);
        Coverage { repertoire, translated, landings, mapped }
    }

    pub fn is_translated(&self, survey: &Survey, address: u32) -> bool {
        survey.spans.index(address).is_some_and(|index| self.translated[index])
    }

    pub fn is_landing(&self, survey: &Survey, address: u32) -> bool {
        survey.spans.index(address).is_some_and(|index| self.landings[index])
    }
}
