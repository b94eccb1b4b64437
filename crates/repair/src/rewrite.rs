//! One method applied to a whole program, from its functions to the bytes of its new code.

use crate::code::{Code, Label, Layout, lay_out};
use crate::emit::{Context, emit_function};
use crate::plan::{Policy, Route, plan_frames};
use crate::program::{Action, End, Function, Kind, Liveness, Program, Routine, Step};
use crate::rebuilder::{Rebuilder, Registers};
use crate::report::{Tally, Work};
use aliasproof_isa::{Op, Reg, RegSet};
use aliasproof_load::Image;
use aliasproof_rules::Number;
use std::ops::Range;

/// A routine of the new code.
pub(crate) struct Placed {
    /// The entry of the function of the input that it stands for, if any.
    pub original: Option<u32>,
    /// The same, also if it is a second copy of that function; or 0.
    pub entry: u32,
    /// A name for it, if the input has none.
    pub name: String,
    pub range: Range<u32>,
}

pub(crate) struct Rewritten {
    pub layout: Layout,
    pub placed: Vec<Placed>,
    pub table_bytes: u32,
    pub tally: Tally,
    /// Instructions, each with its function's entry and the reason.
    pub obstacles: Vec<(u32, u32, &'static str)>,
}

/// `start` is where the new code goes, a multiple of 64 KiB.
pub(crate) fn rewrite(image: &Image, program: &Program, policy: Policy, start: u32) -> Rewritten {
    let (isa, mut program) = (program.isa, program.clone());
    let registers = policy.has_rebuilder().then(|| choose_registers(&program));
    let liveness = prepare(&mut program, policy, registers);
    let frames = plan_frames(&program, &liveness, policy);

    let mut code = Code::new(isa);
    let data_end = image.segments.last().map_or(0, |segment| segment.start + segment.size);
    let rebuilder = registers.map(|registers| Rebuilder::write(&mut code, registers, start, data_end));
    let labels: Vec<Label> = program.functions.iter().map(|_| code.label()).collect();
    let context = Context {
        program: &program,
        liveness: &liveness,
        frames: &frames,
        policy,
        rebuilder: rebuilder.as_ref(),
        labels: &labels,
    };
    let (mut tally, mut obstacles) = (Tally::default(), Vec::new());
    let mut routines: Vec<(Label, Option<u32>, u32, String)> =
        rebuilder.iter().map(|made| (made.entry, None, 0, "aliasproof.rebuild".to_owned())).collect();
    // In the order of the input, with what is made up last, so that it is known which of that is needed.
    let mut order: Vec<usize> = (0..labels.len()).collect();
    order.sort_by_key(|id| match program.functions[*id].kind {
        Kind::Original(entry) => (0, entry),
        Kind::Dispatcher(_) | Kind::Outside(_) => (1, 0),
        Kind::Routine(_) | Kind::Unused => (2, 0),
    });
    let (mut is_called, mut last_entry) = (vec![false; labels.len()], None);
    for id in order {
        let function = &program.functions[id];
        let (original, name) = match function.kind {
            Kind::Original(entry) => {
                let name = image.name(entry).map_or_else(|| format!("sub_{entry:x}"), str::to_owned);
                let is_copy = last_entry.replace(entry) == Some(entry);
                if is_copy { (None, format!("{name}.{id}")) } else { (Some(entry), name) }
            }
            Kind::Dispatcher(reg) => (None, format!("aliasproof.dispatch_{}.{id}", isa.reg_name(reg))),
            Kind::Outside(address) => (None, format!("aliasproof.call_{address:x}")),
            Kind::Routine(routine) if is_called[id] => (None, format!("aliasproof.{}", routine.name())),
            Kind::Routine(_) | Kind::Unused => continue,
        };
        let written = emit_function(&context, &mut code, id);
        written.callees.iter().for_each(|callee| is_called[*callee] = true);
        tally.merge(written.tally);
        tally.add(Work::Function, original.iter().count());
        tally.add(
            Work::PointerCall,
            function.callees().filter(|id| matches!(program.functions[*id].kind, Kind::Dispatcher(_))).count(),
        );
        obstacles.extend(written.obstacles.into_iter().map(|(address, reason)| (address, function.entry(), reason)));
        routines.push((labels[id], original, function.entry(), name));
    }
    code.schedule();
    let layout = lay_out(&code, image, start);
    let unencoded = "its new code cannot be encoded, or is out of a jump's reach";
    obstacles.extend(layout.failures.iter().map(|address| (*address, *address, unencoded)));

    let starts: Vec<u32> = routines.iter().map(|(label, ..)| layout.address(*label)).collect();
    let ends = starts.iter().skip(1).copied().chain([start.wrapping_add(layout.bytes.len() as u32)]);
    let place = |((_, original, entry, name), (start, end)): (_, (&u32, u32))| Placed {
        original,
        entry,
        name,
        range: *start..end,
    };
    let placed = routines.into_iter().zip(starts.iter().zip(ends)).map(place).collect();
    Rewritten { layout, placed, table_bytes: rebuilder.map_or(0, |made| made.table_bytes()), tally, obstacles }
}

/// The rebuilder gets the registers that the program names least.
fn choose_registers(program: &Program) -> Registers {
    let mut uses = [0; Reg::COUNT];
    for step in program.functions.iter().flat_map(Function::steps) {
        step.op().reads().union(step.op().writes()).iter().for_each(|reg| uses[reg.index()] += 1);
    }
    Registers::choose(program.isa, |reg| uses[reg.index()])
}

/// Brings the functions into the form that planning and emission expect.
fn prepare(program: &mut Program, policy: Policy, registers: Option<Registers>) -> Liveness {
    let (isa, abi) = (program.isa, program.isa.abi());
    program.functions.iter_mut().for_each(|function| function.mark_pairs(isa));
    program.narrow_dispatchers();
    if let Some(registers) = registers.filter(|_| !isa.faults_on_misaligned()) {
        program.functions.extend(Routine::all(isa, registers));
    }
    let route = |step: &Step| step.access().map(|access| policy.outside_frame(step, &access));
    let is_located = |step: &Step| matches!(route(step), Some(Route::Spelled(_) | Route::Global(_)));
    // Position-independent code finds its data from its own address, which is no longer where it runs.
    let folds = |step: &Step| match step.op() {
        Op::Calc { .. } => abi.callee_address.is_some_and(|reg| step.op().reads().contains(reg)),
        Op::Load { .. } => matches!(route(step), Some(Route::Spelled(_))),
        _ => false,
    };
    let is_rewritten = |step: &Step| {
        let is_constant = matches!(step.op(), Op::Const { .. }) && !isa.has(step.op());
        let is_late = isa.has_load_delay() && step.access().is_some();
        let is_on_stack =
            step.op().reads().union(step.op().writes()).contains(abi.stack) || matches!(step.number, Number::Stack(_));
        is_constant
            || is_late
            || is_on_stack
            || folds(step)
            || route(step).is_some_and(|route| route != Route::Unchanged)
    };
    let may_drop_loads = policy.is_canonical() && policy.devices().next().is_none();
    each_function(program, |function, live| {
        function.empty_slots(live, is_rewritten, may_drop_loads);
        function.fold(folds);
        function.drop_bases(is_located);
    });
    each_function(program, |function, live| {
        function.remove_dead(live, abi);
        let Some(registers) = registers else { return };
        function.sink_comparisons(abi);
        let (mentioned, rebuilds) =
            (function.mentioned(abi), function.steps().filter(|step| route(step) == Some(Route::Rebuilt)).count());
        let taken = mentioned.union(live.anywhere(function)).union(registers.all()).union(abi.reserved);
        let is_plain = function.blocks.iter().all(|block| !matches!(block.end, End::Return(link) if link != abi.link));
        if let Some(spare) = RegSet::span(Reg(1), Reg(31)).minus(taken).iter().last()
            && registers.link == abi.link
            && !mentioned.contains(abi.link)
            && is_plain
            && rebuilds > 1
            && !function.steps().any(|step| matches!(step.action, Action::Call(_)))
        {
            function.free_link(abi.link, spare);
        }
    });
    Liveness::of(program)
}

fn each_function(program: &mut Program, mut change: impl FnMut(&mut Function, &crate::program::Local)) {
    let liveness = Liveness::of(program);
    for (id, function) in program.functions.iter_mut().enumerate() {
        change(function, &liveness.within(id, function));
    }
}
