//! What a verdict rests on.

use serde::{Deserialize, Serialize};

/// One thing that is taken on trust.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Assumption {
    /// The stable name of its kind.
    pub code: String,
    /// What is assumed.
    pub message: String,
    /// The instructions that rely on it, in order; empty where the whole program does.
    pub places: Vec<u32>,
}
