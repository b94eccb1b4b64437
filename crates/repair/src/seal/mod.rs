//! The seal: a repair that guesses nothing. `docs/seal.md` describes the result.
//!
//! It decodes every address of the old code (`spans`, `survey`), makes its choices (`plan`), and writes a translation
//! for each address (`translate`) with the routines that those call (`runtime`, `linux`). The program goes on seeing
//! only its old addresses, registers and frames. `product` adds the claims that the validator checks.

mod assembler;
mod bases;
mod entries;
mod evidence;
mod flags;
mod habits;
mod limits;
mod linux;
mod memory;
mod plan;
mod product;
mod registers;
mod runtime;
mod spans;
mod stand;
mod survey;
#[cfg(test)]
mod tests;
mod translate;
mod writer;

use crate::elf::{Addition, Original};
use crate::place::{Lack, Needs, NoRoom, Places, Platform, Space};
use crate::{Change, Condition, Obstacle};
use aliasproof_isa::{Isa, Op};
use aliasproof_load::{Declarations, Image};
use evidence::{Evidence, Use};
use flags::Liveness;
use limits::{Limits, obstacle};
use plan::{Effort, Plan, World};
use product::{Product, produce};
use spans::Spans;
use survey::Survey;
use writer::Geometry;

/// The sizes of a window, as exponents. Only a program whose code is larger than the usual window gets a larger one.
const SMALLEST_WINDOW: u32 = 8;
const USUAL_WINDOW: u32 = 18;
/// How often the code is written for one plan, until it suits the place that its size leads to.
const MOST_PLACINGS: usize = 6;

/// What the user asks of a seal.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Wishes {
    pub code_address: Option<u32>,
    /// Whether bytes count for more than speed.
    pub small: bool,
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
    let obstacles = limits.obstacles();
    if !obstacles.is_empty() {
        return Err(obstacles);
    }
    let job = Job { survey: &survey, liveness: Liveness::of(&survey), declarations, space };
    let (plan, places, product) = job.best(world, wishes).map_err(|obstacle| vec![obstacle])?;

    let addition = Addition {
        platform: job.space.platform,
        code: &product.bytes,
        code_address: places.code_address,
        load_address: places.load_address,
        zeros: places.zeros,
        entry: product.entry,
        patches: &product.patches,
        old_code_runs: !world.is_process(),
        splits_doubles: plan.clears.is_none(),
        symbols: &product.symbols,
        origins: &product.origins,
        shifts: &product.shifts,
    };
    let bytes = original.with(&addition).map_err(|error| refuse(entry, error.to_string()))?;
    let mut conditions = [limits.conditions(&job.liveness), places.conditions].concat();
    if !product.patches.is_empty() {
        let message =
            "it does not read these instructions as data, as a checksum would: jumps to the new code replace them";
        let places = product.patches.iter().map(|patch| patch.address).collect();
        conditions.push(Condition { places, ..Condition::new("entries-replaced", message) });
    }
    Ok(Sealed {
        #[cfg(test)]
        view: tests::View::of(places.code_address, &product),
        bytes,
        conditions,
        figures: figures(&plan, places.code_address, product),
    })
}

fn world(survey: &Survey, evidence: &Evidence, platform: Platform) -> World {
    let has = |wanted: fn(Op) -> bool| survey.operations().any(|(_, op)| wanted(op));
    match platform {
        Platform::Process => {
            let installs = evidence.of(Use::CallNumber).any(|(_, number)| linux::concerns_signals(survey.isa, number));
            World::Process { signals: installs || !evidence.open_calls.is_empty() }
        }
        Platform::BareMetal if has(survey::is_privileged) => {
            World::Machine { loads_code: matches!(survey.isa, Isa::RiscV(_)) && has(plan::syncs_code) }
        }
        Platform::BareMetal => World::Unprivileged,
    }
}

fn figures(plan: &Plan, code_address: u32, product: Product) -> Figures {
    let counts = product.counts;
    let changes = [
        (counts.addresses, "addresses translated"),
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

struct Job<'a> {
    survey: &'a Survey<'a>,
    liveness: Liveness,
    declarations: &'a Declarations,
    space: Space<'a>,
}

/// Why a plan gave no seal.
enum Failure {
    NoRoom(NoRoom),
    Obstacle(Obstacle),
}

impl Job<'_> {
    /// The efforts to try, fastest first. A window is no larger than the program's memory makes useful.
    fn efforts(&self, wishes: Wishes) -> Vec<Effort> {
        let segments = &self.survey.image.segments;
        let size: u64 = segments.iter().map(|segment| u64::from(segment.size)).sum();
        let useful = match self.space.platform {
            // The heap and the stack are not in the file.
            Platform::Process => size.next_power_of_two().ilog2().max(16),
            Platform::BareMetal => size.next_power_of_two().ilog2().max(10),
        };
        let most = (4 * self.survey.main_line.len().max(1)).ilog2().max(USUAL_WINDOW);
        let sizes = |largest: u32| (SMALLEST_WINDOW..=largest.min(most)).rev();
        let fast = sizes(useful)
            .filter(|bits| !wishes.small && *bits >= 10)
            .map(|window_bits| Effort { fast: true, window_bits });
        let compact = |window_bits| Effort { fast: false, window_bits };
        let small: Vec<Effort> =
            if wishes.small { (8..=11).map(compact).collect() } else { sizes(11).map(compact).collect() };
        fast.chain(small).collect()
    }

    fn best(&self, world: World, wishes: Wishes) -> Result<(Plan, Places, Product), Obstacle> {
        let (image, mut last) = (self.survey.image, None);
        let entry = image.entry.unwrap_or(0);
        for effort in self.efforts(wishes) {
            let Some(mut plan) = Plan::new(self.survey, self.declarations, world, effort) else { continue };
            match self.place_and_produce(&mut plan) {
                Ok((places, product)) => return Ok((plan, places, product)),
                Err(Failure::Obstacle(obstacle)) => return Err(obstacle),
                Err(Failure::NoRoom(NoRoom { lack: Lack::RamCode(address), reason })) => {
                    return Err(obstacle(image, address, reason));
                }
                Err(Failure::NoRoom(NoRoom { reason, .. })) if wishes.small => _ = last.get_or_insert(reason),
                Err(Failure::NoRoom(NoRoom { reason, .. })) => last = Some(reason),
            }
        }
        Err(obstacle(image, entry, last.unwrap_or("the processor has too few registers for a seal".to_owned())))
    }

    fn place_and_produce(&self, plan: &mut Plan) -> Result<(Places, Product), Failure> {
        let (isa, window_bits, private_bytes) = (self.survey.isa, plan.effort.window_bits, plan.private.bytes());
        let is_process = plan.world.is_process();
        // MIPS and OpenRISC have vectors near the start of a page, where no new code may lie.
        let code_alignment = if isa.has_delay_slots() && !is_process { 1 << 12 } else { 16 };
        let window_bits = if plan.clears.is_some() { private_bytes.next_power_of_two().ilog2() } else { window_bits };
        let adjacent = plan.effort.fast && plan.clears.is_none();
        let mut needs = Needs { code_bytes: 4, code_alignment, private_bytes, window_bits, adjacent };
        let (mut made, mut code_end): (Option<(Geometry, Product)>, u32) = (None, 0);
        for _ in 0..MOST_PLACINGS {
            let places = self.space.place(needs).map_err(Failure::NoRoom)?;
            let private = isa.split(places.window.end.wrapping_sub(4)).0;
            let geometry = Geometry { code: places.code_address, barred: places.window.start, private, code_end };
            if let Some((_, product)) = made.take().filter(|(before, _)| *before == geometry) {
                return Ok((places, product));
            }
            plan.private.end_at(places.window.end.wrapping_sub(private) as i32);
            let product =
                produce(self.survey, &self.liveness, self.declarations, plan, geometry).map_err(Failure::Obstacle)?;
            needs.code_bytes = needs.code_bytes.max(product.bytes.len() as u32);
            if plan.world == (World::Machine { loads_code: true }) && code_end < product.code_end {
                // The code that returns to outside code grows a little with the blocks that it must tell apart.
                code_end = product.code_end.saturating_add(1 << 12).next_multiple_of(1 << 12);
            }
            made = Some((geometry, product));
        }
        let reason = "the size and the place of the new code do not settle; give --code-address".to_owned();
        Err(Failure::NoRoom(NoRoom { lack: Lack::Code, reason }))
    }
}
