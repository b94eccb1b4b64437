//! The bounds that keep a run's memory from growing with its length.

/// The size of the program's stack.
pub const STACK_BYTES: u32 = 8 << 20;
/// The program's arguments, with their pointers.
pub const ARGUMENT_BYTES: usize = 2 << 20;
/// The host's memory for a run, beside the loaded program. Most is for what the program touches, and its owners.
pub const MEMORY_BYTES: usize = 1 << 30;
/// The cells, of one byte each, that wild memory keeps beside those of the owners.
pub const WILD_CELLS: usize = 1 << 22;
/// The standard input that is kept so that a run can be replayed to write out its calculations.
pub const REPLAYED_INPUT_BYTES: usize = 16 << 20;
/// The calls that are remembered. Past this depth, the outer half is forgotten.
pub const CALL_DEPTH: usize = 1 << 16;
/// On a board, the exceptions in a row with no return from any. The last is not handled, and ends the run.
pub const NESTED_EXCEPTIONS: u32 = 4096;
