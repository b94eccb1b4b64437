//! From the user's files and options to one image.

use crate::elf::{self, Elf};
use crate::files::read_bytes;
use crate::{Board, Cause, Error, Format, Image, SectionKind, limits, link, raw, risc};
use aliasproof_isa::Isa;
use std::path::{Path, PathBuf};
use std::sync::Arc;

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

/// One input file.
pub(crate) struct Input {
    pub name: PathBuf,
    pub bytes: Arc<Vec<u8>>,
    pub format: Format,
}

impl Input {
    fn new(name: &Path, bytes: Vec<u8>, options: &LoadOptions) -> Result<Input, Error> {
        let check = || {
            let format = Format::of(name, &bytes, options)?;
            let limit = match format {
                Format::Elf | Format::Archive => limits::INPUT_BYTES,
                Format::Raw => limits::CODE_BYTES,
                Format::Risc => limits::RISC_BYTES,
                Format::Assembly { .. } | Format::IntelHex | Format::SRecords => limits::TEXT_BYTES,
            };
            limits::check("the file", bytes.len() as u64, limit)?;
            Ok(format)
        };
        let format = check().map_err(|cause: Cause| cause.in_file(name))?;
        Ok(Input { name: name.to_owned(), bytes: Arc::new(bytes), format })
    }
}

/// Loads one program or shared library, or links any number of objects, archives and assembly sources.
pub fn load(paths: &[impl AsRef<Path>], options: &LoadOptions) -> Result<Image, Error> {
    let mut inputs = Vec::new();
    let mut total = 0;
    for path in paths.iter().map(AsRef::as_ref) {
        let bytes = read_bytes(path)?;
        total += bytes.len() as u64;
        limits::check("the input", total, limits::INPUT_BYTES).map_err(|cause| cause.in_file(path))?;
        inputs.push(Input::new(path, bytes, options)?);
    }
    load_inputs(inputs, options)
}

/// As [`load`], for one file that is already in memory. `name` tells a text format, and stands in messages.
pub fn load_bytes(name: impl AsRef<Path>, bytes: impl AsRef<[u8]>, options: &LoadOptions) -> Result<Image, Error> {
    load_inputs(vec![Input::new(name.as_ref(), bytes.as_ref().to_vec(), options)?], options)
}

fn load_inputs(inputs: Vec<Input>, options: &LoadOptions) -> Result<Image, Error> {
    let Some(first) = inputs.first() else {
        return Err(Cause::Invalid("no file was given".to_owned()).in_file(Path::new("input")));
    };
    let blame = |cause: Cause| cause.in_file(&first.name);
    let mut image = match (first.format, inputs.len()) {
        (Format::Risc, 1) => risc::load(first)?,
        (Format::Elf, 1) if !Elf::is_object(&first.bytes) => elf::load(first).map_err(blame)?,
        (Format::Raw | Format::IntelHex | Format::SRecords, 1) => raw::load(first, options)?,
        _ => link::link(&inputs, options)?,
    };
    check_options(&image, first.format, options).map_err(blame)?;
    image.entry = options.entry.or(image.entry);
    tidy(&mut image);
    check_code(&image).map_err(blame)?;
    if let Some(board) = options.board {
        place_on(board, &mut image, options.entry).map_err(blame)?;
    }
    image.inputs = inputs.into_iter().map(|input| input.bytes).collect();
    Ok(image)
}

fn check_options(image: &Image, format: Format, options: &LoadOptions) -> Result<(), Cause> {
    if let Some(asked) = options.isa.map(Isa::name).filter(|asked| *asked != image.isa.name()) {
        return Err(Cause::Invalid(format!("the file holds {} code, but --isa says {asked}", image.isa.name())));
    }
    if options.base.is_some() && !image.relocatable && format != Format::Raw {
        return Err(Cause::Invalid("the file has addresses of its own, so --base does not apply".to_owned()));
    }
    Ok(())
}

fn place_on(board: Board, image: &mut Image, entry: Option<u32>) -> Result<(), Cause> {
    let (name, found, wanted) = (board.name(), image.isa.name(), board.isa().name());
    if found != wanted {
        return Err(Cause::Invalid(format!("the file holds {found} code, but the board {name} runs {wanted}")));
    }
    image.board = Some(board);
    if image.entry.is_some() && !image.relocatable {
        let reset = entry.unwrap_or(board.reset());
        if !image.segment(reset).is_some_and(|segment| segment.executable) {
            return Err(Cause::Invalid(format!(
                "the board {name} starts at {reset:#x}, where the file has no code; link it there, or give --entry"
            )));
        }
        image.reset = Some(reset);
    }
    Ok(())
}

/// Sorts the lists of code addresses, and keeps only those in code.
fn tidy(image: &mut Image) {
    let in_code = |mut addresses: Vec<u32>, image: &Image| {
        addresses.sort_unstable();
        addresses.dedup();
        addresses.retain(|address| image.is_code(*address));
        addresses
    };
    image.function_starts.extend(image.entry);
    image.function_starts = in_code(std::mem::take(&mut image.function_starts), image);
    image.code_pointers = in_code(std::mem::take(&mut image.code_pointers), image);
}

/// Refuses an image with too much code, with none that can be read, or with none at its entry point.
fn check_code(image: &Image) -> Result<(), Cause> {
    let code = image.sections.iter().filter(|section| section.kind == SectionKind::Code);
    let size: u64 = code.map(|section| section.range.len() as u64).sum();
    if size == 0 {
        return Err(Cause::Invalid("the file holds no code".to_owned()));
    }
    limits::check("the code", size, limits::CODE_BYTES)?;
    if let Some((_, encoding)) = image.foreign_code.first()
        && image.function_starts.iter().all(|start| image.foreign_encoding(*start).is_some())
    {
        return Err(Cause::Unsupported(format!("{encoding} code")));
    }
    let Some(entry) = image.entry else { return Ok(()) };
    if !image.segment(entry).is_some_and(|segment| segment.executable) {
        return Err(Cause::Invalid(format!("the entry point {entry:#x} is not in executable memory")));
    }
    if !entry.is_multiple_of(image.isa.alignment()) && image.foreign_encoding(entry).is_none() {
        return Err(Cause::Invalid(format!("the entry point {entry:#x} is not aligned for an instruction")));
    }
    Ok(())
}
