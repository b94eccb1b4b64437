//! The loader against files that the GNU and LLVM tools make.

mod configuration;
mod damage;
mod dynamic;
mod executables;
mod invariants;
mod linking;
mod raw;
mod risc;
mod source;
mod support;
mod text;
