//! The object that a walk is taken to stay within.
//!
//! Machine code does not say where its objects end, so every object that the walk could be meant for counts: that of its
//! first access, and that of each stepped pointer which the access is a constant distance from, moved by that distance.
//! The less a file says, the larger its objects are.

use super::Guesser;
use super::hints::is_mark;
use aliasproof_isa::Alu;
use aliasproof_load::Segment;
use aliasproof_report::{Names, text};
use aliasproof_rules::{Effect, Endless, Extent, Form, OPEN_END, Root, SPACE, Shape, Span};
use std::ops::Range;

/// A number below this is no address of an object.
pub(super) const NULL_PAGE: i64 = 4096;

/// How far an access reaches from its address.
pub(super) fn width(walk: &Endless) -> i64 {
    if let Extent::Bytes(width) = walk.access.extent { width.into() } else { 4 }
}

fn bytes_of(segment: &Segment) -> Range<i64> {
    i64::from(segment.start)..i64::from(segment.start) + i64::from(segment.size)
}

fn hull(one: Range<i64>, other: Range<i64>) -> Range<i64> {
    one.start.min(other.start)..one.end.max(other.end)
}

impl Guesser<'_> {
    pub(super) fn object_of(&self, walk: &Endless) -> Range<i64> {
        let (span, root, first) = (walk.span, walk.span.root, walk.span.first());
        let step =
            span.terms.iter().find(|term| term.is_endless() && term.step != 0).map_or(1, |term| i64::from(term.step));
        let mut pointers = Vec::new();
        if walk.access.is_own() {
            self.pointers(&walk.address.base_and_offset().0, root, &mut pointers);
        }
        if let Some(Root::Carved { function, sized: true, .. }) = root {
            // Below the carved space lie the frames that were pushed on it.
            let levels = (self.hints)(function).into_iter().flat_map(|hints| &hints.carved_levels);
            let floor = levels.map(|level| i64::from(*level)).filter(|level| *level <= first).max();
            let start = match (first < 0, step < 0) {
                (true, true) => floor.unwrap_or(first),
                (true, false) => first,
                (false, true) => 0,
                (false, false) => pointers.into_iter().fold(first, i64::min).max(0),
            };
            return start..OPEN_END;
        }
        let (lowest, highest) = span.shown();
        let starts = [lowest, highest].map(|start| start.max(walk.above.unwrap_or(i64::MIN)));
        let mut bytes = hull(self.object(root, starts[0]), self.object(root, starts[1]));
        for pointer in pointers.into_iter().filter(|pointer| *pointer != first && self.is_object(root, *pointer)) {
            for object in [pointer, first].map(|at| self.object(root, at)) {
                let last = pointer + (object.end - 1 - pointer).div_euclid(step.abs()) * step.abs();
                let end = if object.end < OPEN_END || root.is_none() {
                    last + first - pointer + width(walk)
                } else {
                    OPEN_END
                };
                bytes = hull(bytes, object.start + (first - pointer).min(0)..end);
            }
        }
        // The last access may start in the object, and end past it.
        if step > 0 && root.is_none() {
            bytes.end = bytes.end.max(first + (bytes.end - 1 - first).div_euclid(step) * step + width(walk));
        }
        let bytes = self.between_marks(walk, step).into_iter().fold(bytes, hull);
        if root.is_none() {
            bytes.start.max(first - OPEN_END).max(0)..bytes.end.min(first + OPEN_END).min(SPACE)
        } else {
            bytes.start.max(-OPEN_END)..bytes.end.min(OPEN_END)
        }
    }

    /// The range of a walk that may take steps before its first access. Unless it starts at one end of an object, it may
    /// be meant for any that lies ahead.
    pub(super) fn object_or_all_ahead(&self, walk: &Endless) -> Range<i64> {
        let (object, first) = (self.object_of(walk), walk.span.first());
        let step = walk.span.terms.iter().find(|term| term.is_endless()).map_or(1, |term| i64::from(term.step));
        let segment = self.pool.program.image.segment(first as u32).filter(|_| walk.span.root.is_none());
        let own = self.global(first as u32);
        match segment.map(bytes_of) {
            Some(segment) if step > 0 && first - own.start > 2 * step => hull(object, first..segment.end),
            Some(segment) if step < 0 && own.end - first > -3 * step => hull(object, segment.start..first),
            _ => object,
        }
    }

    /// Adds the first numbers of `address` and of the stepped pointers that it is calculated from.
    fn pointers(&self, address: &Form, root: Option<Root>, found: &mut Vec<i64>) {
        let Ok(span) = Span::of(address) else { return };
        if span.root != root || !span.is_endless() || self.is_base(address) {
            return;
        }
        found.push(span.first());
        match address.shape() {
            Shape::Step { from, count, .. } if count.is_exact() => self.pointers(from, root, found),
            Shape::Calc(Alu::Add | Alu::Sub, left, right) => {
                [left, right].into_iter().for_each(|it| self.pointers(it, root, found))
            }
            _ => {}
        }
    }

    /// In `(base + index) + offset` on the stack pointer or the upper half of an address, it is the offset that picks the
    /// object, and there is no pointer without it.
    fn is_base(&self, pointer: &Form) -> bool {
        let is_upper_half = |number| text::is_upper_half(self.pool.program, number);
        let is_base = |form: &Form| match (form.shape(), Span::of(form)) {
            (&Shape::Const(number), _) => is_upper_half(number),
            (_, Ok(span @ Span { root: Some(Root::Frame(function)), .. })) if span.is_single() => {
                span.offset == 0
                    || (self.hints)(function).is_some_and(|hints| hints.levels.contains(&(span.offset as i32)))
            }
            _ => false,
        };
        match *pointer.shape() {
            Shape::Calc(_, ref left, ref right) => is_base(left) || is_base(right),
            Shape::Step { by, count, .. } => count.is_exact() && is_upper_half(by),
            _ => false,
        }
    }

    pub(super) fn is_object(&self, root: Option<Root>, at: i64) -> bool {
        let program = self.pool.program;
        root.is_some() || (at >= NULL_PAGE && (program.names(&(at..at + 1)) || program.names(&(at - 1..at))))
    }

    /// The object that `at` lies in.
    fn object(&self, root: Option<Root>, at: i64) -> Range<i64> {
        match root {
            None => self.global(at as u32),
            Some(Root::Frame(function)) => {
                let Some(frame) = self.pool.frame(function) else { return -OPEN_END..OPEN_END };
                let (walls, at) = (
                    (self.hints)(function).map_or(&frame.saves, |hints| &hints.walls),
                    at.clamp(-OPEN_END, OPEN_END) as i32,
                );
                let start = walls.range(..at - 4).next_back().map_or(frame.lowest, |save| save + 4);
                let top = if frame.open || at >= 0 { OPEN_END } else { 0 };
                start.into()..walls.range(at + 1..).next().map_or(top, |save| top.min((*save).into()))
            }
            Some(Root::Carved { function, .. }) => {
                self.pool.frame(function).map_or(-OPEN_END, |it| at.min(it.carved_floor.into()))..0
            }
            Some(Root::Fresh(_) | Root::Outside { .. }) => -OPEN_END..OPEN_END,
        }
    }

    /// A segment in which no data has a label is one object.
    fn global(&self, address: u32) -> Range<i64> {
        let (program, image) = (self.pool.program, self.pool.program.image);
        let object = program.object(address);
        let Some(segment) = image.segment(address).map(bytes_of) else { return object };
        let section = image.section(address).map_or(segment.clone(), |it| it.range.start.into()..it.range.end.into());
        let first_label = image.symbols.partition_point(|symbol| i64::from(symbol.address) < section.start);
        let has_label = image.symbols.get(first_label).is_some_and(|symbol| i64::from(symbol.address) < section.end);
        if has_label || image.relocatable { object } else { segment }
    }

    /// From a linker's label, a walk may go to any other in its segment that the program names, unless it stops at a zero.
    /// Stores from one in zeroed memory may go through all of that, as start-up code does.
    fn between_marks(&self, walk: &Endless, step: i64) -> Vec<Range<i64>> {
        let (program, image) = (self.pool.program, self.pool.program.image);
        let pointer = walk.span.first()
            - if walk.access.is_own() { i64::from(walk.address.base_and_offset().1 as i32) } else { 0 };
        let is_start = |at: &i64| walk.span.root.is_none() && u32::try_from(*at).is_ok_and(|at| is_mark(image, at));
        let Some(start) = [pointer, pointer - step.min(0), walk.span.first()].into_iter().find(is_start) else {
            return Vec::new();
        };
        let Some(segment) = image.segment((start + step.signum() * 4) as u32) else { return Vec::new() };
        let (bytes, zeroed) = (bytes_of(segment), i64::from(segment.start) + segment.bytes.len() as i64);
        let marks = self.named_marks.get_or_init(|| {
            let in_code =
                self.pool.functions().iter().filter_map(|summary| (self.hints)(summary.entry)).flat_map(|it| &it.marks);
            in_code
                .copied()
                .chain(program.data_words().filter(|word| !program.is_library() && is_mark(image, *word)))
                .collect()
        });
        let marks =
            marks.iter().map(|mark| i64::from(*mark)).filter(|mark| (bytes.start..=bytes.end + 3).contains(mark));
        let between =
            marks.filter(|_| walk.access.sentinel.is_none()).map(|mark| mark.min(bytes.end)..mark.min(bytes.end));
        let clears =
            matches!(walk.access.effect, Effect::Store(_)) && !program.is_library() && start + step.min(0) >= zeroed;
        between.chain(clears.then_some(zeroed..bytes.end)).collect()
    }
}
