//! The program's memory.
//!
//! Memory is made on first use, a frame at a time, so that a start costs little. A byte's *place* is its index among
//! the frames' bytes. Two small caches turn addresses into places, for loads and for stores; a frame that needs a closer
//! look at each access (a device, decoded code, read-only bytes) is kept out of them.

mod budget;
mod layout;
mod shadow;
mod wild;

pub(crate) use layout::{AddressSpace, CONSOLE, HALT, PAGE, Protection, Runnable};
pub(crate) use shadow::{ByteRecord, Origin, Shadow};
pub(crate) use wild::Aliases;

use crate::Memory;
use crate::outcome::{Fault, OrEnd};
use rustc_hash::FxHashMap;
use std::ops::Range;

const FRAME: u32 = 1024;
/// What a frame's entry takes in the table of frames, while that is being enlarged.
const ENTRY_BYTES: usize = 64;
const CACHED_FRAMES: usize = 512;

pub(crate) struct Frames<'a> {
    pub layout: AddressSpace<'a>,
    pub bytes: Vec<u8>,
    pub shadow: Shadow,
    /// Whether `shadow` is kept.
    pub tracked: bool,
    pub aliases: Option<Aliases>,
    pub for_loads: Cache,
    pub for_stores: Cache,
    /// Whether decoded code has been overwritten or unmapped.
    pub code_changed: bool,
    /// By their first addresses.
    frames: FxHashMap<u32, Frame>,
    /// The places of frames that were unmapped.
    spare: Vec<u32>,
    /// For each frame with decoded code that may change, a stretch of addresses that covers that code.
    code: FxHashMap<u32, Range<u32>>,
}

struct Frame {
    place: u32,
    /// If false, no byte has an owner, and the frame is not cached for stores.
    may_be_owned: bool,
    has_device: bool,
    readable: bool,
    writable: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Intent {
    Load,
    Store,
}

/// For some frames, the first address and the first place.
pub(crate) struct Cache([(u32, u32); CACHED_FRAMES]);

fn frame_of(address: u32) -> u32 {
    address & !(FRAME - 1)
}

impl Cache {
    /// No masked address has all of its bits set.
    const VACANT: (u32, u32) = (u32::MAX, 0);

    #[inline(always)]
    fn index(address: u32) -> usize {
        (address / FRAME) as usize % CACHED_FRAMES
    }

    /// The place of an access, if it is aligned and its frame is cached.
    #[inline(always)]
    pub fn place(&self, address: u32, width: usize) -> Option<usize> {
        let (start, place) = self.0[Cache::index(address)];
        (address & !(FRAME - width as u32) == start).then_some((place + address % FRAME) as usize)
    }

    fn evict(&mut self, address: u32) {
        self.0[Cache::index(address)] = Cache::VACANT;
    }
}

impl<'a> Frames<'a> {
    pub fn new(layout: AddressSpace<'a>, memory: Memory) -> Self {
        Frames {
            shadow: Shadow::new(layout.image.isa.big_endian()),
            layout,
            bytes: Vec::new(),
            tracked: memory != Memory::Plain,
            aliases: match memory {
                Memory::Wild { extra_bits, seed } => Some(Aliases::new(extra_bits, seed)),
                Memory::Exact | Memory::Plain => None,
            },
            for_loads: Cache([Cache::VACANT; CACHED_FRAMES]),
            for_stores: Cache([Cache::VACANT; CACHED_FRAMES]),
            code_changed: false,
            frames: FxHashMap::default(),
            spare: Vec::new(),
            code: FxHashMap::default(),
        }
    }

    /// The place of the byte at `address`, which the program is about to load or store.
    pub fn locate(&mut self, address: u32, intent: Intent) -> OrEnd<usize> {
        let start = frame_of(address);
        let Some(frame) = self.frames.get_mut(&start) else {
            self.add_frame(address)?;
            return self.locate(address, intent);
        };
        if !frame.readable {
            return Err(Fault::Protected(address).into());
        }
        frame.may_be_owned = true;
        let code = self.code.get(&start);
        if !frame.has_device {
            self.for_loads.0[Cache::index(start)] = (start, frame.place);
            if frame.writable && code.is_none() {
                self.for_stores.0[Cache::index(start)] = (start, frame.place);
            }
        }
        if intent == Intent::Store {
            if !frame.writable {
                self.layout.check_store(address)?;
            }
            self.code_changed |= code.is_some_and(|code| code.contains(&address));
        }
        Ok((frame.place + address % FRAME) as usize)
    }

    fn add_frame(&mut self, address: u32) -> OrEnd {
        self.layout.check_exists(address)?;
        let place = self.spare.pop().map_or(self.bytes.len(), |place| place as usize);
        let places = place..place + FRAME as usize;
        if place < self.bytes.len() {
            self.bytes[places.clone()].fill(0);
            if self.tracked {
                self.shadow.update(places.clone(), |cell| *cell = ByteRecord::INITIAL)?;
            }
        } else {
            self.shadow.budget.spend(ENTRY_BYTES)?;
            self.shadow.budget.extend(&mut self.bytes, places.len())?;
            self.bytes.resize(places.end, 0);
            self.shadow.grow(if self.tracked { places.end } else { 0 })?;
        }
        let start = frame_of(address);
        self.layout.fill(start, &mut self.bytes[places]);
        let addresses = start..start.saturating_add(FRAME);
        let (has_device, writable) = (self.layout.has_device_in(addresses.clone()), self.layout.is_writable(addresses));
        let readable = self.layout.is_readable(start);
        self.frames.insert(start, Frame { place: place as u32, may_be_owned: false, has_device, readable, writable });
        Ok(())
    }

    /// The byte at `address` and its cell, if there is memory. Nothing changes.
    pub fn peek(&self, address: u32) -> Option<(u8, ByteRecord)> {
        let Some(frame) = self.frames.get(&frame_of(address)) else {
            self.layout.check_exists(address).ok()?;
            return Some((self.code_bytes::<1>(address)[0], ByteRecord::INITIAL));
        };
        let place = (frame.place + address % FRAME) as usize;
        Some((self.bytes[place], if self.tracked { self.shadow.byte(place) } else { ByteRecord::INITIAL }))
    }

    /// The bytes at `address`, with zeros where there is no memory.
    pub fn code_bytes<const N: usize>(&self, address: u32) -> [u8; N] {
        let mut bytes = [0; N];
        let (first, second) = bytes.split_at_mut(N.min((FRAME - address % FRAME) as usize));
        for (start, part) in [(address.wrapping_add(first.len() as u32), second), (address, first)] {
            match self.frames.get(&frame_of(start)) {
                Some(frame) => {
                    part.copy_from_slice(&self.bytes[(frame.place + start % FRAME) as usize..][..part.len()])
                }
                None => self.layout.fill(start, part),
            }
        }
        bytes
    }

    /// The places of as many of the `length` bytes at `address` as lie in one frame and need no further check.
    pub fn locate_run(&mut self, address: u32, length: usize, intent: Intent) -> OrEnd<Range<usize>> {
        let place = self.locate(address, intent)?;
        let unchecked = intent == Intent::Load || self.for_stores.place(address, 1).is_some();
        Ok(place..place + if unchecked { length.min((FRAME - address % FRAME) as usize) } else { 1 })
    }

    /// Writes bytes as the system does: they have no owner afterwards.
    pub fn give(&mut self, mut address: u32, mut bytes: &[u8]) -> OrEnd {
        while !bytes.is_empty() {
            let places = self.locate_run(address, bytes.len(), Intent::Store)?;
            let (run, rest) = bytes.split_at(places.len());
            self.bytes[places.clone()].copy_from_slice(run);
            if self.tracked {
                self.shadow.update(places, |cell| *cell = ByteRecord::GIVEN)?;
            }
            self.forget_aliases(&(address..address.saturating_add(run.len() as u32)));
            (address, bytes) = (address.wrapping_add(run.len() as u32), rest);
        }
        Ok(())
    }

    /// Takes the owners from the bytes that the stack pointer has risen past.
    #[inline]
    pub fn release(&mut self, addresses: Range<u32>) -> OrEnd {
        self.forget_aliases(&addresses);
        let first = frame_of(addresses.start);
        if first == frame_of(addresses.end - 1) {
            return self.release_in(first, &addresses);
        }
        self.frames_in(&addresses).into_iter().try_for_each(|start| self.release_in(start, &addresses))
    }

    #[inline]
    fn release_in(&mut self, start: u32, addresses: &Range<u32>) -> OrEnd {
        let Some(frame) = self.frames.get_mut(&start).filter(|frame| frame.may_be_owned) else { return Ok(()) };
        let place = |address: u32| (frame.place + address.saturating_sub(start).min(FRAME)) as usize;
        let places = place(addresses.start)..place(addresses.end);
        if places.len() == FRAME as usize {
            frame.may_be_owned = false;
            self.for_stores.evict(start);
        }
        self.shadow.update(places, ByteRecord::release)
    }

    /// The first addresses of some frames, among them all that exist and reach into `addresses`.
    fn frames_in(&self, addresses: &Range<u32>) -> Vec<u32> {
        let starts = frame_of(addresses.start)..addresses.end;
        if starts.len() / FRAME as usize <= self.frames.len() {
            return starts.step_by(FRAME as usize).collect();
        }
        self.frames.keys().copied().filter(|start| starts.contains(start)).collect()
    }

    #[inline]
    fn forget_aliases(&mut self, addresses: &Range<u32>) {
        if let Some(aliases) = &mut self.aliases {
            aliases.forget(addresses);
        }
    }

    /// Removes the heap and the anonymous mappings from `pages`.
    pub fn unmap(&mut self, pages: Range<u32>) {
        while let Some(part) = self.layout.unmap_part(&pages) {
            self.discard(&part);
        }
    }

    /// Makes `pages` hold again what they held at first.
    pub fn discard(&mut self, pages: &Range<u32>) {
        self.forget_aliases(pages);
        self.code_changed |= self.code.keys().any(|start| pages.contains(start));
        for start in self.frames_in(pages) {
            self.spare.extend(self.frames.remove(&start).map(|frame| frame.place));
            self.for_loads.evict(start);
            self.for_stores.evict(start);
        }
    }

    /// Changes what may be done with `pages`, which exist.
    pub fn protect(&mut self, pages: Range<u32>, protection: Protection) {
        self.layout.protect(pages.clone(), protection);
        self.code_changed = true;
        for start in self.frames_in(&pages) {
            if let Some(frame) = self.frames.get_mut(&start) {
                frame.readable = self.layout.is_readable(start);
                frame.writable = self.layout.is_writable(start..start + FRAME);
            }
            self.for_loads.evict(start);
            self.for_stores.evict(start);
        }
    }

    /// From now on, a store to `address` sets `code_changed`.
    pub fn watch_code(&mut self, address: u32) {
        let end = address.saturating_add(1);
        let code = self.code.entry(frame_of(address)).or_insert(address..end);
        *code = code.start.min(address)..code.end.max(end);
        self.for_stores.evict(address);
    }

    /// Stops watching any code.
    pub fn forget_code(&mut self) {
        self.code.clear();
        self.code_changed = false;
    }
}
