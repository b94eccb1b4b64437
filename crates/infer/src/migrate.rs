//! Certificates of version 1, which claimed no ranges.
//!
//! The claims about each function must be complete, and are kept if they can be. Those about pointers and ranges are made
//! anew. The result is verified like any other, so an old certificate of an unsafe program proves nothing.
//!
//! Version 1 gave an object to every walk, also where the pointer is not used at each step. If nothing else proves the
//! program, such a walk gets an assumed range, and the report says that its steps are taken on trust.

use crate::analyse;
use crate::guess::Guesser;
use crate::judge::{in_order, judged};
use aliasproof_load::Image;
use aliasproof_report::{Certificate, Invalid, Stored};
use aliasproof_rules::{Checkable, Claims, Pool, Rigour, Unmet};

/// `stored` in the present version.
pub fn current(image: &Image, stored: Stored) -> Result<Certificate, Invalid> {
    match stored {
        Stored::Current(certificate) => Ok(certificate),
        Stored::Version1(old) => {
            old.fits(image)?;
            let attempt = |trusts_steps| {
                let (mut program, mut claims) = (Checkable::new(image, &old.declarations), old.claims.clone());
                claims.setting.trusts_steps = trusts_steps;
                migrated(&mut program, claims).map_err(|unmet| Invalid::unmet(&program, unmet))
            };
            let (kept, holds) = attempt(false)?;
            let afresh = || {
                let analysis = analyse(image, &old.declarations, &|_| ()).ok()?;
                analysis.outcome().findings.is_empty().then(|| analysis.certificate())
            };
            let trusting = || attempt(true).ok().and_then(|(certificate, holds)| holds.then_some(certificate));
            Ok(if holds { kept } else { afresh().or_else(trusting).unwrap_or(kept) })
        }
    }
}

/// The certificate that `claims` grow into, and whether the rules accept it.
fn migrated(program: &mut Checkable, claims: Claims) -> Result<(Certificate, bool), Unmet> {
    let summaries = claims.check_functions(program)?;
    let pool = Pool::new(program, &summaries, &claims.roots)?;
    let (solution, ranges, outcome) = judged(&pool, Guesser::new(&pool, &|_| None).lenient(), Rigour::Usual)?;
    let claims = Claims { pointers: in_order(&solution), ranges, ..claims };
    let holds = outcome.findings.is_empty() && pool.unchecked_entries().is_empty();
    Ok((Certificate::of_rules(program, claims, &outcome), holds))
}
