//! The rules by name, and what shows that one is broken. A program is certified if it has no violation.

use crate::{Access, Form, Jump, Reliance, Touch};

/// Something that a certified program keeps to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Rule {
    /// Control reaches only instructions.
    Decodes,
    /// No jump stands in a delay slot.
    NoJumpInSlot,
    /// A call goes to code.
    CallsCode,
    /// Code outside the input is called with the ABI's link register.
    UsualLink,
    /// A callee returns to a known address.
    KnownReturnAddress,
    /// A trusted callee is none that returns twice.
    ReturnsOnce,
    /// The targets of a jump through a pointer are known.
    KnownTargets,
    /// They are among those that were claimed and checked.
    ClaimedTargets,
    /// A system call is one whose writes are known.
    KnownSystemCall,
    /// No system call installs a signal's handler.
    NoSignalHandler,
    /// A write to a control register leaves it known where traps go.
    KnownTrapVector,
    /// A return from a trap goes to a constant, or back to what a handler interrupted.
    KnownTrapReturn,
    /// No other trap, and no return to a constant, comes between a trap and the return that resumes from it.
    TrapReturnKept,
    /// No trap goes to the start of the program, or to code under a contract.
    VectorIsHandler,
    /// Where other code stands at one of the processor's own vectors, the program makes no trap.
    VectorHasHandler,
    /// A system call goes to a kernel, and not to a handler of the program's that resumes.
    CallsKernel,
    /// A handler neither returns through the link register nor uses the stack above its frame.
    HandlerHasNoCaller,
    /// No handler changes a word between two loads that are taken to give one value.
    RereadKept,
    /// A handler gives back the registers that the interrupted code reads.
    RegistersKept,
    /// Nothing is kept below the stack pointer, where a handler has its frame.
    RoomForHandlers,
    /// The stack pointer is aligned wherever a handler that relies on that may find it.
    AlignedForHandlers,
    /// Where a handler that does not resume loads pointers, a pointer is used before a step from it is stored.
    UsedBeforeTrap,
    /// In an object file, an access stays within one section, by a calculation that no layout changes.
    WithinSection,
    /// Code that can run is where it is linked from the start.
    CodeInPlace,

    /// The stack pointer is a stack address.
    StackAddress,
    /// It does not rise into the caller's frame.
    StackBelowCaller,
    /// Paths meet in one stack.
    OneStackAtJoin,
    /// It neither rises nor changes stacks round a loop.
    StackSteadyInLoop,
    /// Space is carved at or below it.
    CarvedBelowStack,
    /// It does not move to a height that may lie in carved space.
    StackOutsideCarvings,
    /// A function that moves to a stack at a constant address does not return.
    NoReturnFromFixedStack,
    /// Such a stack lies in no device, and in no heap that may be given back.
    FixedStackInMemory,
    /// Where it may start again over other frames, no pointer writes to a frame.
    FramesKeptAtRestart,
    /// A function leaves with its entry stack pointer's number.
    StackRestored,
    /// And with a copy of that calculation.
    StackRestoredByCopy,

    /// A callee that calculates from its own address is given it.
    OwnAddressPassed,
    /// A callee that needs a rebuilt stack pointer is given one.
    RebuiltStackPassed,
    /// Where there is a rebuilder, a callee is given an aligned stack pointer.
    AlignedStackPassed,
    /// A function that a loader or a trap starts does not need its own address.
    StartsWithoutAddress,
    /// An entry point that nothing calls has a null link, so it does not return if there may be code at 0.
    StartsWithoutLink,
    /// A `main` that is the entry point does not read the room for its arguments, which its caller leaves unwritten.
    StartsWithoutHome,
    /// A function that is started from outside does not need a rebuilt stack pointer.
    StartsWithoutRebuiltStack,
    /// A function that outside code may call preserves the registers that such code is taken to preserve.
    CallbackPreserves,
    /// No function of a library writes the global pointer or the thread pointer that an access goes through.
    CommonPointerKept,
    /// What outside code passes on the stack is reached at an offset from the entry stack pointer.
    ArgumentAtOffset,
    /// An entry point that moves to a stack at a constant address is not called.
    FixedStackEnteredOnce,

    /// A slot is read from the base that wrote it.
    SlotFromSameBase,
    /// And at the same offset.
    SlotAtSameOffset,
    /// The caller's frame is read from the entry stack pointer.
    CallerFrameFromEntry,
    /// No load takes bytes from two frames.
    LoadInOneFrame,
    /// No slot lies where the present stack may have its own.
    SlotInOwnStack,
    /// Every path writes a private slot before it is read.
    SlotWritten,
    /// Some store reaches whatever is read of a local object.
    LocalWritten,

    /// An address has a span.
    KnownAddress,
    /// Each of its numbers has one calculation.
    StableIndex,
    /// Where its steps have no end, it is used at each of them and has a range.
    RangedWalk,
    /// Different counts of its steps touch different bytes.
    SeparateSteps,
    /// A pointer into a frame stays below its top.
    BelowFrameTop,
    /// And above the frames of callees.
    AboveCallees,
    /// A pointer into carved or allocated space stays within what is known of it.
    WithinSpace,
    /// Accesses that can share a byte agree.
    Agreement,
    /// An access that may go anywhere meets no other calculation.
    AgreementWithWild,
    /// A constant address lies neither in a callee's frame nor where a mapping may lie.
    ApartFromRoots,
    /// No known distance from the entry point's stack pointer reaches the loader's strings.
    BelowStrings,
    /// No store changes the loader's list, where a walk takes its words for strings.
    ListKept,
    /// No store changes a private slot.
    PrivateSlotKept,
    /// No store changes code, or a constant that control depends on.
    ConstantKept,
    /// Bytes below the stack pointer are left with an owner only if no local object is read by a pointer.
    NoLitter,
    /// With `--strict`, nothing is assumed of pointers.
    Strict,

    /// A limit: on a function's edges and slots.
    FewTargetsAndSlots,
    /// On how far a callee writes above a stack pointer that is not known exactly.
    NearCalleeWrite,
    /// On the calls that an access to a caller's frame is handed up through.
    FewFrames,
    /// On the different accesses that lie over one byte.
    FewInterleaved,
    /// On the search for a function's annotation.
    Settles,
    /// On the words of its callers' frames that a recursion reaches.
    ShallowRecursion,
}

impl Rule {
    /// Whether a function that breaks it has no known stack pointer.
    pub(crate) fn loses_stack(self) -> bool {
        use Rule::*;
        let moves = matches!(self, CarvedBelowStack | StackOutsideCarvings | NoReturnFromFixedStack);
        moves || matches!(self, StackAddress | StackBelowCaller | OneStackAtJoin | StackSteadyInLoop)
    }
}

/// A rule that is broken.
#[derive(Clone, Debug)]
pub struct Violation<'a> {
    /// The rule.
    pub rule: Rule,
    /// The function that `site` is in. For [`Rule::Strict`] it is `site` itself.
    pub function: u32,
    /// The instruction.
    pub site: u32,
    /// What shows it.
    pub evidence: Evidence<'a>,
}

/// What takes part in a violation.
#[derive(Clone, Debug)]
#[allow(missing_docs)]
pub enum Evidence<'a> {
    None,
    /// Another instruction.
    Site(u32),
    /// The function leaves at `exit` with the stack pointer `left`, which was made at `made` and is at `height`.
    Stack {
        exit: u32,
        made: u32,
        height: Option<i32>,
        given: Form,
        left: Form,
    },
    /// A slot is read by `read`, from a base made at `base`, and `owner` wrote it at `written`. A calculation is missing
    /// where paths or a callee have used several.
    Slot {
        read: Option<Form>,
        base: u32,
        owner: Option<Form>,
        written: u32,
        by_callee: bool,
    },
    /// The slot at `offset` from its base, and `start` in the frame, is read. `store` writes it on some paths.
    Unwritten {
        offset: i32,
        start: i32,
        store: Option<u32>,
    },
    /// An access goes astray by `address`, of which the part `cause` is at fault.
    Stray {
        access: &'a Access,
        address: Form,
        cause: Form,
    },
    /// A touch, and perhaps another instruction.
    Touch(&'a Touch<'a>, Option<u32>),
    /// Two touches, the one that starts first first.
    Pair(&'a Touch<'a>, &'a Touch<'a>),
    /// This part of a jump's target is not followed.
    Target(&'a Jump, Form),
    /// A jump can go to this address, or else outside the input.
    Unclaimed(&'a Jump, Option<u32>),
    Reliance(Reliance),
}

impl<'a> Violation<'a> {
    pub(crate) fn at(rule: Rule, function: u32, site: u32) -> Violation<'a> {
        Violation { rule, function, site, evidence: Evidence::None }
    }

    pub(crate) fn of(rule: Rule, access: &Access, evidence: Evidence<'a>) -> Violation<'a> {
        Violation { rule, function: access.function, site: access.site, evidence }
    }
}
