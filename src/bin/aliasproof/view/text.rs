//! Small pieces of text: colours, counts, and making other people's text harmless.

use aliasproof_report::Verdict;
use anstyle::{AnsiColor, Style};
use std::borrow::Cow;
use std::fmt::{self, Display};

/// Whether a character could steer a terminal, break a line, or reorder or hide the text around it.
pub fn is_deceptive(c: char) -> bool {
    c.is_control()
        || matches!(c, '\u{61c}' | '\u{200b}' | '\u{200e}' | '\u{200f}' | '\u{feff}')
        || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2060}'..='\u{206f}')
}

/// One line of text that shows as what it is: tabs are expanded, and each deceptive character is spelt as an escape.
pub fn visible(text: &str) -> Cow<'_, str> {
    if !text.contains(is_deceptive) {
        return text.into();
    }
    let mut shown = String::new();
    let mut since_tab = 0;
    for c in text.chars() {
        match c {
            '\t' => shown.push_str(&" ".repeat(8 - since_tab % 8)),
            c if is_deceptive(c) => shown.extend(c.escape_unicode()),
            c => shown.push(c),
        }
        since_tab = if c == '\t' { 0 } else { since_tab + 1 };
    }
    shown.into()
}

/// A number with commas between its thousands.
pub fn grouped(number: u64) -> String {
    if number < 1000 { number.to_string() } else { format!("{},{:03}", grouped(number / 1000), number % 1000) }
}

/// "1 finding", "2 findings".
pub fn counted(count: impl TryInto<u64>, noun: &str) -> String {
    let count = count.try_into().unwrap_or(u64::MAX);
    format!("{} {noun}{}", grouped(count), if count == 1 { "" } else { "s" })
}

/// The columns that the longest of `texts` needs.
pub fn widest<T: AsRef<str>>(texts: impl IntoIterator<Item = T>) -> usize {
    texts.into_iter().map(|text| text.as_ref().chars().count()).max().unwrap_or(0)
}

/// The colours of a stream, which may be none. Colour never carries a meaning that the text lacks.
#[derive(Clone, Copy)]
pub struct Palette {
    pub coloured: bool,
}

/// A value in a style. A width in the format string pads the value, and does not count the style's codes.
pub struct Painted<T>(Style, T);

impl Palette {
    pub fn good<T>(self, value: T) -> Painted<T> {
        self.paint(AnsiColor::Green.on_default().bold(), value)
    }

    pub fn bad<T>(self, value: T) -> Painted<T> {
        self.paint(AnsiColor::BrightRed.on_default().bold(), value)
    }

    pub fn notable<T>(self, value: T) -> Painted<T> {
        self.paint(AnsiColor::Yellow.on_default().bold(), value)
    }

    /// The lines and margins of a drawing.
    pub fn frame<T>(self, value: T) -> Painted<T> {
        self.paint(AnsiColor::BrightBlue.on_default().bold(), value)
    }

    pub fn verdict<T>(self, verdict: Verdict, value: T) -> Painted<T> {
        match verdict {
            Verdict::Certified => self.good(value),
            Verdict::Refused => self.bad(value),
            Verdict::Blocked => self.notable(value),
        }
    }

    pub fn strong<T>(self, value: T) -> Painted<T> {
        self.paint(Style::new().bold(), value)
    }

    pub fn faint<T>(self, value: T) -> Painted<T> {
        self.paint(Style::new().dimmed(), value)
    }

    fn paint<T>(self, style: Style, value: T) -> Painted<T> {
        Painted(if self.coloured { style } else { Style::new() }, value)
    }
}

impl<T: Display> Display for Painted<T> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}", self.0)?;
        self.1.fmt(formatter)?;
        write!(formatter, "{:#}", self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn escapes_and_reordering_marks_are_spelt_out_and_accents_are_kept() {
        assert_eq!(visible("é\x1b[2J\u{9b}\u{202e}\n"), r"é\u{1b}[2J\u{9b}\u{202e}\u{a}");
    }

    #[test]
    fn tabs_reach_the_next_stop() {
        assert_eq!(visible("\tsw\tra"), "        sw      ra");
    }

    #[test]
    fn counts_are_grouped_and_agree_with_their_nouns() {
        assert_eq!([counted(1, "byte"), counted(1_002_030, "byte")], ["1 byte", "1,002,030 bytes"]);
    }
}
