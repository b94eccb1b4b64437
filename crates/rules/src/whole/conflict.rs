//! The rules for touches that overlap.

use super::{Index, Placement, Pool, Touch};
use crate::ranges::{meets, merged};
use crate::report::Report;
use crate::{Access, Code, Effect, Extent, Root, Route, text};
use rustc_hash::FxHashSet;
use std::hash::BuildHasher;
use std::ops::Range;

/// The most touches, each different from the rest, whose ranges may lie over one byte.
const MOST_INTERLEAVED: usize = 1 << 12;
/// The most pairs of different calculations that are compared in one object: a fixed part, and a part for each touch.
const EFFORT: (usize, usize) = (1 << 18, 16);

/// Findings, of which only the first of each cause is put into words.
#[derive(Default)]
pub(super) struct Found {
    causes: FxHashSet<(u32, u64)>,
    pub reports: Vec<Report>,
}

impl Pool<'_> {
    /// The touches must be in order of object and first byte.
    pub(super) fn conflicts(&self, placement: &Placement) -> Found {
        let mut found = Found::default();
        for touches in placement.touches.chunk_by(|one, next| one.object == next.object) {
            if !touches.iter().all(Touch::is_checked_slot) {
                self.sweep(touches, &mut found);
            }
        }
        self.check_wild_accesses(placement, &mut found);
        self.check_fixed_memory(placement, &mut found);
        found
    }

    /// Compares each touch with the earlier ones whose bytes it may share.
    fn sweep(&self, touches: &[Touch], found: &mut Found) {
        let (mut live, mut effort) = (Vec::<&Touch>::new(), EFFORT.0 + EFFORT.1 * touches.len());
        for touch in touches {
            live.retain(|earlier| earlier.bytes.end > touch.bytes.start);
            let clash = live.iter().find_map(|earlier| Some((clash(earlier, touch, &mut effort)?, *earlier)));
            if let Some((code, earlier)) = clash {
                self.report_clash(code, earlier, touch, found);
            } else if live.len() >= MOST_INTERLEAVED || effort == 0 {
                let message = "too many different accesses are interleaved in one object";
                self.report(touch, found, || self.report_on(touch.access, Code::TooComplex, message));
                if effort == 0 {
                    return;
                }
            } else if !live.iter().any(|earlier| stands_for(earlier, touch)) {
                live.push(touch);
            }
        }
    }

    /// One function's accesses to one object are one cause.
    fn report(&self, touch: &Touch, found: &mut Found, report: impl FnOnce() -> Report) {
        let start = if touch.object.is_none() { self.program.object(touch.bytes.start as u32).start } else { 0 };
        let cause = rustc_hash::FxBuildHasher.hash_one((touch.object, start));
        if found.causes.insert((self.culprit(touch.access).0, cause)) {
            found.reports.push(report().caused_by(cause));
        }
    }

    fn report_clash(&self, code: Code, earlier: &Touch, later: &Touch, found: &mut Found) {
        // The load is the access that goes wrong. Of two alike in one function, it is the second.
        let same_function = earlier.access.function == later.access.function;
        let blames_earlier = match (earlier.writes(), later.writes()) {
            _ if code == Code::OverwrittenConstant => earlier.access.route == Route::Pointer,
            (false, true) => true,
            (true, false) => false,
            _ => same_function && earlier.access.site > later.access.site,
        };
        let (blamed, other) = if blames_earlier { (earlier, later) } else { (later, earlier) };
        self.report(blamed, found, || {
            let object = text::object(self.program, later.object, later.bytes.start);
            let message = match code {
                Code::OverwrittenConstant => format!("a store through a pointer can change a saved word in {object}"),
                Code::OverlappingAccesses => format!("two accesses to {object} overlap at different offsets"),
                _ => format!("{object} is reached through two different calculations"),
            };
            let mut report = self.report_on(blamed.access, code, message);
            let same_verb = verb(blamed.access) == verb(other.access);
            for (touch, also) in [(blamed, false), (other, same_verb)] {
                let message =
                    if also { verb(touch.access).replace("it is", "it is also") } else { verb(touch.access).into() };
                report = report.with(touch.access.site, message, Some(text::calculation(self.program, &touch.address)));
            }
            let [ours, theirs] = [blamed, other].map(|touch| touch.address.base_and_offset().0.site());
            for (site, whose) in
                if ours == theirs { vec![(ours, "the")] } else { vec![(ours, "the first"), (theirs, "the second")] }
            {
                report = report.with(site, format!("{whose} base is made here"), None);
            }
            report
        });
    }

    /// An access that may reach any object conflicts with each that is not canonical.
    fn check_wild_accesses(&self, placement: &Placement, found: &mut Found) {
        let canonical =
            placement.anywhere.iter().find(|access| matches!(access.effect, Effect::Load(_) | Effect::Store(_)));
        let store = placement.anywhere.iter().find(|access| !matches!(access.effect, Effect::Load(_)));
        for touch in placement.touches.iter().filter(|touch| !placement.anywhere.is_empty() && self.is_exposed(touch)) {
            let (wild, code, what) = match (canonical, store) {
                (Some(wild), _) if touch.has_calculation() && !touch.canonical => {
                    (wild, Code::TwoCalculations, "is reached by a calculation that is not the rebuilder's")
                }
                (_, Some(wild)) if touch.access.route == Route::PrivateSlot => {
                    (wild, Code::OverwrittenConstant, "has a slot that is relied on to keep its value")
                }
                _ => continue,
            };
            self.report(touch, found, || {
                let object = text::object(self.program, touch.object, touch.bytes.start);
                self.report_on(touch.access, code, format!("{object} {what}"))
                    .with(touch.access.site, verb(touch.access), Some(text::calculation(self.program, &touch.address)))
                    .with(wild.site, "this access may reach any object", canonical.map(|_| "rebuilt(?) + 0".into()))
            });
        }
    }

    /// No store goes to code that can run or to a constant that was relied on, and no access to a callee's frame.
    fn check_fixed_memory(&self, placement: &Placement, found: &mut Found) {
        let functions = || self.functions.iter();
        let relied = || functions().flat_map(|summary| &summary.relied);
        let is_writable =
            |bytes: &Range<u32>| self.program.image.segment(bytes.start).is_some_and(|segment| segment.writable);
        let constants = merged(relied().map(|(bytes, _)| bytes.clone()).filter(is_writable).collect());
        let fixed = merged(relied().map(|(bytes, _)| bytes.clone()).chain(self.reached_code()).collect());
        let stacks =
            merged(functions().flat_map(|summary| &summary.fixed_stacks).map(|(bytes, _)| bytes.clone()).collect());
        for touch in placement.touches.iter().take_while(|touch| touch.object.is_none()) {
            let (code, what) = match touch.access.effect {
                Effect::Lend if meets(&constants, &touch.bytes) => (
                    Code::OverwrittenConstant,
                    "is given to outside code, and holds a constant that control depends on",
                ),
                Effect::Lend => continue,
                _ if meets(&stacks, &touch.bytes) => (Code::TwoCalculations, "lies where callees have their frames"),
                Effect::Store(_) | Effect::SystemWrite if meets(&fixed, &touch.bytes) => {
                    (Code::OverwrittenConstant, "is stored to, and holds code or a constant that control depends on")
                }
                _ => continue,
            };
            self.report(touch, found, || {
                let object = text::object(self.program, None, touch.bytes.start);
                self.report_on(touch.access, code, format!("{object} {what}")).with(
                    touch.access.site,
                    verb(touch.access),
                    Some(text::calculation(self.program, &touch.address)),
                )
            });
        }
        let Some(store) = placement.anywhere.iter().find(|access| !matches!(access.effect, Effect::Load(_))) else {
            return;
        };
        if let Some((_, site)) = relied().find(|(bytes, _)| is_writable(bytes)) {
            let message = "a store that may reach any object can change a constant that control depends on";
            let report = self.report_on(store, Code::OverwrittenConstant, message);
            found.reports.push(report.with(*site, "the constant is relied on here", None));
        }
    }

    /// In a library, a callee of the frame's function whose stores may not have been passed up, if it stands alone.
    fn refused_callee(&self, touch: &Touch) -> Option<u32> {
        let Some(Root::Frame(function)) = touch.object.filter(|_| self.program.is_library()) else { return None };
        let mut callees = self.summaries.get(&function)?.callees.iter().filter_map(|callee| self.summaries.get(callee));
        callees.find(|callee| callee.is_refused() || !callee.callees.is_empty()).map(|callee| callee.entry)
    }

    /// Some store reaches whatever is read of a local object.
    pub(super) fn check_written(&self, placement: &Placement, stores: &Index, found: &mut Found) {
        let wild_store = placement.anywhere.iter().any(|access| !matches!(access.effect, Effect::Load(_)));
        let stray_store = placement.strays.iter().find(|(access, _)| !matches!(access.effect, Effect::Load(_)));
        for load in
            placement.touches.iter().filter(|touch| !touch.writes() && !touch.canonical && !touch.is_written_slot())
        {
            let is_local = match load.object {
                Some(Root::Frame(_)) => load.bytes.end <= 0,
                other => matches!(other, Some(Root::Carved { .. })),
            };
            let is_written = |part: &Touch| {
                let mut near = stores.near(part).map(|store| &placement.touches[store]);
                near.any(|store| {
                    store.overlaps(part)
                        && (load.access.route == Route::Pointer || store.access.route == Route::Pointer)
                })
            };
            let byte = |at: i64| Touch { bytes: at..at + 1, phase: at, width: 1, ..load.clone() };
            let is_all_written = || match load.stride == 0 && matches!(load.access.extent, Extent::Bytes(_)) {
                true => load.bytes.clone().all(|at| is_written(&byte(at))),
                false => is_written(load),
            };
            if !is_local || (wild_store && self.is_exposed(load)) || is_all_written() {
                continue;
            }
            self.report(load, found, || {
                let object = text::object(self.program, load.object, 0);
                let message = format!("a slot in {object} is read, but not every path has written it");
                let report = self.report_on(load.access, Code::UnwrittenSlot, message);
                Report {
                    follows_from: stray_store.map(|(store, _)| store.site).or_else(|| self.refused_callee(load)),
                    ..report
                }
            });
        }
    }
}

/// Why two touches may not both be made, if they may not.
fn clash(one: &Touch, other: &Touch, effort: &mut usize) -> Option<Code> {
    if (one.is_checked_slot() && other.is_checked_slot()) || !one.overlaps(other) {
        return None;
    }
    *effort = effort.saturating_sub(usize::from(!(one.canonical && other.canonical) && one.address != other.address));
    if one.has_calculation() && other.has_calculation() && !one.agrees_with(other) {
        let same_base = one.stride == 0 && one.address.base_and_offset().0 == other.address.base_and_offset().0;
        return Some(if same_base { Code::OverlappingAccesses } else { Code::TwoCalculations });
    }
    let overwrites = |store: &Touch, slot: &Touch| {
        // Outside a frame, a slot is a callee's argument. Its caller stores to it only between calls.
        let is_passed = store.access.is_on_own_stack && !slot.is_checked_slot();
        store.writes() && store.access.route == Route::Pointer && slot.access.route == Route::PrivateSlot && !is_passed
    };
    (overwrites(one, other) || overwrites(other, one)).then_some(Code::OverwrittenConstant)
}

/// Whether whatever clashes with `later` clashes with `earlier` too.
fn stands_for(earlier: &Touch, later: &Touch) -> bool {
    let kind = |touch: &Touch| {
        (
            touch.access.route,
            std::mem::discriminant(&touch.access.effect),
            touch.access.extent,
            touch.free,
            touch.access.is_on_own_stack,
        )
    };
    let has_bytes = earlier.bytes.end >= later.bytes.end && earlier.width == later.width;
    kind(earlier) == kind(later)
        && has_bytes
        && earlier.canonical == later.canonical
        && earlier.address.covers(&later.address)
}

fn verb(access: &Access) -> &'static str {
    if matches!(access.effect, Effect::Load(_)) { "it is read here" } else { "it is written here" }
}
