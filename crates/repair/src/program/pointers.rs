//! Which functions may be called through a pointer. Without relocations, any number that could be one's address is
//! taken to be.

use super::Function;
use aliasproof_isa::{Alu, Op, Operand};
use aliasproof_load::Image;
use aliasproof_rules::Number;
use std::collections::BTreeSet;
use std::ops::Range;

pub(super) fn is_known_start(image: &Image, address: u32) -> bool {
    image.function_starts.binary_search(&address).is_ok()
}

fn is_instruction(image: &Image, address: u32) -> bool {
    image.is_code(address) && image.instruction(address).is_some()
}

/// The addresses after `entry` that a symbol gives to the function there.
pub(super) fn interior(image: &Image, entry: u32) -> Option<Range<u32>> {
    let from = &image.symbols[image.symbols.partition_point(|symbol| symbol.address < entry)..];
    let size = from.iter().take_while(|symbol| symbol.address == entry).map(|symbol| symbol.size).max()?;
    (size > 0).then(|| entry + 1..entry.saturating_add(size))
}

/// Whether a function starts at `address`, or nothing in the file says that none does.
pub(super) fn may_start(image: &Image, address: u32) -> bool {
    let is_named = || {
        let before = &image.symbols[..image.symbols.partition_point(|symbol| symbol.address <= address)];
        before.iter().rfind(|symbol| symbol.size > 0).is_some_and(|symbol| address - symbol.address < symbol.size)
    };
    is_known_start(image, address) || !is_named()
}

/// The addresses of instructions in the initial contents of memory.
pub(super) fn in_data(image: &Image) -> BTreeSet<u32> {
    let number = if image.isa.big_endian() { u32::from_be_bytes } else { u32::from_le_bytes };
    let mut found = BTreeSet::new();
    for segment in &image.segments {
        for (place, bytes) in (segment.start..).zip(segment.bytes.array_windows()) {
            // A packed structure may hold one anywhere.
            let address = number(*bytes);
            let is_plausible = place % 4 == 0 || is_known_start(image, address) && !image.is_code(place);
            if is_plausible && is_instruction(image, address) && image.section(place).is_some() {
                found.insert(address);
            }
        }
    }
    found
}

/// The addresses of instructions that a function calculates.
pub(super) fn in_code(image: &Image, function: &Function) -> Vec<u32> {
    let known = || {
        function.steps().filter_map(|step| if let Number::Known(number) = step.result { Some(number) } else { None })
    };
    let mut found: Vec<u32> = known().filter(|number| is_instruction(image, *number)).collect();
    // The analysis may lose the upper half of an address before the lower one is added.
    let uppers: BTreeSet<u32> = known().filter(|number| number.trailing_zeros() >= 12 && *number != 0).collect();
    for step in function.steps().filter(|step| step.result == Number::Unknown) {
        if let Op::Calc { alu: alu @ (Alu::Add | Alu::Or), right: Operand::Imm(lower), .. } = step.op() {
            found.extend(
                uppers.iter().map(|upper| alu.apply(*upper, lower)).filter(|address| is_known_start(image, *address)),
            );
        }
    }
    found
}
