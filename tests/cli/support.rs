//! A folder to work in, and commands run there.

use serde_json::Value;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

pub const ALIASPROOF: &str = env!("CARGO_BIN_EXE_aliasproof");

/// A path in the repository.
pub fn repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// A temporary working directory that starts with the examples in it.
pub struct Desk(tempfile::TempDir);

/// What a command did.
#[derive(Debug)]
pub struct Ran {
    pub status: Option<i32>,
    pub out: String,
    pub err: String,
}

impl Desk {
    pub fn new() -> Desk {
        let desk = Desk(tempfile::tempdir().unwrap());
        for name in ["countdown.risc", "frames.risc", "greet.c"] {
            fs::copy(repository("examples").join(name), desk.path(name)).unwrap();
        }
        desk
    }

    /// A desk with one more file.
    pub fn with(name: &str, contents: impl AsRef<[u8]>) -> Desk {
        let desk = Desk::new();
        desk.write(name, contents);
        desk
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::write(self.path(name), contents).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn bytes(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    /// A command that runs here, whatever the tester's taste in colour.
    pub fn command(&self, program: &str) -> Command {
        let mut command = Command::new(program);
        command.current_dir(self.0.path()).env_remove("NO_COLOR").env_remove("CLICOLOR_FORCE").env_remove("CLICOLOR");
        command
    }

    /// Runs `aliasproof` with arguments that are separated by spaces.
    pub fn run(&self, arguments: &str) -> Ran {
        Ran::of(self.command(ALIASPROOF).args(arguments.split_whitespace()))
    }

    /// Runs a shell command, with the `aliasproof` under test first on `PATH`.
    pub fn shell(&self, script: &str) -> Ran {
        let folder = Path::new(ALIASPROOF).parent().unwrap();
        let path = format!("{}:{}", folder.display(), std::env::var("PATH").unwrap());
        Ran::of(self.command("bash").args(["-o", "pipefail", "-c", script]).env("PATH", path))
    }

    /// Runs other tools, which must succeed, and gives their output.
    #[track_caller]
    pub fn tool(&self, script: &str) -> String {
        let ran = self.shell(script);
        assert_eq!(ran.status, Some(0), "`{script}` failed (scripts/test installs the tools):\n{}{}", ran.out, ran.err);
        ran.out
    }

    /// Builds `greet.elf` by the command at the top of `greet.c`.
    pub fn build_greet(&self) {
        let source = self.read("greet.c");
        let command = source.lines().find(|line| line.contains("-gcc ")).unwrap();
        self.tool(&command.trim_start_matches([' ', '*']).replace("examples/", ""));
    }

    /// The path of a file of Debian's glibc for MIPS.
    pub fn glibc(&self, name: &str) -> String {
        self.tool(&format!("mips-linux-gnu-gcc -print-file-name={name}")).trim().to_owned()
    }
}

impl Ran {
    pub fn of(command: &mut Command) -> Ran {
        let output = command.output().unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
        let [out, err] = [output.stdout, output.stderr].map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
        Ran { status: output.status.code(), out, err }
    }

    #[track_caller]
    pub fn exits(self, status: i32) -> Ran {
        assert_eq!(self.status, Some(status), "\n{}{}", self.out, self.err);
        self
    }

    /// Standard output has these pieces, in this order.
    #[track_caller]
    pub fn says(self, pieces: &[&str]) -> Ran {
        assert_in_order(&self.out, pieces);
        self
    }

    /// Standard error has these pieces, in this order.
    #[track_caller]
    pub fn complains(self, pieces: &[&str]) -> Ran {
        assert_in_order(&self.err, pieces);
        self
    }

    #[track_caller]
    pub fn never_says(self, piece: &str) -> Ran {
        assert!(!self.out.contains(piece) && !self.err.contains(piece), "{piece:?} is in:\n{}{}", self.out, self.err);
        self
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.out).unwrap_or_else(|error| panic!("{error}:\n{}{}", self.out, self.err))
    }
}

#[track_caller]
pub fn assert_in_order(text: &str, pieces: &[&str]) {
    let mut rest = text;
    for piece in pieces {
        let Some((_, after)) = rest.split_once(piece) else { panic!("{piece:?} is not in its place in:\n{text}") };
        rest = after;
    }
}

#[track_caller]
pub fn items(array: &Value) -> &[Value] {
    array.as_array().unwrap_or_else(|| panic!("{array} is not an array"))
}

/// One text field of each object in an array.
#[track_caller]
pub fn each<'a>(array: &'a Value, field: &str) -> Vec<&'a str> {
    items(array).iter().map(|item| item[field].as_str().unwrap()).collect()
}

/// The first object in an array with this value in a field.
#[track_caller]
pub fn find<'a>(array: &'a Value, field: &str, value: &str) -> &'a Value {
    items(array).iter().find(|item| item[field] == value).unwrap_or_else(|| panic!("no {field} {value} in {array}"))
}

/// MIPS assembly for a library of functions `f0`, `f1` and so on, each of which undoes its frame by adding.
pub fn unsafe_functions(numbers: impl IntoIterator<Item = usize>) -> String {
    let body = "addiu $sp, $sp, -16\nsw $a0, 0($sp)\naddiu $sp, $sp, 16\njr $ra";
    numbers.into_iter().map(|n| format!(".globl f{n}\n.type f{n}, @function\nf{n}:\n{body}\n")).collect()
}

/// MIPS assembly for a safe function that reads a string.
pub const LENGTH: &str = "\
.globl length
.type length, @function
# Counts up to the first zero.
length: li $v0, -1
1: lb $t0, 0($a0)
addiu $a0, $a0, 1 # one step
addiu $v0, $v0, 1
bnez $t0, 1b
jr $ra
";
