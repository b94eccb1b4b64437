//! What Linux does differently on each ISA: the numbers of calls, flags and signals, and the layout of records.

mod calls;
mod frames;

pub use calls::LinuxCall;
pub use frames::SignalFrame;

use crate::Isa;

/// The numbers and layouts of one port of Linux. Offsets are in bytes.
#[derive(Debug)]
#[non_exhaustive]
pub struct Linux {
    /// The column of the table of calls.
    is_mips: bool,
    /// The names of the signals from 1 to 31, without `SIG`.
    pub signal_names: [&'static str; 31],
    /// The size of a set of signals.
    pub signal_set_bytes: u32,
    /// Where `struct sigaction` has the handler's address. The flags are the other of its first two words, and the set
    /// of blocked signals follows them.
    pub action_handler: u32,
    /// `SA_SIGINFO`.
    pub wants_info: u32,
    /// `SIG_BLOCK`. `SIG_UNBLOCK` and `SIG_SETMASK` are the next two numbers.
    pub block: u32,
    /// Where `stack_t` has its size. The flags are the other of its second and third words.
    pub stack_size: u32,
    /// Where `siginfo_t` has its code.
    pub info_code: u32,
    /// Where `struct stat64` has the mode, which the count of links follows.
    pub stat_mode: u32,
    /// Where it has the block size.
    pub stat_block_size: u32,
    /// The error of a wait that ran out of time (`ETIMEDOUT`).
    pub timed_out: u32,
    /// `RLIM_INFINITY`, in 32 bits.
    pub no_limit: u32,
    /// The machine's name in `uname`.
    pub machine: &'static str,
}

#[rustfmt::skip]
const RISCV: Linux = Linux {
    is_mips: false,
    signal_names: [
        "HUP", "INT", "QUIT", "ILL", "TRAP", "ABRT", "BUS", "FPE", "KILL", "USR1", "SEGV", "USR2", "PIPE", "ALRM", "TERM",
        "STKFLT", "CHLD", "CONT", "STOP", "TSTP", "TTIN", "TTOU", "URG", "XCPU", "XFSZ", "VTALRM", "PROF", "WINCH", "IO",
        "PWR", "SYS",
    ],
    signal_set_bytes: 8,
    action_handler: 0,
    wants_info: 4,
    block: 0,
    stack_size: 8,
    info_code: 8,
    stat_mode: 16,
    stat_block_size: 56,
    timed_out: 110,
    no_limit: u32::MAX,
    machine: "riscv32",
};

const OPENRISC: Linux = Linux { machine: "openrisc", ..RISCV };

#[rustfmt::skip]
const MIPS: Linux = Linux {
    is_mips: true,
    signal_names: [
        "HUP", "INT", "QUIT", "ILL", "TRAP", "ABRT", "EMT", "FPE", "KILL", "BUS", "SEGV", "SYS", "PIPE", "ALRM", "TERM",
        "USR1", "USR2", "CHLD", "PWR", "WINCH", "URG", "IO", "STOP", "TSTP", "CONT", "TTIN", "TTOU", "VTALRM", "PROF",
        "XCPU", "XFSZ",
    ],
    signal_set_bytes: 16,
    action_handler: 4,
    wants_info: 8,
    block: 1,
    stack_size: 4,
    info_code: 4,
    stat_mode: 24,
    stat_block_size: 88,
    timed_out: 145,
    no_limit: i32::MAX as u32,
    machine: "mips",
};

impl Isa {
    /// Its port of Linux.
    pub fn linux(self) -> &'static Linux {
        match self {
            Isa::Mips(_) | Isa::Paper => &MIPS,
            Isa::RiscV(_) => &RISCV,
            Isa::OpenRisc => &OPENRISC,
        }
    }
}

impl Linux {
    /// The number of the signal with this name, which has no `SIG`.
    pub fn signal(&self, name: &str) -> Option<u32> {
        self.signal_names.iter().position(|known| *known == name).map(|index| index as u32 + 1)
    }

    /// The name of a signal below 32.
    pub fn signal_name(&self, signal: u32) -> Option<&'static str> {
        self.signal_names.get(signal.checked_sub(1)? as usize).copied()
    }
}
