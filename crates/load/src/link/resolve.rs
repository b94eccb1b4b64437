//! The pieces that need an address, and the piece that each symbol stands for.

use super::members::{Object, is_mapped};
use crate::elf::{ElfSection, ElfSymbol, Home};
use crate::error::quoted;
use crate::relocation::millicode;
use crate::{Cause, Error};
use object::elf;
use rustc_hash::FxHashMap;
use std::collections::hash_map::Entry;

/// The names that a linker gives to the global pointer. The relocations of `_gp_disp` measure it from their place.
const GLOBAL_POINTER: [&str; 5] = ["_gp", "_gp_disp", "__gnu_local_gp", "_GLOBAL_OFFSET_TABLE_", "__global_pointer$"];

/// Something that gets a stretch of addresses.
pub(super) enum Piece<'a> {
    Section {
        object: usize,
        index: usize,
    },
    /// Zeroed room for the common symbols of one name.
    Common {
        object: usize,
        size: u32,
        alignment: u32,
    },
    Import {
        name: &'a str,
        weak: bool,
    },
    /// A support routine that no object defines.
    Supplied {
        name: &'a str,
        code: Vec<u8>,
    },
}

/// What a symbol stands for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Referent {
    Number(u32),
    /// A distance into the piece with this index.
    Inside(usize, u32),
    GlobalPointer,
}

pub(super) struct Resolution<'a> {
    pub pieces: Vec<Piece<'a>>,
    /// For each object, the piece of each section that is mapped.
    pub sections: Vec<Vec<Option<usize>>>,
    /// For each object, what each symbol stands for.
    pub referents: Vec<Vec<Referent>>,
}

/// How firmly a symbol claims its name; the greatest wins.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Claim {
    None,
    Weak,
    Common,
    Strong,
}

#[derive(Clone, Copy)]
struct Global {
    claim: Claim,
    referent: Referent,
    object: usize,
    /// A second object, given by itself, that claims the name as strongly.
    rival: Option<usize>,
}

fn claim(symbol: &ElfSymbol, object: &Object) -> Claim {
    // Of the copies of a group of sections, a linker keeps the first.
    let is_copy = |section: &ElfSection| section.has(elf::SHF_GROUP) || section.name.starts_with(".gnu.linkonce.");
    match (symbol.home, symbol.binding) {
        (Home::Section(index), _) if is_copy(&object.elf.sections[index]) => Claim::Weak,
        (Home::Undefined, _) => Claim::None,
        (Home::Common, _) => Claim::Common,
        (_, elf::STB_WEAK | elf::STB_GNU_UNIQUE) => Claim::Weak,
        _ => Claim::Strong,
    }
}

/// A name without its default version: `read@@V2` defines `read`.
fn plain_name<'a>(symbol: &'a ElfSymbol) -> &'a str {
    symbol
        .name
        .find('@')
        .filter(|at| symbol.name[*at..].starts_with("@@"))
        .map_or(&symbol.name, |at| &symbol.name[..at])
}

/// Resolves as a linker would that took every member: a strong definition comes before a common one and that before
/// a weak one, an object before an archive, and otherwise the first. An object's own strong definition always stands
/// for that object.
pub(super) fn resolve<'a>(objects: &'a [Object]) -> Result<Resolution<'a>, Error> {
    let mut resolution = Resolution { pieces: Vec::new(), sections: Vec::new(), referents: Vec::new() };
    let mut globals = FxHashMap::default();
    for (number, object) in objects.iter().enumerate() {
        resolution.add_object(number, object);
        for (index, symbol) in object.symbols.iter().enumerate().filter(|(_, symbol)| is_global(symbol)) {
            let referent = resolution.referents[number][index];
            let new = Global { claim: claim(symbol, object), referent, object: number, rival: None };
            if new.claim != Claim::None {
                resolution.define(globals.entry(plain_name(symbol)), new, objects);
            }
        }
    }
    for (number, object) in objects.iter().enumerate() {
        for (index, symbol) in object.symbols.iter().enumerate() {
            if is_global(symbol) && claim(symbol, object) != Claim::Strong {
                let referent = resolution.look_up(globals.entry(plain_name(symbol)), symbol, objects);
                resolution.referents[number][index] = referent.map_err(|cause| object.blame(cause))?;
            }
        }
    }
    Ok(resolution)
}

fn is_global(symbol: &ElfSymbol) -> bool {
    symbol.binding != elf::STB_LOCAL || (symbol.home == Home::Undefined && !symbol.name.is_empty())
}

impl<'a> Resolution<'a> {
    fn add(&mut self, piece: Piece<'a>) -> usize {
        self.pieces.push(piece);
        self.pieces.len() - 1
    }

    /// Adds an object's sections, and what each of its symbols would stand for if it were alone.
    fn add_object(&mut self, number: usize, object: &'a Object) {
        let piece = |(index, section)| is_mapped(section).then(|| self.add(Piece::Section { object: number, index }));
        let sections: Vec<_> = object.elf.sections.iter().enumerate().map(piece).collect();
        let referent = |symbol: &'a ElfSymbol| match symbol.home {
            // Its resolver picks the function when the program starts.
            Home::Section(_) if symbol.kind == elf::STT_GNU_IFUNC => {
                Referent::Inside(self.add(Piece::Import { name: &symbol.name, weak: false }), 0)
            }
            Home::Section(index) => match sections[index] {
                Some(piece) => Referent::Inside(piece, symbol.value),
                None => Referent::Number(symbol.value),
            },
            Home::Common => {
                let room = Piece::Common { object: number, size: symbol.size, alignment: symbol.value };
                Referent::Inside(self.add(room), 0)
            }
            Home::Absolute | Home::Undefined => Referent::Number(symbol.value),
        };
        let referents = object.symbols.iter().map(referent).collect();
        self.referents.push(referents);
        self.sections.push(sections);
    }

    fn define(&mut self, entry: Entry<&str, Global>, new: Global, objects: &[Object]) {
        let old = entry.or_insert(new);
        let rank = |global: &Global| (global.claim, !objects[global.object].member.in_archive);
        let loser = if rank(&new) > rank(old) { std::mem::replace(old, new) } else { new };
        if rank(&loser) == (Claim::Strong, true) && loser.object != old.object {
            old.rival = Some(loser.object);
        }
        if let (Referent::Inside(lost, _), true) = (loser.referent, loser.referent != old.referent)
            && let Piece::Common { size: lost_size, alignment: lost_alignment, .. } = &mut self.pieces[lost]
        {
            let (least_size, least_alignment) = (std::mem::take(lost_size), std::mem::take(lost_alignment));
            if let Referent::Inside(kept, _) = old.referent
                && let Piece::Common { size, alignment, .. } = &mut self.pieces[kept]
            {
                (*size, *alignment) = (least_size.max(*size), least_alignment.max(*alignment));
            }
        }
    }

    fn look_up(
        &mut self,
        entry: Entry<&'a str, Global>,
        symbol: &ElfSymbol,
        objects: &[Object],
    ) -> Result<Referent, Cause> {
        let name = *entry.key();
        let global = *entry.or_insert_with(|| {
            let referent = if GLOBAL_POINTER.contains(&name) {
                Referent::GlobalPointer
            } else if let Some(code) = millicode(objects[0].elf.isa, name) {
                Referent::Inside(self.add(Piece::Supplied { name, code }), 0)
            } else {
                Referent::Inside(self.add(Piece::Import { name, weak: true }), 0)
            };
            Global { claim: Claim::None, referent, object: 0, rival: None }
        });
        if let Some(rival) = global.rival {
            let [first, second] = [global.object, rival].map(|object| objects[object].member.name.display());
            return Err(Cause::Invalid(format!("it uses {}, which both {first} and {second} define", quoted(name))));
        }
        if let Referent::Inside(piece, _) = global.referent
            && let Piece::Import { weak, .. } = &mut self.pieces[piece]
        {
            *weak &= symbol.binding == elf::STB_WEAK;
        }
        Ok(global.referent)
    }
}
