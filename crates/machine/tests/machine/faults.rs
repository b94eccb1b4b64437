//! The ends of runs, and the edges of the machine.

use crate::support::{MEMORIES, assembled, exact, fed, mips, risc, with};
use aliasproof_isa::Isa;
use aliasproof_load::Image;
use aliasproof_machine::limits::{ARGUMENT_BYTES, CALL_DEPTH};
use aliasproof_machine::{End, Fault, Limit, Memory, RunOptions, run};
use std::io::{ErrorKind, empty, sink};

#[test]
fn what_no_machine_allows_is_a_fault() {
    let rows = [
        (risc("lw v0 0(zero); sw v0 0(zero)"), Fault::ReadOnly(0)),
        (risc("li t0 0x20000000; lw v0 0(t0)"), Fault::Unmapped(0x2000_0000)),
        (risc("lw v0 -4(zero)"), Fault::Unmapped(0xffff_fffc)),
        (risc("li t0 x; lw v0 0(t0); lw v0 2(t0)"), Fault::Misaligned(0x1000_0002)),
        (risc("li t0 x; jr t0"), Fault::NotExecutable(0x1000_0000)),
        (risc("nop"), Fault::NoCode(4)),
        (mips("teq $0,$0"), Fault::Trap),
        (mips("lui $t0,0x4000; add $t0,$t0,$t0"), Fault::Overflow),
        (mips("mfc0 $t0,$12"), Fault::Privileged),
        (mips(".set noreorder; b main; b main"), Fault::JumpInDelaySlot),
        (mips("li $t0,0x800; ctc1 $t0,$31; div.s $f0,$f2,$f2"), Fault::FloatException),
        (Image::new(Isa::OpenRisc), Fault::NoEntry),
    ];
    for (image, fault) in rows {
        for memory in MEMORIES {
            assert_eq!(fed(&image, &with(memory), b"").0.end, End::Fault(fault.clone()));
        }
    }
}

#[test]
fn an_undecodable_word_faults_only_when_it_is_reached() {
    for (code, distance) in [("nop; .word -1", 4), (".set noreorder; nop; b main; .word -1", 8)] {
        let image = mips(code);
        assert_eq!(exact(&image).end, End::Fault(Fault::Undecoded(image.entry.unwrap() + distance)));
    }
    assert_eq!(exact(&mips(".set noreorder; bnel $0,$t0,main; .word -1")).end, End::Exit(0));
}

#[test]
fn endless_recursion_overflows_the_stack_and_keeps_a_bounded_call_stack() {
    let (run, _) = fed(&risc("addiu sp sp -32; sw ra 0(sp); jal main"), &with(Memory::Plain), b"");
    assert!(matches!(run.end, End::Fault(Fault::StackOverflow(_))), "{:?}", run.end);
    assert!((CALL_DEPTH / 2..=CALL_DEPTH).contains(&run.calls.len()));
}

#[test]
fn the_console_echoes_and_the_switch_halts() {
    let image = risc("li t0 0xb0000000; again: lb a0 0(t0); beqz a0 end; sb a0 0(t0); j again; end: sb zero 16(t0)");
    for memory in MEMORIES {
        let (run, output) = fed(&image, &with(memory), b"echo");
        assert_eq!((run.end, output.as_slice()), (End::Exit(0), &b"echo"[..]));
    }
}

#[test]
fn output_that_fails_ends_the_run() {
    let image = risc("li t0 0xb0000000; again: sb zero 0(t0); j again");
    let run = run(&image, &RunOptions::default(), &mut empty(), &mut [0; 3].as_mut_slice(), &mut sink());
    assert_eq!((run.end, run.steps), (End::OutputFailed(ErrorKind::WriteZero), 8));
}

#[test]
fn arguments_have_a_limit() {
    let options = RunOptions { arguments: vec![vec![b'a'; ARGUMENT_BYTES]], ..RunOptions::default() };
    assert_eq!(fed(&risc("jr ra"), &options, b"").0.end, End::Limit(Limit::Arguments));
}

#[test]
fn the_program_cannot_open_a_file() {
    let code = "li a0,-100; la a1,name; li a7,56; ecall; neg a0,a0; li a7,93; ecall; name: .asciz \".\"";
    let image = assembled("riscv64-unknown-elf-gcc", &["-march=rv32i", "-mabi=ilp32"], code);
    assert_eq!(exact(&image).end, End::Exit(38), "ENOSYS");
}

#[test]
fn code_that_is_overwritten_runs_as_it_now_stands() {
    let code = "la t0,new; lw t1,0(t0); la t0,old; li s0,2; li t2,0x13
        again: sw t2,0(t0); old: addi a0,a0,100; mv t2,t1; addi s0,s0,-1; bnez s0,again; li a7,93; ecall
        new: addi a0,a0,7";
    let image = assembled("riscv64-unknown-elf-gcc", &["-march=rv32i", "-mabi=ilp32", "-Wl,-N,--no-relax"], code);
    for memory in MEMORIES {
        assert_eq!(fed(&image, &with(memory), b"").0.end, End::Exit(7));
    }
}
