//! `fix`, and the story that the README tells.

use crate::support::{Desk, repository, unsafe_functions};

#[test]
fn a_c_program_is_refused_seen_to_fail_repaired_certified_and_run() {
    let desk = Desk::new();
    desk.build_greet();
    let (original, greeting) = (desk.bytes("greet.elf"), "Hello, aliases!\n");
    assert_eq!(desk.tool("qemu-mips greet.elf"), greeting);
    desk.run("check greet.elf").exits(1);
    desk.run("run greet.elf").exits(125);
    assert_ne!(desk.run("run greet.elf --memory wild --max-steps 100000").out, greeting);

    desk.run("fix greet.elf -o safe.elf").exits(0).says(&[
        "rewritten: ",
        "code ",
        " times)",
        "certified: safe.elf",
        "assumes",
    ]);
    assert_eq!(desk.bytes("greet.elf"), original);
    desk.run("check safe.elf").exits(0);
    for command in ["aliasproof run safe.elf", "aliasproof run safe.elf --memory wild", "qemu-mips safe.elf"] {
        assert_eq!(desk.tool(command), greeting);
    }
}

#[test]
fn a_certified_program_is_left_as_it_is() {
    let desk = Desk::new();
    desk.build_greet();
    desk.run("fix greet.elf -o safe.elf").exits(0);
    for (input, output) in [("safe.elf", "again.elf"), ("countdown.risc", "again.risc")] {
        desk.run(&format!("fix {input} -o {output}")).exits(0).says(&["nothing to mend"]);
        assert_eq!(desk.bytes(input), desk.bytes(output));
    }
}

#[test]
fn the_diff_of_a_source_file_is_the_patch_that_gives_the_output() {
    let desk = Desk::with("lib.s", unsafe_functions(0..2).replace(' ', "\t").replace('\n', "\r\n").trim_end());
    for name in ["frames.risc", "lib.s"] {
        desk.run(&format!("fix {name} -o safe-{name}")).exits(0).says(&["edited: ", "certified: safe-"]);
        desk.tool(&format!("aliasproof fix {name} --diff >edits.patch && patch --binary -p0 <edits.patch"));
        assert_eq!(desk.read(name), desk.read(&format!("safe-{name}")));
        desk.run(&format!("check {name}")).exits(0);
    }
    assert!(desk.read("frames.risc").contains("# the console"));
    assert_eq!(desk.run("run frames.risc").exits(0).out, "ok\n");
}

#[test]
fn what_is_left_in_source_is_shown_at_its_line_and_nothing_is_written_unasked() {
    let desk = Desk::with("lib.s", unsafe_functions([0]) + ".globl lost\nlost: sll $t0, $a0, 3\njr $t0\n");
    let ran = desk.run("fix lib.s -o out.s").exits(1);
    ran.says(&["error[unresolved-jump]", "lib.s:10", "not repaired: nothing was written", "link the program"]);
    assert!(!desk.path("out.s").exists());
    desk.run("fix lib.s -o out.s --write-uncertified").exits(1).says(&["out.s was written all the same"]);
    desk.run("check out.s").exits(1).never_says("stack-restored-by-arithmetic");
}

#[test]
fn an_executable_that_cannot_be_mended_is_told_where_and_keeps_an_old_output() {
    let desk = Desk::with("odd.s", ".globl __start\n__start: nop\n.word 0xec000000\n1: b 1b\n");
    desk.write("out.elf", "old");
    desk.tool("mips-linux-gnu-as -g odd.s -o odd.o && mips-linux-gnu-ld odd.o -o odd.elf");
    desk.run("fix odd.elf -o out.elf")
        .exits(1)
        .says(&["cannot mend `__start`", "is not known", "--> ", "not repaired"])
        .never_says("certified:");
    assert_eq!(desk.read("out.elf"), "old");
    desk.run("fix odd.o -o out.o").exits(2).complains(&["link"]);
    desk.run("fix odd.elf --diff").exits(2).complains(&["--diff is for assembly source"]);
}

#[test]
fn the_makefile_rule_of_the_manual_works() {
    let manual = std::fs::read_to_string(repository("docs/ci.md")).unwrap();
    let desk = Desk::with("Makefile", manual.split_once("```make\n").unwrap().1.split_once("```").unwrap().0);
    desk.build_greet();
    desk.shell("make greet.cert").exits(2);
    desk.tool("make greet.safe.cert && aliasproof verify greet.safe.elf greet.safe.cert");
}

#[test]
fn every_command_works_on_the_other_isas() {
    let sum = "int sum(int n) { volatile int local = n; return n ? sum(n - 1) + local : 0; }";
    let desk = Desk::with("sum.c", format!("{sum}\nint main(void) {{ return sum(4) != 10; }}"));
    let flags = "-O1 -g -w -static -nostdlib -ffreestanding -ffunction-sections -Wl,-e,_start,--gc-sections";
    let runtime = format!("-I'{0}/include' '{0}/rt.c'", repository("corpus/rt").display());
    for (compiler, stack, restore) in [
        ("riscv64-unknown-elf-gcc -march=rv32imac -mabi=ilp32 -Wl,--no-relax", "sp", "sp,"),
        ("or1k-elf-gcc -Wl,-Ttext=0x10000", "r1", "l.addi r1,r1,"),
    ] {
        desk.tool(&format!("{compiler} {flags} {runtime} sum.c -lgcc -o sum.elf"));
        let checked = desk.run("check sum.elf --function sum").exits(1);
        checked.says(&["error[stack-restored-by-arithmetic]", "sum.c:1", restore]);
        desk.run(&format!("annotate sum.elf --function sum --trace {stack}")).exits(1).says(&["↑", "!", "?"]);
        desk.run("run sum.elf").exits(125).complains(&["sum.c:1"]);
        desk.run("fix sum.elf -o safe.elf").exits(0);
        desk.run("check safe.elf --certificate proof").exits(0);
        desk.run("verify safe.elf proof").exits(0);
        desk.run("run safe.elf").exits(0);
    }
}

#[test]
fn a_call_outside_the_file_needs_a_contract_and_is_then_kept() {
    let desk = Desk::with(
        "rom.s",
        ".globl __start\n__start: jal f\nli $v0, 4001\nsyscall\n\
        f: addiu $sp, $sp, -24\nsw $ra, 20($sp)\nli $t9, 0x40000100\njalr $t9\nlw $ra, 20($sp)\naddiu $sp, $sp, 24\njr $ra\n",
    );
    desk.write("rom.toml", "version = 1\n[[contract]]\nfunction = 0x40000100\n");
    desk.tool("mips-linux-gnu-as rom.s -o rom.o && mips-linux-gnu-ld rom.o -o rom.elf");
    desk.run("fix rom.elf -o out.elf").exits(1).says(&["0x40000100", "not in the file"]);
    desk.run("fix rom.elf -o out.elf --config rom.toml").exits(0);
    desk.run("run out.elf").exits(126).complains(&["0x40000100"]);
}

#[test]
fn the_new_code_goes_where_the_user_says_if_it_fits() {
    let desk = Desk::new();
    desk.build_greet();
    desk.run("fix greet.elf -o safe.elf --code-address 0x800000").exits(0).says(&["at         0x800000 to 0x800"]);
    assert_eq!(desk.tool("qemu-mips safe.elf"), "Hello, aliases!\n");
    desk.run("fix greet.elf -o safe.elf --code-address 0x400000").exits(2).complains(&["is in use"]);
    desk.run("fix greet.elf -o safe.elf --code-address 0x800002").exits(2).complains(&["multiple of"]);
}

#[test]
fn data_behind_a_short_jump_at_the_entry_point_is_kept() {
    let desk = Desk::with(
        "head.s",
        ".globl _start\n_start: c.j 1f\nmagic: .half 42\n1: jal f\nli a7, 93\necall\n\
        f: addi sp, sp, -16\nlhu a0, magic\naddi sp, sp, 16\nret\n",
    );
    desk.tool("riscv64-unknown-elf-gcc -march=rv32imac -mabi=ilp32 -nostdlib head.s -o head.elf");
    desk.run("fix head.elf -o safe.elf").exits(0).says(&["rewritten"]);
    desk.run("run safe.elf").exits(42);
}
