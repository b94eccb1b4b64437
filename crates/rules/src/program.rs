//! The program under check, with the look-ups that the rules make in it.

use crate::decoded::Decoded;
use crate::ranges::meets;
use crate::walk::PAGE;
use crate::{Callee, Interface, Rebuilder, SPACE, Setting, merged};
use aliasproof_isa::{Abi, Instruction};
use aliasproof_load::{Declarations, Image, Region, Returns, SectionKind, Segment};
use rustc_hash::{FxHashMap, FxHashSet};
use std::ops::Range;

/// An image with what has been declared and claimed of it.
#[derive(Debug)]
pub struct Checkable<'a> {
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
    /// See [`Setting::follows_jumps`].
    pub follows_jumps: bool,
    /// See [`Setting::trusts_steps`].
    pub trusts_steps: bool,
    pub(crate) convention: Interface,
    never_returning: Interface,
    decoded: Decoded,

    contracts: FxHashMap<u32, usize>,
    /// The addresses that all imports lie among.
    imports: Range<u32>,
    starts: FxHashSet<u32>,
    /// The declared regions and the format's own devices.
    regions: Vec<Region>,
    /// The symbols that have a size, merged where they overlap, in address order.
    objects: Vec<Range<u32>>,
    /// What may be anything until start-up code has copied or cleared it.
    pub(crate) copied: Vec<Range<u32>>,
    pub(crate) devices: Vec<Range<u32>>,
    /// Those, and what outside code fills. A load there need not give the file's bytes.
    foreign: Vec<Range<u32>>,
}

fn distance(segment: &Segment) -> u32 {
    segment.load_address.wrapping_sub(segment.start)
}

/// How far from its address the entry point is stored, where that may be another view of one memory. A board has none.
pub(crate) fn view(image: &Image) -> u32 {
    image.entry.filter(|_| image.board.is_none()).and_then(|entry| image.segment(entry)).map_or(0, distance)
}

/// What the file stores at another address than its own or its [`view`], and any other segment that lies there.
fn copied(image: &Image) -> Vec<Range<u32>> {
    let (view, mut copied) = (view(image), Vec::new());
    for Segment { start, load_address, bytes, .. } in
        image.segments.iter().filter(|it| ![0, view].contains(&distance(it)))
    {
        let stored = *load_address..load_address.saturating_add(bytes.len() as u32);
        let is_other = |it: &&Segment| {
            it.start < stored.end && stored.start < it.start + it.size && (it.start, &it.bytes) != (stored.start, bytes)
        };
        let first = image.segments.partition_point(|it| it.start + it.size <= stored.start);
        copied.extend(image.segments[first..].iter().take_while(is_other).map(|it| it.start..it.start + it.size));
        copied.push(*start..start + bytes.len() as u32);
    }
    merged(copied)
}

impl<'a> Checkable<'a> {
    /// A program with no rebuilder.
    pub fn new(image: &'a Image, declarations: &Declarations) -> Checkable<'a> {
        let abi = image.isa.abi();
        let mut objects: Vec<Range<u32>> = Vec::new();
        for symbol in image.symbols.iter().filter(|symbol| symbol.size > 0) {
            let end = symbol.address.saturating_add(symbol.size);
            match objects.last_mut() {
                Some(last) if symbol.address < last.end => last.end = last.end.max(end),
                _ => objects.push(symbol.address..end),
            }
        }
        let device = |range: &Range<u32>| Region { name: String::new(), range: range.clone(), device: true };
        let regions: Vec<_> = declarations.regions.iter().cloned().chain(image.devices.iter().map(device)).collect();
        let devices = merged(regions.iter().filter(|it| it.device).map(|it| it.range.clone()).collect());
        let (contracts, copied) = (declarations.contracts.iter().enumerate(), copied(image));
        let imported = image.imports.iter().map(|import| &import.range);
        Checkable {
            image,
            declarations: declarations.clone(),
            abi,
            rebuilder: None,
            follows_rebuilt: false,
            follows_jumps: false,
            trusts_steps: false,
            imports: image
                .imports
                .first()
                .zip(image.imports.last())
                .map_or(0..0, |(first, last)| first.range.start..last.range.end),
            starts: image.function_starts.iter().copied().collect(),
            convention: Interface::convention(abi),
            never_returning: Interface { returns: false, ..Interface::convention(abi) },
            contracts: contracts.map(|(index, contract)| (contract.address, index)).collect(),
            regions,
            objects,
            foreign: merged(imported.chain(&devices).chain(&copied).cloned().collect()),
            copied,
            devices,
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
        let &Checkable { follows_rebuilt, follows_jumps, trusts_steps, .. } = self;
        Setting { rebuilder, follows_rebuilt, follows_jumps, trusts_steps }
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
        (!self.follows_jumps && self.starts.contains(&address)) || self.is_trusted(address)
    }

    /// Whether the file or a contract says that a function starts at `address`, however jumps to it are followed.
    pub(crate) fn is_named_start(&self, address: u32) -> bool {
        self.image.function_starts.binary_search(&address).is_ok() || self.is_trusted(address)
    }

    /// The symbol with a size that holds the instruction at `site`.
    fn function_around(&self, site: u32) -> Option<&Range<u32>> {
        self.sized_object(site).filter(|_| !self.follows_jumps)
    }

    /// Whether `address` starts no function, and lies in the same symbol with a size as `entry`.
    pub(crate) fn is_label_of(&self, entry: u32, address: u32) -> bool {
        let is_inside = self.function_around(entry).is_some_and(|function| function.contains(&address));
        is_inside && address != entry && !self.starts_function(address)
    }

    /// Whether `address` lies in the same symbol with a size as `entry`, however jumps are followed.
    pub(crate) fn is_within(&self, entry: u32, address: u32) -> bool {
        self.sized_object(entry).is_some_and(|function| function.contains(&address))
    }

    /// The first start of a function past `address`. `around` remembers the addresses that have the same answer.
    pub fn next_function(&self, address: u32, around: &mut Range<u32>) -> u32 {
        if !around.contains(&address) {
            let starts = if self.follows_jumps { &[] } else { &self.image.function_starts[..] };
            let (before, after) = starts.split_at(starts.partition_point(|start| *start <= address));
            *around = before.last().copied().unwrap_or(0)..after.first().copied().unwrap_or(u32::MAX);
        }
        around.end
    }

    /// Whether the code at `address` is outside the input or has a contract.
    pub fn is_trusted(&self, address: u32) -> bool {
        self.callee(address) != Callee::Function(address)
    }

    /// Whether code outside the input may call any function whose address it can get.
    pub fn is_open(&self) -> bool {
        self.is_library() || self.image.imports.iter().any(|import| !import.weak)
    }

    /// Whether the call at `site`, which would return to `next`, is the last thing in its function.
    pub fn ends_function(&self, site: u32, next: u32) -> bool {
        let section_ends = self.image.section(site).is_some_and(|section| section.range.end <= next);
        section_ends || self.function_around(site).is_some_and(|function| function.end <= next)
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
    pub fn region(&self, bytes: &Range<i64>) -> Option<&Region> {
        let holds = |range: &Range<u32>| i64::from(range.start) <= bytes.start && bytes.end <= i64::from(range.end);
        self.regions.iter().find(|region| holds(&region.range))
    }

    /// Whether all of `bytes` lie in one stretch of memory that the file or the user names. No root lies there.
    pub fn names(&self, bytes: &Range<i64>) -> bool {
        let (Ok(start), image) = (u32::try_from(bytes.start), self.image) else { return false };
        let holds = |range: &Range<u32>| range.start <= start && bytes.end <= range.end.into();
        image.segment(start).is_some_and(|segment| holds(&(segment.start..segment.start + segment.size)))
            || image.import(start).is_some_and(|import| holds(&import.range))
            || self.declarations.memories.iter().any(|memory| holds(&memory.range))
            || self.region(bytes).is_some()
    }

    /// Whether the file or the user names memory among `bytes`, which lie near 0 and may be negative.
    pub(crate) fn names_any(&self, bytes: &Range<i64>) -> bool {
        let meets = |range: &Range<u32>| {
            [0, SPACE]
                .into_iter()
                .any(|round| i64::from(range.start) < bytes.end + round && bytes.start + round < range.end.into())
        };
        let image = self.image;
        let is_in_file = match image.entry {
            Some(_) => image.segments.iter().any(|segment| meets(&(segment.start..segment.start + segment.size))),
            None if image.relocatable => false,
            None => {
                image.sections.iter().take_while(|it| i64::from(it.range.start) < bytes.end).any(|it| meets(&it.range))
            }
        };
        let mut declared =
            self.regions.iter().map(|it| &it.range).chain(self.declarations.memories.iter().map(|it| &it.range));
        is_in_file || declared.any(meets)
    }

    /// Whether a load of any of `bytes` may give something else than the file holds, though nothing is stored there.
    pub(crate) fn is_foreign(&self, bytes: &Range<i64>) -> bool {
        meets(&self.foreign, bytes)
    }

    /// Whether a store can change any of the file's `bytes`. RAM does not heed what the file says, and Linux does so
    /// only for whole pages.
    pub(crate) fn is_writable(&self, bytes: &Range<i64>) -> bool {
        let end = |it: &Segment| i64::from(it.start) + i64::from(it.size);
        let pages = |it: &Segment| i64::from(it.start & !(PAGE - 1))..((end(it) - 1) | i64::from(PAGE - 1)) + 1;
        let mut ram = self.declarations.memories.iter().filter(|memory| memory.writable);
        ram.any(|memory| meets(std::slice::from_ref(&memory.range), bytes))
            || self.image.segment(bytes.start as u32).is_none_or(|it| end(it) < bytes.end)
            || self.image.segments.iter().any(|it| it.writable && meets(&[pages(it)], bytes))
    }

    /// Whether a jump to address 0 finds no code.
    pub(crate) fn runs_nothing_at_null(&self) -> bool {
        !self.image.is_code(0) && !self.is_trusted(0) && (self.is_library() || !self.names_any(&(0..4)))
    }

    /// The number in `width` bytes that the program is not meant to change.
    pub fn constant(&self, address: u32, width: u32) -> Option<u32> {
        let section = self.image.section(address).filter(|section| section.kind != SectionKind::Data)?;
        let bytes = i64::from(address)..i64::from(address) + i64::from(width);
        // A library's callers may store to the variables in a section of writable code.
        let is_mixed =
            || section.kind == SectionKind::Code && self.image.segment(address).is_some_and(|it| it.writable);
        if bytes.end > i64::from(section.range.end) || (self.is_library() && is_mixed()) || self.is_foreign(&bytes) {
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

    /// Whether an instruction of the program's code starts at `address`.
    pub(crate) fn has_code(&self, address: u32) -> bool {
        self.image.is_code(address) && self.image.instruction(address).is_some()
    }

    /// The symbols that have a size, merged where they overlap, in address order.
    pub fn objects(&self) -> &[Range<u32>] {
        &self.objects
    }

    /// The one of those that holds `address`.
    pub fn sized_object(&self, address: u32) -> Option<&Range<u32>> {
        let after = self.objects.partition_point(|object| object.start <= address);
        self.objects[..after].last().filter(|object| address < object.end)
    }
}
