//! The `ilp32` calling conventions.

use crate::abi::GENERIC_SERVICES;
use crate::{Abi, Reg, RegSet, Service, SystemCallAbi};

pub(super) const RA: Reg = Reg(1);
pub(super) const SP: Reg = Reg(2);
const GP: Reg = Reg(3);
const TP: Reg = Reg(4);
const T0: Reg = Reg(5);
const STATIC_CHAIN: Reg = Reg(7);
const A0: Reg = Reg(10);
const A1: Reg = Reg(11);
const A7: Reg = Reg(17);
const PAST_X15: RegSet = RegSet::span(Reg(16), Reg(31));

const ARGUMENTS: &[Reg] = &[A0, A1, Reg(12), Reg(13), Reg(14), Reg(15), Reg(16), A7];

pub(super) const ILP32: Abi = Abi {
    stack: SP,
    link: RA,
    global: Some(GP),
    thread: TP,
    callee_address: None,
    arguments: ARGUMENTS,
    inputs: RegSet::of(ARGUMENTS).with(STATIC_CHAIN),
    results: &[A0, A1],
    outputs: RegSet::span(A0, A1),
    preserved: saved(Reg(0)).union(RegSet::of(&[Reg::ZERO, SP, GP, TP])),
    reserved: RegSet::of(&[GP, TP]),
    home_area: 0,
    variadic_area: 32,
    stack_alignment: 16,
    system_call: SystemCallAbi {
        number: A7,
        arguments: ARGUMENTS.split_at(6).0,
        result: A0,
        failed: None,
        clobbered: RegSet::of(&[A0]),
        unknown_call: 38,
        map_anonymous: 0x20,
        services: GENERIC_SERVICES,
    },
};

/// A single is passed with its box, but only its own word is sure to be preserved.
pub(super) const ILP32F: Abi = Abi {
    inputs: ILP32.inputs.union(floats(10, 17)),
    outputs: ILP32.outputs.union(floats(10, 11)),
    preserved: ILP32.preserved.union(saved(Reg::float(0))),
    ..ILP32
};

pub(super) const ILP32D: Abi = Abi { preserved: ILP32F.preserved.union(saved(Reg::float_upper(0))), ..ILP32F };

/// The registers past `x15` are reserved, since the processor may lack them. Linux's number goes in `t0`, as for qemu.
pub(super) const ILP32E: Abi = Abi {
    arguments: ARGUMENTS.split_at(6).0,
    inputs: ILP32.inputs.minus(PAST_X15),
    preserved: ILP32.preserved.minus(PAST_X15),
    reserved: ILP32.reserved.union(PAST_X15),
    variadic_area: 24,
    stack_alignment: 4,
    system_call: SystemCallAbi { number: T0, ..ILP32.system_call },
    ..ILP32
};

pub(super) const RARS: Abi = Abi {
    stack_alignment: 4,
    system_call: SystemCallAbi {
        clobbered: RegSet::span(A0, A1).union(floats(10, 10)),
        services: &[
            (8, Service::ReadLine),
            (9, Service::Allocate),
            (10, Service::Exit),
            (63, Service::Read),
            (93, Service::Exit),
        ],
        ..ILP32.system_call
    },
    ..ILP32D
};

/// The twelve callee-saved registers of the file that starts at `first`.
const fn saved(Reg(first): Reg) -> RegSet {
    RegSet::span(Reg(first + 8), Reg(first + 9)).union(RegSet::span(Reg(first + 18), Reg(first + 27)))
}

const fn floats(first: u8, last: u8) -> RegSet {
    RegSet::span(Reg::float(first), Reg::float(last))
        .union(RegSet::span(Reg::float_upper(first), Reg::float_upper(last)))
}
