//! The tables that a dynamic loader reads. They are found through the segments, so no section header is needed.

use crate::elf::{Elf, ElfSymbol, Header, entries, missing};
use crate::relocation::{self, Relocation};
use crate::{Cause, Image};
use aliasproof_isa::Isa;
use object::read::elf::{GnuHashTable, ProgramHeader, RelrIterator};
use object::{Endianness, elf};
use rustc_hash::FxHashMap;
use std::ops::Range;

pub(super) struct Dynamic<'a> {
    tags: FxHashMap<elf::DynamicTag, u32>,
    pub symbols: Vec<ElfSymbol<'a>>,
    /// With valid symbol indexes and whole addends.
    pub relocations: Vec<Relocation>,
    /// The places that only need the load address added.
    pub relative: Vec<u32>,
}

impl<'a> Dynamic<'a> {
    /// The tables of a file that is mapped in `image`, if it has any.
    pub fn read(elf: &Elf<'a>, image: &Image) -> Result<Option<Dynamic<'a>>, Cause> {
        let Some(segment) = elf.segment_of_kind(elf::PT_DYNAMIC) else { return Ok(None) };
        let (offset, size) = (segment.p_offset(elf.endian), segment.p_filesz(elf.endian));
        let table = elf.part(offset, size, || "its dynamic section".to_owned())?.chunks_exact(8);
        let tags = table.filter_map(|entry| Some((elf::DynamicTag(elf.word(entry, 0)?.into()), elf.word(entry, 4)?)));
        let tags = tags.take_while(|(tag, _)| *tag != elf::DT_NULL).collect();
        let mut dynamic = Dynamic { tags, symbols: Vec::new(), relocations: Vec::new(), relative: Vec::new() };
        dynamic.read_relocations(elf, image)?;
        let count = dynamic.symbol_count(elf, image);
        let symbols = dynamic.table(elf, elf::DT_SYMTAB, count.saturating_mul(16), "the dynamic symbol table")?;
        let names = dynamic.table(elf, elf::DT_STRTAB, dynamic.get(elf::DT_STRSZ).unwrap_or(0), "the dynamic names")?;
        dynamic.symbols = elf.read_symbols(entries(symbols, "the dynamic symbol table")?, names)?;
        if dynamic.symbols.len() < count as usize {
            return Err(missing("the dynamic symbol table"));
        }
        Ok(Some(dynamic))
    }

    pub fn get(&self, tag: elf::DynamicTag) -> Option<u32> {
        self.tags.get(&tag).copied()
    }

    /// Whether a position-independent file is a program. A library may have an entry point and an interpreter too.
    pub fn is_program(&self, elf: &Elf) -> bool {
        let marked = self.get(elf::DT_FLAGS_1).is_some_and(|flags| u64::from(flags) & elf::DF_1_PIE.0 != 0);
        marked || (elf.segment_of_kind(elf::PT_INTERP).is_some() && self.get(elf::DT_SONAME).is_none())
    }

    /// The functions that the loader calls at start and exit, in an image that is bound.
    pub fn start_and_exit_functions(&self, image: &Image) -> Vec<u32> {
        let mut functions: Vec<u32> = [elf::DT_INIT, elf::DT_FINI].iter().filter_map(|tag| self.get(*tag)).collect();
        for (start, size) in [
            (elf::DT_PREINIT_ARRAY, elf::DT_PREINIT_ARRAYSZ),
            (elf::DT_INIT_ARRAY, elf::DT_INIT_ARRAYSZ),
            (elf::DT_FINI_ARRAY, elf::DT_FINI_ARRAYSZ),
        ] {
            if let (Some(start), Some(size)) = (self.get(start), self.get(size)) {
                functions.extend(image.stored_words(start..start.saturating_add(size)));
            }
        }
        functions
    }

    /// On MIPS, the slots of the GOT that are bound without relocations: the addresses of the local ones, and the
    /// symbols of those that follow.
    pub fn implicit_slots(&self, isa: Isa) -> Option<(Range<u32>, Range<usize>)> {
        let start = self.get(elf::DT_PLTGOT).filter(|_| matches!(isa, Isa::Mips(_)))?;
        let end = start.saturating_add(self.get(elf::DT_MIPS_LOCAL_GOTNO)?.saturating_mul(4));
        Some((start..end, self.get(elf::DT_MIPS_GOTSYM)? as usize..self.get(elf::DT_MIPS_SYMTABNO)? as usize))
    }

    /// The `size` bytes at the address that `tag` gives; none without the tag.
    fn table(&self, elf: &Elf<'a>, tag: elf::DynamicTag, size: u32, what: &str) -> Result<&'a [u8], Cause> {
        let Some(address) = self.get(tag).filter(|_| size > 0) else { return Ok(&[]) };
        let mut loaded = elf.segments.iter().filter(|segment| segment.p_type(elf.endian) == elf::PT_LOAD);
        let bytes =
            loaded.find_map(|segment| segment.data_range(elf.endian, elf.bytes, address.into(), size.into()).ok()?);
        bytes.ok_or_else(|| Cause::Damaged(format!("{what} lies outside its segments")))
    }

    fn read_relocations(&mut self, elf: &Elf<'a>, image: &Image) -> Result<(), Cause> {
        const ANDROID_TABLES: [i64; 3] = [0x6000_000f, 0x6000_0011, 0x6fff_e000];
        if ANDROID_TABLES.iter().any(|tag| self.get(elf::DynamicTag(*tag)).is_some()) {
            return Err(Cause::Unsupported("a packed (Android) relocation table".to_owned()));
        }
        let explicit_calls = self.get(elf::DT_PLTREL).map(i64::from) == Some(elf::DT_RELA.0);
        for (start, size, explicit) in [
            (elf::DT_REL, elf::DT_RELSZ, false),
            (elf::DT_RELA, elf::DT_RELASZ, true),
            (elf::DT_JMPREL, elf::DT_PLTRELSZ, explicit_calls),
        ] {
            let table = self.table(elf, start, self.get(size).unwrap_or(0), "a relocation table")?;
            let with_addend = |entry: Relocation| match explicit {
                true => entry,
                false => Relocation { addend: image.word(entry.offset).unwrap_or(0), ..entry },
            };
            self.relocations.extend(relocation::read_table(elf, table, explicit)?.into_iter().map(with_addend));
        }
        let packed = self.table(elf, elf::DT_RELR, self.get(elf::DT_RELRSZ).unwrap_or(0), "a relocation table")?;
        let packed = entries::<elf::Relr32<Endianness>>(packed, "a relocation table")?;
        self.relative = RelrIterator::<Header>::new(elf.endian, packed).collect();
        Ok(())
    }

    /// The table does not say how long it is; the hash tables and the relocations show it.
    fn symbol_count(&self, elf: &Elf, image: &Image) -> u32 {
        let implicit = self.get(elf::DT_MIPS_SYMTABNO).filter(|_| matches!(elf.isa, Isa::Mips(_)));
        let hashed = || image.word(self.get(elf::DT_HASH)?.checked_add(4)?);
        let gnu_hashed = || {
            let table = GnuHashTable::<Header>::parse(elf.endian, image.bytes_from(self.get(elf::DT_GNU_HASH)?));
            table.ok()?.symbol_table_length(elf.endian)
        };
        let used = self.relocations.iter().map(|relocation| relocation.symbol + 1);
        used.fold(implicit.or_else(hashed).or_else(gnu_hashed).unwrap_or(0), u32::max)
    }
}
