//! Wild memory: a cell for each alias.

use crate::support::{WILD, fed, risc, with};
use aliasproof_machine::{End, Limit, Memory};

/// The bytes that `code` prints through `a0`, and its stale loads. `t0` and `t1` are aliases.
fn printed(code: &str, memory: Memory) -> (Vec<u8>, u64) {
    let code = code.replace("print", "sb a0 0(s0)");
    let image = risc(&format!("li s0 0xb0000000; li s1 11; li s2 22; li t0 x; addiu t1 t0 0; {code}; jr ra"));
    let (run, output) = fed(&image, &with(memory), b"");
    assert_eq!(run.end, End::Exit(0));
    (output, run.stale_loads)
}

#[test]
fn each_alias_keeps_what_was_stored_through_it() {
    let code = "sw s1 0(t0); sw s2 0(t1); lw a0 0(t0); print; lw a0 0(t1); print; sw s2 0(t0); lw a0 0(t0); print";
    assert_eq!(printed(code, WILD), (vec![11, 22, 22], 1));
    assert_eq!(printed(code, Memory::Plain), (vec![22, 22, 22], 0));
}

#[test]
fn initial_data_lies_under_the_alias_that_is_used_first() {
    assert_eq!(printed("lb a0 3(t0); sb s1 3(t1); lb a0 3(t0); print", WILD), (vec![4], 1));
}

#[test]
fn a_displaced_pointer_is_still_a_copy() {
    let code = "sw s1 4(t0); sw t0 0(t0); sw s2 0(t1); lw t2 0(t0); lw a0 4(t2); print";
    assert_eq!(printed(code, WILD), (vec![11], 1));
}

#[test]
fn an_unwritten_cell_holds_noise_that_the_seed_chooses() {
    let code = "sw s1 0(t0); lw a0 0(t1); print; lw a0 0(t1); print";
    let noise = |seed| printed(code, Memory::Wild { extra_bits: None, seed }).0;
    assert!((0..8).all(|seed| noise(seed)[0] == noise(seed)[1] && noise(seed) == noise(seed)));
    assert!((1..8).any(|seed| noise(seed) != noise(0)));
}

#[test]
fn two_aliases_meet_as_often_as_their_extra_bits_allow() {
    let meetings = |bits| {
        let run = |seed| {
            printed("sw s1 0(t0); sw s2 0(t1); lw a0 0(t0); print", Memory::Wild { extra_bits: Some(bits), seed })
        };
        (0..400)
            .map(run)
            .inspect(|run| assert!([(vec![22], 0), (vec![11], 1)].contains(run)))
            .filter(|run| run.1 == 0)
            .count()
    };
    assert_eq!((meetings(0), meetings(64)), (400, 0));
    assert!((160..240).contains(&meetings(1)) && (25..75).contains(&meetings(3)));
}

#[test]
fn dead_frames_keep_no_cells() {
    let frame = "move t0 sp; addiu t1 sp 0; addiu sp sp -8; sw s1 -8(t0); sw s2 -8(t1); move sp t0";
    let (output, stale_loads) = printed(&format!("{frame}; sw s2 -8(t1); lw a0 -8(t0); print"), WILD);
    assert!(output != [11] && stale_loads == 1);
}

#[test]
fn cells_have_a_cap() {
    let image = risc(
        "li t0 y; addiu t1 t0 0; again: sw v0 0(t0); sw v0 0(t1); addiu t0 t0 4; addiu t1 t1 4; j again; y: .space 5000000",
    );
    assert_eq!(fed(&image, &with(WILD), b"").0.end, End::Limit(Limit::Cells));
}
