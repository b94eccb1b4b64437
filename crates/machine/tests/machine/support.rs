//! Programs for the tests, and runs of them.

use aliasproof_load::{Image, LoadOptions, load, load_bytes};
use aliasproof_machine::{Memory, Run, RunOptions, run};
use std::path::{Path, PathBuf};
use std::process::Command;

pub const WILD: Memory = Memory::Wild { extra_bits: None, seed: 0 };
pub const MEMORIES: [Memory; 3] = [Memory::Exact, WILD, Memory::Plain];

/// A path from the root of the repository.
pub fn project(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..").join(path)
}

/// Runs a tool that must succeed.
pub fn succeed(command: &mut Command) {
    let output = command.output().unwrap_or_else(|error| panic!("{command:?}: {error}; scripts/test installs it"));
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
}

pub fn image(path: &Path) -> Image {
    load(&[path.to_owned()], &LoadOptions::default()).unwrap()
}

/// A `.risc` program that starts at `main`. A semicolon ends a line, and `x` names 16 bytes that count from 1.
pub fn risc(code: &str) -> Image {
    let text = format!("main: {}\nx: .word 0x01020304, 0x05060708, 0x090a0b0c, 0x0d0e0f10\n", code.replace(';', "\n"));
    load_bytes(Path::new("test.risc"), text.into_bytes(), &LoadOptions::default()).unwrap()
}

/// A program for a GNU toolchain, which starts at `main`.
pub fn assembled(compiler: &str, options: &[&str], code: &str) -> Image {
    let folder = tempfile::tempdir().unwrap();
    let text = format!(".globl main\nmain: {code}\n.data\n.balign 8\nx: .space 16\n");
    std::fs::write(folder.path().join("test.s"), text).unwrap();
    let common = ["-static", "-nostdlib", "-e", "main", "test.s", "-o", "test"];
    succeed(Command::new(compiler).args(options).args(common).current_dir(&folder));
    image(&folder.path().join("test"))
}

/// A MIPS program that exits with 0 at its end.
pub fn mips(code: &str) -> Image {
    assembled("mips-linux-gnu-gcc", &["-mno-abicalls", "-fno-pic"], &format!("{code}; li $a0,0; li $v0,4001; syscall"))
}

pub fn with(memory: Memory) -> RunOptions {
    RunOptions { memory, ..RunOptions::default() }
}

/// A run with this input, and its output.
pub fn fed(image: &Image, options: &RunOptions, mut input: &[u8]) -> (Run, Vec<u8>) {
    let mut output = Vec::new();
    (run(image, options, &mut input, &mut output, &mut std::io::sink()), output)
}

pub fn exact(image: &Image) -> Run {
    fed(image, &RunOptions::default(), b"").0
}
