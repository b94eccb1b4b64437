//! Assembly source.

use crate::support::*;
use aliasproof_load::{Image, LoadOptions, load, load_bytes};

/// Each instruction's mnemonic and line.
fn listing(image: &Image, count: u32) -> String {
    let row = |at: u32| format!("{}:{}", image.text(at).split(' ').next().unwrap(), image.source(at).unwrap().line);
    (0..count).map(|index| row(4 * index)).collect::<Vec<_>>().join(" ")
}

#[test]
fn an_instruction_keeps_its_line_in_a_delay_slot() {
    let text = "li $a0, 0x12345678\n jal f\n addiu $sp, $sp, 8\n jr $ra\n.set noreorder\nf: jr $ra\n move $v0, $a0";
    assert_eq!(listing(&from_text("a.s", text).unwrap(), 7), "lui:1 jal:2 ori:1 jr:4 addiu:3 jr:6 move:7");
}

#[test]
fn the_source_or_an_option_chooses_the_assembler() {
    for (text, name) in [("jr $ra", "mips"), ("addi a0, a0, 1 # $a0\n ret", "rv32"), ("l.jr r9\n l.nop", "or1k")] {
        let image = from_text("a.s", text).unwrap();
        assert_eq!((image.isa.name(), image.entry, image.source(0).unwrap().line), (name, None, 1));
    }
    assert_eq!(message(from_text("a.s", "nop")), "a.s: the source does not show which ISA it is for; give --isa");
    let by_isa = LoadOptions { isa: Some(isa("mipsel")), ..LoadOptions::default() };
    let assembler_options = vec!["--target=mipsel-linux-gnu".to_owned()];
    let by_name = LoadOptions { assembler: Some("clang".into()), assembler_options, ..LoadOptions::default() };
    for options in [by_isa, by_name] {
        let image = load_bytes("a.s", "\nnop", &options).unwrap();
        assert_eq!((image.isa.name(), image.source(0).unwrap().line), ("mipsel", 2));
    }
}

#[test]
fn includes_and_options_reach_the_assembler_from_any_folder() {
    let folder = Folder::new();
    std::fs::create_dir(folder.path("mes sources é")).unwrap();
    folder.write("mes sources é/step.h", "#define STEP 4");
    folder.write("mes sources é/return.inc", "\n\n\n\n jr $ra\n");
    folder.write(
        "mes sources é/-a b.S",
        "#include \"step.h\"\n addiu $a0, $a0, STEP * TIMES\n nop\n nop\n.include \"return.inc\"",
    );
    let path = folder.path("mes sources é/-a b.S");
    let image =
        load(&[&path], &LoadOptions { assembler_options: vec!["-DTIMES=3".into()], ..LoadOptions::default() }).unwrap();
    assert_eq!((image.text(0).as_str(), &*image.source(0).unwrap().path), ("addiu a0,a0,12", &*path));
    assert_eq!(listing(&image, 2), "addiu:2 nop:3");
    assert!(image.source(12).unwrap().path.ends_with("mes sources é/return.inc"));
}

#[test]
fn the_preprocessor_alone_does_not_change_the_code() {
    let [plain, preprocessed] =
        ["a.s", "a.S"].map(|name| from_text(name, ".set noreorder\nf: la $a0, f\n jal f\n nop").unwrap());
    assert_eq!(plain.bytes_from(0), preprocessed.bytes_from(0));
}

#[test]
fn compiler_output_points_at_its_own_lines() {
    let folder = Folder::new();
    for compiler in
        ["mips-linux-gnu-gcc", "mips-linux-gnu-gcc -g", "riscv64-unknown-elf-gcc -march=rv32im -mabi=ilp32 -g"]
    {
        folder.run(&format!("{compiler} -O2 -S other.c"));
        let image = folder.load("other.s");
        let line = image.source(address(&image, "overridden")).unwrap();
        let text = String::from_utf8(folder.read("other.s")).unwrap();
        let mnemonic = text.lines().nth(line.line as usize - 1).unwrap().split_whitespace().next().unwrap();
        assert!(line.path.ends_with("other.s") && ["jr", "li"].contains(&mnemonic), "{compiler}: {line:?}");
    }
}

#[test]
fn the_assembler_s_complaints_are_passed_on() {
    let refusal = message(from_text("dir/a.s", "jr $ra\n frob $a0"));
    assert!(refusal.starts_with("dir/a.s: the assembler mips-linux-gnu-as failed"), "{refusal}");
    assert!(refusal.ends_with("\n  dir/a.s:2: Error: unrecognized opcode `frob $a0'"), "{refusal}");
    let named = |name: &str| LoadOptions { assembler: Some(name.into()), ..LoadOptions::default() };
    assert!(message(load_bytes("a.s", "nop", &named("no-such-as"))).contains("cannot run the assembler no-such-as"));
    assert!(message(load_bytes("a.S", "nop", &named("or1k-elf-as"))).contains("needs the C preprocessor"));
}
