//! `aliasproof verify`.

use crate::arguments::Verify;
use crate::terminal;
use crate::view::{Subject, check_text, visible};
use aliasproof_report::Rigour;
use anyhow::Result;
use std::io::Write;

const INVALID: u8 = 1;

pub fn execute(arguments: &Verify) -> Result<u8> {
    let Verify { files, input, certificate: path, .. } = arguments;
    let (image, declarations) = input.load(files)?;
    let certificate = aliasproof_infer::current(image, super::read_certificate(path)?);

    let palette = terminal::output_palette();
    let outcome = certificate.map_err(|invalid| invalid.to_string()).and_then(|certificate| {
        let outcome = certificate.verify(image, Rigour::of(arguments.strict)).map_err(|invalid| invalid.to_string())?;
        if input.config.is_some() && certificate.declarations != *declarations {
            return Err("it was made with other declarations than those of --config".to_owned());
        }
        Ok(outcome)
    });
    match outcome {
        Ok(outcome) => {
            let subject = Subject::new(files, image, &outcome);
            let report = check_text::TextReport::new(&subject, palette, arguments.all);
            terminal::print(|out| report.conclusion(out, "valid"))?;
            Ok(subject.exit_status())
        }
        Err(reason) => {
            let line = format!("{}: {reason}", path.display());
            terminal::print(|out| writeln!(out, "{}: {}", palette.bad("invalid"), visible(&line)))?;
            Ok(INVALID)
        }
    }
}
