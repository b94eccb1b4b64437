//! What inference proposes and the rules check: the paper's theory.
//!
//! Nothing here is trusted. The types between the annotated places follow from the rules, so only the choices that one
//! forward pass cannot make for itself are written down.

use crate::{Form, Interface, StackUse, Var};
use aliasproof_isa::{Reg, RegSet};
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

/// Somewhere that a function keeps a word.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Place {
    /// A register.
    Reg(Reg),
    /// The word at this distance from the entry stack pointer.
    Slot(i32),
}

/// The claims about one function.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Annotation {
    /// The function's entry.
    pub entry: u32,
    /// Where its blocks start, in the order of checking. The first is the entry.
    pub blocks: Vec<u32>,
    /// What changes round each loop, by the block that later ones go back to.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub loops: BTreeMap<u32, Loop>,
    /// What it reads of its caller's frame.
    #[serde(skip_serializing_if = "BTreeSet::is_empty")]
    pub incoming: BTreeSet<StackUse>,
    /// The slots that stores through pointers may change. The others are private, and keep their exact values.
    #[serde(skip_serializing_if = "Range::is_empty")]
    pub shared: Range<i32>,
    /// The words within `shared` that are private all the same.
    #[serde(skip_serializing_if = "BTreeSet::is_empty")]
    pub private: BTreeSet<i32>,
    /// Where each jump or call goes whose target comes from memory or from a caller.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub targets: BTreeMap<u32, Targets>,
    /// Whether words loaded from read-only data and the GOT count as known numbers.
    #[serde(skip_serializing_if = "is_false")]
    pub reads_constants: bool,
    /// Whether it needs its own address in the ABI's register for that.
    #[serde(skip_serializing_if = "is_false")]
    pub needs_address: bool,
    /// Whether it needs a stack pointer that the rebuilder made.
    #[serde(skip_serializing_if = "is_false")]
    pub needs_rebuilt_stack: bool,
    /// In a recursion, the interface that callers may use before the function has been checked.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub interface: Option<Interface>,
}

fn is_false(flag: &bool) -> bool {
    !flag
}

impl Annotation {
    /// Whether a pointer may change any of these bytes of the frame.
    pub(crate) fn shares(&self, bytes: &Range<i32>) -> bool {
        self.shared.start <= bytes.start && bytes.end <= self.shared.end && !self.private.contains(&(bytes.start & !3))
    }
}

/// What is not the same each time that control comes to a loop's first block.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Loop {
    /// The registers whose values change.
    pub registers: RegSet,
    /// The slots whose values change.
    #[serde(skip_serializing_if = "BTreeSet::is_empty")]
    pub slots: BTreeSet<i32>,
    /// The slots that are lost, or written by another calculation.
    #[serde(skip_serializing_if = "BTreeSet::is_empty")]
    pub spoiled: BTreeSet<i32>,
    /// The greatest unsigned number that each of these registers has at the top.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub greatest: BTreeMap<Reg, u32>,
    /// Whether the stack pointer's number may fall.
    #[serde(skip_serializing_if = "is_false")]
    pub stack_descends: bool,
    /// Whether the tests that hold on the way in are not known to hold on the way back.
    #[serde(skip_serializing_if = "is_false")]
    pub forgets_tests: bool,
}

/// Where a jump through a pointer may go.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Targets {
    /// To these addresses.
    pub addresses: BTreeSet<u32>,
    /// To code outside the input.
    pub outside: bool,
}

/// The claim about a jump that the annotation does not mention.
pub(crate) static ANY_OUTSIDE: Targets = Targets { addresses: BTreeSet::new(), outside: true };

/// The claims about the program as a whole.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Setting {
    /// The entry of the routine that rebuilds addresses, and the register that it returns through.
    pub rebuilder: Option<(u32, Reg)>,
    /// Whether rebuilt pointers are followed to their objects. Otherwise they may reach any object.
    pub follows_rebuilt: bool,
    /// Whether a jump into another function is followed as any other is, as if the file had no symbols for its code.
    #[serde(skip_serializing_if = "is_false")]
    pub follows_jumps: bool,
    /// Whether short steps are assumed not to take a pointer round the address space between its uses. No file can
    /// claim this. Only the migration of a certificate of version 1 does.
    #[serde(skip)]
    pub trusts_steps: bool,
}

/// Every calculation that each variable can hold. One that is left out can hold anything.
pub type Solution = rustc_hash::FxHashMap<Var, Vec<Form>>;

/// A claim that the annotation lacks. Inference fills it and tries again; in a certificate it is an error.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum Gap {
    /// Control goes from an instruction to an address where no block starts.
    Edge { from: u32, to: u32 },
    /// Control goes back to a block that is not marked as a loop.
    Loop(u32),
    /// A place changes round the loop that starts here.
    Varies(u32, Place),
    /// A slot is lost, or written by another calculation, round the loop that starts here.
    Spoiled(u32, i32),
    /// A register is not known to keep its bound on a way into the loop that starts here.
    Exceeds(u32, Reg),
    /// The stack pointer falls round the loop that starts here.
    Descends(u32),
    /// The tests that hold on the way into the loop that starts here are not known on the way back.
    Forgets(u32),
    /// The caller's frame is read.
    Incoming(StackUse),
    /// The entry stack pointer must be a rebuilt one.
    RebuiltStack,
    /// A function is called whose interface is not known yet.
    Callee(u32),
}
