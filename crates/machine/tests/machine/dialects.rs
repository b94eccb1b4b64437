//! Programs for the teaching simulators. Debian has SPIM to compare with, but neither MARS nor RARS.

use crate::support::{fed, project, with};
use aliasproof_load::{Dialect, Error, Image, LoadOptions, load_bytes};
use aliasproof_machine::{End, Fault, Memory};
use std::fs::File;
use std::process::Command;

fn read(dialect: Dialect, text: &str) -> Result<Image, Error> {
    load_bytes("a.asm", text.replace("; ", "\n"), &LoadOptions { dialect: Some(dialect), ..LoadOptions::default() })
}

fn outcome(dialect: Dialect, memory: Memory, text: &str, input: &str) -> (End, String) {
    let (run, output) = fed(&read(dialect, text).unwrap(), &with(memory), input.as_bytes());
    (run.end, String::from_utf8(output).unwrap())
}

#[test]
fn a_course_program_agrees_with_spim() {
    let (source, input) = (project("crates/machine/tests/programs/course.s"), "-42\nsome text\n");
    let typed = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&typed, input).unwrap();
    let theirs = Command::new("spim").arg("-file").arg(&source).stdin(File::open(&typed).unwrap()).output();
    let theirs = String::from_utf8(theirs.expect("scripts/test installs spim").stdout).unwrap();
    let printed = theirs.split_once("exceptions.s\n").unwrap().1.to_owned();
    let text = std::fs::read_to_string(source).unwrap();
    assert_eq!(outcome(Dialect::Spim, Memory::Plain, &text, input), (End::Exit(0), printed));
}

#[test]
fn mars_has_macros_and_more_calls_and_ends_at_the_bottom() {
    let text = r#".eqv LIMIT 3; .eqv COUNTER $t2
        .macro say (%text); .data; words: .asciiz %text; .text; la $a0, words; li $v0, 4; syscall; .end_macro
        .macro call %number, %value; add $a0, $zero, %value; li $v0, %number; syscall; .end_macro
        .data; list: .word 1, 2,; 3; half: .float .5; big: .double 1e10
        .text; say("go "); again: call(1, COUNTER); addi COUNTER, COUNTER, 1; blt COUNTER, LIMIT, again; say(" ")
        lw $t0, list+8; subi $t0, $t0, 4; call(34, $t0); call(36, -1)
        li $a1, 42; call(40, 0); call(41, 0); li $v0, 1; syscall
        l.s $f12, half; call(2, 0); l.d $f12, big; call(3, 0)"#;
    // The first number of Java's `new Random(42)` is well known.
    let printed = ["go 012 0xffffffff", "4294967295", "-1170105035", "0.5", "1.0E10"].concat();
    assert_eq!(outcome(Dialect::Mars, Memory::Plain, text, ""), (End::Exit(0), printed));
}

#[test]
fn rars_has_its_own_pseudo_instructions_and_calls() {
    let text = r#".data; x: .word 5; text: .string "is "; y: .float 2.5
        .text; twice: add a0, a0, a0; ret
        .globl main; main: li a7, 5; ecall; call twice; sw a0, x, t0; la a0, text; li a7, 4; ecall
        lui t0, %hi(x); lw a0, %lo(x)(t0); li t1, 0x12800; bgt a0, t1, main; li a7, 1; ecall
        flw fa0, y, t0; fneg.s fa0, fa0; li a7, 2; ecall; fcvt.w.s a0, fa0, rtz; frflags t0; li a7, 93; ecall"#;
    assert_eq!(outcome(Dialect::Rars, Memory::Plain, text, " 21\n"), (End::Exit(254), "is 42-2.5".to_owned()));
    assert_eq!(outcome(Dialect::Rars, Memory::Plain, text, "x\n").0, End::Fault(Fault::NoNumber));
}

#[test]
fn each_simulators_expansion_decides_the_calculation() {
    let text = ".data; x: .word 0; .text; main: la $t0, x; sw $t0, ($t0); lw $t1, x; li $v0, 10; syscall";
    let ends = [Dialect::Spim, Dialect::Mars].map(|dialect| outcome(dialect, Memory::Exact, text, "").0);
    assert_eq!(ends, [End::Exit(0), End::StaleLoad]);
}

/// The right sides were written from the tables of pseudo-instructions that MARS and RARS publish.
#[test]
fn a_pseudo_instruction_is_what_its_simulator_makes_of_it() {
    let mars = [
        ("div $8,$9,4", "addi $1,$0,4; div $9,$1; mflo $8"),
        ("addi $8,$9,40000", "lui $1,0; ori $1,$1,40000; add $8,$9,$1"),
        ("andi $8,$9,-4", "lui $1,0xffff; ori $1,$1,0xfffc; and $8,$9,$1"),
        ("sub $8,$9,4", "addi $1,$0,4; sub $8,$9,$1"),
        ("la $8,($9)", "addi $8,$9,0"),
        ("la $8,-4($9)", "lui $1,0xffff; ori $1,$1,0xfffc; add $8,$9,$1"),
        ("lw $8,40000($9)", "ori $1,$0,40000; addu $1,$1,$9; lw $8,0($1)"),
        ("ld $8,($10)", "lw $8,0($10); lw $9,4($10)"),
        ("sd $8,0($10)", "sw $8,0($10); lui $1,0; addu $1,$1,$10; sw $9,4($1)"),
        ("ulw $8,1($9)", "lui $1,0; addu $1,$1,$9; lwl $8,4($1); lwr $8,1($9)"),
        ("ulhu $8,($9)", "lbu $8,1($9); lbu $1,0($9); sll $8,$8,8; or $8,$8,$1"),
        ("ble $8,5,top", "addi $1,$8,-1; slti $1,$1,5; bne $1,$0,top"),
        ("bgt $8,0x10000,top", "lui $1,1; ori $1,$1,1; slt $1,$8,$1; beq $1,$0,top"),
    ];
    let rars = [
        ("lw t0,0x10010004", "lui t0,0x10010; lw t0,4(t0)"),
        ("sb t0,0x10010004,t1", "lui t1,0x10010; sb t0,4(t1)"),
        ("call top", "auipc ra,0; jalr ra,0(ra)"),
        ("csrw t0,fcsr; fssr t1", "csrrw zero,fcsr,t0; csrrw zero,fcsr,t1"),
        ("sext.b t0,t1; zext.h t0,t1", "slli t0,t1,24; srai t0,t0,24; slli t0,t1,16; srli t0,t0,16"),
        ("rdtimeh t0", "csrrs t0,timeh,zero"),
    ];
    for (dialect, cases) in [(Dialect::Mars, &mars[..]), (Dialect::Rars, &rars)] {
        let code = |text: &str| read(dialect, &format!("top: {text}")).unwrap().bytes_from(0x40_0000).to_vec();
        cases.iter().for_each(|(pseudo, plain)| assert_eq!(code(pseudo), code(plain), "{pseudo}"));
    }
}

#[test]
fn a_mistake_is_named_with_its_line() {
    for (text, expected) in [
        ("nop; frob $t0", "a.asm:2: `frob` is no instruction"),
        ("j nowhere", "a.asm:1: the label `nowhere` is not defined"),
        ("lw $t0, nowhere+4", "a.asm:1: the label `nowhere` is not defined"),
        ("add $t0, $t1, $q7", "a.asm:1: `$q7` is no register"),
        ("sll $t0, $t0, 32", "a.asm:1: `sll` does not take these operands"),
        ("li $t0, 0x100000000", "a.asm:1: `0x100000000` is no number of 32 bits"),
        ("a: nop; a: nop", "a.asm:2: the label `a` is defined twice"),
        (".data; add $t0, $t0, $t0", "a.asm:2: `add` stands among the data"),
        (".data; .asciiz \"open", "a.asm:2: the closing \" is missing"),
        (".data; .asciiz \u{201c}curly\u{201d}", "a.asm:2: the character '\u{201c}' (U+201C) cannot stand here"),
        (".data; .space 0x7fffffff", "a.asm:2: the segment grows past the limit"),
        (".ktext 0x80000180", "a.asm:1: `.ktext` is for exception handlers"),
        (".macro m; nop", "a.asm:1: this macro has no `.end_macro`"),
        (".macro m; m; .end_macro; m", "a.asm:4: macros and included files lie more than 32 deep"),
        (".include \"no such file\"", "a.asm:1: no such file: "),
    ] {
        let message = read(Dialect::Mars, text).unwrap_err().to_string();
        assert!(message.starts_with(expected), "{message}");
    }
    let unasked = load_bytes("a.s", "main: li $v0, 10\nsyscall", &LoadOptions::default()).unwrap_err();
    assert!(unasked.to_string().ends_with("give --dialect spim or --dialect mars"), "{unasked}");
}
