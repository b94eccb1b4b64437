//! The stored form of a proof: claims and codes, and no sentences.

use crate::{Bounds, Invalid, Names, Outcome};
use aliasproof_load::{Declarations, Image};
use aliasproof_rules::{Annotation, Checkable, Checked, Claims, Form, RangeClaim, Rigour, Setting, Var};
use serde::de::IgnoredAny;
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, BTreeSet};

const FORMAT: &str = "aliasproof-certificate";
/// The version that is written. Every version that was ever released is read.
const VERSION: u32 = 2;

/// A claim that a program is safe, with all that is needed to check it in one pass.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Certificate {
    format: String,
    version: u32,
    /// The SHA-256 of the input.
    sha256: String,
    /// What the user declared.
    pub declarations: Declarations,
    proof: Proof,
    // The rest is for a proof by the rules. The claims of a seal are in the program's own file.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    setting: Option<Setting>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    roots: Option<Vec<u32>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    functions: Option<Vec<Function>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pointers: Option<Vec<(Var, Vec<Form>)>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    ranges: Option<Vec<RangeClaim>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    assumptions: Option<Vec<Used>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Proof {
    Rules,
    Seal,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Function {
    name: String,
    annotation: Annotation,
}

/// A kind of assumption, with the instructions that rely on it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Used {
    code: String,
    places: BTreeSet<u32>,
}

/// What is still of use in a certificate of version 1: all but its sentences, and its pointers, whose counts meant less.
#[derive(Debug)]
#[allow(missing_docs)]
pub struct Version1 {
    pub sha256: String,
    pub declarations: Declarations,
    pub claims: Claims,
}

/// A certificate as it was read.
#[derive(Debug)]
#[allow(missing_docs)]
pub enum Stored {
    Current(Certificate),
    Version1(Version1),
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

impl Stored {
    /// Reads a certificate of any version.
    pub fn from_json(text: &str) -> Result<Stored, Unreadable> {
        #[derive(Deserialize)]
        struct Header {
            format: Option<String>,
            version: Option<u32>,
        }
        match serde_json::from_str(text).map_err(Unreadable::Malformed)? {
            Header { format, .. } if format.as_deref() != Some(FORMAT) => Err(Unreadable::OtherFormat),
            Header { version: Some(1), .. } => {
                Version1::from_json(text).map(Stored::Version1).map_err(Unreadable::Malformed)
            }
            Header { version: Some(version), .. } if version != VERSION => Err(Unreadable::Version(version)),
            _ => serde_json::from_str(text)
                .and_then(Certificate::complete)
                .map(Stored::Current)
                .map_err(Unreadable::Malformed),
        }
    }
}

impl Version1 {
    fn from_json(text: &str) -> serde_json::Result<Version1> {
        #[derive(Deserialize)]
        #[serde(deny_unknown_fields)]
        #[allow(dead_code)]
        struct File {
            format: IgnoredAny,
            version: IgnoredAny,
            sha256: String,
            declarations: Declarations,
            setting: Setting,
            roots: Vec<u32>,
            functions: Vec<Described>,
            pointers: Vec<IgnoredAny>,
            disciplines: Vec<IgnoredAny>,
            assumptions: Vec<IgnoredAny>,
        }
        #[derive(Deserialize)]
        struct Described {
            annotation: Annotation,
        }
        let File { sha256, declarations, setting, roots, functions, .. } = serde_json::from_str(text)?;
        let annotations = functions.into_iter().map(|function| function.annotation).collect();
        Ok(Version1 { sha256, declarations, claims: Claims { setting, roots, annotations, ..Claims::default() } })
    }

    /// Whether it is for `image`, and declares only what a configuration could.
    pub fn fits(&self, image: &Image) -> Result<(), Invalid> {
        fits(&self.sha256, &self.declarations, image)
    }
}

fn fits(sha256: &str, declarations: &Declarations, image: &Image) -> Result<(), Invalid> {
    if sha256 != image.digest() {
        if image.has_digest_with_other_line_ends(sha256) {
            return Err(Invalid::OtherLineEnds);
        }
        return Err(Invalid::OtherFile { claimed: sha256.into(), actual: image.digest() });
    }
    declarations.check(image).map_err(Invalid::Claim)
}

impl Certificate {
    /// That of a sealed program.
    pub fn of_seal(image: &Image, declarations: &Declarations) -> Certificate {
        Certificate {
            format: FORMAT.into(),
            version: VERSION,
            sha256: image.digest(),
            declarations: declarations.clone(),
            proof: Proof::Seal,
            setting: None,
            roots: None,
            functions: None,
            pointers: None,
            ranges: None,
            assumptions: None,
        }
    }

    /// That of the `claims` which led the rules to `outcome`.
    pub fn of_rules(program: &Checkable, claims: Claims, outcome: &Outcome) -> Certificate {
        let function = |annotation: Annotation| Function { name: program.function_name(annotation.entry), annotation };
        Certificate {
            proof: Proof::Rules,
            setting: Some(claims.setting),
            roots: Some(claims.roots),
            functions: Some(claims.annotations.into_iter().map(function).collect()),
            pointers: Some(claims.pointers),
            ranges: Some(claims.ranges),
            assumptions: Some(used(outcome)),
            ..Certificate::of_seal(program.image, &program.declarations)
        }
    }

    fn complete(self) -> serde_json::Result<Certificate> {
        let fields = [
            ("setting", self.setting.is_some()),
            ("roots", self.roots.is_some()),
            ("functions", self.functions.is_some()),
            ("pointers", self.pointers.is_some()),
            ("ranges", self.ranges.is_some()),
            ("assumptions", self.assumptions.is_some()),
        ];
        match fields.into_iter().find(|(_, is_there)| *is_there != (self.proof == Proof::Rules)) {
            Some((name, false)) => Err(serde::de::Error::missing_field(name)),
            Some((name, true)) => Err(serde::de::Error::unknown_field(name, &[])),
            None => Ok(self),
        }
    }

    /// The text to store. The same input always gives the same text.
    pub fn to_json(&self) -> String {
        serde_json::to_string_pretty(self).expect("every map in a certificate has numbers for keys") + "\n"
    }

    /// Checks that it proves `image` safe. Nothing in it is trusted but the user's declarations, which show in the
    /// outcome's assumptions.
    pub fn verify(&self, image: &Image, rigour: Rigour) -> Result<Outcome, Invalid> {
        let mut outcome = match self.proof {
            Proof::Rules => self.check(image, rigour, Outcome::of)?,
            Proof::Seal => {
                fits(&self.sha256, &self.declarations, image)?;
                let claims =
                    aliasproof_seal::Claims::find(image).ok_or(Invalid::Claim("the program is not sealed".into()))?;
                crate::seal::outcome(image, &self.declarations, &claims)
            }
        };
        if !outcome.findings.is_empty() {
            return Err(Invalid::Refused(outcome.findings.swap_remove(0)));
        }
        let name = |entry: u32| {
            outcome.functions.binary_search_by_key(&entry, |it| it.address).map(|at| &outcome.functions[at].name)
        };
        if let Some(wrong) = self.functions.iter().flatten().find(|it| name(it.annotation.entry) != Ok(&it.name)) {
            return Err(Invalid::Claim(format!(
                "the function at {:#x} does not have the stated name",
                wrong.annotation.entry
            )));
        }
        if self.assumptions.as_ref().is_some_and(|stated| *stated != used(&outcome)) {
            return Err(Invalid::Claim("the stated assumptions are not those that the proof uses".into()));
        }
        Ok(outcome)
    }

    /// The bytes that it claims for each access. A seal claims none: its accesses may go anywhere.
    pub fn bounds(&self, image: &Image) -> Result<Option<Bounds>, Invalid> {
        (self.proof == Proof::Rules).then(|| self.check(image, Rigour::Usual, Bounds::of)).transpose()
    }

    fn check<T>(&self, image: &Image, rigour: Rigour, show: impl FnOnce(&Checked) -> T) -> Result<T, Invalid> {
        fits(&self.sha256, &self.declarations, image)?;
        let claims = Claims {
            setting: self.setting.clone().unwrap_or_default(),
            roots: self.roots.clone().unwrap_or_default(),
            annotations: self.functions.iter().flatten().map(|function| function.annotation.clone()).collect(),
            pointers: self.pointers.clone().unwrap_or_default(),
            ranges: self.ranges.clone().unwrap_or_default(),
        };
        let program = || Checkable::new(image, &self.declarations);
        claims.check(program(), rigour, show).map_err(|unmet| Invalid::unmet(&program(), unmet))
    }
}

/// The codes of an outcome's assumptions.
fn used(outcome: &Outcome) -> Vec<Used> {
    let mut all = BTreeMap::<&str, BTreeSet<u32>>::new();
    for assumption in &outcome.assumptions {
        all.entry(&assumption.code).or_default().extend(&assumption.places);
    }
    all.into_iter().map(|(code, places)| Used { code: code.into(), places }).collect()
}
