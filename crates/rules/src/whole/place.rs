//! Where an access goes. Every access gets one of the answers of [`Placed`] for each of its calculations.
//!
//! It goes to the [`Reach`] of its address. One that has none may go anywhere, which only a canonical access or a write
//! by number may do; any other is a stray, and is refused.
//!
//! Each root is kept apart from all other memory. A pointer into a frame stays between its callees' frames and its top,
//! or else is placed again in the frame of each caller. A pointer into carved space stays within it, or else is placed
//! again in the frame above. An address that is no plain constant lies in memory that the file or the user names.

use super::{Pool, Touch};
use crate::exposure::Exposure;
use crate::pace::{HOP, NEAR, STEPS_BETWEEN_USES};
use crate::{
    Access, Count, Effect, Extent, FAR, Form, Frame, OPEN_END, Reach, Root, Route, Rule, SPACE, Shape, Span, Summary,
};
use rustc_hash::{FxHashMap, FxHashSet};
use std::ops::Range;

/// Where there is no memory, unless the file or the user names some.
pub(super) const NULL_PAGES: Range<i64> = -2 * NEAR as i64..2 * NEAR as i64;
/// The most frames that one access is followed into, beyond those of its function's own callers.
const MOST_FRAMES: usize = 1 << 12;
/// The most times that it is handed up through one function, as it would be again and again in a recursion.
const MOST_VISITS: usize = 32;

/// An access whose address the code shows no end to.
#[allow(missing_docs)]
pub struct Endless<'a> {
    pub access: &'a Access,
    pub address: &'a Form,
    /// The numbers of the address, or of what the rebuilder made it from.
    pub span: &'a Span,
    /// The lowest that it can be, if it has been moved into a caller's frame.
    pub above: Option<i64>,
}

impl Endless<'_> {
    /// What its claim is found by.
    pub fn key(&self) -> (u32, Form, bool) {
        (self.access.site, self.address.clone(), self.access.sentinel.is_some())
    }
}

/// The bytes that each such access is claimed to stay within.
pub type Ranges<'a> = dyn Fn(&Endless) -> Option<Range<i64>> + Sync + 'a;

/// Where an access goes.
pub enum Placed<'a> {
    /// To these bytes.
    At(Touch<'a>),
    /// To any byte, canonically or by number.
    Anywhere,
    /// To the pages round address 0, where it ends the run.
    Null,
    /// Through a word that may not have been written, which the program is assumed not to depend on.
    Unwritten,
    /// Outside code is given a value that points to no memory which it could write, or that is not followed.
    NotLent,
    /// Where the rules do not let it.
    Stray(Stray),
}

/// Why an access is refused on its own.
pub struct Stray {
    pub(super) rule: Rule,
    pub(super) address: Form,
    /// The part of the address that is at fault.
    pub(super) cause: Form,
}

impl Pool<'_> {
    /// Shows `found` each place that `access` goes to by `address`, which has no variables or choices.
    pub fn place<'t>(&self, access: &'t Access, address: Form, ranges: &Ranges, found: &mut impl FnMut(Placed<'t>)) {
        let (mut open, mut seen) = (Vec::new(), FxHashSet::default());
        let (mut next, mut frames_left, mut visits) = (Some((address, None)), MOST_FRAMES, FxHashMap::default());
        while let Some((address, above)) = next.take().or_else(|| open.pop()) {
            let placed = self.place_once(access, &address, above, ranges);
            match &placed {
                Placed::At(Touch { reach: Reach { root: Some(frame @ Root::Frame(function)), bytes, .. }, .. })
                    if bytes.end > 0 =>
                {
                    frames_left -= 1;
                    let visits = visits.entry(*function).and_modify(|count| *count += 1).or_insert(1);
                    if frames_left == 0 || *visits > MOST_VISITS {
                        return found(stray(Rule::FewFrames, &address, &address));
                    }
                    for &stack in self.stacks.get(function).into_iter().flatten() {
                        let replace = &mut |leaf: &Form| (*leaf.shape() == Shape::Root(*frame)).then(|| stack.clone());
                        let moved = address.rewritten(self.program.follows_rebuilt, |_| true, replace);
                        let base = Span::of(stack).ok().filter(|base| !base.is_endless());
                        let route = (moved, Some(base.map_or(-FAR, |base| base.shown().0)));
                        open.extend(seen.insert(route.clone()).then_some(route));
                    }
                }
                Placed::At(touch) => self.overhang(touch).into_iter().for_each(&mut *found),
                _ => {}
            }
            found(placed);
        }
    }

    fn place_once<'t>(&self, access: &'t Access, address: &Form, above: Option<i64>, ranges: &Ranges) -> Placed<'t> {
        let (program, has_clearing) = (self.program, self.program.declarations.clears.is_some());
        let rebuilt_from = rebuilt_input(access, address).filter(|_| !has_clearing);
        let is_canonical = access.is_own() && (rebuilt_from.is_some() || access.signs.is_clean);
        let is_by_number = access.effect == Effect::Lend || (!access.is_own() && program.rebuilder.is_some());
        let astray = |rule, cause: &Form| {
            let culprit = || self.summary(access.passed_at.map_or(access.function, |(function, _)| function));
            match is_canonical || is_by_number {
                // A library is refused with that function, and its others need not suffer from the write.
                true if program.is_library() && culprit().is_some_and(Summary::is_refused) => {
                    stray(rule, address, &Form::new(Shape::Lost, access.site))
                }
                true => Placed::Anywhere,
                false => stray(rule, address, cause),
            }
        };
        let longest_step = if program.trusts_steps { NEAR } else { FAR as u32 / STEPS_BETWEEN_USES };
        let span = match self.span_of(access, rebuilt_from.unwrap_or(address)) {
            _ if *address.shape() == Shape::Unwritten => return Placed::Unwritten,
            Err(_) if self.is_under_contract(access) => return Placed::NotLent,
            Err(cause) => return astray(Rule::KnownAddress, &cause),
            Ok(span) if span.terms.iter().any(|term| term.open && term.step.unsigned_abs() >= longest_step) => {
                return astray(Rule::RangedWalk, address);
            }
            Ok(span) if self.is_null(access, rebuilt_from.unwrap_or(address), &span) => return Placed::Null,
            Ok(span) if access.effect == Effect::Lend && self.is_read_only(access, &span) => return Placed::NotLent,
            Ok(span) => span,
        };
        let range = span.is_endless().then(|| ranges(&Endless { access, address, span: &span, above })).flatten();
        let is_by_contract = matches!(span.root, Some(Root::Outside { .. }));
        let range = range.filter(|_| !is_by_contract);
        let reach = match &range {
            _ if is_by_contract => Reach::of(&span, access.extent, Some(&(-OPEN_END..OPEN_END))),
            Some(Range { start: 0, end: SPACE }) => to_the_end(&span, access.extent, address),
            range => Reach::of(&span, access.extent, range.as_ref()),
        };
        let reach = reach.map(|reach| if rebuilt_from.is_some() { reach.aligned() } else { reach });
        let is_claimed = span.unstable.is_none() || (rebuilt_from.is_some() && range.is_some());
        let is_rooted = |reach: &Reach| reach.root.is_some() || is_claimed || program.names(&reach.bytes);
        let is_carved = rebuilt_from.is_some() && matches!(span.root, Some(Root::Carved { .. }));
        let Some(mut reach) = reach.filter(|reach| is_rooted(reach) && !is_carved) else {
            return astray(self.fault_of(&span), span.unstable.as_ref().unwrap_or(address));
        };
        // What lies below a callee's entry stack pointer has been placed in its own frame. If that leaves nothing, the
        // access has gone round the address space.
        reach.bytes.start = reach.bytes.start.max(above.unwrap_or(i64::MIN));
        if above.is_some() && reach.bytes.is_empty() {
            return stray(Rule::BelowFrameTop, address, address);
        }
        let touch = Touch {
            access,
            address: address.clone(),
            is_canonical: is_canonical || self.is_spelt_canonically(access, address, &span),
            is_free: reach.root.is_none() && program.region(&reach.bytes).is_some(),
            is_moved: above.is_some(),
            range: range.map(Box::new),
            reach,
        };
        match &span.unstable {
            _ if !touch.has_calculation() || touch.is_canonical || span.separates(touch.reach.width) => {}
            Some(cause) => return stray(self.fault_of(&span), address, cause),
            None => return stray(Rule::SeparateSteps, address, address),
        }
        self.leaves_root(&touch).map_or(Placed::At(touch), |rule| stray(rule, address, address))
    }

    /// Which rule is broken by an address that has no reach, or several calculations for one number.
    fn fault_of(&self, span: &Span) -> Rule {
        let has_base =
            span.root.is_some() || (span.offset >= NEAR && self.program.names(&(span.first()..span.first() + 1)));
        match span.unstable.as_ref().map(Form::shape) {
            Some(Shape::Step { count: Count { max: crate::UNBOUNDED, .. }, .. }) | None => Rule::RangedWalk,
            _ if has_base => Rule::StableIndex,
            _ => Rule::KnownAddress,
        }
    }

    /// Whether the access stands for outside code that is held to a contract on what it is given.
    pub(super) fn is_under_contract(&self, access: &Access) -> bool {
        access.effect == Effect::Lend && (self.program.is_library() || !access.signs.is_of_system)
    }

    /// Whether outside code that starts to write at one of these numbers faults at once. Its own walk is the only one.
    fn is_read_only(&self, access: &Access, span: &Span) -> bool {
        // A system call may skip the first fields of a record.
        let (program, (lowest, highest)) = (self.program, span.shown());
        let further = highest + i64::from(NEAR);
        let skips = || program.image.segment(further as u32).is_some() && program.is_writable(&(further..further + 1));
        let walks = span.terms.iter().filter(|term| term.is_endless()).count();
        let is_plain = span.root.is_none() && span.unstable.is_none() && walks == 1;
        is_plain && !program.is_writable(&(lowest..highest + 1)) && (self.is_under_contract(access) || !skips())
    }

    /// Whether `pointer` is null but for small steps, and so faults when it is first used. An open walk from there ends
    /// in its first round.
    fn is_null(&self, access: &Access, pointer: &Form, span: &Span) -> bool {
        let (lowest, highest) = span.shown();
        let wrap = span.first() - i64::from(span.offset as i32);
        let is_near = |number: i64| (number - wrap).unsigned_abs() < NEAR.into();
        let is_pointer = !access.signs.is_literal && *pointer.start().shape() == Shape::Const(0);
        (span.root.is_none() && span.unstable.is_none() && is_near(lowest) && is_near(highest))
            && (is_pointer || !access.is_own())
            && !self.program.may_point_to_code(steps(pointer).last().map_or(0, |(by, _)| by), access.writes())
            && pointer.steps_all(&|by, count| (by as i32).unsigned_abs() < if count.open { NEAR / HOP } else { NEAR })
            && (!span.is_endless()
                || (!self.program.trusts_steps && steps(pointer).map(travel).sum::<u64>() < NEAR.into()))
            && !self.program.names_any(&if !self.program.is_library() {
                NULL_PAGES
            } else {
                lowest - wrap..highest - wrap + 8
            })
    }

    fn is_spelt_canonically(&self, access: &Access, address: &Form, span: &Span) -> bool {
        let (Some(number), program) = (span.constant().filter(|_| access.is_own()), self.program) else { return false };
        let (base, offset) = address.base_and_offset();
        match (&program.rebuilder, program.declarations.clears) {
            (_, Some(_)) => base != *address && matches!(base.shape(), Shape::Const(_)),
            (Some(rebuilder), None) => {
                let is_plain = offset == 0 && base != *address && matches!(access.extent, Extent::Bytes(..=4));
                is_plain && number % 4 == 0 && rebuilder.spell(program.image, number) == Some(base)
            }
            (None, None) => false,
        }
    }

    /// The frame of `function`.
    pub fn frame(&self, function: u32) -> Option<&Frame> {
        self.summaries.get(&function).map(|summary| &summary.frame)
    }

    /// The rule that a pointer breaks by going out of its root's own memory, if it does.
    fn leaves_root(&self, touch: &Touch) -> Option<Rule> {
        let bytes = &touch.reach.bytes;
        let (floor, is_open) = match touch.reach.root.filter(|_| !touch.access.signs.is_home)? {
            Root::Frame(_) if touch.access.route != Route::Pointer => return None,
            Root::Frame(function) => {
                let summary = self.summary(function)?;
                let frame = &summary.frame;
                let floor_at = |it: &Exposure| if it.in_callee { it.height } else { it.height.min(frame.floor) };
                // Below the floor, a pointer is sound only if it was made while the stack pointer was lower still.
                let is_made_below = || {
                    bytes.start >= frame.floor.into()
                        || summary.is_refused()
                        || summary.exposures_of(touch).next().is_some()
                };
                let floor = summary.exposures_above(touch).map(floor_at).max();
                let floor = floor.unwrap_or_else(|| if is_made_below() { i32::MIN } else { frame.floor });
                (floor.max(frame.lowest), frame.open)
            }
            Root::Carved { function, site, sized } => {
                let frame = self.frame(function)?;
                let is_short = |&(at, least, _): &(u32, u32, _)| at == site && bytes.end > least.into();
                if sized && (bytes.end < OPEN_END || touch.range.is_none()) && frame.carvings.iter().any(is_short) {
                    return Some(Rule::WithinSpace);
                }
                (frame.carved_floor, sized)
            }
            Root::Fresh(_) if self.is_under_contract(touch.access) => return None,
            root @ Root::Fresh(_) => {
                let size = self.allocated(Some(root)).flatten();
                return (bytes.start < 0 || size.is_some_and(|size| bytes.end > size.into()))
                    .then_some(Rule::WithinSpace);
            }
            Root::Outside { .. } => return None,
        };
        if bytes.end > 0 && !is_open {
            return Some(Rule::BelowFrameTop);
        }
        (bytes.start < floor.into() && !touch.is_moved).then_some(Rule::AboveCallees)
    }

    /// A walk in carved space is assumed to stay within as many bytes as were carved, from the start of its range. It may
    /// then go as far into the frame above as that start is from the carved stack pointer. The room for a trusted
    /// callee's arguments goes as far as it is larger than the least carving.
    fn overhang<'t>(&self, touch: &Touch<'t>) -> Vec<Placed<'t>> {
        let Some(Root::Carved { function, site, sized }) = touch.reach.root else { return Vec::new() };
        let over = |&(_, least, from): &(u32, u32, Option<i32>)| {
            let length = match &touch.range {
                _ if touch.access.signs.is_home => touch.reach.bytes.end - i64::from(least),
                Some(range) if sized && touch.reach.bytes.end >= OPEN_END => range.start,
                _ => 0,
            };
            (length > 0).then(|| match from.map(i64::from).filter(|from| length <= -from) {
                Some(from) => {
                    let (root, width) = (Some(Root::Frame(function)), touch.reach.width);
                    let reach = Reach { root, bytes: from..from + length, phase: from, stride: 1, width };
                    Placed::At(Touch { reach, is_moved: true, range: None, ..touch.clone() })
                }
                None => stray(Rule::WithinSpace, &touch.address, &touch.address),
            })
        };
        let carvings = self.frame(function).into_iter().flat_map(|frame| &frame.carvings);
        carvings.filter(|(at, ..)| *at == site).filter_map(over).collect()
    }
}

pub(super) fn stray<'t>(rule: Rule, address: &Form, cause: &Form) -> Placed<'t> {
    Placed::Stray(Stray { rule, address: address.clone(), cause: cause.clone() })
}

/// The reach of a walk at constant addresses that has all the rest of memory. The pointer that is used at each step
/// comes to the pages round address 0 in the end, and the address is too near it to have passed them by then.
fn to_the_end(span: &Span, extent: Extent, address: &Form) -> Option<Reach> {
    let (mut reach, [term]) = (Reach::of(span, extent, Some(&(span.first()..span.first())))?, &span.terms[..]) else {
        return None;
    };
    reach.bytes = if term.step < 0 { 0..reach.bytes.end } else { reach.bytes.start..SPACE };
    let is_short = term.step.unsigned_abs() < NEAR / STEPS_BETWEEN_USES;
    let after_walk = steps(address).position(|(_, count)| count.open)? + 1;
    let is_near = steps(address).take(after_walk).map(travel).sum::<u64>() < NEAR.into();
    Some(reach).filter(|_| span.root.is_none() && span.unstable.is_none() && is_short && is_near)
}

/// The steps that `form` ends in, last first.
fn steps(mut form: &Form) -> impl Iterator<Item = (u32, Count)> {
    std::iter::from_fn(move || {
        let Shape::Step { from, by, count } = form.shape() else { return None };
        form = from;
        Some((*by, *count))
    })
}

/// How far the count of a step shows it to go.
fn travel((by, count): (u32, Count)) -> u64 {
    u64::from((by as i32).unsigned_abs()) * u64::from(count.max)
}

/// What the rebuilder was given, if the access is at offset 0 from its output and within one word.
fn rebuilt_input<'f>(access: &Access, address: &'f Form) -> Option<&'f Form> {
    let Shape::Step { from, by: 0, count: Count::ONCE } = address.shape() else { return None };
    let Shape::Rebuilt(input) = from.shape() else { return None };
    matches!(access.extent, Extent::Bytes(..=4)).then_some(input)
}
