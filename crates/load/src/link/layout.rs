//! An address for every piece.
//!
//! Code starts at the base, so that the first section's addresses are those of a disassembly. Data starts far away,
//! at an address that a program is unlikely to spell out for a device.
//!
//! A finished program has other addresses, so the ones chosen here must not make two calculations equal by luck:
//!
//! - Where the lower part of an address is 0, `upper + lower` is the calculation `address + 0` of a pointer word.
//! - Two pairs that are relative to their own place are one calculation if their places agree in the lower part.
//!
//! Each piece is moved on until neither happens, as far as its alignment allows.

use super::members::Object;
use super::resolve::{Piece, Referent, Resolution};
use crate::relocation::{Origin, Purpose, Reach, Relocation, Scheme, Value};
use crate::{Cause, SectionKind, limits};
use object::elf;
use rustc_hash::FxHashSet;
use std::ops::Range;

/// The distance from the start of code to the start of data.
pub(crate) const DATA_DISTANCE: u32 = 0x5a5a_0000;
/// The bytes between two code sections. They do not decode, so no path runs from one section into the next.
const CODE_GAP: u64 = 4;
const LARGEST_ALIGNMENT: u32 = 1 << 16;
/// The room that the margins of all imports may take.
const IMPORT_ROOM: u32 = 1 << 28;
/// An addend of this size or more changes the view of an address rather than the place.
const FARTHEST_ADDEND: u32 = 1 << 24;

/// The pieces that lie together, in address order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Class {
    Code,
    Constant,
    Data,
    Thread,
    Import,
    /// This and the next must be within reach of the global pointer. The GOT follows them.
    SmallData,
    SmallImport,
}

/// What a piece needs, and where it ends up.
pub(super) struct Room {
    pub class: Class,
    /// Whether it has initial contents.
    pub stored: bool,
    /// The address that distances into it start from.
    pub address: u32,
    /// The bytes that it takes before `address`, and from there on.
    before: u32,
    after: u32,
    pub alignment: u32,
    /// The distances from `address` whose lower part must not come to 0.
    reached: Vec<u32>,
}

impl Room {
    pub fn range(&self) -> Range<u32> {
        self.address - self.before..self.address + self.after
    }

    fn is_import(&self) -> bool {
        matches!(self.class, Class::Import | Class::SmallImport)
    }
}

pub(super) struct Placement {
    /// One for each piece.
    pub rooms: Vec<Room>,
    /// The pieces in address order.
    pub order: Vec<usize>,
    pub thread_data: u32,
    pub small_data: u32,
    /// The first address after every piece.
    pub end: u32,
}

/// A relocation of the section `from` whose target lies `distance` into the piece `to`.
struct Use<'a> {
    from: usize,
    relocation: &'a Relocation,
    to: usize,
    distance: u32,
}

impl Use<'_> {
    fn is_relative_pair(&self) -> bool {
        self.relocation
            .rule
            .is_some_and(|rule| rule.value.is_relative() && rule.field.rounding != 0 && rule.purpose != Purpose::Call)
    }
}

fn for_each_use<'a>(objects: &'a [Object], resolution: &Resolution, mut visit: impl FnMut(Use<'a>)) {
    for ((object, sections), referents) in objects.iter().zip(&resolution.sections).zip(&resolution.referents) {
        for (from, relocations) in object.relocations.iter().filter_map(|(index, list)| Some((sections[*index]?, list)))
        {
            for relocation in relocations {
                if let Referent::Inside(to, offset) = referents[relocation.symbol as usize] {
                    visit(Use { from, relocation, to, distance: offset.wrapping_add(relocation.addend) });
                }
            }
        }
    }
}

fn room(piece: &Piece, objects: &[Object]) -> Room {
    let (class, stored, after, alignment) = match *piece {
        Piece::Section { object, index } => {
            let section = &objects[object].elf.sections[index];
            let class = match section.purpose() {
                Some(SectionKind::Code) => Class::Code,
                _ if section.has(elf::SHF_TLS) => Class::Thread,
                _ if section.has(elf::SHF_WRITE) => Class::Data,
                _ => Class::Constant,
            };
            (class, section.kind != elf::SHT_NOBITS, section.size, section.alignment)
        }
        Piece::Common { size, alignment, .. } => (Class::Data, false, size, alignment),
        Piece::Import { .. } => (Class::Import, false, 0, 16),
        Piece::Supplied { ref code, .. } => (Class::Code, true, code.len() as u32, 4),
    };
    let alignment = alignment.clamp(4, LARGEST_ALIGNMENT).next_power_of_two();
    Room { class, stored, address: 0, before: 0, after, alignment, reached: Vec::new() }
}

pub(super) fn lay_out(
    objects: &[Object],
    resolution: &Resolution,
    scheme: &Scheme,
    base: u32,
) -> Result<Placement, Cause> {
    let rooms: Vec<Room> = resolution.pieces.iter().map(|piece| room(piece, objects)).collect();
    let mut layout = Placement { order: (0..rooms.len()).collect(), rooms, thread_data: 0, small_data: 0, end: 0 };
    let mut pairs = Vec::new();
    for_each_use(objects, resolution, |used| {
        layout.note(&used);
        if used.is_relative_pair() {
            pairs.push(used);
        }
    });
    layout.give_imports_margins();
    layout.order.sort_by_key(|piece| (layout.rooms[*piece].class, !layout.rooms[*piece].stored));
    pairs.sort_by_key(|pair| pair.from);
    let low_mask = (1 << scheme.low_bits) - 1;
    layout.place_code(&pairs, low_mask, base)?;
    for pair in pairs {
        let place = layout.rooms[pair.from].address.wrapping_add(pair.relocation.offset);
        layout.rooms[pair.to].reached.push(pair.distance.wrapping_sub(place));
    }
    layout.place_data(low_mask, u64::from(base) + u64::from(DATA_DISTANCE))?;
    Ok(layout)
}

/// The first aligned address from `start` on that is not `unlucky`, among a few; failing that, the first.
fn choose(start: u64, alignment: u32, low_mask: u32, unlucky: impl Fn(u32) -> bool) -> u64 {
    let first = start.next_multiple_of(alignment.into());
    let steps = (0..16).chain((4..16).map(|power| 1 << power)).map(|count: u64| count * u64::from(alignment));
    let mut candidates = steps.take_while(|step| *step <= low_mask.into()).map(|step| first + step);
    candidates.find(|address| !unlucky(*address as u32)).unwrap_or(first)
}

impl Placement {
    fn note(&mut self, used: &Use) {
        let (room, Some(rule)) = (&mut self.rooms[used.to], used.relocation.rule) else { return };
        if room.class == Class::Code || rule.value == Value::Hint {
            return;
        }
        if room.reached.last() != Some(&used.distance) {
            room.reached.push(used.distance);
        }
        if rule.value == Value::Target(Origin::GlobalPointer) && rule.field.reach == Reach::Signed {
            room.class = if room.is_import() { Class::SmallImport } else { Class::SmallData };
        }
    }

    /// An import reaches past every addend that it is used with, by a margin.
    fn give_imports_margins(&mut self) {
        let count = self.rooms.iter().filter(|room| room.is_import()).count() as u32;
        for room in self.rooms.iter_mut().filter(|room| room.is_import()) {
            let margin = if room.class == Class::Import { (IMPORT_ROOM / 2 / count).clamp(16, 1 << 16) } else { 16 };
            let addends =
                room.reached.iter().map(|addend| *addend as i32).filter(|a| a.unsigned_abs() < FARTHEST_ADDEND);
            room.before = margin + addends.clone().fold(0, i32::min).unsigned_abs();
            room.after = margin + addends.fold(0, i32::max).unsigned_abs();
        }
    }

    fn place_code(&mut self, pairs: &[Use], low_mask: u32, base: u32) -> Result<(), Cause> {
        let (mut next, mut taken) = (u64::from(base), FxHashSet::default());
        for piece in &self.order {
            let room = &mut self.rooms[*piece];
            if room.class != Class::Code {
                break;
            }
            let own = &pairs[pairs.partition_point(|pair| pair.from < *piece)..];
            let own = &own[..own.partition_point(|pair| pair.from == *piece)];
            let calculations = |address: u32| {
                own.iter()
                    .map(move |pair| (pair.to, pair.distance, address.wrapping_add(pair.relocation.offset) & low_mask))
            };
            let unlucky = |address| calculations(address).any(|pair| pair.2 == 0 || taken.contains(&pair));
            let first = next == u64::from(base) && room.after > 0 && base.is_multiple_of(room.alignment);
            let address = if first || room.after == 0 { next } else { choose(next, room.alignment, low_mask, unlucky) };
            if room.after > 0 {
                next = address + u64::from(room.after) + CODE_GAP;
            }
            limits::check("the code", next - u64::from(base), limits::CODE_BYTES)?;
            room.address = within_memory(address, next)?;
            taken.extend(calculations(room.address));
        }
        Ok(())
    }

    fn place_data(&mut self, low_mask: u32, start: u64) -> Result<(), Cause> {
        let (mut next, mut class, mut size) = (start, Class::Code, 0);
        for piece in &self.order {
            let room = &mut self.rooms[*piece];
            if room.class == Class::Code {
                continue;
            }
            if room.class != class && class != Class::SmallData {
                // Thread-local distances then have the lower parts that addresses do.
                next = next.next_multiple_of(1 << 16) + 16;
                match room.class {
                    Class::Thread => self.thread_data = (next - 16) as u32,
                    Class::SmallData | Class::SmallImport => self.small_data = next as u32,
                    _ => {}
                }
            }
            class = room.class;
            let unlucky = |address: u32| room.reached.iter().any(|far| address.wrapping_add(*far) & low_mask == 0);
            let address = choose(next + u64::from(room.before), room.alignment, low_mask, unlucky);
            // A gap keeps the address after one piece from being the first of the next.
            let end = address + u64::from(room.after) + 1;
            size += if room.is_import() { 0 } else { end - next };
            limits::check("the data", size, limits::DATA_BYTES)?;
            (room.address, next) = (within_memory(address, end)?, end);
        }
        self.end = within_memory(next.next_multiple_of(16) + 16, next)?;
        if class < Class::SmallData {
            self.small_data = self.end;
        }
        Ok(())
    }
}

/// `address`, if there is room up to `end` and for a GOT after it.
fn within_memory(address: u64, end: u64) -> Result<u32, Cause> {
    if end + limits::INPUT_BYTES > u32::MAX.into() {
        return Err(Cause::Invalid("the objects do not fit in memory above their base address".to_owned()));
    }
    Ok(address as u32)
}
