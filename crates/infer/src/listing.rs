//! The paper's table: each instruction with its stack-machine reading and the types after it.

/// The table of one function.
#[derive(Clone, Debug)]
pub struct Listing {
    /// The function's name.
    pub name: String,
    /// Its entry.
    pub address: u32,
    /// The types on entry.
    pub entry: Vec<Cell>,
    /// Its instructions, in address order.
    pub rows: Vec<Row>,
}

/// One instruction.
#[derive(Clone, Debug)]
pub struct Row {
    /// Its address.
    pub address: u32,
    /// The machine instruction, as text.
    pub text: String,
    /// The stack-machine instruction, such as `put ra 28`.
    pub stack_op: String,
    /// Every register and slot whose type is known afterwards: registers first, then slots by offset.
    pub after: Vec<Cell>,
    /// The instructions of this function that can run next.
    pub successors: Vec<u32>,
    /// What happens along dataflow traces here.
    pub events: Vec<Event>,
}

/// The type of one register or slot.
#[derive(Clone, Debug)]
pub struct Cell {
    /// A register's name, or a slot such as `(28)`.
    pub place: String,
    /// The type in the paper's notation, such as `c^32^0!28`.
    pub ty: String,
    /// Whether the instruction wrote the place or changed its type.
    pub changed: bool,
    /// The dataflow trace that the value is on. Copies, pushes and steps stay on a trace.
    pub trace: u32,
}

/// An event of the paper's appendix.
#[derive(Clone, Debug)]
pub struct Event {
    /// The trace that it happens on.
    pub trace: u32,
    /// Its symbol: a type for an introduction, `!k`, `?k`, `n↑` or `n↓`.
    pub symbol: String,
    /// The same in words.
    pub meaning: String,
}
