//! The big-step rule `gosub`, which applies a callee's interface, and the rule `return`, which builds one.
//!
//! The callee's reads of this frame are checked as this function's own `get`, and its writes are applied as `put`. If
//! it uses the stack, the slots below the stack pointer are forgotten. A register that it does not preserve gets a new
//! value. Control comes back to the number in the link register; if that is this function's own link, the call is a
//! tail call.

use super::Walk;
use crate::guard::Deed;
use crate::{
    Addressing, Call, Callee, Extent, Gap, Interface, Motion, Node, Number, Place, Returned, Rule, Slot, Spelling,
    StackUse, Transfer, Value,
};
use aliasproof_isa::{Reg, RegSet};
use std::borrow::Cow;
use std::collections::BTreeSet;

/// The most words on the stack that code with no contract is taken to be passed.
const MOST_STACK_ARGUMENTS: usize = 64;
/// The routines of C and POSIX that may return a second time, by their names without leading underscores.
const RETURN_TWICE: [&str; 5] = ["setjmp", "sigsetjmp", "savectx", "vfork", "getcontext"];
/// How far into the caller's frame a callee's write is followed, where the stack pointer has only a bound.
const HIGHEST_WRITE: i32 = 1 << 16;

impl<'a> Walk<'a> {
    /// Calls one of `callees`, whose address is `through` if a register gave it. `next` follows a linking instruction.
    pub(super) fn call(&mut self, callees: Vec<Callee>, through: Value, open: bool, next: Option<u32>) {
        let abi = self.program.abi;
        let back = self.state.get(abi.link);
        let tail = back == Value::entry(abi.link);
        if tail {
            self.check_stack_restored();
        }
        let interface = self.interface_of(&callees, through);
        let is_internal = callees.iter().any(|callee| matches!(callee, Callee::Function(_)));
        // Where the compiler put nothing after a call, code outside the input is held to its word.
        let is_last = !tail && next.is_some_and(|next| self.program.ends_function(self.site, next));
        let returns = interface.returns && (is_internal || !is_last);
        if interface.needs_rebuilt_stack {
            self.must_be_rebuilt.push((self.stack(), self.site));
        }
        let slots = interface.reads.iter().flat_map(|used| self.pass_stack_argument(*used)).collect();
        let uses = interface.reads.iter().chain(&interface.writes);
        let index = self.trace.calls.len();
        self.trace.transfers.push((self.site, Transfer::Call(index)));
        let uses_stack = interface.depth != Some(0);
        self.leave_litter();
        if callees.iter().any(|callee| matches!(callee, Callee::Import(_) | Callee::Outside)) {
            self.lend_stack_arguments();
        }
        self.trace.calls.push(Call {
            site: self.site,
            callees,
            open,
            tail,
            returns,
            regs: self.state.general,
            slots,
            guard: self.state.guard,
            leaks: interface.leaks,
            results: interface.results,
            depth: interface.depth,
            uses_stack,
            reach: uses.map(|used| used.offset + i32::from(used.width)).max().unwrap_or(0),
        });
        self.state.recent = None;
        self.state.parked = None;
        // The callee of a tail call finds this frame gone, which is noted of each pointer that it is given.
        let released = self.trace.released;
        self.note(Deed::Call(index as u32));
        self.trace.released = if tail { released } else { self.trace.released };
        if let Some(height) = self.number(abi.stack).height() {
            if uses_stack {
                self.state.slots.forget(i32::MIN..height);
            }
            if self.number(abi.stack) == Number::Stack(height) {
                let always = |used| interface.always_writes.contains(used);
                interface.writes.iter().for_each(|used| self.let_callee_write(height, *used, always(used)));
            } else if let Some(end) = interface.writes.iter().map(|used| used.offset + i32::from(used.width)).max() {
                self.let_callee_write_below(height + end);
            }
        }
        if !returns {
            return;
        }
        let before = self.state.general;
        let changed = RegSet::ALL.minus(interface.preserved).without(Reg::ZERO).without(abi.stack);
        self.state.lose_special(changed);
        for reg in changed.intersection(RegSet::GENERAL).iter() {
            let (values, result) = (&mut self.trace.values, Node::Result { call: index as u32, reg });
            self.state.general[reg.index()] = match interface.returned.get(&reg) {
                Some(Returned::Copy(source)) => before.get(source.index()).copied().unwrap_or(Value::NONE),
                Some(&Returned::Stack(height)) => {
                    values.fresh(result, values.number(before[abi.stack.index()]).plus(height as u32), self.site)
                }
                None => values.fresh(result, Number::Unknown, self.site),
            };
        }
        if tail { self.leave() } else { self.come_back(back) }
    }

    /// Control returns to where the link register pointed at the call.
    fn come_back(&mut self, link: Value) {
        if let Number::Known(address) = self.trace.values.number(link) {
            return self.edge(address);
        }
        match self.numbers(link) {
            Some(addresses) => addresses.into_iter().for_each(|address| self.edge(address)),
            None => self.unresolved(Rule::KnownReturnAddress),
        }
    }

    fn interface_of(&mut self, callees: &[Callee], through: Value) -> Cow<'a, Interface> {
        let mut merged: Option<Cow<Interface>> = None;
        for &callee in callees {
            self.check_returns_once(callee);
            let interface = match callee {
                Callee::Function(entry) => (self.interfaces)(entry).unwrap_or_else(|| {
                    self.trace.gaps.push(Gap::Callee(entry));
                    &self.program.convention
                }),
                trusted => self.program.trusted_interface(trusted),
            };
            if let (true, Callee::Function(entry), Some(reg)) =
                (interface.needs_address, callee, self.program.abi.callee_address)
                && self.number(reg) != Number::Known(entry)
                && (through == Value::NONE || self.state.get(reg) != through)
            {
                self.fault(Rule::OwnAddressPassed);
            }
            merged = Some(merged.map_or(Cow::Borrowed(interface), |merged| Cow::Owned(merged.merged(interface))));
        }
        merged.unwrap_or_else(|| Cow::Owned(Interface::least()))
    }

    /// The callee's read is checked as if this function made it. It gives each word with its offset.
    pub(super) fn pass_stack_argument(&mut self, used: StackUse) -> Vec<(i32, Value)> {
        let spelling = self.spelling_of(self.stack(), used);
        if let Number::Stack(height) = self.number(self.program.abi.stack) {
            if used.width > 4 {
                self.expect_incoming(&(height + used.offset..height + used.offset + i32::from(used.width)), spelling);
            }
            let get = |bytes: std::ops::Range<i32>| {
                (bytes.start, self.get(bytes.start + height..bytes.end + height, spelling, true))
            };
            return used.words().map(get).collect();
        }
        let address = self.trace.values.offset(spelling.base, spelling.offset as u32, self.site);
        let value = self.load_through(spelling.base, address, used.width, false, false);
        if used.width == 4 { vec![(used.offset, value)] } else { Vec::new() }
    }

    /// Code with no contract may take any run of words above the home area for further arguments. A doubleword may
    /// follow one that is not written.
    fn lend_stack_arguments(&mut self) {
        let abi = self.program.abi;
        let Number::Stack(height) = self.number(abi.stack) else { return };
        for start in (height + abi.home_area as i32..0).step_by(4).take(MOST_STACK_ARGUMENTS) {
            let value = self.state.slots.value(&(start..start + 4));
            let is_padding = (start - height) % 8 != 0;
            match *self.trace.values.node(value) {
                _ if self.state.slots.overlapping(&(start..start + 4)).is_empty() && !is_padding => break,
                _ if value == self.trace.entry_stack => break,
                Node::Entry(Place::Reg(reg)) if reg == abi.link || abi.preserved.contains(reg) => break,
                _ if value == Value::NONE || abi.global.is_some_and(|global| self.state.get(global) == value) => {}
                _ => self.access(value, value, Extent::Bytes(1), Motion::Lend),
            }
        }
    }

    /// Code that is taken on trust returns at most once. Compilers know the exceptions by their names too.
    fn check_returns_once(&mut self, callee: Callee) {
        let name = match callee {
            Callee::Import(address) => self.program.image.import(address).map(|import| &import.name),
            Callee::Contract(index) => Some(&self.program.declarations.contracts[index].name),
            Callee::Function(_) | Callee::Outside => None,
        };
        if name.is_some_and(|name| RETURN_TWICE.contains(&name.trim_start_matches('_'))) {
            self.fault(Rule::ReturnsOnce);
        }
    }

    /// The stack pointer has only a bound, so a write may fall anywhere below `highest`.
    fn let_callee_write_below(&mut self, highest: i32) {
        if highest > HIGHEST_WRITE {
            self.fault(Rule::NearCalleeWrite);
        }
        (0..highest.min(HIGHEST_WRITE))
            .step_by(4)
            .for_each(|start| self.note_write(&(start..start + 4), Spelling::MIXED));
        self.state.slots.forget(i32::MIN..highest);
    }

    fn let_callee_write(&mut self, height: i32, used: StackUse, always: bool) {
        let end = used.offset + i32::from(used.width);
        let bytes = height + used.offset..height + end;
        let spelling = self.spelling_of(self.stack(), used);
        self.note_write(&bytes, spelling);
        let slots = &mut self.state.slots;
        if !always && slots.overlapping(&bytes).is_empty() {
            return;
        }
        if always || slots.owned(&bytes, spelling) {
            slots.write(Slot { bytes, owner: spelling, value: Value::NONE, site: self.site });
        } else if slots.cover(&bytes) {
            slots.write(Slot { bytes, owner: Spelling::MIXED, value: Value::NONE, site: self.site });
        } else {
            slots.forget(bytes);
        }
    }

    /// The rebuilder touches no memory, and no register but its own.
    pub(super) fn rebuild(&mut self) {
        let Some(rebuilder) = &self.program.rebuilder else { return };
        let (input, back) = (self.read(rebuilder.input), self.state.get(rebuilder.link));
        self.trace.transfers.push((self.site, Transfer::Rebuild));
        self.trace.rebuilds += 1;
        for reg in rebuilder.temporaries.iter() {
            let bits = self.trace.values.fresh(Node::Opaque { from: input, max: u32::MAX }, Number::Unknown, self.site);
            self.set(reg, if reg.is_general() { bits } else { Value::NONE });
        }
        let output = self.trace.values.rebuilt(input, self.site);
        self.set(rebuilder.output, output);
        self.come_back(back);
    }

    /// The function returns.
    pub(super) fn leave(&mut self) {
        self.check_stack_restored();
        self.leave_litter();
        let changed = self.trace.preserved.iter().filter(|reg| self.state.get(*reg) != Value::entry(*reg));
        let changed = changed.collect::<RegSet>().without(self.program.abi.stack);
        self.trace.preserved = self.trace.preserved.minus(changed);
        self.trace.returns.push(self.state.general);
        let (guards, guard) = (&self.trace.guards, self.state.guard);
        self.trace.at_returns = Some(self.trace.at_returns.map_or(guard, |others| guards.common(others, guard)));
        let slots = &self.state.slots;
        let is_written = |used: &StackUse| {
            let bytes = used.offset..used.offset + i32::from(used.width);
            let owner = slots.overlapping(&bytes).first().map(|slot| slot.owner);
            let is_kept = |owner| slots.owned(&bytes, owner) && self.stack_use(&bytes, owner) == *used;
            used.reach != Addressing::Other && owner.is_some_and(is_kept)
        };
        let candidates = self.trace.always_written.as_ref().unwrap_or(&self.trace.written_above);
        let written: BTreeSet<StackUse> = candidates.iter().copied().filter(is_written).collect();
        self.trace.always_written = Some(written);
    }
}
