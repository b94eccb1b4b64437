//! The rule for accesses below the stack pointer.
//!
//! Bytes lose their owners only when the stack pointer rises past them. Those that were used below it keep theirs, and
//! a later frame may have an object there. Its bytes may be loaded before they are written, as padding is in a copy.

use super::place::derived_level;
use super::{Placement, Pool, Touch};
use crate::report::Report;
use crate::{Code, Effect, Root, Route};

impl Pool<'_> {
    /// No function leaves owned bytes below the stack pointer, or else nothing reads a local object by a pointer.
    pub(super) fn check_litter(&self, placement: &Placement) -> Vec<Report> {
        let reads = || placement.touches.iter().filter(|touch| may_read_unwritten(touch));
        let plain_read = reads().find(|touch| !touch.canonical).map(|touch| touch.access);
        let wild_read = || placement.anywhere.iter().copied().find(|access| matches!(access.effect, Effect::Load(_)));
        let Some(read) = plain_read.or_else(|| reads().next().map(|touch| touch.access)).or_else(wild_read) else {
            return Vec::new();
        };
        let slots = self.functions.iter().filter_map(|summary| Some((summary.entry, summary.litter?)));
        let pointers = placement.touches.iter().filter(|touch| !touch.canonical || plain_read.is_some());
        let pointers = pointers.filter(|touch| self.is_below_stack(touch)).map(|touch| self.culprit(touch.access));
        let message = "bytes below the stack pointer stay under this alias when their function has returned";
        let report = |(function, site)| {
            let report = Report::new(function, site, Code::BelowStackPointer, message).caused_by(function);
            report.with(read.site, "a local object may lie there later, and be read here before it is written", None)
        };
        slots.chain(pointers).map(report).collect()
    }

    fn is_below_stack(&self, touch: &Touch) -> bool {
        let level = match touch.object.filter(|_| touch.has_calculation() && touch.access.route == Route::Pointer) {
            Some(Root::Frame(function)) => match touch.access.depth.filter(|depth| depth.function == function) {
                Some(depth) => depth.height,
                None => self.frame(function).map_or(0, |frame| derived_level(&frame.levels, &touch.address)),
            },
            Some(Root::Carved { function, .. }) => {
                self.frame(function).map_or(0, |frame| derived_level(&frame.carved_levels, &touch.address))
            }
            _ => return false,
        };
        touch.bytes.start < level.into()
    }
}

fn may_read_unwritten(touch: &Touch) -> bool {
    let is_local = matches!(touch.object, Some(Root::Frame(_) | Root::Carved { .. }));
    is_local && !touch.writes() && !touch.is_written_slot()
}
