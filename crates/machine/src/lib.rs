//! The aliasing machine.
