//! Proves RISC machine code safe from hardware aliasing, shows the fault when it is not, and repairs it.
//!
//! On aliasing hardware, one address reaches different memory cells when it is calculated in different ways. A
//! certified program never reads a byte through another calculation than the one that wrote it.
//!
//! [`load`] or [`load_bytes`] gives a [`Program`], which [`check`], [`verify`] and [`run`] take. [`fix`] turns one file
//! into another. Nothing here prints or changes a file, and work runs on the current thread pool of rayon.
//!
//! ```
#![doc = include_str!("../examples/repair.rs")]
//! ```

mod certify;
mod error;
mod program;
mod repair;
mod report;
mod running;

pub use certify::{check, verify};
pub use error::{Error, ErrorKind};
pub use program::{Options, Program, load, load_bytes};
pub use repair::{Fixed, Obstacle, fix};
pub use report::{AssumedRange, Assumption, Finding, Function, Proof, Related, Report, Verdict};
pub use running::{End, Memory, Run, RunOptions, StaleLoad, run};
