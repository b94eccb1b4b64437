//! What a sealed file says of itself. The validator checks all of it.

use crate::Numbers;
use aliasproof_isa::{Alu, Reg};
use serde::{Deserialize, Serialize};

/// Names a [`Type`]: 1 is the first of [`Claims::types`].
pub type Label = u8;

/// The label of an instruction that is no landing.
pub const NO_LABEL: Label = 0;

/// Everything that the validator would otherwise have to infer.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Claims {
    /// All code that runs, but for the link table. In address order.
    pub code: Vec<Stretch>,
    /// What each label stands for.
    pub types: Vec<Type>,
    /// The sets of landings that a computed jump may choose from.
    pub maps: Vec<Map>,
    /// How an address is made canonical. Hardware that clears its extra bits needs none.
    pub canon: Option<Canon>,
}

/// Four-byte instructions that follow each other.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Stretch {
    /// The first one's address.
    pub start: u32,
    /// A label for each.
    #[serde(with = "crate::stored::runs")]
    pub labels: Vec<Label>,
}

/// What holds at a landing.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Type {
    /// The registers of which something is known.
    pub registers: Vec<(Reg, Value)>,
    /// Whether all of [`Private::cells`] have been written.
    pub ready: bool,
}

/// Landings that have one label.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[allow(missing_docs)]
pub struct Map {
    pub addresses: Numbers,
    pub label: Label,
}

/// The one way to calculate the address of a word: a *window* for its high bits, plus a *digit* for the others.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Canon {
    /// The entries of the link table. Each jumps back with a constant of its own: its link, or its slot's immediate.
    pub table: Numbers,
    /// What lies on both sides of it.
    pub margin: Margin,
    /// The calculations that lead from those constants to a window. The last gives the window.
    pub steps: Vec<Step>,
    /// What the final sum adds to a window.
    pub digit: Value,
    /// Whether that is its left operand.
    pub digit_first: bool,
    /// The number of the one window that no canonical access uses.
    pub barred: u32,
    /// The memory in that window.
    pub private: Private,
}

/// The landings that catch a step off the link table. They are as far apart as its entries.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Margin {
    /// How far they reach below its first entry, and above its last.
    pub bytes: u32,
    /// The label of them all.
    pub label: Label,
    /// What a jump adds to its register, if it is to show by coming back that this register leads into the table.
    pub distance: u32,
}

/// One operation on constants or earlier steps.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[allow(missing_docs)]
pub struct Step {
    pub alu: Alu,
    pub left: Value,
    pub right: Value,
}

/// The seal's own memory, which is reached at offsets from one constant.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Private {
    /// That constant.
    pub base: u32,
    /// The address of the first cell.
    pub start: u32,
    /// The words whose contents are known, and what each always holds once it is written.
    pub cells: Vec<Value>,
    /// Below this address, the memory is divided into doublewords instead of words.
    pub wide_end: u32,
}

/// What is known of a register or a cell.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Value {
    /// Its number is one of these.
    Number(Numbers),
    /// It is a constant, one of these.
    Constant(Numbers),
    /// It is a result of the step with this index.
    Step(u8),
    /// It is a result of the last step, and not the barred one.
    Window,
    /// It is a window plus a digit; or, on hardware that clears its extra bits, it is clean.
    Canonical,
    /// Its number is the address of a landing with this label.
    Landing(Label),
    /// Its number is none of so many of [`crate::Handlers::calls`], counted from the first.
    Screened(u8),
}

impl Value {
    /// Nothing is known.
    pub const ANY: Value = Value::Number(Numbers::ANY);

    /// One constant.
    pub const fn constant(number: u32) -> Value {
        Value::Constant(Numbers::exactly(number))
    }
}

impl Claims {
    /// The label at `address`: [`NO_LABEL`] unless it is a landing.
    pub fn label(&self, address: u32) -> Label {
        let label_in = |stretch: &Stretch| {
            let distance = address.checked_sub(stretch.start).filter(|distance| distance % 4 == 0)?;
            stretch.labels.get(distance as usize / 4).copied()
        };
        self.code.iter().rev().find_map(label_in).unwrap_or(NO_LABEL)
    }

    /// What a label stands for.
    pub fn type_of(&self, label: Label) -> Option<&Type> {
        self.types.get(usize::from(label).checked_sub(1)?)
    }

    /// What each cell holds.
    pub fn cells(&self) -> &[Value] {
        self.canon.as_ref().map_or(&[], |canon| &canon.private.cells)
    }
}

impl Stretch {
    /// The address past its last instruction.
    pub fn end(&self) -> u64 {
        u64::from(self.start) + 4 * self.labels.len() as u64
    }
}
