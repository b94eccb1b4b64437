//! The C and Zcb extensions of RISC-V. Each instruction has the meaning and the text of the full-size one that it stands for.

use super::abi::RA;
use super::float::boxed;
use super::{Extensions, add_immediate, extensions, fields, has};
use crate::Alu::*;
use crate::Compare::{Eq, Ne};
use crate::Condition::Always;
use crate::Data::Word;
use crate::Op;
use crate::meaning::*;
use crate::table::{Group, rows};

pub(super) const INTEGER: Group = rows! {
    0x9002 "ebreak" []                             => Op::Trap(Always);
    0x0000 "unimp"  []                             => Op::Trap(Always);
    0x0000 "addi"   [second sp frame_offset]       => add_immediate(second, sp, nonzero(frame_offset)?);
    0x4000 "lw"     [second word_offset c_base]    => load(Word(second), c_base, word_offset);
    0xc000 "sw"     [second word_offset c_base]    => store(Word(second), c_base, word_offset);
    0x0001 "nop"    []                             => Op::Nop;
    0x8082 "ret"    []                             => jump_through(ZERO, RA, 0);
    0x8002 "jr"     [rd]                           => (rd != ZERO).then(|| jump_through(ZERO, rd, 0));
    0x8002 "mv"     [rd c_rs2]                     => copy(rd, c_rs2);
    0x0001 "addi"   [rd rd c_imm]                  => add_immediate(rd, rd, c_imm);
    0x2001 "jal"    [c_far]                        => jump(RA, c_far);
    0x4001 "li"     [rd c_imm]                     => constant(rd, c_imm);
    0x6101 "addi"   [sp sp frame_size]             => add_immediate(sp, sp, nonzero(frame_size)?);
    0x6001 "lui"    [rd c_upper]                   => constant(rd, nonzero(c_upper)?);
    0x8001 "srli"   [first first c_shift]          => calc(ShiftRight, first, first, c_shift);
    0x8401 "srai"   [first first c_shift]          => calc(ShiftRightSigned, first, first, c_shift);
    0x8801 "andi"   [first first c_imm]            => calc(And, first, first, c_imm);
    0x8c01 "sub"    [first first second]           => calc(Sub, first, first, second);
    0x8c21 "xor"    [first first second]           => calc(Xor, first, first, second);
    0x8c41 "or"     [first first second]           => calc(Or, first, first, second);
    0x8c61 "and"    [first first second]           => calc(And, first, first, second);
    0xa001 "j"      [c_far]                        => jump(ZERO, c_far);
    0xc001 "beqz"   [first c_near]                 => branch(when(Eq, first, ZERO), c_near);
    0xe001 "bnez"   [first c_near]                 => branch(when(Ne, first, ZERO), c_near);
    0x0002 "slli"   [rd rd c_shift]                => calc(ShiftLeft, rd, rd, c_shift);
    0x4002 "lw"     [rd load_slot sp_base]         => (rd != ZERO).then(|| load(Word(rd), sp_base, load_slot));
    0x9002 "jalr"   [rd]                           => jump_through(RA, rd, 0);
    0x9002 "add"    [rd rd c_rs2]                  => calc_or_copy(Add, rd, rd, c_rs2);
    0xc002 "sw"     [c_rs2 store_slot sp_base]     => store(Word(c_rs2), sp_base, store_slot);
}
.halfwords();

pub(super) const SINGLE: Group = rows! {
    0x6000 "flw"    [f_second word_offset c_base]  => load(boxed(f_second), c_base, word_offset);
    0xe000 "fsw"    [f_second word_offset c_base]  => store(Word(f_second[0]), c_base, word_offset);
    0x6002 "flw"    [fd_pair load_slot sp_base]    => load(boxed(fd_pair), sp_base, load_slot);
    0xe002 "fsw"    [c_fs2 store_slot sp_base]     => store(Word(c_fs2[0]), sp_base, store_slot);
}
.halfwords()
.only_if(|word| extensions(word).single);

pub(super) const DOUBLE: Group = rows! {
    0x2000 "fld"    [f_second double_offset c_base]    => load(doubleword(f_second), c_base, double_offset);
    0xa000 "fsd"    [f_second double_offset c_base]    => store(doubleword(f_second), c_base, double_offset);
    0x2002 "fld"    [fd_pair load_double_slot sp_base] => load(doubleword(fd_pair), sp_base, load_double_slot);
    0xa002 "fsd"    [c_double store_double_slot sp_base] => store(doubleword(c_double), sp_base, store_double_slot);
}
.halfwords()
.only_if(|word| extensions(word).double);

pub(super) const FURTHER: Group = rows! {
    0x8000 "lbu"    [second byte_offset c_base]    => load(byte(second), c_base, byte_offset);
    0x8400 "lhu"    [second half_offset c_base]    => load(half(second), c_base, half_offset);
    0x8440 "lh"     [second half_offset c_base]    => load(signed_half(second), c_base, half_offset);
    0x8800 "sb"     [second byte_offset c_base]    => store(byte(second), c_base, byte_offset);
    0x8c00 "sh"     [second half_offset c_base]    => store(half(second), c_base, half_offset);
    0x9c61 "zext.b" [first first]                  => calc(And, first, first, 0xff);
    0x9c75 "not"    [first first]                  => calc(Xor, first, first, u32::MAX);
}
.halfwords()
.only_if(|word| has(word, Extensions::ZCB));

pub(super) const FURTHER_PRODUCTS: Group = rows! {
    0x9c41 "mul"    [first first second]           => calc(Mul, first, first, second);
}
.halfwords()
.only_if(|word| has(word, Extensions::ZCB) && extensions(word).multiply);

pub(super) const FURTHER_BITS: Group = rows! {
    0x9c65 "sext.b" [first first]                  => calc(SignExtend, first, first, 8);
    0x9c69 "zext.h" [first first]                  => calc(Extract, first, first, 0xffff);
    0x9c6d "sext.h" [first first]                  => calc(SignExtend, first, first, 16);
}
.halfwords()
.only_if(|word| has(word, Extensions::ZCB) && has(word, Extensions::ZBB));

/// With 0, the encoding is reserved.
fn nonzero(number: u32) -> Option<u32> {
    (number != 0).then_some(number)
}
