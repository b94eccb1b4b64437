//! Loads and stores of up to four bytes: who owns them, and what calculation a load gives.
//!
//! Each has a quick way, for an aligned access to a cached frame that raises no question of ownership, and a full way.

use super::Processor;
use crate::calculation::{Calculation, Name, Value};
use crate::explain::History;
use crate::memory::{ByteRecord, CONSOLE, HALT, Intent, Origin};
use crate::outcome::{End, Fault, OrEnd, StaleLoad};

/// One instruction's use of memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Access {
    /// The address of the instruction.
    pub instruction: u32,
    /// The address of the first byte.
    pub address: u32,
    /// The calculation `base + offset`.
    pub calculation: Calculation,
    /// How many bytes.
    pub width: u8,
    /// Whether it stores. An atomic operation loads as well.
    pub stores: bool,
}

impl Access {
    #[inline(always)]
    pub(super) fn new(instruction: u32, address: Value, width: u8, stores: bool) -> Access {
        Access { instruction, address: address.number, calculation: address.calculation, width, stores }
    }

    /// Three bytes are part of a word, and need no alignment.
    pub(super) fn check_alignment(&self) -> OrEnd {
        let is_aligned = self.width == 3 || self.address.is_multiple_of(self.width.into());
        if is_aligned { Ok(()) } else { Err(Fault::Misaligned(self.address).into()) }
    }

    /// The cell of a byte that this access stores.
    #[inline(always)]
    fn stored(&self, origin: Origin, value: Value) -> ByteRecord {
        ByteRecord {
            owner: self.calculation,
            instruction: self.instruction,
            stored: true,
            origin,
            source: value.calculation,
        }
    }

    /// Makes this load the owner of a byte that has none.
    fn claim(&self, cell: &mut ByteRecord) {
        (cell.owner, cell.instruction, cell.stored) = (self.calculation, self.instruction, false);
    }
}

/// The value that a load makes of its bytes, which are given least significant first.
#[inline(always)]
fn assemble(history: &mut History, bytes: &[(u8, ByteRecord)], signed: bool) -> Value {
    let number =
        extend(bytes.iter().rev().fold(0, |number, (byte, _)| number << 8 | u32::from(*byte)), bytes.len(), signed);
    if bytes.iter().all(|(_, cell)| cell.origin == Origin::Initial) {
        return Value::constant(number);
    }
    let source = bytes[0].1.source;
    let in_place =
        |((_, cell), lane): (&(u8, ByteRecord), u8)| cell.origin == Origin::Word(lane) && cell.source == source;
    if bytes.len() == 4 && bytes.iter().zip(0..).all(in_place) {
        return Value { number, calculation: source };
    }
    let lane_and_source = |(byte, cell): &(u8, ByteRecord)| match cell.origin {
        Origin::Initial => (0, Calculation::constant((*byte).into())),
        Origin::Word(lane) | Origin::Part(lane) => (u32::from(lane), cell.source),
    };
    let variant = bytes.iter().fold(signed.into(), |variant, byte| variant << 2 | lane_and_source(byte).0);
    let sources = bytes.iter().map(|byte| lane_and_source(byte).1);
    Value { number, calculation: history.derive_named(Name::Load, variant, sources) }
}

#[inline(always)]
fn extend(number: u32, width: usize, signed: bool) -> u32 {
    let unused = 32 - 8 * width as u32;
    if signed { ((number << unused) as i32 >> unused) as u32 } else { number }
}

impl Processor<'_> {
    /// How far from the first byte of an access its byte of significance `rank` lies.
    #[inline(always)]
    fn distance(&self, rank: usize, width: usize) -> usize {
        if self.big_endian { width - 1 - rank } else { rank }
    }

    /// What a load of the word at `address` would give, whoever owns it. Nothing changes.
    pub fn peek_word(&self, address: u32) -> Option<Value> {
        let byte = |rank| self.memory.peek(address.wrapping_add(self.distance(rank, 4) as u32));
        Some(assemble(&mut History::default(), &[byte(0)?, byte(1)?, byte(2)?, byte(3)?], false))
    }

    /// The loaded value, if the quick way serves.
    #[inline(always)]
    pub(super) fn load_quickly<const TRACK: bool, const WIDTH: usize>(
        &mut self,
        access: Access,
        signed: bool,
    ) -> Option<Value> {
        if let Some(place) = self.memory.for_loads.place(access.address, WIDTH) {
            let mut bytes = [0; 4];
            bytes[..WIDTH].copy_from_slice(&self.memory.bytes[place..place + WIDTH]);
            let number =
                if self.big_endian { u32::from_be_bytes(bytes) >> (32 - 8 * WIDTH) } else { u32::from_le_bytes(bytes) };
            if !TRACK {
                return Some(Value::constant(extend(number, WIDTH, signed)));
            }
            let shadow = &self.memory.shadow;
            if WIDTH < 4 {
                let mut bytes = [(0, ByteRecord::INITIAL); WIDTH];
                for (rank, byte) in bytes.iter_mut().enumerate() {
                    *byte = ((number >> (8 * rank)) as u8, shadow.byte(place + self.distance(rank, WIDTH)));
                }
                if bytes.iter().all(|(_, cell)| cell.owner == access.calculation) {
                    return Some(assemble(&mut self.history, &bytes, signed));
                }
            } else if let Some(cell) = shadow.word(place).filter(|cell| cell.owner == access.calculation) {
                let is_initial = cell.origin == Origin::Initial;
                return Some(if is_initial {
                    Value::constant(number)
                } else {
                    Value { number, calculation: cell.source }
                });
            }
        }
        None
    }

    /// Any load of one to four bytes.
    #[inline(never)]
    pub(super) fn load_fully(&mut self, access: Access, signed: bool) -> OrEnd<Value> {
        let width = usize::from(access.width);
        if self.memory.layout.is_port(access.address, CONSOLE) {
            let byte = self.streams.next_byte()?.unwrap_or(0);
            return Ok(self.outside(extend(byte.into(), width, signed)));
        }
        if let Some(number) = self.load_from_board(access)? {
            return Ok(self.outside(extend(number, width, signed)));
        }
        let places = self.places(access, Intent::Load)?;
        let mut bytes = places.map(|place| (self.memory.bytes[place], ByteRecord::INITIAL));
        if self.memory.tracked {
            self.consult_owners(access, &places[..width], &mut bytes)?;
        }
        if self.big_endian {
            bytes[..width].reverse();
        }
        let value = assemble(&mut self.history, &bytes[..width], signed);
        Ok(if self.memory.layout.is_declared_device(access.address) { self.outside(value.number) } else { value })
    }

    /// The place of each byte, in address order. Past the access's width, the first one's is repeated.
    fn places(&mut self, access: Access, intent: Intent) -> OrEnd<[usize; 4]> {
        let width = usize::from(access.width);
        if self.isa.faults_on_misaligned() {
            access.check_alignment()?;
        }
        let run = self.memory.locate_run(access.address, width, intent)?;
        let mut places = [run.start; 4];
        for (distance, place) in places.iter_mut().enumerate().take(width) {
            let address = access.address.wrapping_add(distance as u32);
            *place = if distance < run.len() { run.start + distance } else { self.memory.locate(address, intent)? };
        }
        Ok(places)
    }

    /// Applies the rules of ownership to a load, and fills in the cells that it reads.
    fn consult_owners(&mut self, access: Access, places: &[usize], bytes: &mut [(u8, ByteRecord)]) -> OrEnd {
        let (mut unowned, mut stale) = ([false; 4], false);
        for (distance, (place, byte)) in places.iter().zip(bytes).enumerate() {
            let address = access.address.wrapping_add(distance as u32);
            byte.1 = self.memory.shadow.byte(*place);
            if byte.1.is_untouched() && self.guarded.contains(&address) {
                return Err(Box::new(End::UnwrittenLoad { byte: address }));
            }
            let owner = byte.1.owner();
            unowned[distance] = owner.is_none();
            let Some(owner) = owner.filter(|owner| *owner != access.calculation) else { continue };
            let shared = self.memory.aliases.as_ref().is_some_and(|all| all.share_a_cell(owner, access.calculation));
            if shared || self.memory.layout.is_alias_free(address) {
                continue;
            }
            if !std::mem::replace(&mut stale, true) {
                self.note_stale(access, address, byte.1);
            }
            *byte = self.memory.aliases.as_ref().ok_or(End::StaleLoad)?.find(address, access.calculation);
        }
        if unowned == [true; 4] && access.address.is_multiple_of(4) {
            return self.memory.shadow.update(places[0]..places[0] + 4, |cell| access.claim(cell));
        }
        for (place, _) in places.iter().zip(unowned).filter(|(_, unowned)| *unowned) {
            access.claim(self.memory.shadow.byte_mut(*place)?);
        }
        Ok(())
    }

    fn note_stale(&mut self, access: Access, byte: u32, cell: ByteRecord) {
        self.stale_loads += 1;
        if self.first_stale.is_none() {
            self.first_stale = Some(StaleLoad {
                instruction: access.instruction,
                byte,
                calculation: access.calculation,
                owner_instruction: cell.instruction,
                owner_stored: cell.stored,
                owner_calculation: cell.owner,
                calls: self.open_calls(),
            });
        }
    }

    /// Stores if the quick way serves, and says whether it did.
    #[inline(always)]
    pub(super) fn store_quickly<const TRACK: bool, const WIDTH: usize>(
        &mut self,
        access: Access,
        value: Value,
    ) -> OrEnd<bool> {
        let Some(place) = self.memory.for_stores.place(access.address, WIDTH) else {
            return Ok(false);
        };
        if TRACK {
            let owned = |distance| self.memory.shadow.byte(place + distance).owner == access.calculation;
            if self.memory.aliases.is_some() && !(0..WIDTH).all(owned) {
                return Ok(false);
            }
            self.note_store(access, &std::array::from_fn::<_, WIDTH, _>(|distance| place + distance), value, 0)?;
        }
        let number = value.number;
        let bytes = if self.big_endian { (number << (32 - 8 * WIDTH)).to_be_bytes() } else { number.to_le_bytes() };
        self.memory.bytes[place..place + WIDTH].copy_from_slice(&bytes[..WIDTH]);
        Ok(true)
    }

    /// Any store of one to four bytes of `value`, from `first_lane` up.
    #[inline(never)]
    pub(super) fn store_fully(&mut self, access: Access, value: Value, first_lane: u8) -> OrEnd {
        let bytes = (value.number >> (8 * first_lane)).to_le_bytes();
        if self.memory.layout.is_port(access.address, CONSOLE) {
            return self.streams.write_output(&bytes[..1]);
        }
        if self.memory.layout.is_port(access.address, HALT) {
            return Err(Box::new(End::Exit(0)));
        }
        if self.store_to_board(access, value.number)? {
            return Ok(());
        }
        let width = usize::from(access.width);
        let places = self.places(access, Intent::Store)?;
        for (rank, byte) in bytes[..width].iter().enumerate() {
            let distance = self.distance(rank, width);
            let (address, place) = (access.address.wrapping_add(distance as u32), places[distance]);
            let old = std::mem::replace(&mut self.memory.bytes[place], *byte);
            if let Some(aliases) = self.memory.aliases.as_mut().filter(|_| !self.memory.layout.is_alias_free(address)) {
                let displaced = (old, self.memory.shadow.byte(place));
                aliases.displace(address, access.calculation, displaced, &mut self.memory.shadow.budget)?;
            }
        }
        if self.memory.tracked { self.note_store(access, &places[..width], value, first_lane) } else { Ok(()) }
    }

    /// Makes a store the owner of its bytes, and `value` their source.
    #[inline(always)]
    fn note_store(&mut self, access: Access, places: &[usize], value: Value, first_lane: u8) -> OrEnd {
        let is_word = places.len() == 4;
        if is_word && places[0].is_multiple_of(4) {
            self.memory.shadow.set_word(places[0], access.stored(Origin::Word(0), value));
            return Ok(());
        }
        for (rank, lane) in (0..places.len()).zip(first_lane..) {
            let origin = if is_word { Origin::Word(lane) } else { Origin::Part(lane) };
            let place = places[self.distance(rank, places.len())];
            *self.memory.shadow.byte_mut(place)? = access.stored(origin, value);
        }
        Ok(())
    }
}
