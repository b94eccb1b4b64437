//! The GNU tools and the emulator of each ISA.

use crate::{Isa, Mips, RiscV};
use std::borrow::Borrow;
use std::collections::BTreeSet;
use std::ffi::OsStr;
use std::process::{Command, Output};

/// An ISA at its fullest, and how to ask its tools for the same.
pub struct Tools {
    pub isa: Isa,
    pub prefix: &'static str,
    pub qemu: &'static str,
    pub linker_emulation: &'static str,
    /// What objdump needs to know of a raw image.
    pub machine: &'static [&'static str],
    /// What makes objdump print numbers where we do.
    pub numeric: &'static [&'static str],
    pub assembler_options: &'static [&'static str],
    /// What makes the assembler emit each line as it stands.
    pub preamble: &'static str,
}

pub const MIPS: Tools = Tools {
    isa: Isa::Mips(Mips::BIG),
    prefix: "mips-linux-gnu",
    qemu: "qemu-mips",
    linker_emulation: "elf32btsmip",
    machine: &["-mmips:isa32r2", "-EB"],
    numeric: &["-Mcp0-names=numeric,cp1-names=numeric,hwr-names=numeric"],
    assembler_options: &["-mips32r2", "-mfp32", "-non_shared", "-mno-fix-loongson3-llsc"],
    preamble: ".set noreorder\n.set nomacro\n.set noat\n",
};

pub const MIPSEL: Tools = Tools {
    isa: Isa::Mips(Mips::LITTLE),
    prefix: "mipsel-linux-gnu",
    qemu: "qemu-mipsel",
    linker_emulation: "elf32ltsmip",
    machine: &["-mmips:isa32r2", "-EL"],
    ..MIPS
};

/// With wide registers, every one can hold a double.
pub const MIPS_FP64: Tools = Tools {
    isa: Isa::Mips(Mips { wide_floats: true, ..Mips::BIG }),
    assembler_options: &["-mips32r2", "-mfp64", "-modd-spreg", "-non_shared", "-mno-fix-loongson3-llsc"],
    ..MIPS
};

pub const RISCV: Tools = Tools {
    isa: Isa::RiscV(RiscV::FULL),
    prefix: "riscv64-unknown-elf",
    qemu: "qemu-riscv32",
    linker_emulation: "elf32lriscv",
    machine: &["-mriscv:rv32"],
    numeric: &[],
    assembler_options: &["-march=rv32imafd_zicsr_zifencei_zba_zbb_zbs", "-mabi=ilp32d", "-mno-relax"],
    preamble: "",
};

pub const OPENRISC: Tools = Tools {
    isa: Isa::OpenRisc,
    prefix: "or1k-elf",
    qemu: "qemu-or1k",
    linker_emulation: "elf32or1k",
    machine: &["-mor1k", "-EB"],
    numeric: &[],
    assembler_options: &[],
    preamble: "",
};

impl Tools {
    /// The output of one of the tools, which must succeed.
    pub fn run(&self, tool: &str, arguments: impl IntoIterator<Item: AsRef<OsStr>>) -> String {
        let output = output(&format!("{}-{tool}", self.prefix), arguments);
        assert!(output.status.success(), "{tool} failed: {}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap()
    }

    /// The path of a library that the compiler would link with these options.
    pub fn library(&self, name: &str, options: &[&str]) -> String {
        self.run("gcc", [options, &[&format!("-print-file-name={name}")]].concat()).trim().to_owned()
    }

    /// The code for these lines, perhaps with padding after it.
    pub fn assemble(&self, lines: &[impl Borrow<str>]) -> Vec<u8> {
        let folder = tempfile::tempdir().unwrap();
        let [source, object, code] = paths(&folder, ["a.s", "a.o", "a.bin"]);
        std::fs::write(&source, format!("{}{}\n", self.preamble, lines.join("\n"))).unwrap();
        self.run("as", [self.assembler_options, &[&source, "-o", &object]].concat());
        self.run("objcopy", ["-Obinary", "-j.text", &object, &code]);
        std::fs::read(code).unwrap()
    }

    /// An object with this code, whose attributes tell objdump the ISA's extensions.
    pub fn object_of(&self, code: &[u8], folder: &tempfile::TempDir, further: &[&str]) -> String {
        let [source, object, bytes] = paths(folder, ["a.s", "a.o", "code"]);
        std::fs::write(&bytes, code).unwrap();
        std::fs::write(&source, format!(".incbin \"{bytes}\"\n")).unwrap();
        self.run("as", [self.assembler_options, further, &[&source, "-o", &object]].concat());
        // Its symbols would mark the bytes as data.
        self.run("strip", [&object]);
        object
    }

    /// Runs code and data, each at its address, under qemu.
    pub fn execute(&self, (text, code): (u32, &[u8]), (data, bytes): (u32, &[u8])) -> Output {
        let folder = tempfile::tempdir().unwrap();
        let [source, object, program, a, b] = paths(&folder, ["a.s", "a.o", "a.elf", "code", "data"]);
        let lines = format!(".text\n.incbin \"{a}\"\n.data\n.incbin \"{b}\"\n");
        for (path, contents) in [(&a, code), (&b, bytes), (&source, lines.as_bytes())] {
            std::fs::write(path, contents).unwrap();
        }
        self.run("as", [self.assembler_options, &[&source, "-o", &object]].concat());
        let [text, data, entry] =
            [("-Ttext=", text), ("-Tdata=", data), ("-e", text)].map(|(flag, at)| format!("{flag}{at:#x}"));
        self.run("ld", ["-m", self.linker_emulation, &text, &data, &entry, &object, "-o", &program]);
        // A trap must leave no core file behind.
        output("sh", ["-c", "ulimit -c 0 && exec \"$0\" \"$1\"", self.qemu, &program])
    }

    /// Those of these MIPS mnemonics that the assembler says are not for this processor.
    pub fn refused_mnemonics(&self, mnemonics: BTreeSet<&str>) -> BTreeSet<String> {
        let folder = tempfile::tempdir().unwrap();
        let [source, object] = paths(&folder, ["a.s", "a.o"]);
        std::fs::write(&source, Vec::from_iter(mnemonics).join("\n") + "\n").unwrap();
        let errors =
            output(&format!("{}-as", self.prefix), [self.assembler_options, &[&source, "-o", &object]].concat()).stderr;
        let refused = |line: &str| {
            Some(line.split_once("not supported on this processor")?.1.split(['`', '\'']).nth(1)?.to_owned())
        };
        String::from_utf8(errors).unwrap().lines().filter_map(refused).collect()
    }
}

fn output(program: &str, arguments: impl IntoIterator<Item: AsRef<OsStr>>) -> Output {
    let output = Command::new(program).args(arguments).env("LC_ALL", "C").output();
    output.unwrap_or_else(|error| panic!("cannot run {program} (scripts/test installs it): {error}"))
}

fn paths<const N: usize>(folder: &tempfile::TempDir, names: [&str; N]) -> [String; N] {
    names.map(|name| format!("{}/{name}", folder.path().display()))
}
