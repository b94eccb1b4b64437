//! The global offset table that a linker would make.

use crate::relocation::Slot;
use rustc_hash::FxHashMap;

/// How far the global pointer lies past the first address that it must reach.
const GLOBAL_POINTER_BIAS: u32 = 0x7ff0;
/// The number of the one module that has thread-local data.
pub(crate) const MODULE_NUMBER: u32 = 1;

pub(super) struct Got {
    pub start: u32,
    pub words: Vec<u32>,
    pub global_pointer: u32,
    /// The address of each slot within reach, by its kind and contents.
    slots: FxHashMap<(Slot, u32), u32>,
}

impl Got {
    /// An empty table at `start`, whose global pointer also reaches back to `small_data`.
    pub fn new(start: u32, small_data: u32) -> Got {
        Got { start, words: Vec::new(), global_pointer: small_data + GLOBAL_POINTER_BIAS, slots: FxHashMap::default() }
    }

    fn end(&self) -> u32 {
        self.start + 4 * self.words.len() as u32
    }

    /// Gets ready for an object that asks for near slots so many times. Where the table is nearly full and they might
    /// not fit, the object gets a new global pointer and new slots, as it would from a linker.
    pub fn reserve(&mut self, requests: usize) {
        let left = (self.global_pointer + GLOBAL_POINTER_BIAS).saturating_sub(self.end()) as usize;
        if left < 0x4000 && left < 8 * requests && !self.slots.is_empty() {
            self.global_pointer = self.end() + GLOBAL_POINTER_BIAS;
            self.slots.clear();
        }
    }

    /// The address of the slot of this kind that holds `value`.
    pub fn slot(&mut self, kind: Slot, value: u32) -> u32 {
        let end = self.end();
        *self.slots.entry((kind, value)).or_insert_with(|| {
            self.words.extend(matches!(kind, Slot::Module | Slot::ModuleAndOffset).then_some(MODULE_NUMBER));
            self.words.push(value);
            end
        })
    }
}
