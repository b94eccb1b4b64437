//! What Linux puts on the stack for a signal's handler.

use super::LinuxCall;
use crate::{Isa, Mips, Reg};

/// The layout of a signal's frame. Offsets are in bytes from its start, where the handler's stack pointer points.
///
/// The handler's arguments are the signal, the address of `info` or 0, and the address of `context`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SignalFrame {
    /// Its size.
    pub size: u32,
    /// The bytes below the interrupted stack pointer that it leaves alone.
    pub red_zone: u32,
    /// The alignment of its start.
    pub alignment: u32,
    /// `siginfo_t`.
    pub info: Option<u32>,
    /// `ucontext_t`, or in a frame without `info`, `struct sigcontext`.
    pub context: u32,
    /// The `stack_t` of the alternate stack.
    pub alternate_stack: Option<u32>,
    /// The set of signals that were blocked.
    pub blocked: u32,
    /// The word that says where the program goes on.
    pub pc: u32,
    /// The word of each register.
    pub registers: Vec<(Reg, u32)>,
    /// The registers of one bit, each with its word and its place in that.
    pub flags: &'static [(Reg, u32, u8)],
    /// The call that the handler returns to, which takes the registers back from the frame.
    pub return_call: LinuxCall,
}

impl Isa {
    /// The frame for a handler. Only on MIPS does it depend on whether the handler `wants_info`.
    pub fn signal_frame(self, wants_info: bool) -> SignalFrame {
        match self {
            Isa::Mips(mips) => mips_frame(mips, wants_info),
            Isa::Paper => mips_frame(Mips::BIG, wants_info),
            Isa::RiscV(_) => riscv_frame(),
            Isa::OpenRisc => openrisc_frame(),
        }
    }
}

fn general(first: u32, stride: u32) -> impl Iterator<Item = (Reg, u32)> {
    (1..32).map(move |number| (Reg(number), first + stride * u32::from(number)))
}

fn riscv_frame() -> SignalFrame {
    let float = |number| {
        let at = 416 + 8 * u32::from(number);
        [(Reg::float(number), at), (Reg::float_upper(number), at + 4)]
    };
    SignalFrame {
        size: 944,
        red_zone: 0,
        alignment: 16,
        info: Some(0),
        context: 128,
        alternate_stack: Some(136),
        blocked: 148,
        pc: 288,
        registers: general(288, 4).chain((0..32).flat_map(float)).chain([(Reg::FLOAT_STATUS, 672)]).collect(),
        flags: &[],
        return_call: LinuxCall::RtSigreturn,
    }
}

fn openrisc_frame() -> SignalFrame {
    SignalFrame {
        size: 312,
        red_zone: 128,
        alignment: 4,
        blocked: 288,
        pc: 276,
        registers: general(148, 4).chain([(Reg::FLOAT_STATUS, 284)]).collect(),
        flags: &[(Reg::FLAG, 280, 9), (Reg::CARRY, 280, 10)],
        ..riscv_frame()
    }
}

/// Each register has 64 bits in a `struct sigcontext`.
fn mips_frame(mips: Mips, wants_info: bool) -> SignalFrame {
    let saved = if wants_info { 176 } else { 24 };
    let (lower, upper) = if mips.big_endian { (saved + 4, saved) } else { (saved, saved + 4) };
    let float = |number| {
        let (at, partner) = (272 + 8 * u32::from(number), if mips.wide_floats { 32 } else { 1 });
        [(Reg::float(number), lower + at), (Reg::float(number + partner), upper + at)]
    };
    let floats = (0..32).step_by(if mips.wide_floats { 1 } else { 2 }).flat_map(float);
    let others = [(Reg::FLOAT_STATUS, saved + 532), (Reg::HI, lower + 552), (Reg::LO, lower + 560)];
    SignalFrame {
        size: saved + 608,
        red_zone: 32,
        alignment: 8,
        info: wants_info.then_some(24),
        context: if wants_info { 152 } else { saved },
        alternate_stack: wants_info.then_some(160),
        blocked: saved + 592,
        pc: lower + 8,
        registers: general(lower + 16, 8).chain(floats).chain(others).collect(),
        flags: &[],
        return_call: if wants_info { LinuxCall::RtSigreturn } else { LinuxCall::Sigreturn },
    }
}
