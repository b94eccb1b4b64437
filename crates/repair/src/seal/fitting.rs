//! The search for a seal that fits the memory. Its place depends on its size, and its code on its place.

use super::Wishes;
use super::flags::Liveness;
use super::limits::obstacle;
use super::plan::{Effort, Plan, World};
use super::product::{Product, produce};
use super::survey::Survey;
use super::writer::Geometry;
use crate::Obstacle;
use crate::place::{Lack, Needs, NoRoom, Places, Platform, Space};
use aliasproof_load::Declarations;

/// The sizes of a window, as exponents. Only a program whose code is larger than the usual window gets a larger one.
const SMALLEST_WINDOW: u32 = 8;
const USUAL_WINDOW: u32 = 18;
/// How often the code is written for one plan, until it suits the place that its size leads to.
const MOST_PLACINGS: usize = 6;

/// A program to seal, and the memory around it.
pub(super) struct Job<'a> {
    pub survey: &'a Survey<'a>,
    pub liveness: Liveness,
    pub declarations: &'a Declarations,
    pub space: Space<'a>,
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

    /// The fastest seal that fits, or the smallest if that is wished.
    pub fn best(&self, world: World, wishes: Wishes) -> Result<(Plan, Places, Product), Obstacle> {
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
            // No outside code can be entered below the assumed end, so that must not lie far past the real one.
            let limit = (geometry.code + product.bytes.len() as u32).max(product.code_end.saturating_add(1 << 14));
            let is_apt = (product.code_end..=limit).contains(&product.assumed_end);
            if plan.world == (World::Machine { loads_code: true }) && !is_apt {
                // The code that returns to outside code grows a little with the blocks that it must tell apart.
                code_end = product.code_end.saturating_add(1 << 12).next_multiple_of(1 << 12);
            }
            made = Some((geometry, product));
        }
        let reason = "the size and the place of the new code do not settle; give --code-address".to_owned();
        Err(Failure::NoRoom(NoRoom { lack: Lack::Code, reason }))
    }
}
