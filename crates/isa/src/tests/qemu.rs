//! The meanings of the integer rows, against qemu. One program runs many words of each row on seeded numbers, and
//! prints a word of result for each.

use super::samples;
use super::tools::{MIPS, MIPSEL, OPENRISC, RISCV, Tools};
use crate::meaning::{ZERO, at, branch, calc, when};
use crate::{Address, Alu, Compare, Condition, Data, Isa, Op, Operand, Reg, Service, Target};

const TEXT: u32 = 0x1000_0000;
/// Where the results go. Each starts as [`FILLER`], which a load reads and a store overwrites in part.
const RESULTS: u32 = 0x2000_0000;
const FILLER: [u8; 4] = [0x91, 0x22, 0x43, 0xb4];

struct Trial {
    isa: Isa,
    code: Vec<u8>,
    /// Each case's text and result.
    expected: Vec<(String, [u8; 4])>,
    random: fastrand::Rng,
}

type Registers = [u32; Reg::COUNT];

impl Trial {
    fn here(&self) -> u32 {
        TEXT + self.code.len() as u32
    }

    fn emit(&mut self, ops: impl IntoIterator<Item = Op>) {
        for op in ops {
            self.code.extend(&*self.isa.encode(op, self.here()).unwrap_or_else(|| panic!("cannot encode {op:?}")));
        }
    }

    fn set(&mut self, reg: Reg, number: u32) {
        match reg {
            Reg::FLAG => {
                self.emit([calc(Alu::Set(if number == 1 { Compare::Eq } else { Compare::Ne }), reg, ZERO, ZERO)])
            }
            _ => self.emit(self.isa.constant(reg, number)),
        }
    }

    fn call(&mut self, service: Service, arguments: &[u32]) {
        let convention = &self.isa.abi().system_call;
        self.set(convention.number, convention.services.iter().find(|known| known.1 == service).unwrap().0);
        convention.arguments.iter().zip(arguments).for_each(|(reg, number)| self.set(*reg, *number));
        self.emit([Op::SystemCall]);
    }

    fn in_memory_order(&self, number: u32, width: usize) -> Vec<u8> {
        if self.isa.big_endian() {
            number.to_be_bytes()[4 - width..].to_vec()
        } else {
            number.to_le_bytes()[..width].to_vec()
        }
    }

    /// Leaves 1 in `result` if the jump is taken, else 0.
    fn record(&mut self, result: Reg, size: u8, jump: impl Fn(u32, u32) -> Vec<u8>) {
        self.set(result, 1);
        let slot = self.isa.has_delay_slots().then_some(Op::Nop);
        let target = self.here() + u32::from(size) + if slot.is_some() { 8 } else { 4 };
        self.code.extend(jump(self.here(), target));
        self.emit(slot);
        self.set(result, 0);
    }

    /// Adds a case for the instruction, unless it is of a kind that this test leaves to the machine's.
    fn add(&mut self, bytes: &[u8]) -> Option<()> {
        let isa = self.isa;
        let op = isa.decode(bytes, TEXT)?.op;
        let used = op.reads().union(op.writes());
        let text = isa.text(bytes, TEXT);
        let unknown_to_qemu = text.starts_with("l.extw") || samples::is_too_new(isa, bytes);
        if unknown_to_qemu || !used.iter().all(|reg| reg.is_general() || reg == Reg::FLAG) {
            return None;
        }
        let slot = RESULTS + 4 * self.expected.len() as u32;
        let registers = self.choose_numbers(op, slot)?;
        let number = |operand| operand_number(&registers, operand);
        let overflows = isa.overflow(bytes).filter(|rule| rule.traps);
        if overflows.is_some_and(|rule| rule.happens(number(rule.left.into()), number(rule.right))) {
            return None;
        }
        op.reads().iter().for_each(|reg| self.set(reg, registers[reg.index()]));
        let mut free = (3..32).map(Reg).filter(|reg| !used.contains(*reg));
        let (spare, pointer) = (free.next()?, free.next()?);

        let mut memory = FILLER;
        let result = match isa.decode(bytes, self.here())?.op {
            Op::Const { dst, value } => Some((dst, value)),
            Op::Copy { dst, src } => Some((dst, number(src.into()))),
            Op::Calc { alu: Alu::Div | Alu::DivUnsigned, right, .. }
                if isa == Isa::OpenRisc && matches!(number(right), 0 | u32::MAX) =>
            {
                return None;
            }
            Op::Calc { dst, alu, left, right } => Some((dst, alu.apply(number(left.into()), number(right)))),
            Op::Select { dst, condition, then, otherwise } => {
                Some((dst, number(if holds(&registers, condition) { then } else { otherwise }.into())))
            }
            Op::Trap(condition) if !holds(&registers, condition) => None,
            Op::Load { data, .. } => {
                let (reg, width, signed) = plain(data).filter(|(reg, ..)| *reg != ZERO)?;
                let mut first = FILLER[..width].to_vec();
                if !isa.big_endian() {
                    first.reverse();
                }
                let loaded = first.iter().fold(0, |word, byte| word << 8 | u32::from(*byte));
                Some((reg, if signed { Alu::SignExtend.apply(loaded, 8 * width as u32) } else { loaded }))
            }
            Op::Store { data, .. } => {
                let (reg, width, _) = plain(data)?;
                memory[..width].copy_from_slice(&self.in_memory_order(number(reg.into()), width));
                None
            }
            Op::Jump { condition, target: Target::Direct(_), link } => {
                let spelling = isa.spelling(bytes, TEXT)?;
                let to = |target| Op::Jump { condition, target: Target::Direct(target), link };
                self.record(spare, bytes.len() as u8, |here, target| {
                    isa.encode_as(to(target), here, spelling).unwrap().to_vec()
                });
                Some((spare, holds(&registers, condition).into()))
            }
            _ => return None,
        };
        if !matches!(op, Op::Jump { .. }) {
            self.code.extend(bytes);
        }
        if let Some((mut reg, value)) = result {
            if reg == Reg::FLAG {
                let test = |target| branch(when(Compare::Ne, Reg::FLAG, ZERO), target);
                self.record(spare, 4, |here, target| isa.encode(test(target), here).unwrap().to_vec());
                reg = spare;
            }
            self.set(pointer, slot);
            self.emit([Op::Store { data: Data::Word(reg), address: at(pointer, 0) }]);
            memory.copy_from_slice(&self.in_memory_order(value, 4));
        }
        let inputs: Vec<_> = op.reads().iter().map(|reg| (isa.reg_name(reg), registers[reg.index()])).collect();
        self.expected.push((format!("{text} with {inputs:x?}"), memory));
        Some(())
    }

    /// Numbers that are often equal or extreme, and that make an access reach `slot`.
    fn choose_numbers(&mut self, op: Op, slot: u32) -> Option<Registers> {
        let random = &mut self.random;
        let common = match op {
            Op::Calc { right: Operand::Imm(number), .. } | Op::Trap(Condition::Compare(_, _, Operand::Imm(number))) => {
                number
            }
            _ => random.u32(..),
        };
        let mut registers: Registers = std::array::from_fn(|_| {
            [0, 1, !0, 1 << 31, common, common, random.u32(..), random.u32(..)][random.usize(..8)]
        });
        (registers[0], registers[Reg::FLAG.index()]) = (0, random.u32(..2));
        if let Op::Load { address, .. } | Op::Store { address, .. } = op {
            let Address { base: base @ Reg(1..), offset: Operand::Imm(offset) } = address else { return None };
            registers[base.index()] = slot.wrapping_sub(offset);
        }
        Some(registers)
    }
}

fn operand_number(registers: &Registers, operand: Operand) -> u32 {
    match operand {
        Operand::Reg(reg) => registers[reg.index()],
        Operand::Imm(number) => number,
    }
}

fn holds(registers: &Registers, condition: Condition) -> bool {
    match condition {
        Condition::Always => true,
        Condition::Compare(compare, left, right) => {
            compare.holds(registers[left.index()], operand_number(registers, right))
        }
        Condition::Bit { reg, bit, set } => (registers[reg.index()] >> bit & 1 == 1) == set,
    }
}

/// The register, width and signedness of a byte, halfword or word.
fn plain(data: Data) -> Option<(Reg, usize, bool)> {
    match data {
        Data::Byte { reg, signed } | Data::Half { reg, signed } => Some((reg, data.width() as usize, signed)),
        Data::Word(reg) => Some((reg, 4, false)),
        _ => None,
    }
}

fn program(isa: Isa) -> Trial {
    Trial { isa, code: Vec::new(), expected: Vec::new(), random: fastrand::Rng::with_seed(3) }
}

fn agrees(tools: &Tools) {
    let mut program = program(tools.isa);
    for word in samples::of_rows(tools.isa, 60) {
        program.add(&samples::bytes(tools.isa, word));
    }
    let count = program.expected.len();
    program.call(Service::Write, &[1, RESULTS, 4 * count as u32]);
    program.call(Service::Exit, &[0]);
    let output = tools.execute((TEXT, &program.code), (RESULTS, &FILLER.repeat(count)));
    assert!(output.status.success(), "{}: {}", output.status, String::from_utf8_lossy(&output.stderr));
    assert!(count > 2000 && output.stdout.len() == 4 * count, "{count} cases");
    for ((case, expected), found) in program.expected.iter().zip(output.stdout.chunks(4)) {
        assert_eq!(found, expected, "{case}");
    }
}

#[test]
fn mips() {
    agrees(&MIPS);
    agrees(&MIPSEL);
}

#[test]
fn riscv() {
    agrees(&RISCV);
}

#[test]
fn openrisc() {
    agrees(&OPENRISC);
}

#[test]
fn a_trap_ends_the_program() {
    for tools in [&MIPS, &RISCV, &OPENRISC] {
        let mut program = program(tools.isa);
        program.call(Service::Write, &[1, RESULTS, 1]);
        program.emit([Op::Trap(Condition::Always)]);
        program.call(Service::Exit, &[0]);
        let output = tools.execute((TEXT, &program.code), (RESULTS, &FILLER));
        assert!(output.stdout.starts_with(&FILLER[..1]) && !output.status.success(), "{:?}", tools.isa);
    }
}
