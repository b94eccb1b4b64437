//! What the user declares of a program, with every name resolved to an address.

use crate::error::quoted;
use crate::{Image, Memory, Region};
use aliasproof_isa::Clears;
use serde::{Deserialize, Serialize};

/// The largest step or size in a contract.
const LARGEST_EXTENT: u32 = 1 << 16;

/// The contents of a configuration file.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Declarations {
    /// Further places where a run may start, such as interrupt handlers.
    pub entries: Vec<u32>,
    /// Memory that does not alias.
    pub regions: Vec<Region>,
    /// Functions that are taken on trust.
    pub contracts: Vec<Contract>,
    /// The RAM and ROM that the machine has, in address order. They alias, unless a region says otherwise.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub memories: Vec<Memory>,
    /// Where the processor starts. It is the file's entry point, or is among `entries`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub reset: Option<u32>,
    /// The operation with which the hardware clears its extra bits, if it can.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub clears: Option<Clears>,
}

/// What a function does, by the user's word. It keeps the calling convention.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Contract {
    /// The function's name.
    pub name: String,
    /// Its address, or that of the import.
    pub address: u32,
    /// How it uses each argument, in order. Those past the list are plain data.
    pub arguments: Vec<Argument>,
    /// What it gives back.
    pub returns: Returns,
}

/// How a function under contract uses an argument.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[allow(missing_docs)]
pub enum Argument {
    /// Never as an address.
    Data,
    /// In steps of `step` bytes, with an access of `width` bytes at each multiple of `width` inside a step.
    String { step: u32, width: u32, written: bool },
    /// With an access of `width` bytes at each multiple of `width` below `size`.
    Array { size: u32, width: u32, written: bool },
}

/// The result of a function under contract.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Returns {
    /// Plain data.
    Data,
    /// It does not return.
    Never,
    /// Null, or a new object whose bytes have no owner, and are zero or are written before they are used: an allocator.
    Fresh,
    /// A copy of the argument with this index.
    Argument(u8),
}

impl Declarations {
    /// Adds what the image's board stands for, where nothing else is declared, and makes the reset address an entry.
    pub(crate) fn complete(mut self, image: &Image) -> Declarations {
        if let Some(board) = image.board {
            let taken: Vec<_> = self.regions.iter().map(|region| region.range.clone()).collect();
            for device in board.devices() {
                let free = crate::ranges::outside(device.range.clone(), &taken);
                self.regions.extend(free.map(|range| Region { range, ..device.clone() }));
            }
            self.regions.sort_by_key(|region| region.range.start);
            if self.memories.is_empty() {
                self.memories = board.memories();
            }
        }
        self.reset = self.reset.or(image.reset);
        self.entries.extend(self.reset.filter(|reset| image.entry != Some(*reset)));
        self.entries.sort_unstable();
        self.entries.dedup();
        self
    }

    /// Says what is wrong, if these could not have been read from a configuration file for `image`.
    pub fn check(&self, image: &Image) -> Result<(), String> {
        self.entries.iter().chain(&self.reset).try_for_each(|entry| Declarations::check_entry(*entry, image))?;
        self.contracts.iter().try_for_each(|contract| contract.check(image))
    }

    pub(crate) fn check_entry(address: u32, image: &Image) -> Result<(), String> {
        let runs = image.segment(address).is_some_and(|segment| segment.executable);
        if runs && address.is_multiple_of(image.isa.alignment()) {
            return Ok(());
        }
        let name = image.name(address).or(image.import(address).map(|import| import.name.as_str()));
        let name = name.map_or_else(|| format!("{address:#x}"), quoted);
        Err(format!("the entry point {name} is not the address of an instruction of the program"))
    }
}

impl Contract {
    pub(crate) fn check(&self, image: &Image) -> Result<(), String> {
        let wrong = |what: String| Err(format!("the contract for {} {what}", quoted(&self.name)));
        if image.section(self.address).is_some() && !image.is_code(self.address) {
            return wrong("names data, not a function".to_owned());
        }
        let registers = image.isa.abi().arguments.len();
        if self.arguments.len() > registers {
            return wrong(format!(
                "has {} arguments; only the {registers} in registers can be described",
                self.arguments.len()
            ));
        }
        if matches!(self.returns, Returns::Argument(index) if usize::from(index) >= registers) {
            return wrong(format!("returns an argument that is not among those in registers, 0 to {}", registers - 1));
        }
        for argument in &self.arguments {
            let (key, extent, width) = match *argument {
                Argument::Data => continue,
                Argument::String { step, width, .. } => ("step", step, width),
                Argument::Array { size, width, .. } => ("size", size, width),
            };
            if ![1, 2, 4, 8].contains(&width) {
                return wrong(format!("has the width {width}, which must be 1, 2, 4 or 8"));
            }
            if !(width..=LARGEST_EXTENT).contains(&extent) || !extent.is_multiple_of(width) {
                return wrong(format!(
                    "has the {key} {extent}, which must be a multiple of the width, at most {LARGEST_EXTENT}"
                ));
            }
        }
        Ok(())
    }
}
