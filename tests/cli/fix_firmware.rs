//! Firmware, repaired, flashed and booted.

use crate::support::{Desk, each, repository};

const BARE: &str =
    "-march=rv32imac_zicsr -mabi=ilp32 -O2 -fno-reorder-functions -nostdlib -Wl,-Ttext=0x80000000,--no-relax";
const LAID_OUT: &str = "-march=rv32imac -mabi=ilp32 -O2 -nostdlib -T samples/virt.ld samples/start.S";
const PICOLIBC: &str = "--specs=picolibc.specs -march=rv32imac -mabi=ilp32 -O2";
const ON_VIRT: &str = "-Wl,--defsym=__flash=0x80000000,--defsym=__flash_size=0x40000,--defsym=__ram=0x80200000,--defsym=__ram_size=0x10000";
/// With `-icount`, an interrupt can come between any two instructions.
const QUIET: &str = "-nic none -display none -monitor none -no-reboot -icount shift=0";

fn desk() -> Desk {
    let (desk, [samples, programs, others]) =
        (Desk::new(), ["corpus/firmware-samples", "tests/programs/firmware", "tests/unsafe/other"].map(repository));
    desk.tool(&format!("ln -s '{}' samples && cp '{}'/* .", samples.display(), programs.display()));
    desk.tool(&format!("cp '{}'/*.S .", others.display()));
    desk
}

/// A desk with `a.elf`, made for RISC-V.
fn built(name: &str, options: &str) -> Desk {
    let desk = desk();
    desk.tool(&format!("riscv64-unknown-elf-gcc {options} {name} -o a.elf"));
    desk
}

/// What a program prints under qemu, where it must end well.
#[track_caller]
fn boot(desk: &Desk, file: &str) -> String {
    let board = "-M virt -bios none -serial stdio -semihosting-config enable=on";
    desk.tool(&format!("timeout 20 qemu-system-riscv32 {board} {QUIET} -kernel {file} </dev/null 2>&1"))
}

/// The flashed image of `b.elf` certifies, and prints `expected` under qemu and on the aliasing machine.
#[track_caller]
fn assert_flashed(desk: &Desk, declarations: &str, expected: &str) {
    desk.tool("riscv64-unknown-elf-objcopy -O binary b.elf b.bin && riscv64-unknown-elf-objcopy -O ihex b.elf b.hex");
    for file in ["b.elf", "b.bin", "b.hex"] {
        desk.run(&format!("check {file} --strict --board virt {declarations}")).exits(0);
    }
    assert_eq!(boot(desk, "b.bin"), expected);
    for memory in ["exact", "wild"] {
        let ran = desk.run(&format!("run b.bin --board virt {declarations} --memory {memory} --max-steps 200000000"));
        assert_eq!(ran.exits(0).out, expected);
    }
}

fn assert_samples_are_repaired(arch: &str, level: &str) {
    let desk = desk();
    desk.tool(&format!("ARCH={arch} OPT={level} samples/build ."));
    for name in ["hello-crt0", "hello-own", "timer-direct", "timer-vectored", "tasks"] {
        eprintln!("{name} {arch} {level}");
        desk.run(&format!("fix {name}.elf --board virt -o b.elf")).exits(0);
        assert_flashed(&desk, "", &desk.read(&format!("samples/expected/{}.txt", name.split('-').next().unwrap())));
    }
}

#[test]
fn the_samples_are_repaired_with_no_declaration_but_the_board() {
    assert_samples_are_repaired("rv32imac", "-O2");
    assert_samples_are_repaired("rv32im", "-O0");
}

#[test]
#[ignore = "slow"]
fn the_samples_are_repaired_at_every_level() {
    for arch in ["rv32im", "rv32imac"] {
        ["-O0", "-O1", "-O2", "-O3", "-Os", "-Og"].iter().for_each(|level| assert_samples_are_repaired(arch, level));
    }
}

#[test]
fn start_up_code_handlers_and_devices_keep_working() {
    let picolibc = format!("{PICOLIBC} {ON_VIRT}");
    for (name, options) in [
        ("shared-word.c", BARE),
        ("handler-unchecked.S", BARE),
        ("vector-table-first-slot-only.S", BARE),
        ("mret-into-main.S", BARE),
        ("constant-stack.S", BARE),
        ("unused-stack.c", BARE),
        ("uart.c", BARE),
        ("picolibc-crt0.c", &picolibc),
        ("picolibc-crt0.c", &format!("{picolibc} -DPRINTF")),
        ("picolibc-semihosting.c", &format!("{picolibc} --crt0=hosted --oslib=semihost")),
    ] {
        eprintln!("{name}");
        let desk = built(name, options);
        desk.run("fix a.elf --board virt -o b.elf").exits(0);
        assert_flashed(&desk, "", &boot(&desk, "a.elf"));
    }
}

#[test]
fn with_nothing_declared_the_result_boots_or_the_user_is_asked() {
    for name in ["shared-word.c", "constant-stack.S", "unused-stack.c", "handler-unchecked.S"] {
        let desk = built(name, BARE);
        desk.run("fix a.elf -o b.elf").exits(0).says(&["only if"]);
        assert_eq!(boot(&desk, "b.elf"), "", "{name}");
    }
    built("uart.c", BARE).run("fix a.elf -o b.elf").exits(1).says(&["[[device]]", "0x10000000", "not repaired"]);
    built("picolibc-stock-startup.c", PICOLIBC).run("fix a.elf -o b.elf").exits(0);
}

#[test]
fn a_declared_handler_is_repaired() {
    let desk = built("declared-handler.S", BARE);
    desk.write("c.toml", "version = 1\nentries = [\"handler\"]\n");
    desk.run("fix a.elf --config c.toml -o b.elf").exits(0);
    desk.run("check b.elf --config c.toml").exits(0);
}

#[test]
fn far_code_is_reached_from_the_reset_address() {
    let desk = built("stale-after-reset.S", BARE);
    desk.run("run a.elf --board virt").exits(125);
    desk.run("fix a.elf --board virt --code-address 0x80400000 -o b.elf").exits(0);
    assert_flashed(&desk, "", "");
}

fn memories(flash: u32, ram: u32) -> String {
    let memory = |kind, start, size| format!("[[memory]]\nkind = \"{kind}\"\nstart = {start}\nsize = {size}\n");
    format!("version = 1\n{}{}", memory("rom", "0x80000000", flash), memory("ram", "0x80200000", ram))
}

#[test]
fn a_small_program_fits_a_small_chip_or_is_told_by_how_much_it_does_not() {
    let desk = desk();
    desk.tool("sed 's/= 256K/= 16K/; s/= 64K/= 4K/; s/+= 4K/+= 1K/' samples/virt.ld >chip.ld");
    desk.tool(&format!("riscv64-unknown-elf-gcc {} tiny.c -o a.elf", LAID_OUT.replace("samples/virt.ld", "chip.ld")));
    desk.write("chip.toml", memories(16 << 10, 4 << 10));
    desk.run("fix a.elf --board virt --config chip.toml -o b.elf").exits(0);
    assert_flashed(&desk, "--config chip.toml", "");
    assert!(desk.bytes("b.bin").len() <= 16 << 10);
    desk.write("chip.toml", memories(512, 4 << 10));
    desk.run("fix a.elf --board virt --config chip.toml -o c.elf").exits(1).says(&["more than there is room for"]);
}

#[test]
fn a_function_that_runs_from_ram_is_not_moved_to_flash() {
    let desk = built("ram-function.c", LAID_OUT);
    desk.write("chip.toml", memories(256 << 10, 64 << 10));
    desk.run("fix a.elf --board virt --config chip.toml -o b.elf").exits(1).says(&["`erase`", "runs from RAM"]);
    desk.run("fix a.elf --board virt -o b.elf").exits(0).says(&["[ram-code-moves]", "at erase"]);
    desk.run("fix a.elf --config samples/board.toml -o b.elf").exits(1).says(&["`erase`", "runs from RAM"]);
}

#[test]
fn new_code_is_stored_beside_the_old() {
    let desk = Desk::with(
        "p.s",
        ".globl __start\n__start: jal f\n1: b 1b\nf: addiu $sp,$sp,-8\nsw $0,0($sp)\naddiu $sp,$sp,8\njr $ra\n",
    );
    desk.write(
        "p.ld",
        "SECTIONS { .text 0x9fc00000 : AT(0x1fc00000) { *(.text) } /DISCARD/ : { *(.MIPS.abiflags .reginfo) } }",
    );
    desk.tool("mips-linux-gnu-as -mips32r2 p.s -o p.o && mips-linux-gnu-ld -T p.ld p.o -o p.elf");
    let report = desk.run("fix p.elf -o f.elf --format json").exits(0).json();
    assert!(each(&report["conditions"], "code").contains(&"memory-exists"), "{report}");
    assert_eq!(
        desk.tool("mips-linux-gnu-objcopy -O ihex f.elf f.hex && grep ^:02000004 f.hex").trim(),
        ":020000041FC01B"
    );
}

#[test]
fn a_timer_handler_is_repaired_on_mips_and_on_openrisc() {
    let device = |start, size| format!("[[device]]\nstart = {start}\nsize = {size}\n");
    let ram = |start| format!("version = 1\n[[memory]]\nkind = \"ram\"\nstart = {start}\nsize = 0x1000000\n");
    for (compiler, qemu, board) in [
        (
            "mips-linux-gnu-gcc -mno-abicalls -fno-pic -G0 -Wl,-Ttext-segment=0x80100000,--build-id=none timer-mips.S",
            "qemu-system-mips -M malta -vga none -serial null -serial null",
            ram("0x80100000") + &device("0xbf000000", "0x1000"),
        ),
        (
            "or1k-elf-gcc -Wl,-Ttext=0,-e,_start timer-or1k.S",
            "qemu-system-or1k -M virt -rtc clock=vm,base=2020-01-01",
            ram("0") + &device("0x90000000", "0x100") + &device("0x96000000", "0x6000"),
        ),
    ] {
        let desk = desk();
        desk.write("board.toml", board);
        for level in ["-O0", "-O2"] {
            desk.tool(&format!("{compiler} {level} -fno-reorder-functions -static -nostdlib timer.c -lgcc -o a.elf"));
            desk.run("fix a.elf --config board.toml -o b.elf").exits(0);
            desk.run("check b.elf --config board.toml --strict").exits(0);
            for file in ["a.elf", "b.elf"] {
                let printed = desk.tool(&format!("timeout 20 {qemu} -serial stdio {QUIET} -kernel {file} </dev/null"));
                assert_eq!(printed, "all ticks seen\n", "{qemu} {level} {file}");
            }
        }
    }
}

#[test]
fn a_handler_sees_the_old_addresses_and_bits_of_what_user_mode_may_not_do() {
    let desk = built("user-mode.c", &format!("{LAID_OUT} -misa-spec=2.2 -Isamples --specs=picolibc.specs"));
    desk.run("fix a.elf -o b.elf --board virt").exits(0).says(&["[usual-vector-modes]", "[memory-not-remapped]"]);
    let expected = boot(&desk, "a.elf");
    assert!(expected.contains("30200073"), "{expected}");
    assert_eq!(boot(&desk, "b.elf"), expected);
}

#[test]
fn firmware_that_patches_its_code_stops_where_it_prepares_to_run_that() {
    let options = "-march=rv32imac_zifencei -mabi=ilp32 -nostdlib -Wl,-Ttext=0x80000000,--no-relax";
    for (target, printed) in [("victim", "7"), ("spare", "1")] {
        let desk = built("patches-itself.S", &format!("{options} -DTARGET={target}"));
        assert_eq!(boot(&desk, "a.elf"), printed);
        desk.run("fix a.elf -o b.elf --board virt --seal").exits(0).says(&["[code-unchanged]"]);
        if target == "spare" {
            assert_flashed(&desk, "", printed);
        } else {
            let ran = desk.run("run b.elf --board virt --max-steps 100000");
            assert!(ran.out.is_empty() && ran.err.contains("aliasproof.stop.code_changed"), "{ran:?}");
        }
    }
}

#[test]
fn firmware_that_is_partly_interpreted_boots_from_its_flashed_image() {
    let desk = desk();
    desk.tool("ARCH=rv32imac OPT=-O2 samples/build .");
    desk.run("fix hello-own.elf --board virt --seal --optimize size -o b.elf").exits(0).says(&["to an interpreter"]);
    assert_flashed(&desk, "", &desk.read("samples/expected/hello.txt"));
}
