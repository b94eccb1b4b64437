//! The operand fields of RISC-V, named as the tables use them.
#![allow(non_upper_case_globals)]

use super::abi::SP;
use super::{Extensions, extensions, has};
use crate::table::Kind::{Choice, Decimal, Derived, Hex, Target, Upper};
use crate::table::{Place, Typed, Word, register, signed, unsigned};
use crate::{Float, Reg, Rounding, StatusPart};

pub const rd: Typed<Reg> = register(Reg::ZERO, &[(7, 5, 0)]).read_as(general);
pub const rs1: Typed<Reg> = register(Reg::ZERO, &[(15, 5, 0)]).read_as(general);
pub const rs2: Typed<Reg> = register(Reg::ZERO, &[(20, 5, 0)]).read_as(general);
pub const base: Typed<Reg> = rs1.placed(Place::Base);
pub const pointer: Typed<Reg> = rs1.placed(Place::Pointer);

pub const imm: Typed<u32> = signed(Decimal, &[(20, 12, 0)]);
pub const store_imm: Typed<u32> = signed(Decimal, &[(7, 5, 0), (25, 7, 5)]);
pub const shift: Typed<u32> = unsigned(Hex, &[(20, 5, 0)]);
pub const upper: Typed<u32> = unsigned(Upper(12), &[(12, 20, 12)]);
pub const upper_from_here: Typed<u32> = upper.counted_from(|address| address);
pub const near: Typed<u32> =
    signed(Target, &[(8, 4, 1), (25, 6, 5), (7, 1, 11), (31, 1, 12)]).counted_from(|address| address);
pub const far: Typed<u32> =
    signed(Target, &[(21, 10, 1), (20, 1, 11), (12, 8, 12), (31, 1, 20)]).counted_from(|address| address);

pub const ordering: Typed<u32> = unsigned(Choice(&["", ".rl", ".aq", ".aqrl"]), &[(25, 2, 0)]).placed(Place::Mnemonic);
pub const before: Typed<u32> = unsigned(
    Choice(&["unknown", "w", "r", "rw", "o", "ow", "or", "orw", "i", "iw", "ir", "irw", "io", "iow", "ior", "iorw"]),
    &[(24, 4, 0)],
);
pub const after: Typed<u32> = unsigned(before.field.kind, &[(20, 4, 0)]);

pub const csr: Typed<u32> = unsigned(Derived { text: csr_name, from: |number| number }, &[(20, 12, 0)]);
/// The first 256 of those that a user program may read.
pub const counter: Typed<u32> = unsigned(csr.field.kind, &[(20, 8, 0)]).counted_from(|_| 0xc00);
pub const csr_imm: Typed<u32> = unsigned(Decimal, &[(15, 5, 0)]);
/// The three floating-point control registers, which are the first after 0.
pub const status: Typed<Option<StatusPart>> = unsigned(Choice(&["0x0", "fflags", "frm", "fcsr"]), &[(20, 2, 0)])
    .read_as(|_, number| {
        Some([None, Some(StatusPart::Exceptions), Some(StatusPart::Rounding), Some(StatusPart::All)][number as usize])
    });

/// Floating-point registers as two words.
pub const fd_pair: Typed<[Reg; 2]> = register(Reg::float(0), &[(7, 5, 0)]).read_as(pair);
pub const fs1_pair: Typed<[Reg; 2]> = register(Reg::float(0), &[(15, 5, 0)]).read_as(pair);
pub const fs2_pair: Typed<[Reg; 2]> = register(Reg::float(0), &[(20, 5, 0)]).read_as(pair);

/// The same in the instruction's format.
pub const fd: Typed<Float> = fd_pair.read_as(formatted);
pub const fs1: Typed<Float> = fs1_pair.read_as(formatted);
pub const fs2: Typed<Float> = fs2_pair.read_as(formatted);
pub const fs3: Typed<Float> = register(Reg::float(0), &[(27, 5, 0)]).read_as(formatted);

pub const format: Typed<u32> = unsigned(Choice(&["s", "d"]), &[(25, 1, 0)]).placed(Place::Mnemonic);
pub const rounding: Typed<Rounding> =
    unsigned(Choice(&["rne", "rtz", "rdn", "rup", "rmm", "unknown", "unknown", ""]), &[(12, 3, 0)]).read_as(mode);
/// The mode of a conversion that is always exact, and so the same in every mode.
pub const exact: Typed<Rounding> =
    rounding.placed(Place::Optional).read_as(|word, number| mode(word, number).and(Some(Rounding::NearestEven)));

/// The registers of a compressed instruction: any of the 32, or one of the eight from `s0` or `fs0` on.
pub const c_rs2: Typed<Reg> = register(Reg::ZERO, &[(2, 5, 0)]).read_as(general);
pub const c_fs2: Typed<[Reg; 2]> = register(Reg::float(0), &[(2, 5, 0)]).read_as(pair);
/// Without D, the encodings of `c.fsdsp` may push and pop frames (Zcmp).
pub const c_double: Typed<[Reg; 2]> =
    c_fs2.read_as(|word, index| pair(word, index).filter(|_| extensions(word).double));
pub const first: Typed<Reg> = register(Reg(8), &[(7, 3, 0)]);
pub const second: Typed<Reg> = register(Reg(8), &[(2, 3, 0)]);
pub const f_second: Typed<[Reg; 2]> = register(Reg::float(8), &[(2, 3, 0)]).read_as(pair);
pub const c_base: Typed<Reg> = first.placed(Place::Base);
pub const sp: Typed<Reg> = register(SP, &[]);
pub const sp_base: Typed<Reg> = sp.placed(Place::Base);

pub const c_imm: Typed<u32> = signed(Decimal, &[(2, 5, 0), (12, 1, 5)]);
pub const c_shift: Typed<u32> = unsigned(Hex, &[(2, 5, 0)]);
pub const c_upper: Typed<u32> = signed(Upper(12), &[(2, 5, 12), (12, 1, 17)]);
pub const frame_size: Typed<u32> = signed(Decimal, &[(6, 1, 4), (2, 1, 5), (5, 1, 6), (3, 2, 7), (12, 1, 9)]);
pub const frame_offset: Typed<u32> = unsigned(Decimal, &[(6, 1, 2), (5, 1, 3), (11, 2, 4), (7, 4, 6)]);
pub const byte_offset: Typed<u32> = unsigned(Decimal, &[(6, 1, 0), (5, 1, 1)]);
pub const half_offset: Typed<u32> = unsigned(Decimal, &[(5, 1, 1)]);
pub const word_offset: Typed<u32> = unsigned(Decimal, &[(6, 1, 2), (10, 3, 3), (5, 1, 6)]);
pub const double_offset: Typed<u32> = unsigned(Decimal, &[(10, 3, 3), (5, 2, 6)]);
pub const load_slot: Typed<u32> = unsigned(Decimal, &[(4, 3, 2), (12, 1, 5), (2, 2, 6)]);
pub const load_double_slot: Typed<u32> = unsigned(Decimal, &[(5, 2, 3), (12, 1, 5), (2, 3, 6)]);
pub const store_slot: Typed<u32> = unsigned(Decimal, &[(9, 4, 2), (7, 2, 6)]);
pub const store_double_slot: Typed<u32> = unsigned(Decimal, &[(10, 3, 3), (7, 3, 6)]);
pub const c_near: Typed<u32> =
    signed(Target, &[(3, 2, 1), (10, 2, 3), (2, 1, 5), (5, 2, 6), (12, 1, 8)]).counted_from(|address| address);
pub const c_far: Typed<u32> =
    signed(Target, &[(3, 3, 1), (11, 1, 4), (2, 1, 5), (7, 1, 6), (6, 1, 7), (9, 2, 8), (8, 1, 10), (12, 1, 11)])
        .counted_from(|address| address);

#[inline(always)]
fn general(word: Word, index: u32) -> Option<Reg> {
    (index < 16 || !has(word, Extensions::E)).then_some(Reg(index as u8))
}

/// Without F, the same encodings may work on the general registers (Zfinx).
fn pair(word: Word, index: u32) -> Option<[Reg; 2]> {
    let number = index as u8 - Reg::float(0).0;
    extensions(word).single.then(|| [Reg::float(number), Reg::float_upper(number)])
}

fn formatted(word: Word, index: u32) -> Option<Float> {
    pair(word, index).map(if format.field.number(word) == 0 { Float::Boxed } else { Float::Double })
}

fn mode(_: Word, number: u32) -> Option<Rounding> {
    if number == 7 { Some(Rounding::Dynamic) } else { super::FLOAT_UNIT.modes.get(number as usize).copied() }
}

/// The control registers that firmware commonly uses have names.
fn csr_name(_: Word, number: u32) -> String {
    #[rustfmt::skip]
    const NAMES: &[(u32, &str)] = &[
        (0x100, "sstatus"), (0x104, "sie"), (0x105, "stvec"), (0x140, "sscratch"), (0x141, "sepc"), (0x142, "scause"),
        (0x143, "stval"), (0x144, "sip"), (0x180, "satp"), (0x300, "mstatus"), (0x301, "misa"), (0x302, "medeleg"),
        (0x303, "mideleg"), (0x304, "mie"), (0x305, "mtvec"), (0x340, "mscratch"), (0x341, "mepc"), (0x342, "mcause"),
        (0x343, "mtval"), (0x344, "mip"), (0xb00, "mcycle"), (0xb02, "minstret"), (0xc00, "cycle"), (0xc01, "time"),
        (0xc02, "instret"), (0xc80, "cycleh"), (0xc81, "timeh"), (0xc82, "instreth"), (0xf14, "mhartid"),
    ];
    let name = NAMES.iter().find(|(known, _)| *known == number);
    name.map_or_else(|| format!("{number:#x}"), |(_, name)| (*name).to_owned())
}
