//! Random programs that test the checker against the machine.
//!
//! A seed stands for one [`Case`]: a program that is safe by construction (`safe`), one with a single deviation (`mutate`),
//! or one of some roundabout shapes (`shapes`). It is checked and run (`judge`). If it certifies, each access of its run is
//! held to the bytes claimed for it, and each state to the checker's types (`watch`). What goes wrong is a [`Defect`], unless
//! the run had broken an assumption that the report prints and `--strict` forbids. A [`round`] counts the verdicts of many
//! seeds, and [`Case::report`] shrinks a program. See `docs/testing.md`.

mod case;
mod judge;
mod mutate;
mod program;
mod round;
mod safe;
mod shapes;
mod shrink;
#[cfg(test)]
mod tests;
mod watch;

pub use case::Case;
pub use judge::{Defect, Verdict};
pub use program::Built;
pub use round::{Count, Examples, List, Table, Tally, round};
pub use watch::{Breach, Contradiction};
