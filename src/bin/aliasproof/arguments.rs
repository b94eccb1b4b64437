//! The command line. Its comments are the text of `--help` and of the manual pages.

use aliasproof_isa::Isa;
use aliasproof_load::{Board, Dialect};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, ColorChoice, Parser, Subcommand, ValueEnum, ValueHint};
use std::num::NonZeroU8;
use std::path::PathBuf;

/// Prove RISC machine code safe from hardware aliasing, show the fault when it is not, and repair it
///
/// On aliasing hardware, one address reaches different memory cells when it is calculated in different ways. A
/// certified program never reads a byte through another calculation than the one that wrote it.
#[derive(Parser)]
#[command(
    name = "aliasproof",
    version,
    after_help = "\
Examples:
  aliasproof check prog.elf              Certify a program, or learn why not
  aliasproof run prog.elf                Watch it fail on the aliasing machine
  aliasproof fix prog.elf -o safe.elf    Repair it
  aliasproof explain two-calculations    Read about a finding"
)]
pub struct Arguments {
    #[command(subcommand)]
    pub command: Command,
    /// When to use colour; `auto` wants a terminal, and NO_COLOR unset
    #[arg(long, global = true, value_name = "WHEN", default_value = "auto", display_order = 100)]
    pub color: ColorChoice,
    /// Threads to use; the output is the same for any number [default: one for each core]
    #[arg(long, short, global = true, value_name = "N", display_order = 100)]
    pub jobs: Option<NonZeroU8>,
}

#[derive(Subcommand)]
pub enum Command {
    Check(Check),
    Annotate(Annotate),
    Verify(Verify),
    Run(Run),
    Fix(Fix),
    Explain(Explain),
    Completions(Completions),
    Man(Man),
}

/// Certify a program, or say why not
///
/// An executable is checked from its entry point. Objects, archives and shared libraries are checked function by
/// function, each against its inferred signature.
#[derive(Args)]
#[command(after_help = "\
Examples:
  aliasproof check prog.elf --certificate prog.cert
  aliasproof check libc.a --function memcpy
  aliasproof check start.S --assembler-option -Iinclude
  aliasproof check boot.bin --isa mipsel --base 0xbe000000
  aliasproof check prog.elf --baseline known.json --format sarif

Exit status: 0 certified, or nothing new against a baseline; 1 refused; 2 bad input or usage")]
pub struct Check {
    /// An executable, a shared library, a source file or a memory image; or any number of objects and archives
    #[arg(required = true, value_name = "FILE")]
    pub files: Vec<PathBuf>,
    /// The form of the report
    #[arg(long, default_value = "text")]
    pub format: CheckFormat,
    /// Report only this function, by name or address; may be repeated. The verdict is still that of the whole input
    #[arg(long = "function", value_name = "NAME")]
    pub functions: Vec<String>,
    /// Shorten nothing in a text report: show every finding, function and place
    #[arg(long)]
    pub all: bool,
    /// Refuse what is safe only if pointers are assumed to behave: to stay within an assumed range, to be used only while
    /// their objects live, and to read only what was written
    #[arg(long)]
    pub strict: bool,
    /// Write the proof for `aliasproof verify` here, if there is one
    #[arg(long, value_name = "OUT", conflicts_with_all = ["baseline", "write_baseline"])]
    pub certificate: Option<PathBuf>,
    /// Accept the findings in this file, and fail only on new ones
    #[arg(long, value_name = "FILE")]
    pub baseline: Option<PathBuf>,
    /// Leave the accepted findings out of a SARIF report, for a reader that ignores suppressions, as GitHub does
    #[arg(long, requires = "baseline")]
    pub omit_accepted: bool,
    /// Accept every finding of this run, and write them here for --baseline
    #[arg(long, value_name = "OUT", conflicts_with = "baseline")]
    pub write_baseline: Option<PathBuf>,
    #[command(flatten)]
    pub input: Input,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum CheckFormat {
    Text,
    Json,
    Sarif,
}

/// List each instruction with its stack-machine reading and the types after it
#[derive(Args)]
#[command(after_help = "\
Examples:
  aliasproof annotate prog.elf --function main
  aliasproof annotate prog.elf --function main --trace sp
  aliasproof annotate prog.elf --format html -o review.html

Exit status: 0 certified; 1 refused; 2 bad input or usage")]
pub struct Annotate {
    /// What `check` takes
    #[arg(required = true, value_name = "FILE")]
    pub files: Vec<PathBuf>,
    /// The form of the listing; `html` is one page for review that needs no network
    #[arg(long, default_value = "text")]
    pub format: AnnotateFormat,
    /// List only this function, by name or address; may be repeated
    #[arg(long = "function", value_name = "NAME")]
    pub functions: Vec<String>,
    /// Show the events on every dataflow trace through this register, or through a slot such as '(28)'
    #[arg(long, value_name = "REG")]
    pub trace: Option<String>,
    /// How a text listing shows the types
    #[arg(long, default_value = "auto")]
    pub layout: Layout,
    /// Refuse what is safe only if pointers are assumed to behave: to stay within an assumed range, to be used only while
    /// their objects live, and to read only what was written
    #[arg(long)]
    pub strict: bool,
    /// Write to this file, not to standard output
    #[arg(long, short, value_name = "OUT")]
    pub output: Option<PathBuf>,
    #[command(flatten)]
    pub input: Input,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum AnnotateFormat {
    Text,
    Json,
    Html,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Layout {
    /// Columns for each function whose table fits, and changes for the rest
    Auto,
    /// A column for each register and slot
    Columns,
    /// Only the cells that each instruction changes
    Changes,
}

/// Check a certificate against a program, without inferring anything
///
/// The certificate carries the declarations that it was made with. With --config, they must be the ones in that file.
#[derive(Args)]
#[command(after_help = "\
Examples:
  aliasproof verify prog.elf prog.cert
  aliasproof verify prog.elf prog.cert --config board.toml

Exit status: 0 valid; 1 invalid; 2 bad input or usage")]
pub struct Verify {
    /// The files that were checked, in the same order
    #[arg(required = true, value_name = "FILE")]
    pub files: Vec<PathBuf>,
    /// What `check --certificate` wrote
    pub certificate: PathBuf,
    /// Refuse what is safe only if pointers are assumed to behave: to stay within an assumed range, to be used only while
    /// their objects live, and to read only what was written
    #[arg(long)]
    pub strict: bool,
    /// Show every place that uses an assumption
    #[arg(long)]
    pub all: bool,
    #[command(flatten)]
    pub input: Input,
}

/// Run a program on the aliasing machine
///
/// The program has standard input, output and error, and no other access to the host.
#[derive(Args)]
#[command(after_help = "\
Examples:
  aliasproof run prog.elf -- first second
  aliasproof run prog.elf --memory wild --extra-bits 4 --seed 7
  aliasproof run firmware.elf --board virt --seed 3
  aliasproof run homework.asm --dialect mars
  aliasproof run prog.elf --gdb 1234
  aliasproof run prog.elf --max-steps 1000000 --report run.json

Exit status: the program's own; 125 stale load; 126 fault, limit, broken assumption, bad input or usage")]
pub struct Run {
    /// An executable, a source file or a memory image
    pub file: PathBuf,
    /// The kind of memory
    #[arg(long, default_value = "exact")]
    pub memory: Memory,
    /// With wild memory: the ALU is this many bits narrower than the bus, so that some aliases coincide
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u8).range(..=64))]
    pub extra_bits: Option<u8>,
    /// Chooses how late each timer goes off, and with wild memory the extra bits that each calculation gets
    #[arg(long, value_name = "S")]
    pub seed: Option<u64>,
    /// Let the bytes of dead frames keep their owners, as a sealed program can bear
    #[arg(long)]
    pub keep_owners: bool,
    /// Print where the instructions went, by cause and by function, on standard error
    #[arg(long)]
    pub profile: bool,
    /// Stop at the first access outside the bytes that this certificate claims for it
    #[arg(long, value_name = "FILE", conflicts_with = "gdb")]
    pub certificate: Option<PathBuf>,
    /// Stop after this many instructions
    #[arg(long, value_name = "N")]
    pub max_steps: Option<u64>,
    /// Wait for gdb at this port of the loopback address, and let it drive the run; 0 takes any free port
    #[arg(long, value_name = "PORT", conflicts_with = "certificate")]
    pub gdb: Option<u16>,
    /// Write how the run ended here, as JSON
    #[arg(long, value_name = "OUT")]
    pub report: Option<PathBuf>,
    /// The program's own arguments
    #[arg(last = true, value_name = "ARGS")]
    pub arguments: Vec<std::ffi::OsString>,
    #[command(flatten)]
    pub input: Input,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Memory {
    /// Stop at the first stale load
    Exact,
    /// Keep a cell for each alias, and run on
    Wild,
    /// An ordinary machine
    Plain,
}

/// Rewrite a program so that it certifies
///
/// A statically linked executable is rewritten whole. Assembly source gets the small edits that a programmer would
/// commit. The result is checked like any other file, and the input is never changed.
#[derive(Args)]
#[command(after_help = "\
Examples:
  aliasproof fix prog.elf -o safe.elf
  aliasproof fix start.s --diff
  aliasproof fix start.s --diff | patch start.s

Exit status: 0 the result certifies; 1 it could not be mended; 2 bad input or usage")]
pub struct Fix {
    /// A statically linked executable, or a .s, .S or .risc file
    pub file: PathBuf,
    /// Where the result goes
    #[arg(long, short, value_name = "OUT", required_unless_present = "diff")]
    pub output: Option<PathBuf>,
    /// Print the edits to a source file as a unified diff; the report then goes to standard error
    #[arg(long)]
    pub diff: bool,
    /// Seal an executable, even if less would do
    #[arg(long)]
    pub seal: bool,
    /// What the new code of a sealed executable is made for
    #[arg(long, value_enum, default_value_t = Goal::Speed, value_name = "GOAL")]
    pub optimize: Goal,
    /// How to print the report
    #[arg(long, value_enum, default_value_t = FixFormat::Text, conflicts_with = "diff")]
    pub format: FixFormat,
    /// Put an executable's new code here [default: where the file and the declared memories leave room]
    #[arg(long, value_name = "ADDRESS", value_parser = address)]
    pub code_address: Option<u32>,
    /// Write the result even if it does not certify; the exit status is still 1
    #[arg(long, requires = "output")]
    pub write_uncertified: bool,
    /// Shorten nothing in the report
    #[arg(long)]
    pub all: bool,
    #[command(flatten)]
    pub input: Input,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Goal {
    /// The fewest instructions run, among the forms that fit
    Speed,
    /// Few bytes: what does not fit in three times the old code is interpreted
    Size,
    /// Steps over and out of calls in a debugger
    Debugging,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum FixFormat {
    Text,
    Json,
}

/// Explain a code: a finding, with a wrong and a right example, an assumption, or the end of a run
#[derive(Args)]
#[command(after_help = "\
Examples:
  aliasproof explain
  aliasproof explain stack-restored-by-arithmetic

Exit status: 0; 2 for an unknown code")]
pub struct Explain {
    /// The code in a report's brackets; without one, list them all
    #[arg(value_hint = ValueHint::Other)]
    pub code: Option<String>,
}

/// Print a completion script for a shell
#[derive(Args)]
#[command(after_help = "\
Examples:
  aliasproof completions bash > ~/.local/share/bash-completion/completions/aliasproof")]
pub struct Completions {
    /// The shell
    pub shell: clap_complete::Shell,
}

/// Print the manual page
#[derive(Args)]
#[command(after_help = "\
Examples:
  aliasproof man | man -l -
  aliasproof man --into ~/.local/share/man/man1")]
pub struct Man {
    /// Write it into this folder, with a page for each command
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    pub into: Option<PathBuf>,
}

/// How to read the input.
#[derive(Args)]
#[command(next_help_heading = "Input")]
pub struct Input {
    /// A TOML file that declares entry points, regions and contracts
    #[arg(long, value_name = "FILE")]
    pub config: Option<PathBuf>,
    /// Declare the memory, devices and reset address of this board: qemu's RISC-V `virt`
    #[arg(long, value_parser = one_of(&Board::NAMED))]
    pub board: Option<Board>,
    /// Read assembly source as this teaching simulator does, with its memory and system calls
    #[arg(long, value_parser = one_of(&Dialect::NAMED))]
    pub dialect: Option<Dialect>,
    /// The instruction set of a memory image or of assembly source
    #[arg(long, value_parser = one_of(&Isa::NAMED))]
    pub isa: Option<Isa>,
    /// Where a raw image lies in memory
    #[arg(long, value_name = "ADDRESS", value_parser = address)]
    pub base: Option<u32>,
    /// Where a run starts
    #[arg(long, value_name = "ADDRESS", value_parser = address)]
    pub entry: Option<u32>,
    /// The cross assembler for .s and .S files [default: found on PATH]
    #[arg(long, value_name = "PROGRAM", value_hint = ValueHint::CommandName)]
    pub assembler: Option<PathBuf>,
    /// Pass an option on to the assembler; may be repeated
    #[arg(long = "assembler-option", short = 'X', value_name = "OPTION", allow_hyphen_values = true)]
    pub assembler_options: Vec<String>,
}

fn one_of<T: Copy + Send + Sync>(known: &'static [(&str, T)]) -> impl TypedValueParser<Value = T> {
    let named = |name: String| known.iter().find(|(known, _)| *known == name).map(|(_, value)| *value);
    PossibleValuesParser::new(known.iter().map(|(name, _)| *name))
        .try_map(move |name| named(name).ok_or("unknown name"))
}

/// Reads an address. Digits with a leading zero are refused: they are usually hexadecimal copied from a listing.
pub fn address(text: &str) -> Result<u32, &'static str> {
    let digits = text.replace('_', "").to_ascii_lowercase();
    let number = match digits.strip_prefix("0x") {
        Some(hexadecimal) => u32::from_str_radix(hexadecimal, 16).ok(),
        None => digits.parse().ok().filter(|_| digits == "0" || !digits.starts_with('0')),
    };
    number.ok_or("an address has 32 bits, and is decimal, or hexadecimal after 0x")
}
