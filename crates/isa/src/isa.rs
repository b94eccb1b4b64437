//! The choice of instruction set, and the one place that turns it into tables and descriptions.

use crate::control::Roles;
use crate::table::{Style, Table, Word};
use crate::{Abi, FloatUnit, Instruction, Mips, Overflow, Reg, RiscV, mips, openrisc, riscv};

/// An instruction set, with its byte order and level.
///
/// The level limits what [`Isa::encode`] emits. Decoding accepts every level, since hand-written code often tests for
/// a feature and then uses it, except where an encoding may mean something else at a lower one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8, align(8))] // One load moves it, and one comparison tells its family.
pub enum Isa {
    /// 32-bit MIPS with the o32 ABI.
    Mips(Mips),
    /// RV32.
    RiscV(RiscV),
    /// OpenRISC 1000: ORBIS32 and ORFPX32, with delay slots.
    OpenRisc,
    /// The paper's `.risc` machine: big-endian, with MIPS's register names and ABI and no delay slots. It has no
    /// binary encoding, so nothing decodes or encodes.
    Paper,
}

/// What all levels of one ISA have in common.
pub(crate) struct Family {
    /// The names of the general registers, then of the floating-point ones, if any.
    pub registers: &'static [&'static str],
    /// Further names that an assembler accepts.
    pub synonyms: &'static [(&'static str, Reg)],
    /// What the assembler wants before a register's name.
    pub sigil: &'static str,
    /// The widths of the signed immediate of an addition or access, and of the distance of a branch and of a jump.
    pub immediate_bits: u8,
    pub branch_bits: u8,
    pub jump_bits: u8,
    pub roles: Roles,
    pub table: Table,
}

/// The registers from [`Reg::float_upper`] on, which no assembler names.
#[rustfmt::skip]
const HIDDEN_REGISTERS: [&str; Reg::COUNT - 64] = [
    "f0.hi", "f1.hi", "f2.hi", "f3.hi", "f4.hi", "f5.hi", "f6.hi", "f7.hi", "f8.hi", "f9.hi", "f10.hi", "f11.hi",
    "f12.hi", "f13.hi", "f14.hi", "f15.hi", "f16.hi", "f17.hi", "f18.hi", "f19.hi", "f20.hi", "f21.hi", "f22.hi",
    "f23.hi", "f24.hi", "f25.hi", "f26.hi", "f27.hi", "f28.hi", "f29.hi", "f30.hi", "f31.hi",
    "hi", "lo", "flag", "carry", "fcsr", "thread",
];

impl Isa {
    /// The names that a user may give, each with the ISA that it stands for.
    pub const NAMED: [(&str, Isa); 4] = [
        ("mips", Isa::Mips(Mips::BIG)),
        ("mipsel", Isa::Mips(Mips::LITTLE)),
        ("rv32", Isa::RiscV(RiscV::IMAFDC)),
        ("or1k", Isa::OpenRisc),
    ];

    /// The family and byte order: a name of [`Isa::NAMED`], or `risc`.
    pub fn name(self) -> &'static str {
        match self {
            Isa::Mips(Mips { big_endian: true, .. }) => "mips",
            Isa::Mips(_) => "mipsel",
            Isa::RiscV(_) => "rv32",
            Isa::OpenRisc => "or1k",
            Isa::Paper => "risc",
        }
    }

    /// Whether a word's most significant byte comes first.
    #[inline]
    pub fn big_endian(self) -> bool {
        match self {
            Isa::Mips(mips) => mips.big_endian,
            Isa::RiscV(_) => false,
            Isa::OpenRisc | Isa::Paper => true,
        }
    }

    /// The calling convention.
    pub fn abi(self) -> &'static Abi {
        match self {
            Isa::Mips(mips) => mips.abi(),
            Isa::RiscV(riscv) => riscv.abi(),
            Isa::OpenRisc => &openrisc::ABI,
            Isa::Paper => Mips::BIG.abi(),
        }
    }

    /// How floating-point operations behave.
    pub fn float_unit(self) -> &'static FloatUnit {
        match self {
            Isa::Mips(mips) => mips.float_unit(),
            Isa::RiscV(_) => &riscv::FLOAT_UNIT,
            Isa::OpenRisc => &openrisc::FLOAT_UNIT,
            Isa::Paper => Mips::BIG.float_unit(),
        }
    }

    /// The alignment of instructions, in bytes.
    #[inline]
    pub fn alignment(self) -> u32 {
        if matches!(self, Isa::RiscV(RiscV { compressed: true, .. })) { 2 } else { 4 }
    }

    /// Whether branches and jumps have a delay slot.
    #[inline]
    pub fn has_delay_slots(self) -> bool {
        matches!(self, Isa::Mips(Mips { simulated: false, .. }) | Isa::OpenRisc)
    }

    /// The bits that count in the sum of a [`crate::Target::Indirect`].
    #[inline]
    pub fn jump_mask(self) -> u32 {
        if matches!(self, Isa::RiscV(_)) { !1 } else { !0 }
    }

    /// Whether a halfword or word access at a misaligned address faults on every processor of this ISA.
    pub fn faults_on_misaligned(self) -> bool {
        matches!(self, Isa::Mips(_) | Isa::Paper) || self.has_console_calls()
    }

    /// The instruction that starts `bytes`, which lie at `address`, if there is one and the form can express it.
    #[inline]
    pub fn decode(self, bytes: &[u8], address: u32) -> Option<Instruction> {
        self.table()?.decode(self.fetch(bytes, address)?)
    }

    /// What the instruction that starts `bytes` does on overflow, if anything.
    pub fn overflow(self, bytes: &[u8]) -> Option<Overflow> {
        self.table()?.overflow(self.fetch(bytes, 0)?)
    }

    /// The instruction that starts `bytes` in assembly language, or a data directive if there is none. Some
    /// instructions that do not decode still have a text.
    pub fn text(self, bytes: &[u8], address: u32) -> String {
        let Some(word) = self.fetch(bytes, address) else {
            let numbers: Vec<_> = bytes.iter().take(4).map(|byte| format!("{byte:#04x}")).collect();
            return format!(".byte {}", numbers.join(","));
        };
        let data = || {
            if self.size_of(bytes[0]) == 2 {
                format!(".half {:#06x}", word.bits)
            } else {
                format!(".word {:#010x}", word.bits)
            }
        };
        self.table().and_then(|table| table.text(word, Style::Listing)).unwrap_or_else(data)
    }

    /// A register's usual name, without `$`.
    pub fn reg_name(self, reg: Reg) -> &'static str {
        let hidden = || HIDDEN_REGISTERS.get(reg.index().checked_sub(64)?);
        self.family().registers.get(reg.index()).or_else(hidden).unwrap_or(&"?")
    }

    /// The register with this name or number, in either case, with or without `$`.
    pub fn reg_named(self, name: &str) -> Option<Reg> {
        let name = name.strip_prefix('$').unwrap_or(name).to_ascii_lowercase();
        let numbered = |digits: &str| {
            let number = digits.parse().ok().filter(|_| !digits.starts_with('+'));
            number.filter(|number: &u8| *number < 32)
        };
        let usual = (0..Reg::COUNT as u8).map(Reg).find(|reg| name != "?" && self.reg_name(*reg) == name);
        let has_floats = self.family().registers.len() > 32;
        usual
            .or_else(|| self.family().synonyms.iter().find(|(synonym, _)| *synonym == name).map(|(_, reg)| *reg))
            .or_else(|| numbered(name.strip_prefix(['r', 'x']).unwrap_or(&name)).map(Reg))
            .or_else(|| numbered(name.strip_prefix('f').filter(|_| has_floats)?).map(Reg::float))
    }

    /// This ISA with every level and extension.
    pub fn fullest(self) -> Isa {
        match self {
            Isa::Mips(mips) => Isa::Mips(Mips { big_endian: mips.big_endian, ..Mips::BIG }),
            Isa::RiscV(_) => Isa::RiscV(RiscV::FULL),
            other => other,
        }
    }

    /// The size of the instruction that starts with this byte.
    #[inline]
    pub(crate) fn size_of(self, first: u8) -> u8 {
        if matches!(self, Isa::RiscV(_)) && riscv::is_compressed(first) { 2 } else { 4 }
    }

    /// The bits of the instruction that starts `bytes`, if all of them are there and this level has its size.
    #[inline]
    pub(crate) fn fetch(self, bytes: &[u8], address: u32) -> Option<Word> {
        let bits = match self {
            Isa::RiscV(RiscV { compressed, .. }) if riscv::is_compressed(*bytes.first()?) => {
                u16::from_le_bytes(*bytes.first_chunk().filter(|_| compressed)?).into()
            }
            _ if self.big_endian() => u32::from_be_bytes(*bytes.first_chunk()?),
            _ => u32::from_le_bytes(*bytes.first_chunk()?),
        };
        Some(Word { bits, address, isa: self })
    }

    #[inline]
    pub(crate) fn table(self) -> Option<&'static Table> {
        (!matches!(self, Isa::Paper)).then(|| &self.family().table)
    }

    #[inline]
    pub(crate) fn family(self) -> &'static Family {
        match self {
            Isa::Mips(_) | Isa::Paper => &mips::FAMILY,
            Isa::RiscV(_) => &riscv::FAMILY,
            Isa::OpenRisc => &openrisc::FAMILY,
        }
    }
}
