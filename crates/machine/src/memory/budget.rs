//! Keeping a run within [`MEMORY_BYTES`] of the host's memory.

use crate::limits::MEMORY_BYTES;
use crate::outcome::{Limit, OrEnd};

/// What is set aside for decoded code, kept input and the process itself.
const SET_ASIDE: usize = 96 << 20;
/// Up to this size, a list grows by doubling.
const SMALL: usize = 4 << 20;

/// The host's bytes that the program's memory takes.
#[derive(Default)]
pub(crate) struct Budget(usize);

impl Budget {
    pub fn spend(&mut self, bytes: usize) -> OrEnd {
        self.0 += bytes;
        if self.0 > MEMORY_BYTES - SET_ASIDE { Err(Limit::Memory.into()) } else { Ok(()) }
    }

    /// Makes room for `more` items. Growing copies a list and so needs its size twice over; so a large list gets at
    /// once all the addresses that it could ever need, which cost nothing until they are used.
    pub fn extend<T>(&mut self, list: &mut Vec<T>, more: usize) -> OrEnd {
        self.spend(more * size_of::<T>())?;
        if list.capacity() - list.len() < more && size_of_val(list.as_slice()) >= SMALL {
            _ = list.try_reserve_exact((MEMORY_BYTES - self.0) / size_of::<T>() + more);
        }
        list.try_reserve(more).map_err(|_| Limit::Memory.into())
    }
}
