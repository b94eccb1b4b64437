//! Which processor an ELF file is for.

use crate::Cause;
use aliasproof_isa::{Convention, Extensions, Isa, Mips, MipsLevel, RiscV};
use object::read::elf::{AttributesSection, FileHeader};
use object::{Endianness, elf};

pub(crate) type Header = elf::FileHeader32<Endianness>;

const MIPS16: &str = "MIPS16";
const MICROMIPS: &str = "microMIPS";

/// Where the MIPS ABI flags say how wide the floating-point registers are.
const FLOAT_ABI_FIELD: usize = 7;

fn unsupported<T>(what: &str) -> Result<T, Cause> {
    Err(Cause::Unsupported(what.to_owned()))
}

/// Refuses a file for another processor, by the fields that 32-bit and 64-bit files share.
pub(super) fn check_identity(bytes: &[u8]) -> Result<(), Cause> {
    let Some(header) = bytes.get(..size_of::<Header>()) else {
        return Err(Cause::Truncated("the ELF header".to_owned()));
    };
    let machine = match header[5] {
        1 => u16::from_le_bytes([header[18], header[19]]),
        2 => u16::from_be_bytes([header[18], header[19]]),
        other => return Err(Cause::Damaged(format!("its byte order is {other}, which is neither 1 nor 2"))),
    };
    let wide = match header[4] {
        1 => false,
        2 => true,
        other => return Err(Cause::Damaged(format!("its ELF class is {other}, which is neither 1 nor 2"))),
    };
    let name = match (elf::Machine(machine), wide) {
        (elf::EM_MIPS | elf::EM_RISCV | elf::EM_OPENRISC, false) => return Ok(()),
        (elf::EM_MIPS, true) => "MIPS64",
        (elf::EM_RISCV, true) => "RV64 (64-bit RISC-V)",
        (elf::EM_386, _) => "x86",
        (elf::EM_X86_64, _) => "x86-64",
        (elf::EM_ARM, _) => "Arm",
        (elf::EM_AARCH64, _) => "AArch64",
        (elf::EM_PPC | elf::EM_PPC64, _) => "PowerPC",
        (elf::EM_SPARC | elf::EM_SPARCV9, _) => "SPARC",
        (elf::EM_XTENSA, _) => "Xtensa",
        (elf::EM_AVR, _) => "AVR",
        (elf::EM_LOONGARCH, _) => "LoongArch",
        _ => return unsupported(&format!("{}-bit code for ELF machine {machine}", if wide { 64 } else { 32 })),
    };
    unsupported(&format!("{name} code"))
}

/// The ISA, as far as the header tells it.
pub(super) fn from_header(header: &Header, endian: Endianness) -> Result<Isa, Cause> {
    const OPENRISC_NO_DELAY: u32 = 1;
    let flags = header.e_flags(endian).0;
    match (header.e_machine(endian), endian == Endianness::Big) {
        (elf::EM_MIPS, big_endian) => mips(flags, big_endian).map(Isa::Mips),
        (elf::EM_RISCV, false) => riscv(flags).map(Isa::RiscV),
        (elf::EM_RISCV, true) => unsupported("big-endian RISC-V code"),
        (_, false) => unsupported("little-endian OpenRISC code"),
        _ if flags & OPENRISC_NO_DELAY != 0 => unsupported("OpenRISC code without delay slots"),
        _ => Ok(Isa::OpenRisc),
    }
}

fn mips(flags: u32, big_endian: bool) -> Result<Mips, Cause> {
    if flags & elf::EF_MIPS_ABI2.0 != 0 {
        return unsupported("MIPS64 code for the n32 ABI");
    }
    match flags >> 12 & 0xf {
        0 | 1 => {}
        2 => return unsupported("MIPS64 code for the o64 ABI"),
        3 | 4 => return unsupported("MIPS code for the EABI"),
        other => return unsupported(&format!("MIPS code for ABI number {other}")),
    }
    let level = match flags >> 28 {
        0 => MipsLevel::One,
        1..=4 => MipsLevel::Two,
        5 | 6 => MipsLevel::Release1,
        7 | 8 => MipsLevel::Release2,
        9 | 10 => return unsupported("MIPS release 6 (R6) code"),
        other => return unsupported(&format!("MIPS code of architecture level {other}")),
    };
    let (wide_floats, nan2008) = (flags & elf::EF_MIPS_FP64.0 != 0, flags & elf::EF_MIPS_NAN2008.0 != 0);
    Ok(Mips { big_endian, level, wide_floats, nan2008, simulated: false })
}

fn riscv(flags: u32) -> Result<RiscV, Cause> {
    if flags & elf::EF_RISCV_RV64ILP32.0 != 0 {
        return unsupported("RV64 (64-bit RISC-V) code");
    }
    let convention = match flags >> 1 & 3 {
        0 if flags & elf::EF_RISCV_RVE.0 != 0 => Convention::Ilp32e,
        0 => Convention::Ilp32,
        1 => Convention::Ilp32f,
        2 => Convention::Ilp32d,
        _ => return unsupported("RISC-V code for the quad-float ABI"),
    };
    let (single, double) = (flags >> 1 & 3 != 0, convention == Convention::Ilp32d);
    let extensions = if convention == Convention::Ilp32e { Extensions::E } else { Extensions::NONE };
    Ok(RiscV { compressed: flags & elf::EF_RISCV_RVC.0 != 0, single, double, extensions, convention, ..RiscV::I })
}

/// Marks the executable in `bytes` as needing a processor mode in which `isa` can move half of a double.
///
/// MIPS code may be marked as fit for either mode of the floating-point registers. Before release 2, a half can be
/// named only in the mode that pairs them.
pub fn allow_split_doubles(bytes: &mut [u8], isa: Isa) {
    const EITHER_MODE: u8 = 5;
    const PAIRED: u8 = 1;
    let field = || {
        let header = Header::parse(&*bytes).ok()?;
        let endian = header.endian().ok()?;
        let segments = header.program_headers(endian, &*bytes).ok()?;
        let flags = segments.iter().find(|segment| segment.p_type.get(endian) == elf::PT_MIPS_ABIFLAGS)?;
        Some(flags.p_offset.get(endian) as usize + FLOAT_ABI_FIELD)
    };
    if matches!(isa, Isa::Mips(mips) if mips.level < MipsLevel::Release2)
        && let Some(mode @ &mut EITHER_MODE) = field().and_then(|field| bytes.get_mut(field))
    {
        *mode = PAIRED;
    }
}

/// The ISA of the header, with what the file's attributes add to it.
pub(super) fn with_attributes<'a>(isa: Isa, section: impl Fn(&str) -> Option<&'a [u8]>) -> Result<Isa, Cause> {
    Ok(match isa {
        Isa::RiscV(mut riscv) => {
            for extension in section(".riscv.attributes").and_then(riscv_architecture).unwrap_or_default().split('_') {
                // A name is followed by its version, as in `rv32i2p1_m2p0`.
                match extension.trim_start_matches("rv32").split(|c: char| c.is_ascii_digit()).next() {
                    Some("i") => riscv.extensions = riscv.extensions.joined(Extensions::NONE),
                    Some("zba") => riscv.extensions.insert(Extensions::ZBA),
                    Some("zbb") => riscv.extensions.insert(Extensions::ZBB),
                    Some("zbs") => riscv.extensions.insert(Extensions::ZBS),
                    Some("zicond") => riscv.extensions.insert(Extensions::ZICOND),
                    Some("zcb") => riscv.extensions.insert(Extensions::ZCB),
                    Some("m") => riscv.multiply = true,
                    Some("a") => riscv.atomic = true,
                    Some("f") => riscv.single = true,
                    Some("d") => riscv.double = true,
                    // Their instructions would be misread as the compressed stores of doubles.
                    Some("zcmp" | "zcmt") => return unsupported("RISC-V code with the Zcmp or Zcmt extension"),
                    _ => {}
                }
            }
            Isa::RiscV(riscv)
        }
        Isa::Mips(mips) => {
            let float_abi = section(".MIPS.abiflags").and_then(|flags| flags.get(FLOAT_ABI_FIELD));
            Isa::Mips(Mips { wide_floats: mips.wide_floats || matches!(float_abi, Some(4 | 6 | 7)), ..mips })
        }
        other => other,
    })
}

fn riscv_architecture(attributes: &[u8]) -> Option<&str> {
    const TAG_ARCHITECTURE: u64 = 5;
    let section = AttributesSection::<Header>::new(Endianness::Little, attributes).ok()?;
    let vendor = section.subsections().ok()?.map_while(Result::ok).find(|vendor| vendor.vendor() == b"riscv")?;
    let mut attributes = vendor.subsubsections().next().ok()??.attributes();
    loop {
        // Odd tags carry strings, even ones numbers.
        match attributes.read_tag().ok()?? {
            TAG_ARCHITECTURE => return str::from_utf8(attributes.read_string().ok()?).ok(),
            tag if tag % 2 == 1 => drop(attributes.read_string().ok()?),
            _ => drop(attributes.read_integer().ok()?),
        }
    }
}

/// The ISA that runs the code of both, if they can be linked.
pub(crate) fn common_isa(a: Isa, b: Isa) -> Option<Isa> {
    match (a, b) {
        (Isa::Mips(a), Isa::Mips(b)) if a.big_endian == b.big_endian => Some(Isa::Mips(Mips {
            level: a.level.max(b.level),
            wide_floats: a.wide_floats || b.wide_floats,
            nan2008: a.nan2008 || b.nan2008,
            ..a
        })),
        (Isa::RiscV(a), Isa::RiscV(b)) if a.convention == b.convention => Some(Isa::RiscV(RiscV {
            multiply: a.multiply || b.multiply,
            atomic: a.atomic || b.atomic,
            single: a.single || b.single,
            double: a.double || b.double,
            compressed: a.compressed || b.compressed,
            extensions: a.extensions.joined(b.extensions),
            ..a
        })),
        _ => (a == b).then_some(a),
    }
}

/// The unsupported encoding that the header says some of the code is in.
pub(super) fn foreign_encoding_in_header(isa: Isa, flags: u32) -> Option<&'static str> {
    match (isa, flags >> 25 & 3) {
        (Isa::Mips(_), 1 | 3) => Some(MICROMIPS),
        (Isa::Mips(_), 2) => Some(MIPS16),
        _ => None,
    }
}

/// The unsupported encoding that a symbol's `st_other` marks its code with.
pub(crate) fn foreign_encoding_of_symbol(isa: Isa, other: u8) -> Option<&'static str> {
    match (isa, other >> 4) {
        (Isa::Mips(_), 0xf) => Some(MIPS16),
        (Isa::Mips(_), 0x8..=0xb) => Some(MICROMIPS),
        _ => None,
    }
}
