//! How claims lie in a file: a mark, then their `postcard` encoding. Nothing here is trusted.

use crate::Claims;
use aliasproof_load::Image;

/// Its last byte is the format's version.
const MARK: [u8; 16] = *b"aliasproof seal1";

/// The most marks that are tried in a segment, and the most stretches, maps, and registers of a type.
const MOST_OF_A_KIND: usize = 256;

impl Claims {
    /// The bytes to put at a multiple of four in an executable segment.
    pub fn to_bytes(&self) -> Vec<u8> {
        postcard::to_extend(self, MARK.to_vec()).expect("a vector takes any claims")
    }

    /// The claims that start `bytes`, if they can be read.
    pub fn from_bytes(bytes: &[u8]) -> Option<Claims> {
        postcard::from_bytes(bytes.strip_prefix(&MARK)?).ok().filter(Claims::is_modest)
    }

    /// The last claims that an executable holds, if any can be read.
    pub fn find(image: &Image) -> Option<Claims> {
        image.entry?;
        let mut segments = image.segments.iter().rev().filter(|segment| segment.executable);
        segments.find_map(|segment| {
            let first = segment.start.wrapping_neg() as usize % 4;
            let places = (first..segment.bytes.len()).step_by(4).rev();
            let marked = places.map(|place| &segment.bytes[place..]).filter(|bytes| bytes.starts_with(&MARK));
            marked.take(MOST_OF_A_KIND).find_map(Claims::from_bytes)
        })
    }

    /// Whether the validator's time is sure to be linear in the file's size.
    fn is_modest(&self) -> bool {
        let registers = self.types.iter().map(|landing| landing.registers.len());
        [self.code.len(), self.maps.len()].into_iter().chain(registers).all(|count| count <= MOST_OF_A_KIND)
    }
}

/// Labels as runs: how many instructions are no landing, then a label and how many instructions have it.
pub(crate) mod runs {
    use crate::{Label, NO_LABEL};
    use serde::de::Error;
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    const MOST_INSTRUCTIONS: usize = 1 << 26;

    pub fn serialize<S: Serializer>(labels: &[Label], serializer: S) -> Result<S::Ok, S::Error> {
        let (mut runs, mut rest) = (Vec::new(), labels);
        let mut take = |wanted: Option<Label>| {
            let label = wanted.or(rest.first().copied())?;
            let count = rest.iter().take(u8::MAX.into()).take_while(|found| **found == label).count();
            rest = &rest[count..];
            Some((label, count as u8))
        };
        while let Some((_, gap)) = take(Some(NO_LABEL)) {
            let (label, count) = take(None).unwrap_or((NO_LABEL, 0));
            runs.push((gap, label, count));
            if count == 0 {
                break;
            }
        }
        runs.serialize(serializer)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<Label>, D::Error> {
        let mut labels = Vec::new();
        for (gap, label, count) in Vec::<(u8, Label, u8)>::deserialize(deserializer)? {
            labels.resize(labels.len() + usize::from(gap), NO_LABEL);
            labels.resize(labels.len() + usize::from(count), label);
            if labels.len() > MOST_INSTRUCTIONS {
                return Err(D::Error::custom("too many labels"));
            }
        }
        Ok(labels)
    }
}
