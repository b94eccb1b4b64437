//! What only a seal has to get right: its size, programs that change their code, and children that borrow memory.

use crate::support::*;
use aliasproof_isa::{Clears, Op, Other, Reg};
use aliasproof_load::{Declarations, Image};
use aliasproof_machine::{End, Machine, Memory, RunOptions};
use aliasproof_repair::{Fixed, Goal, Wishes, fix_executable};

fn sealed(bytes: &[u8], goal: Goal, declarations: &Declarations) -> Fixed {
    let wishes = Wishes { seal: true, goal, code_address: None };
    let fixed = with_input("program", bytes, |_| declarations.clone(), |input| fix_executable(input, wishes)).unwrap();
    assert_succeeded(&fixed, "a seal");
    fixed
}

/// How a run ends, and the symbol at which it does.
fn ending(image: &Image, declarations: &Declarations) -> (End, String) {
    let options = RunOptions { memory: Memory::Exact, ..RunOptions::declared(declarations) };
    let mut machine = Machine::new(image, &options);
    (machine.finish(), image.name(machine.last_instruction()).unwrap_or_default().to_owned())
}

#[test]
fn a_seal_for_size_takes_at_most_three_times_the_code() {
    for target in TARGETS {
        let workloads = ["cipher", "decoder", "interpreter", "matrix", "sorting", "states"];
        let folder = tempfile::tempdir().unwrap();
        let mut files = vec![project("corpus/rt/rt.c"), project("corpus/workloads/sorting.c")];
        // The others only take room.
        for name in workloads.into_iter().filter(|name| *name != "sorting") {
            let (file, source) = (folder.path().join(format!("{name}.c")), project("corpus/workloads").join(name));
            std::fs::write(&file, format!("#define main {name}_main\n#include \"{}.c\"\n", source.display())).unwrap();
            files.push(file);
        }
        files.push(format!("-I{}", project("corpus/rt/include").display()).into());
        let options = "-O1 -w -ffreestanding -nostdlib -Wl,-e,_start -funroll-loops -lgcc";
        let original = link(&format!("{} {options}", target.compiler), &files);
        let fixed = sealed(&original, Goal::Size, &Declarations::default());
        let (before, after) = (fixed.code_before, fixed.code.len() as u64);
        assert!(before >= 8 << 10 && after <= 3 * before, "{}: {before} bytes became {after}", target.compiler);
        assert_eq!(emulate(target.qemu, &fixed.bytes), emulate(target.qemu, &original), "{}", target.compiler);
    }
}

#[test]
fn a_process_that_overwrites_its_code_stops_at_a_named_trap_and_one_that_writes_data_there_does_not() {
    let ways = [(Goal::Speed, None), (Goal::Debugging, None), (Goal::Speed, Some(Clears::And))];
    for (target, unit, length) in [(MIPS, "int", 8), (RV32IM, "short", 8), (RV32IMAC, "char", 4), (OR1K, "char", 8)] {
        for (place, status) in [("in_code", 7), ("in_data", 7), ("room", 1)] {
            let options = format!("-O2 -Wl,-N -DTARGET={place} -DUNIT={unit} -DLENGTH={length}");
            let original = compile(target, "overwrites.c", &options);
            assert_eq!(run(&image(&original), Memory::Plain).0.end, End::Exit(status));
            for (goal, clears) in ways {
                let declarations = Declarations { clears, ..Declarations::default() };
                let (end, symbol) = ending(&sealed(&original, goal, &declarations).image, &declarations);
                let what = format!("{} {options}, {goal:?}, {clears:?}: {end:?}", target.compiler);
                assert_eq!(symbol == "aliasproof.stop.code_changed", status == 7, "{what} at {symbol}");
                assert_eq!(end == End::Exit(1), status == 1, "{what}");
            }
        }
    }
}

/// Runs a program, and plays the kernel's part in its one `vfork`, which qemu-user would make a `fork`.
fn run_with_child(image: &Image) -> End {
    let (options, call) = (RunOptions::default(), &image.isa.abi().system_call);
    let (mut machine, mut parent) = (Machine::new(image, &options), None);
    loop {
        let is_call = image.instruction(machine.pc()).is_some_and(|found| found.op == Op::SystemCall);
        match (is_call.then(|| machine.register(call.number).number), &parent) {
            (Some(220), _) => {
                let registers: Vec<_> = (1..32).map(Reg).map(|reg| (reg, machine.register(reg).number)).collect();
                parent = Some((machine.pc() + 4, registers));
                machine.set_register(call.result, 0);
                machine.set_pc(machine.pc() + 4);
            }
            (Some(93), Some((pc, registers))) => {
                registers.iter().for_each(|(reg, number)| machine.set_register(*reg, *number));
                machine.set_register(call.result, 2);
                machine.set_pc(*pc);
                parent = None;
            }
            _ => {}
        }
        if let Some(end) = machine.step() {
            return end.clone();
        }
    }
}

#[test]
fn a_child_of_vfork_changes_its_parents_handlers_only_if_they_share_them() {
    for (flags, status) in [(0x4111, 1), (0x4911, 2)] {
        let words = format!("{} -nostdlib -Wa,--defsym,FLAGS={flags}", RV32IM.compiler);
        let fixed = sealed(&link(&words, &[source("vfork.s")]), Goal::Speed, &Declarations::default());
        assert_eq!(run_with_child(&fixed.image), End::Exit(status), "{flags:#x}");
    }
}

#[test]
fn unusual_code_keeps_its_result() {
    let oldest = Target { compiler: "mips-linux-gnu-gcc -march=mips1 -mfp32 -mno-abicalls -fno-pic", ..MIPS };
    for (target, name, status) in [
        (RV32IMAC, "two-bases.s", 44),
        (RV32IM, "odd-returns.s", 44),
        (MIPS, "indexed-slot.s", 7),
        (OR1K, "product-carry.s", 5),
        (oldest, "above-level.s", 7),
    ] {
        let original = link(&format!("{} -nostdlib -Wl,-e,_start", target.compiler), &[source(name)]);
        assert_eq!(emulate(target.qemu, &original).0, status, "{name}");
        for (goal, clears) in
            [Goal::Speed, Goal::Size].into_iter().flat_map(|goal| [(goal, None), (goal, Some(Clears::And))])
        {
            let declarations = Declarations { clears, ..Declarations::default() };
            let fixed = sealed(&original, goal, &declarations);
            assert_eq!(ending(&fixed.image, &declarations).0, End::Exit(status), "{name}, {goal:?}, {clears:?}");
        }
    }
}

#[test]
fn the_carry_of_an_unsigned_accumulator_is_refused() {
    let file = tempfile::Builder::new().suffix(".s").tempfile().unwrap();
    let lines = [
        ".globl _start",
        "_start: l.addi r4,r0,-1",
        "l.macu r4,r4",
        "l.macu r4,r4",
        "l.addc r3,r0,r0",
        "l.ori r11,r0,93",
        "l.sys 1",
        "l.nop\n",
    ];
    std::fs::write(&file, lines.join("\n")).unwrap();
    let original = link(&format!("{} -nostdlib -Wl,-e,_start", OR1K.compiler), &[file.path().to_owned()]);
    assert_eq!((emulate(OR1K.qemu, &original).0, run(&image(&original), Memory::Plain).0.end), (1, End::Exit(1)));
    let fixed = fix_with(&original, Wishes { seal: true, ..Wishes::default() });
    assert!(fixed.obstacles.iter().any(|obstacle| obstacle.reason.contains("accumulator")), "{:?}", fixed.obstacles);
}

#[test]
fn an_early_mips_keeps_its_gap_between_two_products() {
    let original = link(&format!("{} -march=mips2 -mfp32 -nostdlib", MIPS.compiler), &[source("product-gap.s")]);
    let fixed = sealed(&original, Goal::Speed, &Declarations::default());
    assert_behaves(MIPS.qemu, &original, &fixed, "product-gap.s");
    let (run, _) = run(&fixed.image, Memory::Exact);
    let op_at = |address: u32| fixed.image.instruction(address).map_or(Op::Nop, |found| found.op);
    let products =
        run.counts.iter().map(|(at, _)| *at).filter(|at| matches!(op_at(*at), Op::Other(Other::Multiply { .. })));
    let is_too_soon = |at: u32| [4, 8].iter().any(|earlier| op_at(at - earlier).reads().contains(Reg::LO));
    assert_eq!(products.map(is_too_soon).collect::<Vec<_>>(), [false; 2]);
}
