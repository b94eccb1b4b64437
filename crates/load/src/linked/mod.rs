//! Executables and shared libraries.

mod binding;
mod dynamic;
mod memory;
mod starts;

use crate::elf::{Elf, ElfSymbol, Home, missing};
use crate::input::Input;
use crate::member::Member;
use crate::symbols::{self, Placed};
use crate::{Cause, Image, debugging};
use dynamic::Dynamic;
use object::elf;
use object::read::elf::FileHeader;

pub(crate) fn load(input: &Input) -> Result<Image, Cause> {
    let elf = Elf::parse(&input.bytes)?;
    let fixed = match elf.header.e_type(elf.endian) {
        elf::ET_EXEC => true,
        elf::ET_DYN => false,
        elf::ET_CORE => return Err(Cause::Unsupported("a core dump".to_owned())),
        other => return Err(Cause::Unsupported(format!("an ELF file of type {}", other.0))),
    };
    let mut image = Image::new(elf.isa);
    memory::map(&elf, &mut image)?;
    let dynamic = Dynamic::read(&elf, &image)?;
    if fixed || dynamic.as_ref().ok_or_else(|| missing("its dynamic section"))?.is_program(&elf) {
        let entry = elf.header.e_entry(elf.endian);
        if let Some(encoding) = elf.foreign_encoding().filter(|_| entry % 2 == 1) {
            return Err(Cause::Unsupported(format!("{encoding} code")));
        }
        image.entry = Some(entry);
    }
    let all_symbols = elf.symbols()?;
    let mut placed: Vec<Placed> = defined(&all_symbols, false).collect();
    if let Some(dynamic) = &dynamic {
        binding::bind(&elf, dynamic, &mut image)?;
        placed.extend(defined(&dynamic.symbols, true));
        let called = dynamic.start_and_exit_functions(&image);
        image.function_starts.extend(&called);
        image.code_pointers.extend(called);
    }
    symbols::add(&mut image, placed)?;
    starts::add(&elf, dynamic.as_ref(), &mut image);
    image.lines.add(0, debugging::line_table(Member::whole(&input.name, input.bytes.clone()), None));
    Ok(image)
}

fn defined<'a>(table: &'a [ElfSymbol], dynamic: bool) -> impl Iterator<Item = Placed<'a>> {
    let has_address = |symbol: &&ElfSymbol| symbol.home != Home::Undefined && symbol.kind != elf::STT_TLS;
    let exported = move |symbol: &ElfSymbol| dynamic && symbol.binding != elf::STB_LOCAL;
    table.iter().filter(has_address).map(move |symbol| Placed {
        symbol,
        address: symbol.value,
        exported: exported(symbol),
    })
}
