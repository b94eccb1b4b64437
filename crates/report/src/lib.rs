//! What the rules and the seal's validator decided, in words.
//!
//! Nothing here decides a verdict. It chooses whom to blame, which findings to show, and how to say them; an
//! [`Outcome`] has a finding if and only if the rules found a violation.

mod assumption;
mod blame;
mod bounds;
mod certificate;
mod choices;
mod contracts;
mod finding;
mod invalid;
mod messages;
mod outcome;
mod reliances;
pub mod seal;
mod signature;
pub mod text;
pub mod usage;
mod verdict;

pub use aliasproof_rules::Rigour;
pub use assumption::{AssumedRange, Assumption};
pub use blame::culprit;
pub use bounds::{Bounds, Watch};
pub use certificate::{Certificate, Stored, Unreadable, Version1};
pub use finding::{Code, Finding, Related};
pub use invalid::Invalid;
pub use outcome::Outline;
pub use text::Names;
pub use verdict::{Choice, ChoiceKind, FunctionOutcome, Method, Outcome, Verdict};
