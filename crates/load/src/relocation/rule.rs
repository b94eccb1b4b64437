//! What a relocation asks for, in one form for every ISA.

use super::field::{self, Field};
use crate::Cause;
use object::elf;

/// How one ISA relocates.
pub(crate) struct Scheme {
    pub rule: fn(elf::RelocationType) -> Option<Rule>,
    pub binding: fn(elf::RelocationType) -> Option<Binding>,
    /// How many bits of an address the second instruction of a pair supplies.
    pub low_bits: u32,
    /// How far past the start of thread-local data the thread pointer points.
    pub thread_bias: u32,
    /// The same for the pointer to one module's thread-local data.
    pub module_bias: u32,
}

/// What the linker does for a relocation.
#[derive(Clone, Copy)]
pub(crate) struct Rule {
    pub value: Value,
    pub field: &'static Field,
    pub purpose: Purpose,
}

/// What goes in the field. The target is the symbol's address plus the addend.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Value {
    /// Nothing: the relocation only allows an optimisation.
    Hint,
    /// The target's distance from an origin.
    Target(Origin),
    /// The distance from an origin of a GOT slot for the target.
    Slot(Slot, Origin),
    /// What the relocation at the symbol's address, a distance from its own place, came to.
    OfUpperPart,
    /// What the field holds, plus the target.
    Add,
    /// What the field holds, less the target.
    Subtract,
}

impl Value {
    /// Whether it is measured from the relocation's own place.
    pub fn is_relative(self) -> bool {
        matches!(self, Value::Target(Origin::Place) | Value::Slot(_, Origin::Place))
    }
}

/// Where a distance is measured from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Origin {
    Zero,
    /// The address of the field's instruction or datum.
    Place,
    /// The start of the 8 KiB that the place lies in.
    Page,
    GlobalPointer,
    ThreadPointer,
    /// The pointer to the module's thread-local data.
    Module,
}

/// What a GOT slot holds.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Slot {
    Address,
    /// The nearest multiple of 64 KiB.
    Page,
    /// The distance from the thread pointer.
    ThreadOffset,
    /// Two words: the module's number, and the distance in its thread-local data.
    ModuleAndOffset,
    /// Two words: the module's number, and 0.
    Module,
}

/// What the program does with a relocation's target.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Purpose {
    /// It keeps it as a pointer, for all that is known.
    Pointer,
    /// It calls it.
    Call,
    /// The instruction itself jumps there, or `lead` bytes past it.
    Jump { lead: u32 },
    /// Nothing that another relocation does not show: this is a lower part, or one end of a distance.
    Part,
}

impl Rule {
    pub const HINT: Rule = Rule::part(Value::Hint, &field::WORD);

    pub const fn pointer(value: Value, field: &'static Field) -> Rule {
        Rule { value, field, purpose: Purpose::Pointer }
    }

    pub const fn call(value: Value, field: &'static Field) -> Rule {
        Rule { value, field, purpose: Purpose::Call }
    }

    pub const fn jump(origin: Origin, field: &'static Field, lead: u32) -> Rule {
        Rule { value: Value::Target(origin), field, purpose: Purpose::Jump { lead } }
    }

    pub const fn part(value: Value, field: &'static Field) -> Rule {
        Rule { value, field, purpose: Purpose::Part }
    }
}

/// What the dynamic loader does for a relocation.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Binding {
    Nothing,
    /// The word becomes the symbol's address, if there is a symbol, plus the addend.
    Address,
    /// The word becomes the symbol's address, whatever it held.
    Slot,
    /// The symbol's initial value is copied here from a library.
    Copy,
    /// The word becomes the result of the function at the addend.
    Chosen,
    ThreadOffset,
    ModuleOffset,
    ModuleNumber,
}

/// An entry of a relocation table.
#[derive(Clone, Copy)]
pub(crate) struct Relocation {
    pub offset: u32,
    pub kind: elf::RelocationType,
    pub symbol: u32,
    pub addend: u32,
    /// None where the kind is not known.
    pub rule: Option<Rule>,
}

impl Relocation {
    pub fn unsupported(&self, place: &str) -> Cause {
        Cause::Unsupported(format!("relocation type {}, at {place},", self.kind.0))
    }
}
