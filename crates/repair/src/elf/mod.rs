//! The new file of every method: the input with new code, and perhaps new memory.
//!
//! Tools such as `strip` lay a file out afresh from its sections, with the program headers right after the file header.
//! So the old file moves up by a page to make room for longer headers there, and a section describes every byte that
//! must survive. Every byte of the old image keeps its address.

mod debug;
mod describe;
mod sections;
mod segments;
mod symbols;

pub(crate) use debug::{Mirror, Shifts};
pub(crate) use segments::Segment;
pub(crate) use symbols::{NewSymbol, moved_functions};

use crate::Error;
use crate::place::Platform;
use aliasproof_load::{Image, allow_split_doubles};
use object::elf::{self, FileHeader32};
use object::read::elf::FileHeader;
use object::{Endianness, bytes_of};
use sections::{Section, Sections};
use std::ops::Range;

/// The name of the section that holds the new code.
const CODE_SECTION: &str = ".text.aliasproof";
/// The name of the section that holds the new memory.
const ZEROS_SECTION: &str = ".bss.aliasproof";

/// A statically linked executable.
pub(crate) struct Original<'a> {
    pub image: &'a Image,
    bytes: &'a [u8],
    header: &'a FileHeader32<Endianness>,
    endian: Endianness,
    segments: Vec<Segment>,
}

/// Bytes that replace some of the old image's.
#[derive(Clone, Debug)]
pub(crate) struct Patch {
    pub address: u32,
    pub bytes: Vec<u8>,
}

/// An address from which the new code stands for another instruction of the input, or for none.
pub(crate) type Origin = (u32, Option<u32>);

/// What a method adds to a program.
pub(crate) struct Addition<'a> {
    pub platform: Platform,
    /// The new segment that may be read and run.
    pub code: &'a [u8],
    pub code_address: u32,
    /// Where that segment is stored.
    pub load_address: u32,
    /// A new segment that may be read and written. Only a loader of ELF files fills it with zeros.
    pub zeros: Option<Range<u32>>,
    pub entry: u32,
    pub patches: &'a [Patch],
    /// Whether the old segments keep their permission to run.
    pub old_code_runs: bool,
    /// Whether the new code moves halves of doubles, which not every mode of a processor allows.
    pub splits_doubles: bool,
    pub symbols: &'a [NewSymbol],
    /// In the order of the new addresses.
    pub origins: &'a [Origin],
    pub shifts: &'a Shifts,
}

impl<'a> Original<'a> {
    /// `bytes` have been loaded as `image`. There is none if they are not such a file.
    pub fn parse(bytes: &'a [u8], image: &'a Image) -> Option<Original<'a>> {
        let header = FileHeader32::<Endianness>::parse(bytes).ok()?;
        let endian = header.endian().ok()?;
        let headers = header.program_headers(endian, bytes).ok()?;
        let segments: Vec<Segment> = headers.iter().map(|header| Segment::read(header, endian)).collect();
        let is_static = header.e_type(endian) == elf::ET_EXEC
            && image.imports.is_empty()
            && segments.iter().all(|segment| segment.kind != elf::PT_INTERP);
        is_static.then_some(Original { image, bytes, header, endian, segments })
    }

    /// The segments that take memory.
    pub fn loads(&self) -> impl Iterator<Item = &Segment> {
        self.segments.iter().filter(|segment| segment.is_load() && segment.size > 0)
    }

    /// Whether the file asks for a stack from which code can run.
    pub fn has_executable_stack(&self) -> bool {
        self.segments.iter().any(|segment| segment.kind == elf::PT_GNU_STACK && segment.may(elf::PF_X))
    }

    /// Whether every segment that may run may be read too.
    pub fn can_read_code(&self) -> bool {
        self.loads().all(|load| load.may(elf::PF_R) || !load.may(elf::PF_X))
    }

    /// The bytes of the new file.
    pub fn with(&self, addition: &Addition) -> Result<Vec<u8>, Error> {
        let (page, mut segments) = (self.page(), self.segments.clone());
        let mut sections = Sections::read(self).unwrap_or_else(|| describe::sections(self));
        let maps_headers = addition.platform == Platform::Process && self.image.program_headers.is_some();
        self.retire_headers(&mut segments, &mut sections, maps_headers);
        if !addition.old_code_runs {
            segments.iter_mut().filter(|segment| segment.is_load()).for_each(|load| load.flags &= !elf::PF_X.0);
            sections.list.iter_mut().for_each(|section| section.flags &= !sections::RUNS);
        }

        let shift = segments::headers_size(segments.len() + segments::MOST_ADDED).next_multiple_of(page);
        let mut bytes = vec![0; shift as usize];
        bytes.extend(self.patched(addition.patches)?);
        for segment in segments.iter_mut().filter(|segment| segment.stored > 0 || segment.size > 0) {
            segment.offset = segment.offset.saturating_add(shift);
            segment.alignment = segment.alignment.min(page);
        }
        sections.list.iter_mut().skip(1).for_each(|section| section.offset = section.offset.saturating_add(shift));

        let code = Segment::append(&mut bytes, addition.code_address, addition.code, page);
        segments::insert(&mut segments, Segment { load_address: addition.load_address, ..code });
        let text = sections.add(Section::covering(CODE_SECTION, &code));
        if let Some(range) = &addition.zeros {
            let empty = Segment::append(&mut bytes, range.start, &[], page);
            let zeros = Segment { size: range.len() as u32, flags: elf::PF_R.0 | elf::PF_W.0, ..empty };
            segments::insert(&mut segments, zeros);
            sections.add(Section::covering(ZEROS_SECTION, &zeros));
        }
        if maps_headers {
            segments::map_headers(&mut segments, page)?;
        }
        symbols::update(self, &mut sections, addition.symbols, text);
        debug::update(self, &mut sections, addition);

        let mut header = *self.header;
        header.e_entry.set(self.endian, addition.entry);
        sections.write(&mut bytes, &mut header, self.endian)?;
        segments::write(&segments, &mut bytes, &mut header, self.endian)?;
        bytes[..size_of_val(&header)].copy_from_slice(bytes_of(&header));
        if addition.splits_doubles {
            allow_split_doubles(&mut bytes, self.image.isa);
        }
        Ok(bytes)
    }

    /// The unit in which offsets in the file agree with addresses.
    fn page(&self) -> u32 {
        let alignments = self.loads().map(|load| load.alignment).filter(|alignment| alignment.is_power_of_two());
        let page = alignments.max().unwrap_or(0).clamp(1 << 12, 1 << 16);
        // The new headers need a page below the program.
        let is_low = self.image.program_headers.is_some_and(|(address, _)| address < 2 * page);
        if is_low { 1 << 12 } else { page }
    }

    /// The old file as far as its segments reach, with the patches made.
    fn patched(&self, patches: &[Patch]) -> Result<Vec<u8>, Error> {
        let ends = self.segments.iter().map(|segment| segment.offset as usize + segment.stored as usize);
        let mut bytes = self.bytes[..ends.max().unwrap_or(0).min(self.bytes.len())].to_vec();
        for Patch { address, bytes: patch } in patches {
            let offset = self.loads().find_map(|load| load.offset_of(*address, patch.len())).ok_or_else(|| {
                Error::Unsupported(format!("the file has no room for a jump of {} bytes at {address:#x}", patch.len()))
            })?;
            bytes[offset..][..patch.len()].copy_from_slice(patch);
        }
        Ok(bytes)
    }

    /// Deals with the old headers, where a segment holds them. A process may read them, so they stay, as a section.
    /// Firmware has no use for them, and such a section would come first in its flashed image.
    fn retire_headers(&self, segments: &mut Vec<Segment>, sections: &mut Sections, keeps_them: bool) {
        let table = self.header.e_phoff(self.endian);
        if let Some(holder) = segments.iter_mut().find(|load| load.is_load() && load.stored_range().contains(&table)) {
            let inside = sections.list.iter().filter(|section| section.lies_in(holder));
            let length = inside.map(|section| section.address - holder.address).min().unwrap_or(holder.stored);
            let length = length.min(holder.stored);
            if !keeps_them {
                *holder = holder.part(length..holder.size);
            } else if length > 0 {
                let headers = Segment { flags: elf::PF_R.0, ..holder.part(0..length) };
                sections.add(Section::covering(".old_headers", &headers));
            }
        }
        segments.retain(|segment| match segment.kind {
            elf::PT_LOAD => segment.size > 0,
            elf::PT_PHDR => keeps_them,
            _ => true,
        });
    }
}
