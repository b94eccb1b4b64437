//! How a seal notices that a program changes its own code, whose translation would go on running as it was.

use super::entries::{PATCH_BYTES, patched_addresses};
use super::plan::{World, syncs_code};
use super::survey::Survey;
use aliasproof_isa::Op;
use aliasproof_load::{Declarations, Segment};
use std::ops::Range;

/// What is watched. The ranges are in order, and hold the writable bytes that are surely instructions.
pub(super) enum Watch {
    /// The code cannot be written, or a change cannot be told from what the program may do.
    Nothing,
    /// In a process, each store is tested against these. Any other writable instruction is compared with the file's
    /// before it runs, since it may as well be data.
    Stores(Vec<Range<u32>>),
    /// On bare metal, their sum is compared with the file's at each instruction that prepares to run changed code.
    Syncs(Vec<Range<u32>>),
}

impl Watch {
    pub fn of(survey: &Survey, declarations: &Declarations, world: World) -> Watch {
        let image = survey.image;
        if world.is_process() {
            let has_writable = image.segments.iter().any(|segment| segment.executable && segment.writable);
            let is_writable = |unit: u32| image.segment(unit).is_some_and(|segment| segment.writable);
            return if has_writable { Watch::Stores(sure_code(survey, is_writable)) } else { Watch::Nothing };
        }
        let has = |wanted: fn(Op) -> bool| survey.operations().any(|(_, op)| wanted(op));
        // A kernel gives the memory of its start-up code to the programs that it loads.
        let is_kernel = world == World::Machine { loads_code: true } && has(|op| op == Op::ExceptionReturn);
        if is_kernel || !has(syncs_code) {
            return Watch::Nothing;
        }
        let patched = patched_addresses(image, declarations);
        let is_watched = |unit: u32| {
            let is_in_place = |segment: &Segment| segment.load_address == segment.start;
            image.segment(unit).is_some_and(is_in_place)
                && !declarations.memories.iter().any(|memory| !memory.writable && memory.range.contains(&unit))
                && patched.iter().all(|entry| unit.wrapping_add(8).wrapping_sub(*entry) >= PATCH_BYTES + 8)
        };
        Some(sure_code(survey, is_watched)).filter(|ranges| !ranges.is_empty()).map_or(Watch::Nothing, Watch::Syncs)
    }

    /// The bytes of the instruction at `address` and of what its translation takes in, if they must be compared.
    pub fn compared(&self, survey: &Survey, address: u32) -> Option<Range<u32>> {
        let Watch::Stores(guarded) = self else { return None };
        let size = survey.fused_jump(address).map(|(_, size)| size).or(survey.extent(address))?;
        let before = guarded[..guarded.partition_point(|range| range.start <= address)].last();
        let is_guarded = before.is_some_and(|range| address.saturating_add(size) <= range.end);
        (!is_guarded && survey.image.segment(address)?.writable).then(|| address..address.saturating_add(size))
    }
}

/// The `wanted` units that direct jumps reach, or that lie in a function with a size.
fn sure_code(survey: &Survey, wanted: impl Fn(u32) -> bool) -> Vec<Range<u32>> {
    let (image, mut ranges, mut function_end) = (survey.image, Vec::<Range<u32>>::new(), 0);
    for &unit in &survey.units {
        let place = survey.place(unit);
        if place.starts_function && place.reached {
            let named = &image.symbols[image.symbols.partition_point(|symbol| symbol.address < unit)..];
            let sizes = named.iter().take_while(|symbol| symbol.address == unit).map(|symbol| symbol.size);
            function_end = unit.saturating_add(sizes.max().unwrap_or(0));
        }
        if (place.reached || unit < function_end) && wanted(unit) {
            let end = unit.saturating_add(survey.extent(unit).unwrap_or(0));
            match ranges.last_mut().filter(|last| unit <= last.end) {
                Some(last) => last.end = end,
                None => ranges.push(unit..end),
            }
        }
    }
    ranges
}
