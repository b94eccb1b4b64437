//! The integer instructions of RISC-V. [`COPIES_AND_CONSTANTS`] has the only full-size ones that are no calculation.

use super::abi::RA;
use super::{add_immediate, extensions, fields};
use crate::Alu::*;
use crate::Compare::*;
use crate::Data::Word;
use crate::meaning::*;
use crate::table::{Group, rows};
use crate::{Combine, Op, Reg};

pub(super) const COPIES_AND_CONSTANTS: Group = rows! {
    0x0000_0013 "nop"    []                   => Op::Nop;
    0x0000_0037 "lui"    [rd upper]           => constant(rd, upper);
    0x0000_0013 "li"     [rd imm]             => add_immediate(rd, ZERO, imm);
    0x0000_0017 "auipc"  [rd upper_from_here] => constant(rd, upper_from_here);
    0x0000_0013 "mv"     [rd rs1]             => add_immediate(rd, rs1, 0);
    0x0000_0013 "addi"   [rd rs1 imm]         => add_immediate(rd, rs1, imm);
    0x0000_0033 "add"    [rd rs1 rs2]         => calc_or_copy(Add, rd, rs1, rs2);
};

pub(super) const CALCULATIONS: Group = rows! {
    0x0000_2013 "slti"   [rd rs1 imm]         => calc(Set(Lt), rd, rs1, imm);
    0x0010_3013 "seqz"   [rd rs1]             => calc(Set(LtUnsigned), rd, rs1, 1);
    0x0000_3013 "sltiu"  [rd rs1 imm]         => calc(Set(LtUnsigned), rd, rs1, imm);
    0xfff0_4013 "not"    [rd rs1]             => calc(Xor, rd, rs1, u32::MAX);
    0x0000_4013 "xori"   [rd rs1 imm]         => calc(Xor, rd, rs1, imm);
    0x0000_6013 "ori"    [rd rs1 imm]         => calc(Or, rd, rs1, imm);
    0x0000_7013 "andi"   [rd rs1 imm]         => calc(And, rd, rs1, imm);
    // It makes the `ebreak` after it a call to the debugger (semihosting), after which the program goes on.
    0x01f0_1013 "slli zero,zero,0x1f" []      => None;
    0x0000_1013 "slli"   [rd rs1 shift]       => calc(ShiftLeft, rd, rs1, shift);
    0x0000_5013 "srli"   [rd rs1 shift]       => calc(ShiftRight, rd, rs1, shift);
    0x4000_5013 "srai"   [rd rs1 shift]       => calc(ShiftRightSigned, rd, rs1, shift);
    0x4000_0033 "neg"    [rd rs2]             => calc(Sub, rd, ZERO, rs2);
    0x4000_0033 "sub"    [rd rs1 rs2]         => calc(Sub, rd, rs1, rs2);
    0x0000_1033 "sll"    [rd rs1 rs2]         => calc(ShiftLeft, rd, rs1, rs2);
    0x0000_2033 "sltz"   [rd rs1]             => calc(Set(Lt), rd, rs1, ZERO);
    0x0000_2033 "sgtz"   [rd rs2]             => calc(Set(Lt), rd, ZERO, rs2);
    0x0000_2033 "slt"    [rd rs1 rs2]         => calc(Set(Lt), rd, rs1, rs2);
    0x0000_3033 "snez"   [rd rs2]             => calc(Set(LtUnsigned), rd, ZERO, rs2);
    0x0000_3033 "sltu"   [rd rs1 rs2]         => calc(Set(LtUnsigned), rd, rs1, rs2);
    0x0000_4033 "xor"    [rd rs1 rs2]         => calc(Xor, rd, rs1, rs2);
    0x0000_5033 "srl"    [rd rs1 rs2]         => calc(ShiftRight, rd, rs1, rs2);
    0x4000_5033 "sra"    [rd rs1 rs2]         => calc(ShiftRightSigned, rd, rs1, rs2);
    0x0000_6033 "or"     [rd rs1 rs2]         => calc(Or, rd, rs1, rs2);
    0x0000_7033 "and"    [rd rs1 rs2]         => calc(And, rd, rs1, rs2);
};

pub(super) const PRODUCTS: Group = rows! {
    0x0200_0033 "mul"    [rd rs1 rs2]         => calc(Mul, rd, rs1, rs2);
    0x0200_1033 "mulh"   [rd rs1 rs2]         => calc(MulHigh, rd, rs1, rs2);
    0x0200_2033 "mulhsu" [rd rs1 rs2]         => calc(MulHighMixed, rd, rs1, rs2);
    0x0200_3033 "mulhu"  [rd rs1 rs2]         => calc(MulHighUnsigned, rd, rs1, rs2);
    0x0200_4033 "div"    [rd rs1 rs2]         => calc(Div, rd, rs1, rs2);
    0x0200_5033 "divu"   [rd rs1 rs2]         => calc(DivUnsigned, rd, rs1, rs2);
    0x0200_6033 "rem"    [rd rs1 rs2]         => calc(Rem, rd, rs1, rs2);
    0x0200_7033 "remu"   [rd rs1 rs2]         => calc(RemUnsigned, rd, rs1, rs2);
}
.only_if(|word| extensions(word).multiply);

pub(super) const ACCESSES: Group = rows! {
    0x0000_0003 "lb"     [rd imm base]        => load(signed_byte(rd), base, imm);
    0x0000_1003 "lh"     [rd imm base]        => load(signed_half(rd), base, imm);
    0x0000_2003 "lw"     [rd imm base]        => load(Word(rd), base, imm);
    0x0000_4003 "lbu"    [rd imm base]        => load(byte(rd), base, imm);
    0x0000_5003 "lhu"    [rd imm base]        => load(half(rd), base, imm);
    0x0000_0023 "sb"     [rs2 store_imm base] => store(byte(rs2), base, store_imm);
    0x0000_1023 "sh"     [rs2 store_imm base] => store(half(rs2), base, store_imm);
    0x0000_2023 "sw"     [rs2 store_imm base] => store(Word(rs2), base, store_imm);
};

pub(super) const ATOMICS: Group = rows! {
    0x1000_202f "lr.w{}"      [ordering rd pointer]     => Op::LoadLinked { dst: rd, address: at(pointer, 0) };
    0x1800_202f "sc.w{}"      [ordering rd rs2 pointer] =>
        Op::StoreConditional { src: rs2, address: at(pointer, 0), status: rd, success: 0 };
    0x0800_202f "amoswap.w{}" [ordering rd rs2 pointer] => atomic(Combine::Swap, rd, rs2, pointer);
    0x0000_202f "amoadd.w{}"  [ordering rd rs2 pointer] => atomic(Combine::Add, rd, rs2, pointer);
    0x2000_202f "amoxor.w{}"  [ordering rd rs2 pointer] => atomic(Combine::Xor, rd, rs2, pointer);
    0x6000_202f "amoand.w{}"  [ordering rd rs2 pointer] => atomic(Combine::And, rd, rs2, pointer);
    0x4000_202f "amoor.w{}"   [ordering rd rs2 pointer] => atomic(Combine::Or, rd, rs2, pointer);
    0x8000_202f "amomin.w{}"  [ordering rd rs2 pointer] => atomic(Combine::Min, rd, rs2, pointer);
    0xa000_202f "amomax.w{}"  [ordering rd rs2 pointer] => atomic(Combine::Max, rd, rs2, pointer);
    0xc000_202f "amominu.w{}" [ordering rd rs2 pointer] => atomic(Combine::MinUnsigned, rd, rs2, pointer);
    0xe000_202f "amomaxu.w{}" [ordering rd rs2 pointer] => atomic(Combine::MaxUnsigned, rd, rs2, pointer);
}
.only_if(|word| extensions(word).atomic);

pub(super) const JUMPS: Group = rows! {
    0x0000_006f "j"      [far]                => jump(ZERO, far);
    0x0000_00ef "jal"    [far]                => jump(RA, far);
    0x0000_006f "jal"    [rd far]             => jump(rd, far);
    0x0000_8067 "ret"    []                   => jump_through(ZERO, RA, 0);
    0x0000_0067 "jr"     [rs1]                => jump_through(ZERO, rs1, 0);
    0x0000_0067 "jr"     [imm base]           => jump_through(ZERO, base, imm);
    0x0000_00e7 "jalr"   [rs1]                => jump_through(RA, rs1, 0);
    0x0000_00e7 "jalr"   [imm base]           => jump_through(RA, base, imm);
    0x0000_0067 "jalr"   [rd rs1]             => jump_through(rd, rs1, 0);
    0x0000_0067 "jalr"   [rd imm base]        => jump_through(rd, base, imm);
    0x0000_0063 "beqz"   [rs1 near]           => branch(when(Eq, rs1, ZERO), near);
    0x0000_0063 "beq"    [rs1 rs2 near]       => branch(when(Eq, rs1, rs2), near);
    0x0000_1063 "bnez"   [rs1 near]           => branch(when(Ne, rs1, ZERO), near);
    0x0000_1063 "bne"    [rs1 rs2 near]       => branch(when(Ne, rs1, rs2), near);
    0x0000_4063 "bltz"   [rs1 near]           => branch(when(Lt, rs1, ZERO), near);
    0x0000_4063 "bgtz"   [rs2 near]           => branch(when(Lt, ZERO, rs2), near);
    0x0000_4063 "blt"    [rs1 rs2 near]       => branch(when(Lt, rs1, rs2), near);
    0x0000_5063 "blez"   [rs2 near]           => branch(when(Ge, ZERO, rs2), near);
    0x0000_5063 "bgez"   [rs1 near]           => branch(when(Ge, rs1, ZERO), near);
    0x0000_5063 "bge"    [rs1 rs2 near]       => branch(when(Ge, rs1, rs2), near);
    0x0000_6063 "bltu"   [rs1 rs2 near]       => branch(when(LtUnsigned, rs1, rs2), near);
    0x0000_7063 "bgeu"   [rs1 rs2 near]       => branch(when(GeUnsigned, rs1, rs2), near);
};

fn atomic(combine: Combine, dst: Reg, src: Reg, base: Reg) -> Op {
    Op::Atomic { dst, src, address: at(base, 0), combine }
}
