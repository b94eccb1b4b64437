//! Certificates of version 1, which claimed no ranges.
//!
//! The claims about each function are kept as they stand. Those about pointers and ranges are made anew, and the result
//! is verified like any other, so an old certificate of an unsafe program proves nothing.

use crate::guess::Guesser;
use crate::judge::{in_order, judged};
use aliasproof_load::Image;
use aliasproof_report::{Certificate, Invalid, Stored, Version1};
use aliasproof_rules::{Checkable, Claims, Pool, Rigour, Unmet};

/// `stored` in the present version.
pub fn current(image: &Image, stored: Stored) -> Result<Certificate, Invalid> {
    match stored {
        Stored::Current(certificate) => Ok(certificate),
        Stored::Version1(old) => {
            old.fits(image)?;
            let mut program = Checkable::new(image, &old.declarations);
            migrated(&mut program, old).map_err(|unmet| Invalid::unmet(&program, unmet))
        }
    }
}

fn migrated(program: &mut Checkable, Version1 { claims, .. }: Version1) -> Result<Certificate, Unmet> {
    let summaries = claims.check_functions(program)?;
    let pool = Pool::new(program, &summaries, &claims.roots)?;
    let (solution, ranges, outcome) = judged(&pool, Guesser::new(&pool, &|_| None).lenient(), Rigour::Usual)?;
    Ok(Certificate::of_rules(program, Claims { pointers: in_order(&solution), ranges, ..claims }, &outcome))
}
