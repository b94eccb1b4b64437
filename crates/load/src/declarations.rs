//! What the user declares of a program, with every name resolved to an address.

use serde::{Deserialize, Serialize};
use std::ops::Range;

/// The contents of a configuration file.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Declarations {
    /// Further places where a run may start, such as interrupt handlers.
    pub entries: Vec<u32>,
    /// Memory that does not alias.
    pub regions: Vec<Region>,
    /// Functions that are taken on trust.
    pub contracts: Vec<Contract>,
}

/// A stretch of addresses where the calculation does not matter.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Region {
    /// What the user calls it.
    pub name: String,
    /// Its addresses.
    pub range: Range<u32>,
    /// Whether it is a device, whose accesses keep their width and order, rather than alias-free memory.
    pub device: bool,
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
    /// Null, or a new object whose bytes have no owner: an allocator.
    Fresh,
    /// A copy of the argument with this index.
    Argument(u8),
}
