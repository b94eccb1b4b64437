//! Making and checking proofs.

use crate::{Error, Program, Report};
use aliasproof_report::Stored;

/// Certifies a program, or says why not.
///
/// An executable is checked from its entry point, and a library function by function.
pub fn check(program: &Program) -> Result<Report, Error> {
    let analysis = aliasproof_infer::prove(&program.image, &program.declarations, program.rigour, &|_| {})
        .map_err(Error::bad_input)?;
    let outcome = analysis.outcome();
    let certificate = outcome.findings.is_empty().then(|| analysis.certificate().to_json());
    Ok(Report { certificate, ..Report::of(outcome) })
}

/// Checks a certificate against a program, without inferring anything. `Ok` means that the program is certified.
///
/// The certificate carries the declarations that it was made with; those that it uses are among the report's
/// assumptions.
pub fn verify(program: &Program, certificate: &str) -> Result<Report, Error> {
    let stored = Stored::from_json(certificate).map_err(Error::bad_input)?;
    let outcome =
        aliasproof_infer::current(&program.image, stored).and_then(|it| it.verify(&program.image, program.rigour));
    Ok(Report::of(&outcome.map_err(Error::invalid_certificate)?))
}
