//! The object that a pointer is taken to stay within, when nothing bounds its steps.
//!
//! Machine code does not say where its objects end, so every object that the pointer could be meant for counts.

use super::Pool;
use crate::span::Term;
use crate::{Access, Effect, Form, Root, Shape, Span, UNBOUNDED, text};
use std::ops::Range;

/// Past the end of any object.
pub(super) const FAR: i64 = 1 << 40;
/// The most bytes that the end of a string is looked for in.
const LONGEST_STRING: usize = 1 << 12;

impl Pool<'_> {
    /// What the instruction adds to its pointer. In `(base + index) + offset` on the stack pointer or the upper half of
    /// an address, it is the offset that picks the object, and there is no pointer without it.
    pub(super) fn offset_of(&self, access: &Access, address: &Form) -> i64 {
        let (pointer, offset) = address.base_and_offset();
        let is_upper_half = |number| text::is_upper_half(self.program, number);
        let is_base = |form: &Form| match (form.shape(), Span::of(form)) {
            (&Shape::Const(number), _) => is_upper_half(number),
            (_, Ok(span @ Span { root: Some(Root::Frame(function)), .. })) if span.is_single() => {
                span.offset == 0
                    || self.frame(function).is_some_and(|frame| frame.levels.contains(&(span.offset as i32)))
            }
            _ => false,
        };
        let picks_object = match *pointer.shape() {
            Shape::Calc(_, ref left, ref right) => is_base(left) || is_base(right),
            Shape::Step { by, .. } => is_upper_half(by),
            _ => false,
        };
        if picks_object || !matches!(access.effect, Effect::Load(_) | Effect::Store(_)) {
            0
        } else {
            (offset as i32).into()
        }
    }

    /// The lowest and highest addresses of an access that is first made at `first`, `offset` from a pointer that takes
    /// any number of steps within its object. Each object that the pointer could be meant for counts.
    pub(super) fn confine(
        &self,
        access: &Access,
        root: Option<Root>,
        first: i64,
        step: i64,
        offset: i64,
        last_byte: i64,
    ) -> Range<i64> {
        let pointer = first - offset;
        let home = self.object(root, pointer);
        // A pointer to a constant address may start one step outside its object.
        let ahead = [first + step, pointer + step].into_iter().filter(|_| root.is_none());
        let objects =
            [first, pointer].into_iter().chain(ahead).filter(|at| root.is_some() || (0..1 << 32).contains(at));
        let objects = objects.map(|at| if at == pointer { home.clone() } else { self.object(root, at) });
        // The offset and the width are constant distances from the pointer's last position in each, too.
        let has_end = |object: &Range<i64>| object.end - object.start < FAR;
        if step > 0 {
            let label = self
                .labelled_string_end(access, root, first)
                .filter(|label| self.labelled_string_end(access, root, pointer) == Some(*label));
            if let Some(label) =
                label.filter(|label| step == 1 && *label < home.end && !self.program.has_size(first as u32))
            {
                return first..label - 1;
            }
            let last = |object: Range<i64>| match has_end(&object) {
                true => (object.end - 1 - last_byte).max(first + (object.end - 1 - pointer).div_euclid(step) * step),
                false => object.end - 1 - last_byte,
            };
            let cleared = self.cleared_memory(access, root, pointer).map(|end| end - 1 - last_byte);
            first..objects.map(last).chain(cleared).fold(first, i64::max)
        } else {
            let lowest = |object: Range<i64>| object.start + if has_end(&object) && offset < 0 { offset } else { 0 };
            objects.map(lowest).fold(first, i64::min)..first
        }
    }

    /// Where labels have no sizes, text that ends in a zero just before the next label is an object.
    fn labelled_string_end(&self, access: &Access, root: Option<Root>, first: i64) -> Option<i64> {
        access.string_end().filter(|_| root.is_none())?;
        let (image, start) = (self.program.image, u32::try_from(first).ok()?);
        let next = image.symbols.get(image.symbols.partition_point(|symbol| symbol.address <= start))?.address;
        let bytes =
            image.bytes_from(start).get(..(next - start) as usize).filter(|bytes| bytes.len() <= LONGEST_STRING)?;
        let length = bytes.iter().position(|byte| *byte == 0).filter(|length| *length > 0)?;
        bytes[length..].iter().all(|byte| *byte == 0).then_some(next.into())
    }

    /// The end of all zeroed memory, for stores that start from a label at its start, as start-up code does.
    fn cleared_memory(&self, access: &Access, root: Option<Root>, pointer: i64) -> Option<i64> {
        let (image, start) = (self.program.image, u32::try_from(pointer).ok().filter(|_| root.is_none())?);
        let segment =
            image.segment(start).filter(|_| image.bytes_from(start).is_empty() && !self.program.is_library())?;
        let symbols = &image.symbols[image.symbols.partition_point(|symbol| symbol.address < start)..];
        let is_label = symbols.iter().take_while(|symbol| symbol.address == start).any(|symbol| symbol.size == 0);
        let is_start = image.section(start).is_some_and(|section| section.range.start == start);
        (is_label && is_start && matches!(access.effect, Effect::Store(_)))
            .then(|| i64::from(segment.start) + i64::from(segment.size))
    }

    /// The object that `first` lies in.
    fn object(&self, root: Option<Root>, first: i64) -> Range<i64> {
        match root {
            None => self.program.object(first as u32),
            Some(Root::Frame(function)) => {
                let Some(frame) = self.frame(function) else { return -FAR..FAR };
                let first = first.clamp(i32::MIN.into(), (i32::MAX - 1).into()) as i32;
                let start =
                    frame.saves.range(..first.saturating_sub(4)).next_back().map_or(frame.lowest, |save| save + 4);
                let top = if frame.open || first >= 0 { FAR } else { 0 };
                start.into()..frame.saves.range(first + 1..).next().map_or(top, |save| top.min((*save).into()))
            }
            Some(Root::Carved { sized: true, .. }) => first.min(0)..FAR,
            Some(Root::Carved { function, sized: false, .. }) => {
                self.frame(function).map_or(-FAR, |frame| first.min(frame.carved_floor.into()))..0
            }
            Some(Root::Fresh(_) | Root::Outside { .. }) => -FAR..FAR,
        }
    }

    /// The most steps of a walk that stops at a zero byte, if the bytes are in read-only memory.
    pub(super) fn string_length(&self, access: &Access, span: &Span) -> Option<u32> {
        let is_walk =
            span.root.is_none() && span.unstable.is_none() && span.terms == [Term { step: 1, count: UNBOUNDED }];
        let start = span.offset.wrapping_add(access.string_end().filter(|_| is_walk)? as u32);
        let image = self.program.image;
        image.segment(start).filter(|segment| !segment.writable && self.program.constant(start, 1).is_some())?;
        image.bytes_from(start).iter().take(LONGEST_STRING).position(|byte| *byte == 0).map(|length| length as u32)
    }
}
