//! Each rule of the model, by a program that is stale and one that is not.

use crate::support::{assembled, exact, fed, mips, risc};
use aliasproof_load::{Image, Region};
use aliasproof_machine::{End, RunOptions};

const CLEAN: End = End::Exit(0);
const STALE: End = End::StaleLoad;

fn check(build: impl Fn(&str) -> Image, rows: &[(&str, End)]) {
    for (code, end) in rows {
        assert_eq!(&exact(&build(code)).end, end, "{code}");
    }
}

/// The word at `x` is stored through `t0`, and after `code` it is loaded through `t1`.
fn reloaded(code: &str) -> Image {
    risc(&format!("li t0 x; sw zero 0(t0); {code}; lw v0 0(t1); jr ra"))
}

#[test]
fn no_algebra_holds() {
    check(
        reloaded,
        &[
            ("move t1 t0", CLEAN),
            ("li t1 x", CLEAN),
            ("addiu t1 t0 0", STALE),
            ("addiu t1 t0 4; addiu t1 t1 -4", STALE),
            ("addiu t1 t0 4; sw zero 0(t1); addiu t1 t0 4", CLEAN),
            ("addiu t1 t0 4; sw zero 0(t1); addiu t1 t0 2; addiu t1 t1 2", STALE),
            ("sw zero 4(t0); addiu t1 t0 4", STALE),
        ],
    );
    check(
        |code| mips(&format!("la $t0,x; li $t2,4; addiu $t1,$t0,4; sw $0,0($t1); {code}; lw $v0,0($t1)")),
        &[
            ("addu $t1,$t0,$t2", CLEAN),
            ("addu $t1,$t2,$t0", STALE),
            ("mthi $t1; mfhi $t1; mtc1 $t1,$f2; mfc1 $t1,$f2; movn $t1,$t1,$t2", CLEAN),
            ("li $t2,1; mult $t1,$t2; mflo $t1", STALE),
            ("li $t2,1; mult $t1,$t2; mflo $t3; sw $0,0($t3); mult $t1,$t2; mflo $t1", CLEAN),
            ("mtc1 $t1,$f2; neg.s $f2,$f2; neg.s $f2,$f2; mfc1 $t1,$f2", STALE),
        ],
    );
}

#[test]
fn every_register_starts_as_a_calculation_of_its_own() {
    check(
        |code| mips(&format!("la $t0,x; addu $t1,$t0,$s0; sw $0,0($t1); {code}; lw $v0,0($t1)")),
        &[("addu $t1,$t0,$s0", CLEAN), ("addu $t1,$t0,$s1", STALE), ("addiu $t1,$t0,0", STALE)],
    );
}

#[test]
fn only_a_whole_word_is_a_copy() {
    check(
        reloaded,
        &[
            ("sw t0 -4(sp); lw t1 -4(sp)", CLEAN),
            ("sw t0 -4(sp); lbu t2 -4(sp); lw t1 -4(sp)", CLEAN),
            ("li t2 p; lw t1 0(t2); p: .word x", CLEAN),
            ("li t2 p; lbu t3 0(t2); sb t3 0(t2); lw t1 0(t2); p: .word x", STALE),
        ],
    );
    check(
        |code| mips(&format!("la $t0,x; sw $0,0($t0); mtc1 $t0,$f0; mthc1 $t0,$f0; {code}; lw $v0,0($t1)")),
        &[
            ("sdc1 $f0,-8($sp); lw $t1,-8($sp)", CLEAN),
            ("sdc1 $f0,-8($sp); ldc1 $f2,-8($sp); mfc1 $t1,$f2", CLEAN),
            ("sdc1 $f0,-8($sp); lw $t1,-4($sp)", STALE),
            ("usw $t0,-7($sp); ulw $t1,-7($sp)", STALE),
            ("sw $0,-4($sp); ll $t1,-4($sp); sc $t0,-4($sp); lw $t1,-4($sp)", CLEAN),
        ],
    );
}

#[test]
fn a_narrow_load_is_an_operation_on_what_was_stored() {
    let first = "li $t2,4; sb $t2,-1($sp); lbu $t3,-1($sp); addu $t1,$t0,$t3; sw $0,0($t1)";
    check(
        |code| mips(&format!("la $t0,x; {first}; {code}; addu $t1,$t0,$t3; lw $v0,0($t1)")),
        &[
            ("lbu $t3,-1($sp)", CLEAN),
            ("sb $t2,-9($sp); lbu $t3,-9($sp)", CLEAN),
            ("lb $t3,-1($sp)", STALE),
            ("move $t3,$t2", STALE),
            ("addiu $t2,$t2,0; sb $t2,-1($sp); lbu $t3,-1($sp)", STALE),
        ],
    );
}

#[test]
fn each_byte_has_its_own_owner() {
    check(
        |code| risc(&format!("li t0 x; addiu t1 t0 0; {code}; jr ra")),
        &[
            ("lw v0 0(t0); lw v0 0(t0)", CLEAN),
            ("lw v0 0(t0); lw v0 0(t1)", STALE),
            ("lw v0 0(t0); sw v0 0(t1); lw v0 0(t1)", CLEAN),
            ("lb v0 0(t0); lb v0 1(t1); lh v0 2(t0)", CLEAN),
            ("lb v0 3(t0); lw v0 0(t0)", STALE),
            ("lb v0 0(t0); lw v0 0(t0); lb v0 1(t0)", STALE),
            ("sw v0 0(t0); sb v0 3(t0); lh v0 0(t0); lb v0 3(t0)", CLEAN),
            ("sw v0 0(t0); sb v0 3(t0); lw v0 0(t0)", STALE),
        ],
    );
}

#[test]
fn a_rising_stack_pointer_frees_exactly_the_bytes_that_it_passes() {
    check(
        |code| risc(&format!("move t0 sp; addiu sp sp -5000; addiu t1 t0 0; {code}; jr ra")),
        &[
            ("sw v0 -8(t0); lw v0 -8(t1)", STALE),
            ("sw v0 -8(t0); sw v0 -3000(t0); move sp t0; lw v0 -8(t1); lw v0 -3000(t1)", CLEAN),
            ("sw v0 0(t0); move sp t0; lw v0 0(t1)", STALE),
            ("sw v0 -5004(t0); move sp t0; lw v0 -5004(t1)", STALE),
            ("sw v0 -8(t0); addiu sp t0 -6; lh v0 -8(t1)", CLEAN),
            ("sw v0 -8(t0); addiu sp t0 -6; lh v0 -6(t1)", STALE),
            ("sw v0 -3000(t0); move sp t0; sw v0 -3000(t0); lw v0 -3000(t1)", STALE),
            ("sw v0 -3000(t0); move sp t0; addiu sp sp -5000; sw v0 -3000(t0); move sp t0; lw v0 -3000(t1)", CLEAN),
            ("sw t0 -8(t0); sw v0 -12(t0); lw sp -8(t0); lw v0 -12(t1)", CLEAN),
            ("li t2 x; sw v0 4(t2); move sp t2; move sp t0; addiu t2 t2 4; lw v0 0(t2)", STALE),
        ],
    );
}

#[test]
fn system_calls_are_outside_the_model() {
    let call = |number, file| format!("li $v0,{number}; li $a0,{file}; addiu $a1,$s0,0; li $a2,3; syscall");
    let start = format!("la $s0,x; li $t0,0x2e2e2e2e; sw $t0,0($s0); {}; {}", call(4003, 0), call(4004, 1));
    for (last, end) in [("lbu $t0,2($s0)", CLEAN), ("lbu $t0,3($s0)", STALE)] {
        let (run, output) = fed(&mips(&format!("{start}; {last}")), &RunOptions::default(), b"abcdef");
        assert_eq!((run.end, output.as_slice()), (end, &b"abc"[..]));
    }
}

#[test]
fn declared_regions_do_not_alias() {
    let end = |code: &str, range, device| {
        let regions = vec![Region { name: "region".to_owned(), range, device }];
        fed(&reloaded(code), &RunOptions { regions, ..RunOptions::default() }, b"").0.end
    };
    assert_eq!(end("addiu t1 t0 0", 0x1000_0000..0x1000_0004, false), CLEAN);
    assert_eq!(end("addiu t1 t0 0", 0x1000_0000..0x1000_0003, false), STALE);
    let through_region = "li t2 0xc0000000; sw t0 0(t2); addiu t2 t2 0; lw t1 0(t2)";
    assert_eq!(end(through_region, 0xc000_0000..0xc000_0004, false), CLEAN);
    assert_eq!(end(through_region, 0xc000_0000..0xc000_0004, true), STALE, "a device gives no copy");
}

#[test]
fn unwritten_stack_bytes_stop_a_run_on_request() {
    let options = RunOptions { stop_at_unwritten: true, ..RunOptions::default() };
    for (code, stops) in [
        ("lw v0 0(t0); li t1 x; lw v0 0(t1); sw v0 0(sp); lw v0 0(sp)", false),
        ("lw v0 0(sp)", true),
        ("sh v0 0(sp); lw v0 0(sp)", true),
        ("sw v0 0(sp); move sp t0; addiu sp sp -8; lw v0 0(sp)", true),
    ] {
        let image = risc(&format!("move t0 sp; addiu sp sp -8; {code}; jr ra"));
        let end = fed(&image, &options, b"").0.end;
        assert_eq!((matches!(end, End::UnwrittenLoad { .. }), end == CLEAN), (stops, !stops), "{code}");
        assert_eq!(exact(&image).end, CLEAN, "{code}");
    }
}

#[test]
fn the_other_isas_have_their_own_copies() {
    let riscv = |code: &str| {
        let code = format!("la t0,x; sw x0,0(t0); {code}; lw t2,0(t1); li a0,0; li a7,93; ecall");
        assembled("riscv64-unknown-elf-gcc", &["-march=rv32imac", "-mabi=ilp32", "-Wl,--no-relax"], &code)
    };
    check(
        riscv,
        &[
            ("addi t1,t0,0", CLEAN),
            ("ori t1,t0,0", STALE),
            ("sw t0,-7(sp); lw t1,-7(sp)", CLEAN),
            ("amoswap.w x0,t0,(sp); lw t1,0(sp)", CLEAN),
            ("sw x0,0(sp); amoadd.w x0,t0,(sp); lw t1,0(sp)", STALE),
        ],
    );
    let openrisc = |code: &str| {
        let start = "l.movhi r4,hi(x); l.ori r4,r4,lo(x); l.sw 0(r4),r0";
        assembled(
            "or1k-elf-gcc",
            &[],
            &format!("{start}; {code}; l.lwz r6,0(r5); l.ori r3,r0,0; l.ori r11,r0,93; l.sys 1"),
        )
    };
    check(openrisc, &[("l.ori r5,r4,0", CLEAN), ("l.or r5,r4,r4", CLEAN), ("l.addi r5,r4,0", STALE)]);
}
