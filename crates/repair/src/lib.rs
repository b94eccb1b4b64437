//! Rewriting programs so that they certify.
//!
//! Nothing here is trusted: every result is loaded and checked from the start, as any other file would be.
//!
//! [`fix_executable`] lifts a program into functions (`program`), decides what becomes of each frame and access
//! (`plan`), writes new code (`emit`, `rebuilder`, `code`) and adds it to the file (`elf`). [`fix_source`] edits lines
//! of assembly source (`source`).

mod code;
mod elf;
mod emit;
mod executable;
mod place;
mod plan;
mod program;
mod rebuilder;
mod report;
mod rewrite;
mod seal;
mod source;

pub use executable::{Fixed, fix_executable};
pub use report::{Change, Condition, Method, Obstacle};
pub use source::{Edit, FixedSource, fix_source};

use aliasproof_load::{Declarations, Image, LoadOptions};
use std::path::Path;

/// A file to repair.
#[derive(Clone, Copy)]
pub struct Input<'a> {
    /// Its name, which tells a text format and stands in messages.
    pub name: &'a Path,
    /// Its contents.
    pub bytes: &'a [u8],
    /// What the user says of how to load it.
    pub options: &'a LoadOptions,
    /// What the user declares, resolved against an image. It is asked of each result too, since names move.
    pub declare: &'a dyn Fn(&Image) -> Result<Declarations, aliasproof_load::Error>,
    /// Where the new code of an executable must start, if the user says.
    pub code_address: Option<u32>,
    /// Gets the number of functions done so far, in each analysis that is made.
    pub progress: &'a (dyn Fn(usize) + Sync),
}

/// Why no repair was attempted.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The input or the configuration could not be read.
    #[error(transparent)]
    Load(#[from] aliasproof_load::Error),
    /// The program is past a limit of the analysis.
    #[error(transparent)]
    TooLarge(#[from] aliasproof_infer::TooLarge),
    /// It is not a kind of file that can be rewritten.
    #[error("{0}")]
    Unsupported(String),
}
