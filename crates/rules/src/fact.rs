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

/// An address takes `step` only if the `width` bytes at `distance` from it are not zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[allow(missing_docs)]
pub struct Sentinel {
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
    /// What else is known of it.
    pub(crate) signs: Signs,
    /// Set if the address steps from a start that is fixed, but for its variables, and only until it finds a zero.
    pub sentinel: Option<Sentinel>,
    /// The last function that passed the address on, and its call.
    pub passed_at: Option<(u32, u32)>,
}

/// What the walk of its function shows of an access.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Signs {
    /// The address stands in the code as it is, rather than coming from a caller, a join or memory.
    pub is_literal: bool,
    /// It is literal, and its function has moved to a constant stack or the address is in its carved space.
    pub is_on_own_stack: bool,
    /// Its base is a constant or a result of the operation that the hardware is declared to clear by.
    pub is_clean: bool,
    /// What it stores is a step from a pointer that has been used. See [`Flow::is_paced`].
    pub is_paced: bool,
    /// It stands for what a trusted callee may store above its stack pointer, by calculations of its own.
    pub is_home: bool,
    /// A system call makes it.
    pub is_of_system: bool,
    /// A carving that has not been released since it was last made.
    pub under: Option<Unreleased>,
}

/// The space that `function` carved at `site`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Unreleased {
    pub function: u32,
    pub site: u32,
    /// Whether one call may have carved there before.
    pub repeats: bool,
}

/// A variable can hold these calculations.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[allow(missing_docs)]
pub struct Flow {
    pub var: Var,
    pub form: Form,
    /// Whether the form is a step from a pointer that has been used, so that an open count may absorb it.
    pub is_paced: bool,
}

/// What a number is used to choose.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Purpose {
    /// A label of the same function.
    Goto,
    /// A function to call or tail-call.
    Call,
    /// A system call.
    Service,
}

/// A choice of where control goes, by a number that only the whole program shows.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Jump {
    /// The instruction.
    pub site: u32,
    /// The function that it is in.
    pub function: u32,
    /// The number's calculation.
    pub target: Form,
    /// What it chooses.
    pub purpose: Purpose,
}

/// One obligation or one flow of pointers.
#[derive(Clone, Debug)]
#[allow(missing_docs)]
pub enum Fact {
    Access(Access),
    Flow(Flow),
    Jump(Jump),
}

/// What two facts have in common if one of them is enough.
#[derive(PartialEq, Eq, Hash)]
pub(crate) enum Gist<'a> {
    Access(&'a Form, Extent, &'a Effect, Route, &'a Signs, &'a Option<Sentinel>),
    Flow(&'a Flow),
    Jump(&'a Jump),
}

impl Access {
    /// Whether it may change memory.
    pub fn writes(&self) -> bool {
        !matches!(self.effect, Effect::Load(_))
    }

    /// Whether it is a load or a store of the program's own, so that memory sees its calculation.
    pub fn is_own(&self) -> bool {
        matches!(self.effect, Effect::Load(_) | Effect::Store(_))
    }
}

impl Fact {
    pub(crate) fn flow(var: Var, form: Form) -> Fact {
        Fact::Flow(Flow { var, form, is_paced: false })
    }

    pub(crate) fn gist(&self) -> Gist<'_> {
        match self {
            Fact::Access(it) => Gist::Access(&it.address, it.extent, &it.effect, it.route, &it.signs, &it.sentinel),
            Fact::Flow(flow) => Gist::Flow(flow),
            Fact::Jump(jump) => Gist::Jump(jump),
        }
    }

    /// The access, if it is one.
    pub fn access(&self) -> Option<&Access> {
        if let Fact::Access(access) = self { Some(access) } else { None }
    }

    pub(crate) fn forms(&self) -> impl Iterator<Item = &Form> {
        let (first, second) = match self {
            Fact::Access(Access { address, effect: Effect::Store(value), .. }) => (address, value.as_ref()),
            Fact::Access(Access { address: only, .. })
            | Fact::Flow(Flow { form: only, .. })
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
            Fact::Flow(flow) => Fact::Flow(Flow { form: apply(&flow.form), ..*flow }),
            Fact::Jump(jump) => Fact::Jump(Jump { target: apply(&jump.target), ..*jump }),
        }
    }
}

pub(crate) fn is_unknown(form: &Form) -> bool {
    matches!(form.shape(), crate::Shape::Unknown { max: crate::UNBOUNDED })
}
