//! Steps from one entry of the link table to another.
//!
//! An access leaves its entry in a lane. A later one at a known distance from it goes to the entry at that distance, with
//! the same window and no test. If the step leaves the window it lands in the table's margin, which leads to compact code.

use super::Site;
use super::reach::Way;
use crate::seal::assembler::{Jump, Spot};
use crate::seal::memory::Cell;
use crate::seal::origins::{RootId, STACK};
use crate::seal::registers::LANES;
use crate::seal::runtime::{Holder, Stop};
use crate::seal::stand::{At, Flag};
use crate::seal::sums::Sum;
use crate::seal::writer::Writer;
use aliasproof_isa::Compare;
use rustc_hash::FxHashMap;

/// A lane has the entry for `address`, and `window` holds that address's window. On hardware that clears, it has the
/// address itself: see [`super::clean`].
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Cursor {
    pub lane: usize,
    pub address: Sum,
    /// What the address is known to be a multiple of.
    pub alignment: u32,
    pub window: Holder,
    /// Whether the window may be near a device.
    pub is_whole: bool,
}

/// A step that may land in the margin.
pub(super) struct Stray {
    /// Where its entry would have come back to.
    back: Spot,
    compact: Spot,
    flag: Flag,
}

/// What each lane was last used for.
#[derive(Default)]
pub(super) struct LaneUses {
    last: [LaneUse; LANES],
    clock: u32,
    /// The lane that each access last had. Its other versions take the same, so that their facts agree.
    by_site: FxHashMap<u32, usize>,
}

#[derive(Clone, Copy, Default)]
struct LaneUse {
    region: Option<RootId>,
    time: u32,
    /// Whether the access moves on in each round of a loop.
    walks: bool,
}

/// A walk in a loop of one block moves its entry once in so many rounds, where a jump can add a distance.
const ROUNDS_PER_MOVE: u32 = 4;

impl Writer<'_> {
    /// A cursor from which an access to `address` can step, with the distance.
    pub(super) fn cursor_for(&mut self, way: Way, address: Sum) -> Option<(Cursor, i32)> {
        let (longest, alignment) = (self.longest_step(), way.part.alignment());
        let has_entries = alignment == 4 || self.entry_is_shift();
        let known = self.facts().phase(address).map(|phase| phase.bits);
        let suits = |(cursor, distance): &(Cursor, i32)| {
            let is_aligned = match cursor.alignment >= alignment {
                true => (*distance as u32).is_multiple_of(alignment),
                false => known.is_some_and(|bits| bits.is_multiple_of(alignment)),
            };
            has_entries && is_aligned && distance.unsigned_abs() <= longest && (way.is_whole() || !cursor.is_whole)
        };
        self.facts().cursors.iter().filter_map(|cursor| Some((*cursor, address.above(cursor.address)?))).find(suits)
    }

    /// Gives `cell` the canonical address that lies `distance` from a cursor.
    pub(super) fn step(&mut self, site: Site, cursor: Cursor, distance: i32) {
        let entry = self.regs.lanes[cursor.lane].entry.expect("a cursor's lane has an entry");
        // A walk's entry must keep up with it.
        let sequel = self.sequel(site);
        let rounds = if sequel.is_tight { ROUNDS_PER_MOVE } else { 1 };
        let must_move = sequel.stride > 0 && distance.unsigned_abs() / rounds >= sequel.stride;
        let kept: Vec<Cursor> = self.facts().cursors.iter().copied().filter(|it| it.lane == cursor.lane).collect();
        let (aim, moved) = self.aim_beside(entry, distance, must_move);
        let back = self.through_table(aim, cursor.window, true);
        if distance != 0 {
            let At::Old(address) = site.restart.at else { unreachable!("a translation starts at an old address") };
            let stray = Stray { back, compact: self.needed_compact(address), flag: site.restart.flag };
            self.translation.strays.push(stray);
        }
        let alignment = 1 << (cursor.alignment | moved as u32).trailing_zeros();
        let cursors = &mut self.facts().cursors;
        cursors.retain(|other| other.lane != cursor.lane);
        if sequel.leads {
            cursors.extend(kept.into_iter().map(|it| Cursor { address: it.address.moved(moved), alignment, ..it }));
        }
        self.note_use(cursor.lane, site);
    }

    pub(super) fn note_use(&mut self, lane: usize, site: Site) {
        let (walks, uses) = (self.sequel(site).stride > 0, &mut self.translation.lane_uses);
        uses.clock += 1;
        uses.last[lane] = LaneUse { region: self.plan.bases.habit(site.address).region, time: uses.clock, walks };
        uses.by_site.insert(site.address, lane);
    }

    /// The lane that is best spared for an access, if it needs an entry there or else a window.
    pub(super) fn spare_lane(&mut self, site: Option<Site>, needs_entry: bool, may_evict: bool) -> Option<usize> {
        let (lanes, cursors) = (self.regs.lanes, self.facts().cursors.clone());
        let is_busy = |lane: usize| cursors.iter().any(|cursor| cursor.lane == lane);
        let suits = |lane: &usize| {
            let register = if needs_entry { lanes[*lane].entry } else { lanes[*lane].window };
            register.is_some() && (may_evict || !is_busy(*lane))
        };
        let LaneUses { last, by_site, .. } = &self.translation.lane_uses;
        let region = site.and_then(|site| self.plan.bases.habit(site.address).region);
        let usual = site.and_then(|site| by_site.get(&site.address));
        (0..LANES).filter(suits).min_by_key(|lane| {
            let LaneUse { region: other, time, walks } = last[*lane];
            // Where walks are more than lanes, the last ones share one.
            let loss = if is_busy(*lane) && walks { LANES + 1 - lane } else { is_busy(*lane).into() };
            (loss, usual != Some(lane), other != region, time)
        })
    }

    /// Chooses for a tested access the lane that gets its entry, and where it takes its window from. A register with a
    /// window is only a guess at what is in `cell`.
    pub(super) fn take_lane(&mut self, site: Site, way: Way, cell: Cell, leads: bool) -> (Option<usize>, Holder) {
        let (region, adds) = (self.plan.bases.habit(site.address).region, self.plan.effort.adds);
        let walks = self.sequel(site).stride > 0;
        // A register may have the window of a device, and seldom has that of the stack.
        let may_hold = (way.is_whole() || self.plan.devices.is_empty()) && (walks || region != Some(STACK));
        let may_evict = leads || self.table_link() == self.regs.back;
        let with_entry = (leads || adds).then(|| self.spare_lane(Some(site), true, may_evict)).flatten();
        let lane = with_entry.or_else(|| may_hold.then(|| self.spare_lane(Some(site), false, false)).flatten());
        lane.into_iter().for_each(|lane| self.note_use(lane, site));
        let register = lane.and_then(|lane| self.regs.lanes[lane].window).filter(|_| may_hold);
        let window = register.map_or(Holder::Cell(cell), Holder::Register);
        self.forget_window(Holder::Cell(cell));
        self.forget_window(window);
        (with_entry, window)
    }

    /// Notes that a miss may put another window there.
    pub(super) fn forget_window(&mut self, holder: Holder) {
        self.facts().cursors.retain(|cursor| cursor.window != holder);
    }

    /// Finds the step that has landed in the margin, by where it would have come back to.
    pub(in crate::seal) fn write_astray(&mut self) {
        let (in_entry, strays) = (self.in_entry(), std::mem::take(&mut self.translation.strays));
        self.stand(At::InTable);
        self.regs.entries().for_each(|entry| self.constant(entry, in_entry.base));
        self.choose_stray(&strays);
    }

    fn choose_stray(&mut self, strays: &[Stray]) {
        let (cell, plain, (lower, upper)) = (self.regs.cell, self.labels.plain, strays.split_at(strays.len() / 2));
        match strays {
            [] => self.stop(Stop::Unsupported),
            [only] => {
                self.restore_flag(only.flag);
                self.goto(only.compact);
            }
            _ => {
                let below = self.asm.spot(plain);
                self.asm.address(cell, upper[0].back);
                let condition = self.test(Compare::LtUnsigned, self.table_link(), cell, cell);
                self.asm.jump(Jump { condition, after: plain, ..Jump::to(below) });
                self.choose_stray(upper);
                self.asm.place(below);
                self.choose_stray(lower);
            }
        }
    }
}
