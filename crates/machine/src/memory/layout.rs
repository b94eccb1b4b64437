//! Which addresses exist, and what may be done with them.
//!
//! As under Linux, memory exists in whole pages. What may be written or run is decided byte by byte.

use crate::limits::STACK_BYTES;
use crate::{Fault, RunOptions};
use aliasproof_isa::Isa;
use aliasproof_load::{Board, Image, Memory, Region, Segment};
use rangemap::{RangeMap, RangeSet};
use std::ops::Range;

pub(crate) const PAGE: u32 = 4096;
/// GXemul's console: a store prints a byte, and a load reads one.
pub(crate) const CONSOLE: u32 = 0xb000_0000;
/// GXemul's halt switch.
pub(crate) const HALT: u32 = 0xb000_0010;
/// The stack and anonymous mappings lie within these addresses.
const USER_SPACE: Range<u32> = 0x1_0000..0x7fff_0000;
/// Unmapped addresses below the stack, so that an overflow faults.
const STACK_GUARD: u32 = 1 << 20;
/// As many separate mappings as Linux allows.
const MAPPINGS: usize = 65_530;

pub(crate) struct AddressSpace<'a> {
    pub image: &'a Image,
    /// What the processor runs: the program's ISA, or the board's.
    pub isa: Isa,
    regions: Vec<Region>,
    /// The declared RAM and ROM, and then the board's RAM.
    memories: Vec<Memory>,
    /// The segments that a board holds at their load addresses, and not where the program uses them.
    stored_apart: Vec<&'a Segment>,
    /// The stack that Linux gives. A board has none.
    pub stack: Range<u32>,
    /// The heap and the anonymous mappings.
    mappings: RangeSet<u32>,
    /// What the program has asked of pages, which overrules the file.
    protections: RangeMap<u32, Protection>,
}

/// What may be done with a page.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Protection {
    load: bool,
    store: bool,
    run: bool,
}

impl Protection {
    pub const CODE: Protection = Protection { load: true, store: false, run: true };

    /// From Linux's `PROT_` bits.
    pub fn of(bits: u32) -> Protection {
        Protection { load: bits & 7 != 0, store: bits & 2 != 0, run: bits & 4 != 0 }
    }
}

/// Where the instructions of executable memory come from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Runnable {
    /// From the image, since nothing can have changed them.
    AsLoaded,
    Changeable,
}

fn overlap(a: &Range<u32>, b: &Range<u32>) -> bool {
    a.start < b.end && b.start < a.end
}

fn span(segment: &Segment) -> Range<u32> {
    segment.start..segment.start + segment.size
}

fn page_of(address: u32) -> Range<u32> {
    let start = address & !(PAGE - 1);
    start..start.saturating_add(PAGE)
}

impl<'a> AddressSpace<'a> {
    /// The program on its board, or else with a stack unless there is no room for one.
    pub fn new(image: &'a Image, options: &RunOptions) -> Self {
        let in_ram = |address| image.board.is_some_and(|board| board.ram().contains(&address));
        let is_apart = |segment: &&Segment| segment.load_address != segment.start && in_ram(segment.load_address);
        let mut layout = AddressSpace {
            image,
            isa: image.board.map_or(image.isa, Board::isa),
            regions: [options.regions.clone(), image.board.map(Board::devices).unwrap_or_default()].concat(),
            memories: [options.memories.clone(), image.board.map(Board::memories).unwrap_or_default()].concat(),
            stored_apart: image.segments.iter().filter(is_apart).collect(),
            stack: 0..0,
            mappings: RangeSet::new(),
            protections: RangeMap::new(),
        };
        if let Some(room) = layout.room_for(STACK_GUARD + STACK_BYTES).filter(|_| image.board.is_none()) {
            layout.stack = room.end - STACK_BYTES..room.end;
        }
        layout
    }

    /// The page for the code that Linux lends to a program. It is the lowest of the stack's guard.
    pub fn system_page(&self) -> u32 {
        self.stack.start - STACK_GUARD
    }

    fn segments_in(&self, range: Range<u32>) -> impl Iterator<Item = &'a Segment> {
        let first = self.image.segments.partition_point(|segment| span(segment).end <= range.start);
        self.image.segments[first..].iter().take_while(move |segment| segment.start < range.end)
    }

    fn regions_in(&self, range: Range<u32>) -> impl Iterator<Item = &Region> {
        self.regions.iter().filter(move |region| overlap(&region.range, &range))
    }

    fn memories_in(&self, range: Range<u32>) -> impl Iterator<Item = &Memory> {
        self.memories.iter().filter(move |memory| overlap(&memory.range, &range))
    }

    /// The RAM or ROM that decides what may be done at `address`. On a board it overrules a segment's flags.
    fn memory_at(&self, address: u32) -> Option<&Memory> {
        let memory = self.memories.iter().find(|memory| memory.range.contains(&address));
        memory.filter(|_| self.image.board.is_some() || self.image.segment(address).is_none())
    }

    /// The highest mapping that reaches into `range`.
    fn mapping_in(&self, range: &Range<u32>) -> Option<Range<u32>> {
        self.mappings.overlapping(range).next_back().cloned()
    }

    pub fn is_anonymous(&self, address: u32) -> bool {
        self.stack.contains(&address) || self.mappings.contains(&address)
    }

    /// Fails unless there is memory at `address`.
    pub fn check_exists(&self, address: u32) -> Result<(), Fault> {
        let page = || page_of(address);
        let declared = || self.regions_in(page()).next().is_some() || self.memories_in(page()).next().is_some();
        if self.segments_in(page()).next().is_some() || self.is_anonymous(address) || declared() {
            return Ok(());
        }
        let below_stack = !self.stack.is_empty() && (self.system_page()..self.stack.start).contains(&address);
        Err(if below_stack { Fault::StackOverflow(address) } else { Fault::Unmapped(address) })
    }

    /// Whether the page of `address`, which exists, may be read.
    pub fn is_readable(&self, address: u32) -> bool {
        self.protections.get(&address).is_none_or(|protection| protection.load)
    }

    /// Fails unless the byte at `address`, which exists, may be written.
    pub fn check_store(&self, address: u32) -> Result<(), Fault> {
        let writable = match (self.protections.get(&address), self.memory_at(address), self.image.segment(address)) {
            (Some(protection), ..) => protection.store,
            (_, Some(memory), _) => memory.writable,
            (.., Some(segment)) => segment.writable,
            _ => {
                let mut neighbours = self.segments_in(page_of(address)).peekable();
                neighbours.peek().is_none() || neighbours.any(|segment| segment.writable) || self.is_alias_free(address)
            }
        };
        if writable { Ok(()) } else { Err(Fault::ReadOnly(address)) }
    }

    /// Whether all of `range`, which lies in one page that exists, is sure to be writable.
    pub fn is_writable(&self, range: Range<u32>) -> bool {
        if let Some(protection) = self.protections.get(&range.start) {
            return protection.store;
        }
        if self.memories_in(range.clone()).any(|memory| !memory.writable) {
            return false;
        }
        let is_writable = |segment: &Segment| segment.writable;
        let mut neighbours = self.segments_in(page_of(range.start)).peekable();
        self.image.board.is_some_and(|board| board.ram().contains(&range.start))
            || self.segments_in(range).all(is_writable) && (neighbours.peek().is_none() || neighbours.any(is_writable))
    }

    /// Whether `address` may be run, and how.
    pub fn runnable(&self, address: u32) -> Option<Runnable> {
        let address = address.min(u32::MAX - u32::from(self.image.last_byte.is_some()));
        let runs = match (self.protections.get(&address), self.memory_at(address), self.image.segment(address)) {
            (Some(protection), ..) => protection.run,
            (_, Some(_), _) => true,
            (.., Some(segment)) if !segment.writable => return segment.executable.then_some(Runnable::AsLoaded),
            (.., Some(segment)) => segment.executable,
            _ => self.is_anonymous(address) && self.image.executable_stack != Some(false),
        };
        runs.then_some(Runnable::Changeable)
    }

    pub fn is_alias_free(&self, address: u32) -> bool {
        self.regions.iter().any(|region| region.range.contains(&address))
    }

    pub fn is_declared_device(&self, address: u32) -> bool {
        self.regions.iter().any(|region| region.device && region.range.contains(&address))
    }

    /// Whether `address` is the device at `port`. A program that has memory there has no such device.
    pub fn is_port(&self, address: u32, port: u32) -> bool {
        address == port
            && self.image.board.is_none()
            && self.image.segment(address).is_none()
            && !self.is_anonymous(address)
            && self.memory_at(address).is_none()
    }

    pub fn has_device_in(&self, range: Range<u32>) -> bool {
        [CONSOLE, HALT].into_iter().any(|port| range.contains(&port) && self.is_port(port, port))
            || self.regions_in(range).any(|region| region.device)
    }

    /// Copies the program's initial bytes from `start` on into `bytes`, which hold zeros.
    pub fn fill(&self, start: u32, bytes: &mut [u8]) {
        let in_place = self.segments_in(start..start.saturating_add(bytes.len() as u32));
        let in_place = in_place.filter(|segment| !self.stored_apart.iter().any(|apart| apart.start == segment.start));
        let apart = self.stored_apart.iter().map(|segment| (segment.load_address, &segment.bytes));
        for (address, contents) in in_place.map(|segment| (segment.start, &segment.bytes)).chain(apart) {
            let first = address.max(start);
            let from = contents.get((first - address) as usize..).unwrap_or_default();
            let to = bytes.get_mut((first - start) as usize..).unwrap_or_default();
            let length = from.len().min(to.len());
            to[..length].copy_from_slice(&from[..length]);
        }
        if let Some((byte, last)) = bytes.get_mut(!start as usize).zip(self.image.last_byte) {
            *byte = last;
        }
    }

    /// The start of something in `range` that the program cannot unmap.
    pub fn fixture_in(&self, range: &Range<u32>) -> Option<u32> {
        let stack = self.stack.start.saturating_sub(STACK_GUARD)..self.stack.end;
        let segment = self.segments_in(range.clone()).map(|segment| segment.start);
        let region = self.regions_in(range.clone()).map(|region| region.range.start);
        let memory = self.memories_in(range.clone()).map(|memory| memory.range.start);
        segment.chain(region).chain(memory).chain(overlap(&stack, range).then_some(stack.start)).next()
    }

    /// The start of something that occupies part of `range`.
    pub fn obstacle_in(&self, range: &Range<u32>) -> Option<u32> {
        self.fixture_in(range).or_else(|| Some(self.mapping_in(range)?.start))
    }

    /// Whether a mapping may be put at `range` without being forced.
    pub fn is_room(&self, range: &Range<u32>) -> bool {
        USER_SPACE.start <= range.start && range.end <= USER_SPACE.end && self.obstacle_in(range).is_none()
    }

    /// The highest free stretch of `length` bytes, a whole number of pages.
    pub fn room_for(&self, length: u32) -> Option<Range<u32>> {
        let mut end = if self.image.dialect.is_some() { 1 << 31 } else { USER_SPACE.end };
        loop {
            let room = end.checked_sub(length).filter(|start| *start >= USER_SPACE.start)?..end;
            match self.obstacle_in(&room) {
                Some(start) => end = page_of(start).start,
                None => return Some(room),
            }
        }
    }

    /// Whether the mappings may become one more.
    pub fn may_add_mapping(&self) -> bool {
        self.mappings.len().max(self.protections.len()) < MAPPINGS
    }

    /// Maps pages that are free. Without a protection, they are like the stack.
    pub fn map(&mut self, range: Range<u32>, protection: Option<Protection>) {
        self.mappings.insert(range.clone());
        self.protections.extend(protection.map(|protection| (range, protection)));
    }

    pub fn protect(&mut self, range: Range<u32>, protection: Protection) {
        self.protections.insert(range, protection);
    }

    /// Unmaps the highest mapped stretch within `range`, and gives it.
    pub fn unmap_part(&mut self, range: &Range<u32>) -> Option<Range<u32>> {
        let mapping = Some(range).filter(|range| !range.is_empty()).and_then(|range| self.mapping_in(range))?;
        let part = mapping.start.max(range.start)..mapping.end.min(range.end);
        self.mappings.remove(part.clone());
        self.protections.remove(part.clone());
        Some(part)
    }
}
