//! `aliasproof annotate`.

use crate::arguments::{Annotate, AnnotateFormat};
use crate::selection::Selection;
use crate::terminal::{self, Progress, Sink};
use crate::view::{Listings, Palette, Subject, check_text, listing_json, listing_text, review};
use aliasproof_isa::Isa;
use anyhow::{Context, Result, ensure};
use std::io::IsTerminal;

/// The width of a text listing that goes to no terminal.
const FILE_WIDTH: usize = 200;

pub fn execute(arguments: &Annotate) -> Result<u8> {
    let Annotate { files, input, format, layout, .. } = arguments;
    let is_page = *format == AnnotateFormat::Html;
    ensure!(!is_page || arguments.trace.is_none(), "--trace does not apply to the page: select the register there");
    let output = input.output(arguments.output.as_deref(), files)?;
    let (image, declarations) = input.load(files)?;
    let traced = arguments.trace.as_deref().map(|name| place(image.isa, name)).transpose()?;
    let analysis = super::analyse(image, declarations, arguments.strict)?;

    let mut subject = Subject::new(files, image, analysis.outcome());
    subject.selection = Selection::named(&arguments.functions, image, subject.outcome)?;
    let on_screen = output.is_none() && std::io::stdout().is_terminal();
    let progress = if on_screen { Progress::hidden() } else { Progress::new("listing functions") };
    let listings = Listings::new(&subject, analysis, progress);
    let palette = if output.is_some() { Palette { coloured: false } } else { terminal::output_palette() };
    let width = terminal::width().filter(|_| on_screen).unwrap_or(FILE_WIDTH);

    let view = |out: &mut Sink| match format {
        AnnotateFormat::Html => review::write(out, &subject, &listings),
        AnnotateFormat::Json => listing_json::write(out, &subject, &listings, traced.as_deref()),
        AnnotateFormat::Text => {
            let table = listing_text::Table { subject: &subject, palette, layout: *layout, width };
            match &traced {
                Some(place) => table.write_traces(out, &listings, place)?,
                None => table.write(out, &listings)?,
            }
            check_text::TextReport::new(&subject, palette, false).conclusion(out, subject.verdict())
        }
    };
    match output {
        Some(output) => {
            let mut bytes = Vec::new();
            terminal::render(&mut bytes, view)?;
            output.write(&bytes)?;
        }
        None => terminal::print(view)?,
    }
    Ok(subject.exit_status())
}

/// The name that listings have for a register or a slot.
fn place(isa: Isa, name: &str) -> Result<String> {
    let offset = name.strip_prefix('(').and_then(|rest| rest.strip_suffix(')')?.parse::<i64>().ok());
    let register = || isa.reg_named(name).map(|reg| isa.reg_name(reg).to_owned());
    let place = offset.map(|offset| format!("({offset})")).or_else(register);
    place.with_context(|| format!("`{name}` is neither a register of {} nor a slot such as '(28)'", isa.name()))
}
