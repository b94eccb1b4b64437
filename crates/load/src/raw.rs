//! Images that are nothing but bytes at addresses: raw files, and what hexadecimal records spell.
//!
//! They do not tell code from data, so every byte may be run, read and written.

use crate::input::Input;
use crate::records::{self, Contents};
use crate::{Board, Cause, Error, Format, Image, LoadOptions, Section, SectionKind, Segment};
use aliasproof_isa::Isa;

pub(crate) fn load(input: &Input, options: &LoadOptions) -> Result<Image, Error> {
    let invalid = |message: String| Cause::Invalid(message).in_file(&input.name);
    let contents = match options.raw_base().filter(|_| input.format == Format::Raw) {
        Some(base) => Contents { runs: vec![(base, input.bytes.to_vec())], entry: Some(base) },
        None => records::read(input)?,
    };
    let Some(isa) = options.isa().filter(|isa| *isa != Isa::Paper) else {
        let names = Isa::NAMED.map(|(name, _)| name).join(", ");
        return Err(invalid(format!("the file does not say which processor it is for; give --isa ({names})")));
    };
    let Some(entry) = options.entry.or(contents.entry).or(options.board.map(Board::reset)) else {
        return Err(invalid("the file has no start address; give --entry".to_owned()));
    };
    let mut image = Image { entry: Some(entry), ..Image::new(isa) };
    for (start, mut bytes) in contents.runs {
        if bytes.len() - 1 == !start as usize {
            image.last_byte = bytes.pop();
        }
        let size = bytes.len() as u32;
        let end = start
            .checked_add(size)
            .ok_or_else(|| invalid(format!("the bytes at {start:#x} run past the end of memory")))?;
        if size == 0 {
            continue;
        }
        image.segments.push(Segment::new(start, bytes, true, true));
        image.sections.push(Section {
            name: "image".to_owned(),
            range: start..end,
            kind: SectionKind::Code,
            member: None,
        });
    }
    Ok(image)
}
