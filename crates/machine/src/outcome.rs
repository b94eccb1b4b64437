//! What a run comes to.

use crate::limits;
use thiserror::Error;

/// The account of a finished run.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Run {
    /// Why it ended.
    pub end: End,
    /// How many instructions ran, the one that ended the run included.
    pub steps: u64,
    /// The address of the last instruction run.
    pub address: u32,
    /// The calls that had not returned at the end, innermost first, each by the address of its instruction.
    pub calls: Vec<u32>,
    /// How many loads were stale. Only wild memory counts past 1.
    pub stale_loads: u64,
    /// The first of them.
    pub first_stale: Option<StaleLoad>,
    /// With [`crate::RunOptions::count_instructions`], each address that ran and how often, in address order.
    pub counts: Vec<(u32, u64)>,
}

/// Why a run ended.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum End {
    /// The program exited with this status, or halted.
    Exit(u8),
    /// Exact memory met a stale load.
    StaleLoad,
    /// With [`crate::RunOptions::stop_at_unwritten`], a load met a stack byte that was not written.
    UnwrittenLoad {
        /// The byte's address.
        byte: u32,
    },
    /// The watcher of [`crate::run_watched`] found an access to a byte that is not claimed for it.
    Unclaimed {
        /// The byte's address.
        byte: u32,
    },
    /// The program did what no machine allows.
    Fault(Fault),
    /// The run reached a limit.
    Limit(Limit),
    /// The program's output could not be passed on.
    OutputFailed(std::io::ErrorKind),
}

/// What no machine allows.
#[derive(Clone, Debug, PartialEq, Eq, Error)]
#[allow(missing_docs)]
pub enum Fault {
    #[error("the input has no entry point, so it cannot be run")]
    NoEntry,
    #[error("the program leaves no room for a stack")]
    NoStack,
    #[error("control reached {0:#x}, where there is no code")]
    NoCode(u32),
    #[error("control reached {0:#x}, which is not executable")]
    NotExecutable(u32),
    #[error("control reached `{0}`, which the input does not define")]
    Undefined(String),
    #[error("the instruction at {0:#x} cannot be decoded")]
    Undecoded(u32),
    #[error("an instruction that is not supported: it needs {0}")]
    Unsupported(&'static str),
    #[error("a jump stands in a delay slot")]
    JumpInDelaySlot,
    #[error("an access to {0:#x}, where there is no memory")]
    Unmapped(u32),
    #[error("an access to {0:#x}, past the end of the {size} MiB stack", size = limits::STACK_BYTES >> 20)]
    StackOverflow(u32),
    #[error("a store to {0:#x}, which is read-only")]
    ReadOnly(u32),
    #[error("an access to {0:#x}, which the program has closed to all access")]
    Protected(u32),
    #[error("an access to {0:#x}, which is not aligned for its width")]
    Misaligned(u32),
    #[error("a trap or breakpoint instruction")]
    Trap,
    #[error("signed overflow in an instruction that traps on it")]
    Overflow,
    #[error("a floating-point exception that the program has enabled")]
    FloatException,
    #[error("a floating-point operation under a reserved rounding mode")]
    RoundingMode,
    #[error("a privileged instruction")]
    Privileged,
    #[error("the board has no control register {0:#x} that allows this access")]
    NoControlRegister(u32),
    #[error("a floating-point instruction, while `mstatus` has the unit switched off")]
    FloatUnitOff,
    #[error("an `ecall`, with no trap handler to take it")]
    EnvironmentCall,
    #[error("interrupt {0}, with no trap handler to take it")]
    UnhandledInterrupt(u32),
    #[error("system call {0} is not one of those that are simulated")]
    UnknownCall(u32),
    #[error("the heap cannot grow by {0} bytes")]
    NoHeap(i32),
    #[error("the program asked for a number, and the line of input is none")]
    NoNumber,
    #[error("the program has crashed: it took {} exceptions, and returned from none", limits::NESTED_EXCEPTIONS)]
    EndlessExceptions,
    #[error("the program waits, and nothing can end the wait")]
    EndlessWait,
    #[error("the program was killed by the signal {0}")]
    Signal(String),
}

/// A bound on a run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Error)]
#[allow(missing_docs)]
pub enum Limit {
    #[error("the limit on instructions was reached")]
    Steps,
    #[error("the run would take more than {} MiB of memory", limits::MEMORY_BYTES >> 20)]
    Memory,
    #[error("wild memory needs more than {} cells for aliases", limits::WILD_CELLS)]
    Cells,
    #[error("the program's arguments take more than {} MiB", limits::ARGUMENT_BYTES >> 20)]
    Arguments,
}

/// A load of a byte that another calculation owns.
///
/// A calculation is a [`crate::Calculation`] while the machine runs, and text in a [`Run`]. In that text, `<3fa2c1>`
/// stands for a part that is left out; parts with the same digits are the same calculation.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct StaleLoad<C = String> {
    /// The address of the load instruction.
    pub instruction: u32,
    /// The address of the first stale byte.
    pub byte: u32,
    /// The load's address calculation.
    pub calculation: C,
    /// The address of the instruction that gave the byte its owner.
    pub owner_instruction: u32,
    /// Whether that was a store, rather than the first load.
    pub owner_stored: bool,
    /// The calculation that owns the byte.
    pub owner_calculation: C,
    /// The calls that had not returned, innermost first, each by the address of its instruction.
    pub calls: Vec<u32>,
}

/// The result of anything that may end the run. The box keeps the usual case to one machine word.
pub(crate) type OrEnd<T = ()> = Result<T, Box<End>>;

impl From<Fault> for Box<End> {
    #[cold]
    fn from(fault: Fault) -> Self {
        Box::new(End::Fault(fault))
    }
}

impl From<Limit> for Box<End> {
    #[cold]
    fn from(limit: Limit) -> Self {
        Box::new(End::Limit(limit))
    }
}
