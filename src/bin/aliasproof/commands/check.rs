//! `aliasproof check`.

use crate::arguments::{Check, CheckFormat};
use crate::baseline::Baseline;
use crate::fingerprint::fingerprints;
use crate::selection::Selection;
use crate::terminal;
use crate::view::check_text::TextReport;
use crate::view::{Diagnostic, Subject, check_json, counted, sarif};
use anyhow::Result;
use std::cell::LazyCell;

pub fn execute(arguments: &Check) -> Result<u8> {
    let Check { files, input, .. } = arguments;
    let certificate = input.output(arguments.certificate.as_deref(), files)?;
    let new_baseline = input.output(arguments.write_baseline.as_deref(), files)?;
    let mut baseline = arguments.baseline.as_deref().map(Baseline::read).transpose()?;
    let (image, declarations) = input.load(files)?;
    let analysis = super::analyse(image, declarations, arguments.strict)?;
    let outcome = analysis.outcome();

    let mut subject = Subject::new(files, image, outcome);
    subject.selection = Selection::named(&arguments.functions, image, outcome)?;
    let fingerprints = LazyCell::new(|| fingerprints(image, &outcome.findings));
    if let Some(output) = new_baseline {
        output.write(&baseline.insert(Baseline::of(&subject, &fingerprints)).to_json()?)?;
        terminal::note(&format!("wrote {} to {}", counted(fingerprints.len(), "finding"), output.path.display()));
    }
    subject.baseline = baseline.map(|baseline| baseline.compare(&fingerprints));
    match certificate {
        Some(output) if outcome.findings.is_empty() => output.write(analysis.certificate().to_json().as_bytes())?,
        Some(output) => {
            terminal::note(&format!("the program is refused, so {} was not written", output.path.display()))
        }
        None => {}
    }

    terminal::print(|out| match arguments.format {
        CheckFormat::Json => check_json::write(out, &subject),
        CheckFormat::Sarif => sarif::write(out, &subject, &fingerprints, arguments.omit_accepted),
        CheckFormat::Text => {
            let edits = LazyCell::new(|| super::fix::edits(files, input, image));
            let amend = |diagnostic: &mut Diagnostic| {
                diagnostic.edits =
                    edits.iter().filter(|edit| edit.findings.contains(&diagnostic.address)).cloned().collect();
            };
            TextReport { amend: &amend, ..TextReport::new(&subject, terminal::output_palette(), arguments.all) }
                .write(out)
        }
    })?;
    Ok(subject.exit_status())
}
