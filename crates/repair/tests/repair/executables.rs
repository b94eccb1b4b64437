//! Compiled programs, repaired and run.

use crate::support::*;
use aliasproof_isa::{Op, Reg, RegSet};
use aliasproof_load::{Declarations, Image, Region};
use aliasproof_machine::{End, Machine, Memory, RunOptions};
use aliasproof_repair::{Error, Fixed, Method, Wishes, fix_executable};

fn repaired(target: Target, name: &str, options: &str) -> (Vec<u8>, Fixed) {
    let (original, what) = (compile(target, name, options), format!("{} {options} {name}", target.compiler));
    let fixed = fix(&original);
    assert_succeeded(&fixed, &what);
    assert_behaves(target.qemu, &original, &fixed, &what);
    (original, fixed)
}

/// The instructions of a run, each with how often it ran.
fn executed(image: &Image) -> Vec<(Op, u64)> {
    run(image, Memory::Plain)
        .0
        .counts
        .iter()
        .map(|(address, count)| (image.instruction(*address).unwrap().op, *count))
        .collect()
}

#[test]
fn everything_keeps_working_on_every_target() {
    for target in TARGETS {
        for options in ["-O0", "-O2"] {
            let (original, fixed) = repaired(target, "everything.c", options);
            assert_eq!(fixed.method, Method::Seal);
            assert_eq!(run(&image(&original), Memory::Exact).0.end, End::StaleLoad);
        }
    }
}

#[test]
fn other_compiler_options_are_repaired() {
    for (target, options) in [
        (MIPS, "-O2 -mabicalls -fPIC -mno-shared"),
        (MIPSEL, "-O3 -s"),
        (MIPSEL, "-O2 -march=mips2 -mfpxx"),
        (RV32IM, "-O1 -mcmodel=medany -s"),
        (RV32IMAC, "-Os -msave-restore"),
        (OR1K, "-Os -fsection-anchors"),
    ] {
        repaired(target, "everything.c", options);
    }
    repaired(RV32IMAC, "aliases.c", "-Os -msave-restore");
}

#[test]
fn computed_gotos_and_crowded_frames_are_repaired() {
    for (target, options) in [(MIPS, "-O2"), (MIPS, "-Os"), (RV32IMAC, "-O2"), (OR1K, "-O2"), (OR1K, "-Os")] {
        repaired(target, "jumps.c", options);
    }
}

#[test]
fn the_result_keeps_to_the_level_and_off_the_kernels_registers() {
    for (target, options) in [(MIPS, "-O2 -march=mips1 -mfp32"), (RV32IM, "-O2"), (OR1K, "-O2")] {
        let (original, fixed) = repaired(target, "everything.c", options);
        let isa = image(&original).isa;
        assert_eq!(fixed.image.isa, isa);
        let before: Vec<Op> = executed(&image(&original)).into_iter().map(|(op, _)| op).collect();
        for (op, _) in executed(&fixed.image).into_iter().filter(|(op, _)| !before.contains(op)) {
            assert!(isa.has(op), "{op:?} is outside the level of {isa:?}");
            // Only on MIPS does Linux change registers of a process at any moment.
            let kernels = if let aliasproof_isa::Isa::Mips(_) = isa { isa.abi().reserved } else { RegSet::EMPTY };
            assert_eq!(op.reads().union(op.writes()).intersection(kernels), RegSet::EMPTY, "{op:?}");
        }
    }
}

#[test]
fn no_load_is_used_in_its_delay_slot_on_the_oldest_mips() {
    let fixed = fix(&compile(MIPS, "everything.c", "-O2 -march=mips1 -mfp32"));
    let options = RunOptions::default();
    let (mut machine, mut loaded) = (Machine::new(&fixed.image, &options), RegSet::EMPTY);
    loop {
        let op = fixed.image.instruction(machine.pc()).unwrap().op;
        assert_eq!(op.reads().intersection(loaded), RegSet::EMPTY, "at {:#x}", machine.pc());
        loaded = if let Op::Load { .. } = op { op.writes() } else { RegSet::EMPTY };
        if let Some(end) = machine.step() {
            return assert_eq!(*end, End::Exit(42));
        }
    }
}

#[test]
fn frames_alone_cost_at_most_four_instructions_a_call() {
    for target in TARGETS {
        for options in ["-O0", "-O2"] {
            let (original, fixed) = repaired(target, "frames.c", options);
            assert_eq!(fixed.method, Method::Frames, "{target:?} {options}");
            let (before, after) = (executed(&image(&original)), executed(&fixed.image));
            let total = |counts: &[(Op, u64)]| counts.iter().map(|(_, count)| count).sum::<u64>();
            let calls: u64 = before
                .iter()
                .filter(|(op, _)| matches!(op, Op::Jump { link: Some(_), .. }))
                .map(|(_, count)| count)
                .sum();
            assert!(
                calls > 100 && total(&after) <= total(&before) + 4 * calls,
                "{target:?} {options}: {calls} calls, {} -> {}",
                total(&before),
                total(&after)
            );
        }
    }
}

#[test]
fn a_global_gets_one_calculation_without_tables() {
    let (original, fixed) = repaired(MIPS, "globals.c", "-O2");
    assert_eq!(run(&image(&original), Memory::Exact).0.end, End::StaleLoad);
    assert_eq!((fixed.method, fixed.table_bytes), (Method::Globals, 0));
}

#[test]
fn a_jump_table_of_a_program_that_is_followed_whole_needs_no_seal() {
    // GCC makes no jump tables for OpenRISC.
    for target in [MIPS, MIPSEL, RV32IM, RV32IMAC] {
        let (original, fixed) = repaired(target, "switch.c", "-O2");
        let is_computed = |(op, _): &(Op, u64)| matches!(op, Op::Jump { target: aliasproof_isa::Target::Indirect(reg, _), link: None, .. } if *reg != fixed.image.isa.abi().link);
        assert!(executed(&image(&original)).iter().any(is_computed), "{target:?}");
        assert_eq!(fixed.method, Method::Frames, "{target:?}: {:?}", fixed.doubt);
    }
}

#[test]
fn a_certified_program_is_left_as_it_is() {
    let once = fix(&compile(RV32IM, "everything.c", "-O2"));
    let twice = fix(&once.bytes);
    assert_succeeded(&twice, "the second repair");
    assert_eq!((twice.method, twice.bytes), (Method::Unchanged, once.bytes));
}

#[test]
fn data_keeps_its_addresses_and_functions_their_names() {
    let original = compile(MIPSEL, "everything.c", "-O2");
    let (before, fixed) = (image(&original), fix(&original));
    let address = |image: &Image, name| image.symbols.iter().find(|symbol| symbol.name == name).unwrap().address;
    assert_eq!(address(&fixed.image, "operations"), address(&before, "operations"));
    assert_eq!(fixed.image.word(address(&before, "operations")), Some(address(&before, "add")));
    let walk = address(&fixed.image, "walk");
    assert!(fixed.outcome.functions.iter().any(|function| (function.address, &*function.name) == (walk, "walk")));
    assert!(fixed.code.contains(&walk));
}

#[test]
fn a_file_with_no_sections_is_repaired() {
    let mut original = compile(RV32IMAC, "everything.c", "-O2");
    // The offset of the section headers, and their size, number and names.
    original[0x20..0x24].fill(0);
    original[0x2e..0x34].fill(0);
    let fixed = fix(&original);
    assert_succeeded(&fixed, "no sections");
    assert_behaves(RV32IMAC.qemu, &original, &fixed, "no sections");
}

#[test]
fn a_declared_device_keeps_its_widths() {
    let console = Region { name: "console".to_owned(), range: 0xb000_0000..0xb000_0020, device: true };
    for target in [MIPS, RV32IM, OR1K] {
        let declare = |_: &Image| Declarations { regions: vec![console.clone()], ..Declarations::default() };
        let fixed = with_input("program", &compile(target, "device.c", "-O2"), declare, |input| {
            fix_executable(input, Wishes::default())
        })
        .unwrap();
        assert_succeeded(&fixed, target.compiler);
        assert_eq!(fixed.method, Method::Seal);
        let options = RunOptions { regions: vec![console.clone()], ..RunOptions::default() };
        let (mut machine, mut sent) = (Machine::new(&fixed.image, &options), Vec::new());
        loop {
            if let Op::Load { data, address } | Op::Store { data, address } =
                fixed.image.instruction(machine.pc()).unwrap().op
                && let aliasproof_isa::Operand::Imm(offset) = address.offset
                && console.range.contains(&machine.register(address.base).number.wrapping_add(offset))
            {
                let aliasproof_isa::Data::Byte { reg, .. } = data else { panic!("{data:?} goes to the console") };
                sent.push(machine.register(reg).number as u8);
            }
            if machine.step().is_some() {
                break;
            }
        }
        assert_eq!(sent, b"device!\n");
    }
}

#[test]
fn what_cannot_be_followed_is_sealed_with_its_place_as_the_reason() {
    let original = link(&format!("{} -nostdlib", MIPS.compiler), &[source("lost.s")]);
    let fixed = fix(&original);
    assert_succeeded(&fixed, "lost.s");
    let doubt = fixed.doubt.unwrap();
    assert_eq!(image(&original).instruction(doubt.address).unwrap().op.reads(), RegSet::of(&[Reg(8)]));
    assert!(doubt.reason.contains("unresolved-jump"), "{doubt:?}");
}

#[test]
fn only_static_executables_are_rewritten() {
    let object = link(&format!("{} -c", MIPS.compiler), &[source("lost.s")]);
    let refusal =
        with_input("lost.o", &object, |_| Declarations::default(), |input| fix_executable(input, Wishes::default()))
            .unwrap_err();
    assert!(matches!(&refusal, Error::Unsupported(reason) if reason.contains("link it with -static")), "{refusal}");
}

#[test]
fn a_call_through_a_pointer_reaches_a_function_that_could_read_more_arguments() {
    for target in TARGETS {
        repaired(target, "variadic.c", "-O2");
    }
}

#[test]
fn a_misaligned_float_and_a_second_entry_keep_working() {
    let (_, fixed) = repaired(RV32IMAC, "unusual.c", "-O2 -DFLOAT -march=rv32imafc -mabi=ilp32f");
    assert_eq!(fixed.method, Method::Seal);
    repaired(RV32IMAC, "unusual.c", "-O2 -DSECOND_ENTRY");
}

#[test]
fn a_return_address_as_data_keeps_its_number() {
    assert_eq!(repaired(MIPS, "unusual.c", "-O2 -DCALLER").1.method, Method::Seal);
}

#[test]
fn a_computed_goto_goes_to_labels_that_a_nested_function_gives() {
    for target in TARGETS {
        repaired(target, "unusual.c", "-O0 -DNESTED");
    }
}

#[test]
fn a_block_of_arguments_may_be_copied_where_none_were_passed() {
    for target in [RV32IM, OR1K] {
        repaired(target, "unusual.c", "-Os -DAPPLY");
    }
}

#[test]
fn a_simulator_finds_its_operands() {
    let original = link(&format!("{} -nostdlib -Wl,-e,_start", OR1K.compiler), &[source("simulator.s")]);
    for seal in [false, true] {
        let (fixed, options) = (fix_with(&original, Wishes { seal, ..Wishes::default() }), RunOptions::default());
        assert_succeeded(&fixed, "simulator.s");
        let (mut machine, mut seen) = (Machine::new(&fixed.image, &options), Vec::new());
        loop {
            if let Op::Other(aliasproof_isa::Other::Simulator { code, argument, .. }) =
                fixed.image.instruction(machine.pc()).unwrap().op
            {
                seen.push((code, machine.register(argument).number));
            }
            if machine.step().is_some() {
                break;
            }
        }
        assert_eq!(seen, [(4, 65), (1, 0)], "{:?}", fixed.method);
    }
}

#[test]
fn constants_after_the_last_call_are_not_taken_for_code() {
    for name in ["trailing.s", "trailing-jump.s"] {
        let original = link(&format!("{} -nostdlib -s", MIPS.compiler), &[source(name)]);
        let fixed = fix_with(&original, Wishes { seal: true, ..Wishes::default() });
        assert_succeeded(&fixed, name);
        assert_behaves(MIPS.qemu, &original, &fixed, name);
    }
}

#[test]
fn the_heap_stays_after_the_data() {
    let original = link(&format!("{} -nostdlib", MIPS.compiler), &[source("heap.s")]);
    let fixed = fix(&original);
    assert_succeeded(&fixed, "heap.s");
    assert_behaves(MIPS.qemu, &original, &fixed, "heap.s");
}
