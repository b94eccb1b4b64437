//! A change to a source file as a unified diff, which `patch` can apply.

use super::text::{Palette, is_deceptive};
use super::visible;
use crate::terminal::Sink;
use similar::{ChangeTag, TextDiff};
use std::io::{self, Write};
use std::path::Path;

pub fn write(out: &mut Sink, palette: Palette, path: &Path, old: &str, new: &str) -> io::Result<()> {
    let diff = TextDiff::from_lines(old, new);
    for (index, hunk) in diff.unified_diff().iter_hunks().enumerate() {
        if index == 0 {
            // The tab ends a name that has spaces in it.
            writeln!(out, "--- {0}\t\n+++ {0}\t", visible(&path.to_string_lossy()))?;
        }
        writeln!(out, "{}", palette.frame(hunk.header()))?;
        for change in hunk.iter_changes() {
            let text = change.value().trim_end_matches(['\r', '\n']);
            let line = format!("{}{}", change.tag(), with_tabs(text));
            match change.tag() {
                ChangeTag::Equal => write!(out, "{line}")?,
                ChangeTag::Delete => write!(out, "{}", palette.bad(line))?,
                ChangeTag::Insert => write!(out, "{}", palette.good(line))?,
            }
            let end = &change.value()[text.len()..];
            write!(out, "{}", if change.missing_newline() { "\n\\ No newline at end of file\n" } else { end })?;
        }
    }
    Ok(())
}

/// As [`visible`], but a patch must keep its tabs.
fn with_tabs(text: &str) -> String {
    text.chars().map(|c| if c != '\t' && is_deceptive(c) { c.escape_unicode().to_string() } else { c.into() }).collect()
}
