//! The stored form of a proof.

use crate::{Invalid, Outcome, Unreadable};
use aliasproof_load::{Declarations, Image};
use serde::{Deserialize, Serialize};

/// A claim that a program is safe.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(untagged)]
pub enum Certificate {
    /// By the rules.
    Rules(aliasproof_rules::Certificate),
    /// By the seal, whose claims are in the program's own file.
    Seal(Sealed),
}

/// The certificate of a sealed program.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Sealed {
    format: String,
    version: u32,
    sha256: String,
    declarations: Declarations,
    proof: String,
}

impl Certificate {
    /// That of a sealed program.
    pub fn of_seal(image: &Image, declarations: &Declarations) -> Certificate {
        let (format, proof, declarations) = ("aliasproof-certificate".into(), "seal".into(), declarations.clone());
        Certificate::Seal(Sealed { format, version: 2, sha256: image.digest(), declarations, proof })
    }

    /// What the user declared.
    pub fn declarations(&self) -> &Declarations {
        match self {
            Certificate::Rules(certificate) => &certificate.declarations,
            Certificate::Seal(certificate) => &certificate.declarations,
        }
    }

    /// The text to store.
    pub fn to_json(&self) -> String {
        serde_json::to_string_pretty(self).expect("every map in a certificate has numbers for keys") + "\n"
    }

    /// Reads a stored certificate.
    pub fn from_json(text: &str) -> Result<Certificate, Unreadable> {
        match serde_json::from_str::<Sealed>(text) {
            Ok(sealed) if sealed.version == 2 && sealed.proof == "seal" => Ok(Certificate::Seal(sealed)),
            _ => aliasproof_rules::Certificate::from_json(text).map(Certificate::Rules),
        }
    }

    /// Checks that it proves `image` safe.
    pub fn verify(&self, image: &Image) -> Result<Outcome, Invalid> {
        let sealed = match self {
            Certificate::Rules(certificate) => return aliasproof_rules::verify(image, certificate),
            Certificate::Seal(sealed) => sealed,
        };
        if sealed.sha256 != image.digest() {
            return Err(Invalid::OtherFile { claimed: sealed.sha256.clone(), actual: image.digest() });
        }
        sealed.declarations.check(image).map_err(Invalid::Claim)?;
        let claims = aliasproof_seal::Claims::find(image).ok_or(Invalid::Claim("the program is not sealed".into()))?;
        let mut outcome = crate::seal::outcome(image, &sealed.declarations, &claims);
        outcome.findings.pop().map_or(Ok(outcome), |finding| Err(Invalid::Refused(finding)))
    }
}
