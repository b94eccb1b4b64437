//! Each place where a function uses a pointer into its own stack, or hands one on.
//!
//! An access with a root in a function's stack is one that the function makes or has a callee make, or else its address
//! derives from a pointer that the function has handed on. So what holds at each such place, of the stack pointer's
//! height and of the bytes that are written, held when the access or its pointer was made.

use crate::written::Written;
use crate::{Effect, Fact, Form, Guard, Lifter, Root, Shape, Summary, Touch};
use aliasproof_isa::Alu;
use std::sync::Arc;

/// What is done with a pointer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Deal {
    Load,
    Write,
    /// It is stored, or flows into a variable.
    HandOn,
}

/// A pointer into a function's stack, with what holds where it is used or handed on.
#[derive(Debug)]
pub(crate) struct Exposure {
    root: Root,
    form: Form,
    pub deal: Deal,
    /// The stack pointer is at most this far from the root.
    pub height: i32,
    /// Whether a callee's frame lies below it.
    pub in_callee: bool,
    /// The bytes that are certainly written, unless it is only written through.
    pub written: Option<Arc<Written>>,
}

impl Lifter<'_> {
    /// Notes what `fact`, which holds where `guard` does, does with pointers into the function's own stack.
    pub(crate) fn expose(&mut self, fact: &Fact, guard: Guard, in_callee: bool) {
        match fact {
            _ if self.is_refused() => {}
            Fact::Access(access) => {
                self.expose_form(
                    &access.address,
                    if access.writes() { Deal::Write } else { Deal::Load },
                    guard,
                    in_callee,
                );
                if let Effect::Store(Some(value)) = &access.effect {
                    self.expose_form(value, Deal::HandOn, guard, false);
                }
            }
            Fact::Flow(flow) => self.expose_form(&flow.form, Deal::HandOn, guard, false),
            Fact::Jump(_) => {}
        }
    }

    pub(crate) fn expose_form(&mut self, form: &Form, deal: Deal, guard: Guard, in_callee: bool) {
        let (function, mut roots) = (self.annotation.entry, Vec::new());
        form.leaves(&mut |leaf| match *leaf.shape() {
            Shape::Root(root) if root.function() == Some(function) && !roots.contains(&root) => roots.push(root),
            _ => {}
        });
        for root in roots {
            let height = if let Root::Frame(_) = root { guard.height } else { guard.above_carving };
            let written = (deal != Deal::Write).then(|| self.written(root, guard));
            self.exposures.push(Exposure { root, form: form.clone(), deal, height, in_callee, written });
        }
    }
}

impl Summary {
    /// The places that `touch`, which is in this function's stack, may come from.
    pub(crate) fn exposures_of(&self, touch: &Touch) -> impl Iterator<Item = &Exposure> {
        self.exposures.iter().filter(|exposure| exposure.may_lead_to(touch))
    }

    /// Those at which the stack pointer may be above the first byte of `touch`.
    pub(crate) fn exposures_above(&self, touch: &Touch) -> impl Iterator<Item = &Exposure> {
        let start = touch.reach.bytes.start;
        let above = &self.exposures[self.exposures.partition_point(|exposure| i64::from(exposure.height) <= start)..];
        above.iter().filter(|exposure| exposure.may_lead_to(touch))
    }
}

impl Exposure {
    fn may_lead_to(&self, touch: &Touch) -> bool {
        let access = touch.access;
        Some(self.root) == touch.reach.root
            && match self.deal {
                Deal::HandOn => access.address.has_var() && may_lead_to(&self.form, &touch.address),
                deal if (deal == Deal::Write) != access.writes() => false,
                // Each caller makes another form of one that has arguments in it.
                _ if self.form.has_entry() => may_lead_to(&self.form, &touch.address),
                _ => self.form == access.address,
            }
    }
}

/// Whether `address` may be calculated from `pointer`: the steps that both are sure to take from the root are the same.
fn may_lead_to(pointer: &Form, address: &Form) -> bool {
    match pointer.shape() {
        Shape::Either(all) => all.iter().any(|pointer| may_lead_to(pointer, address)),
        _ => first_steps(pointer).0.into_iter().zip(first_steps(address).0).all(|(ours, theirs)| ours == theirs),
    }
}

/// The different steps that a form is sure to start with, and whether it takes no others.
fn first_steps(form: &Form) -> (Vec<u32>, bool) {
    match *form.shape() {
        Shape::Root(_) => (Vec::new(), true),
        Shape::Step { ref from, by, count } => {
            let (mut steps, is_all) = first_steps(from);
            steps.extend((is_all && count.min > 0).then_some(by));
            (steps, is_all && count.min > 0)
        }
        Shape::Calc(Alu::Add, ref left, ref right)
            if !right.mentions(|_| true) && !right.has_var() && !right.has_entry() =>
        {
            (first_steps(left).0, false)
        }
        _ => (Vec::new(), false),
    }
}
