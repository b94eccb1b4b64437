//! Rewriting programs so that they certify.
//!
//! Nothing here is trusted: every result is loaded and checked from the start, as any other file would be.
//!
//! A program that the rules follow whole is lifted into functions (`program`), and gets a programmer's small edits
//! (`mend`): [`fix_source`] makes them to lines of assembly source (`source`), and [`fix_executable`] to a copy of the
//! code (`relocate`, `code`). Any other executable is sealed (`seal`). New code is given room (`place`) and added to
//! the file (`elf`) in one way for both.

mod code;
mod elf;
mod executable;
mod mend;
mod place;
mod program;
mod relocate;
mod report;
mod seal;
mod source;
mod trailing;

pub use executable::{Fixed, Goal, Wishes, fix_executable};
pub use report::{Change, Condition, Doubt, Method, Obstacle};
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
