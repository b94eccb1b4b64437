//! The traps, barriers, control registers and privileged instructions of RISC-V.

use super::{extensions, fields};
use crate::Condition::Always;
use crate::StatusChange::{self, Clear, Keep, Replace, Set};
use crate::control::Roles;
use crate::meaning::*;
use crate::table::{Group, rows};
use crate::{Op, Operand, Other, Reg, Role, Semihosting, StatusPart, TrapKind};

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
    0x0000_100f "fence.i"    []                  => sync_code(ZERO, 0);
    0x3020_0073 "mret"       []                  => Op::ExceptionReturn;
    0x1020_0073 "sret"       []                  => Op::ExceptionReturn;
    0x7b20_0073 "dret"       []                  => Op::ExceptionReturn;
    0x1050_0073 "wfi"        []                  => Op::Other(Other::Wait);
    0x1200_0073 "sfence.vma" [rs1 rs2]           => privileged(ZERO, rs1, rs2);
    0xc000_2073 "csrr"       [rd counter]        => change(rd, counter, Set, ZERO.into());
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
    match csr {
        0xc00..=0xc1f | 0xc80..=0xc9f if only_reads(how, src) => read_hardware(dst, csr),
        _ if only_reads(how, src) => control(dst, csr, Keep, ZERO),
        _ => control(dst, csr, how, src),
    }
}

/// Each is that of machine mode, then of supervisor mode, then of the debugger or an extension.
pub(super) const ROLES: Roles = &[
    (0x305..=0x305, Role::TrapVector),
    (0x105..=0x105, Role::TrapVector),
    (0x205..=0x205, Role::TrapVector),
    (0x341..=0x341, Role::TrapReturn),
    (0x141..=0x141, Role::TrapReturn),
    (0x7b1..=0x7b1, Role::TrapReturn),
    (0x340..=0x340, Role::Scratch),
    (0x140..=0x140, Role::Scratch),
    (0x300..=0x300, Role::Status),
    (0x100..=0x100, Role::Status),
    (0x342..=0x342, Role::Cause),
    (0x142..=0x142, Role::Cause),
    // satp, vsatp and hgatp; the tables of vectors and jumps, mtvt, stvt and jvt.
    (0x180..=0x180, Role::Redirecting),
    (0x280..=0x280, Role::Redirecting),
    (0x680..=0x680, Role::Redirecting),
    (0x307..=0x307, Role::Redirecting),
    (0x107..=0x107, Role::Redirecting),
    (0x017..=0x017, Role::Redirecting),
];

pub(crate) const UNIMP: u32 = 0xc000_1073;

pub(crate) fn return_registers(bits: u32) -> &'static [u32] {
    match bits {
        0x3020_0073 => &[0x341],
        0x1020_0073 => &[0x141],
        0x7b20_0073 => &[0x7b1],
        _ => &[],
    }
}

/// `slli zero,zero,0x1f; ebreak; srai zero,zero,7`.
pub(crate) fn semihosting(bytes: &[u8]) -> Option<Semihosting> {
    let call = [0x01f0_1013u32, 0x0010_0073, 0x4070_5013].map(u32::to_le_bytes);
    bytes.starts_with(call.as_flattened()).then_some(Semihosting {
        size: 12,
        reads: &[Reg(10), Reg(11)],
        writes: &[Reg(10)],
    })
}

pub(crate) fn trap_kind(bits: u32) -> TrapKind {
    if matches!(bits, 0 | UNIMP) { TrapKind::Illegal } else { TrapKind::Breakpoint }
}
