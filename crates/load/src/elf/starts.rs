//! Where functions start in a linked file, by the tables that outlive its symbols.

use super::file::Elf;
use crate::Image;
use gimli::{BaseAddresses, CieOrFde, EhFrame, RunTimeEndian, UnwindSection};
use object::elf;
use object::read::elf::ProgramHeader;
use rustc_hash::FxHashMap;

/// The size of a MIPS procedure descriptor, whose first word is the function's address.
const DESCRIPTOR_BYTES: usize = 32;

pub(super) fn add(elf: &Elf, image: &mut Image) {
    let mut starts = unwound_functions(elf, image).unwrap_or_default();
    let descriptors = elf.section_named(".pdr").map_or(&[][..], |section| section.bytes);
    starts.extend(descriptors.chunks_exact(DESCRIPTOR_BYTES).filter_map(|descriptor| elf.word(descriptor, 0)));
    for list in elf.sections.iter().filter(|section| section.lists_functions()) {
        let stored = list.bytes.len() as u32 / 4;
        starts.extend((0..stored).filter_map(|index| image.word(list.address.checked_add(index * 4)?)));
    }
    // The entries of functions that the linker dropped are left as 0.
    image.function_starts.extend(starts.into_iter().filter(|start| *start != 0 && start % 2 == 0));
}

/// The functions that the unwind table describes, up to its end or its first damaged entry.
fn unwound_functions(elf: &Elf, image: &Image) -> Option<Vec<u32>> {
    let endian = if image.isa.big_endian() { RunTimeEndian::Big } else { RunTimeEndian::Little };
    let (address, bytes) = match elf.section_named(".eh_frame") {
        Some(section) => (section.address, section.bytes),
        None => {
            let index = elf.segments.iter().find(|segment| segment.p_type(elf.endian) == elf::PT_GNU_EH_FRAME)?;
            let address = index.p_vaddr(elf.endian);
            let bases = BaseAddresses::default().set_eh_frame_hdr(address.into());
            let index = gimli::EhFrameHdr::new(image.bytes_from(address), endian).parse(&bases, 4).ok()?;
            let address = index.eh_frame_ptr().direct().ok()? as u32;
            (address, image.bytes_from(address))
        }
    };
    let mut table = EhFrame::new(bytes, endian);
    table.set_address_size(4);
    let bases = BaseAddresses::default().set_eh_frame(address.into());
    let (mut entries, mut common, mut starts) = (table.entries(&bases), FxHashMap::default(), Vec::new());
    while let Ok(Some(entry)) = entries.next() {
        match entry {
            CieOrFde::Cie(entry) => drop(common.insert(entry.offset(), entry)),
            CieOrFde::Fde(entry) => {
                let entry = entry.parse(|_, _, at| common.get(&at.0).cloned().ok_or(gimli::Error::NotCieId(0))).ok();
                let function = entry.filter(|entry| !entry.is_signal_trampoline());
                starts.extend(function.map(|entry| entry.initial_address() as u32));
            }
        }
    }
    Some(starts)
}
