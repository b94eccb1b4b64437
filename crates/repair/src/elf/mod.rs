//! The new file: the input with one more segment. Every byte of the old image stays at its address, as data.

mod sections;

use crate::Error;
use crate::rewrite::Rewritten;
use aliasproof_isa::{Condition, Op, Target};
use aliasproof_load::{Image, Region, allow_split_doubles};
use object::elf::{self, FileHeader32, ProgramHeader32};
use object::read::elf::{FileHeader, ProgramHeader};
use object::{Endianness, U32, bytes_of, bytes_of_slice};
use std::ops::Range;

/// The new code starts at a multiple of this, which is also the largest page.
const ALIGNMENT: u32 = 1 << 16;
/// Room is sought for this many times the input's code, and for the rebuilder's tables.
const MOST_GROWTH: u64 = 40;
/// The most padding that is spent on keeping the program headers where a C library looks for them.
const MOST_PADDING: u32 = 64 << 20;

type Segment = ProgramHeader32<Endianness>;

/// A statically linked executable.
pub(crate) struct Original<'a> {
    pub image: &'a Image,
    bytes: &'a [u8],
    header: &'a FileHeader32<Endianness>,
    endian: Endianness,
    segments: &'a [Segment],
}

impl<'a> Original<'a> {
    /// `bytes` have been loaded as `image`. There is none if they are not such a file.
    pub fn parse(bytes: &'a [u8], image: &'a Image) -> Option<Original<'a>> {
        let header = FileHeader32::<Endianness>::parse(bytes).ok()?;
        let endian = header.endian().ok()?;
        let segments = header.program_headers(endian, bytes).ok()?;
        let is_static = header.e_type(endian) == elf::ET_EXEC
            && segments.iter().all(|segment| segment.p_type(endian) != elf::PT_INTERP);
        is_static.then_some(Original { image, bytes, header, endian, segments })
    }

    /// The memory that the new code must keep clear of, in order.
    fn taken(&self, regions: &[Region]) -> Vec<Range<u64>> {
        let wide = |start: u32, end: u32| u64::from(start)..u64::from(end);
        let loads = self.loads().map(|load| {
            [load.p_vaddr(self.endian), load.p_paddr(self.endian)]
                .map(|start| wide(start, start.saturating_add(load.p_memsz(self.endian))))
        });
        let devices =
            regions.iter().filter(|region| region.device).map(|region| wide(region.range.start, region.range.end));
        let mut taken: Vec<_> = loads.flatten().chain(devices).collect();
        taken.sort_by_key(|range| range.start);
        taken
    }

    /// Refuses new code at a place of the user's choice, unless it fits there.
    pub fn check_place(&self, start: u32, length: usize, regions: &[Region]) -> Result<(), Error> {
        let (start, end) = (u64::from(start), u64::from(start) + length as u64);
        let problem = match self.taken(regions).iter().find(|range| range.start < end && start < range.end) {
            _ if start % u64::from(ALIGNMENT) != 0 => "it must start at a multiple of 64 KiB".to_owned(),
            Some(range) => format!("it would end at {end:#x}, and {:#x} to {:#x} is in use", range.start, range.end),
            None if end + u64::from(ALIGNMENT) > 1 << 32 => "it would pass the end of memory".to_owned(),
            None => return Ok(()),
        };
        Err(Error::Unsupported(format!("the new code cannot go at {start:#x}: {problem}")))
    }

    /// Where the new code goes: in the first free stretch after the old code that is surely long enough.
    pub fn room(&self, code_bytes: u64, regions: &[Region]) -> Result<u32, Error> {
        let size = MOST_GROWTH * code_bytes + 2 * u64::from(ALIGNMENT);
        let mut start = self.image.entry.map_or(0, u64::from);
        for range in self.taken(regions) {
            if range.start < start + size && start < range.end {
                start = range.end.next_multiple_of(ALIGNMENT.into());
            }
        }
        let no_room = || Error::Unsupported("there is no room for new code above the program's entry point".to_owned());
        u32::try_from(start + size).map(|_| start as u32).map_err(|_| no_room())
    }

    fn loads(&self) -> impl Iterator<Item = &Segment> {
        self.segments.iter().filter(|segment| segment.p_type(self.endian) == elf::PT_LOAD)
    }

    /// The file with the new code. Hardware may still come to the old addresses of `entries` and of the entry point, so
    /// each gets a jump.
    pub fn with(&self, code: &mut Rewritten, entries: &[u32]) -> Result<Vec<u8>, Error> {
        let (endian, mut bytes, mut header) = (self.endian, self.bytes.to_vec(), *self.header);
        let moved =
            |entry| code.placed.iter().find(|placed| placed.original == Some(entry)).map(|placed| placed.range.start);
        for &entry in self.image.entry.iter().chain(entries) {
            let is_diverted = moved(entry).and_then(|target| self.divert(&mut bytes, entry, target, entries)).is_some();
            if !is_diverted && entries.contains(&entry) {
                code.obstacles.push((
                    entry,
                    entry,
                    "a jump from this declared entry to its new code does not fit or reach",
                ));
            }
        }
        allow_split_doubles(&mut bytes, self.image.isa);
        header.e_entry.set(endian, self.image.entry.and_then(moved).unwrap_or(0));

        let (start, mut contents) = (code.layout.start, code.layout.bytes.clone());
        let mut segments = self.segments.to_vec();
        let spare = segments.iter().position(|segment| self.is_dispensable(segment));
        let offset = self.offset_for(start, spare.is_none());
        match spare {
            Some(spare) => drop(segments.remove(spare)),
            None => {
                contents.resize(contents.len().next_multiple_of(4), 0);
                header.e_phoff.set(endian, offset + contents.len() as u32);
                header.e_phnum.set(endian, segments.len() as u16 + 1);
                contents.resize(contents.len() + size_of::<Segment>() * (segments.len() + 1), 0);
            }
        }
        let keeps_code = !entries.is_empty();
        for segment in &mut segments {
            match segment.p_type(endian) {
                elf::PT_LOAD if !keeps_code => {
                    segment.p_flags.set(endian, elf::ProgramFlags(segment.p_flags(endian).0 & !elf::PF_X.0))
                }
                elf::PT_PHDR if spare.is_none() => {
                    let (place, size) =
                        (header.e_phoff(endian), size_of::<Segment>() as u32 * u32::from(header.e_phnum(endian)));
                    *segment = self.segment(elf::PT_PHDR, place, start + (place - offset), size);
                }
                _ => {}
            }
        }
        let below = segments
            .iter()
            .rposition(|segment| segment.p_type(endian) == elf::PT_LOAD && segment.p_vaddr(endian) < start);
        segments.insert(
            below.map_or(0, |index| index + 1),
            self.segment(elf::PT_LOAD, offset, start, contents.len() as u32),
        );
        bytes.resize(offset as usize, 0);
        bytes.extend(contents);
        overwrite(&mut bytes, header.e_phoff(endian), bytes_of_slice(&segments));
        self.add_sections(&mut bytes, &mut header, code, offset, keeps_code)?;
        overwrite(&mut bytes, 0, bytes_of(&header));
        Ok(bytes)
    }

    /// Whether a program header only repeats what a section header says, and no loader needs it.
    fn is_dispensable(&self, segment: &Segment) -> bool {
        let kind = segment.p_type(self.endian);
        let is_mapped = segment.p_memsz(self.endian) > 0;
        matches!(kind, elf::PT_NULL | elf::PT_NOTE)
            || (elf::PT_LOPROC..=elf::PT_HIPROC).contains(&kind.0) && !is_mapped && self.header.e_shnum(self.endian) > 0
    }

    /// Where the new segment lies in the file. A loader may take the program headers to be as far from the first
    /// segment in memory as they are in the file, so if they move into the new segment, it keeps that distance.
    fn offset_for(&self, start: u32, holds_headers: bool) -> u32 {
        let end = (self.bytes.len() as u32).next_multiple_of(ALIGNMENT);
        let first = self.loads().next().filter(|_| holds_headers && self.image.program_headers.is_some());
        let in_step = first
            .and_then(|first| start.checked_sub(first.p_vaddr(self.endian).checked_sub(first.p_offset(self.endian))?));
        in_step.filter(|offset| (end..end + MOST_PADDING).contains(offset)).unwrap_or(end)
    }

    fn segment(&self, kind: elf::ProgramType, offset: u32, address: u32, size: u32) -> Segment {
        let word = |number| U32::new(self.endian, number);
        let is_load = kind == elf::PT_LOAD;
        Segment {
            p_type: U32::new(self.endian, kind),
            p_offset: word(offset),
            p_vaddr: word(address),
            p_paddr: word(address),
            p_filesz: word(size),
            p_memsz: word(size),
            p_flags: U32::new(self.endian, elf::ProgramFlags(elf::PF_R.0 | if is_load { elf::PF_X.0 } else { 0 })),
            p_align: word(if is_load { 1 << (offset ^ address | ALIGNMENT).trailing_zeros() } else { 4 }),
        }
    }

    /// Writes a jump to `target` over the old code at `entry`, if it reaches and covers no data and none of `entries`.
    fn divert(&self, bytes: &mut [u8], entry: u32, target: u32, entries: &[u32]) -> Option<()> {
        let isa = self.image.isa;
        let mut jump = isa
            .encode(Op::Jump { condition: Condition::Always, target: Target::Direct(target), link: None }, entry)?
            .to_vec();
        if isa.has_delay_slots() {
            jump.extend(&*isa.encode(Op::Nop, 0)?);
        }
        let end = entry.checked_add(jump.len() as u32)?;
        let fits = self.image.is_code(end - 1) && !entries.iter().any(|other| (entry + 1..end).contains(other));
        // What follows a short jump may be data.
        let first = self.image.instruction(entry)?;
        let is_short =
            matches!(first.op, Op::Jump { .. }) && !isa.has_delay_slots() && entry + u32::from(first.size) < end;
        let fits = fits && !is_short;
        let inside = |load: &Segment| {
            entry
                .checked_sub(load.p_vaddr(self.endian))
                .filter(|inside| *inside as usize + jump.len() <= load.p_filesz(self.endian) as usize)
        };
        let offset = self.loads().find_map(|load| Some(load.p_offset(self.endian) + inside(load)?)).filter(|_| fits)?;
        overwrite(bytes, offset, &jump);
        Some(())
    }
}

fn overwrite(bytes: &mut [u8], offset: u32, with: &[u8]) {
    bytes[offset as usize..][..with.len()].copy_from_slice(with);
}
