//! The two validators give one verdict, with one cause at one place. And a mutant that they accept makes no stale load.

use crate::export;
use crate::oracle::Oracle;
use aliasproof_load::{Declarations, Image};
use aliasproof_machine::{End, Machine, RunOptions};
use aliasproof_seal::{Claims, Stretch, validate};
use anyhow::{Context, Result, ensure};
use fastrand::Rng;
use std::fmt;

/// A mutant may loop.
const MOST_STEPS: u64 = 200_000;

pub struct Subject {
    pub name: String,
    pub image: Image,
    pub declarations: Declarations,
    pub claims: Claims,
}

#[derive(Default)]
pub struct Tally {
    accepted: usize,
    refused: usize,
    /// How many of the refused made a stale load when they were run.
    pub stale: usize,
}

impl Tally {
    pub fn count(&mut self, accepted: bool) {
        *if accepted { &mut self.accepted } else { &mut self.refused } += 1;
    }
}

impl fmt::Display for Tally {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{} accepted and {} refused", self.accepted, self.refused)
    }
}

impl Subject {
    /// Hands the program to the oracle, and says whether both accept it.
    pub fn present(&self, oracle: &mut Oracle) -> Result<bool> {
        oracle.tell("Program", export::program(&self.image, &self.declarations))?;
        oracle.tell("Claims", &self.claims)?;
        self.is_accepted(oracle, &self.claims).with_context(|| self.name.clone())
    }

    fn is_accepted(&self, oracle: &mut Oracle, claims: &Claims) -> Result<bool> {
        let refusal = validate(&self.image, &self.declarations, claims).err();
        let rust = refusal.map_or("sealed".into(), |found| format!("{:?} at {:#x}", found.cause, found.address));
        let coq = oracle.ask("Validate", (), Some(&self.image))?;
        ensure!(rust == coq, "the Rust says `{rust}`, and Coq `{coq}`");
        Ok(refusal.is_none())
    }

    /// Changes one bit of the code, one time in sixteen of the link table, and changes it back afterwards.
    pub fn try_mutant(&mut self, oracle: &mut Oracle, rng: &mut Rng, tally: &mut Tally) -> Result<()> {
        let address = match &self.claims.canon {
            Some(canon) if rng.u8(..16) == 0 => canon.table.base.wrapping_add(rng.u32(..) & (canon.table.free | 3)),
            _ => {
                let words = self.claims.code.iter().map(|stretch| stretch.labels.len()).sum::<usize>();
                let starts = |stretch: &Stretch| (stretch.start..=u32::MAX).step_by(4).take(stretch.labels.len());
                self.claims.code.iter().flat_map(starts).nth(rng.usize(..words)).context("there is no code")?
                    + rng.u32(..4)
            }
        };
        let bit = rng.u8(..8);
        self.flip(oracle, address, bit)?;
        let judged = self.is_accepted(oracle, &self.claims).and_then(|accepted| self.run(accepted, tally));
        self.flip(oracle, address, bit)?;
        judged.with_context(|| format!("{}, with bit {bit} of the byte at {address:#x} changed", self.name))
    }

    /// Changes one bit of the stored claims. There is no verdict if they can then not be read.
    pub fn try_false_claims(&self, oracle: &mut Oracle, rng: &mut Rng) -> Result<Option<bool>> {
        let mut bytes = self.claims.to_bytes();
        // Labels come first, and in a real program they would take nearly every change.
        let reach = if rng.bool() { bytes.len() } else { bytes.len().min(256) };
        let (place, bit) = (bytes.len() - 1 - rng.usize(..reach), rng.u8(..8));
        bytes[place] ^= 1 << bit;
        let Some(claims) = Claims::from_bytes(&bytes) else { return Ok(None) };
        oracle.tell("Claims", &claims)?;
        let accepted = self.is_accepted(oracle, &claims);
        accepted
            .map(Some)
            .with_context(|| format!("{}, with bit {bit} of byte {place} of the claims changed", self.name))
    }

    fn flip(&mut self, oracle: &mut Oracle, address: u32, bit: u8) -> Result<()> {
        let segment = self.image.segments.iter_mut().rfind(|segment| segment.start <= address);
        if let Some(byte) = segment.and_then(|segment| segment.bytes.get_mut((address - segment.start) as usize)) {
            *byte ^= 1 << bit;
        }
        // Semihosting, the longest thing that is decoded, has twelve bytes.
        oracle.tell("Forget", Vec::from_iter(address.saturating_sub(11)..=address))
    }

    /// Runs the program with no byte ever losing its owner. The refused ones show that a run would catch a wrong verdict.
    fn run(&self, accepted: bool, tally: &mut Tally) -> Result<()> {
        let options =
            RunOptions { max_steps: Some(MOST_STEPS), keep_owners: true, ..RunOptions::declared(&self.declarations) };
        let mut machine = Machine::new(&self.image, &options);
        let stale = machine.finish() == End::StaleLoad;
        ensure!(!(accepted && stale), "it is accepted, and the load at {:#x} is stale", machine.pc());
        tally.count(accepted);
        tally.stale += usize::from(stale);
        Ok(())
    }
}
