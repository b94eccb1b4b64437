//! What an address counts from, where outside code or a linker has a hand in it.
//!
//! A value from outside is a root, unless it is added to an address of the input's own: it is then an index. No number
//! may rest on the addresses that a linker chooses. Code under a contract is held to the object that it is given.

use super::{Pool, thread};
use crate::{Access, Checkable, Form, Root, Shape, Span};
use aliasproof_isa::Alu;

impl Pool<'_> {
    /// The span that `address` has for `access`, or else the part of it that is not followed.
    pub(super) fn span_of(&self, access: &Access, address: &Form) -> Result<Span, Form> {
        // A value from outside that is added to one of the input's own roots is an index too.
        let is_own = |root| !matches!(root, Root::Outside { .. });
        let is_index = |span: &Span| span.root.is_some_and(|root| !is_own(root) && address.mentions(is_own));
        let span = Span::of(address).and_then(|span| match is_index(&span) {
            true => Err(address.clone()),
            false => Ok(self.with_outside_index(span, address)),
        });
        if !self.is_under_contract(access) {
            let bits = self.program.is_library().then(|| self.uses_address_bits(address)).flatten();
            return bits.map_or(span, |cause| Err(cause.clone()));
        }
        // Such code is held to the object of a pointer that is part of the address, if there is one.
        let parts = || address.shape().parts().filter_map(|part| self.span_of(access, part).ok());
        let within = || parts().min_by_key(|span| span.root.is_some_and(|root| !is_own(root)));
        let whole = span.ok().filter(|span| span.root.is_some() || self.meets_writable(span));
        whole.or_else(|| Some(Span { wild: true, ..within()? })).ok_or_else(|| address.clone())
    }

    /// A value from outside that is added to one of the input's own addresses is an index, and no pointer.
    fn with_outside_index(&self, span: Span, address: &Form) -> Span {
        let Some(Root::Outside { origin, .. }) = span.root else { return span };
        let last = address.base_and_offset().1;
        let base = span.offset.wrapping_sub(last);
        let is_far = |distance: i32| distance.unsigned_abs() > 0x8000;
        let is_address =
            is_far(base as i32) || (base >= 0x100 && (self.is_own_data(base) || self.is_own_data(span.offset)));
        let is_address =
            is_address || (span.root != Some(thread(self.program)) && self.adds_own_address(address, last));
        if !is_address && !span.terms.iter().map(|term| term.step).chain([last as i32]).any(is_far) {
            return span;
        }
        Span { root: None, wild: true, unstable: Some(Form::unknown(origin)), ..span }
    }

    pub(super) fn is_own_data(&self, address: u32) -> bool {
        address >= 0x100 && self.program.image.section(address).is_some() && !self.program.image.is_code(address)
    }

    /// The part of `form`, if any, whose number rests on the addresses that the linker will choose for a library.
    fn uses_address_bits<'f>(&self, form: &'f Form) -> Option<&'f Form> {
        let (program, image) = (self.program, self.program.image);
        let part = |operand: &Form| {
            let span = Span::of(operand).ok().filter(|span| span.root.is_none())?;
            match span.is_single() && operand.size() > 1 && image.relocatable {
                true => program.part_of_sum(span.offset),
                false if self.is_own_data(span.offset) => program.part(span.offset).or(Some(0)),
                false => program.part(span.offset).filter(|_| !image.is_code(span.offset)),
            }
        };
        let is_import = |operand: &Form| matches!(*operand.shape(), Shape::Const(it) if image.import(it).is_some());
        match *form.shape() {
            Shape::Calc(alu, ref left, ref right)
                if alu != Alu::Add
                    && Checkable::rests_on_addresses(
                        alu,
                        part(left),
                        part(right).filter(|_| right.size() > 1 || alu == Alu::Sub || is_import(right)),
                    ) =>
            {
                Some(form)
            }
            ref shape => shape.parts().find_map(|part| self.uses_address_bits(part)),
        }
    }

    /// Whether one side of a sum in `form` is a constant that lies in the input, once `offset` is added.
    fn adds_own_address(&self, form: &Form, offset: u32) -> bool {
        let is_own = |side: &Form| {
            let number = Span::of(side).ok().and_then(|span| span.constant());
            let is_in_input = number.is_some_and(|it| self.program.image.section(it.wrapping_add(offset)).is_some());
            // The two halves of an address make one, wherever an optimiser has moved it to.
            (is_in_input || (number.is_some() && side.size() > 1))
                && matches!(side.start().shape(), Shape::Const(_) | Shape::Calc(Alu::Or, ..))
        };
        let is_sum = matches!(form.shape(), Shape::Calc(Alu::Add, ..));
        form.shape().parts().any(|part| (is_sum && is_own(part)) || self.adds_own_address(part, offset))
    }

    fn meets_writable(&self, span: &Span) -> bool {
        let ((lowest, highest), mut segments) = (span.shown(), self.program.image.segments.iter());
        segments.any(|it| {
            it.writable && i64::from(it.start) <= highest && lowest < i64::from(it.start) + i64::from(it.size)
        })
    }
}
