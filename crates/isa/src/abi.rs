//! What the analysis and the repair need to know of a calling convention.

use crate::{Reg, RegSet};

/// A calling convention.
#[derive(Debug)]
pub struct Abi {
    /// The stack pointer.
    pub stack: Reg,
    /// Where a call leaves the return address.
    pub link: Reg,
    /// The register through which compiled code reaches small data or the GOT.
    pub global: Option<Reg>,
    /// The register that points to the data of the thread.
    pub thread: Reg,
    /// Where position-independent code expects its own address on entry.
    pub callee_address: Option<Reg>,
    /// The integer argument registers, in order.
    pub arguments: &'static [Reg],
    /// Every register that may carry a value into a call: arguments of any type, and the static chain.
    pub inputs: RegSet,
    /// The integer result registers, in order.
    pub results: &'static [Reg],
    /// Every register that may carry a value out of a call.
    pub outputs: RegSet,
    /// The registers that a callee leaves as it found them, `stack` and the zero register included.
    pub preserved: RegSet,
    /// The registers that belong to the kernel or the thread, which repair never touches.
    pub reserved: RegSet,
    /// The bytes at the caller's stack pointer that a callee may use as its own.
    pub home_area: u32,
    /// The bytes below its entry stack pointer where a variadic callee lays out its register arguments.
    pub variadic_area: u32,
    /// The alignment of the stack pointer at a call.
    pub stack_alignment: u32,
    /// How Linux is called.
    pub system_call: SystemCallAbi,
}

/// The convention of [`crate::Op::SystemCall`].
#[derive(Debug)]
pub struct SystemCallAbi {
    /// Holds the call's number.
    pub number: Reg,
    /// The argument registers, in order.
    pub arguments: &'static [Reg],
    /// Gets the result.
    pub result: Reg,
    /// Gets 1 on failure, with a positive error in `result`. Without it, an error is a negative result.
    pub failed: Option<Reg>,
    /// Every register that may change, the two above included.
    pub clobbered: RegSet,
    /// The error for a call that does not exist (`ENOSYS`).
    pub unknown_call: u32,
    /// The flag that asks [`Service::Map`] for fresh memory (`MAP_ANONYMOUS`).
    pub map_anonymous: u32,
    /// The calls that are known, by number.
    pub services: &'static [(u32, Service)],
}

/// A Linux system call that is known by name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum Service {
    /// `exit` and `exit_group`.
    Exit,
    Read,
    /// A teaching simulator's call that reads a string. Its arguments are the buffer and its size.
    ReadLine,
    /// A teaching simulator's `sbrk`.
    Allocate,
    Write,
    WriteVector,
    Break,
    Map,
    Unmap,
    /// Copies its first argument to [`Reg::THREAD`], which no other call changes.
    SetThreadArea,
}

impl SystemCallAbi {
    /// The call with this number, if it is known.
    pub fn service(&self, number: u32) -> Option<Service> {
        self.services.iter().find(|(known, _)| *known == number).map(|(_, service)| *service)
    }
}

/// The numbers that Linux gives its calls on every newer architecture.
pub(crate) const GENERIC_SERVICES: &[(u32, Service)] = &[
    (63, Service::Read),
    (64, Service::Write),
    (66, Service::WriteVector),
    (93, Service::Exit),
    (94, Service::Exit),
    (214, Service::Break),
    (215, Service::Unmap),
    (222, Service::Map),
];
