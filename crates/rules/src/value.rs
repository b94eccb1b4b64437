//! The exact values of one function: its calculations, each named once.
//!
//! Two places that hold the same [`Value`] hold the same calculation. A node that names an instruction or a join stands
//! for what that gave the last time it ran. Operands are always older than the node that uses them.

use crate::Place;
use aliasproof_isa::{Alu, Reg};
use rustc_hash::FxHashMap;
use std::ops::Range;

/// The name of a calculation.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Value(u32);

impl Value {
    /// The constant 0.
    pub const ZERO: Value = Value(0);
    /// No calculation in particular. Unlike any other value, it is not known to equal itself.
    pub const NONE: Value = Value(Reg::COUNT as u32);

    /// What `reg` held on entry.
    pub fn entry(reg: Reg) -> Value {
        Value(reg.0.into())
    }

    /// Its position among the function's values.
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// What is known of a value's number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Number {
    /// It is this.
    Known(u32),
    /// It is the entry stack pointer plus this.
    Stack(i32),
    /// It is a stack address, at most the entry stack pointer plus this.
    Below(i32),
    /// Nothing.
    Unknown,
}

impl Number {
    /// The number, if it is known.
    pub fn known(self) -> Option<u32> {
        if let Number::Known(number) = self { Some(number) } else { None }
    }

    /// For a stack address, the most that it can be above the entry stack pointer.
    pub fn height(self) -> Option<i32> {
        match self {
            Number::Stack(height) | Number::Below(height) => Some(height),
            Number::Known(_) | Number::Unknown => None,
        }
    }

    /// What is known of a number that is one or the other.
    pub(crate) fn either(self, other: Number) -> Number {
        match self.height().zip(other.height()) {
            _ if self == other => self,
            Some((ours, theirs)) => Number::Below(ours.max(theirs)),
            None => Number::Unknown,
        }
    }

    pub(crate) fn plus(self, distance: u32) -> Number {
        // Far from the entry stack pointer, a sum is no longer taken for a stack address.
        const FARTHEST: u32 = 1 << 30;
        let moved = |height: i32| height.checked_add(distance as i32).filter(|sum| sum.unsigned_abs() < FARTHEST);
        match self {
            Number::Known(number) => Number::Known(number.wrapping_add(distance)),
            Number::Stack(height) => moved(height).map_or(Number::Unknown, Number::Stack),
            Number::Below(height) => moved(height).map_or(Number::Unknown, Number::Below),
            Number::Unknown => Number::Unknown,
        }
    }

    fn of(alu: Alu, left: Number, right: Number) -> Number {
        match (alu, left, right) {
            (_, Number::Known(left), Number::Known(right)) => Number::Known(alu.apply(left, right)),
            (Alu::Add, other, Number::Known(distance)) | (Alu::Add, Number::Known(distance), other) => {
                other.plus(distance)
            }
            (Alu::Sub, _, Number::Known(distance)) => left.plus(distance.wrapping_neg()),
            (Alu::Sub, Number::Stack(left), Number::Stack(right)) => Number::Known(left.wrapping_sub(right) as u32),
            _ => Number::Unknown,
        }
    }
}

/// How a value was made.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[allow(missing_docs)]
pub enum Node {
    Const(u32),
    /// What a place held on entry.
    Entry(Place),
    /// A value plus a constant.
    Offset(Value, u32),
    Calc(Alu, Value, Value),
    /// One of the values that came by forward edges: these of [`crate::Trace::join_inputs`].
    Join(Range<u32>),
    /// What a varying place holds at the top of a loop: an index into [`crate::Trace::loops`], and one into its places.
    Varying {
        header: u32,
        index: u32,
    },
    /// What this one of [`crate::Trace::accesses`] loaded.
    Loaded {
        access: u32,
        width: u8,
        signed: bool,
    },
    /// The word in a shared slot: what was stored to it as a slot, or what a pointer has put there since.
    Shared {
        offset: i32,
        stored: Value,
    },
    /// What a register holds after this one of [`crate::Trace::calls`].
    Result {
        call: u32,
        reg: Reg,
    },
    /// The rebuilder's output for a value.
    Rebuilt(Value),
    /// A stack pointer that was lowered by an unknown distance, which is the size of a new object if `sized`.
    Carved {
        value: Value,
        sized: bool,
    },
    /// The address of new memory from the system.
    Fresh,
    /// A calculation that is not followed, on `from` and on numbers that are no frame addresses. It is at most `max`.
    Opaque {
        from: Value,
        max: u32,
    },
    /// What an instruction gave that has a finding of its own.
    Lost,
}

#[derive(Debug)]
struct Made {
    node: Node,
    number: Number,
    site: u32,
}

/// The values of one function.
#[derive(Debug)]
pub struct Values {
    made: Vec<Made>,
    named: FxHashMap<Node, Value>,
    rebuilt: FxHashMap<Number, Value>,
}

impl Values {
    /// The entry values, with what is known of their numbers.
    pub(crate) fn new(entry: u32, blocks: usize, number: impl Fn(Reg) -> Number) -> Values {
        let mut made = Vec::with_capacity(Reg::COUNT + 20 * blocks);
        made.push(Made { node: Node::Const(0), number: Number::Known(0), site: entry });
        let regs = (1..Reg::COUNT as u8).map(Reg);
        made.extend(regs.map(|reg| Made { node: Node::Entry(Place::Reg(reg)), number: number(reg), site: entry }));
        made.push(Made {
            node: Node::Opaque { from: Value::ZERO, max: u32::MAX },
            number: Number::Unknown,
            site: entry,
        });
        let named = FxHashMap::with_capacity_and_hasher(3 * blocks, Default::default());
        Values { made, named, rebuilt: FxHashMap::default() }
    }

    /// Every value, oldest first.
    pub fn all(&self) -> impl ExactSizeIterator<Item = Value> + DoubleEndedIterator + use<> {
        (0..self.made.len() as u32).map(Value)
    }

    /// How `value` was made.
    pub fn node(&self, value: Value) -> &Node {
        &self.made[value.index()].node
    }

    /// What is known of its number.
    pub fn number(&self, value: Value) -> Number {
        self.made[value.index()].number
    }

    /// The first instruction that made it.
    pub fn site(&self, value: Value) -> u32 {
        self.made[value.index()].site
    }

    /// A value that differs from all others.
    pub(crate) fn fresh(&mut self, node: Node, number: Number, site: u32) -> Value {
        self.made.push(Made { node, number, site });
        Value(self.made.len() as u32 - 1)
    }

    pub(crate) fn opaque(&mut self, max: u32, site: u32) -> Value {
        self.fresh(Node::Opaque { from: Value::ZERO, max }, Number::Unknown, site)
    }

    pub(crate) fn constant(&mut self, number: u32, site: u32) -> Value {
        if number == 0 { Value::ZERO } else { self.named(Node::Const(number), Number::Known(number), site) }
    }

    pub(crate) fn offset(&mut self, base: Value, distance: u32, site: u32) -> Value {
        self.named(Node::Offset(base, distance), self.number(base).plus(distance), site)
    }

    pub(crate) fn calc(&mut self, alu: Alu, left: Value, right: Value, site: u32) -> Value {
        if let (Alu::Add, &Node::Const(distance)) = (alu, self.node(right)) {
            return self.offset(left, distance, site);
        }
        self.named(Node::Calc(alu, left, right), Number::of(alu, self.number(left), self.number(right)), site)
    }

    /// The rebuilder's output, which depends on the input's number alone.
    pub(crate) fn rebuilt(&mut self, input: Value, site: u32) -> Value {
        let number = match self.number(input) {
            _ if matches!(self.node(input), Node::Rebuilt(_)) => return input,
            Number::Known(number) => Number::Known(number & !3),
            Number::Stack(height) => Number::Stack(height & !3),
            inexact => return self.named(Node::Rebuilt(input), inexact, site),
        };
        if let Some(&known) = self.rebuilt.get(&number) {
            return known;
        }
        let value = self.fresh(Node::Rebuilt(input), number, site);
        self.rebuilt.insert(number, value);
        value
    }

    #[inline(always)]
    fn named(&mut self, node: Node, number: Number, site: u32) -> Value {
        let next = Value(self.made.len() as u32);
        let value = *self.named.entry(node.clone()).or_insert(next);
        if value == next {
            self.made.push(Made { node, number, site });
        }
        value
    }
}
