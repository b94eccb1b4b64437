//! The rules for what a loader leaves above the entry point's stack pointer.
//!
//! There is a count, a list of pointers that ends in a null, and somewhere above that the strings that they point to,
//! each ending in a zero. The strings are a root of their own, so where they are touched, only a walk through the list
//! goes past the words that are always there. In any case no known distance goes further than a page. The null and the
//! zeros end a walk only while no store can change them.

use super::terminator::sentinel_of;
use super::{Placement, Pool, Touch};
use crate::walk::PAGE;
use crate::{Checkable, Effect, Evidence, Extent, Form, Root, Rule, Shape, Solution, Span, Term, Violation};
use std::ops::Range;

/// The count, one argument, and the nulls that end the arguments, the environment and the auxiliary vector.
const LEAST_WORDS: i64 = 24;

/// How far above the entry point's stack pointer the loader's words start.
pub(super) fn loaders_words(program: &Checkable) -> i64 {
    let is_called = program.image.entry_returns && program.image.isa != aliasproof_isa::Isa::Paper;
    if is_called { program.abi.home_area.into() } else { 0 }
}

/// What lies in these `bytes` above the stack pointer of `entry`, where `strings` is the root of the strings. Only the two
/// words after the count are sure to be strings or null: a later one may be a number, or a pointer into the program.
pub(super) fn word(program: &Checkable, entry: u32, strings: Root, bytes: Range<i64>) -> Form {
    match [bytes.start, bytes.end].map(|at| at - loaders_words(program)) {
        [4, 8] | [8, 12] => Form::either([Shape::Root(strings), Shape::Const(0)].map(|it| Form::new(it, entry)), entry),
        _ => Form::unknown(entry),
    }
}

impl Pool<'_> {
    pub(super) fn is_in_strings(&self, touch: &Touch) -> bool {
        matches!(touch.reach.root, Some(Root::Outside { origin, .. }) if Some(origin) == self.program.image.entry)
    }

    fn is_above_entry(&self, touch: &Touch, height: i64) -> bool {
        let is_in_frame = self.program.image.entry.is_some_and(|entry| touch.reach.root == Some(Root::Frame(entry)));
        is_in_frame && touch.reach.bytes.end > loaders_words(self.program) + height
    }

    /// Whether `load` goes through the list from its start, and stops at its null.
    pub(super) fn is_in_list(&self, load: &Touch) -> bool {
        let stops = load.access.sentinel.is_some_and(|it| (it.step, it.distance, it.width) == (4, 0, 4));
        let is_plain =
            || Span::of(&load.address).is_ok_and(|span| span.terms == [Term { step: 4, count: 0, open: true }]);
        stops
            && is_plain()
            && self.is_above_entry(load, 0)
            && load.reach.bytes.start == loaders_words(self.program) + 4
            && !load.access.address.has_var()
    }

    /// Whether `touch` reads the first byte of a string, or if they `are_kept`, one byte after another up to its zero.
    pub(super) fn is_in_one_string(touch: &Touch, are_kept: bool, solution: &Solution) -> bool {
        let stops = || sentinel_of(touch, solution).is_some_and(|it| (it.step, it.distance, it.width) == (1, 0, 1));
        let is_from_start =
            Span::of(&touch.address).is_ok_and(|span| span.offset == 0 && (span.is_single() || (are_kept && stops())));
        touch.access.extent == Extent::Bytes(1) && is_from_start && !touch.access.writes()
    }

    /// Whether nothing can write to the strings.
    pub(super) fn keeps_strings(&self, placement: &Placement) -> bool {
        let changes = |touch: &Touch| touch.access.writes() && self.is_in_strings(touch);
        placement.wild_store().is_none() && !placement.touches.iter().any(changes)
    }

    pub(super) fn check_loaders_words<'p>(&self, placement: &'p Placement<'p>) -> Vec<Violation<'p>> {
        let touches = || placement.touches.iter().filter(|_| !self.program.is_library());
        let string = touches().find(|touch| self.is_in_strings(touch));
        let list = touches().find(|touch| string.is_some() && self.is_in_list(touch));
        let list = list
            .or_else(|| touches().find(|it| matches!(it.access.effect, Effect::Load(Some(_))) && self.is_in_list(it)));
        let broken = |touch: &'p Touch| {
            let (rule, other) = match (string, list) {
                (_, Some(_)) if touch.access.writes() && self.is_above_entry(touch, 4) => (Rule::ListKept, list),
                (Some(_), _) if self.is_above_entry(touch, LEAST_WORDS) && !self.is_in_list(touch) => {
                    (Rule::BelowStrings, string)
                }
                _ if touch.range.is_none() && self.is_above_entry(touch, PAGE.into()) => (Rule::BelowStrings, None),
                _ => return None,
            };
            Some(Violation::of(rule, touch.access, Evidence::Touch(touch, other.map(|other| other.access.site))))
        };
        touches().filter_map(broken).collect()
    }
}
