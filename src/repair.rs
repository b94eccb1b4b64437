//! Repairing.

use crate::{Error, Options, Report};
use aliasproof_load::{Format, Image};
use aliasproof_repair as repair;
use std::path::Path;

/// The best that a repair could do. Use its bytes only if it is `repaired`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Fixed {
    /// Whether the result certifies and nothing stood in the way.
    pub repaired: bool,
    /// The new file, in the format of the old one.
    pub bytes: Vec<u8>,
    /// The check of the new file, without a certificate.
    pub report: Report,
    /// The places that could not be rewritten. If there are any, `bytes` are the old file's.
    pub obstacles: Vec<Obstacle>,
    /// What must be true for the new file to behave as the old one does, each as a clause.
    pub conditions: Vec<String>,
}

/// A place that could not be rewritten.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Obstacle {
    /// The instruction, in the old file.
    pub address: u32,
    /// Why not.
    pub reason: String,
}

/// Rewrites a statically linked executable, or edits assembly source, so that it certifies.
///
/// `name` is as for [`crate::load_bytes`]. A program that certifies already comes back as it is.
pub fn fix(name: impl AsRef<Path>, bytes: impl AsRef<[u8]>, options: &Options) -> Result<Fixed, Error> {
    let declare = &|image: &Image| options.declarations(image);
    let (name, bytes, options) = (name.as_ref(), bytes.as_ref(), &options.for_loader()?);
    let input = repair::Input { name, bytes, options, declare, progress: &|_| {} };
    if let Ok(Format::Risc | Format::Assembly { .. }) = Format::of(name, bytes, options) {
        let repair::FixedSource { bytes, outcome, .. } = repair::fix_source(&input).map_err(Error::bad_input)?;
        return Ok(Fixed {
            repaired: outcome.findings.is_empty(),
            bytes,
            report: Report::of(&outcome),
            obstacles: Vec::new(),
            conditions: Vec::new(),
        });
    }
    let fixed = repair::fix_executable(&input, repair::Wishes::default()).map_err(Error::bad_input)?;
    let obstacle = |repair::Obstacle { address, reason, .. }| Obstacle { address, reason };
    Ok(Fixed {
        repaired: fixed.succeeded(),
        report: Report::of(&fixed.outcome),
        obstacles: fixed.obstacles.into_iter().map(obstacle).collect(),
        conditions: fixed.conditions.into_iter().map(|condition| condition.message).collect(),
        bytes: fixed.bytes,
    })
}
