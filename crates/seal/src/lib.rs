//! The validator of sealed programs.
//!
//! **The theorem.** If [`validate`] accepts, then whatever the registers and memory hold at the start, and wherever a
//! trap comes, any two accesses that share a byte outside the declared regions use one calculation. So no load is
//! stale. `proof/` proves it of a copy of this crate in Coq.
//!
//! **The method.** The file brings [`Claims`]: which addresses are *landings*, and the [`Type`] that the registers
//! have there. None is trusted. One pass follows each instruction from the landing before it, and checks that
//!
//! - each access is *canonical*, *private* or in a declared region (`access`),
//! - each jump goes to landings whose type holds, or through the *link table* (`jump`, `table`),
//! - a trap or a signal can only enter at a landing that assumes nothing (`outside`).

mod access;
mod claims;
mod jump;
mod numbers;
mod outside;
mod pass;
mod recipe;
mod state;
mod step;
mod stored;
mod table;
mod verdict;

pub use aliasproof_isa::{Handlers, Vectors, handlers, vectors};
pub use claims::{Canon, Claims, Label, Map, Margin, NO_LABEL, Private, Step, Stretch, Type, Value};
pub use numbers::Numbers;
pub use pass::validate;
pub use verdict::{Cause, Reliance, Sealed, Violation};
