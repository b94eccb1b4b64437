//! Why a program is refused.

/// One cause of a refusal.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Finding {
    /// The instruction at fault.
    pub address: u32,
    /// The entry of the function that is refused for it.
    pub function: u32,
    /// The kind of fault.
    pub code: Code,
    /// What is wrong, in one sentence.
    pub message: String,
    /// The other places that take part. The two calculations that conflict, where there are two, come first.
    pub related: Vec<Related>,
}

/// A place that takes part in a finding.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Related {
    /// The instruction.
    pub address: u32,
    /// Its part.
    pub message: String,
    /// The calculation that it makes or uses, written out.
    pub calculation: Option<String>,
}

macro_rules! codes {
    ($($(#[$meaning:meta])* $variant:ident $name:literal $help:literal)*) => {
        /// The kinds of finding.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
        pub enum Code {
            $($(#[$meaning])* $variant,)*
        }

        impl Code {
            /// Every kind.
            pub const ALL: &[Code] = &[$(Code::$variant),*];

            /// The stable name.
            pub fn name(self) -> &'static str {
                match self { $(Code::$variant => $name,)* }
            }

            /// How to mend it.
            pub fn help(self) -> &'static str {
                match self { $(Code::$variant => $help,)* }
            }
        }
    };
}

codes! {
    /// A function returns with the stack pointer's number, but a new calculation of it.
    StackRestoredByArithmetic "stack-restored-by-arithmetic"
        "copy the stack pointer before the frame is made, and restore it from that copy"
    /// A function returns with a stack pointer that is not, or is not known to be, the one that it was given.
    StackNotRestored "stack-not-restored"
        "restore the stack pointer from a copy of its entry value on every path"
    /// The stack pointer gets a value that is not derived from the stack, or rises into the caller's frame.
    UnknownStackPointer "unknown-stack-pointer"
        "lower the stack pointer by arithmetic, and raise it only by copying back an earlier value"
    /// A frame slot is read through another calculation than the one that wrote it.
    FrameTwoWays "frame-two-ways"
        "reach each slot from one base with one offset"
    /// A callee reads its caller's frame from its own frame's base.
    CallerFrame "caller-frame"
        "read stack arguments through a copy of the entry stack pointer"
    /// A frame slot is read where some path has not written it.
    UnwrittenSlot "unwritten-slot"
        "write the slot on every path before it is read"
    /// Bytes below the stack pointer keep their owner, where a later object may be read unwritten.
    BelowStackPointer "below-stack-pointer"
        "make a frame over the bytes, and restore the stack pointer from a copy"
    /// Two accesses can touch the same byte through different calculations.
    TwoCalculations "two-calculations"
        "reach the object from one base, either by offsets or by equal steps"
    /// Two accesses from the same base overlap at different offsets.
    OverlappingAccesses "overlapping-accesses"
        "access the same bytes at the same offset: load the whole word and shift out the part"
    /// An address is a sum with an index whose calculation may vary.
    UnstableIndex "unstable-index"
        "step a pointer through the object, or count the index up from one constant in equal steps"
    /// An address is not a copy of, or a constant distance from, any known pointer.
    UnknownAddress "unknown-address"
        "keep pointers as whole words, and move them only by copies and constant steps"
    /// A store can change a word that was relied on to keep its value: code, a constant, a table or a saved register.
    OverwrittenConstant "overwritten-constant"
        "keep stores away from code, read-only data, jump tables and saved registers"
    /// A call does not give the callee what its signature needs, or a callee breaks the convention its caller needs.
    BrokenConvention "broken-convention"
        "keep the calling convention in functions that are called through a pointer or from outside"
    /// The targets of a jump or call through a register are not known.
    UnresolvedJump "unresolved-jump"
        "return through a copy of the link value, and bound the index of a jump table"
    /// A library calls through a pointer whose targets are not all known. What follows the call, and every function
    /// whose address is taken, is still checked.
    UnknownCallee "unknown-callee"
        "keep function pointers as whole words, in memory that keeps one discipline"
    /// Control reaches bytes that are not an instruction of a supported ISA.
    UndecodedInstruction "undecoded-instruction"
        "if a call before this place never returns, declare that in its contract"
    /// The program installs a handler of traps or signals that is not followed.
    UncheckedHandler "unchecked-handler"
        "write a constant to the trap vector, or seal the program with `aliasproof fix --seal`"
    /// A system call may write or start something that is not known.
    UnknownSystemCall "unknown-system-call"
        "make the call from a function with a declared contract, or seal the program with `aliasproof fix --seal`"
    /// With `--strict`, an access is safe only if its pointer is assumed to behave.
    UnprovedPointer "unproved-pointer"
        "bound the walk by a count or a terminator, and write a local object whole before its address is handed on"
    /// A file claims to be sealed, and the validator does not accept the claim.
    BrokenSeal "broken-seal"
        "check it with the declarations that `fix` was given, or run `aliasproof fix` on the original again"
    /// The program is past a stated limit of the analysis.
    TooComplex "too-complex"
        "split the function, or check a smaller part of the program"
}
