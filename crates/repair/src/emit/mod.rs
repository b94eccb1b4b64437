//! The new code of each function.

mod access;
mod control;
mod outline;
mod pointer;
mod registers;
mod rigid;
mod room;
mod words;

use crate::code::{Code, Label, Line};
use crate::plan::{CellUse, Cells, Frame, Policy, Shape};
use crate::program::{Action, Function, FunctionId, Liveness, Local, Program, Step};
use crate::rebuilder::Rebuilder;
use crate::report::{Tally, Work};
use aliasproof_isa::{Abi, Op, Reg, RegSet};
use aliasproof_rules::Number;
use registers::Loan;
use room::Room;

/// What the functions of one program share.
pub(crate) struct Context<'a> {
    pub program: &'a Program,
    pub liveness: &'a Liveness,
    pub frames: &'a [Frame],
    pub policy: Policy<'a>,
    /// There is one if any memory is canonical.
    pub rebuilder: Option<&'a Rebuilder>,
    /// Each function's entry.
    pub labels: &'a [Label],
}

/// What writing a function did.
#[derive(Default)]
pub(crate) struct Written {
    pub tally: Tally,
    /// The instructions that could not be rewritten, each with the reason. Each became a trap.
    pub obstacles: Vec<(u32, &'static str)>,
    /// The functions that the new code refers to.
    pub callees: Vec<FunctionId>,
}

/// A result, or the reason why an instruction cannot be rewritten.
type Emitted<T = ()> = Result<T, &'static str>;

struct Emitter<'a> {
    context: &'a Context<'a>,
    code: &'a mut Code,
    abi: &'static Abi,
    function: &'a Function,
    frame: &'a Frame,
    live: &'a Local<'a>,
    room: Room,
    /// The code that seldom runs. It goes after the rest of the function.
    cold: Vec<Line>,
    /// The registers that hold something that is still needed.
    busy: RegSet,
    /// The registers that the code at hand names, which cannot be lent.
    pinned: RegSet,
    loans: Vec<Loan>,
    /// The most spill slots that were in use at once.
    spills_needed: usize,
    written: Written,
}

/// Adds the function's new code, which starts at its label.
pub(crate) fn emit_function(context: &Context, code: &mut Code, id: FunctionId) -> Written {
    let function = &context.program.functions[id];
    code.place(context.labels[id]);
    control::clear(code, context.liveness.junk_read_by(id));
    let (live, is_root) = (context.liveness.within(id, function), context.program.roots.contains(&id));
    emit_body(context, code, function, &context.frames[id], &live, is_root)
}

fn emit_body(
    context: &Context,
    code: &mut Code,
    function: &Function,
    frame: &Frame,
    live: &Local,
    is_root: bool,
) -> Written {
    let abi = code.isa.abi();
    let has_cells = context.policy.has_rebuilder() && frame.shape == Shape::Fixed;
    let cells = if has_cells { Cells::plan(function, frame, context.policy, abi) } else { Cells::default() };
    let (start, mut spills) = (code.lines.len(), 0);
    // Offsets depend on the number of spill slots, which shows only when the code has been written.
    loop {
        code.lines.truncate(start);
        let mut emitter = Emitter {
            context,
            room: Room::new(context, function, frame, live, cells.count, spills),
            code,
            abi,
            function,
            frame,
            live,
            cold: Vec::new(),
            busy: RegSet::EMPTY,
            pinned: RegSet::EMPTY,
            loans: Vec::new(),
            spills_needed: 0,
            written: Written::default(),
        };
        emitter.body(is_root, &cells);
        if emitter.spills_needed <= spills {
            return emitter.written;
        }
        spills = emitter.spills_needed;
    }
}

impl Emitter<'_> {
    fn body(&mut self, is_root: bool, cells: &Cells) {
        let blocks = &self.function.blocks;
        let labels: Vec<Label> = blocks.iter().map(|_| self.code.label()).collect();
        self.attempt(self.function.entry(), self.live.entries[0], |this| this.prologue(is_root));
        let order = self.block_order();
        for (position, &id) in order.iter().enumerate() {
            let block = &blocks[id];
            self.code.place(labels[id]);
            let points = self.live.points(block);
            for (index, step) in block.steps.iter().enumerate() {
                let (before, after) = (points[index], points[index + 1]);
                if !step.is_dead(self.abi, after) {
                    let cell = cells.uses.get(&(id, index)).copied();
                    self.attempt(step.address, before, |this| {
                        let inline = this.or_nothing(|this| this.step(step, after, cell));
                        inline.or_else(|reason| this.outline(step, after).unwrap_or(Err(reason)))
                    });
                }
            }
            self.attempt(block.end_address, points[block.steps.len()], |this| {
                this.scope(|this| this.prime(cells.primed.get(&id).map_or(&[], Vec::as_slice)))?;
                this.end(block, &labels, order.get(position + 1).copied())
            });
        }
        self.code.lines.append(&mut self.cold);
    }

    /// Writes the code for the instruction at `origin`, or else a trap.
    fn attempt(&mut self, origin: u32, live: RegSet, write: impl FnOnce(&mut Self) -> Emitted) {
        (self.code.origin, self.busy, self.pinned) = (origin, live, RegSet::EMPTY);
        if let Err(reason) = self.or_nothing(write) {
            self.code.trap();
            self.written.obstacles.push((origin, reason));
        }
    }

    /// Runs `write` in a scope of its own, and takes back all that it wrote if it fails.
    fn or_nothing(&mut self, write: impl FnOnce(&mut Self) -> Emitted) -> Emitted {
        let (hot, cold, tally) = (self.code.lines.len(), self.cold.len(), self.written.tally);
        self.scope(write).inspect_err(|_| {
            self.code.lines.truncate(hot);
            self.cold.truncate(cold);
            self.written.tally = tally;
        })
    }

    /// Writes code that starts at `label` and seldom runs. It must end with a jump or a trap.
    fn out_of_line(&mut self, label: Label, write: impl FnOnce(&mut Self) -> Emitted) -> Emitted {
        let hot = std::mem::replace(&mut self.code.lines, vec![Line::Label(label)]);
        let result = write(self);
        let lines = std::mem::replace(&mut self.code.lines, hot);
        self.cold.extend(lines);
        result
    }

    fn step(&mut self, step: &Step, after: RegSet, cell: Option<CellUse>) -> Emitted {
        let (op, stack) = (step.op(), self.abi.stack);
        self.pinned = step.reads(self.abi).union(step.writes(self.abi));
        let (moves_stack, is_rigid) = (op.writes().contains(stack), self.frame.shape == Shape::Rigid);
        if moves_stack && !is_rigid {
            return Ok(());
        }
        let start = self.code.lines.len();
        match (step.action, step.access(), op, step.number) {
            (Action::Call(callee), ..) => return self.call(step, callee, after),
            _ if moves_stack && self.context.policy.is_canonical() => self.scope(|this| this.move_stack(step))?,
            (_, Some(access), ..) => self.scope(|this| this.access(step, &access, cell))?,
            // A constant may have been relative to its address.
            (_, _, Op::Const { dst, value }, _) => self.code.constant(dst, value),
            (_, _, Op::Calc { dst, .. } | Op::Copy { dst, .. }, Number::Stack(height))
                if !is_rigid && op.reads().contains(stack) && step.stack != Number::Stack(self.frame.bottom) =>
            {
                self.code.add(dst, stack, height - self.frame.bottom, dst);
            }
            _ => self.restate(step, op),
        }
        let is_longer = self.code.lines.len() > start + 1;
        if is_longer && self.busy.contains(Reg::CARRY) {
            return Err("the carry is in use, and the added instructions would change it");
        }
        Ok(())
    }

    /// Writes `op`, which is the step's own but perhaps for its address.
    fn restate(&mut self, step: &Step, op: Op) {
        match step.action {
            Action::Original(_) => self.code.as_original(op),
            _ => self.code.op(op),
        }
    }

    fn count(&mut self, work: Work) {
        self.written.tally.add(work, 1);
    }
}
