//! ELF files.

mod file;
mod linked;
mod memory;
mod starts;
mod symbols;
mod target;

pub(crate) use file::Elf;
pub(crate) use linked::load;
