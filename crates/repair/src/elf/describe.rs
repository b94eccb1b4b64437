//! Sections for a file that has none. Tools keep a program header only as far as sections of its kind fill it.

use super::sections::{MAPPED, RUNS, Section, Sections, THREAD_LOCAL, WRITABLE};
use super::segments::headers_size;
use super::{Original, Segment};
use object::elf;
use object::read::elf::FileHeader;

const MIPS_ABI_FLAGS: elf::SectionType = elf::SectionType(0x7000_002a);

/// Sections that cover every byte of every segment, but for the headers.
pub(super) fn sections(original: &Original) -> Sections {
    let mut list = vec![Section::new("", elf::SHT_NULL)];
    let has_contents = |segment: &&Segment| !segment.is_load() && (segment.size > 0 || segment.stored > 0);
    let views: Vec<&Segment> = original.segments.iter().filter(has_contents).collect();
    for load in original.loads() {
        let holds_headers = load.offset == 0 && original.header.e_phoff(original.endian) == headers_size(0);
        let first = if holds_headers { headers_size(original.segments.len()).min(load.stored) } else { 0 };
        let edges = views.iter().flat_map(|view| [view.address, view.address.saturating_add(view.stored)]);
        let mut cuts: Vec<u32> = edges.filter_map(|edge| edge.checked_sub(load.address)).collect();
        cuts.extend([first, load.stored, load.size]);
        cuts.retain(|cut| (first..=load.size).contains(cut));
        cuts.sort_unstable();
        cuts.dedup();
        list.extend(cuts.array_windows().map(|&[start, end]| section_for(&load.part(start..end), &views)));
    }
    for view in views {
        if view.kind == elf::PT_TLS && view.size > view.stored && view.address.checked_add(view.size).is_some() {
            let mut zeros = Section::covering(".tbss", &view.part(view.stored..view.size));
            zeros.flags = MAPPED | WRITABLE | THREAD_LOCAL;
            zeros.alignment = if view.stored == 0 { view.alignment } else { 1 };
            let place = list.iter().position(|section| section.address >= zeros.address).unwrap_or(list.len());
            list.insert(place.max(1), zeros);
        } else if view.kind == elf::PT_RISCV_ATTRIBUTES && original.header.e_machine(original.endian) == elf::EM_RISCV {
            // A tool that dropped the sections may have left the header and not its contents.
            let is_whole = view.stored_range().end as usize <= original.bytes.len();
            if is_whole && original.bytes.get(view.offset as usize) == Some(&b'A') {
                let attributes = Section::new(".riscv.attributes", elf::SHT_RISCV_ATTRIBUTES);
                list.push(Section { offset: view.offset, size: view.stored, contents: None, ..attributes });
            }
        }
    }
    Sections { list, names: None }
}

/// The section for a part of a segment that no other program header divides.
fn section_for(part: &Segment, views: &[&Segment]) -> Section {
    let name = match (part.stored, part.may(elf::PF_X), part.may(elf::PF_W)) {
        (0, ..) => ".bss",
        (_, true, _) => ".text",
        (_, _, true) => ".data",
        _ => ".rodata",
    };
    let mut section = Section::covering(name, part);
    section.flags &= if part.stored == 0 { !RUNS } else { !0 };
    for view in views.iter().filter(|view| view.offset_of(part.address, part.size as usize).is_some()) {
        let (name, kind, flags) = match view.kind {
            elf::PT_TLS => (".tdata", elf::SHT_PROGBITS, WRITABLE | THREAD_LOCAL),
            elf::PT_NOTE => (".note", elf::SHT_NOTE, 0),
            elf::PT_GNU_EH_FRAME => (".eh_frame_hdr", elf::SHT_PROGBITS, 0),
            elf::PT_MIPS_REGINFO => (".reginfo", elf::SHT_MIPS_REGINFO, 0),
            elf::PT_MIPS_ABIFLAGS => (".MIPS.abiflags", MIPS_ABI_FLAGS, 0),
            _ => continue,
        };
        let alignment = if view.address == part.address { view.alignment } else { 1 };
        section = Section { name: name.into(), kind, flags: MAPPED | flags, alignment, ..section };
    }
    section
}
