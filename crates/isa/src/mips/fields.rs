//! The operand fields of MIPS, named as the tables use them.
#![allow(non_upper_case_globals)]

use crate::table::Kind::{Choice, Decimal, Derived, Hex, Target, Upper, UpperWord};
use crate::table::{Place, Typed, Word, register, signed, unsigned};
use crate::{Float, Isa, Mips, Reg, StatusPart};

pub const rs: Typed<Reg> = register(Reg::ZERO, &[(21, 5, 0)]);
pub const rt: Typed<Reg> = register(Reg::ZERO, &[(16, 5, 0)]);
pub const rd: Typed<Reg> = register(Reg::ZERO, &[(11, 5, 0)]);
pub const base: Typed<Reg> = rs.placed(Place::Base);
/// The destination of `clz` and `clo`, which two fields must both name.
pub const rd_twice: Typed<Reg> = register(Reg::ZERO, &[(11, 5, 0), (16, 5, 0)])
    .read_as(|word, _| rd.read(word).filter(|reg| rt.read(word) == Some(*reg)));
/// It keeps the assembler from reading `div` as a macro.
pub const zero: Typed<Reg> = register(Reg::ZERO, &[]);
pub const rt_or_none: Typed<Reg> = rt.placed(Place::Optional);

pub const imm: Typed<u32> = signed(Decimal, &[(0, 16, 0)]);
pub const bits: Typed<u32> = unsigned(Hex, &[(0, 16, 0)]);
pub const upper: Typed<u32> = unsigned(Upper(16), &[(0, 16, 16)]);
pub const shift: Typed<u32> = unsigned(Hex, &[(6, 5, 0)]);
pub const near: Typed<u32> = signed(Target, &[(0, 16, 2)]).counted_from(|address| address.wrapping_add(4));
pub const far: Typed<u32> = unsigned(Target, &[(0, 26, 2)]).counted_from(|address| address.wrapping_add(4) & 0xf << 28);

/// The lowest bit of a bit field, its size less one (`ext`), and its highest bit (`ins`).
pub const lowest: Typed<u32> =
    unsigned(Derived { text: |_, n| format!("{n:#x}"), from: u32::trailing_zeros }, &[(6, 5, 0)]);
pub const extent: Typed<u32> = unsigned(
    Derived { text: |_, n| format!("{:#x}", n + 1), from: |mask| mask.count_ones().wrapping_sub(1) },
    &[(11, 5, 0)],
);
pub const highest: Typed<u32> = unsigned(
    Derived {
        text: |word, n| format!("{:#x}", (n + 1).wrapping_sub(lowest.field.number(word))),
        from: |mask| mask.checked_ilog2().unwrap_or(0),
    },
    &[(11, 5, 0)],
);

pub const code: Typed<u32> = unsigned(Hex, &[(6, 20, 0)]).placed(Place::Optional);
pub const trap_code: Typed<u32> = unsigned(Hex, &[(6, 10, 0)]).placed(Place::Optional);
pub const break_code: Typed<u32> = unsigned(Hex, &[(16, 10, 0)]);
pub const wait_code: Typed<u32> = unsigned(Hex, &[(6, 19, 0)]).placed(Place::Optional);
pub const barrier: Typed<u32> = shift.placed(Place::Optional);
pub const hint: Typed<u32> = unsigned(Hex, &[(16, 5, 0)]);
pub const indexed_hint: Typed<u32> = unsigned(Hex, &[(11, 5, 0)]);
pub const command: Typed<u32> = unsigned(Hex, &[(0, 25, 0)]);

#[rustfmt::skip]
const NUMBERED: [&str; 32] = [
    "$0", "$1", "$2", "$3", "$4", "$5", "$6", "$7", "$8", "$9", "$10", "$11", "$12", "$13", "$14", "$15",
    "$16", "$17", "$18", "$19", "$20", "$21", "$22", "$23", "$24", "$25", "$26", "$27", "$28", "$29", "$30", "$31",
];

/// A register of a coprocessor or of the hardware.
pub const control: Typed<u32> = unsigned(Choice(&NUMBERED), &[(11, 5, 0)]);
pub const control_rt: Typed<u32> = unsigned(control.field.kind, &[(16, 5, 0)]);
pub const fcsr: Typed<u32> = unsigned(Choice(&["$31"]), &[]);
pub const status: Typed<Option<StatusPart>> = control.read_as(|_, number| {
    Some(match number {
        25 => Some(StatusPart::Conditions),
        26 => Some(StatusPart::Exceptions),
        28 => Some(StatusPart::Controls),
        _ => None,
    })
});
pub const bank: Typed<u32> =
    unsigned(Derived { text: |_, n| n.to_string(), from: |number| number & 7 }, &[(0, 3, 0)]).placed(Place::Optional);

/// Floating-point registers as one word.
pub const fr_word: Typed<Reg> = register(Reg::float(0), &[(21, 5, 0)]);
pub const ft_word: Typed<Reg> = register(Reg::float(0), &[(16, 5, 0)]);
pub const fs_word: Typed<Reg> = register(Reg::float(0), &[(11, 5, 0)]);
pub const fd_word: Typed<Reg> = register(Reg::float(0), &[(6, 5, 0)]);

/// The same as two words.
pub const ft_pair: Typed<[Reg; 2]> = ft_word.read_as(pair);
pub const fs_pair: Typed<[Reg; 2]> = fs_word.read_as(pair);
pub const fd_pair: Typed<[Reg; 2]> = fd_word.read_as(pair);
pub const fs_upper: Typed<Reg> = unsigned(UpperWord, &[(11, 5, 0)]).read_as(|word, index| Some(pair(word, index)?[1]));

/// The same in the instruction's format.
pub const fr: Typed<Float> = fr_word.read_as(formatted);
pub const ft: Typed<Float> = ft_word.read_as(formatted);
pub const fs: Typed<Float> = fs_word.read_as(formatted);
pub const fd: Typed<Float> = fd_word.read_as(formatted);

/// The format, and its other place in a multiply-add.
pub const format: Typed<u32> = unsigned(Choice(&["s", "d"]), &[(21, 1, 0)]).placed(Place::Mnemonic);
pub const format3: Typed<u32> = unsigned(format.field.kind, &[(0, 1, 0)]).placed(Place::Mnemonic);

pub const relation: Typed<u32> = unsigned(
    Choice(&["f", "un", "eq", "ueq", "olt", "ult", "ole", "ule", "sf", "ngle", "seq", "ngl", "lt", "nge", "le", "ngt"]),
    &[(0, 4, 0)],
)
.placed(Place::Mnemonic);
pub const truth: Typed<bool> =
    unsigned(Choice(&["f", "t"]), &[(16, 1, 0)]).placed(Place::Mnemonic).read_as(|_, n| Some(n == 1));

/// A condition code, as its bit of the status register: the one that a move tests, a branch tests, a comparison sets.
pub const cc: Typed<u8> =
    unsigned(Derived { text: |_, n| format!("$fcc{n}"), from: |bit| bit.saturating_sub(24) }, &[(18, 3, 0)])
        .read_as(status_bit);
pub const branch_cc: Typed<u8> = cc.placed(Place::Optional);
pub const result_cc: Typed<u8> = unsigned(cc.field.kind, &[(8, 3, 0)]).placed(Place::Optional).read_as(status_bit);
pub const cc2: Typed<u32> =
    unsigned(Derived { text: |_, n| format!("$cc{n}"), from: |n| n }, &[(18, 3, 0)]).placed(Place::Optional);

fn status_bit(_: Word, number: u32) -> Option<u8> {
    Some(if number == 0 { 23 } else { 24 + number as u8 })
}

/// A double in an odd register exists only with wide registers. A narrow file has one where it switches to them, as a
/// kernel does to save them.
fn pair(word: Word, index: u32) -> Option<[Reg; 2]> {
    let number = index as u8 - Reg::float(0).0;
    let wide = number % 2 == 1 || matches!(word.isa, Isa::Mips(Mips { wide_floats: true, .. }));
    Some([Reg::float(number), if wide { Reg::float_upper(number) } else { Reg::float(number + 1) }])
}

fn formatted(word: Word, index: u32) -> Option<Float> {
    const COP1X: u32 = 0x13;
    let field = if word.bits >> 26 == COP1X { format3.field } else { format.field };
    Some(if field.number(word) == 0 { Float::Single(Reg(index as u8)) } else { Float::Double(pair(word, index)?) })
}
