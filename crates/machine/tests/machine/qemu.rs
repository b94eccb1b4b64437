//! A sample of what scripts/compare-qemu sweeps, and the instructions and system calls that those programs leave out.

use crate::support::{image, project, succeed, with};
use aliasproof_machine::{End, Memory, RunOptions, run};
use std::fs::File;
use std::path::Path;
use std::process::Command;

const INPUT: &str = "one line\nand another, longer than the program's buffer\n";
const ARGUMENTS: [&str; 3] = ["first", "", "third one"];
/// Wild memory without extra bits follows every calculation and owner, yet is an ordinary machine.
const ORDINARY: [Memory; 2] = [Memory::Plain, Memory::Wild { extra_bits: Some(0), seed: 0 }];

fn assert_agrees(qemu: &str, program: &Path) {
    let input = program.with_extension("in");
    std::fs::write(&input, INPUT).unwrap();
    let theirs = Command::new(qemu).arg(program).args(ARGUMENTS).stdin(File::open(input).unwrap()).output();
    let theirs = theirs.unwrap_or_else(|error| panic!("{qemu}: {error}; scripts/test installs it"));
    let status = theirs.status.code().unwrap_or_else(|| panic!("{program:?} under {qemu}: {}", theirs.status));
    let arguments: Vec<_> = ["program"].iter().chain(&ARGUMENTS).map(|text| text.as_bytes().to_vec()).collect();
    for memory in ORDINARY {
        let options = RunOptions { arguments: arguments.clone(), ..with(memory) };
        let (mut stdout, mut stderr) = (Vec::new(), Vec::new());
        let run = run(&image(program), &options, &mut INPUT.as_bytes(), &mut stdout, &mut stderr);
        assert_eq!((run.end, run.stale_loads), (End::Exit(status as u8), 0), "{program:?}");
        for (ours, theirs) in [(&stdout, &theirs.stdout), (&stderr, &theirs.stderr)] {
            let (ours, theirs) = (String::from_utf8_lossy(ours), String::from_utf8_lossy(theirs));
            let differing: Vec<_> = ours.lines().zip(theirs.lines()).filter(|(ours, theirs)| ours != theirs).collect();
            assert!(ours == theirs, "{program:?} under {memory:?}: {differing:#?}");
        }
    }
}

#[test]
fn a_glibc_program_agrees() {
    let folder = tempfile::tempdir().unwrap();
    for target in ["mips", "mipsel"] {
        let (source, program) = (project("crates/machine/tests/programs/glibc.c"), folder.path().join(target));
        succeed(
            Command::new(format!("{target}-linux-gnu-gcc")).args(["-O2", "-static", "-o"]).args([&program, &source]),
        );
        assert_agrees(&format!("qemu-{target}"), &program);
    }
}

#[test]
fn a_cpp_program_agrees() {
    let folder = tempfile::tempdir().unwrap();
    let (source, program) = (project("crates/machine/tests/programs/runtime.cpp"), folder.path().join("runtime"));
    succeed(
        Command::new("mips-linux-gnu-g++").args(["-O1", "-static", "-Wl,-z,relro", "-o"]).args([&program, &source]),
    );
    assert_agrees("qemu-mips", &program);
}

#[test]
fn rare_and_floating_point_instructions_agree() {
    assert_agrees_on_every_isa("crates/machine/tests/programs/instructions.c");
}

#[test]
fn signals_agree() {
    assert_agrees_on_every_isa("crates/machine/tests/programs/signals.c");
}

fn assert_agrees_on_every_isa(source: &str) {
    let folder = tempfile::tempdir().unwrap();
    for (compiler, options, qemu) in [
        ("mips-linux-gnu-gcc", ["-mno-abicalls", "-fno-pic"], "qemu-mips"),
        ("mipsel-linux-gnu-gcc", ["-mno-abicalls", "-fno-pic"], "qemu-mipsel"),
        ("riscv64-unknown-elf-gcc", ["-march=rv32imafdc", "-mabi=ilp32d"], "qemu-riscv32"),
        ("or1k-elf-gcc", ["-mhard-float", "-Wl,-Ttext=0x10000"], "qemu-or1k"),
    ] {
        let program = folder.path().join(qemu);
        let mut command = Command::new(compiler);
        command.current_dir(project(".")).args(options).args(["-O1", "-w", "-ffreestanding", "-Icorpus/rt/include"]);
        command.args(["-static", "-nostdlib"]);
        command.args([source, "corpus/rt/rt.c", "-lgcc", "-Wl,-e,_start,--no-relax"]);
        succeed(command.arg("-o").arg(&program));
        assert_agrees(qemu, &program);
    }
}

#[test]
fn a_sample_of_the_torture_tests_and_of_csmith_agrees() {
    for (index, (target, qemu)) in
        [("mips", "mips"), ("mipsel", "mipsel"), ("rv32im", "riscv32"), ("rv32imac", "riscv32"), ("or1k", "or1k")]
            .into_iter()
            .enumerate()
    {
        let folder = tempfile::tempdir().unwrap();
        for (set, size) in [("torture", "--every=150"), ("csmith", "--count=1")] {
            let mut build = Command::new(project("corpus/build"));
            succeed(build.args([set, target]).arg(folder.path()).args([size, &format!("--first={}", index + 1)]));
        }
        let files = std::fs::read_dir(&folder).unwrap().map(|entry| entry.unwrap().path());
        let programs: Vec<_> = files.filter(|path| path.extension().is_some_and(|end| end == "elf")).collect();
        assert!(programs.len() >= 8, "{target}: {programs:?}");
        programs.iter().for_each(|program| assert_agrees(&format!("qemu-{qemu}"), program));
    }
}
