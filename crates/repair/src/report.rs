//! What a repair did, and what it could not do.

use aliasproof_load::Image;
use aliasproof_report::Finding;
use std::fmt;

/// How much of a program had to change.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Method {
    /// Nothing.
    Unchanged,
    /// Stack pointers are restored by copy, and each slot has one calculation.
    Frames,
    /// So has each address that is a constant.
    Globals,
    /// Every instruction is translated, and every access is canonical.
    Seal,
}

impl Method {
    /// The stable name.
    pub fn name(self) -> &'static str {
        match self {
            Method::Unchanged => "unchanged",
            Method::Frames => "frames",
            Method::Globals => "globals",
            Method::Seal => "seal",
        }
    }
}

impl fmt::Display for Method {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match self {
            Method::Unchanged => "nothing",
            Method::Frames => "frames only",
            Method::Globals => "frames, and one calculation for each global",
            Method::Seal => "sealed, with every access canonical",
        })
    }
}

/// How often something was done.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Change {
    /// The number of places.
    pub count: usize,
    /// What they are, in the plural.
    pub what: &'static str,
}

/// Why no method that is cheaper than the seal holds.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Doubt {
    /// The instruction of the input that it is about.
    pub address: u32,
    /// What is the matter there.
    pub reason: String,
}

impl Doubt {
    pub(crate) fn new(address: u32, reason: impl Into<String>) -> Doubt {
        Doubt { address, reason: reason.into() }
    }

    /// No small edit mends the finding.
    pub(crate) fn of(finding: &Finding) -> Doubt {
        Doubt::new(finding.address, format!("{} [{}]", finding.message, finding.code.name()))
    }
}

/// An instruction of the input that stands in the way of any repair.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Obstacle {
    /// Its address in the input.
    pub address: u32,
    /// The function that it lies in.
    pub function: String,
    /// Why it could not be rewritten.
    pub reason: String,
}

/// Something that must be true for the result to behave as the input does, and that the file does not show.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Condition {
    /// A short name for its kind, such as `memory-exists`.
    pub code: &'static str,
    /// What must be true, as a clause.
    pub message: String,
    /// The instructions of the input that it is about, if any.
    pub places: Vec<u32>,
}

impl Condition {
    pub(crate) fn new(code: &'static str, message: impl Into<String>) -> Condition {
        Condition { code, message: message.into(), places: Vec::new() }
    }
}

pub(crate) fn function_name(image: &Image, entry: u32) -> String {
    image.name(entry).map_or_else(|| format!("sub_{entry:x}"), str::to_owned)
}
