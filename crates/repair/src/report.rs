//! What a repair did, and what it could not do.

use std::collections::BTreeMap;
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
    /// All memory but private slots is reached in whole words, at addresses rebuilt from constants.
    Canonical,
}

impl fmt::Display for Method {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match self {
            Method::Unchanged => "nothing",
            Method::Frames => "frames only",
            Method::Globals => "frames, and one spelling for each global",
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

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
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

#[derive(Default)]
pub(crate) struct Tally(BTreeMap<Work, usize>);

impl Tally {
    pub fn add(&mut self, work: Work, count: usize) {
        *self.0.entry(work).or_default() += count;
    }

    pub fn merge(&mut self, other: Tally) {
        other.0.into_iter().for_each(|(work, count)| self.add(work, count));
    }

    pub fn changes(&self) -> Vec<Change> {
        let what = |work| match work {
            Work::Function => "functions moved to the new code",
            Work::Frame => "frames mended",
            Work::SlotCleared => "slots cleared on entry",
            Work::Global => "accesses to globals given one spelling",
            Work::Rebuilt => "accesses through rebuilt addresses",
            Work::Widened => "accesses made from whole words",
            Work::PointerCall => "calls through pointers dispatched",
            Work::ComputedJump => "jump tables turned into comparisons",
        };
        self.0
            .iter()
            .filter(|(_, count)| **count > 0)
            .map(|(work, count)| Change { count: *count, what: what(*work) })
            .collect()
    }
}
