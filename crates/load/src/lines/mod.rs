//! Source lines, read from a file's debugging information when one of them is first asked for.

mod dwarf;
mod slots;
mod tables;

pub use dwarf::debugging_sections;

use crate::Image;
use crate::link::Member;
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
type Row = (u32, Option<SourceLine>);

/// The line tables of an image, in address order.
#[derive(Debug, Default)]
pub(crate) struct Lines(Vec<Table>);

#[derive(Debug)]
struct Table {
    /// The first address that it may describe.
    start: u32,
    rows: OnceLock<Vec<Row>>,
    /// The ELF file to read the rows from and, for an object, the address of each of its sections.
    file: Option<(Member, Option<Vec<u32>>)>,
}

impl Lines {
    pub fn known(rows: Vec<Row>) -> Lines {
        Lines(vec![Table { start: 0, rows: rows.into(), file: None }])
    }

    /// Adds an ELF file whose code lies from `start` on, after that of the files before it.
    pub fn add_file(&mut self, start: u32, file: Member, section_addresses: Option<Vec<u32>>) {
        self.0.push(Table { start, rows: OnceLock::new(), file: Some((file, section_addresses)) });
    }

    pub fn find(&self, address: u32, image: &Image) -> Option<SourceLine> {
        let table = self.0[..self.0.partition_point(|table| table.start <= address)].last()?;
        let read = || table.file.as_ref().and_then(|(file, addresses)| dwarf::rows(file, addresses.as_deref(), image));
        let rows = table.rows.get_or_init(|| read().unwrap_or_default());
        rows[..rows.partition_point(|(start, _)| *start <= address)].last()?.1.clone()
    }
}
