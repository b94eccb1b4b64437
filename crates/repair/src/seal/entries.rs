//! The places in the old code at which hardware starts to run, and the jumps that replace what is there.

use super::assembler::{Layout, Spot};
use super::limits::obstacle;
use super::plan::World;
use super::runtime::EntryPatch;
use super::writer::Writer;
use crate::Obstacle;
use crate::elf::Patch;
use crate::place::jump_patch;
use aliasproof_isa::{Op, Reg, Role, StatusChange};
use aliasproof_load::{Declarations, Image, SectionKind};
use aliasproof_seal::{NO_LABEL, Stretch, vectors};

/// Where a run starts, and where the hardware enters the old code.
pub(super) struct Entries {
    pub start: Spot,
    patches: Vec<EntryPatch>,
}

/// No jump from an old entry to the new code is longer.
pub(super) const PATCH_BYTES: u32 = 32;

/// Where the hardware enters a program on bare metal.
pub(super) fn patched_addresses(image: &Image, declarations: &Declarations) -> Vec<u32> {
    let has_code = |address: &u32| image.segment(*address).is_some_and(|segment| segment.executable);
    let fixed: Vec<u32> = vectors(image.isa).fixed_addresses().filter(has_code).collect();
    image.entry.iter().chain(&declarations.entries).copied().chain(fixed).collect()
}

impl Writer<'_> {
    pub fn write_entries(&mut self, declarations: &Declarations) -> Entries {
        let image = self.survey.image;
        let entry = image.entry.unwrap_or(0);
        let mut entries = Entries { start: self.write_start(entry), patches: Vec::new() };
        if self.plan.world.is_process() {
            return entries;
        }
        entries.patches.push(EntryPatch { address: entry, target: entries.start });
        for address in patched_addresses(image, declarations) {
            if entries.patches.iter().any(|patch| patch.address == address) {
                continue;
            }
            let is_trap = declarations.reset != Some(address) && matches!(self.plan.world, World::Machine { .. });
            let patch = if is_trap {
                self.write_door(address)
            } else {
                EntryPatch { address, target: self.write_start(address) }
            };
            entries.patches.push(patch);
        }
        self.patched = entries.addresses().collect();
        entries
    }
}

impl Entries {
    pub fn addresses(&self) -> impl Iterator<Item = u32> {
        self.patches.iter().map(|patch| patch.address)
    }

    /// The jumps, each with the claims about it.
    pub fn patches(&self, w: &Patching, layout: &Layout) -> Result<Vec<(Patch, Stretch)>, Obstacle> {
        let (image, isa) = (w.image, w.image.isa);
        let mut patches: Vec<(Patch, Stretch)> = Vec::new();
        for &EntryPatch { address, target } in &self.patches {
            let fail = |problem: &str| {
                obstacle(image, address, format!("the hardware enters here, and a jump to the new code {problem}"))
            };
            // It shows the validator that no kernel is there to install a handler.
            let status = isa.control_register(Role::Status).filter(|_| w.is_machine && Some(address) == image.entry);
            let read = status.map(|status| isa.control(w.scratch, status, StatusChange::Keep, Reg::ZERO.into()));
            let mut bytes: Vec<u8> =
                read.and_then(|op: Op| isa.encode(op, address)).map_or(Vec::new(), |found| found.to_vec());
            let jump = jump_patch(isa, address + bytes.len() as u32, layout.address(target), w.scratch);
            bytes.extend(jump.ok_or_else(|| fail("cannot reach it"))?.bytes);
            let covers_data = |at: u32| image.section(at).is_some_and(|section| section.kind != SectionKind::Code);
            if image.bytes_from(address).len() < bytes.len() || (address..).take(bytes.len()).any(covers_data) {
                return Err(fail(&format!("needs {} bytes of code to replace", bytes.len())));
            }
            if patches.iter().any(|(other, _)| {
                other.address < address + bytes.len() as u32 && address < other.address + other.bytes.len() as u32
            }) {
                return Err(fail("would overlap that of another entry"));
            }
            let mut labels = vec![NO_LABEL; bytes.len() / 4];
            labels[0] = w.entry_label;
            patches.push((Patch { address, bytes }, Stretch { start: address, labels }));
        }
        Ok(patches)
    }
}

/// What the jumps are made with.
pub(super) struct Patching<'a> {
    pub image: &'a Image,
    pub is_machine: bool,
    /// A register that holds nothing of the program's.
    pub scratch: Reg,
    pub entry_label: aliasproof_seal::Label,
}
