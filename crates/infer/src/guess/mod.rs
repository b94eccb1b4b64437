//! Ranges for the accesses whose steps nothing bounds.
//!
//! A walk to a zero is first claimed to end at its terminator, which the rules can prove. If they cannot, or if it is
//! another kind of walk, the claim is a guess at its object (`objects`), which the report prints as an assumption.

mod hints;
mod objects;

pub(crate) use hints::Hints;

use aliasproof_rules::{Effect, Endless, Form, Index, OPEN_END, Placement, Pool, Root, SPACE, Solution, Term};
use rustc_hash::FxHashMap;
use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::OnceLock;

/// The most elements that are searched for a terminator in the file.
const LONGEST_WALK: i64 = 1 << 12;

/// What the code of each function suggests of its objects.
type HintsOf<'a> = dyn Fn(u32) -> Option<&'a Hints> + Sync + 'a;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Policy {
    Usual,
    /// A canonical access gets its object even if its pointer is not used at each step, as version 1 had it.
    Lenient,
    /// Nothing is guessed.
    Free,
}

/// How far the search for one walk's terminator has come, once the first zero in the file has proved not to be it.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Search {
    /// It has its whole object, in which a terminator is looked for.
    Open,
    /// It is claimed to end here.
    Cut(i64),
    /// It has its whole object for good.
    Failed,
}

pub(crate) struct Guesser<'a> {
    pool: &'a Pool<'a>,
    hints: &'a HintsOf<'a>,
    policy: Policy,
    searches: FxHashMap<(u32, Form, bool), Search>,
    /// The linker's labels whose addresses the code or the data has.
    named_marks: OnceLock<BTreeSet<u32>>,
}

impl<'a> Guesser<'a> {
    pub fn new(pool: &'a Pool<'a>, hints: &'a HintsOf<'a>) -> Guesser<'a> {
        Guesser { pool, hints, policy: Policy::Usual, searches: FxHashMap::default(), named_marks: OnceLock::new() }
    }

    pub fn lenient(self) -> Guesser<'a> {
        Guesser { policy: Policy::Lenient, ..self }
    }

    pub fn freed(self) -> Guesser<'a> {
        Guesser { policy: Policy::Free, ..self }
    }

    /// The bytes that `walk` is claimed to stay within.
    pub fn range(&self, walk: &Endless) -> Option<Range<i64>> {
        let (span, first) = (walk.span, walk.span.first());
        let cut = match walk.access.sentinel.and_then(|_| self.searches.get(&walk.key())) {
            None => self.first_zero(walk),
            Some(Search::Cut(end)) => Some(*end),
            Some(Search::Open | Search::Failed) => None,
        };
        let is_used_throughout = !span.wild && span.terms.iter().all(|term| term.open || !term.is_endless());
        let region = || {
            self.pool.program.region(&(first..first + 1)).filter(|_| span.root.is_none() && first >= objects::NULL_PAGE)
        };
        match span.root {
            _ if let Some(end) = cut => Some(first..end),
            None if self.policy == Policy::Free && walk.access.is_own() && is_used_throughout => Some(0..SPACE),
            _ if self.policy == Policy::Free => None,
            Some(Root::Outside { .. }) => None,
            Some(Root::Fresh(_)) => {
                let size = self.pool.allocated(span.root).flatten().map_or(OPEN_END, |size| OPEN_END.min(size.into()));
                Some(0..size).filter(|_| is_used_throughout || !walk.access.is_own())
            }
            _ if is_used_throughout && !self.pool.program.trusts_steps => Some(self.object_of(walk)),
            _ if self.policy == Policy::Lenient && !span.wild && self.is_object(span.root, first) => {
                Some(self.object_or_all_ahead(walk))
            }
            _ if walk.access.effect == Effect::Lend && self.pool.program.is_open() => Some(self.object_of(walk)),
            _ => region().map(|region| region.range.start.into()..region.range.end.into()),
        }
    }

    /// Where a walk to a zero ends if the file's bytes stay as they are.
    fn first_zero(&self, walk: &Endless) -> Option<i64> {
        let (sentinel, first) = (walk.access.sentinel.filter(|it| it.step > 0)?, walk.span.first());
        (walk.span.root.is_none() && walk.span.terms == [Term { step: sentinel.step, count: 0, open: true }])
            .then_some(())?;
        let tested = |steps: i64| first + i64::from(sentinel.distance) + steps * i64::from(sentinel.step);
        let image = self.pool.program.image;
        let segment = image.segment(tested(0) as u32).filter(|it| !it.writable || !self.pool.program.is_open())?;
        let mut rounds =
            (0..LONGEST_WALK).take_while(|steps| tested(*steps) < i64::from(segment.start) + i64::from(segment.size));
        let steps = rounds
            .find(|steps| self.pool.starts_as_zero(&(tested(*steps)..tested(*steps) + i64::from(sentinel.width))))?;
        Some(first + (steps - i64::from(sentinel.is_passed)).max(0) * i64::from(sentinel.step) + objects::width(walk))
    }

    /// Takes back the cuts that the rules cannot prove of `placement`, and if it `may_cut`, makes those that they can. It
    /// tells whether any range has changed.
    pub fn revise(&mut self, placement: &Placement, solution: &Solution, may_cut: bool) -> bool {
        let mut walks =
            placement.touches().iter().filter(|it| it.range.is_some() && it.access.sentinel.is_some()).peekable();
        if walks.peek().is_none() {
            return false;
        }
        let (stores, mut revised) = (Index::of_stores(placement.touches()), Vec::new());
        for walk in walks {
            let (key, claimed) = ((walk.access.site, walk.address.clone(), true), walk.reach.bytes.end);
            let next = match (self.searches.get(&key), self.pool.end_of(walk, placement, &stores, solution)) {
                (_, Some(end)) if end == claimed => continue,
                (None | Some(Search::Open), Some(end)) if may_cut => Search::Cut(end),
                (_, Some(end)) if end < claimed => continue,
                (None, _) => Search::Open,
                (Some(Search::Cut(_)), _) => Search::Failed,
                (Some(Search::Open | Search::Failed), _) => continue,
            };
            revised.push((key, next));
        }
        // A walk that cannot be proved for one of its uses is not cut for another.
        revised.sort_by_key(|(_, search)| !matches!(search, Search::Cut(_)));
        let is_changed = !revised.is_empty();
        self.searches.extend(revised);
        is_changed
    }
}
