//! The programs that the toolchains make for these tests.

use aliasproof_load::{Board, Image, LoadOptions, load_bytes};
use std::path::{Path, PathBuf};
use std::process::Command;

/// The bytes that a template leaves for random code, and those of its data, which lie across the edge of a window.
pub const CODE_BYTES: u32 = 0x3800;
pub const DATA_BYTES: u32 = 0x2000;
pub const SIGNAL: u32 = 15;

/// What interrupts a program.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Host {
    Quiet,
    Signals,
    /// Signals, in a process whose code can be written.
    Writable,
    Board,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Family {
    RiscV,
    Mips,
    OpenRisc,
}

pub struct Target {
    pub name: &'static str,
    family: Family,
    compiler: &'static str,
}

const fn target(name: &'static str, family: Family, compiler: &'static str) -> Target {
    Target { name, family, compiler }
}

pub const TARGETS: [Target; 8] = [
    target("rv32im", Family::RiscV, "riscv64-unknown-elf-gcc -march=rv32im_zicsr -mabi=ilp32 -Wl,--no-relax"),
    target("rv32imac", Family::RiscV, "riscv64-unknown-elf-gcc -march=rv32imac_zicsr -mabi=ilp32 -Wl,--no-relax"),
    target("rv32imafdc", Family::RiscV, "riscv64-unknown-elf-gcc -march=rv32imafdc -mabi=ilp32d -Wl,--no-relax"),
    target("rv32imafc", Family::RiscV, "riscv64-unknown-elf-gcc -march=rv32imafc -mabi=ilp32f -Wl,--no-relax"),
    target("mips", Family::Mips, "mips-linux-gnu-gcc -mno-abicalls -fno-pic -G0"),
    target("mipsel", Family::Mips, "mipsel-linux-gnu-gcc -mno-abicalls -fno-pic -G0"),
    target("mips1", Family::Mips, "mips-linux-gnu-gcc -mno-abicalls -fno-pic -G0 -march=mips1 -mfp32"),
    target("or1k", Family::OpenRisc, "or1k-elf-gcc -Wl,-Ttext=0x10000"),
];

/// A linked program.
#[derive(Clone)]
pub struct Linked {
    pub bytes: Vec<u8>,
    pub host: Host,
}

impl Linked {
    pub fn image(&self) -> Image {
        let board = (self.host == Host::Board).then_some(Board::Virt);
        load_bytes("program", &self.bytes, &LoadOptions { board, ..LoadOptions::default() }).unwrap()
    }
}

pub fn symbol(image: &Image, name: &str) -> Option<u32> {
    image.symbols.iter().find(|symbol| *symbol.name == *name).map(|symbol| symbol.address)
}

impl Target {
    fn link(&self, options: &str, files: &[PathBuf], host: Host) -> Linked {
        let (folder, mut words) = (tempfile::tempdir().unwrap(), self.compiler.split(' '));
        let mut command = Command::new(words.next().unwrap());
        command.args(words).args(files).args(options.split_whitespace()).current_dir(&folder);
        command.args(["-static", "-nostdlib", "-Wl,-e,_start", "-o", "program"]);
        let output = command.output().unwrap_or_else(|error| panic!("{command:?}: {error}; scripts/test installs it"));
        assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
        Linked { bytes: std::fs::read(folder.path().join("program")).unwrap(), host }
    }

    pub fn workload(&self, name: &str) -> Linked {
        let corpus = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../corpus");
        let headers = PathBuf::from(format!("-I{}", corpus.join("rt/include").display()));
        let options =
            "-O2 -w -ffreestanding -fno-tree-loop-distribute-patterns -ffunction-sections -Wl,--gc-sections -lgcc";
        let (files, plain) =
            ([headers, corpus.join(format!("workloads/{name}.c")), corpus.join("rt/rt.c")], Host::Quiet);
        // The compiler has no library for a name with an extension.
        let compiler = self.compiler.replace("_zicsr", "").leak();
        Target { compiler, ..*self }.link(options, &files, plain)
    }

    /// A program with room for random code at `code`, and a `handler` that changes what it may.
    pub fn template(&self, host: Host) -> Linked {
        let (start, install, exit, handler) = match self.family {
            Family::RiscV if host == Host::Board => (
                "li sp, 0x80100000; li t0, 0x2008; csrs mstatus, t0",
                "la t0, handler; csrw mtvec, t0; csrsi mie, 8",
                "li t0, 0x100000; li t1, 0x5555; sw t1, 0(t0)",
                "csrw mscratch, t6; la t6, count; sb t6, 1(t6); csrr t6, mscratch; mret",
            ),
            Family::RiscV => (
                "addi sp, sp, -256",
                "li a0, 15; la a1, action; li a2, 0; li a3, 8; li a7, 134; ecall",
                "li a0, 0; li a7, 93; ecall",
                "la t6, count; sb t6, 1(t6); li s11, 1; li tp, 2; li s0, 3; ret",
            ),
            Family::Mips => (
                "addiu $sp, $sp, -256",
                "li $4, 15; la $5, action; li $6, 0; li $7, 16; li $2, 4194; syscall",
                "li $4, 0; li $2, 4001; syscall",
                "la $24, count; sb $24, 1($24); mult $24, $24; mtc1 $24, $f2; li $23, 1; li $28, 2; jr $31",
            ),
            Family::OpenRisc => (
                "l.addi r1, r1, -256",
                "l.ori r3, r0, 15; l.movhi r4, hi(action); l.ori r4, r4, lo(action); l.ori r5, r0, 0; l.ori r6, r0, 8; \
                 l.ori r11, r0, 134; l.sys 1",
                "l.ori r3, r0, 0; l.ori r11, r0, 93; l.sys 1",
                "l.movhi r31, hi(count); l.ori r31, r31, lo(count); l.sb 1(r31), r31; l.addi r30, r31, -1; \
                 l.sfeq r0, r0; l.jr r9; l.nop",
            ),
        };
        let install = if host == Host::Quiet { "" } else { install };
        let action = if self.family == Family::Mips { "8, handler" } else { "handler, 4" };
        let source = format!(
            ".globl _start; _start: {start}; {install}; .balign 4; code: .fill {CODE_BYTES}, 1, 0x5a; {exit}; .balign 4
            handler: {handler}; handler_end:
            .data; action: .long {action}, 0, 0, 0, 0; count: .long 0
            .bss; .balign 0x40000; .space 0x40000 - {DATA_BYTES} / 2; data: .space {DATA_BYTES}\n"
        );
        let file = tempfile::Builder::new().suffix(".s").tempfile().unwrap();
        std::fs::write(&file, source.replace("; ", "\n")).unwrap();
        let options = match host {
            Host::Board => "-Wl,-Ttext=0x80000000",
            Host::Writable => "-Wl,-N",
            _ => "",
        };
        self.link(options, &[file.path().to_owned()], host)
    }
}
