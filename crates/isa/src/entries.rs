//! Where traps and signals enter a program.

use crate::Isa;
use std::ops::RangeInclusive;

/// Where a processor goes on a trap.
#[derive(Debug)]
pub struct Vectors {
    /// The distances of the vectors from their base.
    pub offsets: &'static [u32],
    /// The bases that need no write to the vector register, each with its offsets.
    pub fixed: &'static [(u32, &'static [u32])],
    /// What a base must be a multiple of.
    pub alignment: u32,
    /// Where a base can lie. MIPS forces the two highest bits of whatever is written.
    pub bases: RangeInclusive<u32>,
    /// Whether a plain return from the trap of a system call goes on after the call, and does not make it again.
    pub passes_call: bool,
}

/// How Linux installs a signal's handler, and returns from one.
#[derive(Debug)]
pub struct Handlers {
    /// The system calls that choose where control goes. The first is `rt_sigaction`, the second `rt_sigreturn`.
    pub calls: &'static [u32],
    /// The call among them that makes the call in its first argument.
    pub indirect: Option<u32>,
    /// Where the handler's address lies in the record of `rt_sigaction`.
    pub handler_offset: u32,
}

/// A TLB refill, a cache error, any other exception, an interrupt.
const MIPS: &[u32] = &[0, 0x100, 0x180, 0x200];
const OPENRISC: &[u32] = &[0x200, 0x300, 0x400, 0x500, 0x600, 0x700, 0x800, 0x900, 0xa00, 0xb00, 0xc00, 0xd00, 0xe00];

/// The vectors of an ISA. Those of RISC-V are for direct mode, which an aligned base selects.
pub fn vectors(isa: Isa) -> Vectors {
    match isa {
        Isa::RiscV(_) | Isa::Paper => {
            Vectors { offsets: &[0], fixed: &[], alignment: 4, bases: 0..=u32::MAX, passes_call: false }
        }
        Isa::Mips(_) => Vectors {
            offsets: MIPS,
            fixed: &[(0x8000_0000, MIPS), (0xa000_0000, &[0x100]), (0xbfc0_0200, MIPS)],
            alignment: 0x1000,
            bases: 0x8000_0000..=0xbfff_ffff,
            passes_call: false,
        },
        Isa::OpenRisc => Vectors {
            offsets: OPENRISC,
            fixed: &[(0, OPENRISC), (0xf000_0000, OPENRISC)],
            alignment: 0x2000,
            bases: 0..=u32::MAX,
            passes_call: true,
        },
    }
}

/// The signal calls of an ISA.
pub fn handlers(isa: Isa) -> Handlers {
    match isa {
        // Then `signal`, `sigaction`, `sigreturn` and `syscall`.
        Isa::Mips(_) => {
            Handlers { calls: &[4194, 4193, 4048, 4067, 4119, 4000], indirect: Some(4000), handler_offset: 4 }
        }
        _ => Handlers { calls: &[134, 139], indirect: None, handler_offset: 0 },
    }
}

impl Vectors {
    /// The addresses of the fixed vectors.
    pub fn fixed_addresses(&self) -> impl Iterator<Item = u32> {
        self.fixed.iter().flat_map(|(base, offsets)| offsets.iter().map(move |offset| base + offset))
    }
}
