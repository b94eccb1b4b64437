//! `aliasproof explain`.

use crate::arguments::Explain;
use crate::selection::did_you_mean;
use crate::view::widest;
use crate::{explanations, terminal};
use aliasproof_rules::Code;
use anyhow::{Context, Result};
use std::io::Write;

pub fn execute(arguments: &Explain) -> Result<u8> {
    let palette = terminal::output_palette();
    let names = || Code::ALL.iter().map(|code| code.name());
    let Some(asked) = &arguments.code else {
        let width = widest(names());
        let line = |code: &Code| format!("{:width$}  {}", palette.strong(code.name()), explanations::summary(*code));
        terminal::print(|out| Code::ALL.iter().try_for_each(|code| writeln!(out, "{}", line(code))))?;
        return Ok(0);
    };
    let code = *Code::ALL.iter().find(|code| code.name().eq_ignore_ascii_case(asked)).with_context(|| {
        format!("there is no finding `{asked}`{}\n`aliasproof explain` lists them all", did_you_mean(asked, names()))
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
