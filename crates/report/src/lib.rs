//! What the rules and the seal's validator decided, in words.

pub mod seal;
mod stored;

pub use aliasproof_rules::{
    Assumption, Choice, ChoiceKind, Code, Finding, FunctionOutcome, Invalid, Method, Outcome, Related, Unreadable,
    Verdict,
};
pub use stored::Certificate;
