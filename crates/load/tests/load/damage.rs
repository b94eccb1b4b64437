//! Files that are cut short or damaged.

use crate::support::*;
use aliasproof_load::{Dialect, LoadOptions, load_bytes};

/// An object, an archive, a shared library and an executable, all with debugging information.
fn samples() -> Vec<Vec<u8>> {
    let folder = Folder::new();
    folder.run(
        "mips-linux-gnu-gcc -g -fPIC -c other.c; mips-linux-gnu-ld -shared other.o -z max-page-size=4096 -o other.so
         riscv64-unknown-elf-gcc -march=rv32imac -mabi=ilp32 -g -mcmodel=medany -c main.c; ar rcs main.a main.o
         or1k-elf-gcc -g -nostdlib -Wl,-e,twice start.S other.c -Wl,--defsym,main=twice -o other",
    );
    ["other.o", "main.a", "other.so", "other"].map(|name| folder.read(name)).into()
}

#[test]
fn damaged_files_give_an_error_or_a_sound_image() {
    let mut state = 1_u64;
    let mut random = move |below: usize| {
        state = state.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        (state >> 33) as usize % below
    };
    for sample in samples() {
        for length in (9..sample.len() - 1).step_by(37) {
            let refusal = message(from_text("cut", &sample[..length]));
            assert!(refusal.starts_with("cut: the file is truncated: it ends before the end of "), "{refusal}");
        }
        let mut accepted = 0;
        for _ in 0..2000 {
            let mut bytes = sample.clone();
            for _ in 0..4 {
                // The tables lie near the two ends.
                let place = [random(600), bytes.len() - 1 - random(2500), random(bytes.len())][random(3)];
                bytes[place] = [0, 0xff, 0x80, random(256) as u8][random(4)];
            }
            if let Ok(image) = from_text("damaged", bytes) {
                assert_well_formed(&image);
                image.function_starts.iter().for_each(|start| drop((image.source(*start), image.text(*start))));
                accepted += 1;
            }
        }
        assert!((100..1900).contains(&accepted), "{accepted} accepted: the damage is too light or too heavy");
    }
}

#[test]
fn files_of_other_kinds_are_named() {
    for (name, bytes, expected) in [
        ("a.elf", &b""[..], "the file is empty"),
        ("a.elf", b"\x7fEL", "the file is truncated: it ends before the end of the ELF header"),
        ("a.elf", b"\x7fELG\0\0", "the file is not an ELF file, or its first bytes are damaged"),
        ("a.exe", b"MZ\x90\0", "a Windows or EFI (PE) executable is not supported"),
        ("a.elf", b"\x1f\x8b\x08\0", "a gzip-compressed file is not supported"),
        ("a.c", b"int x;", "compile it first"),
        ("a.txt", b"main: nop", "source must be named *.s, *.S or *.risc"),
        ("a.bin", b"\x10\0\0\x01", "for a raw image give --isa and --base"),
        ("a.risc", b"\x10\0\0\x01\0", "the file is not text: it holds zero bytes or broken UTF-16"),
    ] {
        assert!(message(from_text(name, bytes)).ends_with(expected), "{}", message(from_text(name, bytes)));
    }
}

#[test]
fn a_symbol_of_any_type_must_have_its_section() {
    let folder = Folder::new();
    folder.write("a.s", ".globl f\nf: jr $ra\n.size f, 0x1234\n");
    folder.run("mips-linux-gnu-as a.s -o a.o");
    let mut bytes = folder.read("a.o");
    let size = bytes.windows(4).position(|word| word == [0, 0, 0x12, 0x34]).unwrap();
    for kind in 0..16 {
        bytes[size + 4..size + 8].copy_from_slice(&[0x10 | kind, 0, 0, 200]);
        assert_eq!(message(from_text("a.o", &bytes)), "a.o: the file is damaged: a symbol's section is missing");
    }
}

#[test]
fn damaged_source_in_a_dialect_gives_an_error_or_a_sound_image() {
    let sample = ".eqv N 4\n.macro m (%a)\nl: add %a %a N\nbne %a 1 l\n.end_macro\n.extern e 8\n.data 0x10010004\nx: .word x+4 : 2\n\
        .align 3\n.asciiz \"a\\n\"\n.space N\n.double -1e-3\n.text 0x400100\n.globl main\nmain: m ( $t0 )\nlw $t0 x ( $t1 )\nend:";
    let words: Vec<_> = sample.split_inclusive([' ', '\n']).collect();
    let odd = ["0 ", "-1 ", "0x3ffffff ", ".data\n", ".text\n", "\n", "%hi ", "$31 ", ". ", ".byte 1\n", ".space 0\n"];
    let (mut random, mut accepted) = (fastrand::Rng::with_seed(1), 0);
    for round in 0..3000 {
        let mut text = words.clone();
        for _ in 0..random.usize(1..3) {
            text[random.usize(..words.len())] = random.choice(words.iter().chain(&odd).collect::<Vec<_>>()).unwrap();
        }
        let options = LoadOptions { dialect: Some(Dialect::NAMED[round % 2].1), ..LoadOptions::default() };
        if let Ok(image) = load_bytes("a.asm", text.concat(), &options) {
            assert_well_formed(&image);
            accepted += 1;
        }
    }
    assert!((100..2000).contains(&accepted), "{accepted} accepted: the damage is too light or too heavy");
}
