//! What the code of one function suggests of where objects end.

use aliasproof_load::{Image, SectionKind};
use aliasproof_rules::{Checkable, Frame, Motion, Number, Trace, above_carving};
use std::collections::{BTreeMap, BTreeSet};

#[derive(Debug, Default)]
pub(crate) struct Hints {
    /// The saved words of its frame that a stepped pointer is taken not to pass.
    pub walls: BTreeSet<i32>,
    /// The heights that its stack pointer is set to.
    pub levels: BTreeSet<i32>,
    /// The same, as distances from a stack pointer that was lowered by an unknown amount.
    pub carved_levels: BTreeSet<i32>,
    /// The linker's labels whose addresses it has.
    pub marks: Vec<u32>,
}

impl Hints {
    pub fn of(program: &Checkable, trace: &Trace, frame: &Frame) -> Hints {
        let values = trace.values.all().take_while(|_| !program.is_library() || program.image.relocatable);
        let numbers = values.filter_map(|value| trace.values.number(value).known());
        let marks = numbers.filter(|number| is_mark(program.image, *number)).collect();
        let mut hints = Hints { walls: walls(trace, frame), marks, ..Hints::default() };
        for &stack in &trace.levels {
            match trace.values.number(stack) {
                Number::Stack(height) => hints.levels.insert(height),
                _ => hints.carved_levels.insert(above_carving(trace, stack)),
            };
        }
        hints
    }
}

/// Whether a label with no size stands at `address`, where a section of data starts or ends, as a linker's do.
pub(super) fn is_mark(image: &Image, address: u32) -> bool {
    let is_boundary = match image.section(address) {
        Some(section) => section.range.start == address && section.kind != SectionKind::Code,
        None => image.segment(address.wrapping_sub(4)).or(image.segment(address)).is_some(),
    };
    let labels = || &image.symbols[image.symbols.partition_point(|symbol| symbol.address < address)..];
    is_boundary && labels().iter().take_while(|symbol| symbol.address == address).any(|symbol| symbol.size == 0)
}

/// An object may keep a copy of a register too. So a save ends an object only if it is the highest one of its value and
/// is read again, or if the frame has nothing but saves above it.
fn walls(trace: &Trace, Frame { saves, anchors, .. }: &Frame) -> BTreeSet<i32> {
    let Some((_, highest_anchor)) = *anchors else { return saves.clone() };
    let (mut top, mut read, mut highest) = (highest_anchor, BTreeSet::new(), BTreeMap::new());
    for access in &trace.slot_accesses {
        let at = access.bytes.start;
        match access.motion {
            _ if !saves.contains(&at) => top = top.max(if at < 0 { at } else { top }),
            Motion::Store(value) => {
                _ = highest.entry(value).and_modify(|most: &mut i32| *most = at.max(*most)).or_insert(at)
            }
            _ => _ = read.insert(at),
        }
    }
    let restored = highest.into_values().filter(|at| read.contains(at));
    restored.chain(saves.range(top..).copied()).collect()
}
