//! The rules for touches that overlap.
//!
//! Two that can share a byte agree. No store through a pointer reaches a private slot, code that can run, or a constant
//! that control depends on. An access that may go anywhere overlaps all memory but the private parts of frames.

use super::place::NULL_PAGES;
use super::{Index, Placement, Pool, Touch};
use crate::ranges::{meets, merged, widened};
use crate::{Effect, Evidence, Extent, Reach, Root, Route, Rule, SPACE, Violation};
use rayon::prelude::*;
use std::ops::Range;

/// The most touches, each different from the rest, whose ranges may lie over one byte.
const MOST_INTERLEAVED: usize = 1 << 12;
/// The most pairs of different calculations that are compared in one root: a fixed part, and a part for each touch.
const EFFORT: (usize, usize) = (1 << 18, 16);

fn violation<'p>(rule: Rule, touch: &'p Touch<'p>, other: Option<u32>) -> Violation<'p> {
    Violation::of(rule, touch.access, Evidence::Touch(touch, other))
}

impl Pool<'_> {
    pub(super) fn conflicts<'p>(&self, placement: &'p Placement<'p>) -> Vec<Violation<'p>> {
        let roots = placement.touches.par_chunk_by(|one, next| one.reach.root == next.reach.root);
        let mut found: Vec<_> =
            roots.filter(|touches| !touches.iter().all(Touch::is_checked_slot)).flat_map_iter(sweep).collect();
        found.extend(self.check_wild_accesses(placement));
        found.extend(self.check_constant_addresses(placement));
        found
    }

    fn check_wild_accesses<'p>(&self, placement: &'p Placement<'p>) -> impl Iterator<Item = Violation<'p>> {
        let (canonical, store) = (placement.anywhere.iter().find(|access| access.is_own()), placement.wild_store());
        let exposed = placement.touches.iter().filter(|touch| !placement.anywhere.is_empty() && self.is_exposed(touch));
        let clashes = exposed.filter_map(move |touch| match (canonical, store) {
            (Some(wild), _) if touch.has_calculation() && !touch.is_canonical => {
                Some(violation(Rule::AgreementWithWild, touch, Some(wild.site)))
            }
            (_, Some(wild)) if touch.access.route == Route::PrivateSlot => {
                Some(violation(Rule::PrivateSlotKept, touch, Some(wild.site)))
            }
            _ => None,
        });
        let relied = self.relied().find(|(bytes, _)| self.program.is_writable(&widened(bytes)));
        let overwrites =
            store.zip(relied).map(|(store, (_, site))| Violation::of(Rule::ConstantKept, store, Evidence::Site(*site)));
        clashes.chain(overwrites)
    }

    fn relied(&self) -> impl Iterator<Item = &(Range<u32>, u32)> {
        self.functions.iter().flat_map(|summary| &summary.relied)
    }

    fn check_constant_addresses<'p>(&self, placement: &'p Placement<'p>) -> impl Iterator<Item = Violation<'p>> {
        let relied = || self.relied().map(|(bytes, _)| bytes.clone());
        let constants = merged(relied().filter(|bytes| self.program.is_writable(&widened(bytes))).collect());
        let (fixed, stacks) = (merged(relied().chain(self.reached_code()).collect()), self.all_fixed_stacks());
        let mapped = placement
            .touches
            .iter()
            .find(|touch| self.allocated(touch.reach.root).is_some())
            .map(|touch| touch.access.site);
        let is_object = self.program.image.relocatable;
        let null = placement.null.first().copied().filter(|_| !self.program.is_library());
        placement.constants().filter_map(move |touch| {
            let bytes = &touch.reach.bytes;
            let is_near_null =
                touch.range.is_none() && (bytes.start < NULL_PAGES.end || bytes.end > SPACE + NULL_PAGES.start);
            match touch.access.effect {
                _ if meets(&stacks, bytes) => Some(violation(Rule::ApartFromRoots, touch, None)),
                Effect::Lend if meets(&constants, bytes) => Some(violation(Rule::ConstantKept, touch, None)),
                Effect::Lend if self.is_under_contract(touch.access) => None,
                Effect::Store(_) | Effect::SystemWrite if meets(&fixed, bytes) => {
                    Some(violation(Rule::ConstantKept, touch, None))
                }
                _ if is_object && touch.range.is_none() && self.program.rests_on_layout(&touch.address, bytes) => {
                    Some(violation(Rule::WithinSection, touch, None))
                }
                _ if self.program.names(bytes) => None,
                _ => mapped
                    .or(null.filter(|_| is_near_null && touch.access.effect != Effect::Lend))
                    .map(|site| violation(Rule::ApartFromRoots, touch, Some(site))),
            }
        })
    }

    /// Some store reaches whatever is read of a local object.
    pub(super) fn check_written<'p>(&self, placement: &'p Placement<'p>, stores: &Index) -> Vec<Violation<'p>> {
        let is_written = |load: &Touch, part: &Reach| {
            let mut near = stores.near(part).map(|store| &placement.touches[store]);
            near.any(|store| {
                store.reach.overlaps(part) && [load, store].iter().any(|it| it.access.route == Route::Pointer)
            })
        };
        let is_all_written =
            |load: &Touch| match load.reach.stride == 0 && matches!(load.access.extent, Extent::Bytes(_)) {
                true => load.reach.bytes.clone().all(|byte| is_written(load, &Reach::at(load.reach.root, byte, 1))),
                false => is_written(load, &load.reach),
            };
        let is_local = |load: &&Touch| load.reach.bytes.end <= 0 || !matches!(load.reach.root, Some(Root::Frame(_)));
        let is_wild = placement.wild_store().is_some();
        let loads =
            placement.touches.iter().filter(|touch| touch.reads_local() && !touch.is_canonical).filter(is_local);
        let unwritten = loads.filter(|load| !(is_wild && self.is_exposed(load))).filter(|load| !is_all_written(load));
        unwritten.map(|load| violation(Rule::LocalWritten, load, None)).collect()
    }
}

/// Compares each of the touches of one root, which are in order, with the earlier ones whose bytes it may share.
fn sweep<'p>(touches: &'p [Touch<'p>]) -> Vec<Violation<'p>> {
    let (mut live, mut found, mut effort) = (Vec::<&Touch>::new(), Vec::new(), EFFORT.0 + EFFORT.1 * touches.len());
    for touch in touches {
        live.retain(|earlier| earlier.reach.bytes.end > touch.reach.bytes.start);
        if let Some((rule, earlier)) =
            live.iter().find_map(|earlier| Some((clash(earlier, touch, &mut effort)?, *earlier)))
        {
            found.push(Violation::of(rule, touch.access, Evidence::Pair(earlier, touch)));
        } else if live.len() >= MOST_INTERLEAVED || effort == 0 {
            found.push(violation(Rule::FewInterleaved, touch, None));
            if effort == 0 {
                break;
            }
        } else if !live.iter().any(|earlier| stands_for(earlier, touch)) {
            live.push(touch);
        }
    }
    found
}

/// The rule that two touches break together, if any.
fn clash(one: &Touch, other: &Touch, effort: &mut usize) -> Option<Rule> {
    // Two walks from one carving have been compared there.
    let is_one_overhang =
        || one.is_moved && other.is_moved && one.carving().is_some() && one.carving() == other.carving();
    let are_homes = one.access.signs.is_home && other.access.signs.is_home;
    if (one.is_checked_slot() && other.is_checked_slot())
        || are_homes
        || is_one_overhang()
        || !one.reach.overlaps(&other.reach)
    {
        return None;
    }
    *effort =
        effort.saturating_sub(usize::from(!(one.is_canonical && other.is_canonical) && one.address != other.address));
    if one.has_calculation() && other.has_calculation() && !one.agrees_with(other) {
        return Some(Rule::Agreement);
    }
    let overwrites = |store: &Touch, slot: &Touch| {
        // Outside a frame, a slot is a callee's argument. Its caller stores to it only between calls.
        let is_passed = store.access.signs.is_on_own_stack && !slot.is_checked_slot();
        store.access.writes()
            && store.access.route == Route::Pointer
            && slot.access.route == Route::PrivateSlot
            && !is_passed
    };
    (overwrites(one, other) || overwrites(other, one)).then_some(Rule::PrivateSlotKept)
}

/// Whether whatever clashes with `later` clashes with `earlier` too.
fn stands_for(earlier: &Touch, later: &Touch) -> bool {
    let kind = |touch: &Touch| {
        let (access, class) = (touch.access, (touch.is_free, touch.is_canonical, touch.is_moved, touch.reach.width));
        (
            access.route,
            std::mem::discriminant(&access.effect),
            access.extent,
            (access.signs.is_on_own_stack, access.signs.is_home),
            class,
        )
    };
    kind(earlier) == kind(later)
        && earlier.reach.bytes.end >= later.reach.bytes.end
        && earlier.address.covers(&later.address)
}
