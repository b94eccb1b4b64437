//! Linux processes of the kinds that people link, repaired and run.

use crate::support::{Desk, each, repository};

const RV32: &str = "riscv64-unknown-elf-gcc -march=rv32imac -mabi=ilp32 -O2 -static -nostdlib -Wl,--no-relax";
const PICOLIBC: &str = "/usr/lib/picolibc/riscv64-unknown-elf";

/// A desk with `a.elf`, which `compiler` makes of one of `tests/programs/linux`.
fn built(name: &str, compiler: &str, options: &str) -> Desk {
    let desk = Desk::new();
    desk.tool(&format!("{compiler} '{}' {options} -o a.elf", repository("tests/programs/linux").join(name).display()));
    desk
}

/// `result` certifies, and does what `a.elf` does: under qemu, and on the aliasing machine.
#[track_caller]
fn assert_same(desk: &Desk, qemu: &str, result: &str) {
    desk.run(&format!("check {result} --strict")).exits(0);
    let expected = desk.shell(&format!("{qemu} a.elf"));
    assert!(expected.status.is_some_and(|status| status < 125), "{expected:?}");
    for runner in [qemu, "aliasproof run", "aliasproof run --memory wild"] {
        let ran = desk.shell(&format!("timeout 60 {runner} {result}"));
        assert_eq!((ran.status, &ran.out), (expected.status, &expected.out), "{runner} {result}: {}", ran.err);
    }
}

#[track_caller]
fn assert_repaired(desk: &Desk, qemu: &str) {
    desk.run("fix a.elf -o b.elf").exits(0);
    assert_same(desk, qemu, "b.elf");
}

#[test]
fn glibc_is_sealed_from_gcc_and_from_clang() {
    for (compiler, qemu) in [
        ("mips-linux-gnu-gcc -O2 -static", "qemu-mips"),
        ("clang --target=mipsel-linux-gnu -fuse-ld=lld -O2 -static -s", "qemu-mipsel"),
    ] {
        assert_repaired(&built("glibc.c", compiler, "-lm"), qemu);
    }
}

#[test]
fn an_exception_unwinds_sealed_code_that_was_then_stripped() {
    let desk = built("throw.cc", "mips-linux-gnu-g++ -O2 -static", "");
    desk.tool("aliasproof fix a.elf -o b.elf && mips-linux-gnu-strip b.elf");
    assert_same(&desk, "qemu-mips", "b.elf");
}

#[test]
fn odd_uses_of_the_stack_the_heap_and_signals_are_repaired() {
    let library =
        format!("-isystem {PICOLIBC}/include -L{PICOLIBC}/lib/rv32imac/ilp32 -Wl,--gc-sections -lc -lm -lgcc");
    for (name, options) in [
        ("heap-at-end.c", ""),
        ("large-frame.c", ""),
        ("number-looks-like-code.c", "-msave-restore -lgcc"),
        ("picolibc-longjmp.c", &library),
        ("picolibc-sin.c", &library),
        ("rv32d-double.c", "-march=rv32imafdc -mabi=ilp32d"),
        ("signal-handler.c", ""),
        ("sp-moved-by-register.S", ""),
        ("vla-in-main.c", ""),
    ] {
        eprintln!("{name}");
        let desk = built(name, RV32, options);
        assert_repaired(&desk, "qemu-riscv32");
        desk.run("fix a.elf -o c.elf --seal --optimize size").exits(0);
        assert_same(&desk, "qemu-riscv32", "c.elf");
    }
}

#[test]
fn a_jump_table_is_kept_in_a_file_with_no_sections() {
    let desk = built("pic-switch.c", "mipsel-linux-gnu-gcc -O2 -fPIC -static -nostdlib", "");
    assert_repaired(&desk, "qemu-mipsel");
    let mut bytes = desk.bytes("a.elf");
    // The offset of the section headers, and their size, number and names.
    bytes[0x20..0x24].fill(0);
    bytes[0x2e..0x34].fill(0);
    desk.write("a.elf", bytes);
    assert_repaired(&desk, "qemu-mipsel");
}

#[test]
fn code_that_is_made_at_run_time_and_threads_are_refused() {
    for (name, options, cause) in
        [("nested-function.c", "-Wl,-z,execstack", "stack"), ("thread-byte-store.c", "", "thread")]
    {
        let desk = built(name, RV32, options);
        desk.run("fix a.elf -o b.elf").exits(1).says(&["cannot mend", cause, "--> ", "not repaired"]);
        let report = desk.run("fix a.elf -o b.elf --format json").exits(1).json();
        assert!(each(&report["obstacles"], "reason")[0].contains(cause) && report["output"].is_null(), "{report}");
    }
}

#[test]
fn strip_and_objcopy_leave_a_result_working_and_certified() {
    let runtime = repository("corpus/rt").display().to_string();
    let options = format!(
        "-O2 -g -w -static -nostdlib -ffreestanding -Wl,-e,_start -I'{runtime}/include' '{runtime}/rt.c' -lgcc"
    );
    for (prefix, flags, qemu) in [
        ("riscv64-unknown-elf", "-march=rv32imac -mabi=ilp32 -Wl,--no-relax", "qemu-riscv32"),
        ("mipsel-linux-gnu", "-mno-abicalls -fno-pic -G0 -Wl,--build-id=none", "qemu-mipsel"),
        ("or1k-elf", "-Wl,-Ttext=0x10000", "qemu-or1k"),
    ] {
        let desk = built("lines.c", &format!("{prefix}-gcc {flags}"), &options);
        for (wish, method) in [("", "frames"), ("--seal", "seal")] {
            assert_eq!(desk.run(&format!("fix a.elf -o b.elf --format json {wish}")).exits(0).json()["method"], method);
            for tool in ["strip b.elf -o", "objcopy b.elf", "objcopy --strip-debug b.elf"] {
                assert_eq!(desk.tool(&format!("{prefix}-{tool} c.elf 2>&1")), "", "{prefix}-{tool}");
                assert_same(&desk, qemu, "c.elf");
            }
        }
    }
}

#[test]
fn a_sealed_process_sees_its_own_masks_actions_faults_and_children() {
    let desk = built("signal-details.c", "mips-linux-gnu-gcc -O2 -w -static", "");
    desk.run("fix a.elf -o b.elf --seal").exits(0).says(&["[code-rights-kept]", "[memory-unused]"]);
    let expected = desk.tool("qemu-mips a.elf");
    assert!(expected.ends_with("given 42, caught 11\nchild: 7\n"), "{expected}");
    assert_eq!(desk.tool("qemu-mips b.elf"), expected);
}

#[test]
fn a_handler_keeps_the_interrupted_doubles_on_hardware_that_clears() {
    let desk = built("handler-doubles.c", "mips-linux-gnu-gcc -O2 -static", "");
    desk.write("clears.toml", "version = 1\n[hardware]\nclears = \"and\"\n");
    desk.run("fix a.elf -o b.elf --seal --config clears.toml").exits(0);
    assert_eq!(desk.tool("qemu-mips b.elf"), "1.5\n");
}
