//! Debugging information for the new code, made from the input's.
//!
//! Each range of addresses in it comes to name the new code, and its *mirrors*: the old code, and a seal's map of
//! jumps. Only the new code has statements, so that is where a debugger puts its breakpoints. A sealed program's return
//! addresses are old ones, and are unwound to their entries in the map, where a debugger can wait for the return.

mod frames;
mod lines;
mod moves;
mod units;

pub(crate) use moves::Mirror;

use super::sections::{COMPRESSED, MAPPED, Section, Sections};
use super::{Addition, Original};
use aliasproof_isa::Reg;
use aliasproof_load::debugging_sections;
use gimli::write::{self, EndianVec};
use gimli::{EndianSlice, RunTimeEndian, SectionId};
use moves::Moves;
use object::elf;
use rustc_hash::FxHashMap;
use std::ops::Range;

type Reader<'a> = EndianSlice<'a, RunTimeEndian>;

/// Where the new code keeps the program's values, if not where the old code did.
#[derive(Default)]
pub(crate) struct Shifts {
    /// The bytes that a function's frame gains at its top, by the function's old entry.
    pub frames: FxHashMap<u32, u32>,
    /// The registers that are set aside, each with the address of the program's value of it.
    pub homes: Vec<(Reg, u32)>,
    /// The maps through which returns go, if return addresses stay the old ones.
    pub maps: Vec<Mirror>,
    /// The routines that the new code calls, each with the register that it returns through.
    pub routines: Vec<(Range<u32>, Reg)>,
}

impl Shifts {
    fn home(&self, register: gimli::Register) -> Option<(Reg, u32)> {
        self.homes.iter().copied().find(|(reg, _)| register.0 == u16::from(reg.0))
    }

    fn growth(&self, entry: u64) -> i32 {
        u32::try_from(entry).ok().and_then(|entry| self.frames.get(&entry)).map_or(0, |growth| *growth as i32)
    }
}

/// Brings the debugging sections up to date. What cannot be read stays as it is, and describes the old code.
pub(super) fn update(original: &Original, sections: &mut Sections, addition: &Addition) {
    let Some(old) = debugging_sections(original.bytes).filter(|_| !addition.origins.is_empty()) else { return };
    let image = original.image;
    let endian = if image.isa.big_endian() { RunTimeEndian::Big } else { RunTimeEndian::Little };
    let read = |id: SectionId| Reader::new(old.get(id.name()).map_or(&[], Vec::as_slice), endian);
    let moves = Moves::new(
        addition.origins,
        addition.code_address.saturating_add(addition.code.len() as u32),
        &addition.shifts.maps,
    );

    if let Some(table) = frames::table(image, read(SectionId::DebugFrame), &moves, addition.shifts) {
        replace(sections, SectionId::DebugFrame.name(), table);
    }
    if read(SectionId::DebugInfo).is_empty() || !read(SectionId::DebugTypes).is_empty() {
        return;
    }
    let Ok(dwarf) = gimli::Dwarf::load(|id| Ok::<_, ()>(read(id))) else { return };
    let mut new = write::Sections::new(EndianVec::new(endian));
    let converter = units::Converter { moves: &moves, shifts: addition.shifts, abi: image.isa.abi(), growth: 0 };
    if converter.convert(&dwarf).is_ok_and(|mut converted| converted.write(&mut new).is_ok()) {
        // Indexes and macros point into the sections that are replaced.
        let indexes = [".debug_names", ".gdb_index"];
        for name in old.keys().map(String::as_str).chain(indexes).filter(|name| *name != SectionId::DebugFrame.name()) {
            replace(sections, name, Vec::new());
        }
        let _ = new.for_each_mut(|id, contents| {
            if !contents.slice().is_empty() {
                replace(sections, id.name(), contents.take());
            }
            Ok::<_, ()>(())
        });
    }
}

fn replace(sections: &mut Sections, name: &str, contents: Vec<u8>) {
    match sections.list.iter_mut().find(|section| section.name == name.as_bytes() && section.flags & MAPPED == 0) {
        Some(section) => (section.contents, section.flags) = (Some(contents), section.flags & !COMPRESSED),
        None if contents.is_empty() => {}
        None => _ = sections.add(Section { contents: Some(contents), ..Section::new(name, elf::SHT_PROGBITS) }),
    }
}
