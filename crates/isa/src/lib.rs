//! Decoders, encoders and calling conventions.
//!
//! Every ISA decodes into the one form of [`Instruction`]. Whatever else differs between ISAs is a description that
//! [`Isa`] hands out: an [`Abi`], a [`FloatUnit`], and a few facts for those who emit code. Each ISA is a folder of
//! tables, which the module `table` reads forwards to decode and print, and backwards to encode.

mod abi;
mod arithmetic;
mod clears;
mod console;
mod control;
mod debugger;
mod emit;
mod entries;
mod float_unit;
mod form;
mod isa;
mod kernel;
mod linux;
mod meaning;
mod mips;
mod openrisc;
mod other;
mod paper;
mod reg;
mod riscv;
mod table;
#[cfg(test)]
mod tests;
mod unsupported;
mod uses;

pub use abi::{Abi, Service, SystemCallAbi};
pub use clears::Clears;
pub use console::ConsoleCall;
pub use control::{Control, Role, Semihosting, TrapKind};
pub use debugger::{DebuggerRegister, Shown};
pub use entries::{Handlers, Vectors, handlers, vectors};
pub use float_unit::{Exceptions, FloatUnit, InvalidConversion, StatusPart};
pub use form::{Address, Alu, Combine, Compare, Condition, Data, Delay, Instruction, Op, Operand, Overflow, Target};
pub use isa::Isa;
pub use kernel::Writes;
pub use linux::{Linux, LinuxCall, SignalFrame};
pub use mips::{Mips, MipsLevel};
pub use other::{Accumulate, Float, FloatBinary, FloatUnary, Other, Relation, Rounding, StatusChange};
pub use reg::{Reg, RegSet};
pub use riscv::{Convention, Extensions, RiscV};
pub use table::{Encoded, Extraction, Pattern, Spelling, Written};
