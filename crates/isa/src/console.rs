//! The system calls of the teaching simulators SPIM, MARS and RARS, which print and read at a console.

use crate::{Convention, Isa, Mips, Reg, RegSet};

/// What such a call does. Its integer arguments are in the first argument registers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum ConsoleCall {
    PrintInteger,
    PrintUnsigned,
    PrintHexadecimal,
    PrintBinary,
    PrintSingle,
    PrintDouble,
    PrintString,
    PrintCharacter,
    ReadInteger,
    ReadSingle,
    ReadDouble,
    /// Writes a line to the buffer in its first argument.
    ReadString,
    ReadCharacter,
    /// Gives new memory (`sbrk`).
    Allocate,
    Exit,
    ExitWithStatus,
    Open,
    /// Writes to the buffer in its second argument.
    Read,
    Write,
    Close,
    Time,
    Sleep,
    SeedRandom,
    RandomInteger,
    RandomBelow,
}

/// Each call with its name, and its numbers in MARS and in RARS. SPIM has those of MARS up to 17.
#[rustfmt::skip]
const CALLS: [(ConsoleCall, &str, u32, u32); 25] = {
    use ConsoleCall::*;
    [
        (PrintInteger,     "print integer",     1,  1),
        (PrintSingle,      "print float",       2,  2),
        (PrintDouble,      "print double",      3,  3),
        (PrintString,      "print string",      4,  4),
        (ReadInteger,      "read integer",      5,  5),
        (ReadSingle,       "read float",        6,  6),
        (ReadDouble,       "read double",       7,  7),
        (ReadString,       "read string",       8,  8),
        (Allocate,         "sbrk",              9,  9),
        (Exit,             "exit",              10, 10),
        (PrintCharacter,   "print character",   11, 11),
        (ReadCharacter,    "read character",    12, 12),
        (Open,             "open",              13, 1024),
        (Read,             "read",              14, 63),
        (Write,            "write",             15, 64),
        (Close,            "close",             16, 57),
        (ExitWithStatus,   "exit2",             17, 93),
        (Time,             "time",              30, 30),
        (Sleep,            "sleep",             32, 32),
        (PrintHexadecimal, "print hexadecimal", 34, 34),
        (PrintBinary,      "print binary",      35, 35),
        (PrintUnsigned,    "print unsigned",    36, 36),
        (SeedRandom,       "set seed",          40, 40),
        (RandomInteger,    "random integer",    41, 41),
        (RandomBelow,      "random range",      42, 42),
    ]
};

impl Isa {
    /// Whether its system calls are a teaching simulator's, and not Linux's.
    pub fn has_console_calls(self) -> bool {
        match self {
            Isa::Mips(Mips { simulated, .. }) => simulated,
            Isa::RiscV(riscv) => riscv.convention == Convention::Rars,
            _ => false,
        }
    }

    /// The simulator's call with this number, and its name.
    pub fn console_call(self, number: u32) -> Option<(ConsoleCall, &'static str)> {
        let is_mips = matches!(self, Isa::Mips(_));
        let found = CALLS.iter().find(|(_, _, mars, rars)| number == *if is_mips { mars } else { rars });
        found.filter(|_| self.has_console_calls()).map(|(call, name, ..)| (*call, *name))
    }

    /// The words of the double that a call prints, the lower first. A single is in the lower.
    pub fn console_float(self) -> [Reg; 2] {
        if let Isa::Mips(_) = self { [12, 13].map(Reg::float) } else { [Reg::float(10), Reg::float_upper(10)] }
    }

    /// The registers that `call` writes, the lower word of a pair first. It changes no other.
    pub fn console_results(self, call: ConsoleCall) -> Vec<Reg> {
        use ConsoleCall::*;
        let (abi, is_mips) = (self.abi(), matches!(self, Isa::Mips(_)));
        match call {
            ReadInteger | ReadCharacter | Allocate | Open | Read | Write => vec![abi.system_call.result],
            ReadSingle if is_mips => vec![Reg::float(0)],
            ReadDouble if is_mips => vec![Reg::float(0), Reg::float(1)],
            ReadSingle | ReadDouble => self.console_float().into(),
            Time => abi.arguments[..2].into(),
            RandomInteger | RandomBelow => abi.arguments[..1].into(),
            _ => Vec::new(),
        }
    }

    /// The registers that the system call with this number may change; without a number, that any call may.
    pub fn clobbered_by_call(self, number: Option<u32>) -> RegSet {
        let call = number.and_then(|number| self.console_call(number));
        call.map_or(self.abi().system_call.clobbered, |(call, _)| self.console_results(call).into_iter().collect())
    }
}
