//! Programs for the tests, their repairs, and runs of both.

use aliasproof_load::{Declarations, Image, LoadOptions, load_bytes};
use aliasproof_machine::{Memory, Run, RunOptions};
use aliasproof_repair::{Fixed, Input, Wishes, fix_executable};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Command;

#[derive(Clone, Copy, Debug)]
pub struct Target {
    /// The compiler, and the options that it always gets.
    pub compiler: &'static str,
    pub qemu: &'static str,
}

pub const MIPS: Target = Target { compiler: "mips-linux-gnu-gcc -mno-abicalls -fno-pic -G0", qemu: "qemu-mips" };
pub const MIPSEL: Target = Target { compiler: "mipsel-linux-gnu-gcc -mno-abicalls -fno-pic -G0", qemu: "qemu-mipsel" };
pub const RV32IM: Target =
    Target { compiler: "riscv64-unknown-elf-gcc -march=rv32im -mabi=ilp32 -Wl,--no-relax", qemu: "qemu-riscv32" };
pub const RV32IMAC: Target =
    Target { compiler: "riscv64-unknown-elf-gcc -march=rv32imac -mabi=ilp32 -Wl,--no-relax", qemu: "qemu-riscv32" };
pub const OR1K: Target = Target { compiler: "or1k-elf-gcc -Wl,-Ttext=0x10000", qemu: "qemu-or1k" };
pub const TARGETS: [Target; 5] = [MIPS, MIPSEL, RV32IM, RV32IMAC, OR1K];

/// A path from the root of the repository.
pub fn project(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..").join(path)
}

/// What a compiler makes of these words and files, as a program.
pub fn link(words: &str, files: &[PathBuf]) -> Vec<u8> {
    let (folder, mut words) = (tempfile::tempdir().unwrap(), words.split_whitespace());
    let mut command = Command::new(words.next().unwrap());
    command.args(files).args(words).args(["-static", "-o", "program"]).current_dir(&folder);
    let output = command.output().unwrap_or_else(|error| panic!("{command:?}: {error}; scripts/test installs it"));
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    std::fs::read(folder.path().join("program")).unwrap()
}

pub fn source(name: &str) -> PathBuf {
    project("crates/repair/tests/programs").join(name)
}

/// One of `tests/programs`, with the small C library of the corpus.
pub fn compile(target: Target, name: &str, options: &str) -> Vec<u8> {
    let common = "-w -ffreestanding -fno-tree-loop-distribute-patterns -ffunction-sections -nostdlib -Wl,-e,_start,--gc-sections -lgcc";
    let headers = PathBuf::from(format!("-I{}", project("corpus/rt/include").display()));
    link(&format!("{} {options} {common}", target.compiler), &[headers, source(name), project("corpus/rt/rt.c")])
}

pub fn image(bytes: &[u8]) -> Image {
    load_bytes("program", bytes, &LoadOptions::default()).unwrap()
}

/// Gives `use_input` a file with the declarations that `declare` makes.
pub fn with_input<T>(
    name: &str,
    bytes: &[u8],
    declare: impl Fn(&Image) -> Declarations,
    use_input: impl FnOnce(&Input) -> T,
) -> T {
    let declare = &|image: &Image| Ok(declare(image));
    use_input(&Input { name: Path::new(name), bytes, options: &LoadOptions::default(), declare, progress: &|_| {} })
}

pub fn fix(bytes: &[u8]) -> Fixed {
    fix_with(bytes, Wishes::default())
}

pub fn fix_with(bytes: &[u8], wishes: Wishes) -> Fixed {
    with_input("program", bytes, |_| Declarations::default(), |input| fix_executable(input, wishes)).unwrap()
}

pub fn assert_succeeded(fixed: &Fixed, what: &str) {
    assert!(fixed.succeeded(), "{what}: {:#x?} {:#x?}", fixed.obstacles, fixed.outcome.findings);
}

/// A run on the machine, and its output.
pub fn run(image: &Image, memory: Memory) -> (Run, Vec<u8>) {
    run_for(image, memory, 50_000_000)
}

pub fn run_for(image: &Image, memory: Memory, steps: u64) -> (Run, Vec<u8>) {
    let options = RunOptions { memory, max_steps: Some(steps), count_instructions: true, ..RunOptions::default() };
    let mut output = Vec::new();
    (aliasproof_machine::run(image, &options, &mut std::io::empty(), &mut output, &mut std::io::sink()), output)
}

/// The exit status and the output under qemu-user.
pub fn emulate(qemu: &str, bytes: &[u8]) -> (u8, Vec<u8>) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("program");
    std::fs::write(&path, bytes).unwrap();
    std::fs::set_permissions(&path, std::fs::Permissions::from_mode(0o700)).unwrap();
    let output = Command::new(qemu).arg(&path).current_dir(&folder).output();
    let output = output.unwrap_or_else(|error| panic!("{qemu}: {error}; scripts/test installs it"));
    (output.status.code().unwrap_or_else(|| panic!("{qemu}: {}", output.status)) as u8, output.stdout)
}

/// The result does what the original does under qemu-user: there, and on the aliasing machine.
pub fn assert_behaves(qemu: &str, original: &[u8], fixed: &Fixed, what: &str) {
    let (status, output) = emulate(qemu, original);
    assert_eq!(emulate(qemu, &fixed.bytes), (status, output.clone()), "{what}");
    let (run, printed) = run(&fixed.image, Memory::Exact);
    assert_eq!((run.end, printed), (aliasproof_machine::End::Exit(status), output), "{what}: {:x?}", run.first_stale);
}
