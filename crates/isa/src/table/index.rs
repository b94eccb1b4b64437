//! Finds a word's row in a step or two, by the word's opcode bits.

use super::Entry;
use rustc_hash::FxHashMap;

const KEYS: usize = 1 << 12;

/// For each key, the rows that a word with that key may match, in the table's order.
pub(super) struct Index {
    key: Key,
    /// Where each list starts and ends. Equal lists are stored once, so that they stay in the cache.
    spans: [(u16, u16); KEYS],
    entries: Vec<Entry>,
}

/// Joins two runs of a word's bits into one number.
#[derive(Clone, Copy)]
struct Key {
    low: u32,
    high: u32,
    gap: u32,
}

impl Key {
    fn new(mask: u32) -> Key {
        let high = mask & (mask + 1);
        Key { low: mask ^ high, high, gap: high.trailing_zeros() - mask.trailing_ones() }
    }

    #[inline]
    fn of(self, bits: u32) -> usize {
        (bits & self.low | (bits & self.high) >> self.gap) as usize % KEYS
    }
}

impl Index {
    pub fn new(mask: u32, rows: impl Iterator<Item = Entry>) -> Index {
        let (key, rows) = (Key::new(mask), Vec::from_iter(rows));
        let mut lists = vec![Vec::new(); KEYS];
        for (position, row) in rows.iter().enumerate() {
            let (fixed, free) = (key.of(row.bits), key.of(!row.mask));
            let subsets = std::iter::successors(Some(free), |subset| Some(subset.checked_sub(1)? & free));
            subsets.for_each(|subset| lists[fixed | subset].push(position));
        }
        let (mut entries, mut stored) = (Vec::new(), FxHashMap::default());
        let spans = std::array::from_fn(|key| {
            *stored.entry(&lists[key]).or_insert_with(|| {
                let start = entries.len() as u16;
                entries.extend(lists[key].iter().map(|position| rows[*position]));
                (start, entries.len() as u16)
            })
        });
        Index { key, spans, entries }
    }

    #[inline]
    pub fn matching(&self, bits: u32) -> impl Iterator<Item = &Entry> {
        let (start, end) = self.spans[self.key.of(bits)];
        self.entries[start.into()..end.into()].iter().filter(move |entry| bits & entry.mask == entry.bits)
    }
}
