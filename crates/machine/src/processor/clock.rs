//! Time, in nanoseconds. An instruction takes one, and a wait skips to its end.

use crate::calculation::mix;

/// With a seed, a timer goes off up to this much after it is due.
const LATEST: u64 = 99;

#[derive(Default)]
pub(crate) struct Clock {
    /// The steps before the current block's first instruction.
    pub block: u64,
    /// The place in that block of the latest instruction that may have asked for the time.
    pub ordinal: u8,
    slept: u64,
    seed: u64,
}

impl Clock {
    pub fn new(seed: u64) -> Clock {
        Clock { seed, ..Clock::default() }
    }

    pub fn steps(&self) -> u64 {
        self.block.wrapping_add(self.ordinal.into())
    }

    pub fn now(&self) -> u64 {
        self.steps().saturating_add(self.slept)
    }

    pub fn sleep_until(&mut self, time: u64) {
        self.slept += time.saturating_sub(self.now());
    }

    /// The step at which `time` comes if the program does not wait.
    pub fn step_at(&self, time: u64) -> u64 {
        time.saturating_sub(self.slept)
    }

    /// When a timer that is due at `time` goes off.
    pub fn delayed(&self, time: u64) -> u64 {
        time.saturating_add(if self.seed == 0 { 0 } else { mix(time ^ mix(self.seed)) % (LATEST + 1) })
    }
}
