//! A change to a source file as a unified diff, which `patch` can apply.

use super::text::{Palette, is_deceptive};
use super::visible;
use crate::terminal::Sink;
use similar::udiff::UnifiedHunkHeader;
use similar::{Algorithm, ChangeTag, capture_diff_slices, group_diff_ops};
use std::io::{self, Write};
use std::path::Path;

const CONTEXT_LINES: usize = 3;

/// For a person it is shown with a palette, and with its control characters escaped. Without one it has the file's
/// own bytes, which is what `patch` looks for.
pub fn write(out: &mut Sink, palette: Option<Palette>, path: &Path, old: &[u8], new: &[u8]) -> io::Result<()> {
    let [old, new] = [old, new].map(|bytes| bytes.split_inclusive(|byte| *byte == b'\n').collect::<Vec<_>>());
    let hunks = group_diff_ops(capture_diff_slices(Algorithm::Myers, &old, &new), CONTEXT_LINES);
    if !hunks.is_empty() {
        // The tab ends a name that has spaces in it.
        writeln!(out, "--- {0}\t\n+++ {0}\t", visible(&path.to_string_lossy()))?;
    }
    for hunk in hunks {
        writeln!(out, "{}", palette.unwrap_or(Palette { coloured: false }).frame(UnifiedHunkHeader::new(&hunk)))?;
        for change in hunk.iter().flat_map(|part| part.iter_changes(&old, &new)) {
            let (tag, line) = (change.tag(), change.value());
            match palette {
                Some(palette) => show(out, palette, tag, line)?,
                None => out.write_all(&[tag.to_string().as_bytes(), line].concat())?,
            }
            if !line.ends_with(b"\n") {
                writeln!(out, "\n\\ No newline at end of file")?;
            }
        }
    }
    Ok(())
}

fn show(out: &mut Sink, palette: Palette, tag: ChangeTag, line: &[u8]) -> io::Result<()> {
    let line = String::from_utf8_lossy(line);
    let text = line.trim_end_matches(['\r', '\n']);
    let (shown, end) = (format!("{tag}{}", with_tabs(text)), &line[text.len()..]);
    match tag {
        ChangeTag::Equal => write!(out, "{shown}{end}"),
        ChangeTag::Delete => write!(out, "{}{end}", palette.bad(shown)),
        ChangeTag::Insert => write!(out, "{}{end}", palette.good(shown)),
    }
}

/// As [`visible`], but source must keep its tabs.
fn with_tabs(text: &str) -> String {
    text.chars().map(|c| if c != '\t' && is_deceptive(c) { c.escape_unicode().to_string() } else { c.into() }).collect()
}
