//! `aliasproof completions` and `aliasproof man`.

use crate::arguments::{Arguments, Completions, Man};
use crate::terminal;
use anyhow::{Context, Result};
use clap::CommandFactory;
use std::io::{self, Write};

pub fn completions(arguments: &Completions) -> Result<u8> {
    // The generator panics if it cannot write, so it writes to memory.
    let mut script = Vec::new();
    clap_complete::generate(arguments.shell, &mut Arguments::command(), "aliasproof", &mut script);
    terminal::print(|out| out.write_all(&script))?;
    Ok(0)
}

pub fn man(arguments: &Man) -> Result<u8> {
    let mut program = Arguments::command().disable_help_subcommand(true);
    program.build();
    let Some(folder) = &arguments.into else {
        terminal::print(|out| page(&program, out))?;
        return Ok(0);
    };
    std::fs::create_dir_all(folder).with_context(|| format!("cannot make the folder {}", folder.display()))?;
    for command in std::iter::once(&program).chain(program.get_subcommands()) {
        let mut bytes = Vec::new();
        page(command, &mut bytes)?;
        let name = command.get_display_name().unwrap_or(command.get_name());
        aliasproof_load::write_atomically(&folder.join(format!("{name}.1")), &bytes)?;
    }
    Ok(0)
}

/// The generator would run the examples together as a paragraph, so that section is written here.
fn page(command: &clap::Command, out: &mut dyn Write) -> io::Result<()> {
    let source = concat!("aliasproof ", env!("CARGO_PKG_VERSION"));
    clap_mangen::Man::new(command.clone().after_help(None::<&str>)).source(source).render(out)?;
    let help = command.get_after_help().map(ToString::to_string).unwrap_or_default();
    let help = help.replace("Examples:", ".SH EXAMPLES\n.nf").replace("\nExit status: ", ".fi\n.SH \"EXIT STATUS\"\n");
    writeln!(out, "{}", help.replace('-', r"\-"))
}
