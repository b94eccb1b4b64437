//! A repaired program under gdb, and its lines in our own reports.

use crate::support::{Desk, assert_in_order, items, repository};
use std::collections::BTreeSet;

const MIPS: &str = "mips-linux-gnu-gcc -mno-abicalls -fno-pic -G0";
const RV32: &str = "riscv64-unknown-elf-gcc -march=rv32imac -mabi=ilp32 -Wl,--no-relax";

const FRAMES: &str = "";
const SEAL: &str = "--seal";
const SMALL_SEAL: &str = "--seal --optimize size";
const STEPPED_SEAL: &str = "--seal --optimize debugging";

/// A desk with `lines.c` built as `a.elf`, and repaired as `b.elf`.
fn repaired(compiler: &str, wish: &str) -> Desk {
    let desk = Desk::with("lines.c", std::fs::read(repository("tests/programs/linux/lines.c")).unwrap());
    let runtime = format!("-I'{0}/include' '{0}/rt.c'", repository("corpus/rt").display());
    // With the whole runtime, it is large enough for a small seal to have an interpreter.
    let trimmed = if wish == SMALL_SEAL { "" } else { ",--gc-sections" };
    let flags = format!("-w -static -nostdlib -ffreestanding -ffunction-sections -Wl,-e,_start{trimmed}");
    let (define, method) = if wish == FRAMES { ("", "frames") } else { ("-DSEALED", "seal") };
    desk.tool(&format!("{compiler} {flags} {define} lines.c {runtime} -o a.elf"));
    assert_eq!(desk.run(&format!("fix a.elf -o b.elf --format json {wish}")).exits(0).json()["method"], method);
    assert_eq!(desk.tool("readelf -sW b.elf").contains("aliasproof.interpret"), wish == SMALL_SEAL);
    desk
}

fn debug(desk: &Desk, qemu: &str, commands: &[&str]) -> String {
    let commands: String = commands.iter().map(|command| format!(" -ex '{command}'")).collect();
    desk.tool(&format!(
        "timeout 60 {qemu} -g socket b.elf &
         for try in $(seq 600); do [ -S socket ] || sleep 0.05; done
         timeout 60 gdb-multiarch -nx -batch -ex 'target remote socket' {commands} b.elf 2>&1"
    ))
}

#[test]
fn breakpoints_backtraces_and_variables_work() {
    for (compiler, qemu) in [
        (format!("{MIPS} -O0 -g"), "qemu-mips"),
        (format!("{MIPS} -O2 -gdwarf-4 -gz"), "qemu-mips"),
        (format!("{RV32} -O2 -g3"), "qemu-riscv32"),
        ("clang --target=riscv32 -march=rv32im -mno-relax -fuse-ld=lld -O0 -g".to_owned(), "qemu-riscv32"),
    ] {
        for wish in [FRAMES, SEAL, SMALL_SEAL] {
            eprintln!("{compiler} {wish}");
            let commands = ["break lines.c:11", "continue", "backtrace", "print local", "up", "print kept"];
            let commands = [&commands[..], &["continue", "backtrace", "continue"]].concat();
            let said = debug(&repaired(&compiler, wish), qemu, &commands);
            let first = [
                "file lines.c, line 11.",
                "#0  inner (",
                "lines.c:11",
                "#1 ",
                "outer (",
                "lines.c:16",
                "#2 ",
                "main ()",
            ];
            let second = ["#0  inner (", "#1 ", "outer (", "lines.c:17", "#2 ", "lines.c:21", "exited normally"];
            assert_in_order(&said, &[&first[..], &["$1 = 6\n", "$2 = 102\n"], &second].concat());
        }
    }
}

#[test]
fn a_debugger_steps_over_calls_into_them_and_out_of_them() {
    for (compiler, qemu) in [(MIPS, "qemu-mips"), (RV32, "qemu-riscv32")] {
        for wish in [FRAMES, STEPPED_SEAL] {
            let commands = ["break outer", "continue", "next", "next", "print first", "step", "finish", "continue"];
            let said = debug(&repaired(&format!("{compiler} -O0 -g"), wish), qemu, &commands);
            let steps = ["\n15\t", "\n16\t", "\n17\t", "$1 = 7\n", "inner (count=7, step=5)", "returned is $2 = 36"];
            assert_in_order(&said, &steps);
        }
    }
}

#[test]
fn our_own_reports_give_the_lines_of_the_original() {
    for wish in [FRAMES, SEAL] {
        let desk = repaired(&format!("{MIPS} -O2 -g"), wish);
        let lines = |file: &str| {
            let listing = desk.shell(&format!("aliasproof annotate {file} --function outer --format json")).json();
            let rows = items(&listing["functions"][0]["instructions"]);
            rows.iter().filter_map(|row| row["source"]["line"].as_u64()).collect::<BTreeSet<_>>()
        };
        assert!(lines("a.elf").contains(&16));
        assert_eq!(lines("b.elf"), lines("a.elf"), "{wish}");
    }
}

#[test]
fn damaged_debugging_information_does_not_stop_a_repair() {
    let desk = repaired(&format!("{MIPS} -O2 -g"), FRAMES);
    let sections = desk.tool("mips-linux-gnu-objdump -h a.elf | awk '/\\.debug_/ { print $6, $3 }'");
    let (whole, mut seed) = (desk.bytes("a.elf"), 1usize);
    for line in sections.lines() {
        let [start, size] = [0, 1].map(|field| usize::from_str_radix(line.split(' ').nth(field).unwrap(), 16).unwrap());
        for _ in 0..25 {
            seed = seed.wrapping_mul(1_103_515_245).wrapping_add(12_345) & 0x7fff_ffff;
            let mut bytes = whole.clone();
            bytes[start + (seed >> 8) % size.min(200)] = [0, 0xff, 0x80, (seed >> 20) as u8][seed >> 16 & 3];
            desk.write("damaged.elf", bytes);
            desk.run("fix damaged.elf -o b.elf").exits(0);
        }
    }
}
