//! What a run says of a stale load.

use crate::support::{exact, fed, mips, risc};
use aliasproof_machine::{RunOptions, StaleLoad};

fn calculations(stale: Option<StaleLoad>) -> [String; 2] {
    let stale = stale.unwrap();
    [stale.calculation, stale.owner_calculation]
}

#[test]
fn a_stale_load_names_both_accesses_and_the_open_calls() {
    let run = exact(&risc(
        "jal leaf; jal outer
         outer: addiu sp sp -8; jal leaf; jal inner
         inner: sb v0 6(sp); addiu sp sp -16; addiu sp sp 16; lw v0 4(sp)
         leaf: jr ra",
    ));
    let stale = run.first_stale.unwrap();
    let expected = StaleLoad {
        instruction: 32,
        byte: stale.byte & !15 | 14,
        calculation: "(((sp@start + -8) + -16) + 16) + 4".to_owned(),
        owner_instruction: 20,
        owner_stored: true,
        owner_calculation: "(sp@start + -8) + 6".to_owned(),
        calls: vec![16, 4],
    };
    assert_eq!((stale, run.address, run.steps, run.calls), (expected, 32, 11, vec![16, 4]));
}

#[test]
fn a_first_load_may_be_the_owner() {
    let stale = exact(&risc("li t0 x; lw v0 0(t0); lb v0 1(t0)")).first_stale.unwrap();
    assert_eq!((stale.owner_instruction, stale.owner_stored, stale.byte), (4, false, 0x1000_0001));
}

#[test]
fn loads_and_other_operations_are_written_out() {
    let code = "li $t0,8; sh $t0,-4($sp); lh $t1,-4($sp); sra $t1,1; sw $0,4($sp); addu $t2,$sp,$t1; lw $0,0($t2)";
    let [load, _] = calculations(exact(&mips(code)).first_stale);
    assert_eq!(load, "(sp@start + shift_right_signed(signed_byte01(8, 8), 1)) + 0");
}

/// The shared part and the owner are made long before the load, and the run depends on its input.
#[test]
fn long_calculations_are_cut_down_to_their_difference() {
    let image = risc(
        "li t0 x; li t1 0xb0000000; lb t1 0(t1); grow: addiu t0 t0 0; addiu t1 t1 -1; bnez t1 grow
         addiu t2 t0 4; li t1 100000; wait: addiu t1 t1 -1; bnez t1 wait
         sw v0 0(t2); lw v0 4(t0)",
    );
    let texts = |input| calculations(fed(&image, &RunOptions::default(), input).0.first_stale);
    assert_eq!(texts(&[2]), ["((0x10000000 + 0) + 0) + 4", "(((0x10000000 + 0) + 0) + 4) + 0"]);
    let [load, owner] = texts(&[100]);
    let shared = &load[..8];
    assert!(shared.starts_with('<') && shared.ends_with('>'), "{load}");
    assert_eq!([&load, &owner], [&format!("{shared} + 4"), &format!("({shared} + 4) + 0")]);
}

#[test]
fn calculations_that_differ_only_far_down_still_read_differently() {
    let steps = "li t2 500; again: addiu t0 t0 0; addiu t1 t1 0; addiu t2 t2 -1; bnez t2 again";
    let run = exact(&risc(&format!("li t0 x; addiu t1 t0 4; addiu t1 t1 -4; {steps}; sw v0 0(t0); lw v0 0(t1)")));
    let [load, owner] = calculations(run.first_stale);
    assert!(load != owner && load.len() <= 80 && load.ends_with("+ 0) + 0) + 0"), "{load} and {owner}");
}
