//! What symbols say of an image: its names, its functions and its foreign code.

use crate::elf::foreign_encoding_of_symbol;
use crate::elf::{ElfSymbol, Home};
use crate::error::quoted;
use crate::{Cause, Image, Symbol};
use object::elf;

/// The names that a linker gives to the edges of the program's parts.
const EDGES: [&str; 8] = ["_ftext", "_fdata", "_fbss", "_etext", "_edata", "_end", "__bss_start", "_MIPS_STUBS_"];

/// A defined symbol, and where it came to lie.
pub(crate) struct Placed<'a> {
    pub symbol: &'a ElfSymbol<'a>,
    pub address: u32,
    pub exported: bool,
}

impl ElfSymbol<'_> {
    fn is_function(&self) -> bool {
        matches!(self.kind, elf::STT_FUNC | elf::STT_GNU_IFUNC)
    }

    /// Whether a person chose the name, rather than the compiler or the assembler.
    fn is_meaningful(&self) -> bool {
        let generated = self.binding == elf::STB_LOCAL
            && self.kind == elf::STT_NOTYPE
            && [".L", "$L", "$x", "$d", "L0\x01"].iter().any(|prefix| self.name.starts_with(prefix));
        !generated && !self.name.is_empty() && !matches!(self.kind, elf::STT_SECTION | elf::STT_FILE)
    }

    /// Whether it is a global label, as hand-written functions often have in place of a type.
    fn is_bare_global(&self) -> bool {
        self.kind == elf::STT_NOTYPE && self.binding != elf::STB_LOCAL && !EDGES.contains(&&*self.name)
    }

    /// Orders the names of one address, the best first.
    fn rank(&self) -> impl Ord {
        let underscores = self.name.bytes().take_while(|byte| *byte == b'_').count();
        let untyped = self.kind == elf::STT_NOTYPE;
        let edge = untyped && EDGES.contains(&&*self.name);
        (edge, untyped, underscores, self.binding == elf::STB_LOCAL, self.name.len(), &self.name)
    }
}

/// Adds symbols to an image that already has its sections.
pub(crate) fn add(image: &mut Image, mut placed: Vec<Placed>) -> Result<(), Cause> {
    let isa = image.isa;
    // An absolute symbol is more often a number than a place, and must not lend its name to code.
    let is_number = |placed: &Placed| {
        placed.symbol.home == Home::Absolute
            && !placed.symbol.is_function()
            && (placed.address == 0 || image.is_code(placed.address))
    };
    placed.retain(|placed| placed.symbol.is_meaningful() && !is_number(placed));
    for foreign in placed.iter_mut().filter(|placed| foreign_encoding_of_symbol(isa, placed.symbol.other).is_some()) {
        foreign.address &= !1;
    }
    placed.sort_unstable_by(|a, b| {
        let by_name =
            || (a.symbol.rank(), b.exported, b.symbol.size).cmp(&(b.symbol.rank(), a.exported, a.symbol.size));
        a.address.cmp(&b.address).then_with(by_name)
    });
    placed.dedup_by(|a, b| a.address == b.address && a.symbol.name == b.symbol.name);
    add_foreign_code(image, &placed);
    for Placed { symbol, address, exported } in placed {
        if symbol.is_function()
            && exported
            && let Some(section) = image.section(address).filter(|_| !image.is_code(address))
        {
            return Err(lacks_flags(&symbol.name, &section.name));
        }
        if symbol.is_function() || symbol.is_bare_global() {
            image.function_starts.push(address);
        }
        if symbol.kind == elf::STT_OBJECT && image.is_code(address) {
            image.data_in_code.push(address..address.saturating_add(symbol.size.max(1)));
        }
        image.symbols.push(Symbol { name: symbol.name.to_string(), address, size: symbol.size, exported });
    }
    Ok(())
}

/// Code in a section with the wrong flags would otherwise go unchecked.
pub(crate) fn lacks_flags(symbol: &str, section: &str) -> Cause {
    let (symbol, section) = (if symbol.is_empty() { "a label".to_owned() } else { quoted(symbol) }, quoted(section));
    Cause::Invalid(format!(
        "{symbol} lies in the section {section}, which lacks flags: code needs \"ax\", and data \"a\""
    ))
}

/// Foreign code runs from a symbol that is marked so to the next function that is not, or to the end of its section.
fn add_foreign_code(image: &mut Image, placed: &[Placed]) {
    for Placed { symbol, address, .. } in placed {
        let open = image.foreign_code.last_mut().filter(|(range, _)| range.contains(address));
        match (foreign_encoding_of_symbol(image.isa, symbol.other), open) {
            (None, Some((range, _))) if symbol.is_function() && range.start < *address => range.end = *address,
            (Some(encoding), None) => {
                let rest = image.section(*address).map(|section| (*address..section.range.end, encoding));
                image.foreign_code.extend(rest);
            }
            _ => {}
        }
    }
}
