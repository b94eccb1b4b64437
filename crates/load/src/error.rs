//! Why a file could not be read or written.

use std::fmt;
use std::path::{Path, PathBuf};

/// A failure, and where it happened.
#[derive(Debug)]
pub struct Error {
    /// The file; `archive(member)` for a member of an archive.
    pub file: PathBuf,
    /// The line of a text file, counted from 1.
    pub line: Option<u32>,
    /// What is wrong.
    pub cause: Cause,
}

/// What is wrong with a file.
#[derive(Debug, thiserror::Error)]
pub enum Cause {
    /// The system refused to read or write it.
    #[error("{0}")]
    System(std::io::Error),
    /// It has no contents.
    #[error("the file is empty")]
    Empty,
    /// It ends before this part of it does.
    #[error("the file is truncated: it ends before the end of {0}")]
    Truncated(String),
    /// It contradicts its format or itself.
    #[error("the file is damaged: {0}")]
    Damaged(String),
    /// It is, or it uses, this thing.
    #[error("{0} is not supported")]
    Unsupported(String),
    /// It is past one of the [`crate::limits`].
    #[error("{what} is larger than the limit of {} MiB", limit >> 20)]
    #[allow(missing_docs)]
    TooLarge { what: &'static str, limit: u64 },
    /// What it says, or what was asked of it, makes no sense.
    #[error("{0}")]
    Invalid(String),
}

impl Cause {
    /// This cause, as a fault of `file`.
    pub fn in_file(self, file: &Path) -> Error {
        Error { file: file.to_owned(), line: None, cause: self }
    }

    pub(crate) fn at_line(self, file: &Path, line: u32) -> Error {
        Error { line: Some(line), ..self.in_file(file) }
    }
}

impl From<object::Error> for Cause {
    fn from(error: object::Error) -> Cause {
        let mut message = error.to_string();
        if let Some(initial) = message.get_mut(..1) {
            initial.make_ascii_lowercase();
        }
        Cause::Damaged(message)
    }
}

impl fmt::Display for Error {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.line {
            Some(line) => write!(out, "{}:{line}: {}", self.file.display(), self.cause),
            None => write!(out, "{}: {}", self.file.display(), self.cause),
        }
    }
}

impl std::error::Error for Error {}

/// Text from a file, cut to a length that suits a message, in backquotes.
pub(crate) fn quoted(text: &str) -> String {
    match text.char_indices().nth(80) {
        Some((end, _)) => format!("`{}...`", &text[..end]),
        None => format!("`{text}`"),
    }
}
