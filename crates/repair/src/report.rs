//! What a repair did, and what it could not do.

use std::fmt;

/// How much of a program had to change. Each method includes those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Method {
    /// It certifies as it is.
    Unchanged,
    /// Stack pointers are restored by copy, and each slot has one calculation.
    Frames,
    /// So has each address that is a constant.
    Globals,
    /// The globals whose accesses still conflict are reached in whole words, at addresses rebuilt from constants.
    Objects,
    /// All memory but private slots is reached so.
    Canonical,
}

impl fmt::Display for Method {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match self {
            Method::Unchanged => "nothing",
            Method::Frames => "frames only",
            Method::Globals => "frames, and one spelling for each global",
            Method::Objects => "frames, and some globals in the canonical discipline",
            Method::Canonical => "frames, and memory in the canonical discipline",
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

/// An instruction of the input that has no counterpart in the output. A run that comes to it goes wrong.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Obstacle {
    /// Its address in the input.
    pub address: u32,
    /// The function that it was reached in.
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

#[derive(Clone, Copy)]
pub(crate) enum Work {
    Function,
    Frame,
    SlotCleared,
    Global,
    Rebuilt,
    Widened,
    PointerCall,
    ComputedJump,
}

/// Each kind of work, in the order of [`Work`], in the plural.
const WORK: [&str; 8] = [
    "functions moved to the new code",
    "frames mended",
    "slots cleared on entry",
    "accesses to globals given one spelling",
    "accesses through rebuilt addresses",
    "accesses made from whole words",
    "calls through pointers dispatched",
    "jump tables turned into comparisons",
];

#[derive(Clone, Copy, Default)]
pub(crate) struct Tally([usize; WORK.len()]);

impl Tally {
    pub fn add(&mut self, work: Work, count: usize) {
        self.0[work as usize] += count;
    }

    pub fn merge(&mut self, other: Tally) {
        self.0.iter_mut().zip(other.0).for_each(|(count, more)| *count += more);
    }

    pub fn changes(&self) -> Vec<Change> {
        self.0
            .into_iter()
            .zip(WORK)
            .filter(|(count, _)| *count > 0)
            .map(|(count, what)| Change { count, what })
            .collect()
    }
}
