//! The rule checker. Every `certified` has been through it, and it cannot call on inference.
//!
//! It checks an [`Annotation`] in three stages, each of one pass:
//!
//! 1. [`walk`] goes through a function with exact [`Value`]s. It decides control flow, the stack pointer and frame
//!    slots, and records every access through a pointer. [`conclude`] draws the function's [`Interface`] from that.
//! 2. A [`Lifter`] turns those records into [`Fact`]s about [`Form`]s, the sets of calculations that a pointer can
//!    have. The facts that depend on arguments are the function's [`Signature`], which each caller applies.
//! 3. The [`Pool`] of all facts checks that accesses which can touch the same byte use the same calculation.
//!
//! A missing claim is a [`Gap`], and a broken rule a [`Finding`]. `docs/soundness.md` argues why no gap and no finding
//! means no stale load.

mod annotation;
mod assumption;
mod certificate;
mod decoded;
mod fact;
mod finding;
mod form;
mod frame;
mod gather;
mod ground;
mod guard;
mod induction;
mod interface;
mod lift;
mod program;
mod ranges;
mod rebuilder;
mod report;
mod span;
mod state;
mod summary;
pub mod text;
mod trace;
pub mod usage;
mod value;
mod verdict;
mod verify;
mod walk;
mod whole;

pub use annotation::{Annotation, Gap, Loop, Place, Setting, Solution, Targets};
pub use assumption::Assumption;
pub use certificate::{Certificate, CertifiedFunction, Claims, Unreadable};
pub(crate) use fact::Sentinel;
pub use fact::{Access, Effect, Extent, Fact, Jump, Route};
pub use finding::{Code, Finding, Related};
pub use form::{Form, Root, Shape, UNBOUNDED, Var};
pub use frame::{Frame, conclude, escaping_numbers};
pub use gather::Gathered;
pub use guard::Guard;
pub use interface::{Inputs, Interface, Reach, Returned, StackUse};
pub use lift::{Lifter, Signatures};
pub use program::Program;
pub use ranges::{lies_in, partition_near};
pub use rebuilder::Rebuilder;
pub use span::Span;
pub use state::{Slot, Slots, Spelling, State};
pub use summary::{Signature, Summary, stands_alone};
pub use trace::{Call, Callee, Fault, Header, Motion, PointerAccess, SlotAccess, Trace, Transfer, Varying};
pub use value::{Node, Number, Value, Values};
pub use verdict::{Choice, ChoiceKind, FunctionOutcome, Method, Outcome, Verdict};
pub use verify::{Invalid, verify};
pub use walk::{Interfaces, Step, walk};
pub use whole::{Destination, Footprint, Index, Placed, Placement, Pool, Summaries, Touch, Unmet, passes};
