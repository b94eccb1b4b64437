//! The old code, decoded at every address, with hints for speed.
//!
//! The *main line* is the instructions that seem to be code. They get a fast translation beside the compact one that
//! every address gets. A wrong hint costs time or bytes, and never changes what the result does.

use super::flow::{BlockId, Flow};
use super::graph::CallGraph;
use super::spans::Spans;
use crate::trailing;
use aliasproof_isa::{Condition, Delay, Instruction, Isa, Op, Other, Reg, RegSet, Target, TrapKind};
use aliasproof_load::{Image, SectionKind};

use std::ops::RangeInclusive;

/// The weight of an instruction that runs once in a function that is called once.
const UNIT_WEIGHT: f32 = 16.0;
/// How often a function is taken to be called at most, and if only through pointers.
const MOST_CALLS: f64 = 4096.0;
const CALLS_BY_POINTER: f64 = 8.0;
/// How many times more often a recursive one is.
const RECURSIONS: f64 = 8.0;
/// Guesses multiply their errors along a chain of calls, so only this power of a count is taken.
const DAMPING: f64 = 0.75;

/// What is known of one address.
#[derive(Clone, Copy, Default)]
pub(super) struct Place {
    pub instruction: Option<Instruction>,
    /// Direct jumps lead here from an entry or a named function.
    pub reached: bool,
    /// It is on the main line, and not in a delay slot.
    pub on_main_line: bool,
    /// Control seems to come here otherwise than from the instruction before.
    pub is_head: bool,
    /// It seems to come here by a call, a return, a computed jump, or from another function.
    pub is_open: bool,
    /// A word of the initial data points to it.
    pub is_listed: bool,
    /// A branch comes back to it, or it heads a loop.
    pub is_revisited: bool,
    pub starts_function: bool,
    /// How often it is expected to run.
    weight: u32,
}

pub(super) struct Survey<'a> {
    pub image: &'a Image,
    pub isa: Isa,
    pub spans: Spans,
    places: Vec<Place>,
    /// In address order, with delay slots.
    pub main_line: Vec<u32>,
    /// The same without them.
    pub units: Vec<u32>,
    /// Where it meets something other than zeros that does not decode, once for each stretch of that.
    pub gaps: Vec<u32>,
    pub flow: Flow,
    pub graph: CallGraph,
}

impl<'a> Survey<'a> {
    pub fn new(image: &'a Image, entries: &[u32], spans: Spans) -> Survey<'a> {
        let place = |address| Place { instruction: image.instruction(address), ..Place::default() };
        let places = spans.addresses().map(place).collect();
        let mut survey = Survey {
            image,
            isa: image.isa,
            spans,
            places,
            main_line: Vec::new(),
            units: Vec::new(),
            gaps: Vec::new(),
            flow: Flow::default(),
            graph: CallGraph::default(),
        };
        let roots: Vec<u32> = entries.iter().chain(&image.function_starts).copied().collect();
        // A label with no size may as well mark data among the code.
        let is_function = |start: &u32| {
            let named = &image.symbols[image.symbols.partition_point(|symbol| symbol.address < *start)..];
            let sizes = named.iter().take_while(|symbol| symbol.address == *start).map(|symbol| symbol.size);
            entries.contains(start) || sizes.max() != Some(0)
        };
        survey.reach(&roots.iter().copied().filter(is_function).collect::<Vec<_>>());
        survey.sweep();
        survey.find_heads(&roots);
        survey.flow = Flow::of(&survey);
        survey.graph = CallGraph::of(&survey);
        survey.weigh(entries);
        survey
    }

    #[inline]
    pub fn place(&self, address: u32) -> Place {
        self.spans.index(address).map_or_else(Place::default, |index| self.places[index])
    }

    #[inline]
    pub fn instruction(&self, address: u32) -> Option<Instruction> {
        self.places[self.spans.index(address)?].instruction
    }

    fn mark(&mut self, address: u32, change: impl FnOnce(&mut Place)) {
        if let Some(index) = self.spans.index(address) {
            change(&mut self.places[index]);
        }
    }

    /// The bytes of the instruction at `address` with its delay slot, or of a call to the debugger.
    pub fn extent(&self, address: u32) -> Option<u32> {
        match self.instruction(address) {
            Some(found) => Some(u32::from(found.size) + if found.delay == Delay::None { 0 } else { 4 }),
            None => self.isa.semihosting(self.image.bytes_from(address)).map(|call| call.size.into()),
        }
    }

    /// Whether `address` can have a translation of its own. Illegal encodings off the main line share a trap.
    pub fn has_translation(&self, address: u32) -> bool {
        let place = self.place(address);
        match place.instruction {
            Some(found) if found.op == Op::Trap(Condition::Always) && !place.reached => {
                self.isa.trap_kind(self.image.bytes_from(address)) != TrapKind::Illegal || place.on_main_line
            }
            Some(_) => true,
            None => self.spans.index(address).is_some() && self.extent(address).is_some(),
        }
    }

    /// The constant that the instruction at `address` makes and the next one at once jumps through, as that jump.
    pub fn fused_jump(&self, address: u32) -> Option<(Op, u32)> {
        let Instruction { op: Op::Const { dst, value }, size, .. } = self.instruction(address)? else { return None };
        let next = self.instruction(address.wrapping_add(size.into())).filter(|next| next.delay == Delay::None)?;
        let Op::Jump { condition, target: Target::Indirect(reg, distance), link } = next.op else { return None };
        let target = Target::Direct(value.wrapping_add_signed(distance) & self.isa.jump_mask());
        (reg == dst).then_some((Op::Jump { condition, target, link }, u32::from(size + next.size)))
    }

    /// Where the instruction at `address` jumps to, if the code shows it, and whether it links.
    pub fn direct_target(&self, address: u32) -> Option<(u32, bool)> {
        match self.fused_jump(address).map(|(op, _)| op).or(self.instruction(address).map(|found| found.op))? {
            Op::Jump { target: Target::Direct(target), link, .. } => Some((target, link.is_some())),
            _ => None,
        }
    }

    fn reach(&mut self, roots: &[u32]) {
        let mut open = roots.to_vec();
        while let Some(mut address) = open.pop() {
            while self.spans.index(address).is_some() && self.image.is_code(address) && !self.place(address).reached {
                self.mark(address, |place| place.reached = true);
                open.extend(self.direct_target(address).map(|(target, _)| target));
                let Some(extent) = self.extent(address) else { break };
                // Data may follow a call that never returns, so a call's return is only a guess.
                let op = self.instruction(address).map_or(Op::Nop, |found| found.op);
                let next = address.wrapping_add(extent);
                let stops = matches!(op, Op::Jump { link: Some(_), .. } | Op::SystemCall)
                    && trailing::is_data(self.image, next);
                if ends_run(op) || op == Op::Trap(Condition::Always) || stops {
                    break;
                }
                address = next;
            }
        }
    }

    fn sweep(&mut self) {
        let step = self.isa.alignment();
        let image = self.image;
        for section in image.sections.iter().filter(|section| section.kind == SectionKind::Code) {
            let mut address = section.range.start.next_multiple_of(step);
            while address < section.range.end && self.spans.index(address).is_some() {
                let own = self.instruction(address).map(|found| found.size.into());
                let straddles = |size: &u32| *size > step && self.place(address + step).reached;
                let size = own.or_else(|| self.extent(address));
                let size = size.filter(|size| self.place(address).reached || !straddles(size));
                if size.is_some() {
                    let follows = |last: &u32| address - last < self.extent(*last).unwrap_or(0);
                    if !self.units.last().is_some_and(follows) {
                        self.mark(address, |place| place.on_main_line = true);
                        self.units.push(address);
                    }
                    self.main_line.push(address);
                } else if own.is_none() && self.main_line.last() > self.gaps.last() {
                    let is_padding = image.bytes_from(address).iter().take(step as usize).all(|byte| *byte == 0);
                    self.gaps.extend((!is_padding).then_some(address));
                }
                address = address.saturating_add(size.unwrap_or(step));
            }
        }
    }

    fn find_heads(&mut self, roots: &[u32]) {
        let open = |place: &mut Place| (place.is_head, place.is_open) = (true, true);
        let function = |place: &mut Place| (place.is_head, place.is_open, place.starts_function) = (true, true, true);
        roots.iter().for_each(|root| self.mark(*root, function));
        let (mut expected, mut unreached, mut last_switch) = (None, Vec::new(), None);
        for position in 0..self.units.len() {
            let address = self.units[position];
            if expected != Some(address) {
                self.mark(address, open);
            }
            let instruction = self.instruction(address);
            let next = address.wrapping_add(self.extent(address).unwrap_or(0));
            expected = Some(next);
            match self.direct_target(address) {
                Some((target, true)) if target != next => self.mark(target, function),
                Some((target, _)) if target <= address => {
                    self.mark(target, |place| (place.is_head, place.is_revisited) = (true, true))
                }
                Some((target, _)) => self.mark(target, |place| place.is_head = true),
                None => {}
            }
            match instruction.map_or(Op::SystemCall, |found| found.op) {
                Op::Jump { link: Some(_), .. } | Op::SystemCall | Op::Trap(Condition::Always) => self.mark(next, open),
                op if ends_run(op) => {
                    last_switch = if self.is_switch(op) { Some(address) } else { last_switch };
                    unreached.push((next, last_switch));
                }
                _ => {}
            }
        }
        // After a `switch`, such a place may be a case as well as a branch's target.
        let starts: Vec<u32> = self.functions().map(|units| units[0]).collect();
        let function_of = |address: u32| starts.partition_point(|start| *start <= address);
        for (address, switch) in unreached {
            let may_be_case = switch.is_some_and(|switch| function_of(switch) == function_of(address));
            self.mark(address, |place| {
                (place.is_open, place.is_head) = (place.is_open || !place.is_head || may_be_case, true)
            });
        }
        let jumps = self.units.iter().filter_map(|unit| Some((*unit, self.direct_target(*unit)?.0)));
        let foreign: Vec<u32> =
            jumps.filter(|(from, to)| function_of(*from) != function_of(*to)).map(|it| it.1).collect();
        foreign.into_iter().chain(self.stored_words()).for_each(|target| self.mark(target, open));
        self.stored_words().for_each(|pointer| self.mark(pointer, |place| place.is_listed = true));
        for place in self.places.iter_mut().filter(|place| !place.on_main_line) {
            (place.is_head, place.is_open, place.starts_function) = (false, false, false);
        }
    }

    /// The words of the initial data.
    pub fn stored_words(&self) -> impl Iterator<Item = u32> + use<'a> {
        let image = self.image;
        let addresses = image.sections.iter().filter(|section| section.kind != SectionKind::Code).flat_map(|section| {
            let stored = image.bytes_from(section.range.start).len().min(section.range.len()) as u32;
            (section.range.start.next_multiple_of(4)..section.range.start + stored).step_by(4)
        });
        addresses.filter_map(|address| image.word(address))
    }

    /// Each block weighs what it does in its function, times the calls of that function.
    fn weigh(&mut self, entries: &[u32]) {
        let (graph, recurs) = (&self.graph, self.graph.recursions());
        let outside = |start: &u32| if entries.contains(start) { 1.0 } else { CALLS_BY_POINTER };
        let mut from_outside: Vec<f64> = graph.starts.iter().map(outside).collect();
        graph.calls.iter().filter(|it| it.caller != it.callee).for_each(|call| from_outside[call.callee] = 0.0);
        let damped = |(count, recurs): (f64, bool)| {
            (count * if recurs { RECURSIONS } else { 1.0 }).clamp(1.0, MOST_CALLS).powf(DAMPING) as f32
        };
        let mut calls = graph.counts(&from_outside).into_iter().zip(recurs).map(damped).collect::<Vec<_>>().into_iter();
        let mut often = 1.0;
        for id in 0..self.flow.blocks.len() {
            let block = &self.flow.blocks[id];
            if self.place(self.units[block.units.start]).starts_function {
                often = calls.next().unwrap_or(1.0);
            }
            let (first, heads_loop) = (self.units[block.units.start], !block.latches.is_empty());
            let weight = (UNIT_WEIGHT * often * block.frequency).ceil() as u32;
            self.mark(first, |place| place.is_revisited |= heads_loop && place.is_head);
            for (address, _) in self.operations_of(id).collect::<Vec<_>>() {
                self.mark(address, |place| place.weight = weight);
            }
        }
    }

    /// The instruction in the delay slot of the one at `address`.
    pub fn slot(&self, address: u32) -> Option<Instruction> {
        self.instruction(address).filter(|found| found.delay != Delay::None)?;
        self.instruction(address.wrapping_add(4))
    }

    /// The operation at `address`, and then that of its slot.
    pub fn unit(&self, address: u32) -> impl Iterator<Item = (u32, Op)> + Clone + use<> {
        let slot = self.slot(address).map(|slot| (address + 4, slot.op));
        self.instruction(address).map(|found| (address, found.op)).into_iter().chain(slot)
    }

    /// The operations of the main line.
    pub fn operations(&self) -> impl Iterator<Item = (u32, Op)> {
        self.main_line.iter().filter_map(|address| Some((*address, self.instruction(*address)?.op)))
    }

    /// Those of one block.
    pub fn operations_of(&self, block: BlockId) -> impl Iterator<Item = (u32, Op)> {
        self.units[self.flow.blocks[block].units.clone()].iter().flat_map(|unit| self.unit(*unit))
    }

    /// Whether `op` is a computed jump that is neither a call nor a return.
    pub fn is_switch(&self, op: Op) -> bool {
        matches!(op, Op::Jump { target: Target::Indirect(through, _), link: None, .. } if through != self.isa.abi().link)
    }

    /// The units of each function.
    pub fn functions(&self) -> impl Iterator<Item = &[u32]> {
        let functions = self.units.chunk_by(|_, next| !self.place(*next).starts_function);
        functions.filter(|units| self.place(units[0]).starts_function)
    }

    /// How often an instruction is expected to run.
    pub fn weight(&self, address: u32) -> u64 {
        self.place(address).weight.max(1).into()
    }

    /// Whether direct jumps reach an address of the main line, be it in a delay slot.
    pub fn is_reached(&self, address: u32) -> bool {
        let place = self.place(address);
        if place.on_main_line { place.reached } else { self.place(address.wrapping_sub(4)).reached }
    }

    /// Whether the main line names one of these control registers.
    pub fn uses_control(&self, numbers: RangeInclusive<u32>) -> bool {
        self.operations()
            .any(|(_, op)| matches!(op, Op::Other(Other::Control(access)) if numbers.contains(&access.number)))
    }

    pub fn uses_floats(&self) -> bool {
        let floats = RegSet::span(Reg::float(0), Reg::float_upper(31)).with(Reg::FLOAT_STATUS);
        self.operations().any(|(_, op)| !op.reads().union(op.writes()).intersection(floats).is_empty())
    }
}

/// Whether the instruction after it does not run next, even after a return.
pub(super) fn ends_run(op: Op) -> bool {
    matches!(op, Op::Jump { condition: Condition::Always, link: None, .. } | Op::ExceptionReturn)
}
