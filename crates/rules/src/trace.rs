//! What one walk of a function saw.

use crate::guard::Guards;
use crate::{
    Extent, Gap, Guard, Inputs, Interface, Node, Number, Place, Purpose, Rule, Spelling, StackUse, Value, Values,
};
use aliasproof_isa::RegSet;
use smallvec::SmallVec;
use std::collections::BTreeSet;
use std::ops::Range;

/// The record of a walk. It counts only if it has no gaps.
#[derive(Debug)]
pub struct Trace {
    /// The function's values.
    pub values: Values,
    /// The claims that the annotation lacks.
    pub gaps: Vec<Gap>,
    /// Where each jump went, and each instruction that runs on into another function.
    pub transfers: Vec<(u32, Transfer)>,
    /// The edges between blocks, each from an instruction to an address.
    pub edges: Vec<(u32, u32)>,
    /// The code that was reached.
    pub reached: Vec<Range<u32>>,
    /// The values that meet at joins, each with what holds on its edge.
    pub join_inputs: Vec<(Value, Guard)>,
    /// The loops.
    pub loops: Vec<Header>,
    /// The accesses through pointers.
    pub accesses: Vec<PointerAccess>,
    /// The accesses to slots, a callee's reads included.
    pub slot_accesses: Vec<SlotAccess>,
    /// The calls, tail calls included.
    pub calls: Vec<Call>,
    /// The rules that were broken.
    pub faults: Vec<Fault>,
    /// The targets of unresolved jumps, and the values that were no stack pointers.
    pub unfollowed: Vec<Value>,
    pub(crate) guards: Guards,
    /// The stack pointer on entry.
    pub entry_stack: Value,
    /// The general registers at each return.
    pub(crate) returns: Vec<[Value; 32]>,
    /// The registers that anything writes.
    pub(crate) changed: RegSet,
    /// The registers that every return preserves.
    pub(crate) preserved: RegSet,
    /// The slots of the caller's frame that are written at every return.
    pub(crate) always_written: Option<BTreeSet<StackUse>>,
    /// What the function and its callees may write in the caller's frame.
    pub(crate) written_above: BTreeSet<StackUse>,
    /// Values that went where they are not followed.
    pub(crate) sinks: Vec<Value>,
    /// Slots that were read other than as the word that was stored.
    pub(crate) blurred: Vec<Range<i32>>,
    pub(crate) open_jumps: Vec<OpenJump>,
    /// The memory whose initial contents were relied on, each with the instruction that did so.
    pub(crate) relied: Vec<(Range<u32>, u32)>,
    /// The system calls, each with its number if that is known.
    pub(crate) system_calls: Vec<(u32, Option<u32>)>,
    /// The system calls that give new memory, each with how many bytes if that is known.
    pub(crate) allocations: Vec<(u32, Option<u32>)>,
    /// The lowest known distance of the stack pointer or a slot from the entry stack pointer.
    pub(crate) lowest: i32,
    pub(crate) carvings: Vec<Carving>,
    /// An instruction that sets the stack pointer to a constant.
    pub(crate) fixed_stack_at: Option<u32>,
    /// Whether it takes its entry stack for the loader's.
    pub(crate) needs_no_caller: bool,
    /// An access to a slot that may keep its owner, since the stack pointer never rises past it.
    pub(crate) litter: Option<u32>,
    /// The stack addresses that the stack pointer is set to.
    pub levels: Vec<Value>,
    /// Each old stack pointer, with the new one or with what a new one is carved from.
    pub(crate) moves: Vec<(Value, Value)>,
    /// The calls to the rebuilder.
    pub(crate) rebuilds: usize,
    /// What every return has been through.
    pub(crate) at_returns: Option<Guard>,
    /// The bytes below this height may be released while the function still uses memory.
    pub(crate) released: i32,
    /// Where it jumps through a register and no function starts: it has a frame or has made a call, or its symbol says so.
    pub(crate) labels: Vec<u32>,
    pub(crate) traps: Traps,
}

/// What a function does about traps.
#[derive(Clone, Debug, Default)]
pub(crate) struct Traps {
    /// The addresses that the function has traps go to.
    pub vectors: Vec<u32>,
    /// A return from a trap that goes back to what the trap interrupted.
    pub resumes: Option<u32>,
    /// The registers that may then differ from what they held on entry.
    pub changed: RegSet,
    /// One that goes to a constant.
    pub goto: Option<u32>,
    /// An access to a slot below the stack pointer.
    pub below_stack: Option<u32>,
    /// Whether the stack pointer may be no multiple of 4 somewhere.
    pub misaligns: bool,
    /// The loads that are taken to give what the one before gave, each with its address.
    pub rereads: Vec<(Number, u32)>,
    /// The constants that the stack pointer is set to, below which a handler would have its frame.
    pub stacks: Vec<u32>,
}

/// Where control goes from an instruction.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Transfer {
    /// Back to the caller.
    Return,
    /// To one of these addresses of the same function.
    Goto(Vec<u32>),
    /// To this one of [`Trace::calls`].
    Call(usize),
    /// To the rebuilder and back.
    Rebuild,
    /// Somewhere that is not known.
    Unresolved,
}

/// The first block of a loop.
#[derive(Debug)]
pub struct Header {
    /// Its address.
    pub address: u32,
    /// The places that vary.
    pub places: Vec<Varying>,
    /// What holds on each edge back to it.
    pub(crate) back_guards: Vec<Guard>,
    /// What holds on the way in.
    pub guard: Guard,
    /// Older values than this one are the same on every round.
    pub(crate) first_value: usize,
}

/// A place that varies round a loop.
#[derive(Debug)]
pub struct Varying {
    /// The place.
    pub place: Place,
    /// What it holds on the way in.
    pub initial: Value,
    /// What it holds at the top of the loop.
    pub value: Value,
    /// What it holds on each edge back.
    pub next: SmallVec<[Value; 4]>,
}

impl Varying {
    /// What it holds throughout, if it does not vary after all.
    pub fn steady(&self) -> Option<Value> {
        self.next.iter().all(|next| *next == self.value).then_some(self.initial)
    }
}

/// What an access does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Motion {
    /// It loads: this value, if that is a whole word.
    Load(Value),
    /// It stores: this value, if that is a whole word or the constant 0.
    Store(Value),
    /// A system call writes, by number: so many bytes, or from there on.
    SystemWrite(Option<u32>),
    /// Code outside the input gets the address, and may write from there on.
    Lend,
}

/// An access whose address is not a known distance from the entry stack pointer.
#[derive(Debug)]
pub struct PointerAccess {
    /// The instruction.
    pub site: u32,
    /// The pointer, before the instruction's offset is added.
    pub base: Value,
    /// The address.
    pub address: Value,
    /// The bytes that it touches.
    pub extent: Extent,
    /// What it does.
    pub motion: Motion,
    pub(crate) guard: Guard,
    pub(crate) stack: Value,
    /// The accesses of one stretch are all made if any is, unless the run ends.
    pub(crate) stretch: u32,
}

impl PointerAccess {
    /// How many bytes it is sure to store.
    pub(crate) fn stored(&self) -> u32 {
        if let (Motion::Store(_), Extent::Bytes(width)) = (self.motion, self.extent) { width } else { 0 }
    }
}

/// An access at a known distance from the entry stack pointer.
#[derive(Debug)]
pub struct SlotAccess {
    /// The instruction.
    pub site: u32,
    /// The bytes that it touches.
    pub bytes: Range<i32>,
    /// Its address calculation.
    pub spelling: Spelling,
    /// What it does.
    pub motion: Motion,
    /// Whether pointers may change the slot.
    pub shared: bool,
    /// For a load, whether some path has not written the slot.
    pub unwritten: bool,
    /// For a store, whether it saves the register that the ABI keeps the global pointer in.
    pub(crate) saves_global: bool,
    pub(crate) stretch: u32,
    pub(crate) guard: Guard,
}

/// Something that can be called.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Callee {
    /// The function that starts here.
    Function(u32),
    /// This one of the declared contracts.
    Contract(usize),
    /// The undefined symbol at this address, which has no declared contract.
    Import(u32),
    /// Code outside the input, reached through a pointer.
    Outside,
}

impl Callee {
    /// Its entry, if it is a function of the input that is checked.
    pub fn entry(self) -> Option<u32> {
        if let Callee::Function(entry) = self { Some(entry) } else { None }
    }
}

/// A call.
#[derive(Debug)]
pub struct Call {
    /// The instruction.
    pub site: u32,
    /// What it may call.
    pub callees: Vec<Callee>,
    /// Whether the callees are only claimed, since the target comes from memory or from a caller.
    pub open: bool,
    /// Whether the callee returns straight to this function's caller.
    pub tail: bool,
    /// Whether control comes back.
    pub returns: bool,
    /// The general registers that the callee gets.
    pub regs: [Value; 32],
    /// The words of the frame that it reads, by their distance from the stack pointer.
    pub slots: Vec<(i32, Value)>,
    pub(crate) guard: Guard,
    pub(crate) leaks: Inputs,
    pub(crate) results: [Inputs; 32],
    pub(crate) depth: Option<u32>,
    /// Whether the callee may write below the stack pointer.
    pub(crate) uses_stack: bool,
    /// How far above the stack pointer the callee's accesses go.
    pub(crate) reach: i32,
}

impl Call {
    /// What the callee finds in `place`.
    pub fn input(&self, place: Place) -> Value {
        let found = match place {
            Place::Reg(reg) => self.regs.get(reg.index()),
            Place::Slot(wanted) => self.slots.iter().find(|(offset, _)| *offset == wanted).map(|(_, value)| value),
        };
        found.copied().unwrap_or(Value::NONE)
    }

    pub(crate) fn inputs(&self, inputs: Inputs) -> impl Iterator<Item = Value> {
        let slots = self.slots.iter().filter(move |(offset, _)| inputs.contains(Place::Slot(*offset)));
        inputs.registers().map(|reg| self.regs[reg.index()]).chain(slots.map(|(_, value)| *value))
    }
}

/// A place where the stack pointer is lowered by an unknown distance.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Carving {
    pub site: u32,
    /// What it is lowered from.
    pub from: Value,
    /// The distance is at least this.
    pub least: u32,
    /// The lowered stack pointer.
    pub value: Value,
    /// Whether it lies in a loop.
    pub repeats: bool,
}

/// A jump whose claimed targets the whole program must bear out.
#[derive(Debug)]
pub(crate) struct OpenJump {
    pub site: u32,
    pub target: Value,
    pub distance: i32,
    pub purpose: Purpose,
}

/// A rule that the walk found broken.
#[derive(Debug)]
pub struct Fault {
    /// The instruction at fault.
    pub site: u32,
    /// The rule.
    pub rule: Rule,
    pub(crate) detail: Detail,
}

#[derive(Debug)]
pub(crate) enum Detail {
    None,
    /// The function leaves at `exit` with this stack pointer.
    Stack {
        exit: u32,
        value: Value,
    },
    /// A slot is read by `spelling`, and `owner` wrote it at `written`.
    Slot {
        spelling: Spelling,
        owner: Spelling,
        written: u32,
        by_callee: bool,
    },
}

impl Trace {
    pub(crate) fn new(values: Values, entry_stack: Value, blocks: usize) -> Trace {
        Trace {
            values,
            entry_stack,
            gaps: Vec::new(),
            transfers: Vec::with_capacity(blocks),
            edges: Vec::with_capacity(2 * blocks),
            reached: Vec::with_capacity(blocks),
            join_inputs: Vec::with_capacity(16 * blocks),
            loops: Vec::new(),
            accesses: Vec::with_capacity(blocks),
            slot_accesses: Vec::with_capacity(2 * blocks),
            calls: Vec::with_capacity(blocks / 3),
            faults: Vec::new(),
            unfollowed: Vec::new(),
            levels: Vec::new(),
            moves: Vec::new(),
            guards: Guards::new(blocks),
            returns: Vec::new(),
            changed: RegSet::EMPTY,
            fixed_stack_at: None,
            needs_no_caller: false,
            litter: None,
            preserved: Interface::least().preserved,
            always_written: None,
            written_above: BTreeSet::new(),
            sinks: Vec::with_capacity(blocks),
            blurred: Vec::new(),
            open_jumps: Vec::new(),
            relied: Vec::new(),
            system_calls: Vec::new(),
            allocations: Vec::new(),
            lowest: 0,
            carvings: Vec::new(),
            rebuilds: 0,
            at_returns: None,
            released: i32::MIN,
            labels: Vec::new(),
            traps: Traps::default(),
        }
    }

    /// Takes in what callees are now known to leak and return, which changes nothing else of a walk.
    pub fn update_leaks(&mut self, interfaces: &crate::Interfaces) {
        for call in &mut self.calls {
            for callee in &call.callees {
                let Some(interface) = callee.entry().and_then(interfaces) else { continue };
                call.leaks = call.leaks.union(interface.leaks);
                call.results = std::array::from_fn(|index| call.results[index].union(interface.results[index]));
            }
        }
    }

    /// Ends a search for an annotation that has gone on too long. The function is refused.
    pub fn give_up(&mut self, entry: u32, rule: Rule) {
        self.gaps.retain(|gap| matches!(gap, Gap::Callee(_)));
        self.faults.push(Fault { site: entry, rule, detail: Detail::None });
    }

    /// Shows `visit` each value that `value` is made from, but for the address of a load.
    pub(crate) fn operands(&self, value: Value, mut visit: impl FnMut(Value)) {
        match *self.values.node(value) {
            Node::Offset(only, _)
            | Node::Rebuilt(only)
            | Node::Shared { stored: only, .. }
            | Node::Carved { value: only, .. }
            | Node::Opaque { from: only, .. } => visit(only),
            Node::Calc(_, left, right) => [left, right].into_iter().for_each(visit),
            Node::Result { call, reg } => {
                let call = &self.calls[call as usize];
                call.inputs(call.results[reg.index()]).for_each(visit);
            }
            Node::Join(_) | Node::Varying { .. } => self.alternatives(value).for_each(visit),
            Node::Const(_) | Node::Entry(_) | Node::Loaded { .. } | Node::Fresh | Node::Lost => {}
        }
    }

    /// The greatest unsigned number that `value` can have where `guard` holds.
    pub fn greatest(&self, value: Value, guard: Guard) -> u32 {
        let tested = || crate::guard::bounds(value, self.guards.latest(guard).map(|(_, test)| test), &self.values).1;
        self.values.number(value).known().unwrap_or_else(tested)
    }

    /// The carvings that `stack` is plainly at or below, innermost first.
    pub(crate) fn carvings_over(&self, stack: Value) -> impl Iterator<Item = &Carving> {
        const LONGEST_SEARCH: usize = 64;
        let carving = |value: Value| self.carvings.iter().find(move |carving| carving.value == value);
        let lowered_from = move |value: &Value| match *self.values.node(*value) {
            Node::Offset(base, distance) => (distance as i32 <= 0).then_some(base),
            Node::Varying { header, index } => self.loops[header as usize].places[index as usize].steady(),
            _ => Some(carving(*value)?.from),
        };
        let is_low = |value: &Value| matches!(self.values.number(*value), Number::Below(_));
        std::iter::successors(Some(stack), lowered_from).take(LONGEST_SEARCH).take_while(is_low).filter_map(carving)
    }

    /// The values that meet in `value`, if it is a join, each with what holds on its edge.
    pub(crate) fn edges_into(&self, value: Value) -> &[(Value, Guard)] {
        match self.values.node(value) {
            Node::Join(inputs) => &self.join_inputs[inputs.start as usize..inputs.end as usize],
            _ => &[],
        }
    }

    /// The same for a place that varies round a loop too.
    pub(crate) fn inflows(&self, value: Value) -> impl Iterator<Item = (Value, Guard)> {
        let header = if let Node::Varying { header, .. } = *self.values.node(value) { Some(header) } else { None };
        let header = header.map(|header| &self.loops[header as usize]).into_iter();
        let round_loop = header.flat_map(|header| std::iter::once(&header.guard).chain(&header.back_guards));
        self.alternatives(value).zip(self.edges_into(value).iter().map(|(_, guard)| guard).chain(round_loop).copied())
    }

    /// The values that a join or a varying place can take its own from.
    pub fn alternatives(&self, value: Value) -> impl Iterator<Item = Value> {
        let (joined, varying) = match *self.values.node(value) {
            Node::Join(ref inputs) => (&self.join_inputs[inputs.start as usize..inputs.end as usize], None),
            Node::Varying { header, index } => (&[][..], Some(&self.loops[header as usize].places[index as usize])),
            _ => (&[][..], None),
        };
        let varying = varying.into_iter().flat_map(|varying| std::iter::once(&varying.initial).chain(&varying.next));
        joined.iter().map(|(input, _)| input).chain(varying).copied()
    }
}
