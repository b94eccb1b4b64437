//! The segments and sections of a linked file.

use crate::elf::Elf;
use crate::ranges::{outside, parts};
use crate::{Cause, Image, Section, SectionKind, Segment};
use object::elf;
use object::read::elf::{FileHeader, ProgramHeader};
use std::ops::Range;

const MOST_LOAD_IMAGES: usize = 64;
/// A section may be cut into many parts, each with a copy of the name.
const LONGEST_SECTION_NAME: usize = 128;

/// Maps the file's memory into an empty image.
pub(super) fn map(elf: &Elf, image: &mut Image) -> Result<(), Cause> {
    map_segments(elf, image)?;
    image.sections = described_sections(elf, image);
    if !image.sections.iter().any(|section| section.kind == SectionKind::Code) {
        image.sections = image.segments.iter().enumerate().flat_map(sections_of_segment).collect();
    }
    map_load_images(elf, image);
    if let Some(relro) = elf.segment_of_kind(elf::PT_GNU_RELRO) {
        let start = relro.p_vaddr(elf.endian);
        make_constant(image, Some(start..start.saturating_add(relro.p_memsz(elf.endian))));
    }
    image.thread_data = elf.segment_of_kind(elf::PT_TLS).map(|data| {
        let start = data.p_vaddr(elf.endian);
        let pointer = start.wrapping_add(crate::relocation::scheme(elf.isa).thread_bias);
        (start..start.saturating_add(data.p_filesz(elf.endian)), pointer)
    });
    let stack = elf.segment_of_kind(elf::PT_GNU_STACK);
    image.executable_stack = stack.map(|stack| stack.p_flags(elf.endian).0 & elf::PF_X.0 != 0);
    Ok(())
}

fn map_segments(elf: &Elf, image: &mut Image) -> Result<(), Cause> {
    let endian = elf.endian;
    for header in elf.segments.iter().filter(|header| header.p_type(endian) == elf::PT_LOAD) {
        let (start, mut size) = (header.p_vaddr(endian), header.p_memsz(endian));
        let (offset, stored) = (header.p_offset(endian), header.p_filesz(endian));
        let mut bytes = elf.part(offset, stored, || format!("the segment at {start:#x}"))?;
        if stored > size {
            return Err(Cause::Damaged(format!("the segment at {start:#x} has more bytes than it has room for")));
        }
        if size > 0 && size - 1 == !start {
            size -= 1;
            image.last_byte = Some(bytes.get(size as usize).copied().unwrap_or(0));
            bytes = &bytes[..bytes.len().min(size as usize)];
        }
        if start.checked_add(size).is_none() {
            return Err(Cause::Damaged(format!("the segment at {start:#x} runs past the end of memory")));
        }
        if let Some(inside) = elf.header.e_phoff(endian).checked_sub(offset).filter(|inside| *inside < stored) {
            image.program_headers = Some((start + inside, elf.segments.len() as u32));
        }
        let may = |flag: elf::ProgramFlags| header.p_flags(endian).0 & flag.0 != 0;
        if size > 0 {
            let (writable, executable) = (may(elf::PF_W), may(elf::PF_X));
            let load_address = header.p_paddr(endian);
            image.segments.push(Segment { start, load_address, size, bytes: bytes.to_vec(), writable, executable });
        }
    }
    image.segments.sort_by_key(|segment| segment.start);
    if let Some([_, second]) = image.segments.array_windows().find(|[a, b]| a.start + a.size > b.start) {
        return Err(Cause::Invalid(format!("two segments overlap at {:#x}; overlays are not supported", second.start)));
    }
    if image.segments.is_empty() {
        return Err(Cause::Damaged("it has no segment to load".to_owned()));
    }
    Ok(())
}

/// Firmware keeps the initial contents of its RAM in ROM, at the segment's load address, and copies them at start.
///
/// The code at the entry point runs where it is stored. If its two addresses differ, they are two views of one memory,
/// and so are those of each segment that is moved by as much.
fn map_load_images(elf: &Elf, image: &mut Image) {
    let distance = |segment: &Segment| segment.load_address.wrapping_sub(segment.start);
    let view = image.segment(elf.header.e_entry(elf.endian)).map_or(0, distance);
    let copied = image.segments.iter().filter(|segment| ![0, view].contains(&distance(segment)));
    let stored = copied.map(|segment| Segment::new(segment.load_address, segment.bytes.clone(), false, false));
    for segment in stored.take(MOST_LOAD_IMAGES).collect::<Vec<_>>() {
        let Segment { start, size, .. } = segment;
        let index = image.segments.partition_point(|segment| segment.start + segment.size <= start);
        let room = image.segments.get(index).map_or(u32::MAX, |next| next.start).saturating_sub(start);
        if (1..=room).contains(&size) {
            image.segments.insert(index, segment);
            let (name, kind) = ("initial data".to_owned(), SectionKind::Constant);
            let index = image.sections.partition_point(|section| section.range.start < start);
            image.sections.insert(index, Section { name, range: start..start + size, kind, member: None });
        }
    }
}

/// The sections that the section headers describe, cut to what is mapped.
fn described_sections(elf: &Elf, image: &Image) -> Vec<Section> {
    let mut described = Vec::new();
    for section in &elf.sections {
        let takes_no_room = section.kind == elf::SHT_NOBITS && section.has(elf::SHF_TLS);
        if let (Some(kind), Some(segment), false) = (section.purpose(), image.segment(section.address), takes_no_room) {
            let end = section.address.saturating_add(section.size).min(segment.start + segment.size);
            let name = section.name.chars().take(LONGEST_SECTION_NAME).collect();
            described.push(Section { name, range: section.address..end, kind, member: None });
        }
    }
    described.retain(|section| !section.range.is_empty());
    described.sort_by_key(|section| section.range.start);
    // Where two overlap, the bytes may be written if either says so.
    let mut sections: Vec<Section> = Vec::new();
    for mut section in described {
        if let Some(last) = sections.last_mut().filter(|last| last.range.end > section.range.start) {
            if last.kind == SectionKind::Constant {
                last.kind = section.kind;
            }
            section.range.start = last.range.end;
        }
        sections.extend((!section.range.is_empty()).then_some(section));
    }
    sections
}

fn sections_of_segment((index, segment): (usize, &Segment)) -> impl Iterator<Item = Section> {
    let other = if segment.writable { SectionKind::Data } else { SectionKind::Constant };
    let code_end = segment.start + if segment.executable { segment.bytes.len() as u32 } else { 0 };
    let parts = [(segment.start..code_end, SectionKind::Code), (code_end..segment.start + segment.size, other)];
    let section = move |(range, kind)| Section { name: format!("segment {index}"), range, kind, member: None };
    parts.into_iter().filter(|(range, _)| !range.is_empty()).map(section)
}

/// Marks the data in `ranges` as set before the program starts.
pub(super) fn make_constant(image: &mut Image, ranges: impl IntoIterator<Item = Range<u32>>) {
    let mut ranges: Vec<_> = ranges.into_iter().filter(|range| !range.is_empty()).collect();
    ranges.sort_by_key(|range| range.start);
    ranges.dedup_by(|range, last| {
        let touches = range.start <= last.end;
        last.end = last.end.max(if touches { range.end } else { 0 });
        touches
    });
    for section in std::mem::take(&mut image.sections) {
        let cuts = if section.kind == SectionKind::Data { &ranges[..] } else { &[] };
        for (range, inside) in parts(section.range.clone(), cuts) {
            let kind = if inside { SectionKind::Constant } else { section.kind };
            image.sections.push(Section { range, kind, ..section.clone() });
        }
    }
}

/// Takes `holes`, which are in order and do not overlap, out of the segments and sections.
pub(super) fn unmap(image: &mut Image, holes: &[Range<u32>]) {
    if holes.is_empty() {
        return;
    }
    for section in std::mem::take(&mut image.sections) {
        image.sections.extend(outside(section.range.clone(), holes).map(|range| Section { range, ..section.clone() }));
    }
    for segment in std::mem::take(&mut image.segments) {
        for range in outside(segment.start..segment.start + segment.size, holes) {
            let bytes = segment.bytes.get((range.start - segment.start) as usize..).unwrap_or_default();
            let bytes = bytes[..bytes.len().min(range.len())].to_vec();
            let load_address = segment.load_address.wrapping_add(range.start - segment.start);
            image.segments.push(Segment {
                start: range.start,
                load_address,
                size: range.len() as u32,
                bytes,
                ..segment
            });
        }
    }
}
