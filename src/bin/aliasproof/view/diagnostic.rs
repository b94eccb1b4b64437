//! A message about some instructions, drawn as rustc draws one about source. The gutter holds line numbers beside
//! source and addresses beside machine code.

use super::place::Places;
use super::text::{Palette, widest};
use super::visible;
use crate::terminal::Sink;
use aliasproof_load::SourceLine;
use aliasproof_repair::Edit;
use aliasproof_report::Finding;
use std::io::{self, Write};

#[derive(Default)]
pub struct Diagnostic<'a> {
    /// What stands in the brackets after `error`.
    pub code: &'a str,
    pub message: String,
    /// The instruction at fault.
    pub address: u32,
    pub labels: Vec<Label<'a>>,
    /// Each with its kind, such as `help`.
    pub notes: Vec<(&'static str, String)>,
    /// The change to the source that mends it.
    pub edits: Vec<Edit>,
}

/// The part that one instruction plays.
pub struct Label<'a> {
    pub address: u32,
    pub message: &'a str,
    pub calculation: Option<&'a str>,
}

impl<'a> Diagnostic<'a> {
    pub fn of(finding: &'a Finding) -> Self {
        let labels = finding.related.iter().map(|related| Label {
            address: related.address,
            message: &related.message,
            calculation: related.calculation.as_deref(),
        });
        Diagnostic {
            code: finding.code.name(),
            message: finding.message.clone(),
            address: finding.address,
            labels: labels.collect(),
            notes: vec![("help", finding.code.help().to_owned())],
            edits: Vec::new(),
        }
    }

    pub fn write(&self, out: &mut Sink, places: &Places, palette: Palette) -> io::Result<()> {
        let mut addresses = vec![self.address];
        for label in &self.labels {
            if !addresses.contains(&label.address) {
                addresses.push(label.address);
            }
        }
        let width = widest(addresses.iter().map(|address| format!("{address:#x}"))).max(4);
        let mut pen = Pen { out, palette, width, last_source: None };
        let heading = palette.bad(format!("error[{}]", self.code));
        writeln!(pen.out, "{heading}: {}", palette.strong(visible(&self.message)))?;
        for address in addresses {
            self.write_place(&mut pen, places, address)?;
        }
        pen.row("", "|", "")?;
        for (kind, note) in &self.notes {
            let indent = format!("\n{:1$}", "", width + kind.len() + 5);
            let lines: Vec<_> = note.lines().map(visible).collect();
            pen.row("", "=", &format!("{}: {}", palette.strong(kind), lines.join(&indent)))?;
        }
        self.write_edits(&mut pen)?;
        writeln!(pen.out)
    }

    fn write_place(&self, pen: &mut Pen, places: &Places, address: u32) -> io::Result<()> {
        let (palette, at_fault) = (pen.palette, address == self.address);
        let arrow = palette.frame(if at_fault { "-->" } else { ":::" });
        writeln!(pen.out, "{:1$}{arrow} {2}", "", pen.width, places.describe(address))?;
        let instruction = visible(&places.image.text(address)).into_owned();
        if let Some(source) = (places.source_of)(address)
            && let Some(line) = places.sources.line(&source).filter(|line| !words(line).eq(words(&instruction)))
            && pen.last_source.replace(source.clone()).as_ref() != Some(&source)
        {
            pen.row(&source.line.to_string(), "|", line.trim_start())?;
        }
        pen.row(&format!("{address:#x}"), "|", &instruction)?;

        let length = widest([&instruction]).max(1);
        let paint = |text: &str| if at_fault { palette.bad(text).to_string() } else { palette.frame(text).to_string() };
        let labels = self.labels.iter().filter(|label| label.address == address);
        let mut lines = labels.flat_map(|label| {
            let calculation = label.calculation.map(|text| palette.strong(visible(text)).to_string());
            std::iter::once(paint(&visible(label.message))).chain(calculation)
        });
        let underline = paint(&if at_fault { "^" } else { "-" }.repeat(length));
        pen.row("", "|", &format!("{underline} {}", lines.next().unwrap_or_default()))?;
        lines.try_for_each(|line| pen.row("", "|", &format!("{:length$} {line}", "")))
    }

    fn write_edits(&self, pen: &mut Pen) -> io::Result<()> {
        let palette = pen.palette;
        for (index, edit) in self.edits.iter().enumerate() {
            if index == 0 {
                pen.row("", "=", &format!("{}: `aliasproof fix` makes this edit", palette.strong("help")))?;
            }
            pen.row("", if index == 0 { "|" } else { ":" }, "")?;
            for (number, line) in (edit.line..).zip(&edit.removed) {
                pen.row(&number.to_string(), "-", &palette.bad(visible(line)).to_string())?;
            }
            for line in &edit.inserted {
                pen.row(&edit.line.to_string(), "+", &palette.good(visible(line)).to_string())?;
            }
        }
        Ok(())
    }
}

struct Pen<'a, 'b> {
    out: &'a mut Sink<'b>,
    palette: Palette,
    /// Of the gutter.
    width: usize,
    /// The line that was shown last, which is not shown again.
    last_source: Option<SourceLine>,
}

impl Pen<'_, '_> {
    fn row(&mut self, gutter: &str, bar: &str, text: &str) -> io::Result<()> {
        let margin = self.palette.frame(format!("{gutter:>0$} {bar}", self.width));
        writeln!(self.out, "{}", format!("{margin} {text}").trim_end())
    }
}

/// A source line with the same words as its instruction adds nothing to it.
fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty())
}
