//! Changes to instructions, written as changes to lines in the style of the lines themselves.

use crate::mend::Piece;
use aliasproof_isa::{Isa, Op};
use std::collections::BTreeMap;

/// One line, taken apart round its statement.
struct Parts<'a> {
    /// Its indentation and labels.
    before: &'a str,
    statement: &'a str,
    /// Its comment, with the space before that.
    after: &'a str,
}

fn parts(line: &str) -> Parts<'_> {
    let in_label = |c: char| c.is_alphanumeric() || matches!(c, '_' | '.' | '$' | '<' | '>');
    let mut rest = line.trim_start();
    while let Some(after) = rest.trim_start_matches(in_label).trim_start().strip_prefix(':') {
        rest = after.trim_start();
    }
    let end = ["#", "//", "/*"].iter().filter_map(|mark| rest.find(mark)).min().unwrap_or(rest.len());
    let statement = rest[..end].trim_end().trim_end_matches(';').trim_end();
    Parts { before: &line[..line.len() - rest.len()], statement, after: &rest[statement.len()..] }
}

/// A line's statement, without labels and comment.
pub(super) fn statement(line: &str) -> &str {
    parts(line).statement
}

pub(super) fn has_label(line: &str) -> bool {
    parts(line).before.contains(':')
}

/// The names and numbers in `text`.
pub(super) fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| !c.is_alphanumeric() && !"_.$".contains(c)).filter(|word| !word.is_empty())
}

impl Parts<'_> {
    /// The indentation of a further statement.
    fn indentation(&self) -> String {
        self.before.chars().map(|c| if c == '\t' { c } else { ' ' }).collect()
    }

    /// `op`, spaced as the statement is.
    fn styled(&self, isa: Isa, op: Op) -> Option<String> {
        let text = isa.assembly(op, None)?;
        let Some((mnemonic, operands)) = text.split_once(char::is_whitespace) else { return Some(text) };
        let (own, rest) =
            self.statement.split_at(self.statement.find(char::is_whitespace).unwrap_or(self.statement.len()));
        let gap = match &rest[..rest.len() - rest.trim_start().len()] {
            gap if gap.contains('\t') => gap.to_owned(),
            "" | " " => " ".to_owned(),
            gap => " ".repeat((own.len() + gap.len()).saturating_sub(mnemonic.len()).max(1)),
        };
        let comma = if rest.contains(", ") { ", " } else { "," };
        let operands = operands.trim().replace(", ", ",");
        let operands = if rest.contains(',') { operands.replace(' ', ",").replace(',', comma) } else { operands };
        Some(format!("{mnemonic}{gap}{operands}"))
    }
}

/// New contents for some lines, by their numbers.
pub(super) type Patch = BTreeMap<u32, Vec<String>>;

/// The lines that `pieces` make of `line`. There are none if it holds several statements, or an operation has no text.
pub(super) fn rewritten(isa: Isa, line: &str, pieces: &[Piece]) -> Option<Vec<String>> {
    let parts = parts(line);
    if parts.statement.is_empty() || parts.statement.contains(';') || line.trim_end().ends_with('\\') {
        return None;
    }
    let write = |(index, piece): (usize, &Piece)| {
        let before = if index == 0 { parts.before.to_owned() } else { parts.indentation() };
        Some(match piece {
            Piece::Same => format!("{before}{}{}", parts.statement, parts.after),
            Piece::Added(op) => format!("{before}{}", parts.styled(isa, *op)?),
            Piece::Instead(op) => {
                // A comment that is lined up with spaces stays in its column.
                let (statement, comment) = (parts.styled(isa, *op)?, parts.after.trim_start_matches(' '));
                let column = parts.statement.len() + parts.after.len() - comment.len();
                let width = if comment.len() < parts.after.len() { column.max(statement.len() + 1) } else { 0 };
                format!("{before}{statement:width$}{comment}").trim_end().to_owned()
            }
        })
    };
    pieces.iter().enumerate().map(write).collect()
}

/// `line` with its distance from the caller's frame changed, if it is a directive that describes a frame which has
/// grown at its top by `growth` bytes.
pub(super) fn redescribed(line: &str, growth: i32) -> Option<String> {
    let Parts { before, statement, after } = parts(line);
    let directive = statement.split(char::is_whitespace).next()?;
    let (position, change) = match directive {
        ".cfi_def_cfa_offset" => (0, growth),
        ".frame" => (1, growth),
        ".cfi_offset" | ".mask" | ".fmask" => (1, -growth),
        _ => return None,
    };
    let mut operands: Vec<String> = statement[directive.len()..].split(',').map(str::to_owned).collect();
    let operand = operands.get_mut(position)?;
    let number: i32 = operand.trim().parse().ok().filter(|number| *number != 0)?;
    *operand = operand.replace(operand.trim(), &number.checked_add(change)?.to_string());
    Some(format!("{before}{directive}{}{after}", operands.join(",")))
}

/// `text` with the patch, and with the line ends that it had.
pub(super) fn patched(text: &str, patch: &Patch) -> String {
    let usual = if text.contains("\r\n") { "\r\n" } else { "\n" };
    let rewrite = |(number, line): (u32, &str)| match patch.get(&number) {
        Some(lines) => lines.join(usual) + &line[line.trim_end_matches(['\r', '\n']).len()..],
        None => line.to_owned(),
    };
    (1..).zip(text.split_inclusive('\n')).map(rewrite).collect()
}
