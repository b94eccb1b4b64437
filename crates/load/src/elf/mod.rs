//! ELF files: the tables that all of them share, and the loading of those that are already linked.

mod binding;
mod dynamic;
mod file;
mod linked;
mod memory;
mod starts;
mod symbols;
mod target;

pub(crate) use file::{Elf, ElfSection, ElfSymbol, Home, entries, missing};
pub(crate) use linked::load;
pub(crate) use starts::{dwarf_endian, unwound_functions};
pub(crate) use symbols::{Placed, add as add_symbols, lacks_flags};
pub use target::allow_split_doubles;
pub(crate) use target::{common_isa, foreign_encoding_in_header};
