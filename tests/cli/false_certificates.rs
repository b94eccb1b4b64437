//! Programs that make a stale load by a way that is easily missed, from `tests/unsafe`.

use crate::support::{Desk, each, find, items, repository};
use serde_json::json;

const AS: &str = "mips-linux-gnu-as -mips32r2 -G0 -non_shared";
const RV: &str = "riscv64-unknown-elf-gcc -march=rv32imac_zicsr -mabi=ilp32 -nostdlib -Wl,-Ttext=0x80000000,--no-relax";

/// A desk with the file at `path` in `tests/unsafe`, and with the start-up code assembled.
fn desk_with(path: &str) -> Desk {
    let name = path.rsplit('/').next().unwrap();
    let desk = Desk::with(name, std::fs::read(repository("tests/unsafe").join(path)).unwrap());
    desk.tool(&format!("{AS} {} -o start.o", repository("tests/cases/start.inc").display()));
    desk
}

#[test]
fn each_is_refused_and_runs_stale() {
    let files = std::fs::read_dir(repository("tests/unsafe")).unwrap().map(|entry| entry.unwrap());
    let names: Vec<_> =
        files.filter(|file| file.path().is_file()).map(|file| file.file_name().into_string().unwrap()).collect();
    assert!(names.len() >= 18);
    for name in names {
        let desk = desk_with(&name);
        let source = desk.read(&name);
        let header = |key: &str| source.lines().find_map(|line| line.split_once(key)).unwrap().1;
        desk.tool(&format!("AS='{AS}'; {}", header(" Build: ")));
        let strict = if header(" Right: ").contains("--strict") { "--strict" } else { "" };
        assert_eq!(desk.run(&format!("check p.elf {strict}")).status, Some(1), "{name}");
        assert_eq!(desk.shell("aliasproof run p.elf </dev/null").status, Some(125), "{name}");
    }
}

#[test]
fn an_assumed_range_is_printed_and_a_run_is_held_to_it() {
    let desk = desk_with("saved-register-in-object.s");
    desk.tool(&format!("{AS} --gdwarf-2 saved-register-in-object.s -o p.o && mips-linux-gnu-ld start.o p.o -o p.elf"));
    let range = "-24..-20 from the entry stack pointer (4 bytes), in the frame of main";
    desk.run("check p.elf --certificate proof").exits(0).says(&[
        "with 1 assumed range",
        range,
        "at saved-register-in-object.s:",
    ]);
    let report = desk.run("check p.elf --format json").json();
    let ranges = items(&find(&report["assumptions"], "code", "pointer-in-object")["ranges"]);
    assert_eq!((ranges.len(), &ranges[0]["start"], &ranges[0]["end"]), (1, &json!(-24), &json!(-20)));
    desk.run("verify p.elf proof").exits(0);
    desk.run("verify p.elf proof --strict").exits(1).says(&["unproved-pointer"]);
    desk.run("annotate p.elf --strict").exits(1);
    desk.run("run p.elf --certificate proof --report end.json").exits(126).complains(&["outside the bytes"]);
    assert!(desk.read("end.json").contains("\"assumption\""));
}

#[test]
fn a_run_within_its_claims_ends_as_it_would() {
    let desk = Desk::new();
    desk.run("check countdown.risc --strict --certificate proof").exits(0);
    assert_eq!(desk.run("run countdown.risc --certificate proof").exits(0).out, desk.run("run countdown.risc").out);
    desk.run("run frames.risc --certificate proof").exits(126).complains(&["for another file"]);
}

#[test]
fn a_wider_claim_does_not_hide_a_known_distance() {
    let desk = desk_with("other/forged-widening.s");
    for (name, stale) in [("safe", 0), ("stale", 1)] {
        desk.tool(&format!(
            "{AS} --defsym STALE={stale} forged-widening.s -o p.o && mips-linux-gnu-ld start.o p.o -o {name}"
        ));
    }
    desk.run("check safe --certificate proof").exits(0);
    let mut proof: serde_json::Value = serde_json::from_str(&desk.read("proof")).unwrap();
    proof["sha256"] = desk.tool("sha256sum stale")[..64].into();
    for count in [json!({"min": 0, "max": 0, "open": true}), json!({"min": 0, "max": u32::MAX, "open": false})] {
        *proof.pointer_mut("/pointers/0/1/1/step/count").unwrap() = count;
        desk.write("forged", proof.to_string());
        desk.run("verify stale forged").exits(1).never_says("stated");
    }
}

#[test]
fn a_library_prints_the_calculations_that_its_callers_must_use() {
    for (name, contract) in [
        ("library-own-data.s", "reaches level, callers use the same calculations: 4 bytes at "),
        ("library-signature.s", "a0: read at (a0 + 4) + 0 and at (a0 + 8) + 0"),
    ] {
        let desk = desk_with(&format!("other/{name}"));
        desk.tool(&format!("{AS} {name} -o lib.o"));
        desk.run("check lib.o").exits(0).says(&[contract]);
    }
}

fn codes(desk: &Desk, arguments: &str) -> Vec<String> {
    let report = desk.run(&format!("check {arguments} --format json")).json();
    let mut codes: Vec<String> = each(&report["findings"], "code").into_iter().map(str::to_owned).collect();
    codes.sort();
    codes.dedup();
    codes
}

#[test]
fn a_system_call_writes_through_an_argument_on_the_stack() {
    let desk = desk_with("other/mips-syscall-stack-argument.S");
    desk.tool("mips-linux-gnu-gcc -static -nostdlib -mno-abicalls -fno-pic -G0 mips-syscall-stack-argument.S -o p.elf");
    assert!(codes(&desk, "p.elf").contains(&"unstable-index".into()));
}

#[test]
fn handlers_and_returns_from_traps_are_followed() {
    for (name, is_safe) in
        [("handler-unchecked.S", false), ("vector-table-first-slot-only.S", false), ("mret-into-main.S", true)]
    {
        let desk = desk_with(&format!("other/{name}"));
        desk.tool(&format!("{RV} {name} -o p.elf"));
        let found = codes(&desk, "p.elf");
        assert!(
            if is_safe { found.is_empty() } else { found.contains(&"two-calculations".into()) },
            "{name}: {found:?}"
        );
    }
}

#[test]
fn code_under_a_local_label_of_a_source_is_checked() {
    assert_eq!(
        codes(&desk_with("other/local-main-unchecked.s"), "local-main-unchecked.s --isa mips"),
        ["two-calculations"]
    );
}

#[test]
fn a_jump_table_in_a_loop_is_resolved() {
    let desk = desk_with("other/switch-in-loop.c");
    desk.tool("mipsel-linux-gnu-gcc -O2 -fno-pic -mno-abicalls -static -nostdlib switch-in-loop.c -o p.elf");
    let found = codes(&desk, "p.elf");
    assert!(
        !found.contains(&"unresolved-jump".into()) && !found.contains(&"unknown-stack-pointer".into()),
        "{found:?}"
    );
}

#[test]
fn data_with_a_load_address_of_its_own_is_not_in_place_at_the_start() {
    let (desk, script) = (desk_with("other/copied-data.S"), repository("tests/unsafe/other/copied-data.ld"));
    let options = format!("-march=rv32im -mabi=ilp32 -mno-relax -nostdlib -T {}", script.display());
    desk.tool(&format!("riscv64-unknown-elf-gcc {options} copied-data.S -o p.elf"));
    assert_eq!(codes(&desk, "p.elf --board virt"), ["unstable-index"]);
    desk.run("run p.elf --board virt").exits(125);
}

#[test]
fn a_board_has_no_second_view_of_its_memory_and_elsewhere_one_is_assumed() {
    let desk = desk_with("other/copied-data.S");
    desk.write("far.s", ".section .far, \"ax\"\n.globl far\nfar: j far\n");
    let sections = ".text 0x80000000 : { *(.text) } .far 0x80200000 : AT(0x80100000) { *(.far) }";
    desk.write(
        "view.ld",
        format!("ENTRY(far) SECTIONS {{ {sections} .data 0x80210000 : AT(0x80110000) {{ *(.data) }} }}"),
    );
    let options = "-march=rv32im -mabi=ilp32 -mno-relax -nostdlib -T view.ld";
    desk.tool(&format!("riscv64-unknown-elf-gcc {options} copied-data.S far.s -o p.elf"));
    assert!(codes(&desk, "p.elf --board virt").contains(&"unstable-index".into()));
    desk.run("run p.elf --board virt").exits(125);
    desk.run("check p.elf").exits(0).says(&["as far from its address as the entry point"]);
}

/// A desk with a program of `tests/released`, and the certificate that the first release wrote for it.
fn released(name: &str) -> Desk {
    let (desk, path) = (Desk::new(), repository("tests/released").join(name));
    desk.tool(&format!("gzip -dc {0}.elf.gz > p.elf && cp {0}.json proof", path.display()));
    desk
}

#[test]
fn what_the_first_release_repaired_still_verifies() {
    let desk = released("sum");
    desk.run("verify p.elf proof").exits(0);
    desk.run("check p.elf").exits(0);
    desk.run("run p.elf --certificate proof").exits(37);
}

#[test]
fn a_seal_with_claims_of_version_1_still_verifies() {
    let desk = released("sealed");
    desk.tool("grep -q 'aliasproof seal1' p.elf");
    desk.run("verify p.elf proof").exits(0);
    desk.run("check p.elf --strict").exits(0);
    desk.run("run p.elf").exits(44);
}

#[test]
fn a_walk_that_the_first_release_took_on_trust_still_verifies_and_says_so() {
    let desk = released("skip");
    desk.run("verify p.elf proof").exits(0).says(&["at table", "round the address space, as version 1 assumed"]);
    desk.run("verify p.elf proof --strict").exits(1);
    desk.run("run p.elf --certificate proof").exits(3);
    desk.run("check p.elf").exits(1);
}

#[test]
fn a_false_certificate_of_the_first_release_is_invalid() {
    released("widening-shrinks").run("verify p.elf proof").exits(1).says(&["two-calculations"]);
    for name in ["biased-base", "index-wraps", "null-with-steps"] {
        released(name).run("verify p.elf proof").exits(1).says(&["the rules refuse"]);
    }
}
