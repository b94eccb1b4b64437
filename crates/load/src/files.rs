//! Reading and writing whole files.

use crate::{Cause, Error, decode_text, limits};
use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::Path;

/// The contents of a file of at most [`limits::INPUT_BYTES`].
pub fn read_bytes(path: &Path) -> Result<Vec<u8>, Error> {
    read_up_to(path, "the file", limits::INPUT_BYTES)
}

/// The contents of a text file of at most [`limits::INPUT_BYTES`], decoded by [`decode_text`].
pub fn read_text(path: &Path) -> Result<String, Error> {
    let (text, _) = decode_text(&read_bytes(path)?).map_err(|cause| cause.in_file(path))?;
    Ok(text)
}

pub(crate) fn read_up_to(path: &Path, what: &'static str, limit: u64) -> Result<Vec<u8>, Error> {
    let system = |error| Cause::System(error).in_file(path);
    let file = File::open(path).map_err(system)?;
    let size = file.metadata().map_err(system)?.len();
    limits::check(what, size, limit).map_err(|cause| cause.in_file(path))?;
    // A pipe has no size, so the limit is checked again.
    let mut bytes = Vec::with_capacity(size as usize + 1);
    file.take(limit + 1).read_to_end(&mut bytes).map_err(system)?;
    limits::check(what, bytes.len() as u64, limit).map_err(|cause| cause.in_file(path))?;
    Ok(bytes)
}

/// Writes all of `bytes` to `path`, or leaves it as it was. A file that exists keeps its permissions, a symbolic link
/// is followed, and a device or a pipe is written to directly.
pub fn write_atomically(path: &Path, bytes: &[u8]) -> Result<(), Error> {
    write_atomically_like(path, bytes, path)
}

/// As [`write_atomically`], with the permissions of the file `model` where that exists.
pub fn write_atomically_like(path: &Path, bytes: &[u8], model: &Path) -> Result<(), Error> {
    replace(path, bytes, model).map_err(|error| Cause::System(error).in_file(path))
}

fn replace(path: &Path, bytes: &[u8], model: &Path) -> io::Result<()> {
    let old = fs::metadata(path).ok();
    if old.as_ref().is_some_and(|old| !old.is_file()) {
        return fs::write(path, bytes);
    }
    let target = if old.is_some() { path.canonicalize()? } else { std::path::absolute(path)? };
    let folder = target.parent().unwrap_or(&target);
    let mut draft = tempfile::Builder::new().prefix(".aliasproof").make_in(folder, |path| File::create_new(path))?;
    draft.write_all(bytes)?;
    if let Some(model) = fs::metadata(model).ok().filter(|model| model.is_file()) {
        draft.as_file().set_permissions(model.permissions())?;
    }
    draft.as_file().sync_all()?;
    draft.persist(&target)?;
    Ok(())
}
