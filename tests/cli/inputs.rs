//! Files as users bring them, good and bad.

use crate::support::{Desk, LENGTH, each, items, unsafe_functions};

#[test]
fn a_bad_or_foreign_file_gets_its_cause_from_every_command() {
    let desk = Desk::new();
    desk.build_greet();
    desk.write("empty.elf", "");
    desk.write("short.elf", &desk.bytes("greet.elf")[..70]);
    desk.write("notes.txt", "Nothing to see.\n");
    desk.write("typo.risc", "main:\n    jump ra\n");
    desk.write("x86.elf", [b"\x7fELF\x01\x01\x01", &[0; 9][..], b"\x02\0\x03\0\x01", &[0; 43]].concat());
    desk.write("one.c", "int one(void) { return 1; }");
    for (name, flags) in [("wide", "-mabi=64 -march=mips64r2"), ("micro", "-mmicromips"), ("sixteen", "-mips16")] {
        desk.tool(&format!("mips-linux-gnu-gcc -O2 -mno-abicalls -fno-pic -c one.c {flags} -o {name}.o"));
    }
    desk.tool("riscv64-unknown-elf-gcc -c one.c -o rv64.o");
    let causes = [
        ("absent.elf", "No such file"),
        ("empty.elf", "empty"),
        ("short.elf", "truncated"),
        ("notes.txt", "not an ELF file"),
        ("greet.c", "compile it first"),
        ("typo.risc", "jump"),
        ("x86.elf", "x86"),
        ("wide.o", "MIPS64"),
        ("micro.o", "microMIPS"),
        ("sixteen.o", "MIPS16"),
        ("rv64.o", "RV64"),
    ];
    for (file, cause) in causes {
        for (command, rest, status) in
            [("check", "", 2), ("annotate", "", 2), ("verify", "proof", 2), ("fix", "-o out", 2), ("run", "", 126)]
        {
            let ran = desk.run(&format!("{command} {file} {rest}")).exits(status);
            assert_eq!(ran.complains(&["error: ", file, cause]).out, "");
        }
    }
    assert!(!desk.path("out").exists());
}

#[test]
fn a_little_foreign_code_is_a_finding() {
    let desk =
        Desk::with("mixed.c", "int plain(void) { return 1; } __attribute__((mips16)) int odd(void) { return 2; }");
    desk.tool("mips-linux-gnu-gcc -O2 -mno-abicalls -fno-pic -c mixed.c");
    let report = desk.run("check mixed.o --format json").exits(1).json();
    assert_eq!(each(&report["findings"], "code"), ["undecoded-instruction"]);
    assert_eq!(each(&report["findings"], "function"), ["odd"]);
}

#[test]
fn memory_images_reach_the_code_and_the_frames_of_their_elf_file() {
    let desk = Desk::new();
    desk.build_greet();
    let findings = |arguments: &str| {
        let report = desk.run(&format!("check {arguments} --format json")).exits(1).json();
        // An image does not say where one string ends and the next starts, so it may have more findings on data.
        let frames = items(&report["findings"]).iter().filter(|found| found["code"] == "stack-restored-by-arithmetic");
        let frames: Vec<_> = frames.map(|found| found["address"].clone()).collect();
        assert_eq!(frames.len(), 2);
        (report["instructions"].clone(), frames)
    };
    let symbols = desk.tool("mips-linux-gnu-nm -n greet.elf");
    let address = |name: &str| format!("0x{}", &symbols.lines().find(|line| line.ends_with(name)).unwrap()[..8]);
    let (base, entry) = (format!("--base {}", address(" put")), address(" __start"));
    for (format, file, base) in [("binary", "greet.bin", &*base), ("ihex", "greet.hex", ""), ("srec", "greet.srec", "")]
    {
        desk.tool(&format!("mips-linux-gnu-objcopy -j .text -j .rodata -O {format} greet.elf {file}"));
        assert_eq!(findings(&format!("{file} --isa mips {base} --entry {entry}")), findings("greet.elf"));
    }
    desk.run("check greet.bin").exits(2).complains(&["--isa", "--base"]);
}

#[test]
fn source_saved_in_other_ways_gives_the_same_report() {
    let desk = Desk::new();
    let clean = desk.read("frames.risc");
    let expected = desk.run("check frames.risc --format json").exits(1).out;
    let utf16 = format!("\u{feff}{clean}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let variants: [Vec<u8>; 5] = [
        format!("\u{feff}{clean}").into(),
        utf16,
        clean.replace('\n', "\r\n").into(),
        clean.replace("    ", "\t").trim_end().into(),
        [b"# caf\xe9", clean.as_bytes()].concat(),
    ];
    for variant in variants {
        desk.write("frames.risc", variant);
        assert_eq!(desk.run("check frames.risc --format json").out, expected);
    }
}

#[test]
fn the_assembler_is_named_and_given_options_by_flags() {
    let desk = Desk::with(
        "lib.S",
        format!("#ifdef BAD\n{}#else\n{}#endif\n", unsafe_functions([0]), LENGTH.replace("# ", "// ")),
    );
    desk.run("check lib.S").exits(0);
    desk.run("check lib.S -X -DBAD").exits(1).says(&["lib.S:7"]);
    assert_eq!(desk.run("check lib.S --assembler mipsel-linux-gnu-gcc --format json").json()["isa"], "mipsel");
    desk.run("check lib.S --assembler no-such-assembler").exits(2).complains(&["no-such-assembler"]);
}

#[test]
fn no_output_overwrites_an_input() {
    let desk = Desk::new();
    let before = desk.read("frames.risc");
    desk.tool("ln -s frames.risc link.risc");
    for output in ["frames.risc", "./frames.risc", "link.risc"] {
        for command in ["fix -o", "annotate -o", "check --certificate", "check --write-baseline", "run --report"] {
            desk.run(&format!("{command} {output} frames.risc")).complains(&["would overwrite the input"]);
        }
    }
    assert_eq!(desk.read("frames.risc"), before);
}

#[test]
fn a_diff_fits_the_files_own_bytes() {
    let source = |start: &[u8], middle: &[u8]| {
        [start, b"f:\n\taddi sp,sp,-16", middle, b"\n\tsw a0,0(sp)\n\taddi sp,sp,16\n\tret"].concat()
    };
    for text in [source(b"", b" # Gr\xf6\xdfe"), source(b"", b"\n\x0c"), source(b"\xef\xbb\xbf", b"")] {
        let desk = Desk::with("f.s", text);
        desk.tool(
            "aliasproof fix --isa rv32 f.s --diff -o mended.s > change; patch -s -F0 -p0 < change; cmp f.s mended.s",
        );
    }
}

#[test]
fn a_course_program_is_checked_mended_and_run_in_its_dialect() {
    let hello =
        ".data\ntext: .asciiz \"hi\\n\"\n.text\nmain: la $a0, text\nli $v0, 4\nsyscall\njal f\nli $v0, 10\nsyscall\n";
    let desk = Desk::with("a.mips", format!("{hello}f: jr $ra\n"));
    desk.write("a.s", desk.read("a.mips"));
    desk.write(
        "b.asm",
        format!("{hello}f: addi $sp, $sp, -8\nsw $ra, 4($sp)\nlw $ra, 4($sp)\naddi $sp, $sp, 8\njr $ra\n"),
    );
    for unasked in ["check a.mips", "check a.s"] {
        desk.run(unasked).exits(2).complains(&["--dialect spim"]);
    }
    for dialect in ["spim", "mars"] {
        desk.run(&format!("check a.mips --dialect {dialect}")).exits(0);
        desk.run(&format!("check b.asm --dialect {dialect}")).exits(1).says(&["b.asm:13"]);
        desk.run(&format!("fix b.asm -o c.asm --dialect {dialect}")).exits(0);
        assert_eq!(desk.run(&format!("run c.asm --dialect {dialect}")).exits(0).out, "hi\n");
    }
}

#[test]
fn code_for_current_cores_is_refused_repaired_and_run() {
    let source = r#"
        static unsigned table[8];
        __attribute__((noipa)) void put(unsigned *to, unsigned i, unsigned x) { to[i] = (x & ~i) + __builtin_popcount(x); }
        void _start(void) {
            for (unsigned i = 0; i < 8; i++) put(table, i, 1u << i | 3);
            register unsigned status __asm__("a0") = table[5] < table[6] ? table[5] : table[6];
            __asm__ volatile("li " NUMBER ", 93; ecall" :: "r"(status));
        }"#;
    let desk = Desk::with("p.c", source);
    for (options, number, library, shown) in [
        ("-march=rv32imac_zba_zbb_zbs -mabi=ilp32", "a7", "", "sh2add"),
        ("-march=rv32e -mabi=ilp32e", "t0", "-lgcc", "slli"),
    ] {
        let link = format!("-nostdlib -Wl,--no-relax p.c {library} -o p.elf");
        desk.tool(&format!("riscv64-unknown-elf-gcc -O1 {options} -DNUMBER='\"{number}\"' {link}"));
        desk.run("annotate p.elf --function put").exits(1).says(&[shown]).never_says("undecoded");
        desk.run("run p.elf").exits(125);
        desk.run("fix p.elf -o safe.elf").exits(0);
        for command in ["qemu-riscv32 p.elf", "qemu-riscv32 safe.elf", "aliasproof run safe.elf"] {
            desk.shell(command).exits(37);
        }
    }
}

#[test]
fn a_certificate_for_other_line_ends_says_so() {
    let desk = Desk::new();
    desk.run("check countdown.risc --certificate proof").exits(0);
    desk.write("countdown.risc", desk.read("countdown.risc").replace('\n', "\r\n"));
    desk.shell("aliasproof verify countdown.risc proof 2>&1").exits(1).says(&["line ends"]);
}

#[test]
fn clangs_trap_is_a_trap_and_another_extension_is_named() {
    let start = r#"__asm__(".globl _start\n_start: li a0, 9\n call get\n li a7, 93\n ecall");"#;
    let desk = Desk::with("p.c", format!("{start}\nint get(int i) {{ if (i > 15) __builtin_trap(); return i + 4; }}"));
    desk.tool("clang --target=riscv32 -march=rv32imac -mno-relax -O2 -nostdlib -fuse-ld=lld -static p.c -o p.elf");
    desk.run("check p.elf").exits(0);
    desk.write("v.s", "_start: clmul a0, a0, a0\nli a7, 93\necall\n");
    desk.run("check v.s --isa rv32 -X -march=rv32i_zbc").exits(1).says(&["Zbc"]).never_says("not an instruction");
    desk.run("run v.s --isa rv32 -X -march=rv32i_zbc").exits(126).complains(&["Zbc"]);
}
