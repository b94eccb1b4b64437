//! Results as text, JSON, SARIF and HTML.
//!
//! Names, paths and source lines come from the input, so each goes through [`visible`] or [`json`] on its way out.

mod advice;
pub mod check_json;
pub mod check_text;
mod diagnostic;
pub mod diff;
pub mod fix_json;
pub mod fix_text;
pub mod json;
pub mod listing_json;
pub mod listing_text;
mod listings;
mod place;
pub mod review;
pub mod run_json;
pub mod run_profile;
pub mod run_text;
pub mod sarif;
mod sources;
mod subject;
mod text;
mod trace;

pub use diagnostic::Diagnostic;
pub use listings::Listings;
pub use place::Places;
pub use subject::Subject;
pub use text::{Palette, counted, visible, widest};
