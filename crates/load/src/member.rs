//! The bytes of one ELF file, which may lie inside an archive.

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// The bytes of one object.
#[derive(Clone, Debug)]
pub(crate) struct Member {
    /// `file`, or `archive(member)`.
    pub name: PathBuf,
    pub file: Arc<Vec<u8>>,
    pub range: Range<usize>,
    /// Where it was assembled from a copy of a source file, the path of that copy.
    pub assembled_from: Option<PathBuf>,
    pub in_archive: bool,
}

impl Member {
    pub fn whole(name: &Path, file: Arc<Vec<u8>>) -> Member {
        Member { name: name.to_owned(), range: 0..file.len(), file, assembled_from: None, in_archive: false }
    }

    pub fn bytes(&self) -> &[u8] {
        &self.file[self.range.clone()]
    }
}
