//! `run`.

use crate::support::Desk;
use serde_json::{Value, json};

fn report(desk: &Desk) -> Value {
    serde_json::from_str(&desk.read("report.json")).unwrap()
}

#[test]
fn a_certified_program_runs_alike_under_every_memory() {
    let desk = Desk::new();
    for memory in ["exact", "wild", "wild --extra-bits 3 --seed 5", "plain"] {
        let ran = desk.run(&format!("run countdown.risc --report report.json --memory {memory}")).exits(0);
        assert_eq!((&*ran.out, &*ran.err), ("3 2 1 go\n", ""));
        let report = report(&desk);
        assert_eq!(json!([report["schema"], report["end"], report["exit_code"]]), json!([1, "exit", 0]));
    }
}

#[test]
fn a_stale_load_is_shown_with_its_owner_its_calculations_and_the_call_stack() {
    let desk = Desk::new();
    let ran = desk.run("run frames.risc --report report.json").exits(125);
    assert_eq!(ran.out, "o");
    let report = report(&desk);
    assert_eq!(json!([report["end"], report["exit_code"], report["steps"]]), json!(["stale-load", null, 15]));
    let [load, owner] = ["calculation", "owner_calculation"].map(|field| report["stale_load"][field].as_str().unwrap());
    assert_ne!(load, owner);
    ran.complains(&[
        "error[stale-load]",
        "--> frames.risc:10",
        "lw a0 0(sp)",
        load,
        "::: frames.risc:7",
        "sw t0 0(sp)",
        owner,
        "Next, mend the source. `aliasproof fix frames.risc --diff`",
    ]);

    desk.build_greet();
    desk.run("run greet.elf").exits(125).complains(&["--> greet.c:", "print+", "called from", "greet.c:", "__start+"]);
}

#[test]
fn wild_memory_runs_on_and_goes_wrong() {
    let desk = Desk::new();
    assert_eq!(desk.run("run frames.risc --memory plain").exits(0).out, "ok\n");
    let wild = desk.run("run frames.risc --memory wild --max-steps 1000").complains(&["stale load"]);
    assert!(wild.out.len() > 1 && !wild.out.starts_with("ok"), "{wild:?}");
    desk.run("run frames.risc --extra-bits 4").exits(126).complains(&["--memory wild"]);
}

#[test]
fn a_fault_and_a_limit_are_126() {
    let desk = Desk::with("null.risc", "main:\nli t0 0x70000001\nlw t0 0(t0)\njr ra\n");
    desk.run("run null.risc --report report.json").exits(126).complains(&["error[fault]", "0x70000001", "null.risc:3"]);
    assert_eq!(report(&desk)["end"], "fault");
    desk.run("run countdown.risc --max-steps 5 --report report.json").exits(126).complains(&["error[limit]"]);
    assert_eq!(json!([report(&desk)["end"], report(&desk)["steps"]]), json!(["limit", 5]));
}

#[test]
fn a_program_gets_its_arguments_and_input_and_gives_its_status() {
    let main = r#"int main(int count, char **words) { printf("%s %c\n", words[2], getchar()); return 40 + count; }"#;
    let desk = Desk::with("echo.c", format!("#include <stdio.h>\n{main}"));
    desk.tool("mips-linux-gnu-gcc -static echo.c -o echo.elf");
    assert_eq!(desk.shell("echo x | aliasproof run echo.elf --memory plain -- one --two").exits(43).out, "--two x\n");
}

#[test]
fn gnu_source_runs_from_start_or_main() {
    let desk = Desk::with("start.s", ".globl _start\n_start: lw a0, x\nli a7, 93\necall\n.data\nx: .word 7\n");
    desk.write("main.s", "main: addiu $v0, $a0, 40\njr $ra\n");
    desk.write("neither.s", "f: ret\n");
    desk.run("run start.s").exits(7);
    desk.run("run main.s -- one").exits(42);
    desk.run("run neither.s").exits(126).complains(&["define `_start` or `main`"]);
}

#[test]
fn initial_data_is_found_wherever_it_is_stored() {
    let copy = "lw t1, stored\nsw t1, v, t2\nmv a0, t1\nli a7, 93\necall";
    let desk = Desk::with("p.s", format!(".globl _start\n_start: {copy}\n.data\nv: .word 7\n"));
    for at in ["0x20000100", "0x20008000", "0x10000000"] {
        let data = format!(".data 0x80000000 : AT({at}) {{ *(.data) }} stored = LOADADDR(.data);");
        desk.write("p.ld", format!("SECTIONS {{ .text 0x20000000 : {{ *(.text) }} {data} }}"));
        desk.tool("riscv64-unknown-elf-gcc -march=rv32i -mabi=ilp32 -mno-relax -nostdlib -T p.ld p.s -o p.elf");
        desk.run("run p.elf").exits(7);
    }
}

#[test]
fn a_run_keeps_to_its_limit_on_memory() {
    let fill = "li a0, 0\nli a7, 214\necall\nmv s0, a0\nlui t0, 0x70000\nadd a0, a0, t0\necall\n1: sb a0, 0(s0)\naddi s0, s0, 16\nj 1b";
    let desk = Desk::with("fill.s", format!("_start: {fill}\n"));
    let peak = "import os, resource; os.system('aliasproof run fill.s'); print(resource.getrusage(-1).ru_maxrss)";
    let ran = desk.shell(&format!("python3 -c \"{peak}\"")).complains(&["error[limit]", "1024 MiB"]);
    assert!((800 << 10..1 << 20).contains(&ran.out.trim().parse::<u32>().unwrap()), "{} KiB", ran.out);
}

#[test]
fn firmware_is_pointed_to_its_board() {
    let desk = Desk::with("boot.s", "_start: csrw mscratch, a0\nli t0, 0x100000\nli t1, 0x33333\nsw t1, 0(t0)\n");
    desk.run("run boot.s").exits(126).complains(&["privileged", "--board virt"]);
    desk.run("run boot.s --board virt").exits(3);
}

#[test]
fn a_long_path_of_a_source_that_is_elsewhere_is_shortened() {
    let desk = Desk::new();
    let options = "-O2 -g -static -nostdlib -mno-abicalls -fno-pic -fdebug-prefix-map=$PWD=/built/far/from/this/place";
    desk.tool(&format!("mips-linux-gnu-gcc {options} greet.c -o greet.elf"));
    desk.run("run greet.elf")
        .exits(125)
        .complains(&["--> .../this/place/greet.c:", "`aliasproof fix greet.elf -o OUT`"]);
}
