//! Where functions start, by an unwind table.

use crate::Image;
use aliasproof_isa::Isa;
use gimli::{BaseAddresses, CieOrFde, EhFrame, RunTimeEndian, UnwindSection};
use rustc_hash::FxHashMap;

pub(crate) fn dwarf_endian(isa: Isa) -> RunTimeEndian {
    if isa.big_endian() { RunTimeEndian::Big } else { RunTimeEndian::Little }
}

/// The functions that the unwind table at `address` describes, up to its end or its first damaged entry.
pub(crate) fn unwound_functions(bytes: &[u8], address: u32, image: &Image) -> Vec<u32> {
    let mut table = EhFrame::new(bytes, dwarf_endian(image.isa));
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
    // Hand-written functions give their error paths entries too, which count on the global pointer being set.
    let abi = image.isa.abi();
    if let (Some(global), Some(_)) = (abi.global, abi.callee_address) {
        starts.retain(|start| image.instruction(*start).is_none_or(|first| !first.op.reads().contains(global)));
    }
    starts
}
