//! From the user's files and options to one image.

use crate::elf::Elf;
use crate::files::read_bytes;
use crate::input::Input;
use crate::{Board, Cause, Error, Format, Image, LoadOptions, SectionKind, dialect, limits, link, linked, raw, risc};
use aliasproof_isa::Isa;
use std::path::Path;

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
        (Format::Assembly { .. }, 1) if let Some(dialect) = options.dialect => dialect::load(first, dialect)?,
        _ if options.dialect.is_some() => {
            let advice = "--dialect takes one file of assembly source, which may `.include` others";
            return Err(blame(Cause::Invalid(advice.to_owned())));
        }
        (Format::Risc, 1) => risc::load(first)?,
        (Format::Elf, 1) if !Elf::is_object(&first.bytes) => linked::load(first).map_err(blame)?,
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
    if options.dialect.is_some() && options.board.is_some() {
        return Err(Cause::Invalid("a dialect has its simulator's memory, so --board does not apply".to_owned()));
    }
    let is_right =
        |asked: &str| asked == image.isa.name() || options.dialect.is_some() && image.isa.name().starts_with(asked);
    if let Some(asked) = options.isa.map(Isa::name).filter(|asked| !is_right(asked)) {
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
