//! For each byte of memory, its owner and the value that it came from.
//!
//! The four bytes of a word mostly agree, and then share one [`ByteRecord`]. Bytes are named by their places in
//! [`super::Frames`], not by their addresses.

use super::budget::Budget;
use crate::calculation::Calculation;
use crate::outcome::OrEnd;
use std::ops::Range;

/// What is known of a byte beside its number.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ByteRecord {
    /// An address calculation, or one of the two marks for none.
    pub owner: Calculation,
    /// The instruction that made it the owner.
    pub instruction: u32,
    /// Whether that was a store.
    pub stored: bool,
    pub origin: Origin,
    /// The value that was stored, unless the byte is initial data.
    pub source: Calculation,
}

/// How a byte got its number. A lane is its position in the source, 0 for the least significant.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Origin {
    Initial,
    /// By a store of a whole word, from this lane.
    Word(u8),
    /// By a narrower store, from this lane.
    Part(u8),
}

/// No owner. An address calculation is a sum and never a constant, so constants are free to serve as marks.
const NOBODY: Calculation = Calculation::constant(0);
/// No owner, yet the byte counts as written.
const SYSTEM: Calculation = Calculation::constant(1);

impl ByteRecord {
    pub const INITIAL: ByteRecord =
        ByteRecord { owner: NOBODY, instruction: 0, stored: false, origin: Origin::Initial, source: NOBODY };
    /// A byte that the system wrote.
    pub const GIVEN: ByteRecord = ByteRecord { owner: SYSTEM, ..ByteRecord::INITIAL };

    pub fn owner(&self) -> Option<Calculation> {
        Some(self.owner).filter(|owner| ![NOBODY, SYSTEM].contains(owner))
    }

    /// Whether nothing has written or claimed the byte since it came alive.
    pub fn is_untouched(&self) -> bool {
        self.owner == NOBODY
    }

    pub fn release(&mut self) {
        self.owner = NOBODY;
    }
}

#[derive(Clone, Copy)]
enum Word {
    Whole(ByteRecord),
    /// An index into [`Shadow::split`].
    Split(u32),
}

pub(crate) struct Shadow {
    /// It serves the rest of memory too.
    pub budget: Budget,
    words: Vec<Word>,
    split: Vec<[ByteRecord; 4]>,
    /// The entries of `split` that no word uses.
    spare: Vec<u32>,
    /// Turns a byte's position in its word into its lane.
    lane_flip: u8,
}

impl Shadow {
    pub fn new(big_endian: bool) -> Shadow {
        Shadow {
            budget: Budget::default(),
            words: Vec::new(),
            split: Vec::new(),
            spare: Vec::new(),
            lane_flip: if big_endian { 3 } else { 0 },
        }
    }

    /// Makes room for `bytes` places in all.
    pub fn grow(&mut self, bytes: usize) -> OrEnd {
        let more = bytes / 4 - self.words.len();
        self.budget.extend(&mut self.words, more)?;
        self.words.resize(bytes / 4, Word::Whole(ByteRecord::INITIAL));
        Ok(())
    }

    /// The cell of the word at `place`, if its bytes share one.
    #[inline(always)]
    pub fn word(&self, place: usize) -> Option<&ByteRecord> {
        match &self.words[place / 4] {
            Word::Whole(cell) => Some(cell),
            Word::Split(_) => None,
        }
    }

    #[inline(always)]
    pub fn byte(&self, place: usize) -> ByteRecord {
        match self.words[place / 4] {
            Word::Split(index) => self.split[index as usize][place % 4],
            Word::Whole(cell) if cell.origin == Origin::Initial => cell,
            Word::Whole(cell) => ByteRecord { origin: Origin::Word((place % 4) as u8 ^ self.lane_flip), ..cell },
        }
    }

    #[inline(always)]
    pub fn set_word(&mut self, place: usize, cell: ByteRecord) {
        let word = &mut self.words[place / 4];
        if let Word::Split(index) = *word {
            self.spare.push(index);
        }
        *word = Word::Whole(cell);
    }

    #[inline(always)]
    pub fn byte_mut(&mut self, place: usize) -> OrEnd<&mut ByteRecord> {
        let index = match self.words[place / 4] {
            Word::Split(index) => index,
            Word::Whole(_) => self.split_word(place & !3)?,
        };
        Ok(&mut self.split[index as usize][place % 4])
    }

    fn split_word(&mut self, place: usize) -> OrEnd<u32> {
        let cells = std::array::from_fn(|byte| self.byte(place + byte));
        let index = match self.spare.pop() {
            Some(index) => index,
            None => {
                // Its index may come to lie in `spare`, which grows by doubling.
                self.budget.spend(3 * size_of::<u32>())?;
                self.budget.extend(&mut self.split, 1)?;
                self.split.push(cells);
                self.split.len() as u32 - 1
            }
        };
        self.split[index as usize] = cells;
        self.words[place / 4] = Word::Split(index);
        Ok(index)
    }

    /// Changes the cells of `places`, in a way that does not depend on their lanes.
    #[inline]
    pub fn update(&mut self, places: Range<usize>, change: impl Fn(&mut ByteRecord)) -> OrEnd {
        let first = places.start.next_multiple_of(4).min(places.end);
        let last = (places.end & !3).max(first);
        for place in (places.start..first).chain(last..places.end) {
            change(self.byte_mut(place)?);
        }
        for word in &mut self.words[first / 4..last / 4] {
            match word {
                Word::Whole(cell) => change(cell),
                Word::Split(index) => self.split[*index as usize].iter_mut().for_each(&change),
            }
        }
        Ok(())
    }
}
