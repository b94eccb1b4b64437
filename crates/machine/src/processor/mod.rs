//! The state of a run, and what each instruction does to it.

mod access;
mod board;
mod clock;
mod console;
mod execute;
mod general;
mod linux;
mod other;
mod semihosting;
mod stack;
mod streams;
mod system;

pub use access::Access;
pub(crate) use clock::Clock;
pub(crate) use execute::Left;
pub(crate) use streams::Streams;

use crate::calculation::{Calculation, Name, Operation, Value};
use crate::calls::Calls;
use crate::explain::History;
use crate::memory::{AddressSpace, Frames};
use crate::{Memory, RunOptions, StaleLoad};
use aliasproof_isa::{Abi, Alu, Condition, Isa, Operand, Reg};
use aliasproof_load::Image;
use board::Virt;
use console::Generators;
use linux::Process;
use stack::Stack;
use std::ops::Range;

pub(crate) struct Processor<'a> {
    /// Every `u8` is an index, so that none needs checking.
    numbers: [u32; 256],
    calculations: [Calculation; 256],
    isa: Isa,
    big_endian: bool,
    abi: &'static Abi,
    /// Where the current block's jump goes, once it has been taken.
    pub target: Option<u32>,
    pub memory: Frames<'a>,
    pub history: History,
    pub streams: Streams<'a>,
    pub last_access: Option<Access>,
    pub stale_loads: u64,
    pub first_stale: Option<StaleLoad<Calculation>>,
    /// The stack bytes that may not be loaded before they are written.
    guarded: Range<u32>,
    stack: Stack,
    /// Whether there are owners, and dead frames lose them.
    releases: bool,
    /// Whether the hardware can clear its extra bits.
    clears: bool,
    options: &'a RunOptions,
    pub clock: Clock,
    /// The step at which the machine next stops to look for an interrupt.
    pub deadline: u64,
    calls: Calls,
    /// The address of the latest linked load.
    reservation: Option<u32>,
    process: Process,
    /// With a board there is no process.
    board: Option<Box<Virt>>,
    /// How much of its file of features a semihosted program has read.
    features_read: u32,
    generators: Generators,
    /// How many values have come from outside the model.
    outside_values: u64,
}

impl<'a> Processor<'a> {
    pub fn new(image: &'a Image, options: &'a RunOptions, streams: Streams<'a>) -> Self {
        let layout = AddressSpace::new(image, options);
        Processor {
            numbers: [0; 256],
            calculations: std::array::from_fn(|index| Calculation::entry(Reg(index as u8))),
            isa: layout.isa,
            big_endian: image.isa.big_endian(),
            abi: image.isa.abi(),
            target: None,
            memory: Frames::new(layout, options.memory),
            history: History::default(),
            streams,
            last_access: None,
            stale_loads: 0,
            first_stale: None,
            guarded: 0..0,
            stack: Stack::default(),
            releases: options.memory != Memory::Plain && !options.keep_owners,
            clears: options.clears.is_some(),
            options,
            clock: Clock::new(options.seed),
            deadline: 0,
            calls: Calls::default(),
            reservation: None,
            process: Process::default(),
            board: None,
            features_read: 0,
            generators: Generators::default(),
            outside_values: 0,
        }
    }

    #[inline(always)]
    pub fn get(&self, reg: Reg) -> Value {
        Value { number: self.number(reg), calculation: self.calculations[reg.index()] }
    }

    #[inline(always)]
    fn number(&self, reg: Reg) -> u32 {
        self.numbers[reg.index()]
    }

    pub fn set(&mut self, reg: Reg, value: Value) {
        if reg != Reg::ZERO {
            self.put::<true>(reg, value);
        }
    }

    /// Writes a register that is not the zero register. Here and elsewhere, `TRACK` may be false only with plain
    /// memory, and then saves the work on calculations.
    #[inline(always)]
    fn put<const TRACK: bool>(&mut self, reg: Reg, value: Value) {
        self.numbers[reg.index()] = value.number;
        if TRACK {
            self.calculations[reg.index()] = value.calculation;
        }
    }

    fn operand(&self, operand: Operand) -> Value {
        match operand {
            Operand::Reg(reg) => self.get(reg),
            Operand::Imm(number) => Value::constant(number),
        }
    }

    fn holds(&self, condition: Condition) -> bool {
        match condition {
            Condition::Always => true,
            Condition::Compare(compare, left, right) => compare.holds(self.number(left), self.operand(right).number),
            Condition::Bit { reg, bit, set } => (self.number(reg) >> bit & 1 == 1) == set,
        }
    }

    #[inline(always)]
    fn calculate<const TRACK: bool>(&mut self, alu: Alu, left: Value, right: Value) -> Value {
        let number = alu.apply(left.number, right.number);
        if !TRACK {
            return Value::constant(number);
        }
        Value { number, calculation: self.history.derive(Operation::Alu(alu), left.calculation, right.calculation) }
    }

    /// The address `base + offset`.
    #[inline(always)]
    fn address<const TRACK: bool>(&mut self, base: Value, offset: Value) -> Value {
        if TRACK && self.clears && base.calculation.is_clean() {
            return Value { number: base.number.wrapping_add(offset.number), calculation: Calculation::CLEAN };
        }
        self.calculate::<TRACK>(Alu::Add, base, offset)
    }

    /// `number` as the result of an operation that is not an [`Alu`]'s.
    #[inline]
    fn result(&mut self, number: u32, name: Name, variant: u32, operands: &[Value]) -> Value {
        if !self.memory.tracked {
            return Value::constant(number);
        }
        let operands = operands.iter().map(|operand| operand.calculation);
        Value { number, calculation: self.history.derive_named(name, variant, operands) }
    }

    /// `number` as it comes from a device or the system: a calculation like no other.
    fn outside(&mut self, number: u32) -> Value {
        self.outside_values += 1;
        let serial = [self.outside_values as u32, (self.outside_values >> 32) as u32];
        self.result(number, Name::Outside, 0, &serial.map(Value::constant))
    }

    /// The calls that have not returned, innermost first.
    pub fn open_calls(&self) -> Vec<u32> {
        self.calls.open(self.number(self.abi.stack))
    }
}
