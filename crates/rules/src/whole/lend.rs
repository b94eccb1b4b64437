//! What outside code may write, when it is given a value that is not followed.

use super::{Placed, Pool};
use crate::span::Term;
use crate::{Access, Form, Root, Span, UNBOUNDED};
use aliasproof_isa::Op;
use std::ops::Range;

impl Pool<'_> {
    /// Whether the numbers start in memory that can be written.
    fn is_writable(&self, span: &Span) -> bool {
        span.root.is_some() || self.program.image.segment(span.offset).is_some_and(|segment| segment.writable)
    }

    pub(super) fn meets_writable(&self, bytes: &Range<i64>) -> bool {
        let mut writable = self.program.image.segments.iter().filter(|segment| segment.writable);
        writable.any(|it| i64::from(it.start) < bytes.end && bytes.start < i64::from(it.start) + i64::from(it.size))
    }

    /// Whether the numbers have no base, and are large enough to be an address all the same.
    pub(super) fn may_be_any_address(&self, span: &Span) -> bool {
        let is_large = span.is_unbounded() || span.reach().1 > u16::MAX.into();
        span.unstable.is_some() && is_large && !self.is_writable(span)
    }

    /// A system call of an executable may write any object. Other code is held to the object of a pointer that is part
    /// of `address`, if there is one.
    pub(super) fn lend_unfollowed<'t>(
        &self,
        access: &'t Access,
        address: &Form,
        above: Option<i64>,
    ) -> Option<Placed<'t>> {
        if self.is_own_system_call(access) {
            return Some(Placed::Anywhere);
        }
        let terms = [1, -1].map(|step| Term { step, count: UNBOUNDED }).into();
        let whole = Span { terms, ..self.pointer_in(address)? };
        Some(Placed::At(self.touch(access, address.clone(), &whole, false, above)))
    }

    fn is_own_system_call(&self, access: &Access) -> bool {
        !self.program.is_library() && self.program.instruction(access.site).is_some_and(|it| it.op == Op::SystemCall)
    }

    /// Whether a system call may put any number in an object that is taken to hold pointers from outside alone.
    pub(super) fn is_system_write_outside(&self, access: &Access, span: &Span) -> bool {
        matches!(span.root, Some(Root::Outside { .. })) && self.is_own_system_call(access)
    }

    fn pointer_in(&self, form: &Form) -> Option<Span> {
        let whole = Span::of(form).ok().filter(|span| self.is_writable(span));
        whole.or_else(|| form.shape().parts().find_map(|part| self.pointer_in(part)))
    }
}
