//! Section headers, and the contents of the sections that no segment holds.

use super::{Original, Segment};
use crate::Error;
use object::elf::{self, FileHeader32, SectionHeader32, SymbolSection};
use object::read::elf::{FileHeader, SectionHeader};
use object::{Endianness, U16, U32, bytes_of_slice};

pub(super) const MAPPED: u32 = elf::SHF_ALLOC.0 as u32;
pub(super) const WRITABLE: u32 = elf::SHF_WRITE.0 as u32;
pub(super) const RUNS: u32 = elf::SHF_EXECINSTR.0 as u32;
pub(super) const COMPRESSED: u32 = elf::SHF_COMPRESSED.0 as u32;
pub(super) const THREAD_LOCAL: u32 = elf::SHF_TLS.0 as u32;

#[derive(Clone)]
pub(super) struct Section {
    pub name: Vec<u8>,
    pub kind: elf::SectionType,
    pub flags: u32,
    pub address: u32,
    pub offset: u32,
    pub size: u32,
    pub link: u32,
    pub info: u32,
    pub alignment: u32,
    pub entry_size: u32,
    /// Its contents, unless a segment holds them.
    pub contents: Option<Vec<u8>>,
}

impl Section {
    /// An empty section that is not mapped.
    pub fn new(name: &str, kind: elf::SectionType) -> Section {
        let is_null = kind == elf::SHT_NULL;
        Section {
            name: name.into(),
            kind,
            flags: 0,
            address: 0,
            offset: 0,
            size: 0,
            link: 0,
            info: 0,
            alignment: (!is_null).into(),
            entry_size: 0,
            contents: (!is_null).then(Vec::new),
        }
    }

    /// The section for all of a segment, which stores all of its bytes or none.
    pub fn covering(name: &str, segment: &Segment) -> Section {
        let flag = |wanted, flag| if segment.may(wanted) { flag } else { 0 };
        Section {
            flags: MAPPED | flag(elf::PF_W, WRITABLE) | flag(elf::PF_X, RUNS),
            address: segment.address,
            offset: segment.offset,
            size: segment.size,
            alignment: 1 << (segment.address | 4).trailing_zeros(),
            contents: None,
            ..Section::new(name, if segment.stored > 0 { elf::SHT_PROGBITS } else { elf::SHT_NOBITS })
        }
    }

    pub fn lies_in(&self, segment: &Segment) -> bool {
        self.flags & MAPPED != 0 && self.size > 0 && segment.holds(self.address)
    }
}

/// The sections of the new file. The old ones keep their numbers.
pub(super) struct Sections {
    pub list: Vec<Section>,
    /// The one that holds their names, if there is one yet.
    pub names: Option<usize>,
}

impl Sections {
    /// Those of the old file, if they describe its code.
    pub fn read(original: &Original) -> Option<Sections> {
        let Original { header, endian, bytes, .. } = *original;
        let table = header.sections(endian, bytes).ok()?;
        let is_in_segment = |offset| original.segments.iter().any(|segment| segment.stored_range().contains(&offset));
        let read = |header: &SectionHeader32<Endianness>| {
            let (kind, flags, offset) =
                (header.sh_type(endian), header.sh_flags(endian).0 as u32, header.sh_offset(endian));
            let is_table = matches!(kind, elf::SHT_SYMTAB | elf::SHT_STRTAB);
            let stays = flags & MAPPED != 0
                || matches!(kind, elf::SHT_NULL | elf::SHT_NOBITS)
                || (!is_table && is_in_segment(offset));
            Section {
                name: table.section_name(endian, header).unwrap_or_default().to_vec(),
                kind,
                flags,
                address: header.sh_addr(endian),
                offset,
                size: header.sh_size(endian),
                link: header.sh_link(endian),
                info: header.sh_info(endian),
                alignment: header.sh_addralign(endian),
                entry_size: header.sh_entsize(endian),
                contents: (!stays).then(|| header.data(endian, bytes).unwrap_or_default().to_vec()),
            }
        };
        // Sections may share bytes, so a small file could ask for any amount of copying.
        let apart = table.iter().filter(|header| header.sh_type(endian) != elf::SHT_NOBITS);
        if apart.map(|header| u64::from(header.sh_size(endian))).sum::<u64>() > 2 * bytes.len() as u64 {
            return None;
        }
        let list: Vec<Section> = table.iter().map(read).collect();
        let names = header.shstrndx(endian, bytes).ok().map(|index| index as usize);
        let names = names.filter(|index| list.get(*index).is_some_and(|section| section.contents.is_some()));
        list.iter().any(|section| section.flags & (MAPPED | RUNS) == MAPPED | RUNS).then_some(Sections { list, names })
    }

    pub fn add(&mut self, section: Section) -> usize {
        self.list.push(section);
        self.list.len() - 1
    }

    /// Appends the contents that no segment holds, and then the table.
    pub fn write(
        mut self,
        file: &mut Vec<u8>,
        header: &mut FileHeader32<Endianness>,
        endian: Endianness,
    ) -> Result<(), Error> {
        let names_index = self.names.unwrap_or_else(|| self.add(Section::new(".shstrtab", elf::SHT_STRTAB)));
        if self.list.len() >= elf::SHN_LORESERVE.into() {
            return Err(Error::Unsupported("the file has too many sections to be given another".to_owned()));
        }
        let mut strings = vec![0];
        let names: Vec<u32> = self.list.iter().map(|section| add_string(&mut strings, &section.name)).collect();
        self.list[names_index].contents = Some(strings);
        for section in &mut self.list {
            if let Some(contents) = section.contents.take() {
                file.resize(file.len().next_multiple_of(section.alignment.clamp(1, 16) as usize), 0);
                (section.offset, section.size) = (file.len() as u32, contents.len() as u32);
                file.extend(contents);
            }
        }
        let word = |number| U32::new(endian, number);
        let encode = |(section, name): (&Section, u32)| {
            let mut encoded = SectionHeader32 {
                sh_name: word(name),
                sh_type: U32::new(endian, section.kind),
                sh_flags: U32::default(),
                sh_addr: word(section.address),
                sh_offset: word(section.offset),
                sh_size: word(section.size),
                sh_link: word(section.link),
                sh_info: word(section.info),
                sh_addralign: word(section.alignment),
                sh_entsize: word(section.entry_size),
            };
            encoded.sh_flags.set_u64_truncate(endian, elf::SectionFlags(section.flags.into()));
            encoded
        };
        let table: Vec<_> = self.list.iter().zip(names).map(encode).collect();
        file.resize(file.len().next_multiple_of(4), 0);
        header.e_shoff.set(endian, file.len() as u32);
        header.e_shentsize.set(endian, size_of::<SectionHeader32<Endianness>>() as u16);
        header.e_shnum.set(endian, table.len() as u16);
        header.e_shstrndx = U16::new(endian, SymbolSection(names_index as u16));
        file.extend(bytes_of_slice(&table));
        Ok(())
    }
}

/// Appends to a string table, whose first byte is the empty string.
pub(super) fn add_string(table: &mut Vec<u8>, string: &[u8]) -> u32 {
    if string.is_empty() {
        return 0;
    }
    let offset = table.len() as u32;
    table.extend(string.iter().chain(&[0]));
    offset
}
