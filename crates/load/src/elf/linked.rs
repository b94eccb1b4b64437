//! Executables and shared libraries.

use super::file::{Elf, Home};
use super::symbols::{self, Placed};
use super::{memory, starts, target};
use crate::{Cause, Image};
use object::elf;
use object::read::elf::FileHeader;
use std::sync::Arc;

pub(crate) fn load(bytes: &Arc<Vec<u8>>) -> Result<Image, Cause> {
    let elf = Elf::parse(bytes)?;
    match elf.header.e_type(elf.endian) {
        elf::ET_EXEC => {}
        elf::ET_CORE => return Err(Cause::Unsupported("a core dump".to_owned())),
        other => return Err(Cause::Unsupported(format!("an ELF file of type {}", other.0))),
    }
    let mut image = Image::new(elf.isa);
    memory::map(&elf, &mut image)?;
    let entry = elf.header.e_entry(elf.endian);
    image.entry = Some(entry);
    let table = elf.symbols()?;
    let placed = table.iter().filter(|symbol| symbol.home != Home::Undefined && symbol.kind != elf::STT_TLS);
    symbols::add(&mut image, placed.map(|symbol| Placed { symbol, address: symbol.value, exported: false }).collect());
    starts::add(&elf, &mut image);
    if let Some(encoding) = target::foreign_encoding_in_header(&elf).filter(|_| entry % 2 == 1) {
        return Err(Cause::Unsupported(format!("{encoding} code")));
    }
    Ok(image)
}
