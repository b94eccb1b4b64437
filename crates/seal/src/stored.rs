//! How claims lie in a file: a mark, then their `postcard` encoding. Nothing here is trusted.

use crate::{Canon, Claims, Margin};
use aliasproof_load::Image;

/// One more byte follows it, with the format's version.
const MARK: &[u8] = b"aliasproof seal";

/// The most marks that are tried in a segment, and the most stretches, maps, and registers of a type.
const MOST_OF_A_KIND: usize = 256;

impl Claims {
    /// The bytes to put at a multiple of four in an executable segment.
    pub fn to_bytes(&self) -> Vec<u8> {
        postcard::to_extend(self, [MARK, b"2"].concat()).expect("a vector takes any claims")
    }

    /// The claims that start `bytes`, if they can be read.
    pub fn from_bytes(bytes: &[u8]) -> Option<Claims> {
        let claims = match bytes.strip_prefix(MARK)? {
            [b'1', rest @ ..] => Claims::from_first_version(rest),
            [b'2', rest @ ..] => postcard::from_bytes(rest).ok(),
            _ => None,
        };
        claims.filter(Claims::is_modest)
    }

    /// Its link table has no margin, and its sums start with the digit.
    fn from_first_version(bytes: &[u8]) -> Option<Claims> {
        let (code, types, maps, canon): (_, _, _, Option<_>) = postcard::from_bytes(bytes).ok()?;
        let (margin, digit_first) = (Margin::default(), true);
        let canon = canon.map(|(table, steps, digit, barred, private)| Canon {
            table,
            margin,
            steps,
            digit,
            digit_first,
            barred,
            private,
        });
        Some(Claims { code, types, maps, canon })
    }

    /// The last claims that an executable holds, if any can be read.
    pub fn find(image: &Image) -> Option<Claims> {
        image.entry?;
        let mut segments = image.segments.iter().rev().filter(|segment| segment.executable);
        segments.find_map(|segment| {
            let first = segment.start.wrapping_neg() as usize % 4;
            let places = (first..segment.bytes.len()).step_by(4).rev();
            let marked = places.map(|place| &segment.bytes[place..]).filter(|bytes| bytes.starts_with(MARK));
            marked.take(MOST_OF_A_KIND).find_map(Claims::from_bytes)
        })
    }

    /// Whether the validator's time is sure to be linear in the file's size.
    fn is_modest(&self) -> bool {
        let registers = self.types.iter().map(|landing| landing.registers.len());
        [self.code.len(), self.maps.len()].into_iter().chain(registers).all(|count| count <= MOST_OF_A_KIND)
    }
}

/// Labels as runs. A run's byte has two counts: of instructions that are no landing, and then of some that have the label
/// of the run before. If the second is zero, two more bytes give a label and its count.
pub(crate) mod runs {
    use crate::{Label, NO_LABEL};
    use serde::de::Error;
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    const MOST_INSTRUCTIONS: usize = 1 << 26;
    const COUNT_BITS: u32 = 3;
    const MOST_COUNTED: u8 = (1 << COUNT_BITS) - 1;

    pub fn serialize<S: Serializer>(labels: &[Label], serializer: S) -> Result<S::Ok, S::Error> {
        let (mut bytes, mut rest, mut last) = (Vec::new(), labels, NO_LABEL);
        let take = |rest: &mut &[Label], label: Label, most: u8| {
            let count = rest.iter().take(most.into()).take_while(|found| **found == label).count();
            *rest = &rest[count..];
            count as u8
        };
        while !rest.is_empty() {
            let gap = take(&mut rest, NO_LABEL, u8::MAX >> COUNT_BITS) << COUNT_BITS;
            let label = rest.first().copied().unwrap_or(NO_LABEL);
            match take(&mut rest, label, u8::MAX) {
                count @ 1..=MOST_COUNTED if label == last => bytes.push(gap | count),
                count => bytes.extend([gap, label, count]),
            }
            last = label;
        }
        bytes.serialize(serializer)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<Label>, D::Error> {
        let (mut labels, mut label, mut bytes) =
            (Vec::new(), NO_LABEL, Vec::<u8>::deserialize(deserializer)?.into_iter());
        while let Some(byte) = bytes.next() {
            let mut count = byte & MOST_COUNTED;
            if count == 0 {
                (label, count) =
                    bytes.next().zip(bytes.next()).ok_or_else(|| D::Error::custom("a run is cut short"))?;
            }
            labels.resize(labels.len() + usize::from(byte >> COUNT_BITS), NO_LABEL);
            labels.resize(labels.len() + usize::from(count), label);
            if labels.len() > MOST_INSTRUCTIONS {
                return Err(D::Error::custom("too many labels"));
            }
        }
        Ok(labels)
    }
}
