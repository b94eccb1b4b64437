//! Findings that a team knows of and accepts for now.

use crate::fingerprint::VERSION;
use crate::view::{Subject, json};
use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};
use std::collections::BTreeSet;
use std::io;
use std::path::Path;

/// The contents of a baseline file.
#[derive(Serialize, Deserialize)]
pub struct Baseline {
    /// The version of the format, which is that of the fingerprints.
    baseline: u32,
    findings: Vec<Known>,
}

/// One accepted finding. Only the fingerprint is compared; the rest is for whoever reviews the file.
#[derive(PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
struct Known {
    #[serde(default)]
    function: String,
    #[serde(default)]
    code: String,
    fingerprint: String,
}

/// How a run's findings compare with a baseline.
pub struct Comparison {
    /// For each finding, in order, whether the baseline has it.
    pub accepted: Vec<bool>,
    /// How many of the baseline's findings no longer occur.
    pub gone: usize,
}

impl Baseline {
    /// Accepts every finding. The order is by name, so that the file does not change when code moves.
    pub fn of(subject: &Subject, fingerprints: &[String]) -> Self {
        let known = subject.outcome.findings.iter().zip(fingerprints).map(|(finding, fingerprint)| Known {
            function: subject.image.name(finding.function).unwrap_or_default().to_owned(),
            code: finding.code.name().to_owned(),
            fingerprint: fingerprint.clone(),
        });
        let mut findings: Vec<_> = known.collect();
        findings.sort();
        Baseline { baseline: VERSION, findings }
    }

    pub fn read(path: &Path) -> Result<Self> {
        #[derive(Deserialize)]
        struct Version {
            baseline: u32,
        }
        let text = aliasproof_load::read_text(path)?;
        let not_one = || format!("{} is not a baseline that `check --write-baseline` wrote", path.display());
        let Version { baseline: version } = serde_json::from_str(&text).with_context(not_one)?;
        ensure!(version == VERSION, "{} is a baseline of version {version}, not {VERSION}", path.display());
        serde_json::from_str(&text).with_context(not_one)
    }

    pub fn to_json(&self) -> io::Result<Vec<u8>> {
        json::to_bytes(self, 2)
    }

    pub fn compare(&self, fingerprints: &[String]) -> Comparison {
        let mut unseen: BTreeSet<_> = self.findings.iter().map(|known| &known.fingerprint).collect();
        let accepted = fingerprints.iter().map(|fingerprint| unseen.remove(fingerprint)).collect();
        Comparison { accepted, gone: unseen.len() }
    }
}
