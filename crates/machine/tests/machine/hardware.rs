//! The options that change what the machine is, or what it lets a program do.

use crate::support::{assembled, exact, fed, mips, risc};
use aliasproof_isa::Clears;
use aliasproof_machine::{End, Fault, RunOptions};

#[test]
fn dead_frames_can_keep_their_owners() {
    let image = risc("move t0 sp; addiu sp sp -8; sw ra 0(sp); move sp t0; lw t1 -8(sp); jr ra");
    let kept = fed(&image, &RunOptions { keep_owners: true, ..RunOptions::default() }, b"").0;
    assert_eq!((exact(&image).end, kept.end), (End::Exit(0), End::StaleLoad));
}

#[test]
fn all_accesses_with_a_clean_base_use_one_calculation() {
    let end = |clears, load: &str| {
        let image = mips(&format!("sw $ra,x; la $t0,x+8; {load}"));
        fed(&image, &RunOptions { clears, ..RunOptions::default() }, b"").0.end
    };
    let loads =
        ["and $t0,$t0,$t0; lw $t1,-8($t0)", "xori $t0,0; move $t2,$t0; lb $t1,-7($t2)", "sll $t0,0; lh $t1,-6($t0)"];
    let operations = [Clears::And, Clears::Xor, Clears::Sll];
    for (load, cleared_by) in loads.into_iter().zip(operations) {
        for clears in operations.map(Some).into_iter().chain([None]) {
            assert_eq!(end(clears, load), if clears == Some(cleared_by) { End::Exit(0) } else { End::StaleLoad });
        }
    }
    assert_eq!(end(Some(Clears::And), "and $t0,$t0,$t0; addiu $t0,-8; lw $t1,0($t0)"), End::StaleLoad);
}

#[test]
fn the_stack_runs_only_if_the_file_asks_for_it() {
    let code = "li t0,0x73; sw t0,0(sp); li a7,93; jr sp";
    let end = |flag| exact(&assembled("riscv64-unknown-elf-gcc", &["-march=rv32i", "-mabi=ilp32", flag], code)).end;
    assert_eq!(end("-Wl,-z,execstack"), End::Exit(0));
    assert!(matches!(end("-Wl,-z,noexecstack"), End::Fault(Fault::NotExecutable(_))));
}
