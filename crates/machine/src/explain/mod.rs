//! From the identities of a stale load's two calculations to their text.
//!
//! A run keeps no history. But it is deterministic, so it is run again while a bounded table holds the most recent
//! calculations, and when a wanted one is made, its parts are taken from the table. Parts too old to be there are wanted
//! in another replay, which is shorter, since a part is made before the whole.

mod history;
mod input;
mod text;

pub(crate) use history::History;
pub(crate) use input::KeptInput;

use crate::{Calculation, Machine, RunOptions, StaleLoad};
use aliasproof_load::Image;
use history::PartSearch;
use std::io::sink;

const REPLAYS: usize = 12;
/// No replay starts once those before it have taken this many instructions more than the run itself.
const SPARE_STEPS: u64 = 20_000_000;
/// How many instructions a replay runs before it asks whether it is done.
const STRIDE: u64 = 256;

impl Machine<'_> {
    /// From now on, about a million recent calculations are remembered for [`Machine::describe`].
    pub fn remember_calculations(&mut self) {
        self.processor.history = History(Some(Box::new(PartSearch::open_ended())));
    }

    /// Two calculations written out, as far as they are remembered.
    pub fn describe(&mut self, pair: [Calculation; 2]) -> [String; 2] {
        let (isa, none) = (self.processor.memory.layout.isa, Default::default());
        let search = self.processor.history.0.as_mut().map(|search| {
            search.look_for(pair);
            &search.found
        });
        text::write_out(isa, search.unwrap_or(&none), pair)
    }
}

/// Writes out the calculations of a stale load that came within the first `steps` instructions of a run.
pub(crate) fn explain(
    image: &Image,
    options: &RunOptions,
    input: &KeptInput,
    steps: u64,
    stale: &StaleLoad<Calculation>,
) -> StaleLoad {
    let pair = [stale.calculation, stale.owner_calculation];
    let mut history = History(Some(Box::new(PartSearch::new(pair, steps))));
    let mut spent = 0;
    for _ in 0..REPLAYS {
        if spent > steps + SPARE_STEPS || !history.0.as_mut().is_some_and(|search| search.rewind()) {
            break;
        }
        let mut machine = Machine::with_streams(image, options, input.play(), sink(), sink());
        machine.processor.history = history;
        let awaits = |machine: &Machine| machine.processor.history.0.iter().any(|search| !search.awaited.is_empty());
        while machine.steps() < steps && awaits(&machine) && machine.advance(STRIDE).is_none() {}
        spent += machine.steps();
        history = std::mem::take(&mut machine.processor.history);
    }
    let found = history.0.map(|search| search.found).unwrap_or_default();
    let [calculation, owner_calculation] = text::write_out(image.isa, &found, pair);
    let StaleLoad { instruction, byte, owner_instruction, owner_stored, .. } = *stale;
    let calls = stale.calls.clone();
    StaleLoad { instruction, byte, calculation, owner_instruction, owner_stored, owner_calculation, calls }
}
