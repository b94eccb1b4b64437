//! Forms without variables or choices: how they are got from other forms, and how two of them compare.

use crate::{Count, Form, Shape, Solution, Span, Var};
use aliasproof_isa::Alu;

/// The most forms that one operation on two sets may give.
const LARGEST_PRODUCT: usize = 1024;
/// The most pairs of parts that are compared for one hull. Each step that may be missing doubles the ways to match.
const HULL_EFFORT: u32 = 200;

impl Form {
    /// Forms without variables or choices that together have all the calculations of this one.
    pub fn grounded(&self, solution: &Solution, follows: bool) -> Vec<Form> {
        self.grounded_by(follows, &|var| solution.get(&var).map(Vec::as_slice))
    }

    /// The same, with `forms_of` in place of a solution.
    pub fn grounded_by<'s>(&self, follows: bool, forms_of: &impl Fn(Var) -> Option<&'s [Form]>) -> Vec<Form> {
        self.grounded_under(Alu::Add, follows, forms_of)
    }

    /// `operation` is one that is no sum among those that this form is an operand of, if there is such a one.
    fn grounded_under<'s>(
        &self,
        operation: Alu,
        follows: bool,
        forms_of: &impl Fn(Var) -> Option<&'s [Form]>,
    ) -> Vec<Form> {
        if self.is_ground() {
            return vec![self.clone()];
        }
        let (site, inner) = (self.site(), |part: &Form| part.grounded_under(operation, follows, forms_of).into_iter());
        match *self.shape() {
            Shape::Var(var) => match forms_of(var) {
                Some(forms) => forms.iter().map(|form| form.as_operand(operation)).collect(),
                None => vec![Form::unknown(site)],
            },
            Shape::Step { ref from, by, count } => inner(from).map(|from| Form::step(from, by, count, site)).collect(),
            Shape::Rebuilt(ref input) => inner(input).map(|input| Form::rebuilt(input, follows, site)).collect(),
            Shape::Either(ref all) => all.iter().flat_map(inner).collect(),
            Shape::Calc(alu, ref left, ref right) => {
                let operation = if alu == Alu::Add { operation } else { alu };
                let [lefts, mut rights] = [left, right].map(|part| part.grounded_under(operation, follows, forms_of));
                if rights.len() > 1 && lefts.len() * rights.len() > LARGEST_PRODUCT {
                    rights = vec![Form::unknown(right.site())];
                }
                let with =
                    |left: Form| rights.iter().map(move |right| Form::calc(alu, left.clone(), right.clone(), site));
                lefts.into_iter().flat_map(with).collect()
            }
            _ => vec![self.clone()],
        }
    }

    /// One form with the calculations of both, if they differ only in how often they take their steps.
    pub fn hull(&self, other: &Form) -> Option<Form> {
        self.hull_within(other, &mut { HULL_EFFORT })
    }

    fn hull_within(&self, other: &Form, effort: &mut u32) -> Option<Form> {
        *effort = effort.checked_sub(1)?;
        if self == other {
            return Some(self.clone());
        }
        match (self.shape(), other.shape()) {
            (&Shape::Calc(alu, ref left, ref right), Shape::Calc(same, theirs_left, theirs_right)) if alu == *same => {
                return Some(Form::new(
                    Shape::Calc(alu, left.hull_within(theirs_left, effort)?, right.hull_within(theirs_right, effort)?),
                    self.site(),
                ));
            }
            (Shape::Rebuilt(input), Shape::Rebuilt(theirs)) => {
                let number = |form| Span::of(form).ok().filter(Span::is_single);
                if number(self).is_some_and(|ours| Some(ours) == number(other)) {
                    return Some(self.clone());
                }
                return Some(Form::new(Shape::Rebuilt(input.hull_within(theirs, effort)?), self.site()));
            }
            (&Shape::Unknown { max }, &Shape::Unknown { max: theirs }) => {
                return Some(if max >= theirs { self } else { other }.clone());
            }
            _ => {}
        }
        let last_step =
            |form: &Form| if let Shape::Step { by, count, .. } = *form.shape() { Some((count.min, by)) } else { None };
        // A step that may not be taken at all is the likelier one to be missing from the other form.
        let mut steps = [last_step(self), last_step(other)];
        steps.sort_unstable_by_key(|step| step.is_none_or(|(min, _)| min > 0));
        let [first, second] = steps.map(|step| step.map(|(_, by)| by));
        [first, second.filter(|_| second != first)].into_iter().flatten().find_map(|by| {
            let ((from, ours), (base, theirs), site) = (self.count_of(by), other.count_of(by), self.site());
            let shared = ours.min.min(theirs.min);
            if shared == 0 {
                return Some(Form::step(from.hull_within(base, effort)?, by, ours.hull(theirs), site));
            }
            // Only the steps that both take come off, since the rest may belong to a base.
            let less = |from: &Form, count: Count| Form::step(from.clone(), by, count.less(shared), site);
            let rest = less(from, ours).hull_within(&less(base, theirs), effort)?;
            Some(Form::step(rest, by, Count::between(shared, shared), site))
        })
    }

    /// Whether `other` takes the same steps as this form, each a number of times that this form's count covers.
    pub fn covers(&self, other: &Form) -> bool {
        self.matches(other, Count::covers)
    }

    /// The same, but an open count takes in a few further steps. Their bytes are then no longer shown.
    pub fn absorbs(&self, other: &Form) -> bool {
        self.matches(other, |ours, theirs| {
            let is_near = theirs.max != crate::UNBOUNDED && theirs.max <= ours.max.saturating_add(crate::pace::HOP);
            ours.covers(theirs) || (ours.open && ours.min <= theirs.min && is_near)
        })
    }

    fn matches(&self, other: &Form, holds: fn(Count, Count) -> bool) -> bool {
        match (self.shape(), other.shape()) {
            _ if self == other => true,
            (Shape::Step { from, by, count }, Shape::Step { from: base, by: same, count: theirs }) => {
                by == same && holds(*count, *theirs) && from.matches(base, holds)
            }
            (Shape::Calc(alu, left, right), Shape::Calc(same, theirs_left, theirs_right)) => {
                alu == same && left.matches(theirs_left, holds) && right.matches(theirs_right, holds)
            }
            (Shape::Rebuilt(input), Shape::Rebuilt(theirs)) => input.matches(theirs, holds),
            (Shape::Unknown { max }, Shape::Unknown { max: most }) => most <= max,
            _ => self.is_anything(),
        }
    }

    /// The calculation that an access adds its offset to, and that offset.
    pub fn base_and_offset(&self) -> (Form, u32) {
        match *self.shape() {
            Shape::Step { ref from, by, count } if count.min > 0 => {
                (Form::step(from.clone(), by, count.less(1), self.earlier_site()), by)
            }
            _ => (self.clone(), 0),
        }
    }

    /// The innermost base of a chain of steps.
    pub fn start(&self) -> &Form {
        match self.shape() {
            Shape::Step { from, .. } => from.start(),
            _ => self,
        }
    }
}
