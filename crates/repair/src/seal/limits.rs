//! What the seal cannot do for a program, where the file shows it. The rest is in `conditions`.

use super::evidence::{Evidence, Use};
use super::linux::{SHARES_MEMORY, SUSPENDS_PARENT, concerns_signals};
use super::plan::{World, syncs_code};
use super::survey::Survey;
use super::translate::is_supported;
use crate::Obstacle;
use aliasproof_isa::{Isa, LinuxCall, Op, Other};
use aliasproof_load::{Declarations, Image};
use std::collections::BTreeMap;

/// The flags of `clone` that every thread has, and those that none has.
const THREAD_FLAGS: u32 = 0x1_0f00;
const NO_THREAD_FLAGS: u32 = 0xfe00_f0ff;
/// Addresses this close to 0 are null pointers and error codes.
const NEAR_NULL: u32 = 1 << 16;
/// Where no memory is declared, addresses that share their higher bits with a segment are taken to be RAM or ROM.
const MEMORY_BITS: u32 = 24;
const DEVICE_SIZE: u32 = 1 << 12;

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
    pub fn unsupported(&self, reached: bool) -> Vec<(u32, String)> {
        let (survey, isa, image) = (self.survey, self.survey.isa, self.survey.image);
        let reason = |address: u32, op: Op| match op {
            Op::Other(Other::Control(access)) if !is_supported(isa, access) && !self.world.is_process() => {
                Some("it writes a control register that changes what addresses mean, or where traps go".to_owned())
            }
            Op::ExceptionReturn
                if isa.return_registers(image.bytes_from(address)) != isa.usual_return_registers()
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

    pub fn calls_of(&self, wanted: LinuxCall) -> impl Iterator<Item = u32> {
        let linux = self.survey.isa.linux();
        self.evidence
            .of(Use::CallNumber)
            .filter(move |(_, number)| linux.call(*number) == Some(wanted))
            .map(|(site, _)| site)
    }

    pub fn may_call(&self, call: LinuxCall) -> bool {
        !self.evidence.open_calls.is_empty() || self.calls_of(call).next().is_some()
    }

    /// The uses of MIPS's call that makes the call in its first argument.
    pub fn indirect_calls(&self) -> impl Iterator<Item = u32> {
        let indirect = aliasproof_seal::handlers(self.survey.isa).indirect;
        self.evidence.of(Use::CallNumber).filter(move |(_, number)| Some(*number) == indirect).map(|(site, _)| site)
    }

    fn process_obstacles(&self) -> Vec<(u32, String)> {
        let (survey, isa) = (self.survey, self.survey.isa);
        let is_thread = |flags: u32| flags & (SHARES_MEMORY | SUSPENDS_PARENT) == SHARES_MEMORY;
        let are_thread_flags = |flags: &u32| flags & THREAD_FLAGS == THREAD_FLAGS && flags & NO_THREAD_FLAGS == 0;
        let mut numbers = self.evidence.constants.iter().filter(|number| survey.image.segment(**number).is_none());
        let has_thread_flags = numbers.any(are_thread_flags);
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
}
