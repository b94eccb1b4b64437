//! `aliasproof fix`, and the edits that `check` offers.

use crate::arguments::{Fix, Input};
use crate::terminal::{self, Progress, Sink};
use crate::view::check_text::Report;
use crate::view::{Diagnostic, Places, Subject, diff, fix_text};
use aliasproof_load::{Format, Image, SourceLine, decode_text, read_bytes, write_atomically_like};
use aliasproof_repair::{self as repair, Edit, Fixed, FixedSource};
use anyhow::{Result, ensure};
use std::io::Write;
use std::path::{Path, PathBuf};

pub fn execute(arguments: &Fix) -> Result<u8> {
    let Fix { file, input, .. } = arguments;
    input.output(arguments.output.as_deref(), std::slice::from_ref(file))?;
    let bytes = read_bytes(file)?;
    let original = aliasproof_load::load_bytes(file, &bytes, &input.load_options())?;
    let mended = if is_source(file, &bytes, input) {
        ensure!(
            arguments.code_address.is_none(),
            "--code-address is for executables, and {} is source",
            file.display()
        );
        let fixed = attempt(file, &bytes, input, &original, repair::fix_source)?;
        finish_source(arguments, &bytes, &original, &fixed)?
    } else {
        ensure!(!arguments.diff, "--diff is for assembly source, and {} is machine code", file.display());
        let fix = |input: &repair::Input| {
            repair::fix_executable(&repair::Input { code_address: arguments.code_address, ..*input })
        };
        let fixed = attempt(file, &bytes, input, &original, fix)?;
        finish_executable(arguments, &bytes, &original, &fixed)?
    };
    Ok(u8::from(!mended))
}

/// The edits that `fix` would make, if the input is one source file that can be read again.
pub fn edits(files: &[PathBuf], input: &Input, image: &Image) -> Vec<Edit> {
    let [file] = files else { return Vec::new() };
    let bytes = file.is_file().then(|| read_bytes(file).ok()).flatten().filter(|bytes| is_source(file, bytes, input));
    let fixed = bytes.and_then(|bytes| attempt(file, &bytes, input, image, repair::fix_source).ok());
    fixed.map(|fixed| fixed.edits).unwrap_or_default()
}

fn is_source(file: &Path, bytes: &[u8], input: &Input) -> bool {
    matches!(Format::of(file, bytes, &input.load_options()), Ok(Format::Risc | Format::Assembly { .. }))
}

fn attempt<T>(
    name: &Path,
    bytes: &[u8],
    input: &Input,
    image: &Image,
    fix: impl Fn(&repair::Input) -> Result<T, repair::Error>,
) -> Result<T> {
    let bar = Progress::new("repairing and checking");
    let progress = &|done| bar.update(done, image.function_starts.len());
    let declare = &|image: &Image| input.declarations(image);
    Ok(fix(&repair::Input { name, bytes, options: &input.load_options(), declare, code_address: None, progress })?)
}

fn finish_executable(arguments: &Fix, before: &[u8], original: &Image, fixed: &Fixed) -> Result<bool> {
    let (mended, palette) = (fixed.succeeded(), terminal::output_palette());
    let written = save(arguments, &fixed.bytes, mended)?;
    let input = Places::new(original, &[]);
    let mut result =
        Subject::new(std::slice::from_ref(written.unwrap_or(&arguments.file)), &fixed.image, &fixed.outcome);
    result.places.source_of = Box::new(|address| original.source(fixed.origin(address)?));
    let amend = |diagnostic: &mut Diagnostic| {
        let Some(origin) = fixed.origin(diagnostic.address) else { return };
        let note = format!("in the input, this is `{}` at {origin:#x}", original.text(origin));
        diagnostic.notes = vec![("note", note)];
    };
    let report = Report { amend: &amend, ..Report::new(&result, palette, arguments.all) };
    terminal::print(|out| {
        fix_text::executable(out, palette, fixed, &input, before.len(), arguments.all)?;
        fix_text::conclusion(out, &report, mended, written)
    })?;
    Ok(mended)
}

fn finish_source(arguments: &Fix, before: &[u8], original: &Image, fixed: &FixedSource) -> Result<bool> {
    let mended = fixed.outcome.findings.is_empty();
    let written = save(arguments, &fixed.bytes, mended)?;
    let mut result =
        Subject::new(std::slice::from_ref(written.unwrap_or(&arguments.file)), &fixed.image, &fixed.outcome);
    result.places.source_of = Box::new(|address| {
        let source = fixed.image.source(address)?;
        let line = if *source.path == *arguments.file { line_before(&fixed.edits, source.line) } else { source.line };
        Some(SourceLine { line, ..source })
    });
    let report = |out: &mut Sink, palette| {
        fix_text::source(out, palette, original, fixed)?;
        fix_text::conclusion(out, &Report::new(&result, palette, arguments.all), mended, written)?;
        let advice = "For what no small edit mends, link the program statically and give that to `aliasproof fix`.";
        if mended { Ok(()) } else { writeln!(out, "{advice}") }
    };
    if arguments.diff {
        let (old, new) = (decode_text(before)?.0, decode_text(&fixed.bytes)?.0);
        terminal::print(|out| diff::write(out, terminal::output_palette(), &arguments.file, &old, &new))?;
        terminal::complain(|out| report(out, terminal::error_palette()));
    } else {
        terminal::print(|out| report(out, terminal::output_palette()))?;
    }
    Ok(mended)
}

/// Writes the result if it is wanted, with the permissions of the input, and says where.
fn save<'a>(arguments: &'a Fix, bytes: &[u8], mended: bool) -> Result<Option<&'a PathBuf>> {
    let path = arguments.output.as_ref().filter(|_| mended || arguments.write_uncertified);
    path.map(|path| write_atomically_like(path, bytes, &arguments.file)).transpose()?;
    Ok(path)
}

/// The line of the input that a line of the edited text stands for.
fn line_before(edits: &[Edit], mut line: u32) -> u32 {
    for edit in edits {
        if line < edit.line + edit.inserted.len() as u32 {
            return line.min(edit.line);
        }
        line = line - edit.inserted.len() as u32 + edit.removed.len() as u32;
    }
    line
}
