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
//! A missing claim is a [`Gap`], a broken rule a [`Violation`], and what is taken on trust a [`Reliance`]. All are
//! data, which another crate puts into words. `docs/soundness.md` argues why no gap and no violation means no stale load.

mod annotation;
mod count;
mod decoded;
mod escape;
mod evidence;
mod exposure;
mod fact;
mod form;
mod frame;
mod gather;
mod ground;
mod guard;
mod induction;
mod interface;
mod lift;
mod linking;
mod pace;
mod program;
mod ranges;
mod reach;
mod rebuilder;
mod span;
mod state;
mod summary;
mod trace;
mod value;
mod verify;
mod violation;
mod walk;
mod whole;
mod written;

pub use annotation::{Annotation, Gap, Loop, Place, Setting, Solution, Targets};
pub use count::{Count, UNBOUNDED};
pub use fact::{Access, Effect, Extent, Fact, Flow, Jump, Purpose, Route, Sentinel};
pub use form::{Form, Root, Shape, Var};
pub use frame::{Frame, above_carving, conclude};
pub use gather::Gathered;
pub use guard::Guard;
pub use interface::{Addressing, Inputs, Interface, Returned, StackUse};
pub use lift::{Lifter, Signatures};
pub use program::Checkable;
pub use ranges::{lies_in, merged, partition_near};
pub use reach::{FAR, OPEN_END, Reach, SPACE, agree, apart};
pub use rebuilder::Rebuilder;
pub use span::{Span, Term};
pub use state::{Slot, Slots, Spelling, State};
pub use summary::{Signature, Summary, stands_alone};
pub use trace::{Call, Callee, Fault, Header, Motion, PointerAccess, SlotAccess, Trace, Transfer, Varying};
pub use value::{Node, Number, Value, Values};
pub use verify::{Checked, Claims, RangeClaim, Unmet};
pub use violation::{Evidence, Rule, Violation};
pub use walk::{Interfaces, Transition, walk};
pub use whole::{
    Destination, Endless, Footprint, Index, Judgement, Placed, Placement, Pool, Ranges, Reliance, Rigour, Stray,
    Summaries, Touch, passes,
};
