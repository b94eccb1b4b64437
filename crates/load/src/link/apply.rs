//! Filling in the fields that relocations name.

use super::got::Got;
use super::layout::Placement;
use super::luck::{Luck, Making};
use super::members::Object;
use super::resolve::Referent;
use crate::elf::ElfSection;
use crate::error::quoted;
use crate::relocation::{self, Origin, Purpose, Reach, Relocation, Rule, Slot, Value};
use crate::{Cause, Image};
use rustc_hash::FxHashMap;

pub(super) struct Relocator<'a> {
    pub image: &'a mut Image,
    pub layout: &'a Placement,
    pub got: Got,
    pub luck: Luck,
}

impl Relocator<'_> {
    /// Relocates one object, whose mapped sections are the given pieces.
    pub fn relocate(&mut self, object: &Object, pieces: &[Option<usize>], referents: &[Referent]) -> Result<(), Cause> {
        let rules = object.relocations.iter().flat_map(|(_, list)| list).filter_map(|relocation| relocation.rule);
        let is_near_slot = |rule: &Rule| matches!(rule.value, Value::Slot(..)) && rule.field.reach == Reach::Signed;
        self.got.reserve(rules.filter(is_near_slot).count());
        for (index, relocations) in &object.relocations {
            let section = &object.elf.sections[*index];
            let target = |relocator: &Self, relocation: &Relocation| {
                relocator.address(referents[relocation.symbol as usize]).wrapping_add(relocation.addend)
            };
            let Some(piece) = pieces[*index] else {
                // A procedure descriptor, whose one relocation names its function.
                let starts: Vec<u32> = relocations.iter().map(|relocation| target(self, relocation)).collect();
                self.image.function_starts.extend(starts);
                continue;
            };
            let start = self.layout.rooms[piece].address;
            let mut upper_parts = FxHashMap::default();
            let is_lower = |relocation: &&Relocation| relocation.rule.is_some_and(|r| r.value == Value::OfUpperPart);
            for relocation in relocations.iter().filter(|r| !is_lower(r)).chain(relocations.iter().filter(is_lower)) {
                let alignment = match referents[relocation.symbol as usize] {
                    Referent::Inside(piece, _) => Some(self.layout.rooms[piece].alignment),
                    Referent::Number(_) | Referent::GlobalPointer => None,
                };
                let site = Site { section, start, relocation, target: target(self, relocation), alignment };
                self.apply(&site, &mut upper_parts).map_err(|fault| fault.cause(&site, object))?;
            }
        }
        Ok(())
    }

    fn address(&self, referent: Referent) -> u32 {
        match referent {
            Referent::Number(number) => number,
            Referent::Inside(piece, offset) => self.layout.rooms[piece].address.wrapping_add(offset),
            Referent::GlobalPointer => self.got.global_pointer,
        }
    }

    fn origin(&self, origin: Origin, place: u32) -> u32 {
        let scheme = relocation::scheme(self.image.isa);
        match origin {
            Origin::Zero => 0,
            Origin::Place => place,
            Origin::Page => place & !0x1fff,
            Origin::GlobalPointer => self.got.global_pointer,
            Origin::ThreadPointer => self.layout.thread_data + scheme.thread_bias,
            Origin::Module => self.layout.thread_data + scheme.module_bias,
        }
    }

    fn slot(&mut self, kind: Slot, target: u32) -> u32 {
        let value = match kind {
            Slot::Address => target,
            Slot::Page => target.wrapping_add(0x8000) & !0xffff,
            Slot::ThreadOffset => target.wrapping_sub(self.origin(Origin::ThreadPointer, 0)),
            Slot::ModuleAndOffset => target.wrapping_sub(self.origin(Origin::Module, 0)),
            Slot::Module => 0,
        };
        self.got.slot(if kind == Slot::Page { Slot::Address } else { kind }, value)
    }

    /// `upper_parts` holds the value of each upper part in the section that is relative to its place, by that place.
    fn apply(&mut self, site: &Site, upper_parts: &mut FxHashMap<u32, u32>) -> Result<(), Misfire> {
        let (offset, target, big_endian) = (site.relocation.offset as usize, site.target, self.image.isa.big_endian());
        let place = site.start.wrapping_add(site.relocation.offset);
        let Some(Rule { value, field, purpose }) = site.relocation.rule else {
            return self.image.foreign_encoding(place).map(drop).ok_or(Misfire::Unknown);
        };
        let mut value = match value {
            Value::Hint => return Ok(()),
            Value::Target(origin) => target.wrapping_sub(self.origin(origin, place)),
            Value::Slot(kind, origin) => self.slot(kind, target).wrapping_sub(self.origin(origin, place)),
            Value::OfUpperPart => {
                let upper = upper_parts.get(&target.wrapping_sub(site.relocation.addend)).ok_or(Misfire::Unpaired)?;
                upper.wrapping_add(site.relocation.addend)
            }
            Value::Add | Value::Subtract => {
                let old = field.read(self.bytes(site).get(offset..).unwrap_or_default(), big_endian);
                old.ok_or(Misfire::Outside)?.wrapping_add(if value == Value::Add {
                    target
                } else {
                    target.wrapping_neg()
                })
            }
        };
        if field.rounding != 0 && site.relocation.rule.is_some_and(|rule| rule.value.is_relative()) {
            upper_parts.insert(place, value);
        }
        match (purpose, field.holds(value, place)) {
            (Purpose::Jump { lead }, false) => {
                let target = target.wrapping_add(lead);
                self.image.far_jumps.push((place, target));
                value = value.wrapping_sub(target.wrapping_sub(place));
            }
            (_, false) => return Err(Misfire::OutOfReach),
            (Purpose::Pointer, _) if site.section.name != ".eh_frame" => self.note_pointer(site),
            _ => {}
        }
        self.note_luck(site, place);
        let bytes = self.bytes(site).get_mut(offset..).ok_or(Misfire::Outside)?;
        field.write(bytes, big_endian, value).ok_or(Misfire::Outside)
    }

    fn note_luck(&mut self, site: &Site, place: u32) {
        let (Some(Rule { value, field, purpose }), Some(alignment)) = (site.relocation.rule, site.alignment) else {
            return;
        };
        let (isa, target) = (self.image.isa, site.target);
        let (constant, making) = match value {
            _ if purpose == Purpose::Call || site.section.name == ".eh_frame" => return,
            Value::Target(Origin::Zero) if field.is_upper_half() => (isa.split(target).0, Making::Upper),
            Value::Slot(Slot::Page, _) => (isa.split(target).0, Making::Upper),
            Value::Target(Origin::Place) if field.rounding != 0 => {
                (place.wrapping_add(isa.split(target.wrapping_sub(place)).0), Making::Relative(site.start))
            }
            Value::Target(Origin::Zero) | Value::Slot(..) if purpose == Purpose::Pointer && self.is_code(target) => {
                (target, Making::Whole)
            }
            _ => return,
        };
        let may_move = alignment >> relocation::scheme(isa).low_bits == 0;
        let is_within_section =
            making == Making::Relative(site.start) && target.wrapping_sub(site.start) < site.section.size;
        self.luck.note(
            constant,
            making,
            making != Making::Whole && constant == target && may_move && !is_within_section,
        );
    }

    fn is_code(&self, address: u32) -> bool {
        self.image.segments.first().is_some_and(|code| address.wrapping_sub(code.start) < code.size)
    }

    fn note_pointer(&mut self, site: &Site) {
        if self.is_code(site.target) {
            self.image.code_pointers.push(site.target);
            if site.section.lists_functions() {
                self.image.function_starts.push(site.target);
            }
        }
    }

    /// The section's contents in the image.
    fn bytes(&mut self, site: &Site) -> &mut [u8] {
        self.image.bytes_from_mut(site.start).get_mut(..site.section.bytes.len()).unwrap_or_default()
    }
}

/// One relocation of a section that lies at `start`.
struct Site<'a> {
    section: &'a ElfSection<'a>,
    start: u32,
    relocation: &'a Relocation,
    target: u32,
    /// That of the piece that the target lies in, if the linker chooses its address.
    alignment: Option<u32>,
}

enum Misfire {
    Unknown,
    Unpaired,
    Outside,
    OutOfReach,
}

impl Misfire {
    fn cause(self, site: &Site, object: &Object) -> Cause {
        let place = format!("{}+{:#x}", site.section.name, site.relocation.offset);
        match self {
            Misfire::Unknown => site.relocation.unsupported(&place),
            Misfire::Unpaired => Cause::Damaged(format!("the relocation at {place} has no upper part")),
            Misfire::Outside => Cause::Damaged(format!("the relocation at {place} lies outside its section")),
            Misfire::OutOfReach => {
                let name = &object.symbols[site.relocation.symbol as usize].name;
                let target = if name.is_empty() { "its target".to_owned() } else { quoted(name) };
                Cause::Invalid(format!("the relocation at {place} cannot reach {target}; check the linked program"))
            }
        }
    }
}
