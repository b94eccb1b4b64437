//! Every instruction of some real libraries.

use super::objdump::{Comparison, disassemble};
use super::tools::{MIPS, MIPSEL, OPENRISC, RISCV, Tools};

const PICOLIBC: &str = "/usr/lib/picolibc/riscv64-unknown-elf/lib";

/// Everything that objdump names must decode, with objdump's text, and encode to the same bits; nothing else may.
fn agrees(tools: &Tools, path: &str, at_least: usize) {
    let mut comparison = Comparison::new(tools);
    for line in disassemble(tools, &["-d", path]) {
        assert_eq!(comparison.add(&line), line.is_instruction(), "{:02x?} {}", line.bytes, line.text);
    }
    let Comparison { decoded, determined, .. } = comparison;
    println!("{path}: {decoded} instructions, {determined} with every operand encoded from the operation");
    assert!(decoded >= at_least, "only {decoded} instructions");
    assert!(determined * 100 >= decoded * 99, "the spellings hold too much");
    comparison.finish();
}

#[test]
fn big_endian_glibc() {
    agrees(&MIPS, &MIPS.library("libc.so.6", &[]), 340_000);
    agrees(&MIPS, &MIPS.library("libm.so.6", &[]), 40_000);
}

#[test]
fn little_endian_glibc() {
    agrees(&MIPSEL, &MIPSEL.library("libc.so.6", &[]), 340_000);
}

#[test]
fn picolibc() {
    agrees(&RISCV, &format!("{PICOLIBC}/rv32imac/ilp32/libc.a"), 90_000);
    agrees(&RISCV, &format!("{PICOLIBC}/rv32imafdc/ilp32d/libc.a"), 90_000);
}

#[test]
fn riscv_libgcc() {
    for options in
        [["-march=rv32im", "-mabi=ilp32"], ["-march=rv32imac", "-mabi=ilp32"], ["-march=rv32imafdc", "-mabi=ilp32d"]]
    {
        agrees(&RISCV, &RISCV.library("libgcc.a", &options), 10_000);
    }
}

#[test]
fn openrisc_libgcc() {
    agrees(&OPENRISC, &OPENRISC.library("libgcc.a", &[]), 10_000);
}
