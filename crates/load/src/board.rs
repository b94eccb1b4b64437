//! Boards whose memory map is known by name.

use crate::{Memory, Region};
use aliasproof_isa::{Isa, RiscV};
use std::ops::Range;

/// A board. It stands for declarations that a configuration could make.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Board {
    /// qemu's RISC-V `virt`, with its default 128 MiB of RAM and no firmware (`-bios none`).
    Virt,
}

impl Board {
    /// The names that a user may give.
    pub const NAMED: [(&str, Board); 1] = [("virt", Board::Virt)];

    /// Its name.
    pub fn name(self) -> &'static str {
        "virt"
    }

    /// What its processor runs.
    pub fn isa(self) -> Isa {
        Isa::RiscV(RiscV::IMAFDC)
    }

    /// Its RAM.
    pub fn ram(self) -> Range<u32> {
        0x8000_0000..0x8800_0000
    }

    /// Where it starts, whatever entry point a file names.
    pub fn reset(self) -> u32 {
        self.ram().start
    }

    /// Its RAM, as a declaration.
    pub fn memories(self) -> Vec<Memory> {
        vec![Memory { name: "RAM".to_owned(), range: self.ram(), writable: true }]
    }

    /// Its devices, in address order.
    pub fn devices(self) -> Vec<Region> {
        let devices = [
            ("finisher", 0x0010_0000, 0x1000),
            ("RTC", 0x0010_1000, 0x1000),
            ("CLINT", 0x0200_0000, 0x1_0000),
            ("PLIC", 0x0c00_0000, 0x60_0000),
            ("UART", 0x1000_0000, 0x100),
            ("virtio", 0x1000_1000, 0x8000),
            ("fw_cfg", 0x1010_0000, 0x18),
        ];
        let region = |(name, start, size): (&str, u32, u32)| Region {
            name: name.to_owned(),
            range: start..start + size,
            device: true,
        };
        devices.map(region).into()
    }
}
