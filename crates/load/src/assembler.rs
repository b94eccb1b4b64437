//! Assembly source, through the user's own assembler: what must be certified is what that assembler emits.

use crate::input::Input;
use crate::member::Member;
use crate::{Cause, LoadOptions, decode_text, read_bytes, simulator};
use aliasproof_isa::{Isa, Mips, RiscV};
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::Arc;

/// How many lines of an assembler's complaints are passed on.
const SHOWN_LINES: usize = 20;

/// The cross tools of one ISA.
struct Toolchain {
    isa: Isa,
    /// What the names of its programs may start with, the most usual first.
    prefixes: &'static [&'static str],
    /// The Debian package that has them.
    package: &'static str,
    /// The options that choose the ISA's level and ABI, unless the user chooses.
    level: &'static [&'static str],
    /// The options that make its compiler driver assemble as the bare assembler does.
    plain: &'static [&'static str],
    /// Mnemonics that the other ISAs lack.
    mnemonics: &'static [&'static str],
}

const MIPS: Toolchain = Toolchain {
    isa: Isa::Mips(Mips::BIG),
    prefixes: &["mips-linux-gnu", "mipsel-linux-gnu", "mips-elf", "mipsel-elf", "mips-mti-elf", "mips-unknown-elf"],
    package: "gcc-mips-linux-gnu",
    level: &["-march=mips32r2"],
    plain: &["-mno-abicalls", "-fno-pic"],
    mnemonics: &["addiu", "addu", "subu", "move", "syscall", "eret", "mfc0", "mtc0", ".ent"],
};

const TOOLCHAINS: [Toolchain; 4] = [
    MIPS,
    Toolchain {
        isa: Isa::RiscV(RiscV::IMAFDC),
        prefixes: &["riscv32-unknown-elf", "riscv64-unknown-elf", "riscv-none-elf", "riscv64-elf", "riscv64-linux-gnu"],
        package: "gcc-riscv64-unknown-elf",
        level: &["-march=rv32gc_zba_zbb_zbs", "-mabi=ilp32"],
        plain: &[],
        mnemonics: &["addi", "mv", "ret", "call", "tail", "ecall", "auipc", "mret", "csrr", "csrw", ".option"],
    },
    Toolchain {
        isa: Isa::OpenRisc,
        prefixes: &["or1k-elf", "or1k-none-elf", "or1k-linux-gnu", "or1k-linux-musl"],
        package: "gcc-or1k-elf",
        level: &[],
        plain: &[],
        mnemonics: &["l.addi", "l.ori", "l.movhi", "l.lwz", "l.sw", "l.j", "l.jr", "l.jal", "l.nop", "l.rfe"],
    },
    Toolchain {
        isa: Isa::Mips(Mips::LITTLE),
        prefixes: &["mipsel-linux-gnu", "mipsel-elf", "mips-linux-gnu", "mips-elf", "mips-mti-elf", "mips-unknown-elf"],
        package: "gcc-mipsel-linux-gnu",
        mnemonics: &[],
        ..MIPS
    },
];

/// Assembles a copy of the source in which only the encoding and the line directives differ.
pub(crate) fn assemble(input: &Input, preprocessed: bool, options: &LoadOptions) -> Result<Member, Cause> {
    let (text, encoding) = decode_text(&input.bytes)?;
    if let Some(option) = simulator::option_needed(&text) {
        return Err(Cause::Invalid(format!(
            "the source makes the system calls of a teaching simulator, not Linux's; give {option}"
        )));
    }
    let mut command = command(&text, preprocessed, options)?;
    let folder = tempfile::tempdir().map_err(Cause::System)?;
    let inside = |name| std::path::absolute(folder.path().join(name)).map_err(Cause::System);
    let (copy, object) = (inside(if preprocessed { "source.S" } else { "source.s" })?, inside("source.o")?);
    let lines = text.lines().map(|line| own_line_directive(line).unwrap_or_else(|| line.to_owned()) + "\n");
    std::fs::write(&copy, encoding.narrow(&lines.collect::<String>())).map_err(Cause::System)?;
    let mut include = OsString::from("-I");
    include.push(input.name.parent().filter(|parent| *parent != Path::new("")).unwrap_or(Path::new(".")));
    command.arg(include).args(&options.assembler_options).arg(&copy).arg("-o").arg(&object).stdin(Stdio::null());

    let program = command.get_program().display().to_string();
    let output =
        command.output().map_err(|error| Cause::Invalid(format!("cannot run the assembler {program}: {error}")))?;
    if !output.status.success() {
        let said =
            String::from_utf8_lossy(&output.stderr).replace(&*copy.to_string_lossy(), &input.name.to_string_lossy());
        let lines = said
            .lines()
            .filter(|line| !line.ends_with("Assembler messages:") && !line.contains(": Warning: "))
            .take(SHOWN_LINES);
        let said: String = lines.map(|line| format!("\n  {line}")).collect();
        let for_course = input.name.extension().is_some_and(|end| end == "asm") || text.contains(".eqv");
        let advice = if for_course { "\nfor source written for SPIM, MARS or RARS, give --dialect" } else { "" };
        return Err(Cause::Invalid(format!("the assembler {program} failed ({}){said}{advice}", output.status)));
    }
    let bytes =
        read_bytes(&object).map_err(|error| Cause::Invalid(format!("{program} left no object: {}", error.cause)))?;
    Ok(Member { assembled_from: Some(copy), ..Member::whole(&input.name, Arc::new(bytes)) })
}

/// What stands in for a line by which a compiler gives the code the lines of another file. Without such lines, the
/// assembler gives it those of this file.
fn own_line_directive(line: &str) -> Option<String> {
    if line.strip_prefix('#').is_some_and(|rest| rest.trim_start().starts_with(|c: char| c.is_ascii_digit())) {
        return Some(String::new());
    }
    let mut words = line.split_whitespace();
    // A line with more statements, or the start of a comment or of a longer macro, is left to the assembler.
    words.next().filter(|word| matches!(*word, ".file" | ".loc") && !line.contains([';', '\\', '*']))?;
    let view = words.skip_while(|word| *word != "view").nth(1).filter(|view| !view.ends_with("-0") && *view != "0");
    Some(view.map_or(String::new(), |view| format!("{view} = 0")))
}

/// The assembler, with the options that come before the user's.
fn command(text: &str, preprocessed: bool, options: &LoadOptions) -> Result<Command, Cause> {
    let asked = options.isa().and_then(|isa| TOOLCHAINS.iter().find(|toolchain| toolchain.isa.name() == isa.name()));
    let (program, toolchain) = match &options.assembler {
        Some(program) => (program.clone(), asked),
        None => {
            let toolchain = asked.map_or_else(|| recognise(text), Ok)?;
            (find(toolchain, if preprocessed { "gcc" } else { "as" })?, Some(toolchain))
        }
    };
    let name = program.file_name().unwrap_or_default().to_string_lossy();
    let is_driver = name.split(['-', '.']).any(|part| matches!(part, "gcc" | "cc" | "clang"));
    if preprocessed && !is_driver {
        let advice = "name a compiler driver (gcc or clang) as the assembler";
        return Err(Cause::Invalid(format!("the file needs the C preprocessor, which {name} does not run; {advice}")));
    }
    let mut command = Command::new(&program);
    command.args(if is_driver { &["-c", "-g"][..] } else { &["--gdwarf-2"] });
    command.args(toolchain.filter(|_| is_driver).map_or(&[][..], |toolchain| toolchain.plain));
    let chooses_level = |option: &String| ["-march", "-mips", "-mcpu"].iter().any(|start| option.starts_with(start));
    for option in toolchain.map_or(&[][..], |toolchain| toolchain.level) {
        let is_small = |option: &String| option.starts_with("-march=rv32e");
        if *option == "-mabi=ilp32" && options.assembler_options.iter().any(is_small) {
            command.arg("-mabi=ilp32e");
        } else if !(option.starts_with("-march") && options.assembler_options.iter().any(chooses_level)) {
            command.arg(option);
        }
    }
    if let Some(Isa::Mips(mips)) = options.isa {
        command.arg(if mips.big_endian { "-EB" } else { "-EL" });
    }
    Ok(command)
}

/// The toolchain for the ISA that the source is written for, by its mnemonics and MIPS's `$` before a register.
fn recognise(text: &str) -> Result<&'static Toolchain, Cause> {
    let mut votes = [0_usize; TOOLCHAINS.len()];
    for line in text.lines() {
        let code = line.split('#').next().and_then(|code| code.split("//").next()?.split("/*").next()).unwrap_or("");
        let words = || code.split(|c: char| c.is_whitespace() || ",();".contains(c)).filter(|word| !word.is_empty());
        let mnemonic = words().find(|word| !word.ends_with(':')).unwrap_or("").to_ascii_lowercase();
        let marked = words().any(|word| word.starts_with('$') && MIPS.isa.reg_named(word).is_some());
        let voted = TOOLCHAINS.iter().position(|toolchain| toolchain.mnemonics.contains(&&*mnemonic));
        if let Some(index) = marked.then_some(0).or(voted) {
            votes[index] += 1;
        }
    }
    let all: usize = votes.iter().sum();
    let winner = votes.iter().position(|count| count * 2 > all).map(|index| &TOOLCHAINS[index]);
    winner.ok_or_else(|| Cause::Invalid("the source does not show which ISA it is for; give --isa".to_owned()))
}

fn find(toolchain: &Toolchain, tool: &str) -> Result<PathBuf, Cause> {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let on_path = |prefix| {
        let name = format!("{prefix}-{tool}{}", std::env::consts::EXE_SUFFIX);
        std::env::split_paths(&path).any(|folder| folder.join(&name).is_file()).then(|| name.into())
    };
    toolchain.prefixes.iter().find_map(on_path).ok_or_else(|| {
        let (usual, package) = (toolchain.prefixes[0], toolchain.package);
        let advice = format!("install one (Debian's {package}), or name yours with --assembler");
        Cause::Invalid(format!("no cross assembler such as {usual}-{tool} is on PATH; {advice}"))
    })
}
