//! Sets of calculations: the types of pointers.
//!
//! A [`Form`] is a calculation in which a step may be repeated. The paper's string `c^1*` is a base with `+ 1` repeated
//! any number of times, and its array `u^8` is a base with no step at all. Unlike a [`crate::Value`], a form means the
//! same in every function.

use crate::{Count, Place, UNBOUNDED};
use aliasproof_isa::{Alu, Reg};
use rustc_hash::FxBuildHasher;
use serde::{Deserialize, Serialize};
use std::hash::{BuildHasher, Hash, Hasher};
use std::sync::Arc;

/// The most nodes in a form. A larger one counts as unknown.
pub(crate) const LARGEST_FORM: u32 = 32;

/// The base of an object whose address is not a constant. Each object has one base calculation.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[allow(missing_docs)]
pub enum Root {
    /// The entry stack pointer of a call of this function.
    Frame(u32),
    /// A stack pointer that was lowered by an unknown distance.
    Carved { function: u32, site: u32, sized: bool },
    /// What an allocator returned to this call.
    Fresh(u32),
    /// A pointer from outside the input: in `place` on entry to the function at `origin`, or else in the memory at
    /// `origin`. With a `field`, any pointer that is found from there at last at this offset.
    Outside { origin: u32, place: Option<Place>, field: Option<i32> },
}

impl Root {
    /// The function whose part of the stack it is.
    pub fn function(self) -> Option<u32> {
        if let Root::Frame(function) | Root::Carved { function, .. } = self { Some(function) } else { None }
    }
}

/// A name for a set of calculations that only the whole program decides.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[allow(missing_docs)]
pub enum Var {
    /// What an instruction loads. `part` tells apart the words of one that has several.
    Loaded {
        site: u32,
        part: i32,
    },
    /// This value of a function, where paths meet.
    Joined {
        function: u32,
        site: u32,
        value: u32,
    },
    Parameter {
        function: u32,
        place: Place,
    },
    Result {
        function: u32,
        reg: Reg,
    },
}

impl Var {
    /// The instruction that it belongs to.
    pub fn site(self) -> u32 {
        match self {
            Var::Loaded { site, .. } | Var::Joined { site, .. } => site,
            Var::Parameter { function, .. } | Var::Result { function, .. } => function,
        }
    }
}

/// The outermost node of a form.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[allow(missing_docs)]
pub enum Shape {
    Const(u32),
    Root(Root),
    /// What the caller passes in this place.
    Entry(Place),
    Var(Var),
    /// `from`, with `+ by` done `count` times.
    Step {
        from: Form,
        by: u32,
        count: Count,
    },
    Calc(Alu, Form, Form),
    Rebuilt(Form),
    /// Any of these. With none, no calculation at all.
    Either(Vec<Form>),
    /// Any calculation of a number up to `max`.
    Unknown {
        max: u32,
    },
    /// What is found in a local object that may not have been written, or a distance from that.
    Unwritten,
    /// Any calculation, as a consequence of a finding.
    Lost,
}

#[derive(Debug)]
struct Inner {
    shape: Shape,
    hash: u64,
    size: u8,
    site: u32,
    /// For a step, an instruction that made what it is last added to.
    earlier_site: u32,
    has_entry: bool,
    has_var: bool,
    has_choice: bool,
    has_any_count: bool,
    has_open_count: bool,
}

/// A set of calculations. It also remembers an instruction that made it, for messages alone.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(from = "Shape", into = "Shape")]
pub struct Form(Arc<Inner>);

impl PartialEq for Form {
    fn eq(&self, other: &Form) -> bool {
        Arc::ptr_eq(&self.0, &other.0) || (self.0.hash == other.0.hash && self.0.shape == other.0.shape)
    }
}

impl Eq for Form {}

impl Hash for Form {
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_u64(self.0.hash);
    }
}

impl From<Shape> for Form {
    fn from(shape: Shape) -> Form {
        Form::new(shape, 0)
    }
}

impl From<Form> for Shape {
    fn from(form: Form) -> Shape {
        form.shape().clone()
    }
}

impl Shape {
    /// The forms that it is made of.
    pub fn parts(&self) -> impl Iterator<Item = &Form> {
        let (first, rest) = match self {
            Shape::Step { from: only, .. } | Shape::Rebuilt(only) => (Some(only), &[][..]),
            Shape::Calc(_, left, right) => (Some(left), std::slice::from_ref(right)),
            Shape::Either(all) => (None, &all[..]),
            _ => (None, &[][..]),
        };
        first.into_iter().chain(rest)
    }
}

impl Form {
    /// The form with this outermost node, made at `site`.
    pub fn new(shape: Shape, site: u32) -> Form {
        let earlier_site = shape.parts().next().map_or(site, Form::site);
        Form::made(shape, site, earlier_site)
    }

    fn made(shape: Shape, site: u32, earlier_site: u32) -> Form {
        let mut inner = Inner {
            earlier_site,
            hash: FxBuildHasher.hash_one(&shape),
            size: 1,
            site,
            has_entry: matches!(shape, Shape::Entry(_)),
            has_var: matches!(shape, Shape::Var(_)),
            has_choice: matches!(shape, Shape::Either(_)),
            has_any_count: matches!(shape, Shape::Step { count, .. } if count.max == UNBOUNDED),
            has_open_count: matches!(shape, Shape::Step { count, .. } if count.open),
            shape,
        };
        for Form(part) in inner.shape.parts() {
            inner.size = inner.size.saturating_add(part.size);
            inner.has_entry |= part.has_entry;
            inner.has_var |= part.has_var;
            inner.has_choice |= part.has_choice;
            inner.has_any_count |= part.has_any_count;
            inner.has_open_count |= part.has_open_count;
        }
        if u32::from(inner.size) > LARGEST_FORM { Form::unknown(site) } else { Form(Arc::new(inner)) }
    }

    /// Any calculation at all.
    pub fn unknown(site: u32) -> Form {
        Form::new(Shape::Unknown { max: UNBOUNDED }, site)
    }

    /// The form that `var` names.
    pub fn var(var: Var) -> Form {
        Form::new(Shape::Var(var), var.site())
    }

    /// `from + by`, done `count` times.
    pub fn step(from: Form, by: u32, count: Count, site: u32) -> Form {
        match *from.shape() {
            _ if count == Count::NONE || from.is_anything() => from,
            Shape::Unwritten => from,
            Shape::Step { from: ref inner, by: same, count: before } if same == by => {
                Form::made(Shape::Step { from: inner.clone(), by, count: before.plus(count) }, site, from.site())
            }
            _ => Form::new(Shape::Step { from, by, count }, site),
        }
    }

    /// `from + by`.
    pub fn offset(from: Form, by: u32, site: u32) -> Form {
        Form::step(from, by, Count::ONCE, site)
    }

    /// An operation on two forms.
    pub fn calc(alu: Alu, left: Form, right: Form, site: u32) -> Form {
        match (alu, left.shape(), right.shape()) {
            (_, Shape::Lost, _) => left,
            (_, _, Shape::Lost) => right,
            (Alu::Add, Shape::Unwritten, _) => left,
            (Alu::Add, _, Shape::Unwritten) => right,
            // Any other operation may give a number that does not depend on the unwritten word, by a calculation that does.
            (_, Shape::Unwritten, _) | (_, _, Shape::Unwritten) => Form::unknown(site),
            (Alu::Add, _, &Shape::Const(by)) => Form::offset(left, by, site),
            (Alu::And, Shape::Unknown { .. }, &Shape::Const(max)) => Form::new(Shape::Unknown { max }, left.site()),
            (Alu::Add, ..) if !right.is_anything() || !left.is_anything() => {
                Form::new(Shape::Calc(alu, left, right), site)
            }
            _ if left.is_anything() => left,
            _ => Form::new(Shape::Calc(alu, left, right), site),
        }
    }

    /// The rebuilder's output. Unless it `follows`, only a constant distance from a base is remembered of the input.
    pub fn rebuilt(input: Form, follows: bool, site: u32) -> Form {
        match input.shape() {
            Shape::Rebuilt(_) => input,
            _ if follows || input.is_fixed() => Form::new(Shape::Rebuilt(input), site),
            _ => Form::new(Shape::Rebuilt(Form::unknown(site)), site),
        }
    }

    /// Any of `forms`.
    pub fn either(forms: impl IntoIterator<Item = Form>, site: u32) -> Form {
        let mut all = smallvec::SmallVec::<[Form; 8]>::new();
        for form in forms {
            let parts = if let Shape::Either(parts) = form.shape() { &parts[..] } else { std::slice::from_ref(&form) };
            for part in parts {
                match all.iter_mut().find_map(|known| Some((known.merged(part)?, known))) {
                    Some((merged, known)) => *known = merged,
                    None => all.push(part.clone()),
                }
            }
        }
        if all.len() == 1 { all.swap_remove(0) } else { Form::new(Shape::Either(all.into_vec()), site) }
    }

    /// One form for exactly the calculations of two, if they differ only in adjacent counts of the last step.
    fn merged(&self, other: &Form) -> Option<Form> {
        if self == other {
            return Some(self.clone());
        }
        [self, other].into_iter().find_map(|stepped| {
            let Shape::Step { by, .. } = *stepped.shape() else { return None };
            let ((from, ours), (same, theirs)) = (self.count_of(by), other.count_of(by));
            let adjacent = theirs.min <= ours.max.saturating_add(1) && ours.min <= theirs.max.saturating_add(1);
            (from == same && adjacent).then(|| Form::step(from.clone(), by, ours.hull(theirs), stepped.site()))
        })
    }

    /// This form as a base and the count of a last `step`, which is none if it does not end in one.
    pub fn count_of(&self, step: u32) -> (&Form, Count) {
        match *self.shape() {
            Shape::Step { ref from, by, count } if by == step => (from, count),
            _ => (self, Count::NONE),
        }
    }

    /// This form as an operand of `alu`. An open count says that a pointer is used at each step, which is no longer so
    /// once that pointer is scaled or masked.
    pub(crate) fn as_operand(&self, alu: Alu) -> Form {
        let operand = |part: &Form| part.as_operand(alu);
        let shape = match *self.shape() {
            _ if alu == Alu::Add || !self.0.has_open_count => return self.clone(),
            Shape::Step { ref from, by, count } => {
                let count = if count.open { Count::between(count.min, UNBOUNDED) } else { count };
                Shape::Step { from: operand(from), by, count }
            }
            Shape::Calc(inner, ref left, ref right) => Shape::Calc(inner, operand(left), operand(right)),
            Shape::Rebuilt(ref input) => Shape::Rebuilt(operand(input)),
            _ => Shape::Either(self.shape().parts().map(operand).collect()),
        };
        Form::new(shape, self.site())
    }

    /// Whether some step in it is taken any number of times, with no sign that the pointer is used between.
    pub(crate) fn has_any_count(&self) -> bool {
        self.0.has_any_count
    }

    /// Its outermost node.
    pub fn shape(&self) -> &Shape {
        &self.0.shape
    }

    /// An instruction that made it.
    pub fn site(&self) -> u32 {
        self.0.site
    }

    pub(crate) fn earlier_site(&self) -> u32 {
        self.0.earlier_site
    }

    /// How many nodes it has.
    pub fn size(&self) -> u32 {
        self.0.size.into()
    }

    /// Whether it mentions what a caller passes.
    pub fn has_entry(&self) -> bool {
        self.0.has_entry
    }

    /// Whether it mentions a variable.
    pub fn has_var(&self) -> bool {
        self.0.has_var
    }

    /// Whether it has no variable and no choice in it.
    pub fn is_ground(&self) -> bool {
        !self.0.has_var && !self.0.has_choice
    }

    /// Whether a claimed form is one that the rules could have made for a variable.
    pub(crate) fn is_well_formed(&self) -> bool {
        let is_count = |count: Count| count.min <= count.max && count != Count::NONE && count.min != UNBOUNDED;
        let has_counts = !matches!(*self.shape(), Shape::Step { count, .. } if !is_count(count));
        has_counts && self.is_ground() && !self.has_entry() && self.shape().parts().all(Form::is_well_formed)
    }

    /// Whether every calculation is in it.
    pub fn is_anything(&self) -> bool {
        matches!(self.shape(), Shape::Unknown { max: UNBOUNDED } | Shape::Lost)
    }

    /// Whether it is a constant distance from a base or an argument.
    fn is_fixed(&self) -> bool {
        match self.shape() {
            Shape::Const(_) | Shape::Root(_) | Shape::Entry(_) | Shape::Var(Var::Parameter { .. }) => true,
            Shape::Step { from, count, .. } => count.is_exact() && from.is_fixed(),
            Shape::Calc(..) | Shape::Rebuilt(_) => self.shape().parts().all(Form::is_fixed),
            _ => false,
        }
    }

    /// Whether it takes no step an open number of times, if its variables take none.
    pub(crate) fn has_fixed_starts(&self) -> bool {
        let is_open = matches!(*self.shape(), Shape::Step { count, .. } if !count.is_exact());
        // A choice between arguments may turn out to be one between counts.
        let may_open = self.0.has_choice && self.has_entry();
        !is_open && !may_open && self.shape().parts().all(Form::has_fixed_starts)
    }

    /// Whether each of its steps, with its count, is `wanted`.
    pub(crate) fn steps_all(&self, wanted: &impl Fn(u32, Count) -> bool) -> bool {
        let is_wanted = !matches!(*self.shape(), Shape::Step { by, count, .. } if !wanted(by, count));
        is_wanted && self.shape().parts().all(|part| part.steps_all(wanted))
    }

    /// Whether it has a root that is `wanted`.
    pub fn mentions(&self, wanted: impl Fn(Root) -> bool) -> bool {
        let mut found = false;
        self.leaves(&mut |leaf| found |= matches!(*leaf.shape(), Shape::Root(root) if wanted(root)));
        found
    }

    /// Shows each leaf to `visit`.
    pub fn leaves<'a>(&'a self, visit: &mut impl FnMut(&'a Form)) {
        match self.shape() {
            Shape::Step { .. } | Shape::Calc(..) | Shape::Rebuilt(_) | Shape::Either(_) => {
                self.shape().parts().for_each(|part| part.leaves(visit));
            }
            _ => visit(self),
        }
    }

    /// This form with `replace(leaf)` for each leaf that it gives another for, in the parts that are `wanted`. `follows`
    /// is as for [`Form::rebuilt`].
    pub fn rewritten(
        &self,
        follows: bool,
        wanted: fn(&Form) -> bool,
        replace: &mut dyn FnMut(&Form) -> Option<Form>,
    ) -> Form {
        let (site, mut inner) = (self.site(), |part: &Form| part.rewritten(follows, wanted, replace));
        match *self.shape() {
            _ if !wanted(self) => self.clone(),
            Shape::Step { ref from, by, count } => Form::step(inner(from), by, count, site),
            Shape::Calc(alu, ref left, ref right) => {
                let operand = &mut |leaf: &Form| Some(replace(leaf)?.as_operand(alu));
                let [left, right] = [left, right].map(|part| part.rewritten(follows, wanted, operand));
                Form::calc(alu, left, right, site)
            }
            Shape::Rebuilt(ref input) => Form::rebuilt(inner(input), follows, site),
            Shape::Either(ref all) => Form::either(all.iter().map(inner), site),
            _ => replace(self).unwrap_or_else(|| self.clone()),
        }
    }

    /// This form with `argument(place)` for what the caller passes in each place.
    pub fn applied(&self, follows: bool, argument: &mut impl FnMut(Place) -> Form) -> Form {
        self.rewritten(follows, Form::has_entry, &mut |leaf| match *leaf.shape() {
            Shape::Entry(place) => Some(argument(place)),
            _ => None,
        })
    }
}
