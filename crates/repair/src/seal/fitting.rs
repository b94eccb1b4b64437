//! The search for a seal that fits the memory. Its place depends on its size, and its code on its place.

use super::Wishes;
use super::evidence::Evidence;
use super::flags::Liveness;
use super::interpret::Coverage;
use super::limits::obstacle;
use super::plan::{ADDING_WINDOW, Effort, Plan, World};
use super::product::{Product, produce};
use super::survey::Survey;
use super::writer::Geometry;
use crate::Obstacle;
use crate::place::{Lack, Needs, NoRoom, Places, Platform, Space};
use aliasproof_load::Declarations;
use std::ops::RangeInclusive;
use std::rc::Rc;

/// The sizes of a window, as exponents. Only a program whose code is larger than the usual window gets a larger one.
const SMALLEST_WINDOW: u32 = 8;
const USUAL_WINDOW: u32 = 18;
const SMALL_WINDOWS: RangeInclusive<u32> = SMALLEST_WINDOW..=11;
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
pub(super) enum Failure {
    NoRoom(NoRoom),
    Obstacle(Obstacle),
}

/// A seal that has its place.
pub(super) type Made = (Plan, Places, Product);

fn compact(window_bits: u32) -> Effort {
    Effort { fast: false, window_bits, adds: false, versions: false }
}

impl Job<'_> {
    /// The efforts to try, fastest first. A window is no larger than the program's memory makes useful.
    fn efforts(&self) -> Vec<Effort> {
        let segments = &self.survey.image.segments;
        let size: u64 = segments.iter().map(|segment| u64::from(segment.size)).sum();
        let useful = match self.space.platform {
            // The heap and the stack are not in the file.
            Platform::Process => size.next_power_of_two().ilog2().max(16),
            Platform::BareMetal => size.next_power_of_two().ilog2().max(10),
        };
        let most = (4 * self.survey.main_line.len().max(1)).ilog2().max(USUAL_WINDOW);
        let sizes = |largest: u32| (SMALLEST_WINDOW..=largest.min(most)).rev();
        let fast = |window_bits| Effort { fast: true, ..compact(window_bits) };
        let may_add =
            self.survey.isa.has_delay_slots() && self.declarations.clears.is_none() && useful >= ADDING_WINDOW;
        let adding = may_add.then_some(Effort { adds: true, ..fast(ADDING_WINDOW) });
        let plain = adding.into_iter().chain(sizes(useful).filter(|bits| *bits >= 10).map(fast));
        let versioned = plain.clone().take(1 + usize::from(may_add)).map(|effort| Effort { versions: true, ..effort });
        versioned.chain(plain).chain(SMALL_WINDOWS.rev().map(compact)).collect()
    }

    /// The fastest seal that fits, or a small one if that is wished or nothing else fits.
    pub fn best(&self, world: World, evidence: &Evidence, wishes: Wishes) -> Result<Made, Obstacle> {
        let small = || match wishes.budget {
            Some(budget) => self.within(world, evidence, budget),
            None => self.smallest(world, None),
        };
        let efforts = self.efforts();
        #[cfg(test)]
        let efforts = efforts[wishes.passed_over..].to_vec();
        let fastest = (!wishes.small).then(|| self.first_that_fits(world, efforts, None));
        let made = match fastest {
            Some(Err(Failure::NoRoom(NoRoom { lack, .. }))) if !matches!(lack, Lack::RamCode(_)) => small(),
            Some(made) => made,
            None => small(),
        };
        let image = self.survey.image;
        made.map_err(|failure| match failure {
            Failure::Obstacle(obstacle) => obstacle,
            Failure::NoRoom(NoRoom { lack: Lack::RamCode(address), reason }) => obstacle(image, address, reason),
            Failure::NoRoom(NoRoom { reason, .. }) => obstacle(image, image.entry.unwrap_or(0), reason),
        })
    }

    /// A compact seal with the smallest window that fits.
    pub fn smallest(&self, world: World, coverage: Option<Rc<Coverage>>) -> Result<Made, Failure> {
        self.first_that_fits(world, SMALL_WINDOWS.map(compact).collect(), coverage)
    }

    /// About how many bytes that takes, whether or not they fit.
    pub fn measure(&self, world: World, coverage: Option<Rc<Coverage>>) -> Result<u32, Failure> {
        let plan = |effort| Plan::new(self.survey, self.declarations, world, effort, coverage.clone());
        let mut plan = SMALL_WINDOWS.map(compact).find_map(plan).ok_or_else(|| self.too_few_registers())?;
        let places = self.space.place(self.needs(&plan)).map_err(Failure::NoRoom)?;
        Ok(self.produce(&mut plan, &places, self.geometry(&places, 0))?.bytes.len() as u32)
    }

    /// If none fits, it says why the one with the smallest window does not.
    fn first_that_fits(
        &self,
        world: World,
        efforts: Vec<Effort>,
        coverage: Option<Rc<Coverage>>,
    ) -> Result<Made, Failure> {
        let mut failures = Vec::new();
        for effort in efforts {
            let Some(mut plan) = Plan::new(self.survey, self.declarations, world, effort, coverage.clone()) else {
                continue;
            };
            match self.place_and_produce(&mut plan) {
                Ok((places, product)) => return Ok((plan, places, product)),
                Err(Failure::NoRoom(lack)) if !matches!(lack.lack, Lack::RamCode(_)) => {
                    failures.push((effort.window_bits, lack))
                }
                Err(failure) => return Err(failure),
            }
        }
        let smallest = failures.into_iter().min_by_key(|(window_bits, _)| *window_bits);
        Err(smallest.map_or_else(|| self.too_few_registers(), |(_, lack)| Failure::NoRoom(lack)))
    }

    fn too_few_registers(&self) -> Failure {
        let image = self.survey.image;
        Failure::Obstacle(obstacle(image, image.entry.unwrap_or(0), "the processor has too few registers for a seal"))
    }

    fn needs(&self, plan: &Plan) -> Needs {
        let (isa, window_bits, private_bytes) = (self.survey.isa, plan.effort.window_bits, plan.private.bytes());
        // MIPS and OpenRISC have vectors near the start of a page, where no new code may lie.
        let code_alignment = if isa.has_delay_slots() && !plan.world.is_process() { 1 << 12 } else { 16 };
        let window_bits = if plan.clears.is_some() { private_bytes.next_power_of_two().ilog2() } else { window_bits };
        let adjacent = plan.effort.fast && plan.clears.is_none();
        Needs {
            code_bytes: 4,
            code_alignment,
            private_bytes,
            window_bits,
            adjacent,
            lead: if plan.effort.adds { plan.lead } else { 0 },
        }
    }

    fn geometry(&self, places: &Places, code_end: u32) -> Geometry {
        let private = self.survey.isa.split(places.window.end.wrapping_sub(4)).0;
        Geometry { code: places.code_address, barred: places.window.start, private, code_end }
    }

    fn produce(&self, plan: &mut Plan, places: &Places, geometry: Geometry) -> Result<Product, Failure> {
        plan.private.end_at(places.window.end.wrapping_sub(geometry.private) as i32);
        produce(self.survey, &self.liveness, self.declarations, plan, geometry).map_err(Failure::Obstacle)
    }

    fn place_and_produce(&self, plan: &mut Plan) -> Result<(Places, Product), Failure> {
        let mut needs = self.needs(plan);
        let (mut made, mut code_end): (Option<(Geometry, Product)>, u32) = (None, 0);
        for _ in 0..MOST_PLACINGS {
            let places = self.space.place(needs).map_err(Failure::NoRoom)?;
            let geometry = self.geometry(&places, code_end);
            if let Some((_, product)) = made.take().filter(|(before, _)| *before == geometry) {
                return Ok((places, product));
            }
            let product = self.produce(plan, &places, geometry)?;
            if product.is_too_wide {
                let reason = "the versions of a function lie too far apart".to_owned();
                return Err(Failure::NoRoom(NoRoom { lack: Lack::Code, reason }));
            }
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
