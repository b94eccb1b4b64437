//! What each type means of a concrete state.
//!
//! | the checker says | the machine must show |
//! |---|---|
//! | a function is at an instruction | that it reached this instruction in that function, by the calls and returns claimed |
//! | two places hold one value, or one holds it from step to step | the same calculation |
//! | a value is a constant, an entry value, or an operation on others | that calculation |
//! | a value's number is known, a stack address, or bounded | such a number |
//! | a slot is written, by some calculation, and holds a value | that owner and that word |
//! | a pointer has a form | one of the form's calculations, at each access through it |

use super::history::{History, Made};
use super::typing::{Typing, Typings};
use aliasproof_infer::Analysis;
use aliasproof_isa::{Alu, Delay, Instruction, Op, Reg};
use aliasproof_machine::{Calculation, Machine, Value as Concrete};
use aliasproof_rules::{Callee, Form, Node, Number, Place, Root, Shape, Slot, Spelling, Transfer, Value};
use rustc_hash::FxHashSet;

/// The registers that are followed: the general ones, and those that the generator's code may use beside them.
fn registers() -> impl Iterator<Item = Reg> {
    (0..32).map(Reg).chain([Reg::FLAG, Reg::HI, Reg::LO])
}

/// A call that has not returned.
struct Activation<'a> {
    /// A function under contract has none.
    typing: Option<&'a Typing<'a>>,
    is_trusted: bool,
    entry: [Concrete; 32],
    entry_stack: u32,
    /// For each value, what it last was, and at which tick.
    seen: Vec<Option<(Concrete, u32)>>,
    /// Counts the function's own instructions.
    tick: u32,
    /// The last instruction that it ran, not counting delay slots.
    site: u32,
}

pub(super) struct Types<'a> {
    analysis: &'a Analysis<'a>,
    typings: &'a Typings<'a>,
    activations: Vec<Activation<'a>>,
    /// Each function with each stack pointer that it has been entered with.
    frames: FxHashSet<(u32, Calculation)>,
    in_slot: bool,
}

impl<'a> Types<'a> {
    pub fn new(analysis: &'a Analysis<'a>, typings: &'a Typings<'a>, machine: &Machine) -> Types<'a> {
        let mut types =
            Types { analysis, typings, activations: Vec::new(), frames: FxHashSet::default(), in_slot: false };
        types.enter(machine);
        types
    }

    fn enter(&mut self, machine: &Machine) {
        let (typing, stack) = (self.typings.get(&machine.pc()), machine.register(self.analysis.program().abi.stack));
        self.frames.insert((machine.pc(), stack.calculation));
        self.activations.push(Activation {
            typing,
            is_trusted: matches!(self.analysis.program().callee(machine.pc()), Callee::Contract(_)),
            entry: std::array::from_fn(|index| machine.register(Reg(index as u8))),
            entry_stack: stack.number,
            seen: typing.map_or(Vec::new(), |typing| stack_arguments(typing, machine, stack.number)),
            tick: 0,
            site: machine.pc(),
        });
    }

    /// Moves into or out of a function if the checker says that `instruction`, which has just run at `address`, can.
    pub fn follow(&mut self, machine: &Machine, address: u32, instruction: Option<Instruction>) {
        let (Some(active), Some(instruction)) = (self.activations.last_mut(), instruction) else { return };
        if !std::mem::take(&mut self.in_slot) {
            active.site = address;
            self.in_slot = instruction.delay != Delay::None && machine.pc() == address + u32::from(instruction.size);
        }
        if self.in_slot || self.call(machine, false) {
            return;
        }
        let link = self.analysis.program().abi.link;
        let returned = self.activations.pop_if(|active| {
            let may_return = |typing: &Typing| typing.transfers(active.site).any(|to| *to == Transfer::Return);
            machine.pc() == active.entry[link.index()].number && active.typing.is_none_or(may_return)
        });
        if returned.is_some() {
            // What follows the call may be the start of another function.
            self.call(machine, true);
        }
    }

    /// Enters the function at the machine's next instruction, if the last one is said to call it.
    fn call(&mut self, machine: &Machine, must_be_tail: bool) -> bool {
        let Some(&Activation { typing: Some(typing), site, .. }) = self.activations.last() else { return false };
        let callee: Callee = self.analysis.program().callee(machine.pc());
        let calls = typing.flow.trace.calls.iter().filter(|call| call.site == site && (call.tail || !must_be_tail));
        let Some(is_tail) = calls.filter(|call| call.callees.contains(&callee)).map(|call| call.tail).next() else {
            return false;
        };
        self.activations.pop_if(|_| is_tail);
        self.enter(machine);
        true
    }

    /// Holds the machine's state to the types before `instruction`, its next.
    pub fn check(
        &mut self,
        machine: &Machine,
        history: &History,
        instruction: Option<Instruction>,
    ) -> Result<(), String> {
        if machine.pc() == 0 {
            // Null is never claimed as the target of a call. There is no code there, so the run is about to fault.
            return Ok(());
        }
        let active = self.activations.last_mut().ok_or("the run goes on after its entry point has returned")?;
        let Some(typing) = active.typing else {
            return if active.is_trusted { Ok(()) } else { Err("the function has no types".into()) };
        };
        let state = typing.states.get(&(machine.pc(), self.in_slot)).ok_or("the function is not said to come here")?;
        let isa = self.analysis.program().image.isa;
        active.tick += 1;
        for reg in registers() {
            let held = active.hold(typing, state.get(reg), machine.register(reg), machine.pc());
            held.map_err(|wrong| format!("{} {wrong}", isa.reg_name(reg)))?;
        }
        for slot in state.slots.all() {
            active.check_slot(typing, slot, machine).map_err(|wrong| format!("the slot {:?} {wrong}", slot.bytes))?;
        }
        if let Some(Op::Load { address, .. } | Op::Store { address, .. }) = instruction.map(|next| next.op)
            && let Some(form) = typing.forms.get(&state.get(address.base))
            && !self.is_in(machine.register(address.base), form, history)
        {
            let form = aliasproof_report::text::calculation(self.analysis.program(), form);
            return Err(format!("{} is none of the calculations of {form}", isa.reg_name(address.base)));
        }
        Ok(())
    }

    /// Whether `value` is one of the calculations of `form`.
    fn is_in(&self, value: Concrete, form: &Form, history: &History) -> bool {
        let is_in = |value, form| self.is_in(value, form, history);
        match *form.shape() {
            Shape::Const(number) => value == Concrete::constant(number),
            Shape::Root(Root::Frame(function)) => self.frames.contains(&(function, value.calculation)),
            Shape::Root(Root::Carved { .. }) => history.stacks.contains(&value.calculation),
            Shape::Root(Root::Fresh(_)) => history.mappings.contains(&value.calculation),
            // No run shows where the loader got a pointer, and the generator makes no rebuilder.
            Shape::Root(Root::Outside { .. }) | Shape::Rebuilt(_) | Shape::Lost => true,
            Shape::Entry(place) => self.activations.last().is_some_and(|active| active.received(place, value)),
            // A variable that no verdict needs is not solved for.
            Shape::Var(var) => {
                self.analysis.solution().get(&var).is_none_or(|all| all.iter().any(|form| is_in(value, form)))
            }
            Shape::Step { ref from, by, count } => {
                let (min, max) = (count.min, if count.open { u32::MAX } else { count.max });
                let is_step = |made: &Made| made.alu == Alu::Add && made.right == Concrete::constant(by);
                let earlier = std::iter::successors(Some(value), |at| Some(history.made(*at).filter(is_step)?.left));
                earlier.zip(0..=max).skip(min as usize).any(|(start, _)| is_in(start, from))
            }
            Shape::Calc(alu, ref left, ref right) => history
                .made(value)
                .is_some_and(|made| made.alu == alu && is_in(made.left, left) && is_in(made.right, right)),
            Shape::Either(ref all) => all.iter().any(|form| is_in(value, form)),
            Shape::Unwritten => false,
            Shape::Unknown { max } => value.number <= max,
        }
    }
}

/// What has been seen of a function's values on entry: the words of its caller's frame that it reads.
fn stack_arguments(typing: &Typing, machine: &Machine, stack: u32) -> Vec<Option<(Concrete, u32)>> {
    let values = &typing.flow.trace.values;
    let seen = |value| match *values.node(value) {
        Node::Entry(Place::Slot(offset)) => Some((machine.word(stack.wrapping_add_signed(offset))?, 0)),
        _ => None,
    };
    values.all().map(seen).collect()
}

impl Activation<'_> {
    /// Whether the function found `value` in `place` on entry.
    fn received(&self, place: Place, value: Concrete) -> bool {
        match (place, self.typing.map(|typing| (typing, &typing.flow.trace.values))) {
            (Place::Reg(reg), _) => self.entry.get(reg.index()) == Some(&value),
            (Place::Slot(_), Some((typing, values))) => values.all().any(|entry| {
                *values.node(entry) == Node::Entry(place) && self.calculation(typing, entry) == Some(value.calculation)
            }),
            (Place::Slot(_), None) => false,
        }
    }

    /// The calculation that `value` stands for, if it has been seen.
    fn calculation(&self, typing: &Typing, value: Value) -> Option<Calculation> {
        match *typing.flow.trace.values.node(value) {
            Node::Const(number) => Some(Calculation::constant(number)),
            _ => Some(self.seen[value.index()]?.0.calculation),
        }
    }

    /// Checks that a place which is said to hold `value` may hold `concrete`.
    fn hold(&mut self, typing: &Typing, value: Value, concrete: Concrete, address: u32) -> Result<(), &'static str> {
        if value == Value::NONE {
            return Ok(());
        }
        let trace = &typing.flow.trace;
        let (node, last) = (trace.values.node(value), self.seen[value.index()].replace((concrete, self.tick)));
        let starts_round =
            matches!(*node, Node::Varying { header, .. } if trace.loops[header as usize].address == address);
        match last {
            Some((other, tick)) if other != concrete && tick == self.tick => {
                return Err("differs from another place that is said to hold the same");
            }
            Some((other, tick)) if other != concrete && tick + 1 == self.tick && !starts_round => {
                return Err("is said to hold a value that was another calculation a step ago");
            }
            _ => {}
        }
        let operation = |alu, left, right| Some(Calculation::of(alu, self.calculation(typing, left)?, right?));
        let calculation = match *node {
            Node::Const(number) => Some(Calculation::constant(number)),
            Node::Entry(Place::Reg(reg)) => self.entry.get(reg.index()).map(|entry| entry.calculation),
            Node::Offset(base, by) => operation(Alu::Add, base, Some(Calculation::constant(by))),
            Node::Calc(alu, left, right) => operation(alu, left, self.calculation(typing, right)),
            Node::Opaque { max, .. } if concrete.number > max => return Err("is above its bound"),
            _ => None,
        };
        if calculation.is_some_and(|calculation| calculation != concrete.calculation) {
            return Err("is not the calculation that its type says");
        }
        let height = concrete.number.wrapping_sub(self.entry_stack) as i32;
        let fits = match trace.values.number(value) {
            Number::Known(number) => concrete.number == number,
            Number::Stack(exactly) => height == exactly,
            Number::Below(most) => height <= most,
            Number::Unknown => true,
        };
        if fits { Ok(()) } else { Err("is not the number that its type says") }
    }

    fn check_slot(&mut self, typing: &Typing, slot: &Slot, machine: &Machine) -> Result<(), &'static str> {
        if slot.owner == Spelling::MIXED {
            // No read of it is accepted, so nothing is claimed of it: a way into a loop may not even have written it.
            return Ok(());
        }
        let annotation = typing.flow.annotation;
        let is_shared = annotation.shared.start < slot.bytes.end
            && slot.bytes.start < annotation.shared.end
            && !annotation.private.contains(&(slot.bytes.start & !3));
        // What the caller or the loader gives is written, and has its owner once it is read.
        let is_given = slot.bytes.start >= 0;
        let Spelling { base, offset } = slot.owner;
        let base = (!is_shared).then(|| self.calculation(typing, base)).flatten();
        let expected = base.map(|base| Calculation::of(Alu::Add, base, Calculation::constant(offset as u32)));
        for byte in slot.bytes.clone() {
            match machine.owner(self.entry_stack.wrapping_add_signed(byte)) {
                None if !is_given => return Err("is said to be written, and is not"),
                Some(owner) if expected.is_some_and(|expected| expected != owner) => return Err("has another owner"),
                _ => {}
            }
        }
        if is_shared || slot.value == Value::NONE {
            return Ok(());
        }
        // An entry point may be said to read words above the top of the stack. It faults when it comes to that.
        let word = machine.word(self.entry_stack.wrapping_add_signed(slot.bytes.start));
        word.map_or(Ok(()), |word| self.hold(typing, slot.value, word, machine.pc()))
    }
}
