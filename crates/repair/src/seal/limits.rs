//! What the seal cannot do for a program: obstacles where the file shows it, and conditions where it cannot.

use super::evidence::{Evidence, Use};
use super::flags::Liveness;
use super::linux::{SHARES_MEMORY, SUSPENDS_PARENT, concerns_signals};
use super::plan::{World, return_registers, syncs_code};
use super::survey::Survey;
use super::translate::is_supported;
use crate::{Condition, Obstacle};
use aliasproof_isa::{Control, Data, Isa, LinuxCall, Op, Other, Reg, Role, StatusChange, Target};
use aliasproof_load::{Declarations, Image};
use std::collections::BTreeMap;

/// The flags of `clone` that every thread has.
const THREAD_FLAGS: u32 = 0x1_0900;
/// Addresses this close to 0 are null pointers and error codes.
const NEAR_NULL: u32 = 1 << 16;
/// Where no memory is declared, addresses that share their higher bits with a segment are taken to be RAM or ROM.
const MEMORY_BITS: u32 = 24;
const DEVICE_SIZE: u32 = 1 << 12;
/// The control registers of RISC-V's memory protection, of OpenRISC's two MMUs, and of an entry of MIPS's TLB.
const PROTECTION: std::ops::Range<u32> = 0x3a0..0x3f0;
const MEMORY_UNITS: std::ops::Range<u32> = 0x800..0x1800;
const PAGE_ENTRY: u32 = 8 * 2;

pub(super) struct Limits<'a> {
    pub survey: &'a Survey<'a>,
    pub declarations: &'a Declarations,
    pub evidence: &'a Evidence,
    pub world: World,
    pub has_executable_stack: bool,
}

pub(super) fn obstacle(image: &Image, address: u32, reason: impl Into<String>) -> Obstacle {
    let starts = &image.function_starts[..image.function_starts.partition_point(|start| *start <= address)];
    let start = starts.last().copied().or(image.entry).unwrap_or(address);
    let function = image.name(start).map_or_else(|| format!("sub_{start:x}"), str::to_owned);
    Obstacle { address, function, reason: reason.into() }
}

fn jumps_outside(target: u32) -> String {
    format!("it jumps to {target:#x}, which is not in the file's code and cannot be sealed")
}

impl Limits<'_> {
    pub fn obstacles(&self) -> Vec<Obstacle> {
        let mut found = self.unsupported(true);
        match self.world {
            World::Process { .. } => found.extend(self.process_obstacles()),
            _ => found.extend(self.undeclared_devices()),
        }
        let image = self.survey.image;
        let is_code = |address: u32| image.is_code(address) && self.survey.is_reached(address & !3);
        let may_write = |address: u32| !self.world.is_process() || image.segment(address).is_some_and(|it| it.writable);
        let patches = self.evidence.of(Use::Stored).filter(|(_, address)| is_code(*address) && may_write(*address));
        found.extend(patches.map(|(site, address)| {
            (site, format!("it stores into the code at {address:#x}, which would go on running as it was"))
        }));
        let is_outside = |target: u32| {
            let is_declared = self.declarations.memories.iter().any(|ram| ram.writable && ram.range.contains(&target));
            (target as i32).unsigned_abs() >= NEAR_NULL && image.segment(target).is_none() && !is_declared
        };
        let leaving =
            self.evidence.of(Use::Target).filter(|(site, to)| self.survey.is_reached(*site) && is_outside(*to));
        found.extend(leaving.map(|(site, target)| (site, jumps_outside(target))));
        let mut obstacles: Vec<_> =
            found.into_iter().map(|(address, reason)| obstacle(image, address, reason)).collect();
        obstacles.sort();
        obstacles.dedup_by_key(|obstacle| obstacle.address);
        obstacles
    }

    /// The instructions that have no translation, among those that direct jumps do or do not reach.
    fn unsupported(&self, reached: bool) -> Vec<(u32, String)> {
        let (survey, isa, image) = (self.survey, self.survey.isa, self.survey.image);
        let reason = |address: u32, op: Op| match op {
            Op::Other(Other::Control(access)) if !is_supported(isa, access) && !self.world.is_process() => {
                Some("it writes a control register that changes what addresses mean, or where traps go".to_owned())
            }
            Op::ExceptionReturn
                if isa.return_registers(image.bytes_from(address)) != return_registers(isa)
                    && !self.world.is_process() =>
            {
                Some("it returns from a trap in another mode than the most privileged".to_owned())
            }
            Op::Jump { .. }
                if survey.place(address).on_main_line
                    && survey.extent(address) == Some(8)
                    && survey.slot(address).is_none() =>
            {
                Some("its delay slot holds no instruction that is known".to_owned())
            }
            _ => {
                let (target, _) = survey.direct_target(address).filter(|_| !self.world.is_process())?;
                let is_outside = (target as i32).unsigned_abs() >= NEAR_NULL
                    && image.segment(target).is_none_or(|it| !it.executable);
                is_outside.then(|| jumps_outside(target))
            }
        };
        let operations = survey.operations().filter(|(address, _)| survey.is_reached(*address) == reached);
        let mut found: Vec<_> = operations.filter_map(|(address, op)| Some((address, reason(address, op)?))).collect();
        let undecoded = survey
            .spans
            .addresses()
            .filter(|address| reached && survey.place(*address).reached && survey.extent(*address).is_none());
        found.extend(undecoded.map(|address| {
            let kind = image
                .unsupported(address)
                .map_or("is not known".to_owned(), |name| format!("belongs to {name}, which is not supported"));
            (address, format!("the instruction `{}` {kind}", image.text(address)))
        }));
        found
    }

    fn calls_of(&self, wanted: LinuxCall) -> impl Iterator<Item = u32> {
        let linux = self.survey.isa.linux();
        self.evidence
            .of(Use::CallNumber)
            .filter(move |(_, number)| linux.call(*number) == Some(wanted))
            .map(|(site, _)| site)
    }

    /// The uses of MIPS's call that makes the call in its first argument.
    fn indirect_calls(&self) -> impl Iterator<Item = u32> {
        let indirect = aliasproof_seal::handlers(self.survey.isa).indirect;
        self.evidence.of(Use::CallNumber).filter(move |(_, number)| Some(*number) == indirect).map(|(site, _)| site)
    }

    fn process_obstacles(&self) -> Vec<(u32, String)> {
        let (survey, isa) = (self.survey, self.survey.isa);
        let is_thread = |flags: u32| flags & (SHARES_MEMORY | SUSPENDS_PARENT) == SHARES_MEMORY;
        let has_thread_flags =
            self.evidence.constants.iter().any(|flags| {
                flags & THREAD_FLAGS == THREAD_FLAGS && flags & 0xfe00_40ff == 0 && flags & 0x600 == 0x600
            });
        let starts_thread = |site: &u32| {
            let mut flags =
                self.evidence.of(Use::CallArgument).filter(|(at, _)| at == site).map(|(_, flags)| flags).peekable();
            if flags.peek().is_some() { flags.any(is_thread) } else { has_thread_flags }
        };
        let threads = self.calls_of(LinuxCall::Clone).filter(starts_thread);
        let mut found: Vec<_> = threads
            .map(|site| (site, "it starts a thread, and a sealed program can have only one".to_owned()))
            .collect();

        let is_old = |number: u32| {
            concerns_signals(isa, number) && isa.linux().call(number).is_none_or(|call| call == LinuxCall::Sigaction)
        };
        let indirect = aliasproof_seal::handlers(isa).indirect;
        let old_calls =
            self.evidence.of(Use::CallNumber).filter(|(_, number)| is_old(*number) && Some(*number) != indirect);
        found.extend(
            old_calls.map(|(site, _)| (site, "it installs a handler by an older call than rt_sigaction".to_owned())),
        );

        let watched = [LinuxCall::Brk, LinuxCall::Clone, LinuxCall::Mprotect];
        let is_watched = |number: u32| {
            concerns_signals(isa, number) || isa.linux().call(number).is_some_and(|call| watched.contains(&call))
        };
        let indirect_sites: Vec<u32> = self.indirect_calls().collect();
        let hidden = self
            .evidence
            .of(Use::CallArgument)
            .filter(|(site, number)| indirect_sites.contains(site) && is_watched(*number));
        found.extend(hidden.map(|(site, number)| {
            (site, format!("it makes system call {number}, which the seal must see, through the indirect one"))
        }));

        let reached = |(address, op): &(u32, Op)| syncs_code(*op) && survey.is_reached(*address);
        let flushes =
            self.calls_of(LinuxCall::Cacheflush).chain(survey.operations().filter(reached).map(|(address, _)| address));
        // Every MIPS program asks for such a stack, for the kernel's emulation of delay slots.
        let asks = self.has_executable_stack && !matches!(isa, Isa::Mips(_));
        let made = "code that is made at run time cannot be sealed";
        found.extend(flushes.map(|site| (site, format!("it prepares to run what it has written, and {made}"))));
        found.extend(
            survey
                .image
                .entry
                .filter(|_| asks)
                .map(|entry| (entry, format!("it asks for a stack that can run, and {made}"))),
        );
        found
    }

    /// The narrow accesses to memory of which nothing is known, one for each device.
    fn undeclared_devices(&self) -> Vec<(u32, String)> {
        let (image, declarations) = (self.survey.image, self.declarations);
        let is_known = |address: u32| {
            let is_beside =
                |start: u32| declarations.memories.is_empty() && start >> MEMORY_BITS == address >> MEMORY_BITS;
            (address as i32).unsigned_abs() < NEAR_NULL
                || image.segment(address).is_some()
                || image.segments.iter().any(|segment| is_beside(segment.start) || is_beside(segment.load_address))
                || declarations.memories.iter().any(|memory| memory.range.contains(&address))
                || declarations.regions.iter().any(|region| region.range.contains(&address))
        };
        let unknown =
            self.evidence.of(Use::Narrow).filter(|(_, address)| declarations.clears.is_none() && !is_known(*address));
        let mut devices = BTreeMap::new();
        unknown.for_each(|(site, address)| {
            _ = devices.entry(address / DEVICE_SIZE * DEVICE_SIZE).or_insert((site, address))
        });
        let advice = |(start, (site, address)): (u32, (u32, u32))| {
            let problem = format!("it would reach {address:#x} in whole words, and nothing says what is there");
            let lines = format!("[[device]]\nname = \"device_{start:x}\"\nstart = {start:#x}\nsize = {DEVICE_SIZE:#x}");
            (
                site,
                format!(
                    "{problem}. If it is RAM, declare it as a [[memory]]. If it is a device, add to the configuration:\n{lines}"
                ),
            )
        };
        devices.into_iter().map(advice).collect()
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
            "the program does not change its own code, whose translation would go on running as it was",
        );
        let protects: Vec<u32> =
            self.calls_of(LinuxCall::Mprotect).chain(self.evidence.open_calls.iter().copied()).collect();
        note(
            world.is_process() && !protects.is_empty(),
            "code-rights-kept",
            protects,
            "these system calls do not let the program's own code run after a change of its rights; one that does stops at `aliasproof.stop.rights_of_code_changed`",
        );
        let may_leave = !computed.is_empty()
            && (!world.is_process()
                || self.has_executable_stack
                || !self.evidence.open_calls.is_empty()
                || self.calls_of(LinuxCall::Mmap).chain(self.calls_of(LinuxCall::Mprotect)).next().is_some());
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

        let shares = !world.is_process()
            || !self.evidence.open_calls.is_empty()
            || self.calls_of(LinuxCall::Mmap).next().is_some();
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
        let clones: Vec<u32> =
            self.calls_of(LinuxCall::Clone).chain(self.evidence.open_calls.iter().copied()).collect();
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
        let loses_flag =
            isa == Isa::OpenRisc && !computed.is_empty() && !liveness.at_computed_jumps.contains(Reg::FLAG);
        note(
            loses_flag,
            "flags-at-jumps",
            vec![],
            "no computed jump takes the condition flag or the carry into the middle of a block that reads it",
        );
        let installs = self.calls_of(LinuxCall::RtSigaction).next().is_some();
        note(
            installs || matches!(world, World::Machine { .. }),
            "handlers-see-little",
            vec![],
            "no handler depends on the exact address, kind or delay slot of a faulting access, on a misaligned access trapping, on a double or a misaligned word being stored at one stroke, or on a double's store leaving the floating-point state clean",
        );
        let is_riscv = matches!(isa, Isa::RiscV(_)) && matches!(world, World::Machine { .. });
        let writes = |op, wanted: &dyn Fn(Control) -> bool| matches!(op, Op::Other(Other::Control(access)) if access.change != StatusChange::Keep && wanted(access));
        let vectors = sites(&|op| writes(op, &|access| isa.role(access) == Role::TrapVector));
        note(
            is_riscv && !vectors.is_empty(),
            "usual-vector-modes",
            vectors,
            "its trap vector is direct or vectored; any other mode stops at `aliasproof.stop.unsupported_instruction`",
        );
        let protects = sites(&|op| match isa {
            Isa::RiscV(_) => writes(op, &|access| PROTECTION.contains(&access.number)),
            Isa::OpenRisc => writes(op, &|access| access.index != Reg::ZERO || MEMORY_UNITS.contains(&access.number)),
            _ => writes(op, &|access| access.number == PAGE_ENTRY),
        });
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
