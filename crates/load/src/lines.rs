//! Source lines.

use std::path::Path;
use std::sync::Arc;

/// A place in a source file.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct SourceLine {
    /// The file: as the user named it, or as the debugging information does.
    pub path: Arc<Path>,
    /// The line, counted from 1.
    pub line: u32,
}

/// From this address on, code comes from this line.
pub(crate) type Row = (u32, Option<SourceLine>);

#[derive(Debug, Default)]
pub(crate) struct Lines {
    pub rows: Vec<Row>,
}

impl Lines {
    pub fn known(rows: Vec<Row>) -> Lines {
        Lines { rows }
    }

    pub fn find(&self, address: u32) -> Option<SourceLine> {
        self.rows[..self.rows.partition_point(|(start, _)| *start <= address)].last()?.1.clone()
    }
}
