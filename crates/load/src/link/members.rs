//! The objects in the input: given one by one, or as members of archives.

use super::padding;
use crate::assembler::assemble;
use crate::elf::{Elf, ElfSection, ElfSymbol, Home, missing};
use crate::input::Input;
use crate::member::Member;
use crate::relocation::{self, Relocation, Value};
use crate::symbols::lacks_flags;
use crate::{Cause, Error, Format, LoadOptions, format};
use object::read::archive::ArchiveFile;
use object::{archive, elf};
use std::path::PathBuf;
use std::sync::Arc;

const LONGEST_MEMBER_NAME: usize = 1024;

/// Every object of the inputs, in order.
pub(super) fn gather(inputs: &[Input], options: &LoadOptions) -> Result<Vec<Member>, Error> {
    let mut members = Vec::new();
    for input in inputs {
        let blame = |cause: Cause| cause.in_file(&input.name);
        match input.format {
            Format::Archive => unpack(input, &mut members).map_err(blame)?,
            Format::Elf => members.push(Member::whole(&input.name, input.bytes.clone())),
            Format::Assembly { preprocessed } => members.push(assemble(input, preprocessed, options).map_err(blame)?),
            _ => return Err(blame(stands_alone())),
        }
    }
    for member in &mut members {
        if let Some(bytes) = padding::trimmed(member.bytes()).map_err(|cause| cause.in_file(&member.name))? {
            (member.range, member.file) = (0..bytes.len(), Arc::new(bytes));
        }
    }
    Ok(members)
}

fn stands_alone() -> Cause {
    let advice = "only objects, archives and assembly source can be linked with other files";
    Cause::Invalid(format!("this file must be given alone: {advice}"))
}

fn unpack(input: &Input, members: &mut Vec<Member>) -> Result<(), Cause> {
    if input.bytes.starts_with(&archive::THIN_MAGIC) {
        let advice = "name the objects that `ar t` lists instead";
        return Err(Cause::Invalid(format!("a thin archive does not hold its members; {advice}")));
    }
    if is_cut_short(&input.bytes) {
        return Err(Cause::Truncated("its last member".to_owned()));
    }
    let (archive, mut end) = (ArchiveFile::parse(input.bytes.as_slice())?, 0);
    for member in archive.members() {
        let member = member?;
        if member.name().len() > LONGEST_MEMBER_NAME {
            return Err(Cause::Damaged("the name of a member has no end".to_owned()));
        }
        let (name, (start, size)) = (String::from_utf8_lossy(member.name()), member.file_range());
        member.data(input.bytes.as_slice())?;
        end = start + size;
        let name = PathBuf::from(format!("{}({name})", input.name.display()));
        let range = start as usize..end as usize;
        members.push(Member { range, in_archive: true, ..Member::whole(&name, input.bytes.clone()) });
    }
    // An archive that is cut between two members shows it only in its index.
    let mut index = archive.symbols()?.into_iter().flatten().map_while(Result::ok);
    if index.any(|symbol| symbol.offset().0 >= end) {
        return Err(Cause::Truncated("the members that its index lists".to_owned()));
    }
    Ok(())
}

/// Whether the sizes in an archive's headers lead past its end.
fn is_cut_short(bytes: &[u8]) -> bool {
    let mut rest = &bytes[archive::MAGIC.len()..];
    while !rest.is_empty() {
        let Ok((header, after)) = object::from_bytes::<archive::Header>(rest) else { return true };
        let size = str::from_utf8(&header.size).ok().and_then(|size| size.trim_end().parse::<usize>().ok());
        match size.map(|size| (size % 2, after.get(size..))) {
            Some((padding, Some(after))) => rest = after.get(padding..).unwrap_or_default(),
            cut => return cut.is_some(),
        }
    }
    false
}

/// An object, with the tables that linking needs. Every index in them is valid.
pub(super) struct Object<'a> {
    pub member: &'a Member,
    pub elf: Elf<'a>,
    pub symbols: Vec<ElfSymbol<'a>>,
    /// The relocations of each section that is mapped, and of the procedure descriptors.
    pub relocations: Vec<(usize, Vec<Relocation>)>,
}

impl<'a> Object<'a> {
    pub fn parse(member: &'a Member) -> Result<Object<'a>, Cause> {
        let bytes = member.bytes();
        if !bytes.starts_with(&elf::ELFMAG) {
            return Err(format::foreign(bytes).unwrap_or_else(format::no_elf_mark));
        }
        let elf = Elf::parse(bytes)?;
        if !Elf::is_object(bytes) {
            return Err(stands_alone());
        }
        let symbols = elf.symbols()?;
        if symbols.iter().any(|symbol| symbol.name == "__gnu_lto_slim") {
            return Err(Cause::Unsupported("an object that holds only GCC's bytecode (from -flto)".to_owned()));
        }
        if symbols.iter().any(|symbol| matches!(symbol.home, Home::Section(index) if index >= elf.sections.len())) {
            return Err(missing("a symbol's section"));
        }
        let wanted = |section: &ElfSection| is_mapped(section) || section.describes_procedures();
        let relocations = relocation::read_object(&elf, &symbols, wanted)?;
        let object = Object { member, elf, symbols, relocations };
        object.check_unmapped_sections()?;
        Ok(object)
    }

    /// A section without flags is not mapped here, but a linker script can map it. So none may hold a function, a
    /// public name, or the target of a relocation.
    fn check_unmapped_sections(&self) -> Result<(), Cause> {
        let used = self
            .relocations
            .iter()
            .flat_map(|(_, list)| list)
            .filter(|it| it.rule.is_none_or(|rule| rule.value != Value::Hint));
        let used = used.map(|relocation| &self.symbols[relocation.symbol as usize]);
        let named =
            self.symbols.iter().filter(|symbol| symbol.binding == elf::STB_GLOBAL || symbol.kind == elf::STT_FUNC);
        for symbol in named.chain(used) {
            if let Home::Section(index) = symbol.home
                && let Some(section) = self.elf.sections.get(index).filter(|section| !is_mapped(section))
            {
                return Err(lacks_flags(&symbol.name, &section.name));
            }
        }
        Ok(())
    }

    pub fn blame(&self, cause: Cause) -> Error {
        cause.in_file(&self.member.name)
    }
}

/// Whether the program may use the section. Those that only describe the object to a linker are left out.
pub(super) fn is_mapped(section: &ElfSection) -> bool {
    const SHT_MIPS_ABIFLAGS: elf::SectionType = elf::SectionType(0x7000_002a);
    section.purpose().is_some() && !matches!(section.kind, elf::SHT_NULL | elf::SHT_MIPS_REGINFO | SHT_MIPS_ABIFLAGS)
}
