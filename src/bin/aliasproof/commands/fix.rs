//! `aliasproof fix`, and the edits that `check` offers.

use crate::arguments::{Fix, FixFormat, Goal, Input};
use crate::terminal::{self, Progress, Sink};
use crate::view::check_text::TextReport;
use crate::view::{Places, Subject, diff, fix_json, fix_text};
use aliasproof_load::{Format, Image, SourceLine, decode_text, read_bytes, write_atomically_like};
use aliasproof_repair::{self as repair, Edit, Fixed, FixedSource, Wishes};
use anyhow::{Result, bail, ensure};
use std::io::Write;
use std::path::{Path, PathBuf};

pub fn execute(arguments: &Fix) -> Result<u8> {
    let Fix { file, input, .. } = arguments;
    input.output(arguments.output.as_deref(), std::slice::from_ref(file))?;
    let bytes = read_bytes(file)?;
    let original = aliasproof_load::load_bytes(file, &bytes, &input.load_options())?;
    let goal = match arguments.optimize {
        Goal::Speed => repair::Goal::Speed,
        Goal::Size => repair::Goal::Size,
        Goal::Debugging => repair::Goal::Debugging,
    };
    let wishes = Wishes { seal: arguments.seal, goal, code_address: arguments.code_address };
    let mended = if is_source(file, &bytes, input) {
        let given = [
            (wishes.seal, "--seal"),
            (goal != repair::Goal::Speed, "--optimize"),
            (wishes.code_address.is_some(), "--code-address"),
        ];
        if let Some((_, option)) = given.into_iter().find(|(is_given, _)| *is_given) {
            bail!("{option} is for executables, and {} is source; link it statically first", file.display());
        }
        let fixed = attempt(file, &bytes, input, &original, repair::fix_source)?;
        finish_source(arguments, &bytes, &original, &fixed)?
    } else {
        ensure!(!arguments.diff, "--diff is for assembly source, and {} is machine code", file.display());
        let fixed = attempt(file, &bytes, input, &original, |input| repair::fix_executable(input, wishes))?;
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
    Ok(fix(&repair::Input { name, bytes, options: &input.load_options(), declare, progress })?)
}

fn finish_executable(arguments: &Fix, before: &[u8], original: &Image, fixed: &Fixed) -> Result<bool> {
    let (mended, palette) = (fixed.succeeded(), terminal::output_palette());
    let written = save(arguments, &fixed.bytes, mended)?;
    let input = Places::new(original, &[]);
    let result = Subject::new(std::slice::from_ref(written.unwrap_or(&arguments.file)), &fixed.image, &fixed.outcome);
    terminal::print(|out| {
        if arguments.format == FixFormat::Json {
            return fix_json::executable(out, fixed, &input, before.len(), written);
        }
        let rewriting = fix_text::Rewriting { fixed, input: &input, palette, all: arguments.all };
        rewriting.write(out, before.len())?;
        match fixed.obstacles.is_empty() {
            true => fix_text::conclusion(out, &TextReport::new(&result, palette, arguments.all), mended, written),
            false => fix_text::failure(out, palette, written),
        }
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
        fix_text::conclusion(out, &TextReport::new(&result, palette, arguments.all), mended, written)?;
        let advice = "For what no small edit mends, link the program statically and give that to `aliasproof fix`.";
        if mended { Ok(()) } else { writeln!(out, "{advice}") }
    };
    if arguments.format == FixFormat::Json {
        terminal::print(|out| fix_json::source(out, fixed, written))?;
    } else if arguments.diff {
        let palette =
            Some(terminal::output_palette()).filter(|palette| palette.coloured || terminal::width().is_some());
        let (text, encoding) = decode_text(before)?;
        let [old, new] = if encoding.has_plain_lines() {
            [before.to_vec(), fixed.bytes.clone()]
        } else {
            terminal::note("`patch` cannot read UTF-16 or lines that end with CR alone; write the result with -o");
            [text, decode_text(&fixed.bytes)?.0].map(String::into_bytes)
        };
        terminal::print(|out| diff::write(out, palette, &arguments.file, &old, &new))?;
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
