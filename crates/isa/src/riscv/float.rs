//! The F and D extensions of RISC-V. Their moves are calculations, not copies.

use super::{extensions, fields};
use crate::Data::Word;
use crate::Float::{Boxed, Double, Int, Single, Unsigned};
use crate::FloatBinary::*;
use crate::FloatUnary::{Bits, Classify, Convert, SquareRoot};
use crate::Rounding::NearestEven;
use crate::meaning::Negated::{Addend, Product};
use crate::meaning::*;
use crate::table::{Group, rows};
use crate::{Data, Float, Op, Other, Reg, Relation};

pub(super) const SINGLE: Group = rows! {
    0x0000_2007 "flw"          [fd_pair imm base]              => load(boxed(fd_pair), base, imm);
    0x0000_2027 "fsw"          [fs2_pair store_imm base]       => store(Word(fs2_pair[0]), base, store_imm);
    0xe000_0053 "fmv.x.w"      [rd fs1_pair]                   =>
        unary(Bits, Int(rd), Single(fs1_pair[0]), NearestEven);
    0xf000_0053 "fmv.w.x"      [fd rs1]                        => unary(Bits, fd, Int(rs1), NearestEven);
    0xd000_0053 "fcvt.s.w"     [fd rs1 rounding]               => unary(Convert, fd, Int(rs1), rounding);
    0xd010_0053 "fcvt.s.wu"    [fd rs1 rounding]               => unary(Convert, fd, Unsigned(rs1), rounding);
}
.only_if(|word| extensions(word).single);

pub(super) const DOUBLE: Group = rows! {
    0x0000_3007 "fld"          [fd_pair imm base]              => load(doubleword(fd_pair), base, imm);
    0x0000_3027 "fsd"          [fs2_pair store_imm base]       => store(doubleword(fs2_pair), base, store_imm);
    0x4010_0053 "fcvt.s.d"     [fd fs1_pair rounding]          => unary(Convert, fd, Double(fs1_pair), rounding);
    0x4200_0053 "fcvt.d.s"     [fd fs1_pair exact]             => unary(Convert, fd, Boxed(fs1_pair), exact);
    0xd200_0053 "fcvt.d.w"     [fd rs1 exact]                  => unary(Convert, fd, Int(rs1), exact);
    0xd210_0053 "fcvt.d.wu"    [fd rs1 exact]                  => unary(Convert, fd, Unsigned(rs1), exact);
}
.only_if(|word| extensions(word).double);

pub(super) const EITHER: Group = rows! {
    0x0000_0053 "fadd.{}"      [format fd fs1 fs2 rounding]    => binary(Add, fd, fs1, fs2, rounding);
    0x0800_0053 "fsub.{}"      [format fd fs1 fs2 rounding]    => binary(Sub, fd, fs1, fs2, rounding);
    0x1000_0053 "fmul.{}"      [format fd fs1 fs2 rounding]    => binary(Mul, fd, fs1, fs2, rounding);
    0x1800_0053 "fdiv.{}"      [format fd fs1 fs2 rounding]    => binary(Div, fd, fs1, fs2, rounding);
    0x5800_0053 "fsqrt.{}"     [format fd fs1 rounding]        => unary(SquareRoot, fd, fs1, rounding);
    0x2000_0053 "fsgnj.{}"     [format fd fs1 fs2]             => binary(CopySign, fd, fs1, fs2, NearestEven);
    0x2000_1053 "fsgnjn.{}"    [format fd fs1 fs2]             => binary(CopyOppositeSign, fd, fs1, fs2, NearestEven);
    0x2000_2053 "fsgnjx.{}"    [format fd fs1 fs2]             => binary(XorSign, fd, fs1, fs2, NearestEven);
    0x2800_0053 "fmin.{}"      [format fd fs1 fs2]             => binary(Min, fd, fs1, fs2, NearestEven);
    0x2800_1053 "fmax.{}"      [format fd fs1 fs2]             => binary(Max, fd, fs1, fs2, NearestEven);
    0xc000_0053 "fcvt.w.{}"    [format rd fs1 rounding]        => unary(Convert, Int(rd), fs1, rounding);
    0xc010_0053 "fcvt.wu.{}"   [format rd fs1 rounding]        => unary(Convert, Unsigned(rd), fs1, rounding);
    0xe000_1053 "fclass.{}"    [format rd fs1]                 => unary(Classify, Int(rd), fs1, NearestEven);
    0xa000_2053 "feq.{}"       [format rd fs1 fs2]             => compare(rd, fs1, fs2, false, true);
    0xa000_1053 "flt.{}"       [format rd fs1 fs2]             => compare(rd, fs1, fs2, true, false);
    0xa000_0053 "fle.{}"       [format rd fs1 fs2]             => compare(rd, fs1, fs2, true, true);
    0x0000_0043 "fmadd.{}"     [format fd fs1 fs2 fs3 rounding] =>
        multiply_add([fd, fs1, fs2, fs3], &[], Some(rounding));
    0x0000_0047 "fmsub.{}"     [format fd fs1 fs2 fs3 rounding] =>
        multiply_add([fd, fs1, fs2, fs3], &[Addend], Some(rounding));
    0x0000_004b "fnmsub.{}"    [format fd fs1 fs2 fs3 rounding] =>
        multiply_add([fd, fs1, fs2, fs3], &[Product], Some(rounding));
    0x0000_004f "fnmadd.{}"    [format fd fs1 fs2 fs3 rounding] =>
        multiply_add([fd, fs1, fs2, fs3], &[Product, Addend], Some(rounding));
}
.only_if(|word| if fields::format.field.number(word) == 0 { extensions(word).single } else { extensions(word).double });

pub(super) fn boxed([lower, upper]: [Reg; 2]) -> Data {
    Data::Boxed { lower, upper }
}

fn compare(dst: Reg, left: Float, right: Float, less: bool, equal: bool) -> Op {
    let relation = Relation { less, equal, greater: false, unordered: false };
    Op::Other(Other::FloatCompare { dst, bit: None, left, right, relation, signals: less })
}
