//! The tables, against GNU binutils, qemu and the model.

mod control;
mod emit;
mod libraries;
mod meaning;
mod model;
mod newest;
mod objdump;
mod qemu;
mod random;
mod samples;
mod tools;
