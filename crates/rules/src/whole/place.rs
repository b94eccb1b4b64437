//! From an address calculation to the bytes that it can reach.
//!
//! A constant distance and a counted loop are taken exactly. Only a step without a bound is confined to an object.

use super::confine::{FAR, Unbounded};
use super::{Pool, Touch};
use crate::report::Report;
use crate::span::Term;
use crate::{Access, Code, Effect, Extent, Form, Frame, Root, Route, Shape, Span, UNBOUNDED, text, usage};
use aliasproof_load::Section;
use rayon::prelude::*;
use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};
use std::collections::BTreeSet;
use std::hash::BuildHasher;

/// A null pointer with an offset up to this reaches no object.
pub(super) const NULL_PAGE: u32 = 4096;
/// The most frames that one access is followed into, beyond those of its function's own callers.
const MOST_FRAMES: usize = 1 << 12;
/// The most times that it is handed up through one function, as it would be again and again in a recursion.
const MOST_VISITS: usize = 32;

/// Where an access goes.
pub enum Placed<'a> {
    /// To these bytes.
    At(Touch<'a>),
    /// To any object, canonically or by number.
    Anywhere,
    /// Through a null pointer.
    Null,
    /// Where the rules do not let it.
    Stray(Stray),
}

/// Why an access is refused on its own.
pub struct Stray {
    code: Code,
    message: &'static str,
    address: Form,
    /// The part of the address that is at fault.
    cause: Form,
}

impl Stray {
    /// What strays with one cause have in common: the object that is stepped, or the value that is not followed.
    fn key(&self) -> u64 {
        if self.code == Code::TwoCalculations { FxBuildHasher.hash_one(&self.cause) } else { self.cause.site().into() }
    }

    fn is_lost(&self) -> bool {
        *self.cause.shape() == Shape::Lost
    }
}

impl Pool<'_> {
    /// Shows `found` each place that `access` goes to by `address`, which has no variables or choices.
    ///
    /// What lies above a function's entry stack pointer is placed again in the frame of each of its callers.
    pub fn place<'t>(&self, access: &'t Access, address: Form, found: &mut impl FnMut(Placed<'t>)) {
        let (mut open, mut seen) = (Vec::new(), FxHashSet::default());
        let (mut next, mut frames_left, mut visits) = (Some((address, None)), MOST_FRAMES, FxHashMap::default());
        while let Some((address, above)) = next.take().or_else(|| open.pop()) {
            let Some(placed) = self.place_once(access, address, above) else { continue };
            if let Placed::At(Touch { object: Some(frame @ Root::Frame(function)), bytes, address, .. }) = &placed
                && bytes.end > 0
            {
                frames_left -= 1;
                let visits = visits.entry(*function).and_modify(|count| *count += 1).or_insert(1);
                if frames_left == 0 || *visits > MOST_VISITS {
                    let message = "an access to a caller's frame is handed up through too many calls";
                    return found(stray(Code::TooComplex, message, address, address));
                }
                for &stack in self.stacks.get(function).into_iter().flatten() {
                    let replace = &mut |part: &Form| (*part.shape() == Shape::Root(*frame)).then(|| stack.clone());
                    let moved = address.rewritten(self.program.follows_rebuilt, replace);
                    if seen.insert(moved.clone()) {
                        open.push((moved, Some(Span::of(stack).map_or(0, |base| lowest_byte(&base)))));
                    }
                }
            }
            found(placed);
        }
    }

    /// `above` is the lowest that the caller's stack pointer can be, if the address has been moved into its frame.
    fn place_once<'t>(&self, access: &'t Access, address: Form, above: Option<i64>) -> Option<Placed<'t>> {
        let rebuilt_from = rebuilt_input(access, &address);
        let lost = |code, message, cause: &Form| match access.effect {
            Effect::Lend => self.lend_unfollowed(access, &address, above),
            _ if rebuilt_from.is_some()
                || (access.effect == Effect::SystemWrite && self.program.rebuilder.is_some()) =>
            {
                Some(Placed::Anywhere)
            }
            _ => Some(stray(code, message, &address, cause)),
        };
        const UNKNOWN: &str = "the address is not a copy of a known pointer, or a constant distance from one";
        const UNSTABLE: &str = "the address has an index that may come by different calculations to the same number";
        let pointer = rebuilt_from.unwrap_or(&address);
        let mut span = match Span::of(pointer) {
            Ok(span) => self.with_outside_index(span, pointer),
            Err(cause) => return lost(Code::UnknownAddress, UNKNOWN, &cause),
        };
        let first = first_byte(&span);
        if !access.literal && *pointer.start().shape() == Shape::Const(0) && self.is_null(&span) {
            return Some(Placed::Null);
        }
        if access.effect == Effect::Lend
            && (span.wild || self.may_be_any_address(&span) || self.is_system_write_outside(access, &span))
        {
            return self.lend_unfollowed(access, &address, above);
        }
        if span.wild {
            let cause = span.unstable.as_ref().unwrap_or(&address);
            let Some(region) =
                self.program.region(&(first..first + 1)).filter(|_| span.root.is_none() && span.offset >= NULL_PAGE)
            else {
                let is_indexed = span.root.is_some() || self.program.image.section(span.offset).is_some();
                return if is_indexed {
                    lost(Code::UnstableIndex, UNSTABLE, cause)
                } else {
                    lost(Code::UnknownAddress, UNKNOWN, cause)
                };
            };
            let bytes = region.range.start.into()..region.range.end.into();
            let (phase, stride, width, canonical) = (first, 1, 1, false);
            return Some(Placed::At(Touch {
                access,
                address,
                object: None,
                bytes,
                phase,
                stride,
                width,
                canonical,
                free: true,
                confined: true,
            }));
        }
        if rebuilt_from.is_some() && matches!(span.root, Some(Root::Carved { .. })) {
            return Some(Placed::Anywhere);
        }
        if let Some(length) = self.string_length(access, &span) {
            span.terms[0].count = length;
        }
        if access.may_be_skipped && span.is_unbounded() && matches!(span.root, None | Some(Root::Frame(_))) {
            const SKIPPED: &str =
                "a test skips this access in the first rounds of its loop, so its pointer may start in another object";
            return lost(Code::UnstableIndex, SKIPPED, &address);
        }
        if access.extent == Extent::Rest {
            span.terms.push(Term { step: 1, count: UNBOUNDED });
        }
        let is_rebuilt = rebuilt_from.is_some();
        let mut touch = self.touch(access, address.clone(), &span, is_rebuilt, above);
        touch.canonical = is_rebuilt || self.is_spelt_canonically(&touch, &span);
        touch.free = span.root.is_none() && self.program.region(&touch.bytes).is_some();
        if touch.has_calculation() && !touch.canonical && !span.separates(touch.width) {
            const TWICE: &str = "different numbers of steps bring this access to the same bytes";
            return match &span.unstable {
                Some(cause) if span.root.is_none() && first < NULL_PAGE.into() => {
                    lost(Code::UnknownAddress, UNKNOWN, cause)
                }
                Some(cause) => lost(Code::UnstableIndex, UNSTABLE, cause),
                None => Some(stray(Code::TwoCalculations, TWICE, &address, &usage::origin(self.program, &address))),
            };
        }
        if access.effect == Effect::Lend && touch.object.is_none() && !self.meets_writable(&touch.bytes) {
            return None;
        }
        match self.leaves_frame(&touch, above.is_some()) {
            Some(message) => Some(stray(Code::CallerFrame, message, &address, &address)),
            None => Some(Placed::At(touch)),
        }
    }

    /// A value from outside that is added to one of the input's own addresses is an index, and no pointer.
    fn with_outside_index(&self, span: Span, address: &Form) -> Span {
        let Some(Root::Outside { origin, .. }) = span.root else { return span };
        let last = if let Shape::Step { by, min: 1.., .. } = *address.shape() { by } else { 0 };
        let (base, image) = (span.offset.wrapping_sub(last), self.program.image);
        let is_address = (base as i32).unsigned_abs() > 0x8000
            || (base >= 0x100 && image.section(base).is_some() && !image.is_code(base));
        let mut added = span.terms.iter().map(|term| term.step).chain([last as i32]);
        if !is_address && added.all(|distance| distance.unsigned_abs() <= 0x8000) {
            return span;
        }
        Span { root: None, wild: true, unstable: Some(Form::unknown(origin)), ..span }
    }

    /// Whether the numbers stay near 0, as far as they have a bound, and the program has nothing there.
    fn is_null(&self, span: &Span) -> bool {
        let (image, (below, beyond)) = (self.program.image, span.reach());
        let (lowest, highest) = (i64::from(span.offset as i32) + below, i64::from(span.offset as i32) + beyond);
        let holds_data = |section: &&Section| {
            image.segment(section.range.start).is_some_and(|segment| !segment.bytes.is_empty() || segment.writable)
        };
        let sections = image.sections.iter().take_while(|section| i64::from(section.range.start) <= highest);
        let is_mapped = match image.relocatable {
            // The first function of an object is put at 0, and only what has a label of its own is data.
            true => image
                .symbols
                .iter()
                .take_while(|symbol| i64::from(symbol.address) <= highest)
                .last()
                .is_some_and(|symbol| self.program.is_data(symbol.address)),
            false => sections.filter(holds_data).any(|section| lowest < section.range.end.into()),
        };
        let is_declared = self.program.region(&(lowest..lowest + 1)).is_some();
        span.root.is_none()
            && !span.wild
            && lowest.abs().max(highest.abs()) < NULL_PAGE.into()
            && !is_mapped
            && !is_declared
    }

    fn is_spelt_canonically(&self, touch: &Touch, span: &Span) -> bool {
        let (Some(rebuilder), Some(number)) = (&self.program.rebuilder, span.constant()) else { return false };
        let (base, offset) = touch.address.base_and_offset();
        let is_plain = offset == 0 && base != touch.address && matches!(touch.access.extent, Extent::Bytes(..=4));
        is_plain && number % 4 == 0 && rebuilder.spell(self.program.image, number) == Some(base)
    }

    pub(super) fn touch<'t>(
        &self,
        access: &'t Access,
        address: Form,
        span: &Span,
        is_rebuilt: bool,
        above: Option<i64>,
    ) -> Touch<'t> {
        let (first, mut stride) = (first_byte(span), span.stride());
        let in_word = (span.root.is_none() && stride % 4 == 0).then_some(span.offset % 4);
        let (back, width) = match access.extent {
            Extent::Bytes(width) => (0, width),
            Extent::ToWordEnd => (0, 4 - in_word.unwrap_or(0)),
            Extent::FromWordStart => (in_word.unwrap_or(3), in_word.unwrap_or(3) + 1),
            Extent::Rest => (0, 1),
        };
        let (below, beyond) = span.reach();
        let (mut lowest, mut highest, mut phase) = (first + below, first + beyond, first);
        let last_byte = if is_rebuilt { 0 } else { i64::from(width - back - 1) };
        if span.is_unbounded() {
            let (bounded, offset) = ([lowest, highest], if is_rebuilt { 0 } else { self.offset_of(access, &address) });
            let unindexed = self.unindexed(&address, span.root);
            let walk = Unbounded { access, root: span.root, offset, last_byte, unindexed };
            for term in span.terms.iter().filter(|term| term.count == UNBOUNDED) {
                for start in bounded.map(|start| start.max(above.unwrap_or(-FAR))) {
                    let reach = self.confine(&walk, start, term.step.into());
                    (lowest, highest) = (lowest.min(reach.start), highest.max(reach.end));
                }
            }
        }
        if is_rebuilt && matches!(span.root, None | Some(Root::Frame(_))) {
            (lowest, highest, phase) = (lowest & !3, highest & !3, phase & !3);
            stride = if stride % 4 == 0 { stride } else { 4 };
        } else if is_rebuilt {
            (lowest, stride) = (lowest - 3, 1);
        }
        let mut bytes =
            (lowest - i64::from(back)).max(above.unwrap_or(-FAR))..highest - i64::from(back) + i64::from(width);
        if span.root.is_none() && (bytes.start < 0 || bytes.end > 1 << 32) {
            // It goes round the end of the address space.
            (bytes, stride) = (0..1 << 32, 1);
        }
        let (object, confined) = (span.root, span.is_unbounded());
        Touch {
            access,
            address,
            object,
            bytes,
            phase: phase - i64::from(back),
            stride,
            width,
            canonical: false,
            free: false,
            confined,
        }
    }

    pub(super) fn frame(&self, function: u32) -> Option<&Frame> {
        self.summaries.get(&function).map(|summary| &summary.frame)
    }

    /// How a pointer goes out of the part of the stack that is its function's own, if it does.
    fn leaves_frame(&self, touch: &Touch, from_callee: bool) -> Option<&'static str> {
        const ABOVE: &str = "a pointer into a frame reaches past its top, into the caller's";
        const PAST: &str =
            "a constant offset may reach past the space that was taken from the stack, whose size is not known";
        const BELOW: &str = "a pointer into a frame reaches below the stack pointer, where a callee's frame may lie";
        let (floor, is_open) = match touch.object? {
            Root::Frame(_) if touch.access.route != Route::Pointer => return None,
            Root::Frame(function) => {
                let frame = self.frame(function)?;
                let floor = match touch.access.depth.filter(|depth| depth.function == function) {
                    Some(depth) if depth.in_callee => depth.height,
                    Some(depth) => depth.height.min(frame.floor),
                    None => derived_level(&frame.levels, &touch.address).min(frame.floor),
                };
                (floor.max(frame.lowest), frame.open)
            }
            Root::Carved { function, site, sized } => {
                let frame = self.frame(function)?;
                let is_short = |&(at, least): &(u32, u32)| at == site && touch.bytes.end > least.into();
                if sized && !touch.confined && frame.carvings.iter().any(is_short) {
                    return Some(PAST);
                }
                (frame.carved_floor, sized)
            }
            Root::Fresh(_) | Root::Outside { .. } => return None,
        };
        if touch.bytes.end > 0 && !is_open {
            return Some(ABOVE);
        }
        (touch.bytes.start < floor.into() && !from_callee).then_some(BELOW)
    }

    /// One report for each value that a function's accesses go astray by.
    pub(super) fn stray_reports(&self, strays: &[(&Access, Stray)]) -> Vec<Report> {
        let mut causes = FxHashSet::default();
        let cause =
            |access, stray: &Stray| (self.culprit(access).0, stray.code, (!stray.is_lost()).then(|| stray.key()));
        let firsts: Vec<_> = strays.iter().filter(|(access, stray)| causes.insert(cause(access, stray))).collect();
        firsts.into_par_iter().map(|(access, stray)| self.stray_report(access, stray)).collect()
    }

    fn stray_report(&self, access: &Access, stray: &Stray) -> Report {
        let made = stray.cause.site();
        let report = self.report_on(access, stray.code, stray.message).caused_by(stray.key());
        if stray.is_lost() {
            return Report { follows_from: Some(made), ..report };
        }
        let report =
            report.with(access.site, "the address is used here", Some(text::calculation(self.program, &stray.address)));
        match stray.code {
            Code::UnknownAddress | Code::UnstableIndex if self.summaries.contains_key(&made) && made != access.site => {
                report.with(made, "the value that is not followed comes from here, or is passed to this function", None)
            }
            Code::UnknownAddress | Code::UnstableIndex => {
                report.with(made, "the value that is not followed comes from here", None)
            }
            _ => report.with(stray.address.base_and_offset().0.site(), "the pointer is made here", None),
        }
    }
}

fn stray<'t>(code: Code, message: &'static str, address: &Form, cause: &Form) -> Placed<'t> {
    Placed::Stray(Stray { code, message, address: address.clone(), cause: cause.clone() })
}

/// What the rebuilder was given, if the access is at offset 0 from its output and within one word.
fn rebuilt_input<'f>(access: &Access, address: &'f Form) -> Option<&'f Form> {
    let Shape::Step { from, by: 0, min: 1, max: 1 } = address.shape() else { return None };
    let Shape::Rebuilt(input) = from.shape() else { return None };
    matches!(access.extent, Extent::Bytes(..=4)).then_some(input)
}

/// The lowest of the stack pointer's `levels` that `address` is calculated from.
pub(super) fn derived_level(levels: &BTreeSet<i32>, address: &Form) -> i32 {
    let (Shape::Step { from: base, .. } | Shape::Calc(_, base, _) | Shape::Rebuilt(base)) = address.shape() else {
        return 0;
    };
    let height = Span::of(base).ok().filter(|span| span.root.is_some()).map(|span| span.offset as i32);
    derived_level(levels, base).min(height.filter(|height| levels.contains(height)).unwrap_or(0))
}

fn first_byte(span: &Span) -> i64 {
    if span.root.is_some() { (span.offset as i32).into() } else { span.offset.into() }
}

fn lowest_byte(span: &Span) -> i64 {
    let descends = span.terms.iter().any(|term| term.count == UNBOUNDED && term.step < 0);
    if descends { -FAR } else { first_byte(span) + span.reach().0 }
}
