//! The sections and symbols of the new file. A function's symbols move to its new code.

use super::Original;
use crate::Error;
use crate::rewrite::{Placed, Rewritten};
use aliasproof_load::SectionKind;
use object::elf::{self, FileHeader32, SectionHeader32, Sym32, SymbolInfo, SymbolSection};
use object::read::elf::{FileHeader, ProgramHeader, SectionHeader};
use object::{Endianness, U16, U32, bytes_of_slice};
use rustc_hash::{FxHashMap, FxHashSet};

type Section = SectionHeader32<Endianness>;
type Symbol = Sym32<Endianness>;

/// A string table that grows.
struct Strings(Vec<u8>);

impl Strings {
    fn from(bytes: &[u8]) -> Strings {
        Strings([bytes, &[0]].concat())
    }

    fn add(&mut self, name: &str) -> u32 {
        let offset = self.0.len() as u32;
        self.0.extend(name.bytes().chain([0]));
        offset
    }

    fn holds(&self, offset: u32, name: &str) -> bool {
        self.0
            .get(offset as usize..)
            .and_then(|rest| rest.strip_prefix(name.as_bytes()))
            .is_some_and(|rest| rest.first() == Some(&0))
    }
}

/// The section headers in the making.
struct Table {
    endian: Endianness,
    sections: Vec<Section>,
    names: Strings,
}

impl Table {
    fn add(
        &mut self,
        name: &str,
        kind: elf::SectionType,
        flags: elf::SectionFlags,
        [address, offset, size]: [u32; 3],
    ) -> usize {
        let (endian, word) = (self.endian, |number| U32::new(self.endian, number));
        let mut section = Section {
            sh_name: word(0),
            sh_type: U32::new(endian, kind),
            sh_flags: U32::default(),
            sh_addr: word(address),
            sh_offset: word(offset),
            sh_size: word(size),
            sh_link: word(0),
            sh_info: word(0),
            sh_addralign: word(u32::from(kind != elf::SHT_NULL)),
            sh_entsize: word(0),
        };
        section.sh_flags.set_u64_truncate(endian, flags);
        section.sh_name.set(endian, if name.is_empty() { 0 } else { self.names.add(name) });
        self.sections.push(section);
        self.sections.len() - 1
    }

    /// Appends `contents` to the file as those of a section.
    fn fill(&mut self, index: usize, bytes: &mut Vec<u8>, contents: &[u8]) {
        bytes.resize(bytes.len().next_multiple_of(4), 0);
        self.sections[index].sh_offset.set(self.endian, bytes.len() as u32);
        self.sections[index].sh_size.set(self.endian, contents.len() as u32);
        bytes.extend(contents);
    }
}

const NO_FLAGS: elf::SectionFlags = elf::SectionFlags(0);
const CODE: elf::SectionFlags = elf::SectionFlags(elf::SHF_ALLOC.0 | elf::SHF_EXECINSTR.0);

impl Original<'_> {
    /// Appends the tables. The new code lies at `offset`; the old stays executable if `keeps_code`.
    pub(super) fn add_sections(
        &self,
        bytes: &mut Vec<u8>,
        header: &mut FileHeader32<Endianness>,
        code: &Rewritten,
        offset: u32,
        keeps_code: bool,
    ) -> Result<(), Error> {
        let endian = self.endian;
        let old = self.header.section_headers(endian, self.bytes).unwrap_or_default();
        let contents =
            |index: usize| old.get(index).and_then(|section| section.data(endian, self.bytes).ok()).unwrap_or_default();
        let names_index = self.header.shstrndx(endian, self.bytes).map_or(0, |index| index as usize);
        let mut table = Table { endian, sections: old.to_vec(), names: Strings::from(contents(names_index)) };
        if old.is_empty() {
            self.describe_memory(&mut table);
        }
        for section in table.sections.iter_mut().filter(|_| !keeps_code) {
            section
                .sh_flags
                .set_u64_truncate(endian, elf::SectionFlags(section.sh_flags(endian).0 & !elf::SHF_EXECINSTR.0));
        }
        let text = table.add(
            ".text.aliasproof",
            elf::SHT_PROGBITS,
            CODE,
            [code.layout.start, offset, code.layout.bytes.len() as u32],
        );
        table.sections[text].sh_addralign.set(endian, super::ALIGNMENT);

        let found = old.iter().position(|section| section.sh_type(endian) == elf::SHT_SYMTAB);
        let mut symbols: Vec<Symbol> =
            found.and_then(|index| old[index].data_as_array(endian, self.bytes).ok()).unwrap_or_default().to_vec();
        let strings_index = found
            .map(|index| old[index].sh_link(endian) as usize)
            .filter(|index| (1..old.len()).contains(index) && *index != names_index);
        let mut strings = Strings::from(found.map_or(&[], |index| contents(old[index].sh_link(endian) as usize)));
        self.move_symbols(&mut symbols, &mut strings, code, SymbolSection(text as u16));
        let symbols_index = found.unwrap_or_else(|| table.add(".symtab", elf::SHT_SYMTAB, NO_FLAGS, [0; 3]));
        let strings_index = strings_index.unwrap_or_else(|| table.add(".strtab", elf::SHT_STRTAB, NO_FLAGS, [0; 3]));
        let is_named = (1..old.len()).contains(&names_index);
        let names_index =
            if is_named { names_index } else { table.add(".shstrtab", elf::SHT_STRTAB, NO_FLAGS, [0; 3]) };
        if table.sections.len() >= elf::SHN_LORESERVE.into() {
            return Err(Error::Unsupported("the file has too many sections to be given another".to_owned()));
        }
        let described = &mut table.sections[symbols_index];
        described.sh_link.set(endian, strings_index as u32);
        described.sh_info.set(endian, described.sh_info(endian).max(1));
        described.sh_entsize.set(endian, size_of::<Symbol>() as u32);
        described.sh_addralign.set(endian, 4);
        table.fill(symbols_index, bytes, bytes_of_slice(&symbols));
        table.fill(strings_index, bytes, &strings.0);
        let names = std::mem::take(&mut table.names.0);
        table.fill(names_index, bytes, &names);

        bytes.resize(bytes.len().next_multiple_of(4), 0);
        header.e_shoff.set(endian, bytes.len() as u32);
        header.e_shentsize.set(endian, size_of::<Section>() as u16);
        header.e_shnum.set(endian, table.sections.len() as u16);
        header.e_shstrndx = U16::new(endian, SymbolSection(names_index as u16));
        bytes.extend(bytes_of_slice(&table.sections));
        Ok(())
    }

    /// Gives a file with no sections those that its segments were read as.
    fn describe_memory(&self, table: &mut Table) {
        table.add("", elf::SHT_NULL, NO_FLAGS, [0; 3]);
        for load in self.loads().filter(|load| load.p_memsz(self.endian) > 0) {
            let (address, offset, stored) =
                (load.p_vaddr(self.endian), load.p_offset(self.endian), load.p_filesz(self.endian));
            let is_writable = load.p_flags(self.endian).0 & elf::PF_W.0 != 0;
            let is_code = self.image.section(address).is_some_and(|section| section.kind == SectionKind::Code);
            let data = elf::SectionFlags(elf::SHF_ALLOC.0 | if is_writable { elf::SHF_WRITE.0 } else { 0 });
            let (name, flags) = if is_code { (".text", elf::SectionFlags(data.0 | CODE.0)) } else { (".data", data) };
            table.add(name, elf::SHT_PROGBITS, flags, [address, offset, stored]);
            if let zeros @ 1.. = load.p_memsz(self.endian) - stored {
                table.add(".bss", elf::SHT_NOBITS, data, [address + stored, offset + stored, zeros]);
            }
        }
    }

    fn move_symbols(&self, symbols: &mut Vec<Symbol>, strings: &mut Strings, code: &Rewritten, text: SymbolSection) {
        let endian = self.endian;
        let place = |symbol: &mut Symbol, placed: &Placed| {
            symbol.st_value.set(endian, placed.range.start);
            symbol.st_size.set(endian, placed.range.len() as u32);
            symbol.st_shndx.set(endian, text);
            symbol.set_st_info(symbol.st_bind(), elf::STT_FUNC);
        };
        let moved: FxHashMap<u32, &Placed> =
            code.placed.iter().filter_map(|placed| Some((placed.original?, placed))).collect();
        let mut named = FxHashSet::default();
        for symbol in symbols.iter_mut() {
            let entry = symbol.st_value.get(endian);
            let is_its_name =
                || self.image.name(entry).is_some_and(|name| strings.holds(symbol.st_name.get(endian), name));
            if let Some(placed) = moved.get(&entry).filter(|_| symbol.st_type() == elf::STT_FUNC || is_its_name()) {
                place(symbol, placed);
                named.insert(entry);
            }
        }
        if symbols.is_empty() {
            symbols.push(Symbol::default());
        }
        for placed in code.placed.iter().filter(|placed| placed.original.is_none_or(|entry| !named.contains(&entry))) {
            let st_name = U32::new(endian, strings.add(&placed.name));
            let mut symbol =
                Symbol { st_name, st_info: SymbolInfo::new(elf::STB_GLOBAL, elf::STT_FUNC), ..Symbol::default() };
            place(&mut symbol, placed);
            symbols.push(symbol);
        }
    }
}
