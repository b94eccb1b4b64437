//! The files that a command reads and writes.

use crate::arguments::Input;
use aliasproof_load::{Declarations, Image, LoadOptions};
use anyhow::{Result, bail};
use std::path::{Path, PathBuf};

impl Input {
    pub fn load_options(&self) -> LoadOptions {
        LoadOptions {
            isa: self.isa,
            base: self.base,
            entry: self.entry,
            assembler: self.assembler.clone(),
            assembler_options: self.assembler_options.clone(),
            board: self.board,
            dialect: self.dialect,
            whole_program: false,
        }
    }

    /// Loads the program and what the user declares of it. Both are left for the process's exit to free.
    pub fn load(&self, files: &[PathBuf]) -> Result<(&'static Image, &'static Declarations)> {
        self.load_with(files, &self.load_options())
    }

    /// The same for a run, in which objects and source are the whole program.
    pub fn load_to_run(&self, files: &[PathBuf]) -> Result<(&'static Image, &'static Declarations)> {
        self.load_with(files, &LoadOptions { whole_program: true, ..self.load_options() })
    }

    fn load_with(&self, files: &[PathBuf], options: &LoadOptions) -> Result<(&'static Image, &'static Declarations)> {
        let image = aliasproof_load::load(files, options)?;
        let declarations = self.declarations(&image)?;
        Ok((Box::leak(Box::new(image)), Box::leak(Box::new(declarations))))
    }

    pub fn declarations(&self, image: &Image) -> Result<Declarations, aliasproof_load::Error> {
        Declarations::of(image, self.config.as_deref())
    }

    /// The output at `path`, if one is asked for. It may be none of `files`, nor the configuration file.
    pub fn output<'a>(&self, path: Option<&'a Path>, files: &[PathBuf]) -> Result<Option<Output<'a>>> {
        let Some(path) = path else { return Ok(None) };
        if let Ok(target) = path.canonicalize() {
            let mut inputs = files.iter().chain(&self.config);
            if let Some(input) = inputs.find(|input| input.canonicalize().is_ok_and(|input| input == target)) {
                bail!("the output {} would overwrite the input {}", path.display(), input.display());
            }
        }
        Ok(Some(Output { path }))
    }
}

/// A path that is known not to be an input.
pub struct Output<'a> {
    pub path: &'a Path,
}

impl Output<'_> {
    /// Writes all of `bytes`, or leaves the path as it was.
    pub fn write(&self, bytes: &[u8]) -> Result<()> {
        Ok(aliasproof_load::write_atomically(self.path, bytes)?)
    }
}
