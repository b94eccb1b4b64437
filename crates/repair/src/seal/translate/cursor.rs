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
use crate::seal::writer::Writer;
use aliasproof_isa::{Address, Compare, Operand, Reg};

/// What a distance is counted from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Anchor {
    Base(Reg),
    /// Where this round has the walk that has the lane with this index. See [`super::walks`].
    Walk(usize),
}

/// A lane has the entry for `anchor + offset`, and `window` holds that address's window.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Cursor {
    pub lane: usize,
    pub anchor: Anchor,
    pub offset: i32,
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

/// What each lane was last used for, and when.
#[derive(Default)]
pub(super) struct LaneUses {
    last: [(Option<RootId>, u32); LANES],
    clock: u32,
}

impl Writer<'_> {
    /// The place that an access reaches, less `beyond`.
    pub(super) fn anchored(&self, site: Site, address: Address) -> Option<(Anchor, i32)> {
        let Operand::Imm(offset) = address.offset else { return None };
        let walk = self.translation.walks.place(site.address);
        Some(walk.map_or((Anchor::Base(address.base), offset as i32), |(lane, offset)| (Anchor::Walk(lane), offset)))
    }

    /// A cursor from which an access can step, with the distance.
    pub(super) fn cursor_for(&mut self, site: Site, way: Way) -> Option<(Cursor, i32)> {
        let (anchor, offset) = self.anchored(site, way.address)?;
        let (longest, alignment) = (self.longest_step(), way.part.alignment());
        let has_entries = alignment == 4 || self.entry_is_shift();
        let distance = |cursor: &Cursor| offset.wrapping_add(way.beyond as i32).wrapping_sub(cursor.offset);
        let suits = |cursor: &&Cursor| {
            let is_aligned = cursor.alignment >= alignment && (distance(cursor) as u32).is_multiple_of(alignment);
            let is_near = cursor.anchor == anchor && distance(cursor).unsigned_abs() <= longest;
            has_entries && is_aligned && is_near && (way.is_whole() || !cursor.is_whole)
        };
        self.facts().cursors.iter().find(suits).map(|cursor| (*cursor, distance(cursor)))
    }

    /// Gives `cell` the canonical address that lies `distance` from a cursor.
    pub(super) fn step(&mut self, site: Site, cursor: Cursor, distance: i32) {
        let entry = self.regs.lanes[cursor.lane].entry.expect("a cursor's lane has an entry");
        // A walk's entry must keep up with it.
        let must_move = matches!(cursor.anchor, Anchor::Walk(lane) if self.translation.walks.starts_round(lane));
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
        cursors.extend(kept.into_iter().map(|it| Cursor { offset: it.offset.wrapping_add(moved), alignment, ..it }));
        self.note_use(cursor.lane, site);
    }

    /// Drops a cursor that nothing more is expected of.
    pub(super) fn release(&mut self, site: Site, lane: usize) {
        if !self.plan.bases.habit(site.address).leads && !self.translation.walks.has_lane(lane) {
            self.facts().cursors.retain(|cursor| cursor.lane != lane);
        }
    }

    fn note_use(&mut self, lane: usize, site: Site) {
        let uses = &mut self.translation.lane_uses;
        uses.clock += 1;
        uses.last[lane] = (self.plan.bases.habit(site.address).region, uses.clock);
    }

    /// The lane that no walk has and that is best spared for a region, if it needs an entry there or else a window.
    pub(super) fn spare_lane(&mut self, region: Option<RootId>, needs_entry: bool, may_evict: bool) -> Option<usize> {
        let (lanes, cursors) = (self.regs.lanes, self.facts().cursors.clone());
        let is_busy = |lane: usize| cursors.iter().any(|cursor| cursor.lane == lane);
        let suits = |lane: &usize| {
            let register = if needs_entry { lanes[*lane].entry } else { lanes[*lane].window };
            register.is_some() && !self.translation.walks.has_lane(*lane) && (may_evict || !is_busy(*lane))
        };
        let last = self.translation.lane_uses.last;
        (0..LANES).filter(suits).min_by_key(|lane| (is_busy(*lane), last[*lane].0 != region, last[*lane].1))
    }

    /// Chooses for a tested access the lane that gets its entry, and where it takes its window from. A register with a
    /// window is only a guess at what is in `cell`.
    pub(super) fn take_lane(&mut self, site: Site, way: Way, cell: Cell, leads: bool) -> (Option<usize>, Holder) {
        let (region, adds) = (self.plan.bases.habit(site.address).region, self.plan.effort.adds);
        let walk = self.translation.walks.place(site.address).map(|(lane, _)| lane);
        // A register may have the window of a device, and seldom has that of the stack.
        let may_hold = (way.is_whole() || self.plan.devices.is_empty()) && (walk.is_some() || region != Some(STACK));
        let may_evict = leads || self.table_link() == self.regs.back;
        let with_entry = walk.or_else(|| (leads || adds).then(|| self.spare_lane(region, true, may_evict)).flatten());
        let lane = with_entry.or_else(|| may_hold.then(|| self.spare_lane(region, false, false)).flatten());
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
