//! The configuration file.

use crate::{Cause, Declarations, Error, Image};
use std::path::Path;

impl Declarations {
    /// Reads a configuration file and resolves its names in `image`.
    pub fn read(path: &Path, _image: &Image) -> Result<Declarations, Error> {
        Err(Cause::Unsupported("a configuration file".to_owned()).in_file(path))
    }
}
