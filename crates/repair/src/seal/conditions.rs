//! What a sealed program must not do, as far as this one might and its file does not show.

use super::flags::{FLAGS, Liveness};
use super::limits::Limits;
use super::plan::World;
use super::watch::Watch;
use crate::Condition;
use aliasproof_isa::{Control, Data, Isa, LinuxCall, Op, Other, Reg, Role, StatusChange, Target};

/// The control registers of RISC-V's memory protection, of OpenRISC's two MMUs, and of an entry of MIPS's TLB.
const PROTECTION: std::ops::Range<u32> = 0x3a0..0x3f0;
const MEMORY_UNITS: std::ops::Range<u32> = 0x800..0x1800;
const PAGE_ENTRY: u32 = 8 * 2;

fn writes(op: Op, wanted: &dyn Fn(Control) -> bool) -> bool {
    matches!(op, Op::Other(Other::Control(access)) if access.change != StatusChange::Keep && wanted(access))
}

impl Limits<'_> {
    /// The instructions that set up memory protection or paging.
    pub fn protections(&self) -> Vec<u32> {
        let protects = |access: Control| match self.survey.isa {
            Isa::RiscV(_) => PROTECTION.contains(&access.number),
            Isa::OpenRisc => access.index != Reg::ZERO || MEMORY_UNITS.contains(&access.number),
            _ => access.number == PAGE_ENTRY,
        };
        self.survey.operations().filter(|(_, op)| writes(*op, &protects)).map(|(address, _)| address).collect()
    }

    /// The system calls that are this one, or whose number is not known.
    fn possible_calls_of(&self, call: LinuxCall) -> Vec<u32> {
        self.calls_of(call).chain(self.evidence.open_calls.iter().copied()).collect()
    }

    /// What must hold for the result to behave as the input does.
    pub fn conditions(&self, liveness: &Liveness) -> Vec<Condition> {
        let (survey, isa, world) = (self.survey, self.survey.isa, self.world);
        let sites = |wanted: &dyn Fn(Op) -> bool| {
            survey.operations().filter(|(_, op)| wanted(*op)).map(|(at, _)| at).collect::<Vec<_>>()
        };
        let mut conditions = Vec::new();
        let mut note = |applies: bool, code, places: Vec<u32>, message: &str| {
            conditions.extend(applies.then(|| Condition { places, ..Condition::new(code, message) }));
        };
        let widens = self.declarations.clears.is_none();
        let computed = sites(&|op| matches!(op, Op::Jump { target: Target::Indirect(..), .. }));
        let writable = !world.is_process() || survey.image.segments.iter().any(|it| it.executable && it.writable);
        note(
            writable,
            "code-unchanged",
            vec![],
            match Watch::of(survey, self.declarations, world) {
                Watch::Nothing => {
                    "the program does not change its own code, whose translation would go on running as it was"
                }
                Watch::Stores(_) => {
                    "the program does not change its own code; if a store does, it stops at `aliasproof.stop.code_changed`"
                }
                Watch::Syncs(_) => {
                    "the program does not change its own code; if it then prepares to run that, it stops at `aliasproof.stop.code_changed`"
                }
            },
        );
        let protects = self.possible_calls_of(LinuxCall::Mprotect);
        note(
            world.is_process() && !protects.is_empty(),
            "code-rights-kept",
            protects,
            "these system calls do not let the program's own code run after a change of its rights; one that does stops at `aliasproof.stop.rights_of_code_changed`",
        );
        let may_leave = !computed.is_empty()
            && (!world.is_process()
                || self.has_executable_stack
                || self.may_call(LinuxCall::Mmap)
                || self.may_call(LinuxCall::Mprotect));
        note(
            may_leave,
            "own-code-only",
            vec![],
            "no computed jump goes to code that is not in the file, such as code made at run time, a ROM's or a null pointer's; one stops at `aliasproof.stop.jump_outside_the_code`",
        );
        let unsupported: Vec<u32> = self
            .unsupported(false)
            .into_iter()
            .map(|(address, _)| address)
            .chain(survey.gaps.iter().copied())
            .collect();
        note(
            !unsupported.is_empty(),
            "never-run",
            unsupported,
            "what stands among the code and has no translation is data, or never runs; it stops at `aliasproof.stop.undecoded_instruction` or `unsupported_instruction`",
        );

        let shares = !world.is_process() || self.may_call(LinuxCall::Mmap);
        let is_shared = |op| match op {
            Op::Store { data, .. } => widens && !matches!(data, Data::Word(_)),
            _ => matches!(op, Op::StoreConditional { .. } | Op::Atomic { .. }),
        };
        note(
            shares && !sites(&is_shared).is_empty(),
            "one-processor",
            vec![],
            "no other processor, process or device writes a word of memory while the program changes a part of it, or changes it atomically",
        );
        note(
            !world.is_process(),
            "entries-declared",
            vec![],
            "one processor runs it, and enters it only at its start, at a declared entry, or through a trap vector",
        );
        let is_narrow = |op| matches!(op, Op::Load { data, .. } | Op::Store { data, .. } if data.width() < 4);
        note(
            widens && !world.is_process() && !sites(&is_narrow).is_empty(),
            "devices-declared",
            vec![],
            "each device that it reaches in bytes or halfwords is declared; all other memory is reached in whole words",
        );
        let clones = self.possible_calls_of(LinuxCall::Clone);
        note(
            world.is_process() && !clones.is_empty(),
            "one-thread",
            clones,
            "these system calls start no thread, and install no handler but by rt_sigaction; one that does stops at a named trap",
        );
        let indirect: Vec<u32> = self.indirect_calls().collect();
        note(
            world.is_process() && !indirect.is_empty(),
            "direct-calls",
            indirect,
            "`syscall` is not used for brk, clone, mprotect or a signal's action; that stops at `aliasproof.stop.unsupported_system_call`",
        );
        let doubles = sites(&|op| matches!(op, Op::Load { data: Data::Double { .. }, .. }));
        note(
            widens && matches!(isa, Isa::RiscV(_)) && !doubles.is_empty(),
            "no-nan-payload",
            doubles,
            "no double that it loads is a NaN with a payload in its upper word; one stops at `aliasproof.stop.nan_with_payload`",
        );
        let loses_flag = isa == Isa::OpenRisc && !computed.is_empty() && liveness.at_computed_jumps != FLAGS;
        note(
            loses_flag,
            "flags-at-jumps",
            vec![],
            "no computed jump takes the condition flag or the carry to code that reads it",
        );
        let installs = self.calls_of(LinuxCall::RtSigaction).next().is_some();
        note(
            installs || matches!(world, World::Machine { .. }),
            "handlers-see-little",
            vec![],
            "no handler depends on the exact address, kind or delay slot of a faulting access, on a misaligned access trapping, on a double or a misaligned word being stored at one stroke, or on a double's store leaving the floating-point state clean",
        );
        note(
            installs || !world.is_process(),
            "has-time",
            vec![],
            "it has the time: its code runs several times the instructions, and each trap or signal costs some hundreds more",
        );
        let is_riscv = matches!(isa, Isa::RiscV(_)) && matches!(world, World::Machine { .. });
        let vectors = sites(&|op| writes(op, &|access| isa.role(access) == Role::TrapVector));
        note(
            is_riscv && !vectors.is_empty(),
            "usual-vector-modes",
            vectors,
            "its trap vector is direct or vectored; any other mode stops at `aliasproof.stop.unsupported_instruction`",
        );
        let protects = self.protections();
        note(
            !world.is_process() && !protects.is_empty(),
            "memory-not-remapped",
            protects,
            "its memory protection or paging moves no address, and lets every mode that runs its code run and read the new code, and write the new code's data",
        );
        let returns = sites(&|op| op == Op::ExceptionReturn);
        note(
            world == World::Machine { loads_code: true } && !returns.is_empty(),
            "outside-code",
            returns,
            "user code that it loads is safe from aliasing by itself, leaves the seal's memory alone, and comes back only by a trap",
        );
        conditions
    }
}
