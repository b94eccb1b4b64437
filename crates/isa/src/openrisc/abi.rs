//! The OpenRISC calling convention.

use crate::abi::GENERIC_SERVICES;
use crate::{Abi, Reg, RegSet, SystemCallAbi};

const SP: Reg = Reg(1);
pub(super) const LINK: Reg = Reg(9);
const THREAD: Reg = Reg(10);
/// Also the static chain.
const RESULT: Reg = Reg(11);

const ARGUMENTS: &[Reg] = &[Reg(3), Reg(4), Reg(5), Reg(6), Reg(7), Reg(8)];
const SAVED: RegSet = RegSet::of(&[Reg(14), Reg(16), Reg(18), Reg(20), Reg(22), Reg(24), Reg(26), Reg(28), Reg(30)]);

pub(crate) static ABI: Abi = Abi {
    stack: SP,
    link: LINK,
    global: None,
    thread: THREAD,
    callee_address: None,
    arguments: ARGUMENTS,
    inputs: RegSet::of(ARGUMENTS).with(RESULT),
    results: &[RESULT, Reg(12)],
    outputs: RegSet::span(RESULT, Reg(12)),
    preserved: SAVED.union(RegSet::of(&[Reg::ZERO, SP, Reg(2), THREAD])),
    reserved: RegSet::of(&[THREAD]),
    home_area: 0,
    variadic_area: 0,
    stack_alignment: 4,
    system_call: SystemCallAbi {
        number: RESULT,
        arguments: ARGUMENTS,
        result: RESULT,
        failed: None,
        clobbered: RegSet::span(RESULT, Reg(31)).minus(SAVED).with(Reg::FLAG).with(Reg::CARRY),
        unknown_call: 38,
        map_anonymous: 0x20,
        services: GENERIC_SERVICES,
    },
};
