//! The tables, against GNU binutils and against the model.

mod binutils;
mod emit;
mod libraries;
mod meaning;
mod model;
mod objdump;
mod random;
mod samples;
