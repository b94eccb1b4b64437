//! The GNU tools of each ISA.

use crate::{Isa, Mips, RiscV};
use std::borrow::Borrow;
use std::collections::BTreeSet;
use std::ffi::OsStr;
use std::process::{Command, Output};

/// An ISA at its fullest, and how to ask its tools for the same.
pub struct Tools {
    pub isa: Isa,
    pub prefix: &'static str,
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
    machine: &["-mmips:isa32r2", "-EB"],
    numeric: &["-Mcp0-names=numeric,cp1-names=numeric,hwr-names=numeric"],
    assembler_options: &["-mips32r2", "-mfp32", "-non_shared", "-mno-fix-loongson3-llsc"],
    preamble: ".set noreorder\n.set nomacro\n.set noat\n",
};

pub const MIPSEL: Tools =
    Tools { isa: Isa::Mips(Mips::LITTLE), prefix: "mipsel-linux-gnu", machine: &["-mmips:isa32r2", "-EL"], ..MIPS };

/// With wide registers, every one can hold a double.
pub const MIPS_FP64: Tools = Tools {
    isa: Isa::Mips(Mips { wide_floats: true, ..Mips::BIG }),
    assembler_options: &["-mips32r2", "-mfp64", "-modd-spreg", "-non_shared", "-mno-fix-loongson3-llsc"],
    ..MIPS
};

pub const RISCV: Tools = Tools {
    isa: Isa::RiscV(RiscV::IMAFDC),
    prefix: "riscv64-unknown-elf",
    machine: &["-mriscv:rv32"],
    numeric: &[],
    assembler_options: &["-march=rv32imafd_zicsr_zifencei", "-mabi=ilp32d", "-mno-relax"],
    preamble: "",
};

pub const OPENRISC: Tools = Tools {
    isa: Isa::OpenRisc,
    prefix: "or1k-elf",
    machine: &["-mor1k", "-EB"],
    numeric: &[],
    assembler_options: &[],
    preamble: "",
};

impl Tools {
    fn output(&self, tool: &str, arguments: impl IntoIterator<Item: AsRef<OsStr>>) -> Output {
        let program = format!("{}-{tool}", self.prefix);
        let output = Command::new(&program).args(arguments).env("LC_ALL", "C").output();
        output.unwrap_or_else(|error| panic!("cannot run {program} (scripts/test installs it): {error}"))
    }

    /// The output of one of the tools, which must succeed.
    pub fn run(&self, tool: &str, arguments: impl IntoIterator<Item: AsRef<OsStr>>) -> String {
        let output = self.output(tool, arguments);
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
        let [source, object, code] = ["a.s", "a.o", "a.bin"].map(|name| format!("{}/{name}", folder.path().display()));
        std::fs::write(&source, format!("{}{}\n", self.preamble, lines.join("\n"))).unwrap();
        self.run("as", [self.assembler_options, &[&source, "-o", &object]].concat());
        self.run("objcopy", ["-Obinary", "-j.text", &object, &code]);
        std::fs::read(code).unwrap()
    }

    /// Those of these MIPS mnemonics that the assembler says are not for this processor.
    pub fn refused_mnemonics(&self, mnemonics: BTreeSet<&str>) -> BTreeSet<String> {
        let folder = tempfile::tempdir().unwrap();
        let [source, object] = ["a.s", "a.o"].map(|name| format!("{}/{name}", folder.path().display()));
        std::fs::write(&source, Vec::from_iter(mnemonics).join("\n") + "\n").unwrap();
        let errors = self.output("as", [self.assembler_options, &[&source, "-o", &object]].concat()).stderr;
        let refused = |line: &str| {
            Some(line.split_once("not supported on this processor")?.1.split(['`', '\'']).nth(1)?.to_owned())
        };
        String::from_utf8(errors).unwrap().lines().filter_map(refused).collect()
    }
}
