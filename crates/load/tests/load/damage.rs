//! Files that are cut short or damaged.

use crate::support::*;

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
