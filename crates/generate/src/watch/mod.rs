//! Watches the run of a certified program, step by step, for anything that contradicts the checker.

mod breach;
mod history;
mod types;
mod typing;

pub use breach::Breach;

use crate::Built;
use aliasproof_infer::Analysis;
use aliasproof_machine::{End, Machine, RunOptions};
use aliasproof_report::{Bounds, Watch};
use history::History;
use types::Types;

/// Far more instructions than a safe program runs, but for a few in a thousand.
const MOST_STEPS: u64 = 4000;

/// More than any frame that is generated.
const FAR_BELOW_FRAMES: u32 = 1 << 18;

/// What a run showed that the checker had ruled out.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Contradiction {
    /// A stale load, at this instruction.
    Stale(u32),
    /// A read of the stack where nothing was written, at this instruction.
    Unwritten(u32),
    /// This instruction reached this byte, which is not claimed for it.
    Unclaimed(u32, u32),
    /// The state before this instruction is not as its types say.
    Types(u32, String),
}

impl Contradiction {
    /// The promise that a run broke by its `end`, if any. `stack` is its stack pointer then.
    pub fn of(end: &End, machine: &Machine, stack: u32) -> Option<Contradiction> {
        match end {
            End::StaleLoad => Some(Contradiction::Stale(machine.last_instruction())),
            // A constant address can fall in the machine's stack by chance, where no frame has ever been.
            End::UnwrittenLoad { byte } if stack.saturating_sub(*byte) > FAR_BELOW_FRAMES => None,
            End::UnwrittenLoad { .. } => Some(Contradiction::Unwritten(machine.last_instruction())),
            _ => None,
        }
    }
}

/// How a watched run went.
#[derive(Debug)]
pub struct Watched {
    /// How it ended; or what it contradicted, with the assumption that it had broken by then, if any.
    pub end: Result<End, (Contradiction, Option<Breach>)>,
    /// How many instructions ran.
    pub steps: u64,
}

pub fn options(built: &Built) -> RunOptions {
    let regions = built.declarations.regions.clone();
    RunOptions { max_steps: Some(MOST_STEPS), regions, stop_at_unwritten: true, ..RunOptions::default() }
}

/// Runs `built`, and holds each access to `bounds` and each state to the types of `analysis`.
pub fn watch(analysis: &Analysis, bounds: Option<&Bounds>, built: &Built) -> Watched {
    let options = options(built);
    let mut machine = Machine::new(&built.image, &options);
    let typings = typing::of_each_function(analysis);
    let (mut history, mut types) = (History::new(built, &machine), Types::new(analysis, &typings, &machine));
    let mut claims = bounds.map(Watch::new);
    let end = loop {
        let (address, instruction) = (machine.pc(), built.image.instruction(machine.pc()));
        if let Err(violation) = types.check(&machine, &history, instruction) {
            break Err(Contradiction::Types(address, violation));
        }
        claims.iter_mut().for_each(|claims| claims.before(address, |reg| machine.register(reg).number));
        let end = history.step(&mut machine, instruction);
        if let Some(byte) =
            machine.last_access().and_then(|it| claims.as_ref()?.unclaimed(address, it.address, it.width.into()))
        {
            break Err(Contradiction::Unclaimed(address, byte));
        }
        if let Some(end) = end {
            let stack = machine.register(built.image.isa.abi().stack).number;
            break Contradiction::of(&end, &machine, stack).map_or(Ok(end), Err);
        }
        types.follow(&machine, address, instruction);
    };
    let (steps, assumptions) = (machine.steps(), &analysis.outcome().assumptions);
    let breach = |found: &Contradiction| {
        breach::of_range(found, assumptions).or_else(|| breach::first(built, assumptions, steps + 1))
    };
    Watched { end: end.map_err(|found| (found.clone(), breach(&found))), steps }
}
