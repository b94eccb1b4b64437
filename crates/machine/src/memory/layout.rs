//! Which addresses exist, and what may be done with them.
//!
//! As under Linux, memory exists in whole pages. What may be written or run is decided byte by byte.

use crate::Fault;
use crate::limits::STACK_BYTES;
use aliasproof_load::{Image, Region, Segment};
use std::collections::BTreeMap;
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

pub(crate) struct Layout<'a> {
    pub image: &'a Image,
    regions: &'a [Region],
    pub stack: Range<u32>,
    /// The heap and the anonymous mappings: each start with its end. No two touch.
    mappings: BTreeMap<u32, u32>,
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

impl<'a> Layout<'a> {
    /// The program and its declared regions, with a stack unless there is no room for one.
    pub fn new(image: &'a Image, regions: &'a [Region]) -> Self {
        let mut layout = Layout { image, regions, stack: 0..0, mappings: BTreeMap::new() };
        layout.stack = layout.room_for(STACK_GUARD + STACK_BYTES).map_or(0..0, |room| room.end - STACK_BYTES..room.end);
        layout
    }

    fn segments_in(&self, range: Range<u32>) -> impl Iterator<Item = &'a Segment> {
        let first = self.image.segments.partition_point(|segment| span(segment).end <= range.start);
        self.image.segments[first..].iter().take_while(move |segment| segment.start < range.end)
    }

    fn regions_in(&self, range: Range<u32>) -> impl Iterator<Item = &'a Region> {
        self.regions.iter().filter(move |region| overlap(&region.range, &range))
    }

    /// The highest mapping that reaches into `range`.
    fn mapping_in(&self, range: &Range<u32>) -> Option<Range<u32>> {
        let below = self.mappings.range(..range.end).next_back();
        below.map(|(start, end)| *start..*end).filter(|mapping| mapping.end > range.start)
    }

    fn is_anonymous(&self, address: u32) -> bool {
        self.stack.contains(&address) || self.mapping_in(&page_of(address)).is_some()
    }

    /// Fails unless there is memory at `address`.
    pub fn check_load(&self, address: u32) -> Result<(), Fault> {
        let in_file = self.segments_in(page_of(address)).next().is_some();
        if in_file || self.is_anonymous(address) || self.regions_in(page_of(address)).next().is_some() {
            return Ok(());
        }
        let below_stack = self.stack.start.checked_sub(address).is_some_and(|distance| distance <= STACK_GUARD);
        Err(if below_stack { Fault::StackOverflow(address) } else { Fault::Unmapped(address) })
    }

    /// Fails unless the byte at `address`, which exists, may be written.
    pub fn check_store(&self, address: u32) -> Result<(), Fault> {
        let writable = match self.image.segment(address) {
            Some(segment) => segment.writable,
            None => {
                let mut neighbours = self.segments_in(page_of(address)).peekable();
                neighbours.peek().is_none() || neighbours.any(|segment| segment.writable) || self.is_alias_free(address)
            }
        };
        if writable { Ok(()) } else { Err(Fault::ReadOnly(address)) }
    }

    /// Whether all of `range`, which lies in one page that exists, may be written.
    pub fn is_writable(&self, range: Range<u32>) -> bool {
        let is_writable = |segment: &Segment| segment.writable;
        let mut neighbours = self.segments_in(page_of(range.start)).peekable();
        self.segments_in(range).all(is_writable) && (neighbours.peek().is_none() || neighbours.any(is_writable))
    }

    /// Whether the program may both write `address` and run it.
    pub fn is_changeable_code(&self, address: u32) -> bool {
        match self.image.segment(address) {
            Some(segment) => segment.writable && segment.executable,
            None => self.is_anonymous(address),
        }
    }

    pub fn is_alias_free(&self, address: u32) -> bool {
        self.regions.iter().any(|region| region.range.contains(&address))
    }

    pub fn is_declared_device(&self, address: u32) -> bool {
        self.regions.iter().any(|region| region.device && region.range.contains(&address))
    }

    /// Whether `address` is the device at `port`. A program that has memory there has no such device.
    pub fn is_port(&self, address: u32, port: u32) -> bool {
        address == port && self.image.segment(address).is_none() && !self.is_anonymous(address)
    }

    pub fn has_device_in(&self, range: Range<u32>) -> bool {
        [CONSOLE, HALT].into_iter().any(|port| range.contains(&port) && self.is_port(port, port))
            || self.regions_in(range).any(|region| region.device)
    }

    /// Copies the program's initial bytes from `start` on into `bytes`, which hold zeros.
    pub fn fill(&self, start: u32, bytes: &mut [u8]) {
        for segment in self.segments_in(start..start.saturating_add(bytes.len() as u32)) {
            let first = segment.start.max(start);
            let from = segment.bytes.get((first - segment.start) as usize..).unwrap_or_default();
            let to = &mut bytes[(first - start) as usize..];
            let length = from.len().min(to.len());
            to[..length].copy_from_slice(&from[..length]);
        }
    }

    /// The start of something in `range` that the program cannot unmap.
    pub fn fixture_in(&self, range: &Range<u32>) -> Option<u32> {
        let stack = self.stack.start.saturating_sub(STACK_GUARD)..self.stack.end;
        let segment = self.segments_in(range.clone()).map(|segment| segment.start);
        let region = self.regions_in(range.clone()).map(|region| region.range.start);
        segment.chain(region).chain(overlap(&stack, range).then_some(stack.start)).next()
    }

    /// The start of something that occupies part of `range`.
    pub fn obstacle_in(&self, range: &Range<u32>) -> Option<u32> {
        self.fixture_in(range).or_else(|| Some(self.mapping_in(range)?.start))
    }

    /// The highest free stretch of `length` bytes, a whole number of pages.
    pub fn room_for(&self, length: u32) -> Option<Range<u32>> {
        let mut end = USER_SPACE.end;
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
        self.mappings.len() < MAPPINGS
    }

    /// Maps pages that are free.
    pub fn map(&mut self, range: Range<u32>) {
        let before = self.mapping_in(&(range.start.saturating_sub(1)..range.start));
        let end = self.mappings.remove(&range.end).unwrap_or(range.end);
        self.mappings.insert(before.map_or(range.start, |before| before.start), end);
    }

    /// Unmaps the highest mapped stretch within `range`, and gives it.
    pub fn unmap_part(&mut self, range: &Range<u32>) -> Option<Range<u32>> {
        let mapping = self.mapping_in(range).filter(|_| !range.is_empty())?;
        self.mappings.remove(&mapping.start);
        let rests = [(mapping.start, range.start), (range.end, mapping.end)];
        self.mappings.extend(rests.into_iter().filter(|(start, end)| start < end));
        Some(mapping.start.max(range.start)..mapping.end.min(range.end))
    }
}
