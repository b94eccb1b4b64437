//! ORBIS32. [`COPIES_AND_CONSTANTS`] and `l.cmov` are the only instructions that are no calculation.

use super::abi::LINK;
use super::{fields, optional};
use crate::Alu::*;
use crate::Compare::{Eq, Ne};
use crate::Data::Word;
use crate::meaning::*;
use crate::table::{Group, rows};
use crate::{Accumulate, Alu, Delay, Op, Operand, Other, Overflow, Reg};

pub(super) const COPIES_AND_CONSTANTS: Group = rows! {
    0x1500_0000 "l.nop"   [no_bits]           => Op::Nop;
    0x1800_0000 "l.movhi" [r0 no_bits]        => Op::Nop;
    0xa400_0000 "l.andi"  [r0 ra no_bits]     => Op::Nop;
    0xa800_0000 "l.ori"   [r0 r0 no_bits]     => Op::Nop;
    0x9c00_0000 "l.addi"  [r0 r0 no_imm]      => Op::Nop, overflow: carrying(Add, ZERO, 0);
    0xe000_0004 "l.or"    [r0 r0 r0]          => Op::Nop;
    0xe000_0005 "l.xor"   [r0 r0 r0]          => Op::Nop;
    0x1800_0000 "l.movhi" [rd upper]          => constant(rd, upper);
    0xa800_0000 "l.ori"   [rd r0 bits]        => constant(rd, bits);
    0xac00_0000 "l.xori"  [rd r0 imm]         => constant(rd, imm);
    0x9c00_0000 "l.addi"  [rd r0 imm]         => constant(rd, imm), overflow: carrying(Add, ZERO, imm);
    0xa800_0000 "l.ori"   [rd ra no_bits]     => copy(rd, ra);
    0xe000_0004 "l.or"    [rd ra rb]          => if ra == rb { copy(rd, ra) } else { calc_or_copy(Or, rd, ra, rb) };
};

pub(super) const CALCULATIONS: Group = rows! {
    0x9c00_0000 "l.addi"  [rd ra imm]         => calc(Add, rd, ra, imm), overflow: carrying(Add, ra, imm);
    0xe000_0000 "l.add"   [rd ra rb]          => calc(Add, rd, ra, rb), overflow: carrying(Add, ra, rb);
    0xe000_0002 "l.sub"   [rd ra rb]          => calc(Sub, rd, ra, rb), overflow: carrying(Sub, ra, rb);
    0xa000_0000 "l.addic" [rd ra imm]         =>
        Op::Other(Other::AddWithCarry { dst: rd, left: ra, right: imm.into() });
    0xe000_0001 "l.addc"  [rd ra rb]          => Op::Other(Other::AddWithCarry { dst: rd, left: ra, right: rb.into() });
    0xa400_0000 "l.andi"  [rd ra bits]        => calc(And, rd, ra, bits);
    0xa800_0000 "l.ori"   [rd ra bits]        => calc(Or, rd, ra, bits);
    0xac00_0000 "l.xori"  [rd ra imm]         => calc(Xor, rd, ra, imm);
    0xe000_0003 "l.and"   [rd ra rb]          => calc(And, rd, ra, rb);
    0xe000_0005 "l.xor"   [rd ra rb]          => calc(Xor, rd, ra, rb);
    0xb800_0000 "l.slli"  [rd ra shift]       => calc(ShiftLeft, rd, ra, shift);
    0xb800_0040 "l.srli"  [rd ra shift]       => calc(ShiftRight, rd, ra, shift);
    0xb800_0080 "l.srai"  [rd ra shift]       => calc(ShiftRightSigned, rd, ra, shift);
    0xe000_0008 "l.sll"   [rd ra rb]          => calc(ShiftLeft, rd, ra, rb);
    0xe000_0048 "l.srl"   [rd ra rb]          => calc(ShiftRight, rd, ra, rb);
    0xe000_0088 "l.sra"   [rd ra rb]          => calc(ShiftRightSigned, rd, ra, rb);
    0xe400_0000 "l.sf{}"  [relation ra rb]    => calc(Set(relation), Reg::FLAG, ra, rb);
    0xe000_0306 "l.mul"   [rd ra rb]          => calc(Mul, rd, ra, rb);
    0xe000_030b "l.mulu"  [rd ra rb]          => calc(Mul, rd, ra, rb), overflow: carrying(Mul, ra, rb);
    0xe000_0309 "l.div"   [rd ra rb]          => calc(Div, rd, ra, rb);
    0xe000_030a "l.divu"  [rd ra rb]          => calc(DivUnsigned, rd, ra, rb), overflow: carrying(DivUnsigned, ra, rb);
};

pub(super) const ACCESSES: Group = rows! {
    0x8400_0000 "l.lwz"   [rd imm base]       => load(Word(rd), base, imm);
    0x8800_0000 "l.lws"   [rd imm base]       => load(Word(rd), base, imm);
    0x8c00_0000 "l.lbz"   [rd imm base]       => load(byte(rd), base, imm);
    0x9000_0000 "l.lbs"   [rd imm base]       => load(signed_byte(rd), base, imm);
    0x9400_0000 "l.lhz"   [rd imm base]       => load(half(rd), base, imm);
    0x9800_0000 "l.lhs"   [rd imm base]       => load(signed_half(rd), base, imm);
    0xd400_0000 "l.sw"    [store_imm base rb] => store(Word(rb), base, store_imm);
    0xd800_0000 "l.sb"    [store_imm base rb] => store(byte(rb), base, store_imm);
    0xdc00_0000 "l.sh"    [store_imm base rb] => store(half(rb), base, store_imm);
};

pub(super) const JUMPS: Group = rows! {
    0x0000_0000 "l.j"     [target]            => jump(ZERO, target);
    0x0400_0000 "l.jal"   [target]            => jump(LINK, target);
    0x0c00_0000 "l.bnf"   [target]            => branch(when(Eq, Reg::FLAG, ZERO), target);
    0x1000_0000 "l.bf"    [target]            => branch(when(Ne, Reg::FLAG, ZERO), target);
    0x4400_0000 "l.jr"    [rb]                => jump_through(ZERO, rb, 0);
    // A call through the link register is not allowed.
    0x4800_0000 "l.jalr"  [rb]                => (rb != LINK).then(|| jump_through(LINK, rb, 0));
}
.delayed(Delay::Always);

pub(super) const OPTIONAL: Group = rows! {
    0xe000_000e "l.cmov"  [rd ra rb]          => select(rd, when(Ne, Reg::FLAG, ZERO), ra, rb);
    0x0800_0000 "l.adrp"  [rd page page_top]  => calc(Add, rd, ZERO, page);
    0xbc00_0000 "l.sf{}i" [relation ra imm]   => calc(Set(relation), Reg::FLAG, ra, imm);
    0xb000_0000 "l.muli"  [rd ra imm]         => calc(Mul, rd, ra, imm);
    0xb800_00c0 "l.rori"  [rd ra shift]       => calc(RotateRight, rd, ra, shift);
    0xe000_00c8 "l.ror"   [rd ra rb]          => calc(RotateRight, rd, ra, rb);
    0xe000_000c "l.exths" [rd ra]             => calc(SignExtend, rd, ra, 16);
    0xe000_004c "l.extbs" [rd ra]             => calc(SignExtend, rd, ra, 8);
    0xe000_008c "l.exthz" [rd ra]             => calc(Extract, rd, ra, 0xffff);
    0xe000_00cc "l.extbz" [rd ra]             => calc(Extract, rd, ra, 0xff);
    0xe000_000d "l.extws" [rd ra]             => calc(SignExtend, rd, ra, 32);
    0xe000_004d "l.extwz" [rd ra]             => calc(Extract, rd, ra, u32::MAX);
    0xe000_000f "l.ff1"   [rd ra unused]      => Op::Other(Other::FindOne { dst: rd, src: ra, highest: false });
    0xe000_010f "l.fl1"   [rd ra unused]      => Op::Other(Other::FindOne { dst: rd, src: ra, highest: true });
    0xe000_0307 "l.muld"  [ra rb]             => multiply(Accumulate::Replace, ra, rb);
    0xe000_030d "l.muldu" [ra rb]             => multiply_unsigned(Accumulate::Replace, ra, rb);
    0x4c00_0000 "l.maci"  [ra imm]            => multiply(Accumulate::Add, ra, imm);
    0xc400_0001 "l.mac"   [ra rb]             => multiply(Accumulate::Add, ra, rb);
    0xc400_0002 "l.msb"   [ra rb]             => multiply(Accumulate::Subtract, ra, rb);
    0xc400_0003 "l.macu"  [ra rb]             => multiply_unsigned(Accumulate::Add, ra, rb);
    0xc400_0004 "l.msbu"  [ra rb]             => multiply_unsigned(Accumulate::Subtract, ra, rb);
    0x1801_0000 "l.macrc" [rd]                => Op::Other(Other::TakeAccumulator { dst: rd });
    0x6c00_0000 "l.lwa"   [rd imm base]       => Op::LoadLinked { dst: rd, address: at(base, imm) };
    0xcc00_0000 "l.swa"   [store_imm base rb] =>
        Op::StoreConditional { src: rb, address: at(base, store_imm), status: Reg::FLAG, success: 1 };
}
.only_if(optional);

fn carrying(alu: Alu, left: Reg, right: impl Into<Operand>) -> Overflow {
    Overflow { traps: false, ..trapping(alu, left, right) }
}
