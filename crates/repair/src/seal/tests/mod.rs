//! Sealed programs in lockstep with their originals. `LOCKSTEP_ROUNDS` multiplies the number of random programs.

mod lockstep;
mod random;
mod targets;

pub(super) use lockstep::View;

use aliasproof_isa::Clears;
use lockstep::{Setting, compare};
use targets::{Host, TARGETS, Target};

fn rounds(quick: u64) -> u64 {
    quick * std::env::var("LOCKSTEP_ROUNDS").map_or(1, |rounds| rounds.parse().expect("LOCKSTEP_ROUNDS is a number"))
}

/// The kinds of seal, in turn.
fn setting(seed: u64) -> Setting {
    let clears = [None, None, None, Some(Clears::And), None, None, Some(Clears::Xor), None, Some(Clears::Sll)];
    Setting { small: seed % 4 == 3, clears: clears[seed as usize % clears.len()], seed }
}

fn random_programs(targets: &[Target], host: Host, quick: u64) {
    for target in targets {
        let (template, mut compared, mut interrupts) = (target.template(host), 0, 0);
        for seed in 0..rounds(quick) {
            let program = random::program(&template, seed);
            let tally = compare(&program, host, setting(seed), &format!("{} {host:?}, seed {seed}", target.name));
            (compared, interrupts) = (compared + tally.instructions, interrupts + tally.interrupts);
        }
        assert!(compared > 300 * rounds(quick), "{}: only {compared} instructions were compared", target.name);
        assert_eq!(interrupts > 5 * rounds(quick), host != Host::Quiet, "{}: {interrupts} interrupts", target.name);
    }
}

#[test]
fn random_code_has_the_originals_state_at_each_instruction() {
    random_programs(&TARGETS, Host::Quiet, 36);
}

#[test]
fn a_signal_at_any_instruction_sees_the_original_and_changes_nothing() {
    random_programs(&TARGETS, Host::Signals, 18);
}

#[test]
fn an_interrupt_at_any_instruction_sees_the_original_and_changes_nothing() {
    random_programs(&TARGETS[..3], Host::Board, 18);
}

#[test]
fn the_workloads_have_the_originals_state_at_each_instruction() {
    for (index, name) in ["cipher", "decoder", "interpreter", "matrix", "sorting", "states"].into_iter().enumerate() {
        for (seed, target) in (0..).zip(&TARGETS).filter(|(seed, _)| rounds(1) > 1 || seed % 3 == index as u64 % 3) {
            let tally = compare(&target.workload(name), Host::Quiet, setting(seed), &format!("{} {name}", target.name));
            assert!(tally.instructions > 10_000, "{} {name}: {} instructions", target.name, tally.instructions);
        }
    }
}
