//! The routines that translations call. Each is written once, if anything calls it.

mod accessors;
mod canon;
mod dispatch;
mod doubles;
mod outside;
mod parts;
mod preludes;
mod search;
mod start;
mod table;
mod traps;
mod windback;

pub(super) use accessors::Accessor;
pub(super) use dispatch::{JumpMap, MOST_ROUTINE_BYTES};
pub(super) use doubles::OTHER_WORD;
pub(super) use parts::Part;
pub(super) use preludes::Preludes;
pub(super) use search::Table;
pub(super) use table::Holder;
pub(super) use traps::EntryPatch;
pub(super) use windback::{DELIVER, MOST_ADDRESSES, PARKED, stand_table};

use super::assembler::Spot;
use super::stand::At;
use super::writer::Writer;
use aliasproof_isa::{Condition, Op};
use aliasproof_seal::{Label, NO_LABEL, Value};

/// A routine. Its operands are in the registers that are set aside.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Routine {
    /// An access to `address`, of `value`.
    Access(Accessor),
    /// What many accesses do before they go to their routine.
    Preludes,
    /// Makes `address` canonical, for an accessor.
    Find,
    /// Gives `value` the window of `address`, for fast accesses that need it to be a multiple of `alignment`, and that
    /// are or are not all of whole `words`.
    Refill {
        alignment: u32,
        words: bool,
    },
    /// Goes to the compact translation of an access that has stepped off the link table.
    Astray,
    /// Goes to the translation of `address`.
    Dispatch,
    /// The same for the program's link register.
    Return,
    /// Gives `back` that translation.
    Lookup,
    /// Runs the old instruction at `address`, which the map does not have.
    Interpret,
    /// Stops the program if a store of so many bytes to `address` would change its code, or if that has changed.
    Guard {
        width: u32,
    },
    SumCode,
    /// Makes a double from two words, and the reverse.
    Join,
    Split,
    /// A system call at the noted address.
    Gate,
    SignalEntry,
    SignalReturn,
    /// Ends an emulated system call or a signal's entry.
    Unpark,
    /// The start of every trap, and the return from one.
    TrapEntry,
    TrapReturn,
    /// Where the hardware's trap vector points.
    Vectors,
    /// An access to the special register whose number is in `address`.
    Special {
        writes: bool,
    },
    /// The data that say where the program stands at each new instruction.
    Stands,
    Stop(Stop),
}

/// Why the new code stops the program. Each is a named trap.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Stop {
    JumpOutside,
    Undecoded,
    Unsupported,
    PrivateMemory,
    MisalignedAtomic,
    NanPayload,
    Thread,
    CodeReprotected,
    CodeChanged,
    SystemCall,
}

impl Stop {
    pub fn name(self) -> &'static str {
        match self {
            Stop::JumpOutside => "jump_outside_the_code",
            Stop::Undecoded => "undecoded_instruction",
            Stop::Unsupported => "unsupported_instruction",
            Stop::PrivateMemory => "access_to_private_memory",
            Stop::MisalignedAtomic => "misaligned_atomic",
            Stop::NanPayload => "nan_with_payload",
            Stop::Thread => "new_thread",
            Stop::CodeReprotected => "rights_of_code_changed",
            Stop::CodeChanged => "code_changed",
            Stop::SystemCall => "unsupported_system_call",
        }
    }
}

impl Routine {
    /// Whether translations call it, and it comes back through the register `link`.
    pub fn returns_by_link(self) -> bool {
        use Routine::{Access, Join, Lookup, Preludes, Refill, Special, Split};
        matches!(
            self,
            Routine::Guard { .. }
                | Routine::SumCode
                | Access(_)
                | Preludes
                | Refill { .. }
                | Lookup
                | Join
                | Split
                | Special { .. }
        )
    }

    fn name(self) -> String {
        match self {
            Routine::Access(accessor) => accessor.name(),
            Routine::Preludes => "preludes".into(),
            Routine::Guard { width } => format!("guard_{width}"),
            Routine::SumCode => "sum_code".into(),
            Routine::Find => "find".into(),
            Routine::Astray => "astray".into(),
            Routine::Refill { alignment, words } => {
                format!("refill_{}_{alignment}", if words { "word" } else { "part" })
            }
            Routine::Dispatch => "dispatch".into(),
            Routine::Return => "return".into(),
            Routine::Lookup => "lookup".into(),
            Routine::Interpret => "interpret".into(),
            Routine::Join => "join_double".into(),
            Routine::Split => "split_double".into(),
            Routine::Gate => "system_call".into(),
            Routine::SignalEntry => "signal_entry".into(),
            Routine::SignalReturn => "signal_return".into(),
            Routine::Unpark => "unpark".into(),
            Routine::TrapEntry => "trap_entry".into(),
            Routine::TrapReturn => "trap_return".into(),
            Routine::Vectors => "vectors".into(),
            Routine::Special { writes } => if writes { "write_special" } else { "read_special" }.into(),
            Routine::Stands => "stands".into(),
            Routine::Stop(why) => format!("stop.{}", why.name()),
        }
    }
}

impl Writer<'_> {
    /// The labels of a routine's start, and of where it returns to.
    fn signature(&mut self, routine: Routine) -> (Label, Label) {
        let (labels, regs) = (self.labels, self.regs);
        let giving = |w: &mut Self, reg, value| {
            let after = w.label_with(labels.plain, reg, value);
            (w.label_with(labels.plain, regs.link, Value::Landing(after)), after)
        };
        match routine {
            Routine::Find => (self.label_with(labels.routine, regs.back, Value::Landing(labels.found)), labels.found),
            Routine::Refill { .. } => giving(self, regs.value, Value::Window),
            Routine::Lookup => giving(self, regs.back, Value::Landing(labels.mapped)),
            Routine::Access(_)
            | Routine::Preludes
            | Routine::Guard { .. }
            | Routine::SumCode
            | Routine::Join
            | Routine::Split
            | Routine::Special { .. }
            | Routine::TrapReturn => (labels.routine, labels.plain),
            Routine::Dispatch | Routine::Interpret | Routine::Gate | Routine::SignalReturn | Routine::Unpark => {
                (labels.plain, NO_LABEL)
            }
            Routine::Return => (labels.plain, NO_LABEL),
            Routine::Astray => (labels.astray, NO_LABEL),
            Routine::SignalEntry | Routine::TrapEntry | Routine::Vectors => (labels.entry, NO_LABEL),
            // Entries of the map lead to these two.
            Routine::Stop(Stop::JumpOutside | Stop::Undecoded) => (labels.plain, NO_LABEL),
            Routine::Stop(_) => (labels.entry, NO_LABEL),
            Routine::Stands => (NO_LABEL, NO_LABEL),
        }
    }

    pub fn routine(&mut self, routine: Routine) -> Spot {
        if let Some(spot) = self.routines.get(&routine) {
            return *spot;
        }
        let label = self.signature(routine).0;
        let spot = self.asm.spot(label);
        self.routines.insert(routine, spot);
        self.wanted.push(routine);
        spot
    }

    pub fn call(&mut self, routine: Routine) {
        let (spot, link) =
            (self.routine(routine), if routine == Routine::Find { self.regs.back } else { self.regs.link });
        let after = if matches!(routine, Routine::Access(_)) { self.labels.plain } else { self.signature(routine).1 };
        self.call_spot(spot, link, after);
    }

    pub fn go_to_routine(&mut self, routine: Routine) {
        let spot = self.routine(routine);
        self.goto(spot);
    }

    /// Starts a part of the new code that stands for no old instruction.
    pub fn begin(&mut self, name: &str, spot: Spot) {
        self.asm.origin(None);
        self.asm.place(spot);
        self.names.push((spot, format!("aliasproof.{name}")));
    }

    /// Writes each routine that is wanted, and those that they want.
    pub fn write_routines(&mut self) {
        while let Some(routine) = self.wanted.pop() {
            match routine {
                // It follows the code.
                Routine::Stands => continue,
                Routine::Vectors => self.asm.align(aliasproof_seal::vectors(self.isa).alignment),
                _ => {}
            }
            let (spot, (inside, _)) = (self.routines[&routine], self.signature(routine));
            self.stand(At::BeforeCall);
            self.begin(&routine.name(), spot);
            match routine {
                Routine::Access(accessor) => self.write_accessor(accessor),
                Routine::Preludes => self.write_preludes(),
                Routine::Guard { width } => self.write_guard(width),
                Routine::SumCode => self.write_sum(),
                Routine::Find => self.write_find(),
                Routine::Astray => self.write_astray(),
                Routine::Refill { alignment, words } => self.write_refill(alignment, words, inside),
                Routine::Dispatch => self.write_lookup(inside, false),
                Routine::Lookup => self.write_lookup(inside, true),
                Routine::Interpret => self.write_interpreter(),
                Routine::Return => self.write_return(),
                Routine::Join => self.write_join(),
                Routine::Split => self.write_split(),
                Routine::Gate => self.write_gate(),
                Routine::SignalEntry => self.write_signal_entry(),
                Routine::SignalReturn => self.write_signal_return(),
                Routine::Unpark => self.write_unpark(),
                Routine::TrapEntry => self.write_trap_entry(),
                Routine::TrapReturn => self.write_trap_return(),
                Routine::Vectors => self.write_vectors(),
                Routine::Special { writes } => self.write_special(writes),
                Routine::Stop(_) => self.write_stop(),
                Routine::Stands => {}
            }
        }
    }

    /// A handler that the trap enters stops the program in its turn. See [`At::Nowhere`].
    pub fn write_stop(&mut self) {
        self.stand(At::Nowhere);
        self.asm.op(Op::Trap(Condition::Always));
        let forever = self.here(self.labels.entry);
        self.goto(forever);
    }
}
