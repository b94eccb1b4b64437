//! The further cells of wild memory.
//!
//! The cell of a byte's owner is the ordinary one. A store through another alias moves that cell here, where a later
//! stale load finds it.

use super::budget::Budget;
use super::shadow::ByteRecord;
use crate::calculation::{Calculation, mix};
use crate::limits::WILD_CELLS;
use crate::outcome::{Limit, OrEnd};
use std::collections::BTreeMap;
use std::ops::Range;

/// What a cell takes in a tree whose nodes are half full.
const CELL_BYTES: usize = 104;

pub(crate) struct Aliases {
    /// Selects the extra bits from a calculation's scrambled identity.
    mask: u64,
    seed: u64,
    /// By address and extra bits.
    displaced: BTreeMap<(u32, u64), (u8, ByteRecord)>,
    /// The most that there have been.
    most: usize,
}

impl Aliases {
    pub fn new(extra_bits: Option<u8>, seed: u64) -> Aliases {
        let mask = !extra_bits.and_then(|bits| u64::MAX.checked_shl(bits.into())).unwrap_or(0);
        Aliases { mask, seed: mix(seed), displaced: BTreeMap::new(), most: 0 }
    }

    fn extra_bits(&self, calculation: Calculation) -> u64 {
        mix(calculation.0 ^ self.seed) & self.mask
    }

    pub fn share_a_cell(&self, a: Calculation, b: Calculation) -> bool {
        self.extra_bits(a) == self.extra_bits(b)
    }

    /// Keeps the byte at `address` for its owner, before a store through `calculation` takes its place.
    pub fn displace(
        &mut self,
        address: u32,
        calculation: Calculation,
        (byte, cell): (u8, ByteRecord),
        budget: &mut Budget,
    ) -> OrEnd {
        let Some(owner) = cell.owner().filter(|owner| !self.share_a_cell(*owner, calculation)) else { return Ok(()) };
        self.displaced.remove(&(address, self.extra_bits(calculation)));
        if self.displaced.len() == WILD_CELLS {
            return Err(Limit::Cells.into());
        }
        if self.displaced.len() == self.most {
            self.most += 1;
            budget.spend(CELL_BYTES)?;
        }
        self.displaced.insert((address, self.extra_bits(owner)), (byte, cell));
        Ok(())
    }

    /// What a stale load finds: the last byte stored through its alias, or else noise.
    pub fn find(&self, address: u32, calculation: Calculation) -> (u8, ByteRecord) {
        let extra_bits = self.extra_bits(calculation);
        let noise = || (mix(mix(extra_bits ^ self.seed) ^ u64::from(address)) as u8, ByteRecord::INITIAL);
        self.displaced.get(&(address, extra_bits)).copied().unwrap_or_else(noise)
    }

    /// Drops the cells of bytes that have lost their owners.
    pub fn forget(&mut self, addresses: &Range<u32>) {
        self.displaced.extract_if((addresses.start, 0)..(addresses.end, 0), |_, _| true).for_each(drop);
    }
}
