//! The result of checking, as data. Every output format is a view of it.

use crate::assumption::IN_RANGE;
use crate::{Assumption, Finding};
use std::ops::Range;

/// What the rules decided of a program.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Outcome {
    /// The proof that was tried.
    pub proof: Method,
    /// Every function that was reached, in address order.
    pub functions: Vec<FunctionOutcome>,
    /// One for each cause, in address order. The program is certified if and only if there is none.
    pub findings: Vec<Finding>,
    /// What the verdict rests on.
    pub assumptions: Vec<Assumption>,
    /// The choices that a person should compare with what the programmer meant, in address order.
    pub choices: Vec<Choice>,
    /// How many instructions were reached.
    pub instructions: usize,
    /// The code that was reached, in address order.
    pub reached: Vec<Range<u32>>,
    /// How many bytes the code sections hold.
    pub code_bytes: u64,
    /// The most bytes of stack that a run uses; none under recursion or a frame of unknown size.
    pub stack_bound: Option<u64>,
}

impl Assumption {
    /// Whether it is a part of the assumption that pointers behave.
    pub fn is_about_pointers(&self) -> bool {
        [IN_RANGE, "object-alive", "object-written"].contains(&&*self.code)
    }
}

impl Outcome {
    /// How many ranges of bytes some access is assumed to stay within.
    pub fn assumed_ranges(&self) -> usize {
        self.assumptions.iter().filter(|it| it.code == IN_RANGE).map(|it| it.ranges.len()).sum()
    }

    /// Whether it rests on any part of the assumption that pointers behave, which `--strict` forbids.
    pub fn assumes_pointers(&self) -> bool {
        self.assumptions.iter().any(Assumption::is_about_pointers)
    }

    /// How many bytes of code were reached.
    pub fn reached_bytes(&self) -> u64 {
        self.reached.iter().map(|code| code.len() as u64).sum()
    }
}

/// The two proofs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Method {
    /// The paper's logic.
    Rules,
    /// Every access is canonical.
    Seal,
}

impl Method {
    /// The stable name.
    pub fn name(self) -> &'static str {
        match self {
            Method::Rules => "rules",
            Method::Seal => "seal",
        }
    }
}

/// What the rules decided of one function.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FunctionOutcome {
    /// Its symbol, or `sub_` and its address.
    pub name: String,
    /// Its entry.
    pub address: u32,
    /// Whether it is safe.
    pub verdict: Verdict,
    /// What it does with its arguments, in words.
    pub signature: String,
    /// For a blocked function, the entry of a refused one that it relies on.
    pub blocked_by: Option<u32>,
}

/// Whether a function is safe.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// It has no finding, and nor has anything that it calls.
    Certified,
    /// It has a finding of its own.
    Refused,
    /// It is sound in itself, but relies on a refused function.
    Blocked,
}

/// A reading of the code that a person should confirm.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Choice {
    /// What sort of choice it is.
    pub kind: ChoiceKind,
    /// The entry of the function where it was made.
    pub function: u32,
    /// The instruction.
    pub address: u32,
    /// The choice in words, such as "buf is a string, step 1".
    pub message: String,
}

/// The sorts of [`Choice`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum ChoiceKind {
    /// A constant is taken as a string.
    String,
    /// A constant is taken as an array.
    Array,
    /// Code is taken to keep a contract.
    Contract,
    /// A jump or call through a register is taken to have these targets.
    IndirectJump,
}
