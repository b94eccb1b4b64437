//! `run --gdb`, with gdb itself.

use crate::support::{ALIASPROOF, Desk, Ran};
use std::io::{BufRead, BufReader};
use std::process::Stdio;

const PROGRAM: &str = "\
int cells[2], *volatile first = cells;
__attribute__((noipa)) int get(int *after) {
    return after[-1];
}
int main(void) {
    *first = 7;
    return get(first + 1);
}
";

const COMPILERS: [&str; 3] = [
    "mips-linux-gnu-gcc -mno-abicalls -fno-pic",
    "mipsel-linux-gnu-gcc -mno-abicalls -fno-pic",
    "riscv64-unknown-elf-gcc -march=rv32imafdc -mabi=ilp32d -Wl,--no-relax",
];

fn built(compiler: &str) -> Desk {
    let desk = Desk::with("p.c", PROGRAM);
    let exit = if compiler.starts_with("mips") {
        "jal main; move $a0,$v0; li $v0,4001; syscall"
    } else {
        "call main; li a7,93; ecall"
    };
    desk.write("start.s", format!(".globl _start\n_start: {exit}\n"));
    desk.tool(&format!("{compiler} -O1 -g -static -nostdlib -e _start start.s p.c -o p.elf"));
    desk
}

/// What gdb says, and the status of the run.
fn debug(desk: &Desk, options: &str, commands: &[&str]) -> (Ran, Option<i32>) {
    let mut run = desk.command(ALIASPROOF);
    let mut run =
        run.args(format!("run p.elf --gdb 0 {options}").split_whitespace()).stderr(Stdio::piped()).spawn().unwrap();
    let (mut said, mut line) = (BufReader::new(run.stderr.take().unwrap()), String::new());
    said.read_line(&mut line).unwrap();
    let connect = line.split('`').nth(1).filter(|command| command.starts_with("target remote 127.0.0.1:")).unwrap();
    desk.write("commands", format!("set debuginfod enabled off\n{connect}\n{}\n", commands.join("\n")));
    let gdb = desk.shell("timeout 60 gdb-multiarch -nx -batch -x commands p.elf 2>&1");
    if gdb.status != Some(0) {
        run.kill().unwrap();
    }
    (gdb, run.wait().unwrap().code())
}

#[test]
fn gdb_stops_at_a_stale_load_and_sees_calculations_and_owners() {
    for compiler in COMPILERS {
        let commands = [
            "break get",
            "continue",
            "backtrace",
            "monitor calculation a0",
            "monitor owner cells",
            "continue",
            "continue",
        ];
        let (gdb, status) = debug(&built(compiler), "", &commands);
        gdb.exits(0).says(&[
            "Breakpoint 1, get",
            "p.c:3",
            "#1",
            "main",
            " + 4",
            "is owned by",
            "p.c:6",
            "stale load",
            "SIGBUS",
        ]);
        assert_eq!(status, Some(125));
    }
}

#[test]
fn gdb_steps_watches_and_changes_registers_and_memory() {
    for compiler in COMPILERS {
        let commands = [
            "watch cells[0]",
            "continue",
            "delete",
            "tbreak get",
            "continue",
            "set var cells[1] = 9",
            "set $a0 = $a0 + 4",
        ];
        let (gdb, status) =
            debug(&built(compiler), "--memory plain", &[&commands[..], &["stepi", "continue"]].concat());
        gdb.exits(0).says(&["New value = 7", "get (", "exited with code 011"]);
        assert_eq!(status, Some(9));
    }
}

#[test]
fn a_run_goes_on_when_gdb_detaches_and_ends_when_it_kills() {
    let desk = built(COMPILERS[2]);
    assert_eq!(debug(&desk, "--memory plain", &["stepi", "detach"]).1, Some(7));
    assert_eq!(debug(&desk, "--memory plain", &["stepi", "kill"]).1, Some(126));
}
