//! The options that change what the machine is, or what it lets a program do.

use crate::support::{MEMORIES, assembled, exact, fed, mips, risc, with};
use aliasproof_isa::Clears;
use aliasproof_machine::{Claim, End, Fault, RunOptions};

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
fn an_access_is_held_to_its_claims() {
    let image = risc("li t0 x; lw t1 4(t0); sw t1 -8(sp); jr ra");
    let (x, frame) = (|last: u32| Claim::Bytes(0x1000_0000..=0x1000_0000 + last), Claim::FromStackPointer);
    for memory in MEMORIES {
        let end = |claims: [Vec<Claim>; 2]| {
            let run =
                fed(&image, &RunOptions { claims: [4, 8].into_iter().zip(claims).collect(), ..with(memory) }, b"").0;
            (matches!(run.end, End::Unclaimed { .. }), run.address)
        };
        assert_eq!(end([vec![Claim::Stack, x(7)], vec![frame(-8..=-5)]]), (false, 12));
        assert_eq!(end([vec![x(7)], vec![Claim::Stack]]), (false, 12));
        assert_eq!(end([vec![x(6)], vec![Claim::Stack]]), (true, 4));
        assert_eq!(end([vec![x(7)], vec![frame(-7..=0), Claim::Mapped]]), (true, 8));
    }
}

#[test]
fn the_stack_runs_only_if_the_file_asks_for_it() {
    let code = "li t0,0x73; sw t0,0(sp); li a7,93; jr sp";
    let end = |flag| exact(&assembled("riscv64-unknown-elf-gcc", &["-march=rv32i", "-mabi=ilp32", flag], code)).end;
    assert_eq!(end("-Wl,-z,execstack"), End::Exit(0));
    assert!(matches!(end("-Wl,-z,noexecstack"), End::Fault(Fault::NotExecutable(_))));
}
