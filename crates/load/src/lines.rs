//! Source lines, read from a file's debugging information when one of them is first asked for.

use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::path::Path;
use std::sync::{Arc, OnceLock};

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

/// The line tables of a program `P`, in address order.
pub(crate) struct Lines<P>(Vec<Table<P>>);

/// Gives a table's rows in address order.
pub(crate) type ReadRows<P> = Box<dyn Fn(&P) -> Vec<Row> + Send + Sync + RefUnwindSafe + UnwindSafe>;

struct Table<P> {
    /// The first address that it may describe.
    start: u32,
    rows: OnceLock<Vec<Row>>,
    read: ReadRows<P>,
}

impl<P> Lines<P> {
    pub fn none() -> Self {
        Lines(Vec::new())
    }

    pub fn known(rows: Vec<Row>) -> Self {
        Lines(vec![Table { start: 0, rows: rows.into(), read: Box::new(|_| Vec::new()) }])
    }

    /// Adds a table for the code from `start` on, after that of the tables before it.
    pub fn add(&mut self, start: u32, read: ReadRows<P>) {
        self.0.push(Table { start, rows: OnceLock::new(), read });
    }

    pub fn find(&self, address: u32, program: &P) -> Option<SourceLine> {
        let table = self.0[..self.0.partition_point(|table| table.start <= address)].last()?;
        let rows = table.rows.get_or_init(|| (table.read)(program));
        rows[..rows.partition_point(|(start, _)| *start <= address)].last()?.1.clone()
    }
}

impl<P> fmt::Debug for Lines<P> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{} line tables", self.0.len())
    }
}
