//! Objects and archives, linked in memory.
//!
//! The steps are a linker's: read the [`members`], [`resolve`] their symbols, choose a [`layout`], and [`apply`] the
//! relocations. Every member is kept, nothing is relaxed or merged, and what no member defines becomes an import.

mod apply;
mod got;
mod layout;
mod luck;
mod members;
mod padding;
mod resolve;

pub(crate) use got::MODULE_NUMBER;
pub(crate) use layout::DATA_DISTANCE;

use crate::elf::{self, Home};
use crate::input::Input;
use crate::symbols::{self, Placed};
use crate::{
    Board, Cause, Error, Image, Import, LoadOptions, Section, SectionKind, Segment, Symbol, debugging, relocation,
};
use aliasproof_isa::Isa;
use apply::Relocator;
use got::Got;
use layout::{Class, Placement};
use members::Object;
use resolve::{Piece, Referent, Resolution};

/// A byte that no ISA decodes a run of.
const CODE_FILLER: u8 = 0xff;
/// Where the code of a whole program starts, so that a null pointer reaches nothing.
const PROGRAM_BASE: u32 = 0x0040_0000;

pub(crate) fn link(inputs: &[Input], options: &LoadOptions) -> Result<Image, Error> {
    let blame = |cause: Cause| cause.in_file(&inputs[0].name);
    let members = members::gather(inputs, options)?;
    let parse = |member| Object::parse(member).map_err(|cause| cause.in_file(&member.name));
    let objects = members.iter().map(parse).collect::<Result<Vec<_>, _>>()?;
    let isa = common_isa(&objects)?.ok_or_else(|| blame(Cause::Invalid("the archive has no members".to_owned())))?;
    let finds_entry = options.whole_program && options.entry.is_none();
    let usual_base = options.board.map_or(PROGRAM_BASE, Board::reset);
    let base = options.base.unwrap_or(if finds_entry { usual_base } else { 0 });
    if !base.is_multiple_of(16) {
        return Err(blame(Cause::Invalid(format!("the base {base:#x} of objects must be a multiple of 16"))));
    }
    let resolution = resolve::resolve(&objects)?;
    let layout = layout::lay_out(&objects, &resolution, relocation::scheme(isa), base).map_err(blame)?;

    let mut image = Image { relocatable: true, ..Image::new(isa) };
    map(&mut image, &objects, &resolution, &layout);
    symbols::add(&mut image, placed_symbols(&objects, &resolution, &layout)).map_err(blame)?;
    image.symbols.sort_by_key(|symbol| symbol.address);
    let got = Got::new(layout.end, layout.small_data);
    let mut relocator = Relocator { image: &mut image, layout: &layout, got, luck: Default::default() };
    for ((object, pieces), referents) in objects.iter().zip(&resolution.sections).zip(&resolution.referents) {
        relocator.relocate(object, pieces, referents).map_err(|cause| object.blame(cause))?;
    }
    let Relocator { got, luck, .. } = relocator;
    image.lucky_constants = luck.finish();
    image.global_pointer = Some(got.global_pointer);
    let of_thread = layout.rooms.iter().filter(|room| room.class == Class::Thread && room.stored);
    let thread_data =
        of_thread.map(|room| room.range()).reduce(|one, other| one.start.min(other.start)..one.end.max(other.end));
    image.thread_data = thread_data.map(|data| (data, layout.thread_data + relocation::scheme(isa).thread_bias));
    map_got(&mut image, &got);
    image.far_jumps.sort_unstable();
    image.function_starts.sort_unstable();
    let mut further_starts = Vec::new();
    for (object, pieces) in objects.iter().zip(&resolution.sections) {
        let addresses: Vec<u32> =
            pieces.iter().map(|piece| piece.map_or(0, |piece| layout.rooms[piece].address)).collect();
        describe_code(&mut image, object, addresses, &mut further_starts).map_err(|cause| object.blame(cause))?;
    }
    image.function_starts.extend(further_starts);
    if finds_entry {
        choose_entry(&mut image, got.global_pointer);
    }
    Ok(image)
}

/// `main` is called as a C library's start-up code would call it.
fn choose_entry(image: &mut Image, global_pointer: u32) {
    let find = |name| image.symbols.iter().find(|symbol| symbol.name == name).map(|symbol| symbol.address);
    let (start, main, abi) = (find("_start").or(find("__start")), find("main"), image.isa.abi());
    image.entry = start.or(main);
    if let (None, Some(main)) = (start, main) {
        image.entry_returns = true;
        image.start_registers.extend(abi.global.map(|reg| (reg, global_pointer)));
        image.start_registers.extend(abi.callee_address.map(|reg| (reg, main)));
    }
}

/// The ISA that runs every object; none if there is no object.
fn common_isa(objects: &[Object]) -> Result<Option<Isa>, Error> {
    let Some(first) = objects.first() else { return Ok(None) };
    let widen = |isa: Isa, object: &Object| {
        elf::common_isa(isa, object.elf.isa).ok_or_else(|| {
            let (own, other, name) = (object.elf.isa.name(), isa.name(), first.member.name.display());
            let unlike = if own == other { "another ABI".to_owned() } else { format!("{own} code, not {other}") };
            object.blame(Cause::Invalid(format!("it cannot be linked with {name}: it has {unlike}")))
        })
    };
    objects.iter().try_fold(first.elf.isa, widen).map(Some)
}

/// Makes a segment of each class of pieces, and a section or an import of each piece.
fn map(image: &mut Image, objects: &[Object], resolution: &Resolution, layout: &Placement) {
    let mut open_class = None;
    for piece in &layout.order {
        let (room, range) = (&layout.rooms[*piece], layout.rooms[*piece].range());
        let (object, name, kind, bytes, writable) = match resolution.pieces[*piece] {
            _ if range.is_empty() => continue,
            Piece::Import { name, weak } => {
                image.imports.push(Import { name: name.to_owned(), address: room.address, range, weak });
                continue;
            }
            Piece::Common { object, .. } => (Some(object), "COMMON", SectionKind::Data, &[][..], true),
            Piece::Supplied { name, ref code } => {
                image.symbols.push(Symbol {
                    name: name.to_owned(),
                    address: range.start,
                    size: code.len() as u32,
                    exported: false,
                });
                image.function_starts.push(range.start);
                image.supplied.push(range.clone());
                (None, ".text.supplied", SectionKind::Code, &code[..], false)
            }
            Piece::Section { object, index } => {
                let section = &objects[object].elf.sections[index];
                let kind = section.purpose().unwrap_or(SectionKind::Data);
                (Some(object), &*section.name, kind, section.bytes, section.has(object::elf::SHF_WRITE))
            }
        };
        let executable = room.class == Class::Code;
        if open_class.replace(room.class) != Some(room.class) {
            image.segments.push(Segment::new(range.start, Vec::new(), writable, executable));
        }
        if let Some(segment) = image.segments.last_mut() {
            segment.size = range.end - segment.start;
            segment.writable |= writable;
            if room.stored {
                segment.bytes.resize((range.start - segment.start) as usize, if executable { CODE_FILLER } else { 0 });
                segment.bytes.extend(bytes);
            }
        }
        let file = object.filter(|_| objects.len() > 1).and_then(|object| objects[object].member.name.file_name());
        let member = file.map(|name| name.to_string_lossy().into());
        image.sections.push(Section { name: name.to_owned(), range, kind, member });
    }
}

fn map_got(image: &mut Image, got: &Got) {
    let to_bytes = if image.isa.big_endian() { u32::to_be_bytes } else { u32::to_le_bytes };
    let bytes: Vec<u8> = got.words.iter().copied().flat_map(to_bytes).collect();
    let (start, size) = (got.start, bytes.len() as u32);
    if size > 0 {
        image.segments.push(Segment { size, ..Segment::new(start, bytes, false, false) });
        let (range, kind) = (start..start + size, SectionKind::Constant);
        image.sections.push(Section { name: ".got".to_owned(), range, kind, member: None });
    }
}

/// Each definition at its own place, also one that lost its name to another.
fn placed_symbols<'a>(objects: &'a [Object], resolution: &Resolution, layout: &Placement) -> Vec<Placed<'a>> {
    let mut placed = Vec::new();
    for ((object, pieces), referents) in objects.iter().zip(&resolution.sections).zip(&resolution.referents) {
        for (symbol, referent) in object.symbols.iter().zip(referents) {
            let inside = |piece: usize, offset| {
                let room = &layout.rooms[piece];
                (!room.range().is_empty() && offset <= room.range().end - room.address).then(|| room.address + offset)
            };
            let address = match (symbol.home, *referent) {
                (Home::Section(index), _) => pieces[index].and_then(|piece| inside(piece, symbol.value)),
                (Home::Common, Referent::Inside(piece, offset)) => inside(piece, offset),
                (Home::Absolute, _) => Some(symbol.value),
                _ => None,
            };
            let exported = symbol.binding != object::elf::STB_LOCAL;
            placed.extend(address.map(|address| Placed { symbol, address, exported }));
        }
    }
    placed
}

/// Notes where an object's source lines are, and adds to `starts` the functions that its symbols may not show.
/// `addresses` has one for each of its sections.
fn describe_code(image: &mut Image, object: &Object, addresses: Vec<u32>, starts: &mut Vec<u32>) -> Result<(), Cause> {
    let sections = || object.elf.sections.iter().zip(addresses.iter().copied()).filter(|(section, _)| section.size > 0);
    let mut code = sections().filter(|(section, _)| section.purpose() == Some(SectionKind::Code));
    let Some((first, start)) = code.next() else { return Ok(()) };
    let end = code.next_back().map_or(start + first.size, |(last, address)| address + last.size);
    if !object.elf.sections.iter().any(|section| section.describes_procedures()) {
        for (table, address) in sections().filter(|(section, _)| section.name == ".eh_frame") {
            let bytes = image.bytes_from(address).get(..table.bytes.len()).unwrap_or_default();
            starts.extend(debugging::unwound_functions(bytes, address, image));
        }
    }
    let from_start = &image.function_starts[image.function_starts.partition_point(|known| *known < start)..];
    if from_start.first().is_none_or(|known| *known >= end) {
        // With no function marked, the object's code starts with one.
        if let (Some(encoding), None) = (object.elf.foreign_encoding(), image.foreign_encoding(start)) {
            return Err(Cause::Unsupported(format!("{encoding} code")));
        }
        starts.push(start);
    }
    image.lines.add(start, debugging::line_table(object.member.clone(), Some(addresses)));
    Ok(())
}
