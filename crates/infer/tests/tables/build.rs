//! From a case to its image: `.risc` directly, and assembly through GNU binutils.

use crate::table::{Case, folder};
use aliasproof_load::{Declarations, Image, LoadOptions, load_bytes, write_atomically};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::Path;
use std::process::Command;

#[derive(Hash)]
struct Target {
    name: &'static str,
    prelude: &'static str,
    prefix: &'static str,
    assembler_options: &'static str,
    linker_options: &'static str,
}

const MIPS: Target = Target {
    name: "mips",
    prelude: "mips.s",
    prefix: "mips-linux-gnu",
    assembler_options: "-mips32r2 -G0",
    linker_options: "",
};

const TARGETS: [Target; 4] = [
    MIPS,
    Target { name: "mipsel", prefix: "mipsel-linux-gnu", ..MIPS },
    Target {
        name: "riscv",
        prelude: "riscv.s",
        prefix: "riscv64-unknown-elf",
        assembler_options: "-march=rv32imafd -mabi=ilp32",
        linker_options: "-m elf32lriscv --no-relax",
    },
    Target { name: "or1k", prelude: "or1k.s", prefix: "or1k-elf", assembler_options: "", linker_options: "" },
];

/// A case's program.
pub struct Built {
    pub image: Image,
    pub declarations: Declarations,
    /// For each line of the source, its line in the table; 0 for the prelude.
    lines: Vec<usize>,
}

impl Built {
    pub fn new(case: &Case) -> Result<Built, String> {
        let wanted = case.says("for").next().unwrap_or("risc");
        let (name, is_library) = wanted.strip_suffix(" library").map_or((wanted, false), |name| (name, true));
        let code: String = case.code.iter().map(|(_, statement)| format!("{statement}\n")).collect();
        let mut lines = Vec::new();
        let image = if wanted == "risc" {
            load_bytes("case.risc", code, &LoadOptions::default())
        } else {
            let target = TARGETS.iter().find(|target| target.name == name).ok_or(format!("no target is {name:?}"))?;
            let read = |name| std::fs::read_to_string(folder().join("preludes").join(name)).unwrap();
            let prelude = read("common.s") + &read(target.prelude);
            lines.resize(prelude.lines().count(), 0);
            let linking = (!is_library).then(|| ["link", "script"].map(|key| case.says(key).next().unwrap_or("")));
            load_bytes("case.elf", target.build(&(prelude + &code), linking)?, &LoadOptions::default())
        };
        let image = image.map_err(|error| error.to_string())?;
        lines.extend(case.code.iter().map(|(line, _)| line));
        let configuration = case.says("config").fold("version = 1\n".to_owned(), |text, line| text + line + "\n");
        let declarations = Declarations::parse(Path::new("case.toml"), configuration.as_bytes(), &image);
        let declarations = declarations.map_err(|error| error.to_string())?;
        Ok(Built { image, declarations, lines })
    }

    /// The line of the table that the instruction at `address` stands on; 0 if there is none.
    pub fn line(&self, address: u32) -> usize {
        self.image.source(address).and_then(|source| self.lines.get(source.line as usize - 1).copied()).unwrap_or(0)
    }
}

impl Target {
    /// An object file, or with further options and a script for the linker an executable. Each is built once and then kept.
    fn build(&self, source: &str, linking: Option<[&str; 2]>) -> Result<Vec<u8>, String> {
        let mut hasher = DefaultHasher::new();
        (self, source, linking).hash(&mut hasher);
        let kept = Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("table-{:016x}.elf", hasher.finish()));
        if let Ok(bytes) = std::fs::read(&kept) {
            return Ok(bytes);
        }
        let scratch = tempfile::tempdir().unwrap();
        std::fs::write(scratch.path().join("case.s"), source).unwrap();
        self.run(scratch.path(), "as", &format!("--gdwarf-2 {} case.s -o case.o", self.assembler_options))?;
        if let Some([options, script]) = linking {
            std::fs::write(scratch.path().join("case.ld"), script).unwrap();
            let options = if script.is_empty() { options } else { "-T case.ld" };
            self.run(scratch.path(), "ld", &format!("-e main {} {options} case.o -o case", self.linker_options))?;
        }
        let bytes = std::fs::read(scratch.path().join(if linking.is_some() { "case" } else { "case.o" })).unwrap();
        write_atomically(&kept, &bytes).unwrap();
        Ok(bytes)
    }

    fn run(&self, folder: &Path, tool: &str, arguments: &str) -> Result<(), String> {
        let program = format!("{}-{tool}", self.prefix);
        let output = Command::new(&program).args(arguments.split_whitespace()).current_dir(folder).output();
        let output = output.map_err(|error| format!("cannot run {program}, which scripts/test installs: {error}"))?;
        if output.status.success() { Ok(()) } else { Err(String::from_utf8_lossy(&output.stderr).into()) }
    }
}
