//! Seeded words that try every row of a table, its borders, and the space between the rows.

use crate::Isa;

/// Each row with `fills` choices of its operands, of which some are zero, all ones or equal.
pub fn of_rows(isa: Isa, fills: usize) -> Vec<u32> {
    let mut random = fastrand::Rng::with_seed(1);
    let mut words = Vec::new();
    for row in isa.table().unwrap().rows() {
        for _ in 0..fills {
            let common = random.u32(..);
            let mut number = || [0, u32::MAX, common, random.u32(..), random.u32(..)][random.usize(..5)];
            let open = row.operands.iter().fold(0, |bits, field| bits & !field.mask() | field.scatter(number()));
            words.push(row.bits | open);
        }
    }
    words
}

/// Those, some with each one bit flipped, and `count` random words, in which runs of bits are often clear since most
/// encodings fix some at 0.
pub fn everywhere(isa: Isa, count: usize) -> Vec<u32> {
    let mut random = fastrand::Rng::with_seed(2);
    let flipped = of_rows(isa, 4).into_iter().flat_map(|word| (0..32).map(move |bit| word ^ 1 << bit));
    let sparse =
        (0..count).map(|_| (0..random.u8(..5)).fold(random.u32(..), |word, _| word & !(0x3f << random.u8(4..26))));
    of_rows(isa, 60).into_iter().chain(flipped).chain(sparse).collect()
}

/// The instruction in the low bits of `word`, in memory order.
pub fn bytes(isa: Isa, word: u32) -> Vec<u8> {
    let bytes = if isa.big_endian() { word.to_be_bytes() } else { word.to_le_bytes() };
    bytes[..isa.size_of(bytes[0]).into()].to_vec()
}

/// Whether it is an instruction of Zicond or Zcb, which the tools are too old for. `newest` tests those.
pub fn is_too_new(isa: Isa, bytes: &[u8]) -> bool {
    let Some(found) = isa.decode(bytes, 0).filter(|_| matches!(isa, Isa::RiscV(_))) else { return false };
    let text = isa.text(bytes, 0);
    let further = ["lbu", "lh", "sb", "sh", "mul", "not", "zext", "sext"].iter().any(|name| text.starts_with(name));
    text.starts_with("czero") || found.size == 2 && further
}
