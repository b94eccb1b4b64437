//! `aliasproof verify`.

use crate::arguments::Verify;
use crate::terminal;
use crate::view::{Subject, check_text, visible};
use aliasproof_report::Certificate;
use anyhow::{Context, Result};
use std::io::Write;

const INVALID: u8 = 1;

pub fn execute(arguments: &Verify) -> Result<u8> {
    let Verify { files, input, certificate: path, .. } = arguments;
    let (image, declarations) = input.load(files)?;
    let text = aliasproof_load::read_text(path)?;
    let certificate = Certificate::from_json(&text).with_context(|| path.display().to_string())?;

    let palette = terminal::output_palette();
    let outcome = match certificate.verify(image) {
        Ok(_) if input.config.is_some() && certificate.declarations() != declarations => {
            Err("it was made with other declarations than those of --config".to_owned())
        }
        outcome => outcome.map_err(|invalid| invalid.to_string()),
    };
    match outcome {
        Ok(outcome) => {
            let subject = Subject::new(files, image, &outcome);
            let report = check_text::Report::new(&subject, palette, arguments.all);
            let verdict = if outcome.findings.is_empty() { "valid" } else { "invalid" };
            terminal::print(|out| report.findings(out).and_then(|()| report.conclusion(out, verdict)))?;
            Ok(subject.exit_status())
        }
        Err(reason) => {
            let line = format!("{}: {reason}", path.display());
            terminal::print(|out| writeln!(out, "{}: {}", palette.bad("invalid"), visible(&line)))?;
            Ok(INVALID)
        }
    }
}
