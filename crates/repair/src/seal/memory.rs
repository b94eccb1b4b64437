//! The seal's private memory: doublewords first, then the cells that the validator knows, then plain words.

use aliasproof_isa::Reg;
use rustc_hash::FxHashMap;

/// A plain word.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Slot {
    /// The program's value of a register that is set aside, parked, or a flag.
    Home(Reg),
    /// A register as a trap found it.
    Caught(Reg),
    /// An address in the old code. See [`super::stand::At::Noted`].
    Noted,
    /// The address that a linked load has reserved.
    Reservation,
    /// Whether the address that was last found is near a device.
    NearDevice,
    /// What one routine keeps for a moment.
    Spill(u8),
    /// The address of the word that is being interpreted, and that at which the program goes on after it.
    Fetched,
    Following,
    /// The number of the register that it writes, or zero.
    Destination,
    /// A number in that word, or the value of the register with that number.
    Operand(u8),
    /// The program's value of a control register.
    Control(u32),
    /// The old handler that a trap is for.
    Vector,
    /// The entry of the table of stands that a trap found.
    Stand,
    /// Whether two floating-point registers are in their doublewords.
    Borrowed,
    /// The end of the heap, and the size of a page.
    Break,
    PageSize,
    /// Where the kernel's code to return from a signal is.
    Trampoline,
    /// The same as a distance from the frame, in which OpenRISC's Linux puts that code.
    TrampolineInFrame,
    /// Where the program's signal actions are.
    Actions,
    /// The flags of the last call that made a child which borrows the memory.
    CloneFlags,
    /// A word of one of the records that system calls take.
    Record(u8),
    /// A copy of the word with this index, while a child shares the memory.
    Backup(u8),
}

/// A cell, by what it holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Cell {
    /// Where `find` returns to.
    FindLink,
    /// Where a function that calls no other returns to.
    Return,
    /// The window that `find` tries first.
    LastWindow,
    /// One that it tries next.
    OlderWindow(u32),
    /// One of the last few that fast code has missed. None is near a device.
    RefilledWindow(u32),
    /// The window of the last address of some word accesses.
    WordWindow(u32),
    /// The same for narrower accesses. It is never near a device.
    PartWindow(u32),
    /// The window that one of those two had before.
    FormerWordWindow(u32),
    FormerPartWindow(u32),
    /// The window of all accesses through the stack pointer.
    StackWindow,
    /// An old address that some jumps last went to, and its new code.
    JumpKey(u32),
    JumpTarget(u32),
    /// The value of a base register for which some canonical addresses are kept, and one of those.
    GroupKey(u32),
    Canonical(u32),
    /// The word at this address. See [`super::constants`].
    Constant(u32),
    /// The word that some word accesses last reached.
    RecentWord(u32),
    /// The same for narrower accesses. It is never near a device.
    RecentPart(u32),
}

impl Cell {
    /// The cell for the window that this one had before. Only a seal whose link table adds has those.
    pub fn former(self) -> Option<Cell> {
        match self {
            Cell::WordWindow(index) => Some(Cell::FormerWordWindow(index)),
            Cell::PartWindow(index) => Some(Cell::FormerPartWindow(index)),
            _ => None,
        }
    }
}

/// Where everything lies, as offsets from the private register.
pub(super) struct Private {
    /// The offset of the first doubleword.
    first: i32,
    pub doublewords: u32,
    pub cells: Vec<Cell>,
    pub slots: Vec<Slot>,
    cell_indexes: FxHashMap<Cell, usize>,
    slot_indexes: FxHashMap<Slot, usize>,
}

impl Private {
    pub fn new(doublewords: u32, cells: Vec<Cell>, slots: Vec<Slot>) -> Private {
        let cell_indexes = cells.iter().copied().zip(0..).collect();
        let slot_indexes = slots.iter().copied().zip(0..).collect();
        Private { first: 0, doublewords, cells, slots, cell_indexes, slot_indexes }
    }

    pub fn bytes(&self) -> u32 {
        (8 * self.doublewords + 4 * (self.cells.len() + self.slots.len()) as u32).next_multiple_of(8)
    }

    /// Puts its end at this offset.
    pub fn end_at(&mut self, offset: i32) {
        self.first = offset - self.bytes() as i32;
    }

    pub fn doubleword(&self, index: u32) -> i32 {
        self.first + 8 * index as i32
    }

    pub fn cell(&self, cell: Cell) -> i32 {
        self.doubleword(self.doublewords) + 4 * self.cell_indexes[&cell] as i32
    }

    pub fn has(&self, slot: Slot) -> bool {
        self.slot_indexes.contains_key(&slot)
    }

    pub fn slot(&self, slot: Slot) -> i32 {
        let index = self.slot_indexes.get(&slot).unwrap_or_else(|| panic!("private memory has no {slot:?}"));
        self.doubleword(self.doublewords) + 4 * (self.cells.len() + index) as i32
    }
}
