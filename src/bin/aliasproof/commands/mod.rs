//! One module for each command. `execute` returns the exit status, or an error for bad input.

pub mod annotate;
pub mod check;
pub mod explain;
pub mod fix;
pub mod manual;
pub mod run;
pub mod verify;

use crate::terminal::Progress;
use aliasproof_infer::Proof;
use aliasproof_load::{Declarations, Image};
use anyhow::Result;

/// Analyses a program under a progress bar. The result is left for the process's exit to free.
fn analyse(image: &'static Image, declarations: &'static Declarations) -> Result<&'static Proof<'static>> {
    let progress = Progress::new("checking functions");
    // The analysis may find functions that the file does not name.
    let update = |done: usize| progress.update(done, image.function_starts.len().max(done));
    Ok(Box::leak(Box::new(aliasproof_infer::prove(image, declarations, &update)?)))
}
