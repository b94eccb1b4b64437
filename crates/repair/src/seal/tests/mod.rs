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
    // A lack of memory takes away the table that adds, the versions, and the large windows.
    let passed_over = [0, 1, 0, 0, 3, 2, 9][seed as usize % 7];
    Setting { small: seed % 4 == 3, budget: None, passed_over, clears: clears[seed as usize % clears.len()], seed }
}

/// Seals that interpret all that they can, about half of it, and only what is off the main line.
fn interpreting(seed: u64) -> Setting {
    Setting { small: true, budget: Some([0, 12_000, 0, u32::MAX][seed as usize % 4]), ..setting(seed) }
}

fn random_programs(targets: &[Target], host: Host, quick: u64) {
    for target in targets {
        let template = target.template(host);
        for (setting, count) in [(setting as fn(u64) -> Setting, rounds(quick)), (interpreting, rounds(quick) / 2)] {
            let (mut compared, mut interrupts, mut interpreted, mut strays) = (0, 0, 0, 0);
            let (mut switch_maps, mut constants) = (0, 0);
            for setting in (0..count).map(setting) {
                let what = format!("{} {host:?}, {setting:?}", target.name);
                let tally = compare(&random::program(&template, setting.seed), host, setting, &what);
                compared += tally.instructions;
                interrupts += tally.interrupts;
                interpreted += tally.interpreted;
                strays += tally.strays;
                switch_maps += tally.switch_maps;
                constants += tally.constants;
            }
            let name = target.name;
            assert!(compared > 300 * count, "{name}: only {compared} instructions were compared");
            assert_eq!(interrupts > 5 * count, host != Host::Quiet, "{name}: {interrupts} interrupts");
            assert_eq!(interpreted > compared / 4, setting(0).budget.is_some(), "{name}: {interpreted} interpreted");
            if quick >= 10 && setting(0).budget.is_none() {
                assert!(strays > 0, "{name}: no step has left its window");
                assert!(switch_maps > 0, "{name}: no switch has a map of its own");
                assert_eq!(constants > 0, host != Host::Board, "{name}: {constants} constant addresses");
            }
        }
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
fn the_watch_on_writable_code_changes_nothing() {
    random_programs(&TARGETS, Host::Writable, 4);
}

#[test]
fn an_interrupt_at_any_instruction_sees_the_original_and_changes_nothing() {
    random_programs(&TARGETS[..3], Host::Board, 18);
}

#[test]
fn the_workloads_have_the_originals_state_at_each_instruction() {
    for (index, name) in ["cipher", "decoder", "interpreter", "matrix", "sorting", "states"].into_iter().enumerate() {
        for (seed, target) in (0..).zip(&TARGETS).filter(|(seed, _)| rounds(1) > 1 || seed % 3 == index as u64 % 3) {
            let program = target.workload(name);
            for setting in [setting(seed), interpreting(seed + index as u64)] {
                let tally = compare(&program, Host::Quiet, setting, &format!("{} {name}, {setting:?}", target.name));
                assert!(tally.instructions > 10_000, "{} {name}: {} instructions", target.name, tally.instructions);
            }
        }
    }
}
