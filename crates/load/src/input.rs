//! One input file, with its format.

use crate::{Cause, Error, Format, LoadOptions, limits};
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// One input file.
pub(crate) struct Input {
    pub name: PathBuf,
    pub bytes: Arc<Vec<u8>>,
    pub format: Format,
}

impl Input {
    pub fn new(name: &Path, bytes: Vec<u8>, options: &LoadOptions) -> Result<Input, Error> {
        let check = || {
            let format = Format::of(name, &bytes, options)?;
            let limit = match format {
                Format::Elf | Format::Archive => limits::INPUT_BYTES,
                Format::Raw => limits::CODE_BYTES,
                Format::Risc => limits::RISC_BYTES,
                Format::Assembly { .. } | Format::IntelHex | Format::SRecords => limits::TEXT_BYTES,
            };
            limits::check("the file", bytes.len() as u64, limit)?;
            Ok(format)
        };
        let format = check().map_err(|cause: Cause| cause.in_file(name))?;
        Ok(Input { name: name.to_owned(), bytes: Arc::new(bytes), format })
    }
}
