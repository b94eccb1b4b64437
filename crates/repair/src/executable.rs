//! The repair of an executable: each method in turn, until the bytes that one writes certify.

use crate::elf::{Addition, NewSymbol, Original};
use crate::place::{Needs, NoRoom, Platform, Space, jump_patch};
use crate::plan::Policy;
use crate::program::{Function, Lifted, lift};
use crate::rewrite::{Placed, rewrite};
use crate::{Change, Error, Input, Method, Obstacle};
use aliasproof_infer::analyse;
use aliasproof_load::{Declarations, Format, Image, LoadOptions, SectionKind, load_bytes};
use aliasproof_rules::{Code, Finding, Number, Outcome};
use rustc_hash::FxHashMap;
use std::collections::BTreeSet;

/// How often the last method is tried again, with more frames left as they lie.
const MOST_RETRIES: usize = 3;

/// The best that could be made of an executable.
#[derive(Debug)]
pub struct Fixed {
    /// The new file.
    pub bytes: Vec<u8>,
    /// That file, loaded.
    pub image: Image,
    /// What the rules say of it. They know nothing of how it was made.
    pub outcome: Outcome,
    /// How much was changed.
    pub method: Method,
    /// What was changed.
    pub changes: Vec<Change>,
    /// What could not be rewritten, in address order.
    pub obstacles: Vec<Obstacle>,
    /// The bytes of code in the input.
    pub code_before: u64,
    /// The bytes of code that can run in the output.
    pub code_after: u64,
    /// Where they start, if they are new.
    pub code_address: Option<u32>,
    /// How many of those are the rebuilder's tables.
    pub table_bytes: u64,
    /// Where the new code stands for another instruction of the input, with that one's address or 0.
    origins: Vec<(u32, u32)>,
    /// The input's functions whose new code is refused for a conflict, if nothing was in the way of rewriting them.
    suspects: BTreeSet<u32>,
}

impl Fixed {
    /// Whether all of the input was rewritten, and the result certifies.
    pub fn succeeded(&self) -> bool {
        self.obstacles.is_empty() && self.outcome.findings.is_empty()
    }

    /// The instruction of the input that the code at `address` of the output stands for.
    pub fn origin(&self, address: u32) -> Option<u32> {
        let before = &self.origins[..self.origins.partition_point(|(start, _)| *start <= address)];
        before.last().map_or(Some(address), |(_, origin)| (*origin != 0).then_some(*origin))
    }
}

/// Rewrites a statically linked ELF executable by the cheapest method whose result certifies.
///
/// If none does, it gives the result of the last; see [`Fixed::succeeded`].
pub fn fix_executable(input: &Input) -> Result<Fixed, Error> {
    let image = load_bytes(input.name, input.bytes, input.options)?;
    let format = Format::of(input.name, input.bytes, input.options).ok();
    if matches!(format, Some(Format::Raw | Format::IntelHex | Format::SRecords)) {
        let reason = "is a memory image, which has no place for new code; repair the ELF file that it was made from";
        return Err(Error::Unsupported(format!("{} {reason}", input.name.display())));
    }
    if format != Some(Format::Elf) || image.relocatable || image.entry.is_none() {
        return Err(not_static(input));
    }
    let declarations = (input.declare)(&image)?;
    let analysis = analyse(&image, &declarations, input.progress)?;
    let outcome = analysis.outcome().clone();
    if outcome.findings.is_empty() {
        drop(analysis);
        let (bytes, code, (changes, obstacles, origins, suspects)) =
            (input.bytes.to_vec(), code_bytes(&image), Default::default());
        let method = Method::Unchanged;
        return Ok(Fixed {
            bytes,
            image,
            outcome,
            method,
            changes,
            obstacles,
            code_before: code,
            code_after: code,
            code_address: None,
            table_bytes: 0,
            origins,
            suspects,
        });
    }
    let original =
        Original::parse(input.bytes, &image).filter(|_| image.imports.is_empty()).ok_or_else(|| not_static(input))?;
    let lifted = lift(&image, &declarations, &analysis)?;
    let attempt = |policy: Policy| attempt(input, &original, &declarations, &lifted, policy);
    let policy = |method| Policy::new(method, &declarations.regions, image.isa.abi().stack);
    let needs = needed_methods(&outcome, &lifted);
    let needed = needs.iter().map(|(_, method)| *method).max().unwrap_or(Method::Canonical);
    if needed <= Method::Globals && lifted.obstacles.is_empty() {
        let fixed = attempt(policy(needed))?;
        if fixed.succeeded() {
            return Ok(fixed);
        }
    }
    let conflicts: Vec<u32> =
        needs.iter().filter(|(_, method)| *method >= Method::Globals).map(|(site, _)| *site).collect();
    let may_choose = (Method::Globals..=Method::Objects).contains(&needed) && lifted.obstacles.is_empty();
    if let Some(chosen) = may_choose.then(|| analysis.sharing_with(&conflicts)).flatten() {
        let fixed = attempt(Policy { chosen: &chosen, ..policy(Method::Objects) })?;
        if fixed.succeeded() {
            return Ok(fixed);
        }
    }
    let (first, mut wary) = (attempt(policy(Method::Canonical))?, BTreeSet::new());
    let mut suspects = first.suspects.clone();
    for _ in 0..MOST_RETRIES {
        if suspects.is_subset(&wary) {
            break;
        }
        wary.append(&mut suspects);
        let fixed = attempt(Policy { wary: &wary, ..policy(Method::Canonical) })?;
        if fixed.succeeded() {
            return Ok(fixed);
        }
        suspects = fixed.suspects;
    }
    Ok(first)
}

/// The instruction of each finding, with the least method that may mend it.
fn needed_methods(outcome: &Outcome, lifted: &Lifted) -> Vec<(u32, Method)> {
    let steps = || lifted.program.functions.iter().flat_map(Function::steps).filter(|step| step.access().is_some());
    let numbers: FxHashMap<u32, Number> = steps().map(|step| (step.address, step.number)).collect();
    let needed = |finding: &Finding| match (finding.code, numbers.get(&finding.address)) {
        (Code::StackRestoredByArithmetic | Code::FrameTwoWays | Code::CallerFrame | Code::UnwrittenSlot, _)
        | (Code::BelowStackPointer, _)
        | (Code::OverlappingAccesses, Some(Number::Stack(_))) => Method::Frames,
        (Code::TwoCalculations, Some(Number::Known(_))) => Method::Globals,
        (Code::TwoCalculations | Code::OverlappingAccesses, _) => Method::Objects,
        // Calls through pointers become direct.
        (Code::UnresolvedJump | Code::UnknownCallee | Code::BrokenConvention, _) => Method::Frames,
        _ => Method::Canonical,
    };
    outcome.findings.iter().map(|finding| (finding.address, needed(finding))).collect()
}

fn not_static(input: &Input) -> Error {
    Error::Unsupported(format!(
        "{} is not a statically linked ELF executable; only a whole program can be rewritten, so link it with -static",
        input.name.display()
    ))
}

fn code_bytes(image: &Image) -> u64 {
    image
        .sections
        .iter()
        .filter(|section| section.kind == SectionKind::Code)
        .map(|section| section.range.len() as u64)
        .sum()
}

fn attempt(
    input: &Input,
    original: &Original,
    declarations: &Declarations,
    lifted: &Lifted,
    policy: Policy,
) -> Result<Fixed, Error> {
    let code_before = code_bytes(original.image);
    let space = Space::survey(original, declarations, input.code_address);
    let place = |bytes: usize| {
        let needs =
            Needs { code_alignment: if policy.has_rebuilder() { 1 << 16 } else { 4 }, ..Needs::code(bytes as u32) };
        space.place(needs).map_err(|NoRoom { reason, .. }| Error::Unsupported(reason))
    };
    let mut rewritten = rewrite(original.image, &lifted.program, policy, place(1)?.code_address);
    let places = place(rewritten.layout.bytes.len())?;
    let start = places.code_address;
    if start != rewritten.layout.start {
        rewritten = rewrite(original.image, &lifted.program, policy, start);
    }
    let moved = |entry| rewritten.placed.iter().find(|it| it.original == Some(entry)).map(|it| it.range.start);
    let reset = original.image.entry.filter(|_| space.platform == Platform::BareMetal);
    let (isa, entries) = (original.image.isa, reset.iter().chain(&declarations.entries));
    let patches: Vec<_> = entries.filter_map(|entry| jump_patch(isa, *entry, moved(*entry)?, isa.abi().link)).collect();
    let symbol = |it: &Placed| NewSymbol { original: it.original, name: it.name.clone(), range: it.range.clone() };
    let bytes = original.with(&Addition {
        platform: space.platform,
        code: &rewritten.layout.bytes,
        code_address: start,
        load_address: places.load_address,
        zeros: None,
        entry: original.image.entry.and_then(moved).unwrap_or(0),
        patches: &patches,
        old_code_runs: !patches.is_empty(),
        splits_doubles: true,
        symbols: &rewritten.placed.iter().map(symbol).collect::<Vec<_>>(),
        origins: &rewritten
            .layout
            .origins
            .iter()
            .map(|&(new, old)| (new, (old != 0).then_some(old)))
            .collect::<Vec<_>>(),
    })?;
    // The new file names its own entry point.
    let image = load_bytes(input.name, &bytes, &LoadOptions { entry: None, ..input.options.clone() })?;
    let outcome = analyse(&image, &(input.declare)(&image)?, input.progress)?.outcome().clone();
    let name = |entry: u32| original.image.name(entry).map_or_else(|| format!("sub_{entry:x}"), str::to_owned);
    let obstacle = |&(address, entry, reason): &(u32, u32, &str)| Obstacle {
        address,
        function: name(entry),
        reason: reason.to_owned(),
    };
    let mut obstacles: Vec<Obstacle> = lifted.obstacles.iter().chain(&rewritten.obstacles).map(obstacle).collect();
    obstacles.sort();
    obstacles.dedup_by_key(|obstacle| obstacle.address);
    let conflicts =
        outcome.findings.iter().filter(|finding| finding.code == Code::TwoCalculations && obstacles.is_empty());
    let refused: BTreeSet<u32> = conflicts.map(|finding| finding.function).collect();
    let suspects = rewritten.placed.iter().filter(|placed| refused.contains(&placed.range.start));
    Ok(Fixed {
        suspects: suspects.map(|placed| placed.entry).collect(),
        bytes,
        image,
        outcome,
        method: policy.method,
        changes: rewritten.tally.changes(),
        obstacles,
        code_before,
        code_after: rewritten.layout.bytes.len() as u64,
        code_address: Some(start),
        table_bytes: rewritten.table_bytes.into(),
        origins: rewritten.layout.origins,
    })
}
