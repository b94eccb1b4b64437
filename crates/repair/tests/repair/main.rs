//! Repairs of real compiler output and of source, tested on the machine and under qemu-user.

mod executables;
mod seals;
mod sources;
mod support;
