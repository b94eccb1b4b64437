//! Each violation in words.

use crate::blame::{Blame, blamed};
use crate::{Code, Finding, Names, Related, reliances, text};
use aliasproof_rules::{Access, Checkable, Evidence, Form, Pool, Purpose, Root, Rule, Shape, Touch, Violation};

impl Code {
    /// The kind of finding that a violation makes.
    pub(crate) fn of(program: &Checkable, violation: &Violation) -> Code {
        match violation.evidence {
            Evidence::Pair(one, other) if violation.rule == Rule::Agreement && has_same_base(one, other) => {
                Code::OverlappingAccesses
            }
            Evidence::Target(jump, _) | Evidence::Unclaimed(jump, _)
                if jump.purpose == Purpose::Call && program.is_library() =>
            {
                Code::UnknownCallee
            }
            _ => meaning(violation.rule).0,
        }
    }
}

fn has_same_base(one: &Touch, other: &Touch) -> bool {
    one.reach.stride == 0 && one.address.base_and_offset().0 == other.address.base_and_offset().0
}

/// The usual code of a rule, and what to say when it is broken. `{}` stands for the memory or the jump concerned.
fn meaning(rule: Rule) -> (Code, &'static str) {
    use Code::*;
    match rule {
        Rule::Decodes => (UndecodedInstruction, "control reaches bytes that are not an instruction"),
        Rule::NoJumpInSlot => (UndecodedInstruction, "a jump stands in a delay slot, where its effect is undefined"),
        Rule::CallsCode => (UnresolvedJump, "the call goes to an address where the program has no code"),
        Rule::ReturnsOnce => (BrokenConvention, "this callee may return a second time, which is not followed"),
        Rule::UsualLink => {
            (UnresolvedJump, "code outside the input is called with its return address in an unusual register")
        }
        Rule::KnownReturnAddress => (UnresolvedJump, "the callee returns to an address that is not known"),
        Rule::KnownTargets => (UnresolvedJump, "the targets of this {} are not all known"),
        Rule::ClaimedTargets => (UnresolvedJump, "this {}, which was not checked from here"),
        Rule::KnownSystemCall => (UnknownSystemCall, "it is not known what this system call may write or start"),
        Rule::NoSignalHandler => {
            (UncheckedHandler, "this system call installs or leaves a signal's handler, which is not followed")
        }
        Rule::KnownTrapVector => {
            (UncheckedHandler, "after this write to a control register it is not known where traps go")
        }
        Rule::KnownTrapReturn => (UnresolvedJump, "a return from a trap may leave for an address that is not known"),
        Rule::TrapReturnKept => {
            (UncheckedHandler, "a trap may come here and change the address that a return from a trap goes to")
        }
        Rule::VectorIsHandler => {
            (UncheckedHandler, "it has traps go to the start of the program, or to code that is taken on trust")
        }
        Rule::VectorHasHandler => (
            UncheckedHandler,
            "a trap may come here, and code that is no handler stands at one of the processor's vectors",
        ),
        Rule::CallsKernel => (UncheckedHandler, "this system call goes to the program's own handler, which resumes"),
        Rule::HandlerHasNoCaller => {
            (UncheckedHandler, "a handler returns through the link register, or uses the stack of what it interrupted")
        }
        Rule::RegistersKept => {
            (UncheckedHandler, "a handler does not give back, as a copy, a register that the interrupted code reads")
        }
        Rule::RereadKept => {
            (OverwrittenConstant, "a handler may change this word between the last load of it and this one")
        }
        Rule::WithinSection => (
            UnknownAddress,
            "where this access goes, or by which calculation, depends on where the linker puts the sections",
        ),
        Rule::RoomForHandlers => {
            (BelowStackPointer, "bytes below the stack pointer are used, where a handler may have its frame")
        }
        Rule::AlignedForHandlers => (
            BrokenConvention,
            "the stack pointer is not always aligned here, and a handler relies on the one that it finds",
        ),
        Rule::UsedBeforeTrap => (
            UncheckedHandler,
            "a trap may skip this use of a pointer that has been stepped and stored, so its steps have no end",
        ),
        Rule::FixedStackInMemory => {
            (UnknownStackPointer, "a stack at a constant address lies in a device, or in a heap that may be given back")
        }
        Rule::FramesKeptAtRestart => {
            (UnknownStackPointer, "a stack may start again over the frame that this access writes to")
        }
        Rule::CodeInPlace => {
            (OverwrittenConstant, "this code is stored at another address, and is not known to have been copied here")
        }
        Rule::StackAddress => {
            (UnknownStackPointer, "the stack pointer gets a value that is not known to be a stack address")
        }
        Rule::StackBelowCaller => (UnknownStackPointer, "the stack pointer rises into the caller's frame"),
        Rule::OneStackAtJoin => (UnknownStackPointer, "paths meet with stack pointers in different stacks"),
        Rule::StackSteadyInLoop => (UnknownStackPointer, "the stack pointer rises, or changes stacks, round a loop"),
        Rule::CarvedBelowStack => {
            (UnknownStackPointer, "space is taken from an address that may lie above the stack pointer")
        }
        Rule::StackOutsideCarvings => {
            (UnknownStackPointer, "the stack pointer moves to a height that may lie in space it has carved")
        }
        Rule::NoReturnFromFixedStack => {
            (UnknownStackPointer, "a function that returns moves to a stack that may lie over its callers'")
        }
        Rule::StackRestored => {
            (StackNotRestored, "the function leaves with a stack pointer that is not known to be the one it was given")
        }
        Rule::StackRestoredByCopy => (
            StackRestoredByArithmetic,
            "the stack pointer gets its entry number back by a new calculation, so the caller's frame is lost",
        ),
        Rule::OwnAddressPassed => {
            (BrokenConvention, "the callee is not given its own address, which it calculates from")
        }
        Rule::RebuiltStackPassed => (BrokenConvention, "the callee needs a stack pointer that was rebuilt"),
        Rule::AlignedStackPassed => {
            (BrokenConvention, "the stack pointer is not known to be aligned, which rebuilt frame addresses rely on")
        }
        Rule::StartsWithoutLink => (UnresolvedJump, "the entry point may return, to whatever lies at address 0"),
        Rule::CommonPointerKept => (
            BrokenConvention,
            "this access goes through the global or thread pointer, which a function of the library changes",
        ),
        Rule::ArgumentAtOffset => (
            CallerFrame,
            "an outside caller stores this argument at an offset from its stack pointer, and it is reached in another way",
        ),
        Rule::StartsWithoutHome => {
            (UnwrittenSlot, "it reads the room for its arguments, which its caller does not write")
        }
        Rule::StartsWithoutAddress => {
            (BrokenConvention, "it calculates from its own address, which no loader or interrupt passes")
        }
        Rule::StartsWithoutRebuiltStack => {
            (BrokenConvention, "it is started from outside, and needs a stack pointer that was rebuilt")
        }
        Rule::CallbackPreserves => (
            BrokenConvention,
            "outside code may call it, and it does not give back a copy of each register that a callee preserves",
        ),
        Rule::FixedStackEnteredOnce => (
            BrokenConvention,
            "it moves to a stack at a constant address, and is called again while that may be in use",
        ),
        Rule::SlotFromSameBase => (FrameTwoWays, "{} through another calculation than the one that wrote it"),
        Rule::SlotAtSameOffset => (OverlappingAccesses, "{} at another offset than it was written at"),
        Rule::CallerFrameFromEntry => {
            (CallerFrame, "the caller's frame is read from another base than the entry stack pointer")
        }
        Rule::LoadInOneFrame => (CallerFrame, "a load takes bytes from both this frame and the caller's"),
        Rule::SlotInOwnStack => {
            (FrameTwoWays, "a slot is reached from the old stack pointer, where the new one may have its own")
        }
        Rule::SlotWritten => (UnwrittenSlot, "slot {} is read, but not every path has written it"),
        Rule::LocalWritten => (UnwrittenSlot, "a slot in {} is read, but not every path has written it"),
        Rule::KnownAddress => {
            (UnknownAddress, "the address is not a copy of a known pointer, or a constant distance from one")
        }
        Rule::StableIndex => {
            (UnstableIndex, "the address has an index that may come by different calculations to the same number")
        }
        Rule::RangedWalk => (
            UnstableIndex,
            "nothing bounds the steps of this pointer, and it is not used at each, so it may start in another object or go round \
             the address space",
        ),
        Rule::SeparateSteps => (TwoCalculations, "different numbers of steps bring this access to the same bytes"),
        Rule::BelowFrameTop => (CallerFrame, "a pointer into a frame reaches past its top, into the caller's"),
        Rule::AboveCallees => {
            (CallerFrame, "a pointer into a frame reaches below the stack pointer, where a callee's frame may lie")
        }
        Rule::WithinSpace => {
            (CallerFrame, "an offset may reach outside the space that was taken from the stack or allocated")
        }
        Rule::Agreement => (TwoCalculations, "{} is reached through two different calculations"),
        Rule::AgreementWithWild => (TwoCalculations, "{} is reached by a calculation that is not canonical"),
        Rule::ApartFromRoots => (TwoCalculations, "{} lies where callees have their frames"),
        Rule::BelowStrings => (
            TwoCalculations,
            "this access goes so far above the first stack pointer that it may reach a string from the loader, or other memory",
        ),
        Rule::ListKept => {
            (OverwrittenConstant, "this store may change the null that ends the loader's list of arguments")
        }
        Rule::PrivateSlotKept => (OverwrittenConstant, "a store through a pointer can change a saved word in {}"),
        Rule::ConstantKept => {
            (OverwrittenConstant, "{} may be written, and holds code or a constant that control depends on")
        }
        Rule::NoLitter => {
            (BelowStackPointer, "bytes below the stack pointer stay under this alias when their function has returned")
        }
        Rule::Strict => (UnprovedPointer, "this access is safe only on the assumption that {}"),
        Rule::FewTargetsAndSlots => (TooComplex, "the function has too many jump targets or frame slots"),
        Rule::NearCalleeWrite => (TooComplex, "a callee may write far above a stack pointer that is not known exactly"),
        Rule::FewFrames => (TooComplex, "an access to a caller's frame is handed up through too many calls"),
        Rule::FewInterleaved => (TooComplex, "too many different accesses are interleaved in one object"),
        Rule::Settles => (TooComplex, "the function's loops and jump tables did not settle"),
        Rule::ShallowRecursion => (TooComplex, "the recursion reaches too many words of its callers' frames"),
    }
}

/// A finding that is being put into words.
struct Words<'a> {
    pool: &'a Pool<'a>,
    program: &'a Checkable<'a>,
    rule: Rule,
    finding: Finding,
}

pub(crate) fn finding(pool: &Pool, blame: &Blame) -> Finding {
    let (&Blame { function, address, code, violation, .. }, program) = (blame, pool.program);
    let finding = Finding { address, function, code, message: meaning(violation.rule).1.into(), related: Vec::new() };
    let mut words = Words { pool, program, rule: violation.rule, finding };
    words.add(violation);
    words.finding
}

fn verb(access: &Access) -> &'static str {
    if access.writes() { "it is written here" } else { "it is read here" }
}

impl Words<'_> {
    fn about(&mut self, subject: &str) {
        self.finding.message = self.finding.message.replacen("{}", subject, 1);
    }

    fn note(&mut self, address: u32, message: impl Into<String>, calculation: Option<&Form>) {
        let calculation = calculation.map(|form| text::calculation(self.program, form));
        self.finding.related.push(Related { address, message: message.into(), calculation });
    }

    fn object(&self, touch: &Touch) -> String {
        text::object(self.program, touch.reach.root, touch.reach.bytes.start)
    }

    fn add(&mut self, violation: &Violation) {
        let (program, &Violation { rule, function, site, .. }) = (self.program, violation);
        match violation.evidence {
            Evidence::None if rule == Rule::Decodes => {
                self.finding.message = text::undecoded(program.image, site).unwrap_or(self.finding.message.clone());
            }
            Evidence::None => self.about("jump"),
            Evidence::Site(read) if rule == Rule::NoLitter => self.note_later_read(read),
            Evidence::Site(relied) => {
                self.finding.message =
                    "a store that may reach any object can change a constant that control depends on".into();
                self.note(relied, "the constant is relied on here", None);
            }
            Evidence::Stack { exit, made, height, ref given, ref left } => {
                if let Some(height @ ..0) = height {
                    self.finding.message =
                        format!("the function leaves with the stack pointer {} bytes too low", -height);
                }
                self.note(function, "the caller's frame lies under this calculation", Some(given));
                self.note(made, "the stack pointer that the caller gets back is made here", Some(left));
                (exit != site).then(|| self.note(exit, "the function leaves here", None));
            }
            Evidence::Slot { ref read, base, ref owner, written, by_callee } => {
                self.about(if by_callee { "the callee reads a stack argument" } else { "a frame slot is read" });
                self.note(site, "it is read here", read.as_ref());
                let who = match owner {
                    None => "it is written here, and by another calculation on some path or in a callee",
                    Some(_) if rule == Rule::CallerFrameFromEntry => {
                        "the caller wrote it from the stack pointer that it passed"
                    }
                    Some(_) => "it was written here",
                };
                self.note(written, who, owner.as_ref());
                self.note(base, "the base of the read is made here", None);
            }
            Evidence::Unwritten { offset, store, .. } => {
                self.about(&offset.to_string());
                store
                    .into_iter()
                    .for_each(|store| self.note(store, "this write does not reach the read on every path", None));
            }
            Evidence::Stray { access, ref address, ref cause } => self.add_stray(access, address, cause),
            Evidence::Touch(touch, other) => self.add_touch(touch, other),
            Evidence::Pair(earlier, later) => self.add_pair(earlier, later),
            Evidence::Target(jump, ref cause) => {
                self.about(if jump.purpose == Purpose::Call { "call" } else { "jump" });
                self.note(
                    cause.site(),
                    "the value that is not followed comes from here",
                    Some(&jump.target.base_and_offset().0),
                );
            }
            Evidence::Unclaimed(jump, target) => {
                let name = target.map_or("code outside the input".into(), |address| program.address_name(address));
                self.about(&format!(
                    "{} can go to {name}",
                    if jump.purpose == Purpose::Call { "call" } else { "jump" }
                ));
            }
            Evidence::Reliance(reliance) => match reliances::range(program, reliance, &[]) {
                Some(range) => self.about(&format!("it stays within {range}")),
                None => self.about(&reliances::message(program, reliance)),
            },
        }
    }

    fn note_later_read(&mut self, read: u32) {
        self.note(read, "a local object may lie there later, and be read here before it is written", None);
    }

    fn add_stray(&mut self, access: &Access, address: &Form, cause: &Form) {
        let made = cause.site();
        if *cause.shape() == Shape::Lost {
            return;
        }
        self.note(access.site, "the address is used here", Some(address));
        match self.rule {
            Rule::KnownAddress | Rule::StableIndex if self.pool.summary(made).is_some() && made != access.site => {
                self.note(made, "the value that is not followed comes from here, or is passed to this function", None);
            }
            Rule::KnownAddress | Rule::StableIndex => {
                self.note(made, "the value that is not followed comes from here", None)
            }
            Rule::RangedWalk => self.note(made, "the pointer or its index steps here", None),
            _ => self.note(address.base_and_offset().0.site(), "the pointer is made here", None),
        }
    }

    fn add_touch(&mut self, touch: &Touch, other: Option<u32>) {
        if let (Rule::ApartFromRoots, Some(_)) = (self.rule, other) {
            self.finding.message =
                "{} is in none of the program's memory, so a mapping or a null pointer may lead there too".into();
        }
        self.about(&self.object(touch));
        match (self.rule, other) {
            (Rule::NoLitter, Some(read)) => return self.note_later_read(read),
            (Rule::LocalWritten | Rule::FewInterleaved, _) => return,
            _ => self.note(touch.access.site, verb(touch.access), Some(&touch.address)),
        }
        let part = match self.rule {
            Rule::ApartFromRoots | Rule::BelowStrings => "this access may go there",
            Rule::ListKept => "this walk relies on it",
            _ => "this access may reach any object",
        };
        other.into_iter().for_each(|site| self.note(site, part, None));
    }

    fn add_pair(&mut self, earlier: &Touch, later: &Touch) {
        if self.finding.code == Code::OverlappingAccesses {
            self.finding.message = "two accesses to {} overlap at different offsets".into();
        }
        self.about(&self.object(later));
        let [blamed, other] = blamed(self.rule, earlier, later);
        self.note(blamed.access.site, verb(blamed.access), Some(&blamed.address));
        let also = if verb(blamed.access) == verb(other.access) { "it is also" } else { "it is" };
        self.note(other.access.site, verb(other.access).replace("it is", also), Some(&other.address));
        match [blamed, other].map(|touch| touch.address.base_and_offset().0.site()) {
            [ours, theirs] if ours == theirs => self.note(ours, "the base is made here", None),
            [ours, theirs] => {
                self.note(ours, "the first base is made here", None);
                self.note(theirs, "the second base is made here", None);
            }
        }
        if let Some(walk) = [blamed, other]
            .into_iter()
            .find(|it| it.range.is_some() && matches!(it.reach.root, None | Some(Root::Frame(_))))
        {
            let size = text::bytes(walk.reach.bytes.end - walk.reach.bytes.start);
            self.note(walk.access.site, format!("no count bounds this access, which is taken to reach {size}"), None);
        }
    }
}
