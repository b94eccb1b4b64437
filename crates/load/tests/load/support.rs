//! A folder to run the cross tools in, and short ways to ask about an image.

pub use crate::invariants::assert_well_formed;

use aliasproof_isa::{Isa, Op, Target};
use aliasproof_load::{Error, Image, LoadOptions, SectionKind, load, load_bytes};
use std::path::PathBuf;
use std::process::Command;

pub const MIPS_LIBRARIES: &str = "/usr/mips-linux-gnu/lib";
pub const U_BOOT: &str = "/usr/lib/u-boot/maltael";

pub struct Folder(tempfile::TempDir);

impl Folder {
    /// A new folder that holds the test programs.
    pub fn new() -> Folder {
        let folder = Folder(tempfile::tempdir().unwrap());
        folder.write("start.S", include_str!("programs/start.S"));
        folder.write("main.c", include_str!("programs/main.c"));
        folder.write("other.c", include_str!("programs/other.c"));
        folder
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), contents).unwrap();
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.path(name)).unwrap()
    }

    /// Runs shell commands that must succeed, and gives their output.
    pub fn run(&self, commands: &str) -> String {
        let output = Command::new("sh").args(["-ec", commands]).current_dir(self.0.path()).output().unwrap();
        let errors = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.success(), "`{commands}` failed (scripts/test installs the tools): {errors}");
        String::from_utf8(output.stdout).unwrap()
    }

    /// Loads the files of a list that is separated by spaces.
    pub fn try_load(&self, names: &str, options: &LoadOptions) -> Result<Image, Error> {
        load(&names.split(' ').map(|name| self.path(name)).collect::<Vec<_>>(), options)
    }

    pub fn load(&self, names: &str) -> Image {
        self.try_load(names, &LoadOptions::default()).unwrap()
    }

    /// The message that loading gives, without the folder's path.
    pub fn refusal(&self, names: &str) -> String {
        message(self.try_load(names, &LoadOptions::default())).replace(self.path("").to_str().unwrap(), "")
    }
}

pub fn message<T>(result: Result<T, Error>) -> String {
    result.err().expect("the input should be refused").to_string()
}

pub fn from_text(name: &str, text: impl AsRef<[u8]>) -> Result<Image, Error> {
    load_bytes(name, text, &LoadOptions::default())
}

pub fn isa(name: &str) -> Isa {
    Isa::NAMED.iter().find(|(known, _)| *known == name).unwrap().1
}

/// The address of a symbol or an import.
pub fn address(image: &Image, name: &str) -> u32 {
    let symbol = image.symbols.iter().find(|symbol| symbol.name == name).map(|symbol| symbol.address);
    let import = || image.imports.iter().find(|import| import.name == name).map(|import| import.address);
    symbol.or_else(import).unwrap_or_else(|| panic!("no symbol {name}"))
}

pub fn kind_at(image: &Image, name: &str) -> SectionKind {
    image.section(address(image, name)).unwrap().kind
}

pub fn direct_target(image: &Image, address: u32) -> u32 {
    match image.instruction(address).unwrap().op {
        Op::Jump { target: Target::Direct(target), .. } => target,
        other => panic!("{other:?} is not a direct jump"),
    }
}

/// An ELF file as it would be without section headers.
pub fn without_sections(mut file: Vec<u8>) -> Vec<u8> {
    file[32..36].fill(0);
    file[48..52].fill(0);
    file
}
