//! The growing set of forms of one variable, and what keeps it finite.
//!
//! Forms that keep coming with more of the same steps are merged, so that no distance is lost. If their counts still grow,
//! they take any number of steps. Forms that keep coming with other steps can be no discipline, and the variable is given up.

use aliasproof_rules::{Count, Form, Shape, Span, UNBOUNDED};
use rustc_hash::{FxHashMap, FxHasher};
use smallvec::SmallVec;
use std::hash::{Hash, Hasher};

/// The most forms that differ only in their counts of steps.
const MOST_ALIKE: usize = 4;
/// The same, counting those that later ones have covered: a count may also grow by one at a time.
const MOST_EVER_ALIKE: usize = 32;
/// The most forms that extend two others of the same set.
const MOST_EXTENSIONS: usize = 6;
/// The most forms in a set when there is no effort to spare.
const MOST_WHEN_SPENT: usize = 2;
/// The most forms that are kept beside one for anything, to show conflicts and targets of calls.
const MOST_BESIDE_ANYTHING: usize = 64;

/// There is effort to spare.
const SPARE: Option<fn() -> Form> = None;

#[derive(Default)]
pub(crate) struct Forms {
    /// Each in the order that it came, those that later ones cover included.
    all: Vec<Form>,
    /// By all but their counts of steps: the positions of those that are not covered, and how many there have been.
    alike: FxHashMap<u64, (SmallVec<[usize; 2]>, usize)>,
    extensions: usize,
    anything: Option<usize>,
}

impl Forms {
    pub fn all(&self) -> &[Form] {
        &self.all
    }

    pub fn has_anything(&self) -> bool {
        self.anything.is_some()
    }

    /// Makes the set cover `form`, and tells whether it has grown. `site` is the variable's. When there is
    /// no effort to spare, `instead` is what the set gets rather than more forms.
    /// An open count may absorb a form that `is_paced`.
    pub fn insert(
        &mut self,
        mut form: Form,
        is_paced: bool,
        instead: Option<impl FnOnce() -> Form>,
        site: u32,
    ) -> bool {
        let has_effort = instead.is_none();
        if form.is_anything() {
            // A cause is worth more than a consequence.
            let is_news = self.anything.is_none_or(|held| is_lost(&self.all[held]) && !is_lost(&form));
            if is_news {
                self.anything = Some(self.all.len());
                self.all.push(form);
            }
            return is_news;
        }
        let may_be_target =
            || has_effort && Span::of(&form).is_ok_and(|span| span.constant().is_some()) && form.size() <= 2;
        if self.has_anything() && (self.all.len() >= MOST_BESIDE_ANYTHING || !may_be_target()) {
            return false;
        }
        let key = skeleton(&form);
        let (held, ever) = self.alike.get(&key).map_or((&[][..], 0), |(held, ever)| (held, *ever));
        let holds = if is_paced { Form::absorbs } else { Form::covers };
        if held.iter().any(|held| holds(&self.all[*held], &form)) {
            return false;
        }
        if held.len() >= MOST_ALIKE || ever >= MOST_EVER_ALIKE {
            form = held.iter().fold(form, |form, held| widened(&form, &self.all[*held], ever >= MOST_EVER_ALIKE));
        } else if held.is_empty() && self.ancestors(&form) >= 2 {
            self.extensions += 1;
        }
        if self.extensions > MOST_EXTENSIONS {
            return self.insert(Form::unknown(site), false, SPARE, site);
        } else if let Some(anything) = instead.filter(|_| self.all.len() >= MOST_WHEN_SPENT) {
            return self.insert(anything(), false, SPARE, site);
        }
        let (alike, ever) = self.alike.entry(key).or_default();
        *ever += 1;
        alike.retain(|held| !form.covers(&self.all[*held]));
        alike.push(self.all.len());
        self.all.push(form);
        true
    }

    /// How many parts of `form` are, but for counts, in the set.
    fn ancestors(&self, form: &Form) -> usize {
        let part = |part: &Form| usize::from(self.alike.contains_key(&skeleton(part))) + self.ancestors(part);
        match form.shape() {
            Shape::Step { from: inner, .. } | Shape::Rebuilt(inner) => part(inner),
            Shape::Calc(_, left, right) => part(left).max(part(right)),
            _ => 0,
        }
    }

    /// The forms that no other covers.
    pub fn finish(self) -> Vec<Form> {
        let mut kept: Vec<usize> = self.alike.into_values().flat_map(|(held, _)| held).collect();
        kept.sort_unstable();
        if self.anything.is_some() {
            kept.truncate(MOST_BESIDE_ANYTHING);
        }
        let mut all: Vec<_> = self.all.into_iter().map(Some).collect();
        kept.into_iter().chain(self.anything).filter_map(|position| all[position].take()).collect()
    }
}

fn is_lost(form: &Form) -> bool {
    *form.shape() == Shape::Lost
}

/// A hash of all but a form's counts of steps.
fn skeleton(form: &Form) -> u64 {
    let mut hasher = FxHasher::default();
    match form.shape() {
        Shape::Step { from, by, .. } => (skeleton(from), by).hash(&mut hasher),
        Shape::Calc(alu, left, right) => (skeleton(left), alu, skeleton(right)).hash(&mut hasher),
        Shape::Rebuilt(input) => skeleton(input).hash(&mut hasher),
        Shape::Unknown { .. } => {}
        _ => form.hash(&mut hasher),
    }
    hasher.finish()
}

/// A form that covers two of one skeleton. If it `gives_up`, the counts that they differ in have no bound.
fn widened(form: &Form, other: &Form, gives_up: bool) -> Form {
    let widened = |form, other| widened(form, other, gives_up);
    let shape = match (form.shape(), other.shape()) {
        (&Shape::Step { ref from, by, count }, &Shape::Step { from: ref theirs, count: others, .. }) => {
            let count =
                count.hull(if gives_up && count != others { Count::between(others.min, UNBOUNDED) } else { others });
            Shape::Step { from: widened(from, theirs), by, count }
        }
        (&Shape::Calc(alu, ref left, ref right), Shape::Calc(_, theirs_left, theirs_right)) => {
            Shape::Calc(alu, widened(left, theirs_left), widened(right, theirs_right))
        }
        (Shape::Rebuilt(input), Shape::Rebuilt(theirs)) => Shape::Rebuilt(widened(input, theirs)),
        (Shape::Unknown { .. }, _) if form != other => Shape::Unknown { max: UNBOUNDED },
        _ => return form.clone(),
    };
    Form::new(shape, form.site())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_count_that_grows_by_one_is_soon_unbounded() {
        let (mut forms, up_to) =
            (Forms::default(), |max| Form::step(Shape::Const(0x1000).into(), 8, Count::between(1, max), 0));
        let growths = (1..10_000).filter(|max| forms.insert(up_to(*max), false, SPARE, 0)).count();
        assert_eq!(growths, MOST_EVER_ALIKE + 1);
        assert_eq!(forms.finish(), [up_to(UNBOUNDED)]);
    }
}
