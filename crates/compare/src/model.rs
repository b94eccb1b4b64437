//! The model and `crates/machine` take the same steps. After each, every register has the same number in both, two
//! values have one calculation in both or in neither, and a load was stale in both or in neither.
//! OpenRISC's carry is left out: the model has no use for it.

use crate::export;
use crate::oracle::Oracle;
use crate::programs::{self, DATA};
use aliasproof_isa::{Op, Reg};
use aliasproof_machine::{Calculation, End, Machine, RunOptions};
use anyhow::{Result, ensure};
use fastrand::Rng;
use std::collections::HashMap;

const MOST_STEPS: usize = 200;

#[derive(Default)]
pub struct Tally {
    pub steps: usize,
    pub loads: usize,
    pub stale: usize,
}

/// Tries each operation on so many pairs of numbers, and says how many operations there are.
pub fn compare_arithmetic(oracle: &mut Oracle, seed: u64, pairs: u64) -> Result<usize> {
    let (all, mut rng) = (programs::operations(), Rng::with_seed(seed));
    for alu in all.iter().flat_map(|alu| (0..pairs).map(|_| *alu)) {
        let (left, right) = (programs::number(&mut rng), programs::number(&mut rng));
        let (rust, coq) = (alu.apply(left, right).to_string(), oracle.ask("Apply", (alu, left, right), None)?);
        ensure!(rust == coq, "of {alu:?} on {left} and {right}, the Rust says {rust}, and Coq {coq}");
    }
    Ok(all.len())
}

pub fn compare(oracle: &mut Oracle, seed: u64, tally: &mut Tally) -> Result<()> {
    let (image, declarations) = programs::draw(seed);
    let options = RunOptions { keep_owners: true, ..RunOptions::declared(&declarations) };
    let mut machine = Machine::new(&image, &options);
    let mut identities = HashMap::new();
    let mut registers = |machine: &Machine| -> Vec<(u32, u64)> {
        let values = (0..Reg::COUNT as u8).map(Reg).map(|reg| if reg == Reg::CARRY { Reg::ZERO } else { reg });
        let values = values.map(|reg| machine.register(reg));
        let identified = values.map(|value| {
            let next = (1 << 32) + identities.len() as u64;
            let is_constant = value.calculation == Calculation::constant(value.number);
            (
                value.number,
                if is_constant { value.number.into() } else { *identities.entry(value.calculation).or_insert(next) },
            )
        });
        identified.collect()
    };
    let first = registers(&machine);
    let (mut before, mut steps) = (first.clone(), Vec::new());
    while steps.len() < MOST_STEPS {
        let pc = machine.pc();
        let stale = match machine.step() {
            None => false,
            Some(End::StaleLoad) => true,
            Some(_) => break,
        };
        let after = registers(&machine);
        let changed = (0..Reg::COUNT).filter(|reg| before[*reg] != after[*reg]).map(|reg| (Reg(reg as u8), after[reg]));
        let op = image.instruction(pc).map(|instruction| instruction.op);
        let stored =
            matches!(op, Some(Op::StoreConditional { status, success, .. }) if after[status.index()].0 == success);
        steps.push((pc, changed.collect::<Vec<_>>(), stored, stale));
        tally.loads += usize::from(matches!(op, Some(Op::Load { .. })));
        tally.stale += usize::from(stale);
        before = after;
        if stale {
            break;
        }
    }
    tally.steps += steps.len();
    oracle.tell("Program", export::program(&image, &declarations))?;
    let answer = oracle.ask("Run", (first, (DATA, image.bytes_from(DATA)), &steps), Some(&image))?;
    let place = answer.rsplit_once("0x").and_then(|(_, digits)| u32::from_str_radix(digits, 16).ok());
    let text = place.map(|address| image.text(address)).unwrap_or_default();
    ensure!(answer == "same", "seed {seed}: the model and the machine differ in {answer}, `{text}`");
    Ok(())
}
