//! The `virt` board, against qemu-system.

use crate::support::{MEMORIES, WILD, fed, project, succeed, with};
use aliasproof_isa::Reg;
use aliasproof_load::{Board, Image, LoadOptions, load};
use aliasproof_machine::{End, Fault, Machine, Memory, RunOptions};
use std::path::Path;
use std::process::{Command, Stdio};

const BARE: [&str; 4] = ["-march=rv32imafc", "-mabi=ilp32", "-nostdlib", "-Wl,-Ttext=0x80000000,--no-relax"];

fn on_board(path: &Path) -> Image {
    load(&[path], &LoadOptions { board: Some(Board::Virt), ..LoadOptions::default() }).unwrap()
}

fn compile(options: &[&str], source: &Path, program: &Path) {
    succeed(Command::new("riscv64-unknown-elf-gcc").args(options).arg(source).arg("-o").arg(program));
}

/// A program that passes at its end. `s0` points to the serial port.
fn firmware(code: &str) -> Image {
    let folder = tempfile::tempdir().unwrap();
    let (source, program) = (folder.path().join("test.s"), folder.path().join("test"));
    let pass = "li t0,0x100000; li t1,0x5555; sw t1,0(t0)";
    std::fs::write(&source, format!(".option norvc\n.globl _start\n_start: li s0,0x10000000; {code}; {pass}\n"))
        .unwrap();
    compile(&BARE, &source, &program);
    on_board(&program)
}

fn assert_agrees(program: &Path, memories: &[Memory]) {
    let options = "60 qemu-system-riscv32 -M virt -bios none -nic none -display none -monitor none -icount shift=0 \
        -chardev stdio,id=both,mux=on -serial chardev:both -semihosting-config enable=on,chardev=both -kernel";
    let theirs = Command::new("timeout").args(options.split(' ')).arg(program).stdin(Stdio::null()).output().unwrap();
    assert!(!theirs.stdout.is_empty(), "{program:?}: {}", String::from_utf8_lossy(&theirs.stderr));
    let expected = (End::Exit(theirs.status.code().unwrap() as u8), String::from_utf8(theirs.stdout).unwrap());
    for (memory, seed) in memories.iter().flat_map(|memory| [(*memory, 0), (*memory, 5)]) {
        let options = RunOptions { seed, max_steps: Some(100_000_000), ..with(memory) };
        let (run, output) = fed(&on_board(program), &options, b"");
        assert_eq!((run.end, String::from_utf8(output).unwrap()), expected, "{program:?} under {memory:?}");
    }
}

#[test]
fn the_firmware_samples_agree() {
    let folder = tempfile::tempdir().unwrap();
    succeed(Command::new(project("corpus/firmware-samples/build")).arg(folder.path()));
    for name in ["hello-crt0", "hello-own", "timer-direct", "timer-vectored", "tasks"] {
        let ordinary = [Memory::Plain, Memory::Wild { extra_bits: Some(0), seed: 0 }];
        assert_agrees(&folder.path().join(name).with_extension("elf"), &ordinary);
    }
}

#[test]
fn exceptions_and_modes_agree() {
    let folder = tempfile::tempdir().unwrap();
    compile(&BARE, &project("crates/machine/tests/programs/traps.S"), &folder.path().join("traps"));
    assert_agrees(&folder.path().join("traps"), &MEMORIES);
}

#[test]
fn semihosting_agrees() {
    let folder = tempfile::tempdir().unwrap();
    let (source, program) = (folder.path().join("hello.c"), folder.path().join("hello"));
    std::fs::write(&source, "#include <stdio.h>\nint main(void) { puts(\"hello\"); return 7; }\n").unwrap();
    let options = "--specs=picolibc.specs --crt0=hosted --oslib=semihost -march=rv32imac -mabi=ilp32 -O2 \
        -Wl,--defsym=__flash=0x80000000,--defsym=__ram=0x80200000";
    compile(&options.split(' ').collect::<Vec<_>>(), &source, &program);
    assert_agrees(&program, &[Memory::Plain]);
}

#[test]
fn a_timer_interrupts_at_its_instruction_however_the_run_is_stepped() {
    let image = firmware(
        "la t0,1f; csrw mtvec,t0; li t0,0x2004000; li t1,3; sw t1,0(t0); li t0,128; csrw mie,t0; csrsi mstatus,8
        .rept 500; addi s1,s1,1; .endr; 1: rdinstret s2",
    );
    let seen = |seed, stride| {
        let options = RunOptions { seed, ..RunOptions::default() };
        let mut machine = Machine::new(&image, &options);
        while machine.advance(stride).is_none() {}
        [9, 18].map(|reg| machine.register(Reg(reg)).number)
    };
    assert_eq!([seen(0, 1), seen(0, 7), seen(0, u64::MAX)], [[290, 300]; 3]);
    let late: std::collections::BTreeSet<_> = (1..200).map(|seed| seen(seed, u64::MAX)[1]).collect();
    assert!(late.len() > 70 && late.iter().all(|steps| (300..400).contains(steps)), "{late:?}");
}

#[test]
fn a_test_can_raise_an_interrupt_before_any_instruction() {
    let image = firmware("la t0,1f; csrw mtvec,t0; csrwi mie,8; csrsi mstatus,8; nop; nop; 1: csrr s1,mepc");
    let options = RunOptions::default();
    for (raised, taken) in [(2, 6), (6, 6), (7, 7)] {
        let mut machine = Machine::new(&image, &options);
        machine.advance(raised);
        machine.raise_interrupt(3);
        assert_eq!((machine.finish(), machine.register(Reg(9)).number), (End::Exit(0), 0x8000_0000 + 4 * taken));
    }
}

#[test]
fn a_scratch_register_holds_a_copy_and_a_switch_of_stacks_releases_nothing() {
    let stack = "li sp,0x80100000; addi sp,sp,-16; sw ra,0(sp)";
    let away = "li t0,0x80200000; csrw mscratch,t0; csrrw sp,mscratch,sp; csrrw sp,mscratch,sp";
    let end = |load| fed(&firmware(&format!("{stack}; {away}; {load}")), &RunOptions::default(), b"").0.end;
    assert_eq!((end("lw ra,0(sp)"), end("addi t0,sp,4; lw ra,-4(t0)")), (End::Exit(0), End::StaleLoad));
}

#[test]
fn a_frame_that_is_made_in_another_register_is_released() {
    let end = |lower: &str| {
        let code = format!(
            "li sp,0x80100000; addi sp,sp,-8; mv s1,sp; {lower}; mv sp,t0; sw ra,4(sp); mv sp,s1; lw t1,-12(sp)"
        );
        fed(&firmware(&code), &RunOptions::default(), b"").0.end
    };
    let ends = ["addi t0,sp,-16", "li t1,16; sub t0,sp,t1", "li t0,0x800fffe8"].map(end);
    assert_eq!(ends, [End::Exit(0), End::Exit(0), End::Exit(0)]);
    assert_eq!(end("sw ra,-4(sp); li t1,-16; add t0,t1,sp"), End::Exit(0));
    assert_eq!(end("sw ra,-4(sp); addi t0,sp,-8; addi t0,t0,-8"), End::Exit(0));
    // What is in use on the way down may be another stack's top.
    assert_eq!(end("sw ra,-4(sp); li t0,0x800fffe8"), End::StaleLoad);
}

#[test]
fn the_serial_port_echoes() {
    let echo = "1: lbu t0,5(s0); andi t0,t0,1; beqz t0,1b; lbu t0,0(s0); sb t0,0(s0); addi t0,t0,-10; bnez t0,1b";
    let (run, output) = fed(&firmware(echo), &with(WILD), b"echo\nmore");
    assert_eq!((run.end, output.as_slice()), (End::Exit(0), &b"echo\n"[..]));
}

#[test]
fn the_serial_port_interrupts_through_the_controller() {
    let folder = tempfile::tempdir().unwrap();
    compile(&BARE, &project("crates/machine/tests/programs/echo.S"), &folder.path().join("echo"));
    let outcome = |input: &[u8]| {
        let (run, output) = fed(&on_board(&folder.path().join("echo")), &with(Memory::Plain), input);
        (run.end, String::from_utf8(output).unwrap())
    };
    assert_eq!(outcome(b"this\n"), (End::Exit(0), "say: this\n".to_owned()));
    assert_eq!(outcome(b"cut"), (End::Fault(Fault::EndlessWait), "say: cut".to_owned()));
}

#[test]
fn what_would_hang_a_board_ends_the_run() {
    for (code, fault) in [
        ("1: j 1b", Fault::EndlessWait),
        ("wfi", Fault::EndlessWait),
        ("ecall", Fault::EnvironmentCall),
        ("lw t0,0(zero)", Fault::Unmapped(0)),
        ("la t0,1f; csrw mtvec,t0; 1: unimp", Fault::Trap),
        ("la t0,1f; csrw mtvec,t0; 1: nop; sw t0,4(zero)", Fault::EndlessExceptions),
        ("li t0,128; csrw mie,t0; csrsi mstatus,8", Fault::UnhandledInterrupt(7)),
    ] {
        assert_eq!(fed(&firmware(code), &RunOptions::default(), b"").0.end, End::Fault(fault), "{code}");
    }
}
