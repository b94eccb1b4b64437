//! `aliasproof explain`.

use crate::arguments::Explain;
use crate::selection::did_you_mean;
use crate::view::widest;
use crate::{explanations, terminal};
use aliasproof_report::Code;
use anyhow::{Context, Result};
use std::io::Write;

pub fn execute(arguments: &Explain) -> Result<u8> {
    let palette = terminal::output_palette();
    let texts = || Code::ALL.iter().map(|code| (code.name(), explanations::text(*code))).chain(explanations::others());
    let names = || texts().map(|(name, _)| name);
    let Some(asked) = &arguments.code else {
        let width = widest(names());
        let line = |(name, text): (&str, &str)| {
            format!("{:width$}  {}", palette.strong(name), text.lines().next().unwrap_or_default())
        };
        terminal::print(|out| texts().try_for_each(|code| writeln!(out, "{}", line(code))))?;
        return Ok(0);
    };
    if let Some((name, text)) = explanations::others().find(|(name, _)| name.eq_ignore_ascii_case(asked)) {
        terminal::print(|out| write!(out, "{}\n\n{text}", palette.strong(name)))?;
        return Ok(0);
    }
    let code = *Code::ALL.iter().find(|code| code.name().eq_ignore_ascii_case(asked)).with_context(|| {
        format!("there is no code `{asked}`{}\n`aliasproof explain` lists them all", did_you_mean(asked, names()))
    })?;
    terminal::print(|out| {
        writeln!(out, "{}\n", palette.strong(code.name()))?;
        explanations::text(code).lines().try_for_each(|line| match line.split_once(" (") {
            Some(("Wrong", _)) => writeln!(out, "To mend it, {}.\n\n{}", code.help(), palette.bad(line)),
            Some(("Right", _)) => writeln!(out, "{}", palette.good(line)),
            _ => writeln!(out, "{line}"),
        })?;
        let has_example = explanations::text(code).contains("\nWrong (");
        if has_example { Ok(()) } else { writeln!(out, "\nTo mend it, {}.", code.help()) }
    })?;
    Ok(0)
}
