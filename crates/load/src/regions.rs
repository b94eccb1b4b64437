//! The parts of a memory map.

use serde::{Deserialize, Serialize};
use std::ops::Range;

/// A stretch of RAM or ROM.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Memory {
    /// What the user calls it.
    pub name: String,
    /// Its addresses.
    pub range: Range<u32>,
    /// Whether it is RAM.
    pub writable: bool,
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
