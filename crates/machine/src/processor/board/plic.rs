//! The interrupt controller, as far as it leads from the serial port to machine mode.

use std::ops::Range;

pub(super) const PLIC: Range<u32> = 0x0c00_0000..0x0c60_0000;
/// The serial port's number among the sources.
pub(super) const SOURCE: u32 = 10;

const PRIORITY: u32 = PLIC.start + 4 * SOURCE;
const PENDING: u32 = PLIC.start + 0x1000;
const ENABLED: u32 = PLIC.start + 0x2000;
const THRESHOLD: u32 = PLIC.start + 0x20_0000;
/// A load claims an interrupt, and a store completes it.
const CLAIM: u32 = THRESHOLD + 4;

#[derive(Default)]
pub(super) struct Plic {
    priority: u32,
    enabled: u32,
    threshold: u32,
    claimed: bool,
}

impl Plic {
    /// Whether the serial port's line reaches the processor.
    pub fn passes(&self) -> bool {
        !self.claimed && self.enabled >> SOURCE & 1 == 1 && self.priority > self.threshold
    }

    /// What a load gives while the port's line is as `raised` says, if the register is one of these.
    pub fn load(&mut self, address: u32, raised: bool) -> Option<u32> {
        Some(match address {
            PRIORITY => self.priority,
            PENDING => u32::from(raised && !self.claimed) << SOURCE,
            ENABLED => self.enabled,
            THRESHOLD => self.threshold,
            CLAIM if raised && self.passes() => {
                self.claimed = true;
                SOURCE
            }
            CLAIM => 0,
            _ => return None,
        })
    }

    /// Makes a store, and says whether the register is one of these.
    pub fn store(&mut self, address: u32, word: u32) -> bool {
        match address {
            PRIORITY => self.priority = word & 7,
            ENABLED => self.enabled = word,
            THRESHOLD => self.threshold = word & 7,
            CLAIM => self.claimed &= word != SOURCE,
            _ => return false,
        }
        true
    }
}
