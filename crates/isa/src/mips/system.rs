//! The traps, hints, and privileged instructions of MIPS, and those of coprocessor 2.

use super::{fields, from_mips2, from_release1, from_release2};
use crate::Compare::*;
use crate::Condition::Always;
use crate::StatusChange::{Clear, Keep, Replace, Set};
use crate::control::Roles;
use crate::meaning::{self, *};
use crate::table::{Group, rows};
use crate::{Op, Other, Reg, Role, Semihosting, TrapKind};

pub(super) const EXCEPTIONS: Group = rows! {
    0x0000_000c "syscall" [code]                 => Op::SystemCall;
    0x0000_000d "break"   []                     => Op::Trap(Always);
    0x0000_000d "break"   [break_code trap_code] => Op::Trap(Always);
    // A call to the debugger (semihosting), after which the program goes on.
    0x7000_007f "sdbbp 0x1" []                   => None;
    0x7000_003f "sdbbp"   [code]                 => Op::Trap(Always);
};

pub(super) const TRAPS: Group = rows! {
    0x0000_0030 "tge"     [rs rt trap_code]      => Op::Trap(when(Ge, rs, rt));
    0x0000_0031 "tgeu"    [rs rt trap_code]      => Op::Trap(when(GeUnsigned, rs, rt));
    0x0000_0032 "tlt"     [rs rt trap_code]      => Op::Trap(when(Lt, rs, rt));
    0x0000_0033 "tltu"    [rs rt trap_code]      => Op::Trap(when(LtUnsigned, rs, rt));
    0x0000_0034 "teq"     [rs rt trap_code]      => Op::Trap(when(Eq, rs, rt));
    0x0000_0036 "tne"     [rs rt trap_code]      => Op::Trap(when(Ne, rs, rt));
    0x0408_0000 "tgei"    [rs imm]               => Op::Trap(when(Ge, rs, imm));
    0x0409_0000 "tgeiu"   [rs imm]               => Op::Trap(when(GeUnsigned, rs, imm));
    0x040a_0000 "tlti"    [rs imm]               => Op::Trap(when(Lt, rs, imm));
    0x040b_0000 "tltiu"   [rs imm]               => Op::Trap(when(LtUnsigned, rs, imm));
    0x040c_0000 "teqi"    [rs imm]               => Op::Trap(when(Eq, rs, imm));
    0x040e_0000 "tnei"    [rs imm]               => Op::Trap(when(Ne, rs, imm));
}
.only_if(from_mips2);

pub(super) const HINTS: Group = rows! {
    0x0000_000f "sync"    [barrier]              => Op::Nop;
    0xcc00_0000 "pref"    [hint imm base]        => Op::Nop;
    0x4c00_000f "prefx"   [indexed_hint rt base] => Op::Nop;
};

pub(super) const HARDWARE_REGISTERS: Group = rows! {
    0x7c00_003b "rdhwr"   [rt control]           =>
        if control == 29 { copy(rt, Reg::THREAD) } else { read_hardware(rt, control) };
}
.only_if(from_release2);

pub(super) const CONTROL: Group = rows! {
    0x4000_0000 "mfc0"    [rt control bank]      => meaning::control(rt, number(control, bank), Keep, ZERO);
    0x4080_0000 "mtc0"    [rt control bank]      => meaning::control(ZERO, number(control, bank), Replace, rt);
}
.only_if(|word| fields::bank.field.number(word) == 0 || from_release1(word));

pub(super) const RELEASE1_CONTROL: Group = rows! {
    0x4200_0020 "wait"    [wait_code]            => Op::Other(Other::Wait);
    0x4200_0018 "eret"    []                     => Op::ExceptionReturn;
    0x4200_001f "deret"   []                     => Op::ExceptionReturn;
}
.only_if(from_release1);

pub(super) const RELEASE2_CONTROL: Group = rows! {
    0x4160_6000 "di"      [rt_or_none]           => control(rt_or_none, STATUS, Clear, 1);
    0x4160_6020 "ei"      [rt_or_none]           => control(rt_or_none, STATUS, Set, 1);
    0x041f_0000 "synci"   [imm base]             => sync_code(base, imm);
}
.only_if(from_release2);

pub(super) const PRIVILEGED: Group = rows! {
    0x4140_0000 "rdpgpr"  [rd rt]                => privileged(rd, rt, ZERO);
    // The previous register set may be the current one.
    0x41c0_0000 "wrpgpr"  [rd rt]                => privileged(rd, rt, rd);
    0x4200_0001 "tlbr"    []                     => privileged(ZERO, ZERO, ZERO);
    0x4200_0002 "tlbwi"   []                     => privileged(ZERO, ZERO, ZERO);
    0x4200_0006 "tlbwr"   []                     => privileged(ZERO, ZERO, ZERO);
    0x4200_0008 "tlbp"    []                     => privileged(ZERO, ZERO, ZERO);
    0x4200_0010 "rfe"     []                     => privileged(ZERO, ZERO, ZERO);
    0xbc00_0000 "cache"   [hint imm base]        => privileged(ZERO, base, ZERO);
};

/// Each chip defines this coprocessor for itself, so its branches and accesses have a name and no meaning.
pub(super) const COPROCESSOR2: Group = rows! {
    0x4800_0000 "mfc2"    [rt control bank]      => privileged(rt, ZERO, ZERO);
    0x4840_0000 "cfc2"    [rt control]           => privileged(rt, ZERO, ZERO);
    0x4860_0000 "mfhc2"   [rt control bank]      => privileged(rt, ZERO, ZERO);
    0x4880_0000 "mtc2"    [rt control bank]      => privileged(ZERO, rt, ZERO);
    0x48c0_0000 "ctc2"    [rt control]           => privileged(ZERO, rt, ZERO);
    0x48e0_0000 "mthc2"   [rt control bank]      => privileged(ZERO, rt, ZERO);
    0x4860_0000 "mfhc2"   [rt bits]              => privileged(rt, ZERO, ZERO);
    0x48e0_0000 "mthc2"   [rt bits]              => privileged(ZERO, rt, ZERO);
    0x4a00_0000 "c2"      [command]              => privileged(ZERO, ZERO, ZERO);
    0x4900_0000 "bc2{}"   [truth cc2 near]       => None;
    0x4902_0000 "bc2{}l"  [truth cc2 near]       => None;
    0xc800_0000 "lwc2"    [control_rt imm base]  => None;
    0xd800_0000 "ldc2"    [control_rt imm base]  => None;
    0xe800_0000 "swc2"    [control_rt imm base]  => None;
    0xf800_0000 "sdc2"    [control_rt imm base]  => None;
};

const fn number(register: u32, select: u32) -> u32 {
    8 * register + select
}

const STATUS: u32 = number(12, 0);
const EPC: u32 = number(14, 0);
const DEBUG_EPC: u32 = number(24, 0);
const ERROR_EPC: u32 = number(30, 0);

pub(super) const ROLES: Roles = &[
    (number(15, 1)..=number(15, 1), Role::TrapVector),
    (EPC..=EPC, Role::TrapReturn),
    (ERROR_EPC..=ERROR_EPC, Role::TrapReturn),
    (DEBUG_EPC..=DEBUG_EPC, Role::TrapReturn),
    (number(31, 2)..=number(31, 7), Role::Scratch),
    (STATUS..=STATUS, Role::Status),
    (number(13, 0)..=number(13, 0), Role::Cause),
    // IntCtl, SRSCtl and SRSMap; UserLocal, which is the thread pointer.
    (number(12, 1)..=number(12, 3), Role::Redirecting),
    (number(4, 2)..=number(4, 2), Role::Redirecting),
];

/// `eret` uses `ErrorEPC` while the status has its bit `ERL` set, as it has after a reset.
pub(crate) fn return_registers(bits: u32) -> &'static [u32] {
    match bits {
        0x4200_0018 => &[EPC, ERROR_EPC],
        0x4200_001f => &[DEBUG_EPC],
        _ => &[],
    }
}

/// `sdbbp 1`, by the Unified Hosting Interface.
pub(crate) fn semihosting(bits: u32) -> Option<Semihosting> {
    (bits == 0x7000_007f).then_some(Semihosting {
        size: 4,
        reads: &[Reg(25), Reg(4), Reg(5), Reg(6), Reg(7)],
        writes: &[Reg(2), Reg(3)],
    })
}

/// The codes 6 and 7 stand for an overflow and a division by zero. An assembler puts that of `break` in its upper half.
pub(crate) fn trap_kind(bits: u32) -> TrapKind {
    let code = match bits & 0xfc00_003f {
        0x0d if bits >> 6 & 0x3ff == 0 => bits >> 16 & 0x3ff,
        0x0d => bits >> 6,
        0x30..=0x36 => bits >> 6 & 0x3ff,
        _ => 0,
    };
    if matches!(code, 6 | 7) { TrapKind::Arithmetic } else { TrapKind::Breakpoint }
}
