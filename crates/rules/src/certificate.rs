//! The stored form of a proof.

use crate::{Annotation, Assumption, Form, Outcome, Setting, Solution, Var};
use aliasproof_load::Declarations;
use serde::{Deserialize, Serialize};

const FORMAT: &str = "aliasproof-certificate";
/// The version that is written. Every version that was ever released is read.
const VERSION: u32 = 1;

/// A claim that a program is safe, with all that is needed to check it in one pass.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Certificate {
    format: String,
    version: u32,
    /// The SHA-256 of the input.
    pub sha256: String,
    /// What the user declared.
    pub declarations: Declarations,
    /// The claims about the program as a whole.
    pub setting: Setting,
    /// The functions that are checked as entry points beyond those that the file names.
    pub roots: Vec<u32>,
    /// The functions, each after those that it calls, unless these have a claimed interface.
    pub functions: Vec<CertifiedFunction>,
    /// The calculations that pointers in memory, and others that the whole program decides, can have.
    pub pointers: Vec<(Var, Vec<Form>)>,
    /// How each constant, contract and indirect jump is read.
    pub disciplines: Vec<String>,
    /// What the proof rests on.
    pub assumptions: Vec<Assumption>,
}

/// One function of a certificate.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct CertifiedFunction {
    /// Its name.
    pub name: String,
    /// Its signature in words.
    pub signature: String,
    /// The claims about it.
    pub annotation: Annotation,
}

/// Why a text is not a certificate.
#[derive(Debug, thiserror::Error)]
pub enum Unreadable {
    /// It is not JSON, or a field is missing or wrong.
    #[error("not a certificate: {0}")]
    Malformed(serde_json::Error),
    /// It is some other JSON document.
    #[error("not a certificate: its format is not \"{FORMAT}\"")]
    OtherFormat,
    /// A later release wrote it.
    #[error("the certificate has version {0}, and this release reads up to version {VERSION}")]
    Version(u32),
}

/// The parts of a proof, before they are put in a certificate.
#[allow(missing_docs)]
pub struct Claims<'a> {
    pub declarations: &'a Declarations,
    pub setting: Setting,
    pub roots: &'a [u32],
    /// In an order that they can be checked in.
    pub annotations: Vec<Annotation>,
    pub solution: &'a Solution,
}

impl Certificate {
    /// The certificate of claims that led to `outcome`, for the input with this digest.
    pub fn new(sha256: String, claims: Claims, outcome: &Outcome) -> Certificate {
        let functions = claims.annotations.into_iter().filter_map(|annotation| {
            let found = outcome.functions.binary_search_by_key(&annotation.entry, |function| function.address).ok()?;
            let function = &outcome.functions[found];
            Some(CertifiedFunction { name: function.name.clone(), signature: function.signature.clone(), annotation })
        });
        let mut pointers: Vec<_> = claims.solution.iter().map(|(var, forms)| (*var, forms.clone())).collect();
        pointers.sort_unstable_by_key(|(var, _)| *var);
        Certificate {
            format: FORMAT.into(),
            version: VERSION,
            sha256,
            declarations: claims.declarations.clone(),
            setting: claims.setting,
            roots: claims.roots.to_vec(),
            functions: functions.collect(),
            pointers,
            disciplines: disciplines(outcome),
            assumptions: outcome.assumptions.clone(),
        }
    }

    /// The text to store. The same input always gives the same text.
    pub fn to_json(&self) -> String {
        serde_json::to_string_pretty(self).expect("every map in a certificate has numbers for keys") + "\n"
    }

    /// Reads a stored certificate.
    pub fn from_json(text: &str) -> Result<Certificate, Unreadable> {
        #[derive(Deserialize)]
        struct Header {
            format: Option<String>,
            version: Option<u32>,
        }
        match serde_json::from_str(text).map_err(Unreadable::Malformed)? {
            Header { format, .. } if format.as_deref() != Some(FORMAT) => Err(Unreadable::OtherFormat),
            Header { version: Some(version), .. } if version != VERSION => Err(Unreadable::Version(version)),
            _ => Ok(serde_json::from_str(text).map_err(Unreadable::Malformed)?),
        }
    }
}

/// The distinct choices of an outcome, in words.
pub(crate) fn disciplines(outcome: &Outcome) -> Vec<String> {
    let mut all: Vec<_> = outcome.choices.iter().map(|choice| choice.message.clone()).collect();
    all.sort_unstable();
    all.dedup();
    all
}
