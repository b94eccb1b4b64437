//! The traps, barriers, control registers and privileged instructions of RISC-V.

use super::{extensions, fields};
use crate::Condition::Always;
use crate::StatusChange::{self, Clear, Replace, Set};
use crate::meaning::*;
use crate::table::{Group, rows};
use crate::{Op, Operand, Reg, StatusPart};

pub(super) const FLOAT_STATUS: Group = rows! {
    0x0000_2073 "csrr"       [rd status]         => change_status(rd, status, Set, ZERO.into());
    0x0000_1073 "csrrw"      [rd status rs1]     => change_status(rd, status, Replace, rs1.into());
    0x0000_2073 "csrrs"      [rd status rs1]     => change_status(rd, status, Set, rs1.into());
    0x0000_3073 "csrrc"      [rd status rs1]     => change_status(rd, status, Clear, rs1.into());
    0x0000_5073 "csrrwi"     [rd status csr_imm] => change_status(rd, status, Replace, csr_imm.into());
    0x0000_6073 "csrrsi"     [rd status csr_imm] => change_status(rd, status, Set, csr_imm.into());
    0x0000_7073 "csrrci"     [rd status csr_imm] => change_status(rd, status, Clear, csr_imm.into());
}
.only_if(|word| extensions(word).single);

pub(super) const SYSTEM: Group = rows! {
    0x0000_0073 "ecall"      []                  => Op::SystemCall;
    0x0010_0073 "ebreak"     []                  => Op::Trap(Always);
    0xc000_1073 "unimp"      []                  => Op::Trap(Always);
    0x0ff0_000f "fence"      []                  => Op::Nop;
    0x0000_000f "fence"      [before after]      => Op::Nop;
    0x8330_000f "fence.tso"  []                  => Op::Nop;
    0x0000_100f "fence.i"    []                  => Op::Nop;
    0x1020_0073 "sret"       []                  => Op::ExceptionReturn;
    0x3020_0073 "mret"       []                  => Op::ExceptionReturn;
    0x7b20_0073 "dret"       []                  => Op::ExceptionReturn;
    0x1050_0073 "wfi"        []                  => privileged(ZERO, ZERO, ZERO);
    0x1200_0073 "sfence.vma" [rs1 rs2]           => privileged(ZERO, rs1, rs2);
    0x0000_2073 "csrr"       [rd csr]            => change(rd, csr, Set, ZERO.into());
    0x0000_1073 "csrw"       [csr rs1]           => change(ZERO, csr, Replace, rs1.into());
    0x0000_2073 "csrs"       [csr rs1]           => change(ZERO, csr, Set, rs1.into());
    0x0000_3073 "csrc"       [csr rs1]           => change(ZERO, csr, Clear, rs1.into());
    0x0000_5073 "csrwi"      [csr csr_imm]       => change(ZERO, csr, Replace, csr_imm.into());
    0x0000_6073 "csrsi"      [csr csr_imm]       => change(ZERO, csr, Set, csr_imm.into());
    0x0000_7073 "csrci"      [csr csr_imm]       => change(ZERO, csr, Clear, csr_imm.into());
    0x0000_1073 "csrrw"      [rd csr rs1]        => change(rd, csr, Replace, rs1.into());
    0x0000_2073 "csrrs"      [rd csr rs1]        => change(rd, csr, Set, rs1.into());
    0x0000_3073 "csrrc"      [rd csr rs1]        => change(rd, csr, Clear, rs1.into());
    0x0000_5073 "csrrwi"     [rd csr csr_imm]    => change(rd, csr, Replace, csr_imm.into());
    0x0000_6073 "csrrsi"     [rd csr csr_imm]    => change(rd, csr, Set, csr_imm.into());
    0x0000_7073 "csrrci"     [rd csr csr_imm]    => change(rd, csr, Clear, csr_imm.into());
};

fn only_reads(how: StatusChange, src: Operand) -> bool {
    how != Replace && matches!(src, Operand::Reg(ZERO) | Operand::Imm(0))
}

fn change_status(dst: Reg, part: Option<StatusPart>, how: StatusChange, src: Operand) -> Op {
    match part {
        Some(part) if only_reads(how, src) => read_float_status(dst, part),
        Some(part) => float_status(dst, part, how, src),
        None => change(dst, 0, how, src),
    }
}

/// A user program may read the counters, and nothing else.
fn change(dst: Reg, csr: u32, how: StatusChange, src: Operand) -> Op {
    match (csr, src) {
        (0xc00..=0xc1f | 0xc80..=0xc9f, _) if only_reads(how, src) => read_hardware(dst),
        (_, Operand::Reg(src)) => privileged(dst, src, ZERO),
        (_, Operand::Imm(_)) => privileged(dst, ZERO, ZERO),
    }
}
