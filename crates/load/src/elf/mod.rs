//! The tables that all ELF files share.

mod file;
mod target;

pub(crate) use file::{Elf, ElfSection, ElfSymbol, Home, entries, missing};
pub use target::allow_split_doubles;
pub(crate) use target::{Header, common_isa, foreign_encoding_of_symbol};
