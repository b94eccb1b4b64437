//! What a linker may still change of a library, so that no proof rests on it.
//!
//! Objects are checked at made-up addresses, with their code at 0. Their sections may come to lie anywhere, and a small
//! number may be an address of their code.

use crate::walk::PAGE;
use crate::{Checkable, Form, Shape};
use aliasproof_isa::{Alu, Op};
use aliasproof_load::Segment;
use std::ops::Range;

/// How far from the data of an object an address is taken to derive from it.
const NEAR_DATA: i64 = 1 << 20;

impl Checkable<'_> {
    /// Whether an access of an object to `bytes`, by `address`, may find other bytes or another calculation in a finished
    /// program: it leaves its section, or starts from a constant that equals another by luck.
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
                // A small constant beside an address of data is an index.
                let is_base = |start: &&u32| image.is_code(first) || !image.is_code(**start);
                starts.iter().filter(is_base).any(|start| image.lucky_constants.binary_search(start).is_ok())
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

    /// The start of the part of a library that `number` is likely an address in or at the end of, if it is no small
    /// number. The linker keeps distances within a part: an import, a section of an object, or a whole shared library.
    pub(crate) fn part(&self, number: u32) -> Option<u32> {
        let image = Some(self.image).filter(|_| self.is_library() && number >= PAGE)?;
        let section = || image.section(number).or(image.section(number - 1));
        let own = || section().map(|it| if image.relocatable { it.range.start } else { 0 });
        image.import(number).map(|it| it.range.start).or_else(own)
    }

    /// Whether the linker's choice of addresses decides what `alu` gives, by more than it moves a pointer. Each operand
    /// is given by its [part](Checkable::part).
    pub(crate) fn rests_on_addresses(alu: Alu, left: Option<u32>, right: Option<u32>) -> bool {
        match alu {
            Alu::Add => false,
            Alu::Sub => right.is_some() && left != right,
            _ => left.or(right).is_some(),
        }
    }

    /// The part that `number` lies in, where it is the sum of the two halves of an address and so may be a small one.
    pub(crate) fn part_of_sum(&self, number: u32) -> Option<u32> {
        let is_in_code = || self.image.relocatable && self.image.code_pointers.binary_search(&number).is_ok();
        self.part(number).or_else(|| Some(self.image.section(number).filter(|_| is_in_code())?.range.start))
    }

    /// What start-up code has put in the register for small data. No instruction makes this form, so no other agrees.
    pub(crate) fn global_pointer(&self, site: u32) -> Form {
        let [zero, number] =
            [Some(0), self.image.global_pointer].map(|it| it.map(|it| Form::new(Shape::Const(it), site)));
        let sum = |(zero, number)| Form::new(Shape::Calc(Alu::Add, zero, number), site);
        zero.zip(number).map_or_else(|| Form::unknown(site), sum)
    }
}
