//! The traps, barriers and special registers of OpenRISC, and its requests to a simulator.

use super::{fields, optional};
use crate::Condition::Always;
use crate::StatusChange::{self, Keep, Replace};
use crate::control::Roles;
use crate::meaning::*;
use crate::table::{Group, rows};
use crate::{Control, Op, Operand, Other, Reg, Role, StatusPart};

pub(super) const FLOAT_STATUS: Group = rows! {
    0xb400_0014 "l.mfspr" [rd r0 fpcsr]       => read_float_status(rd, StatusPart::All);
    0xc000_0014 "l.mtspr" [r0 rb fpcsr]       => float_status(ZERO, StatusPart::All, Replace, rb);
}
.only_if(optional);

pub(super) const SYSTEM: Group = rows! {
    // Linux is called with 1, and takes any number.
    0x2000_0001 "l.sys 0x1" []                => Op::SystemCall;
    0x2000_0000 "l.sys"   [bits]              => Op::SystemCall;
    0x2100_0000 "l.trap"  [bits]              => Op::Trap(Always);
    0x2400_0000 "l.rfe"   []                  => Op::ExceptionReturn;
    0x2200_0000 "l.msync" []                  => Op::Nop;
    0x2280_0000 "l.psync" []                  => Op::Nop;
    0x2300_0000 "l.csync" []                  => Op::Nop;
    0x1500_0000 "l.nop"   [bits]              => simulator(bits);
    0xb400_0000 "l.mfspr" [rd ra bits]        => special(rd, ra, bits, Keep, ZERO.into());
    // The general registers are special ones too.
    0xc000_0000 "l.mtspr" [ra rb split_bits]  =>
        (split_bits >> 5 != 0x20).then(|| special(ZERO, ra, split_bits, Replace, rb.into()));
};

const SR: u32 = 17;
const EPCR: u32 = 32;
pub(crate) const SAVED_STATUS: std::ops::Range<u32> = 64..80;

pub(super) const ROLES: Roles = &[
    (11..=11, Role::TrapVector),
    (EPCR..=EPCR + 15, Role::TrapReturn),
    (SR..=SR, Role::Status),
    // NPC, and the general registers of every context.
    (16..=16, Role::Redirecting),
    (0x400..=0x5ff, Role::Redirecting),
];

pub(crate) fn special(dst: Reg, index: Reg, number: u32, change: StatusChange, src: Operand) -> Op {
    let holds_flags = index != ZERO || number == SR;
    Op::Other(Other::Control(Control { dst, number, index, change, src, holds_flags }))
}

/// or1ksim answers 6 with a count of cycles in two registers, and 7, 10 and 11 with one word.
fn simulator(code: u32) -> Op {
    let results = match code {
        6 => [Reg(11), Reg(12)],
        7 | 10 | 11 => [Reg(11), ZERO],
        _ => [ZERO; 2],
    };
    Op::Other(Other::Simulator { code, argument: Reg(3), results })
}

pub(crate) fn return_registers(bits: u32) -> &'static [u32] {
    if bits == 0x2400_0000 { &[EPCR] } else { &[] }
}
