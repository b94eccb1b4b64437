//! What a function does that only the whole program can judge.

use crate::{Form, Place, Var};

/// The bytes that an access touches, from its address.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Extent {
    /// So many.
    Bytes(u32),
    /// Those up to the end of the aligned word.
    ToWordEnd,
    /// Those from the start of the aligned word.
    FromWordStart,
    /// Any up to the end of the object.
    Rest,
}

/// What an access does.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Effect {
    /// It loads: into this variable, if the word is used.
    Load(Option<Var>),
    /// It stores: this, if it is a word that is followed or the constant 0.
    Store(Option<Form>),
    /// A system call writes, by number.
    SystemWrite,
    /// Code outside the input gets the address.
    Lend,
}

/// How an access has been checked within its function.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Route {
    /// Not at all.
    Pointer,
    /// As a slot, on the claim that no pointer changes it.
    PrivateSlot,
    /// As a slot, against the other slot accesses.
    SharedSlot,
    /// It reads a shared slot that only a pointer can have written.
    UnwrittenSlot,
}

/// Where a function's stack pointer stands when an access is made to its frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Depth {
    pub function: u32,
    pub height: i32,
    /// Whether a callee's frame lies below it.
    pub in_callee: bool,
}

/// An address takes `step` only if the `width` bytes at `distance` from it are not zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Sentinel {
    pub step: i32,
    pub distance: i32,
    pub width: u8,
    /// Whether the access itself is made only then.
    pub is_passed: bool,
}

/// A load or a store.
#[derive(Clone, Debug)]
pub struct Access {
    /// The instruction.
    pub site: u32,
    /// The function that it is in.
    pub function: u32,
    /// The address calculation.
    pub address: Form,
    /// The bytes touched.
    pub extent: Extent,
    /// What it does.
    pub effect: Effect,
    /// How far it has been checked.
    pub route: Route,
    /// Whether the address stands in the code as it is, rather than coming from a caller, a join or memory.
    pub(crate) literal: bool,
    /// Whether it is literal, and its function has moved to a constant stack or the address is in its carved space.
    pub(crate) is_on_own_stack: bool,
    /// Whether a test of a loop's counter skips it in some rounds, in which its pointer may be anywhere.
    pub(crate) may_be_skipped: bool,
    pub(crate) depth: Option<Depth>,
    /// Set if the address steps from a start that is fixed, but for its variables, and only until it finds a zero.
    pub(crate) sentinel: Option<Sentinel>,
    /// The last function that passed the address on, and its call.
    pub(crate) passed_at: Option<(u32, u32)>,
}

/// A jump or call whose targets are claimed.
#[derive(Clone, Debug)]
pub struct Jump {
    /// The instruction.
    pub site: u32,
    /// The function that it is in.
    pub function: u32,
    /// The target's calculation.
    pub target: Form,
    /// Whether it is a call or a tail call.
    pub is_call: bool,
}

/// One obligation or one flow of pointers.
#[derive(Clone, Debug)]
#[allow(missing_docs)]
pub enum Fact {
    Access(Access),
    /// The variable can hold these calculations.
    Flow(Var, Form),
    Jump(Jump),
}

/// What two facts have in common if one of them is enough.
#[derive(PartialEq, Eq, Hash)]
pub(crate) enum Gist {
    Access(Form, Extent, Effect, Route, [bool; 3], Option<Depth>, Option<Sentinel>),
    Flow(Var, Form),
    Jump(u32, u32, Form),
}

impl Access {
    /// The distance to the byte that ends its walk, if that goes byte by byte from a start that stands in the code.
    pub(crate) fn string_end(&self) -> Option<i32> {
        let sentinel = self.sentinel.filter(|_| !self.address.has_var())?;
        ((sentinel.step, sentinel.width) == (1, 1)).then_some(sentinel.distance)
    }
}

impl Fact {
    pub(crate) fn gist(&self) -> Gist {
        match self.clone() {
            Fact::Access(it) => Gist::Access(
                it.address,
                it.extent,
                it.effect,
                it.route,
                [it.literal, it.is_on_own_stack, it.may_be_skipped],
                it.depth,
                it.sentinel,
            ),
            Fact::Flow(var, form) => Gist::Flow(var, form),
            Fact::Jump(jump) => Gist::Jump(jump.site, jump.function, jump.target),
        }
    }

    pub(crate) fn forms(&self) -> impl Iterator<Item = &Form> {
        let (first, second) = match self {
            Fact::Access(Access { address, effect: Effect::Store(value), .. }) => (address, value.as_ref()),
            Fact::Access(Access { address: only, .. })
            | Fact::Flow(_, only)
            | Fact::Jump(Jump { target: only, .. }) => (only, None),
        };
        std::iter::once(first).chain(second)
    }

    /// Whether it depends on what a caller passes.
    pub(crate) fn is_open(&self) -> bool {
        self.forms().any(Form::has_entry)
    }

    /// This fact with `argument(place)` for what the caller passes in each place.
    pub(crate) fn applied(&self, follows: bool, argument: &mut impl FnMut(Place) -> Form) -> Fact {
        let stays_fixed = std::cell::Cell::new(true);
        let mut apply = |form: &Form| {
            form.applied(follows, &mut |place| {
                let passed = argument(place);
                stays_fixed.set(stays_fixed.get() && passed.has_fixed_starts());
                passed
            })
        };
        match self {
            Fact::Access(access) => {
                let address = apply(&access.address);
                let sentinel = access.sentinel.filter(|_| stays_fixed.get());
                let effect = match &access.effect {
                    Effect::Store(Some(value)) => Effect::Store(Some(apply(value)).filter(|value| !is_unknown(value))),
                    other => other.clone(),
                };
                Fact::Access(Access { address, effect, sentinel, ..*access })
            }
            Fact::Flow(var, form) => Fact::Flow(*var, apply(form)),
            Fact::Jump(jump) => Fact::Jump(Jump { target: apply(&jump.target), ..*jump }),
        }
    }
}

pub(crate) fn is_unknown(form: &Form) -> bool {
    matches!(form.shape(), crate::Shape::Unknown { max: crate::UNBOUNDED })
}
