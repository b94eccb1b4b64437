//! Names for the instructions that do not decode because their extension or mode is not supported.

use crate::Isa;

/// The bits that tell some encodings, what those bits hold, and the name of what they belong to.
type Patterns = &'static [(u32, u32, &'static str)];

const RV64: &str = "RV64";
const VECTOR: &str = "the vector extension (V)";
const HALF: &str = "half-precision floating point (Zfh)";
const QUAD: &str = "quad-precision floating point (Q)";
const CRYPTOGRAPHY: &str = "the scalar cryptography extensions (Zk, Zbkb, Zbkx)";
const VENDOR: &str = "a vendor's own extension";
const PUSH_AND_POP: &str = "Zcmp or Zcmt";

const RISCV: Patterns = &[
    (0x0000_007f, 0x0000_0057, VECTOR),
    (0x0000_705f, 0x0000_1007, HALF),
    (0x0000_705f, 0x0000_4007, QUAD),
    (0x0000_705f, 0x0000_0007, VECTOR),
    (0x0000_505f, 0x0000_5007, VECTOR),
    (0x0000_705f, 0x0000_6007, VECTOR),
    (0x0600_0073, 0x0400_0043, HALF),
    (0x0600_007f, 0x0400_0053, HALF),
    (0x0600_0073, 0x0600_0043, QUAD),
    (0x0600_007f, 0x0600_0053, QUAD),
    (0xfe00_407f, 0x0a00_0033, "carry-less multiplication (Zbc)"),
    (0xfe00_407f, 0x0800_4033, CRYPTOGRAPHY),
    (0xfe00_107f, 0x2800_0033, CRYPTOGRAPHY),
    (0xfe00_707f, 0x1000_1013, CRYPTOGRAPHY),
    (0xfff0_707f, 0x6870_5013, CRYPTOGRAPHY),
    (0xfff0_307f, 0x08f0_1013, CRYPTOGRAPHY),
    (0x2000_707f, 0x2000_0033, CRYPTOGRAPHY),
    (0xf000_707f, 0x5000_0033, CRYPTOGRAPHY),
    (0x0000_7fff, 0x0000_200f, "the cache-block operations (Zicbom, Zicboz)"),
    (0xfeff_ffff, 0x00d0_0073, "waiting on a reservation (Zawrs)"),
    (0xf800_007f, 0x2800_002f, "compare-and-swap (Zacas)"),
    (0x0000_607f, 0x0000_002f, "atomic bytes and halfwords (Zabha)"),
    (0xf000_707f, 0x6000_4073, "the hypervisor extension (H)"),
    (0x0000_005f, 0x0000_001b, RV64),
    (0x0000_705f, 0x0000_3003, RV64),
    (0x0000_707f, 0x0000_302f, RV64),
    (0x0000_005f, 0x0000_000b, VENDOR),
    (0x0000_005f, 0x0000_005b, VENDOR),
    (0x0000_e003, 0x0000_a002, PUSH_AND_POP),
];

const MIPS64: &str = "MIPS64";
const DSP: &str = "the DSP extension";
const COPROCESSOR: &str = "coprocessor 2";

const MIPS: Patterns = &[
    (0xfc00_0000, 0x7400_0000, "MIPS16 or microMIPS, which `jalx` switches to"),
    (0xfc00_0000, 0x7800_0000, "the SIMD architecture (MSA)"),
    (0xfc00_0038, 0x7c00_0010, DSP),
    (0xfc00_003f, 0x7c00_000a, DSP),
    (0xfc00_003f, 0x7c00_0018, DSP),
    (0xfc00_0036, 0x7c00_0030, DSP),
    (0xfc00_003f, 0x7c00_0038, DSP),
    (0xfc1f_0000, 0x041c_0000, DSP),
    (0xfc00_003e, 0x7c00_0008, "the multithreading extension (MT)"),
    (0xff60_0000, 0x4100_0000, "the multithreading extension (MT)"),
    (0xffe0_0000, 0x46c0_0000, "paired-single floating point"),
    (0xfc00_0030, 0x7000_0010, VENDOR),
    (0xcc00_0000, 0xc800_0000, COPROCESSOR),
    (0xfc00_0000, 0x4800_0000, COPROCESSOR),
    (0xf000_0000, 0x6000_0000, MIPS64),
    (0xdc00_0000, 0xdc00_0000, MIPS64),
    (0xfc00_003c, 0x0000_002c, MIPS64),
    (0xfc00_0038, 0x0000_0038, MIPS64),
];

const OPENRISC: Patterns = &[
    (0xfc00_0010, 0xc800_0010, "double-precision floating point (ORFPX64)"),
    (0xfc00_0000, 0x2800_0000, "the vector extension (ORVDX64)"),
    (0xf000_0000, 0x7000_0000, VENDOR),
    (0xf000_0000, 0xf000_0000, VENDOR),
];

impl Isa {
    /// If the instruction that starts `bytes` does not decode, what it would need: an extension or a mode.
    pub fn unsupported(self, bytes: &[u8]) -> Option<&'static str> {
        // Erased memory and the filler between sections are no instruction of anything.
        let word = self.fullest().fetch(bytes, 0).filter(|word| word.bits != u32::MAX)?;
        let patterns = match self {
            _ if self.decode(bytes, 0).is_some() => return None,
            Isa::RiscV(riscv) => match self.fullest().decode(bytes, 0) {
                Some(found) if found.size == 2 && !riscv.compressed => {
                    return Some("C, which the file does not declare");
                }
                _ if !riscv.double && word.bits & 0xe003 == 0xa002 => return Some(PUSH_AND_POP),
                Some(found) if found.op.reads().union(found.op.writes()).iter().all(|reg| reg.is_general()) => {
                    return Some("the registers past x15, which RV32E lacks");
                }
                Some(_) => return Some("F or D, which the file does not declare (Zfinx is not supported)"),
                None => RISCV,
            },
            Isa::Mips(_) => MIPS,
            Isa::OpenRisc => OPENRISC,
            Isa::Paper => &[],
        };
        patterns.iter().find(|(mask, bits, _)| word.bits & mask == *bits).map(|(.., name)| *name)
    }
}
