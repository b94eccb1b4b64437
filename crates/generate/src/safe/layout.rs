//! The types of objects, and the objects of the initial image.

use super::function::{Function, Recursion};
use super::{DEEPEST, Plan};
use std::rc::Rc;

/// The bytes of an object, and how each is reached from its base.
pub(super) enum Layout {
    /// The paper's array: each field at its offset from the base.
    Record(Record),
    /// The paper's string: `count` records, reached in one `order`. After those, a `terminated` one has another whose
    /// first field is 0.
    Sequence { element: Rc<Layout>, count: u32, order: Order, terminated: bool },
    /// A record, followed by a pointer to the rest of the list or a null.
    List { element: Rc<Layout> },
}

pub(super) struct Record {
    pub fields: Vec<Field>,
    pub size: u32,
    pub alignment: u32,
}

#[derive(Clone)]
pub(super) struct Field {
    pub offset: u32,
    pub width: u32,
    pub content: Content,
}

/// What a field holds. Only a number can be 0.
#[derive(Clone)]
pub(super) enum Content {
    Number,
    Nonzero,
    Pointer(Rc<Layout>),
    /// The address of either function. They have one signature.
    Function([Rc<Function>; 2]),
}

/// How the elements of a sequence are reached.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Order {
    /// Access, then step.
    Up,
    /// Step, then access at a negative offset.
    StepFirst,
    /// Step down from the end.
    Down,
    /// Add an index that is stepped by the size of an element.
    Index,
    /// Add a count that is shifted.
    Scaled,
}

/// An object of the initial image that code can name.
#[derive(Clone)]
pub(super) struct Global {
    pub layout: Rc<Layout>,
    pub address: u32,
    pub spelling: Spelling,
}

/// The one way in which a global's address is calculated.
#[derive(Clone, Copy)]
pub(super) enum Spelling {
    /// From its halves.
    Halves,
    /// By a distance from the start of the data.
    Anchor,
    /// It is loaded from this word.
    Word(u32),
}

impl Layout {
    /// The record that it is, or is made of.
    pub fn record(&self) -> &Record {
        match self {
            Layout::Record(record) => record,
            Layout::Sequence { element, .. } | Layout::List { element } => element.record(),
        }
    }

    /// Where a node of a list has its link.
    pub fn link(&self) -> u32 {
        self.record().size.next_multiple_of(4)
    }

    pub fn size(&self) -> u32 {
        match *self {
            Layout::Record(ref record) => record.size,
            Layout::Sequence { count, terminated, .. } => self.record().size * (count + u32::from(terminated)),
            Layout::List { .. } => self.link() + 4,
        }
    }
}

impl Plan<'_> {
    /// A layout that the program has, or a new one.
    pub fn layout(&mut self) -> Rc<Layout> {
        match self.any(self.layouts.clone()) {
            Some(known) if !self.one_in(3) => known,
            _ => self.new_layout(2),
        }
    }

    /// A layout whose pointers lead at most `depth` objects further.
    fn new_layout(&mut self, depth: u32) -> Rc<Layout> {
        let kind = self.rng.u32(..8);
        let (is_sequence, terminated) = (kind < 4, kind < 2);
        let fields = self.rng.u32(1..=if is_sequence { 2 } else { 3 });
        let element = Rc::new(Layout::Record(self.record(fields, terminated, depth)));
        let layout = if is_sequence {
            let scaled = if element.size().is_power_of_two() { Order::Scaled } else { Order::Index };
            let orders = [Order::Up, Order::Up, Order::StepFirst, Order::Down, Order::Index, scaled];
            let order = if terminated { Order::Up } else { orders[self.rng.usize(..orders.len())] };
            Rc::new(Layout::Sequence { element, count: self.rng.u32(2..=4), order, terminated })
        } else if kind == 4 {
            Rc::new(Layout::List { element })
        } else {
            element
        };
        self.layouts.push(layout.clone());
        layout
    }

    fn record(&mut self, fields: u32, starts_nonzero: bool, depth: u32) -> Record {
        let mut record = Record { fields: Vec::new(), size: 0, alignment: 1 };
        for index in 0..fields {
            let (content, width) = match self.rng.u32(..16) {
                0..3 if depth > 0 => (Content::Pointer(self.new_layout(depth - 1)), 4),
                3 if self.depth < DEEPEST - 1 && self.spend() => {
                    let signature = self.signature(None);
                    (Content::Function([(); 2].map(|()| self.function(signature.clone(), Recursion::None))), 4)
                }
                _ if starts_nonzero && index == 0 => (Content::Nonzero, 1 << self.rng.u32(..3)),
                _ => (Content::Number, 1 << self.rng.u32(..3)),
            };
            let offset = record.size.next_multiple_of(width);
            record.fields.push(Field { offset, width, content });
            (record.size, record.alignment) = (offset + width, record.alignment.max(width));
        }
        record.size = record.size.next_multiple_of(record.alignment);
        record
    }

    /// A global of this layout that the program has, or a new one.
    pub fn global(&mut self, layout: &Rc<Layout>) -> Global {
        let known: Vec<_> = self.globals.iter().filter(|global| Rc::ptr_eq(&global.layout, layout)).cloned().collect();
        if let Some(global) = self.any(known).filter(|_| !self.one_in(3)) {
            return global;
        }
        let address = self.initial_object(layout);
        let distance = (address - self.program.data.start) as i32;
        let spelling = match self.rng.u32(..4) {
            0 if distance != 0 && self.program.isa.immediates().contains(&distance) => Spelling::Anchor,
            1 => {
                let word = self.program.data.reserve(4, 4);
                self.initialise(word, 4, address);
                Spelling::Word(word)
            }
            _ => Spelling::Halves,
        };
        let global = Global { layout: layout.clone(), address, spelling };
        self.globals.push(global.clone());
        global
    }

    fn initial_object(&mut self, layout: &Layout) -> u32 {
        let record = layout.record();
        let alignment = if matches!(layout, Layout::List { .. }) { 4 } else { record.alignment };
        let address = self.program.data.reserve(layout.size(), alignment);
        let count = if let Layout::Sequence { count, .. } = *layout { count } else { 1 };
        for start in (0..count).map(|index| address + index * record.size) {
            for field in &record.fields {
                let number = match &field.content {
                    Content::Number => self.rng.u32(..),
                    Content::Nonzero => self.rng.u32(..) | 1,
                    Content::Pointer(target) => self.initial_object(target),
                    Content::Function(functions) => {
                        self.program.data.labels.push((start + field.offset, functions[self.rng.usize(..2)].label));
                        0
                    }
                };
                self.initialise(start + field.offset, field.width, number);
            }
        }
        if matches!(layout, Layout::List { .. }) && self.rng.bool() {
            let rest = self.initial_object(layout);
            self.initialise(address + layout.link(), 4, rest);
        }
        address
    }

    fn initialise(&mut self, address: u32, width: u32, number: u32) {
        self.program.data.write(self.program.isa, address, width, number);
    }
}
