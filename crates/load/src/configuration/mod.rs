//! The configuration file: TOML, read into [`Declarations`].

mod schema;

use crate::error::quoted;
use crate::files::read_up_to;
use crate::{Cause, Contract, Declarations, Error, Image, Memory, Region, decode_text, limits};
use rustc_hash::{FxHashMap, FxHashSet};
use schema::{ContractTable, File, MemoryKind, MemoryTable, Place, RegionTable, Versioned};
use std::path::Path;
use toml::Spanned;

const VERSION: i64 = 1;

/// What is wrong, and at which byte of the text.
struct Fault(Option<usize>, String);

impl From<toml::de::Error> for Fault {
    fn from(error: toml::de::Error) -> Fault {
        let message = error.message().replace("unknown field", "unknown key").replace("missing field", "missing key");
        let message = message.replace("unknown variant", "unknown value");
        let in_words =
            |message: String, kind| message.replace(&format!("expected {kind}"), "expected a whole number in range");
        Fault(error.span().map(|span| span.start), ["i64", "u64", "u32", "u8"].into_iter().fold(message, in_words))
    }
}

fn fault<T>(at: &Spanned<T>, message: String) -> Fault {
    Fault(Some(at.span().start), message)
}

impl Declarations {
    /// All that the user declares of `image`: by its board, and by the configuration file, if there is one.
    pub fn of(image: &Image, configuration: Option<&Path>) -> Result<Declarations, Error> {
        configuration
            .map_or_else(|| Ok(Declarations::default().complete(image)), |path| Declarations::read(path, image))
    }

    /// Reads a configuration file, and resolves its names in `image`.
    pub fn read(path: &Path, image: &Image) -> Result<Declarations, Error> {
        Declarations::parse(path, &read_up_to(path, "the configuration", limits::CONFIGURATION_BYTES)?, image)
    }

    /// As [`Declarations::read`], for a file that is already in memory.
    pub fn parse(name: &Path, bytes: &[u8], image: &Image) -> Result<Declarations, Error> {
        let (text, _) = decode_text(bytes).map_err(|cause| cause.in_file(name))?;
        Resolver::new(image).declarations(&text).map_err(|Fault(offset, message)| {
            let line = offset.map(|offset| text.bytes().take(offset).filter(|byte| *byte == b'\n').count() as u32 + 1);
            let faulty = line.and_then(|line| text.lines().nth(line as usize - 1)?.split('#').next()).unwrap_or("");
            // Word processors put these in place of spaces, quotes and hyphens.
            let lookalike = faulty.chars().find(|c| matches!(c, '\u{a0}' | '\u{2000}'..='\u{202f}'));
            let hint =
                lookalike.map_or(String::new(), |c| format!(" (the line has the character U+{:04X})", u32::from(c)));
            Error { line, ..Cause::Invalid(message + &hint).in_file(name) }
        })
    }
}

/// One meaning of a name.
#[derive(Clone, Copy)]
struct Named {
    address: u32,
    size: u32,
    public: bool,
}

struct Resolver<'a> {
    image: &'a Image,
    names: FxHashMap<&'a str, Vec<Named>>,
}

impl<'a> Resolver<'a> {
    fn new(image: &'a Image) -> Resolver<'a> {
        let symbols = image
            .symbols
            .iter()
            .map(|it| (&it.name, Named { address: it.address, size: it.size, public: it.exported }));
        let imports = image.imports.iter().map(|it| (&it.name, Named { address: it.address, size: 0, public: true }));
        let mut names: FxHashMap<&str, Vec<Named>> = FxHashMap::default();
        for (name, named) in symbols.chain(imports) {
            names.entry(name).or_default().push(named);
        }
        for meanings in names.values_mut() {
            let any_public = meanings.iter().any(|named| named.public);
            meanings.retain(|named| named.public == any_public);
            meanings.dedup_by_key(|named| named.address);
        }
        Resolver { image, names }
    }

    fn declarations(&self, text: &str) -> Result<Declarations, Fault> {
        match toml::from_str::<Versioned>(text)?.version {
            None => return Err(Fault(None, format!("the file must start with `version = {VERSION}`"))),
            Some(version) if *version.get_ref() != VERSION => {
                let message =
                    format!("the file has version {}; this aliasproof reads version {VERSION}", version.get_ref());
                return Err(fault(&version, message));
            }
            Some(_) => {}
        }
        let file: File = toml::from_str(text)?;
        let mut declarations = Declarations::default();
        for place in &file.entries {
            for Named { address, .. } in self.meanings(place)? {
                Declarations::check_entry(address, self.image).map_err(|message| fault(place, message))?;
                declarations.entries.push(address);
            }
        }
        declarations.reset = file.reset.as_ref().map(|place| self.reset(place)).transpose()?;
        declarations.regions = self.regions(&file)?;
        declarations.memories = self.memories(&file, &declarations.regions)?;
        declarations.clears = file.hardware.clears;
        let mut contracted = FxHashSet::default();
        for table in &file.contract {
            for contract in self.contracts(table)? {
                if !contracted.insert(contract.address) {
                    return Err(fault(&table.function, format!("{} already has a contract", quoted(&contract.name))));
                }
                declarations.contracts.push(contract);
            }
        }
        Ok(declarations.complete(self.image))
    }

    fn reset(&self, place: &Spanned<Place>) -> Result<u32, Fault> {
        let [Named { address, .. }] = self.meanings(place)?[..] else {
            return Err(fault(place, "`reset` names a symbol with several meanings".to_owned()));
        };
        Declarations::check_entry(address, self.image).map_err(|message| fault(place, message))?;
        Ok(address)
    }

    /// The memories in address order. None overlaps another, or a device.
    fn memories(&self, file: &File, regions: &[Region]) -> Result<Vec<Memory>, Fault> {
        let memories = file.memory.iter().map(|table| Ok((self.memory(table)?, &table.start)));
        let mut memories = memories.collect::<Result<Vec<_>, Fault>>()?;
        memories.sort_by_key(|(memory, _)| memory.range.start);
        if let Some([(first, _), (second, at)]) =
            memories.array_windows().find(|[a, b]| a.0.range.end > b.0.range.start)
        {
            return Err(fault(
                at,
                format!("the memories {} and {} overlap", quoted(&first.name), quoted(&second.name)),
            ));
        }
        for (Memory { name, range, .. }, at) in &memories {
            let from = regions.partition_point(|region| region.range.end <= range.start);
            let mut met = regions[from..].iter().take_while(|region| region.range.start < range.end);
            if let Some(device) = met.find(|region| region.device) {
                return Err(fault(
                    at,
                    format!("the memory {} overlaps the device {}", quoted(name), quoted(&device.name)),
                ));
            }
        }
        Ok(memories.into_iter().map(|(memory, _)| memory).collect())
    }

    fn memory(&self, table: &MemoryTable) -> Result<Memory, Fault> {
        let writable = table.kind == MemoryKind::Ram;
        let name = table.name.clone().unwrap_or_else(|| if writable { "RAM" } else { "ROM" }.to_owned());
        let wrong = |what: &str| Err(fault(&table.start, format!("the memory {} {what}", quoted(&name))));
        let [Named { address: start, .. }] = self.meanings(&table.start)?[..] else {
            return wrong("starts at a symbol with several meanings");
        };
        match u64::from(start).saturating_add(table.size) {
            _ if table.size == 0 => wrong("needs a `size` above 0"),
            end if end > 1 << 32 => wrong("runs past the end of memory"),
            end => Ok(Memory { name, range: start..end.min(u32::MAX.into()) as u32, writable }),
        }
    }

    /// What a place stands for. A public name hides private ones, and may have one meaning for each of its versions.
    fn meanings(&self, place: &Spanned<Place>) -> Result<Vec<Named>, Fault> {
        let name = match place.get_ref() {
            Place::Address(address) => return Ok(vec![Named { address: *address, size: 0, public: false }]),
            Place::Symbol(name) => name,
        };
        match self.names.get(name.as_str()).map(Vec::as_slice) {
            Some([first, second, ..]) if !first.public => {
                let places = format!("{:#x} and {:#x}", first.address, second.address);
                Err(fault(place, format!("{} is the name of both {places}; give the address", quoted(name))))
            }
            Some(meanings) => Ok(meanings.to_vec()),
            None => Err(fault(place, format!("unknown symbol {}{}", quoted(name), self.advice(name)))),
        }
    }

    fn advice(&self, unknown: &str) -> String {
        if unknown.starts_with(|c: char| c.is_ascii_digit()) {
            return "; an address is written without quotes".to_owned();
        }
        if self.names.is_empty() {
            return "; the program has no symbols, so give the address".to_owned();
        }
        let comparable =
            self.names.keys().filter(|name| unknown.len() < 100 && name.len().abs_diff(unknown.len()) <= 2);
        let nearest = comparable.map(|name| (strsim::osa_distance(name, unknown), name)).min();
        let near = nearest.filter(|(distance, _)| *distance <= (unknown.len() / 3).min(2));
        near.map_or(String::new(), |(_, name)| format!("; did you mean {}?", quoted(name)))
    }

    fn regions(&self, file: &File) -> Result<Vec<Region>, Fault> {
        let tables =
            file.device.iter().map(|table| (table, true)).chain(file.alias_free.iter().map(|table| (table, false)));
        let regions = tables.map(|(table, device)| Ok((self.region(table, device)?, &table.start)));
        let mut regions = regions.collect::<Result<Vec<_>, Fault>>()?;
        regions.sort_by_key(|(region, _)| region.range.start);
        if let Some([(first, _), (second, at)]) = regions.array_windows().find(|[a, b]| a.0.range.end > b.0.range.start)
        {
            return Err(fault(at, format!("the regions {} and {} overlap", quoted(&first.name), quoted(&second.name))));
        }
        Ok(regions.into_iter().map(|(region, _)| region).collect())
    }

    fn region(&self, table: &RegionTable, device: bool) -> Result<Region, Fault> {
        let (place, image) = (table.start.get_ref(), self.image);
        let name = table.name.clone().unwrap_or_else(|| self.name_of(place));
        let wrong = |what: &str| Err(fault(&table.start, format!("the region {} {what}", quoted(&name))));
        let [start] = self.meanings(&table.start)?[..] else {
            return wrong("starts at a symbol with several meanings");
        };
        let end = u64::from(start.address).saturating_add(table.size.unwrap_or(start.size.into()));
        if end == start.address.into() {
            return wrong("needs a `size` above 0");
        }
        if end > 1 << 32 {
            return wrong("runs past the end of memory");
        }
        let range = start.address..end.min(u32::MAX.into()) as u32;
        // The addresses of objects and imports are made up, so a region may reach them only by name.
        let made_up = image.sections.iter().map(|section| &section.range).filter(|_| image.relocatable);
        let mut met = made_up.chain(image.imports.iter().map(|import| &import.range));
        match (met.find(|other| other.start < range.end && range.start < other.end), place) {
            (Some(other), Place::Address(_)) => wrong(&format!(
                "holds {:#x}, where the input was placed to be checked; name a symbol, or move objects with --base",
                other.start.max(range.start)
            )),
            (Some(own), Place::Symbol(_)) if range.start < own.start || own.end < range.end => {
                wrong(&format!("is too large: {} bytes belong to its symbol", own.end.saturating_sub(range.start)))
            }
            _ => Ok(Region { name, range, device }),
        }
    }

    fn contracts(&self, table: &ContractTable) -> Result<Vec<Contract>, Fault> {
        let contract = |named: Named| {
            let contract = Contract {
                name: self.name_of(table.function.get_ref()),
                address: named.address,
                arguments: table.arguments.iter().map(|argument| (*argument).into()).collect(),
                returns: table.returns.into(),
            };
            contract.check(self.image).map_err(|message| fault(&table.function, message))?;
            Ok(contract)
        };
        self.meanings(&table.function)?.into_iter().map(contract).collect()
    }

    fn name_of(&self, place: &Place) -> String {
        match place {
            Place::Symbol(name) => name.clone(),
            Place::Address(address) => self.image.name(*address).map_or_else(|| format!("{address:#x}"), str::to_owned),
        }
    }
}
