//! Loading.

use crate::Error;
use aliasproof_isa::Isa;
use aliasproof_load::{Board, Declarations, Dialect, Image, LoadOptions};
use aliasproof_report::Rigour;
use std::fmt;
use std::path::{Path, PathBuf};

/// How to read the input. The default suits ELF files, archives and source.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// A TOML file that declares entry points, regions and contracts.
    pub config: Option<PathBuf>,
    /// The instruction set of a memory image or of assembly source: `mips`, `mipsel`, `rv32` or `or1k`.
    pub isa: Option<String>,
    /// Where a raw image lies in memory.
    pub base: Option<u32>,
    /// Where a run starts, in place of what the file says.
    pub entry: Option<u32>,
    /// The cross assembler for `.s` and `.S` files. Without it, one is looked for on `PATH`.
    pub assembler: Option<PathBuf>,
    /// Further arguments for the assembler.
    pub assembler_options: Vec<String>,
    /// The board whose memory map and devices the program has: `virt`.
    pub board: Option<String>,
    /// The teaching simulator that assembly source is written for: `spim`, `mars` or `rars`.
    pub dialect: Option<String>,
    /// Whether [`crate::check`] and [`crate::verify`] refuse what is safe only if pointers are assumed to behave.
    pub strict: bool,
}

/// A program or library in memory, with what its user declares of it.
pub struct Program {
    pub(crate) image: Image,
    pub(crate) declarations: Declarations,
    pub(crate) rigour: Rigour,
}

/// Loads one executable, shared library, source file or memory image, or any number of objects and archives.
pub fn load(paths: &[impl AsRef<Path>], options: &Options) -> Result<Program, Error> {
    options.program(aliasproof_load::load(paths, &options.for_loader()?))
}

/// Loads a file that is already in memory. `name` tells the format of text, and stands in messages.
pub fn load_bytes(name: impl AsRef<Path>, bytes: impl AsRef<[u8]>, options: &Options) -> Result<Program, Error> {
    options.program(aliasproof_load::load_bytes(name, bytes, &options.for_loader()?))
}

impl Program {
    /// The instruction at `address`, in assembly language.
    pub fn instruction(&self, address: u32) -> String {
        self.image.text(address)
    }

    /// The source file and line of the instruction at `address`, where the input says.
    pub fn source_line(&self, address: u32) -> Option<(PathBuf, u32)> {
        self.image.source(address).map(|source| (source.path.to_path_buf(), source.line))
    }
}

impl fmt::Debug for Program {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Image { isa, entry, .. } = &self.image;
        out.debug_struct("Program").field("isa", &isa.name()).field("entry", entry).finish_non_exhaustive()
    }
}

impl Options {
    pub(crate) fn for_loader(&self) -> Result<LoadOptions, Error> {
        let Options { base, entry, assembler, assembler_options, .. } = self.clone();
        let isa = named(&Isa::NAMED, "ISA", self.isa.as_deref())?;
        let board = named(&Board::NAMED, "board", self.board.as_deref())?;
        let dialect = named(&Dialect::NAMED, "dialect", self.dialect.as_deref())?;
        Ok(LoadOptions { isa, base, entry, assembler, assembler_options, board, dialect, ..LoadOptions::default() })
    }

    pub(crate) fn declarations(&self, image: &Image) -> Result<Declarations, aliasproof_load::Error> {
        Declarations::of(image, self.config.as_deref())
    }

    fn program(&self, image: Result<Image, aliasproof_load::Error>) -> Result<Program, Error> {
        let image = image.map_err(Error::bad_input)?;
        Ok(Program {
            declarations: self.declarations(&image).map_err(Error::bad_input)?,
            image,
            rigour: Rigour::of(self.strict),
        })
    }
}

fn named<T: Copy>(known: &[(&str, T)], kind: &str, name: Option<&str>) -> Result<Option<T>, Error> {
    let find = |name| known.iter().find(|(known, _)| *known == name).map(|(_, value)| *value);
    name.map(|name| find(name).ok_or_else(|| Error::bad_input(format!("there is no {kind} `{name}`")))).transpose()
}
