//! The program under check, with the look-ups that the rules make in it.

use crate::decoded::Decoded;
use crate::{Callee, Interface, Rebuilder, Setting};
use aliasproof_isa::{Abi, Instruction};
use aliasproof_load::{Declarations, Image, Region, Returns, SectionKind};
use rustc_hash::{FxHashMap, FxHashSet};
use std::ops::Range;

/// An image with what has been declared and claimed of it.
#[derive(Debug)]
pub struct Program<'a> {
    /// The code and data.
    pub image: &'a Image,
    /// What the user says of it.
    pub declarations: Declarations,
    /// Its calling convention.
    pub abi: &'static Abi,
    /// The routine that has been proved to rebuild addresses.
    pub rebuilder: Option<Rebuilder>,
    /// See [`Setting::follows_rebuilt`].
    pub follows_rebuilt: bool,
    pub(crate) convention: Interface,
    never_returning: Interface,
    decoded: Decoded,
    /// Whether a constant of full width takes two instructions.
    pub(crate) splits_constants: bool,
    contracts: FxHashMap<u32, usize>,
    /// The addresses that all imports lie among.
    imports: Range<u32>,
    starts: FxHashSet<u32>,
    /// The declared regions and the format's own devices.
    regions: Vec<Region>,
    /// The symbols that have a size, merged where they overlap, in address order.
    objects: Vec<Range<u32>>,
    /// See [`Program::is_mark`].
    marks: FxHashSet<u32>,
}

impl<'a> Program<'a> {
    /// A program with no rebuilder.
    pub fn new(image: &'a Image, declarations: &Declarations) -> Program<'a> {
        let abi = image.isa.abi();
        let mut objects: Vec<Range<u32>> = Vec::new();
        for symbol in image.symbols.iter().filter(|symbol| symbol.size > 0) {
            let end = symbol.address.saturating_add(symbol.size);
            match objects.last_mut() {
                Some(last) if symbol.address < last.end => last.end = last.end.max(end),
                _ => objects.push(symbol.address..end),
            }
        }
        let is_boundary = |address: &u32| match image.section(*address) {
            Some(section) => section.range.start == *address && section.kind != SectionKind::Code,
            None => image.segment(address.wrapping_sub(4)).or(image.segment(*address)).is_some(),
        };
        let labels = image.symbols.iter().filter(|symbol| symbol.size == 0).map(|symbol| symbol.address);
        let device = |range: &Range<u32>| Region { name: String::new(), range: range.clone(), device: true };
        let contracts = declarations.contracts.iter().enumerate();
        Program {
            image,
            declarations: declarations.clone(),
            abi,
            rebuilder: None,
            follows_rebuilt: false,
            imports: image
                .imports
                .first()
                .zip(image.imports.last())
                .map_or(0..0, |(first, last)| first.range.start..last.range.end),
            starts: image.function_starts.iter().copied().collect(),
            convention: Interface::convention(abi),
            never_returning: Interface { returns: false, ..Interface::convention(abi) },
            contracts: contracts.map(|(index, contract)| (contract.address, index)).collect(),
            regions: declarations.regions.iter().cloned().chain(image.devices.iter().map(device)).collect(),
            objects,
            marks: labels.filter(is_boundary).collect(),
            splits_constants: crate::text::takes_two(image, 0x1234_5804),
            decoded: Decoded::new(image),
        }
    }

    /// The instruction at `address`, if there is one.
    #[inline]
    pub fn instruction(&self, address: u32) -> Option<Instruction> {
        self.decoded.instruction(self.image, address)
    }

    /// The claims about the program as a whole.
    pub fn setting(&self) -> Setting {
        let rebuilder = self.rebuilder.as_ref().map(|rebuilder| (rebuilder.entry, rebuilder.link));
        Setting { rebuilder, follows_rebuilt: self.follows_rebuilt }
    }

    /// Whether callers outside the input start its functions, rather than a loader its entry.
    pub fn is_library(&self) -> bool {
        self.image.entry.is_none()
    }

    /// The functions that must be checked whether or not anything calls them.
    pub fn roots(&self) -> impl Iterator<Item = u32> {
        let starts = if self.is_open() { &self.image.function_starts[..] } else { &[] };
        let all = self.image.entry.iter().chain(&self.declarations.entries).chain(starts);
        all.copied().filter(|entry| {
            let is_rebuilder = self.rebuilder.as_ref().is_some_and(|rebuilder| rebuilder.entry == *entry);
            let is_supplied = self.image.supplied.iter().any(|code| code.contains(entry));
            Some(*entry) == self.image.entry || !(self.is_trusted(*entry) || is_rebuilder || is_supplied)
        })
    }

    /// What a call to `address` calls.
    pub fn callee(&self, address: u32) -> Callee {
        match self.contracts.get(&address) {
            Some(&index) => Callee::Contract(index),
            None if self.imports.contains(&address) && self.image.import(address).is_some() => Callee::Import(address),
            None => Callee::Function(address),
        }
    }

    /// Whether a jump to `address` may be a tail call.
    pub fn starts_function(&self, address: u32) -> bool {
        self.starts.contains(&address) || self.is_trusted(address)
    }

    /// Whether `address` starts no function, and lies in the same symbol with a size as `entry`.
    pub(crate) fn is_label_of(&self, entry: u32, address: u32) -> bool {
        let is_inside = self.sized_object(entry).is_some_and(|function| function.contains(&address));
        is_inside && address != entry && !self.starts_function(address)
    }

    /// The first start of a function past `address`.
    pub fn next_function(&self, address: u32) -> u32 {
        let starts = &self.image.function_starts;
        starts.get(starts.partition_point(|start| *start <= address)).copied().unwrap_or(u32::MAX)
    }

    /// Whether the code at `address` is outside the input or has a contract.
    pub fn is_trusted(&self, address: u32) -> bool {
        self.callee(address) != Callee::Function(address)
    }

    /// Whether code outside the input may call any function whose address it can get.
    pub(crate) fn is_open(&self) -> bool {
        self.is_library() || self.image.imports.iter().any(|import| !import.weak)
    }

    /// Whether the call at `site`, which would return to `next`, is the last thing in its function.
    pub fn ends_function(&self, site: u32, next: u32) -> bool {
        let section_ends = self.image.section(site).is_some_and(|section| section.range.end <= next);
        section_ends || self.sized_object(site).is_some_and(|function| function.end <= next)
    }

    /// The interface of a callee that is taken on trust.
    pub(crate) fn trusted_interface(&self, callee: Callee) -> &Interface {
        match callee {
            Callee::Contract(index) if self.declarations.contracts[index].returns == Returns::Never => {
                &self.never_returning
            }
            _ => &self.convention,
        }
    }

    /// The region that holds all of `bytes`, where the calculation does not matter.
    pub(crate) fn region(&self, bytes: &Range<i64>) -> Option<&Region> {
        let holds = |range: &Range<u32>| i64::from(range.start) <= bytes.start && bytes.end <= i64::from(range.end);
        self.regions.iter().find(|region| holds(&region.range))
    }

    /// The number in `width` bytes that the program is not meant to change.
    pub(crate) fn constant(&self, address: u32, width: u32) -> Option<u32> {
        let section = self.image.section(address).filter(|section| section.kind != SectionKind::Data)?;
        let bytes = i64::from(address)..i64::from(address) + i64::from(width);
        let is_device = self.region(&bytes).is_some_and(|region| region.device);
        if bytes.end > i64::from(section.range.end) || is_device {
            return None;
        }
        let bytes = self.image.bytes_from(address).get(..width as usize)?.iter();
        let append = |number: u32, byte: &u8| number << 8 | u32::from(*byte);
        Some(if self.image.isa.big_endian() { bytes.fold(0, append) } else { bytes.rev().fold(0, append) })
    }

    /// The aligned words of initial data.
    pub fn data_words(&self) -> impl Iterator<Item = u32> {
        let image = self.image;
        let data =
            image.sections.iter().filter(move |section| section.kind != SectionKind::Code || image.sections.len() == 1);
        data.flat_map(move |section| {
            let start = section.range.start.saturating_add(3) & !3;
            (start..section.range.end)
                .step_by(4)
                .take(image.bytes_from(start).len() / 4)
                .filter_map(move |at| image.word(at))
        })
    }

    /// Whether `address` is in a symbol with a size that is no function.
    pub(crate) fn is_data(&self, address: u32) -> bool {
        self.sized_object(address).is_some_and(|object| !self.starts_function(object.start))
    }

    /// Whether a label with no size stands at `address`, where a section of data starts or ends, as a linker's do.
    pub(crate) fn is_mark(&self, address: u32) -> bool {
        self.marks.contains(&address)
    }

    /// Whether a symbol with a size holds `address`.
    pub(crate) fn has_size(&self, address: u32) -> bool {
        self.sized_object(address).is_some()
    }

    fn sized_object(&self, address: u32) -> Option<&Range<u32>> {
        let after = self.objects.partition_point(|object| object.start <= address);
        self.objects[..after].last().filter(|object| address < object.end)
    }

    /// The bytes that a stepped pointer to `address` is taken to stay within: a symbol with a size, or else all that
    /// lies between such symbols and the ends of sections.
    pub(crate) fn object(&self, address: u32) -> Range<i64> {
        let wide = |range: &Range<u32>| i64::from(range.start)..i64::from(range.end);
        let import = || self.image.import(address).map(|import| &import.range);
        let region = || self.regions.iter().map(|region| &region.range).find(|range| range.contains(&address));
        if let Some(object) = self.sized_object(address).or_else(import) {
            return wide(object);
        }
        let sections = &self.image.sections;
        let around = match self.image.section(address).map(|section| &section.range).or_else(region) {
            Some(range) => wide(range),
            None => {
                let after = sections.partition_point(|section| section.range.start <= address);
                let start = sections[..after].last().map_or(0, |section| section.range.end.into());
                start..sections.get(after).map_or(1 << 32, |section| section.range.start.into())
            }
        };
        let after = self.objects.partition_point(|object| object.start <= address);
        let start = self.objects[..after].last().map_or(0, |object| object.end.into());
        let end = self.objects.get(after).map_or(1 << 32, |object| object.start.into());
        around.start.max(start)..around.end.min(end)
    }

    /// A function's name, made up if it has none.
    pub fn function_name(&self, entry: u32) -> String {
        self.image.name(entry).map_or_else(|| format!("sub_{entry:x}"), str::to_owned)
    }

    /// An address as a symbol and a distance, or else as a number.
    pub fn address_name(&self, address: u32) -> String {
        let start = self.sized_object(address).map_or(address, |object| object.start);
        let symbols = &self.image.symbols[self.image.symbols.partition_point(|symbol| symbol.address < start)..];
        let sized = symbols.iter().take_while(|symbol| symbol.address == start).find(|symbol| symbol.size > 0);
        let import = self.image.import(address).filter(|import| import.address == address);
        let name = sized.map(|symbol| symbol.name.as_str()).or(import.map(|import| import.name.as_str()));
        match name.or_else(|| self.image.name(start)) {
            Some(name) if start == address => name.to_owned(),
            Some(name) => format!("{name}+{}", address - start),
            None => format!("{address:#x}"),
        }
    }
}
