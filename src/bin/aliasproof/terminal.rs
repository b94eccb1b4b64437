//! Standard output and standard error: colour, progress, and readers that leave early.

use crate::view::{Palette, visible};
use anstream::{AutoStream, ColorChoice};
use anyhow::{Context, Result};
use indicatif::{ProgressBar, ProgressStyle};
use std::io::{self, BufWriter, ErrorKind, IsTerminal, Write};
use std::sync::OnceLock;
use std::time::{Duration, Instant};

/// Where a view writes. The buffer is of a known type so that small writes are inlined.
pub type Sink<'a> = BufWriter<&'a mut dyn Write>;

const BUFFER_BYTES: usize = 1 << 16;

/// Work shorter than this shows no progress bar.
const PATIENCE: Duration = Duration::from_millis(500);

pub fn choose_colour(choice: clap::ColorChoice) {
    match choice {
        clap::ColorChoice::Auto => ColorChoice::Auto,
        clap::ColorChoice::Always => ColorChoice::Always,
        clap::ColorChoice::Never => ColorChoice::Never,
    }
    .write_global();
}

pub fn output_palette() -> Palette {
    Palette { coloured: AutoStream::choice(&io::stdout()) != ColorChoice::Never }
}

pub fn error_palette() -> Palette {
    Palette { coloured: AutoStream::choice(&io::stderr()) != ColorChoice::Never }
}

/// The columns of standard output, if it is a terminal.
pub fn width() -> Option<usize> {
    console::Term::stdout().size_checked().map(|(_, columns)| columns.into())
}

/// Runs a view into `target`.
pub fn render(target: &mut dyn Write, view: impl FnOnce(&mut Sink) -> io::Result<()>) -> io::Result<()> {
    let mut sink = BufWriter::with_capacity(BUFFER_BYTES, target);
    view(&mut sink)?;
    sink.flush()
}

/// Runs a view into standard output. A closed pipe is no error, so the exit status still gives the verdict.
pub fn print(view: impl FnOnce(&mut Sink) -> io::Result<()>) -> Result<()> {
    match render(&mut io::stdout().lock(), view) {
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(()),
        result => result.context("cannot write to standard output"),
    }
}

/// Runs a view into standard error. If that fails, there is nowhere left to say so.
pub fn complain(view: impl FnOnce(&mut Sink) -> io::Result<()>) {
    let _ = render(&mut io::stderr().lock(), view);
}

pub fn error(message: &str) {
    let lines: Vec<_> = message.lines().map(visible).collect();
    complain(|out| writeln!(out, "{}: {}", error_palette().bad("error"), lines.join("\n  ")));
}

pub fn note(message: &str) {
    complain(|out| writeln!(out, "{}: {}", error_palette().strong("note"), visible(message)));
}

/// A progress bar that appears only on a terminal, once the work has proved long, and leaves nothing behind.
pub struct Progress {
    label: &'static str,
    due: Option<Instant>,
    bar: OnceLock<ProgressBar>,
}

impl Progress {
    pub fn new(label: &'static str) -> Self {
        Progress { label, due: io::stderr().is_terminal().then(|| Instant::now() + PATIENCE), bar: OnceLock::new() }
    }

    /// For work whose output goes to the terminal as it is made.
    pub fn hidden() -> Self {
        Progress { label: "", due: None, bar: OnceLock::new() }
    }

    pub fn update(&self, done: usize, total: usize) {
        if self.due.is_some_and(|due| Instant::now() >= due) {
            let bar = self.bar.get_or_init(|| {
                let style = ProgressStyle::with_template("{msg} [{bar:40}] {pos}/{len}").expect("a valid template");
                ProgressBar::new(0).with_style(style.progress_chars("=> ")).with_message(self.label)
            });
            bar.update(|state| {
                state.set_len(total as u64);
                state.set_pos(done as u64);
            });
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        if let Some(bar) = self.bar.get() {
            bar.finish_and_clear();
        }
    }
}
