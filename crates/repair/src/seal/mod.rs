//! The seal: a repair that guesses nothing. `docs/seal.md` describes the result.
//!
//! It decodes every address of the old code (`spans`, `survey`), makes its choices (`plan`), and writes a translation
//! for each address (`translate`) with the routines that those call (`runtime`, `linux`). The program goes on seeing
//! only its old addresses, registers and frames. `product` adds the claims that the validator checks.

mod assembler;
mod bases;
mod budget;
mod calls;
mod conditions;
mod constants;
mod entries;
mod evidence;
mod fitting;
mod flags;
mod flow;
mod graph;
mod habits;
mod interpret;
mod limits;
mod linux;
mod memory;
mod origins;
mod outlook;
mod plan;
mod product;
mod registers;
mod runtime;
mod spans;
mod stand;
mod sums;
mod survey;
#[cfg(test)]
mod tests;
mod translate;
mod watch;
mod writer;

pub(crate) use budget::budget;

use crate::elf::{Addition, Original};
use crate::place::{Platform, Space, is_privileged};
use crate::{Change, Condition, Obstacle};
use aliasproof_isa::{Isa, LinuxCall, Op};
use aliasproof_load::{Declarations, Image};
use evidence::{Evidence, Use};
use fitting::Job;
use flags::Liveness;
use limits::{Limits, obstacle};
use plan::{Plan, World};
use product::Product;
use spans::Spans;
use survey::Survey;

/// What the user asks of a seal.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Wishes {
    pub code_address: Option<u32>,
    /// Whether bytes count for more than speed.
    pub small: bool,
    /// The bytes that it may take if it interprets some of the old code. Without them, it translates every address.
    pub budget: Option<u32>,
    /// So many of the fastest efforts are passed over, as if they did not fit.
    #[cfg(test)]
    pub passed_over: usize,
}

/// A sealed file.
pub(crate) struct Sealed {
    pub bytes: Vec<u8>,
    pub conditions: Vec<Condition>,
    pub figures: Figures,
    #[cfg(test)]
    view: tests::View,
}

/// What was added.
pub(crate) struct Figures {
    pub changes: Vec<Change>,
    pub code_address: u32,
    /// The translations and the routines.
    pub code_bytes: u32,
    /// The link table, the map of jumps, the table of stands, and the claims.
    pub table_bytes: u32,
    pub private_bytes: u32,
}

/// Seals a static executable as well as its memory allows.
pub(crate) fn seal(
    original: &Original,
    image: &Image,
    declarations: &Declarations,
    wishes: Wishes,
) -> Result<Sealed, Vec<Obstacle>> {
    let entry = image.entry.unwrap_or(0);
    let refuse = |address: u32, reason: String| vec![obstacle(image, address, reason)];
    let bytes: usize =
        image.segments.iter().filter(|segment| segment.executable).map(|segment| segment.bytes.len()).sum();
    let most = runtime::MOST_ADDRESSES / 2 * image.isa.alignment() as usize;
    if bytes > most {
        return Err(refuse(
            entry,
            format!("its executable segments have {bytes} bytes, and a seal takes at most {most}"),
        ));
    }
    if image.last_byte.is_some() && image.segment(u32::MAX - 1).is_some_and(|segment| segment.executable) {
        return Err(refuse(entry, "its code ends at the very top of memory, where a seal cannot follow it".to_owned()));
    }
    let space = Space::survey(original, declarations, wishes.code_address);
    let spans = Spans::of(image, space.platform == Platform::Process && !wishes.small);
    let survey = Survey::new(image, &[&[entry], &declarations.entries[..]].concat(), spans);
    if survey.extent(entry).is_none() {
        return Err(refuse(entry, "there is no instruction at the entry point".to_owned()));
    }
    let evidence = Evidence::gather(&survey);
    let world = world(&survey, &evidence, space.platform);
    if world.is_process() && !declarations.entries.is_empty() {
        let reason = "it is declared an entry, and Linux enters a process only at its start and its handlers";
        return Err(refuse(declarations.entries[0], reason.to_owned()));
    }
    let has_executable_stack = original.has_executable_stack();
    let limits = Limits { survey: &survey, declarations, evidence: &evidence, world, has_executable_stack };
    let (mut obstacles, liveness) = (limits.obstacles(), Liveness::of(&survey));
    let reason = "it reads the carry of a product in the accumulator, which a seal cannot keep";
    obstacles.extend(liveness.accumulator_carries(&survey).into_iter().map(|address| obstacle(image, address, reason)));
    if !obstacles.is_empty() {
        return Err(obstacles);
    }
    let job = Job { survey: &survey, liveness, declarations, space };
    // An interpreter must be able to read the old code.
    let is_readable = original.can_read_code() && (world.is_process() || limits.protections().is_empty());
    let wishes = Wishes { budget: wishes.budget.filter(|_| is_readable), ..wishes };
    let (plan, places, product) = job.best(world, &evidence, wishes).map_err(|obstacle| vec![obstacle])?;

    let addition = Addition {
        platform: job.space.platform,
        code: &product.bytes,
        code_address: places.code_address,
        load_address: places.load_address,
        zeros: places.zeros,
        entry: product.entry,
        patches: &product.patches,
        old_code_runs: !world.is_process(),
        splits_doubles: plan.clears.is_none() || world.has_handlers(),
        symbols: &product.symbols,
        origins: &product.origins,
        shifts: &product.shifts,
    };
    let bytes = original.with(&addition).map_err(|error| refuse(entry, error.to_string()))?;
    let mut conditions = [limits.conditions(&job.liveness), places.conditions].concat();
    if world.is_process() && (limits.may_call(LinuxCall::Mmap) || limits.may_call(LinuxCall::Brk)) {
        let (start, end) = (
            places.window.start.min(places.code_address),
            places.window.end.max(places.code_address + product.bytes.len() as u32),
        );
        let message = format!(
            "neither its heap nor a mapping needs {start:#x} to {end:#x}, which holds the new code and its data"
        );
        conditions.push(Condition::new("memory-unused", message));
    }
    if !product.patches.is_empty() {
        let message =
            "it does not read these instructions as data, as a checksum would: jumps to the new code replace them";
        let places = product.patches.iter().map(|patch| patch.address).collect();
        conditions.push(Condition { places, ..Condition::new("entries-replaced", message) });
    }
    Ok(Sealed {
        #[cfg(test)]
        view: tests::View::of(places.code_address, &plan, &product),
        bytes,
        conditions,
        figures: figures(&survey, &plan, places.code_address, product),
    })
}

fn world(survey: &Survey, evidence: &Evidence, platform: Platform) -> World {
    let has = |wanted: fn(Op) -> bool| survey.operations().any(|(_, op)| wanted(op));
    match platform {
        Platform::Process => {
            let installs = evidence.of(Use::CallNumber).any(|(_, number)| linux::concerns_signals(survey.isa, number));
            World::Process { signals: installs || !evidence.open_calls.is_empty() }
        }
        Platform::BareMetal if has(is_privileged) => {
            World::Machine { loads_code: matches!(survey.isa, Isa::RiscV(_)) && has(plan::syncs_code) }
        }
        Platform::BareMetal => World::Unprivileged,
    }
}

fn figures(survey: &Survey, plan: &Plan, code_address: u32, product: Product) -> Figures {
    let is_interpreted =
        |unit: &&u32| plan.coverage.as_ref().is_some_and(|coverage| !coverage.is_translated(survey, **unit));
    let counts = product.counts;
    let changes = [
        (counts.addresses, "addresses translated"),
        (survey.units.iter().filter(is_interpreted).count(), "instructions left to an interpreter"),
        (counts.fast, "instructions given a fast translation too"),
        (counts.inline, "accesses made canonical in line"),
        (counts.grouped, "accesses through kept addresses"),
        (plan.registers.all.iter().count(), "registers set aside"),
    ];
    Figures {
        changes: changes
            .into_iter()
            .filter(|(count, _)| *count > 0)
            .map(|(count, what)| Change { count, what })
            .collect(),
        code_address,
        code_bytes: product.code_bytes,
        table_bytes: product.bytes.len() as u32 - product.code_bytes,
        private_bytes: plan.private.bytes(),
    }
}
