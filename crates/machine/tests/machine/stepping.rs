//! A machine, looked at between its steps.

use crate::support::{MEMORIES, fed, mips, risc, with};
use aliasproof_isa::{Alu, Reg};
use aliasproof_machine::{Access, Calculation, End, Limit, Machine, RunOptions, Value};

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
