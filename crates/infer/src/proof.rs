//! The choice between the two proofs.

use crate::{Analysis, Listing, TooLarge, analyse_as, listing};
use aliasproof_load::{Declarations, Image};
use aliasproof_report::{Certificate, Outcome, Rigour, seal};
use aliasproof_seal::Claims;

/// An attempt to certify a program, whether or not it succeeded.
#[derive(Debug)]
pub enum Proof<'a> {
    /// By the rules.
    Rules(Box<Analysis<'a>>),
    /// By the seal.
    Seal(Box<Seal<'a>>),
}

/// A program whose file claims that it is sealed, with the validator's verdict.
#[derive(Debug)]
pub struct Seal<'a> {
    image: &'a Image,
    declarations: Declarations,
    claims: Claims,
    outcome: Outcome,
}

/// Validates a program that claims to be sealed, and has the rules check any other, as [`analyse_as`] does.
pub fn prove<'a>(
    image: &'a Image,
    declarations: &Declarations,
    rigour: Rigour,
    progress: &(dyn Fn(usize) + Sync),
) -> Result<Proof<'a>, TooLarge> {
    let Some(claims) = Claims::find(image) else {
        return Ok(Proof::Rules(Box::new(analyse_as(image, declarations, rigour, progress)?)));
    };
    let outcome = seal::outcome(image, declarations, &claims);
    Ok(Proof::Seal(Box::new(Seal { image, declarations: declarations.clone(), claims, outcome })))
}

impl Proof<'_> {
    /// The verdict.
    pub fn outcome(&self) -> &Outcome {
        match self {
            Proof::Rules(analysis) => analysis.outcome(),
            Proof::Seal(seal) => &seal.outcome,
        }
    }

    /// All that was claimed. It verifies if and only if the program is certified.
    pub fn certificate(&self) -> Certificate {
        match self {
            Proof::Rules(analysis) => analysis.certificate(),
            Proof::Seal(seal) => Certificate::of_seal(seal.image, &seal.declarations),
        }
    }

    /// The table of the function at `entry`.
    pub fn listing(&self, entry: u32) -> Option<Listing> {
        match self {
            Proof::Rules(analysis) => analysis.listing(entry),
            Proof::Seal(seal) => listing::sealed::listing(seal.image, &seal.claims, &seal.outcome.functions, entry),
        }
    }
}
