//! The integer instructions of MIPS. [`COPIES_AND_CONSTANTS`] has the only ones that are no calculation.

use super::abi::RA;
use super::{fields, from_mips2, from_release1, from_release2};
use crate::Accumulate;
use crate::Alu::*;
use crate::Compare::*;
use crate::Condition::Always;
use crate::Data::{Left, Right, Word};
use crate::meaning::*;
use crate::table::{Group, rows};
use crate::{Delay, Op, Other, Reg};

pub(super) const COPIES_AND_CONSTANTS: Group = rows! {
    0x0000_0000 "nop"    []                => Op::Nop;
    0x0000_0040 "ssnop"  []                => Op::Nop;
    0x0000_00c0 "ehb"    []                => Op::Nop;
    0x0000_0140 "pause"  []                => Op::Nop;
    0x2400_0000 "li"     [rt imm]          => constant(rt, imm);
    0x3400_0000 "li"     [rt bits]         => constant(rt, bits);
    0x3c00_0000 "lui"    [rt upper]        => constant(rt, upper);
    0x0000_0025 "move"   [rd rs]           => copy(rd, rs);
    0x0000_0021 "move"   [rd rs]           => copy(rd, rs);
    0x0000_0025 "or"     [rd rs rt]        => calc_or_copy(Or, rd, rs, rt);
    0x0000_0021 "addu"   [rd rs rt]        => calc_or_copy(Add, rd, rs, rt);
    0x0000_0010 "mfhi"   [rd]              => copy(rd, Reg::HI);
    0x0000_0011 "mthi"   [rs]              => copy(Reg::HI, rs);
    0x0000_0012 "mflo"   [rd]              => copy(rd, Reg::LO);
    0x0000_0013 "mtlo"   [rs]              => copy(Reg::LO, rs);
};

pub(super) const CONDITIONAL_COPIES: Group = rows! {
    0x0000_000a "movz"   [rd rs rt]        => select(rd, when(Eq, rt, ZERO), rs, rd);
    0x0000_000b "movn"   [rd rs rt]        => select(rd, when(Ne, rt, ZERO), rs, rd);
}
.only_if(from_release1);

pub(super) const CALCULATIONS: Group = rows! {
    0x2400_0000 "addiu"  [rt rs imm]       => calc(Add, rt, rs, imm);
    0x2800_0000 "slti"   [rt rs imm]       => calc(Set(Lt), rt, rs, imm);
    0x2c00_0000 "sltiu"  [rt rs imm]       => calc(Set(LtUnsigned), rt, rs, imm);
    0x3000_0000 "andi"   [rt rs bits]      => calc(And, rt, rs, bits);
    0x3400_0000 "ori"    [rt rs bits]      => calc(Or, rt, rs, bits);
    0x3800_0000 "xori"   [rt rs bits]      => calc(Xor, rt, rs, bits);
    0x0000_0000 "sll"    [rd rt shift]     => calc(ShiftLeft, rd, rt, shift);
    0x0000_0002 "srl"    [rd rt shift]     => calc(ShiftRight, rd, rt, shift);
    0x0000_0003 "sra"    [rd rt shift]     => calc(ShiftRightSigned, rd, rt, shift);
    0x0000_0004 "sllv"   [rd rt rs]        => calc(ShiftLeft, rd, rt, rs);
    0x0000_0006 "srlv"   [rd rt rs]        => calc(ShiftRight, rd, rt, rs);
    0x0000_0007 "srav"   [rd rt rs]        => calc(ShiftRightSigned, rd, rt, rs);
    0x0000_0023 "negu"   [rd rt]           => calc(Sub, rd, ZERO, rt);
    0x0000_0023 "subu"   [rd rs rt]        => calc(Sub, rd, rs, rt);
    0x0000_0024 "and"    [rd rs rt]        => calc(And, rd, rs, rt);
    0x0000_0026 "xor"    [rd rs rt]        => calc(Xor, rd, rs, rt);
    0x0000_0027 "nor"    [rd rs rt]        => calc(Nor, rd, rs, rt);
    0x0000_002a "slt"    [rd rs rt]        => calc(Set(Lt), rd, rs, rt);
    0x0000_002b "sltu"   [rd rs rt]        => calc(Set(LtUnsigned), rd, rs, rt);
    0x0000_0018 "mult"   [rs rt]           => multiply(Accumulate::Replace, rs, rt);
    0x0000_0019 "multu"  [rs rt]           => multiply_unsigned(Accumulate::Replace, rs, rt);
    0x0000_001a "div"    [zero rs rt]      => Op::Other(Other::Divide { left: rs, right: rt, signed: true });
    0x0000_001b "divu"   [zero rs rt]      => Op::Other(Other::Divide { left: rs, right: rt, signed: false });
    // The encoder comes to these only for a sum with the zero register, which cannot trap.
    0x2000_0000 "addi"   [rt rs imm]       => calc(Add, rt, rs, imm), overflow: trapping(Add, rs, imm);
    0x0000_0020 "add"    [rd rs rt]        => calc(Add, rd, rs, rt), overflow: trapping(Add, rs, rt);
    0x0000_0022 "neg"    [rd rt]           => calc(Sub, rd, ZERO, rt), overflow: trapping(Sub, ZERO, rt);
    0x0000_0022 "sub"    [rd rs rt]        => calc(Sub, rd, rs, rt), overflow: trapping(Sub, rs, rt);
};

pub(super) const RELEASE1_CALCULATIONS: Group = rows! {
    0x7000_0002 "mul"    [rd rs rt]        => calc(Mul, rd, rs, rt);
    0x7000_0000 "madd"   [rs rt]           => multiply(Accumulate::Add, rs, rt);
    0x7000_0001 "maddu"  [rs rt]           => multiply_unsigned(Accumulate::Add, rs, rt);
    0x7000_0004 "msub"   [rs rt]           => multiply(Accumulate::Subtract, rs, rt);
    0x7000_0005 "msubu"  [rs rt]           => multiply_unsigned(Accumulate::Subtract, rs, rt);
    0x7000_0020 "clz"    [rd_twice rs]     => calc(LeadingZeros, rd_twice, rs, 0);
    0x7000_0021 "clo"    [rd_twice rs]     => calc(LeadingOnes, rd_twice, rs, 0);
}
.only_if(from_release1);

pub(super) const RELEASE2_CALCULATIONS: Group = rows! {
    0x0020_0002 "ror"    [rd rt shift]     => calc(RotateRight, rd, rt, shift);
    0x0000_0046 "rorv"   [rd rt rs]        => calc(RotateRight, rd, rt, rs);
    0x7c00_00a0 "wsbh"   [rd rt]           => calc(SwapBytesInHalves, rd, rt, 0);
    0x7c00_0420 "seb"    [rd rt]           => calc(SignExtend, rd, rt, 8);
    0x7c00_0620 "seh"    [rd rt]           => calc(SignExtend, rd, rt, 16);
    0x7c00_0000 "ext"    [rt rs lowest extent]  => calc(Extract, rt, rs, mask(lowest, lowest + extent)?);
    0x7c00_0004 "ins"    [rt rs lowest highest] =>
        Op::Other(Other::Insert { dst: rt, src: rs, mask: mask(lowest, highest)? });
}
.only_if(from_release2);

pub(super) const ACCESSES: Group = rows! {
    0x8000_0000 "lb"     [rt imm base]     => load(signed_byte(rt), base, imm);
    0x8400_0000 "lh"     [rt imm base]     => load(signed_half(rt), base, imm);
    0x8800_0000 "lwl"    [rt imm base]     => load(Left(rt), base, imm);
    0x8c00_0000 "lw"     [rt imm base]     => load(Word(rt), base, imm);
    0x9000_0000 "lbu"    [rt imm base]     => load(byte(rt), base, imm);
    0x9400_0000 "lhu"    [rt imm base]     => load(half(rt), base, imm);
    0x9800_0000 "lwr"    [rt imm base]     => load(Right(rt), base, imm);
    0xa000_0000 "sb"     [rt imm base]     => store(byte(rt), base, imm);
    0xa400_0000 "sh"     [rt imm base]     => store(half(rt), base, imm);
    0xa800_0000 "swl"    [rt imm base]     => store(Left(rt), base, imm);
    0xac00_0000 "sw"     [rt imm base]     => store(Word(rt), base, imm);
    0xb800_0000 "swr"    [rt imm base]     => store(Right(rt), base, imm);
};

pub(super) const LINKED_ACCESSES: Group = rows! {
    0xc000_0000 "ll"     [rt imm base]     => Op::LoadLinked { dst: rt, address: at(base, imm) };
    0xe000_0000 "sc"     [rt imm base]     =>
        Op::StoreConditional { src: rt, address: at(base, imm), status: rt, success: 1 };
}
.only_if(from_mips2);

pub(super) const JUMPS: Group = rows! {
    0x1000_0000 "b"      [near]            => branch(Always, near);
    0x1000_0000 "beqz"   [rs near]         => branch(when(Eq, rs, ZERO), near);
    0x1000_0000 "beq"    [rs rt near]      => branch(when(Eq, rs, rt), near);
    0x1400_0000 "bnez"   [rs near]         => branch(when(Ne, rs, ZERO), near);
    0x1400_0000 "bne"    [rs rt near]      => branch(when(Ne, rs, rt), near);
    0x1800_0000 "blez"   [rs near]         => branch(when(Le, rs, ZERO), near);
    0x1c00_0000 "bgtz"   [rs near]         => branch(when(Gt, rs, ZERO), near);
    0x0400_0000 "bltz"   [rs near]         => branch(when(Lt, rs, ZERO), near);
    0x0401_0000 "b"      [near]            => branch(Always, near);
    0x0401_0000 "bgez"   [rs near]         => branch(when(Ge, rs, ZERO), near);
    0x0411_0000 "bal"    [near]            => jump(RA, near);
    0x0411_0000 "bgezal" [rs near]         => branch_and_link(RA, when(Ge, rs, ZERO), near);
    0x0410_0000 "bltzal" [rs near]         => branch_and_link(RA, when(Lt, rs, ZERO), near);
    0x0800_0000 "j"      [far]             => jump(ZERO, far);
    0x0c00_0000 "jal"    [far]             => jump(RA, far);
    0x0000_0008 "jr"     [rs]              => jump_through(ZERO, rs, 0);
    0x0000_f809 "jalr"   [rs]              => jump_through(RA, rs, 0);
    0x0000_0009 "jalr"   [rd rs]           => jump_through(rd, rs, 0);
    // The encoder never comes to these.
    0x0000_0408 "jr.hb"  [rs]              => jump_through(ZERO, rs, 0);
    0x0000_fc09 "jalr.hb" [rs]             => jump_through(RA, rs, 0);
    0x0000_0409 "jalr.hb" [rd rs]          => jump_through(rd, rs, 0);
    // It goes on in MIPS16 or microMIPS.
    0x7400_0000 "jalx"   [far]             => None;
}
.delayed(Delay::Always);

pub(super) const LIKELY_BRANCHES: Group = rows! {
    0x5000_0000 "beqzl"  [rs near]         => branch(when(Eq, rs, ZERO), near);
    0x5000_0000 "beql"   [rs rt near]      => branch(when(Eq, rs, rt), near);
    0x5400_0000 "bnezl"  [rs near]         => branch(when(Ne, rs, ZERO), near);
    0x5400_0000 "bnel"   [rs rt near]      => branch(when(Ne, rs, rt), near);
    0x5800_0000 "blezl"  [rs near]         => branch(when(Le, rs, ZERO), near);
    0x5c00_0000 "bgtzl"  [rs near]         => branch(when(Gt, rs, ZERO), near);
    0x0402_0000 "bltzl"  [rs near]         => branch(when(Lt, rs, ZERO), near);
    0x0403_0000 "bgezl"  [rs near]         => branch(when(Ge, rs, ZERO), near);
    0x0412_0000 "bltzall" [rs near]        => branch_and_link(RA, when(Lt, rs, ZERO), near);
    0x0413_0000 "bgezall" [rs near]        => branch_and_link(RA, when(Ge, rs, ZERO), near);
}
.delayed(Delay::IfTaken)
.only_if(from_mips2);

/// The bits from `lowest` to `highest`, if they lie in a word.
fn mask(lowest: u32, highest: u32) -> Option<u32> {
    (lowest <= highest && highest < 32).then(|| u32::MAX >> (31 - highest) & u32::MAX << lowest)
}
