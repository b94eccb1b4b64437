//! Where functions start in a linked file, by the tables that outlive its symbols.

use super::dynamic::Dynamic;
use crate::Image;
use crate::debugging::{dwarf_endian, unwound_functions};
use crate::elf::Elf;
use aliasproof_isa::{Alu, Op, Operand};
use gimli::BaseAddresses;
use object::elf;
use object::read::elf::ProgramHeader;

/// The size of a MIPS procedure descriptor, whose first word is the function's address.
const DESCRIPTOR_BYTES: usize = 32;

pub(super) fn add(elf: &Elf, dynamic: Option<&Dynamic>, image: &mut Image) {
    let mut starts: Vec<u32> = match elf.sections.iter().find(|section| section.describes_procedures()) {
        Some(table) => table.bytes.chunks_exact(DESCRIPTOR_BYTES).filter_map(|entry| elf.word(entry, 0)).collect(),
        None => unwind_table(elf, image).map_or(Vec::new(), |(bytes, at)| unwound_functions(bytes, at, image)),
    };
    let words = |start: u32, size: usize| image.stored_words(start..start.saturating_add(size as u32));
    for list in elf.sections.iter().filter(|section| section.lists_functions()) {
        starts.extend(words(list.address, list.bytes.len()));
    }
    let got = match dynamic.and_then(|dynamic| dynamic.implicit_slots(image.isa)) {
        Some((local, _)) => Some(words(local.start, local.len())),
        None => elf.section_named(".got").map(|got| words(got.address, got.bytes.len())),
    };
    starts.extend(got.into_iter().flatten().filter(|address| sets_global_pointer(image, *address)));
    // The entries of functions that the linker dropped are left as 0.
    image.function_starts.extend(starts.into_iter().filter(|start| *start != 0 && start % 2 == 0));
}

/// Whether the code at `address` works out the global pointer from the address that it was called at, which only the
/// start of a function can do.
fn sets_global_pointer(image: &Image, address: u32) -> bool {
    let abi = image.isa.abi();
    let (Some(global), Some(own_address)) = (abi.global, abi.callee_address) else { return false };
    let op = |index: u32| image.instruction(address.wrapping_add(4 * index)).map(|instruction| instruction.op);
    matches!(op(0), Some(Op::Const { dst, .. }) if dst == global)
        && op(2) == Some(Op::Calc { dst: global, alu: Alu::Add, left: global, right: Operand::Reg(own_address) })
}

/// The unwind table and its address.
fn unwind_table<'a>(elf: &Elf<'a>, image: &'a Image) -> Option<(&'a [u8], u32)> {
    if let Some(section) = elf.section_named(".eh_frame") {
        return Some((image.bytes_from(section.address).get(..section.bytes.len())?, section.address));
    }
    let address = elf.segment_of_kind(elf::PT_GNU_EH_FRAME)?.p_vaddr(elf.endian);
    let bases = BaseAddresses::default().set_eh_frame_hdr(address.into());
    let index = gimli::EhFrameHdr::new(image.bytes_from(address), dwarf_endian(image.isa)).parse(&bases, 4).ok()?;
    let address = index.eh_frame_ptr().direct().ok()? as u32;
    Some((image.bytes_from(address), address))
}
