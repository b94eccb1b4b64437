//! The configuration file as it is written.

use crate::{Argument, Returns};
use aliasproof_isa::Clears;
use serde::Deserialize;
use serde::de::{self, Deserializer, IgnoredAny};
use std::fmt;
use toml::Spanned;

/// What is read first, so that a file of another version is not blamed for its keys.
#[derive(Deserialize)]
pub(super) struct Versioned {
    pub version: Option<Spanned<i64>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub(super) struct File {
    #[serde(default, rename = "version")]
    _version: IgnoredAny,
    #[serde(default)]
    pub entries: Vec<Spanned<Place>>,
    #[serde(default)]
    pub device: Vec<RegionTable>,
    #[serde(default)]
    pub alias_free: Vec<RegionTable>,
    #[serde(default)]
    pub contract: Vec<ContractTable>,
    pub reset: Option<Spanned<Place>>,
    #[serde(default)]
    pub memory: Vec<MemoryTable>,
    #[serde(default)]
    pub hardware: HardwareTable,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct HardwareTable {
    pub clears: Option<Clears>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct MemoryTable {
    pub name: Option<String>,
    pub kind: MemoryKind,
    pub start: Spanned<Place>,
    pub size: u64,
}

#[derive(Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum MemoryKind {
    Ram,
    Rom,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct RegionTable {
    pub name: Option<String>,
    pub start: Spanned<Place>,
    pub size: Option<u64>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct ContractTable {
    pub function: Spanned<Place>,
    #[serde(default)]
    pub arguments: Vec<ArgumentValue>,
    #[serde(default)]
    pub returns: ReturnsValue,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub(super) enum ArgumentValue {
    Data,
    String {
        step: u32,
        width: u32,
        #[serde(default)]
        written: bool,
    },
    Array {
        size: u32,
        width: u32,
        #[serde(default)]
        written: bool,
    },
}

#[derive(Clone, Copy, Default, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum ReturnsValue {
    #[default]
    Data,
    Never,
    Fresh,
    Argument(u8),
}

impl From<ArgumentValue> for Argument {
    fn from(value: ArgumentValue) -> Argument {
        match value {
            ArgumentValue::Data => Argument::Data,
            ArgumentValue::String { step, width, written } => Argument::String { step, width, written },
            ArgumentValue::Array { size, width, written } => Argument::Array { size, width, written },
        }
    }
}

impl From<ReturnsValue> for Returns {
    fn from(value: ReturnsValue) -> Returns {
        match value {
            ReturnsValue::Data => Returns::Data,
            ReturnsValue::Never => Returns::Never,
            ReturnsValue::Fresh => Returns::Fresh,
            ReturnsValue::Argument(index) => Returns::Argument(index),
        }
    }
}

/// A place in memory, as a number or a string.
pub(super) enum Place {
    Address(u32),
    Symbol(String),
}

impl<'de> Deserialize<'de> for Place {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Place, D::Error> {
        deserializer.deserialize_any(PlaceVisitor)
    }
}

struct PlaceVisitor;

impl de::Visitor<'_> for PlaceVisitor {
    type Value = Place;

    fn expecting(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str("a 32-bit address, or a symbol's name in quotes")
    }

    fn visit_i64<E: de::Error>(self, number: i64) -> Result<Place, E> {
        number.try_into().map(Place::Address).map_err(|_| E::invalid_value(de::Unexpected::Signed(number), &self))
    }

    fn visit_str<E: de::Error>(self, name: &str) -> Result<Place, E> {
        Ok(Place::Symbol(name.to_owned()))
    }
}
