//! Program headers.

use crate::Error;
use object::elf::{self, FileHeader32, ProgramHeader32};
use object::read::elf::ProgramHeader;
use object::{Endianness, U32, bytes_of_slice};
use std::ops::Range;

/// The new code, the new memory and the new headers.
pub(super) const MOST_ADDED: usize = 3;
const TABLE_OFFSET: u32 = size_of::<FileHeader32<Endianness>>() as u32;

/// One program header.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Segment {
    pub kind: elf::ProgramType,
    pub offset: u32,
    pub address: u32,
    pub load_address: u32,
    /// How many of its bytes are in the file.
    pub stored: u32,
    pub size: u32,
    pub flags: u32,
    pub alignment: u32,
}

impl Segment {
    pub(super) fn read(header: &ProgramHeader32<Endianness>, endian: Endianness) -> Segment {
        Segment {
            kind: header.p_type(endian),
            offset: header.p_offset(endian),
            address: header.p_vaddr(endian),
            load_address: header.p_paddr(endian),
            stored: header.p_filesz(endian),
            size: header.p_memsz(endian),
            flags: header.p_flags(endian).0,
            alignment: header.p_align(endian),
        }
    }

    /// Appends `contents` to the file, as a segment of code at `address`.
    pub(super) fn append(file: &mut Vec<u8>, address: u32, contents: &[u8], page: u32) -> Segment {
        let padding = address.wrapping_sub(file.len() as u32) % page;
        file.resize(file.len() + padding as usize, 0);
        let (offset, size) = (file.len() as u32, contents.len() as u32);
        file.extend(contents);
        let (kind, flags) = (elf::PT_LOAD, elf::PF_R.0 | elf::PF_X.0);
        Segment { kind, offset, address, load_address: address, stored: size, size, flags, alignment: page }
    }

    pub(super) fn is_load(&self) -> bool {
        self.kind == elf::PT_LOAD
    }

    pub fn may(&self, flag: elf::ProgramFlags) -> bool {
        self.flags & flag.0 != 0
    }

    pub fn holds(&self, address: u32) -> bool {
        address.checked_sub(self.address).is_some_and(|inside| inside < self.size)
    }

    pub(super) fn stored_range(&self) -> Range<u32> {
        self.offset..self.offset.saturating_add(self.stored)
    }

    /// Where in the file the `length` bytes at `address` are, if this segment stores them all.
    pub(super) fn offset_of(&self, address: u32, length: usize) -> Option<usize> {
        let inside = address.checked_sub(self.address)? as usize;
        (inside + length <= self.stored as usize).then_some(self.offset as usize + inside)
    }

    /// The bytes that lie within these distances from its start.
    pub(super) fn part(&self, Range { start, end }: Range<u32>) -> Segment {
        Segment {
            offset: self.offset.saturating_add(start),
            address: self.address + start,
            load_address: self.load_address.wrapping_add(start),
            stored: self.stored.min(end).saturating_sub(start),
            size: end - start,
            ..*self
        }
    }
}

/// The size of the file header and `count` program headers.
pub(super) fn headers_size(count: usize) -> u32 {
    TABLE_OFFSET + (count * size_of::<ProgramHeader32<Endianness>>()) as u32
}

/// Adds a segment to load. Those stand in the order of their addresses.
pub(super) fn insert(segments: &mut Vec<Segment>, load: Segment) {
    let below = segments.iter().rposition(|other| other.is_load() && other.address < load.address);
    let first = segments.iter().position(Segment::is_load).unwrap_or(segments.len());
    segments.insert(below.map_or(first, |index| index + 1), load);
}

/// Maps the new headers, in which a C library finds its thread-local data and its unwind tables.
///
/// qemu, and Linux before 5.18, tell the program that they lie as far into memory as into the file, counting from the
/// lowest segment. So they get a segment of their own below all others.
pub(super) fn map_headers(segments: &mut Vec<Segment>, page: u32) -> Result<(), Error> {
    let origin = |load: &Segment| load.address.saturating_sub(load.offset);
    let address = segments.iter().filter(|segment| segment.is_load()).map(origin).min().unwrap_or(0) / page * page;
    if address == 0 {
        let needs_them = |segment: &Segment| matches!(segment.kind, elf::PT_TLS | elf::PT_GNU_EH_FRAME | elf::PT_PHDR);
        let reason = "there is no room for longer program headers below the program; link it at a higher address";
        return if segments.iter().any(needs_them) { Err(Error::Unsupported(reason.to_owned())) } else { Ok(()) };
    }
    let (kind, size, flags) = (elf::PT_LOAD, headers_size(segments.len() + 1), elf::PF_R.0);
    let load = Segment { kind, offset: 0, address, load_address: address, stored: size, size, flags, alignment: page };
    insert(segments, load);
    for table in segments.iter_mut().filter(|segment| segment.kind == elf::PT_PHDR) {
        *table = Segment { kind: elf::PT_PHDR, alignment: 4, ..load.part(TABLE_OFFSET..size) };
    }
    Ok(())
}

/// Writes the table into the room after the file header.
pub(super) fn write(
    segments: &[Segment],
    file: &mut [u8],
    header: &mut FileHeader32<Endianness>,
    endian: Endianness,
) -> Result<(), Error> {
    let count = u16::try_from(segments.len()).ok().filter(|count| *count < u16::MAX);
    let too_many = || Error::Unsupported("the file has too many segments to be given another".to_owned());
    header.e_phnum.set(endian, count.ok_or_else(too_many)?);
    header.e_phoff.set(endian, TABLE_OFFSET);
    let word = |number| U32::new(endian, number);
    let encode = |segment: &Segment| ProgramHeader32 {
        p_type: U32::new(endian, segment.kind),
        p_offset: word(segment.offset),
        p_vaddr: word(segment.address),
        p_paddr: word(segment.load_address),
        p_filesz: word(segment.stored),
        p_memsz: word(segment.size),
        p_flags: U32::new(endian, elf::ProgramFlags(segment.flags)),
        p_align: word(segment.alignment),
    };
    let table: Vec<_> = segments.iter().map(encode).collect();
    file[TABLE_OFFSET as usize..headers_size(table.len()) as usize].copy_from_slice(bytes_of_slice(&table));
    Ok(())
}
