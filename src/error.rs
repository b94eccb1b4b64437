//! Why there is no result.

use std::fmt;

/// A failure, with a message that names its cause. A refusal is no failure: it is a [`crate::Report`].
#[derive(Clone, Debug)]
pub struct Error {
    kind: ErrorKind,
    message: String,
}

/// The sorts of [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A file or an option is missing, damaged, not supported, or past a stated limit.
    BadInput,
    /// A certificate is well formed, and is not a proof of this program.
    InvalidCertificate,
}

impl Error {
    /// What sort of failure this is.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    pub(crate) fn bad_input(cause: impl fmt::Display) -> Error {
        Error { kind: ErrorKind::BadInput, message: cause.to_string() }
    }

    pub(crate) fn invalid_certificate(cause: impl fmt::Display) -> Error {
        Error { kind: ErrorKind::InvalidCertificate, message: cause.to_string() }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.message)
    }
}

impl std::error::Error for Error {}
