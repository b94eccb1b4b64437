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
use aliasproof_report::{Rigour, Stored};
use anyhow::{Context, Result};
use std::path::Path;

/// Analyses a program under a progress bar. The result is left for the process's exit to free.
fn analyse(
    image: &'static Image,
    declarations: &'static Declarations,
    is_strict: bool,
) -> Result<&'static Proof<'static>> {
    let progress = Progress::new("checking functions");
    // The analysis may find functions that the file does not name.
    let update = |done: usize| progress.update(done, image.function_starts.len().max(done));
    Ok(Box::leak(Box::new(aliasproof_infer::prove(image, declarations, Rigour::of(is_strict), &update)?)))
}

/// Reads a certificate of any version.
fn read_certificate(path: &Path) -> Result<Stored> {
    Stored::from_json(&aliasproof_load::read_text(path)?).with_context(|| path.display().to_string())
}
