//! The extensions of RISC-V for addresses (Zba), bits (Zbb, Zbs) and conditions (Zicond). Each instruction is a
//! calculation, and none is the same operation as an instruction of the base set.

use super::{Extensions, fields, has};
use crate::Alu::*;
use crate::meaning::*;
use crate::table::{Group, rows};

pub(super) const ADDRESSES: Group = rows! {
    0x2000_2033 "sh1add"    [rd rs1 rs2]   => calc(Shift1Add, rd, rs1, rs2);
    0x2000_4033 "sh2add"    [rd rs1 rs2]   => calc(Shift2Add, rd, rs1, rs2);
    0x2000_6033 "sh3add"    [rd rs1 rs2]   => calc(Shift3Add, rd, rs1, rs2);
}
.only_if(|word| has(word, Extensions::ZBA));

pub(super) const BASIC: Group = rows! {
    0x4000_7033 "andn"      [rd rs1 rs2]   => calc(AndNot, rd, rs1, rs2);
    0x4000_6033 "orn"       [rd rs1 rs2]   => calc(OrNot, rd, rs1, rs2);
    0x4000_4033 "xnor"      [rd rs1 rs2]   => calc(XorNot, rd, rs1, rs2);
    0x6000_1013 "clz"       [rd rs1]       => calc(LeadingZeros, rd, rs1, 0);
    0x6010_1013 "ctz"       [rd rs1]       => calc(TrailingZeros, rd, rs1, 0);
    0x6020_1013 "cpop"      [rd rs1]       => calc(CountOnes, rd, rs1, 0);
    0x0a00_4033 "min"       [rd rs1 rs2]   => calc(Min, rd, rs1, rs2);
    0x0a00_5033 "minu"      [rd rs1 rs2]   => calc(MinUnsigned, rd, rs1, rs2);
    0x0a00_6033 "max"       [rd rs1 rs2]   => calc(Max, rd, rs1, rs2);
    0x0a00_7033 "maxu"      [rd rs1 rs2]   => calc(MaxUnsigned, rd, rs1, rs2);
    0x6040_1013 "sext.b"    [rd rs1]       => calc(SignExtend, rd, rs1, 8);
    0x6050_1013 "sext.h"    [rd rs1]       => calc(SignExtend, rd, rs1, 16);
    0x0800_4033 "zext.h"    [rd rs1]       => calc(Extract, rd, rs1, 0xffff);
    0x6000_1033 "rol"       [rd rs1 rs2]   => calc(RotateLeft, rd, rs1, rs2);
    0x6000_5033 "ror"       [rd rs1 rs2]   => calc(RotateRight, rd, rs1, rs2);
    0x6000_5013 "rori"      [rd rs1 shift] => calc(RotateRight, rd, rs1, shift);
    0x2870_5013 "orc.b"     [rd rs1]       => calc(FillBytes, rd, rs1, 0);
    0x6980_5013 "rev8"      [rd rs1]       => calc(SwapBytes, rd, rs1, 0);
}
.only_if(|word| has(word, Extensions::ZBB));

pub(super) const SINGLE_BITS: Group = rows! {
    0x4800_1033 "bclr"      [rd rs1 rs2]   => calc(ClearBit, rd, rs1, rs2);
    0x4800_1013 "bclri"     [rd rs1 shift] => calc(ClearBit, rd, rs1, shift);
    0x4800_5033 "bext"      [rd rs1 rs2]   => calc(TakeBit, rd, rs1, rs2);
    0x4800_5013 "bexti"     [rd rs1 shift] => calc(TakeBit, rd, rs1, shift);
    0x6800_1033 "binv"      [rd rs1 rs2]   => calc(FlipBit, rd, rs1, rs2);
    0x6800_1013 "binvi"     [rd rs1 shift] => calc(FlipBit, rd, rs1, shift);
    0x2800_1033 "bset"      [rd rs1 rs2]   => calc(SetBit, rd, rs1, rs2);
    0x2800_1013 "bseti"     [rd rs1 shift] => calc(SetBit, rd, rs1, shift);
}
.only_if(|word| has(word, Extensions::ZBS));

pub(super) const CONDITIONS: Group = rows! {
    0x0e00_5033 "czero.eqz" [rd rs1 rs2]   => calc(KeepIfNonZero, rd, rs1, rs2);
    0x0e00_7033 "czero.nez" [rd rs1 rs2]   => calc(KeepIfZero, rd, rs1, rs2);
}
.only_if(|word| has(word, Extensions::ZICOND));
