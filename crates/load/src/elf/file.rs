//! The tables of one ELF file, checked against its length.

use super::target::{self, Header};
use crate::error::quoted;
use crate::{Cause, SectionKind};
use aliasproof_isa::Isa;
use object::elf::{self, ProgramHeader32, SectionHeader32, Sym32};
use object::read::elf::{FileHeader, ProgramHeader, SectionHeader, Sym};
use object::{Endianness, Pod};
use std::borrow::Cow;
use std::cell::Cell;
use std::io::Read;

/// A 32-bit ELF file for a supported ISA.
pub(crate) struct Elf<'a> {
    pub bytes: &'a [u8],
    pub endian: Endianness,
    pub header: &'a Header,
    pub isa: Isa,
    pub segments: &'a [ProgramHeader32<Endianness>],
    pub sections: Vec<ElfSection<'a>>,
    /// The bytes that may still be read. Tables that point at the same bytes again and again run out of it.
    allowance: Cell<usize>,
}

pub(crate) struct ElfSection<'a> {
    pub name: Cow<'a, str>,
    pub kind: elf::SectionType,
    pub flags: elf::SectionFlags,
    pub address: u32,
    pub size: u32,
    pub alignment: u32,
    pub link: usize,
    pub info: usize,
    /// Empty where the section takes no room in the file.
    pub bytes: &'a [u8],
}

pub(crate) struct ElfSymbol<'a> {
    pub name: Cow<'a, str>,
    pub value: u32,
    pub size: u32,
    pub kind: elf::SymbolType,
    pub binding: elf::SymbolBind,
    pub other: u8,
    pub home: Home,
}

/// Where a symbol is defined.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Home {
    Undefined,
    Absolute,
    /// The linker finds room for it.
    Common,
    Section(usize),
}

impl ElfSection<'_> {
    pub fn has(&self, flag: elf::SectionFlags) -> bool {
        self.flags.0 & flag.0 != 0
    }

    /// What the section holds, if it is part of the program's memory.
    pub fn purpose(&self) -> Option<SectionKind> {
        let set_before_start = self.lists_functions()
            || self.name.starts_with(".data.rel.ro")
            || matches!(&*self.name, ".got" | ".got.plt");
        self.has(elf::SHF_ALLOC).then_some(if self.has(elf::SHF_EXECINSTR) && self.kind != elf::SHT_NOBITS {
            SectionKind::Code
        } else if self.has(elf::SHF_WRITE) && !set_before_start {
            SectionKind::Data
        } else {
            SectionKind::Constant
        })
    }

    /// Whether it is a table of MIPS procedure descriptors, one for each function.
    pub fn describes_procedures(&self) -> bool {
        self.name == ".pdr" && self.size > 0
    }

    /// Whether it is an array of the functions to call at start or exit.
    pub fn lists_functions(&self) -> bool {
        matches!(self.kind, elf::SHT_INIT_ARRAY | elf::SHT_FINI_ARRAY | elf::SHT_PREINIT_ARRAY)
            || self.name.starts_with(".ctors")
            || self.name.starts_with(".dtors")
    }
}

impl<'a> Elf<'a> {
    /// Whether `bytes` start as a relocatable object does, in either byte order.
    pub fn is_object(bytes: &[u8]) -> bool {
        matches!((bytes.get(5), bytes.get(16..18)), (Some(1), Some([1, 0])) | (Some(2), Some([0, 1])))
    }

    pub fn parse(bytes: &'a [u8]) -> Result<Elf<'a>, Cause> {
        target::check_identity(bytes)?;
        let header = Header::parse(bytes)?;
        let endian = header.endian()?;
        let isa = target::from_header(header, endian)?;
        let allowance = Cell::new(bytes.len().saturating_mul(32).saturating_add(1 << 16));
        let mut elf = Elf { bytes, endian, header, isa, segments: &[], sections: Vec::new(), allowance };
        let (segments, sections) = (header.e_phnum(endian), header.e_shnum(endian));
        elf.part(header.e_phoff(endian), u32::from(segments) * 32, || "its program headers".to_owned())?;
        elf.segments = header.program_headers(endian, bytes)?;
        elf.part(header.e_shoff(endian), u32::from(sections) * 40, || "its section headers".to_owned())?;
        elf.sections = elf.read_sections(header.section_headers(endian, bytes)?)?;
        elf.isa = target::with_attributes(isa, |name| Some(elf.section_named(name)?.bytes))?;
        Ok(elf)
    }

    /// The unsupported encoding that the header says some of the code is in.
    pub fn foreign_encoding(&self) -> Option<&'static str> {
        target::foreign_encoding_in_header(self.isa, self.header.e_flags(self.endian).0)
    }

    /// The `size` bytes at `offset`, which hold `what`.
    pub fn part(&self, offset: u32, size: u32, what: impl FnOnce() -> String) -> Result<&'a [u8], Cause> {
        let rest = self.bytes.get(offset as usize..).unwrap_or_default();
        let part = rest.get(..size as usize).ok_or_else(|| Cause::Truncated(what()))?;
        // Little of a sound file is read twice; names and compressed sections need the rest of the allowance.
        self.spend(part.len().saturating_mul(8))?;
        Ok(part)
    }

    pub fn spend(&self, bytes: usize) -> Result<(), Cause> {
        let left = self.allowance.get().checked_sub(bytes);
        self.allowance.set(left.unwrap_or(0));
        left.map(drop).ok_or_else(|| Cause::Damaged("its tables overlap many times over".to_owned()))
    }

    /// The name at `offset` in a string table.
    fn name<'t>(&self, table: &'t [u8], offset: u32) -> Result<Cow<'t, str>, Cause> {
        if offset == 0 {
            return Ok(Cow::Borrowed(""));
        }
        let name = table.get(offset as usize..).and_then(|rest| std::ffi::CStr::from_bytes_until_nul(rest).ok());
        let name = name.ok_or_else(|| Cause::Damaged("a name lies outside its string table".to_owned()))?;
        self.spend(name.count_bytes())?;
        Ok(name.to_string_lossy())
    }

    fn read_sections(&self, headers: &[SectionHeader32<Endianness>]) -> Result<Vec<ElfSection<'a>>, Cause> {
        let endian = self.endian;
        let contents = |header: &SectionHeader32<Endianness>, name: &str| match header.sh_type(endian) {
            elf::SHT_NOBITS | elf::SHT_NULL => Ok(&[][..]),
            _ => self.part(header.sh_offset(endian), header.sh_size(endian), || format!("section {}", quoted(name))),
        };
        let names = if headers.is_empty() || self.header.e_shstrndx(endian) == elf::SHN_UNDEF {
            None
        } else {
            let table = headers.get(self.header.shstrndx(endian, self.bytes)? as usize);
            Some(contents(table.ok_or_else(|| missing("the table of section names"))?, ".shstrtab")?)
        };
        let section = |header: &SectionHeader32<Endianness>| {
            let name = names.map(|names| self.name(names, header.sh_name(endian))).transpose()?.unwrap_or_default();
            Ok(ElfSection {
                bytes: contents(header, &name)?,
                name,
                kind: header.sh_type(endian),
                flags: header.sh_flags(endian),
                address: header.sh_addr(endian),
                size: header.sh_size(endian),
                alignment: header.sh_addralign(endian),
                link: header.sh_link(endian) as usize,
                info: header.sh_info(endian) as usize,
            })
        };
        headers.iter().map(section).collect()
    }

    pub fn section_named(&self, name: &str) -> Option<&ElfSection<'a>> {
        self.sections.iter().find(|section| section.name == name)
    }

    pub fn section_of_kind(&self, kind: elf::SectionType) -> Option<&ElfSection<'a>> {
        self.sections.iter().find(|section| section.kind == kind)
    }

    pub fn segment_of_kind(&self, kind: elf::ProgramType) -> Option<&'a ProgramHeader32<Endianness>> {
        self.segments.iter().find(|segment| segment.p_type(self.endian) == kind)
    }

    /// A section's contents, decompressed if need be.
    pub fn expanded(&self, section: &ElfSection<'a>) -> Result<Cow<'a, [u8]>, Cause> {
        const ZLIB: u32 = 1;
        const ZSTD: u32 = 2;
        let (method, size) = match section.bytes {
            bytes if section.has(elf::SHF_COMPRESSED) => (self.word(bytes, 0), self.word(bytes, 4)),
            [b'Z', b'L', b'I', b'B', 0, 0, 0, 0, size @ ..] if section.name.starts_with(".zdebug") => {
                (Some(ZLIB), size.first_chunk().copied().map(u32::from_be_bytes))
            }
            bytes => return Ok(Cow::Borrowed(bytes)),
        };
        let unreadable = || Cause::Unsupported(format!("the compression of section {}", quoted(&section.name)));
        let (size, stream) = size.zip(section.bytes.get(12..)).ok_or_else(unreadable)?;
        self.spend(size as usize)?;
        let bytes = match method {
            Some(ZLIB) => miniz_oxide::inflate::decompress_to_vec_zlib_with_limit(stream, size as usize).ok(),
            Some(ZSTD) => ruzstd::decoding::StreamingDecoder::new(stream).ok().and_then(|decoder| {
                let mut bytes = Vec::new();
                decoder.take(size.into()).read_to_end(&mut bytes).ok().map(|_| bytes)
            }),
            _ => None,
        };
        bytes.map(Cow::Owned).ok_or_else(unreadable)
    }

    /// The full symbol table, which is empty in a stripped file.
    pub fn symbols(&self) -> Result<Vec<ElfSymbol<'a>>, Cause> {
        let Some(table) = self.section_of_kind(elf::SHT_SYMTAB) else { return Ok(Vec::new()) };
        let names = self.sections.get(table.link).ok_or_else(|| missing("the table of symbol names"))?;
        self.read_symbols(entries(table.bytes, "the symbol table")?, names.bytes)
    }

    pub fn read_symbols<'t>(&self, table: &[Sym32<Endianness>], names: &'t [u8]) -> Result<Vec<ElfSymbol<'t>>, Cause> {
        let far_homes = self.section_of_kind(elf::SHT_SYMTAB_SHNDX).map_or(&[][..], |section| section.bytes);
        let mut symbols = Vec::with_capacity(table.len());
        for (index, symbol) in table.iter().enumerate() {
            let home = match symbol.st_shndx(self.endian) {
                elf::SHN_UNDEF | elf::SHN_MIPS_SUNDEFINED => Home::Undefined,
                elf::SHN_ABS => Home::Absolute,
                elf::SHN_COMMON | elf::SHN_MIPS_SCOMMON => Home::Common,
                elf::SHN_XINDEX => {
                    let home = self.word(far_homes, index * 4).ok_or_else(|| missing("a symbol's section"))?;
                    Home::Section(home as usize)
                }
                section => Home::Section(section.0.into()),
            };
            symbols.push(ElfSymbol {
                name: self.name(names, symbol.st_name(self.endian))?,
                value: symbol.st_value(self.endian),
                size: symbol.st_size(self.endian),
                kind: symbol.st_type(),
                binding: symbol.st_bind(),
                other: symbol.st_other().0,
                home,
            });
        }
        Ok(symbols)
    }

    /// The word at `offset` in `bytes`, in the file's byte order.
    pub fn word(&self, bytes: &[u8], offset: usize) -> Option<u32> {
        let word = *bytes.get(offset..)?.first_chunk()?;
        Some(if self.isa.big_endian() { u32::from_be_bytes(word) } else { u32::from_le_bytes(word) })
    }
}

/// The entries of the table `what`.
pub(crate) fn entries<'a, T: Pod>(bytes: &'a [u8], what: &str) -> Result<&'a [T], Cause> {
    object::slice_from_all_bytes(bytes).map_err(|()| Cause::Damaged(format!("{what} ends inside an entry")))
}

pub(crate) fn missing(what: &str) -> Cause {
    Cause::Damaged(format!("{what} is missing"))
}
