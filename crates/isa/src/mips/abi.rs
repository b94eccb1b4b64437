//! The o32 calling convention.

use crate::{Abi, Reg, RegSet, Service, SystemCallAbi};

const V0: Reg = Reg(2);
const V1: Reg = Reg(3);
const A3: Reg = Reg(7);
const STATIC_CHAIN: Reg = Reg(15);
const T9: Reg = Reg(25);
const SP: Reg = Reg(29);
pub(super) const RA: Reg = Reg(31);

const ARGUMENTS: &[Reg] = &[Reg(4), Reg(5), Reg(6), A3];
const INPUTS: RegSet = RegSet::of(ARGUMENTS).with(STATIC_CHAIN);
/// `gp` is not among them: position-independent code reloads it after each call.
const PRESERVED: RegSet = RegSet::span(Reg(16), Reg(23)).union(RegSet::of(&[Reg::ZERO, SP, Reg(30), Reg::THREAD]));

pub(super) const O32: Abi = Abi {
    stack: SP,
    link: RA,
    global: Some(Reg(28)),
    thread: Reg::THREAD,
    callee_address: Some(T9),
    arguments: ARGUMENTS,
    inputs: INPUTS.union(RegSet::span(Reg::float(12), Reg::float(15))),
    results: &[V0, V1],
    outputs: RegSet::span(V0, V1).union(RegSet::span(Reg::float(0), Reg::float(3))),
    preserved: PRESERVED.union(RegSet::span(Reg::float(20), Reg::float(31))),
    reserved: RegSet::of(&[Reg(26), Reg(27), Reg::THREAD]),
    home_area: 16,
    variadic_area: 0,
    stack_alignment: 8,
    system_call: SystemCallAbi {
        number: V0,
        arguments: ARGUMENTS,
        result: V0,
        failed: Some(A3),
        clobbered: RegSet::span(A3, Reg(15)).union(RegSet::of(&[Reg(1), V0, V1, Reg(24), T9, Reg::HI, Reg::LO])),
        unknown_call: 89,
        map_anonymous: 0x800,
        services: &[
            (4001, Service::Exit),
            (4003, Service::Read),
            (4004, Service::Write),
            (4045, Service::Break),
            (4090, Service::Map),
            (4091, Service::Unmap),
            (4146, Service::WriteVector),
            (4210, Service::Map),
            (4246, Service::Exit),
            (4283, Service::SetThreadArea),
        ],
    },
};

pub(super) const O32_FP64: Abi = Abi {
    inputs: INPUTS.union(wide(&[12, 14])),
    outputs: RegSet::span(V0, V1).union(wide(&[0, 2])),
    preserved: PRESERVED.union(wide(&[20, 22, 24, 26, 28, 30])),
    ..O32
};

pub(super) const SIMULATED: Abi = Abi {
    callee_address: None,
    home_area: 0,
    stack_alignment: 4,
    system_call: SystemCallAbi {
        failed: None,
        clobbered: RegSet::of(&[V0, Reg(4), Reg(5), Reg::float(0), Reg::float(1)]),
        services: &[
            (8, Service::ReadLine),
            (9, Service::Allocate),
            (10, Service::Exit),
            (14, Service::Read),
            (17, Service::Exit),
        ],
        ..O32.system_call
    },
    ..O32
};

/// Both words of each of these floating-point registers.
const fn wide(numbers: &[u8]) -> RegSet {
    match numbers {
        [] => RegSet::EMPTY,
        [first, rest @ ..] => wide(rest).with(Reg::float(*first)).with(Reg::float_upper(*first)),
    }
}
