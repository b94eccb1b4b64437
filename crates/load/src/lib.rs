//! Files into memory images.
//!
//! [`load`] tells the format of each input, hands it to that format's reader, and gives one [`Image`]. Nothing that
//! reads an image needs to know where it came from.

mod assembler;
mod board;
mod configuration;
mod debugging;
mod declarations;
mod dialect;
mod elf;
mod error;
mod files;
mod format;
mod image;
mod input;
pub mod limits;
mod lines;
mod link;
mod linked;
mod loader;
mod member;
mod options;
mod ranges;
mod raw;
mod records;
mod regions;
mod relocation;
mod risc;
mod simulator;
mod symbols;
mod text;

pub use board::Board;
pub use debugging::debugging_sections;
pub use declarations::{Argument, Contract, Declarations, Returns};
pub use elf::allow_split_doubles;
pub use error::{Cause, Error};
pub use files::{read_bytes, read_text, write_atomically, write_atomically_like};
pub use format::Format;
pub use image::{Image, Import, Section, SectionKind, Segment, Symbol};
pub use lines::SourceLine;
pub use loader::{load, load_bytes};
pub use options::LoadOptions;
pub use regions::{Memory, Region};
pub use simulator::Dialect;
pub use text::{Encoding, decode_text};
