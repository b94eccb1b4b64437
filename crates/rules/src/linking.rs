//! What a linker may still change of a library, so that no proof rests on it.
//!
//! Objects are checked at made-up addresses, with their code at 0. Their sections may come to lie anywhere, and a small
//! number may be an address of their code.

use crate::walk::PAGE;
use crate::{Checkable, Form, Shape};
use aliasproof_isa::Op;
use aliasproof_load::Segment;
use std::ops::Range;

/// How far from the data of an object an address is taken to derive from it.
const NEAR_DATA: i64 = 1 << 20;

impl Checkable<'_> {
    /// Whether an access of an object to `bytes`, by `address`, may find other bytes or another calculation in a finished
    /// program: it leaves its section, or starts from a pointer that the upper half of an address happens to equal.
    pub(crate) fn rests_on_layout(&self, address: &Form, bytes: &Range<i64>) -> bool {
        let (image, first) = (self.image, bytes.start as u32);
        let mut starts = Vec::new();
        address.leaves(&mut |leaf| {
            starts.extend(if let Shape::Const(start) = *leaf.shape() { Some(start) } else { None })
        });
        let is_near = |it: &Segment| match it.executable {
            true => matches!(*address.start().shape(), Shape::Const(start) if start.wrapping_sub(it.start) <= it.size),
            false => (-NEAR_DATA..i64::from(it.size) + NEAR_DATA).contains(&(bytes.start - i64::from(it.start))),
        };
        let around = image.section(first).map(|it| &it.range).or(image.import(first).map(|it| &it.range));
        match around {
            Some(range) if bytes.end <= range.end.into() => {
                image.is_code(first) && starts.iter().any(|start| image.like_upper_halves.contains(start))
            }
            Some(_) => true,
            None => self.region(bytes).is_none() && image.segments.iter().any(is_near),
        }
    }

    /// Whether a pointer that seems to be null plus `step` may be one into the code of an object. What `writes` through a
    /// pointer to a function would change the code.
    pub(crate) fn may_point_to_code(&self, step: u32, writes: bool) -> bool {
        let is_pointer =
            |at: u32| self.image.code_pointers.binary_search(&at).is_ok() && !(writes && self.is_named_start(at));
        let is_link = |op: Op| op.writes().contains(self.abi.link);
        let is_made_at_0 = || self.is_own_place(0, 0) && !self.instruction(0).is_some_and(|it| is_link(it.op));
        self.image.relocatable && (is_pointer(0) || is_pointer(step) || is_made_at_0())
    }

    /// Whether `number`, which an instruction at `site` has made, is a link or is counted from an instruction's own place.
    pub(crate) fn is_own_place(&self, number: u32, site: u32) -> bool {
        let op_at = |at: u32, place: u32| self.image.isa.decode(self.image.bytes_from(at), place).map(|it| it.op);
        let is_relative = |at: u32| {
            matches!(op_at(at, at), Some(Op::Const { value, .. }) if value == number)
                && op_at(at, at) != op_at(at, at ^ 4)
        };
        let links = |before: u32| {
            let Some(jump) = self.instruction(number.wrapping_sub(before)) else { return false };
            matches!(jump.op, Op::Jump { link: Some(_), .. }) && number.wrapping_sub(before) == site
        };
        is_relative(site) || is_relative(number) || [2, 4, 8].into_iter().any(links)
    }

    /// Whether `number` is likely an address in a library, which the linker will change, and no small number.
    pub(crate) fn is_movable(&self, number: u32) -> bool {
        self.is_library() && number >= PAGE && self.image.section(number).is_some()
    }

    /// What start-up code has put in the register for small data. No instruction makes this form, so it agrees with no other.
    pub(crate) fn global_pointer(&self, site: u32) -> Form {
        let [zero, number] =
            [Some(0), self.image.global_pointer].map(|it| it.map(|it| Form::new(Shape::Const(it), site)));
        let sum = |(zero, number)| Form::new(Shape::Calc(aliasproof_isa::Alu::Add, zero, number), site);
        zero.zip(number).map_or_else(|| Form::unknown(site), sum)
    }
}
