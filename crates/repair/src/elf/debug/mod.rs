//! Debugging information for the new code, made from the input's.
//!
//! Each range of addresses in it comes to name both the new code and the old, because a sealed program's return
//! addresses are old ones. Only the new code has statements, so that is where a debugger puts its breakpoints.

mod frames;
mod lines;
mod moves;
mod units;

use super::sections::{COMPRESSED, MAPPED, Section, Sections};
use super::{Addition, Original};
use aliasproof_load::debugging_sections;
use gimli::write::{self, EndianVec};
use gimli::{EndianSlice, RunTimeEndian, SectionId};
use moves::Moves;
use object::elf;

type Reader<'a> = EndianSlice<'a, RunTimeEndian>;

/// Brings the debugging sections up to date. What cannot be read stays as it is, and describes the old code.
pub(super) fn update(original: &Original, sections: &mut Sections, addition: &Addition) {
    let Some(old) = debugging_sections(original.bytes).filter(|_| !addition.origins.is_empty()) else { return };
    let image = original.image;
    let endian = if image.isa.big_endian() { RunTimeEndian::Big } else { RunTimeEndian::Little };
    let read = |id: SectionId| Reader::new(old.get(id.name()).map_or(&[], Vec::as_slice), endian);
    let moves = Moves::new(addition.origins, addition.code_address.saturating_add(addition.code.len() as u32));

    if let Some(table) = frames::table(image, read(SectionId::DebugFrame), &moves) {
        replace(sections, SectionId::DebugFrame.name(), table);
    }
    if read(SectionId::DebugInfo).is_empty() || !read(SectionId::DebugTypes).is_empty() {
        return;
    }
    let Ok(dwarf) = gimli::Dwarf::load(|id| Ok::<_, ()>(read(id))) else { return };
    let mut new = write::Sections::new(EndianVec::new(endian));
    if units::convert(&dwarf, &moves).is_ok_and(|mut converted| converted.write(&mut new).is_ok()) {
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
