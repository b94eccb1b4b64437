//! What the user says about the input.

use crate::{Board, Dialect};
use aliasproof_isa::Isa;
use std::path::PathBuf;

/// What the user says about the input.
#[derive(Clone, Debug, Default)]
pub struct LoadOptions {
    /// The instruction set, for a format that does not say. Another format must agree with it.
    pub isa: Option<Isa>,
    /// The address of a raw image, or of the code of objects.
    pub base: Option<u32>,
    /// Where a run starts, in place of what the file says.
    pub entry: Option<u32>,
    /// The assembler or compiler driver for assembly source. Without it, one is looked for on `PATH`.
    pub assembler: Option<PathBuf>,
    /// Further arguments for the assembler.
    pub assembler_options: Vec<String>,
    /// The board that the program is for. It gives a memory image its instruction set, address and entry point.
    pub board: Option<Board>,
    /// The simulator that assembly source is written for, in place of the GNU assembler.
    pub dialect: Option<Dialect>,
    /// Whether objects and source are a whole program, which starts at `_start`, `__start` or else `main`.
    pub whole_program: bool,
}

impl LoadOptions {
    /// The instruction set that the user gave or implied.
    pub(crate) fn isa(&self) -> Option<Isa> {
        self.isa.or(self.board.map(Board::isa))
    }

    /// The same for the address of a raw image.
    pub(crate) fn raw_base(&self) -> Option<u32> {
        self.base.or(self.board.map(Board::reset))
    }
}
