//! The cheap repair of an executable: its functions are copied to new code, with the small edits of `mend`.
//!
//! It is for programs that the rules follow whole. Whatever is in doubt is a reason to seal instead.

mod doubt;
mod emit;

use crate::code::{Layout, lay_out};
use crate::elf::{Addition, NewSymbol, Origin, Original, Patch, Shifts};
use crate::mend::{Edits, Mender, global};
use crate::place::{Needs, Places, Platform, Space, jump_patch};
use crate::program::{Action, Function, Live, lift, liveness};
use crate::{Change, Condition, Doubt, Method};
use aliasproof_infer::Analysis;
use aliasproof_isa::{Condition as When, Op};
use aliasproof_load::{Declarations, Image};
use aliasproof_report::{Code, Finding};
use aliasproof_rules::Number;
use std::ops::Range;

/// A new file, which is yet to be checked.
pub(crate) struct Relocated {
    pub bytes: Vec<u8>,
    pub method: Method,
    pub changes: Vec<Change>,
    pub conditions: Vec<Condition>,
    pub code: Range<u32>,
    origins: Vec<Origin>,
}

impl Relocated {
    /// The instruction of the input that the new code at `address` stands for.
    pub fn origin(&self, address: u32) -> Option<u32> {
        self.origins[..self.origins.partition_point(|(start, _)| *start <= address)].last()?.1
    }
}

/// A function, and what becomes of it.
struct Plan {
    function: Function,
    live: Live,
    edits: Edits,
    /// How many of the edits are to accesses at constant addresses.
    globals: usize,
}

/// `analysis` is of the original, and has findings.
pub(crate) fn relocate(
    original: &Original,
    declarations: &Declarations,
    analysis: &Analysis,
    code_address: Option<u32>,
) -> Result<Relocated, Doubt> {
    let (image, findings) = (original.image, &analysis.outcome().findings);
    doubt::of_findings(findings)?;
    let functions = lift(image, analysis);
    doubt::of_program(image, declarations, &functions)?;
    let lives = liveness(&functions, image.isa.abi());
    let method = needed_method(findings, &functions)?;
    let plan = |(function, live)| plan(image, declarations, findings, method, function, live);
    let plans: Vec<Plan> = functions.into_iter().zip(lives).map(plan).collect::<Result<_, _>>()?;
    let (code, entries) = emit::program(image, declarations, &plans)?;

    let entry = image.entry.unwrap_or_default();
    let mut space = Space::survey(original, declarations, code_address);
    let growth: u32 = plans.iter().map(|plan| plan.edits.growth).sum();
    space.stack_bound = analysis.outcome().stack_bound.and_then(|bound| (bound + u64::from(growth)).try_into().ok());
    let (places, layout) = place(&space, entry, |start| lay_out(&code, image, start))?;
    if let Some(address) = layout.failures.first() {
        return Err(Doubt::new(*address, "an edit has no encoding"));
    }
    let range = layout.start..layout.start + layout.bytes.len() as u32;
    let starts: Vec<u32> = entries.iter().map(|label| layout.address(*label)).collect();
    let symbol = |(index, plan): (usize, &Plan)| NewSymbol {
        original: Some(plan.function.entry),
        name: crate::report::function_name(image, plan.function.entry),
        range: starts[index]..starts.get(index + 1).copied().unwrap_or(range.end),
    };
    let symbols: Vec<NewSymbol> = plans.iter().enumerate().map(symbol).collect();
    let new_entry = symbols.iter().find(|symbol| symbol.original == Some(entry)).map_or(0, |symbol| symbol.range.start);
    let patch = (space.platform == Platform::BareMetal).then(|| reset_jump(image, &plans, new_entry)).transpose()?;
    let addition = Addition {
        platform: space.platform,
        code: &layout.bytes,
        code_address: layout.start,
        load_address: places.load_address,
        zeros: None,
        entry: if patch.is_some() { entry } else { new_entry },
        patches: patch.as_slice(),
        old_code_runs: patch.is_some(),
        splits_doubles: false,
        symbols: &symbols,
        origins: &layout.origins,
        shifts: &Shifts {
            frames: plans.iter().map(|plan| (plan.function.entry, plan.edits.growth)).collect(),
            ..Shifts::default()
        },
    };
    let bytes = original.with(&addition).map_err(|error| Doubt::new(entry, error.to_string()))?;
    let conditions = [places.conditions, conditions(&plans, patch.as_ref())].concat();
    Ok(Relocated { bytes, method, changes: changes(&plans), conditions, code: range, origins: layout.origins })
}

/// The method that has an edit for each finding.
fn needed_method(findings: &[Finding], functions: &[Function]) -> Result<Method, Doubt> {
    let mut method = Method::Frames;
    for finding in findings.iter().filter(|finding| !Mender::mends(finding.code)) {
        let function = functions.iter().filter(|function| function.entry == finding.function);
        if !function.flat_map(Function::steps).any(|step| step.address == finding.address && constant(step).is_some()) {
            return Err(Doubt::of(finding));
        }
        method = Method::Globals;
    }
    Ok(method)
}

/// The address of a load or store, if that is a constant.
fn constant(step: &Action) -> Option<u32> {
    match (step.op, step.number) {
        (Op::Load { .. } | Op::Store { .. }, Number::Known(address)) => Some(address),
        _ => None,
    }
}

fn plan(
    image: &Image,
    declarations: &Declarations,
    findings: &[Finding],
    method: Method,
    function: Function,
    live: Live,
) -> Result<Plan, Doubt> {
    let own = findings.iter().filter(|finding| finding.function == function.entry && Mender::mends(finding.code));
    let codes: Vec<Code> = own.map(|finding| finding.code).collect();
    let mender = Mender { isa: image.isa, function: &function, live: &live, codes: &codes };
    let edits = if codes.is_empty() { Some(Edits::default()) } else { mender.edits() };
    let mut edits = edits.ok_or_else(|| Doubt::new(function.entry, "no small edit mends this function's frame"))?;
    let for_frame = edits.pieces.len();
    let aliases = |address: &u32| !declarations.regions.iter().any(|region| region.range.contains(address));
    for (start, node) in function.nodes.iter().filter(|_| method == Method::Globals) {
        for (step, address) in node.steps().filter_map(|step| Some((step, constant(step).filter(aliases)?))) {
            let pieces = global(image.isa, step, address, live.before(*start).union(edits.taken));
            edits.pieces.insert(step.address, pieces.ok_or_else(|| Doubt::new(step.address, "no register is free"))?);
        }
    }
    Ok(Plan { globals: edits.pieces.len() - for_frame, function, live, edits })
}

/// Finds room for code whose size depends a little on its address.
fn place(space: &Space, entry: u32, lay_out: impl Fn(u32) -> Layout) -> Result<(Places, Layout), Doubt> {
    let mut bytes = 1;
    loop {
        let places = space.place(Needs::code(bytes)).map_err(|no_room| Doubt::new(entry, no_room.reason))?;
        let layout = lay_out(places.code_address);
        if layout.bytes.len() <= bytes as usize {
            return Ok((places, layout));
        }
        bytes = layout.bytes.len() as u32;
    }
}

/// The jump from where the board starts to the new code. It may replace instructions, and no data.
fn reset_jump(image: &Image, plans: &[Plan], new_entry: u32) -> Result<Patch, Doubt> {
    let entry = image.entry.unwrap_or_default();
    let steps = || plans.iter().flat_map(|plan| plan.function.steps());
    let is_instruction = |byte: u32| steps().any(|step| (step.address..step.end()).contains(&byte));
    jump_patch(image.isa, entry, new_entry, image.isa.abi().link)
        .filter(|patch| (0..patch.bytes.len() as u32).all(|offset| is_instruction(entry.wrapping_add(offset))))
        .ok_or_else(|| Doubt::new(entry, "there is no room for a jump at the reset address"))
}

fn changes(plans: &[Plan]) -> Vec<Change> {
    let counts = [
        (plans.len(), "functions moved to the new code"),
        (plans.iter().filter(|plan| plan.edits.pieces.len() > plan.globals).count(), "frames mended"),
        (plans.iter().map(|plan| plan.globals).sum(), "accesses to globals given one calculation"),
    ];
    counts.into_iter().filter(|(count, _)| *count > 0).map(|(count, what)| Change { count, what }).collect()
}

fn conditions(plans: &[Plan], patch: Option<&Patch>) -> Vec<Condition> {
    let at =
        |code, message: String, places: Vec<u32>| (!places.is_empty()).then_some(Condition { code, message, places });
    let nodes = || plans.iter().flat_map(|plan| plan.function.nodes.values());
    let grown = plans.iter().filter(|plan| plan.edits.growth > 0);
    let growth = grown.clone().map(|plan| plan.edits.growth).max().unwrap_or(0);
    let traps = nodes().filter(|node| node.step.op == Op::Trap(When::Always));
    let outside = nodes().filter(|node| node.calls().any(|call| call.contract().is_some()));
    let moved = "the program's results do not depend on the numbers of its stack addresses or return addresses";
    let unread =
        |patch: &Patch| format!("the program does not read its {} bytes at {:#x}", patch.bytes.len(), patch.address);
    let conditions = [
        Some(Condition::new("addresses-move", moved)),
        at(
            "stack-grows",
            format!("the stack has room for {growth} more bytes in each call of these functions"),
            grown.map(|plan| plan.function.entry).collect(),
        ),
        at("trap-is-final", "nothing resumes after these traps".into(), traps.map(|node| node.step.address).collect()),
        at(
            "no-call-back",
            "the code that is called here enters the program only by returning".into(),
            outside.map(|node| node.step.address).collect(),
        ),
        patch.map(|patch| Condition::new("entries-replaced", unread(patch))),
    ];
    conditions.into_iter().flatten().collect()
}
