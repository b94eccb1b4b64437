//! The one-pass rule checker.
