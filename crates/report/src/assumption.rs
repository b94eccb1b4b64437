//! What a verdict rests on.

use serde::Serialize;

/// The code of the assumption that lists the assumed ranges.
pub(crate) const IN_RANGE: &str = "pointer-in-object";

/// One thing that is taken on trust.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Assumption {
    /// The stable name of its kind.
    pub code: String,
    /// What is assumed.
    pub message: String,
    /// The instructions that rely on it, in order; empty where the whole program does.
    pub places: Vec<u32>,
    /// The ranges of bytes that it names.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub ranges: Vec<AssumedRange>,
}

/// Bytes that some accesses are assumed to stay within.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct AssumedRange {
    /// The first byte: an address, or a distance from `base`.
    pub start: i64,
    /// The byte after the last, unless the object's size is known only in a run.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub end: Option<i64>,
    /// What the distances count from.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub base: Option<String>,
    /// The symbol, frame or allocation that the first byte lies in.
    pub symbol: String,
    /// The accesses, in order.
    pub places: Vec<u32>,
}

impl Assumption {
    /// One with no ranges.
    pub fn new(code: &str, message: impl Into<String>, places: &[u32]) -> Assumption {
        let mut places = places.to_vec();
        places.sort_unstable();
        places.dedup();
        Assumption { code: code.into(), message: message.into(), places, ranges: Vec::new() }
    }
}

impl std::fmt::Display for AssumedRange {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        let AssumedRange { start, symbol, .. } = self;
        let size = |end: i64| crate::text::bytes(end - start);
        match (self.end, &self.base) {
            (Some(end), None) => write!(out, "{start:#x}..{end:#x} ({}), at {symbol}", size(end)),
            (Some(end), Some(base)) => write!(out, "{start}..{end} from {base} ({}), in {symbol}", size(end)),
            (None, _) => write!(out, "{symbol}, from byte {start} to its end"),
        }
    }
}
