//! The rules for loads and stores.
//!
//! `get` and `put` are decided here: a slot is read by the calculation that wrote it last, on every path. An access
//! through a pointer (`getx`, `putx`, `lwfh`, `swth`) is only recorded, since any other in the program may conflict.

use super::Walk;
use crate::guard::Deed;
use crate::ranges::meets;
use crate::state;
use crate::trace::{Detail, Fault};
use crate::{
    Addressing, Extent, Gap, Motion, Node, Number, Place, PointerAccess, Rule, Slot, SlotAccess, Spelling, StackUse,
    Value,
};
use aliasproof_isa::{Address, Alu, Data, Op, Operand};
use std::ops::Range;

/// Where an access goes.
#[derive(Clone, Copy)]
enum Located {
    Slot { start: i32, spelling: Spelling },
    Pointer { base: Value, address: Value },
}

impl Walk<'_> {
    fn locate(&mut self, address: Address) -> Located {
        let base = self.read(address.base);
        let distance = match address.offset {
            Operand::Imm(distance) => Some(distance as i32),
            Operand::Reg(reg) => match *self.trace.values.node(self.state.get(reg)) {
                Node::Const(distance) => Some(distance as i32),
                _ => None,
            },
        };
        match (self.trace.values.number(base), distance) {
            (Number::Stack(height), Some(offset)) if offset.unsigned_abs() < 1 << 29 => {
                Located::Slot { start: height + offset, spelling: Spelling { base, offset } }
            }
            _ => self.as_pointer(address),
        }
    }

    fn as_pointer(&mut self, address: Address) -> Located {
        let base = self.read(address.base);
        Located::Pointer { base, address: self.calc(Alu::Add, base, address.offset) }
    }

    /// The bytes of `lwl` and its kin depend on the address's lowest bits, so they never count as a slot.
    fn extent(&self, data: Data) -> Extent {
        match data {
            Data::Left(_) | Data::Right(_) if matches!(data, Data::Left(_)) == self.program.image.isa.big_endian() => {
                Extent::ToWordEnd
            }
            Data::Left(_) | Data::Right(_) => Extent::FromWordStart,
            _ => Extent::Bytes(data.width()),
        }
    }

    pub(super) fn load(&mut self, data: Data, address: Address) {
        let (reg, upper) = match data {
            Data::Byte { reg, .. } | Data::Half { reg, .. } | Data::Word(reg) => (reg, None),
            Data::Boxed { lower, upper } => (lower, Some(upper)),
            Data::Double { lower, upper } => return self.load_double([lower, upper], address),
            Data::Left(reg) | Data::Right(reg) => {
                if let Located::Pointer { base, address } = self.as_pointer(address) {
                    self.access(base, address, self.extent(data), Motion::Load(Value::NONE));
                }
                let from = if self.completes_pair(data, address) { Value::ZERO } else { self.state.get(reg) };
                let merged = self.trace.values.fresh(Node::Opaque { from, max: u32::MAX }, Number::Unknown, self.site);
                return self.set(reg, merged);
            }
        };
        let signed = matches!(data, Data::Byte { signed: true, .. } | Data::Half { signed: true, .. });
        let width = data.width();
        let value = match self.locate(address) {
            Located::Slot { start, spelling } => match self.get(start..start + width as i32, spelling, false) {
                Value::NONE => {
                    let max = if signed { u32::MAX } else { u32::MAX >> (32 - 8 * width) };
                    self.trace.values.opaque(max, self.site)
                }
                word => word,
            },
            Located::Pointer { base, address: at } => {
                let through_global = Some(address.base) == self.program.abi.global;
                self.load_through(base, at, width as u8, signed, through_global)
            }
        };
        self.set(reg, value);
        upper.into_iter().for_each(|upper| self.spoil(upper));
    }

    /// Whether this is the second half of an unaligned load, after which nothing is left of the register's old value.
    fn completes_pair(&self, data: Data, address: Address) -> bool {
        let (Data::Left(reg) | Data::Right(reg)) = data else { return false };
        let first = self.program.image.instruction(self.trace.values.site(self.state.get(reg)));
        let Some(Op::Load { data: first, address: from }) = first.map(|first| first.op) else { return false };
        let is_apart = matches!((from.offset, address.offset), (Operand::Imm(one), Operand::Imm(other)) if (one as i32).abs_diff(other as i32) == 3);
        first != data && [Data::Left(reg), Data::Right(reg)].contains(&first) && from.base == address.base && is_apart
    }

    fn load_double(&mut self, halves: [aliasproof_isa::Reg; 2], address: Address) {
        match self.locate(address) {
            Located::Slot { start, spelling } => {
                self.expect_incoming(&(start..start + 8), spelling);
                for (reg, start) in halves.into_iter().zip(self.half_starts(start)) {
                    let value = self.get(start..start + 4, spelling, false);
                    self.set(reg, value);
                }
            }
            Located::Pointer { base, address } => {
                self.access(base, address, Extent::Bytes(8), Motion::Load(Value::NONE));
                halves.into_iter().for_each(|reg| self.spoil(reg));
            }
        }
    }

    /// Where the lower and the upper word of a doubleword lie.
    fn half_starts(&self, start: i32) -> [i32; 2] {
        if self.program.image.isa.big_endian() { [start + 4, start] } else { [start, start + 4] }
    }

    pub(super) fn load_through(&mut self, base: Value, address: Value, width: u8, signed: bool, got: bool) -> Value {
        let (image, number) = (self.program.image, self.trace.values.number(address));
        let extent = Extent::Bytes(width.into());
        if let (Number::Known(at), 4) = (number, width) {
            // Relocated data may be written at start-up, so of writable memory only the GOT is taken as it stands.
            let is_fixed = || got || image.segment(at).is_some_and(|segment| !segment.writable);
            let known = match self.state.recent {
                Some((recent, value)) if recent == number => {
                    self.trace.traps.rereads.push((number, self.site));
                    Some(value)
                }
                _ if self.annotation.reads_constants && is_fixed() => self.program.constant(at, 4).map(|word| {
                    self.trace.relied.push((at..at + 4, self.site));
                    self.trace.values.constant(word, self.site)
                }),
                _ => None,
            };
            if let Some(value) = known {
                self.access(base, address, extent, Motion::Load(Value::NONE));
                return value;
            }
        }
        let node = Node::Loaded { access: self.trace.accesses.len() as u32, width, signed };
        let value = self.trace.values.fresh(node, Number::Unknown, self.site);
        self.access(base, address, extent, Motion::Load(if width == 4 { value } else { Value::NONE }));
        let is_memory =
            |at| image.section(at).is_some() && !meets(&self.program.devices, &(at.into()..i64::from(at) + 4));
        if width == 4 && matches!(number, Number::Known(at) if is_memory(at)) {
            self.state.recent = Some((number, value));
        }
        value
    }

    pub(super) fn store(&mut self, data: Data, address: Address) {
        let width = data.width() as i32;
        let (lower, upper) = match data {
            Data::Byte { reg, .. } | Data::Half { reg, .. } | Data::Word(reg) => (reg, None),
            Data::Left(reg) | Data::Right(reg) | Data::Boxed { lower: reg, .. } => (reg, None),
            Data::Double { lower, upper } => (lower, Some(upper)),
        };
        let (value, upper) = (self.read(lower), upper.map(|upper| self.read(upper)));
        let is_zero = value == Value::ZERO && matches!(data, Data::Byte { .. } | Data::Half { .. });
        let is_followed = is_zero || matches!(data, Data::Word(_));
        let is_partial = matches!(data, Data::Left(_) | Data::Right(_));
        match if is_partial { self.as_pointer(address) } else { self.locate(address) } {
            Located::Slot { start, spelling } => {
                self.note_write(&(start..start + width), spelling);
                if let Some(upper) = upper {
                    for (value, start) in [value, upper].into_iter().zip(self.half_starts(start)) {
                        self.put(start..start + 4, spelling, value, false);
                    }
                } else {
                    self.put(start..start + width, spelling, value, Some(lower) == self.program.abi.global);
                }
            }
            Located::Pointer { base, address } => {
                self.trace.sinks.push(value);
                self.access(
                    base,
                    address,
                    self.extent(data),
                    Motion::Store(if is_followed { value } else { Value::NONE }),
                );
            }
        }
    }

    /// Loads a word and may store `stored`, which derives from `source`, in its place.
    pub(super) fn update(&mut self, address: Address, source: Value, stored: Value) -> Value {
        self.trace.sinks.push(source);
        match self.locate(address) {
            Located::Slot { start, spelling } => {
                let old = self.get(start..start + 4, spelling, false);
                self.trace.sinks.push(old);
                self.note_write(&(start..start + 4), spelling);
                self.put(start..start + 4, spelling, Value::NONE, false);
                if old == Value::NONE { self.trace.values.opaque(u32::MAX, self.site) } else { old }
            }
            Located::Pointer { base, address } => {
                self.state.recent = None;
                let old = self.load_through(base, address, 4, false, false);
                self.access(base, address, Extent::Bytes(4), Motion::Store(stored));
                old
            }
        }
    }

    pub(super) fn access(&mut self, base: Value, address: Value, extent: Extent, motion: Motion) {
        if !matches!(motion, Motion::Load(_)) {
            self.state.recent = None;
        }
        let (site, guard, stack) = (self.site, self.state.guard, self.stack());
        self.trace.accesses.push(PointerAccess {
            site,
            base,
            address,
            extent,
            motion,
            guard,
            stack,
            stretch: self.stretch,
        });
        self.note(Deed::Access(self.trace.accesses.len() as u32 - 1));
    }

    fn is_canonical(&self, spelling: Spelling) -> bool {
        spelling.offset == 0 && matches!(self.trace.values.node(spelling.base), Node::Rebuilt(_))
    }

    /// How a caller sees an access to its frame.
    pub(super) fn stack_use(&self, bytes: &Range<i32>, spelling: Spelling) -> StackUse {
        let reach =
            if self.is_canonical(spelling) && self.trace.values.number(spelling.base) == Number::Stack(bytes.start) {
                Addressing::Canonical
            } else if spelling == (Spelling { base: self.trace.entry_stack, offset: bytes.start }) {
                Addressing::Direct
            } else {
                Addressing::Other
            };
        StackUse { offset: bytes.start, width: bytes.len() as u8, reach }
    }

    /// The calculation of a callee's access, given its entry stack pointer.
    pub(super) fn spelling_of(&mut self, stack: Value, used: StackUse) -> Spelling {
        match used.reach {
            Addressing::Direct => Spelling { base: stack, offset: used.offset },
            Addressing::Canonical => {
                let address = self.trace.values.offset(stack, used.offset as u32, self.site);
                Spelling { base: self.trace.values.rebuilt(address, self.site), offset: 0 }
            }
            Addressing::Other => Spelling::MIXED,
        }
    }

    /// What the annotation says is read of the caller's frame is there on entry. Each caller is held to it.
    pub(super) fn receive_stack_arguments(&mut self) {
        for &used in &self.annotation.incoming {
            let owner = self.spelling_of(self.trace.entry_stack, used);
            for bytes in used.words() {
                let entry = Node::Entry(Place::Slot(bytes.start));
                let is_word = bytes.len() == 4;
                let value =
                    if is_word { self.trace.values.fresh(entry, Number::Unknown, self.site) } else { Value::NONE };
                self.state.slots.write(Slot { bytes, owner, value, site: self.site });
            }
        }
    }

    pub(super) fn expect_incoming(&mut self, bytes: &Range<i32>, spelling: Spelling) {
        if bytes.start < 0 || self.state.slots.cover(bytes) {
            return;
        }
        let mut used = self.stack_use(bytes, spelling);
        if used.reach == Addressing::Other {
            // The read has its finding, and the value is still followed.
            used.reach = Addressing::Direct;
        }
        let claimed = StackUse { offset: used.offset - 7, ..used }..StackUse { offset: bytes.end, width: 0, ..used };
        let mut claimed = self.annotation.incoming.range(claimed);
        if !claimed.any(|claim| claim.offset <= bytes.start && bytes.end <= claim.offset + i32::from(claim.width)) {
            self.trace.gaps.push(Gap::Incoming(used));
        }
    }

    pub(super) fn note_write(&mut self, bytes: &Range<i32>, spelling: Spelling) {
        if bytes.end > 0 {
            let above = if bytes.start < 0 { 0..bytes.end } else { bytes.clone() };
            let used = self.stack_use(&above, spelling);
            self.trace.written_above.insert(used);
        }
    }

    /// The rule `get`. It gives the word that was read, or [`Value::NONE`].
    pub(super) fn get(&mut self, bytes: Range<i32>, spelling: Spelling, by_callee: bool) -> Value {
        if bytes.start < 0 && 0 < bytes.end {
            self.fault(Rule::LoadInOneFrame);
        }
        self.expect_incoming(&bytes, spelling);
        self.check_slot_place(bytes.start);
        self.trace.lowest = self.trace.lowest.min(bytes.start);
        let slots = self.state.slots.overlapping(&bytes);
        // A caller answers only for the calculation that is claimed, so its words are never left to the whole program.
        let is_forgotten = bytes.start >= 0 && !state::cover(slots, &bytes);
        let shared = (self.annotation.shares(&bytes) || self.is_canonical(spelling)) && !is_forgotten;
        if let Some(slot) = slots.iter().find(|slot| slot.owner != spelling) {
            let from_caller = bytes.start >= 0 && self.trace.values.number(spelling.base) != Number::Stack(0);
            let rule = match slot.owner.base == spelling.base {
                true => Rule::SlotAtSameOffset,
                false if from_caller && slot.site == self.annotation.entry => Rule::CallerFrameFromEntry,
                false => Rule::SlotFromSameBase,
            };
            let detail = Detail::Slot { spelling, owner: slot.owner, written: slot.site, by_callee };
            self.trace.faults.push(Fault { site: self.site, rule, detail });
        }
        let (unwritten, stored) = (!state::cover(slots, &bytes), state::value(slots, &bytes));
        if stored == Value::NONE {
            self.trace.blurred.push(bytes.clone());
        }
        let (address, mut loaded) = (Number::Stack(bytes.start), Value::NONE);
        let value = match self.state.recent {
            _ if bytes.len() != 4 => Value::NONE,
            _ if !shared && unwritten => self.trace.values.fresh(Node::Lost, Number::Unknown, self.site),
            _ if !shared || (stored == Value::NONE && !unwritten) => stored,
            Some((recent, value)) if recent == address => {
                self.trace.traps.rereads.push((address, self.site));
                value
            }
            _ => {
                loaded =
                    self.trace.values.fresh(Node::Shared { offset: bytes.start, stored }, Number::Unknown, self.site);
                self.state.recent = Some((address, loaded));
                loaded
            }
        };
        let (site, motion) = (self.site, Motion::Load(loaded));
        self.trace.slot_accesses.push(SlotAccess {
            site,
            bytes,
            spelling,
            motion,
            shared,
            unwritten,
            saves_global: false,
            stretch: self.stretch,
            guard: self.state.guard,
        });
        if unwritten {
            self.trace.released = self.trace.released.max(self.state.popped);
        }
        value
    }

    /// The rule `put`.
    fn put(&mut self, bytes: Range<i32>, owner: Spelling, mut value: Value, saves_global: bool) {
        let shared = self.annotation.shares(&bytes) || self.is_canonical(owner);
        if shared || bytes.len() != 4 || bytes.end > 0 {
            self.trace.sinks.push(value);
        }
        let motion = Motion::Store(if bytes.len() == 4 || value == Value::ZERO { value } else { Value::NONE });
        if bytes.len() != 4 {
            value = Value::NONE;
        }
        // The frame may lie at a constant address.
        let is_apart =
            |recent| matches!(recent, Number::Stack(start) if bytes.end <= start || start + 4 <= bytes.start);
        self.state.recent = self.state.recent.filter(|(recent, _)| is_apart(*recent));
        let is_above_stack = matches!(self.number(self.program.abi.stack), Number::Stack(top) if top <= bytes.start);
        self.trace.lowest = self.trace.lowest.min(bytes.start);
        self.check_slot_place(bytes.start);
        self.state.slots.write(Slot { bytes: bytes.clone(), owner, value, site: self.site });
        let (site, spelling) = (self.site, owner);
        self.trace.slot_accesses.push(SlotAccess {
            site,
            bytes,
            spelling,
            motion,
            shared,
            unwritten: false,
            saves_global,
            stretch: self.stretch,
            guard: self.state.guard,
        });
        if shared && is_above_stack {
            self.note(Deed::Put(self.trace.slot_accesses.len() as u32 - 1));
        }
    }
}
