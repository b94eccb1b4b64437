//! A machine, looked at between its steps.

use crate::support::{MEMORIES, fed, mips, risc, with};
use aliasproof_isa::{Alu, Reg};
use aliasproof_machine::{Access, Calculation, End, Fault, Limit, Machine, RunOptions, Value};

#[test]
fn symbolic_claims_can_be_checked_against_the_state() {
    let (image, options) = (risc("addiu t0 a0 4; li t1 x; sw t0 8(t1); jr ra"), RunOptions::default());
    let mut machine = Machine::new(&image, &options);
    let plus = |base, offset| Calculation::of(Alu::Add, base, Calculation::constant(offset));
    let sum = Value { number: 4, calculation: plus(Calculation::entry(Reg(4)), 4) };
    let (address, calculation) = (0x1000_0008, plus(Calculation::constant(0x1000_0000), 8));

    assert_eq!(machine.advance(2), None);
    assert_eq!((machine.pc(), machine.register(Reg(8))), (8, sum));
    assert_eq!((machine.word(address), machine.owner(address)), (Some(Value::constant(0x090a_0b0c)), None));
    assert_eq!(machine.step(), None);
    assert_eq!(machine.last_access(), Some(Access { instruction: 8, address, calculation, width: 4, stores: true }));
    assert_eq!((machine.word(address), machine.owner(address + 3)), (Some(sum), Some(calculation)));
    assert_eq!(machine.word(0x2000_0000), None);
    assert_eq!(machine.step(), Some(&End::Exit(0)));
    assert_eq!((machine.last_access(), machine.steps()), (None, 4));
}

#[test]
fn a_delay_slot_is_a_step_unless_it_is_skipped() {
    let image = mips(".set noreorder; bnel $0,$t0,1f; nop; b 1f; nop; nop; 1:");
    let (entry, options) = (image.entry.unwrap(), RunOptions::default());
    let mut machine = Machine::new(&image, &options);
    let places = [(); 3].map(|()| {
        machine.step();
        (machine.pc() - entry, machine.pending_jump().map(|target| target - entry))
    });
    assert_eq!(places, [(8, None), (12, Some(20)), (20, None)]);
}

#[test]
fn steps_are_counted_and_limited_exactly() {
    let image = risc("li t0 3; again: addiu t0 t0 -1; nop; bnez t0 again; jr ra; nop");
    for memory in MEMORIES {
        let run = |max_steps| fed(&image, &RunOptions { max_steps, count_instructions: true, ..with(memory) }, b"").0;
        assert_eq!(run(None).counts, [(0, 1), (4, 3), (8, 3), (12, 3), (16, 1)]);
        assert_eq!(run(Some(11)).end, End::Exit(0));
        for steps in 0..11 {
            let run = run(Some(steps));
            let counted = run.counts.iter().map(|(_, count)| count).sum();
            assert_eq!((run.end, run.steps, counted), (End::Limit(Limit::Steps), steps, steps));
        }
    }
}

#[test]
fn a_test_can_change_registers_memory_and_the_next_instruction() {
    let (image, options) = (risc("lw v0 0(zero); lw t1 0(t0); jr ra"), RunOptions::default());
    let (mut machine, mut bytes) = (Machine::new(&image, &options), [0; 3]);
    machine.set_pc(4);
    machine.set_register(Reg(8), 0x1000_0000);
    assert!(machine.write_memory(0x1000_0001, &[0xff]) && !machine.write_memory(0, &[1]));
    assert!(machine.read_memory(0x1000_0000, &mut bytes) && !machine.read_memory(0x2000_0000, &mut [0]));
    assert_eq!((machine.step(), bytes), (None, [1, 0xff, 3]));
    assert_eq!((machine.register(Reg(9)).number, machine.pc()), (0x01ff_0304, 8));
}

#[test]
fn a_signal_before_any_instruction_leaves_every_calculation_as_it_was() {
    let install = "la $a1,x; la $t0,9f; sw $t0,4($a1); li $a0,16; li $a2,0; li $a3,16; li $v0,4194; syscall";
    let work = "addiu $sp,-8; sw $ra,4($sp); b 1f; addiu $s0,1; 9: li $s0,7; jr $ra; move $sp,$sp; 1: lw $t0,4($sp)";
    let (image, options) = (mips(&format!("{install}; .set noreorder; {work}")), RunOptions::default());
    let run = |signal_at| {
        let mut machine = Machine::new(&image, &options);
        machine.advance(signal_at);
        machine.raise_signal(16);
        (machine.finish(), machine.register(Reg(16)), machine.steps())
    };
    let (_, kept, steps) = run(u64::MAX);
    assert_eq!(run(2).0, End::Fault(Fault::Signal("SIGUSR1".to_owned())));
    (10..steps).for_each(|signal_at| assert_eq!(run(signal_at), (End::Exit(0), kept, steps + 5), "{signal_at}"));
}
