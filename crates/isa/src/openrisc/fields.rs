//! The operand fields of OpenRISC, named as the tables use them.
#![allow(non_upper_case_globals)]

use crate::table::Kind::{Choice, Decimal, Hex, Target, Upper};
use crate::table::{Place, Typed, register, signed, unsigned};
use crate::{Compare, Reg};

/// A destination. `r0` is zero only because programs leave it so: where it can be written, nothing that an analysis
/// says would hold after that. So of the instructions that write it, only those that clear it decode.
pub const rd: Typed<Reg> =
    register(Reg::ZERO, &[(21, 5, 0)]).read_as(|_, index| (index != 0).then_some(Reg(index as u8)));
pub const r0: Typed<Reg> = register(Reg::ZERO, &[]);
pub const ra: Typed<Reg> = register(Reg::ZERO, &[(16, 5, 0)]);
pub const rb: Typed<Reg> = register(Reg::ZERO, &[(11, 5, 0)]);
pub const unused: Typed<u32> = unsigned(Hex, &[(11, 5, 0)]).placed(Place::Hidden);
pub const base: Typed<Reg> = ra.placed(Place::Base);

pub const imm: Typed<u32> = signed(Decimal, &[(0, 16, 0)]);
pub const store_imm: Typed<u32> = signed(Decimal, &[(0, 11, 0), (21, 5, 11)]);
pub const bits: Typed<u32> = unsigned(Hex, &[(0, 16, 0)]);
pub const split_bits: Typed<u32> = unsigned(Hex, &[(0, 11, 0), (21, 5, 11)]);
pub const no_bits: Typed<u32> = unsigned(Hex, &[]);
pub const no_imm: Typed<u32> = unsigned(Decimal, &[]);
pub const upper: Typed<u32> = unsigned(Upper(16), &[(0, 16, 16)]);
/// A sixth bit, for 64-bit processors, must be clear.
pub const shift: Typed<u32> = unsigned(Hex, &[(0, 5, 0)]);
pub const target: Typed<u32> = signed(Target, &[(0, 26, 2)]).counted_from(|address| address);
pub const page: Typed<u32> = unsigned(Target, &[(0, 19, 13)]).counted_from(|address| address & !0x1fff);
/// The bits of a page's number that only a 64-bit processor uses.
pub const page_top: Typed<u32> = unsigned(Hex, &[(19, 2, 0)]).placed(Place::Hidden);
/// The number of the floating-point status among the special registers.
pub const fpcsr: Typed<u32> = unsigned(Choice(&["0x14"]), &[]);

pub const relation: Typed<Compare> = unsigned(
    Choice(&["eq", "ne", "gtu", "geu", "ltu", "leu", "?", "?", "?", "?", "gts", "ges", "lts", "les", "?", "?"]),
    &[(21, 4, 0)],
)
.placed(Place::Mnemonic)
.read_as(|_, number| match number {
    0 => Some(Compare::Eq),
    1 => Some(Compare::Ne),
    2 => Some(Compare::GtUnsigned),
    3 => Some(Compare::GeUnsigned),
    4 => Some(Compare::LtUnsigned),
    5 => Some(Compare::LeUnsigned),
    10 => Some(Compare::Gt),
    11 => Some(Compare::Ge),
    12 => Some(Compare::Lt),
    13 => Some(Compare::Le),
    _ => None,
});
