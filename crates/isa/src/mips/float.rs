//! The floating-point instructions of MIPS. Moves to, from and between its registers are copies.

use super::{fields, from_mips2, from_release1, from_release2, has_condition_code};
use crate::Compare::{Eq, Ne};
use crate::Data::Word;
use crate::Float::{Double, Int, Long, Single};
use crate::FloatBinary::{Add, Div, Mul, Sub};
use crate::FloatUnary::*;
use crate::Rounding::{Down, Dynamic, NearestEven, TowardZero, Up};
use crate::meaning::Negated::{Addend, Total};
use crate::meaning::*;
use crate::table::{Group, rows};
use crate::{Condition, Delay, Float, Op, Other, Reg, Relation, StatusChange, StatusPart};

/// The encoder prefers these to a move of the odd register, since they work whatever the registers' width.
pub(super) const UPPER_WORDS: Group = rows! {
    0x4460_0000 "mfhc1"       [rt fs_upper]             => copy(rt, fs_upper);
    0x44e0_0000 "mthc1"       [rt fs_upper]             => copy(fs_upper, rt);
}
.only_if(from_release2);

pub(super) const BASIC: Group = rows! {
    0xc400_0000 "lwc1"        [ft_word imm base]        => load(Word(ft_word), base, imm);
    0xe400_0000 "swc1"        [ft_word imm base]        => store(Word(ft_word), base, imm);
    0x4400_0000 "mfc1"        [rt fs_word]              => copy(rt, fs_word);
    0x4480_0000 "mtc1"        [rt fs_word]              => copy(fs_word, rt);
    0x4600_0006 "mov.s"       [fd_word fs_word]         => copy(fd_word, fs_word);
    0x4620_0006 "mov.d"       [fd_pair fs_pair]         => copy_pair(fd_pair, fs_pair, Condition::Always);
    0x4440_f800 "cfc1"        [rt fcsr]                 => read_float_status(rt, StatusPart::All);
    0x44c0_f800 "ctc1"        [rt fcsr]                 => write_status(StatusPart::All, rt);
    0x4600_0000 "add.{}"      [format fd fs ft]         => binary(Add, fd, fs, ft, Dynamic);
    0x4600_0001 "sub.{}"      [format fd fs ft]         => binary(Sub, fd, fs, ft, Dynamic);
    0x4600_0002 "mul.{}"      [format fd fs ft]         => binary(Mul, fd, fs, ft, Dynamic);
    0x4600_0003 "div.{}"      [format fd fs ft]         => binary(Div, fd, fs, ft, Dynamic);
    0x4600_0005 "abs.{}"      [format fd fs]            => unary(Absolute, fd, fs, Dynamic);
    0x4600_0007 "neg.{}"      [format fd fs]            => unary(Negate, fd, fs, Dynamic);
    0x4620_0020 "cvt.s.d"     [fd_word fs]              => unary(Convert, Single(fd_word), fs, Dynamic);
    0x4600_0021 "cvt.d.s"     [fd_pair fs]              => unary(Convert, Double(fd_pair), fs, Dynamic);
    0x4600_0024 "cvt.w.{}"    [format fd_word fs]       => unary(Convert, Int(fd_word), fs, Dynamic);
    0x4680_0020 "cvt.s.w"     [fd_word fs_word]         => unary(Convert, Single(fd_word), Int(fs_word), Dynamic);
    0x4680_0021 "cvt.d.w"     [fd_pair fs_word]         => unary(Convert, Double(fd_pair), Int(fs_word), Dynamic);
};

pub(super) const COMPARISONS: Group = rows! {
    0x4600_0030 "c.{}.{}"     [relation format result_cc fs ft] => compare(relation, result_cc, fs, ft);
}
.only_if(|word| has_condition_code(word, fields::result_cc));

pub(super) const BRANCHES: Group = rows! {
    0x4500_0000 "bc1{}"       [truth branch_cc near]    => branch(flag(branch_cc, truth), near);
}
.delayed(Delay::Always)
.only_if(|word| has_condition_code(word, fields::branch_cc));

pub(super) const LIKELY_BRANCHES: Group = rows! {
    0x4502_0000 "bc1{}l"      [truth branch_cc near]    => branch(flag(branch_cc, truth), near);
}
.delayed(Delay::IfTaken)
.only_if(|word| from_mips2(word) && has_condition_code(word, fields::branch_cc));

pub(super) const MIPS2: Group = rows! {
    0xd400_0000 "ldc1"        [ft_pair imm base]        => load(doubleword(ft_pair), base, imm);
    0xf400_0000 "sdc1"        [ft_pair imm base]        => store(doubleword(ft_pair), base, imm);
    0x4600_0004 "sqrt.{}"     [format fd fs]            => unary(SquareRoot, fd, fs, Dynamic);
    0x4600_000c "round.w.{}"  [format fd_word fs]       => unary(Convert, Int(fd_word), fs, NearestEven);
    0x4600_000d "trunc.w.{}"  [format fd_word fs]       => unary(Convert, Int(fd_word), fs, TowardZero);
    0x4600_000e "ceil.w.{}"   [format fd_word fs]       => unary(Convert, Int(fd_word), fs, Up);
    0x4600_000f "floor.w.{}"  [format fd_word fs]       => unary(Convert, Int(fd_word), fs, Down);
}
.only_if(from_mips2);

pub(super) const RELEASE1: Group = rows! {
    0x0000_0001 "mov{}"       [truth rd rs cc]          => select(rd, flag(cc, truth), rs, rd);
    0x4600_0011 "mov{}.s"     [truth fd_word fs_word cc] => select(fd_word, flag(cc, truth), fs_word, fd_word);
    0x4620_0011 "mov{}.d"     [truth fd_pair fs_pair cc] => copy_pair(fd_pair, fs_pair, flag(cc, truth));
    0x4600_0012 "movz.s"      [fd_word fs_word rt]      => select(fd_word, when(Eq, rt, ZERO), fs_word, fd_word);
    0x4620_0012 "movz.d"      [fd_pair fs_pair rt]      => copy_pair(fd_pair, fs_pair, when(Eq, rt, ZERO));
    0x4600_0013 "movn.s"      [fd_word fs_word rt]      => select(fd_word, when(Ne, rt, ZERO), fs_word, fd_word);
    0x4620_0013 "movn.d"      [fd_pair fs_pair rt]      => copy_pair(fd_pair, fs_pair, when(Ne, rt, ZERO));
    // Another control register describes the unit. Its number is past those of `rdhwr`.
    0x4440_0000 "cfc1"        [rt status]               =>
        status.map_or(read_hardware(rt, 32), |part| read_float_status(rt, part));
    // Another control register may switch the width of the registers.
    0x44c0_0000 "ctc1"        [rt status]               => write_status(status?, rt);
}
.only_if(from_release1);

pub(super) const RELEASE2: Group = rows! {
    0x4c00_0000 "lwxc1"       [fd_word rt base]         => load(Word(fd_word), base, rt);
    0x4c00_0001 "ldxc1"       [fd_pair rt base]         => load(doubleword(fd_pair), base, rt);
    0x4c00_0008 "swxc1"       [fs_word rt base]         => store(Word(fs_word), base, rt);
    0x4c00_0009 "sdxc1"       [fs_pair rt base]         => store(doubleword(fs_pair), base, rt);
    // They drop the low bits of the address, which no `Address` can say.
    0x4c00_0005 "luxc1"       [fd_word rt base]         => None;
    0x4c00_000d "suxc1"       [fs_word rt base]         => None;
    0x4600_0015 "recip.{}"    [format fd fs]            => unary(Reciprocal, fd, fs, Dynamic);
    0x4600_0016 "rsqrt.{}"    [format fd fs]            => unary(ReciprocalSquareRoot, fd, fs, Dynamic);
    0x4600_0008 "round.l.{}"  [format fd_pair fs]       => unary(Convert, Long(fd_pair), fs, NearestEven);
    0x4600_0009 "trunc.l.{}"  [format fd_pair fs]       => unary(Convert, Long(fd_pair), fs, TowardZero);
    0x4600_000a "ceil.l.{}"   [format fd_pair fs]       => unary(Convert, Long(fd_pair), fs, Up);
    0x4600_000b "floor.l.{}"  [format fd_pair fs]       => unary(Convert, Long(fd_pair), fs, Down);
    0x4600_0025 "cvt.l.{}"    [format fd_pair fs]       => unary(Convert, Long(fd_pair), fs, Dynamic);
    0x46a0_0020 "cvt.s.l"     [fd_word fs_pair]         => unary(Convert, Single(fd_word), Long(fs_pair), Dynamic);
    0x46a0_0021 "cvt.d.l"     [fd_pair fs_pair]         => unary(Convert, Double(fd_pair), Long(fs_pair), Dynamic);
    0x4c00_0020 "madd.{}"     [format3 fd fr fs ft]     => multiply_add([fd, fs, ft, fr], &[], None);
    0x4c00_0028 "msub.{}"     [format3 fd fr fs ft]     => multiply_add([fd, fs, ft, fr], &[Addend], None);
    0x4c00_0030 "nmadd.{}"    [format3 fd fr fs ft]     => multiply_add([fd, fs, ft, fr], &[Total], None);
    0x4c00_0038 "nmsub.{}"    [format3 fd fr fs ft]     => multiply_add([fd, fs, ft, fr], &[Addend, Total], None);
}
.only_if(from_release2);

/// Two singles in one register, an option of 64-bit units. They have a name and no meaning.
pub(super) const PAIRED_SINGLE: Group = rows! {
    0x46c0_0000 "add.ps"      [fd_word fs_word ft_word] => None;
    0x46c0_0001 "sub.ps"      [fd_word fs_word ft_word] => None;
    0x46c0_0002 "mul.ps"      [fd_word fs_word ft_word] => None;
    0x46c0_0005 "abs.ps"      [fd_word fs_word]         => None;
    0x46c0_0006 "mov.ps"      [fd_word fs_word]         => None;
    0x46c0_0007 "neg.ps"      [fd_word fs_word]         => None;
    0x46c0_0011 "mov{}.ps"    [truth fd_word fs_word cc] => None;
    0x46c0_0012 "movz.ps"     [fd_word fs_word rt]      => None;
    0x46c0_0013 "movn.ps"     [fd_word fs_word rt]      => None;
    0x46c0_0020 "cvt.s.pu"    [fd_word fs_word]         => None;
    0x46c0_0028 "cvt.s.pl"    [fd_word fs_word]         => None;
    0x4600_0026 "cvt.ps.s"    [fd_word fs_word ft_word] => None;
    0x46c0_002c "pll.ps"      [fd_word fs_word ft_word] => None;
    0x46c0_002d "plu.ps"      [fd_word fs_word ft_word] => None;
    0x46c0_002e "pul.ps"      [fd_word fs_word ft_word] => None;
    0x46c0_002f "puu.ps"      [fd_word fs_word ft_word] => None;
    0x46c0_0030 "c.{}.ps"     [relation result_cc fs_word ft_word] => None;
    0x4c00_001e "alnv.ps"     [fd_word fs_word ft_word rs] => None;
    0x4c00_0026 "madd.ps"     [fd_word fr_word fs_word ft_word] => None;
    0x4c00_002e "msub.ps"     [fd_word fr_word fs_word ft_word] => None;
    0x4c00_0036 "nmadd.ps"    [fd_word fr_word fs_word ft_word] => None;
    0x4c00_003e "nmsub.ps"    [fd_word fr_word fs_word ft_word] => None;
};

fn copy_pair(dst: [Reg; 2], src: [Reg; 2], condition: Condition) -> Op {
    Op::CopyPair { dst, src, condition }
}

fn flag(bit: u8, set: bool) -> Condition {
    Condition::Bit { reg: Reg::FLOAT_STATUS, bit, set }
}

fn write_status(part: StatusPart, src: Reg) -> Op {
    float_status(ZERO, part, StatusChange::Replace, src)
}

fn compare(code: u32, bit: u8, left: Float, right: Float) -> Op {
    let [unordered, equal, less, signals] = [1, 2, 4, 8].map(|mask| code & mask != 0);
    let relation = Relation { less, equal, greater: false, unordered };
    Op::Other(Other::FloatCompare { dst: Reg::FLOAT_STATUS, bit: Some(bit), left, right, relation, signals })
}
