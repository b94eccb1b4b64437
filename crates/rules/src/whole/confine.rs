//! The object that a pointer is taken to stay within, when nothing bounds its steps.
//!
//! Machine code does not say where its objects end, so every object that the pointer could be meant for counts.

use super::Pool;
use super::place::NULL_PAGE;
use crate::span::Term;
use crate::{Access, Effect, Form, Root, Shape, Span, UNBOUNDED, text};
use aliasproof_isa::Alu;
use std::ops::Range;

/// Past the end of any object.
pub(super) const FAR: i64 = 1 << 40;
/// The most bytes that the end of a string is looked for in.
const LONGEST_STRING: usize = 1 << 12;

/// An access through a pointer that takes any number of steps.
pub(super) struct Unbounded<'a> {
    pub access: &'a Access,
    pub root: Option<Root>,
    /// What the access adds to the pointer.
    pub offset: i64,
    /// From the address to the last byte that is touched.
    pub last_byte: i64,
    /// See [`Pool::unindexed`].
    pub unindexed: Vec<i64>,
}

impl Pool<'_> {
    /// Where `address` points with an index of 0, for each way to read it as a base and an index. An index may start
    /// anywhere, if a test keeps it from being used there.
    pub(super) fn unindexed(&self, address: &Form, root: Option<Root>) -> Vec<i64> {
        let is_address = |number: &u32| *number >= NULL_PAGE && self.program.image.section(*number).is_some();
        let bases = bases(address, root).into_iter();
        match root {
            Some(_) => bases.map(|base| (base as i32).into()).collect(),
            None => bases.filter(is_address).map(i64::from).collect(),
        }
    }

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

    /// The lowest and highest addresses of an access that is first made at `first`, if its pointer stays within its
    /// object. Each object that the pointer could be meant for counts.
    pub(super) fn confine(&self, walk: &Unbounded, first: i64, step: i64) -> Range<i64> {
        let Unbounded { access, root, offset, last_byte, ref unindexed } = *walk;
        let pointer = first - offset;
        let home = self.object(root, pointer);
        // A pointer to a constant address may start one step outside its object.
        let ahead = [first + step, pointer + step].into_iter().filter(|_| root.is_none());
        let bases = unindexed.iter().flat_map(|base| [*base, base - offset]);
        let objects = [first, pointer]
            .into_iter()
            .chain(ahead)
            .chain(bases)
            .filter(|at| root.is_some() || (0..1 << 32).contains(at));
        let objects = objects.map(|at| if at == pointer { home.clone() } else { self.object(root, at) });
        let stretch = root.is_none().then(|| self.stretch(access, pointer, step)).flatten();
        // The offset and the width are constant distances from the pointer's last position in each, too.
        let has_end = |object: &Range<i64>| object.end - object.start < FAR;
        if step > 0 {
            if let Some(end) = self.end_of_text(access, first, pointer).filter(|_| root.is_none() && step == 1) {
                return first..end;
            }
            let last = |object: Range<i64>| match has_end(&object) {
                true => (object.end - 1 - last_byte).max(first + (object.end - 1 - pointer).div_euclid(step) * step),
                false => object.end - 1 - last_byte,
            };
            first..objects.map(last).chain(stretch.map(|bytes| bytes.end - 1 - last_byte)).fold(first, i64::max)
        } else {
            let lowest = |object: Range<i64>| object.start + if has_end(&object) && offset < 0 { offset } else { 0 };
            objects.chain(stretch).map(lowest).fold(first, i64::min)..first
        }
    }

    /// The highest address of a walk to a zero, along labelled text that has no size.
    fn end_of_text(&self, access: &Access, first: i64, pointer: i64) -> Option<i64> {
        let (tested, label) = (i64::from(access.string_end()?), self.labelled_string_end(first)?);
        let is_in_text = [pointer, first + tested].into_iter().all(|at| self.labelled_string_end(at) == Some(label));
        let ahead = -tested - i64::from(access.sentinel?.is_passed);
        let is_object = label < self.program.object(pointer as u32).end && !self.program.has_size(first as u32);
        (is_in_text && is_object).then_some(label - 1 + ahead.max(0))
    }

    /// Where labels have no sizes, text that ends in a zero just before the next label is an object.
    fn labelled_string_end(&self, first: i64) -> Option<i64> {
        let (image, start) = (self.program.image, u32::try_from(first).ok()?);
        let next = image.symbols.get(image.symbols.partition_point(|symbol| symbol.address <= start))?.address;
        let bytes =
            image.bytes_from(start).get(..(next - start) as usize).filter(|bytes| bytes.len() <= LONGEST_STRING)?;
        let length = bytes.iter().position(|byte| *byte == 0).filter(|length| *length > 0)?;
        bytes[length..].iter().all(|byte| *byte == 0).then_some(next.into())
    }

    /// The object that `first` lies in.
    fn object(&self, root: Option<Root>, first: i64) -> Range<i64> {
        match root {
            None => self.program.object(first as u32),
            Some(Root::Frame(function)) => {
                let Some(frame) = self.frame(function) else { return -FAR..FAR };
                let first = first.clamp(i32::MIN.into(), (i32::MAX - 1).into()) as i32;
                let start =
                    frame.walls.range(..first.saturating_sub(4)).next_back().map_or(frame.lowest, |save| save + 4);
                let top = if frame.open || first >= 0 { FAR } else { 0 };
                start.into()..frame.walls.range(first + 1..).next().map_or(top, |save| top.min((*save).into()))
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

/// The numbers of `address`, as distances from `root`, with one of the stepped operands of its sums left out, or several.
fn bases(address: &Form, root: Option<Root>) -> Vec<u32> {
    let of_sum = |pointer: &Form, index: &Form, alu: Alu| {
        let (Ok(start), Ok(added)) = (Span::of(pointer), Span::of(index)) else { return Vec::new() };
        let inner = if start.root == root { bases(pointer, root) } else { return Vec::new() };
        let mut all: Vec<u32> = inner.iter().map(|base| alu.apply(*base, added.offset)).collect();
        if !added.terms.is_empty() {
            all.extend(inner.into_iter().chain([start.offset]));
        }
        all
    };
    match *address.shape() {
        Shape::Step { ref from, by, min, .. } => {
            bases(from, root).into_iter().map(|base| base.wrapping_add(by.wrapping_mul(min))).collect()
        }
        Shape::Calc(Alu::Add, ref left, ref right) => {
            [of_sum(left, right, Alu::Add), of_sum(right, left, Alu::Add)].concat()
        }
        Shape::Calc(Alu::Sub, ref left, ref right) => of_sum(left, right, Alu::Sub),
        Shape::Rebuilt(ref input) => bases(input, root),
        _ => Vec::new(),
    }
}
