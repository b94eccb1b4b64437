//! Every address at which an old instruction could start, numbered.

use aliasproof_load::Image;
use std::ops::Range;

/// A jump and its delay slot: the address after the last instruction has a number too.
const BEYOND: u64 = 8;
/// More pieces waste less of the map of jumps, and take longer to search.
const MOST_PIECES: usize = 3;
const LARGEST_WHOLE: u64 = 1 << 18;

/// Addresses whose count is a power of two, so that a mask can bound a distance into them.
#[derive(Clone, Copy, Debug)]
pub(super) struct Piece {
    pub start: u32,
    /// It has `1 << bits` bytes.
    pub bits: u32,
    /// The number of its first address.
    pub first: usize,
}

/// The stored bytes of all executable segments.
pub(super) struct Spans {
    pub pieces: Vec<Piece>,
    /// Instructions start at multiples of `1 << grain`.
    pub grain: u32,
    pub count: usize,
}

impl Spans {
    /// With `whole`, each segment is one piece if that takes no more than [`LARGEST_WHOLE`].
    pub fn of(image: &Image, whole: bool) -> Spans {
        let grain = image.isa.alignment().trailing_zeros();
        let mut ranges: Vec<Range<u64>> = Vec::new();
        for segment in image.segments.iter().filter(|segment| segment.executable && !segment.bytes.is_empty()) {
            let start = u64::from(segment.start).next_multiple_of(1 << grain);
            let end = u64::from(segment.start) + segment.bytes.len() as u64 + BEYOND;
            match ranges.last_mut().filter(|last| start <= last.end + (last.end - last.start) / 4 + 64) {
                Some(last) => last.end = end,
                None => ranges.push(start..end),
            }
        }
        let mut spans = Spans { pieces: Vec::new(), grain, count: 0 };
        for Range { mut start, end } in ranges {
            for piece in 1..=MOST_PIECES {
                let Some(rest) = end.checked_sub(start).filter(|rest| *rest > 0) else { break };
                let all = rest.next_power_of_two().max(BEYOND);
                let is_last =
                    piece == MOST_PIECES || (whole && all <= LARGEST_WHOLE) || all - rest <= (all / 8).max(32);
                let size = if is_last { all } else { all / 2 };
                spans.pieces.push(Piece { start: start as u32, bits: size.trailing_zeros(), first: spans.count });
                spans.count += (size >> grain) as usize;
                start += size;
            }
        }
        spans
    }

    /// The number of `address`, if an instruction could start there.
    #[inline]
    pub fn index(&self, address: u32) -> Option<usize> {
        self.pieces.iter().find_map(|piece| {
            let distance = address.wrapping_sub(piece.start);
            let inside = u64::from(distance) >> piece.bits == 0 && distance.trailing_zeros() >= self.grain;
            inside.then(|| piece.first + (distance >> self.grain) as usize)
        })
    }

    /// The index of the last piece that starts at or below `address`.
    pub fn piece_of(&self, address: u32) -> usize {
        self.pieces.iter().rposition(|piece| piece.start <= address).unwrap_or(0)
    }

    /// The bits that tell the addresses of a piece apart.
    pub fn mask(&self, piece: usize) -> u32 {
        (1 << self.pieces[piece].bits) - (1 << self.grain)
    }

    pub fn addresses_of(&self, piece: Piece) -> impl DoubleEndedIterator<Item = u32> + use<> {
        let grain = self.grain;
        (0..1u32 << (piece.bits - grain)).map(move |index| piece.start.wrapping_add(index << grain))
    }

    /// All addresses, in the order of their numbers.
    pub fn addresses(&self) -> impl DoubleEndedIterator<Item = u32> {
        self.pieces.iter().flat_map(|piece| self.addresses_of(*piece))
    }
}
